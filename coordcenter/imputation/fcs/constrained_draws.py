"""Draw a column from the part of its predictive distribution that the constraints allow.

Levels that are ruled out get no probability. A number is drawn again until it is legal, or from its
distance to a bound (`methods/bounded/within_bounds.py`). Nothing is clipped.

If a person lacks several tied cells, as with two parts of a total, each would pin the other to its
present value. So those cells are drawn as a block, each without the later ones.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.fcs.legal_state import LegalState
from coordcenter.imputation.fcs.missed_waves import MIN_BLOCK_SHARE, ColumnBlock
from coordcenter.imputation.methods import normal
from coordcenter.imputation.methods.bounded import continuation_ratio, within_bounds
from coordcenter.imputation.methods.target import Conditional, LevelProbabilities, Method, Target
from coordcenter.imputation.plan import Step
from coordcenter.spec import Name
from coordcenter.study.constraints.components import Component

_MOST_BLOCKS = 8
_TRIES = (1, 8, 60)
"""Each round of rejection sampling makes this many draws for each person."""
_FEWEST_FREE = 10
_BINDING_SHARE = 0.02
_FEWEST_DISTINCT_BOUNDS = 20
"""Fewer bounds are brackets, within which a donor's observed value serves best."""


class ColumnConstraints:
    def __init__(
        self, legal: LegalState, step: Step, later: Collection[str], target: Target
    ) -> None:
        """The sweep has yet to reach the `later` columns. The target's bounds are kept current."""
        self.legal, self.step, self.target, self.name = legal, step, target, step.column
        self.component, self.domain = legal.component, legal.component.domains[step.column]
        self.involving = [c for c in self.component.constraints if self.name in c.columns]
        self.later = [name for name in later if name in legal.columns]
        followers = {column.name for column in legal.state.downstream[self.name]}
        followers.update(*(c.columns for c in self.involving if c.kind == "fixed"))
        bounded = {c.name for c in self.involving if c.kind == "bound"}
        self._followers = followers.intersection(self.later)
        self.bounded = bounded.intersection(self.later)
        """These columns are drawn within bounds that this one sets."""
        self._always_released = self._followers | self.bounded
        self._has_gaps = any(constraint.has_gaps for constraint in self.component.constraints)
        self._released: set[str] = set()
        self.feasible = np.ones(len(target.recipients), bool)
        self.binding = False
        """This is true once the constraints have had more say than the column's model."""

    def blocks(self, free: Mask) -> list[ColumnBlock]:
        """Group the `free` recipients by the later cells that are tied to this one."""
        state, names = self.legal.state, [n for n in self.later if n not in self._followers]
        tied = {name: np.zeros(state.size, bool) for name in self.later}
        tied[self.name] = free & state.missing[self.name]
        links = [
            (constraint, [name for name in link if name in tied])
            for constraint in self.component.constraints
            for link in constraint.links()
        ]
        for _ in range(3 if names else 0):
            for constraint, link in links:
                reached = state.union(tied[n] for n in link) & constraint.active
                for name in link:
                    tied[name] |= reached & state.missing[name]
        table = np.array([tied[name] for name in names]).reshape(len(names), state.size)
        people = np.flatnonzero(table.any(axis=0))
        if not len(people):
            return []
        patterns, place, counts = np.unique(
            table[:, people].T, return_inverse=True, return_counts=True, axis=0
        )
        # One value of a history can move between its neighbours, so a block only hastens it.
        needed = any(c.kind not in ("monotone", "limit") for c in self.involving)
        most = _MOST_BLOCKS // 2 if len(counts) > _MOST_BLOCKS else _MOST_BLOCKS
        common = np.argsort(-counts, kind="stable")[:most]
        masks: dict[frozenset[str], Mask] = {}
        for number, pattern in enumerate(patterns):
            later = [name for name, inside in zip(names, pattern, strict=True) if inside]
            is_large = counts[number] >= MIN_BLOCK_SHARE * state.size
            if number not in common or not (needed or is_large):
                direct = [n for n in later if any(n in c.columns for c in self.involving)]
                later = direct[-1:] if needed else []
            if later:
                mask = masks.setdefault(frozenset(later), np.zeros(state.size, bool))
                mask[people[place == number]] = True
        return [ColumnBlock(mask, later) for later, mask in masks.items()]

    def refresh(self, at: Indices, omitted: Collection[str] = ()) -> None:
        """Work out the legal range of the recipients `at`."""
        self._released = {self.name, *self._always_released, *omitted}
        box = self.legal.box(self.target.recipients[at], self._released)
        self.feasible[at], box = self.component.narrowed(box)
        self.target.low[at], self.target.high[at] = box.ranges[self.name]

    def permits(self, values: Floats, at: Indices) -> Mask:
        legal = self.feasible[at] & ~np.isnan(values) & ~self.target.outside(values, at)
        if self._has_gaps and legal.any():
            box = self.legal.box(self.target.recipients[at[legal]], self._released)
            legal[legal] = self.component.is_legal(
                box.decided(self.name, values[legal]), [self.name]
            )
        return np.asarray(legal)

    def mark_drawn(self, at: Indices) -> None:
        people = self.target.recipients[at]
        self.legal.release(self._released, people)
        self.legal.pending[self.name][people] = False

    def restrict(
        self, method: Method, target: Target, at: Indices, rng: np.random.Generator
    ) -> Conditional:
        """Restrict the method's conditional to the current ranges of the recipients `at`."""
        free = at[self.feasible[at] & (target.low[at] < target.high[at])]
        self.binding |= 2 * len(free) < len(at)
        proposal: Conditional | None = None
        traits = self.step.traits
        keeps_bounds_itself = traits.within_classes or traits.regression == "censored_normal"
        modelled = not keeps_bounds_itself and np.ptp(target.values) > 0
        if len(free) and modelled and self.domain.levels is None:
            bounds = self._donor_bounds(target)
            proposal = within_bounds.fit(target, bounds, free, lambda: method(target, rng), rng)
            self.binding |= proposal.binding
        elif len(free):
            proposal = self._among_levels(method, target, rng) if modelled else method(target, rng)
        if self.domain.levels is not None and (
            proposal is None or isinstance(proposal, LevelProbabilities)
        ):
            return self._levels(proposal, at)
        return _RejectionSampler(self, target, proposal)

    @cached_property
    def _for_donors(self) -> Component:
        """Extend bounds to the observed values, which they may describe but do not bind.

        A coarse answer follows from the value, and so was no limit on it.
        """
        constraints = (
            replace(c, active=c.active | True) if c.kind == "bound" else c
            for c in self.component.constraints
            if c.kind != "coarse"
        )
        return replace(self.component, constraints=tuple(constraints))

    def _donor_bounds(self, target: Target) -> within_bounds.DonorBounds:
        donors, known = target.data.observed, self.component.bounds_of_the_complete
        if (key := (self.name, frozenset(self._released))) not in known:
            bounds = np.full((2, self.legal.state.size), np.nan)
            complete = np.delete(np.arange(self.legal.state.size), self.component.incomplete)
            bounds[:, complete] = self._as_donors(complete)
            # A chain in another thread must not find it half filled.
            known[key] = bounds
        low, high = bounds = known[key].take(donors, axis=1)
        if len(moving := np.flatnonzero(np.isnan(low))):
            bounds[:, moving] = self._as_donors(donors[moving])
        brackets = all(constraint.kind in ("bound", "coarse") for constraint in self.involving)
        return within_bounds.DonorBounds(
            low,
            high,
            (self.domain.low, self.domain.high),
            _FEWEST_DISTINCT_BOUNDS if brackets else 2,
        )

    def _as_donors(self, people: Indices) -> Floats:
        """Return these people's lower and upper bounds, as if their value were missing."""
        box = self.legal.box(people, self._released, observed_too=True)
        feasible, box = self._for_donors.narrowed(box)
        low, high = box.ranges[self.name]
        return np.array([np.where(feasible, low, np.inf), high])

    def _among_levels(
        self, method: Method, target: Target, rng: np.random.Generator
    ) -> Conditional:
        """Someone who could have had only one level says nothing of how the others choose."""
        data, levels = target.data, self.domain.levels
        if target.kind == "ordinal" and levels is not None:
            if not self._bind(bounds := self._donor_bounds(target)):
                return method(target, rng)
            self.binding = True
            return continuation_ratio.fit(target, bounds, levels, rng)
        pinned = data.part("pinned").held(None, lambda: self._pinned(target))
        if pinned is not None:
            self.binding, free = True, ~pinned[data.observed]
            if free.sum() >= _FEWEST_FREE and np.ptp(target.values[free]) > 0:
                target = replace(target, data=data.subset(free), values=target.values[free])
        return method(target, rng)

    def _bind(self, bounds: within_bounds.DonorBounds) -> bool:
        narrowed = (bounds.low != self.domain.low) | (bounds.high != self.domain.high)
        return bool(narrowed.mean() >= _BINDING_SHARE and bounds.fewest_distinct <= 2)

    def _pinned(self, target: Target) -> Mask | None:
        """Mark the donors, among everyone, who could have had only one level, if that is common."""
        if not self._bind(bounds := self._donor_bounds(target)):
            return None
        pinned = np.zeros(self.legal.state.size, bool)
        pinned[target.data.observed] = bounds.low == bounds.high
        return pinned

    def _levels(self, proposal: LevelProbabilities | None, at: Indices) -> LevelProbabilities:
        levels = self.domain.levels
        assert levels is not None
        allowed, weights = np.zeros((2, len(levels), len(self.feasible)))
        permitted = self.permits(np.repeat(levels, len(at)), np.tile(at, len(levels)))
        allowed[:, at] = permitted.reshape(len(levels), -1)
        if proposal is not None:
            weights[np.searchsorted(levels, proposal.levels)] = proposal.weights + 1e-200
        weights *= allowed
        return LevelProbabilities(levels, np.where(weights.any(axis=0), weights, allowed))

    def without_donors(self, target: Target, rng: np.random.Generator) -> Conditional:
        """Return a fallback for those to whom the column's method offers nothing legal."""
        bounded = self.step.settings.bounds or self.step.traits.within_classes
        code, group = "no_donor" if bounded else "method_changed", self.legal.state.group
        opening = "No donor lay within some people's bounds, so their values were drawn"
        everyone = np.arange(len(self.feasible))
        if self.domain.levels is not None:
            target.data.note(code, f"{opening} from the legal levels without predictors.")
            return self._levels(None, everyone)
        target.data.note(code, f"{opening} from a normal model, truncated to those bounds.")
        if np.ptp(target.values) > 0 and self.step.traits.regression != "hurdle":
            return normal.fit(target, rng)
        plain = replace(target, scale=group.numeric(Name(self.name)).scale)
        return normal.Normal(plain, np.zeros(len(everyone)), 0.5)


@dataclass(frozen=True)
class _RejectionSampler:
    constraints: ColumnConstraints
    target: Target
    proposal: Conditional | None

    def draw(self, rng: np.random.Generator, at: Indices) -> Floats:
        low, high = self.target.low[at], self.target.high[at]
        feasible = self.constraints.feasible[at]
        values = np.where(feasible & (low == high), low + 0.0, np.nan)
        waiting: Indices = np.flatnonzero(feasible & (low < high))
        if self.proposal is not None:
            waiting = self._fill(self.proposal, values, waiting, at, rng)
        if len(waiting):
            self._fill(self.constraints.without_donors(self.target, rng), values, waiting, at, rng)
        return values

    def _fill(
        self,
        source: Conditional,
        values: Floats,
        waiting: Indices,
        at: Indices,
        rng: np.random.Generator,
    ) -> Indices:
        """Fill `values` in place, and return the positions that are still empty."""
        for tries in _TRIES:
            if not len(waiting):
                break
            who = np.tile(at[waiting], tries)
            drawn = source.draw(rng, who)
            permitted = self.constraints.permits(drawn, who).reshape(tries, -1)
            drawn = drawn.reshape(tries, -1)[permitted.argmax(axis=0), np.arange(len(waiting))]
            legal = permitted.any(axis=0)
            values[waiting[legal]] = drawn[legal]
            waiting = waiting[~legal]
        return waiting
