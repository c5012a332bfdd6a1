import numpy as np
import pytest

from coordcenter import ImputationError
from coordcenter.audit.model_checks.pilot import check_models
from coordcenter.imputation.engine import impute_study
from coordcenter.imputation.planning.grouping import make_groups
from coordcenter.imputation.planning.screening import Associations
from coordcenter.imputation.planning.steps import make_plan
from tests.comparing import assert_identical
from tests.studies import hide, study_of

WAVES = ["a", "b", "c", "d"]


def study(n=400, extra=0, **sections):
    rng = np.random.default_rng(5)
    data = {name: rng.normal(size=n) for name in ["y", "z", *(f"aux{k}" for k in range(extra))]}
    variables = dict.fromkeys(data, "continuous") | {"x": {"type": "continuous", "by_wave": True}}
    for wave in WAVES:
        signal = data.get("aux17", 0)
        data[f"x_{wave}"] = hide(signal + rng.normal(size=n), rng.random(n) < 0.2)
    imputation = {"variables": ["x"], **sections.pop("imputation", {})}
    return study_of(
        {"site": np.arange(n) * 2 // n, **data},
        variables,
        waves=WAVES,
        imputation=imputation,
        **sections,
    )


def step(made, column="x_c"):
    return next(step for step in make_plan(made).steps if step.column == column)


@pytest.mark.parametrize(
    ("borrow", "waves"), [("all", "abd"), ("adjacent", "bd"), ("earlier", "ab"), ("none", "")]
)
def test_borrowing(borrow, waves):
    chosen = step(study(imputation={"borrow": borrow}))
    assert set(chosen.predictors) == {"site", "y", "z", *(f"x_{wave}" for wave in waves)}
    assert chosen.left_out == {f"x_{wave}": "waves" for wave in "abd" if wave not in waves}


def test_screening_keeps_waves_planned_variables_and_the_best_of_the_rest():
    chosen = step(
        study(150, extra=60, analyses={"main": "y ~ x_c + aux3"}, imputation={"max_predictors": 2})
    )
    assert {"site", "x_a", "x_b", "x_d", "y", "aux3", "aux17"} <= set(chosen.predictors)
    assert len(chosen.predictors) == 8
    assert chosen.screened == 58


def test_every_predictor_is_used_where_the_data_can_bear_it():
    chosen = step(study(600, extra=60))
    assert (chosen.screened, chosen.parameters) == (0, 1 + 1 + 3 + 62)


def test_overrides():
    options = {"x": {"predictors": ["aux1"]}, "x_c": {"exclude": ["y", "site"]}}
    made = study(extra=3, analyses={"main": "y ~ x_c"}, imputation={"options": options})
    assert set(step(made).predictors) == {"x_a", "x_b", "x_d", "aux1"}
    assert step(made).left_out == {"y": "excluded", "site": "excluded"}
    assert set(step(made, "x_a").predictors) == {"site", "x_b", "x_c", "x_d", "aux1", "y"}


def test_planned_products_predict_other_columns_and_are_preserved_by_their_own():
    made = study(
        analyses={"main": "y ~ x_c * z + I(x_c ** 2) + ratio"}, derived={"ratio": "z / (9 + x_a)"}
    )
    assert (step(made).preserves, step(made).products) == (("x_c ** 2", "x_c:z"), ("ratio",))
    assert step(made, "x_b").products == ("ratio", "x_c ** 2", "x_c:z")


def test_design_variables_are_predictors():
    rng = np.random.default_rng(1)
    data = {"x": hide(rng.normal(size=240), rng.random(240) < 0.2), "w": rng.random(240)}
    data |= {"stratum": np.arange(240) % 5, "unit": np.arange(240) % 2}
    design = {"weight": "w", "strata": "stratum", "psu": "unit"}
    made = study_of(
        data, dict.fromkeys(data, "continuous"), design=design, imputation={"variables": "x"}
    )
    # The intercept, four strata, the weight, and the variance between the units.
    assert step(made, "x").parameters == 1 + 4 + 1 + 1
    assert step(made, "x").random_intercepts == ("unit", "w")


def test_more_parameters_than_observations_is_refused_with_advice():
    made = study(
        20, extra=20, analyses={"main": "x_a ~ " + " + ".join(f"aux{k}" for k in range(20))}
    )
    with pytest.raises(
        ImputationError, match=r"'x_a' has \d+ observations.*25 parameters.*exclude"
    ):
        impute_study(made)


def test_an_incomplete_group_is_refused():
    data = {"x": [1, np.nan, 3], "arm": [0, 1, np.nan]}
    made = study_of(
        data, {"x": "continuous", "arm": "binary"}, imputation={"variables": "x", "by": "arm"}
    )
    assert "'arm', which is missing" in make_plan(made).refusals[0]


def test_the_order_of_the_specs_variables_changes_no_draw():
    rng = np.random.default_rng(2)
    data = {name: hide(rng.normal(size=80), rng.random(80) < 0.2) for name in "abc"}
    first, second = (
        impute_study(
            study_of(
                data, dict.fromkeys(order, "continuous"), imputation={"variables": list(order)}
            )
        )
        for order in ("abc", "cab")
    )
    assert_identical(first.imputed(2, "abc"), second.imputed(2, "abc"))


@pytest.mark.parametrize("lone_donor", [False, True])
def test_overlap_is_judged_on_every_observed_person(lone_donor):
    """A third of the people lack `y`, and only they, or also the second person, have a high `x`."""
    rng = np.random.default_rng(0)
    lacking = np.arange(6000) % 3 == 2
    x = rng.random(6000) + 2 * lacking
    x[1] += 3 * lone_donor
    study = study_of(
        {"x": x, "y": hide(x + rng.normal(size=6000), lacking)},
        {"x": "continuous", "y": "continuous"},
        imputation={"variables": ["y"], "methods": {"y": "normal"}},
    )
    assert check_models(study, make_plan(study)).without_overlap == ["y"] * (not lone_donor)


def test_a_factor_of_very_many_levels_is_ranked_by_its_commonest():
    rng = np.random.default_rng(0)
    code = np.where(rng.random(2000) < 0.2, 700, rng.integers(900, size=2000))
    data = {"code": code, "other": rng.permutation(code), "y": 1.0 * (code == 700)}
    variables = {"code": "nominal", "other": "nominal", "y": "continuous"}
    group = make_groups(study_of(data, variables, imputation={"variables": ["y"]}))[0]
    relevance = Associations(group, ["y", "code", "other"]).relevance[0]
    assert relevance[1] == pytest.approx(1, abs=1e-4) and relevance[2] < 0.1
