"""The weights of a raster's cells in the mean over a polygon: their shares, times their areas."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import scipy
import shapely

from xgeostat.arrays import Array, Indices
from xgeostat.data.space import in_distance_units, relate_region
from xgeostat.errors import DataError
from xgeostat.labels.axes import Axes, axes_of_crs
from xgeostat.labels.cells import RasterCells, find_cells
from xgeostat.labels.crs import Labelled, Rotation
from xgeostat.labels.polygons import scaled_geometry
from xgeostat.labels.rotated import in_own_frame

Window = tuple[slice, ...]

#: Where a straight edge becomes a curve, it is cut into so many parts across its polygon.
_SEGMENTS = 256
#: A share of a cell below this is rounding.
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class CellAreas:
    """Gives the true areas of the cells of a raster, up to a common factor."""

    cells: RasterCells
    dims: tuple[Hashable, ...]
    #: The CRS as WKT, and what the coordinates are multiplied by to be in its units.
    crs: str | None
    scales: tuple[float, ...]
    in_degrees: bool
    rotation: Rotation | None

    def of(self, window: Window) -> Array:
        """Return the areas in a window of the rows and the columns."""
        if mesh := self.cells.mesh:
            sides = mesh.sides if mesh.dims == self.dims else mesh.sides.swapaxes(0, 1)
            normals = np.cross(sides[window][..., 0, :], sides[window][..., 1, :])
            return np.nan_to_num(np.linalg.norm(normals, axis=-1))
        y, x = (
            self.cells.straight[role][1].stored_edges[cut.start : cut.stop + 1]
            for role, cut in zip("yx", window, strict=True)
        )
        crs = pyproj.CRS(self.crs) if self.crs else None
        if crs and self.in_degrees:
            return np.abs(np.outer(np.diff(_zone_areas(y, crs)), np.diff(x)))
        if not (crs and crs.is_projected):
            return np.abs(np.outer(np.diff(y), np.diff(x)))
        x, y = self.rotation.apply([x, y[:, None]]) if self.rotation else np.meshgrid(x, y)
        return _projected_areas(x * self.scales[0], y * self.scales[1], crs)


def _zone_areas(latitudes: Array, crs: pyproj.CRS) -> Array:
    """Return the area between the equator and some latitudes, up to a factor."""
    figure = crs.get_geod() or pyproj.Geod(ellps="WGS84")
    cylinder = pyproj.Proj(proj="cea", a=figure.a, b=figure.b)
    return np.asarray(cylinder(0 * latitudes, latitudes.clip(-90, 90))[1])


def _projected_areas(x: Array, y: Array, crs: pyproj.CRS) -> Array:
    """Return the areas on the ellipsoid of the cells with some corners; 0 where they have none."""
    figure = crs.get_geod()
    assert figure is not None
    solid = pyproj.CRS(proj="geocent", a=figure.a, b=figure.b)
    move = pyproj.Transformer.from_crs(crs.to_2d(), solid, always_xy=True)
    corners = np.stack(move.transform(x, y, 0 * x), axis=-1)
    corners[np.isinf(corners)] = np.nan
    normals = np.cross(corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:])
    return np.nan_to_num(np.linalg.norm(normals, axis=-1))


@dataclass(frozen=True)
class Zones:
    """Polygons on a raster, in units of its columns and rows from its first corner."""

    #: A polygon that crosses the seam of a full circle has a part on each side.
    shapes: Any
    #: The polygon that each shape belongs to, and the number of polygons.
    owners: Indices
    count: int
    areas: CellAreas

    def meeting(self, window: Window) -> "Zones":
        """Keep the shapes whose bounds meet a window."""
        (rows, columns), (west, south, east, north) = window, shapely.bounds(self.shapes).T
        kept = (west < columns.stop) & (east > columns.start)
        kept &= (south < rows.stop) & (north > rows.start)
        return Zones(self.shapes[kept], self.owners[kept], self.count, self.areas)

    def weights(self, window: Window) -> Any:
        """Return a sparse matrix with a row per polygon, and a column per cell of a window."""
        areas, corner = self.areas.of(window), np.array([window[1].start, window[0].start])
        polygons, cells, weights = [], [], []
        for shape, owner in zip(self.shapes, self.owners, strict=True):
            bounds = (np.reshape(shape.bounds, (2, 2)) - corner).clip(0, areas.shape[::-1])
            low, high = np.floor(bounds[0]).astype(int), np.ceil(bounds[1]).astype(int)
            shares = covered_shares(shape, corner + low, high - low)
            rows, columns = np.nonzero(shares > _LEAST_SHARE)
            cells.append((rows + low[1]) * areas.shape[1] + columns + low[0])
            weights.append(shares[rows, columns] * areas.flat[cells[-1]])
            polygons.append(np.full(len(rows), owner))
        entries = np.hstack(weights), (np.hstack(polygons), np.hstack(cells))
        return scipy.sparse.csr_array(entries, shape=(self.count, areas.size))


def covered_shares(shape: Any, corner: Indices, sides: Indices) -> Array:
    """Return the share of each unit cell that a polygon covers, in a box with x first.

    By Green's theorem, each piece of the outline adds its rise to all the cells on its right.
    """
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shapely.normalize(shape))))
    vertices, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    starts, ends = vertices[:-1][joined] - corner, vertices[1:][joined] - corner
    for axis in 0, 1:
        starts, ends = _cut_at_lines(starts, ends, axis, sides[axis])
    starts, ends = starts.clip(0, sides), ends.clip(0, sides)
    (x, y), rises = (starts + ends).T / 2, (ends - starts)[:, 1]
    columns, width = x.astype(np.intp), sides[0] + 2
    cells, size = y.astype(np.intp) * width + columns, (sides[1] + 1) * width
    beyond = rises * (x - columns)
    changes = np.bincount(cells, rises - beyond, size) + np.bincount(cells + 1, beyond, size)
    return np.abs(changes.reshape(-1, width).cumsum(axis=1)[:-1, :-2])


def _cut_at_lines(starts: Array, ends: Array, axis: int, last: int) -> tuple[Array, Array]:
    """Cut edges wherever they cross a whole number from 0 to `last` along an axis."""
    a, b = starts[:, axis], ends[:, axis]
    lowest = np.maximum(np.floor(np.minimum(a, b)) + 1, 0)
    counts = (np.minimum(np.ceil(np.maximum(a, b)) - 1, last) - lowest + 1).clip(0).astype(np.intp)
    cut = np.arange(len(a)).repeat(counts)
    lines = lowest[cut] + np.arange(len(cut)) - (counts.cumsum() - counts)[cut]
    edges = np.r_[np.arange(len(a)), cut, np.arange(len(a))]
    along = np.r_[np.zeros(len(a)), (lines - a[cut]) / (b - a)[cut], np.ones(len(a))]
    order = np.lexsort((along, edges))
    edges, along = edges[order], along[order, None]
    points, joined = starts[edges] + along * (ends - starts)[edges], edges[1:] == edges[:-1]
    return points[:-1][joined], points[1:][joined]


def lay_zones(shapes: Any, reference: Axes, raster: Labelled, axes: Axes, what: str) -> Zones:
    """Lay polygons, in the units of some `reference` axes, on the cells of a raster's x and y."""
    if list(axes.names) != ["x", "y"] or not axes.is_raster:
        raise DataError(f"Means over polygons need a raster in x and y, which the {what} is not.")
    in_frame = in_own_frame(raster, axes)
    axes = in_frame if in_frame.dims == axes.dims else axes  # the order in which the values come
    axes, projection = relate_region(axes, reference, ("polygons", what))
    cells = find_cells(raster, axes, axes.dims)
    owners = np.flatnonzero(shapely.area(shapes) > 0)
    placed = shapes[owners]
    if projection or cells.mesh or not all(axis.even for _, axis in cells.straight.values()):
        west, south, east, north = shapely.bounds(placed).T
        placed = shapely.segmentize(placed, np.maximum(east - west, north - south) / _SEGMENTS)
    if projection:
        placed = shapely.transform(placed, lambda xy: np.column_stack(projection.apply(xy.T)))
        lost = np.isnan(shapely.length(placed))
        placed, owners = placed[~lost], owners[~lost]
    if axes.in_degrees and not cells.mesh:
        placed, kept = _on_circle(placed, *cells.extents["x"], unwrap=bool(projection))
        owners = owners[kept]
    placed = shapely.transform(placed, lambda xy: _in_cells(cells, axes.dims, *xy.T))
    crs = axes.effective_crs.to_wkt() if axes.effective_crs else None
    areas = CellAreas(
        cells, axes.dims, crs, axes.crs_scales(), axes.in_degrees, axes.scaled_rotation
    )
    return Zones(placed, owners, len(shapes), areas)


def in_crs_units(shapes: Any, crs: pyproj.CRS | None, like: Axes) -> tuple[Any, Axes]:
    """Return polygons and their axes. Without a CRS they are in the units of some other axes."""
    reference = axes_of_crs(crs) if crs else like.as_stored
    if not reference.in_degrees:
        return shapes, reference
    reference = in_distance_units(reference)
    return scaled_geometry(shapes, reference), reference


def _on_circle(shapes: Any, west: float, east: float, unwrap: bool) -> tuple[Any, Indices]:
    """Repeat polygons at each whole turn that meets some longitudes; return their numbers too."""
    for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 180):
        if unwrap:
            shapes[row] = _cut_at_antimeridian(shapes[row])
    bounds = shapely.bounds(copies := np.concatenate(_turned(shapes)))
    kept = np.flatnonzero((bounds[:, 0] < east) & (bounds[:, 2] > west))
    return copies[kept], kept % max(len(shapes), 1)


def _turned(shapes: Any) -> list[Any]:
    return [shapely.transform(shapes, lambda xy, x=x: xy + np.r_[x, 0]) for x in (-360, 0, 360)]


def _cut_at_antimeridian(shape: Any) -> Any:
    """Mend a polygon whose vertices were projected into longitudes that jump by a whole turn."""
    parts = []
    for polygon in shapely.get_parts(shapely.get_parts(shape)):
        if rings := [*map(_enclosed, shapely.get_rings(polygon))]:
            parts.append(rings[0] - shapely.union_all(rings[1:]) if rings[1:] else rings[0])
    return shapely.union_all(parts)


def _enclosed(ring: Any) -> Any:
    """Return what a ring encloses from -180 to 180. One that goes around a pole holds that."""
    x, y = shapely.get_coordinates(ring).T
    x = np.unwrap(x, period=360)
    if abs(x[-1] - x[0]) > 180:
        x, y = np.r_[x, x[-1], x[0]], np.r_[y, [np.copysign(90, y.mean())] * 2]
    whole = shapely.buffer(shapely.Polygon(np.c_[x, y]), 0)
    return shapely.union_all(shapely.intersection(_turned(whole), shapely.box(-180, -90, 180, 90)))


def _in_cells(cells: RasterCells, dims: tuple[Hashable, ...], x: Array, y: Array) -> Array:
    if cells.mesh:
        found = cells.positions({"x": x, "y": y}, beyond=True)
        return np.column_stack([found[dim] for dim in dims[::-1]]) + 0.5
    return np.column_stack(
        [cells.straight[r][1].edge_positions(c) for r, c in (("x", x), ("y", y))]
    )
