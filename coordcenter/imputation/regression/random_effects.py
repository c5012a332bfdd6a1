"""The SDs of random effects, each drawn with all coefficients integrated out.

A Gibbs step given the effects would need hundreds of sweeps where groups differ little. Each SD has
a half-t prior (Gelman 2006), and is drawn from its posterior on a fine grid, given the other SDs.
"""

import numpy as np
from scipy.linalg import lapack

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.regression.arrow import ArrowFactor
from coordcenter.imputation.regression.data import Mode
from coordcenter.imputation.regression.factoring import lower_solve, upper_solve

_GRID = np.geomspace(0.005, 50, 200)
_VARIANCES = _GRID**2
# Half-t with 4 degrees of freedom and scale 1, as mass on a logarithmic grid.
_LOG_PRIOR = np.log(_GRID) - 2.5 * np.log1p(_GRID**2 / 4)
_FACTORS_PER_LOG = 12
"""A product of so many variance inflations cannot overflow, and spares all but one logarithm."""

Residual = tuple[Floats, int]
"""These are a linear model's sums of squares and degrees of freedom without random effects."""


def draw_random_sds(
    information: Floats,
    score: Floats,
    components: Indices,
    sds: Floats,
    rng: np.random.Generator,
    residual: Residual | None = None,
) -> Floats:
    """Make one Gibbs pass over the `sds`. `components` says which SD each effect has.

    The effects' information and score are net of the fixed terms. For a linear model, `score` has a
    column for each response, `residual` is given, and the result is in residual SDs. Independent
    blocks of effects with the same `components` may be stacked on a first axis.
    """
    covariance = _inverse(information + np.diag(sds[components] ** -2))
    score = score.reshape(*covariance.shape[:-1], -1)
    mean = covariance @ score
    residual = residual and (residual[0] - (score * mean).sum(axis=0), residual[1])
    return _gibbs_pass(covariance, mean, components, sds, rng, residual)


def _gibbs_pass(
    covariance: Floats,
    mean: Floats,
    components: Indices,
    sds: Floats,
    rng: np.random.Generator,
    residual: Residual | None = None,
) -> Floats:
    """Draw each SD in turn, given the others.

    The effects have this posterior `covariance` and `mean` under the current `sds`. A linear
    model's `residual` is what remains with the effects in it.
    """
    sds, left, sizes = sds.copy(), None, np.bincount(components)
    if np.any(np.diff(components) < 0):
        order = np.argsort(components, kind="stable")
        covariance, mean = covariance[..., order, :][..., order], mean[..., order, :]
    # Each component in turn comes first among the effects that are left.
    for component in np.flatnonzero(sizes).tolist():
        size, old = sizes[component], sds[component] ** -2
        variances, vectors = _eigen(covariance[..., :size, :size])
        variances = np.maximum(variances, 1e-14 / old)
        # These are the component's information and score, net of the other effects.
        eigenvalues = np.maximum(1 / variances - old, 0)
        along = vectors.mT @ mean[..., :size, :]
        net = (along / variances[..., None]).reshape(-1, mean.shape[-1])
        if residual:
            left = residual[0] + variances @ net**2, residual[1]
        sds[component] = _draw_on_grid(eigenvalues.ravel(), net, rng, left)
        if size == covariance.shape[-1]:
            break
        # Woodbury's identity gives the others' posterior under the new SD.
        new, columns = sds[component] ** -2, covariance[..., size:, :size] @ vectors
        gains = ((new - old) / (variances * (eigenvalues + new)))[..., None, :]
        weighted = columns * gains
        covariance = covariance[..., size:, size:] - weighted @ columns.mT
        mean = mean[..., size:, :] - weighted @ along
        residual = residual and (residual[0] + gains[0] @ along**2, residual[1])
    return sds


def _inverse(matrix: Floats) -> Floats:
    """Invert one positive definite matrix, or a stack of them."""
    if matrix.ndim == 2:
        factor, failed = lapack.dpotrf(matrix, lower=True)
        if not failed:
            return _inverse_of_factored(factor)
    return np.linalg.inv(matrix)


def _inverse_of_factored(factor: Floats) -> Floats:
    root = lapack.dtrtri(factor, lower=True)[0]
    return np.asarray(root.T @ root)


def _eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """NumPy's checks would take longer than the decomposition of one small matrix."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0], np.ones_like(matrix)
    if matrix.ndim == 2:
        values, vectors, failed = lapack.dsyevd(matrix, lower=True)
        if not failed:
            return values, vectors
    return np.linalg.eigh(matrix)


def _draw_on_grid(
    eigenvalues: Floats, score: Floats, rng: np.random.Generator, residual: Residual | None
) -> float:
    """The `score` is along the information's eigenvectors, with a column for each response."""
    inflation = 1 + eigenvalues[:, None] * _VARIANCES
    explained = (score * score).T @ (_VARIANCES / inflation)
    products = np.multiply.reduceat(inflation, np.arange(0, len(inflation), _FACTORS_PER_LOG))
    shrinkage = np.add.reduce(np.log(products))
    if residual is None:
        log_mass = _LOG_PRIOR + 0.5 * (explained[0] - shrinkage)
    else:
        squares, df = residual
        left = np.add.reduce(np.log(np.maximum(squares[:, None] - explained, 1e-12)))
        log_mass = _LOG_PRIOR - 0.5 * (len(squares) * shrinkage + df * left)
    cumulative = np.exp(log_mass - log_mass.max()).cumsum()
    return float(_GRID[cumulative[:-1].searchsorted(rng.random() * cumulative[-1], "right")])


def draw_sds_at(mode: Mode, component: Indices, sds: Floats, rng: np.random.Generator) -> Floats:
    """Draw from the likelihood's quadratic approximation at the mode under the current SDs.

    `component` has the variance component of each parameter, and -1 for a fixed effect.
    """
    if isinstance(mode.factor, ArrowFactor):
        return _draw_with_units(mode.theta, mode.factor, component, sds, rng)
    random = np.flatnonzero(component >= 0)
    covariance = _inverse_of_factored(mode.factor).take(random, 0).take(random, 1)
    return _gibbs_pass(covariance, mode.theta[random, None], component[random], sds, rng)


def _root_with_new_prior(root: Floats, change: Floats, sds: Floats) -> Floats:
    """Factor a Hessian whose prior precisions have changed by so much, to those of these SDs."""
    hessian = root @ root.T + np.diag(change)
    try:
        return np.asarray(np.linalg.cholesky(hessian))
    except np.linalg.LinAlgError:
        # Where the data say nothing, rounding can leave their part of it below zero.
        values, vectors = np.linalg.eigh(hessian - np.diag(sds**-2))
        information = vectors * np.maximum(values, 1e-9 * values.max()) @ vectors.T
        return np.asarray(np.linalg.cholesky(information + np.diag(sds**-2)))


def _draw_with_units(
    theta: Floats, factor: ArrowFactor, component: Indices, sds: Floats, rng: np.random.Generator
) -> Floats:
    """Draw the other SDs, then the units' given the other coefficients, which decouples blocks."""
    size, (blocks, width) = len(factor.corner), factor.inverse_roots.shape[:2]
    dense, in_corner, in_block = theta[:size], component[:size], component[size : size + width]
    new = draw_sds_at(Mode(dense, factor.corner), in_corner, sds, rng)
    change = np.where(in_corner >= 0, (new**-2 - sds**-2)[in_corner], 0)
    root = factor.corner
    if change.any():
        root = _root_with_new_prior(root, change, np.where(in_corner >= 0, new[in_corner], np.inf))
    step = upper_solve(root, rng.standard_normal(size) - lower_solve(root, change * dense))
    moved = factor.inverse_roots.mT @ (factor.coupling @ step).reshape(blocks, width, 1)
    covariance = factor.inverse_roots.mT @ factor.inverse_roots
    return _gibbs_pass(covariance, theta[size:].reshape(moved.shape) - moved, in_block, new, rng)
