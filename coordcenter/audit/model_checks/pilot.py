"""Run the pilot chain, and apply every check to each agreed column's model."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from coordcenter.arrays import Floats
from coordcenter.audit.model_checks.extrapolation import lacks_overlap, outruns_donors
from coordcenter.audit.model_checks.learned_relations import learned_relations
from coordcenter.audit.model_checks.misfit import OmittedTerm, omitted_term, planned_for
from coordcenter.imputation.chain import Chain
from coordcenter.imputation.execution.reproducibility import one_thread
from coordcenter.imputation.fcs.equation import Equation
from coordcenter.imputation.kernels import clock_without_loading
from coordcenter.imputation.plan import LearnedRelation, Plan
from coordcenter.imputation.planning.grouping import make_groups
from coordcenter.imputation.planning.groups import ImputationGroup
from coordcenter.progress import Progress, silent
from coordcenter.spec import Cells

if TYPE_CHECKING:
    from coordcenter.study.table import Study

STAGE = "Trying the models"
SWEEPS = 2
FALSE_ALARMS = 0.01
"""Correct models get a misfit warning with this chance, over all of a study's columns."""
_STREAM = 2**31 + 1


@dataclass
class ModelChecks:
    beyond_donors: list[str] = field(default_factory=list)
    without_overlap: list[str] = field(default_factory=list)
    misfits: dict[str, OmittedTerm] = field(default_factory=dict)
    learned: dict[tuple[str, str | None], tuple[LearnedRelation, ...]] = field(default_factory=dict)
    """The keys are a step's column and group."""
    draws: list[tuple[ImputationGroup, Mapping[str, Cells]]] = field(default_factory=list)
    """Each group is here with its completed cells."""
    seconds: Floats = field(default_factory=lambda: np.zeros(1 + SWEEPS))
    """A chain took this long to start, with any joint model, and then for each sweep."""

    def added_to(self, plan: Plan) -> Plan:
        steps = (replace(s, learned=self.learned.get((s.column, s.group), ())) for s in plan.steps)
        return replace(plan, steps=tuple(steps))


def _is_plain(equation: Equation) -> bool:
    """Say whether only a regression of the observed values shapes a column's draws."""
    binding = equation.constraints and equation.constraints.binding
    return not (binding or equation.step.censored or equation.step.score)


def pilot_chain(
    group: ImputationGroup,
    plan: Plan,
    stream: tuple[int, ...],
    advance: Callable[[], None] = lambda: None,
) -> Chain:
    seed = np.random.SeedSequence(group.spec.seed, spawn_key=(_STREAM, *stream))
    chain = Chain(group, group.cells, plan, np.random.default_rng(seed), [])
    chain.draw_jointly()
    advance()
    chain.run(0, SWEEPS, advance)
    return chain


def check_models(study: "Study", plan: Plan, progress: Progress = silent) -> ModelChecks:
    found = ModelChecks()
    if plan.refusals or not plan.steps:
        return found
    with one_thread():
        groups, done, times = make_groups(study), itertools.count(), list[float]()

        def advance() -> None:
            times.append(clock_without_loading())
            progress(STAGE, next(done), len(groups) * (SWEEPS + 3) + 1)

        for position, group in enumerate(groups):
            advance()
            chain = pilot_chain(group, plan, (position,), advance)
            found.seconds += np.diff(times[-SWEEPS - 2 :])
            rng = chain.rng
            found.draws.append((group, chain.state.cells))
            checked = {
                n: e
                for n, e in chain.equations.items()
                if e.step.agreed and e.step.predictors and not e.step.traits.is_deck
            }
            planned = [n for n, e in checked.items() if _is_plain(e) and planned_for(group, n)]
            for name, equation in checked.items():
                if _is_plain(equation) and outruns_donors(equation, rng):
                    found.beyond_donors.append(name)
                elif lacks_overlap(equation):
                    found.without_overlap.append(name)
                elif name in planned and (
                    term := omitted_term(equation, FALSE_ALARMS / len(planned) / len(groups), rng)
                ):
                    found.misfits[name] = term
                found.learned[name, group.label] = learned_relations(equation, rng)
            advance()
    return found
