"""Negative binomial and gamma regression under a log link, with a draw of their parameters.

`x` has a row for each term, the intercept first. A dispersion near zero gives the Poisson.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.products import weighted_grams
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.laplace import LikelihoodFit, fit_likelihood
from coordcenter.spec import FAMILIES

_LARGEST_LOG_MEAN = 60.0
_LOG_DISPERSIONS = (-12.0, 5.0)


class NegativeBinomial:
    """The variance is mean + dispersion * mean**2."""

    PRIOR_POWER = 0.5
    """The prior is flat in this power of the dispersion; 0 stands for its logarithm."""

    def __init__(self, x: Floats, y: Floats, dispersion: float) -> None:
        self.x, self.y, self.dispersion = x, y, dispersion

    @staticmethod
    def floor(y: Floats) -> float:
        """Return what replaces a value too low for the family, as an imputed one can be."""
        return 0.0

    @staticmethod
    def kernel(eta: Floats, y: Floats, dispersion: float) -> Floats:
        """Return the part of the log density that depends on the log mean `eta`."""
        mean = np.exp(np.minimum(eta, _LARGEST_LOG_MEAN))
        return np.asarray(y * eta - (y + 1 / dispersion) * np.log1p(dispersion * mean))

    @staticmethod
    def constant(y: Floats, dispersion: float) -> Floats:
        """Return the log density's other terms in the dispersion."""
        return np.asarray(
            gammaln(y + 1 / dispersion) - gammaln(1 / dispersion) + y * np.log(dispersion)
        )

    def derivatives(self, mean: Floats) -> tuple[Floats, Floats]:
        """Return each person's score and information for the log mean."""
        inflation = 1 + self.dispersion * mean
        return (self.y - mean) / inflation, mean * (1 + self.dispersion * self.y) / inflation**2

    def start(self) -> Floats:
        return np.concatenate([[np.log(self.y.mean())], np.zeros(len(self.x) - 1)])

    def terms(self) -> Indices:
        return np.arange(len(self.x))

    def evaluate(self, theta: Floats) -> float:
        eta = np.clip(theta @ self.x, -_LARGEST_LOG_MEAN, _LARGEST_LOG_MEAN)
        self.scores, self.weights = self.derivatives(np.exp(eta))
        return float(self.kernel(eta, self.y, self.dispersion).sum())

    def gradient(self) -> Floats:
        return self.x @ self.scores

    def information(self) -> Floats:
        return np.asarray(weighted_grams(self.x, self.weights[None])[0])


class NearlyPoisson(NegativeBinomial):
    """A dispersion allows for overdispersion, but its prior keeps it near zero if the data do."""

    PRIOR_POWER = 0.0


class Gamma(NegativeBinomial):
    """The variance is dispersion * mean**2."""

    @staticmethod
    def floor(y: Floats) -> float:
        return float(y[y > 0].min())

    @staticmethod
    def kernel(eta: Floats, y: Floats, dispersion: float) -> Floats:
        return np.asarray(-(y * np.exp(np.minimum(-eta, _LARGEST_LOG_MEAN)) + eta) / dispersion)

    @staticmethod
    def constant(y: Floats, dispersion: float) -> Floats:
        return np.asarray(np.log(y / dispersion) / dispersion - gammaln(1 / dispersion))

    def derivatives(self, mean: Floats) -> tuple[Floats, Floats]:
        return (self.y / mean - 1) / self.dispersion, self.y / mean / self.dispersion


_LIKELIHOODS = {
    ("count", "fixed"): NearlyPoisson,
    ("count", "pearson"): NegativeBinomial,
    ("count", "shape"): NegativeBinomial,
    ("positive", "pearson"): Gamma,
}
LOG_LINEAR = {
    name: _LIKELIHOODS[family.outcome, family.dispersion]
    for name, family in FAMILIES.items()
    if family.is_log_linear
}


def draw_log_linear(
    family: type[NegativeBinomial], data: RegressionData, values: Floats, rng: np.random.Generator
) -> tuple[LikelihoodFit, float]:
    """Draw the coefficients given the last dispersion, and then the dispersion given them."""
    y, warm_start = np.maximum(values, family.floor(values)), data.warm_start
    distinct, counts = np.unique(y, return_counts=True)

    def fitted(dispersion: float) -> tuple[LikelihoodFit, Callable[[float], float]]:
        fit = fit_likelihood(data, lambda x: family(np.asarray(x, float), y, dispersion), rng)
        eta = data.design.predict(fit.terms, fit.draw, data.observed)

        def log_posterior(log_dispersion: float) -> float:
            kernel = family.kernel(eta, y, np.exp(log_dispersion)).sum()
            constant = counts @ family.constant(distinct, np.exp(log_dispersion))
            return float(kernel + constant + family.PRIOR_POWER * log_dispersion)

        return fit, log_posterior

    if warm_start.dispersion is None:
        # Its import would delay every worker.
        from scipy.optimize import minimize_scalar

        first = fitted(0.1)[1]
        best = minimize_scalar(
            lambda at: -first(at), bounds=_LOG_DISPERSIONS, options={"xatol": 0.02}
        )
        warm_start.dispersion = float(np.exp(best.x))
    fit, log_posterior = fitted(warm_start.dispersion)
    drawn = slice_sample(log_posterior, np.log(warm_start.dispersion), *_LOG_DISPERSIONS, rng)
    warm_start.dispersion = float(np.exp(drawn))
    return fit, warm_start.dispersion


def slice_sample(
    log_density: Callable[[float], float],
    current: float,
    low: float,
    high: float,
    rng: np.random.Generator,
) -> float:
    """Take one step of Neal's (2003) sampler, shrinking from the whole range."""
    level = log_density(current) - rng.standard_exponential()
    while high - low > 1e-9:
        trial = rng.uniform(low, high)
        if log_density(trial) >= level:
            return trial
        low, high = (trial, high) if trial < current else (low, trial)
    return current
