"""Detection limits, from a site's file to the release."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm

from coordcenter import analyze
from coordcenter.audit.auditing import audit
from coordcenter.imputation.engine import impute_study
from coordcenter.imputation.regression.censored_normal import CensoredNormal
from coordcenter.imputation.regression.newton import newton
from tests import needs
from tests.studies import censor, datasets, hide, imputed, study_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LOAD = {"type": "continuous", "min": 0, "censored": True}


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.mark.slow
def test_the_fit_is_survregs(rng, tmp_path):
    x = rng.normal(size=300)
    y = 1 + 0.8 * x + 1.3 * rng.normal(size=300)
    low, high = (
        np.where(y < 0.5, -np.inf, np.minimum(y, 3)),
        np.where(y > 3, np.inf, np.maximum(y, 0.5)),
    )
    table = pd.DataFrame({"x": x, "low": low, "high": high}).replace([-np.inf, np.inf], np.nan)
    table.to_csv(tmp_path / "d.csv")
    code = (
        'f <- survival::survreg(survival::Surv(low, high, type = "interval2") ~ x, '
        'read.csv("d.csv"), dist = "gaussian"); '
        "cat(format(c(coef(f), f$scale, f$loglik[2], vcov(f)[3, 3]), digits = 12))"
    )
    output = subprocess.run(
        [needs.rscript("survival"), "-e", code], cwd=tmp_path, capture_output=True, check=True
    )
    *expected, log_likelihood, variance = map(float, output.stdout.split())
    likelihood = CensoredNormal(np.array([np.ones(300), x]), low, high, 0.7)
    mode = newton(likelihood, np.zeros(3), None, np.zeros(3, bool))
    mode = newton(likelihood, np.zeros(3), mode, np.zeros(3, bool))
    assert np.array([*mode.theta[:2], 0.7]) / mode.theta[2] == pytest.approx(expected, rel=1e-4)
    assert likelihood.evaluate(mode.theta) == pytest.approx(log_likelihood)
    covariance = np.linalg.inv(mode.factor @ mode.factor.T)
    assert covariance[2, 2] / mode.theta[2] ** 2 == pytest.approx(variance, rel=1e-2)


@pytest.mark.parametrize("engine", ["chained", "mvn"])
def test_censored_cells_lie_within_their_limits_and_blanks_do_not(engine, rng):
    x = rng.normal(size=4000)
    load, limit = np.exp(4.5 + x + rng.normal(size=4000)), np.where(np.arange(4000) % 2, 50.0, 200)
    blank = rng.random(4000) < 0.15
    data = {"x": x, "load": hide(censor(load, limit, 1500.0), blank)}
    result = imputed(
        data, {"x": "continuous", "load": LOAD}, ["load"], imputation={"engine": engine}
    )
    for frame in datasets(result):
        assert (frame.load < limit)[(load < limit) & ~blank].all()
        assert (frame.load > 1500)[(load > 1500) & ~blank].all()
        assert np.mean(frame.load[blank] > 200) == pytest.approx(norm.sf(0.8 / 2**0.5), abs=0.06)
        assert kstest(np.log(frame.load) - 4.5 - x, "norm").statistic < 0.04
    # The errors are about 0.02. A fit to the uncensored people alone gives a slope of 0.5.
    assert analyze(result, "log(load) ~ x")["x"].estimate == pytest.approx(1, abs=0.06)


def test_the_parameters_are_drawn(rng):
    """With 30 values for 3,000 blanks, the datasets' means vary as the mean of 30 does."""
    load = hide(censor(10 + rng.normal(size=3030), 8.8), np.arange(3030) >= 30)
    result = imputed(
        {"load": load}, {"load": LOAD}, ["load"], imputation={"m": 60, "iterations": 1}
    )
    means, sds = np.transpose([(frame.load.mean(), frame.load.std()) for frame in datasets(result)])
    assert means.std() / sds.mean() == pytest.approx(30**-0.5, rel=0.3)


def test_a_group_that_is_wholly_censored_gets_sane_values(rng):
    arm = np.arange(200) % 2
    data = {"arm": arm, "load": censor(np.exp(rng.normal(size=200) - 5 * arm), 0.3)}
    result = imputed(data, {"arm": "binary", "load": LOAD}, ["load"], imputation={"m": 30})
    assert min(np.log(frame.load).min() for frame in datasets(result)) > -20


@pytest.mark.parametrize("engine", ["chained", "mvn"])
@pytest.mark.parametrize("detected", [0, 1, 3, 8])
def test_blanks_are_nearly_all_below_a_limit_that_nearly_everyone_is_below(detected, engine, rng):
    load = np.r_[60.0 + 15 * np.arange(detected), np.zeros(300 - detected)]
    blank, x = np.arange(300) >= 200, rng.normal(size=300)
    data = {"x": x, "load": hide(censor(load, 50.0), blank), "y": hide(x, np.arange(300) % 5 == 1)}
    kinds = {"x": "continuous", "y": "continuous", "load": LOAD}
    section = {"variables": ["load", "y"], "engine": engine, "m": 10, "iterations": 2}
    audited = audit(study := study_of(data, kinds, imputation=section))
    values = np.array([frame.load for frame in datasets(impute_study(study, audited.plan))])
    assert np.mean(values[:, blank] >= 50) == pytest.approx(detected / 200, abs=0.03)
    below = values[:, detected:200]
    assert 0 <= below.min() < below.max() < 50
    assert np.median(below) < 40
    assert ("few_detected" in {warning.code for warning in audited.warnings}) == (detected < 5)


def test_a_wave_at_which_nothing_was_detected_is_imputed(rng):
    first = np.exp(8 + rng.normal(size=200))
    data = {"load_1": censor(first, 50.0), "load_2": hide(censor(0 * first, 50.0), first > 6000)}
    result = imputed(data, {"load": LOAD | {"by_wave": True}}, ["load"], waves=[1, 2])
    assert result.imputed(1).load_2.between(0, 50, inclusive="left").all()


def test_a_normal_variable_keeps_its_scale_and_a_count_stays_whole(rng):
    x = rng.normal(size=2000)
    data = {"x": x, "n": censor(np.rint(30 + 4 * x + 6 * rng.normal(size=2000)), above=36.0)}
    result = imputed(data, {"x": "continuous", "n": {"type": "count", "censored": True}}, ["n"])
    drawn = result.imputed(1).n
    assert not result.plan.steps[0].log_scale
    assert not (drawn % 1).any()
    assert drawn[np.char.startswith(data["n"], ">")].min() == 37
    assert drawn.std() == pytest.approx(52**0.5, rel=0.05)


@pytest.mark.parametrize("engine", ["chained", "mvn"])
@pytest.mark.parametrize("agreed", [["y"], ["y", "load"]])
def test_a_limit_informs_the_variables_that_it_predicts(engine, agreed, rng):
    logs = rng.normal(size=3000)
    y, lost = 2 * logs + rng.normal(size=3000), rng.random(3000) < 0.4
    data = {"y": hide(y, lost), "load": censor(np.exp(logs), 1.0)}
    section = {"engine": engine, "m": 2}
    result = imputed(data, {"y": "continuous", "load": LOAD}, agreed, imputation=section)
    # Below its median, a standard normal has the mean -0.798.
    assert result.imputed(1).y[lost & (logs < 0)].mean() == pytest.approx(-1.596, abs=0.2)


def test_a_censored_covariate_of_a_model_on_its_own_scale(rng):
    x = np.exp(0.6 * rng.normal(size=3000))
    data = {"y": 1.5 * x + rng.normal(size=3000), "x": censor(x, 1.0)}
    result = imputed(data, {"y": "continuous", "x": LOAD}, ["x"], analyses={"a": "y ~ x"})
    assert result.plan.steps[0].substantive_models == ("y",)
    assert analyze(result, "a")["x"].estimate == pytest.approx(1.5, abs=0.08)
