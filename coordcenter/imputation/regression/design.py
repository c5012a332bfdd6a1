"""One standardised matrix serves all of a chain's models. No model builds another.

Its entries are single precision, which rounds each predictor at 1e-7 of its SD. Term 0 is
the intercept. `observed` are the people that a model is fitted on, and `unobserved` everyone else.
"""

from typing import NamedTuple, Protocol

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels import compiled_loops
from coordcenter.imputation.kernels.products import (
    ChosenPeople,
    Predictors,
    by_person,
    combine,
    gram,
    of_people,
    rewrite,
)

_FEW_TO_COPY = 12
"""Copying one person's terms takes about as long as predicting for so many people in place."""
_COPY_IN_TERMS = 30
"""Copying a model's terms for a cross-product costs about as much as so many more terms."""


class Membership(NamedTuple):
    """Each person has this `value` in the term of their `unit`, and zero in the other units'."""

    unit: Indices
    value: Floats


class _Memberships:
    """This caches the membership in each span of terms, until that span is written to."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self._found = matrix, dict[tuple[int, int], Membership | None]()

    def of(self, terms: Indices) -> Membership | None:
        span = int(terms[0]), int(terms[-1]) + 1
        if span[1] > len(self._matrix) or not np.array_equal(terms, np.arange(*span)):
            return None
        if span not in self._found:
            rows = self._matrix[slice(*span)]
            unit, is_disjoint = (rows != 0).argmax(axis=0), np.count_nonzero(rows, 0).max() <= 1
            value = rows[unit, np.arange(len(unit))]
            self._found[span] = Membership(unit, value) if is_disjoint else None
        return self._found[span]

    def forget(self, terms: slice) -> None:
        for start, stop in list(self._found):
            if start < terms.stop and terms.start < stop:
                del self._found[start, stop]


class DesignMatrix(Protocol):
    @property
    def width(self) -> int: ...

    def take(self, terms: Indices, people: Indices) -> tuple[Predictors, Indices]:
        """Return rows that include `terms`, and the positions of `terms` among those rows."""

    def cross(self, terms: Indices, observed: Indices, unobserved: Indices, exact: bool) -> Floats:
        """Return the cross-product over `observed`, in single precision unless `exact`."""

    def predict(
        self, terms: Indices, coefficients: Floats, people: Indices | None = None
    ) -> Floats:
        """Return linear predictors (by default everyone's) for each row of `coefficients`."""

    def row(self, term: int) -> Floats:
        """Return everyone's value of one term."""

    def rows(self, terms: Indices, people: Indices | None) -> Floats:
        """Return a copy of a few terms, by default for everyone."""

    def membership(self, terms: Indices) -> Membership | None:
        """Return everyone's unit among adjacent terms, or None if someone is in two."""

    def write(self, terms: slice, people: Indices, values: Floats) -> None:
        """Replace some people's values of adjacent terms."""


def make_design(matrix: Floats, typical_width: float) -> DesignMatrix:
    """`matrix` has a row for each term, of which a typical model uses `typical_width`."""
    return SharedDesign(matrix) if _is_most(typical_width, len(matrix)) else WideDesign(matrix)


def _is_most(terms: float, width: int) -> bool:
    """Say whether reading all terms in place costs less than copying so many."""
    return width <= 1.3 * terms + 10


class SharedDesign:
    """Where models use most terms, each subtracts its `unobserved` from one cross-product."""

    def __init__(self, matrix: Floats) -> None:
        self.width = len(matrix)
        self._x = np.asfortranarray(matrix)
        self._memberships = _Memberships(self._x)
        self._cross = gram(self._x, np.float64)
        self._precision: type[np.floating] = np.float32

    def take(self, terms: Indices, people: Indices) -> tuple[Predictors, Indices]:
        if _is_most(len(terms), self.width):
            return of_people(self._x, people), terms
        return self.rows(terms, people), np.arange(len(terms))

    def cross(self, terms: Indices, observed: Indices, unobserved: Indices, exact: bool) -> Floats:
        precision = np.float64 if exact else np.float32
        fewer = min(len(observed), len(unobserved))
        if len(observed) * (len(terms) + _COPY_IN_TERMS) ** 2 < fewer * self.width**2:
            return gram(self.rows(terms, observed), precision)
        if len(observed) < len(unobserved):
            whole = gram(of_people(self._x, observed), precision)
        else:
            if exact and self._precision is np.float32:
                # Updates have been rounded so far. From now on they are not.
                self._cross, self._precision = gram(self._x, np.float64), np.float64
            whole = self._cross - gram(of_people(self._x, unobserved), precision)
        return whole.take(terms, axis=0).take(terms, axis=1)

    def predict(
        self, terms: Indices, coefficients: Floats, people: Indices | None = None
    ) -> Floats:
        padded = np.zeros((*coefficients.shape[:-1], self.width), np.float32)
        padded[..., terms] = coefficients
        if people is None:
            return combine(padded, self._x)
        return combine(padded, of_people(self._x, people)).astype(np.float64)

    def membership(self, terms: Indices) -> Membership | None:
        return self._memberships.of(terms)

    def write(self, terms: slice, people: Indices, values: Floats) -> None:
        self._memberships.forget(terms)
        change, moved = rewrite(values, self._x, terms, people, self._precision)
        self._cross[terms] += moved
        self._cross[:, terms] += moved.T
        self._cross[terms, terms] -= change @ change.T

    def row(self, term: int) -> Floats:
        return np.ascontiguousarray(self._x[term])

    def rows(self, terms: Indices, people: Indices | None) -> Floats:
        return by_person(self._x if people is None else ChosenPeople(self._x, people), terms).T


class WideDesign:
    """Where models use a few of many terms, each reads only those."""

    def __init__(self, matrix: Floats) -> None:
        self.width, self._matrix = len(matrix), matrix
        self._memberships = _Memberships(matrix)
        self._compiled = compiled_loops("chosen_rows", matrix.shape[1])
        self._taken: tuple[Indices, Indices, Floats] | None = None

    def take(self, terms: Indices, people: Indices) -> tuple[Floats, Indices]:
        # A fit reads the same rows for its cross-product and then for its likelihood.
        last = self._taken
        if last is None or last[1] is not people or not np.array_equal(last[0], terms):
            if self._compiled:
                places = (np.ascontiguousarray(each, np.intp) for each in (terms, people))
                rows = self._compiled.gather(self._matrix, *places).T
            else:
                rows = self._matrix[terms].take(people, axis=1, mode="clip")
            rows.flags.writeable = False
            last = self._taken = terms, people, rows
        return last[2], np.arange(len(terms))

    def cross(self, terms: Indices, observed: Indices, unobserved: Indices, exact: bool) -> Floats:
        return gram(self.take(terms, observed)[0], np.float64 if exact else np.float32)

    def predict(
        self, terms: Indices, coefficients: Floats, people: Indices | None = None
    ) -> Floats:
        if people is not None and _FEW_TO_COPY * len(people) < self._matrix.shape[1]:
            rows = self._matrix[np.ix_(terms, people)]
            return np.asarray(coefficients.astype(np.float32) @ rows, np.float64)
        if self._compiled:
            rows = np.array(coefficients, np.float32, order="C", ndmin=2)
            everyone = self._compiled.combine(
                rows, self._matrix, np.ascontiguousarray(terms, np.intp)
            )
            everyone = everyone.reshape(*coefficients.shape[:-1], -1)
        else:
            everyone = coefficients.astype(np.float32) @ self._matrix[terms]
        return np.asarray(everyone if people is None else everyone[..., people].astype(np.float64))

    def row(self, term: int) -> Floats:
        return np.asarray(self._matrix[term])

    def rows(self, terms: Indices, people: Indices | None) -> Floats:
        return self._matrix[terms] if people is None else self._matrix[np.ix_(terms, people)]

    def membership(self, terms: Indices) -> Membership | None:
        return self._memberships.of(terms)

    def write(self, terms: slice, people: Indices, values: Floats) -> None:
        self._memberships.forget(terms)
        self._taken = None
        for row, new in zip(self._matrix[terms], values, strict=True):
            row[people] = new
