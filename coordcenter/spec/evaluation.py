"""Evaluate expressions on columns, keeping missing and not-applicable cells apart.

A missing operand makes a result unknown, unless the rest decides it (`false and unknown`).
An operand that is not applicable makes it not applicable, which closes a gate and counts as
nothing in `total` and `mean`.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask, Values
from coordcenter.spec.columns import NO_WAVE, Column
from coordcenter.spec.grammar.expressions import (
    COMPARISONS,
    LOGICAL,
    Call,
    Expression,
    Name,
    Number,
    Text,
    names_in,
)
from coordcenter.spec.splines import SPLINE_PART, cubic_part


class Cells(NamedTuple):
    values: Values
    """Empty cells are NaN, or None in text. Dates are days since 1970."""
    closed: Mask
    """These cells are empty because they do not apply."""

    @property
    def missing(self) -> Mask:
        """Mark the empty cells that apply, or may."""
        return np.asarray(is_empty(self.values) & ~self.closed)


class CellsOf(dict[str, Cells]):
    """This cuts some people's cells from everyone's, on first use."""

    def __init__(self, cells: Mapping[str, Cells], people: Indices) -> None:
        self.cells, self.people = cells, people

    def __missing__(self, name: str) -> Cells:
        values, closed = self.cells[name]
        self[name] = Cells(values[self.people], closed[self.people])
        return self[name]


Lookup = Callable[[str], Cells]

ROUNDING = 1e-13
"""Arithmetic may be out by this share of its largest number: 0.1 + 0.2 is not 0.3."""

_NOISE = 4e-15
"""One operation on decimals, or a total of some dozens, is out by no more than this share."""
_ARITHMETIC = frozenset({"+", "-", "*", "/", "**", "sqrt", "total", "mean"})
_EXPONENTS = np.arange(-40, 45)
_TWELVE_DIGITS = 10.0 ** np.clip(12 - np.ceil(_EXPONENTS * np.log10(2)), 0, 22)
"""For each binary exponent, this exact power of ten brings twelve digits before the point."""
_IS_DECIMAL = ContextVar("is_decimal", default=True)

_ELEMENTWISE: dict[str, Callable[..., Values]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "floor": np.floor,
    SPLINE_PART: cubic_part,
    # Halves go away from zero, as in SAS and SPSS.
    "round": lambda x: np.copysign(np.floor(np.abs(x) + 0.5), x),
    "min": lambda *xs: functools.reduce(np.minimum, xs),
    "max": lambda *xs: functools.reduce(np.maximum, xs),
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "not": lambda x: x == 0,
    "in": lambda x, *choices: np.any([x == choice for choice in choices], axis=0),
}


def is_empty(values: Values) -> Mask:
    if values.dtype == object:
        return np.equal(values, np.array(None))
    return np.isnan(values)


def holds(cells: Cells) -> Mask:
    """Mark where a condition is known to be true."""
    return (cells.values != 0) & ~np.isnan(cells.values)


def evaluate(node: Expression, lookup: Lookup, size: int) -> Cells:
    """Evaluate a bound expression in `size` rows. An undefined result is missing."""
    if isinstance(node, Name):
        return lookup(node.name)
    if isinstance(node, Number | Text):
        kind = object if isinstance(node, Text) else float
        return Cells(np.full(size, node.value, dtype=kind), np.zeros(size, bool))
    if node == NO_WAVE:
        return Cells(np.full(size, np.nan), np.ones(size, bool))
    return operate(node.op, [evaluate(argument, lookup, size) for argument in node.args])


def breaks(rule: Expression, lookup: Lookup, size: int) -> Mask:
    """Mark where a rule is known to be false. Sides that differ only by rounding are equal."""
    return np.asarray(_evaluate_rule(rule, lookup, size).values == 0)


def _evaluate_rule(node: Expression, lookup: Lookup, size: int) -> Cells:
    if not isinstance(node, Call) or node.op not in (*LOGICAL, "if"):
        return evaluate(node, lookup, size)
    operands = [_evaluate_rule(argument, lookup, size) for argument in node.args]
    if node.op in COMPARISONS and any(isinstance(side, Call) for side in node.args):
        left, right = operands
        numbers = [cells.values for cells in (*operands, *map(lookup, names_in(node)))]
        largest = functools.reduce(np.fmax, (abs(x) for x in numbers if x.dtype != object))
        equal = np.abs(left.values - right.values) <= ROUNDING * largest
        operands[0] = Cells(np.where(equal, right.values, left.values), left.closed)
    return operate(node.op, operands)


@contextmanager
def binary_arithmetic() -> Iterator[None]:
    """Calculate as versions before 0.5 did, so that their releases can be verified."""
    token = _IS_DECIMAL.set(False)
    try:
        yield
    finally:
        _IS_DECIMAL.reset(token)


def _as_decimal(op: str, values: Floats, operands: list[Cells]) -> Floats:
    """Give a result that is all but a short decimal as that decimal: 8.2 - 7.7 is 0.5."""
    if not (np.abs(values - np.rint(values)) > 0).any():
        return values
    largest = np.abs(values)
    for operand in operands if op in ("+", "-", "total", "mean") else ():
        largest = np.fmax(largest, np.abs(operand.values))
    scale = _TWELVE_DIGITS.take(np.frexp(largest)[1] - _EXPONENTS[0], mode="clip")
    short = np.rint(values * scale) / scale
    return np.where(np.abs(short - values) <= _NOISE * largest, short, values)


def operate(op: str, operands: list[Cells]) -> Cells:
    with np.errstate(all="ignore"):
        values, closed = _apply(op, operands)
        if op in _ARITHMETIC and _IS_DECIMAL.get():
            values = _as_decimal(op, values, operands)
    # Adding zero turns -0.0 into 0.0, which every file format can hold.
    return Cells(np.where(np.isfinite(values) & ~closed, values + 0.0, np.nan), closed)


def _apply(op: str, operands: list[Cells]) -> tuple[Floats, Mask]:
    first = operands[0]
    if op == "missing":
        return is_empty(first.values).astype(float), np.zeros_like(first.closed)
    if op in ("and", "or"):
        return _and_or(op, *operands)
    if op == "if":
        true, then, otherwise = holds(first), operands[1], operands[2]
        false = (first.values == 0) | first.closed
        values = np.select([true, false], [then.values, otherwise.values], np.nan)
        return values, (true & then.closed) | (false & otherwise.closed)
    if op in ("total", "mean"):
        total = functools.reduce(np.add, (np.where(c.closed, 0, c.values) for c in operands))
        count = np.sum([~cells.closed for cells in operands], axis=0)
        return (
            (total, np.zeros_like(first.closed)) if op == "total" else (total / count, count == 0)
        )
    values = _ELEMENTWISE[op](*(cells.values for cells in operands))
    empty = functools.reduce(np.logical_or, (is_empty(cells.values) for cells in operands))
    closed = functools.reduce(np.logical_or, (cells.closed for cells in operands))
    return np.where(empty, np.nan, values), closed


def _and_or(op: str, left: Cells, right: Cells) -> tuple[Floats, Mask]:
    if op == "and":
        false = (left.values == 0) | (right.values == 0)
        values = np.where(false, 0.0, np.where(holds(left) & holds(right), 1.0, np.nan))
        return values, (left.closed | right.closed) & ~false
    false = ((left.values == 0) | left.closed) & ((right.values == 0) | right.closed)
    values = np.where(holds(left) | holds(right), 1.0, np.where(false, 0.0, np.nan))
    return values, left.closed & right.closed


Absences = dict[Expression, Mask]
"""All columns of a wave share who is absent, so one table need work that out only once."""


def is_absent(column: Column, lookup: Lookup, size: int, known: Absences | None = None) -> Mask:
    """Mark who is known to be dead, or not eligible, at the column's wave."""
    if column.absent is None:
        return np.zeros(size, bool)
    known = {} if known is None else known
    if column.absent not in known:
        known[column.absent] = holds(evaluate(column.absent, lookup, size))
    return known[column.absent]


def gate(column: Column, lookup: Lookup, size: int, known: Absences | None = None) -> Floats:
    """Return 1 where the column applies, 0 if skipped or absent, NaN if unknown."""
    state = np.ones(size)
    if column.when is not None:
        values, closed = evaluate(column.when, lookup, size)
        state = np.where(closed, 0.0, np.abs(np.sign(values)))
    state[is_absent(column, lookup, size, known)] = 0.0
    return state


def derive(column: Column, lookup: Lookup, size: int) -> Cells:
    assert column.derived is not None
    if column.of_everyone:
        # It cannot be computed row by row, so it stays as it was given.
        return lookup(column.name)
    computed, closed = evaluate(column.derived, lookup, size)
    absent = is_absent(column, lookup, size)
    return Cells(np.where(absent, np.nan, computed), closed | absent)


def settle(columns: Iterable[Column], values: Mapping[str, Values], size: int) -> dict[str, Cells]:
    """Mark the empty cells behind closed gates, and compute the derived columns.

    `columns` come in dependency order. `values` has every declared one, and `site` if any.
    """
    cells = {name: Cells(column, np.zeros(size, bool)) for name, column in values.items()}
    absences: Absences = {}
    for column in columns:
        if column.of_everyone:
            cells.setdefault(column.name, Cells(np.full(size, np.nan), np.zeros(size, bool)))
        elif column.derived is not None:
            cells[column.name] = derive(column, cells.__getitem__, size)
        elif column.gated:
            cells[column.name] = settled(column, values[column.name], cells.__getitem__, absences)
    return cells


def settled(column: Column, values: Values, lookup: Lookup, known: Absences | None = None) -> Cells:
    """Return one column's cells, given its inputs' cells."""
    if column.derived is not None:
        return derive(column, lookup, len(values))
    return Cells(values, (gate(column, lookup, len(values), known) == 0) & is_empty(values))
