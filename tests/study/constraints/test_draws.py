"""Imputed people could exist: they keep to rules, histories and bounds."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from coordcenter import analyze
from coordcenter.audit.auditing import audit
from coordcenter.errors import ImputationError
from coordcenter.imputation.chain import Chain
from coordcenter.imputation.engine import impute_study
from coordcenter.imputation.planning.grouping import make_groups
from coordcenter.imputation.planning.steps import make_plan
from coordcenter.spec import breaks
from tests.comparing import assert_close
from tests.simulations import constrained_designs as designs
from tests.studies import datasets, hide, imputed, study_of
from tests.study.constraints.random_rules import VARIABLES, legal_people, random_rules

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAN = np.nan
QUICK = {"m": 2, "iterations": 3}
SETTINGS = [
    {},
    {"engine": "mvn"},
    {"two_stage": {"first_variables": ["a", "y_2"]}},
    {"scenarios": {"s": {"variables": ["a", "g", "y"], "shift": 1}}},
    {"methods": {"a": "normal", "b": "hotdeck", "g": "pmm", "y": "pmm"}},
]


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def waves(name, table):
    return {f"{name}_{wave}": values for wave, values in enumerate(table, 1)}


def history(frame, name):
    return frame.filter(regex=f"^{name}_").to_numpy()


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**9), st.sampled_from(SETTINGS))
def test_random_rules_and_histories_hold_and_are_never_refused(seed, imputation):
    rng, size = np.random.default_rng(seed), 50
    rules = random_rules(rng)

    def broken(data):
        study = study_of(data, VARIABLES, checks={"rules": rules})
        found = (
            breaks(r[None], study.cells.__getitem__, len(study)) for r in study.spec.rules.values()
        )
        return np.any(list(found), axis=0)

    assume(data := legal_people(rng, size, broken))
    sign, kind = rng.choice([1, -1]), str(rng.choice(["continuous", "count", "ordinal"]))
    y = np.minimum(rng.poisson(0.6, (3, size)).cumsum(axis=0), 4)[::sign]
    data |= waves("y", hide(y, rng.random(y.shape) < 0.35))
    data |= waves("t", hide(np.tile(rng.integers(0, 2, size), (3, 1)), rng.random(y.shape) < 0.5))
    variables = VARIABLES | {
        "y": {
            "type": kind,
            "by_wave": True,
            "monotone": ["increasing", "decreasing"][int(sign < 0)],
        },
        "t": {"type": "binary", "by_wave": True, "fixed": True},
    }
    section = {"variables": list(variables), **QUICK, **imputation}
    study = study_of(data, variables, waves=[1, 2, 3], checks={"rules": rules}, imputation=section)
    assert not study.constraints.conflicts
    result = impute_study(study)
    for frame in [
        *datasets(result),
        result.imputed(1, scenario="s" if "scenarios" in imputation else None),
    ]:
        assert frame.notna().all(axis=None)
        assert not broken(frame[list(VARIABLES)].to_dict("list")).any(), rules
        assert (sign * np.diff(history(frame, "y")) >= 0).all()
        assert not np.diff(history(frame, "t")).any()


@pytest.mark.parametrize("engine", ["chained", "mvn"])
def test_a_fixed_trait_is_carried_or_drawn_once(engine, rng):
    sex = rng.integers(0, 2, 600)
    table = hide(np.tile(sex, (4, 1)), (rng.random((4, 600)) < 0.4) | (np.arange(600) > 450))
    table[:, :3] = np.transpose([[0, 1, 1, NAN], [NAN, 1, NAN, 0], [NAN, NAN, NAN, 1]])
    data = {"y": 4.0 * sex + rng.normal(size=600), **waves("sex", table)}
    variables = {"y": "continuous", "sex": {"type": "binary", "by_wave": True, "fixed": True}}
    result = imputed(data, variables, ["sex"], waves=[1, 2, 3, 4], imputation={"engine": engine})
    for frame in datasets(result):
        found = history(frame, "sex")
        assert found[:3].tolist() == [[0, 1, 1, 1], [1, 1, 1, 0], [1, 1, 1, 1]]
        assert not np.diff(found[3:]).any()
        # Four SDs apart, the sexes are told apart for all but 2 * 0.023 * 0.7 of the people.
        assert np.mean(found[451:, 0] == sex[451:]) > 0.9
    assert not result.record.fallbacks


def test_a_history_that_runs_backward_is_filled_between_its_neighbours(rng):
    table = rng.gamma(2, 1, (4, 200)).cumsum(axis=0)
    table[:, :2] = np.transpose([[5, NAN, 3, 9], [5, 3, NAN, 6]])
    variables = {"y": {"type": "continuous", "by_wave": True, "monotone": "increasing"}}
    for frame in datasets(imputed(waves("y", table), variables, ["y"], waves=[1, 2, 3, 4])):
        assert 3 <= frame.y_2[0] <= 5 <= frame.y_3[1] <= 6


def drawn_and_true(design, rng, size, **imputation):
    data, lost, keys = design(rng, size)
    hidden = {name: hide(values, lost.get(name, False)) for name, values in data.items()}
    variables = dict.fromkeys((name.split("_")[0] for name in data), "continuous") | keys.pop(
        "types"
    )
    keys["imputation"] |= {
        "variables": sorted({n.split("_")[0] for n in lost}),
        **QUICK,
        **imputation,
    }
    return impute_study(study_of(hidden, variables, **keys)), data, lost


@pytest.mark.slow
def test_a_history_keeps_its_ties_and_its_mean(rng):
    result, truth, lost = drawn_and_true(designs.years_worked, rng, 6000, iterations=6)
    gains = np.concatenate([(f.y_4 - f.y_3)[lost["y_4"]] for f in datasets(result)])
    true = (truth["y_4"] - truth["y_3"])[lost["y_4"]]
    assert np.mean(gains == 0) == pytest.approx(np.mean(true == 0), abs=0.04)
    assert gains.mean() == pytest.approx(true.mean(), abs=0.06)


def test_stages_advance_as_often_as_they_do(rng):
    result, truth, lost = drawn_and_true(designs.disease_stage, rng, 12_000, iterations=6)
    drawn = np.mean([frame.y_3[lost["y_3"]] for frame in datasets(result)])
    assert drawn == pytest.approx(truth["y_3"][lost["y_3"]].mean(), abs=0.035)


def test_parts_add_up_and_differ_between_datasets(rng):
    result, truth, lost = drawn_and_true(designs.parts_of_a_total, rng, 1500)
    first, second = datasets(result)
    assert (first.a + first.b + first.c == first.days).all()
    assert np.mean((first.a != second.a)[lost["a"]]) > 0.7
    assert first.a[lost["a"]].std() == pytest.approx(truth["a"][lost["a"]].std(), rel=0.2)


def test_answers_that_determine_each_other_are_drawn_as_a_block(rng):
    result, truth, lost = drawn_and_true(designs.smokers_only, rng, 3000, iterations=8)
    both = lost["smoker"] & lost["cigs"]
    for frame in datasets(result):
        assert ((frame.cigs > 0) == frame.smoker).all()
        assert frame.smoker[both].mean() == pytest.approx(truth["smoker"][both].mean(), abs=0.06)
    assert [len(step.held_to) for step in result.plan.steps] == [1, 1]


def test_draws_are_not_clipped_to_a_rule(rng):
    limit, share = rng.uniform(5, 10, 12_000), rng.beta(5, 1, 12_000)
    data, lost = (
        {"limit": limit, "y": hide(limit * share, np.arange(12_000) % 2)},
        slice(1, None, 2),
    )
    result = imputed(
        data, dict.fromkeys(data, "continuous"), ["y"], checks={"rules": {"r": "y <= limit"}}
    )
    shares = (result.imputed(1).y / limit)[lost]
    assert shares.max() < 1
    assert np.quantile(shares, [0.1, 0.5, 0.9]) == pytest.approx(
        np.array([0.1, 0.5, 0.9]) ** 0.2, abs=0.03
    )


def test_a_delivered_total_stays_the_sum_of_its_items(rng):
    items = np.rint(10 + 2.5 * rng.normal(size=1500) + 2 * rng.normal(size=(4, 1500)))
    lost = rng.random(1500) < 0.4
    data = {
        n: hide(column, lost)
        for n, column in zip("abcdt", [*items, items.sum(axis=0)], strict=True)
    }
    data["x"] = rng.normal(size=1500)
    frame = imputed(
        data, dict.fromkeys(data, "continuous"), list("abcdt"), imputation=QUICK
    ).imputed(1)
    assert (frame.a + frame.b + frame.c + frame.d == frame.t).all()
    assert frame.t[lost].std() == pytest.approx((100 + 16 + 4 / 12) ** 0.5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"y": {"min": "previous(y)", "max": "next(y)"}},
        {
            "y_1": {"max": "min(y_2, y_3)"},
            "y_2": {"min": "y_1", "max": "y_3"},
            "y_3": {"min": "y_2"},
        },
    ],
)
@pytest.mark.parametrize("engine", ["chained", "mvn"])
def test_a_chain_of_bounds_builds(options, engine, rng):
    table = rng.gamma(2, 50, (3, 200)).cumsum(axis=0)
    data, variables = (
        waves("y", hide(table, rng.random(table.shape) < 0.4)),
        {"y": {"type": "continuous", "by_wave": True}},
    )
    result = imputed(
        data,
        variables,
        ["y"],
        waves=[1, 2, 3],
        imputation={"options": options, "engine": engine, **QUICK},
    )
    assert all((np.diff(history(frame, "y")) >= 0).all() for frame in datasets(result))


def test_a_bound_leaves_room_for_the_next_one(rng):
    n, lost = rng.integers(0, 30, 200), rng.random(200) < 0.5
    data = {"n": n, "a": hide(rng.integers(0, 30, 200), lost), "b": hide(n // 3 + 5, lost)}
    options = {"b": {"min": 5, "max": "n + 5 - a"}}
    for frame in datasets(
        imputed(
            data, dict.fromkeys(data, "count"), ["a", "b"], imputation={"options": options, **QUICK}
        )
    ):
        assert ((frame.b >= 5) & (frame.a + frame.b <= n + 5))[lost].all()


def test_bounds_that_cannot_be_met_are_refused_with_a_count(rng):
    data = {"n": np.arange(50), "a": hide(rng.poisson(9, 50), np.arange(50) < 10)}
    with pytest.raises(ImputationError, match="for 3 people: no legal value"):
        imputed(
            data,
            dict.fromkeys(data, "count"),
            ["a"],
            imputation={"options": {"a": {"min": 3, "max": "n"}}},
        )


def test_the_audit_counts_those_without_a_legal_draw_and_other_rules_still_hold(rng):
    a, n = rng.poisson(3, 100), np.full(100, 20)
    n[:7] = a[:7] - 1
    data = {"a": a, "n": n.clip(-1), "b": hide(rng.poisson(3, 100) + 1, np.arange(100) < 30)}
    rules = {"sum": "a + b <= n", "some": "missing(b) or b > 0", "asked": "a > 2 or missing(b)"}
    study = study_of(
        data,
        dict.fromkeys("ab", "count") | {"n": "continuous"},
        checks={"rules": rules},
        imputation={"variables": ["b"]},
    )
    warnings = {warning.code: warning.message for warning in audit(study).warnings}
    assert "For 7 people, no imputed value can meet the rule 'sum'" in warnings["no_legal_value"]
    assert "'asked'" in warnings["rule_not_enforced"]
    assert "30 people" in warnings["rule_not_enforced"]
    result = impute_study(study, warnings=audit(study).warnings)
    assert all((frame.b > 0).all() for frame in datasets(result))
    assert "no_legal_value" in {warning.code for warning in analyze(result, "b ~ a").warnings}


@pytest.mark.slow
def test_a_rule_reaches_through_gates_and_derived_values(rng):
    used = rng.random((2, 300)) < 0.5
    nights = np.where(used, rng.integers(1, 11, (2, 300)), NAN)
    lost = rng.random((2, 300)) < 0.4
    data = waves("used", hide(used, lost)) | waves("nights", hide(nights, lost))
    data["days"] = np.nansum(nights, axis=0) + rng.integers(0, 2, 300)
    variables = {
        "used": {"type": "binary", "by_wave": True},
        "nights": {"type": "count", "min": 1, "by_wave": True, "when": "used == 1"},
        "days": "count",
    }
    keys = {
        "derived": {"all": "total(nights)"},
        "checks": {"rules": {"r": "days - 1 <= all <= days"}},
    }
    result = imputed(data, variables, ["used", "nights"], waves=[1, 2], imputation={"m": 2}, **keys)
    assert all((frame.days - frame["all"]).isin([0, 1]).all() for frame in datasets(result))
    assert "rules_hard" not in {fallback.code for fallback in result.record.fallbacks}


def test_a_scenario_moves_a_part_and_the_total_follows(rng):
    scenarios = {"more": {"variables": "a", "shift": 3}}
    result, _, lost = drawn_and_true(designs.parts_of_a_total, rng, 400, scenarios=scenarios)
    main, moved = result.imputed(1), result.imputed(1, scenario="more")
    assert (moved.a + moved.b + moved.c == moved.days).all()
    assert (moved.a - main.a)[lost["days"]].eq(3).all()


def test_rules_that_hardly_any_draw_meets_are_kept_and_told_of(rng):
    b, lost = rng.normal(size=60), np.arange(60) < 5
    a = np.where(lost, b + 2, rng.normal(size=60))
    data = {"a": hide(a, lost), "b": hide(b, lost), "n": a + b, "k": np.where(lost, 2.0, np.nan)}
    rules = {"sum": "a + b == n", "difference": "missing(k) or a - b == k"}
    result = imputed(
        data,
        dict.fromkeys(data, "continuous"),
        ["a", "b"],
        checks={"rules": rules},
        imputation=QUICK,
    )
    assert_close(result.imputed(1).b, b, atol=1e-9)
    assert "rules_hard" in {warning.code for warning in result.record.all_warnings}


def test_a_donors_bounds_follow_the_value_that_was_last_drawn_for_them(rng):
    age = rng.uniform(30, 80, 300).round()
    onset = (age * rng.random(300)).round()
    data = {"age": hide(age, rng.random(300) < 0.3), "onset": hide(onset, rng.random(300) < 0.3)}
    study = study_of(
        data, dict.fromkeys(data, "continuous"), imputation={"variables": [*data]},
        checks={"rules": {"order": "onset <= age"}},
    )  # fmt: skip
    group = make_groups(study)[0]
    chain = Chain(group, group.cells, make_plan(study), rng, [])
    equation = chain.equations["onset"]
    for sweep in range(3):
        chain.run(sweep, sweep + 1)
        equation.constraints.refresh(equation.all_recipients)
        bounds = equation.constraints._donor_bounds(equation.target)
        assert_close(bounds.high, chain.state.latent["age"][equation.target.data.observed])
