"""Every method takes a `Target` and returns a `Conditional`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.laplace import LikelihoodFit, categorical_draws
from coordcenter.imputation.regression.likelihoods import LikelihoodMaker
from coordcenter.imputation.regression.scale import Scale
from coordcenter.imputation.regression.support import Support
from coordcenter.study.constraints.kinds import Censoring

if TYPE_CHECKING:
    # A worker starts sooner without the readers of files.
    from coordcenter.study.table import ColdDeck


@dataclass
class Target:
    """A target is a column to fill. Its arrays follow `data.observed` (donors) or `recipients`."""

    data: RegressionData
    recipients: Indices
    values: Floats
    """The donors have these values, which are not all the same."""
    kind: str
    response: Indices
    """These rows of the design, if any, hold the column: on `scale`, or as indicators."""
    scale: Scale
    low: Floats
    high: Floats
    row_bounds: bool = False
    """This is true if `low` and `high` can rule out a value that was observed."""
    nominal_levels: Floats | None = None
    """The design has an indicator of each level but the first, less its entry in `shares`."""
    shares: Floats | float = 0.0
    pool_size: int = 5  # in each recipient's pool
    support: Support | None = None
    link: str | None = None
    """A model of this family, with a log link, replaces the linear one."""
    rounding: str = "simple"
    cutoff: float = 0.5
    censoring: Censoring | None = None  # everyone's limits
    classes: tuple[Floats, ...] = ()
    """These are everyone's codes on each class variable of a hot or cold deck."""
    cold_deck: "ColdDeck | None" = None

    @cached_property
    def levels(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def ranks(self) -> Indices:
        """Return each observed value's position in `levels`."""
        return np.searchsorted(self.levels, self.values)

    def fit_levels(self, family: LikelihoodMaker, rng: np.random.Generator) -> LikelihoodFit:
        """Draw the parameters of a model of the donors' levels."""
        data, levels = self.data, self.levels
        return data.held_draw(
            (family, levels.tobytes()),
            lambda count: categorical_draws(data, family, self.ranks, len(levels), rng, count),
        )

    def outside(self, values: Floats, at: Indices) -> Mask:
        return np.asarray((values < self.low[at]) | (values > self.high[at]))


class Conditional(Protocol):
    """A conditional is the recipients' predictive distribution, given drawn parameters."""

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        """Draw for the positions `at` in `recipients`; NaN where no value is within the bounds."""


Method = Callable[[Target, np.random.Generator], Conditional]


@dataclass(frozen=True)
class LevelProbabilities:
    levels: Floats
    weights: Floats
    """The shape is (levels, recipients); each column is proportional to the probabilities."""

    @classmethod
    def within(cls, target: Target, weights: Floats) -> "LevelProbabilities":
        if target.row_bounds:
            levels = target.levels[:, None]
            weights = (weights + 1e-300) * ((levels >= target.low) & (levels <= target.high))
        return cls(target.levels, weights)

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        cumulative = np.cumsum(self.weights.take(at, axis=1), axis=0)
        chosen = (cumulative[:-1] <= rng.random(len(at)) * cumulative[-1]).sum(axis=0)
        return np.where(cumulative[-1] > 0, self.levels[chosen], np.nan)
