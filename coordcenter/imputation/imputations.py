"""Keep the draws, and put any dataset together from them on demand."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from coordcenter.arrays import Indices, Integers, Mask
from coordcenter.caution import Caution
from coordcenter.errors import ImputationError, did_you_mean
from coordcenter.imputation.convergence import summarise
from coordcenter.imputation.datasets import IMPUTED, LEFT_MISSING, NOT_APPLICABLE, OBSERVED
from coordcenter.imputation.execution.checkpoints import Checkpoints
from coordcenter.imputation.plan import Plan
from coordcenter.imputation.record import ChainRecord, ImputationRecord
from coordcenter.imputation.sweep_blocks import EXPLORATORY, draw_key
from coordcenter.spec import (
    SITE,
    Cells,
    Column,
    Expression,
    Name,
    Spec,
    ancestors,
    derive,
    gate,
    is_empty,
)
from coordcenter.study.added_columns import added_column
from coordcenter.study.table import Study


def designated_dataset(seed: int, count: int) -> int:
    """Pick the dataset for those who analyse only one, from a stream that no chain uses."""
    stream = np.random.SeedSequence(seed, spawn_key=(2**31,))
    return int(np.random.default_rng(stream).integers(1, count + 1))


class Imputations:
    """This holds the imputed datasets. A frame has the id, `site` if any, and the given columns."""

    def __init__(
        self,
        study: Study,
        plan: Plan,
        missing_rows: Mapping[str, Indices],
        withheld: Mapping[str, Mask],
        store: Checkpoints[ChainRecord],
        warnings: tuple[Caution, ...] = (),
    ) -> None:
        self.study, self.plan, self._warnings = study, plan, warnings
        self._missing_rows, self._withheld, self._store = missing_rows, withheld, store
        stages = study.spec.imputation.two_stage
        self._per_nest = stages.n if stages else 1

    @property
    def spec(self) -> Spec:
        return self.study.spec

    @property
    def count(self) -> int:
        return self.plan.m * self._per_nest

    @property
    def nests(self) -> tuple[int, ...] | None:
        if self._per_nest == 1:
            return None
        return tuple(1 + position // self._per_nest for position in range(self.count))

    @property
    def designated(self) -> int:
        return designated_dataset(self.spec.seed, self.count)

    @property
    def levels(self) -> Mapping[str, Mapping[int, str]]:
        return self.study.levels

    @property
    def labels(self) -> Mapping[str, str]:
        return self.study.labels

    @cached_property
    def record(self) -> ImputationRecord:
        chains = [self._store.records[number] for number in sorted(self._store.records)]
        from_chains = (fallback for chain in chains for fallback in chain.fallbacks)
        fallbacks = tuple(dict.fromkeys((*self.plan.fallbacks, *from_chains)))
        return ImputationRecord(self.plan, fallbacks, summarise(self.plan, chains), self._warnings)

    def add_warnings(self, warnings: Iterable[Caution]) -> None:
        """Add what a look at the finished draws has found."""
        self._warnings = (*self._warnings, *warnings)
        vars(self).pop("record", None)

    def original(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        return self.study.frame(columns=self._names(columns))

    def imputed(
        self, number: int, columns: Iterable[str] | None = None, scenario: str | None = None
    ) -> pd.DataFrame:
        names = self._names(columns)
        return self.study.frame(self.cells(number, scenario, names), names)

    def exploratory(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        names = self._names(columns)
        return self.study.frame(self.cells("exploratory", columns=names), names)

    def flags(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        flags = pd.DataFrame({name: self._flags[name] for name in self._names(columns)})
        return pd.concat([self.study.frame(columns=()), flags], axis=1)

    def _names(self, columns: Iterable[str] | None) -> list[str]:
        names = list(self.spec.released if columns is None else dict.fromkeys(columns))
        for name in set(names) - {*self.spec.columns, self.spec.id, SITE}:
            raise ImputationError(
                f"There is no column '{name}'.{did_you_mean(name, self.spec.columns)}"
            )
        return [name for name in names if name in self.spec.columns]

    def cells(
        self, number: int | str, scenario: str | None = None, columns: Iterable[str] | None = None
    ) -> dict[str, Cells]:
        """Return one dataset. Gates are judged on released values, never on unreleased draws."""
        chain, draw = self._locate(number, scenario)
        spec, size = self.spec, len(self.study)
        needed = spec.columns if columns is None else ancestors(spec.scope, *map(Name, columns))
        cells = {SITE: self.study.cells[SITE]} if SITE in self.study.cells else {}
        with self._store.draws(chain) as draws:
            keys, absences = set(draws), dict[Expression, Mask]()
            for column in (column for column in spec.layout.order if column.name in needed):
                name = column.name
                if column.of_everyone:
                    cells[name] = self._of_everyone(column, cells)
                    continue
                if column.derived:
                    cells[name] = derive(column, cells.__getitem__, size)
                    continue
                values, closed = self.study.cells[name]
                applies = gate(column, cells.__getitem__, size, absences) if column.gated else None
                if applies is not None:
                    closed = (applies == 0) & is_empty(values)
                if (key := draw_key(draw, None, name)) in keys:
                    people, drawn = self._missing_rows[name], draws[key]
                    if scenario and (scenario_key := draw_key(draw, scenario, name)) in keys:
                        drawn = np.where(np.isnan(draws[scenario_key]), drawn, draws[scenario_key])
                    fill = self._collected_flags[name][people] == IMPUTED
                    if applies is not None:
                        fill &= applies[people] == 1
                    values = values.copy()
                    values[people] = np.where(fill, drawn, np.nan)
                cells[name] = Cells(values, closed)
        return cells

    def _of_everyone(self, column: Column, cells: dict[str, Cells]) -> Cells:
        """A weight that the original lacks is made from each dataset's own values."""
        original = self.study.cells[column.name]
        if column.name in self.spec.scope.weights and original.missing.any():
            return added_column(self.spec, column, cells, len(self.study))
        return original

    def _locate(self, number: int | str, scenario: str | None) -> tuple[int, int]:
        scenarios = self.spec.imputation.scenarios
        if scenario is not None and scenario not in scenarios:
            raise ImputationError(
                f"There is no scenario '{scenario}'.{did_you_mean(scenario, scenarios)}"
            )
        if number == "exploratory":
            return EXPLORATORY, 0
        if isinstance(number, str) or not 1 <= number <= self.count:
            raise ImputationError(f"There is no dataset {number}. They run from 1 to {self.count}.")
        nest, draw = divmod(number - 1, self._per_nest)
        return nest + 1, draw

    @cached_property
    def _collected_flags(self) -> dict[str, Integers]:
        """Flag each cell. A derived cell is imputed here if any of its inputs is."""
        study = self.study
        flags: dict[str, Integers] = {}
        for column in self.spec.layout.order:
            values, closed = study.cells[column.name]
            empty = is_empty(values)
            imputed = np.zeros(len(study), bool)
            if column.of_everyone:
                imputed[:] = column.name in self.spec.scope.weights
            for name in () if column.of_everyone else column.inputs:
                imputed |= flags[name] == IMPUTED if name in flags else False
            if not column.derived:
                decided = gate(column, study.cells.__getitem__, len(study)) == 1
                imputed = (imputed | decided) & (column.name in self._missing_rows)
                imputed &= ~self._withheld.get(column.name, np.False_)
            choices = [OBSERVED, NOT_APPLICABLE, IMPUTED]
            codes = np.select([~empty, closed, imputed], choices, LEFT_MISSING)
            flags[column.name] = codes.astype(np.int8)
        return flags

    @cached_property
    def _flags(self) -> dict[str, Integers]:
        """A derived cell with imputed and missing inputs counts as imputed if it gets a value."""
        flags, doubtful = dict(self._collected_flags), {}
        for column in self.spec.layout.order:
            if column.derived and not column.of_everyone:
                sources = ancestors(self.spec.scope, column.derived)
                left = [self._collected_flags[name] == LEFT_MISSING for name in sources]
                if (cells := np.any(left, axis=0) & (flags[column.name] == IMPUTED)).any():
                    doubtful[column.name] = cells
        datasets: list[tuple[int | str, str | None]] = [
            (n, s)
            for n in range(1, self.count + 1)
            for s in (None, *self.spec.imputation.scenarios)
        ]
        datasets.append(("exploratory", None))
        for number, scenario in datasets if doubtful else ():
            dataset = self.study.frame(self.cells(number, scenario, doubtful), doubtful)
            for name in doubtful:
                doubtful[name] &= dataset[name].isna().to_numpy()
        for name, never in doubtful.items():
            flags[name] = np.where(never, np.int8(LEFT_MISSING), flags[name])
        for name in flags if self.spec.scales or self.spec.censored else ():
            prorated = (self.study.reasons[name] == OBSERVED) & (flags[name] == LEFT_MISSING)
            flags[name] = np.where(prorated, np.int8(OBSERVED), flags[name])
        return flags
