"""Single precision serves a linear model only where it gives what double precision would."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.design import SharedDesign, WideDesign
from coordcenter.imputation.regression.factoring import estimable_terms
from coordcenter.imputation.regression.learned_terms import LearnedDesign
from coordcenter.imputation.regression.linear import fit_linear_to
from tests.comparing import assert_close

layouts = st.sampled_from([SharedDesign, WideDesign])
sizes = st.sampled_from([1500, 4000, 60_000])
TERMS = np.arange(20)


def predictors(seed, size):
    """Give 19 correlated predictors after the intercept, and who is observed."""
    rng = np.random.default_rng(seed)
    matrix = (0.3 * rng.normal(size=(20, size)) + 0.4 * rng.normal(size=size)).astype(np.float32)
    matrix[0] = 1
    return matrix, rng.random(size) < 0.8, rng


def data_of(design, seen, random=TERMS[:0], components=None):
    people = np.flatnonzero(seen), np.flatnonzero(~seen)
    return RegressionData(design, TERMS, random, *people, pytest.fail, components)


@settings(max_examples=12)
@given(st.integers(0, 10**6), sizes, layouts)
def test_aliased_terms_are_dropped_in_single_precision(seed, size, layout):
    matrix, seen, rng = predictors(seed, size)
    # One term is a sum of others, one is constant, and only recipients have the third.
    matrix[5], matrix[9], matrix[14] = matrix[2] - 2 * matrix[3], -0.25, ~seen
    y, data = matrix[1, seen] + rng.normal(size=seen.sum()), data_of(layout(matrix), seen)
    ours, kept = fit_linear_to(data, y, rng), np.delete(TERMS, [5, 9, 14])
    theirs = sm.OLS(y, matrix[kept][:, seen].T.astype(float)).fit()
    assert data.dropped == {5, 9, 14} and not data.warm_start.exact
    assert np.abs((ours.estimate[0] - theirs.params) / theirs.bse).max() < 0.005


@pytest.mark.parametrize("layout", [SharedDesign, WideDesign])
@pytest.mark.parametrize("gap", [3e-4, 1e-3, 1e-2])
def test_a_term_that_only_looks_aliased_is_kept(layout, gap):
    """The first and the last day of a stay are such a pair, whose difference is what matters."""
    matrix, seen, rng = predictors(1, 4000)
    matrix[5] = matrix[2] + gap * (stay := rng.normal(size=4000))
    y, data = (stay + rng.normal(size=4000))[seen], data_of(layout(matrix), seen)
    ours, theirs = fit_linear_to(data, y, rng), sm.OLS(y, matrix[:, seen].T.astype(float)).fit()
    assert not data.dropped
    assert np.abs((ours.estimate[0] - theirs.params) / theirs.bse).max() < 0.005


def test_a_term_comes_back_once_one_person_sets_it_apart():
    matrix, seen, rng = predictors(1, 4000)
    matrix[14] = ~seen
    y, data = rng.normal(size=seen.sum()), data_of(SharedDesign(matrix), seen)
    assert 14 not in fit_linear_to(data, y, rng).terms
    data.design.write(slice(14, 15), data.observed[:1], np.ones((1, 1)))
    assert 14 in fit_linear_to(data, y, rng).terms


@settings(max_examples=12)
@given(st.integers(0, 10**6), sizes, st.sampled_from([1, 0.1, 0.03, 1e-3]))
def test_curves_and_products_are_drawn_as_in_double_precision(seed, size, noise):
    """With the same random numbers, each person's prediction moves by a small part of its error."""
    matrix, seen, rng = predictors(seed, size)
    pairs = np.array([[0, 1], [0, 2], [1, 2]])
    design = LearnedDesign(SharedDesign(matrix), np.arange(1, 4), np.arange(3), pairs, TERMS[:3])
    y = (np.sin(3 * matrix[1]) + matrix[2] * matrix[3] + noise * rng.normal(size=size))[seen]
    fits = []
    for exact in (False, True):
        data = data_of(design, seen, np.arange(20, design.width), design.components)
        # The SDs stay as they are, since a draw from a grid could turn on the last digit.
        data.warm_start.exact, data.warm_start.fits = exact, 3
        data.warm_start.random_sds = np.full(6, min(50.0, 0.5 / noise))
        fits.append(fit_linear_to(data, y, np.random.default_rng(0)))
        assert data.warm_start.exact == exact or noise < 1
    single, double = (design.predict(fit.terms, fit.draw[0]) for fit in fits)
    error = fits[1].root[0, 0] * (design.width / len(y)) ** 0.5
    assert np.std(single - double) < 0.05 * error
    assert fits[0].root[0, 0] == pytest.approx(fits[1].root[0, 0], rel=0.1 / len(y) ** 0.5)


@given(st.integers(0, 10**6), st.integers(1, 200), st.floats(0, 0.5), st.integers(1, 250))
@settings(max_examples=30)
def test_each_term_is_kept_unless_earlier_ones_make_it(seed, count, share, most):
    rng = np.random.default_rng(seed)
    x, is_made = rng.normal(size=(count, 400)), rng.random(count) < share
    x[0], is_made[0] = 1, False
    for term in np.flatnonzero(is_made):
        x[term] = rng.integers(-1, 2, 2) @ x[rng.integers(term, size=2)]
    kept, factor = estimable_terms(x @ x.T, most)
    assert kept.tolist() == np.flatnonzero(~is_made)[:most].tolist()
    assert_close(factor, np.linalg.cholesky(x[kept] @ x[kept].T), atol=1e-9)
