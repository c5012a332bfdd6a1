"""Local residual draws: a recipient gets their prediction plus a like donor's residual.

1. If donors pile up at a limit, such as zero, draw who is at it by logistic regression, unless
   rules have settled that for every recipient. The other steps use the remaining donors.
2. Regress the value, on its working scale (`regression/scale.py`), on the predictors with their
   curves and products (`regression/learned_terms.py`), and draw the parameters. The outcome of a
   planned count or gamma model is regressed under that model's log link, and has no step 1.
3. Give the donors Bayesian bootstrap weights. The weighted line of the value on the prediction
   takes the place of the draw's level and slope, as it assumes no constant variance.
4. If the predictors explain the residuals' size, sort everyone into classes of predicted size.
5. Choose, by weight, one of the nearest donors by prediction in the recipient's class. Add that
   donor's residual to the recipient's prediction. A donor who is at a limit gives the limit.
6. Hold a skewed value near the observed range, widened by as much as the recipient's prediction
   lies beyond the donors'. Return to the variable's units, and round to the values that it takes
   (`regression/support.py`).

Steps 2 and 5 follow the sources below. The others are ours; docs/methods.md has each formula.

Schenker N, Taylor JMG (1996). Partially parametric techniques for multiple imputation.
Computational Statistics & Data Analysis 22, 425-446.
Morris TP, White IR, Royston P (2014). Tuning multiple imputation by predictive mean matching and
local residual draws. BMC Medical Research Methodology 14, 75.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.donor_search import DonorWindows, radix_sort
from coordcenter.imputation.kernels.products import project
from coordcenter.imputation.methods import logistic
from coordcenter.imputation.methods.pmm import Matching
from coordcenter.imputation.methods.target import Conditional, Target
from coordcenter.imputation.regression.data import RIDGE_SD, RegressionData
from coordcenter.imputation.regression.factoring import lower_solve, upper_solve
from coordcenter.imputation.regression.laplace import LikelihoodFit
from coordcenter.imputation.regression.linear import LinearFit, linear_posterior_of
from coordcenter.imputation.regression.log_linear import LOG_LINEAR, draw_log_linear

FEWEST_AT_LIMIT = 5
"""A limit gets its own regression if so many donors are at it, and so many are not."""
UNEQUAL_VARIANCE_P = 0.05
"""Classes of residual size cost precision, so Glejser's test must find them at this level."""
MARGIN = 0.25
"""A skewed value may pass the observed range by half an SD, as a new extreme can."""
_TRIES = 10
"""A person who has no draw within their bounds after so many gets a donor's value within them."""


def fit(target: Target, rng: np.random.Generator) -> Conditional:
    support, chances = target.support, dict[float, Floats]()
    assert support is not None
    for limit in support.limits:
        at_limit = target.values == limit
        if not (fewer := np.bincount(at_limit, minlength=2).min()):
            continue
        support = support.without(limit, others := target.values[~at_limit])
        if fewer >= FEWEST_AT_LIMIT and not target.link:
            # A rule may have settled for every recipient whether they are at the limit.
            if np.any((target.low <= limit) & (limit <= target.high) & (target.low < target.high)):
                data = target.data.part(limit, RIDGE_SD**-2).shrunken(target.values, fewer)
                indicator = replace(target, data=data, values=1.0 * at_limit, row_bounds=False)
                chances[limit] = logistic.fit(indicator, rng).weights[1]
            target = replace(target, data=target.data.subset(~at_limit), values=others)
    return LocalResiduals(replace(target, support=support), chances, rng)


class LocalResiduals:
    def __init__(
        self, target: Target, chances: dict[float, Floats], rng: np.random.Generator
    ) -> None:
        """`chances` has each recipient's chance of a limit, given that they are at none before."""
        self.target, self.chances = target, chances
        y, size = target.scale.forward(target.values), len(target.values)
        data = target.data
        model = data.held_draw(("lrd", target.link), lambda count: _regress(target, y, rng, count))
        estimated, drawn = _predictions(target, model)
        index, error = estimated[data.observed], (drawn - estimated)[data.observed]
        self.index, self.recipient_index = index, estimated[target.recipients]

        # Dirichlet weights of this shape give a pool's mean the variance of its t posterior.
        weights = _gamma(max(0.5, 1 - 4 / target.pool_size), size, rng)
        line = _line(index, y, weights)
        correction = line - _line(index, index + error, np.ones(size))
        self.predicted = (
            drawn[target.recipients] + correction[0] * self.recipient_index + correction[1]
        )
        residuals = y - (line[0] * index + line[1])
        self.residuals = residuals * np.sqrt(size / max(1, size - model.fixed))

        # Classes lie so far apart that a pool of the nearest donors stays within one.
        apart = 3 * np.ptp(index) + 1
        sizes = data.part("sizes").held(None, lambda: _size_model(data, model, residuals))
        classes = apart * _size_classes(data, sizes, target.pool_size)
        within = np.clip(self.recipient_index, index.min(), index.max())
        self.excess = self.recipient_index - within
        keys, self.order = radix_sort((index + classes[data.observed]).astype(np.float32))
        self.pools = DonorWindows(
            keys, weights[self.order], within + classes[target.recipients], target.pool_size
        )

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        target, values, waiting = self.target, np.empty(len(at)), np.arange(len(at))
        for _ in range(_TRIES):
            values[waiting] = self._draw_unbounded(rng, at[waiting])
            waiting = waiting[target.outside(values[waiting], at[waiting]) & target.row_bounds]
            if not len(waiting):
                return values
        matching = Matching(target, self.index.astype(np.float32), self.recipient_index, rng)
        values[waiting] = matching.draw(rng, at[waiting])
        return values

    def _draw_unbounded(self, rng: np.random.Generator, at: Indices) -> Floats:
        scale, support = self.target.scale, self.target.support
        assert support is not None
        donors = self.order[self.pools.choose(rng, at)]
        aim, excess = self.predicted[at] + self.residuals[donors], self.excess[at]
        if ends := scale.observed_range:
            low, high = ends[0] + np.minimum(excess, 0), ends[1] + np.maximum(excess, 0)
            aim = np.clip(aim, low - MARGIN, high + MARGIN)
        aim = scale.back(aim)
        values = support.nearby(copied := self.target.values[donors], aim, rng)
        values = support.held(values, scale.back(self.predicted[at]), excess != 0)
        values = np.where(np.isin(copied, support.limits), copied, values)
        for limit, chance in reversed(self.chances.items()):
            values[rng.random(len(at)) < chance[at]] = limit
        return values


class _Regression(NamedTuple):
    terms: Indices
    coefficients: Floats
    """The estimate is the first row, and the draw the second."""
    fixed: int
    estimable: Indices
    """These are the fixed terms that are not aliased, and `factor` is their cross-product's."""
    factor: Floats


def _regress(target: Target, y: Floats, rng: np.random.Generator, count: int) -> list[_Regression]:
    """Fit the regression, and make `count` draws of its parameters."""
    data = target.data.shrunken(y, len(y))
    models: Sequence[LinearFit | LikelihoodFit]
    if target.link:
        family = LOG_LINEAR[target.link]
        models = [draw_log_linear(family, data, target.values, rng)[0] for _ in range(count)]
        cross = data.cross(data.terms)
    else:
        draw = linear_posterior_of(data, y, rng)
        models = linear = [draw() for _ in range(count)]
        cross = linear[0].cross
    fixed = len(data.terms), data.terms[cross.kept], cross.factor
    return [_Regression(m.terms, np.vstack([m.estimate, m.draw]), *fixed) for m in models]


def _predictions(target: Target, model: _Regression) -> Floats:
    """Predict everyone's working value, under the estimate and under the draw."""
    data = target.data
    linear = data.design.predict(model.terms, model.coefficients).astype(float)
    if not target.link:
        return linear
    # Past e times the highest donor's mean, a mean goes on in a straight line, so none explodes.
    held = np.minimum(linear, linear[0, data.observed].max() + 1)
    return target.scale.forward(np.exp(held) * (1 + linear - held))


def _gamma(shape: float, size: int, rng: np.random.Generator) -> Floats:
    """Half a squared normal value has the usual shape, and is several times quicker to draw."""
    return 0.5 * rng.standard_normal(size) ** 2 if shape == 0.5 else rng.standard_gamma(shape, size)


def _line(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the slope and intercept of a weighted least-squares line."""
    x_mean, y_mean = weights @ x / weights.sum(), weights @ y / weights.sum()
    weighted = weights * (x - x_mean)
    slope = weighted @ y / (weighted @ (x - x_mean)) if np.ptp(x) > 1e-5 else 0.0
    return np.array([slope, y_mean - slope * x_mean])


def _size_model(
    data: RegressionData, model: _Regression, residuals: Floats
) -> tuple[Indices, Floats] | None:
    """Return the terms and coefficients that predict a residual's size, if they explain it."""
    terms, sizes = model.estimable, np.abs(residuals) - np.abs(residuals).mean()
    x, at = data.design.take(terms, data.observed)
    half = lower_solve(model.factor, project(sizes.astype(np.float32), x)[at])
    slopes, df = len(terms) - 1, len(sizes) - len(terms)
    f_ratio = half @ half / max(sizes @ sizes - half @ half, 1e-12) * df / max(slopes, 1)
    if not fdtrc(slopes, df, f_ratio) < UNEQUAL_VARIANCE_P:
        return None
    return terms, upper_solve(model.factor, half)


def _size_classes(
    data: RegressionData, sizes: tuple[Indices, Floats] | None, pool_size: int
) -> Indices:
    """Class everyone by the predicted size of their residual, or return one class for all."""
    donors = len(data.observed)
    if sizes is None:
        return np.zeros(donors + len(data.unobserved), np.intp)
    # There are as many classes as a class has pools.
    count = int((donors / pool_size) ** 0.5)
    # Searching in order is several times faster.
    ordered, order = radix_sort(data.design.predict(*sizes))
    is_donor, classes = np.zeros(len(order), bool), np.empty(len(order), np.intp)
    is_donor[data.observed] = True
    places = np.arange(1, count) / count * (donors - 1)
    cuts = np.interp(places, np.arange(donors), ordered[is_donor[order]])
    classes[order] = np.searchsorted(cuts, ordered)
    return classes
