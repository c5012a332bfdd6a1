"""Run one group's chain: the joint normal model first, if any, and then the sweeps.

A sweep visits each incomplete column once, in the plan's order:

1. The column's `Equation` draws its missing values, given the current values of the others.
2. If some people answered none of a scale's items, a `ScoreEquation` draws their whole scale in the
   place of its last item. The items' equations then follow all other columns.
3. Whoever then breaks a constraint goes back to their last legal values (`LegalState`).
"""

import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.errors import ImputationError
from coordcenter.imputation.fcs.equation import Equation, features_for
from coordcenter.imputation.fcs.legal_state import LegalState
from coordcenter.imputation.fcs.missed_waves import missed_blocks
from coordcenter.imputation.fcs.scores import ScoreEquation, lacks_all_items
from coordcenter.imputation.fcs.state import ChainState
from coordcenter.imputation.mvn.blocks import draw_jointly
from coordcenter.imputation.plan import Fallback, Plan, Step
from coordcenter.imputation.planning.groups import ImputationGroup
from coordcenter.imputation.record import ColumnTrace, JointTrace
from coordcenter.spec import Cells

_FITS = "(fits)"


def _note(fallbacks: list[Fallback], step: Step, code: str, message: str) -> None:
    fallbacks.append(Fallback(code, message, column=step.column, group=step.group))


class Chain:
    def __init__(
        self,
        group: ImputationGroup,
        given: Mapping[str, Cells],
        plan: Plan,
        rng: np.random.Generator,
        fallbacks: list[Fallback],
        draws: Mapping[str, Floats] | None = None,
        first_stage: ChainState | None = None,
    ) -> None:
        """The chain appends to `fallbacks`, and resumes from what `saved` gave as `draws`."""
        self.group, self.rng, self.fallbacks = group, rng, fallbacks
        # Only chains that are watched until they mix may slow a column's fits.
        self._holds_fits = plan.iterations == "auto"
        steps = [step for step in plan.steps_of(group.label) if given[step.column].missing.any()]
        names = [step.column for step in steps]
        self.state = state = ChainState(group, given, names, rng, draws)
        scores = [s for s in plan.scores if s.group == group.label]
        scores = [s for s in scores if lacks_all_items(state, s.column).any()]
        features = [features_for(group, step) for step in (*steps, *scores)]
        widths = [sum(feature.width for feature in model) for model in features]
        design = state.build_design(
            itertools.chain(*features), float(np.quantile(widths or [0], 0.6))
        )
        chained, blocks = [step for step in steps if not step.joint], {}
        # A spec with format 1's defaults keeps the draws that it was approved with.
        if plan.iterations == "auto" or any(step.traits.draws_residuals for step in chained):
            blocks = missed_blocks(state, [step for step in chained if not step.per])
        self.legal_states = [
            LegalState(
                state, c, None if draws else first_stage.latent if first_stage else c.solution
            )
            for c in group.constraints.components
            if not c.domains.keys().isdisjoint(names)
        ]
        legal_of = {name: legal for legal in self.legal_states for name in legal.columns}
        self.scores: dict[str, ScoreEquation] = {}
        for step in scores:
            last = max(group.scores[step.column].items, key=names.index)
            note = partial(_note, fallbacks, step)
            self.scores[last] = ScoreEquation(state, design, step, note, blocks.get(last, ()))
        self._score_of_item = {item: s for s in self.scores.values() for item in s.items}
        self.equations: dict[str, Equation] = {}
        for place, (name, step) in enumerate(zip(names, steps, strict=True), 1):
            with self._naming_in_errors(name):
                column_blocks = () if name in self._score_of_item else blocks.get(name, ())
                note = partial(_note, fallbacks, step)
                # A group's value is drawn for all members at once, so no block waits for it.
                later = [
                    s.column for s in steps[place:] if name in legal_of and not (s.per or step.per)
                ]
                self.equations[name] = Equation(
                    state, design, step, note, column_blocks, legal_of.get(name), later
                )
        self._warm_starts = tuple(state.warm_starts)
        if draws:
            saved = json.loads(draws[_FITS].tobytes())
            for start, values in zip(self._warm_starts, saved, strict=True):
                start.restore(values)

    def saved(self) -> dict[str, Floats]:
        """Return the draws and the last fits, from which a later block of sweeps goes on."""
        fits = json.dumps([start.saved() for start in self._warm_starts]).encode()
        return self.state.draws() | {_FITS: np.frombuffer(fits, np.uint8)}

    @contextmanager
    def _naming_in_errors(self, column: str) -> Iterator[None]:
        try:
            yield
        except ImputationError as error:
            within = f" in the group {self.group.label}" if self.group.label else ""
            raise ImputationError(f"Cannot impute '{column}'{within}: {error}") from None

    def draw_jointly(self) -> list[JointTrace]:
        if joint := [equation for equation in self.equations.values() if equation.step.joint]:
            return draw_jointly(joint, self.rng)
        return []

    def run(
        self, start: int, stop: int, on_sweep: Callable[[], None] = lambda: None
    ) -> list[ColumnTrace]:
        """Make the sweeps `start` to `stop - 1`. A scale's items are traced by their score."""
        chained = {name: eq for name, eq in self.equations.items() if not eq.step.joint}
        traced: dict[str, Indices] = {}
        for name, equation in chained.items():
            key, people = equation.step.score or name, equation.target.recipients
            traced[key] = np.union1d(traced[key], people) if key in traced else people
        trace = np.zeros((len(traced), 2, stop - start))
        for sweep in range(start, stop):
            self._sweep(chained, sweep, last=sweep == stop - 1)
            for position, (name, people) in enumerate(traced.items()):
                drawn = self.state.latent.get(name, self.state.cells[name].values).take(people)
                if len(drawn := drawn if name in chained else drawn[~np.isnan(drawn)]):
                    trace[position, :, sweep - start] = drawn.mean(), drawn.std()
            on_sweep()
        for equation in chained.values():
            equation.report_dropped()
        for name in (n for legal in self.legal_states if legal.anyone_stuck for n in legal.columns):
            message = "Some people's draws never met the rules, so they keep another legal value."
            self.equations[name].note("rules_hard", message)
        return [
            ColumnTrace(name, self.group.label, len(people), tuple(means), tuple(sds))
            for (name, people), (means, sds) in zip(traced.items(), trace.tolist(), strict=True)
        ]

    def _sweep(self, chained: Mapping[str, Equation], sweep: int, last: bool) -> None:
        first, holding = sweep == 0, sweep if self._holds_fits and not last else None
        unvisited = set(chained) if first and not last else set()
        for name, equation in chained.items():
            unvisited.discard(name)
            if name in self.scores:
                with self._naming_in_errors(self.scores[name].step.column):
                    self.scores[name].visit(self.rng)
            elif name not in self._score_of_item:
                self._visit(equation, first, unvisited, holding)
        for name, score in self._score_of_item.items():
            # Those who lack the whole scale get new items at each sweep, so only the last counts.
            if last or len(chained[name].all_recipients) > score.recipients.sum():
                self._visit(chained[name], first, unvisited, holding)
        for legal in self.legal_states:
            legal.end_sweep()

    def _visit(
        self, equation: Equation, first: bool, unvisited: set[str], holding: int | None
    ) -> None:
        with self._naming_in_errors(equation.step.column):
            if first:
                equation.start(self.rng, unvisited)
            if not first or equation.outcomes:
                equation.visit(self.rng, holding)

    def adopt(self, second: ChainState) -> None:
        """Take over the draws of a second stage."""
        for name, people in second.recipients.items():
            values = self.state.latent[name].copy()
            values[people] = second.latent[name][people]
            self.state.assign(name, values[self.state.recipients[name]])
