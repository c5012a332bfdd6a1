"""Fit the random effects of many sites or sampling units, of which each person is in one.

Effects that share people form a block: a stratum with its sampling units, or a site's intercept
with its slopes. Nobody is in two blocks, so the information is an `Arrow`, and a fit takes time in
proportion to the number of blocks. A smaller block is filled up with effects that nobody has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coordcenter.arrays import Floats, Indices
from coordcenter.imputation.regression.arrow import Arrow
from coordcenter.imputation.regression.data import MANY_EFFECTS, RegressionData
from coordcenter.imputation.regression.design import Membership
from coordcenter.imputation.regression.likelihoods import LinearPredictorLikelihood

_FEWEST_UNITS = 5
FILLER = -1


@dataclass(frozen=True)
class Units:
    positions: Indices
    """The shape is (blocks, width). Each is a position among the random terms, or `FILLER`."""
    components: Indices
    """Each of a block's places has this variance component."""
    places: Indices
    """The shape is (components, people), as for `values`. Each counts through all blocks."""
    values: Floats
    others: Indices
    """These positions among the random terms are in no block."""

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """Return the effects' terms, with a row for each place and a column for each person."""
        return _by_person(self.places, self.values, self.positions.size)

    @cached_property
    def products(self) -> sparse.csc_array:
        """Return the products of each block's terms, with a row for each pair."""
        width = len(self.components)
        pairs = self.places[:, None] * width + self.places % width
        values = self.values[:, None] * self.values
        people = self.places.shape[1]
        return _by_person(
            pairs.reshape(-1, people), values.reshape(-1, people), self.positions.size * width
        )

    def blocks(self, weights: Floats) -> Floats:
        """Return each block's weighted cross-product. Several weights are a column each."""
        count, width = self.positions.shape
        return np.reshape(self.products @ weights, (count, width, width, *weights.shape[1:]))

    def times(self, weights: Floats, by_person: Floats) -> Floats:
        """Return the weighted cross-product with other terms, which have a row for each person."""
        matrix = self.matrix
        entries = (self.values * weights.astype(matrix.dtype)).T.ravel()
        weighted = sparse.csc_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        return np.reshape(weighted @ by_person, (*self.positions.shape, -1))


def _by_person(rows: Indices, values: Floats, height: int) -> sparse.csc_array:
    starts = np.arange(0, rows.size + 1, len(rows))
    return sparse.csc_array((values.T.ravel(), rows.T.ravel(), starts), (height, rows.shape[1]))


def find_units(data: RegressionData, equations: int) -> Units | None:
    """Take the largest variance components into blocks, for as long as that saves work."""
    sizes = np.bincount(data.component_of, minlength=1)
    if sizes.max() * equations < MANY_EFFECTS:
        return None
    start, terms = data.warm_start, len(data.terms) + len(data.random)
    # The choice only saves work, so it stands for as long as the components do.
    if start.in_blocks and np.array_equal(start.in_blocks[0], sizes):
        chosen = {c: one for c in start.in_blocks[1] if (one := _membership(data, c))}
        if chosen:
            return _in_blocks(data.component_of, chosen)
    best, least, members = None, np.inf, dict[int, Membership]()
    for component in np.argsort(-sizes, kind="stable")[: np.sum(sizes >= _FEWEST_UNITS)].tolist():
        if (one := _membership(data, component)) is None:
            continue
        units = _in_blocks(data.component_of, members | {component: one})
        blocks, width = len(units.positions), len(units.components) * equations
        corner = (terms - int(np.count_nonzero(units.positions != FILLER))) * equations
        # These are the operations for the blocks, their coupling, and the corner's own factor.
        work = 8 * blocks * width**3 + (blocks * width + 4 * corner) * corner**2
        if work < least:
            best, least, members[component] = units, work, one
    start.in_blocks = sizes, tuple(members)
    return best


def _membership(data: RegressionData, component: int) -> Membership | None:
    one = data.design.membership(data.random[data.component_of == component])
    return one and Membership(one.unit[data.observed], one.value[data.observed])


def _in_blocks(component_of: Indices, members: dict[int, Membership]) -> Units:
    positions = [np.flatnonzero(component_of == component) for component in members]
    starts = np.cumsum([0, *map(len, positions)])
    effects = np.array([one.unit for one in members.values()]) + starts[:-1, None]
    values = np.array([one.value for one in members.values()])
    # A term of zero ties its person to no unit.
    anchors = effects[(values != 0).argmax(axis=0), np.arange(values.shape[1])]
    block_of = _connected(np.where(values != 0, effects, anchors), starts[-1])
    count, table, components = block_of.max() + 1, [], list[int]()
    place_of = np.empty(starts[-1], np.intp)
    for at, component in enumerate(members):
        blocks = block_of[starts[at] : starts[at + 1]]
        order = np.argsort(blocks, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(blocks[order], blocks[order])
        table.append(np.full((count, rank.max() + 1), FILLER))
        table[-1][blocks, rank] = positions[at]
        place_of[starts[at] : starts[at + 1]] = len(components) + rank
        components += [component] * (rank.max() + 1)
    places = block_of[anchors] * len(components) + place_of[effects]
    others = np.flatnonzero(~np.isin(component_of, list(members)))
    return Units(np.hstack(table), np.array(components), places, values, others)


def _connected(effects: Indices, count: int) -> Indices:
    """Number the sets of effects that are tied together by the people, who are the columns."""
    if len(effects) == 1:
        return np.arange(count)
    from scipy.sparse.csgraph import connected_components

    ends = np.tile(effects[0], len(effects) - 1), effects[1:].ravel()
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], np.intp)


class WithUnits:
    """The parameters are those of the `dense` likelihood, then each effect's on each equation."""

    def __init__(self, dense: LinearPredictorLikelihood, units: Units) -> None:
        self.dense, self.units, self.size = dense, units, len(dense.terms())
        self._by_person = np.ascontiguousarray(np.asarray(dense.x).T)

    def start(self) -> Floats:
        effects = np.zeros(self.units.positions.size * self.dense.equations)
        return np.concatenate([self.dense.start(), effects])

    def terms(self) -> Indices:
        dense = self.dense.terms()
        places = dense.max() + 1 + np.arange(self.units.positions.size)
        return np.concatenate([dense, np.repeat(places, self.dense.equations)])

    def dense_order(self, fixed: int) -> Indices:
        """Return the parameters' positions in the order of a fit without blocks, less the fillers.

        The `dense` likelihood has so many `fixed` terms, and then the units' `others`.
        """
        places, count = self.units.positions.ravel(), self.dense.equations
        term = np.concatenate([np.arange(fixed), fixed + self.units.others, fixed + places])
        # Each intercept or cut point begins an equation, and the last ones have the slopes.
        of_dense = np.cumsum(self.dense.terms() == 0)
        equation = np.append(of_dense, np.tile(of_dense[-1] - np.arange(count)[::-1], len(places)))
        is_real = np.append(np.ones(self.size, bool), np.repeat(places != FILLER, count))
        order = np.lexsort((term[self.terms()], equation))
        return np.asarray(order[is_real[order]])

    def evaluate(self, theta: Floats) -> float:
        matrix, dtype = self.units.matrix, self._by_person.dtype
        effects = theta[self.size :].reshape(-1, self.dense.equations).astype(dtype)
        return self.dense.evaluate(theta[: self.size], (matrix.T @ effects).T)

    def gradient(self) -> Floats:
        return np.append(self.dense.gradient(), self.units.matrix @ self.dense.scores().T)

    def information(self) -> Arrow:
        dense, units, count = self.dense, self.units, self.dense.equations
        (blocks, width), dtype = units.positions.shape, self._by_person.dtype
        slopes = np.empty((blocks, width, count, count, self._by_person.shape[1]), dtype)
        own = np.empty((blocks, width, width, count, count))
        for j in range(count):
            weights = np.array([dense.curvature(j, k) for k in range(j + 1)])
            own[..., j, : j + 1] = own[..., : j + 1, j] = units.blocks(weights.T)
            for k, row in enumerate(weights):
                slopes[:, :, j, k] = slopes[:, :, k, j] = units.times(row, self._by_person)
        coupling = slopes.reshape(blocks, width * count, -1)
        if len(with_cuts := dense.curvature_with_cuts()):
            of_cuts = (units.matrix @ with_cuts.T).reshape(blocks, width, -1)
            coupling = np.concatenate([of_cuts, coupling], axis=2, dtype=dtype)
        corner = np.asarray(dense.information())
        return Arrow(corner, own.swapaxes(2, 3).reshape(blocks, width * count, -1), coupling)
