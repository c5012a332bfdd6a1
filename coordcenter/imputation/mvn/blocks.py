"""Draw columns from multivariate normal models.

Columns that apply to the same people and have the same predictors share one model; in a plain
study that is all of them. A follow-up, a gate or a wave after which people die has its own, given
the draws before it, so that gates, deaths and borrowing mean what they do in the chained engine.
"""

import itertools

import numpy as np

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.fcs.equation import Equation
from coordcenter.imputation.fcs.terms import fixed_features, predictor_names
from coordcenter.imputation.methods import rounded
from coordcenter.imputation.methods.normal import Normal
from coordcenter.imputation.methods.target import Conditional, LevelProbabilities
from coordcenter.imputation.mvn.burn_in import SHORTEST_BURN_IN, JointDraw, run_model
from coordcenter.imputation.record import JointTrace
from coordcenter.imputation.regression.factoring import estimable_terms
from coordcenter.spec import SITE, Cells, settle


def draw_jointly(equations: list[Equation], rng: np.random.Generator) -> list[JointTrace]:
    state = equations[0].state
    blocks: dict[object, list[Equation]] = {}
    for equation in equations:
        step, column = equation.step, equation.column
        variables = frozenset((step.column, *step.predictors, *step.products))
        blocks.setdefault((variables, column.when, column.absent), []).append(equation)
    values = {name: cells.values for name, cells in state.given.items()}
    records = []
    for block in blocks.values():
        cells = settle(state.group.spec.layout.order, values, state.size)
        records.append(_draw_block(block, cells, rng))
        values |= {e.step.column: state.cells[e.step.column].values for e in block}
    return records


def _draw_block(
    block: list[Equation], cells: dict[str, Cells], rng: np.random.Generator
) -> JointTrace:
    first, state = block[0], block[0].state
    targets = [equation.step.column for equation in block]
    people = np.flatnonzero(~np.all([state.given[name].closed for name in targets], axis=0))
    # A cell behind a gate that was drawn closed still needs a value, should the gate reopen.
    cells = cells | {name: state.given[name] for name in targets}
    predictors = [name for name in predictor_names(state.group, first.step) if name not in targets]
    complete: list[Floats] = [np.ones((1, len(people)))]
    incomplete = []
    names = [""]
    for feature in fixed_features(state.group, predictors):
        rows = feature.rows(cells.__getitem__, state.size)[:, people]
        if np.isnan(rows).any():
            incomplete += [
                row
                for row in rows
                if np.nanmax(row, initial=-np.inf) > np.nanmin(row, initial=np.inf)
            ]
        else:
            complete.append(rows[1:] if feature.name == SITE else rows)
            names += [feature.name] * len(complete[-1])
    x = np.vstack(complete)
    kept = estimable_terms(x @ x.T, len(x))[0]
    dropped = {names[row] for row in np.delete(np.arange(len(x)), kept)}.intersection(predictors)
    _note_dropped(first, dropped - first.gates)
    responses = []
    for equation, name in zip(block, targets, strict=True):
        # NaN also where the column does not apply.
        rows = equation.response.rows(cells.__getitem__, state.size) + 0 * state.given[name].values
        responses.append(rows.take(people, axis=1))
    starts = np.cumsum([0, *map(len, responses)]).tolist()
    latent = [
        at for at, each in zip(starts, block, strict=False) if each.target.rounding == "latent"
    ]
    section = state.group.spec.imputation
    drawn = run_model(x[kept].T, np.vstack([*responses, *incomplete]).T, latent, section, rng)
    if drawn is None:
        _draw_singly(block, rng)
        return JointTrace(tuple(targets), state.group.label, 0, 0.0, (0.0,) * SHORTEST_BURN_IN)
    if drawn.ridge != (section.ridge or 0.0):
        first.note(
            "ridge",
            "The covariance of its normal model was nearly singular or hardly identified, so a "
            f"ridge prior with the weight of {drawn.ridge:g} observations was used.",
        )
    places = np.zeros(state.size, np.intp)
    places[people] = np.arange(len(people))
    for equation, (start, stop) in zip(block, itertools.pairwise(starts), strict=True):
        at = places.take(equation.target.recipients)
        equation.commit(*_to_values(equation, drawn, at, slice(start, stop), rng), rng)
    trace = drawn.worst_linear_function
    return JointTrace(tuple(targets), state.group.label, drawn.em_iterations, drawn.ridge, trace)


def _draw_singly(block: list[Equation], rng: np.random.Generator) -> None:
    for equation in block:
        message = (
            "Its normal model could not be estimated even with a ridge prior, so it was drawn by"
        )
        equation.note("method_changed", f"{message} its own equation.")
    for equation in block * SHORTEST_BURN_IN:
        equation.visit(rng)


def _note_dropped(equation: Equation, names: set[str]) -> None:
    for name in sorted(names):
        message = f"'{name}', or a level of it, is constant or collinear in the normal model."
        equation.note("predictor_dropped", f"{message} It was left out.")


def _to_values(
    equation: Equation, joint: JointDraw, at: Indices, span: slice, rng: np.random.Generator
) -> tuple[Conditional, Floats]:
    """Return a distribution for redrawing what a gate forbids, and legal values of the draws."""
    target, everyone = equation.target, equation.all_recipients
    drawn = joint.completed[at, span].T
    mean, sd = joint.means[at, span.start], joint.sds[span.start]
    if not equation.column.categorical:
        normal = Normal(target, mean, sd)
        return normal, normal.legal_values(drawn[0], rng, everyone)
    if target.kind == "nominal":
        shares = np.repeat(np.bincount(target.ranks)[:, None], len(everyone), axis=1)
        levels = LevelProbabilities(target.levels, shares.astype(float))
        return levels, rounded.highest_indicator(target, drawn)
    edges = (
        joint.thresholds[span.start]
        if target.rounding == "latent"
        else rounded.cut_points(target, drawn[0])
    )
    levels = rounded.level_probabilities(target, mean, sd, edges)
    values = target.levels[np.searchsorted(edges, drawn[0], side="right")]
    out = np.flatnonzero(target.outside(values, everyone))
    values[out] = levels.draw(rng, out)
    return levels, values
