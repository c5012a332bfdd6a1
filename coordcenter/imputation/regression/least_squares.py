"""Ordinary least squares serves the quick working fits, from which no parameter is drawn."""

import numpy as np

from coordcenter.arrays import Floats

_SMALLEST_EIGENVALUE = 1e-10
"""A direction of the cross-products below this share of the largest counts as collinear."""


class LeastSquares:
    """`x` has a row for each term, on like scales. Collinear terms share their coefficient."""

    def __init__(self, x: Floats) -> None:
        self.x = x
        self.inverse: Floats = np.linalg.pinv(x @ x.T, _SMALLEST_EIGENVALUE, hermitian=True)

    def coefficients(self, y: Floats) -> Floats:
        return self.inverse @ (self.x @ y)

    def fitted(self, y: Floats) -> Floats:
        return self.coefficients(y) @ self.x
