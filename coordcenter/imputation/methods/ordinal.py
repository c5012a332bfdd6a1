"""Proportional odds regression, for ordered levels.

1. Fit cumulative logits as in `regression/laplace.py`, with a weak ridge under separation.
2. Draw the cut points and coefficients from the normal approximation to their posterior.
3. Draw each level with the probabilities that the draw gives.

McCullagh P (1980). Regression models for ordinal data. Journal of the Royal Statistical Society B
42, 109-142.
"""

import numpy as np
from scipy.special import expit

from coordcenter.imputation.methods.target import LevelProbabilities, Target
from coordcenter.imputation.regression.likelihoods import ProportionalOdds


def fit(target: Target, rng: np.random.Generator) -> LevelProbabilities:
    cuts = len(target.levels) - 1
    model = target.fit_levels(ProportionalOdds, rng)
    eta = target.data.design.predict(model.terms[1:], model.draw[cuts:], target.recipients)
    # The cut points around a rare level may be drawn in the wrong order.
    below = expit(np.sort(model.draw[:cuts])[:, None] - eta)
    return LevelProbabilities.within(target, np.diff(below, axis=0, prepend=0, append=1))
