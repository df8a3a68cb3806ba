"""Regularized semivariances: the point model averaged over the nodes of areas.

The nugget counts between any two nodes that differ, so an area holds its share of it.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xgeostat.arrays import Array, Indices
from xgeostat.data.supports import EvenCells, NodeSets, Support, unpacked
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.kriging.areas import mean_semivariances
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model, Nugget
from xgeostat.models.nugget import Jump
from xgeostat.models.packing import pack

#: The most semivariances that are evaluated at once, and that are remembered.
_AT_ONCE, _REMEMBERED = 2**21, 2**23


def pack_with_nugget(model: Model, coincidence: float) -> PackedModel:
    """Pack a model whose nugget is a structure, which points within some distance share."""
    parts = [part for part in model.structures if not isinstance(part, Nugget)]
    return pack(sum([*parts, Jump(model.nugget, (max(coincidence, 1e-100),))], Nugget(0)))


@dataclass(frozen=True)
class AreaRecords:
    """Samples of which the first are areas, and any others points."""

    support: Support
    areas: Indices
    #: Of shape (3, count).
    points: Array

    def __len__(self) -> int:
        return len(self.areas) + int(self.points.shape[1])

    def nodes(self, records: Indices) -> NodeSets:
        """Return the nodes of some records."""
        are_points = records >= len(self.areas)
        sets = self.support.nodes(self.areas[records[~are_points]])
        if not are_points.any():
            return sets
        points = NodeSets.of_points(self.points[:, records[are_points] - len(self.areas)])
        return sets.joined(points).take(np.argsort(np.argsort(are_points, kind="stable")))

    def pairs(self, members: Indices) -> "RecordPairs":
        """List the pairs within each row of records, and those that are congruent only once."""
        upper = np.triu_indices(members.shape[1])
        first, second = (members[:, side].ravel() for side in upper)
        slots, even = np.empty(len(first), np.intp), np.zeros(len(first), bool)
        keys = np.empty(0, np.int64)
        if isinstance(self.support, EvenCells):
            even = np.maximum(first, second) < len(self.areas)
            cells = self.areas[first[even]], self.areas[second[even]]
            slots[even], keys = pd.factorize(self.support.pair_keys(*cells))
        ordered = np.sort([first[~even], second[~even]], axis=0)
        codes, others = pd.factorize(ordered[0] * len(self) + ordered[1])
        slots[~even] = len(keys) + codes
        table = np.empty((*members.shape, members.shape[1]), np.intp)
        table[:, *upper] = table[:, *upper[::-1]] = slots.reshape(len(members), -1)
        used, others = np.unique(np.divmod(others, len(self)), return_inverse=True)
        return RecordPairs(table, keys, self.nodes(used), others.reshape(2, -1))


@dataclass(frozen=True)
class RecordPairs:
    """The pairs in some groups of records, as positions among the distinct ones."""

    table: Indices
    #: The first distinct pairs are of even cells, and the others are of these areas.
    keys: Indices
    sets: NodeSets
    others: Indices


@dataclass(frozen=True)
class Regularized:
    """The semivariances of some records under a model of points."""

    records: AreaRecords
    model: PackedModel
    _remembered: dict[int, Array] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type["Regularized"], tuple[AreaRecords, PackedModel]]:
        return Regularized, (self.records, self.model)

    def between(self, pairs: RecordPairs, remember: bool = True) -> Array:
        """Return a matrix of semivariances for each group of records."""
        tabulate = self._tables if remember else self._tabulate
        step = max(_AT_ONCE // self.records.support.nodes_each, 1)
        starts = range(0, len(pairs.keys), step)
        found = [tabulate(pairs.keys[first : first + step]).mean(axis=1) for first in starts]
        sets, spans = pairs.sets, pairs.sets.spans
        for start in range(0, pairs.others.shape[1], step):
            first, second = pairs.others[:, start : start + step]
            means = mean_semivariances(
                self.model, sets.nodes, spans[first], sets.coordinates, spans[second]
            )
            found.append(sets.take(second).average(means))
        return np.hstack(found)[pairs.table]

    def to_blocks(self, members: Indices, centres: Array, blocks: Array) -> Array:
        """Return the semivariances of some records with the blocks, or points, at some centres."""
        sets, blocks = self.records.nodes(members), np.nan_to_num(blocks)
        points = np.moveaxis(centres + blocks[:, :AXES], 1, 0)
        shares = np.broadcast_to(blocks[:, SHARE], points.shape[1:])
        found, step = [], max(_AT_ONCE // (len(members) * len(blocks)), 1)
        for first in range(0, centres.shape[1], step):
            some = points[..., first : first + step].reshape(AXES, -1)
            runs = np.tile([0, some.shape[1]], (len(members), 1))
            means = mean_semivariances(self.model, sets.nodes, sets.spans, some, runs)
            means = means.reshape(len(members), len(blocks), -1)
            found.append(np.einsum("kpn,pn->kn", means, shares[:, first : first + step]))
        return np.hstack(found)

    def to_parts(self, homes: Indices, members: Indices) -> Array:
        """Return the semivariances of a row of records with each part of an even cell, per cell."""
        cells, areas = self.records.support, self.records.areas
        assert isinstance(cells, EvenCells)
        are_points = members >= len(areas)
        keys = cells.pair_keys(homes[:, None], areas[np.where(are_points, 0, members)])
        codes, distinct = pd.factorize(np.where(are_points, keys[:, :1], keys).ravel())
        found = self._tables(distinct)[codes.reshape(members.shape)]
        if are_points.any():
            sets, points = cells.nodes(homes), self.records.nodes(members[are_points])
            runs = sets.spans[np.nonzero(are_points)[0]]
            means = mean_semivariances(
                self.model, points.nodes, points.spans, sets.coordinates, runs
            )
            found[are_points] = means.reshape(len(runs), found.shape[-1], -1).mean(axis=-1)
        return found

    def _tables(self, keys: Indices) -> Array:
        """Return what `_tabulate` does, and keep it for the next neighbourhoods."""
        known = {key: self._remembered.get(key) for key in keys.tolist()}
        if lacking := [key for key, row in known.items() if row is None]:
            rows = self._tabulate(np.array(lacking))
            if (len(self._remembered) + len(rows)) * (rows.shape[1] + 32) > _REMEMBERED:
                self._remembered.clear()
            known |= (new := dict(zip(lacking, rows, strict=True)))
            self._remembered.update(new)
        return np.array([*known.values()])

    def _tabulate(self, keys: Indices) -> Array:
        """Return for each pair of even cells the second's semivariances with the first's parts."""
        cells = self.records.support
        assert isinstance(cells, EvenCells)
        step = max(_AT_ONCE // (cells.nodes_each << len(cells.parts)), 1)
        starts = range(0, len(keys), step)
        return np.vstack([_with_parts(self.model, cells, keys[at : at + step]) for at in starts])


def _with_parts(model: PackedModel, cells: EvenCells, keys: Indices) -> Array:
    """Average over the nodes of each pair's second cell.

    Along an axis on which only lags matter, that is a running mean over the lags from one node.
    """
    lags, rows, counts = unpacked(keys), np.zeros(len(keys), np.int64), cells.counts
    if cells.space.radius:
        rows, lags[2] = lags[2].copy(), 0
    sliding = [axis != 1 or not cells.space.radius for axis in range(len(counts))]
    here = [
        (np.arange(slides * (1 - n), n) + 0.5) / n
        for n, slides in zip(counts, sliding, strict=True)
    ]
    there = [
        (np.arange(1 if slides else n) + 0.5) / n for n, slides in zip(counts, sliding, strict=True)
    ]
    distinct, runs = np.unique(rows, return_inverse=True)
    points = _spread(cells, np.outer([0, 1, 0], distinct), here)
    sources = _spread(cells, lags + np.outer([0, 1, 0], rows), there)
    spans = points.spans[runs]
    means = mean_semivariances(model, sources.nodes, sources.spans, points.coordinates, spans)
    means = means.reshape(len(keys), *map(len, here))
    for axis in np.flatnonzero(sliding):
        window = np.tri(counts[axis], 2 * counts[axis] - 1, counts[axis] - 1)
        window = np.triu(window) / counts[axis]
        means = np.moveaxis(np.moveaxis(means, 1 + axis, -1) @ window.T, -1, 1 + axis)
    nested = means.reshape(len(keys), *np.ravel([cells.parts, cells.depths], "F"))
    return np.asarray(nested.mean(axis=tuple(range(2, nested.ndim, 2))).reshape(len(keys), -1))


def _spread(cells: EvenCells, indices: Indices, offsets: list[Array]) -> NodeSets:
    """Return a lattice of nodes, at some offsets along each axis, from each of some cells."""
    mesh = np.reshape(np.meshgrid(*offsets, indexing="ij"), (len(offsets), 1, -1))
    coordinates = cells.place(list(indices[: len(offsets), :, None] + mesh)).reshape(AXES, -1)
    size = mesh.shape[-1]
    nodes = np.column_stack([*coordinates, np.full(coordinates.shape[1], 1 / size)])
    return NodeSets(nodes, np.full(indices.shape[1], size))
