"""Impute incomplete columns `y` that are jointly normal given complete columns `x`.

1. Find the maximum likelihood estimate of the coefficients and the covariance by EM.
2. I-step: draw each person's missing values given their observed ones and the parameters.
3. P-step: draw the covariance from its inverse Wishart posterior given the completed data, and
   the coefficients from their normal posterior given that.
4. Repeat 2 and 3 for the burn-in, and keep the values of one more I-step.

Conditioning on the complete columns gives the same imputations as a normal model of everything,
and lets them be indicators.

Schafer JL (1997). Analysis of Incomplete Multivariate Data. Chapman & Hall. Chapter 5.
"""

from dataclasses import dataclass

import numpy as np

from coordcenter.arrays import Floats
from coordcenter.imputation.kernels.incomplete_rows import incomplete_rows
from coordcenter.imputation.regression.factoring import lower_solve
from coordcenter.imputation.regression.linear import draw_covariance_root

TOLERANCE = 1e-4
"""EM stops when no parameter moves by more, in standard deviations."""
MOST_ITERATIONS = 1000
_SINGULAR = 1e-7


class SingularError(ArithmeticError):
    """The covariance cannot be estimated without a (stronger) ridge."""


@dataclass(frozen=True)
class NormalParameters:
    coefficients: Floats
    """These multiply the orthonormalised `x`, with a column for each column of `y`."""
    covariance: Floats

    def flat(self) -> Floats:
        return np.concatenate([self.coefficients.ravel(), self.covariance.ravel()])


@dataclass(frozen=True)
class EmEstimate:
    parameters: NormalParameters
    iterations: int
    worst_direction: Floats
    """EM's last step points along the worst linear function."""


class JointModel:
    def __init__(self, x: Floats, y: Floats, ridge: float = 0.0) -> None:
        """Rows are people, and `x` has full rank. `ridge` is a prior's weight in observations."""
        missing = np.isnan(y)
        self.order = np.lexsort(np.packbits(missing, axis=1).T)
        missing, self.size, self.ridge = missing[self.order], len(y), ridge
        root = np.linalg.cholesky(x.T @ x / self.size)
        rows = np.hstack([y, lower_solve(root, x.T).T])
        np.copyto(rows, 0, where=np.isnan(rows))
        self._rows = incomplete_rows(rows.take(self.order, axis=0), missing)
        self._cross = rows.T @ rows
        self.y, self.x = np.split(self._rows.rows, [y.shape[1]], axis=1)
        self.observed, self.variances = ~missing, np.nanvar(y, axis=0)

    def estimate(self, tolerance: float = TOLERANCE) -> EmEstimate:
        """Find the maximum likelihood estimate, or under a ridge the posterior mode, by EM."""
        means = self.y.sum(axis=0) / self.observed.sum(axis=0)
        current = NormalParameters(np.outer(self.x.mean(axis=0), means), np.diag(self.variances))
        for iteration in range(1, MOST_ITERATIONS + 1):
            coefficients, squares = self._least_squares(current, None)
            new = NormalParameters(coefficients, squares / (self.size + self.ridge))
            sd = np.sqrt(self.variances)
            units = NormalParameters(np.broadcast_to(sd, coefficients.shape), np.outer(sd, sd))
            step, current = (new.flat() - current.flat()) / units.flat(), new
            if np.abs(step).max() < tolerance:
                return EmEstimate(current, iteration, step / units.flat())
        raise SingularError

    def augment(self, current: NormalParameters, rng: np.random.Generator) -> NormalParameters:
        return self.draw_parameters(*self._least_squares(current, rng), rng)

    def draw_parameters(
        self, coefficients: Floats, squares: Floats, rng: np.random.Generator
    ) -> NormalParameters:
        """Make the P-step from least-squares coefficients and residual cross-products."""
        if not np.all(squares.diagonal() > 0):
            raise SingularError
        root = draw_covariance_root(squares, self.size - self.x.shape[1] + self.ridge, rng)
        noise = rng.standard_normal(coefficients.shape) @ root.T / np.sqrt(self.size)
        return NormalParameters(coefficients + noise, root @ root.T)

    def impute(
        self, current: NormalParameters, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Return completed `y`, and each cell's mean and SD given the rest of its row."""
        completed, precision = self.completed(current, rng), self._precision(current)
        residuals = completed - self.x @ current.coefficients
        means = completed - residuals @ (precision / np.diag(precision))
        back = np.argsort(self.order)
        return completed[back], means[back], np.diag(precision) ** -0.5

    def _precision(self, current: NormalParameters) -> Floats:
        scale = np.outer(self.variances, self.variances) ** -0.5
        values, vectors = np.linalg.eigh(current.covariance * scale)
        if not _SINGULAR < values[0] <= values[-1] < 1 / _SINGULAR:
            raise SingularError
        return np.asarray(vectors / values @ vectors.T * scale)

    def completed(self, current: NormalParameters, rng: np.random.Generator) -> Floats:
        """Make the I-step: return `y` with draws for its missing values."""
        completed = self.y.copy()
        np.place(completed, ~self.observed, self._rows.values(self._weights(current), rng))
        return completed

    def _weights(self, current: NormalParameters) -> Floats:
        """Return the map from a person's `y` and `x` to the precision times the residuals."""
        precision = self._precision(current)
        return np.hstack([precision, -precision @ current.coefficients.T])

    def _least_squares(
        self, current: NormalParameters, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Return coefficients and residual products, after an I-step or in expectation."""
        cross = self._cross + self._rows.added_cross_product(self._weights(current), rng)
        width = len(self.variances)
        coefficients = np.linalg.solve(cross[width:, width:], cross[width:, :width])
        squares = cross[:width, :width] - cross[:width, width:] @ coefficients
        return coefficients, (squares + squares.T) / 2 + self.ridge * np.diag(self.variances)
