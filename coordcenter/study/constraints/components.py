"""A component is a set of columns that constraints tie together, with those constraints."""

from collections import OrderedDict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.spec import ROUNDING, Cells, Spec
from coordcenter.study.constraints.boxes import Box, Domain, Range
from coordcenter.study.constraints.kinds import Constraint, Kind

_MOST_PASSES = 20  # Narrowing can go on in ever smaller steps, and stopping early is safe.


@dataclass(frozen=True)
class Conflict:
    """Some people's observed values leave no way to meet this constraint."""

    kind: Kind
    name: str
    columns: tuple[str, ...]
    people: Mask


@dataclass(frozen=True)
class Component:
    spec: Spec
    original: Mapping[str, Cells]
    domains: dict[str, Domain]
    constraints: tuple[Constraint, ...]
    solution: dict[str, Floats] = field(default_factory=dict)
    """These values complete everyone's cells in one way that meets every active constraint."""

    def take(self, people: Indices, original: Mapping[str, Cells]) -> "Component":
        return replace(
            self,
            original=original,
            constraints=tuple(constraint.take(people) for constraint in self.constraints),
            solution={name: values[people] for name, values in self.solution.items()},
        )

    @cached_property
    def incomplete(self) -> Indices:
        """Return the rows of the people who lack any of the component's columns."""
        missing = [self.original[name].missing for name in self.domains]
        return np.flatnonzero(np.any(missing, axis=0))

    @cached_property
    def bounds_of_the_complete(self) -> dict[tuple[str, frozenset[str]], Floats]:
        """Keep a column's bounds, given the columns left out, for those whom no draw can change.

        All chains share these. The `incomplete` people have NaN.
        """
        return {}

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        """Map each column to the positions of the constraints on it."""
        places: dict[str, list[int]] = {name: [] for name in self.domains}
        for at, constraint in enumerate(self.constraints):
            for name in constraint.columns:
                places.setdefault(name, []).append(at)
        return places

    def box(self, people: Indices, values: Mapping[str, Floats] | None = None) -> Box:
        """Return a box for `people`, whose `values` have NaN in the undecided cells."""
        ranges = {}
        for name, domain in self.domains.items():
            cells = self.original[name].values[people] if values is None else values[name]
            low, high = (np.where(np.isnan(cells), end, cells) for end in (domain.low, domain.high))
            ranges[name] = low, high
        return Box(self.spec, self.original, people, ranges)

    def narrowed(
        self, box: Box, about: Collection[str] = (), thorough: bool = False
    ) -> tuple[Mask, Box]:
        """Narrow a box by the constraints on its undecided cells and on the columns `about`.

        Return a mask of who may still have a legal completion, and the narrower box. A constraint
        seldom gains from its own result, so only a `thorough` run repeats it for that.
        """
        possible, ranges = np.ones(len(box), bool), dict(box.ranges)
        undecided = {name for name, (low, high) in ranges.items() if (low < high).any()}
        box = replace(box, ranges=ranges)
        first = {at for name in undecided.union(about) for at in self._places.get(name, ())}
        # A dict keeps the order of arrival, and holds each constraint once.
        queue = OrderedDict.fromkeys(sorted(first))
        for _ in range(_MOST_PASSES * len(queue)):
            if not queue:
                break
            constraint = self.constraints[place := queue.popitem(last=False)[0]]
            if not (active := constraint.active[box.people] & possible).any():
                continue
            narrowing = constraint.narrow(box).unless(~active)
            possible &= narrowing.possible
            for name in (name for name in narrowing.ranges if name in undecided):
                new = self._intersection(name, ranges[name], narrowing.ranges[name], possible)
                if not all(map(np.array_equal, new, ranges[name])):
                    ranges[name] = new
                    queue.update((at, None) for at in self._places[name] if thorough or at != place)
        return possible, box

    def _intersection(self, name: str, old: Range, allowed: Range, possible: Mask) -> Range:
        """Intersect two ranges. Where that is empty, clear `possible` and keep the old range."""
        undecided = possible & (old[0] < old[1])
        low, high = self.domains[name].shrunk(
            np.maximum(allowed[0], old[0]), np.minimum(allowed[1], old[1])
        )
        with np.errstate(invalid="ignore"):
            empty = low - high > ROUNDING * (np.abs(low) + self.domains[name].sd)
        possible &= ~(undecided & (empty | (low == np.inf) | (high == -np.inf)))
        undecided &= possible
        low = np.minimum(low, old[1])
        return np.where(undecided, low, old[0]), np.where(undecided, np.maximum(low, high), old[1])

    def is_legal(self, box: Box, about: Collection[str] | None = None) -> Mask:
        """Mark who meets the constraints. With undecided cells, a dead end may go unnoticed."""
        about = self.domains if about is None else about
        legal = np.ones(len(box), bool)
        if any((low < high).any() for low, high in box.ranges.values()):
            legal, box = self.narrowed(box, about)
        for constraint in self.constraints:
            active = constraint.active[box.people]
            if not set(about).isdisjoint(constraint.columns) and active.any():
                legal &= ~(active & constraint.is_broken(box))
        return legal


@dataclass(frozen=True)
class Constraints:
    components: tuple[Component, ...] = ()
    conflicts: tuple[Conflict, ...] = ()
    """A constraint is not active for the people who are in conflict with it."""
    carried: dict[str, Floats] = field(default_factory=dict)
    """Each column maps to a fixed trait's value from other waves, or NaN if none is carried."""

    @cached_property
    def of_column(self) -> dict[str, Component]:
        return {name: component for component in self.components for name in component.domains}

    def take(self, people: Indices, original: Mapping[str, Cells]) -> "Constraints":
        """Return the constraints on a group of people, whose cells are `original`."""
        return Constraints(
            tuple(component.take(people, original) for component in self.components),
            tuple(replace(conflict, people=conflict.people[people]) for conflict in self.conflicts),
            {name: values[people] for name, values in self.carried.items()},
        )
