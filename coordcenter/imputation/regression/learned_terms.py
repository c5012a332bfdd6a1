"""Curves and products of predictors, as random effects whose SDs are drawn from the data.

With z a predictor on its working scale, in units of two SDs:

1. Its curve is a broken line, with the terms z and |z - k| for each of the `KNOTS` k. Each curve's
   coefficients share an SD, so the data decide how far it bends. Past the last knot it is straight.
2. A product is z1 * z2, each held within `PRODUCT_REACH`. Real interactions are few, so a product
   for which planning found evidence has an SD of its own. The others share one.

Where nothing is curved, the SDs are drawn near zero, and the terms then change little.

Ruppert D, Wand MP, Carroll RJ (2003). Semiparametric Regression. Cambridge University Press.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels import compiled_loops
from coordcenter.imputation.kernels.products import Predictors, by_person, gram
from coordcenter.imputation.regression.design import DesignMatrix, Membership

KNOTS = np.linspace(-0.9, 0.9, 7, dtype=np.float32)
"""These run from about the 4th to the 96th percentile of a normal variable."""
PRODUCT_REACH = 1.25
"""A product stops growing 2.5 SDs out, where few people could show that it goes on."""
CURVE_GAIN, PRODUCT_GAIN = 0.6, 1.5
"""These put a strong curve or product near 1, the scale of the prior on a random effect's SD."""
TERMS_PER_CURVE = 1 + len(KNOTS)
_ZERO_AND_KNOTS = np.insert(KNOTS, 0, 0)[:, None]
_CONSTANTS = np.array([PRODUCT_REACH, CURVE_GAIN, PRODUCT_GAIN], np.float32)


@dataclass(frozen=True)
class LearnedDesign:
    """This adds a model's curves and products after the terms of the design that all share."""

    shared: DesignMatrix
    sources: Indices
    """The added terms are computed from these rows of the shared design, whenever they are read."""
    curves: Indices
    """These are positions in `sources`, as are `pairs`, whose shape is (products, 2)."""
    pairs: Indices
    pair_components: Indices
    """These number the products' SDs, from 0."""

    @cached_property
    def width(self) -> int:
        return self.shared.width + TERMS_PER_CURVE * len(self.curves) + len(self.pairs)

    @property
    def components(self) -> Indices:
        """Number the SD of each added term."""
        of_curves = np.repeat(np.arange(len(self.curves)), TERMS_PER_CURVE)
        return np.concatenate([of_curves, len(self.curves) + self.pair_components])

    @property
    def _tables(self) -> tuple[Indices, Indices, Floats, Floats]:
        """Return what the compiled loops need to know of the added terms."""
        curves, pairs = np.ascontiguousarray(self.curves), np.ascontiguousarray(self.pairs)
        return curves, pairs, KNOTS, _CONSTANTS

    def added(self, z: Floats) -> Floats:
        """Return the added terms of people whose `sources` have the values `z`."""
        curved, held = z[self.curves], np.clip(z, -PRODUCT_REACH, PRODUCT_REACH)
        rows = np.empty((self.width - self.shared.width, z.shape[1]), z.dtype)
        of_curves = rows[: TERMS_PER_CURVE * len(curved)]
        curves = of_curves.reshape(len(curved), TERMS_PER_CURVE, z.shape[1])
        np.subtract(curved[:, None], _ZERO_AND_KNOTS, out=curves)
        np.abs(of_curves, out=of_curves)
        of_curves *= CURVE_GAIN
        curves[:, 0] = curved
        first, second = self.pairs.T
        np.multiply(
            (PRODUCT_GAIN * held).take(first, 0), held.take(second, 0), out=rows[len(of_curves) :]
        )
        return rows

    def source_rows(self, people: Indices | None) -> Floats:
        return self.shared.rows(self.sources, people)

    def take(self, terms: Indices, people: Indices) -> tuple[Predictors, Indices]:
        is_added = terms >= self.shared.width
        x, at = self.shared.take(terms[~is_added], people)
        if not is_added.any():
            return x, at
        rows = self._with_added(by_person(x, at, self.width - self.shared.width), people)
        positions = np.where(
            is_added, terms - self.shared.width + len(at), np.cumsum(~is_added) - 1
        )
        return rows.T, positions

    def _with_added(self, rows: Floats, people: Indices) -> Floats:
        """Put the added terms in the last columns of these people's `rows`."""
        z = self.source_rows(people)
        if loops := compiled_loops("chosen_rows", len(rows)):
            loops.add_learned_terms(np.ascontiguousarray(z.T), *self._tables, rows)
        else:
            rows[:, self.shared.width - self.width :] = self.added(np.ascontiguousarray(z)).T
        return rows

    def cross(self, terms: Indices, observed: Indices, unobserved: Indices, exact: bool) -> Floats:
        if terms.max() < self.shared.width:
            return self.shared.cross(terms, observed, unobserved, exact)
        x, at = self.take(terms, observed)
        return gram(x, np.float64 if exact else np.float32)[at][:, at]

    def predict(
        self, terms: Indices, coefficients: Floats, people: Indices | None = None
    ) -> Floats:
        is_added = terms >= self.shared.width
        total = self.shared.predict(terms[~is_added], coefficients[..., ~is_added], people)
        if is_added.any():
            count = self.width - self.shared.width
            padded = np.zeros((*coefficients.shape[:-1], count), np.float32)
            padded[..., terms[is_added] - self.shared.width] = coefficients[..., is_added]
            z = self.source_rows(people)
            if loops := compiled_loops("chosen_rows", z.shape[1]):
                sums = loops.combine_learned(padded.reshape(-1, count), z, *self._tables)
                total += sums.reshape(total.shape)
            else:
                total += padded @ self.added(np.ascontiguousarray(z))
        return total

    def row(self, term: int) -> Floats:
        return self.shared.row(term)

    def rows(self, terms: Indices, people: Indices | None) -> Floats:
        return self.shared.rows(terms, people)

    def membership(self, terms: Indices) -> Membership | None:
        return self.shared.membership(terms)

    def write(self, terms: slice, people: Indices, values: Floats) -> None:
        self.shared.write(terms, people, values)
