"""Choose the curves and products that a model may learn.

The data decide how much each term counts (`regression/learned_terms.py`), so the choice only keeps
a model small:

1. The strongest predictors get a curve each and all their products, as far as the cases and the
   work allow. They are chosen by their main effects, which selects no chance curve or product.
2. Any other curve or product joins if a score test in a linear working model is clear.
3. A product for which that test finds evidence gets its own prior SD.
"""

from collections.abc import Collection
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from coordcenter.arrays import Floats
from coordcenter.imputation.planning.censored_scales import censored_on_log_scale
from coordcenter.imputation.planning.features import Feature
from coordcenter.imputation.planning.groups import ImputationGroup
from coordcenter.imputation.planning.predictors import PredictorSet
from coordcenter.imputation.planning.screening import Associations
from coordcenter.imputation.planning.working_models import filled_rows
from coordcenter.imputation.planning.working_scales import normalised_columns
from coordcenter.imputation.regression.learned_terms import PRODUCT_REACH, TERMS_PER_CURVE
from coordcenter.imputation.regression.least_squares import LeastSquares
from coordcenter.imputation.regression.scale import NORMALISED
from coordcenter.spec import SITE, ImputationMethod, Name

_MOST_STRONGEST = 9
_VALUES_PER_PREDICTOR, _EVENTS_PER_PREDICTOR = 15, 5
"""Each of the strongest needs so many observed values, and so many outside the commonest level."""
_MOST_WORK = 5e7
"""Untested terms must keep the observed values times the squared coefficients below this."""
_MOST_COEFFICIENTS = 150
_FALSE_TERMS = 0.05
"""A model gains a term by chance with this probability."""
_EVIDENT_P, _MOST_EVIDENT = 0.05, 5
_MOST_PEOPLE = 20_000

Term = tuple[str, ...]
"""A curve has one predictor, and a product has two."""


class LearnedTerms(NamedTuple):
    normalised: tuple[str, ...] = ()
    own_units: tuple[str, ...] = ()
    curves: tuple[str, ...] = ()
    interactions: tuple[tuple[str, str], ...] = ()
    evident: int = 0


def source_of(group: ImputationGroup, normalised: Collection[str], name: str) -> Feature:
    """Code a predictor on its working scale, from which its curve and products are computed."""
    if name in normalised:
        return group.transformed(name, NORMALISED)
    if name in censored_on_log_scale(group):
        return group.transformed(name, "log")
    is_ordinal = group.spec.columns[name].type == "ordinal"
    return group.as_number(name) if is_ordinal else group.feature(name)


def can_curve(group: ImputationGroup, name: str) -> bool:
    """Say whether a column is a number. Indicators of its levels would have every curve already."""
    is_number = group.feature(name).codings[0].levels is None and name not in group.score_of
    return is_number and len(np.unique(group.observed(Name(name)))) > 2


class TermSelector:
    def __init__(self, group: ImputationGroup, pairs: Associations) -> None:
        self.group, self.pairs = group, pairs
        self.people = slice(None, None, 1 + len(group) // (_MOST_PEOPLE + 1))
        self.can_curve, self._rows = cache(partial(can_curve, group)), dict[str, Floats]()

    @cached_property
    def normalised(self) -> set[str]:
        return normalised_columns(self.group, self.pairs)

    def rows(self, name: str) -> Floats:
        if name not in self._rows:
            feature = source_of(self.group, self.normalised, name)
            self._rows[name] = filled_rows(self.group, feature)[:, self.people].astype(np.float32)
        return self._rows[name]

    def choose(self, choice: PredictorSet, method: ImputationMethod) -> LearnedTerms:
        group, values = self.group, self.group.donor_values(choice.target)
        counts = np.unique(values, return_counts=True)[1]
        events = len(values) - counts.max() * method.models_levels
        count = min(len(values) // _VALUES_PER_PREDICTOR, events // _EVENTS_PER_PREDICTOR)
        equations = method.equations(len(counts))
        grouping = (SITE, *group.spec.design_columns, *choice.random_intercepts)
        names = [name for name in choice.predictors if name not in grouping]
        normalised = tuple(name for name in (choice.target, *names) if name in self.normalised)
        own_units = self._own_units(choice.target, method, normalised)
        if count < 2 or not names:
            return LearnedTerms(normalised, own_units)

        room = _MOST_COEFFICIENTS // equations
        affordable = min(room, (_MOST_WORK / len(values)) ** 0.5 / equations - choice.terms)
        strongest = self.pairs.strongest(choice.target, names, min(count, _MOST_STRONGEST))
        untested = [
            term
            for at, name in enumerate(strongest)
            for term in ([(name,)] * self.can_curve(name)) + [(o, name) for o in strongest[:at]]
        ]
        terms, width = dict[frozenset[str], Term](), 0
        p_values, level = self._p_values(choice.target, names, method.models_levels)
        clear = [term for term, p in p_values.items() if p < level]
        for candidates, limit in ((clear, room), (untested, affordable)):
            for term in (term for term in candidates if frozenset(term) not in terms):
                widths = [len(self.rows(name)) for name in term]
                more = TERMS_PER_CURVE if len(term) == 1 else widths[0] * widths[1]
                if width + more <= limit:
                    terms[frozenset(term)], width = term, width + more
        curves = tuple(term[0] for term in terms.values() if len(term) == 1)
        evident = [terms[k] for term in p_values if (k := frozenset(term)) in terms and term[1:]]
        products = dict.fromkeys((t[0], t[1]) for t in (*evident, *terms.values()) if t[1:])
        return LearnedTerms(
            normalised, own_units, curves, tuple(products), min(len(evident), _MOST_EVIDENT)
        )

    def _own_units(
        self, target: str, method: ImputationMethod, names: tuple[str, ...]
    ) -> tuple[str, ...]:
        """Return those of the normalised columns whose linear terms stay in their own units.

        All do if the method draws a number in its own units. A planned analysis's do in a logit or
        a log-linear model of its columns, which then holds that analysis exactly. A complete
        predictor does if it is then closer to linear.
        """
        group = self.group
        if not (method.draws_residuals or method.models_levels):
            return names
        exact = method.models_levels or group.log_link(target)
        planned = {n for m in group.models if exact and target in m.columns for n in m.columns}
        seen = ~np.isnan(group.cells[target].values[self.people])
        y = self.rows(target)[0, seen] - self.rows(target)[0, seen].mean()

        def is_straighter(name: str) -> bool:
            plain = filled_rows(group, group.feature(name))[0, self.people][seen]
            fits = [abs(x @ y) / (x.std() + 1e-9) for x in (plain, self.rows(name)[0, seen])]
            return not group.cells[name].missing.any() and fits[0] > fits[1]

        return tuple(n for n in names if n != target and (n in planned or is_straighter(n)))

    def _p_values(
        self, target: str, names: list[str], is_categorical: bool
    ) -> tuple[dict[Term, float], float]:
        """Return the evident terms' p-values, the least first, and the level for a clear term.

        Each is from a score test, with a sandwich variance if that is the larger.
        """
        seen = np.flatnonzero(~np.isnan(self.group.cells[target].values[self.people]))
        z, y = (np.vstack([*map(self.rows, n)]).take(seen, axis=1) for n in (names, [target]))
        if len(z) + 10 > len(seen):
            return {}, 0.0
        regression = LeastSquares(np.vstack([np.ones(len(seen)), z]))
        z = np.clip(z, -PRODUCT_REACH, PRODUCT_REACH)
        squares = z * z
        sizes, statistics = squares @ squares.T, np.zeros((len(z), len(z)))
        # A curve is tested by its square and its cube, less their share in the lower powers.
        means = squares.mean(axis=1, keepdims=True) + 1e-9
        bends = np.stack(
            [squares - means, z * (squares - sizes.diagonal()[:, None] / len(seen) / means)]
        )
        for response in y:
            residuals = response - (index := regression.fitted(response))
            if is_categorical:
                # A logit's link already bends the mean along the index.
                residuals -= LeastSquares(np.vander(index, 4).T).fitted(residuals)
                residuals -= regression.fitted(residuals)
            weighted = z * (residuals := residuals.astype(np.float32))
            variances = np.maximum(np.square(weighted) @ squares.T, residuals.var() * sizes)
            found = (weighted @ z.T) ** 2 / (variances + 1e-9)
            variances = np.square(bends) @ np.maximum(residuals**2, residuals.var())
            np.fill_diagonal(found, ((bends @ residuals) ** 2 / (variances + 1e-9)).max(axis=0))
            statistics = np.maximum(statistics, found)
        owners = [name for name in names for _ in self.rows(name)]
        evident = np.argwhere(np.triu(statistics) > chdtri(1, _EVIDENT_P))
        p_values: dict[Term, float] = {}
        for i, j in sorted(evident.tolist(), key=lambda at: -round(statistics[at[0], at[1]], 2)):
            term = tuple(dict.fromkeys((owners[i], owners[j])))
            if len(term) > 1 or self.can_curve(term[0]):
                p_values.setdefault(term, chdtrc(1, statistics[i, j]))
        return p_values, _FALSE_TERMS / (len(y) * len(z) * (len(z) + 3) / 2)
