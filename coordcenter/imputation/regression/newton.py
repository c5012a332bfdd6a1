"""Maximise a posterior density by Newton's method, with as few new Hessians as will do.

A Hessian costs as much as several gradients, and hardly changes from one sweep to the next. The
Newton decrement is the squared length of a step, in standard errors. How far a step cuts it shows
how good the Hessian was, so an old one is kept for as long as it passes that test.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from coordcenter.arrays import Floats, Mask
from coordcenter.imputation.regression.arrow import Arrow, ArrowFactor
from coordcenter.imputation.regression.data import NO_FACTOR, Mode
from coordcenter.imputation.regression.likelihoods import Likelihood

LARGEST_EFFECT = 15.0
_CONVERGED = 0.03
"""A last step and decrement below this leave an error of about its square."""
_CONVERGED_PER_PARAMETER = 0.02
"""In a large model each parameter adds this to the last decrement, where a draw adds about one."""
_LONGEST_UNDER_PRIOR = 1.0
"""A parameter with a prior cannot diverge, so its last step need only leave the Hessian good."""
_SERVES_A_STEP, _SERVES_A_DRAW = 10, 100
"""A Hessian that cuts the decrement so many times is off by about 30 %, or by 10 %."""
_MOST_AGE = 2
_ROUNDING = 1e-4
"""Sums in single precision, and their differences, are good to this share."""
_NEARLY_FLAT, _LONG_STEP = 10.0, 0.5
"""A long step that gains little suggests perfect prediction."""


def newton(
    likelihood: Likelihood,
    precision: Floats,
    last: Mode | None,
    unpenalised: Mask,
    is_large: bool = False,
) -> Mode | None:
    """Return the posterior mode, or None if there is none or `unpenalised` parameters diverge.

    The result has a fresh Hessian, unless the model `is_large` and an old one passes the test.
    """

    def posterior(theta: Floats) -> tuple[float, Floats]:
        if not np.isfinite(value := likelihood.evaluate(theta)):
            return -np.inf, np.zeros_like(theta)
        return float(value - 0.5 * precision @ theta**2), likelihood.gradient() - precision * theta

    theta = last.theta if last else likelihood.start()
    if not len(theta):
        # A Cox model has no intercept, and may have lost every predictor.
        return Mode(theta, NO_FACTOR)
    information, factor, age = None, None, 0
    if last and last.factor is not NO_FACTOR:
        information, age = last.information, last.age + 1
        is_same = last.precision is not None and np.array_equal(last.precision, precision)
        factor = last.factor if information is None or is_same else _factor(information, precision)
    has_prior = precision > 0
    enough = _CONVERGED + (_CONVERGED_PER_PARAMETER * len(theta) if is_large else 0)
    longest = np.where(has_prior, _LONGEST_UNDER_PRIOR, _CONVERGED)
    (value, gradient), previous = posterior(theta), np.inf
    for _ in range(60):
        is_fresh = factor is None
        if factor is not None:
            decrement = float((step := _solve(factor, gradient)) @ gradient)
            is_good = is_large and age <= _MOST_AGE
            is_good &= _SERVES_A_DRAW * decrement < previous < np.inf
            is_fresh = not is_good and not enough < decrement < previous / _SERVES_A_STEP
        if is_fresh:
            information, age = likelihood.information(), 0
            if (factor := _factor(information, precision)) is None:
                return None
            decrement = float((step := _solve(factor, gradient)) @ gradient)
        assert factor is not None
        if (is_fresh or is_good) and decrement < enough and np.all(np.abs(step) < longest):
            kept = information if has_prior.any() else None
            return Mode(theta + step, factor, kept, precision, age, value + decrement / 2)
        if is_fresh and decrement < _NEARLY_FLAT and _diverges(posterior, theta, step, unpenalised):
            return None
        # The slack is the rounding of a single-precision likelihood.
        floor, previous = value - 1e-6 * abs(value) - 1e-4, decrement
        for _ in range(30):
            value, gradient = posterior(theta + step)
            if value >= floor:
                break
            step = step / 2
        theta = theta + step
        if not value >= floor or np.any(np.abs(theta[unpenalised]) > LARGEST_EFFECT):
            return None
    return None


def _diverges(
    posterior: Callable[[Floats], tuple[float, Floats]],
    theta: Floats,
    step: Floats,
    unpenalised: Mask,
) -> bool:
    """Say whether the density still rises where the long steps would pass `LARGEST_EFFECT`.

    Newton's method would take a dozen more Hessians to get there.
    """
    direction = np.where(np.abs(step) > _LONG_STEP, step, 0)
    if not (moving := unpenalised & (direction != 0)).any():
        return False
    times = ((LARGEST_EFFECT * np.sign(step) - theta)[moving] / step[moving]).min()
    value, gradient = posterior(theta + times * direction)
    return bool(np.isfinite(value) and gradient @ direction > -1e-4)


def _factor(information: Floats | Arrow, precision: Floats) -> Floats | ArrowFactor | None:
    """Factor the posterior precision, or return None unless it is positive definite.

    A term that repeats others rests on its prior alone, which the rounding of the information can
    outweigh. The prior is then made as strong as that rounding.
    """
    if (factor := _cholesky(information, precision)) is not None or not precision.any():
        return factor
    rounding = _ROUNDING * np.where(precision > 0, information.diagonal(), 0)
    return _cholesky(information, np.maximum(precision, rounding))


def _cholesky(information: Floats | Arrow, precision: Floats) -> Floats | ArrowFactor | None:
    if isinstance(information, Arrow):
        return information.factor(precision)
    hessian = information.copy()
    hessian.flat[:: len(precision) + 1] += precision
    factor, failed = lapack.dpotrf(hessian.T, lower=True, overwrite_a=True)
    return None if failed else np.asarray(factor)


def _solve(factor: Floats | ArrowFactor, gradient: Floats) -> Floats:
    if isinstance(factor, ArrowFactor):
        return factor.solve(gradient)
    return np.asarray(lapack.dpotrs(factor, gradient, lower=True)[0])
