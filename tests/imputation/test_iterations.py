"""`iterations: auto`."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from coordcenter import analyze
from coordcenter.imputation import convergence, engine
from coordcenter.imputation.engine import impute_study
from coordcenter.imputation.record import ChainRecord, ColumnTrace
from coordcenter.imputation.regression.data import Mode, WarmStart
from tests.studies import hide, study_of


def twins(noise, between="aside", **imputation):
    """Make two columns that are missing together. The more alike they are, the slower they mix.

    A third lies between them in the sweep, so that they are not drawn as a panel.
    """
    rng = np.random.default_rng(8)
    a, lost = rng.normal(size=300), rng.random(300) < 0.4
    data = {"a": hide(a, lost), "b": hide(a + noise * rng.normal(size=300), lost)}
    data[between] = hide(rng.normal(size=300), rng.permutation(lost))
    section = {"variables": ["a", "b"], **imputation}
    return study_of(data, dict.fromkeys(data, "continuous"), imputation=section)


def contents(result, count=5):
    return [result.imputed(number + 1).to_numpy().tobytes() for number in range(count)]


@pytest.fixture(scope="module")
def slow():
    return impute_study(twins(0.6))


def test_chains_run_until_they_have_mixed(slow):
    record = slow.record.convergence
    assert impute_study(twins(5)).record.convergence.iterations < record.iterations < 200
    # Given the other, each twin keeps 1 / 1.36 of its last value, and the sweeps leave under 1 %.
    assert (1 / 1.36) ** record.iterations < 0.01
    assert record.warnings == ()


def test_progress_never_falls_while_the_chains_go_on(slow):
    shares = []
    impute_study(twins(0.6, m=7), progress=lambda _, done, total: shares.append(done / total))
    assert slow.record.convergence.iterations > 10
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1) and shares[-5] < 1


@pytest.mark.parametrize(("observed", "slow_columns"), [(100, ["a"]), (10_000, [])])
def test_chains_that_differ_count_only_if_they_move_the_columns_mean(slow, observed, slow_columns):
    """Twenty draws of SD 1 lie 0.2 apart: a third of a standard error, or a twenty-fifth."""
    step = replace(slow.plan.steps[0], column="a", observed=observed)
    wobble = np.resize([0.01, -0.01, 0, -0.01, 0.01], 10)
    chains = [
        ChainRecord(traces=(ColumnTrace("a", None, 20, tuple(level + wobble), (1.0,) * 10),))
        for level in (-0.2, 0.2) * 3
    ]
    assert convergence.unmixed(replace(slow.plan, steps=(step,)), chains, 10) == slow_columns


def stops(plan, memories, slow_share=1.0, runs=60):
    """Give the sweeps that `auto` would make, of chains whose means are autoregressive."""
    rng, names = np.random.default_rng(0), [f"x{k}" for k in range(len(memories))]
    steps = tuple(replace(plan.steps[0], column=name, observed=200) for name in names)
    plan, memories = replace(plan, steps=steps), np.array(memories)[:, None]
    for _ in range(runs):
        noise = rng.normal(size=(200, len(names), 6)) * (1 - memories**2) ** 0.5
        path = itertools.accumulate(noise, lambda last, new: memories * last + new)
        means = slow_share**0.5 * np.array([*path])
        means += (1 - slow_share) ** 0.5 * rng.normal(size=means.shape)
        chains = [
            ChainRecord(traces=tuple(
                ColumnTrace(name, None, 100, tuple(0.1 * trace), (1.0,) * 200)
                for name, trace in zip(names, chain, strict=True)
            ))
            for chain in means.T
        ]  # fmt: skip
        points = convergence.STOPPING_POINTS
        yield next((t for t in points if not convergence.unmixed(plan, chains, t)), points[-1])


def test_many_columns_that_mix_at_once_seldom_hold_the_chains(slow):
    """Each passes an R-hat of 1.1 by chance one time in nine, so one of 25 nearly always would."""
    assert np.mean(np.array([*stops(slow.plan, [0.0] * 25, runs=30)]) == 10) >= 0.8


@pytest.mark.parametrize("memory", [0.7, 0.85, 0.95])
def test_chains_stop_with_little_of_their_start(slow, memory):
    assert np.mean(memory ** np.array([*stops(slow.plan, [memory])])) < 0.08


def test_a_slow_part_counts_although_noise_lowers_the_autocorrelation(slow):
    assert np.median([*stops(slow.plan, [0.97], slow_share=0.7)]) >= 45


def test_a_saved_fit_is_restored_with_its_parts():
    part = WarmStart(
        True, np.arange(2), Mode(np.array([0.1, 1 / 3]), np.eye(2)), 0.16, None, 2.5, 7
    )
    saved = WarmStart(random_sds=np.array([0.7]), parts={"0.0": part}).saved()
    restored = WarmStart().restore(json.loads(json.dumps(saved)))
    again = restored.parts["0.0"]
    assert (restored.mode, restored.random_sds.tolist()) == (None, [0.7])
    assert (again.exact, again.ridge, again.dispersion, again.fits) == (True, 0.16, 2.5, 7)
    assert (again.terms.tolist(), again.mode.theta.tolist()) == ([0, 1], [0.1, 1 / 3])


def test_a_panel_that_is_missing_as_a_whole_mixes_at_once_and_keeps_its_variance():
    result = impute_study(twins(0.05, between="c", m=20))
    lost = result.original().a.isna()
    drawn = np.array([result.imputed(number).a[lost] for number in range(1, 21)])
    assert result.record.convergence.iterations <= 15
    assert drawn.std() == pytest.approx(result.original().a.std(), rel=0.1)


def test_at_the_cap_they_warn_and_the_warning_reaches_the_analysis(monkeypatch):
    monkeypatch.setattr(convergence, "STOPPING_POINTS", (10, 20))
    result = impute_study(twins(0.01, methods={"a": "normal", "b": "normal"}))
    assert result.record.convergence.iterations == 20
    assert "not_converged" in {warning.code for warning in analyze(result, "a ~ 1").warnings}


@pytest.mark.slow
def test_workers_more_datasets_and_a_scenario_change_no_dataset(slow):
    assert contents(impute_study(twins(0.6), workers=2)) == contents(slow)
    more = twins(0.6, m=7, scenarios={"up": {"variables": "a", "shift": 1}})
    assert contents(impute_study(more)) == contents(slow)


@pytest.mark.slow
@pytest.mark.parametrize("stop_at", [3, 9, 12])
def test_a_resumed_run_gives_the_same_bytes(slow, stop_at, tmp_path, monkeypatch):
    run_block, blocks = engine.run_block, []

    def interrupted(job, block, **progress):
        blocks.append(block)
        if len(blocks) == stop_at:
            raise KeyboardInterrupt
        return run_block(job, block, **progress)

    monkeypatch.setattr(engine, "run_block", interrupted)
    with pytest.raises(KeyboardInterrupt):
        impute_study(twins(0.6), checkpoint=tmp_path)
    next(tmp_path.glob("*/chain_0.npz")).unlink()
    resumed = impute_study(twins(0.6), checkpoint=tmp_path)
    assert (contents(resumed), resumed.record) == (contents(slow), slow.record)


def test_a_missed_wave_is_drawn_as_a_block_with_the_right_correlations():
    rng = np.random.default_rng(1)
    person, data = rng.normal(size=3000), {}
    for wave in (1, 2, 3):
        a = person + rng.normal(size=3000)
        data |= {f"a_{wave}": a, f"b_{wave}": a + 0.1 * rng.normal(size=3000)}
    gone, skipped = rng.random((2, 3000)) < 0.25
    lost = {1: False, 2: gone | skipped, 3: gone}
    data = {name: hide(values, lost[int(name[-1])]) for name, values in data.items()}
    variables = {name: {"type": "continuous", "by_wave": True} for name in "ab"}
    result = impute_study(
        study_of(data, variables, waves=[1, 2, 3], imputation={"variables": ["a", "b"]})
    )
    # One column at a time, a correlation of 0.9975 would need hundreds of sweeps.
    assert result.record.convergence.iterations <= 30
    for who in (gone, skipped & ~gone):
        found = result.imputed(1)[who].corr()
        assert found.a_2.b_2 == pytest.approx((2 / 2.01) ** 0.5, abs=0.002)
        assert [found.a_2.a_1, found.a_2.a_3] == pytest.approx([0.5, 0.5], abs=0.1)
