"""Code a column, or a product of columns, as rows of the design matrix."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.regression.scale import Scale
from coordcenter.spec import Expression, Lookup, evaluate, names_in


@dataclass(frozen=True)
class FactorCoding:
    """Codes a factor as a standardised number, or as centred indicators of `levels`."""

    expression: Expression
    scale: Scale = field(default_factory=Scale)
    levels: Floats | None = None
    shares: Floats | float = 0.0
    curve: tuple[Floats | Indices, Floats] | None = None
    """Values are first mapped through these (x, y) points."""
    applicability: bool = False
    """Code whether the expression is not applicable, in place of its value."""

    @classmethod
    def categorical(cls, expression: Expression, observed: Floats) -> "FactorCoding":
        levels, counts = np.unique(observed, return_counts=True)
        return cls(
            expression, levels=levels[1:, None], shares=counts[1:, None] / max(1, len(observed))
        )

    @property
    def width(self) -> int:
        return 1 if self.levels is None else len(self.levels)

    def rows(self, lookup: Lookup, size: int) -> Floats:
        """Return (width, size) codes: NaN if missing, and 0 if not applicable."""
        values, closed = evaluate(self.expression, lookup, size)
        if self.applicability:
            return closed[None].astype(float)
        if self.curve:
            values = np.interp(values, *self.curve)
        if self.levels is None:
            rows = self.scale.forward(values)[None]
        else:
            rows = np.subtract(values == self.levels, self.shares, dtype=float)
            if (is_missing := np.isnan(values)).any():
                rows[:, is_missing] = np.nan
        return np.where(closed, 0.0, rows) if closed.any() else rows


@dataclass(frozen=True)
class Feature:
    name: str
    codings: tuple[FactorCoding, ...]
    gain: float = 1.0

    @classmethod
    def product(cls, name: str, codings: tuple[FactorCoding, ...]) -> "Feature":
        """The gain keeps the product's SD near a half, like each factor's."""
        return cls(name, codings, 2.0 ** sum(coding.levels is None for coding in codings[1:]))

    @cached_property
    def width(self) -> int:
        return math.prod(coding.width for coding in self.codings)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for coding in self.codings for name in names_in(coding.expression))

    def rows(self, lookup: Lookup, size: int) -> Floats:
        rows = self.codings[0].rows(lookup, size)
        for coding in self.codings[1:]:
            rows = (rows[:, None] * coding.rows(lookup, size)).reshape(-1, size)
        return rows if self.gain == 1 else rows * self.gain

    def times(self, coefficients: Floats, lookup: Lookup, size: int) -> Floats:
        """Return `coefficients @ rows`, with missing values at the centre."""
        last = self.codings[-1]
        if len(self.codings) == 1 or last.levels is None or not isinstance(last.shares, float):
            return np.asarray(coefficients @ np.nan_to_num(self.rows(lookup, size)))
        # A random slope: look up each person's group, since a row for every group would be large.
        groups = np.searchsorted(last.levels[:, 0], evaluate(last.expression, lookup, size).values)
        rows = np.nan_to_num(Feature(self.name, self.codings[:-1], self.gain).rows(lookup, size))
        slopes = coefficients.reshape(len(coefficients), len(rows), last.width)[..., groups]
        return np.asarray((slopes * rows).sum(axis=1))
