"""Factor a regression's cross-product without its aliased terms, and judge its precision."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from coordcenter.arrays import Floats, Indices

ALIASED = 1e-8
"""A term is dropped if the terms before it leave less than this share of its variance."""
_LOOKS_ALIASED = 1e-5
"""In single precision, rounding can leave an aliased term nearly this share."""
_LEAST_SQUARE, _LEAST_SQUARE_IN_SINGLE = 1e-3, 0.1
"""A share is of at least this mean square, so that a term of zeros counts as aliased."""
_ROUNDING = 3e-6
"""This share of a random term's square is added to it, as a ridge that outweighs its rounding."""
_NEGLIGIBLE = 0.05
"""That ridge may add so many standard errors to the residual variance."""


@dataclass(frozen=True)
class CrossProduct:
    """The matrix covers a regression's terms, and perhaps others after them."""

    matrix: Floats
    kept: Indices
    """The regression's terms at these positions can be estimated."""
    factor: Floats
    """This is the Cholesky factor of the `kept` terms."""


def well_conditioned(factor: Floats, squares: Floats, least: float = 1e-3) -> bool:
    """Say whether every term keeps the `least` share of its variance, as seven digits need."""
    return bool((factor.diagonal() ** 2 > least * np.maximum(squares, 0.1)).all())


def estimable_terms(cross: Floats, max_terms: int) -> tuple[Indices, Floats]:
    """Keep each term, in order, unless earlier ones explain it. Term 0 is the intercept."""
    floor = ALIASED * np.maximum(cross.diagonal(), _LEAST_SQUARE * cross[0, 0])
    return _above(floor, cross, max_terms)


def _above(floor: Floats, cross: Floats, max_terms: int) -> tuple[Indices, Floats]:
    """Keep each term whose sum of squares, given those kept before it, is above its `floor`."""
    factor, kept, rest = np.zeros_like(cross), list[int](), cross
    while len(rest) and len(kept) < max_terms:
        start = len(cross) - len(rest)
        root, failed_at = lapack.dpotrf(rest, lower=True)
        count = failed_at - 1 if failed_at else len(rest)
        if len(weak := np.flatnonzero(root.diagonal()[:count] ** 2 < floor[start:][:count])):
            count = int(weak[0])
        if count == len(cross) <= max_terms:
            return np.arange(count), root
        # The next term is left out, and those after it go on net of the terms that were kept.
        stop, below = start + count, lower_solve(root[:count, :count], rest[:count, count + 1 :])
        factor[start:stop, start:stop], factor[stop + 1 :, start:stop] = (
            root[:count, :count],
            below.T,
        )
        kept += range(start, stop)
        rest = rest[count + 1 :, count + 1 :] - below.T @ below
    at = np.array(kept[:max_terms], np.intp)
    return at, factor.take(at, 0).take(at, 1)


def in_single_precision(cross: Floats, fixed: int, random: int) -> CrossProduct | None:
    """Factor a cross-product from single precision, or return None if that is too coarse for it.

    It has so many `fixed` terms, then the `random` ones, and then any responses. Random terms may
    repeat others, since their prior settles them. A fixed term that is left out only looks aliased,
    which `are_aliased` can confirm.
    """
    squares = cross.diagonal().copy()
    floor = _LOOKS_ALIASED * np.maximum(squares[:fixed], _LEAST_SQUARE_IN_SINGLE * cross[0, 0])
    kept, factor = _above(floor, cross[:fixed, :fixed], fixed)
    if not well_conditioned(factor, squares[kept]):
        return None
    if len(cross) == fixed:
        return CrossProduct(cross, kept, factor)
    at = np.arange(fixed, fixed + random)
    ridge = _ROUNDING * np.maximum(squares[at], _LEAST_SQUARE_IN_SINGLE * cross[0, 0])
    cross[at, at] += ridge
    half = lower_solve(factor, cross[kept, fixed:])
    rest, failed = lapack.dpotrf(cross[fixed:, fixed:] - half.T @ half, lower=True)
    if failed or not well_conditioned(
        residual := rest[random:, random:], squares[fixed + random :]
    ):
        return None
    added = ridge @ upper_solve(rest[:random, :random], rest[random:, :random].T) ** 2
    error = residual.diagonal() ** 2 * np.sqrt(2 / cross[0, 0])
    return CrossProduct(cross, kept, factor) if np.all(added < _NEGLIGIBLE * error) else None


def are_aliased(
    product: CrossProduct, suspects: Indices, combine: Callable[[Indices, Floats], Floats]
) -> bool:
    """Test terms by their residuals, which rounding spoils far less than it does a cross-product.

    `combine` takes the positions of terms and rows of coefficients, and gives each person's sums.
    """
    cross, kept, factor = product.matrix, product.kept, product.factor
    slopes = upper_solve(factor, lower_solve(factor, cross[kept][:, suspects]))
    residuals = combine(np.append(kept, suspects), np.hstack([-slopes.T, np.eye(len(suspects))]))
    squares = np.maximum(cross.diagonal()[suspects], _LEAST_SQUARE_IN_SINGLE * cross[0, 0])
    return bool(np.all(np.square(residuals).sum(axis=1) < ALIASED * squares))


def lower_solve(factor: Floats, right: Floats) -> Floats:
    return np.asarray(lapack.dtrtrs(factor, right, lower=True)[0]) if right.size else right


def upper_solve(factor: Floats, right: Floats) -> Floats:
    """Solve with the transpose of a lower factor."""
    return np.asarray(lapack.dtrtrs(factor, right, lower=True, trans=1)[0]) if right.size else right
