"""A group holds people who are imputed together, and codes their columns as predictors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask, Values
from coordcenter.imputation.planning.features import FactorCoding, Feature
from coordcenter.imputation.planning.scales import predictor_columns, rest_score_name
from coordcenter.imputation.planning.substantive_models import (
    SubstantiveModel,
    needs_extra_term,
    source_columns,
    substantive_models,
    term_name,
)
from coordcenter.imputation.regression.scale import Scale
from coordcenter.imputation.regression.support import Support
from coordcenter.spec import (
    SITE,
    Cells,
    Expression,
    Factor,
    Family,
    Name,
    Number,
    Score,
    Spec,
    Term,
    default_family,
    evaluate,
    is_empty,
    names_in,
)
from coordcenter.study.coarse_answers import CoarseAnswer, is_coarse
from coordcenter.study.computed_scores import ComputedScore
from coordcenter.study.constraints.components import Constraints
from coordcenter.study.constraints.kinds import Censoring
from coordcenter.study.groups import one_per_group

if TYPE_CHECKING:
    # A worker starts sooner without the readers of files.
    from coordcenter.study.table import ColdDeck

MANY_LEVELS = 12
"""With more levels, an ordinal predictor is a number, and a nominal one has random effects."""
_HIGHEST_ODDS = 9


def codes_name(name: str) -> str:
    """Name the added column that holds a site or design variable as numbers."""
    return f"{name}#"


def weight_classes_name(weight: str) -> str:
    """Name the added column that numbers a survey weight's classes."""
    return f"{weight}#class"


@dataclass
class ImputationGroup:
    spec: Spec
    label: str | None
    people: Indices
    """These are rows of the study."""
    cells: dict[str, Cells]
    """Fixed traits are carried across waves, and the `scores` have rough values."""
    sites: tuple[str, ...]
    could_answer: dict[str, Mask]
    """For each follow-up, this marks who came to the wave at a site that collects it."""
    constraints: Constraints
    censoring: dict[str, Censoring]
    scores: dict[str, Score]
    """These scores predict in place of their items."""
    cold_decks: Mapping[str, "ColdDeck"]
    computed_scores: Sequence[ComputedScore]
    coarse: Sequence[CoarseAnswer]
    members: Mapping[str, Indices]
    """For each column that a `per` names, this numbers everyone's household or other group."""
    added_predictors: Mapping[str, set[str]]
    """Each of these is in `cells` and not in the spec, and must predict the given columns."""
    lognormal: set[str] | None = None
    """`censored_on_log_scale` caches its result here."""
    _features: dict[str, Feature] = field(default_factory=dict)
    _supports: dict[str, Support] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.people)

    def values(self, node: Expression) -> Values:
        return evaluate(node, self.cells.__getitem__, len(self)).values

    def observed(self, node: Expression) -> Values:
        values = self.values(node)
        return values.compress(~is_empty(values))

    def donor_values(self, name: str) -> Values:
        """Return a column's observed values. One that belongs to a group counts once."""
        values, per = self.cells[name].values, self.spec.columns[name].per
        is_donor = ~is_empty(values)
        return values[one_per_group(self.members[per], is_donor) if per else is_donor]

    def weight_for(self, name: str) -> str | None:
        """Name the column of the sampling weight that enters a column's model."""
        weight = self.spec.sampling_weight
        return weight and self.spec.scope.nearest_column(weight, self.spec.columns[name].wave)

    def varies(self, node: Expression) -> bool:
        values = self.observed(node)
        return bool(len(values) and np.any(values != values[0]))

    def has_value_or_limit(self, name: str) -> Mask:
        observed = ~is_empty(self.cells[name].values)
        return observed | self.censoring[name].censored if name in self.censoring else observed

    def has_any_answer(self, name: str) -> Mask:
        """Mark who has a value, a detection limit or a coarse answer."""
        return self.has_value_or_limit(name) | is_coarse(self.coarse, name, len(self))

    @cached_property
    def score_of(self) -> dict[str, str]:
        return {item: name for name, score in self.scores.items() for item in score.items}

    def predictor_columns(self, *nodes: Expression) -> list[str]:
        return predictor_columns(self.spec, self.scores, *nodes)

    @cached_property
    def models(self) -> tuple[SubstantiveModel, ...]:
        return substantive_models(self.spec, self.observed)

    @cached_property
    def products(self) -> dict[str, Term]:
        """Return the terms that are more than columns: interactions, squares, ratios, cuts."""
        terms = [term for model in self.models for term in self.nonlinear_terms(model)]
        for model in self.models:
            outcome = Factor(model.outcome)
            computed = source_columns(self.spec, model.outcome) != (str(model.outcome),)
            if computed and needs_extra_term(self.spec, outcome) and self.varies(model.outcome):
                terms.append((outcome,))
            if model.log_rate and self.varies(model.log_rate):
                terms.append((Factor(model.log_rate),))
        for options in self.spec.imputation.options.values():
            for name in self.spec.expand((*(options.predictors or ()), *options.include)):
                if self._is_derived(Name(name)) and needs_extra_term(self.spec, Factor(Name(name))):
                    terms.append((Factor(Name(name)),))
        by_name = {self.product_name(term): term for term in terms}
        return {name: by_name[name] for name in sorted(by_name)}

    def outcome_columns(self, model: SubstantiveModel) -> set[str]:
        return set(source_columns(self.spec, *model.parts)) - self.covariates(model)

    def covariates(self, model: SubstantiveModel) -> set[str]:
        nodes = (*(factor.expression for factor in model.factors), *filter(None, [model.entry]))
        return set(source_columns(self.spec, *nodes))

    def family(self, model: SubstantiveModel) -> Family:
        """Return the planned family, or another if the outcome's values do not suit that."""
        values, outcome = self.observed(model.outcome), model.family.outcome
        if outcome == "survival" or not len(values):
            return model.family
        if len(np.unique(values)) == 2:
            return default_family("binary")
        impossible = {"count": values.min() < 0, "positive": values.min() <= 0, "binary": True}
        return default_family("continuous") if impossible.get(outcome) else model.family

    def log_link(self, name: str) -> str | None:
        """Return the name of the family of a planned log-linear model of this column, if any."""
        families = (self.family(model) for model in self.models if str(model.outcome) == name)
        return next((family.name for family in families if family.is_log_linear), None)

    @cached_property
    def planned_factors(self) -> set[str]:
        """Return the ordinal columns that a planned analysis gives an effect for each level."""
        factors = (
            factor for model in self.models for factor in model.factors if not factor.numeric
        )
        ordinal = {name for name, column in self.spec.columns.items() if column.type == "ordinal"}
        return ordinal.intersection(str(factor.expression) for factor in factors)

    def nonlinear_terms(self, model: SubstantiveModel) -> list[Term]:
        return [
            term
            for term in model.terms
            if (len(term) > 1 or needs_extra_term(self.spec, term[0]))
            and all(self.varies(factor.expression) for factor in term)
        ]

    def product_name(self, term: Term) -> str:
        """Name a term. A transformed column's raw values are `I(name)`."""
        name = term_name(term)
        return (
            f"I({name})" if name in self.spec.columns and not self._is_derived(Name(name)) else name
        )

    def is_part_of(self, name: str, columns: Iterable[str]) -> bool:
        """Say whether a column, or any item of a score, is among `columns`."""
        return not set(columns).isdisjoint(
            self.scores[name].items if name in self.scores else [name]
        )

    def sources_of(self, name: str) -> tuple[str, ...]:
        """Return the collected columns from which a column or product is computed."""
        if name in self.added_predictors:
            return ()
        if name in self.hazards:
            return source_columns(self.spec, *self.hazards[name])
        if (column := self.spec.columns.get(name)) and column.derived is None:
            return (name,)
        term = self.products.get(name, (Factor(Name(name)),))
        return source_columns(self.spec, *(factor.expression for factor in term))

    @cached_property
    def hazards(self) -> dict[str, tuple[Expression, Expression]]:
        """Cumulative hazards stand for survival times (White and Royston 2009)."""
        pairs = [(model.time, model.outcome) for model in self.models if model.time]
        return {f"hazard({time}, {event})": (time, event) for time, event in pairs}

    def _hazard(self, time: Expression, event: Expression) -> FactorCoding:
        """Estimate the hazard from those with a time and event, to be read off at any time."""
        both = np.array([self.values(time), self.values(event)])
        times, events = both[:, ~np.isnan(both).any(axis=0)]
        if not len(times):
            return self.numeric(time)
        hazard, order = nelson_aalen(times, events), np.argsort(times)
        return FactorCoding(time, Scale.of(hazard), curve=(times[order], hazard[order]))

    def _is_derived(self, node: Expression) -> bool:
        return str(node) in self.spec.columns and self.spec.columns[str(node)].derived is not None

    def feature(self, name: str) -> Feature:
        """Code a column or product as a predictor. `site` has an indicator for every site."""
        if name not in self._features:
            if name in self.products:
                feature = Feature.product(name, tuple(map(self.factor_coding, self.products[name])))
            elif name in map(rest_score_name, self.scores):
                # Each item's equation writes this row for itself.
                feature = Feature(name, (FactorCoding(Number(0)),))
            elif name == SITE:
                feature = self.indicators(SITE)
            else:
                feature = Feature(name, (self._column_coding(name),))
            self._features[name] = feature
        return self._features[name]

    def _cached(self, key: str, make_coding: Callable[[], FactorCoding]) -> Feature:
        if key not in self._features:
            self._features[key] = Feature(key, (make_coding(),))
        return self._features[key]

    def transformed(self, name: str, transform: str = "log") -> Feature:
        key = f"{name} on the {transform} scale"
        return self._cached(key, lambda: self.numeric(Name(name), transform))

    def as_number(self, name: str) -> Feature:
        return self._cached(f"={name}", lambda: self.numeric(Name(name)))

    def is_codable(self, node: Expression) -> bool:
        return codes_name(str(node)) in self.cells or not self.spec.scope.is_text(node)

    def support(self, name: str) -> Support:
        if name not in self._supports:
            column, values = self.spec.columns[name], self.observed(Name(name))
            whole = column.type == "count"
            self._supports[name] = Support.of(values, column.minimum, column.maximum, whole)
        return self._supports[name]

    def level_source(self, name: str) -> Name:
        """Return the column with the levels of a site, unit, weight class or category."""
        added = (weight_classes_name(name), codes_name(name))
        return Name(next((column for column in added if column in self.cells), name))

    def missing_odds(self, name: str) -> Feature:
        """Code each site's odds of lacking a column. A site without values is at the centre."""
        return self._cached(f"odds of lacking {name}", lambda: self._odds_coding(self.cells[name]))

    def _odds_coding(self, cells: Cells) -> FactorCoding:
        site = self.cells[codes_name(SITE)].values.astype(int)
        missing, seen = np.bincount(site, cells.missing), np.bincount(site, ~is_empty(cells.values))
        share = missing.sum() / (missing.sum() + seen.sum())
        odds = np.minimum((missing + 2 * share) / (seen + 2 - 2 * share), _HIGHEST_ODDS)
        scale = Scale.of(odds[site[seen[site] > 0]])
        curve = np.arange(len(odds)), np.where(seen > 0, odds, scale.centre)
        return FactorCoding(Name(codes_name(SITE)), scale, curve=curve)

    def indicators(self, name: str) -> Feature:
        """Code an indicator for every level, as random effects need."""
        key, node = name if name == SITE else f"levels of {name}", self.level_source(name)
        return self._cached(key, lambda: FactorCoding(node, levels=self._levels(node)))

    def _levels(self, node: Expression) -> Floats:
        return np.unique(self.observed(node))[:, None]

    def _categorical(self, node: Expression) -> FactorCoding:
        return FactorCoding.categorical(node, self.observed(node))

    def numeric(self, node: Expression, transform: str | None = None) -> FactorCoding:
        return FactorCoding(node, Scale.of(self.observed(node), transform))

    def factor_coding(self, factor: Factor) -> FactorCoding:
        node = factor.expression
        if self.spec.scope.is_text(node):
            return self._categorical(Name(codes_name(str(node))))
        column = self.spec.columns.get(str(node))
        if factor.categorical or (column and column.categorical and not factor.numeric):
            return self._categorical(node)
        return self.numeric(node)

    def _column_coding(self, name: str) -> FactorCoding:
        if name in self.added_predictors:
            return self.numeric(Name(name))
        if name in self.hazards:
            return self._hazard(*self.hazards[name])
        if codes_name(name) in self.cells:
            node, is_weight = Name(codes_name(name)), weight_classes_name(name) in self.cells
            return self.numeric(node) if is_weight else self._categorical(node)
        column, values = self.spec.columns[name], self.observed(Name(name))
        joint = self.spec.imputation.engine == "mvn" and self.cells[name].missing.any()
        as_number = len(np.unique(values[:5000])) > MANY_LEVELS or (
            (joint or name in self.score_of) and name not in self.planned_factors
        )
        if column.type == "nominal" or (column.type == "ordinal" and not as_number):
            return FactorCoding.categorical(Name(name), values)
        if column.type == "binary" and len(values):
            gap = float(np.ptp(values)) or 1.0
            return FactorCoding(Name(name), Scale(centre=float(values.mean()), sd=gap))
        imputation = self.spec.imputation
        transform = None if column.type == "date" else imputation.options_of(column).transform
        two_part = transform and imputation.method_of(column).regression == "hurdle"
        return self.numeric(Name(name), None if two_part else transform)

    def applicability(self, name: str) -> Feature | None:
        """Code that a predictor does not apply, unless its gate's levels already say so."""
        column = self.spec.columns.get(name)
        if column is None or not column.gated:
            return None
        gates = [self.spec.columns.get(gate) for gate in names_in(column.when)]
        by_level = len(gates) == 1 and (not gates[0] or gates[0].type in ("binary", "nominal"))
        if by_level and not column.absent:
            return None
        if (own := f"applicability of {name}") not in self._features:
            # Columns with the same conditions share one feature.
            key = f"closed({column.when}, {column.absent})"
            self._features[own] = self._cached(
                key, lambda: FactorCoding(Name(name), applicability=True)
            )
        return self._features[own]


def nelson_aalen(time: Floats, event: Floats) -> Floats:
    _, ranks, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = len(time) - np.cumsum(leaving) + leaving
    return np.asarray(np.cumsum(np.bincount(ranks, event == event.max()) / at_risk)[ranks])
