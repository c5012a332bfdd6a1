"""Describe a plan in plain words, and warn of what is doubtful in it."""

from coordcenter.audit.auditing import Audit, EarlyAudit, audit, checked_study
from coordcenter.audit.plan_description import METHOD_NAMES, overview, scenario_in_words

__all__ = [
    "METHOD_NAMES",
    "Audit",
    "EarlyAudit",
    "audit",
    "checked_study",
    "overview",
    "scenario_in_words",
]
