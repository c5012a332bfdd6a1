"""Products with a matrix `x` that has a row for each term and a column for each person.

BLAS is made for large squares, and takes these long and narrow shapes at half its speed. So
compiled loops serve where `x` has many people, is in single precision, and keeps each person's
terms together. They read the chosen people in place, which keeps one matrix in the cache.
"""

from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import overload

import numpy as np
from numpy.typing import DTypeLike

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels import compiled_loops

BLOCK = 4096
"""A block of so many people keeps BLAS busy and stays in the cache."""
COMPILED_TERMS = range(16, 257)
"""Fewer terms do not fill a vector, and with more BLAS is as fast."""
_AT_ONCE = 4
"""NumPy copies about so many adjacent numbers in the time that it takes to pick one."""
_TILED = "tiled_products"


@dataclass(frozen=True)
class ChosenPeople:
    """This is `whole[:, people]`, not copied. It lasts only until `whole` is written to."""

    whole: Floats
    people: Indices

    @property
    def dtype(self) -> np.dtype:
        return self.whole.dtype

    def __len__(self) -> int:
        return len(self.whole)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.asarray(_copied(self.whole, self.people), dtype)

    @overload
    def __getitem__(self, terms: slice) -> "Predictors": ...
    @overload
    def __getitem__(self, terms: Indices) -> Floats: ...
    def __getitem__(self, terms: slice | Indices) -> "Predictors":
        if isinstance(terms, slice):
            return of_people(self.whole[terms], self.people)
        return by_person(self, terms).T


Predictors = Floats | ChosenPeople


def of_people(x: Floats, people: Indices) -> Predictors:
    """Return `x[:, people]`, copied only if the compiled loops do not serve."""
    if _worth_compiled(x):
        return ChosenPeople(x, np.ascontiguousarray(people, np.intp))
    return _copied(x, people)


def by_person(x: Predictors, terms: Indices, spare: int = 0) -> Floats:
    """Return `x[terms].T` with each person's terms together, and `spare` empty columns after."""
    whole, people = (x.whole, x.people) if isinstance(x, ChosenPeople) else (x, None)
    size = whole.shape[1] if people is None else len(people)
    rows = np.empty((size, len(terms) + spare), x.dtype)
    if x.dtype == np.float32 and (loops := compiled_loops("chosen_rows", whole.shape[1])):
        people = _everyone(size) if people is None else np.ascontiguousarray(people, np.intp)
        loops.gather_into(whole.T, np.ascontiguousarray(terms, np.intp), people, rows)
    elif people is not None and _AT_ONCE * whole.shape[1] * len(terms) < size * len(whole):
        rows[:, : len(terms)] = whole.T.take(terms, axis=1).take(people, axis=0)
    else:
        rows[:, : len(terms)] = np.asarray(x).T.take(terms, axis=1)
    return rows


def gram(x: Predictors, precision: type[np.floating]) -> Floats:
    """Return `x @ x.T`, each block in `precision` and their sum in double."""
    if precision is np.float32 and (view := _in_place(x)):
        ones = np.ones((1, len(view.people)), np.float32)
        return np.asarray(_compiled().grams(ones, view.whole.T, view.people)[0])
    x, total = np.asarray(x), np.zeros((len(x), len(x)))
    for start in range(0, x.shape[1], BLOCK):
        block = x[:, start : start + BLOCK].astype(precision, copy=False)
        total += block @ block.T
    return total


def weighted_grams(x: Predictors, weights: Floats) -> Floats:
    """Return `x @ diag(w) @ x.T` for each non-negative row `w`, in the precision of `x`."""
    roots = np.sqrt(weights, dtype=x.dtype)
    if view := _in_place(x):
        roots = _operand(roots, len(view.people))
        return np.asarray(_compiled().grams(roots, view.whole.T, view.people))
    x, totals = np.asarray(x), np.zeros((len(weights), len(x), len(x)))
    for start in range(0, x.shape[1], BLOCK):
        people = slice(start, start + BLOCK)
        for total, root in zip(totals, roots, strict=True):
            block = x[:, people] * root[people]
            total += block @ block.T
    return totals


def combine(coefficients: Floats, x: Predictors) -> Floats:
    """Return `coefficients @ x`, in the precision of `x`."""
    coefficients = coefficients.astype(x.dtype, copy=False)
    if view := _in_place(x):
        found = _compiled().combine(_operand(coefficients, len(x)), view.whole.T, view.people)
        return np.asarray(found if coefficients.ndim == 2 else found[0])
    return np.asarray(coefficients @ np.asarray(x))


def project(values: Floats, x: Predictors) -> Floats:
    """Return `values @ x.T`, each block in the precision of `values` and their sum in double."""
    if values.dtype == np.float32 and (view := _in_place(x)):
        found = _compiled().project(_operand(values, len(view.people)), view.whole.T, view.people)
        return np.asarray(found if values.ndim == 2 else found[0])
    x, total = np.asarray(x), np.zeros((*values.shape[:-1], len(x)))
    for start in range(0, x.shape[1], BLOCK):
        total += values[..., start : start + BLOCK] @ x[:, start : start + BLOCK].T
    return total


def rewrite(
    new: Floats, x: Floats, terms: slice, people: Indices, precision: type[np.floating]
) -> tuple[Floats, Floats]:
    """Put `new` in these people's adjacent terms. Return the change, and that times `x.T`."""
    new = np.ascontiguousarray(new, x.dtype).reshape(len(x[terms]), len(people))
    if precision is np.float32 and _worth_compiled(x):
        people = np.ascontiguousarray(people, np.intp)
        change, projected = _compiled().rewrite(new, x.T, people, terms.start)
        return change, projected
    change = np.subtract(new, x[terms, people], dtype=precision)
    x[terms, people] = new
    return change, project(change, of_people(x, people))


def _worth_compiled(x: Floats) -> bool:
    together = x.dtype == np.float32 and x.strides[0] == x.itemsize
    return together and len(x) in COMPILED_TERMS and bool(compiled_loops(_TILED, x.shape[1]))


def _in_place(x: Predictors) -> ChosenPeople | None:
    if isinstance(x, ChosenPeople):
        return x
    return ChosenPeople(x, _everyone(x.shape[1])) if _worth_compiled(x) else None


def _compiled() -> ModuleType:
    loops = compiled_loops(_TILED)
    assert loops is not None
    return loops


def _copied(x: Floats, people: Indices) -> Floats:
    return x.T.take(people, axis=0, mode="clip").T


def _operand(operand: Floats, length: int) -> Floats:
    """The compiled loops check no bounds, so an operand of another length must fail here."""
    return np.ascontiguousarray(operand).reshape(len(operand) if operand.ndim == 2 else 1, length)


@lru_cache(maxsize=2)
def _everyone(size: int) -> Indices:
    return np.arange(size)
