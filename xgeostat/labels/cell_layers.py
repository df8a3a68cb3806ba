"""Extracting the layers of a grid or of points in the order of VTK and GSLIB: x fastest, rising."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError, warn
from xgeostat.labels.axes import ROLES, Axes
from xgeostat.labels.cells import cell_centres
from xgeostat.labels.crs import Labelled
from xgeostat.labels.raster_bands import band_names
from xgeostat.labels.rotated import own_names
from xgeostat.labels.variables import band_label, decoded


class CellLayer(NamedTuple):
    """One variable at one step of its other dims."""

    name: str
    units: str
    #: A NumPy or Dask array, with NaN for what is missing.
    values: Any


@dataclass(frozen=True)
class CellLayers:
    """The layers of some data. They and the coordinates broadcast to one shape."""

    layers: list[CellLayer]
    #: x, y and z, in its own frame if the grid is rotated. An absent axis has one value.
    coordinates: list[Array]
    #: Any dim that was kept, and then z, y and x, or the points.
    shape: tuple[int, ...]


def extract_layers(data: Labelled, axes: Axes, kept: tuple[Hashable, ...] = ()) -> CellLayers:
    """Make a layer of each variable at each step of its other dims, except along those `kept`.

    Whatever is no rectilinear or rotated grid is taken as points, without those that lie nowhere.
    """
    arrays = _arrays(data, axes)
    kept = tuple(dim for dim in kept if any(dim in array.dims for array in arrays))
    cells, coordinates = (_grid_cells if axes.is_grid else _located_points)(axes)
    plain = np.broadcast_shapes(*(axis.shape for axis in coordinates.values()))
    layers = []
    for array in arrays:
        others = tuple(dim for dim in array.dims if dim not in (*kept, *axes.dims))
        values = decoded(array.variable).set_dims((*others, *kept, *axes.dims))
        values = values.isel(cells) if axes.is_grid else _flat(values, axes, cells)
        units = band_label(array, array.attrs.get("units", ""))
        steps = zip(band_names(array, others), np.ndindex(values.shape[: len(others)]), strict=True)
        shape = (*values.shape[len(others) :][: len(kept)], *plain)
        layers += [CellLayer(name, units, values.data[at].reshape(shape)) for name, at in steps]
    placed = [coordinates.get(role, np.array(_position(data, axes, role))) for role in ROLES]
    shape = (*(data.sizes[dim] for dim in kept), *plain)
    return CellLayers(layers, [np.array(axis, ndmin=len(shape)) for axis in placed], shape)


def _arrays(data: Labelled, axes: Axes) -> list[xr.DataArray]:
    """Return the numeric variables that have all the dims of the axes, ``estimate`` first."""
    every = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    every = [each for each in every if {*axes.dims} <= {*each.dims} and each.size]
    arrays = [each for each in every if each.dtype.kind in "biuf"]
    arrays = [each for each in arrays if each is data or each.name not in axes.names.values()]
    if not arrays:
        raise DataError(f"There is no variable of numbers on the dims {list(axes.dims)} to write.")
    if others := [each.name for each in every if each.dtype.kind not in "biuf"]:
        warn(
            f"{others} are left out, since the file holds only numbers. Give them codes, as "
            "pandas.factorize does, or drop them."
        )
    return sorted(arrays, key=lambda array: array.name != "estimate")


def _grid_cells(axes: Axes) -> tuple[dict[Hashable, Any], dict[str, Array]]:
    """Return the indices that make each dim rise, and by role the centres in that order."""
    cells, coordinates = dict[Hashable, Any](), {}
    for role, axis in axes.variables.items():
        order = np.argsort(centres := cell_centres(axes, role))
        steps = set(np.diff(order))
        turned = slice(None, None, -1) if steps == {-1} else order
        cells[axis.dims[0]] = turned if steps - {1} else slice(None)
        coordinates[role] = centres[order].reshape(
            *[1] * (2 - ROLES.index(role)), -1, *[1] * ROLES.index(role)
        )
    return cells, coordinates


def _located_points(axes: Axes) -> tuple[Any, dict[str, Array]]:
    """Return the flat indices of the points that have coordinates, and those by role."""
    spread = np.broadcast_arrays(*(axes.spread(role, axes.dims) for role in axes.names))
    located = ~np.isnan(sum(spread))
    if not located.any():
        raise DataError(f"No point has all of the coordinates {list(axes.names.values())}.")
    coordinates = {role: axis[located] for role, axis in zip(axes.names, spread, strict=True)}
    return slice(None) if located.all() else np.flatnonzero(located), coordinates


def _flat(values: xr.Variable, axes: Axes, points: Any) -> xr.Variable:
    leading = values.ndim - len(axes.dims)
    flat = values.data.reshape(*values.shape[:leading], -1)[..., points]
    return xr.Variable((*values.dims[:leading], axes.dims[-1]), flat)


def _position(data: Labelled, axes: Axes, role: str) -> float:
    """Return where a level or a section lies on the axis that it lacks, or else 0."""
    name = own_names(data).get(role, role) if axes.rotation else role
    for key, labels in data.coords.variables.items():
        named = key == name or labels.attrs.get("axis") == role.upper()
        if named and not labels.ndim and labels.dtype.kind in "iuf":
            return float(labels) * axes.scale(role)
    return 0.0
