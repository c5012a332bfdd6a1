"""The distribution of every random draw, against statsmodels, SciPy or arithmetic.

A method that forgot to draw its parameters would still give plausible values, with intervals that
are too narrow. So each test repeats the whole fit, and looks at what varies between fits.
"""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, logit, ndtri, softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel

from coordcenter.imputation.fcs.tilted_draws import draw_tilted
from coordcenter.imputation.imputations import designated_dataset
from coordcenter.imputation.methods import FIT_BY_METHOD
from coordcenter.imputation.methods.normal import Normal
from coordcenter.imputation.methods.target import LevelProbabilities
from coordcenter.imputation.mvn.data_augmentation import JointModel
from coordcenter.imputation.mvn.latent import LatentModel
from coordcenter.imputation.regression.linear import draw_covariance_root
from coordcenter.imputation.regression.random_effects import draw_random_sds
from tests.imputation.targets import target_of
from tests.studies import datasets, imputed

FITS = 1500
AT = np.array([1.0, 1.5])
"""These are the one recipient's intercept and predictor."""


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def follows(draws, distribution):
    return stats.kstest(np.ravel(draws), distribution.cdf).pvalue > 0.001


def has_variance(draws, variance):
    """Say whether the draws' variance is within four standard errors of the given one."""
    squares = (np.ravel(draws) - np.mean(draws)) ** 2
    return abs(squares.mean() - variance) < 4 * squares.std() / len(squares) ** 0.5


def refits(method, target, rng):
    return [FIT_BY_METHOD[method](target, rng) for _ in range(FITS)]


def normal_at(point, estimate, covariance):
    return stats.norm(point @ estimate, np.sqrt(point @ covariance @ point))


def levels_on(rng, cuts):
    x = rng.normal(size=200)
    return x, np.digitize(x + rng.logistic(size=200), cuts)


def test_logistic_draws_its_coefficients(rng):
    x, y = levels_on(rng, [0])
    theirs = sm.Logit(y, sm.add_constant(x)).fit(disp=0)
    fits = refits("logistic", target_of(y, x, AT[1:], "binary"), rng)
    log_odds = [logit(fit.weights[1, 0]) for fit in fits]
    assert follows(log_odds, normal_at(AT, theirs.params, theirs.cov_params()))


@pytest.mark.slow
def test_multinomial_draws_its_coefficients(rng):
    x, y = levels_on(rng, [-1, 1])
    theirs = sm.MNLogit(y, sm.add_constant(x)).fit(disp=0)
    fits = refits("multinomial", target_of(y, x, AT[1:], "nominal"), rng)
    # Between the second and third levels, which needs their equations' covariance.
    log_odds = [np.log(fit.weights[2, 0] / fit.weights[1, 0]) for fit in fits]
    expected = normal_at(np.r_[-AT, AT], theirs.params.T.ravel(), theirs.cov_params())
    assert follows(log_odds, expected)


def test_ordinal_draws_its_coefficients(rng):
    x, y = levels_on(rng, [-1, 1])
    theirs = OrderedModel(y, x[:, None], distr="logit").fit(method="newton", disp=0)
    fits = refits("ordinal", target_of(y, x, AT[1:], "ordinal"), rng)
    log_odds = [logit(fit.weights[0, 0]) for fit in fits]
    assert follows(
        log_odds, normal_at(np.array([-AT[1], 1, 0]), theirs.params, theirs.cov_params())
    )


def test_levels_are_drawn_with_their_probabilities(rng):
    levels = LevelProbabilities(np.array([1.0, 2, 5]), np.array([[2.0], [5], [3]]))
    counts = np.unique(levels.draw(rng, np.zeros(5000, int)), return_counts=True)[1]
    assert stats.chisquare(counts, [1000, 2500, 1500]).pvalue > 0.001


def linear_sample(rng, n=12):
    x = rng.normal(size=n)
    y = x + rng.normal(size=n)
    theirs = sm.OLS(y, sm.add_constant(x)).fit()
    return x, y, theirs, theirs.get_prediction(AT)


def test_normal_draws_from_the_posterior_predictive(rng):
    x, y, theirs, at = linear_sample(rng)
    fits = refits("normal", target_of(y, x, AT[1:]), rng)
    centre, df = at.predicted_mean[0], theirs.df_resid
    assert follows([fit.mean for fit in fits], stats.t(df, centre, at.se_mean[0]))
    assert follows([theirs.ssr / fit.sd**2 for fit in fits], stats.chi2(df))
    values = [fit.draw(rng, np.zeros(1, int)) for fit in fits]
    assert follows(values, stats.t(df, centre, at.se_obs[0]))


def test_matching_predicts_recipients_with_drawn_coefficients(rng):
    x, y, theirs, at = linear_sample(rng)
    predicted = [fit.predicted for fit in refits("pmm", target_of(y, x, AT[1:]), rng)]
    assert follows(predicted, stats.t(theirs.df_resid, at.predicted_mean[0], at.se_mean[0]))


def test_rounding_draws_its_coefficients(rng):
    x, y = levels_on(rng, [0])
    theirs = sm.OLS(y, sm.add_constant(x)).fit()
    fits = refits("rounded", target_of(y, x, AT[1:], "binary"), rng)
    # The distance from the cutoff in residual SDs varies by the prediction's leverage, and a little
    # more because the SD is drawn too.
    distances = np.array([ndtri(fit.weights[1, 0]) for fit in fits])
    centre = (AT @ theirs.params - 0.5) / theirs.scale**0.5
    variance = AT @ theirs.normalized_cov_params @ AT + centre**2 / (2 * theirs.df_resid)
    assert follows(distances, stats.norm(centre, variance**0.5))


def means_of(method, values, rng, recipients=200):
    """Give the means of the imputed values, where no predictor tells the donors apart."""
    target = target_of(values, np.zeros(len(values)), np.zeros(recipients))
    everyone = np.arange(recipients)
    return np.array([fit.draw(rng, everyone) for fit in refits(method, target, rng)])


def test_matching_gives_tied_donors_bayesian_bootstrap_weights(rng):
    values = rng.normal(size=20)
    # Rubin (1981): the weighted mean has variance s²/(n + 1). Sampling from it adds the rest.
    between = values.var() / 21
    expected = between + (values.var() - between) / 200
    assert has_variance(means_of("pmm", values, rng).mean(axis=1), expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hotdeck", "propensity"])
def test_a_hot_deck_resamples_its_donors_first(method, rng):
    values = rng.normal(size=20)
    between = values.var() / 20
    expected = between + (values.var() - between) / 200
    assert has_variance(means_of(method, values, rng).mean(axis=1), expected)


@pytest.mark.slow
def test_both_parts_of_a_two_part_model_are_drawn(rng):
    amounts = rng.lognormal(size=30)
    draws = means_of("two_part", np.r_[np.zeros(30), amounts], rng, recipients=1000)
    shares = expit(stats.norm(0, (1 / 30 + 1 / 30) ** 0.5).ppf((np.arange(999) + 0.5) / 999))
    expected = shares.var() + np.mean(shares * (1 - shares)) / 1000
    assert has_variance((draws > 0).mean(axis=1), expected)
    between = amounts.var() / 31
    means = draws.sum(axis=1) / (draws > 0).sum(axis=1)
    assert has_variance(means, between + (amounts.var() - between) / 500)


def test_a_covariance_is_inverse_wishart(rng):
    squares = np.array([[4.0, 1.5], [1.5, 3.0]])
    roots = [draw_covariance_root(squares, 7, rng) for _ in range(FITS)]
    ours = np.array([root @ root.T for root in roots])
    theirs = stats.invwishart(7, squares).rvs(20_000, random_state=rng)
    for i, j in ((0, 0), (0, 1), (1, 1)):
        assert stats.ks_2samp(ours[:, i, j], theirs[:, i, j]).pvalue > 0.001


def test_data_augmentation_reaches_the_observed_data_posterior(rng):
    seen = rng.normal(size=15)
    model = JointModel(np.ones((20, 1)), np.r_[seen, np.full(5, np.nan)][:, None])
    chain = [model.estimate().parameters]
    for _ in range(3 * FITS):
        chain.append(model.augment(chain[-1], rng))
    kept = chain[3::3]
    assert follows([p.coefficients for p in kept], stats.t(14, seen.mean(), stats.sem(seen)))
    assert follows([15 * seen.var() / p.covariance for p in kept], stats.chi2(14))


def test_the_sd_of_random_effects_follows_its_posterior(rng):
    """Quadrature gives the posterior for six effects with a known error, under the half-t prior."""
    estimates, error = np.array([-1.1, -0.4, 0.1, 0.3, 0.9, 1.4]), 0.5
    information = np.eye(6) / error**2
    arguments = information, information @ estimates, np.zeros(6, int), np.ones(1), rng
    draws = np.array([draw_random_sds(*arguments)[0] for _ in range(FITS)])
    grid = np.linspace(0.0005, 20, 20_000)
    likelihood = stats.norm.pdf(estimates[:, None], 0, np.hypot(grid, error)).prod(axis=0)
    mass = likelihood * stats.t.pdf(grid, 4)
    mean = np.average(grid, weights=mass)
    variance = np.average((grid - mean) ** 2, weights=mass)
    assert abs(draws.mean() - mean) < 4 * (variance / FITS) ** 0.5
    assert has_variance(draws, variance)


@pytest.mark.parametrize("seed", range(12))
def test_each_sd_of_a_linear_model_is_drawn_given_the_newest_others(seed, rng):
    """The marginal likelihood is worked out from the people's own covariance matrix."""
    z, components = (
        rng.normal(size=(15, 5)) + 2 * rng.normal(size=(15, 1)),
        np.array([0, 0, 1, 1, 2]),
    )
    y, start = z @ [1.5, -1, 0.5, 0.1, 2] + rng.normal(size=15), np.array([0.01, 20, 0.01])

    def log_mass(sds):
        covariance = np.eye(15) + (z * sds[components] ** 2) @ z.T
        squares, prior = y @ np.linalg.solve(covariance, y), sds / (1 + sds**2 / 4) ** 2.5
        return -0.5 * np.linalg.slogdet(covariance)[1] - 7.5 * np.log(squares) + np.log(prior).sum()

    grid, expected, stream = np.geomspace(0.005, 50, 200), start, np.random.default_rng(seed)
    for at in range(3):
        trials = [np.where(np.arange(3) == at, sd, expected) for sd in grid]
        below = np.cumsum(softmax(list(map(log_mass, trials))))
        expected = trials[np.searchsorted(below, stream.random())]
    stream, residual = np.random.default_rng(seed), (np.array([y @ y]), 15)
    drawn = draw_random_sds(z.T @ z, z.T @ y[:, None], components, start, stream, residual)
    assert drawn == pytest.approx(expected)


def test_a_tilted_number_has_the_product_distribution(rng):
    """The target is a standard normal times the likelihood of seeing 1 with an error of SD 1."""
    target, everyone = target_of([0, 1], [0, 0], np.zeros(3000)), np.arange(3000)
    prior = Normal(target, np.zeros(3000), 1.0)
    first, start = prior.draw(rng, everyone), np.full(3000, -2.0)
    draws = draw_tilted(prior, everyone, first, start, lambda x: -((1 - x) ** 2) / 2, rng, False)
    assert follows(draws, stats.norm(0.5, 0.5**0.5))


@pytest.mark.parametrize("chances", [False, True])
def test_a_tilted_level_has_the_product_distribution(chances, rng):
    prior = LevelProbabilities(np.array([0.0, 1]), np.tile([[0.8], [0.2]], 5000))
    everyone, likelihood = np.arange(5000), np.log([0.1, 0.6])
    first = prior.draw(rng, everyone)
    draws = draw_tilted(
        prior, everyone, first, first, lambda x: likelihood[x.astype(int)], rng, chances
    )
    assert stats.binomtest(int(draws.sum()), 5000, 0.12 / (0.08 + 0.12)).pvalue > 0.001


@pytest.mark.slow
def test_a_substantive_models_parameters_are_drawn(rng):
    """With few complete cases, datasets must disagree about a planned product as much as they
    do."""
    x, z = rng.normal(size=(2, 440))
    y = 2 * x + x * z + 0.5 * rng.normal(size=440)
    data = {"x": np.r_[x[:40], np.full(400, np.nan)], "z": z, "y": y}
    section = {"m": 40, "iterations": 10, "methods": {"x": "normal"}}
    result = imputed(
        data,
        dict.fromkeys(data, "continuous"),
        ["x"],
        imputation=section,
        analyses={"main": "y ~ x * z"},
    )
    fits = [sm.OLS.from_formula("y ~ x * z", frame).fit() for frame in datasets(result)]
    between = np.var([fit.params["z"] for fit in fits], ddof=1)
    # Most information is missing, so the variance between datasets dwarfs that within one.
    assert between > 3 * np.mean([fit.bse["z"] ** 2 for fit in fits])


def test_a_scenario_rounds_a_count_up_with_the_chance_of_its_fraction():
    x = np.r_[np.arange(50) % 5, np.full(4000, np.nan)]
    section = {"m": 2, "iterations": 1, "scenarios": {"up": {"variables": "x", "shift": 0.3}}}
    result = imputed({"x": x}, {"x": "count"}, ["x"], imputation=section)
    raised = (result.imputed(1, scenario="up").x - result.imputed(1).x).sum()
    assert stats.binomtest(int(raised), 4000, 0.3).pvalue > 0.001


def test_the_designated_dataset_is_any_with_equal_chance():
    counts = np.bincount([designated_dataset(seed, 5) for seed in range(2000)], minlength=6)
    assert counts[0] == 0
    assert stats.chisquare(counts[1:]).pvalue > 0.001


@pytest.mark.slow
def test_local_residuals_draw_their_line(rng):
    """Far beyond the donors, the mean of many draws varies as the line's prediction there does."""
    x = rng.normal(size=60)
    y, far = x + rng.normal(size=60), np.array([1, 12.0])
    theirs = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0")
    target = replace(target_of(y, x, np.full(100, far[1])), pool_size=60)
    means = [fit.draw(rng, np.arange(100)).mean() for fit in refits("lrd", target, rng)]
    assert np.mean(means) == pytest.approx(far @ theirs.params, abs=0.2)
    assert np.var(means) == pytest.approx(far @ theirs.cov_params() @ far, rel=0.25)


@pytest.mark.slow
def test_local_residuals_draw_the_direction_of_their_index(rng):
    """Two recipients with the same estimated index differ by a draw of the coefficients."""
    x = rng.normal(size=(2, 200))
    y = x[0] + rng.normal(size=200)
    theirs = sm.OLS(y, sm.add_constant(x.T)).fit()
    across = 3 * np.array([-theirs.params[2], theirs.params[1]])
    target = target_of(y, x, np.column_stack([across, -across]))
    gaps = [np.diff(fit.predicted) for fit in refits("lrd", target, rng)]
    assert has_variance(gaps, 4 * across @ theirs.cov_params()[1:, 1:] @ across)


@pytest.mark.slow
def test_latent_rounding_draws_its_coefficients(rng):
    x, y = levels_on(rng, [1])
    theirs = sm.Probit(y, sm.add_constant(x)).fit(disp=0)
    fits = refits("rounded", replace(target_of(y, x, AT[1:], "binary"), rounding="latent"), rng)
    assert follows(
        [ndtri(fit.weights[1, 0]) for fit in fits],
        normal_at(AT, theirs.params, theirs.cov_params()),
    )


def test_the_latent_models_share_follows_its_posterior(rng):
    y = np.r_[np.arange(200) < 40, np.full(4000, np.nan)][:, None]
    model = LatentModel(np.ones((len(y), 1)), y, 0.0, [0])
    parameters, shares = model.estimate().parameters, []
    for _ in range(400):
        parameters = model.augment(parameters, rng)
        shares.append(np.mean(model.impute(parameters, rng)[0][200:] > model.thresholds[0]))
    assert np.mean(shares) == pytest.approx(0.2, abs=0.006)
    assert has_variance(shares, 0.2 * 0.8 * (1 / 200 + 2 / 4000))


@pytest.mark.parametrize("is_open", [False, True])
def test_the_chance_of_a_limit_is_fitted_only_if_it_is_open_to_some_recipient(is_open, rng):
    """Six donors in ten have a zero, which a rule forbids for all but perhaps the first."""
    y = np.where(rng.random(500) < 0.6, 0, 1 + rng.gamma(2, size=500))
    target = target_of(y, rng.normal(size=500), np.zeros(2), low=0.5)
    target.low[0], target.row_bounds = 0.5 - 0.5 * is_open, True
    fits = [FIT_BY_METHOD["lrd"](target, rng) for _ in range(300)]
    zeros = np.mean([fit.draw(rng, np.arange(2)) == 0 for fit in fits], axis=0)
    assert zeros == pytest.approx([0.6 * is_open, 0], abs=0.1 * is_open)
    assert bool(fits[0].chances) == is_open
