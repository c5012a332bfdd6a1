"""The likelihood of a normal regression in which some values are known only to lie past a limit.

The parameters are the coefficients over the SD, and one over the SD, in which it is concave.

Olsen RJ (1978). Note on the uniqueness of the maximum likelihood estimator for the Tobit model.
Econometrica 46, 1211-1215.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.products import weighted_grams

_FEWEST_DETECTED = 5


def is_hardly_detected(values: Floats) -> bool:
    """Say whether the values within the limits are too few to give this model its SD."""
    return len(values) < _FEWEST_DETECTED or bool(np.all(values == values[0]))


class CensoredNormal:
    def __init__(self, x: Floats, low: Floats, high: Floats, sd: float) -> None:
        """An exact value has `low == high`, and a censored one has one infinite end.

        The parameters are multiplied by the rough `sd`, which keeps them near the coefficients.
        """
        self.exact, self.side = low == high, np.where(np.isinf(low), 1.0, -1.0)
        self.y, self.sd = np.where(np.isinf(low), high, low), sd
        self.rows = np.vstack([-x, self.y]) / sd

    def start(self) -> Floats:
        theta = np.zeros(len(self.rows))
        theta[[0, -1]] = np.array([self.y.mean(), 1]) * self.sd / self.y.std()
        return theta

    def terms(self) -> Indices:
        return np.append(np.arange(len(self.rows) - 1), 0)

    def evaluate(self, theta: Floats) -> float:
        if theta[-1] <= 0:
            return -np.inf
        z, count = theta @ self.rows, np.count_nonzero(self.exact)
        inside, log_density = self.side * z, -0.5 * (z**2 + np.log(2 * np.pi))
        log_mass = log_ndtr(inside)
        hazard = np.sqrt(2 / np.pi) / erfcx(-inside / np.sqrt(2))
        self.weights = np.where(self.exact, 1, np.clip(hazard * (hazard + inside), 0, 1))
        self.slope, self.curvature = count / theta[-1], count / theta[-1] ** 2
        self.scores = np.where(self.exact, -z, self.side * hazard)
        value = np.where(self.exact, log_density, log_mass).sum()
        return float(value + count * np.log(theta[-1] / self.sd))

    def gradient(self) -> Floats:
        gradient: Floats = self.rows @ self.scores
        gradient[-1] += self.slope
        return gradient

    def information(self) -> Floats:
        information = np.asarray(weighted_grams(self.rows, self.weights[None])[0])
        information[-1, -1] += self.curvature
        return information
