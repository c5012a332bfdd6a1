"""Fit a model by its likelihood, and draw its parameters from their approximate posterior.

1. Maximise the likelihood (`likelihoods.py`) by `newton.py`, from the last sweep's estimate.
2. If that fails or a slope passes `LARGEST_EFFECT` (perfect prediction), give the slopes a normal
   prior with `RIDGE_SD`, for the rest of the chain. Each further failure cuts its variance tenfold.
3. With random effects, first draw their SDs at the last mode, and take the normal prior they give.
4. Draw from N(mode, inverse of the information plus the prior's precision).
5. With curves or products, that normal shape can bend a curve up where nobody has the event. So
   keep the draw with the chance min(1, posterior density / normal density), both relative to the
   mode. If none of `_CANDIDATES` draws is kept, choose among them in proportion to that ratio.

Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley. Section 5.3.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.errors import ImputationError
from coordcenter.imputation.kernels.products import Predictors, by_person
from coordcenter.imputation.regression.data import (
    NO_FACTOR,
    RIDGE_SD,
    Mode,
    RegressionData,
    WarmStart,
)
from coordcenter.imputation.regression.factoring import well_conditioned
from coordcenter.imputation.regression.likelihoods import (
    Likelihood,
    LikelihoodMaker,
    Multinomial,
    OnUsedTerms,
)
from coordcenter.imputation.regression.newton import newton
from coordcenter.imputation.regression.random_effects import draw_sds_at
from coordcenter.imputation.regression.units import FILLER, WithUnits, find_units

_CANDIDATES = 10
_FIRST_LOOK = 200
"""So many people of each level are enough to show that most terms do not separate the levels."""
_MANY_PEOPLE = 2500
"""With so many people, or with random effects, a Hessian is worth keeping for several sweeps."""
_LEAST_SHARE = 1e-4
"""Single precision leaves a Hessian three digits if each term keeps this share of its variance."""


@dataclass(frozen=True)
class LikelihoodFit:
    terms: Indices
    estimate: Floats
    draw: Floats


def fit_categorical(
    data: RegressionData, family: LikelihoodMaker, y: Indices, levels: int, rng: np.random.Generator
) -> LikelihoodFit:
    return categorical_draws(data, family, y, levels, rng, 1)[0]


def categorical_draws(
    data: RegressionData,
    family: LikelihoodMaker,
    y: Indices,
    levels: int,
    rng: np.random.Generator,
    count: int,
) -> list[LikelihoodFit]:
    """Fit once, and make `count` independent draws."""
    is_first = data.warm_start.mode is None and not data.warm_start.ridge
    if is_first and levels == 2 and _one_term_separates(data, y):
        _strengthen_prior(data)
    equations = levels - 1 if family is Multinomial else 1
    if not (units := find_units(data, equations)):
        terms, x, used = _predictors(data, data.random)
        dense = OnUsedTerms(family(x, y, levels), used)
        return _fit(data, dense, terms, data.component_of, rng, count)
    places, others = units.positions.ravel(), units.others
    terms, x, used = _predictors(data, data.random[others])
    likelihood = WithUnits(family(by_person(x, used).T, y, levels), units)
    components = np.append(data.component_of[others], np.resize(units.components, len(places)))
    effects = np.where(places == FILLER, FILLER, data.random[places])
    fits = _fit(data, likelihood, np.append(terms, effects), components, rng, count)
    fixed = len(terms) - len(others)
    order, terms = likelihood.dense_order(fixed), np.append(terms[:fixed], data.random)
    return [LikelihoodFit(terms, fit.estimate[order], fit.draw[order]) for fit in fits]


def fit_likelihood(
    data: RegressionData,
    make_likelihood: Callable[[Predictors], Likelihood],
    rng: np.random.Generator,
) -> LikelihoodFit:
    terms, x, used = _predictors(data, data.random)
    return _fit(data, OnUsedTerms(make_likelihood(x), used), terms, data.component_of, rng, 1)[0]


def _predictors(data: RegressionData, random: Indices) -> tuple[Indices, Predictors, Indices]:
    """Return the estimable and `random` terms, rows that hold them, and their positions there."""
    cross = data.cross(data.terms)
    terms = np.concatenate([data.terms[cross.kept], random])
    x, used = data.design.take(terms, data.observed)
    exact = not well_conditioned(cross.factor, cross.matrix.diagonal()[cross.kept], _LEAST_SHARE)
    return terms, np.asarray(x, np.float64) if exact else x, used


def _fit(
    data: RegressionData,
    likelihood: Likelihood,
    terms: Indices,
    components: Indices,
    rng: np.random.Generator,
    count: int,
) -> list[LikelihoodFit]:
    """The last `terms` are random effects, with these variance `components`."""
    term_of, warm_start = likelihood.terms(), data.warm_start
    _carry_over(warm_start, terms[term_of], likelihood)
    component = np.concatenate([np.full(len(terms) - len(components), -1), components])[term_of]
    if data.sds_are_due():
        last = warm_start.mode
        if last is None or last.factor is NO_FACTOR:
            last = _maximise(data, likelihood, term_of > 0, component)[0]
        warm_start.random_sds = draw_sds_at(last, component, data.random_sds, rng)
    mode, precision = _maximise(data, likelihood, term_of > 0, component)
    draws = (
        _checked_draw(likelihood, mode, precision, rng)
        if data.has_learned_terms
        else mode.draw(rng)
        for _ in range(count)
    )
    return [LikelihoodFit(terms, mode.theta, draw) for draw in draws]


def _checked_draw(
    likelihood: Likelihood, mode: Mode, precision: Floats, rng: np.random.Generator
) -> Floats:
    refused = []
    for _ in range(_CANDIDATES):
        theta = mode.at(normal := rng.standard_normal(len(precision)))
        log_posterior = likelihood.evaluate(theta) - 0.5 * precision @ theta**2
        log_ratio = log_posterior - mode.height + 0.5 * normal @ normal
        if log_ratio > -rng.standard_exponential():
            return theta
        refused.append((log_ratio + rng.gumbel(), theta))
    return max(refused, key=lambda pair: pair[0])[1]


def _carry_over(start: WarmStart, terms: Indices, likelihood: Likelihood) -> None:
    """If the parameters have other `terms` than before, keep the estimates of those that remain."""
    old, last, start.terms = start.terms, start.mode, terms
    if old is None or last is None or np.array_equal(old, terms):
        return
    # Each intercept or cut point begins an equation.
    keys, old_keys = (np.cumsum(t == 0) * 2**32 + t for t in (terms, old))
    start.mode = None
    if np.count_nonzero(old == 0) == np.count_nonzero(terms == 0):
        theta = likelihood.start()
        _, here, there = np.intersect1d(keys, old_keys, return_indices=True)
        theta[here] = last.theta[there]
        start.mode = Mode(theta, NO_FACTOR)


def _maximise(
    data: RegressionData, likelihood: Likelihood, slopes: Mask, component: Indices
) -> tuple[Mode, Floats]:
    """Return the mode and the prior's precision. A fixed effect has the variance `component` -1."""
    warm_start, random = data.warm_start, component >= 0
    is_large = len(data.observed) >= _MANY_PEOPLE or bool(random.any())
    while True:
        ridge = warm_start.ridge
        precision = ridge * slopes
        precision[random] = data.random_sds[component[random]] ** -2
        unpenalised = np.zeros_like(slopes) if ridge else slopes & ~random
        mode = newton(likelihood, precision, warm_start.mode, unpenalised, is_large)
        if mode is None and warm_start.mode is not None:
            mode = newton(likelihood, precision, None, unpenalised, is_large)
        warm_start.mode = mode
        if mode is not None:
            return mode, precision
        _strengthen_prior(data)


def _strengthen_prior(data: RegressionData) -> None:
    warm_start = data.warm_start
    if warm_start.ridge > 100:
        raise ImputationError("its model does not converge. Use the method pmm for it.")
    warm_start.ridge = 10 * warm_start.ridge or RIDGE_SD**-2
    data.note(
        "ridge",
        "Its predictors separate its levels (perfect prediction) or nearly repeat each other, "
        f"so a normal prior with standard deviation {warm_start.ridge**-0.5:.2g} was put on "
        "the log odds.",
    )


def _one_term_separates(data: RegressionData, y: Indices) -> bool:
    """Look for the commonest perfect prediction, which Newton's method takes many steps to find."""
    terms, levels = data.terms[1:], [data.observed[y == level] for level in (0, 1)]
    # Levels that overlap among a few people overlap among all, which clears most terms cheaply.
    for most in (_FIRST_LOOK, len(y)):
        one, other = (data.design.rows(terms, p[:: 1 + len(p) // (most + 1)]) for p in levels)
        gap = np.maximum(one.min(axis=1) - other.max(axis=1), other.min(axis=1) - one.max(axis=1))
        terms = terms[gap >= 0]
    varies = np.ptp(np.hstack([one[gap >= 0], other[gap >= 0]]), axis=1) > 0
    return bool(varies.any())
