"""Where little is missing, a column's parameters are held for a few sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from coordcenter.imputation.chain import Chain
from coordcenter.imputation.engine import impute_study
from coordcenter.imputation.methods import lrd
from coordcenter.imputation.planning.grouping import make_groups
from coordcenter.imputation.planning.steps import make_plan
from coordcenter.imputation.regression.likelihoods import Multinomial
from coordcenter.imputation.regression.refitting import Refits
from tests.studies import hide, study_of


@pytest.mark.parametrize(
    ("share", "fits_own_draws", "every"),
    [(0.001, False, 4), (0.1, False, 3), (0.2, False, 2), (0.3, False, 1), (0.1, True, 1)],
)
def test_the_more_is_missing_the_oftener_a_model_is_fitted(share, fits_own_draws, every):
    assert Refits.of(share, fits_own_draws).every == every


def correlated(size, share, **imputation):
    """Make three columns with correlations of 0.8, of which two are often missing together."""
    rng = np.random.default_rng(2)
    a, b, c = 0.8**0.5 * rng.normal(size=size) + 0.2**0.5 * rng.normal(size=(3, size))
    lost = rng.random(size) < share * 2 * (c > 0)
    data = {"a": hide(a, lost), "c": c, "flag": 1.0 * (a + rng.logistic(size=size) > 0)}
    data |= {"b": hide(b, lost & (rng.random(size) < 0.4)), "flag": hide(data["flag"], lost[::-1])}
    variables = dict.fromkeys(data, "continuous") | {"flag": "binary"}
    return study_of(data, variables, imputation={"variables": ["a", "b", "flag"], **imputation})


@pytest.mark.parametrize(("iterations", "fitted"), [("auto", [0, 1, 5, 9, 11]), (12, [*range(12)])])
def test_values_are_drawn_at_every_sweep_and_the_last_has_new_fits(iterations, fitted, monkeypatch):
    study = correlated(400, 0.05, iterations=iterations)
    group, regression, sweeps, fits = make_groups(study)[0], lrd._regress, [], set()
    monkeypatch.setattr(lrd, "_regress", lambda *a: fits.add(len(sweeps)) or regression(*a))
    chain = Chain(group, group.cells, make_plan(study), np.random.default_rng(0), [])
    traces = chain.run(0, 12, lambda: sweeps.append(1))
    assert sorted(fits) == fitted
    assert len(set(next(trace for trace in traces if trace.column == "a").means)) == 12


def test_a_held_posterior_gives_each_sweep_a_draw_of_its_own():
    group = make_groups(study := correlated(400, 0.05))[0]
    target = (
        Chain(group, group.cells, make_plan(study), np.random.default_rng(0), [])
        .equations["flag"]
        .target
    )
    rng, fits = np.random.default_rng(1), []
    for sweep in range(1, 5):
        with target.data.refits.holding(sweep):
            fits.append(target.fit_levels(Multinomial, rng))
    assert target.data.refits.every == 4
    assert len({id(fit.estimate) for fit in fits}) == 1 and len({fit.draw[0] for fit in fits}) == 4


def test_a_held_fit_is_not_used_for_other_levels_or_outside_a_visit():
    group = make_groups(study := correlated(400, 0.05))[0]
    chain = Chain(group, group.cells, make_plan(study), np.random.default_rng(0), [])
    data = replace(chain.equations["flag"].target.data, refits=Refits(4))
    with data.refits.holding(2):
        assert (
            [data.held("two", object)] == [data.held("two", object)] != [data.held("three", object)]
        )
    assert data.held("three", object) != data.held("three", object)


@pytest.mark.slow
def test_held_fits_give_the_true_mean_and_correlations():
    """Half of a normal variable has the mean 0.798, and 0.8 of that carries over."""
    result = impute_study(correlated(12_000, 0.06))
    lost, both = (result.original()[name].isna() for name in "ab")
    frames = [result.imputed(number) for number in range(1, 6)]
    assert np.mean([f.a[lost].mean() for f in frames]) == pytest.approx(0.8 * 0.798, abs=0.05)
    # Given c, each has the variance 0.36, and their covariance is 0.16.
    left = [(f[["a", "b"]][both].T - 0.8 * f.c[both]).T.cov().to_numpy() for f in frames]
    assert np.mean(left, axis=0).ravel() == pytest.approx([0.36, 0.16, 0.16, 0.36], abs=0.04)
