"""Cox's partial likelihood, with Breslow's method for ties and for the baseline hazard."""

import math

import numpy as np
from scipy import sparse

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.kernels.products import combine, gram, project, weighted_grams


class RiskSets:
    def __init__(self, time: Floats, event: Floats, entry: Floats | None = None) -> None:
        self.times, self.time_index = np.unique(time, return_inverse=True)
        self.event, self.event_counts = event, np.bincount(self.time_index, event)
        self._order = np.argsort(-self.time_index, kind="stable")
        self._last = np.cumsum(np.bincount(self.time_index)[::-1])[::-1] - 1
        self._missed: Indices | None = None
        """With delayed entry, each person is not yet at risk at this many of the times."""
        if entry is not None:
            missed = np.searchsorted(self.times, entry, side="right")
            self._missed = np.minimum(missed, self.time_index)

    def totals(self, values: Floats) -> Floats:
        """Sum over the people (the last axis) who are at risk at each distinct time."""
        totals = np.asarray(np.cumsum(values[..., self._order], axis=-1)[..., self._last])
        if self._missed is None:
            return totals
        order = np.argsort(-self._missed, kind="stable")
        waiting = len(order) - np.cumsum(np.bincount(self._missed, minlength=len(self.times)))
        to_come = np.cumsum(values[..., order], axis=-1)[..., waiting - 1] * (waiting > 0)
        # Rounding in the difference must not empty a risk set.
        return np.where(totals == to_come, 1e-16 * totals, totals - to_come)

    def totals_at_events(self, weights: Floats, by_person: Floats) -> Floats:
        """Sum the people's weighted rows over those at risk, at each time that has an event."""
        so_far, people = np.append(0, np.cumsum(self.event_counts > 0)), np.arange(len(weights) + 1)
        # Single precision will not do for a difference, or for weights that it cannot hold.
        if self._missed is None and weights.min() > 1e-25:
            weights = weights.astype(by_person.dtype)

        def from_the_last(reached: Indices) -> Floats:
            shape = so_far[-1] + 1, len(weights)
            steps = sparse.csc_array((weights, so_far[reached], people), shape) @ by_person
            return _running_totals(steps[:0:-1])[::-1]

        totals = from_the_last(self.time_index + 1)
        return totals if self._missed is None else totals - from_the_last(self._missed)

    def while_at_risk(self, steps: Floats) -> Floats:
        """Sum, for each person, the steps at the times at which they are at risk."""
        so_far = np.append(0, np.cumsum(steps))
        return so_far[self.time_index + 1] - (0 if self._missed is None else so_far[self._missed])

    def cumulative_hazard(self, risks: Floats) -> Floats:
        return np.cumsum(self.event_counts / self.totals(risks))


def _running_totals(rows: Floats) -> Floats:
    """Return `np.cumsum(rows, axis=0)`, which takes one number at a time, by adding whole rows."""
    side, width = math.isqrt(len(rows)) + 1, rows.shape[1]
    totals = np.zeros((side, side, width), rows.dtype)
    totals.reshape(side**2, width)[: len(rows)] = rows
    for at in range(1, side):
        totals[:, at] += totals[:, at - 1]
    totals[1:] += np.cumsum(totals[:-1, -1:], axis=0)
    return totals.reshape(side**2, width)[: len(rows)]


class PartialLikelihood:
    """`x` has a row for each term. The first is the intercept, which has no coefficient."""

    def __init__(self, x: Floats, sets: RiskSets) -> None:
        self.x, self.sets = x[1:], sets
        self._by_person = np.ascontiguousarray(self.x.T)

    def start(self) -> Floats:
        return np.zeros(len(self.x))

    def terms(self) -> Indices:
        return np.arange(1, len(self.x) + 1)

    def evaluate(self, theta: Floats) -> float:
        sets, eta = self.sets, combine(theta, self.x).astype(float)
        eta = np.maximum(eta - eta.max(), -300)
        self.risks = np.exp(eta)
        self.at_risk = sets.totals(self.risks)
        return float(sets.event @ eta - sets.event_counts @ np.log(np.abs(self.at_risk)))

    def _expected(self) -> Floats:
        return self.risks * self.sets.while_at_risk(self.sets.event_counts / self.at_risk)

    def gradient(self) -> Floats:
        return project((self.sets.event - self._expected()).astype(self.x.dtype), self.x)

    def information(self) -> Floats:
        counts = self.sets.event_counts
        scales = np.sqrt(counts[counts > 0]) / self.at_risk[counts > 0]
        means = self.sets.totals_at_events(self.risks, self._by_person)
        means = means * scales[:, None].astype(means.dtype)
        return np.asarray(
            weighted_grams(self.x, self._expected()[None])[0] - gram(means.T, means.dtype.type)
        )
