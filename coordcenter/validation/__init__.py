"""Findings about the study table."""

from coordcenter.intake import Finding, Input
from coordcenter.validation.changes import Comparison, DataChange, Snapshot, compare, earlier_rows
from coordcenter.validation.checking import CheckResult, check, check_alongside, validate
from coordcenter.validation.summary import FindingSummary, grouped, in_order, printable, summarise

__all__ = [
    "CheckResult",
    "Comparison",
    "DataChange",
    "Finding",
    "FindingSummary",
    "Input",
    "Snapshot",
    "check",
    "check_alongside",
    "compare",
    "earlier_rows",
    "grouped",
    "in_order",
    "printable",
    "summarise",
    "validate",
]
