"""Log-likelihoods of the categorical models, with their first and second derivatives.

`x` has a row for each term, the intercept first; `y` counts the levels from 0.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.special import expit, ndtri

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.products import Predictors, combine, project, weighted_grams
from coordcenter.imputation.regression.arrow import Arrow
from coordcenter.imputation.regression.truncated_normal import log_mass


class Likelihood(Protocol):
    def start(self) -> Floats:
        """Return the estimate without predictors."""

    def terms(self) -> Indices:
        """Return each parameter's row of `x`."""

    def evaluate(self, theta: Floats) -> float:
        """Return the log-likelihood."""

    def gradient(self) -> Floats:
        """Return the gradient at the point last evaluated, if the likelihood was finite there."""

    def information(self) -> Floats | Arrow:
        """Return minus the Hessian at the point last evaluated."""


class LinearPredictorLikelihood(Likelihood, Protocol):
    """Each person's part depends on the slopes only through one predictor for each equation.

    Any cut points come first, then each equation's coefficients of `x`. The derivatives are those
    at the point last evaluated, with a column for each person.
    """

    x: Predictors
    equations: int

    def evaluate(self, theta: Floats, offset: Floats | None = None) -> float:
        """Add the `offset` to the linear predictors."""

    def scores(self) -> Floats:
        """Return the first derivative in each linear predictor."""

    def curvature(self, j: int, k: int) -> Floats:
        """Return minus the second derivative in two linear predictors."""

    def curvature_with_cuts(self) -> Floats:
        """Return minus the second derivative in each cut point and the linear predictor."""


LikelihoodMaker = Callable[[Predictors, Indices, int], LinearPredictorLikelihood]


class OnUsedTerms:
    """This limits a likelihood to the `used` rows of `x`, which is cheaper than copying them."""

    def __init__(self, whole: Likelihood, used: Indices) -> None:
        self.whole, term_of = whole, whole.terms()
        place = np.full(term_of.max() + 1, -1)
        place[used] = np.arange(len(used))
        free = np.flatnonzero(place[term_of] >= 0)
        # Equation by equation, the parameters follow the order of `used`.
        self.free = free[np.lexsort((place[term_of[free]], np.cumsum(term_of[free] == 0)))]
        self.place, self.size = place[term_of[self.free]], len(term_of)

    def start(self) -> Floats:
        return np.asarray(self.whole.start()[self.free])

    def terms(self) -> Indices:
        return np.asarray(self.place)

    def evaluate(self, theta: Floats) -> float:
        padded = np.zeros(self.size)
        padded[self.free] = theta
        return self.whole.evaluate(padded)

    def gradient(self) -> Floats:
        return self.whole.gradient()[self.free]

    def information(self) -> Floats:
        whole = np.asarray(self.whole.information())
        return whole.take(self.free, axis=0).take(self.free, axis=1)


def _log_expit(eta: Floats) -> Floats:
    return np.asarray(np.minimum(eta, 0) - np.log(1 + np.exp(-np.abs(eta))))


class Multinomial:
    """Baseline-category logits have a row of coefficients for each level but the first."""

    def __init__(self, x: Predictors, y: Indices, levels: int) -> None:
        self.x, self.equations = x, levels - 1
        self.counts = np.bincount(y, minlength=levels)
        self.chosen = (y == np.arange(1, levels)[:, None]).astype(x.dtype)

    def start(self) -> Floats:
        theta = np.zeros((len(self.chosen), len(self.x)))
        theta[:, 0] = np.log(self.counts[1:] / self.counts[0])
        return theta.ravel()

    def terms(self) -> Indices:
        return np.tile(np.arange(len(self.x)), len(self.chosen))

    def evaluate(self, theta: Floats, offset: Floats | None = None) -> float:
        eta = combine(theta.reshape(len(self.chosen), -1), self.x)
        if offset is not None:
            eta += offset
        if len(eta) == 1:
            # A binary takes half as many passes over the people.
            self.p = np.exp(log_p := _log_expit(eta))
            return float((log_p - (1 - self.chosen) * eta).sum(dtype=np.float64))
        peak = np.maximum(eta.max(axis=0), 0)
        odds = np.exp(eta - peak)
        total = odds.sum(axis=0) + np.exp(-peak)
        self.p = odds / total
        log_p = (self.chosen * eta).sum(axis=0) - peak - np.log(total)
        return float(log_p.sum(dtype=np.float64))

    def gradient(self) -> Floats:
        return project(self.scores(), self.x).ravel()

    def scores(self) -> Floats:
        return np.asarray(self.chosen - self.p)

    def curvature(self, j: int, k: int) -> Floats:
        return np.asarray(self.p[j] * ((j == k) - self.p[k]))

    def curvature_with_cuts(self) -> Floats:
        return np.asarray(self.p[:0])

    def information(self) -> Floats:
        p, size = self.p, len(self.x)
        information = np.empty((len(p), size, len(p), size))
        for j in range(len(p)):
            blocks = weighted_grams(self.x, np.vstack([p[:j] * p[j], p[j] * (1 - p[j])]))
            for k in range(j):
                information[j, :, k] = information[k, :, j] = -blocks[k]
            information[j, :, j] = blocks[j]
        return information.reshape(len(p) * size, -1)


class ProportionalOdds:
    """Cumulative logits have cut points, then a coefficient for each term but the intercept.

    With F the logistic function, F(a) - F(b) = F(a) F(-b) (1 - exp(b - a)). The last factor
    depends on the cut points alone, and nothing cancels in the tails.
    """

    def __init__(self, x: Predictors, y: Indices, levels: int) -> None:
        self.x, self.y, self.cuts, self.equations = x[1:], y, levels - 1, 1
        self.counts = np.bincount(y, minlength=levels)
        self.member = (y == np.arange(levels)[:, None]).astype(x.dtype)

    def start(self) -> Floats:
        below = np.cumsum(self.counts)[:-1]
        return np.concatenate([np.log(below / (len(self.y) - below)), np.zeros(len(self.x))])

    def terms(self) -> Indices:
        return np.concatenate([np.zeros(self.cuts, int), np.arange(1, len(self.x) + 1)])

    def _predictor(self, theta: Floats, offset: Floats | None) -> Floats:
        eta = combine(theta[self.cuts :], self.x)
        return eta if offset is None else eta + offset[0]

    def evaluate(self, theta: Floats, offset: Floats | None = None) -> float:
        gaps = theta[1 : self.cuts] - theta[: self.cuts - 1]
        if (gaps <= 0).any():
            return -np.inf
        edges = np.concatenate([[-np.inf], theta[: self.cuts], [np.inf]]).astype(self.x.dtype)
        eta = self._predictor(theta, offset)
        log_under = _log_expit(edges[1:][self.y] - eta)
        log_over = _log_expit(eta - edges[:-1][self.y])
        self.above, self.below = 1 - np.exp(log_under), 1 - np.exp(log_over)
        self.odds = 1 / np.expm1(np.minimum(gaps, 700))
        between = self.counts[1:-1] @ np.log(-np.expm1(-gaps))
        return float((log_under + log_over).sum(dtype=np.float64) + between)

    def gradient(self) -> Floats:
        for_cuts = self.member[:-1] @ self.above - self.member[1:] @ self.below
        for_gaps = np.diff(self._slopes_in_gaps(), prepend=0, append=0)
        return np.concatenate([for_cuts - for_gaps, project(self.scores()[0], self.x)])

    def _slopes_in_gaps(self) -> Floats:
        """Return the derivative of the factor that has each gap between two cut points alone."""
        return self.counts[1:-1] * self.odds

    def scores(self) -> Floats:
        return np.asarray(self.below - self.above, self.x.dtype)[None]

    def _curvatures(self) -> tuple[Floats, Floats, Floats]:
        """Return minus the second derivatives at each person's upper and lower cut point.

        The third result has those in the gap between each inner level's two cut points.
        """
        across = self.counts[1:-1] * self.odds * (1 + self.odds)
        return self.above * (1 - self.above), self.below * (1 - self.below), across

    def curvature(self, j: int = 0, k: int = 0) -> Floats:
        upper, lower, _ = self._curvatures()
        return np.asarray(np.maximum(upper + lower, 0), self.x.dtype)

    def curvature_with_cuts(self) -> Floats:
        upper, lower, _ = self._curvatures()
        return np.asarray(-self.member[:-1] * upper - self.member[1:] * lower, self.x.dtype)

    def information(self) -> Floats:
        mixed, steps = self.curvature_with_cuts(), np.diff(np.eye(self.cuts), axis=0)
        cuts = np.diag(-mixed.sum(axis=1, dtype=float)) + steps.T * self._curvatures()[2] @ steps
        slopes = weighted_grams(self.x, self.curvature()[None])[0]
        return _joined(cuts, project(mixed, self.x), slopes)


def _joined(cuts: Floats, mixed: Floats, slopes: Floats) -> Floats:
    size = len(cuts)
    whole = np.empty((size + len(slopes),) * 2)
    whole[:size, :size], whole[size:, size:] = cuts, slopes
    whole[:size, size:], whole[size:, :size] = mixed, mixed.T
    return whole


def log_probabilities(logits: Floats) -> Floats:
    """Return every level's log probability, from the logits of all but the first."""
    full = np.vstack([np.zeros(logits.shape[1]), logits])
    full -= full.max(axis=0)
    return np.asarray(full - np.log(np.exp(full).sum(axis=0)))


class OrderedProbit(ProportionalOdds):
    """A latent normal value is seen only between two cut points; the parameters are the same."""

    def start(self) -> Floats:
        theta = super().start()
        theta[: self.cuts] = ndtri(expit(theta[: self.cuts]))
        return theta

    def limits(self, theta: Floats, offset: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the limits of each person's latent residual."""
        edges = np.concatenate([[-np.inf], theta[: self.cuts], [np.inf]])
        eta = self._predictor(theta, offset)
        return edges[:-1][self.y] - eta, edges[1:][self.y] - eta

    def evaluate(self, theta: Floats, offset: Floats | None = None) -> float:
        if np.any(np.diff(theta[: self.cuts]) <= 0):
            return -np.inf
        low, high = self.limits(theta, offset)
        log_p = log_mass(low, high)
        # The density at each limit, over the probability between them.
        self.below, self.above = np.exp(-0.5 * np.square([low, high]) - log_p) / np.sqrt(2 * np.pi)
        self.low, self.high = np.clip([low, high], -1e6, 1e6)
        return float(log_p.sum())

    def _slopes_in_gaps(self) -> Floats:
        return np.zeros(self.cuts - 1)

    def _curvatures(self) -> tuple[Floats, Floats, Floats]:
        both = self.above * self.below
        upper = self.above * (self.above + self.high) - both
        lower = self.below * (self.below - self.low) - both
        return upper, lower, self.member[1:-1] @ both
