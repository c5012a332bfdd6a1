"""Cox's partial likelihood, with Breslow's method for ties and for the baseline hazard."""

import numpy as np

from coordcenter.imputation.kernels.products import weighted_grams


class RiskSets:
    def __init__(self, time: np.ndarray, event: np.ndarray) -> None:
        self.times, self.place = np.unique(time, return_inverse=True)
        self.event, self.deaths = event, np.bincount(self.place, event)
        self._order = np.argsort(-self.place, kind="stable")
        self._last = np.cumsum(np.bincount(self.place)[::-1])[::-1] - 1

    def totals(self, values: np.ndarray) -> np.ndarray:
        """For each distinct time, the sum over those still at risk. People are the last axis."""
        return np.asarray(np.cumsum(values[..., self._order], axis=-1)[..., self._last])

    def cumulative_hazard(self, risks: np.ndarray) -> np.ndarray:
        """The baseline's, at each distinct time."""
        return np.cumsum(self.deaths / self.totals(risks))


class PartialLikelihood:
    """`x` has a row for each term. The first is the intercept, which has no coefficient."""

    def __init__(self, x: np.ndarray, sets: RiskSets) -> None:
        self.x, self.sets = x[1:].astype(float), sets

    def start(self) -> np.ndarray:
        return np.zeros(len(self.x))

    def terms(self) -> np.ndarray:
        return np.arange(1, len(self.x) + 1)

    def evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        sets, eta = self.sets, theta @ self.x
        eta = np.maximum(eta - eta.max(), -300)
        self.risks = np.exp(eta)
        self.at_risk = sets.totals(self.risks)
        self.expected = self.risks * np.cumsum(sets.deaths / self.at_risk)[sets.place]
        value = sets.event @ eta - sets.deaths @ np.log(self.at_risk)
        return float(value), self.x @ (sets.event - self.expected)

    def information(self) -> np.ndarray:
        means = self.sets.totals(self.x * self.risks) / self.at_risk
        squares = weighted_grams(self.x, self.expected[None])[0]
        return np.asarray(squares - means * self.sets.deaths @ means.T)
