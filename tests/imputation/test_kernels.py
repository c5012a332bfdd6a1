"""Each compiled loop, and the sparse fit of many units, against the plain NumPy way."""

import functools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordcenter.imputation import kernels
from coordcenter.imputation.kernels import (
    chosen_rows,
    conditional_normal,
    donor_search,
    incomplete_rows,
    products,
)
from coordcenter.imputation.regression import laplace, linear, units
from coordcenter.imputation.regression.arrow import Arrow, ArrowFactor
from coordcenter.imputation.regression.data import RegressionData
from coordcenter.imputation.regression.design import SharedDesign, WideDesign
from coordcenter.imputation.regression.learned_terms import LearnedDesign
from coordcenter.imputation.regression.likelihoods import Multinomial, ProportionalOdds
from coordcenter.release.provenance import software
from tests.comparing import assert_close, assert_identical
from tests.studies import hide, imputed

seeds = st.integers(0, 10**6)


@settings(max_examples=150)
@given(seeds, st.integers(1, 300), st.integers(1, 40), st.sampled_from([0, 1, 6]), st.booleans())
def test_the_compiled_search_finds_the_same_donors(seed, count, pool, digits, near_ties):
    rng = np.random.default_rng(seed)
    fitted = rng.normal(size=count).round(digits) * (1 + near_ties * 3e-6 * rng.random(count))
    fitted, recipients = fitted.astype(np.float32), (2 * rng.normal(size=50)).round(digits)
    weights, found = rng.standard_gamma(0.5, count), []
    for least in (0, np.inf):
        with mock.patch.object(kernels, "WORTH_COMPILED", least):
            ordered, order = donor_search.radix_sort(fitted)
            pools = donor_search.DonorWindows(ordered, weights, recipients, pool)
            chosen = pools.choose(np.random.default_rng(seed), np.arange(50))
            found.append(np.concatenate([ordered, order, pools.start, pools.stop, chosen]))
    assert_identical(*found)


@given(seeds, st.integers(0, 9), st.integers(0, 70))
def test_chosen_rows(seed, terms, people):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(9, 70)).astype(np.float32)
    terms, people = rng.permutation(9)[:terms], rng.permutation(70)[:people]
    assert_identical(
        chosen_rows.gather(matrix, terms, people).T, matrix[terms][:, people], allow_empty=True
    )
    coefficients = rng.normal(size=(2, len(terms))).astype(np.float32)
    combined = chosen_rows.combine(coefficients, matrix, terms)
    assert_close(combined, coefficients @ matrix[terms], atol=1e-5, allow_empty=True)


@settings(max_examples=20)
@given(seeds, st.sampled_from([SharedDesign, WideDesign]), st.integers(0, 3), st.integers(0, 4))
def test_learned_terms_are_the_same_when_compiled(seed, layout, curves, pairs):
    rng, found = np.random.default_rng(seed), []
    matrix, people = rng.normal(size=(20, 400)).astype(np.float32), rng.permutation(400)[:300]
    chosen = rng.permutation(4)[:curves], rng.integers(4, size=(pairs, 2)), np.zeros(pairs, int)
    terms = rng.permutation(20 + 8 * curves + pairs)[3:]
    slopes = rng.normal(size=(2, len(terms)))
    for least in (0, np.inf):
        with mock.patch.object(kernels, "WORTH_COMPILED", least):
            design = LearnedDesign(layout(matrix), np.array([2, 3, 7, 19]), *chosen)
            x, at = design.take(terms, people)
            found.append(np.vstack([x[at], design.predict(terms, slopes, people)]))
    assert_close(*found, atol=1e-4)
    assert_close(found[0][-2:], slopes @ found[0][:-2], atol=1e-4)


@pytest.mark.parametrize("cause", ["switched off", "no compiler"])
@pytest.mark.parametrize("engine", ["chained", "mvn"])
def test_numpy_takes_over_from_the_compiled_loops(monkeypatch, caplog, cause, engine):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(20, 2600))
    y, lost = x[0] + 0.5 * rng.normal(size=2600), rng.random(2600) < 0.3
    data = {f"x{k}": row for k, row in enumerate(x)} | {"y": hide(y, lost)}
    attempts = mock.Mock(side_effect=OSError("no memory can be made executable"))
    monkeypatch.setattr(kernels, "importlib", mock.Mock(import_module=attempts))
    for name in ("_imported", "_note_failure"):
        monkeypatch.setattr(kernels, name, functools.cache(getattr(kernels, name).__wrapped__))
    if cause == "switched off":
        monkeypatch.setenv("COORDCENTER_KERNELS", "off")
    settings = {"engine": engine, "m": 2}
    result = imputed(data, dict.fromkeys(data, "continuous"), ["y"], imputation=settings)
    errors = result.imputed(1).y[lost] - x[0, lost]
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.5), abs=0.07)
    assert attempts.called == (cause == "no compiler")
    assert caplog.text.count("NumPy does their work") == (cause == "no compiler")
    assert ("COORDCENTER_KERNELS" in software()) == (cause == "switched off")


@pytest.fixture
def always_compiled(monkeypatch):
    monkeypatch.setattr(kernels, "WORTH_COMPILED", 0)


def fenced(rng, terms, people):
    """Put a design amid NaNs, which would show in any result that read past a person's terms."""
    around = np.full((people + 2, terms + 5), np.nan, np.float32)
    around[1:-1, 2:-3] = rng.normal(size=(people, terms))
    return around[1:-1, 2:-3].T


shapes = seeds, st.integers(16, 130), st.sampled_from([1, 7, 48, 49, 513, 3100]), st.integers(1, 4)


@pytest.mark.slow
@settings(max_examples=60)
@given(*shapes, st.sampled_from([None, 0, 0.3, 1]))
@pytest.mark.usefixtures("always_compiled")
def test_the_compiled_products(seed, terms, size, count, share):
    rng = np.random.default_rng(seed)
    x = whole = fenced(rng, terms, size)
    plain = whole.astype(float)
    if share is not None:
        people = rng.permutation(np.flatnonzero(rng.random(size) < share))
        x, plain = products.of_people(whole, people), plain[:, people]
        assert isinstance(x, products.ChosenPeople)
        assert_identical(x[1:], plain[1:], allow_empty=True)
    coefficients = rng.normal(size=(count, terms)).astype(np.float32)
    weights = rng.random((count, plain.shape[1])).astype(np.float32)
    for ours, theirs in (
        (products.gram(x, np.float32), plain @ plain.T),
        (products.weighted_grams(x, weights), plain * weights[:, None] @ plain.T),
        (products.combine(coefficients, x), coefficients @ plain),
        (products.combine(coefficients[0], x), coefficients[0] @ plain),
        (products.project(weights, x), weights @ plain.T),
        (products.project(weights[0], x), weights[0] @ plain.T),
    ):
        # Single precision has seven digits, of the largest entry or of a sum's terms.
        scale = max(np.abs(theirs).max(initial=0), np.sqrt(terms))
        assert_close(ours, theirs, rtol=0, atol=2e-6 * scale, allow_empty=True)


@pytest.mark.slow
@given(*shapes)
@pytest.mark.usefixtures("always_compiled")
def test_a_rewrite_moves_only_the_chosen_cells(seed, terms, size, count):
    rng = np.random.default_rng(seed)
    x, people = fenced(rng, terms, size), np.flatnonzero(rng.random(size) < 0.3)
    span = slice(first := int(rng.integers(terms - count + 1)), first + count)
    expected, new = x.copy(), rng.normal(size=(count, len(people))).astype(np.float32)
    change, projected = products.rewrite(new, x, span, people, np.float32)
    assert_identical(change, new - expected[span, people], allow_empty=True)
    expected[span, people] = new
    assert_close(projected, change.astype(float) @ expected[:, people].T, atol=2e-3)
    assert_identical(x, expected)


@pytest.mark.usefixtures("always_compiled")
def test_an_operand_of_the_wrong_length_is_refused():
    x = fenced(np.random.default_rng(0), 20, 30)
    for product, length in ((products.combine, 19), (products.project, 29)):
        with pytest.raises(ValueError, match="reshape"):
            product(np.ones(length, np.float32), x)


@settings(max_examples=60)
@given(seeds, st.integers(1, 35), st.integers(1, 120), st.sampled_from([1, 3, 999]), st.booleans())
@pytest.mark.parametrize("module", [conditional_normal, incomplete_rows])
def test_rows_are_completed_as_one_person_at_a_time(module, seed, width, size, patterns, drawing):
    """A few patterns make long runs of people, and many give each person their own."""
    rng = np.random.default_rng(seed)
    kinds = rng.random((patterns, width)) < rng.choice([0, 0.2, 0.6, 1], (patterns, 1))
    missing, root = kinds[np.sort(rng.integers(patterns, size=size))], rng.normal(size=(width, 50))
    precision, slopes = root @ root.T / 50, rng.normal(size=(width, 2))
    rows = np.hstack([rng.normal(size=(size, width)) * ~missing, rng.normal(size=(size, 2))])
    completed, variance = rows.copy(), np.zeros((width + 2, width + 2))
    noise = np.random.default_rng(seed)
    for row, lacks in zip(completed, missing, strict=True):
        missing_at, observed_at = np.flatnonzero(lacks), np.flatnonzero(~lacks)
        mean, block = slopes @ row[width:], precision[np.ix_(missing_at, missing_at)]
        covariance, coupling = np.linalg.inv(block), precision[np.ix_(missing_at, observed_at)]
        row[missing_at] = mean[missing_at] - covariance @ coupling @ (row[:width] - mean)[~lacks]
        if drawing:
            normals = noise.standard_normal(len(missing_at))
            row[missing_at] += covariance @ np.linalg.cholesky(block) @ normals
        else:
            variance[np.ix_(missing_at, missing_at)] += covariance

    ours, weights = (
        module.IncompleteRows(rows, missing),
        np.hstack([precision, -precision @ slopes]),
    )
    values, gain = (
        method(weights, np.random.default_rng(seed) if drawing else None)
        for method in (ours.values, ours.added_cross_product)
    )
    assert_close(values, completed[:, :width][missing], atol=1e-10, allow_empty=True)
    assert_close(rows.T @ rows + gain, completed.T @ completed + variance, atol=1e-8)


@given(seeds, st.integers(1, 5), st.integers(1, 3), st.integers(1, 4))
def test_an_arrow_solves_and_draws_as_its_dense_matrix(seed, units, width, size):
    rng, total = np.random.default_rng(seed), size + units * width
    owner = np.concatenate([np.full(size, -1), np.repeat(np.arange(units), width)])
    x = rng.normal(size=(60, total)) * ((owner < 0) | (owner == np.arange(60)[:, None] % units))
    dense, diagonal, right = x.T @ x, rng.random(total), rng.normal(size=total)
    blocks = np.array([dense[owner == g][:, owner == g] for g in range(units)])
    arrow = Arrow(dense[:size, :size], blocks, dense[size:, :size].reshape(units, width, size))
    factor, inverse = arrow.factor(diagonal), np.linalg.inv(dense + np.diag(diagonal))
    assert_close(factor.solve(right), inverse @ right, atol=1e-10)
    root = np.column_stack([factor.noise(unit) for unit in np.eye(total)])
    assert_close(root @ root.T, inverse, atol=1e-10)
    assert arrow.factor(diagonal - 1e4) is None


def fits_in_units(monkeypatch, family, many, visits, slopes=False):
    """Fit 40 units of SD 0.7, in seven unequal strata of SD 0.5, crossed with six other groups."""
    monkeypatch.setattr(units, "MANY_EFFECTS", many)
    rng, unit = np.random.default_rng(1), np.arange(800) % 40
    x = rng.normal(size=800) * (rng.random(800) < 0.9)
    of_units, crossed = np.eye(40)[unit].T * (x if slopes else 1), rng.integers(6, size=800)
    rows = [np.ones(800), x, np.eye(6)[crossed].T, of_units, np.eye(7)[unit // 6].T]
    matrix, sizes = np.vstack(rows).astype(np.float32), [2, 6, 40, 7]
    effects = rng.normal(size=(2, 55)) * np.repeat([0.5, 0.3, 0.7, 0.5], sizes)
    y = np.argmax(np.vstack([0 * x, effects @ matrix]) + rng.gumbel(size=(3, 800)), axis=0)
    number = effects[0] @ matrix + 2 * rng.normal(size=800)
    data = RegressionData(
        WideDesign(matrix), np.arange(2), np.arange(2, 55), np.arange(800), np.arange(0),
        pytest.fail, np.repeat([0, 1, 2], sizes[1:]),
    )  # fmt: skip
    for _ in range(visits):
        if family is None:
            fit = linear.fit_linear_to(data, number, rng)
        else:
            ranks = y if family is Multinomial else np.digitize(number, [-1, 1])
            fit = laplace.fit_categorical(data, family, ranks, 3, rng)
            assert isinstance(data.warm_start.mode.factor, ArrowFactor) == (many == 1)
        yield fit, data.random_sds


def test_nested_effects_share_blocks_and_crossed_ones_stay_out(monkeypatch):
    monkeypatch.setattr(units, "MANY_EFFECTS", 1)
    unit, crossed = np.arange(900) % 150, np.arange(900) // 100
    rows = np.vstack([np.eye(150)[unit].T, np.eye(75)[unit // 2].T, np.eye(9)[crossed].T])
    data = RegressionData(
        WideDesign(rows.astype(np.float32)), np.arange(0), np.arange(234), np.arange(900),
        np.arange(0), pytest.fail, np.repeat([0, 1, 2], [150, 75, 9]),
    )  # fmt: skip
    found = units.find_units(data, 2)
    assert_identical(found.positions, [[2 * k, 2 * k + 1, 150 + k] for k in range(75)])
    assert_identical(found.matrix.toarray(), rows[found.positions.ravel()])


@pytest.mark.parametrize("family", [Multinomial, ProportionalOdds])
@pytest.mark.parametrize("slopes", [False, True])
def test_many_units_have_the_dense_estimate(monkeypatch, family, slopes):
    monkeypatch.setattr(laplace, "draw_sds_at", lambda *_: np.array([0.4, 0.8, 0.3]))
    sparse, dense = (next(fits_in_units(monkeypatch, family, k, 1, slopes))[0] for k in (1, 999))
    assert_identical(sparse.terms, dense.terms)
    assert_close(sparse.estimate, dense.estimate, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", [Multinomial, None])
def test_many_units_have_the_dense_posterior(monkeypatch, family):
    """Compare the SDs, the intercept, the slope, an effect of each kind, and two estimates."""

    def figures(fit, sds):
        estimates = [] if family else [*fit.estimate[0, :2], fit.root.item(), fit.squares.item()]
        # A log SD has so long a left tail that one draw in 400 can move its spread by a quarter.
        return [*np.sqrt(sds), *fit.draw.ravel()[[0, 1, 2, 9, -1]], *estimates]

    sparse, dense = (
        np.array([figures(*each) for each in fits_in_units(monkeypatch, family, k, 400)])
        for k in (1, 999)
    )
    assert np.all(np.abs(sparse.mean(axis=0) - dense.mean(axis=0)) < 0.3 * dense.std(axis=0))
    assert_close(sparse.std(axis=0), dense.std(axis=0), rtol=0.25)
