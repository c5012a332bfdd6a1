"""Hold a regression's terms and people, and form their cross-product."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.kernels.products import by_person, gram, project
from coordcenter.imputation.regression.arrow import Arrow, ArrowFactor
from coordcenter.imputation.regression.design import DesignMatrix
from coordcenter.imputation.regression.factoring import (
    CrossProduct,
    are_aliased,
    estimable_terms,
    in_single_precision,
    upper_solve,
)
from coordcenter.imputation.regression.learned_terms import LearnedDesign
from coordcenter.imputation.regression.refitting import Refits

RIDGE_SD = 2.5
"""The prior on log odds has this SD, per indicator or per two SDs of a predictor."""
CASES_PER_SLOPE = 3
MANY_EFFECTS = 100
"""With fewer random effects, a dense matrix is as quick as blocks, and their SDs cost little."""
NO_FACTOR = np.zeros((0, 0))
Fit = TypeVar("Fit")
_FEW = 1000
"""Up to this many people, double precision costs less than checking that single will do."""


@dataclass(frozen=True)
class Mode:
    theta: Floats
    factor: Floats | ArrowFactor
    """This is the Cholesky factor of the posterior precision."""
    information: Floats | Arrow | None = None
    """The factor is of this plus the prior's `precision`. It is kept only if there is a prior."""
    precision: Floats | None = None
    age: int = 0
    """The information was computed so many fits ago."""
    height: float = 0.0
    """This is the log posterior density at the mode, up to a constant."""

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.at(rng.standard_normal(len(self.theta)))

    def at(self, normal: Floats) -> Floats:
        """Turn standard normal values into a draw from the approximation at the mode."""
        factor = self.factor
        noise = (
            factor.noise(normal) if isinstance(factor, ArrowFactor) else upper_solve(factor, normal)
        )
        return np.asarray(self.theta + noise)


@dataclass
class WarmStart:
    """One sweep's fit of a column leaves this for the next to start from."""

    exact: bool = False
    """This is true once single precision has proved too coarse for the model."""
    terms: Indices | None = None
    """Each of the `mode`'s parameters has this term."""
    mode: Mode | None = None
    ridge: float = 0.0  # the prior precision of each slope
    random_sds: Floats | None = None
    dispersion: float | None = None
    fits: int = 0
    parts: dict[str, "WarmStart"] = field(default_factory=dict)
    """These belong to the column's other regressions, such as that of being at a limit."""
    aliased: set[int] = field(default_factory=set)
    """The residuals have shown these terms to be aliased, so single precision is believed."""
    in_blocks: tuple[Indices, tuple[int, ...]] | None = None
    """Of variance components with these sizes, `find_units` took these into blocks."""
    held: tuple[Hashable, object] | None = None
    """This fit serves again while its key stays the same."""

    def begin_at(self, other: "WarmStart") -> None:
        """Start the first fit from the estimates of a model with some of the same terms."""
        if other.mode:
            self.terms, self.mode = other.terms, Mode(other.mode.theta, NO_FACTOR)

    def saved(self) -> list[Any]:
        """Return, as plain values, all that a later block of sweeps needs to go on from here."""
        arrays = self.terms, self.mode.theta if self.mode else None, self.random_sds
        parts = {key: part.saved() for key, part in self.parts.items()}
        lists = (None if array is None else array.tolist() for array in arrays)
        return [self.exact, self.ridge, self.dispersion, self.fits, parts, *lists]

    def restore(self, saved: list[Any]) -> "WarmStart":
        self.exact, self.ridge, self.dispersion, self.fits, parts, *lists = saved
        self.terms, theta, self.random_sds = (v if v is None else np.array(v) for v in lists)
        self.mode = None if theta is None else Mode(theta, NO_FACTOR)
        self.parts = {key: WarmStart().restore(part) for key, part in parts.items()}
        return self


@dataclass
class RegressionData:
    design: DesignMatrix
    terms: Indices
    """These rows of the design are the intercept, then the predictors, most important first."""
    random: Indices
    """These rows of the design have random effects as coefficients."""
    observed: Indices
    """The model is fitted on these people, and `unobserved` is everyone else."""
    unobserved: Indices
    note: Callable[[str, str], None]
    """This records a fallback's code and message."""
    components: Indices | None = None
    """Each random effect has this variance component. By default all share one."""
    dropped: set[int] = field(default_factory=set)
    """These terms were aliased in some sweep."""
    warm_start: WarmStart = field(default_factory=WarmStart)
    refits: Refits = field(default_factory=Refits)

    def held(self, kind: Hashable, fit: Callable[[], Fit]) -> Fit:
        """Return this regression's last fit of the same `kind` if it may be held, or a new one."""
        if self.refits.period is None:
            return fit()
        key, start = (self.refits.period, kind), self.warm_start
        if start.held is None or start.held[0] != key:
            start.held = key, fit()
        return cast(Fit, start.held[1])

    def held_draw(self, kind: Hashable, fit: Callable[[int], list[Fit]]) -> Fit:
        """Return this sweep's draw from a posterior that may be held. `fit` makes so many draws."""
        return self.held(kind, lambda: fit(self.refits.draws))[self.refits.age]

    @property
    def component_of(self) -> Indices:
        return np.zeros(len(self.random), int) if self.components is None else self.components

    @property
    def random_sds(self) -> Floats:
        last, count = self.warm_start.random_sds, self.component_of.max(initial=-1) + 1
        return np.full(count, 0.5) if last is None or len(last) != count else last

    def sds_are_due(self) -> bool:
        """Count a fit, and say whether it draws the random effects' SDs again.

        Any schedule leaves the posterior as it is, and the SDs of many effects are slow to draw.
        """
        if not len(self.random):
            return False
        start = self.warm_start
        start.fits += 1
        if self.refits.period is not None:
            return True
        is_fresh = self.random_sds is start.random_sds and start.fits > 2 and start.fits % 3 > 0
        return not (is_fresh and (self.has_learned_terms or len(self.random) >= MANY_EFFECTS))

    @property
    def has_learned_terms(self) -> bool:
        return isinstance(self.design, LearnedDesign)

    def part(self, key: Hashable, ridge: float = 0.0) -> "RegressionData":
        """Return these data for another regression, which keeps a warm start of its own."""
        start = self.warm_start.parts.setdefault(str(key), WarmStart(ridge=ridge))
        return replace(self, warm_start=start)

    def shrunken(self, values: Floats, cases: int) -> "RegressionData":
        """Keep as many fixed slopes as `cases` bear. Those less like `values` become random."""
        if (count := cases // CASES_PER_SLOPE) >= len(self.terms) - 1:
            return self
        x, at = self.design.take(self.terms[1:], self.observed)
        strength = np.abs(x[at] @ (values - values.mean())) / (x[at].std(axis=1) + 1e-6)
        strong, weak = map(np.sort, np.split(1 + np.argsort(-strength, kind="stable"), [count]))
        return replace(
            self,
            terms=self.terms[[0, *strong]],
            random=np.concatenate([self.terms[weak], self.random]),
            components=np.concatenate([0 * weak, 1 + self.component_of]),
        )

    def fit_on(self, is_fitted: Mask) -> None:
        self.observed, self.unobserved = np.flatnonzero(is_fitted), np.flatnonzero(~is_fitted)

    def subset(self, of_observed: Mask) -> "RegressionData":
        data = replace(self, dropped=set())
        people = np.zeros(len(self.observed) + len(self.unobserved), bool)
        people[self.observed[of_observed]] = True
        data.fit_on(people)
        return data

    def cross(self, terms: Indices, values: Floats | None = None) -> CrossProduct:
        """Return the observed people's cross-product, in single precision while that is safe.

        `terms` are `self.terms`, or those with `self.random` and perhaps responses. `values`, one
        for each person, count as a last term.
        """
        count = len(self.terms)
        if len(self.observed) > max(_FEW, count + 2) and not self.warm_start.exact:
            random = min(len(self.random), len(terms) - count)
            product = in_single_precision(self._single_cross(terms, values), count, random)
            if product and self._drop_aliased(product):
                return product
            self.warm_start.exact = True
        if values is None:
            cross = self.design.cross(terms, self.observed, self.unobserved, exact=True)
        else:
            cross = gram(self.with_values(terms, values).T, np.float64)
        return CrossProduct(cross, *self.estimable(cross[:count, :count]))

    def _single_cross(self, terms: Indices, values: Floats | None) -> Floats:
        if values is None:
            return self.design.cross(terms, self.observed, self.unobserved, exact=False)
        (x, at), y = self.design.take(terms, self.observed), values.astype(np.float32)
        if self.has_learned_terms:
            # Learned terms are in no stored cross-product, and are slow to compute again.
            cross = gram(x, np.float32).take(at, 0).take(at, 1)
        else:
            cross = self._single_cross(terms, None)
        edge = np.append(project(y, x)[at], np.square(y, dtype=float).sum())
        return np.vstack([np.column_stack([cross, edge[:-1]]), edge])

    def _drop_aliased(self, product: CrossProduct) -> bool:
        """Record the terms that look aliased, or return False if one of them is not."""
        if len(product.kept) == len(self.terms):
            return True
        known = self.warm_start.aliased
        left_out = np.delete(np.arange(len(self.terms)), product.kept)
        suspects = left_out[[term not in known for term in self.terms[left_out].tolist()]]

        def combine(at: Indices, coefficients: Floats) -> Floats:
            return self.design.predict(self.terms[at], coefficients, self.observed)

        if len(suspects) and not are_aliased(product, suspects, combine):
            return False
        for terms in (known, self.dropped):
            terms.update(self.terms[left_out].tolist())
        return True

    def with_values(self, terms: Indices, values: Floats) -> Floats:
        """Return a row for each observed person, with these terms and then their value."""
        rows = by_person(*self.design.take(terms, self.observed), spare=1)
        rows[:, -1] = values
        return rows

    def estimable(self, cross: Floats) -> tuple[Indices, Floats]:
        """Return the positions of the terms that can be estimated, and their Cholesky factor."""
        # Two degrees of freedom must remain for a residual variance to be drawn.
        kept, factor = estimable_terms(cross, max(1, len(self.observed) - 2))
        if len(kept) < len(cross):
            self.dropped.update(np.delete(self.terms, kept).tolist())
        return kept, factor
