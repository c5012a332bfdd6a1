"""The fast fits against statsmodels, in both layouts of the design."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from coordcenter.imputation.kernels.donor_search import DonorWindows, radix_sort
from coordcenter.imputation.methods.rounded import adaptive_cutoff
from coordcenter.imputation.planning.groups import nelson_aalen
from coordcenter.imputation.regression import laplace
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.design import SharedDesign, WideDesign
from coordcenter.imputation.regression.laplace import fit_categorical
from coordcenter.imputation.regression.likelihoods import Multinomial, ProportionalOdds
from coordcenter.imputation.regression.linear import fit_linear, fit_linear_to
from coordcenter.imputation.regression.truncated_normal import truncated_normal
from tests.comparing import assert_close, assert_identical

problems = given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([400, 3000]),
    layout=st.sampled_from([SharedDesign, WideDesign]),
)
TERMS = np.array([0, 4, 1, 3])


def sample_of(seed, n, layout):
    """Make a design in which other columns' draws have been written, as in the middle of a
    sweep.
    """
    rng = np.random.default_rng(seed)
    matrix = (0.5 * rng.normal(size=(6, n))).astype(np.float32)
    matrix[0], matrix[3] = 1, rng.random(n) < 0.3
    matrix[5] += matrix[1] - 0.5 * matrix[3]
    design, unknown = layout(matrix.copy()), rng.random(n) < 0.3
    sample = RegressionData(
        design, TERMS, TERMS[:0], np.flatnonzero(~unknown), np.flatnonzero(unknown), pytest.fail
    )

    def rewrite():
        people = np.flatnonzero(rng.random(n) < 0.2)
        matrix[1:3, people] = 0.5 * rng.normal(size=(2, len(people)))
        design.write(slice(1, 3), people, matrix[1:3, people].astype(float))
        return matrix[:, sample.observed].T.astype(float)

    return sample, rewrite, rng


@settings(max_examples=12)
@problems
def test_linear(seed, n, layout):
    sample, rewrite, rng = sample_of(seed, n, layout)
    rewrite()
    x = rewrite()
    ours, theirs = fit_linear(sample, np.array([5]), rng), sm.OLS(x[:, 5], x[:, TERMS]).fit()
    assert_close(ours.estimate[0], theirs.params, atol=1e-6)
    assert_close(ours.squares[0, 0], theirs.ssr, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("layout", [SharedDesign, WideDesign])
def test_a_study_large_enough_for_the_compiled_products(layout):
    rng = np.random.default_rng(1)
    matrix = (0.5 * rng.normal(size=(23, 4000))).astype(np.float32)
    matrix[0], terms = 1, np.r_[0, rng.permutation(np.arange(1, 22))[:18]]
    matrix[22] += matrix[terms[1]]
    design, seen, people = layout(matrix.copy()), rng.random(4000) < 0.8, np.arange(0, 4000, 3)
    matrix[2:5, people] = 0.5 * rng.normal(size=(3, len(people)))
    design.write(slice(2, 5), people, matrix[2:5, people].astype(float))
    x, y = matrix[terms][:, seen].T.astype(float), matrix[22, seen].astype(float)

    def sample():
        both = np.flatnonzero(seen), np.flatnonzero(~seen)
        return RegressionData(design, terms, terms[:0], *both, pytest.fail)

    theirs = sm.OLS(y, x).fit()
    for ours in (fit_linear(sample(), np.array([22]), rng), fit_linear_to(sample(), y, rng)):
        assert_close(ours.estimate[0], theirs.params, atol=1e-6)
        assert_close(ours.squares[0, 0], theirs.ssr, rtol=1e-6)
    # What is left of a nearly perfect fit lies below the rounding of single precision.
    close = (x[:, 1] + 1e-4 * rng.normal(size=len(y))).astype(np.float32)
    squares = fit_linear_to(sample(), close, rng).squares[0, 0]
    assert squares == pytest.approx(sm.OLS(close.astype(float), x).fit().ssr, rel=1e-4)

    levels = np.digitize(y + rng.logistic(size=len(y)), [-1, 1])
    theirs, data = sm.MNLogit(levels, x).fit(disp=0), sample()
    ours = fit_categorical(data, Multinomial, levels, 3, rng).estimate
    errors, factor = theirs.bse.T.ravel(), data.warm_start.mode.factor
    assert np.abs((ours - theirs.params.T.ravel()) / errors).max() < 0.005
    assert_close(np.diag(np.linalg.inv(factor @ factor.T)) ** 0.5, errors, rtol=0.01)
    theirs = OrderedModel(levels, x[:, 1:], distr="logit").fit(method="bfgs", gtol=1e-8, disp=0)
    ours = fit_categorical(sample(), ProportionalOdds, levels, 3, rng).estimate
    assert np.abs((ours[2:] - theirs.params[:18]) / theirs.bse[:18]).max() < 0.005


def twice(sample, rewrite, rng, family, levels):
    """Fit from a cold start, then from the last visit's estimate once the design has changed."""
    x = rewrite()
    y = np.digitize(
        x[:, 1] - x[:, 3] + rng.logistic(size=len(x)), np.linspace(-2, 2, levels + 1)[1:-1]
    )
    for _ in range(2):
        fit = fit_categorical(sample, family, y, levels, rng)
        factor = sample.warm_start.mode.factor
        yield x[:, TERMS], y, fit.estimate, np.sqrt(np.diag(np.linalg.inv(factor @ factor.T)))
        x = rewrite()


@settings(max_examples=10)
@problems
@pytest.mark.parametrize("levels", [2, 4])
def test_logits(seed, n, layout, levels):
    for x, y, estimate, errors in twice(*sample_of(seed, n, layout), Multinomial, levels):
        theirs = sm.MNLogit(y, x).fit(disp=0)
        assert np.abs((estimate - theirs.params.T.ravel()) / errors).max() < 0.005
        assert_close(errors, theirs.bse.T.ravel(), rtol=0.01)


@pytest.mark.slow
@settings(max_examples=5)
@problems
def test_proportional_odds(seed, n, layout):
    for x, y, estimate, errors in twice(*sample_of(seed, n, layout), ProportionalOdds, 4):
        model = OrderedModel(y, x[:, 1:], distr="logit")
        theirs = model.fit(method="newton", disp=0)
        cuts = model.transform_threshold_params(theirs.params)[1:-1]
        assert np.abs((estimate - [*cuts, *theirs.params[:3]]) / errors).max() < 0.005
        assert_close(errors[[3, 4, 5, 0]], theirs.bse[:4], rtol=0.01)


def counted_hessians(monkeypatch):
    calls, information = [], Multinomial.information
    monkeypatch.setattr(Multinomial, "information", lambda at: calls.append(1) or information(at))
    return calls


@pytest.mark.parametrize("seed", range(3))
def test_a_large_model_keeps_its_hessian_for_up_to_two_more_fits(seed, monkeypatch):
    """A kept Hessian is off by under 10 %, and so an error by under 5 %. The last step, which is
    under 0.33 errors long, then misses the mode by under 0.033."""
    sample, rewrite, rng = sample_of(seed, 20_000, SharedDesign)
    x, calls, hessians = rewrite(), counted_hessians(monkeypatch), []
    y = 1 * (x[:, 4] - x[:, 3] + rng.logistic(size=len(x)) > 0)
    for _ in range(4):
        calls.clear()
        fit, theirs = fit_categorical(sample, Multinomial, y, 2, rng), sm.Logit(y, x[:, TERMS])
        factor, theirs = sample.warm_start.mode.factor, theirs.fit(disp=0)
        assert np.abs((fit.estimate - theirs.params) / theirs.bse).max() < 0.033
        assert_close(np.diag(np.linalg.inv(factor @ factor.T)) ** 0.5, theirs.bse, rtol=0.05)
        x, hessians = rewrite(), [*hessians, len(calls)]
    assert 0 < sum(hessians[1:]) < 3


def test_a_kept_hessian_is_replaced_once_it_fails_the_test():
    sample, rewrite, rng = sample_of(0, 20_000, WideDesign)
    x = rewrite()
    for intercept in (0, -4):
        y = 1 * (intercept + x[:, 4] + rng.logistic(size=len(x)) > 0)
        fit_categorical(sample, Multinomial, y, 2, rng)
    factor, theirs = sample.warm_start.mode.factor, sm.Logit(y, x[:, TERMS]).fit(disp=0)
    assert_close(np.diag(np.linalg.inv(factor @ factor.T)) ** 0.5, theirs.bse, rtol=0.05)


@pytest.mark.parametrize("exceptions", [0, 1])
@pytest.mark.parametrize(("mixed", "hessians"), [(False, 0), (True, 6)])
def test_only_perfect_prediction_brings_the_ridge_and_it_is_seen_early(
    exceptions, mixed, hessians, monkeypatch
):
    """An indicator decides the level. If it is `mixed` with a number, no single term does."""
    sample, rewrite, rng = sample_of(0, 3000, WideDesign)
    x, notes, calls = rewrite(), [], counted_hessians(monkeypatch)
    y = 1 * ((x[:, 3] == 1) | (x[:, 4] + rng.logistic(size=len(x)) > 1))
    y[np.flatnonzero(x[:, 3])[1 : 1 + exceptions]] = 0
    if mixed:
        x[:, 3] += x[:, 1]
        sample.design.write(slice(3, 4), sample.observed, x[:, 3:4].T)
    sample.note = lambda code, _: notes.append((code, len(calls)))
    fit = fit_categorical(sample, Multinomial, y, 2, rng)
    if exceptions:
        assert notes == []
        assert_close(fit.estimate, sm.Logit(y, x[:, TERMS]).fit(disp=0).params, atol=0.005)
    else:
        # Each Newton step adds about one to the slope, so it would pass 15 after a dozen.
        assert [code for code, _ in notes] == ["ridge"] and notes[0][1] <= hessians


@pytest.mark.parametrize("seed", range(4))
def test_random_terms_that_repeat_fixed_ones_fit_under_the_weakest_prior(seed, monkeypatch):
    """Their prior's precision of 1 / 2,500 lies below the rounding of the information."""
    monkeypatch.setattr(laplace, "draw_sds_at", lambda *_: np.array([50.0]))
    rng, everyone = np.random.default_rng(seed), np.arange(20_000)
    x = np.vstack([np.ones(20_000), 3 * rng.normal(size=(4, 20_000))])
    y = 1 * (0.2 * x[1] + rng.logistic(size=20_000) > 0)
    matrix = np.vstack([x, rng.normal(size=(6, 5)) @ x]).astype(np.float32)
    data = RegressionData(
        WideDesign(matrix), np.arange(5), np.arange(5, 11), everyone, everyone[:0], pytest.fail
    )
    fit = fit_categorical(data, Multinomial, y, 2, rng)
    assert_close(fit.estimate @ matrix, sm.Logit(y, x.T).fit(disp=0).fittedvalues, atol=0.005)


def test_a_fit_with_other_terms_starts_from_the_last_and_ends_at_its_own_mode():
    sample, rewrite, rng = sample_of(0, 3000, SharedDesign)
    x = rewrite()
    y = np.digitize(x[:, 1] - x[:, 3] + rng.logistic(size=len(x)), [-1, 1])
    for sample.terms in (TERMS[:3], TERMS, TERMS[[0, 3, 2]]):
        fit = fit_categorical(sample, Multinomial, y, 3, rng)
        theirs = sm.MNLogit(y, x[:, sample.terms]).fit(disp=0)
        assert np.abs((fit.estimate - theirs.params.T.ravel()) / theirs.bse.T.ravel()).max() < 0.005


def test_linear_draws_follow_the_posterior():
    sample, rewrite, rng = sample_of(1, 20, SharedDesign)
    x = rewrite()
    theirs = sm.OLS(x[:, 5], x[:, TERMS]).fit()
    fits = [fit_linear(sample, np.array([5]), rng) for _ in range(2000)]
    slopes = [(fit.draw[0, 2] - theirs.params[2]) / theirs.bse[2] for fit in fits]
    assert stats.kstest(slopes, stats.t(theirs.df_resid).cdf).pvalue > 0.01
    ratios = [theirs.ssr / fit.root[0, 0] ** 2 for fit in fits]
    assert stats.kstest(ratios, stats.chi2(theirs.df_resid).cdf).pvalue > 0.01


def test_random_intercepts_agree_with_a_mixed_model():
    rng = np.random.default_rng(3)
    site, z = np.arange(600) // 6, rng.normal(size=600)
    y = 0.5 * z + 0.8 * rng.normal(size=100)[site] + rng.normal(size=600)
    matrix = np.vstack([np.ones(600), z, y, site == np.arange(100)[:, None]]).astype(np.float32)
    everyone = np.arange(600)
    sample = RegressionData(
        SharedDesign(matrix), np.arange(2), np.arange(3, 103), everyone, everyone[:0], None
    )
    draws = np.array([fit_linear(sample, np.array([2]), rng).draw[0] for _ in range(300)])
    theirs = sm.MixedLM(y, sm.add_constant(z), site).fit()
    assert_close(draws[:, :2].mean(axis=0), theirs.fe_params, atol=0.02)
    assert_close(draws[:, :2].std(axis=0), theirs.bse_fe, rtol=0.15)
    predicted = [effect.iloc[0] for effect in theirs.random_effects.values()]
    assert_close(draws[:, 2:].mean(axis=0), predicted, atol=0.1)


@given(st.lists(st.floats(width=32, allow_nan=False), min_size=1, max_size=50))
def test_the_radix_sort_sorts(values):
    values = np.array(values, np.float32)
    ordered, order = radix_sort(values)
    assert_identical([ordered, values[order]], [np.sort(values)] * 2)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_a_match_is_one_of_the_nearest_donors(seed, donors):
    rng = np.random.default_rng(seed)
    fitted, wanted = (
        np.sort(rng.permutation(100)[:10] ** 1.5).astype(np.float32),
        rng.uniform(-50, 1100, 40),
    )
    chosen = DonorWindows(fitted, rng.exponential(size=10), wanted, donors).choose(
        rng, np.arange(40)
    )
    distances = np.abs(wanted[:, None] - fitted)
    assert np.all(distances[np.arange(40), chosen] <= np.sort(distances)[:, min(donors, 10) - 1])


@pytest.mark.parametrize(("low", "high"), [(-1, 0.5), (2, np.inf), (-np.inf, -40), (40, 40.1)])
def test_truncated_draws(low, high):
    draws = truncated_normal(np.full(2000, low), np.full(2000, high), np.random.default_rng(1))
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.01


def test_adaptive_cutoff():
    assert adaptive_cutoff(0.5) == 0.5
    assert adaptive_cutoff(0.025) == pytest.approx(0.025 + 1.959964 * (0.025 * 0.975) ** 0.5)


def test_cumulative_hazard():
    hazard = nelson_aalen(np.array([3.0, 1, 2, 2]), np.array([1.0, 1, 0, 1]))
    assert_close(hazard, [1 / 4 + 1 / 3 + 1, 1 / 4, 1 / 4 + 1 / 3, 1 / 4 + 1 / 3])
