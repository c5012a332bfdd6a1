"""The outcomes' likelihoods against statsmodels, and the draws that rest on them."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from coordcenter.imputation.regression.cox import PartialLikelihood, RiskSets
from coordcenter.imputation.regression.likelihoods import OrderedProbit
from coordcenter.imputation.regression.log_linear import (
    Gamma,
    NegativeBinomial,
    draw_log_linear,
    slice_sample,
)
from coordcenter.imputation.regression.newton import newton
from coordcenter.imputation.regression.outcome_families import draw_outcome_model
from coordcenter.imputation.regression.random_effects import draw_random_sds
from coordcenter.spec import FAMILIES
from tests.comparing import assert_close
from tests.imputation.targets import target_of

N = 300
RANDOM = np.random.default_rng(2)
X = np.vstack([np.ones(N), RANDOM.normal(size=(2, N))])
ETA = 0.7 * X[1] - 0.4 * X[2]
GRADES = np.digitize(ETA + RANDOM.normal(size=N), [-1, 0, 1.5])
COUNTS = RANDOM.poisson(RANDOM.gamma(2, np.exp(ETA))).astype(float)
AMOUNTS = RANDOM.gamma(2, np.exp(ETA))
TIMES, DIED = RANDOM.exponential(np.exp(-ETA)).round(1), 1.0 * (RANDOM.random(N) < 0.7)
LOG = sm.families.links.Log()


def check(likelihood, estimates, errors, rows=slice(None)):
    size = len(likelihood.start())
    mode = newton(likelihood, np.zeros(size), None, np.zeros(size, bool))
    assert_close(mode.theta[rows], estimates, atol=2e-3)
    assert_close(
        np.diag(np.linalg.inv(mode.factor @ mode.factor.T))[rows] ** 0.5, errors, rtol=0.02
    )


def test_ordered_probit():
    theirs = OrderedModel(GRADES, X[1:].T, distr="probit").fit(method="newton", disp=0)
    check(OrderedProbit(X, GRADES, 4), theirs.params[:3], theirs.bse[:3], [3, 4, 0])


def test_negative_binomial():
    theirs = sm.GLM(COUNTS, X.T, sm.families.NegativeBinomial(alpha=0.5)).fit(method="newton")
    check(NegativeBinomial(X, COUNTS, 0.5), theirs.params, theirs.bse)


def test_gamma():
    theirs = sm.GLM(AMOUNTS, X.T, sm.families.Gamma(LOG)).fit(method="newton", scale=0.5)
    check(Gamma(X, AMOUNTS, 0.5), theirs.params, theirs.bse)


def test_cox_with_ties():
    theirs = sm.PHReg(TIMES, X[1:].T, DIED, ties="breslow").fit()
    check(PartialLikelihood(X, RiskSets(TIMES, DIED)), theirs.params, theirs.bse)


@pytest.mark.parametrize(
    ("family", "outcome", "fit"),
    [
        ("cox", [DIED, TIMES], lambda: sm.PHReg(TIMES, X[1][:, None], DIED).fit()),
        (
            "ordinal",
            [GRADES],
            lambda: OrderedModel(GRADES, X[1][:, None], distr="logit").fit(method="newton", disp=0),
        ),
        # A linear outcome is divided by two SDs.
        ("linear", [GRADES], lambda: sm.OLS(GRADES / GRADES.std() / 2, X[[1, 0]].T).fit()),
        ("logistic", [GRADES > 1], lambda: sm.Logit(GRADES > 1, X[[1, 0]].T).fit(disp=0)),
        (
            "negative_binomial",
            [COUNTS],
            lambda: sm.NegativeBinomial(COUNTS, X[[1, 0]].T).fit(disp=0),
        ),
    ],
)
def test_an_outcomes_slope_is_drawn_from_its_posterior(family, outcome, fit):
    rng, data, theirs = np.random.default_rng(0), target_of(np.arange(N), X[1], [0]).data, fit()
    draws = [
        draw_outcome_model(FAMILIES[family], data, np.array(outcome, float), rng).coefficients[
            0, -1
        ]
        for _ in range(400)
    ]
    assert stats.kstest(draws, stats.norm(theirs.params[0], theirs.bse[0]).cdf).pvalue > 0.001


def test_the_dispersion_is_drawn_from_its_posterior():
    rng, data = np.random.default_rng(0), target_of(np.arange(N), X[1], [0]).data
    theirs = sm.NegativeBinomial(COUNTS, X[:2].T).fit(disp=0)
    draws = [draw_log_linear(NegativeBinomial, data, COUNTS, rng)[1] for _ in range(400)]
    assert np.mean(draws) == pytest.approx(theirs.params[-1], abs=theirs.bse[-1] / 2)
    assert np.std(draws) == pytest.approx(theirs.bse[-1], rel=0.2)


def test_slice_sampling():
    rng, chain = np.random.default_rng(0), [0.0]
    for _ in range(2000):
        chain.append(slice_sample(lambda x: -((x - 1) ** 2) / 2, chain[-1], -12, 5, rng))
    assert stats.kstest(chain[1::2], stats.norm(1).cdf).pvalue > 0.001


@pytest.mark.slow
def test_two_correlated_variance_components_follow_their_joint_posterior():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(12, 8))
    z[:, 4:] += z[:, :4]
    y, components = z @ np.repeat([1.0, 0.2], 4) + rng.normal(size=12), np.repeat([0, 1], 4)
    chain = [np.ones(2)]
    for _ in range(1500):
        chain.append(draw_random_sds(z.T @ z, z.T @ y, components, chain[-1], rng))
    grid = np.linspace(0.02, 6, 60)
    mass = np.array(
        [
            [
                stats.multivariate_normal.pdf(
                    y, cov=np.eye(12) + z * np.repeat([a, b], 4) ** 2 @ z.T
                )
                for b in grid
            ]
            for a in grid
        ]
    ) * np.outer(*[stats.t.pdf(grid, 4)] * 2)
    expected = [np.average(grid, weights=mass.sum(axis=axis)) for axis in (1, 0)]
    assert_close(np.mean(chain, axis=0), expected, atol=0.07)
