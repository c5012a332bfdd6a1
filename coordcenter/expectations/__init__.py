"""Putting an expectation to great-expectations, here or in a second process."""

from coordcenter.expectations.library import prepare
from coordcenter.expectations.second_process import failures, is_starting, start, stop

__all__ = ["failures", "is_starting", "prepare", "start", "stop"]
