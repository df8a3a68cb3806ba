"""Rotated grids, which are rectilinear in a frame of their own.

Their dims are distances ``along`` an azimuth and ``across`` it. The attrs of those say how they
are turned, and the 2-D x and y follow from that. Attrs outlive arithmetic on x and y, so they count
only while x and y agree with them. Otherwise the grid is curvilinear like any other. Attrs are also
easily lost, as by assigning the result of ``xr.where``, and x and y then show the frame.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from xgeostat.arrays import Array
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled, Rotation

#: The dim that takes the place of each axis.
DIMS = {"x": "across", "y": "along"}
_ROLE, _FRAME = "rotated_axis", ("grid_azimuth", "origin_x", "origin_y")
#: The share of their size by which coordinates may differ from what the rotation gives.
_ROUNDING = 1e-12


def frame_attributes(role: str, rotation: Rotation) -> dict[str, Any]:
    """Return the attrs that make a dim the rotated x or y."""
    frame = dict(zip(_FRAME, (rotation.azimuth, *rotation.origin), strict=True))
    return {"long_name": f"distance {DIMS[role]} the grid", _ROLE: role} | frame


def in_own_frame(data: Labelled, axes: Axes) -> Axes:
    """Return the axes of a rotated grid as the rectilinear ones of its frame; others as they are.

    A section has only the axis that it follows.
    """
    names = own_names(data)
    if axes.rotation or not names.keys() == {"x", "y"} <= axes.names.keys():
        return axes
    distances = {role: data.coords.variables[name] for role, name in names.items()}
    if axes.in_degrees or (rotation := _find_rotation(distances, axes)) is None:
        return axes
    variables = {
        role: _in_units(distances[role], axes.variables[role])
        for role in "xy"
        if distances[role].ndim
    }
    variables |= {role: axes.variables[role] for role in axes.names.keys() & {"z"}}
    names = {role: (axes.names | names)[role] for role in variables}
    return replace(axes, names=names, variables=variables, rotation=rotation)


def own_names(data: Labelled) -> dict[str, Hashable]:
    """Name, by role, the coordinates that claim to be the axes of a rotated grid."""
    lines = {n: each for n, each in data.coords.variables.items() if each.dims in ((n,), ())}
    numbered = {n for n, each in lines.items() if each.dtype.kind == "f"}
    named: dict[str, Hashable] = {role: name for role, name in DIMS.items() if name in numbered}
    return named | {str(lines[n].attrs[_ROLE]): n for n in lines if _ROLE in lines[n].attrs}


def _find_rotation(distances: Mapping[str, xr.Variable], axes: Axes) -> Rotation | None:
    """Return the frame that gives x and y at the ends and the middle of each dim, if one does."""
    sizes = {**distances["x"].sizes, **distances["y"].sizes}
    stored = [axes.variables[role] for role in "xy"]
    if not (sizes and all(sizes.values())) or any({*axis.dims} != {*sizes} for axis in stored):
        return None
    few = {dim: slice(None, None, max((size - 1) // 2, 1)) for dim, size in sizes.items()}
    picked = (
        axis.to_base_variable().isel(few, missing_dims="ignore").compute().set_dims([*sizes])
        for axis in (distances["x"], distances["y"], *stored)
    )
    across, along, x, y = np.broadcast_arrays(*(axis.values for axis in picked))
    share = max(_ROUNDING, float(np.finfo(np.result_type(x, np.float32)).eps))
    for rotation in _likely_frames(distances, (across + 1j * along).ravel(), (x + 1j * y).ravel()):
        expected = np.array(rotation.apply([across, along]))
        if np.abs(expected - [x, y]).max() <= share * np.abs(expected).max():
            return rotation
    return None


def _likely_frames(distances: Mapping[str, xr.Variable], cells: Any, places: Any) -> list[Rotation]:
    """List the frame that attrs claim, or those that take the first and last cells to their places.

    Both are complex numbers. Of the frames that they show, the one in round numbers comes first.
    """
    if claims := [axis.attrs for axis in distances.values() if axis.attrs.keys() >= {*_FRAME}]:
        azimuth, east, north = (float(claims[0][key]) for key in _FRAME)
        return [Rotation(azimuth, (east, north))]
    if cells[0] == cells[-1] or not np.isfinite(places).all():
        return []
    turn = (places[-1] - places[0]) / (cells[-1] - cells[0])
    origin = places[0] - turn * cells[0]
    shown = np.array([-np.angle(turn, deg=True), origin.real, origin.imag])
    return [
        Rotation(each[0], (each[1], each[2])) for each in (shown.round(6).tolist(), shown.tolist())
    ]


def _in_units(axis: xr.Variable, of_map: xr.Variable) -> xr.Variable:
    """Give a rotated axis the units of x or y, whose numbers it shares."""
    attrs = {key: value for key, value in axis.attrs.items() if key != "units"}
    attrs |= {key: of_map.attrs[key] for key in of_map.attrs.keys() & {"units"}}
    return xr.Variable(axis.dims, axis.values, attrs, axis.encoding)


def map_coordinates(
    rotation: Rotation, across: xr.Variable, along: xr.Variable
) -> list[xr.Variable]:
    """Return the x and the y of a rotated grid's cells, which are computed only when read."""
    arrays = (_MapCoordinate(rotation, axis, across.values, along.values) for axis in range(2))
    dims = *along.dims, *across.dims
    return [xr.Variable(dims, indexing.LazilyIndexedArray(array)) for array in arrays]


@dataclass(eq=False)
class _MapCoordinate(xr.backends.BackendArray):
    """The x or the y of cells, which xarray reads in parts as it does a variable in a file."""

    rotation: Rotation
    axis: int
    across: Array
    along: Array
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.along), len(self.across)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, Any]) -> Array:
        along, across = self.along[key[0]], self.across[key[1]]
        along = np.reshape(along, along.shape + (1,) * across.ndim)
        return np.asarray(self.rotation.apply([across, along])[self.axis])
