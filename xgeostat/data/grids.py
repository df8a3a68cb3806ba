"""Making regular grids."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgeostat.arrays import Array
from xgeostat.data.samples import with_plain_inputs
from xgeostat.data.space import projection_between
from xgeostat.errors import DataError, OptionError, as_number, as_positive, require_memory
from xgeostat.labels.axes import Axes, axes_of_crs, check_size, find_axes
from xgeostat.labels.cells import CELL_SIZE, cell_edges
from xgeostat.labels.crs import (
    DEGREES,
    GRID_MAPPING,
    Labelled,
    Projection,
    Rotation,
    axis_attributes,
    link_grid_mapping,
    parse_crs,
    with_crs,
)
from xgeostat.labels.rotated import DIMS, frame_attributes, in_own_frame, map_coordinates
from xgeostat.labels.transform_record import REALIZATION

#: The share of a cell by which rounding may make an extent overshoot a whole number of cells.
_ROUNDING = 1e-6

Extents = dict[str, tuple[float, float]]


@with_plain_inputs
def grid(
    data: Labelled | None = None,
    *,
    resolution: float | Sequence[float],
    bounds: Sequence[float] | None = None,
    crs: Any = None,
    z: ArrayLike | None = None,
    azimuth: float | None = None,
) -> xr.Dataset:
    """Make a grid of cell centres to krige onto: north up, or rotated.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray, optional
        Points or a raster to cover, and to take the CRS from. Around points the edges fall on
        multiples of the resolution; a raster keeps its north-west corner.
    resolution : float or tuple of float
        The side of a cell in the units of the coordinates, or one per axis, x first.
    bounds : tuple of float, optional
        The outer edges (xmin, ymin, xmax, ymax), or (xmin, xmax) along a line. If they do not
        hold a whole number of cells, the grid reaches further east and south.
    crs : str, int or pyproj.CRS, optional
        Anything that pyproj reads. If it is not the data's, the grid covers the data there.
    z : array_like, optional
        The coordinate of each level of a 3-D grid. Around 3-D data, levels that cover it are
        the default.
    azimuth : float, optional
        Turn the grid's y axis to this direction, in degrees clockwise from north. The dims are
        then ``along`` and ``across``, the distances from the grid's corner, and x and y are 2-D.
        The fewest cells that cover the data are centred on it. `bounds` are turned about
        (xmin, ymin), which stays the corner.

    Returns
    -------
    xarray.Dataset
        Coordinates only, so a grid of any size takes next to no memory.

    Examples
    --------
    >>> cells = xg.grid(bounds=(0, 0, 30, 20), resolution=10, crs="EPSG:28992")
    >>> cells.x.values, cells.y.values
    (array([ 5., 15., 25.]), array([15.,  5.]))
    >>> dict(xg.datasets.meuse().geo.grid(resolution=40).sizes)
    {'y': 99, 'x': 70}
    >>> dict(xg.datasets.meuse().geo.grid(resolution=40, azimuth=30).sizes)
    {'along': 111, 'across': 47}
    """
    axes = None if data is None else _axes_to_cover(data, resolution)
    crs = parse_crs(crs) or (axes.crs if axes else None)
    moved = axes is not None and axes.crs is not crs
    reprojection = projection_between(axes, axes_of_crs(crs)) if axes and moved else None
    rotation = None if azimuth is None else _parse_azimuth(azimuth, crs, axes)
    if bounds is not None:
        extents = _parse_bounds(bounds)
        steps = _parse_resolution(resolution, list(extents))
        if rotation:
            rotation, extents = _from_corner(rotation, extents)
    elif data is not None and axes is not None:
        steps = _parse_resolution(resolution, [r for r in axes.names if r != "z" or z is None])
        rotation, extents = _cover_data(data, axes, steps, reprojection, rotation)
    else:
        raise OptionError("Give bounds=(xmin, ymin, xmax, ymax), or data for the grid to cover.")
    levels = {} if z is None else {"z": _parse_levels(z)}
    counts = {role: _count(*extents[role], steps[role]) for role in reversed(extents)}
    check_size({**{role: len(values) for role, values in levels.items()}, **counts})
    longest, remedy = max(counts.values()), "Is the resolution in the units of the coordinates?"
    require_memory(24.0 * longest, f"An axis of {longest:,} cells", remedy)
    if rotation:  # whose corner stays where it is
        extents["y"] = extents["y"][0], extents["y"][0] + counts["y"] * steps["y"]
    centres = levels | {
        role: _centres(role, extents[role], steps[role], counts[role]) for role in counts
    }
    result = with_crs(xr.Dataset(coords=centres), crs)
    for role in centres:
        result[role].attrs = _attributes(role, crs, axes, bool(reprojection))
        if role in steps:
            result[role].attrs[CELL_SIZE] = steps[role]
    if rotation:
        return _rotated(result, rotation)
    if crs is not None and 1 in (counts.get("x"), counts.get("y")) and {"x", "y"} <= set(counts):
        # Only here do other tools need a stored transform, which slicing would make stale.
        transform = extents["x"][0], steps["x"], 0, extents["y"][1], 0, -steps["y"]
        result[GRID_MAPPING].attrs["GeoTransform"] = " ".join(map(str, transform))
    return result


def _rotated(cells: xr.Dataset, rotation: Rotation) -> xr.Dataset:
    """Take a grid's x and y for those of a rotated frame, and add the ones on the map."""
    cells = cells.rename(DIMS)
    distances = [cells.variables[dim] for dim in DIMS.values()]
    for role, axis, on_map in zip(
        DIMS, distances, map_coordinates(rotation, *distances), strict=True
    ):
        on_map.attrs = {key: value for key, value in axis.attrs.items() if key != CELL_SIZE}
        kept = {key: axis.attrs[key] for key in ("units", CELL_SIZE) if key in axis.attrs}
        cells[DIMS[role]].attrs = frame_attributes(role, rotation) | kept
        cells = cells.assign_coords({role: on_map})
    return cells


def on_grid(cells: xr.Dataset, arrays: Mapping[str, tuple[NDArray[Any], Any]]) -> xr.Dataset:
    """Add values and their attrs to a grid. An extra, leading axis is one of realizations."""
    dims = tuple(dim for dim in ("z", "y", "x") if dim in cells.dims)
    for name, (values, attrs) in arrays.items():
        if values.ndim > len(dims):
            cells = cells.assign_coords({REALIZATION: np.arange(len(values))})
        # A grid may come with columns of its own coordinates.
        key = f"{name}_values" if name in cells.coords else name
        cells = cells.assign({key: ((REALIZATION, *dims)[-values.ndim :], values, attrs)})
    return link_grid_mapping(cells, GRID_MAPPING) if GRID_MAPPING in cells.coords else cells


def _axes_to_cover(data: Labelled, resolution: Any) -> Axes:
    """Return the axes of some data, without one level or the altitude of stations."""
    axes = find_axes(data, "data")
    # Only beside planar x and y can one resolution have been meant for the altitudes too.
    stations = (axes.in_degrees or "featureType" in data.attrs) and axes.has_altitudes
    sized = axes.has_one_level and CELL_SIZE in axes.variables["z"].attrs
    flat = (stations or axes.has_one_level) and not sized and np.shape(resolution) != (3,)
    return axes.horizontal if flat else axes


def _attributes(role: str, crs: Any, axes: Axes | None, reprojected: bool) -> dict[Any, Any]:
    """Return the attrs of an axis: those of its CRS, with the data's own unit and direction."""
    if crs is None and axes is not None and axes.in_degrees:
        crs = parse_crs(DEGREES)  # only to mark the axes as angles
    attrs = axis_attributes(role, crs)
    if axes is None or role not in axes.names or (reprojected and role != "z"):
        return attrs
    unit = axes.unit(role)
    if role != "z" and unit.per(axes_of_crs(crs).unit(role)) == 1 and "units" in attrs:
        return attrs
    declared = axes.attributes(role)
    return attrs | {key: declared[key] for key in ("units", "positive") if key in declared}


def _parse_bounds(bounds: Sequence[float]) -> Extents:
    if np.shape(bounds) not in ((2,), (4,)):
        raise OptionError(f"bounds must be (xmin, ymin, xmax, ymax) or (xmin, xmax), not {bounds}.")
    edges = [as_number("Each of bounds", edge) for edge in bounds]
    half = len(edges) // 2
    extents = dict(zip("xy", zip(edges[:half], edges[half:], strict=True), strict=False))
    for role, (low, high) in extents.items():
        if not -math.inf < low < high < math.inf:
            raise OptionError(
                f"bounds=(xmin, ymin, xmax, ymax) needs a finite {role}min below {role}max, "
                f"not {low:g} and {high:g}."
            )
    return extents


def _parse_azimuth(azimuth: float, crs: Any, axes: Axes | None) -> Rotation:
    if math.isinf(azimuth := as_number("azimuth", azimuth)):
        raise OptionError(f"azimuth must be a finite number of degrees, not {azimuth}.")
    if crs.is_geographic if crs else axes is not None and axes.in_degrees:
        raise OptionError("A grid in degrees cannot be rotated. Give a projected crs=.")
    return Rotation(azimuth % 360)


def _from_corner(rotation: Rotation, extents: Extents) -> tuple[Rotation, Extents]:
    """Take the corner of a box for the origin of its frame."""
    if "y" not in extents:
        raise OptionError("azimuth needs a grid with an x and a y axis, not a line.")
    lengths = {role: (0.0, high - low) for role, (low, high) in extents.items()}
    return Rotation(rotation.azimuth, (extents["x"][0], extents["y"][0])), lengths


def _parse_resolution(resolution: Any, roles: list[str]) -> dict[str, float]:
    steps = [resolution] * len(roles) if np.ndim(resolution) == 0 else list(resolution)
    if len(steps) != len(roles):
        raise OptionError(
            f"resolution must be one number, or one for each of {roles}: {resolution}."
        )
    return {role: as_positive("resolution", step) for role, step in zip(roles, steps, strict=True)}


def _parse_levels(z: ArrayLike) -> Array:
    levels = np.array([as_number("Each of z", level) for level in np.atleast_1d(z)])
    if not len(levels) or np.isinf(levels).any() or len(set(levels)) < len(levels):
        raise OptionError(f"z must list the coordinate of each level once, not {z!r}.")
    return levels


def _cover_data(
    data: Labelled,
    axes: Axes,
    steps: dict[str, float],
    reprojection: Projection | None,
    rotation: Rotation | None,
) -> tuple[Rotation | None, Extents]:
    """Return the extents of a grid that covers some data, and any frame that they are in."""
    in_frame = in_own_frame(data, axes) if axes.is_curvilinear else axes
    if (
        rotation
        and in_frame.rotation
        and in_frame.rotation.azimuth == rotation.azimuth
        and not reprojection
    ):
        rotation, axes = in_frame.rotation, in_frame
    elif rotation or reprojection or in_frame.rotation:
        levels = {role: _cover(data, in_frame, role, steps[role]) for role in steps.keys() & {"z"}}
        outline = _outline(data, in_frame)
        outline = reprojection.apply(outline) if reprojection else outline
        if rotation:
            rotation, extents = _cover_rotated(outline, rotation, steps, in_frame)
            return rotation, extents | levels
        pairs = zip("xy", outline, strict=True)
        return None, {r: _round_outward(at, steps[r], axes.names[r]) for r, at in pairs} | levels
    return rotation, {role: _cover(data, axes, role, step) for role, step in steps.items()}


def _cover(data: Labelled, axes: Axes, role: str, step: float) -> tuple[float, float]:
    if axes.is_grid:
        edges = cell_edges(data, axes, role)
        return float(edges[0]), float(edges[-1])
    values = axes.values(role)
    if role == "x" and axes.in_degrees and _span(values) > 180:
        # Samples on both sides of a seam lie together in the other convention.
        shifted = min(values % 360, (values + 180) % 360 - 180, key=_span)
        values = shifted if _span(shifted) <= 180 else values
    return _round_outward(values, step, axes.names[role])


def _span(values: Array) -> float:
    return float(
        np.fmax.reduce(values, None, initial=-np.inf) - np.fmin.reduce(values, None, initial=np.inf)
    )


def _outline(data: Labelled, axes: Axes) -> list[Array]:
    """Return x and y on the map: of points, or from edge to edge of a grid."""
    if not {"x", "y"} <= axes.names.keys():
        raise DataError(
            "Only data with an x and a y axis can be covered by a rotated grid, or in another CRS."
        )
    if axes.is_grid:
        edges = [cell_edges(data, axes, role) for role in "xy"]
        x, y = (np.linspace(axis[0], axis[-1], 201) for axis in edges)
        y = y[:, None]
    else:
        x, y = (axes.spread(role, axes.dims) for role in "xy")
    return axes.rotation.apply([x, y]) if axes.rotation else [x, y]


def _cover_rotated(
    outline: list[Array], rotation: Rotation, steps: dict[str, float], axes: Axes
) -> tuple[Rotation, Extents]:
    """Centre on an outline the fewest cells that hold it. No point is left on their edge."""
    corner, extents = [], {}
    for role, values in zip("xy", rotation.undo(outline), strict=True):
        _require_coordinates(values, axes.names[role])
        low, span, step = np.nanmin(values), _span(values), steps[role]
        count = _count(0, span, step) if axes.is_grid else np.floor(span / step + _ROUNDING) + 1
        corner.append(low + (span - count * step) / 2)
        extents[role] = 0.0, float(count * step)
    x, y = map(float, rotation.apply(corner))
    return Rotation(rotation.azimuth, (x, y)), extents


def _require_coordinates(values: Array, name: object) -> None:
    if np.isnan(values).all():
        raise DataError(f"{name!r} has no valid coordinates for a grid to cover.")


def _round_outward(values: Array, step: float, name: object) -> tuple[float, float]:
    _require_coordinates(values, name)
    low = float(np.floor(np.nanmin(values) / step))
    return low * step, max(float(np.ceil(np.nanmax(values) / step)), low + 1) * step


def _count(low: float, high: float, step: float) -> int:
    return max(math.ceil(min((high - low) / step, 1e30) - _ROUNDING), 1)


def _centres(role: str, extent: tuple[float, float], step: float, count: int) -> Array:
    offsets = (np.arange(count) + 0.5) * step
    return extent[1] - offsets if role == "y" else extent[0] + offsets
