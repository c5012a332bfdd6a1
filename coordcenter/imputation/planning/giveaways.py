"""Find the predictors that give a column's missingness away.

A flag for completing the study, a form's number or the days in the study sets the recipients apart
from nearly all donors. Its coefficient is then estimated from the few donors who are like them, and
moves every draw. A predictor does so if all of these hold:

1. The recipients' mean lies over three of the donors' SDs from the donors' mean.
2. Estimating its coefficient adds more to the variance of the recipients' mean than their own
   residuals do, several times over.
3. Few donors lie as far out as the recipients do.

Several predictors may do so only together, as the first and the last day in the study do. Then the
one that adds most goes, until the first two conditions no longer hold for the rest.

Whether a person has a value of the predictor at all is judged as such a flag. A score that was
computed from the column gives it away too (`study/computed_scores.py`).
"""

from collections.abc import Collection, Iterable, Iterator
from functools import cache, cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import fdtrc

from coordcenter.arrays import Floats, Indices, Mask, Texts
from coordcenter.imputation.plan import Giveaway
from coordcenter.imputation.planning.groups import MANY_LEVELS, ImputationGroup, codes_name

_SEPARATION = 10
"""This is a squared distance. A normal predictor that decides who is measured gives about 8."""
_ADDED_VARIANCE = 3
_ENOUGH_DONORS = 20
_PRIOR_DONORS = 0.25
"""A level without a donor counts as having this many, so that a lone recipient decides nothing."""
_CLEAR_P = 0.001
_SIZEABLE = 0.02
_BLOCK, _MOST_PEOPLE = 20_000, 5000


class _Contrast(NamedTuple):
    predictor: str
    kind: Literal["present", "level", "number"]
    values: Floats
    level: int = 0


def _complete_rows(group: ImputationGroup, people: slice, name: str) -> Floats | None:
    feature = group.feature(name)
    if group.cells[name].missing.any() or not 0 < feature.width < MANY_LEVELS:
        return None
    return np.nan_to_num(feature.rows(group.cells.__getitem__, len(group))[:, people])


class GiveawayFinder:
    def __init__(self, group: ImputationGroup, names: list[str]) -> None:
        self.group = group
        self.names = [name for name in names if codes_name(name) not in group.cells]
        self.position = {name: at for at, name in enumerate(self.names)}
        self._sample = slice(None, None, 1 + len(group) // (_MOST_PEOPLE + 1))
        self._rows = cache(partial(_complete_rows, group, self._sample))

    def among(self, target: str, names: Iterable[str]) -> Iterator[Giveaway]:
        """Yield each of `names` that gives `target` away, as if it were to be left out."""
        names = set(names)
        scores = [s for s in self.group.computed_scores if s.input == target and s.score in names]
        for one in scores:
            yield Giveaway(one.score, "computed" if one.is_certain else "maybe_computed")
        names -= {one.score for one in scores}
        donors, recipients = self._roles(target)
        if target not in self.position or not (donors.any() and recipients.any()):
            return
        needed = max(_SEPARATION / donors.sum(), _ADDED_VARIANCE / recipients.sum())
        added = self._added_variances[self.position[target]]
        for name in dict.fromkeys(self._owners[added >= needed / MANY_LEVELS].tolist()):
            mine = np.flatnonzero(self._owners == name)
            if name in names and (found := self._judge(mine, added, needed, donors, recipients)):
                yield found

    def is_clearly_related(self, target: str, giveaway: Giveaway) -> bool:
        """Say whether the donors show that a predictor matters for the recipients."""
        y, x = (self.group.cells[name].values for name in (target, giveaway.predictor))
        both = ~np.isnan(y) & ~np.isnan(x)
        contrasts = [c for c in self._contrasts(giveaway.predictor) if c.kind != "present"]
        rows = [contrast.values[both] for contrast in contrasts]
        if giveaway.kind != "level":
            return _explained_share(y[both], rows) > 0
        thin = [c.values[both] for c in contrasts if c.level in giveaway.levels]
        # If the other levels differ much, so may these.
        return _explained_share(y[both], thin) > 0 or _explained_share(y[both], rows) > _SIZEABLE

    def jointly(self, target: str, names: list[str], required: Collection[str]) -> list[str]:
        """Return those of a model's predictors without which the rest give nothing away."""
        donors, recipients = (mask[self._sample] for mask in self._roles(target))
        names = [name for name in names if name in self.position and self._rows(name) is not None]
        if len(names) < 2 or min(donors.sum(), recipients.sum()) < _ENOUGH_DONORS:
            return []
        blocks = [np.asarray(self._rows(name)) for name in names]
        owners = np.repeat(np.array(names, object), [len(block) for block in blocks])
        x = np.vstack(blocks)
        x = x - x[:, donors].mean(axis=1, keepdims=True)
        gap, cross = x[:, recipients].mean(axis=1), x[:, donors] @ x[:, donors].T
        is_level = [self.group.spec.columns[name].categorical for name in owners]
        cross = cross + np.diag(np.where(is_level, _PRIOR_DONORS, 1e-6))
        needed = max(_SEPARATION / donors.sum(), _ADDED_VARIANCE / recipients.sum())
        # Unrelated predictors add this much each.
        by_chance = (1 / donors.sum() + 1 / recipients.sum()) / max(1, donors.sum() - len(x))
        left_out, fixed = list[str](), set(required)
        while True:
            used = np.flatnonzero(~np.isin(owners, left_out))
            inverse = np.linalg.inv(cross[np.ix_(used, used)])
            weights = inverse @ gap[used]
            if weights @ gap[used] - by_chance * len(used) < needed:
                return left_out
            gains = {}
            for name in (name for name in names if name not in {*fixed, *left_out}):
                at = np.flatnonzero(owners[used] == name)
                gain = weights[at] @ np.linalg.solve(inverse[np.ix_(at, at)], weights[at])
                gains[name] = round(float(gain - by_chance * len(at)), 6)
            worst = max(gains, key=gains.__getitem__, default=None)
            if worst is None or gains[worst] < needed / _SEPARATION:
                return left_out
            if self.is_clearly_related(target, Giveaway(worst, "jointly")):
                fixed.add(worst)
            else:
                left_out.append(worst)

    def _roles(self, target: str) -> tuple[Mask, Mask]:
        donors = self.group.has_value_or_limit(target)
        return donors, self.group.cells[target].missing & ~self.group.has_any_answer(target)

    def _contrasts(self, name: str) -> Iterator[_Contrast]:
        values = self.group.cells[name].values
        known = ~np.isnan(values)
        distinct = np.unique(values[known])
        if not known.all():
            yield _Contrast(name, "present", known.astype(float))
        if 1 < len(distinct) <= MANY_LEVELS and self.group.spec.columns[name].categorical:
            for level in distinct:
                yield _Contrast(name, "level", np.where(known, values == level, np.nan), int(level))
        elif len(distinct) > 1 and self.group.spec.columns[name].type != "nominal":
            scales = [values]
            if distinct[0] >= 0:
                scales.append(np.log(values + (distinct[1] if distinct[0] == 0 else 0)))
            for scale in scales:
                # As for an indicator, the SD is a half.
                yield _Contrast(name, "number", (scale - np.nanmean(scale)) / 2 / np.nanstd(scale))

    @cached_property
    def _all_contrasts(self) -> list[_Contrast]:
        found = (contrast for name in self.names for contrast in self._contrasts(name))
        return [contrast._replace(values=contrast.values.astype("f4")) for contrast in found]

    @cached_property
    def _owners(self) -> Texts:
        return np.array([contrast.predictor for contrast in self._all_contrasts], object)

    @cached_property
    def _added_variances(self) -> Floats:
        """Give at [i, j] what contrast j adds to the variance of the mean of i's recipients.

        The unit is the residual variance. A missing value of a contrast lies at the donors' mean.
        """
        contrasts, roles = self._all_contrasts, [self._roles(name) for name in self.names]
        counts, sums = np.zeros((2, 2, len(roles), len(contrasts)))
        squares = np.zeros((len(roles), len(contrasts)))
        for start in range(0, len(self.group) if contrasts else 0, _BLOCK):
            people = slice(start, start + _BLOCK)
            masks = np.array([[role[side][people] for role in roles] for side in (0, 1)], "f4")
            x = np.array([contrast.values[people] for contrast in contrasts]).T
            counts += masks @ (~np.isnan(x)).astype("f4")
            sums += masks @ (x := np.nan_to_num(x))
            squares += masks[0] @ (x * x)
        mean = sums[0] / np.maximum(1, counts[0])
        recipients = np.array([max(1, role[1].sum()) for role in roles])[:, None]
        gaps = (sums[1] - counts[1] * mean) / recipients
        is_number = np.array([contrast.kind == "number" for contrast in contrasts], bool)
        # An indicator matters where the recipients have it, and not where the donors do.
        gaps = np.where(is_number, gaps, np.maximum(gaps, 0))
        information = np.where(is_number, np.maximum(squares - mean * sums[0], 0), sums[0])
        return np.asarray((gaps**2 / (information + _PRIOR_DONORS)).round(6))

    def _judge(
        self,
        places: Indices,
        added: Floats,
        needed: float,
        donors: Mask,
        recipients: Mask,
    ) -> Giveaway | None:
        contrasts = {int(at): self._all_contrasts[at] for at in places}
        name = self._owners[places[0]]
        few = {
            at: int(np.nansum(c.values[donors]))
            for at, c in contrasts.items()
            if c.kind != "number" and added[at] >= needed / MANY_LEVELS
        }
        few = {at: count for at, count in few.items() if count < _ENOUGH_DONORS}
        for at in (at for at in few if contrasts[at].kind == "present" and added[at] >= needed):
            return Giveaway(name, "present", few[at])
        levels = [at for at in few if contrasts[at].kind == "level"]
        if added[levels].sum() >= needed:
            main = [at for at in levels if added[at] >= added[levels].max() / 4]
            codes = tuple(contrasts[at].level for at in main)
            return Giveaway(name, "level", sum(few[at] for at in main), codes)
        # A skewed predictor's long tail is no separation, so every scale must show it.
        scales = [at for at, contrast in contrasts.items() if contrast.kind == "number"]
        if not scales or added[scales].min() < needed:
            return None
        values = contrasts[scales[0]].values
        far, centre = np.nanmean(values[recipients]), np.nanmean(np.r_[values[donors], 0])
        like = int(np.count_nonzero((values[donors] - far) * np.sign(far - centre) >= -1e-6))
        return Giveaway(name, "number", like) if like < _ENOUGH_DONORS else None


def _explained_share(y: Floats, rows: list[Floats]) -> float:
    """Return R squared if an F test is clear, and else 0. On ranks, one outlier is no evidence."""
    if len(y) < _ENOUGH_DONORS + len(rows):
        return 0.0
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[places]
    design = np.column_stack([np.ones(len(ranks)), *rows])
    slopes, _, rank, _ = np.linalg.lstsq(design, ranks, rcond=1e-9)
    fitted, df = design @ slopes, len(ranks) - rank
    statistic = fitted.var() / max(1, rank - 1) / ((ranks - fitted).var() / df + 1e-12)
    is_clear = rank > 1 and fdtrc(rank - 1, df, statistic) < _CLEAR_P
    return float(fitted.var() / ranks.var()) if is_clear else 0.0
