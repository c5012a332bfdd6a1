"""Choose whose draws are compared, and which predictors say who is like them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.audit.draw_checks.comparison import Gap, gaps, normal_scores
from coordcenter.imputation.plan import Step
from coordcenter.imputation.planning.groups import MANY_LEVELS, ImputationGroup
from coordcenter.imputation.planning.predictors import PredictorSelector
from coordcenter.spec import SITE, Cells, Name, ancestors, parse_expression
from coordcenter.study.groups import one_per_group

FEWEST_RECIPIENTS, FEWEST_DONORS = 10, 20
_FIRST_LOOK = 12
"""The strongest predictors clear nearly every column, at little cost."""
_MOST_DONORS, _MOST_RECIPIENTS = 3000, 1500
_CASES_PER_TERM = 5
_NEARLY_COMPLETE = 0.95


class LikePeople:
    def __init__(
        self, group: ImputationGroup, people: Indices, datasets: Sequence[Mapping[str, Cells]]
    ) -> None:
        """The `datasets` hold the released values of these `people`, who are rows of the group."""
        self.group, self.selector = group, PredictorSelector(group)
        self.given = {n: Cells(c.values[people], c.closed[people]) for n, c in group.cells.items()}
        self.datasets = [{**self.given, **cells} for cells in datasets]
        self.people, self._rows = people, dict[tuple[str, int], Floats]()

    def gaps_of(self, step: Step, alpha: float) -> Iterator[tuple[Gap, float | None]]:
        """Yield each gap, with the level whose share has it if the column is nominal."""
        name, column = step.column, self.group.spec.columns[step.column]
        values = [cells[name].values for cells in self.datasets]
        donors = ~np.isnan(self.given[name].values)
        recipients = ~donors & ~np.isnan(values).all(axis=0) & ~self._located(step)
        if step.per:
            groups = self.group.members[step.per][self.people]
            donors, recipients = (one_per_group(groups, each) for each in (donors, recipients))
        if donors.sum() < FEWEST_DONORS or recipients.sum() < FEWEST_RECIPIENTS:
            return
        used = np.concatenate([_some(donors, _MOST_DONORS), _some(recipients, _MOST_RECIPIENTS)])
        levels: list[float | None] = [None]
        if column.type == "nominal":
            levels = np.unique(values[0][donors]).tolist()[:MANY_LEVELS]
        designs = cache(lambda thorough: self._designs(step, used, donors[used], thorough))
        is_number = not column.categorical and not step.censored
        for level in levels:
            ys = [(y if level is None else (y == level) + 0 * y)[used] for y in values]
            roles = donors[used], recipients[used], is_number, alpha / len(levels)
            kinds = {gap.kind for gap in gaps(ys, designs(False), *roles)}
            for gap in gaps(ys, designs(True), *roles) if kinds else ():
                if gap.kind in kinds:
                    yield gap, level

    def _located(self, step: Step) -> Mask:
        """Mark those whose value is placed by something that the donors do not have."""
        group, name = self.group, step.column
        located = group.has_any_answer(name)
        bounds = (
            group.spec.scope.bind(parse_expression(b), step.wave)
            for b in step.settings.bounds.values()
        )
        limits = ancestors(group.spec.scope, *bounds)
        component = group.constraints.of_column.get(name)
        for constraint in (
            (c for c in component.constraints if name in c.columns) if component else ()
        ):
            if constraint.kind == "gate":
                located = located | constraint.active
        for waves in group.spec.rules.values():
            for rule in waves.values():
                if name in (inputs := ancestors(group.spec.scope, rule)):
                    limits |= inputs - {name, *step.predictors}
        for limit in (
            limit for limit in limits - {SITE} if group.cells[limit].values.dtype != object
        ):
            located = located | ~np.isnan(group.cells[limit].values)
        return np.asarray(located[self.people])

    def rows(self, name: str, dataset: int) -> Floats:
        """Code a predictor. An unreleased one is the same in every dataset."""
        if dataset and name not in self.group.spec.agreed and name not in self.group.scores:
            return self.rows(name, 0)
        if (name, dataset) not in self._rows:
            self._rows[name, dataset] = self._coded(name, dataset)
        return self._rows[name, dataset]

    def _coded(self, name: str, dataset: int) -> Floats:
        lookup, size = self.datasets[dataset].__getitem__, len(self.people)
        features = filter(None, [self.group.feature(name), self.group.applicability(name)])
        rows = np.vstack([feature.rows(lookup, size) for feature in features]).astype("f4")
        known = rows[0][~np.isnan(rows[0])]
        if len(known) and np.ptp(known):
            # A skewed number's tail would otherwise decide who is alike.
            rows[0] = normal_scores(rows[0], known) / 2
        return rows

    def _names(self, step: Step) -> list[str]:
        """Return the predictors from which nothing is to be feared, the strongest first."""
        selector, name = self.selector, step.column
        unfit = {name, *(one.predictor for one in step.giveaways), *step.seldom_observed_with}
        unfit |= {one.score for one in self.group.computed_scores if one.input == name}
        unfit |= {n for n in selector.names if self.group.is_part_of(n, [name])}
        names = dict.fromkeys(n for n in (*step.predictors, *selector.optional) if n != SITE)
        unfit |= {one.predictor for one in selector.giveaways.among(name, names)}
        usable = (
            other
            for other in names
            if other not in unfit
            and name not in ancestors(self.group.spec.scope, Name(other))
            and 0 < selector.widths.get(other, 0) < MANY_LEVELS
        )
        return selector.pairs.strongest(name, usable, len(names))

    def _for(self, step: Step, rows: Floats) -> Floats:
        """For a group's value, like people are those whose groups have like members."""
        if not step.per:
            return rows
        groups = self.group.members[step.per][self.people]
        return pd.DataFrame(rows.T).groupby(groups).transform("mean").to_numpy().T

    def _designs(self, step: Step, used: Indices, donors: Mask, thorough: bool) -> list[Floats]:
        """Code the strongest complete predictors, or all that fit, with squares and groups."""
        names, room = self._names(step), donors.sum() // _CASES_PER_TERM
        if not thorough:
            is_complete = (n for n in names if _is_mostly_known(self.rows(n, 0)[0, used], donors))
            names = [name for name, _ in zip(is_complete, range(_FIRST_LOOK), strict=False)]
        designs = []
        for dataset, cells in enumerate(self.datasets):
            blocks = [self._for(step, self.rows(name, dataset))[:, used] for name in names]
            sizes = (
                self.group.cells[name].values
                for name in self.group.added_predictors
                if name in step.products
            )
            blocks = [*(each[self.people][used][None] for each in sizes), *blocks]
            if thorough:
                groups = [SITE] * (len(self.group.sites) > 1) + list(step.random_intercepts)
                y = np.where(donors, cells[step.column].values[used], np.nan)
                codes = (cells[str(self.group.level_source(name))].values[used] for name in groups)
                squares = [np.clip(b, -1.5, 1.5) ** 2 for b in blocks[:_FIRST_LOOK] if len(b) == 1]
                marks = [np.isnan(block[:1]) for block in blocks if np.isnan(block).any()]
                blocks = [*(_group_means(y, each) for each in codes), *blocks, *marks, *squares]
            designs.append(np.nan_to_num(np.vstack([np.zeros((0, len(used))), *blocks])[:room]))
        return designs


def _some(people: Mask, most: int) -> Indices:
    rows = np.flatnonzero(people)
    return rows[:: 1 + len(rows) // (most + 1)]


def _is_mostly_known(values: Floats, donors: Mask) -> bool:
    known = ~np.isnan(values)
    return bool(min(known[donors].mean(), known[~donors].mean()) >= _NEARLY_COMPLETE)


def _group_means(y: Floats, codes: Floats) -> Floats:
    """Give each person the shrunken mean of the other observed people in their site or unit."""
    groups, known = np.unique(codes, return_inverse=True)[1], ~np.isnan(y)
    centred = np.nan_to_num((y - np.nanmean(y)) / (np.nanstd(y) + 1e-12))
    sums, counts = np.bincount(groups, centred)[groups], np.bincount(groups, known)[groups]
    return np.asarray((sums - centred) / (counts - known + 2))[None]
