"""Predictive mean matching, with a Bayesian bootstrap among the donors.

1. Fit a linear model and draw its coefficients (`regression/linear.py`). A nominal target is first
   scored by the combination of its indicators that the predictors explain best.
2. Predict the donors with the estimate, and the recipients with the draw (type 1 matching).
3. A recipient's pool is its nearest donors, and everyone who ties with one of them.
4. Give every donor a Dirichlet weight, and take the value of one from each pool by weight.
   Without the weights, a large tied pool would be treated as if it were the population.

Little RJA (1988). Missing-data adjustments in large surveys. Journal of Business & Economic
Statistics 6, 287-296.
Rubin DB (1981). The Bayesian bootstrap. Annals of Statistics 9, 130-134.
"""

import numpy as np
from scipy.linalg import eigh

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.donor_search import DonorWindows, radix_sort
from coordcenter.imputation.methods.target import Conditional, Target
from coordcenter.imputation.regression.linear import LinearFit, linear_posterior


def fit(target: Target, rng: np.random.Generator) -> Conditional:
    def draws(count: int) -> list[LinearFit]:
        draw = linear_posterior(target.data, target.response, rng)
        return [draw() for _ in range(count)]

    return Matching.of(target, target.data.held_draw("pmm", draws), rng)


class Matching:
    def __init__(
        self, target: Target, fitted: Floats, predicted: Floats, rng: np.random.Generator
    ) -> None:
        """`fitted` has the donors' predictions, and `predicted` the recipients'."""
        self.target, self.predicted = target, predicted
        self.fitted, self.order = radix_sort(fitted)
        # Exponential weights, once divided by their sum, are Dirichlet.
        self.weights = rng.standard_exponential(len(self.fitted))
        self.pools = DonorWindows(self.fitted, self.weights, predicted, target.pool_size)

    @classmethod
    def of(cls, target: Target, model: LinearFit, rng: np.random.Generator) -> "Matching":
        design, score = target.data.design, _canonical_weights(model)
        predicted = design.predict(model.terms, score @ model.draw, target.recipients)
        fitted = design.predict(model.terms, score @ model.estimate).take(target.data.observed)
        return cls(target, fitted, predicted, rng)

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        target, values = (
            self.target,
            self.target.values.take(self.order.take(self.pools.choose(rng, at))),
        )
        if target.row_bounds:
            out = np.flatnonzero(target.outside(values, at))
            values[out] = self._draw_within_bounds(rng, at[out])
        return np.asarray(values)

    def _draw_within_bounds(self, rng: np.random.Generator, at: Indices) -> Floats:
        """Match again, among the donors whose value the recipient could have."""
        donor_values = self.target.values.take(self.order)
        distinct = np.unique(donor_values)
        first = np.searchsorted(distinct, self.target.low[at])
        last = np.searchsorted(distinct, self.target.high[at], side="right") - 1
        values = np.full(len(at), np.nan)
        for low, high in np.unique(np.column_stack([first, last])[first <= last], axis=0):
            sharing = np.flatnonzero((first == low) & (last == high))
            pool = np.flatnonzero(
                (donor_values >= distinct[low]) & (donor_values <= distinct[high])
            )
            recipients, donors = self.predicted[at[sharing]], self.target.pool_size
            windows = DonorWindows(self.fitted[pool], self.weights[pool], recipients, donors)
            values[sharing] = donor_values[pool[windows.choose(rng, np.arange(len(sharing)))]]
        return values


def _canonical_weights(model: LinearFit) -> Floats:
    """Return the weights of the responses' first canonical variate."""
    if len(model.total) == 1:
        return np.ones(1)
    regularised = model.total + 1e-9 * np.trace(model.total) * np.eye(len(model.total))
    best = eigh(model.total - model.squares, regularised)[1][:, -1]
    return np.asarray(best / best[np.argmax(np.abs(best))])
