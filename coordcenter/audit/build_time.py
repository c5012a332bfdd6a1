"""Estimate how long a build will take on this machine, from the times of the audit."""

import math
from statistics import fmean
from typing import TYPE_CHECKING

from coordcenter.arrays import Floats
from coordcenter.imputation.convergence import schedule
from coordcenter.imputation.engine import default_workers
from coordcenter.imputation.fcs.equation import refits_for
from coordcenter.imputation.plan import Plan

if TYPE_CHECKING:
    from coordcenter.study.table import Study

_FITTING = 0.6
"""Fitting takes about this share of a sweep, and is spared while a fit is held."""
_SECONDS_PER_CELL, _OTHER_SECONDS = 1e-7, 1.0
"""A cell takes so long to write and check in one format; analyses and reports take the rest.

Both constants lie between the times measured on a fast machine and on a slow one.
"""


def seconds_after_audit(study: "Study", plan: Plan, pilot: Floats) -> float:
    """Return the time of all that a build does beyond an audit, from `ModelChecks.seconds`."""
    stops, stages = schedule(plan), study.spec.imputation.two_stage
    # Most studies stop at the first or the second point.
    sweeps = fmean(stops[:2])
    held = fmean([1 - 1 / refits_for(s, s.missing, s.observed).every for s in plan.steps] or [0])
    later = 1 - _FITTING * held if plan.iterations == "auto" else 1
    chain = pilot.sum() + later * pilot[-1] * max(0, sweeps - 2)
    runs = 1 + plan.m * (1 + stages.n if stages else 1)
    workers = default_workers(plan)
    datasets = 2 + 2 * plan.m * (stages.n if stages else 1)
    cells = len(study) * len(study.spec.released) * datasets * len(study.spec.release.formats)
    imputing = chain * math.ceil(runs / workers)
    return float(imputing + _SECONDS_PER_CELL * cells + _OTHER_SECONDS)
