"""Decide which censored variables are modelled on the log scale, when the spec does not say.

It is taken if a planned analysis takes the logarithm, if it gives the higher censored-normal
likelihood, or if a normal distribution of the plain values would reach well below zero.
"""

import numpy as np

from coordcenter.arrays import Floats
from coordcenter.imputation.planning.groups import ImputationGroup
from coordcenter.imputation.planning.predictors import PredictorSet
from coordcenter.imputation.regression.censored_normal import CensoredNormal
from coordcenter.imputation.regression.newton import newton
from coordcenter.imputation.regression.scale import Scale
from coordcenter.spec import Name

_LEAST_Z_OF_ZERO = 1.645
"""Nearer to zero than so many SDs, a normal model has over 5 % of people below it."""


def censored_on_log_scale(group: ImputationGroup) -> set[str]:
    """Return the censored columns without a `transform` that are nearer lognormal than normal."""
    if group.lognormal is None:
        spec, group.lognormal = group.spec, set()
        for variable in sorted({spec.columns[name].variable for name in spec.censored}):
            names = spec.scope.expand(variable)
            transform = spec.imputation.options_of(spec.columns[names[0]]).transform
            if not transform and _is_lognormal(group, names):
                group.lognormal.update(names)
    return group.lognormal


def censored_scale(group: ImputationGroup, choice: PredictorSet) -> tuple[str, ...]:
    """Return a model's lognormal censored columns, less predictors that an analysis scales."""
    if not (lognormal := censored_on_log_scale(group)):
        return ()
    planned = set[str]().union(
        *map(group.covariates, group.models), *map(group.sources_of, choice.products)
    )
    unplanned = (name for name in choice.predictors if name not in planned)
    return tuple(name for name in (choice.target, *unplanned) if name in lognormal)


def _is_lognormal(group: ImputationGroup, names: tuple[str, ...]) -> bool:
    values = np.concatenate([group.observed(Name(name)) for name in names])
    limits = [group.censoring[name] for name in names if name in group.censoring]
    below, above = (
        np.concatenate([[], *(c[end][np.isfinite(c[end])] for c in limits)]) for end in (1, 0)
    )
    if len(np.unique(values)) < 3 or np.concatenate([values, below, above]).min() <= 0:
        return False
    if any(f"log({name})" in group.products for name in names):
        return True
    low = np.concatenate([values, np.full(len(below), -np.inf), above])
    high = np.concatenate([values, below, np.full(len(above), np.inf)])

    def fit(scale: Scale) -> tuple[float, Floats]:
        least, most = (np.where(np.isfinite(end), scale.forward(end), end) for end in (low, high))
        likelihood = CensoredNormal(np.ones((1, len(low))), least, most, 1.0)
        if (mode := newton(likelihood, np.zeros(2), None, np.zeros(2, bool))) is None:
            return -np.inf, np.zeros(2)
        return likelihood.evaluate(mode.theta) - len(values) * np.log(scale.sd), mode.theta

    plain = Scale.of(values)
    on_plain, (mean_in_sds, inverse_sd) = fit(plain)
    reaches_zero = mean_in_sds + inverse_sd * plain.centre / plain.sd < _LEAST_Z_OF_ZERO
    return bool(reaches_zero or fit(Scale.of(values, "log"))[0] - np.log(values).sum() > on_plain)
