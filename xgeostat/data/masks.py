"""Masks of the wanted targets: flags laid out like the result, or a region tested by chunk."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.space import in_units_of
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, unknown, warn
from xgeostat.labels.axes import Axes, axes_if_any, axes_of_crs, find_axes
from xgeostat.labels.cells import RasterCells, find_cells, wrap_longitudes
from xgeostat.labels.crs import Projection, all_variables, find_crs, same_crs
from xgeostat.labels.polygons import Polygons, parse_polygons
from xgeostat.labels.variables import decoded, only_on


@dataclass(frozen=True)
class Region:
    """A mask of polygons or of a raster, which is tested at the coordinates of each chunk."""

    shape: RasterCells | Polygons
    roles: tuple[str, ...]
    #: The projection from the target's CRS to the mask's, if the two differ.
    projection: Projection | None
    in_degrees: bool
    #: The dims of a raster's flags.
    dims: tuple[Hashable, ...] = ()

    def contains(self, coordinates: tuple[Array, ...], flags: Any) -> Flags:
        """Tell which locations lie in the region. `flags` are `Mask.flags`."""
        moved = self.projection.apply(coordinates) if self.projection else coordinates
        xyz = dict(zip(self.roles, moved, strict=True))
        if isinstance(self.shape, Polygons):
            if self.in_degrees:
                xyz["x"] = wrap_longitudes(xyz["x"], *self.shape.extents["x"])
            return self.shape.contains(xyz["x"], xyz["y"])
        indices, inside = self.shape.locate(xyz)
        return flags[tuple(indices[dim] for dim in self.dims)] & inside


@dataclass(frozen=True)
class Mask:
    """Flags that broadcast to the result's shape, or a region with the flags of its own raster."""

    flags: Any = None
    region: Region | None = None


def parse_mask(mask: Any, targets: Targets) -> Mask:
    """Interpret the ``mask`` argument. Nothing Dask-backed is computed."""
    if mask is None:
        return Mask()
    if isinstance(mask, str):
        variables = getattr(targets.source, "data_vars", {})
        if mask not in variables and mask not in targets.source.coords:
            hint = "Open a file first, with geopandas or rioxarray."
            raise DataError(f"{unknown('mask variable of the target', mask, variables)} {hint}")
        mask = targets.source[mask]
    if isinstance(mask, xr.Dataset):
        if len(mask.data_vars) != 1:
            raise DataError(f"Pass one variable of {list(mask.data_vars)} as the mask.")
        mask = next(iter(mask.data_vars.values()))
    if isinstance(mask, pd.Series) and mask.dtype == bool:
        mask = mask.to_numpy()
    if isinstance(mask, np.ndarray) and mask.dtype != object:
        if mask.shape != targets.shape:
            raise DataError(f"The mask has shape {mask.shape}, but the target {targets.shape}.")
        mask = xr.DataArray(mask, dims=targets.dims)
    if isinstance(mask, xr.DataArray):
        return _parse_raster(mask, targets)
    polygons, crs = parse_polygons(mask)
    corners, projection = _related(axes_of_crs(crs), targets)
    return Mask(region=_region(polygons.scaled(corners), corners, projection, targets))


def _parse_raster(mask: xr.DataArray, targets: Targets) -> Mask:
    flags = _as_flags(mask.variable)
    if _is_aligned(mask, targets):
        dims = tuple(dim for dim in targets.dims if dim in mask.dims)
        return Mask(only_on(dims, flags, "mask").set_dims(targets.dims).data)
    axes = find_axes(mask, "mask")
    if not axes.is_raster:
        raise DataError("A mask must be a raster, polygons, or flags on the target's own points.")
    axes, projection = _related(axes.horizontal if _is_flat(axes, targets) else axes, targets)
    flags = only_on(axes.dims[::-1], flags, "mask")
    cells = find_cells(mask, axes, axes.dims)
    region = _region(cells, axes, projection, targets)
    if flags.chunks and axes.is_grid and targets.axes.is_grid and not region.projection:
        return Mask(_resample(flags, axes, cells, targets))
    return Mask(flags.data, replace(region, dims=flags.dims))


def _as_flags(mask: xr.Variable) -> xr.Variable:
    if mask.dtype.kind not in "biuf":
        raise DataError(f"The mask holds values of type {mask.dtype}; it must be boolean.")
    if mask.dtype == bool:
        return mask.to_base_variable()
    values = decoded(mask).fillna(0)
    if not values.chunks and len(np.unique(values.values[values.values != 0])) > 1:
        raise DataError(
            "The mask holds several values other than 0, so it is not clear which cells it means. "
            "Pass a condition, such as raster.notnull() or raster > 0."
        )
    return values != 0


def _is_aligned(mask: xr.DataArray, targets: Targets) -> bool:
    """Tell whether the mask lies on the target's own dims and coordinates."""
    sizes = dict(zip(targets.dims, targets.shape, strict=True))
    if not all(size == sizes.get(dim, 1) for dim, size in mask.sizes.items()):
        return False
    if not any(dim in sizes for dim in mask.dims) or not same_crs(find_crs(mask), targets.crs):
        return False
    labels = all_variables(targets.source)
    if (axes := axes_if_any(mask)).is_curvilinear and axes.names["x"] not in labels:
        return False
    shared = axes.names.keys() & targets.axes.names.keys()
    if any(axes.unit(role).per(targets.axes.unit(role)) not in (1, None) for role in shared):
        return False
    return all(
        mask[name].variable.broadcast_equals(labels[name])
        for name in (*targets.axes.names.values(), *targets.dims)
        if name in mask.coords and name in labels and mask[name].ndim
    )


def _resample(flags: xr.Variable, axes: Axes, cells: RasterCells, targets: Targets) -> Any:
    """Index a Dask-backed mask lazily, so that a chunk of the result reads only its own part."""
    flags = xr.Variable([targets.axes.variables[role].dims[0] for role in axes.names], flags.data)
    for dim, role in zip(flags.dims, axes.names, strict=True):
        _, along = cells.straight[role]
        index, inside = along.locate(targets.axes.values(role))
        flags = flags.isel({dim: index}) & xr.Variable([dim], inside)
    return flags.set_dims(targets.dims).data


def _is_flat(axes: Axes, targets: Targets) -> bool:
    """Tell whether a mask has one level, and the target has no z to compare that with."""
    return axes.has_one_level and "z" not in targets.axes.names


def _related(axes: Axes, targets: Targets) -> tuple[Axes, Projection | None]:
    """Return a mask's axes in the target's units, and any projection from the target's CRS."""
    if not axes.names.keys() <= targets.axes.names.keys():
        raise DataError(
            f"The mask has the axes {list(axes.names)} but the target has "
            f"{list(targets.axes.names)}."
        )
    if axes.in_degrees and targets.axes.effective_crs is None:
        raise DataError("The mask is in degrees, and the target has no CRS to relate it to them.")
    if targets.in_degrees and not axes.crs and axes.in_degrees:
        axes = replace(axes, crs=targets.axes.effective_crs)
    axes, projection = in_units_of(targets.axes, axes, ("target", "mask"))
    return axes, projection and projection.inverse


def _region(
    shape: RasterCells | Polygons, axes: Axes, projection: Projection | None, targets: Targets
) -> Region:
    if not projection:
        _warn_if_disjoint(shape.extents, targets)
    return Region(shape, tuple(targets.axes.names), projection, axes.in_degrees)


def _warn_if_disjoint(extents: dict[str, tuple[float, float]], targets: Targets) -> None:
    for role, (low, high) in extents.items():
        coordinates = targets.axes.values(role)
        if role == "x" and targets.in_degrees:
            coordinates = wrap_longitudes(coordinates, low, high)
        if coordinates.size and ((coordinates < low).all() or (coordinates > high).all()):
            warn(
                f"The mask spans {role} from {low:g} to {high:g}, which holds no target, so the "
                "whole result is NaN. Is it in the target's CRS?"
            )
            return
