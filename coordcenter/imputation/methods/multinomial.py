"""Multinomial logistic regression, for levels that have no order.

1. Fit baseline-category logits as in `regression/laplace.py`, with a weak ridge under separation.
2. Draw the coefficients from the normal approximation to their posterior.
3. Draw each level with the probabilities that the drawn coefficients give.

van Buuren S (2018). Flexible Imputation of Missing Data, 2nd edition. CRC Press. Section 3.6.
"""

import numpy as np

from coordcenter.imputation.methods.target import LevelProbabilities, Target
from coordcenter.imputation.regression.likelihoods import Multinomial, log_probabilities


def fit(target: Target, rng: np.random.Generator) -> LevelProbabilities:
    count = len(target.levels)
    model = target.fit_levels(Multinomial, rng)
    logits = target.data.design.predict(
        model.terms, model.draw.reshape(count - 1, -1), target.recipients
    )
    return LevelProbabilities.within(target, np.exp(log_probabilities(logits)))
