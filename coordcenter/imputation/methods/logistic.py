"""Logistic regression, for a variable with two levels.

1. Model logit P(higher level) = x'b among the people with an observed value. The prior on b is
   flat, but random effects get a normal prior whose SD is drawn.
2. Find the posterior mode by Newton's method. If the predictors separate the levels, give each
   slope a N(0, 2.5^2) prior for the rest of the chain. A slope is per level of an
   indicator, or per two SDs of a number; that scaling is from Gelman and others (2008).
3. Draw b* from N(mode, V), where V is the inverse of the information plus the prior's precision.
4. Give each recipient the higher level with probability expit(x'b*), unless a bound forbids it.

`regression/laplace.py` has steps 1 to 3, and `LevelProbabilities` in `target.py` has step 4.

Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley. Section 5.3.
Gelman A, Jakulin A, Pittau MG, Su YS (2008). A weakly informative default prior distribution for
logistic and other regression models. Annals of Applied Statistics 2, 1360-1383.
"""

import numpy as np

from coordcenter.imputation.methods.target import LevelProbabilities, Target
from coordcenter.imputation.regression.likelihoods import Multinomial, log_probabilities


def fit(target: Target, rng: np.random.Generator) -> LevelProbabilities:
    # With two levels, the multinomial likelihood is the binomial one.
    model = target.fit_levels(Multinomial, rng)
    log_odds = target.data.design.predict(model.terms, model.draw[None], target.recipients)
    return LevelProbabilities.within(target, np.exp(log_probabilities(log_odds)))
