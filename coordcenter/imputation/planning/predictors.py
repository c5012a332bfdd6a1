"""Choose each column's predictors, in this order.

1. Require its other waves, the planned analyses' columns, and any that the spec names.
2. Add the planned products. One that contains the column is preserved instead.
3. Add the design variables, while each term has three observations.
4. Add all other columns if the data support them, and otherwise the most correlated.

An ineligible column is skipped throughout, and step 4 skips one that gives the missingness away
(`giveaways.py`). A hot deck takes only its class variables.
"""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from coordcenter.imputation.plan import Giveaway
from coordcenter.imputation.planning.giveaways import GiveawayFinder
from coordcenter.imputation.planning.groups import MANY_LEVELS, ImputationGroup, codes_name
from coordcenter.imputation.planning.screening import Associations, max_terms
from coordcenter.imputation.planning.substantive_models import SubstantiveModel, source_columns
from coordcenter.spec import (
    SITE,
    Column,
    ImputationMethod,
    Name,
    Options,
    Spec,
    ancestors,
    is_empty,
    parse_expression,
    status_record,
)

FEWEST_OBSERVED = 10
"""An incomplete column with fewer values is not worth filling just to predict from."""
MOST_RANDOM_EFFECTS = 600
"""This limits one predictor's levels, since a model's cost is their cube."""
_MOST_OPTIONAL_EFFECTS = 150
_ALWAYS_ROOM_FOR = 3
_MANY_PEOPLE, _MANY_CELLS = 5000, 100_000
"""A study with so many people or cells is large, and its predictors' own models take long."""
_ROOM_IF_AUXILIARY, _MOSTLY = 12, 0.75
_CLOSEST_ITEMS = 3
"""So many items of an item's scale may predict it, besides the rest score."""


def is_fixed(spec: Spec, column: Column) -> bool:
    return column.variable in spec.variables and spec.variables[column.variable].fixed


def drop_repeated_traits(spec: Spec, names: list[str], start: int = 0) -> list[str]:
    """Return the names from `start` on, less any wave that repeats an earlier fixed trait."""
    if not any(variable.fixed for variable in spec.variables.values()):
        return names[start:]
    kept, traits = [], set[str]()
    for at, name in enumerate(names):
        column = spec.columns.get(name)
        if column and is_fixed(spec, column) and column.when is None:
            if column.variable in traits:
                continue
            traits.add(column.variable)
        if at >= start:
            kept.append(name)
    return kept


@dataclass
class PredictorSet:
    target: str = ""
    predictors: list[str] = field(default_factory=list)
    products: list[str] = field(default_factory=list)
    preserves: list[str] = field(default_factory=list)
    random_intercepts: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    giveaways: list[Giveaway] = field(default_factory=list)
    screened: int = 0
    terms: int = 1
    """This count includes the intercept."""


class PredictorSelector:
    def __init__(self, group: ImputationGroup) -> None:
        spec = self.spec = group.spec
        self.group = group
        design = [name for name in spec.design_columns if name not in spec.variance_columns]
        is_few = {name: ids.max() < _MOST_OPTIONAL_EFFECTS for name, ids in group.members.items()}
        design += [name for name in is_few if is_few[name] and name not in design]
        planned = (name for model in group.models for name in self._planned_columns(model))
        self.weights = spec.delivered_weights
        self.design = [name for name in design if name != SITE]
        scenarios = spec.imputation.scenarios.values()
        arms = (move.arm for scenario in scenarios for move in scenario if move.arm)
        self.planned = sorted({*planned, *arms} - {SITE})
        unused = set(spec.variance_columns).difference(design, self.planned)
        self.names = sorted(
            name
            for name, column in spec.columns.items()
            if is_few.get(name, True) or name in (*design, *self.planned)
            if codes_name(name) in group.cells
            or name in group.scores
            or not (column.derived or column.type == "text" or name in unused)
        )
        self.pairs = Associations(group, self.names)
        self.varying = {name for name in self.names if group.varies(Name(name))}
        self.giveaways = GiveawayFinder(group, self.names)
        self.ancestors = {name: ancestors(spec.scope, Name(name)) - {name} for name in spec.columns}
        deaths = ancestors(spec.scope, *spec.scope.died_by.values())
        self.records = {
            name
            for name in status_record(spec.scope)
            if name in deaths or spec.columns[name].wave or group.cells[name].missing.any()
        }
        """These records of death and fieldwork are never filled, and predict only if asked to."""
        self.constant = [n for n in self.names if n not in self.varying and n not in self.records]
        self.optional = [
            name
            for name in self.names
            if name in self.varying
            and name not in self.records
            and spec.columns[name].type != "date"
            and name not in group.score_of
            and len(group.observed(Name(name))) >= min(FEWEST_OBSERVED, len(group))
        ]
        self.widths = {name: group.feature(name).width for name in self.varying}
        self.applicability = {name: group.applicability(name) for name in self.names}
        self.is_empty = {name: is_empty(group.cells[name].values) for name in self.names}

    def _planned_columns(self, model: SubstantiveModel) -> set[str]:
        nodes = (*model.parts, *(factor.expression for factor in model.factors))
        rest = set(model.columns).difference(source_columns(self.spec, *nodes))
        return rest.union(self.group.predictor_columns(*nodes))

    def choose(
        self, column: Column, method: ImputationMethod, options: Options, site_terms: int
    ) -> PredictorSet:
        group, target = self.group, column.name
        score = group.scores.get(group.score_of.get(target, ""))
        choice = PredictorSet(target, terms=1 + site_terms + bool(score))
        ineligible = self._ineligible(column, options)
        waves = self.spec.scope.expand(column.variable)
        named = [*self._expand(options.include), *self._expand(options.predictors or ())]
        skip = {target, *group.sources_of(target), *self.design}
        required = [n for n in dict.fromkeys([*waves, *self.planned, *named]) if n not in skip]
        if method.is_deck:
            return self._deck_classes(column, options, [*required, *group.products])
        for name in required:
            self._add(choice, name, ineligible)
        self._add_products(choice, method, ineligible)
        for name in (name for name, targets in group.added_predictors.items() if target in targets):
            choice.products.append(name)
            choice.terms += 1
        values = group.donor_values(target)
        limit = max(len(values) // 3, 2)
        for name in self._design_for(column):
            fits = name not in self.varying or choice.terms + self._cost(choice, name) <= limit
            self._add(choice, name, ineligible if fits else {name: "too_many", **ineligible})
        required = list(choice.predictors)
        giveaways = self._giveaways(target, required, ineligible)
        if options.predictors is None:
            choice.left_out |= {g.predictor: "giveaway" for g in giveaways if not g.kept}
            skip = {*choice.predictors, target, *ineligible, *choice.left_out}
            others = [n for n in self.optional if n not in skip and n not in self.design]
            others = [n for n in others if not self._tells_of_few(n, target)]
            start = len(choice.predictors)
            others = drop_repeated_traits(self.spec, [*choice.predictors, *others], start)
            if score:
                items = (i for i in score.items if i in self.varying and i not in skip)
                count = min(_CLOSEST_ITEMS, len(score.items) - 2)
                others += self.pairs.strongest(target, items, count)
            room = max_terms(values, method)
            room = min(room, choice.terms + _ROOM_IF_AUXILIARY) if self.is_minor(target) else room
            self._screen(choice, others, room, len(values))
        if self.spec.revises_predictors and target in self.spec.agreed:
            for name in self.giveaways.jointly(target, choice.predictors, required):
                choice.terms -= self._cost(choice, name)
                choice.predictors.remove(name)
                choice.random_intercepts = [n for n in choice.random_intercepts if n != name]
                choice.left_out[name] = "giveaway"
                giveaways = [
                    *(g for g in giveaways if g.predictor != name),
                    Giveaway(name, "jointly"),
                ]
        choice.terms += len({f.name for n in choice.predictors if (f := self.applicability[n])})
        named = [*choice.predictors, *choice.left_out]
        choice.giveaways = [one for one in giveaways if one.predictor in named]
        return choice

    def _design_for(self, column: Column) -> list[str]:
        """Leave out other waves' weights and groups, and the group whose value the column is."""
        weights, columns = self.weights, self.spec.columns
        return [
            name
            for name in self.design
            if name != column.per
            if name == self.group.weight_for(column.name)
            or not (name in weights or columns[name].wave not in (None, column.wave))
        ]

    def is_minor(self, name: str) -> bool:
        """Say whether a column of a large study only predicts, and so gets a small model."""
        is_auxiliary = name not in self.spec.agreed and not self.spec.columns[name].derived
        people = len(self.group)
        is_large = people >= _MANY_PEOPLE or people * len(self.names) >= _MANY_CELLS
        return self.spec.revises_predictors and is_auxiliary and is_large

    def _tells_of_few(self, name: str, target: str) -> bool:
        """Say whether a minor column is mostly missing, also for those who lack the target."""
        if not self.is_minor(name):
            return False
        missing = self.group.cells[name].missing
        recipients = self.group.cells[target].missing
        return bool(
            missing.mean() > _MOSTLY and missing[recipients].sum() > _MOSTLY * recipients.sum()
        )

    def _giveaways(
        self, target: str, required: list[str], ineligible: dict[str, str]
    ) -> list[Giveaway]:
        """Find the giveaways, and say which stay. A true cause of the missingness must."""

        def judged(one: Giveaway) -> Giveaway:
            if one.predictor in required:
                return replace(one, kept="required")
            if one.kind == "maybe_computed" or (
                one.kind != "computed" and self.giveaways.is_clearly_related(target, one)
            ):
                return replace(one, kept="related")
            return one if self.spec.revises_predictors else replace(one, kept="format")

        names = {*required, *self.optional} - {target, *ineligible, *self.ancestors[target]}
        names -= self.group.members.keys()
        return [judged(one) for one in self.giveaways.among(target, names)]

    def _expand(self, names: tuple[str, ...]) -> list[str]:
        columns = self.group.predictor_columns(*map(Name, self.spec.expand(names)))
        return sorted(set(columns) - {SITE})

    def _add(self, choice: PredictorSet, name: str, ineligible: dict[str, str]) -> None:
        if name in ineligible:
            choice.left_out[name] = ineligible[name]
        elif self.widths.get(name, 0) > MOST_RANDOM_EFFECTS:
            choice.left_out[name] = "too_many"
        elif name in self.varying:
            choice.predictors.append(name)
            choice.terms += self._cost(choice, name)
            if self._is_random(choice, name):
                choice.random_intercepts.append(name)
        elif name in self.pairs.index:
            choice.left_out[name] = "constant"

    def _is_random(self, choice: PredictorSet, name: str) -> bool:
        """Give random effects to sampling units, to many levels, and if a level has no donor."""
        empty = self.pairs.has_empty_level.get(name)
        return bool(
            (self.spec.design and name == self.spec.design.psu)
            or name in self.group.members
            or self.widths[name] >= MANY_LEVELS
            or (empty is not None and empty[self.pairs.index[choice.target]])
        )

    def _cost(self, choice: PredictorSet, name: str) -> int:
        """Count a predictor's parameters. Random effects have only their variance."""
        return 1 if self._is_random(choice, name) else self.widths[name]

    def seldom_observed_with(self, name: str) -> tuple[str, ...]:
        """Return the columns that few have along with this one, far fewer than by chance."""
        index, together = self.pairs.index, self.pairs.together
        row = index[name]
        by_chance = together[row, row] * self.pairs.not_missing / len(self.group)
        seldom = (together[row] < np.minimum(FEWEST_OBSERVED, by_chance / 5)) & (by_chance >= 5)
        return tuple(name for name in compress(self.names, seldom) if name in self.optional)

    def _ineligible(self, column: Column, options: Options) -> dict[str, str]:
        """Return the columns that cannot predict this one, each with the cause."""
        spec, group, row = self.spec, self.group, self.pairs.index[column.name]
        together = self.pairs.together[row]
        never = np.flatnonzero(together < min(2, together[row]))
        ineligible = {self.names[at]: "never_together" for at in never}
        for item in group.score_of.keys() & ineligible.keys() - set(self.planned):
            del ineligible[item]
        observed = ~self.is_empty[column.name]
        for name in (self.ancestors[column.name] & self.varying) - {*group.sources_of(column.name)}:
            values = group.cells[name].values[observed & ~self.is_empty[name]]
            if np.all(values == values[:1]):
                ineligible[name] = "constant"
        if column.wave and options.borrow != "all":
            for name in self.names:
                if not self._may_borrow(column, spec.columns[name], str(options.borrow)):
                    ineligible[name] = "waves"
        ineligible |= {n: "follow_up" for n in self.names if column.name in self.ancestors[n]}
        # A ballot or form that decides who is asked says nothing else.
        forms = (spec.columns[name] for name in ancestors(spec.scope, column.asked))
        ineligible |= {c.name: "constant" for c in forms if c.type in ("binary", "nominal")}
        if is_fixed(spec, column):
            # Its other waves decide it, and so have nothing to predict.
            ineligible |= dict.fromkeys(spec.scope.expand(column.variable), "derived")
        excluded = self.excluded(options)
        scores = (name for name in group.scores if group.is_part_of(name, excluded))
        return ineligible | dict.fromkeys((*excluded, *scores), "excluded")

    def excluded(self, options: Options) -> tuple[str, ...]:
        names = self.spec.expand((*self.spec.imputation.exclude, *options.exclude))
        return source_columns(self.spec, *map(Name, names))

    def _may_borrow(self, target: Column, other: Column, borrow: str) -> bool:
        if other.wave is None:
            return True
        if borrow == "adjacent":
            # The nearest waves at which the other variable is asked, on either side.
            asked = {*self.spec.scope.by_wave[other.variable], str(target.wave)}
            waves = [wave for wave in self.spec.waves if wave in asked]
            return abs(waves.index(other.wave) - waves.index(str(target.wave))) <= 1
        lead = self.spec.waves.index(other.wave) - self.spec.waves.index(str(target.wave))
        return lead <= 0 if borrow == "earlier" else lead == 0

    def _add_products(
        self, choice: PredictorSet, method: ImputationMethod, ineligible: dict[str, str]
    ) -> None:
        group = self.group
        for name in (*group.products, *group.hazards):
            sources = group.sources_of(name)
            cause = next((ineligible[n] for n in sources if n in ineligible), None)
            if cause is None and group.is_part_of(choice.target, sources):
                cause = self._preserve(choice, name, method, ineligible)
            elif cause is None:
                choice.products.append(name)
                choice.terms += group.feature(name).width
            if cause:
                choice.left_out[name] = cause

    def _preserve(
        self, choice: PredictorSet, name: str, method: ImputationMethod, ineligible: dict[str, str]
    ) -> str | None:
        """Leave a product of the target to a substantive model, or return why none can take it."""
        cause = "derived"
        for model in self.group.models:
            if name in map(self.group.product_name, self.group.nonlinear_terms(model)):
                outcome = self.group.outcome_columns(model)
                cause = next((ineligible[n] for n in sorted(outcome) if n in ineligible), "")
                cause = cause or ("method" if method.within_classes else "")
                # A learned scale follows a plain change of scale, and needs no outcome's model.
                is_scale = name in (f"log({choice.target})", f"sqrt({choice.target})")
                if self.spec.columns[choice.target].per and not is_scale:
                    cause = cause or "group"
                if not cause and outcome and self.group.varies(model.outcome):
                    choice.preserves.append(name)
                    return None
        return cause or "constant"

    def _deck_classes(self, column: Column, options: Options, required: list[str]) -> PredictorSet:
        scope = self.spec.scope
        classes = [str(scope.bind(parse_expression(name), column.wave)) for name in options.classes]
        left_out = {name: "method" for name in required if name not in classes}
        return PredictorSet(predictors=classes, left_out=left_out)

    def _screen(self, choice: PredictorSet, names: list[str], limit: int, cases: int) -> None:
        limit = max(limit, min(choice.terms + _ALWAYS_ROOM_FOR, cases // 3))
        most = len(names)
        if choice.terms + sum(self._cost(choice, name) for name in names) > limit:
            names = self.pairs.strongest(choice.target, names, most)
            most = self.spec.imputation.max_predictors
        kept = 0
        for name in names:
            fits = choice.terms + self._cost(choice, name) <= limit
            if kept < most and fits and self.widths[name] <= _MOST_OPTIONAL_EFFECTS:
                self._add(choice, name, {})
                kept += 1
        choice.screened = len(names) - kept
