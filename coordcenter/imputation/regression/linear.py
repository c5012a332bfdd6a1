"""The normal linear model under the usual flat prior, from cross-products alone.

1. Solve the normal equations by a Cholesky factor, leaving out aliased terms.
2. Draw the residual variance as RSS / chi-squared(n - p); for several responses, draw their
   covariance from the inverse Wishart distribution.
3. Draw the coefficients from N(estimate, that variance times the inverse of X'X).

The effects of many units (`units.py`) are integrated out of the cross-product before step 1, and
drawn given the coefficients after step 3.

Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley. Example 5.1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.products import gram
from coordcenter.imputation.regression.arrow import inverse_of_lower
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.factoring import CrossProduct, lower_solve, upper_solve
from coordcenter.imputation.regression.random_effects import draw_random_sds
from coordcenter.imputation.regression.units import FILLER, Units, find_units


@dataclass(frozen=True)
class LinearFit:
    terms: Indices
    estimate: Floats
    """Each response has a row. Random effects are drawn, and the rest is estimated given them:
    shrunken estimates would leave residuals that rise with the prediction."""
    draw: Floats
    root: Floats
    """A drawn residual covariance is `root @ root.T`."""
    squares: Floats
    """These are the residual sums of squares and products; `total` has those about the mean."""
    total: Floats
    cross: CrossProduct


def fit_linear(data: RegressionData, response: Indices, rng: np.random.Generator) -> LinearFit:
    return linear_posterior(data, response, rng)()


def fit_linear_to(data: RegressionData, values: Floats, rng: np.random.Generator) -> LinearFit:
    return linear_posterior_of(data, values, rng)()


Posterior = Callable[[], LinearFit]
"""Each call makes an independent draw."""


def linear_posterior(
    data: RegressionData, response: Indices, rng: np.random.Generator
) -> Posterior:
    """Regress the design's rows `response` on the terms of `data`."""
    if len(response) == 1 and (units := find_units(data, 1)):
        return _with_units(data, units, data.design.row(response[0])[data.observed], rng)
    terms = np.concatenate([data.terms, data.random, response])
    return _from_cross(data, data.cross(terms), rng)


def linear_posterior_of(
    data: RegressionData, values: Floats, rng: np.random.Generator
) -> Posterior:
    """Regress values that are not in the design, one for each observed person."""
    if units := find_units(data, 1):
        return _with_units(data, units, values, rng)
    return _from_cross(data, data.cross(np.concatenate([data.terms, data.random]), values), rng)


def _from_cross(data: RegressionData, product: CrossProduct, rng: np.random.Generator) -> Posterior:
    if data.sds_are_due():
        data.warm_start.random_sds = _draw_sds(data, product, data.random_sds, rng)
    return _posterior(data, product, data.random_sds, rng)


def _draw_sds(
    data: RegressionData, product: CrossProduct, sds: Floats, rng: np.random.Generator
) -> Floats:
    cross, fixed, q = product.matrix, len(data.terms), len(data.random)
    half = lower_solve(product.factor, cross[product.kept, fixed:])
    net = cross[fixed:, fixed:] - half.T @ half
    residual = np.diag(net)[q:], len(data.observed) - len(product.kept)
    return draw_random_sds(net[:q, :q], net[:q, q:], data.component_of, sds, rng, residual)


def _posterior(
    data: RegressionData, product: CrossProduct, sds: Floats, rng: np.random.Generator
) -> Posterior:
    cross, kept, factor = product.matrix, product.kept, product.factor
    fixed, count = len(data.terms), len(data.terms) + len(data.random)
    df = len(data.observed) - len(kept)
    if len(data.random):
        penalty = np.concatenate([np.zeros(len(kept)), sds[data.component_of] ** -2])
        kept = np.concatenate([kept, np.arange(fixed, count)])
        factor = np.linalg.cholesky(cross.take(kept, 0).take(kept, 1) + np.diag(penalty))
    half = lower_solve(factor, cross[kept, count:])
    raw_squares = cross[count:, count:]
    squares = raw_squares - half.T @ half
    total = raw_squares - cross[count:, :1] * cross[0, count:] / cross[0, 0]
    terms = np.concatenate([data.terms, data.random])[kept]

    def draw() -> LinearFit:
        root = draw_covariance_root(_positive(squares, len(data.observed)), df, rng)
        noise = rng.standard_normal(half.shape) @ root.T
        given = half + noise * (kept >= fixed)[:, None]
        both = upper_solve(factor, np.concatenate([given, half + noise], axis=1)).T
        estimate, drawn = both[: len(squares)], both[len(squares) :]
        return LinearFit(terms, estimate, drawn, root, squares, total, product)

    return draw


def _with_units(
    data: RegressionData, units: Units, values: Floats, rng: np.random.Generator
) -> Posterior:
    places, others, fixed = units.positions.ravel(), units.others, len(data.terms)
    dense = replace(data, random=data.random[others], components=data.component_of[others])
    terms = np.append(data.terms, dense.random)
    rows = data.with_values(terms, values).astype(float)
    cross = gram(rows.T, np.float64)
    whole = CrossProduct(cross, *data.estimable(cross[:fixed, :fixed]))
    kept = whole.kept
    used = np.append(kept, np.arange(fixed, len(terms)))
    units, ones = replace(units, values=units.values.astype(float)), np.ones(len(values))
    blocks, coupling = units.blocks(ones), units.times(ones, rows)

    def integrated(sds: Floats) -> tuple[CrossProduct, Floats]:
        """Return the cross-product net of the units, and their covariances' roots."""
        prior = np.diag(sds[units.components] ** -2)
        roots = inverse_of_lower(np.linalg.cholesky(blocks + prior))
        half = (roots @ coupling).reshape(len(places), -1)
        net = cross - half.T @ half
        return CrossProduct(net, kept, np.linalg.cholesky(net[kept][:, kept])), roots.mT

    def scores(fit: LinearFit) -> Floats:
        return np.asarray(coupling[..., -1:] - coupling[..., used] @ fit.draw.T)

    if data.sds_are_due():
        product, sds = integrated(data.random_sds)[0], data.random_sds
        sds = _draw_sds(dense, product, sds, rng) if len(others) else sds
        fit = _posterior(dense, product, sds, rng)()
        data.warm_start.random_sds = draw_random_sds(
            blocks, scores(fit) / fit.root, units.components, sds, rng
        )
    product, roots = integrated(data.random_sds)
    draw_dense = _posterior(dense, product, data.random_sds, rng)
    total = cross[-1:, -1:] - cross[0, -1] ** 2 / cross[0, 0]
    all_terms = np.append(data.terms[kept], data.random)

    def draw() -> LinearFit:
        fit = draw_dense()
        noise = fit.root * rng.standard_normal((*units.positions.shape, 1))
        effects = (roots @ (roots.mT @ scores(fit) + noise)).ravel()
        random = np.empty(len(data.random))
        random[others], random[places[places != FILLER]] = (
            fit.draw[0, len(kept) :],
            effects[places != FILLER],
        )
        # The estimate takes the random effects as drawn.
        explained = (
            cross[kept, fixed:-1] @ random[others]
            + effects @ coupling.reshape(len(places), -1)[:, kept]
        )
        estimate = upper_solve(whole.factor, lower_solve(whole.factor, cross[kept, -1] - explained))
        both = np.array([np.append(each, random) for each in (estimate, fit.draw[0, : len(kept)])])
        return LinearFit(all_terms, both[:1], both[1:], fit.root, fit.squares, total, whole)

    return draw


def _positive(squares: Floats, size: float) -> Floats:
    """A perfect fit leaves only rounding, which may be negative."""
    if len(squares) == 1:
        return np.maximum(squares, 1e-16 * size)
    return squares + 1e-10 * size * np.eye(len(squares))


def draw_covariance_root(squares: Floats, df: float, rng: np.random.Generator) -> Floats:
    """Draw a square root of an inverse Wishart matrix, by Bartlett's decomposition."""
    size = len(squares)
    chi = [math.sqrt(rng.chisquare(max(df - row, 1))) for row in range(size)]
    if size == 1:
        return np.asarray(np.sqrt(squares) / chi[0])
    bartlett = np.tril(rng.standard_normal((size, size)), -1) + np.diag(chi)
    return lower_solve(bartlett, np.linalg.cholesky(squares).T).T
