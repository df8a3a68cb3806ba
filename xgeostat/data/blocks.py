"""The discretization of blocks: of a given size, the cells of the target, or polygons.

Each kind gives an array of shape (points, 4, targets or 1): a point's x, y and z from the
target's location, and its share of the block.
"""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Columns
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, OptionError, as_count, as_positive, per_axis
from xgeostat.kernels.search.tree import AXES
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import cell_bounds, embed, even_step, find_axis_cells, find_mesh, unembed
from xgeostat.labels.crs import Rotation

Locate = Callable[[Coordinates], Array]
#: By role, the cell bounds that an axis declares.
Bounds = dict[str, Array | None]

#: The points along each axis of a block, and across a polygon.
DEFAULT_POINTS, DEFAULT_AREA_POINTS = 4, 20
_MOST_POINTS = 20_000
#: The key of the polygons, as WKB, among the geometry of a chunk.
GEOMETRY = "geometry"
_MOST_REFINEMENTS = 30
#: The largest block is sought among so many along each dim, and may be so much larger than those.
_TELLING, _CURVATURE = 17, 1.5
#: The share by which rounded bounds may differ, and still be of one size.
_ALIKE = 1e-3


class Blocks(Protocol):
    """Discretises the blocks of some targets."""

    @property
    def points_each(self) -> int:
        """The points per target to allow memory for, roughly."""

    def offsets(self, coordinates: Array, geometry: Columns, locate: Locate) -> Array:
        """Return the blocks at `coordinates`. `locate` makes the target's coordinates Cartesian."""


@dataclass(frozen=True)
class EqualBlocks:
    """Boxes of one size. On a rotated grid their `sides` lie along its axes."""

    pattern: Array
    sides: tuple[float, ...]
    #: Whether they are the cells of the target.
    cells: bool
    points_each = 1

    def offsets(self, coordinates: Array, geometry: Columns, locate: Locate) -> Array:
        """Return the points that all the blocks share."""
        return self.pattern


@dataclass(frozen=True)
class CellBlocks:
    """Cells that differ: on an uneven grid, on the sphere, or in another CRS."""

    #: Per axis, where each point lies from the cell's lower edge to its upper one.
    fractions: Array

    @property
    def points_each(self) -> int:
        """The points of one cell."""
        return int(self.fractions.shape[1])

    def offsets(self, coordinates: Array, geometry: Columns, locate: Locate) -> Array:
        """Return each cell's points, laid out in the target's CRS and then made Cartesian."""
        offsets = np.full((self.points_each, AXES + 1, coordinates.shape[1]), 1 / self.points_each)
        points = self.points(geometry, list(self.fractions[..., None]))
        offsets[:, :AXES] = locate(points).swapaxes(0, 1) - coordinates
        return offsets

    def points(self, geometry: Columns, fractions: Coordinates) -> list[Array]:
        """Return the coordinates at some fractions of the way across the cells, by axis."""
        return [_along(axis, geometry, fractions) for axis in range(len(fractions))]


def _along(axis: int, geometry: Columns, fractions: Coordinates) -> Array:
    return geometry["edge", axis] + fractions[axis] * geometry["width", axis]


@dataclass(frozen=True)
class MeshBlocks(CellBlocks):
    """The cells of a curvilinear raster."""

    in_degrees: bool

    def points(self, geometry: Columns, fractions: Coordinates) -> list[Array]:
        """Return the coordinates at some fractions of the way across the cells, by axis."""
        across, down = fractions[0] - 0.5, fractions[1] - 0.5
        parts = [
            geometry["centre", part]
            + down * geometry["down", part]
            + across * geometry["across", part]
            for part in range(3)
        ]
        levels = [_along(axis, geometry, fractions) for axis in range(2, len(fractions))]
        return unembed(parts, self.in_degrees) + levels


def parse_blocks(
    block: Any, discretization: Any, targets: Targets, axes: Axes
) -> tuple[Blocks | None, dict[Hashable, Any]]:
    """Interpret ``block`` and ``discretization``; return also the geometry that the blocks need."""
    flag = block is None or isinstance(block, bool | np.bool_)
    if targets.polygons is not None:
        if block is not None and not (flag and block):
            raise OptionError(f"Polygons are their own blocks, so leave out block={block!r}.")
        counts = point_counts(DEFAULT_AREA_POINTS if discretization is None else discretization, 2)
        return PolygonBlocks(counts, targets.in_degrees), {GEOMETRY: targets.polygons}
    if not (flag and block):
        return sized_blocks(block, discretization, axes, targets.turn), {}
    bounds = {role: cell_bounds(targets.source, targets.axes, role) for role in targets.axes.names}
    bounded = [each is not None for each in bounds.values()]
    if not (targets.axes.is_raster or (targets.is_points and all(bounded))):
        raise OptionError("block=True means the cells of a grid. For points, give a size.")
    fractions = _fractions(discretization, len(axes.names))
    if targets.axes.is_curvilinear:
        return MeshBlocks(fractions, targets.in_degrees), _mesh_geometry(targets, bounds)
    if not (targets.in_other_crs or targets.in_degrees) and (sizes := _one_size(targets, bounds)):
        return _equal_blocks(fractions, sizes, targets.turn, cells=True), {}
    return CellBlocks(fractions), _cell_geometry(targets, bounds)


def sized_blocks(
    block: Any, discretization: Any, axes: Axes, turn: Rotation | None = None
) -> EqualBlocks | None:
    """Interpret a ``block`` that is a size, or is off."""
    if block is None or block is False or block is np.False_:
        if discretization is not None:
            raise OptionError("discretization needs block=, or polygons as the target.")
        return None
    if axes.in_degrees:
        raise OptionError(
            "In longitude and latitude a block has no one size. Use block=True on a grid, or "
            "polygons as the target."
        )
    given = zip(per_axis("block", block, len(axes.names)), axes.names, strict=True)
    sizes = [as_positive("block", size) * abs(axes.scale(role)) for size, role in given]
    return _equal_blocks(_fractions(discretization, len(axes.names)), sizes, turn, cells=False)


def _equal_blocks(
    fractions: Array, sizes: list[float], turn: Rotation | None, cells: bool
) -> EqualBlocks:
    pattern = np.zeros((fractions.shape[1], AXES + 1, 1))
    pattern[:, : len(sizes), 0] = (fractions.T - 0.5) * sizes
    if turn:
        pattern[:, :AXES] = turn.matrix @ pattern[:, :AXES]
    pattern[:, AXES] = 1 / len(pattern)
    return EqualBlocks(pattern, tuple(sizes), cells)


def spread_points(
    blocks: Blocks, geometry: Columns, centres: Coordinates, counts: list[int]
) -> list[Array]:
    """Return so many points along each axis of boxes or cells, on a last dim for each axis.

    They are in the coordinates of the `centres`, and broadcast over their dims as those do.
    """
    shares = np.ix_(*((np.arange(count) + 0.5) / count for count in counts))
    last = (..., *[None] * len(counts))
    if isinstance(blocks, EqualBlocks):
        parts = zip(centres, shares, blocks.sides, strict=True)
        return [centre[last] + (share - 0.5) * side for centre, share, side in parts]
    assert isinstance(blocks, CellBlocks)
    return blocks.points({key: array[last] for key, array in geometry.items()}, shares)


def _one_size(targets: Targets, bounds: Bounds) -> list[float] | None:
    """Return the sides of the cells, if all are alike and centred on their coordinates."""
    sizes = [_one_width(targets, role, bounds[role]) for role in targets.axes.names]
    return sizes if all(sizes) else None


def _one_width(targets: Targets, role: str, bounds: Array | None) -> float:
    """Return the width that all cells have along an axis, or 0 if there is none."""
    try:
        step = abs(even_step(targets.source, targets.axes, role)) * targets.axes.is_grid
    except DataError:
        step = 0.0
    if bounds is None or not bounds.size:
        return step
    reaches = np.abs(bounds - targets.axes.values(role)[:, None])
    # The step comes first, since it carries less rounding than the bounds.
    widths = step, 2 * float(reaches.mean())
    return next((w for w in widths if np.allclose(reaches, w / 2, rtol=_ALIKE, atol=0)), 0.0)


def _cell_geometry(targets: Targets, bounds: Bounds) -> dict[Hashable, Any]:
    """Return each cell's lower edge and its width, along the axes that are not curvilinear."""
    geometry: dict[Hashable, Any] = {}
    for axis, (role, centres) in enumerate(
        zip(targets.axes.names, targets.coordinates, strict=True)
    ):
        if targets.axes.variables[role].ndim > 1:
            continue
        if (ends := bounds[role]) is None:
            cells = find_axis_cells(targets.source, targets.axes, role)
            ends = np.column_stack([cells.edges[:-1], cells.edges[1:]])[np.argsort(cells.order)]
        ends = np.sort(ends.clip(-90, 90) if role == "y" and targets.in_degrees else ends)
        low, high = ends.T.reshape(2, *centres.shape)
        geometry["edge", axis], geometry["width", axis] = low, high - low
    return geometry


def _mesh_geometry(targets: Targets, bounds: Bounds) -> dict[Hashable, Any]:
    """Return the centre and the two sides of each cell's parallelogram, as Cartesian vectors."""
    geometry, dims = _cell_geometry(targets, bounds), targets.axes.variables["x"].dims
    if bounds["x"] is None or bounds["y"] is None or targets.axes.variables["y"].dims != dims:
        mesh = find_mesh(targets.axes)
        # A cell without a neighbour along a dim has no width there.
        dims, vectors = mesh.dims, [mesh.centres, *np.moveaxis(np.nan_to_num(mesh.sides), -2, 0)]
    else:
        a, b, c, d = np.moveaxis(embed(bounds["x"], bounds["y"], targets.in_degrees), -2, 0)
        vectors = [(a + b + c + d) / 4, (c + d - a - b) / 2, (b + c - a - d) / 2]
    for name, vector in zip(("centre", "down", "across"), vectors, strict=True):
        for part in range(3):
            geometry[name, part] = xr.Variable(dims, vector[..., part]).set_dims(targets.dims).data
    return geometry


def _fractions(discretization: Any, dimensions: int) -> Array:
    counts = point_counts(DEFAULT_POINTS if discretization is None else discretization, dimensions)
    return np.transpose([*itertools.product(*((np.arange(n) + 0.5) / n for n in counts))])


def point_counts(discretization: Any, dimensions: int) -> tuple[int, ...]:
    """Interpret ``discretization`` as the points along each axis."""
    given = per_axis("discretization", discretization, dimensions)
    counts = tuple(as_count("discretization", count) for count in given)
    if math.prod(counts) > _MOST_POINTS:
        raise OptionError(
            f"discretization={discretization} counts points per axis, and makes "
            f"{math.prod(counts):,} per block. The limit is {_MOST_POINTS:,}."
        )
    return counts


@dataclass(frozen=True)
class PolygonBlocks:
    """Cuts polygons into pieces, each of which is a point with the piece's share of the area."""

    #: The pieces across a polygon's bounding box, in x and in y.
    counts: tuple[int, ...]
    in_degrees: bool

    @property
    def points_each(self) -> int:
        """The most pieces of one polygon."""
        return 2 * self.counts[0] * self.counts[1]

    def offsets(self, coordinates: Array, geometry: Columns, locate: Locate) -> Array:
        """Return the points of each polygon, padded with points of no share."""
        pieces = [self._cut(polygon) for polygon in shapely.from_wkb(geometry[GEOMETRY])]
        offsets = np.zeros((max(len(areas) for *_, areas in pieces), AXES + 1, len(pieces)))
        for target, (x, y, areas) in enumerate(pieces):
            offsets[: len(areas), :AXES, target] = locate((x, y)).T - coordinates[:, target]
            offsets[: len(areas), AXES, target] = areas / areas.sum()
        return offsets

    def _cut(self, polygon: Any) -> tuple[Array, ...]:
        """Return the centroids and areas of the pieces, which are refined for a thin polygon."""
        shapely.prepare(polygon)
        pieces, boxes, counts = np.array([polygon]), np.array([polygon.bounds]), self.counts
        for _ in range(_MOST_REFINEMENTS):
            for axis, count in enumerate(counts):
                pieces, boxes = _cut_strips(polygon, pieces, boxes, axis, count)
            if 2 * len(pieces) >= self.counts[0] * self.counts[1]:
                break
            counts = 2, 2
        x, y = shapely.get_coordinates(shapely.centroid(pieces)).T
        return x, y, shapely.area(pieces) * (np.cos(np.radians(y)) if self.in_degrees else 1)


def _cut_strips(
    polygon: Any, pieces: NDArray[np.object_], boxes: Array, axis: int, count: int
) -> tuple[NDArray[np.object_], Array]:
    """Cut each piece's box into strips along an axis, and keep those that hold some of it."""
    edges = np.linspace(boxes[:, axis], boxes[:, axis + 2], count + 1).T
    strips = boxes.repeat(count, axis=0)
    strips[:, axis], strips[:, axis + 2] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    parts = shapely.box(*strips.T)
    cut = ~shapely.covers(polygon, parts)  # several times quicker than cutting all
    parts[cut] = shapely.intersection(pieces.repeat(count)[cut], parts[cut])
    kept = shapely.area(parts) > 0
    return parts[kept], strips[kept]


def block_reach(
    blocks: Blocks | None, targets: Targets, geometry: Columns, locate: Locate
) -> float:
    """Bound the distance of any block's points from its target."""
    if blocks is None or not all(targets.shape):
        return 0.0
    if isinstance(blocks, EqualBlocks):
        return float(np.linalg.norm(blocks.pattern[:, :AXES], axis=1).max())
    if targets.polygons is not None:
        hulls = shapely.convex_hull(shapely.from_wkb(targets.polygons))
        corners, owners = shapely.get_coordinates(hulls, return_index=True)
        lags = locate(list(corners.T)) - locate(targets.coordinates)[:, owners]
    else:
        cells = np.ix_(
            *(_telling_cells(geometry, dim, size) for dim, size in enumerate(targets.shape))
        )

        def pick(array: Any) -> Array:
            return np.broadcast_to(array, targets.shape)[cells].ravel()

        centres = locate([*map(pick, targets.coordinates)])
        picked = {key: pick(array) for key, array in geometry.items()}
        lags = blocks.offsets(centres, picked, locate)[:, :AXES].swapaxes(0, 1)
    return _CURVATURE * float(np.nan_to_num(np.linalg.norm(lags, axis=0)).max(initial=0))


def _telling_cells(geometry: Columns, dim: int, size: int) -> Indices:
    """Return a few evenly spread positions along a dim, and those of the widest cells."""
    widths = (array for key, array in geometry.items() if key[0] == "width")
    widest = [np.argmax(array) for array in widths if array.shape[dim] > 1]
    return np.union1d(np.linspace(0, size - 1, _TELLING), widest).astype(np.intp)
