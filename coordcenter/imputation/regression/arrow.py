"""A symmetric matrix of a dense corner and small diagonal blocks, and its Cholesky factor.

The information of a model with effects for many units has this shape, since nobody is in two
units. Eliminating the blocks first takes time in proportion to their number, and not to its cube.
Parameters come in the order of the corner's, and then unit by unit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from coordcenter.arrays import Floats
from coordcenter.imputation.kernels.products import gram


@dataclass(frozen=True)
class ArrowFactor:
    corner: Floats
    """This is the lower factor of the corner's precision, with the units integrated out."""
    inverse_roots: Floats
    """These are the inverses of the blocks' lower factors."""
    coupling: Floats
    """This is `Arrow.coupling`, times the `inverse_roots`."""

    def solve(self, right: Floats) -> Floats:
        size = len(self.corner)
        half = _times_blocks(self.inverse_roots, right[size:])
        net = right[:size] - half.astype(self.coupling.dtype) @ self.coupling
        return self._with_units(lapack.dpotrs(self.corner, net, lower=True)[0], half)

    def noise(self, normal: Floats) -> Floats:
        """Turn standard normal values into ones whose covariance is the matrix's inverse."""
        size = len(self.corner)
        dense = lapack.dtrtrs(self.corner, normal[:size], lower=True, trans=1)[0]
        return self._with_units(dense, normal[size:])

    def _with_units(self, dense: Floats, half: Floats) -> Floats:
        net = half - self.coupling @ dense.astype(self.coupling.dtype)
        return np.concatenate([dense, _times_blocks(self.inverse_roots.swapaxes(1, 2), net)])


@dataclass(frozen=True)
class Arrow:
    corner: Floats
    blocks: Floats
    coupling: Floats
    """The shape is (units, unit's parameters, corner's parameters). Products keep its dtype."""

    def diagonal(self) -> Floats:
        return np.append(self.corner.diagonal(), self.blocks.diagonal(axis1=1, axis2=2))

    def factor(self, diagonal: Floats) -> ArrowFactor | None:
        """Factor the matrix plus `diagonal`; return None unless that is positive definite."""
        size, width = len(self.corner), self.blocks.shape[1]
        try:
            roots = np.linalg.cholesky(
                self.blocks + diagonal[size:].reshape(-1, width, 1) * np.eye(width)
            )
        except np.linalg.LinAlgError:
            return None
        inverse = inverse_of_lower(roots)
        coupling = (inverse.astype(self.coupling.dtype) @ self.coupling).reshape(-1, size)
        net = self.corner + np.diag(diagonal[:size]) - gram(coupling.T, coupling.dtype.type)
        corner, failed = lapack.dpotrf(net, lower=True)
        return None if failed else ArrowFactor(corner, inverse, coupling)


def inverse_of_lower(roots: Floats) -> Floats:
    """Invert a stack of lower triangles a row at a time. NumPy would factor each one again."""
    inverse = np.zeros_like(roots)
    for row in range(roots.shape[1]):
        inverse[:, row, :row] = -(roots[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, row] = 1
        inverse[:, row, : row + 1] /= roots[:, row, row, None]
    return inverse


def _times_blocks(blocks: Floats, right: Floats) -> Floats:
    return np.asarray(blocks @ right.reshape(len(blocks), -1, 1)).ravel()
