"""Compare one column's draws with the observed values of like people.

The comparison shares nothing with the imputation model. In each dataset:

1. Regress the observed values' normal scores on the predictors, and likewise whether a value is
   missing. These two indices say who is like whom.
2. Match each recipient to the nearest donors on both.
3. Compare the recipients' level and residual SD with their matches', and count the draws that lie
   outside the observed range although the person does not.

A gap counts if it is large, and also beyond chance. A linear model misjudges a curve, and matching
misjudges an extrapolation, so a gap in level must show in both.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri, ndtri

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.regression.least_squares import LeastSquares

LEVEL_GAP = 0.25
"""A mean may differ by this many SDs of the observed values."""
SD_RATIO = 1.5
OUTSIDE_SHARE, FAR_OUTSIDE_SHARE = 0.025, 0.005
"""So many draws may lie outside the observed range, and so many by more than its whole width."""
BETWEEN_INFLATION = 3
"""The datasets' means may vary this many times as much as under values missing by chance."""
_MATCHES = 5
_FOR_KURTOSIS = 600
"""The kurtosis is that of the matches and of at most so many other donors."""
_FEWEST_CENTRAL, _FEWEST_OUTSIDE = 8, 4


class Gap(NamedTuple):
    kind: Literal["level", "spread", "tails", "agreement"]
    size: float
    """It is a difference in SDs, a ratio of SDs, a share of the draws, or a ratio of SDs again."""
    drawn: float = np.nan
    like: float = np.nan
    """For a gap in level, these are the means of the draws and of their matches."""


@dataclass(frozen=True)
class _Matched:
    """These figures come from one dataset."""

    level_gaps: Floats
    """They are by regression, by matching, and by matching with the regression's correction."""
    means: tuple[float, float]
    residual_variance: float
    variances: tuple[float, float]
    """These are the variances of the central recipients and of their matches, about neighbours."""
    kurtosis: float
    donors: float
    """This is the effective number of matches."""
    outside: Floats
    """These count the central recipients, their draws outside the range, and those far outside."""


def gaps(
    values: Sequence[Floats],
    predictors: Sequence[Floats],
    donors: Mask,
    recipients: Mask,
    is_number: bool,
    alpha: float,
) -> Iterator[Gap]:
    """Yield the gaps. Each dataset has its completed `values`, and a row for each predictor."""
    observed = np.sort(values[0][donors])
    present = [np.flatnonzero(recipients & ~np.isnan(y)) for y in values]
    if observed[0] == observed[-1] or min(map(len, present)) < 2:
        return
    count, m, z = float(np.mean([len(p) for p in present])), len(values), -ndtri(alpha / 2)
    drawn_means = [
        normal_scores(y[p], observed).mean() for y, p in zip(values, present, strict=True)
    ]
    inflation = np.var(drawn_means, ddof=1) / (1 / count + 1 / len(observed))
    if inflation > BETWEEN_INFLATION * chdtri(m - 1, alpha) / (m - 1):
        yield Gap("agreement", float(np.sqrt(inflation)))
        return
    found = [
        _match(y, x, np.flatnonzero(donors), people, observed)
        for y, x, people in zip(values, predictors, present, strict=True)
    ]
    matches = float(np.mean([one.donors for one in found]))
    residual = max(0.05, float(np.mean([one.residual_variance for one in found])))
    levels = np.array([one.level_gaps for one in found])
    between = np.maximum(levels.var(axis=0, ddof=1), residual / count)
    errors, level = np.sqrt(between / m + residual / matches), levels.mean(axis=0)
    if np.all(np.abs(level) > np.maximum(LEVEL_GAP, z * errors)) and np.ptp(np.sign(level)) == 0:
        means = np.mean([one.means for one in found], axis=0)
        yield Gap("level", float(level[np.abs(level).argmin()]), *means.tolist())
    central, outside, far = np.sum([one.outside for one in found], axis=0)
    if not is_number or min(one.outside[0] for one in found) < _FEWEST_CENTRAL:
        return
    variances = np.mean([one.variances for one in found], axis=0)
    ratio = (variances[0] + 0.01) / (variances[1] + 0.01)
    kurtosis = max(3.0, *(one.kurtosis for one in found))
    error = np.sqrt((kurtosis - 1) * (1 / matches + 1 / central + 1 / len(observed) / m))
    if abs(np.log(ratio)) > max(2 * np.log(SD_RATIO), z * error):
        yield Gap("spread", float(np.sqrt(ratio)))
    share = outside / central
    # The observed range leaves out a share s of like people with the chance (1 - s) ** n.
    beyond_chance = share > OUTSIDE_SHARE and (1 - share) ** min(matches, central) < alpha
    if outside >= _FEWEST_OUTSIDE and (beyond_chance or far > max(2, FAR_OUTSIDE_SHARE * central)):
        yield Gap("tails", float(share))


def normal_scores(y: Floats, observed: Floats) -> Floats:
    """Place values on the normal scores of the `observed`, with a variance of one."""
    distinct, counts = np.unique(observed, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(observed))
    scores -= np.average(scores, weights=counts)
    return np.asarray(np.interp(y, distinct, scores / np.average(scores**2, weights=counts) ** 0.5))


def _match(
    y: Floats, x: Floats, donors: Indices, recipients: Indices, observed: Floats
) -> _Matched:
    scores, both = normal_scores(y, observed), np.concatenate([donors, recipients])
    x = np.vstack([np.ones(len(y)), x])
    regression = LeastSquares(x[:, donors])
    index = regression.coefficients(scores[donors]) @ x
    # A donor's own value must not shrink its residual, as a recipient's does not.
    leverages = np.einsum("ij,ij->j", regression.inverse @ regression.x, regression.x)
    residuals = scores - index
    residuals[donors] /= np.maximum(1 - leverages, 0.1)
    index[donors] = scores[donors] - residuals[donors]
    is_missing = np.repeat([0.0, 1.0], [len(donors), len(recipients)])
    propensity = LeastSquares(x[:, both]).coefficients(is_missing) @ x
    places = np.column_stack([index, propensity / 2 / (propensity[both].std() + 1e-9)])
    # Tied donors are equally good matches, so none may be taken each time.
    places += np.random.default_rng(0).normal(0, 1e-4, places.shape)
    tree = KDTree(places[donors], balanced_tree=False, compact_nodes=False)
    nearest = tree.query(places[recipients], _MATCHES)[1]
    weights = np.bincount(nearest.ravel(), minlength=len(donors)) / nearest.size
    seen, drawn = residuals[donors], residuals[recipients]
    level_gaps = [
        drawn.mean(),
        scores[recipients].mean() - weights @ scores[donors],
        drawn.mean() - weights @ seen,
    ]
    # Beyond the donors there are no like people, whose scatter or range could be known.
    low, high = np.quantile(index[donors], [0.02, 0.98])
    central = (index[recipients] >= low) & (index[recipients] <= high)
    values, nearest = y[recipients][central], nearest[central]
    excess = np.maximum(observed[0] - values, values - observed[-1]) / np.ptp(observed)
    # A donor is compared with its own neighbours, as a recipient is, so a missed curve cancels.
    some = np.union1d(nearest, np.arange(0, len(donors), 1 + len(donors) // _FOR_KURTOSIS))
    like = seen[some] - seen[tree.query(places[donors[some]], _MATCHES + 1)[1][:, 1:]].mean(axis=1)
    scatters = drawn[central] - seen[nearest].mean(axis=1), like[np.searchsorted(some, nearest)]
    variances = [float(np.var(each)) if each.size else np.nan for each in scatters]
    return _Matched(
        np.array(level_gaps),
        (float(y[recipients].mean()), float(weights @ y[donors])),
        float(weights @ (seen - weights @ seen) ** 2),
        (variances[0], variances[1]),
        float(np.mean(like**4) / (np.mean(like**2) ** 2 + 1e-12)),
        float(1 / (weights @ weights)),
        np.array([len(values), np.sum(excess > 1e-6), np.sum(excess > 1)]),
    )
