"""The cells of a raster, rectilinear or curvilinear: their edges, and which holds a point."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.errors import DataError, require_memory, warn
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled, all_variables, find_geotransform
from xgeostat.labels.variables import bounds_name, scaled_floats

#: The attribute in which an axis records its cell size, for when only one cell is left.
CELL_SIZE = "cell_size"
#: The share of a mesh's cells that must have one orientation. Ocean grids fold over in the north.
_ORDERLY = 0.9
_ROUNDING = float(np.finfo(np.float32).eps)


def is_longitude(axes: Axes, role: str) -> bool:
    """Tell whether an axis is a longitude."""
    return role == "x" and axes.in_degrees


def cell_centres(axes: Axes, role: str) -> Array:
    """Return the cell centres along one axis of a grid, with longitudes unwrapped."""
    centres = axes.values(role)
    return np.unwrap(centres, period=360) if is_longitude(axes, role) else centres


def cell_bounds(data: Labelled, axes: Axes, role: str) -> Array | None:
    """Return the edges or corners that CF's ``bounds`` give each cell, along a last dim.

    They are in the units of the axis's `values`, and longitudes lie beside their cell's.
    """
    axis = axes.variables[role]
    name = bounds_name(axis, all_variables(data))
    bounds = None if name is None else all_variables(data)[name]
    if bounds is None or bounds.size != axis.size * 2**axis.ndim:
        return None
    corners = scaled_floats(bounds.transpose(*axis.dims, ...), name, axes.scale(role))
    centres = axes.values(role)[..., None]
    if is_longitude(axes, role) and axis.size > 1:
        corners = corners - 360 * np.rint((corners - centres) / 360)
    low, high = corners.min(axis=-1, keepdims=True), corners.max(axis=-1, keepdims=True)
    slack = _ROUNDING * np.abs(corners).max(axis=-1, keepdims=True)
    outside = (centres < low - slack) | (centres > high + slack) | (low == high)
    # Around a pole, the corners of a cell need not enclose its latitude.
    if (
        np.count_nonzero(outside | (np.isnan(low) & ~np.isnan(centres)))
        > (axis.ndim > 1) * (1 - _ORDERLY) * axis.size
    ):
        warn(
            f"The bounds {name!r} do not enclose {axes.names[role]!r}, and are ignored. Were its "
            "values changed without them?"
        )
        return None
    return corners


def cell_edges(data: Labelled, axes: Axes, role: str) -> Array:
    """Return the ascending edges of the cells: their bounds if those meet, or else the middles."""
    centres = np.sort(cell_centres(axes, role))
    if not len(centres) or np.isnan(centres).any() or (np.diff(centres) == 0).any():
        raise DataError(
            f"The axis {axes.names[role]!r} is empty, or has missing or repeated values."
        )
    if (bounds := cell_bounds(data, axes, role)) is not None:
        turns = (cell_centres(axes, role) - axes.values(role))[:, None]
        low, high = np.sort(np.sort(bounds + turns, axis=1), axis=0).T
        if (np.abs(low[1:] - high[:-1]) <= 1e-3 * np.diff(centres)).all():
            return np.r_[low, high[-1]]
    steps = np.diff(centres) if len(centres) > 1 else [_single_cell_size(data, axes, role)]
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[centres[0] - steps[0] / 2, middles, centres[-1] + steps[-1] / 2]


def even_step(data: Labelled, axes: Axes, role: str) -> float:
    """Return the distance from each centre to the next, negative along a descending axis."""
    centres = axes.values(role)
    if len(centres) < 2:
        return float(np.diff(cell_edges(data, axes, role))[0])
    if even_centres(centres, axes.variables[role].dtype) is None:
        gaps = np.diff(centres)
        raise DataError(
            f"The axis {axes.names[role]!r} is unevenly spaced, with steps from {gaps.min():g} to "
            f"{gaps.max():g}. A GeoTIFF needs even steps: use xg.grid, or write NetCDF."
        )
    return float(centres[-1] - centres[0]) / (len(centres) - 1)


def even_centres(centres: Array, stored: np.dtype) -> Array | None:
    """Return the evenly spaced axis that some centres are a rounding of, or None."""
    if len(centres) < 2:
        return centres
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    # Coordinates stored as float32, or rounded for print, are uneven by their rounding alone.
    precision = np.finfo(stored if stored.kind == "f" else np.float64).eps
    allowed = min(max(1e-3 * abs(step), precision * np.abs(centres).max()), 0.25 * abs(step))
    return even if np.abs(centres - even).max() < allowed else None


def _single_cell_size(data: Labelled, axes: Axes, role: str) -> float:
    """Return a recorded cell size, unless another axis shows that the grid was resampled."""
    recorded = {other: _recorded_size(data, axes, other) for other in axes.names}
    size = recorded[role]
    stale = any(
        step
        and len(centres := axes.values(other)) > 1
        and abs(abs(centres[1] - centres[0]) / step - 1) > 0.25
        for other, step in recorded.items()
    )
    if size is None or stale:
        raise DataError(
            f"The axis {axes.names[role]!r} has a single cell, of unknown size. Give each axis the "
            f"attribute {CELL_SIZE!r}, which xg.grid sets from its resolution, and xr.where drops."
        )
    return size


def _recorded_size(data: Labelled, axes: Axes, role: str) -> float | None:
    if CELL_SIZE in axes.variables[role].attrs:
        return abs(float(axes.variables[role].attrs[CELL_SIZE]) * axes.scale(role))
    if role != "z" and (transform := find_geotransform(data)):
        return abs(transform[1 if role == "x" else 5] * axes.scale(role))
    return None


@dataclass(frozen=True)
class Mesh:
    """The cells of a curvilinear grid, as parallelograms that reach halfway to their neighbours."""

    dims: tuple[Hashable, ...]
    in_degrees: bool
    #: The cell centres as Cartesian vectors, of shape (rows, columns, 3).
    centres: Array
    #: The two sides of each cell, of shape (rows, columns, 2, 3).
    sides: Array
    #: A k-d tree of the centres that are not missing, and their flat indices.
    tree: Any
    valid: Indices

    def locate(self, x: Array, y: Array) -> tuple[list[Indices], Flags]:
        """Return the row and the column of the cell at each point, and whether there is one."""
        nearest, steps, near = self._from_nearest(x, y)
        steps, shape = np.rint(steps), self.centres.shape[:2]
        inside = (np.abs(steps) <= 1).all(axis=0) & near
        cells = nearest + np.where(inside, steps, 0).astype(np.intp)
        kept = [index.clip(0, size - 1) for index, size in zip(cells, shape, strict=True)]
        return kept, inside & (cells == kept).all(axis=0) & ~np.isnan(self.centres[*kept, 0])

    def positions(self, x: Array, y: Array, beyond: bool) -> list[Array]:
        """Return fractional rows and columns: outside the mesh NaN, or `beyond` it."""
        nearest, steps, near = self._from_nearest(x, y)
        if beyond:
            return list(nearest + steps)
        last = np.reshape(self.centres.shape[:2], (2, *[1] * near.ndim)) - 1
        found = nearest + steps
        inside = near & ((np.abs(steps) <= 1.5) & (found >= -0.5) & (found <= last + 0.5)).all(0)
        return list(np.where(inside, found.clip(0, last), np.nan))

    def _from_nearest(self, x: Array, y: Array) -> tuple[Indices, Array, Flags]:
        """Return each point's nearest cell, the cells from there to it, and whether it is near."""
        coordinates, shape = embed(x, y, self.in_degrees), self.centres.shape[:2]
        nearest = np.unravel_index(
            self.valid[self.tree.query(np.nan_to_num(coordinates))[1]], shape
        )
        # In skewed cells the nearest centre may be a neighbour's.
        offsets = coordinates - self.centres[nearest]
        # Seen from the far side of the Earth, an offset has no part along the sides.
        near = _length(offsets) <= 2 * _length(self.sides[nearest]).sum(axis=-1)
        return np.array(nearest), _in_sides(offsets, self.sides[nearest]), near


def find_mesh(axes: Axes) -> Mesh:
    """Return the cells of curvilinear axes."""
    dims = axes.horizontal.dims
    size = axes.variables["x"].size
    require_memory(200.0 * size, f"Finding the cells of {size:,} locations", "Select a part first.")
    centres = embed(axes.spread("x", dims), axes.spread("y", dims), axes.in_degrees)
    sides = np.stack([_differences(centres, axis) for axis in (0, 1)], axis=-2)
    upward = centres if axes.in_degrees else np.array([0, 0, 1])
    turns = (np.cross(sides[..., 0, :], sides[..., 1, :]) * upward).sum(axis=-1)
    clockwise, counter = np.count_nonzero(turns < 0), np.count_nonzero(turns > 0)
    if max(clockwise, counter) <= _ORDERLY * (clockwise + counter):
        raise DataError(
            f"{axes.names['x']!r} and {axes.names['y']!r} do not form rows and columns of cells, "
            "so they are points and no raster."
        )
    flat = centres.reshape(-1, 3)
    valid = np.flatnonzero(~np.isnan(flat[:, 0]))
    return Mesh(dims, axes.in_degrees, centres, sides, scipy.spatial.KDTree(flat[valid]), valid)


def embed(x: Array, y: Array, in_degrees: bool) -> Array:
    """Return Cartesian vectors along a last axis. Degrees go onto the unit sphere, without seam."""
    x, y = np.broadcast_arrays(x, y)
    if in_degrees:
        x, y = np.radians(x), np.radians(y)
    parts = (
        (np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)) if in_degrees else (x, y, 0 * x)
    )
    return np.where(np.isnan(x + y)[..., None], np.nan, np.stack(parts, axis=-1))


def unembed(parts: Sequence[Array], in_degrees: bool) -> list[Array]:
    """Return x and y of Cartesian vectors, given as three components: the inverse of `embed`."""
    x, y, z = parts
    return (
        list(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
        if in_degrees
        else [x, y]
    )


def _differences(centres: Array, axis: int) -> Array:
    """Return central differences along an axis, or one-sided ones beside an edge or a gap."""
    before = np.diff(centres, axis=axis, prepend=np.nan)
    after = np.diff(centres, axis=axis, append=np.nan)
    return np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )


def _in_sides(offsets: Array, sides: Array) -> Array:
    """Return how many of each side make up an offset. A cell without area gives NaN."""
    first, second = sides[..., 0, :], sides[..., 1, :]
    normal = np.cross(first, second)
    shares = [np.cross(offsets, second), np.cross(first, offsets)]
    area = (normal**2).sum(axis=-1)
    return (np.array(shares) * normal).sum(axis=-1) / np.where(area > 0, area, np.nan)


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


@dataclass(frozen=True)
class AxisCells:
    """The cells along one axis of a raster."""

    #: Both ascend, and `order` has the position of each cell among those that are stored.
    edges: Array
    centres: Array
    order: Indices
    #: Whether the axis is a longitude, which repeats every 360 degrees.
    periodic: bool

    def locate(self, coordinates: Array) -> tuple[Indices, Flags]:
        """Return the nearest cell to each coordinate, and whether the coordinate is in it."""
        if self.periodic:
            coordinates = wrap_longitudes(coordinates, self.edges[0], self.edges[-1])
        rank = np.searchsorted(self.edges[1:-1], coordinates, side="right")
        return self.order[rank], (self.edges[0] <= coordinates) & (coordinates <= self.edges[-1])

    @property
    def closed(self) -> bool:
        """Whether the cells go round the whole circle, so that the first follows the last."""
        gap = 360 - np.ptp(self.edges)
        return self.periodic and bool(abs(gap) < 1e-3 * np.diff(self.edges).min())

    @property
    def even(self) -> bool:
        """Whether all cells have one width."""
        return even_centres(self.edges, self.edges.dtype) is not None

    @property
    def stored_edges(self) -> Array:
        """The edges in the order in which the cells are stored."""
        if len(set(np.diff(self.order))) > 1:
            raise DataError("The raster's coordinates are out of order. Sort it with .sortby().")
        return self.edges[:: -1 if self.order[0] else 1]

    def positions(self, coordinates: Array, beyond: bool) -> Array:
        """Count the cells from the lowest centre: outside the edges NaN, or `beyond` them."""
        centres, low, high = self.centres, self.edges[0], self.edges[-1]
        if self.periodic:
            west = centres[0] if self.closed else (low + high) / 2 - 180
            coordinates = wrap_longitudes(coordinates, west, west + 360)
        if self.closed:
            return np.interp(coordinates, np.r_[centres, west + 360], range(len(centres) + 1))
        if beyond:
            return _extrapolated(coordinates, self.edges) - 0.5
        inside = (low <= coordinates) & (coordinates <= high)
        return np.where(inside, np.interp(coordinates, centres, range(len(centres))), np.nan)

    def edge_positions(self, coordinates: Array) -> Array:
        """Count the cells from the outer edge of the one that is stored first."""
        found = _extrapolated(coordinates, self.edges)
        return len(self.order) - found if self.stored_edges[0] > self.edges[0] else found


def _extrapolated(coordinates: Array, edges: Array) -> Array:
    before, after = (coordinates - edges[0]) / (edges[1] - edges[0]), coordinates - edges[-1]
    outside = before.clip(max=0) + after.clip(min=0) / (edges[-1] - edges[-2])
    return np.interp(coordinates, edges, np.arange(len(edges))) + outside


@dataclass(frozen=True)
class RasterCells:
    """The cells of a raster along all of its axes."""

    #: For each role that has a dim of its own, that dim and its cells.
    straight: dict[str, tuple[Hashable, AxisCells]]
    mesh: Mesh | None

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """The outer edges along each rectilinear axis."""
        return {role: (axis.edges[0], axis.edges[-1]) for role, (_, axis) in self.straight.items()}

    def locate(self, coordinates: Mapping[str, Array]) -> tuple[dict[Hashable, Indices], Flags]:
        """Return the index of each point along each dim, and whether it is in the raster."""
        indices, inside = {}, np.array(True)
        if self.mesh:
            found, inside = self.mesh.locate(coordinates["x"], coordinates["y"])
            indices = dict(zip(self.mesh.dims, found, strict=True))
        for role, (dim, cells) in self.straight.items():
            indices[dim], within = cells.locate(coordinates[role])
            inside = inside & within
        return indices, inside

    def positions(self, coordinates: Mapping[str, Array], beyond: bool) -> dict[Hashable, Array]:
        """Return the fractional cell of each point along each dim, as `AxisCells` counts it."""
        found = {
            dim: cells.positions(coordinates[role], beyond)
            for role, (dim, cells) in self.straight.items()
        }
        if self.mesh:
            across = self.mesh.positions(coordinates["x"], coordinates["y"], beyond)
            found |= dict(zip(self.mesh.dims, across, strict=True))
        return found


def find_cells(data: Labelled, axes: Axes, dims: Collection[Hashable]) -> RasterCells:
    """Return the cells of a raster along those axes that span any of some dims."""
    spanning = {role: axis.dims for role, axis in axes.variables.items() if {*axis.dims} & {*dims}}
    straight = {
        role: (span[0], find_axis_cells(data, axes, role))
        for role, span in spanning.items()
        if len(span) == 1
    }
    return RasterCells(straight, find_mesh(axes) if len(straight) < len(spanning) else None)


def find_axis_cells(data: Labelled, axes: Axes, role: str) -> AxisCells:
    """Return the cells of one axis of a grid."""
    order = np.argsort(centres := cell_centres(axes, role))
    return AxisCells(cell_edges(data, axes, role), centres[order], order, is_longitude(axes, role))


def wrap_longitudes(values: Array, west: float, east: float) -> Array:
    """Turn longitudes by whole circles, to lie from `west` to `east` if they can."""
    return np.where((west <= values) & (values <= east), values, west + (values - west) % 360)
