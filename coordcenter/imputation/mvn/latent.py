"""Treat binaries and ordinals as latent values in the joint normal model.

An observed level says only that the latent value lies between two thresholds. Each iteration of
data augmentation gains a step between the I-step and the P-step, for each such column in turn:

1. Draw its thresholds and its regression on all other columns from the probit likelihood of its
   observed levels. Leaving the latent values out of that draw keeps a rare answer from mixing
   slowly.
2. Draw its latent values: from the normal distribution truncated to the level's thresholds where
   the level is observed, and without truncation where it is missing.

Albert JH, Chib S (1993). Bayesian analysis of binary and polychotomous response data. Journal of
the American Statistical Association 88, 669-679.
Quartagno M, Carpenter JR (2019). Multiple imputation for discrete data: evaluation of the joint
latent normal model. Biometrical Journal 61, 1003-1019.
"""

from collections.abc import Iterable

import numpy as np

from coordcenter.arrays import Floats
from coordcenter.imputation.mvn.data_augmentation import JointModel, NormalParameters, SingularError
from coordcenter.imputation.regression.data import Mode
from coordcenter.imputation.regression.likelihoods import OrderedProbit
from coordcenter.imputation.regression.newton import newton
from coordcenter.imputation.regression.truncated_normal import truncated_normal

PRIOR_SD = 1.5
"""A probit coefficient has this SD per SD of its predictor. It matters only near separation."""


class LatentModel(JointModel):
    def __init__(self, x: Floats, y: Floats, ridge: float, latent: Iterable[int]) -> None:
        """`latent` are the columns of `y` that hold levels. EM takes them as numbers."""
        super().__init__(x, y, ridge)
        self.ranks = {
            j: np.unique(self.y[self.observed[:, j], j], return_inverse=True)[1] for j in latent
        }
        self.thresholds: dict[int, Floats] = {}
        self._modes: dict[int, Mode] = {}

    def augment(self, current: NormalParameters, rng: np.random.Generator) -> NormalParameters:
        completed = self.completed(current, rng)
        for j in self.ranks:
            self._draw_latent(completed, j, rng)
        coefficients = self.x.T @ completed / self.size
        residuals = completed - self.x @ coefficients
        squares = residuals.T @ residuals + self.ridge * np.diag(self.variances)
        return self.draw_parameters(coefficients, squares, rng)

    def _draw_latent(self, completed: Floats, j: int, rng: np.random.Generator) -> None:
        ranks, observed = self.ranks[j], self.observed[:, j]
        others = np.delete(completed / np.sqrt(self.variances), j, axis=1)
        predictors = np.hstack([self.x, others]).T
        likelihood = OrderedProbit(predictors[:, observed], ranks, ranks.max() + 1)
        slopes = likelihood.terms() > 0
        precision, none = slopes / PRIOR_SD**2, np.zeros_like(slopes)
        mode = newton(likelihood, precision, self._modes.get(j), none)
        if (mode := mode or newton(likelihood, precision, None, none)) is None:
            raise SingularError
        self._modes[j] = mode
        theta = mode.draw(rng)
        theta[~slopes] = np.sort(theta[~slopes])
        noise = rng.standard_normal(self.size)
        noise[observed] = truncated_normal(*likelihood.limits(theta), rng)
        values = theta[slopes] @ predictors[1:] + noise
        # A latent value has no location or scale of its own.
        centre, gain = values.mean(), np.sqrt(self.variances[j]) / values.std()
        completed[:, j] = (values - centre) * gain
        self.thresholds[j] = (theta[~slopes] - centre) * gain
        self.y[:, j] = completed[:, j] * observed
