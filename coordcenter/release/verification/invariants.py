"""Check a release's stored files against invariants 1 to 3 of docs/release.md.

1. No observed value is changed.
2. Every eligible cell has a legal value, and every other cell is as in the original.
3. Skip patterns, derived values and constraints hold in every dataset.

What each cell must hold is worked out here from the spec and the original alone, with no code of
the imputation engine. Messages give counts, never ids or values.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext

import numpy as np
import pandas as pd

from coordcenter.arrays import Floats, Mask, Values
from coordcenter.progress import Progress, silent
from coordcenter.release.opening import Release
from coordcenter.release.verification.breaches import Breaches
from coordcenter.release.verification.step import built_before
from coordcenter.spec import (
    SITE,
    Cells,
    Column,
    Expression,
    Name,
    Spec,
    ancestors,
    binary_arithmetic,
    evaluate,
    gate,
    is_empty,
    parse_expression,
    settle,
)
from coordcenter.study.added_columns import add_columns
from coordcenter.study.constraints.decided import as_released
from coordcenter.study.groups import first_members, group_numbers
from coordcenter.study.table import values_of
from coordcenter.study.withdrawals import WITHDRAWN_REASON

OBSERVED, IMPUTED, NOT_APPLICABLE, LEFT_MISSING = range(4)
Faults = Iterator[tuple[str, Mask]]
"""Each fault is a description, with the rows that have the fault."""


def broken_invariants(release: Release, progress: Progress = silent) -> list[str]:
    """Return one sentence for each way in which a dataset or the flags break an invariant."""
    faults, breaches = faults_and_breaches(release, progress)
    return faults + breaches


def faults_and_breaches(release: Release, progress: Progress) -> tuple[list[str], list[str]]:
    """Describe the broken invariants, with breaches of rules, histories and limits listed apart."""
    with binary_arithmetic() if built_before(release, 5) else nullcontext():
        return _faults_and_breaches(release, progress)


def _faults_and_breaches(release: Release, progress: Progress) -> tuple[list[str], list[str]]:
    checker = _Invariants(release)
    problems = [
        problem
        for column in checker.checked.values()
        for problem in _describe("flags", column.name, checker.flag_faults(column))
    ]
    scenarios = [None, *release.contents.scenarios]
    numbers = range(1, release.count + 1)
    datasets = [(None, 0), *((scenario, number) for scenario in scenarios for number in numbers)]
    problems += checker.check("original", release.original(), completed=False)
    for done, (scenario, number) in enumerate(datasets):
        progress("Checking the invariants", done, len(datasets))
        name = f"imputed_{number}" if number else "exploratory"
        frame = release.imputed(number, scenario=scenario) if number else release.exploratory()
        problems += checker.check(f"{name} of scenario {scenario}" if scenario else name, frame)
        # Two datasets of a large study need not be in memory at once.
        del frame
    progress("Checking the invariants", len(datasets), len(datasets))
    return checker.problems + problems, checker.breaches


def _describe(table: str, column: str, faults: Iterable[tuple[str, Mask]]) -> Iterator[str]:
    for what, rows in faults:
        if count := np.count_nonzero(rows):
            yield f"{table}, {column}: {what} ({count:,} {'cell' if count == 1 else 'cells'})."


def differ(left: Values, right: Values) -> Mask:
    """Mark the rows in which two columns disagree. Two empty cells agree."""
    if (left.dtype == object) != (right.dtype == object):
        return np.ones(len(left), bool)
    return (left != right) & ~(is_empty(left) & is_empty(right))


class _Invariants:
    def __init__(self, release: Release) -> None:
        self.spec, self.levels = release.spec, release.levels
        original, flags, reasons = release.original(), release.flags(), release.reasons()
        self.keys = original[[self.spec.id, SITE] if self.spec.has_sites else [self.spec.id]]
        self.size = len(original)
        self.site = {SITE: values_of(original[SITE])} if self.spec.has_sites else {}
        released = self.spec.released
        self.checked = {
            name: column
            for name, column in released.items()
            if len(released) == len(self.spec.columns)
            or ancestors(self.spec.scope, Name(name)) <= released.keys()
        }
        """Nothing that is in the release decides the other columns' gates or derived values."""
        self.unreleased = {
            name: values_of(release.original([name])[name])
            for name in self.spec.columns.keys() - released.keys()
        }
        self.stored = {name: values_of(original[name]) for name in released}
        self.original, self._absences = self._settle(self.stored), dict[Expression, Mask]()
        self.flags = {name: flags[name].to_numpy() for name in released}
        self.prorated = {
            name: ~is_empty(self.stored[name]) & is_empty(self.original[name].values)
            for name in released
        }
        self._breach_finder, self.breaches = Breaches(release, self.original, reasons), list[str]()
        self.censoring = {} if built_before(release, 5) else self._breach_finder.censoring
        self.frozen = set(release.contents.deposit.frozen if release.contents.deposit else ())
        self.exempt = self._exempt(release, reasons)
        self.problems = [*self._check_keys("flags", flags), *self._check_keys("reasons", reasons)]
        if self.keys.duplicated().any():
            self.problems.append("original: a person has more than one row.")
        for name, values in self.stored.items():
            wrong = (reasons[name] == "observed").to_numpy() == is_empty(values)
            self.problems += _describe("reasons", name, [("a reason is wrong", wrong)])

    def _settle(self, values: Mapping[str, Values]) -> dict[str, Cells]:
        return settle(self.spec.layout.order, {**values, **self.unreleased, **self.site}, self.size)

    def _exempt(self, release: Release, reasons: pd.DataFrame) -> dict[str, Mask]:
        """Mark, in each agreed column, the cells that the spec's policies leave missing."""
        if release.contents.deposit:
            # A deposit no longer shows why a cell was left missing.
            return {name: self.flags[name] != IMPUTED for name in self.spec.agreed}
        uncollected_sites: dict[str, set[str]] = {}
        for step in release.contents.plan.steps:
            uncollected_sites.setdefault(step.column, set()).update(step.never_collected)
        exempt = {}
        for name in self.spec.agreed:
            options = self.spec.imputation.options_of(self.spec.columns[name])
            rows = np.zeros(self.size, bool)
            if not built_before(release, 6):
                rows |= (reasons[name] == WITHDRAWN_REASON).to_numpy()
            if options.missed_waves == "leave":
                rows |= (reasons[name] == "missed_wave").to_numpy()
            borrowed = options.across_sites or self.spec.imputation.sites == "random"
            if uncollected_sites.get(name) and not borrowed:
                rows |= self._never_collected(name, uncollected_sites[name], reasons[name])
            exempt[name] = rows
        return exempt

    def _never_collected(self, name: str, sites: set[str], reasons: pd.Series) -> Mask:
        """Trust the plan's `sites` only where a site, within a group, indeed has no value."""
        groups = [self.original[key].values for key in (SITE, *self.spec.imputation.by)]
        observed = pd.Series(~is_empty(self.stored[name]))
        none_observed = ~observed.groupby(groups, dropna=False).transform("any").to_numpy(bool)
        left_missing = (self.flags[name] != IMPUTED) | (reasons == "not_collected").to_numpy()
        return np.asarray(self.keys[SITE].isin(sites).to_numpy() & none_observed & left_missing)

    def _check_keys(self, table: str, frame: pd.DataFrame) -> list[str]:
        if frame[list(self.keys.columns)].equals(self.keys):
            return []
        return [f"{table}: its people, or their order, are not those of the original."]

    def check(self, table: str, frame: pd.DataFrame, *, completed: bool = True) -> list[str]:
        problems = self._check_keys(table, frame)
        values = {name: values_of(frame[name]) for name in self.stored}
        cells = self._settle(values)
        remade = dict(cells)
        add_columns(self.spec, remade, self.size)
        expected = as_released(self.spec, remade, self.censoring)
        for name in self.stored.keys() - self.checked.keys():
            changed = (self.flags[name] == OBSERVED) & differ(self.stored[name], values[name])
            problems += _describe(table, name, [("an observed value was changed", changed)])
        for name, what, people in self._breach_finder.found_in(cells) if completed else ():
            self.breaches += _describe(table, name, [(what, people)])
        for name, column in self.checked.items():
            if column.derived is not None:
                wrong = _miscomputed(self.spec, column, values[name], expected[name].values)
                what = "a derived value does not follow from its inputs"
                problems += _describe(table, name, [(what, wrong)])
            if completed:
                problems += _describe(table, name, self._faults(column, values[name], cells))
        return problems

    def flag_faults(self, column: Column) -> Faults:
        flags, empty = self.flags[column.name], is_empty(self.stored[column.name])
        yield "a flag is not 0, 1, 2 or 3", (flags < OBSERVED) | (flags > LEFT_MISSING)
        empty |= self.prorated[column.name] & (flags == IMPUTED)
        yield "flag 0 does not match the observed cells", (flags == OBSERVED) == empty
        closed = self.original[column.name].closed
        yield "a cell that does not apply lacks flag 2", closed & (flags != NOT_APPLICABLE)
        if column.derived is None and column.name not in self.spec.agreed:
            yield "a variable that is not agreed is flagged as imputed", flags == IMPUTED

    def _faults(self, column: Column, values: Values, cells: Mapping[str, Cells]) -> Faults:
        name = column.name
        before, flags = self.stored[name], self.flags[name]
        was_empty, empty = is_empty(before), is_empty(values)
        was_empty |= self.prorated[name] & (flags == IMPUTED)
        filled = was_empty & ~empty
        yield "an observed value was changed", ~was_empty & differ(before, values)
        yield "a filled cell is not flagged as imputed", filled & (flags != IMPUTED)
        closed = empty if name in self.frozen else cells[name].closed
        yield "a cell with flag 2 applies", (flags == NOT_APPLICABLE) & ~closed
        if column.derived is not None:
            return
        applies = ~closed
        if column.gated:
            state = gate(column, cells.__getitem__, self.size)
            original_state = gate(column, self.original.__getitem__, self.size, self._absences)
            applies = state == 1
            closes_on_observed = ~was_empty & (state == 0) & (original_state != 0)
            yield "an imputed gate closes on an observed follow-up", closes_on_observed
        if name not in self.spec.agreed:
            yield "a variable that is not agreed was filled", filled
            return
        eligible = was_empty & applies & ~self.exempt[name]
        yield "an eligible cell is still empty", eligible & empty
        yield "a cell that must stay empty was filled", filled & ~eligible
        yield "a cell is flagged as imputed but empty", (flags == IMPUTED) & empty & applies
        if column.per:
            groups = group_numbers(self.spec, column.per, cells.__getitem__)
            unlike = values != values[first_members(groups, ~empty)]
            yield "an imputed value is not that of the rest of its group", filled & unlike
        yield from self._illegal(column, values[filled])
        if values.dtype != object:
            yield from self._beyond_bounds(column, np.where(filled, values, np.nan), cells)

    def _beyond_bounds(self, column: Column, drawn: Floats, cells: Mapping[str, Cells]) -> Faults:
        """Check each person's bounds as computed from the same dataset. A missing bound passes."""
        options = self.spec.imputation.options_of(column)
        for key, text, sign in (("min", options.min, -1), ("max", options.max, 1)):
            if text:
                bound = self.spec.scope.bind(parse_expression(text), column.wave)
                limit = evaluate(bound, cells.__getitem__, self.size).values
                # Another processor may round a computed bound's last bit otherwise.
                beyond = sign * (drawn - limit) > 1e-11 * np.abs(limit)
                yield f"an imputed value is beyond that person's '{key}'", beyond

    def _illegal(self, column: Column, drawn: Values) -> Faults:
        if drawn.dtype == object:
            yield "an imputed value is not a number", np.ones(len(drawn), bool)
            return
        low, high = column.range
        yield "an imputed value is out of range", (drawn < low) | (drawn > high) | np.isinf(drawn)
        if column.categorical:
            codes = list(column.levels or self.levels.get(column.name, {}))
            yield "an imputed value is not a level", ~np.isin(drawn, codes)
        if column.type == "count":
            yield "an imputed count is not whole", drawn != np.floor(drawn)


def _miscomputed(spec: Spec, column: Column, stored: Values, expected: Floats) -> Mask:
    """Compare within rounding: processors differ in a last bit, and dates hold whole seconds."""
    if stored.dtype == object:
        return np.ones(len(stored), bool)
    dated = any(spec.columns[n].type == "date" for n in (column.name, *column.inputs) if n != SITE)
    atol = 1 / 86_400 if dated else 0
    # A weight is found by iteration, which another processor may stop a step sooner.
    rtol = 1e-7 if column.of_everyone else 1e-11
    return ~np.isclose(stored, expected, rtol=rtol, atol=atol, equal_nan=True)
