"""Draw one column's missing values, given the current values of its predictors.

A visit to the column takes these steps:

1. `conditional` has the column's method draw its parameters, which gives each recipient a
   predictive distribution. Constraints restrict that to legal values (`constrained_draws.py`).
2. A value is drawn for each recipient.
3. `commit` tilts the draws by the likelihood of any outcomes (`smcfcs.py`) and follow-ups
   (`follow_ups.py`), and stores them, so that the next column is drawn given them.

The steps are repeated for each `ColumnBlock`, by a regression without the block's later columns.
Recipients are the people who lack the column, and `at` holds positions among them.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from coordcenter.arrays import Floats, Indices, Mask
from coordcenter.imputation.fcs.coarse_answers import coarse_blocks
from coordcenter.imputation.fcs.constrained_draws import ColumnConstraints
from coordcenter.imputation.fcs.follow_ups import FollowUpResponse
from coordcenter.imputation.fcs.group_values import GroupValue
from coordcenter.imputation.fcs.legal_state import LegalState
from coordcenter.imputation.fcs.missed_waves import ColumnBlock
from coordcenter.imputation.fcs.scores import write_other_items
from coordcenter.imputation.fcs.smcfcs import OutcomeModel, covariate_models, outcome_terms
from coordcenter.imputation.fcs.state import ChainState
from coordcenter.imputation.fcs.terms import (
    Note,
    model_terms,
    predictor_feature,
    predictor_names,
    regression_data,
    response_of,
    rows_of,
    without_columns,
)
from coordcenter.imputation.fcs.tilted_draws import draw_tilted
from coordcenter.imputation.methods import FIT_BY_METHOD
from coordcenter.imputation.methods.target import Conditional, LevelProbabilities, Target
from coordcenter.imputation.plan import Step
from coordcenter.imputation.planning.features import Feature
from coordcenter.imputation.planning.groups import ImputationGroup, codes_name
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.design import DesignMatrix
from coordcenter.imputation.regression.learned_terms import LearnedDesign
from coordcenter.imputation.regression.refitting import Refits
from coordcenter.spec import SITE, Name, ancestors
from coordcenter.study.groups import one_per_group

_PLAIN_VISITS = 4


def features_for(group: ImputationGroup, step: Step) -> list[Feature]:
    models = [model_terms(group, step, predictor_names(group, step))]
    models += outcome_terms(group, step).values()
    features = {feature.name: feature for terms in models for feature in terms.features}
    return [*features.values(), response_of(group, step)]


def refits_for(step: Step, missing: int, observed: int) -> Refits:
    # A group's members share one draw, so their number says little of its weight.
    if step.per:
        return Refits()
    return Refits.of(missing / max(1, missing + observed), bool(step.substantive_models))


def _the_only_value(target: Target, rng: np.random.Generator) -> Conditional:
    return LevelProbabilities.within(target, np.ones((1, len(target.recipients))))


class Equation:
    def __init__(
        self,
        state: ChainState,
        design: DesignMatrix,
        step: Step,
        note: Note,
        blocks: Sequence[ColumnBlock] = (),
        legal: LegalState | None = None,
        later: Collection[str] = (),
    ) -> None:
        self.state, self.step, self.note = state, step, note
        group, name = state.group, step.column
        self.column = column = group.spec.columns[name]
        self.gates = ancestors(group.spec.scope, column.when, column.absent)
        self.all_recipients = np.arange(len(state.recipients[name]))
        self.follow_up_response = FollowUpResponse(state, name)
        self.terms = model_terms(group, step, predictor_names(group, step))
        self.response = response_of(group, step)
        is_observed = ~np.isnan(state.given[name].values)
        self.group_value = None
        if step.per:
            self.group_value = GroupValue(
                state, design, column, [*self.terms.features, self.response]
            )
            design, is_observed = (
                self.group_value.design,
                one_per_group(group.members[step.per], is_observed),
            )
        data = regression_data(state, design, self.terms, is_observed, note)
        values, coding = state.given[name].values.take(data.observed), self.response.codings[0]
        low, high = column.range
        needs_support = step.traits.draws_residuals or legal
        self.target = Target(
            data,
            state.recipients[name],
            values,
            column.type,
            rows_of(state, [self.response]),
            coding.scale,
            np.full(len(self.all_recipients), low),
            np.full(len(self.all_recipients), high),
            # A site may have confirmed a value beyond the range, which nobody else should get.
            row_bounds=bool(step.settings.bounds or np.any((values < low) | (values > high))),
            nominal_levels=np.unique(group.observed(Name(name)))
            if column.type == "nominal"
            else None,
            shares=coding.shares,
            pool_size=step.settings.donors or 5,
            support=group.support(name) if needs_support and len(values) else None,
            censoring=group.censoring.get(name),
            cold_deck=group.cold_decks.get(name),
            link=step.settings.link,
            rounding=step.settings.rounding or "simple",
            cutoff=step.settings.cutoff or 0.5,
        )
        """The target regresses the observed values on all predictors, outcomes included."""
        if step.traits.regression == "hurdle":
            self.target.scale = replace(self.target.scale, transform=step.settings.transform)
        has_others = step.traits.has_outside_donors or step.censored
        self.constant = not has_others and bool(np.all(values == values[0]))
        self.outcomes: list[OutcomeModel] = []
        if step.substantive_models:
            self._covariate_model, self.outcomes = covariate_models(state, design, step, note)
        if column.type == "count":
            self.target.low, self.target.high = np.ceil(self.target.low), np.floor(self.target.high)
        self.constraints = ColumnConstraints(legal, step, later, self.target) if legal else None
        blocks = [*coarse_blocks(state, step), *blocks]
        outside_blocks = ~state.union(block.people for block in blocks)
        if self.constraints:
            self.constraints.refresh(self.all_recipients)
            blocks = [*(() if step.per else self.constraints.blocks(outside_blocks)), *blocks]
        for block in blocks:
            outside_blocks &= ~block.people
        if any(block.other_sites is not None for block in blocks):
            # The observed alone lack a site's merged levels, so its other recipients would too.
            blocks.append(ColumnBlock(outside_blocks & state.missing[name], frozenset()))
            outside_blocks = np.zeros_like(outside_blocks)
        self._blocks = [
            (b, without_columns(state, design, step, b.later_columns, note, b.other_sites is None))
            for b in blocks
        ]
        self._outside_blocks = np.flatnonzero(outside_blocks[self.target.recipients])
        self._refits = refits_for(step, len(self.all_recipients), len(values))
        regressions = [data, *(one for _, one in self._blocks), *(o.data for o in self.outcomes)]
        for one in (*regressions, *([self._covariate_model] if self.outcomes else [])):
            one.refits = self._refits

    def start(self, rng: np.random.Generator, unvisited: Collection[str]) -> None:
        """Make the first draw, by the plain regression or by that of a recipient's block.

        `unvisited` columns still hold their random start. Those that are missing for most of the
        same people would only pass that noise on, so they are left out.
        """
        if self._blocks and not self.outcomes:
            # A block's regression leaves out its later columns already.
            if len(self._outside_blocks):
                self._start(rng, unvisited, self._outside_blocks)
            self._draw_blocks(rng)
        else:
            self._start(rng, unvisited, self.all_recipients)

    def _start(self, rng: np.random.Generator, unvisited: Collection[str], at: Indices) -> None:
        data = self.target.data
        names = predictor_names(self.state.group, self.step)
        noisy = {name for name in names if name in unvisited and self._mostly_missing(name)}
        if noisy:
            rows = rows_of(
                self.state, (f for f in self.terms.fixed if noisy.intersection(f.inputs))
            )
            # Curves and products would bring them back.
            kept = data.random < self.state.width
            self.target.data = replace(
                data, terms=data.terms[~np.isin(data.terms, rows)], random=data.random[kept],
                components=data.component_of[kept],
            )  # fmt: skip
        conditional = self.conditional(rng, at)
        values = conditional.draw(rng, at)
        self.target.data = data
        if any(outcome.family.is_log_linear for outcome in self.outcomes):
            # A straight line in a long-tailed outcome overshoots, and Metropolis steps would take
            # very long to leave such a value.
            clipped = np.clip(values, self.target.values.min(), self.target.values.max())
            values = np.where(self.forbids(clipped, at), values, clipped)
        self.commit(conditional, values, rng, at=at)
        if self.outcomes and isinstance(data.design, LearnedDesign):
            # Learned terms would fit this rough start, and so be slow to leave it.
            self._visit_without_learned_terms(rng, data.design.shared)

    def _visit_without_learned_terms(self, rng: np.random.Generator, design: DesignMatrix) -> None:
        plain = replace(self.step, curves=(), interactions=())
        covariate, outcomes = covariate_models(self.state, design, plain, self.note)
        for data in (covariate, *(outcome.data for outcome in outcomes)):
            data.refits = self._refits
        for visit in range(1, _PLAIN_VISITS + 1):
            with self._refits.holding(visit):
                self._draw_outside_blocks(rng, covariate, outcomes)
        for full, rough in zip(self.outcomes, outcomes, strict=True):
            full.data.warm_start.begin_at(rough.data.warm_start)

    def _draw_outside_blocks(
        self, rng: np.random.Generator, data: RegressionData | None, outcomes: list[OutcomeModel]
    ) -> None:
        if len(self._outside_blocks):
            at = self._outside_blocks if self.constraints else self.all_recipients
            conditional = self.conditional(rng, at, data)
            self.commit(conditional, conditional.draw(rng, at), rng, outcomes, at)

    def visit(self, rng: np.random.Generator, sweep: int | None = None) -> None:
        """Draw the column. Given the sweep's number, recent fits may serve again."""
        with self._refits.holding(sweep):
            data = self._covariate_model if self.outcomes else None
            self._draw_outside_blocks(rng, data, self.outcomes)
            self._draw_blocks(rng)

    def _draw_blocks(self, rng: np.random.Generator) -> None:
        for position, (block, data) in enumerate(self._blocks):
            if len(at := np.flatnonzero(block.people[self.target.recipients])):
                waiting = self.state.union(later.people for later, _ in self._blocks[position:])
                fitted_on = ~waiting if block.other_sites is None else ~waiting & block.other_sites
                conditional = self.conditional(rng, at, data, fitted_on, block.later_columns)
                self.commit(conditional, conditional.draw(rng, at), rng, self.outcomes, at)

    def _mostly_missing(self, name: str) -> bool:
        shared = int(np.count_nonzero(self.state.missing[name].take(self.target.recipients)))
        return 2 * shared > len(self.all_recipients)

    def conditional(
        self,
        rng: np.random.Generator,
        at: Indices,
        data: RegressionData | None = None,
        fitted_on: Mask | bool = True,
        omitted: Collection[str] = (),
    ) -> Conditional:
        """Draw the parameters. Any other `data` are fitted to the current values of `fitted_on`.

        Observed values alone would not do, since who has one may depend on a predictor left out.
        """
        target, state = self.target, self.state
        if self.step.score:
            write_other_items(state, self.step.score, {self.step.column, *omitted})
        if self.group_value:
            self.group_value.refresh()
            fitted_on = fitted_on & self.group_value.representatives
        if self.step.traits.is_deck:
            names = (codes_name(name) if name == SITE else name for name in self.step.predictors)
            target.classes = tuple(state.cells[name].values for name in names)
        elif data is not None and not self.constant:
            values = state.cells[self.step.column].values
            data.fit_on(fitted_on & ~np.isnan(values))
            target = replace(target, data=data, values=values[data.observed])
        method = _the_only_value if self.constant else FIT_BY_METHOD[self.step.method]
        if self.constraints:
            self.constraints.refresh(at, omitted)
            return self.constraints.restrict(method, target, at, rng)
        return method(target, rng)

    def commit(
        self,
        conditional: Conditional,
        drawn: Floats,
        rng: np.random.Generator,
        outcomes: Sequence[OutcomeModel] = (),
        at: Indices | None = None,
    ) -> None:
        """Tilt and store the draws of the recipients `at`, or of all. NaN keeps a current value."""
        at = self.all_recipients if at is None else at
        current = self.state.latent[self.step.column].take(self.target.recipients)
        values = current.copy()
        values[at] = np.where(np.isnan(drawn), current.take(at), drawn)
        if len(tilted := at if outcomes else at[self.follow_up_response.asked.take(at)]):
            log_likelihood = self._log_likelihood(conditional, tilted, outcomes, rng)
            # An illegal current value is no place to stay.
            start = np.where(self.forbids(current[tilted], tilted), values[tilted], current[tilted])
            values[tilted] = draw_tilted(
                conditional, tilted, values[tilted], start, log_likelihood, rng, not outcomes
            )
        if self.group_value:
            values = self.group_value.shared(values, current, at, self.forbids)
        self.state.assign(self.step.column, values)
        if self.constraints:
            self.constraints.mark_drawn(at)
            self.constraints.legal.undrawn[self.target.recipients[at[np.isnan(drawn)]]] = True

    def forbids(self, values: Floats, at: Indices) -> Mask:
        if self.constraints:
            return ~self.constraints.permits(values, at)
        return np.isnan(values) | self.target.outside(values, at)

    def _log_likelihood(
        self,
        conditional: Conditional,
        at: Indices,
        outcomes: Sequence[OutcomeModel],
        rng: np.random.Generator,
    ) -> Callable[[Floats], Floats]:
        name, people = self.step.column, self.target.recipients[at]
        likelihoods = [outcome.likelihood([name], people, rng) for outcome in outcomes]
        if self.follow_up_response.asked.any():
            likelihoods.append(self.follow_up_response.likelihood(conditional, at, rng))

        def log_likelihood(candidates: Floats) -> Floats:
            view = self.state.preview(name, np.tile(people, len(candidates)), candidates.ravel())
            weights = sum(likelihood(view) for likelihood in likelihoods)
            forbidden = self.forbids(candidates.ravel(), np.tile(at, len(candidates)))
            return np.reshape(np.where(forbidden, -np.inf, weights), candidates.shape)

        return log_likelihood

    def assign_legal(self, values: Floats, rng: np.random.Generator) -> None:
        """Store these values, with those that the constraints forbid drawn anew."""
        assert self.constraints is not None
        self.constraints.refresh(self.all_recipients)
        self.state.assign(self.step.column, values)
        if len(out := np.flatnonzero(self.forbids(values, self.all_recipients))):
            conditional = self.conditional(rng, out)
            self.commit(conditional, conditional.draw(rng, out), rng, at=out)
        self.constraints.mark_drawn(self.all_recipients)

    def report_dropped(self) -> None:
        """Note the aliased predictors, except gates and tied columns, which are so by design."""
        others = [outcome.data for outcome in self.outcomes]
        if not len(self._outside_blocks):
            others += [data for block, data in self._blocks if block.other_sites is None]
        dropped = self.target.data.dropped.union(*(data.dropped for data in others))
        if not dropped:
            return
        tied = self.constraints.component.domains if self.constraints else ()
        for name in (*self.step.predictors, *self.step.products, *self.step.preserves):
            feature = predictor_feature(self.state.group, self.step, name)
            if not feature or feature.name not in self.state.terms:
                continue
            rows = rows_of(self.state, [feature]).tolist()
            if name not in self.gates and name not in tied and dropped.intersection(rows):
                part = "" if dropped.issuperset(rows) else "A level of "
                self.note(
                    "predictor_dropped",
                    f"{part}'{name}' adds nothing to the other predictors among the people with an "
                    "observed value (it is constant or collinear there), so it was left out.",
                )
