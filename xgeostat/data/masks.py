"""Masks of the wanted targets: flags laid out like the result, or a region tested by chunk."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.series import Steps, matching_steps
from xgeostat.data.space import Coordinates, relate_region, thinned
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, unknown, warn
from xgeostat.labels.axes import Axes, axes_if_any, axes_of_crs, find_axes
from xgeostat.labels.cells import RasterCells, find_cells, wrap_longitudes
from xgeostat.labels.crs import Projection, all_variables, find_crs, same_crs
from xgeostat.labels.polygons import Polygons, parse_polygons
from xgeostat.labels.rotated import in_own_frame
from xgeostat.labels.variables import decoded, on_dims, only_on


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
    #: If the mask differs between the steps of a series, its flags on those and on the targets.
    by_step: Any = None

    def at_step(self, number: int, steps: Steps) -> "Mask":
        """Return the mask of one step, by its flat number."""
        if self.by_step is None:
            return self
        index = zip(np.unravel_index(number, steps.shape), self.by_step.shape, strict=False)
        return Mask(self.by_step[*(int(at) % size for at, size in index)])


def parse_mask(mask: Any, targets: Targets, steps: Steps | None = None) -> Mask:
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
        leading = steps.sizes if steps and mask.ndim > len(targets.dims) else {}
        if mask.shape != (shape := (*leading.values(), *targets.shape)):
            raise DataError(f"The mask has shape {mask.shape}, but the target {shape}.")
        mask = xr.DataArray(mask, dims=(*leading, *targets.dims))
    if isinstance(mask, xr.DataArray):
        if steps and any(mask.sizes.get(dim, 1) > 1 for dim in steps.dims):
            return _parse_steps(mask, targets, steps)
        return _parse_raster(mask, targets)
    polygons, crs = parse_polygons(mask)
    corners, projection = _related(axes_of_crs(crs), targets)
    return Mask(region=_region(polygons.scaled(corners), corners, projection, targets))


def _parse_steps(mask: xr.DataArray, targets: Targets, steps: Steps) -> Mask:
    """Compute wherever any step is wanted, so that steps still share their systems."""
    dims = [dim for dim in steps.dims if dim in mask.dims]
    for dim in (dim for dim in dims if mask.sizes[dim] > 1):
        labels = steps.coordinates.get(dim)
        mask = mask.isel({dim: matching_steps(mask, dim, steps.sizes[dim], labels, "mask")})
    flags, first = _as_flags(mask.variable), mask.isel(dict.fromkeys(dims, 0), drop=True)
    if is_aligned(first, targets):
        flags = on_dims(flags, (*steps.dims, *targets.dims), "mask")
    else:
        region = _parse_raster(first.copy(data=np.broadcast_to(True, first.shape)), targets).region
        assert region is not None
        flags = on_dims(flags, (*steps.dims, *region.dims), "mask")
        flags = _at_targets(flags, region, targets).set_dims((*steps.dims, *targets.dims))
    return Mask(None if flags.chunks else flags.any(steps.dims).data, by_step=flags.data)


def _at_targets(flags: xr.Variable, region: Region, targets: Targets) -> xr.Variable:
    """Pick the flags of a raster's cells at the targets, at all its steps."""
    assert isinstance(region.shape, RasterCells)
    moved = (
        region.projection.apply(targets.coordinates) if region.projection else targets.coordinates
    )
    indices, inside = region.shape.locate(dict(zip(region.roles, moved, strict=True)))

    def labelled(array: Any) -> xr.Variable:
        spread = xr.Variable(targets.dims, array)
        return spread.squeeze(
            [d for d in targets.dims if spread.sizes[d] != targets.source.sizes[d]]
        )

    renamed = xr.Variable(
        [("cell", dim) if dim in region.dims else dim for dim in flags.dims], flags.data
    )
    return renamed.isel({("cell", dim): labelled(indices[dim]) for dim in region.dims}) & labelled(
        inside
    )


def _parse_raster(mask: xr.DataArray, targets: Targets) -> Mask:
    flags = _as_flags(mask.variable)
    if is_aligned(mask, targets):
        dims = tuple(dim for dim in targets.dims if dim in mask.dims)
        return Mask(only_on(dims, flags, "mask").set_dims(targets.dims).data)
    axes = find_axes(mask, "mask")
    if not axes.is_raster:
        raise DataError("A mask must be a raster, polygons, or flags on the target's own points.")
    axes = in_own_frame(mask, axes)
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


def is_aligned(mask: xr.DataArray, targets: Targets) -> bool:
    """Tell whether an array lies on the target's own dims and coordinates."""
    sizes = dict(zip(targets.dims, targets.shape, strict=True))
    if not all(size == sizes.get(dim, 1) for dim, size in mask.sizes.items()):
        return False
    if not any(dim in sizes for dim in mask.dims) or not same_crs(find_crs(mask), targets.crs):
        return False
    labels = all_variables(targets.source)
    if (axes := axes_if_any(mask)).is_curvilinear and axes.names["x"] not in labels:
        return False
    names = [*targets.axes.names.values(), *targets.dims]
    if targets.axes.rotation and axes.is_curvilinear:  # whose dims do not say where cells lie
        axes = in_own_frame(mask, axes)
        names += [] if axes.rotation == targets.axes.rotation else axes.names.values()
        if axes.rotation not in (None, targets.axes.rotation):
            return False
    shared = axes.names.keys() & targets.axes.names.keys()
    if any(axes.unit(role).per(targets.axes.unit(role)) not in (1, None) for role in shared):
        return False
    return all(
        mask[name].variable.broadcast_equals(labels[name])
        for name in names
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
    return relate_region(axes, targets.axes, ("target", "mask"))


def _region(
    shape: RasterCells | Polygons, axes: Axes, projection: Projection | None, targets: Targets
) -> Region:
    if not projection:
        _warn_if_disjoint(shape.extents, targets.coordinates, targets)
    elif not projection.changes_crs and not axes.rotation and all(targets.shape):
        _warn_if_disjoint(shape.extents, projection.apply(thinned(targets.coordinates)), targets)
    return Region(shape, tuple(targets.axes.names), projection, axes.in_degrees)


def _warn_if_disjoint(
    extents: dict[str, tuple[float, float]], located: Coordinates, targets: Targets
) -> None:
    for role, (low, high) in extents.items():
        coordinates = located[[*targets.axes.names].index(role)]
        if role == "x" and targets.in_degrees:
            coordinates = wrap_longitudes(coordinates, low, high)
        if coordinates.size and ((coordinates < low).all() or (coordinates > high).all()):
            warn(
                f"The mask spans {role} from {low:g} to {high:g}, which holds no target, so "
                "nothing is estimated. Is it in the target's CRS?"
            )
            return
