"""Limit a model's size, and rank its optional predictors."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from coordcenter.arrays import Floats, Integers, Mask
from coordcenter.imputation.planning.features import Feature
from coordcenter.imputation.planning.groups import MANY_LEVELS, ImputationGroup
from coordcenter.spec import Cells, ImputationMethod, is_empty

CASES_PER_PARAMETER = 5
_MOST_TERMS = 250
"""A model is screened above this many terms, since its cost is their square."""
_MOST_PARAMETERS = 1000
_MOST_RANKED_LEVELS = 150
_BLOCK = 20_000


def max_terms(values: Floats, method: ImputationMethod) -> int:
    cases, equations = len(values), 1
    if method.models_levels:
        counts = np.unique(values, return_counts=True)[1]
        cases -= int(counts.max(initial=0))
        equations = method.equations(len(counts))
    elif method.regression == "hurdle":
        positive = int(np.count_nonzero(values))
        cases = min(positive, cases - positive) or cases
    return int(
        min(cases // CASES_PER_PARAMETER, _MOST_TERMS * equations, _MOST_PARAMETERS) // equations
    )


def sites_crowd_out(site_terms: int, room: int) -> bool:
    """Say whether the sites' indicators would take most of a model, and enough to pool them."""
    return site_terms >= max(MANY_LEVELS, room / 2)


class Associations:
    """Holds pairwise counts and correlations, in the order of `names`."""

    def __init__(self, group: ImputationGroup, names: list[str]) -> None:
        self.group, self.names = group, names
        self.index = {name: position for position, name in enumerate(names)}

    @cached_property
    def together(self) -> Floats:
        """Count at [i, j] the people with column i observed and column j not missing."""
        cells = self.group.cells
        counts = np.zeros((len(self.names), len(self.names)))
        observed = [self.group.has_value_or_limit(name) for name in self.names]
        for start in range(0, len(self.group), _BLOCK):
            people = slice(start, start + _BLOCK)
            seen = np.array([mask[people] for mask in observed], np.float32)
            closed = np.array([cells[name].closed[people] for name in self.names], np.float32)
            counts += seen @ (seen + closed).T
        return counts

    @cached_property
    def not_missing(self) -> Integers:
        return np.array([len(self.group) - self.group.cells[n].missing.sum() for n in self.names])

    @cached_property
    def has_empty_level(self) -> dict[str, Mask]:
        """For each small factor, mark the columns with recipients but no donor in a level."""
        group = self.group
        features = {
            name: group.indicators(name)
            for name in self.names
            if group.feature(name).width in range(2, MANY_LEVELS)
        }
        counts = {name: np.zeros((2, len(self.names), f.width)) for name, f in features.items()}
        for start in range(0, len(group) if features else 0, _BLOCK):
            people = slice(start, start + _BLOCK)
            cells = {n: Cells(c.values[people], c.closed[people]) for n, c in group.cells.items()}
            donors = [~is_empty(cells[n].values) for n in self.names]
            roles = np.array([donors, [cells[n].missing for n in self.names]], np.float32)
            for name, feature in features.items():
                rows = np.nan_to_num(feature.rows(cells.__getitem__, roles.shape[-1]))
                counts[name] += roles @ rows.T.astype(np.float32)
        return {
            name: ((n_donors == 0) & (n_recipients > 0)).any(axis=1)
            for name, (n_donors, n_recipients) in counts.items()
        }

    def strongest(self, target: str, names: Iterable[str], count: int) -> list[str]:
        relevance = self.relevance[self.index[target]].tolist()
        return sorted(names, key=lambda name: -relevance[self.index[name]])[:count]

    @cached_property
    def relevance(self) -> Floats:
        """Give at [i, j] how strongly j correlates with i's values, or with i's being missing."""
        group, features = self.group, [_ranked_by(self.group.feature(n)) for n in self.names]
        widths = [max(1, feature.width) for feature in features]
        starts = np.cumsum([0, *widths])
        x = np.zeros((starts[-1], len(group)), np.float32)
        for feature, start in zip(features, starts, strict=False):
            rows = feature.rows(group.cells.__getitem__, len(group))
            x[start : start + feature.width] = _normalise(rows)
        missing = np.empty((len(self.names), len(group)), np.float32)
        for at, name in enumerate(self.names):
            missing[at] = _normalise(group.cells[name].missing[None].astype(float))
        with_values = np.maximum.reduceat(np.abs(x @ x.T), starts[:-1], axis=0)
        strongest = np.maximum(with_values, np.abs(missing @ x.T))
        # Rounded, so that the last bits of a product cannot reorder equal candidates.
        return np.asarray(np.maximum.reduceat(strongest, starts[:-1], axis=1).round(5))


def _ranked_by(feature: Feature) -> Feature:
    """Let the commonest of very many levels stand for all, whose correlations are too many."""
    coding, *others = feature.codings
    if others or coding.levels is None or coding.width <= _MOST_RANKED_LEVELS:
        return feature
    shares = np.broadcast_to(coding.shares, coding.levels.shape)
    common = np.argsort(-shares[:, 0], kind="stable")[:MANY_LEVELS]
    coding = replace(coding, levels=coding.levels[common], shares=shares[common])
    return Feature(feature.name, (coding,))


def _normalise(rows: Floats) -> Floats:
    """Centre rows and scale them to length one, with zeros in the missing cells."""
    seen = ~np.isnan(rows)
    mean = np.nansum(rows, axis=1, keepdims=True) / np.maximum(1, seen.sum(axis=1, keepdims=True))
    centred = np.where(seen, rows - mean, 0)
    length = np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)
    return np.asarray(centred / length, np.float32)
