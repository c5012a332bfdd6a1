"""Judge whether the chains ran long enough, and say what to change if not."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtri, ndtri, stdtrit

from coordcenter.arrays import Floats
from coordcenter.caution import Caution
from coordcenter.imputation.plan import Plan
from coordcenter.imputation.record import (
    ChainRecord,
    ColumnConvergence,
    ColumnTrace,
    Convergence,
    JointConvergence,
    JointTrace,
)
from coordcenter.text import listed

RHAT_LIMIT = 1.1
FALSE_ALARMS = 0.01
"""Sound chains earn a study a warning with this chance, shared among its columns."""
STOPPING_POINTS = (10, 15, 20, 30, 45, 70, 100, 150, 200)
"""`iterations: auto` judges the chains after these numbers of sweeps."""
JUDGED_CHAINS = 6
"""Only the first chains are judged, so that raising `m` leaves the first datasets as they were."""
NEGLIGIBLE = 0.1
"""Chains may disagree by so many standard errors of a column's mean, at hardly any cost."""
NEEDLESS_SWEEPS = 0.1
"""Sound chains go on past a stopping point with about this chance, shared among the columns."""
_START_SHARE_TO_STOP, _START_SHARE_TO_WARN = 0.01, 0.1
"""Chains that keep more than these shares of their start go on, or if they cannot, warn."""
_LONG_CHAIN, _LONG_CHAIN_LIMIT = 45, 1.25
"""After so many sweeps, a part of a chain that has kept its start would give a higher R-hat."""


def schedule(plan: Plan) -> tuple[int, ...]:
    if plan.iterations != "auto":
        return (plan.iterations,)
    chained = [step for step in plan.steps if step.cases and not step.joint]
    one_per_group = len({step.group for step in chained}) == len(chained)
    # A single regression on values that never change has nothing to converge to.
    is_static = one_per_group and not any(step.substantive_models for step in chained)
    return (2,) if is_static else STOPPING_POINTS


def unmixed(plan: Plan, chains: Sequence[ChainRecord], sweeps: int) -> list[str]:
    """Return the agreed columns whose means have not mixed in the first `sweeps`."""
    observed = {(s.score or s.column, s.group): s.observed for s in plan.steps if s.agreed}
    by_column = zip(*(chain.traces for chain in chains), strict=True)
    judged = [traces for traces in by_column if (traces[0].column, traces[0].group) in observed]
    level = FALSE_ALARMS / max(1, 2 * len(judged))
    cells = np.array([traces[0].cells for traces in judged], float)
    counts = cells + [observed[traces[0].column, traces[0].group] for traces in judged]
    # Chains are slow where much is missing, so such a column gets most of the test's power.
    weights = (cells / np.maximum(counts, 1)) ** 2 + 1e-12
    slow = []
    for traces, weight, count in zip(judged, weights / weights.sum(), counts, strict=True):
        first, means = traces[0], np.array([trace.means[:sweeps] for trace in traces])
        sd = np.hypot(np.mean([trace.sds[:sweeps] for trace in traces]), means.std())
        # The draws' mean must move this far to move the whole column's by a standard error.
        error = sd * math.sqrt(count) / max(1, first.cells)
        if plan.iterations == "auto":
            is_high = _high_rhat(means, NEEDLESS_SWEEPS * weight)
        else:
            is_high = _high_rhat_beyond_chance(means, level)
        if (is_high and _apart(means) > NEGLIGIBLE * error) or _drifting(means, level):
            slow.append(first.column)
    return list(dict.fromkeys(slow))


def summarise(plan: Plan, chains: Sequence[ChainRecord]) -> Convergence:
    automatic, sweeps = plan.iterations == "auto", chains[0].sweeps
    blocks = [_summarise_joint(t) for t in zip(*(chain.joint for chain in chains), strict=True)]
    chains = chains[:JUDGED_CHAINS] if automatic else chains
    columns = [_summarise_column(t) for t in zip(*(chain.traces for chain in chains), strict=True)]
    warnings = []
    if slow := unmixed(plan, chains, sweeps):
        setting = f"{5 * sweeps}" if automatic else f"{max(20, 5 * sweeps)}, or to auto"
        message = (
            f"The chains of {listed(slow)} had not mixed after {sweeps} iterations. "
            f"Set imputation.iterations to {setting}. If that does not help, "
            "exclude a predictor that nearly repeats them and is missing for the same people."
        )
        warnings.append(Caution("not_converged", message, columns=tuple(slow)))
    if correlated := [block for block in blocks if block.independent_lag is None]:
        names = tuple(dict.fromkeys(name for block in correlated for name in block.columns))
        burn_in = max(block.burn_in for block in correlated)
        message = (
            f"The normal model of {listed(names)} still showed serial correlation "
            f"over half its burn-in of {burn_in}. Set imputation.burn_in to "
            f"{5 * burn_in}, or add imputation.ridge."
        )
        warnings.append(Caution("serial_correlation", message, columns=names))
    return Convergence(tuple(columns), tuple(blocks), tuple(warnings), sweeps)


def rhat(draws: Floats) -> float | None:
    """Return Gelman and Rubin's factor. `draws` has a row for each chain."""
    length = draws.shape[1]
    if length < 2 or not (within := draws.var(axis=1, ddof=1).mean()) > 0:
        return None
    return float(np.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within))


def autocorrelation(draws: Floats, lag: int = 1) -> float | None:
    """Centre on the mean of all chains, so that short chains which stand apart show it."""
    centred = draws - draws.mean()
    early, late = centred[:, :-lag], centred[:, lag:]
    scale = np.sqrt((early**2).sum() * (late**2).sum())
    return float((early * late).sum() / scale) if scale > 0 else None


def _second_half(draws: Floats) -> Floats:
    return draws[:, draws.shape[1] // 2 :]


def _summarise_column(chains: Sequence[ColumnTrace]) -> ColumnConvergence:
    first, means = chains[0], tuple(chain.means for chain in chains)
    kept, sds = _second_half(np.array(means)), tuple(chain.sds for chain in chains)
    return ColumnConvergence(
        first.column, first.group, first.cells, means, sds, rhat(kept), autocorrelation(kept)
    )


def _apart(means: Floats) -> float:
    """Return the SD between the chains, beyond what independent draws would give."""
    kept = _second_half(means)
    by_chance = kept.var(axis=1, ddof=1).mean() / kept.shape[1]
    return math.sqrt(max(0, kept.mean(axis=1).var(ddof=1) - by_chance))


def _between_over_within(factor: float, sweeps: int) -> float:
    """Turn R-hat into the F ratio of an analysis of variance of the chains."""
    return sweeps * factor**2 - (sweeps - 1)


def _high_rhat(means: Floats, level: float) -> bool:
    """Say whether R-hat is high because the chains still depend on their start.

    Only a chain's last draw is used, so it need not have explored the whole distribution. A high
    R-hat counts if the autocorrelation would leave some of the start. It also counts if the chains
    lie further apart than the autocorrelation within them explains, since something slower is then
    at work.
    """
    kept = _second_half(means)
    if (factor := rhat(kept)) is None or factor <= RHAT_LIMIT:
        return False
    chains, sweeps = kept.shape
    within = np.clip(autocorrelation(kept - kept.mean(axis=1, keepdims=True)) or 0, 0, 0.99)
    explained = (1 + within) / (1 - within) * fdtri(chains - 1, chains * (sweeps - 1), 1 - level)
    remembers = (autocorrelation(kept) or 0) > _START_SHARE_TO_STOP ** (1 / means.shape[1])
    is_minor = means.shape[1] >= _LONG_CHAIN and factor <= _LONG_CHAIN_LIMIT
    return bool(remembers or (_between_over_within(factor, sweeps) > explained and not is_minor))


def _high_rhat_beyond_chance(means: Floats, level: float) -> bool:
    """Test a fixed number of sweeps, over which R-hat often passes 1.1 by chance.

    The chains must also remember their start, or lie twice as far apart, in variance, as
    independent draws ever would.
    """
    kept = _second_half(means)
    factor, lag_one = rhat(kept), autocorrelation(kept)
    if factor is None or lag_one is None or factor <= RHAT_LIMIT:
        return False
    chains, sweeps = kept.shape
    by_chance = math.tanh(-ndtri(level) / math.sqrt(max(1, chains * (sweeps - 1) - 2)))
    f_ratio = _between_over_within(factor, sweeps)
    far = f_ratio > 2 * fdtri(chains - 1, chains * (sweeps - 1), 1 - level)
    return bool(far or lag_one > max(_START_SHARE_TO_WARN ** (1 / means.shape[1]), by_chance))


def _drifting(means: Floats, level: float) -> bool:
    """Test for a trend that the chains share, which R-hat misses."""
    kept = _second_half(means)
    if rhat(kept) is None:
        return False
    chains, sweeps = kept.shape
    slopes = kept @ (np.arange(sweeps) - (sweeps - 1) / 2)
    return bool(
        abs(slopes.mean()) > -stdtrit(chains - 1, level / 2) * slopes.std(ddof=1) / chains**0.5
    )


def _summarise_joint(chains: Sequence[JointTrace]) -> JointConvergence:
    """Find the first lag at which the worst linear function is not significantly correlated.

    Chains may differ in their EM run and so in their burn-in; the shortest of each is given.
    """
    length = min(len(chain.worst_linear_function) for chain in chains)
    traces = np.array([chain.worst_linear_function[-length:] for chain in chains])
    # Each chain's EM has its own direction, to within sign and size.
    traces /= np.maximum(np.sqrt((traces**2).mean(axis=1, keepdims=True)), 1e-300)
    correlations = [autocorrelation(traces, lag) or 0.0 for lag in range(1, length // 2 + 1)]
    lag, inflation = None, 1.0
    for position, value in enumerate(correlations, 1):
        # Bartlett's standard error, given the correlations at shorter lags.
        if value < 1.645 * math.sqrt(inflation / (len(traces) * (length - position))):
            lag = position
            break
        inflation += 2 * value**2
    return JointConvergence(
        columns=chains[0].columns,
        group=chains[0].group,
        em_iterations=min(chain.em_iterations for chain in chains),
        burn_in=length,
        ridge=max(chain.ridge for chain in chains),
        autocorrelation=correlations[0] if correlations else None,
        independent_lag=lag,
        traces=tuple(map(tuple, traces.round(4).tolist())),
    )
