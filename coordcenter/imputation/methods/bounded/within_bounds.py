"""Local residual draws of a value's distance from a bound that a rule or a history sets.

Years worked at wave 2 are at least those at wave 1, and often the same. A regression of the years
already reflects that, so truncating its draws would count the rule twice and would lose the ties.

1. Work out every donor's bounds as if their value were missing. A bound binds if it differs
   between people, and donors come close to it.
2. Take each donor's distance from the nearer binding bound. If such distances would often overshoot
   other people's far bound, take the share of the way between the two, in up to three strata of
   how far apart they are.
3. Draw the recipient's distance or share by `lrd`, on a normalised scale. A bound is a limit.
4. Measure that off from the recipient's bound, and round at random to the variable's precision.

People who have the same sides bounded are modelled together. Where no bound binds, the variable's
usual method is used.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.methods import lrd
from coordcenter.imputation.methods.target import Conditional, Target
from coordcenter.imputation.regression.scale import NORMALISED, Scale
from coordcenter.imputation.regression.support import Support

FEWEST_DONORS = 20
_CLOSE_SDS = 0.5
"""A bound binds if 2% of donors are this near it, in SDs of the distances."""
_MAX_OVERSHOOT = 0.1
_STRATUM_SIZE, _MAX_STRATA = 80, 3
_MAX_OUTSIDE = 0.05
"""If a larger share of donors break the bounds, the bounds are a belief and not the data's."""


@dataclass(frozen=True)
class DonorBounds:
    low: Floats
    high: Floats
    declared: tuple[float, float]
    """These bounds hold where no rule narrows them."""
    fewest_distinct: int
    """A bound with fewer values is left to the variable's usual method."""


def fit(
    target: Target,
    bounds: DonorBounds,
    at: Indices,
    fit_usual: Callable[[], Conditional],
    rng: np.random.Generator,
) -> "Mixture":
    """Fit for the recipients `at`, whose bounds in `target` must be current."""
    slack = 1e-9 * np.abs(target.values).max()
    inside = (bounds.low <= target.values + slack) & (target.values - slack <= bounds.high)
    usable = inside & (bounds.high > bounds.low + slack) & (inside.mean() >= 1 - _MAX_OUTSIDE)
    donor_sides, recipient_sides = (
        (low != bounds.declared[0]) + 2 * (high != bounds.declared[1])
        for low, high in ((bounds.low, bounds.high), (target.low, target.high))
    )
    parts: list[Conditional] = []
    part_of = np.full(len(target.recipients), -1)
    for sides in np.unique(recipient_sides[at]):
        alike = replace(target, data=target.data.part(("sides", sides)))
        if part := _fit_distances(alike, bounds, usable & (donor_sides == sides), rng):
            part_of[recipient_sides == sides] = len(parts)
            parts.append(part)
    binding = bool(parts)
    if np.any(part_of[at] < 0):
        part_of[part_of < 0] = len(parts)
        parts.append(fit_usual())
    return Mixture(parts, part_of, binding)


@dataclass(frozen=True)
class Mixture:
    parts: list[Conditional]
    part_of: Indices
    binding: bool

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        values = np.full(len(at), np.nan)
        for number, part in enumerate(self.parts):
            if (in_part := self.part_of[at] == number).any():
                values[in_part] = part.draw(rng, at[in_part])
        return values


def _fit_distances(
    target: Target, bounds: DonorBounds, donors: Mask, rng: np.random.Generator
) -> Conditional | None:
    if donors.sum() < FEWEST_DONORS:
        return None
    values, low, high = target.values[donors], bounds.low[donors], bounds.high[donors]
    binding = [
        (float(gaps.mean()), side, gaps)
        for side, end in enumerate((low, high))
        if np.isfinite(end).all() and len(np.unique(end)) >= bounds.fewest_distinct
        if np.quantile(gaps := np.abs(values - end), 0.02) < _CLOSE_SDS * gaps.std()
    ]
    if not binding:
        return None
    _, side, distances = min(binding, key=lambda bound: bound[:2])
    if np.searchsorted(np.sort(high - low), distances).mean() <= _MAX_OVERSHOOT * len(values):
        return _match(target, donors, distances, side, False, rng)
    # A narrow range is shared out otherwise than a wide one.
    count = np.clip(len(values) // max(_STRATUM_SIZE, 5 * len(target.data.terms)), 1, _MAX_STRATA)
    cuts = np.quantile(high - low, np.arange(1, count) / count)
    strata, shares = np.searchsorted(cuts, high - low), np.minimum(distances / (high - low), 1)
    if np.bincount(strata, minlength=count).min() < FEWEST_DONORS:
        cuts, strata = cuts[:0], 0 * strata
    parts = []
    for stratum in range(len(cuts) + 1):
        in_stratum = donors.copy()
        in_stratum[donors] = strata == stratum
        alike = replace(target, data=target.data.part(("stratum", stratum)))
        parts.append(_match(alike, in_stratum, shares[strata == stratum], side, True, rng))
    return Mixture(parts, np.searchsorted(cuts, target.high - target.low), True)


def _match(
    target: Target,
    donors: Mask,
    distances: Floats,
    side: int,
    shares: bool,
    rng: np.random.Generator,
) -> Conditional:
    inner = replace(
        target,
        data=target.data.subset(donors),
        values=distances,
        scale=Scale.of(distances, NORMALISED),
        low=np.zeros(len(target.recipients)),
        high=np.full(len(target.recipients), np.inf),
        pool_size=max(5, round(len(distances) ** 0.5)),
        support=Support.of(distances, 0, 1 if shares else None, whole=False),
        link=None,
        row_bounds=False,
    )
    return _Distances(target, lrd.fit(inner, rng), side, shares)


@dataclass(frozen=True)
class _Distances:
    target: Target
    distances: Conditional
    side: int
    shares: bool

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        target, distance = self.target, self.distances.draw(rng, at)
        near, far = (target.low[at], target.high[at])[:: 1 - 2 * self.side]
        values = near + distance * (far - near if self.shares else 1 - 2 * self.side)
        assert target.support is not None
        for step in list(target.support.grids)[:1]:
            values = np.round(step * np.floor(values / step + rng.random(len(at))), 4)
        return np.select([distance == 0, (distance == 1) & self.shares], [near, far], values) + 0.0
