"""Impute a covariate compatibly with the substantive model.

No regression of x on y and z agrees with a Cox model of y, or with a linear one that has x * z. So:

1. Draw the parameters of the outcome's model, which has the planned family and terms.
2. Propose x from its own method, with the outcome left out of its predictors. That model is fitted
   to everyone's current values, since who lacks x may depend on the outcome.
3. Accept proposals in proportion to the outcome's likelihood; see `tilted_draws`.

With several outcomes, each one's model also has the outcomes before it.

Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates by fully
conditional specification: accommodating the substantive model. Statistical Methods in Medical
Research 24, 462-487.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.fcs.state import ChainState
from coordcenter.imputation.fcs.terms import (
    ModelTerms,
    Note,
    model_terms,
    predictor_names,
    regression_data,
    rows_of,
)
from coordcenter.imputation.plan import Step
from coordcenter.imputation.planning.groups import ImputationGroup
from coordcenter.imputation.planning.nonlinear import can_curve
from coordcenter.imputation.planning.substantive_models import SubstantiveModel
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.design import DesignMatrix
from coordcenter.imputation.regression.learned_terms import LearnedDesign
from coordcenter.imputation.regression.outcome_families import DrawnOutcome, draw_outcome_model
from coordcenter.spec import CellsOf, Lookup, Name, ancestors, evaluate


def covariate_models(
    state: ChainState, design: DesignMatrix, step: Step, note: Note
) -> tuple[RegressionData, list["OutcomeModel"]]:
    """Return the covariate's regression without the outcomes, and each outcome's model."""
    group, outcomes = state.group, outcome_terms(state.group, step)
    names = _without_outcomes(group, list(outcomes), predictor_names(group, step))
    everyone = ~state.given[step.column].closed
    return regression_data(state, design, model_terms(group, step, names), everyone, note), [
        OutcomeModel(state, design, model, terms, at == len(outcomes), note)
        for at, (model, terms) in enumerate(outcomes.items(), 1)
    ]


def outcome_terms(group: ImputationGroup, step: Step) -> dict[SubstantiveModel, ModelTerms]:
    """Return the terms of each outcome's model, with the planned columns in their own units."""
    models, column = [], step.column
    for name in step.substantive_models:
        # Of two analyses of one outcome, the one that a linear model does not serve decides.
        analyses = (model for model in group.models if model.name == name)
        models.append(min(analyses, key=lambda model: group.family(model).is_least_squares))
    others = predictor_names(group, step)[bool(step.score) :]
    names = [*filter(None, [step.score]), column, *step.preserves, *others]
    planned = set[str]().union(*map(group.covariates, models))
    partners = dict.fromkeys(itertools.chain(step.curves, *step.interactions))
    # The column joins the predictors whose curves and products are learned.
    outcome_step = replace(
        step,
        own_units=(*step.own_units, *planned),
        curves=(*step.curves, column) if partners and can_curve(group, column) else step.curves,
        interactions=(*step.interactions, *((name, column) for name in partners)),
    )
    return {
        model: model_terms(group, outcome_step, _without_outcomes(group, models[at:], names))
        for at, model in enumerate(models)
    }


def _without_outcomes(
    group: ImputationGroup, models: list[SubstantiveModel], names: list[str]
) -> list[str]:
    outcomes = {name for model in models for name in group.outcome_columns(model)}
    return [
        name
        for name in names
        if outcomes.isdisjoint(ancestors(group.spec.scope, *map(Name, group.sources_of(name))))
    ]


class OutcomeModel:
    def __init__(
        self,
        state: ChainState,
        design: DesignMatrix,
        model: SubstantiveModel,
        terms: ModelTerms,
        last: bool,
        note: Note,
    ) -> None:
        """The `last` outcome is given all else, so it is fitted to observed values alone."""
        self.state, self.model, self.family = state, model, state.group.family(model)
        observed = [~state.given[name].missing for name in state.group.outcome_columns(model)]
        # Few people may have every item of a score.
        is_score = not state.group.outcome_columns(model).isdisjoint(state.group.score_of)
        self.eligible = np.all(observed, axis=0) | (not last or is_score)
        self.data = regression_data(state, design, terms, self._current()[1], note)
        self.sources = {feature.name for feature in terms.sources}

    def _values(self, lookup: Lookup, size: int) -> Floats:
        parts = (*self.model.parts, *filter(None, [self.model.entry]))
        return np.array([evaluate(part, lookup, size).values for part in parts])

    def _current(self) -> tuple[Floats, Mask]:
        values = self._values(self.state.cells.__getitem__, self.state.size)
        return values, self.eligible & ~np.isnan(values).any(axis=0)

    def _draw(self, rng: np.random.Generator) -> tuple[DrawnOutcome, Floats]:
        """Draw the parameters, and each person's uniform value if there are competing risks."""
        values, fitted_on = self._current()
        self.data.fit_on(fitted_on)
        uniforms = rng.random((int(self.family.competing_risks), self.state.size))
        observed = np.vstack([values, uniforms])[:, fitted_on]
        return draw_outcome_model(self.family, self.data, observed, rng), uniforms

    def likelihood(
        self, names: Sequence[str], people: Indices, rng: np.random.Generator
    ) -> Callable[[CellsOf], Floats]:
        """Return the log-likelihood of a view that repeats `people`, under a new or a held draw."""
        state, design = self.state, self.data.design
        drawn, uniforms = self.data.held(None, lambda: self._draw(rng))
        coefficients = np.zeros((len(drawn.coefficients), design.width))
        coefficients[:, drawn.terms] = drawn.coefficients
        moving = [f for f in state.readers(*names) if coefficients[:, state.terms[f.name]].any()]
        rows = rows_of(state, moving)
        is_fixed = ~np.isin(drawn.terms, rows) & (drawn.terms < state.width)
        offset = design.predict(drawn.terms[is_fixed], drawn.coefficients[:, is_fixed], people)
        sources = [feature for feature in state.readers(*names) if feature.name in self.sources]

        def log_likelihood(view: CellsOf) -> Floats:
            size = len(view.people)
            eta = np.tile(offset, size // len(people))
            for feature in moving:
                eta += feature.times(
                    coefficients[:, state.terms[feature.name]], view.__getitem__, size
                )
            if isinstance(design, LearnedDesign):
                z = np.tile(design.source_rows(people), size // len(people))
                for feature in sources:
                    at = np.searchsorted(design.sources, rows_of(state, [feature]))
                    z[at] = np.nan_to_num(feature.rows(view.__getitem__, size))
                eta += coefficients[:, state.width :].astype(np.float32) @ design.added(z)
            y = np.vstack([self._values(view.__getitem__, size), uniforms[:, view.people]])
            return np.where(np.isnan(y).any(axis=0), 0, drawn.log_density(eta, np.nan_to_num(y)))

        return log_likelihood
