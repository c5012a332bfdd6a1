"""A box holds, for some people, the range that each undecided cell may still take."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.spec import ROUNDING, Cells, CellsOf, Column, Lookup, Spec, gate, settled

Range = tuple[Floats, Floats]
"""A range is each person's lowest and highest value, both included."""


@dataclass(frozen=True)
class Domain:
    """A domain is the set of values that a column can have at all."""

    low: float
    high: float
    whole: bool
    levels: Floats | None
    typical: float
    """The search for a legal value starts at this median of the observed values."""
    sd: float

    @classmethod
    def of(cls, column: Column, levels: Mapping[int, str] | None, values: Floats) -> "Domain":
        observed = values[~np.isnan(values)]
        centre = 0.0, 1.0
        if len(observed):
            centre = float(np.median(observed)), float(observed.std()) or 1.0
        if levels:
            return cls(min(levels), max(levels), True, np.array(sorted(levels), float), *centre)
        low, high = column.range
        return cls(low, high, column.type == "count", None, *centre)

    def shrunk(self, low: Floats, high: Floats) -> Range:
        """Move the ends of a range inward, to the nearest values that the column can have."""
        if self.whole:
            low = np.ceil(low - ROUNDING * np.minimum(np.abs(low) + 1, 1e12))
            high = np.floor(high + ROUNDING * np.minimum(np.abs(high) + 1, 1e12))
        if self.levels is not None:
            padded = np.concatenate([[-np.inf], self.levels, [np.inf]])
            low = padded[np.searchsorted(padded, low)]
            high = padded[np.searchsorted(padded, high, side="right") - 1]
        return low, high


@dataclass(frozen=True)
class Box:
    spec: Spec
    original: Mapping[str, Cells]
    """These are everyone's cells before imputation."""
    people: Indices
    """These rows of `original` are in the box. A row may recur, to try several values at once."""
    ranges: dict[str, Range]
    """The range of a decided cell has equal ends."""

    def __len__(self) -> int:
        return len(self.people)

    @cached_property
    def original_cells(self) -> Lookup:
        return CellsOf(self.original, self.people).__getitem__

    def take(self, rows: Indices) -> "Box":
        ranges = {name: (low[rows], high[rows]) for name, (low, high) in self.ranges.items()}
        return replace(self, people=self.people[rows], ranges=ranges)

    def decided(self, name: str, values: Floats) -> "Box":
        return replace(self, ranges=self.ranges | {name: (values, values)})

    def cells(self, columns: list[Column], ignored: frozenset[str]) -> Lookup:
        """Return the cells of `columns` (in dependency order) as a release would have them."""
        cells = CellsOf(self.original, self.people)
        for column in columns:
            values, closed = cells[column.name]
            # Absence is never imputed, so only a gate or a formula can change what applies.
            may_change = column.when is not None or column.derived is not None
            if column.name in self.ranges and column.name not in ignored:
                low, high = self.ranges[column.name]
                applies = gate(column, cells.__getitem__, len(self)) == 1 if may_change else ~closed
                values = np.where((low == high) & applies & np.isnan(values), low, values)
            cells[column.name] = (
                settled(column, values, cells.__getitem__) if may_change else Cells(values, closed)
            )
        return cells.__getitem__
