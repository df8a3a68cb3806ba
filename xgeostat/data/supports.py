"""The supports of data that are means over areas: cells or polygons, each as weighted nodes.

An area's value is taken for the mean of its nodes. Where a finer target divides the cells evenly,
its own points are their nodes, and so its map averages back to the data.
"""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.blocks import Blocks
from xgeostat.data.samples import take_columns
from xgeostat.data.space import Coordinates, Space
from xgeostat.data.targets import Locator, Targets
from xgeostat.errors import require_memory
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.tree import AXES
from xgeostat.labels.cells import unembed

#: The number of a cell holds its index along each axis in so many bits, with a sign.
_BITS = 21
MOST_CELLS_ACROSS = 2 ** (_BITS - 2)
#: A search starts so far off a cell's centre, in its sides, that ties fall alike at every cell.
_OFF_CENTRE = 1e-3 * np.sqrt([0.21, 0.53, 0.05])
#: The most nodes along each side of an even cell in a fit.
_COARSE_NODES = 5


class NodeSets(NamedTuple):
    """The nodes of some areas, end to end."""

    #: A row per node: x, y, z and its share of its area.
    nodes: Array
    counts: Indices

    @classmethod
    def of_points(cls, coordinates: Array) -> "NodeSets":
        """Take points of shape (3, count) for areas of one node."""
        ones = np.ones(coordinates.shape[1], np.intp)
        return cls(np.column_stack([*coordinates, ones.astype(np.float64)]), ones)

    @property
    def spans(self) -> Indices:
        """For each area, its first node and its number of nodes."""
        return np.column_stack([self.counts.cumsum() - self.counts, self.counts])

    @property
    def coordinates(self) -> Array:
        """Those of all nodes, of shape (3, count)."""
        return self.nodes[:, :AXES].T

    def rows_of(self, areas: Indices) -> Indices:
        """List the nodes of some of the areas, end to end."""
        firsts, counts = self.spans[areas].T
        return np.arange(counts.sum()) + (firsts - counts.cumsum() + counts).repeat(counts)

    def take(self, areas: Indices) -> "NodeSets":
        """Return some of the areas."""
        return NodeSets(self.nodes[self.rows_of(areas)], self.counts[areas])

    def joined(self, others: "NodeSets") -> "NodeSets":
        """Return these areas and then some others."""
        return NodeSets(np.vstack([self.nodes, others.nodes]), np.r_[self.counts, others.counts])

    def average(self, values: Array) -> Array:
        """Turn values at the nodes, along the last dim, into the mean of each area."""
        return np.add.reduceat(values * self.nodes[:, SHARE], self.spans[:, 0], axis=-1)

    def as_blocks(self, centres: Array) -> Array:
        """Return the areas as blocks around some centres, as `xgeostat.data.blocks` has them."""
        blocks = np.zeros((self.counts.max(), AXES + 1, len(self.counts)))
        areas = np.arange(len(self.counts)).repeat(self.counts)
        blocks[np.arange(len(areas)) - self.spans[areas, 0], :, areas] = self.nodes
        blocks[:, :AXES] -= centres * (blocks[:, [SHARE]] > 0)
        return blocks


@dataclass(frozen=True)
class EvenCells:
    """The cells of an even grid, continued without end. A cell is known by one number.

    Cells that lie alike to each other have the same covariance, and on the sphere those that also
    lie in the same rows. So kriging weights repeat.
    """

    space: Space
    #: Per axis: the lower edge of cell 0, the side of a cell, and the middle of the data.
    corner: tuple[float, ...]
    sides: tuple[float, ...]
    middle: tuple[float, ...]
    #: Per axis: the parts of a cell, and the nodes of a part.
    parts: tuple[int, ...]
    depths: tuple[int, ...]
    #: Whether every target is one of the parts.
    nested: bool
    #: Per axis, the number of the first node that is a target, and the coordinates of those.
    targets: tuple[tuple[int, Array], ...] = ()

    @property
    def counts(self) -> tuple[int, ...]:
        """The nodes along each axis of a cell."""
        return tuple(np.multiply(self.parts, self.depths).tolist())

    @property
    def nodes_each(self) -> int:
        """The number of nodes of a cell."""
        return math.prod(self.counts)

    @property
    def reach(self) -> float:
        """A bound on the distance from a cell's centre to any of its points."""
        diagonal = math.hypot(*self.sides)
        return 0.51 * (
            math.radians(diagonal) * self.space.radius if self.space.radius else diagonal
        )

    def coarsened(self) -> "EvenCells":
        """Return the cells with few enough nodes for a fit."""
        parts = tuple(min(count, _COARSE_NODES) for count in self.counts)
        return replace(self, parts=parts, depths=(1,) * len(parts), nested=False, targets=())

    def areas_of(self, coordinates: Array, rows: Indices) -> Indices:
        """Return the cells of some samples."""
        return self.homes(coordinates)[0]

    def homes(self, coordinates: Array) -> tuple[Indices, Indices]:
        """Return the cell that each point lies in, and the part of it."""
        along = list(coordinates[: len(self.sides)])
        if self.space.radius:
            along = unembed(list(coordinates), in_degrees=True)
            along[0] -= 360 * np.rint((along[0] - self.middle[0]) / 360)
        cells, parts = np.zeros((2, coordinates.shape[1]), np.int64)
        for axis, (values, count) in enumerate(zip(along, self.parts, strict=True)):
            place = (values - self.corner[axis]) / self.sides[axis]
            index = np.floor(place.clip(-MOST_CELLS_ACROSS, MOST_CELLS_ACROSS, out=place))
            cells += index.astype(np.int64) << (_BITS * axis)
            parts *= count
            parts += np.minimum((place - index) * count, count - 1).astype(np.int64)
        return cells, parts

    def centres(self, cells: Indices) -> Array:
        """Return the points from which the neighbours of some cells are sought."""
        return self.place(list(unpacked(cells) + 0.5 + np.c_[_OFF_CENTRE]))

    def place(self, positions: Coordinates) -> Array:
        """Return Cartesian coordinates for positions that are counted in cells."""
        axes = zip(self.corner, self.sides, positions, strict=False)
        return self.space.to_cartesian([low + side * position for low, side, position in axes])

    def nodes(self, cells: Indices) -> NodeSets:
        """Return the nodes of some cells, part after part."""
        within = np.indices((*self.parts, *self.depths)).reshape(2, len(self.parts), -1)
        along = []
        for axis, index in enumerate(unpacked(cells)[: len(self.parts)]):
            count = self.counts[axis]
            nodes = index[:, None] * count + within[0, axis] * self.depths[axis] + within[1, axis]
            values = self.corner[axis] + self.sides[axis] * (nodes + 0.5) / count
            if self.targets:  # bit for bit, since a simulated nugget follows from the coordinates
                first, given = self.targets[axis]
                at = (nodes - first).clip(0, len(given) - 1)
                values = np.where(at == nodes - first, given[at], values)
            along.append(values.ravel())
        shares = np.full(len(along[0]), 1 / self.nodes_each)
        counts = np.full(len(cells), self.nodes_each)
        return NodeSets(np.column_stack([*self.space.to_cartesian(along), shares]), counts)

    def pair_keys(self, first: Indices, second: Indices) -> Indices:
        """Return a number that congruent pairs of cells share: their lag, and any latitude."""
        rows = unpacked(first)[1] << (2 * _BITS) if self.space.radius else 0
        return second - first + rows


def unpacked(cells: Indices) -> Indices:
    """Return the index along each axis, from the numbers of some cells or of their lags."""
    half, indices = 2 ** (_BITS - 1), []
    for _ in range(AXES):
        indices.append(((cells + half) & (2 * half - 1)) - half)
        cells = (cells - indices[-1]) >> _BITS
    return np.array(indices)


@dataclass(frozen=True)
class ListedAreas:
    """Areas of any shapes, whose nodes are all listed: polygons, and cells that are not even."""

    sets: NodeSets
    #: The area of each row of the data, or -1.
    of_rows: Indices
    #: The same areas with fewer nodes, which serve for a fit.
    coarse: NodeSets
    nested = False

    @property
    def nodes_each(self) -> int:
        """The usual number of nodes of an area."""
        return math.ceil(self.sets.counts.mean())

    @property
    def reach(self) -> float:
        """A bound on the distance from an area's centre to any of its points."""
        return float((self._index[2] * np.sqrt(self.sets.counts)).max())

    def coarsened(self) -> "ListedAreas":
        """Return the areas with few enough nodes for a fit."""
        return replace(self, sets=self.coarse)

    def areas_of(self, coordinates: Array, rows: Indices) -> Indices:
        """Return the areas of some samples."""
        return self.of_rows[rows]

    def homes(self, coordinates: Array) -> tuple[Indices, Indices]:
        """Return the area with the nearest node to each point, and 1 if that is close by."""
        tree, owners, spacings = self._index
        distances, nearest = tree.query(coordinates.T)
        return owners[nearest], (distances <= spacings[owners[nearest]]).astype(np.intp)

    def centres(self, areas: Indices) -> Array:
        """Return the points from which the neighbours of some areas are sought."""
        distinct, numbers = np.unique(areas, return_inverse=True)
        sets = self.sets.take(distinct)
        return sets.average(sets.coordinates)[:, numbers]

    def nodes(self, areas: Indices) -> NodeSets:
        """Return the nodes of some areas."""
        return self.sets.take(areas)

    @functools.cached_property
    def _index(self) -> tuple[Any, Indices, Array]:
        coordinates, firsts = self.sets.coordinates.T, self.sets.spans[:, 0]
        sides = np.maximum.reduceat(coordinates, firsts) - np.minimum.reduceat(coordinates, firsts)
        spacings = np.linalg.norm(sides, axis=1) / np.sqrt(self.sets.counts)
        owners = np.arange(len(firsts)).repeat(self.sets.counts)
        return scipy.spatial.KDTree(coordinates, balanced_tree=False), owners, spacings

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_index"}


Support = EvenCells | ListedAreas


def list_nodes(
    places: Targets, blocks: Blocks, geometry: Mapping[Hashable, Any], space: Space, rows: Indices
) -> NodeSets:
    """Return the nodes of the blocks at some rows of the data, flat along its axes' dims."""
    purpose = f"Discretizing {len(rows):,} areas"
    require_memory(200.0 * len(rows) * blocks.points_each, purpose, "Lower discretization=.")
    order = [places.dims.index(dim) for dim in places.axes.dims]

    def flat(array: Any) -> Any:
        return np.broadcast_to(array, places.shape).transpose(order).ravel()[rows]

    locate, columns = (
        Locator(places.projection, space),
        {key: flat(array) for key, array in geometry.items()},
    )
    centres = locate([*map(flat, places.coordinates)])
    offsets = blocks.offsets(centres, take_columns(columns, slice(None)), locate)
    points = (offsets + np.vstack([centres, np.zeros(len(rows))])).transpose(2, 0, 1)
    kept = points[..., SHARE] > 0
    return NodeSets(points[kept], kept.sum(axis=1))
