"""Run one leg of a chain, with its second stages and scenarios, and keep only its draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from coordcenter.imputation.chain import Chain
from coordcenter.imputation.fcs.scenarios import under_scenario
from coordcenter.imputation.fcs.state import ChainState
from coordcenter.imputation.plan import Plan
from coordcenter.imputation.planning.groups import ImputationGroup
from coordcenter.imputation.record import ChainRecord, ColumnTrace
from coordcenter.spec import Cells, Spec, settle

EXPLORATORY = 0
"""The exploratory chain's number. The others count from 1."""
STATE = "state|"


@dataclass(frozen=True)
class ChainJob:
    """All that a worker needs."""

    spec: Spec
    plan: Plan
    groups: list[ImputationGroup]
    missing_rows: dict[str, np.ndarray]
    """For each agreed column that has a step, the rows of the study that get a draw."""
    first_stage: dict[str, np.ndarray]
    """With two stages: by column, which of the study's rows are drawn first."""


@dataclass(frozen=True)
class Leg:
    """A stretch of one chain. Each has its own random stream, and needs only the draws before
    it."""

    number: int
    stop: int
    """The sweeps that the chain has made when the leg ends."""
    last: bool
    """Whether second stages and scenarios follow."""
    record: ChainRecord = field(default_factory=ChainRecord)
    draws: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Those under a `state_key` that the leg before left."""


@dataclass
class ChainResult:
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    """By `draw_key`, a value for each of a column's missing cells; and by `state_key`."""
    record: ChainRecord = field(default_factory=ChainRecord)


def draw_key(draw: int, scenario: str | None, column: str) -> str:
    return f"{draw}|{scenario or ''}|{column}"


def state_key(group: int, column: str) -> str:
    return f"{STATE}{group}|{column}"


def run_leg(job: ChainJob, leg: Leg, on_step: Callable[[], None] = lambda: None) -> ChainResult:
    result, done = ChainResult(), leg.record.sweeps
    fallbacks, traces, joint = (
        list(leg.record.fallbacks),
        list[ColumnTrace](),
        list(leg.record.joint),
    )
    for position, group in enumerate(job.groups):
        stream = (leg.number, position, done) if done else (leg.number, position)
        rng = np.random.default_rng(np.random.SeedSequence(job.spec.seed, spawn_key=stream))
        prefix = state_key(position, "")
        earlier = {
            k.removeprefix(prefix): own for k, own in leg.draws.items() if k.startswith(prefix)
        }
        chain = Chain(group, group.cells, job.plan, rng, fallbacks, earlier)
        joint += [] if done else chain.draw_jointly()
        traces += chain.run(done, leg.stop, on_step)
        if not leg.last:
            result.draws |= {
                state_key(position, name): own for name, own in chain.state.draws().items()
            }
        _finish(job, leg, chain, result.draws)
    if done:
        pairs = zip(leg.record.traces, traces, strict=True)
        traces = [
            replace(old, means=old.means + new.means, sds=old.sds + new.sds) for old, new in pairs
        ]
    result.record = ChainRecord(
        tuple(dict.fromkeys(fallbacks)), tuple(traces), tuple(joint), leg.stop, leg.last
    )
    return result


def _finish(job: ChainJob, leg: Leg, chain: Chain, draws: dict[str, np.ndarray]) -> None:
    """Keep a group's datasets: the chain's own, or after the last leg all that follow from it."""
    stages, pooled = job.spec.imputation.two_stage, leg.last and leg.number != EXPLORATORY
    if stages is None or not pooled:
        _store(job, chain, 0, pooled, draws)
        return
    given = _with_first_stage(job, chain.state)
    for draw in range(stages.n):
        second = Chain(chain.group, given, job.plan, chain.rng, chain.fallbacks, None, chain.state)
        second.draw_jointly()
        second.run(0, leg.stop)
        chain.adopt(second.state)
        _store(job, chain, draw, True, draws)


def _store(
    job: ChainJob, chain: Chain, draw: int, scenarios: bool, into: dict[str, np.ndarray]
) -> None:
    """Where a scenario leaves a group as it is, its draws are NaN."""
    versions: dict[str | None, dict[str, np.ndarray]] = {None: chain.state.draws()}
    for scenario, adjustments in sorted(job.spec.imputation.scenarios.items()) if scenarios else ():
        # A stream of its own, so that adding a scenario changes no other dataset.
        entropy = chain.rng.bit_generator.seed_seq.generate_state(4)
        rng = np.random.default_rng([*entropy, draw, *scenario.encode()])
        versions[scenario] = under_scenario(chain.equations, chain.legal_states, adjustments, rng)

    def put(version: str | None, name: str, people: np.ndarray, values: np.ndarray) -> None:
        if (rows := job.missing_rows.get(name)) is not None:
            own = into.setdefault(draw_key(draw, version, name), np.full(len(rows), np.nan))
            own[np.searchsorted(rows, chain.group.people[people])] = values

    for name, values in sorted(chain.group.constraints.carried.items()):
        put(None, name, np.flatnonzero(~np.isnan(values)), values[~np.isnan(values)])
    for version, draws in versions.items():
        for name, values in sorted(draws.items()):
            put(version, name, chain.state.recipients[name], values)


def _with_first_stage(job: ChainJob, state: ChainState) -> dict[str, Cells]:
    """The group's cells, with the first stage's draws standing as if they were observed."""
    group = state.group
    values = {name: cells.values for name, cells in group.cells.items()}
    for name in job.first_stage.keys() & state.latent.keys():
        first = job.first_stage[name][group.people]
        values[name] = np.where(first, state.cells[name].values, values[name])
    return settle(group.spec.layout.order, values, len(group))
