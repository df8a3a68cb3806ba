"""Rotated grids, which are rectilinear in a frame of their own.

Their dims are distances ``along`` an azimuth and ``across`` it. The attrs of those say how they
are turned, and the 2-D x and y follow from that. Attrs outlive arithmetic on x and y, so they count
only while x and y agree with them. Otherwise the grid is curvilinear like any other.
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
    own = {role: data.coords.variables[name] for role, name in names.items()}
    azimuth, *origin = (float(own["y"].attrs[key]) for key in _FRAME)
    rotation = Rotation(azimuth, (origin[0], origin[1]))
    if axes.in_degrees or not _agree(rotation, own, axes):
        return axes
    variables = {
        role: _in_units(own[role], axes.variables[role]) for role in "xy" if own[role].ndim
    }
    variables |= {role: axes.variables[role] for role in axes.names.keys() & {"z"}}
    names = {role: (axes.names | names)[role] for role in variables}
    return replace(axes, names=names, variables=variables, rotation=rotation)


def own_names(data: Labelled) -> dict[str, Hashable]:
    """Name, by role, the coordinates that claim to be the axes of a rotated grid."""
    return {
        str(labels.attrs[_ROLE]): name
        for name, labels in data.coords.variables.items()
        if labels.attrs.keys() >= {_ROLE, *_FRAME} and labels.dims in ((name,), ())
    }


def _agree(rotation: Rotation, own: Mapping[str, xr.Variable], axes: Axes) -> bool:
    """Tell whether x and y are what a rotation gives, at the ends and the middle of each dim."""
    sizes = {**own["x"].sizes, **own["y"].sizes}
    stored = [axes.variables[role] for role in "xy"]
    if not (sizes and all(sizes.values())) or any({*axis.dims} != {*sizes} for axis in stored):
        return False
    few = {dim: slice(None, None, max((size - 1) // 2, 1)) for dim, size in sizes.items()}
    across, along, x, y = (
        axis.to_base_variable().isel(few, missing_dims="ignore").compute().set_dims([*sizes]).values
        for axis in (own["x"], own["y"], *stored)
    )
    expected = np.array(rotation.apply([across, along]))
    share = max(_ROUNDING, float(np.finfo(np.result_type(x, np.float32)).eps))
    return bool(np.abs(expected - [x, y]).max() <= share * np.abs(expected).max())


def _in_units(own: xr.Variable, of_map: xr.Variable) -> xr.Variable:
    """Give a rotated axis the units of x or y, whose numbers it shares."""
    attrs = {key: value for key, value in own.attrs.items() if key != "units"}
    attrs |= {key: of_map.attrs[key] for key in of_map.attrs.keys() & {"units"}}
    return xr.Variable(own.dims, own.values, attrs, own.encoding)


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
