"""The values of a raster at some targets: at points, or as means over blocks and polygons."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.blocks import Blocks, EqualBlocks, spread_points
from xgeostat.data.covariates import Covariate, at_targets
from xgeostat.data.masks import is_aligned
from xgeostat.data.resampling import Resampler, make_resampler, raster_axes
from xgeostat.data.series import matching_steps
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Targets
from xgeostat.data.zones import lay_zones
from xgeostat.errors import DataError
from xgeostat.labels.axes import Axes
from xgeostat.labels.coding import with_coding
from xgeostat.labels.crs import Labelled
from xgeostat.labels.times import label_values
from xgeostat.labels.variables import lazy_floats
from xgeostat.tiling.resampling import ascending, in_blocks, read_at_points, read_on_grid
from xgeostat.tiling.zones import zonal_means

#: The most points that stand for a block, and the blocks along each dim that show their size.
_MOST_POINTS, _TELLING = 2**20, 9


@dataclass(frozen=True)
class Footprints:
    """The blocks that some targets stand for."""

    blocks: Blocks
    geometry: Mapping[Hashable, Any]
    #: The axes of the data, in whose units a block of a given size is.
    axes: Axes
    #: The points along each axis of a block: exactly these, or a multiple if they may be `refined`.
    counts: tuple[int, ...] = (1, 1, 1)
    refined: bool = True


def step_dims(raster: xr.DataArray) -> tuple[Hashable, ...]:
    """Return the dims of a raster that are not those of its axes."""
    space = raster_axes(raster).dims
    return tuple(dim for dim in raster.dims if dim not in space)


def at_steps_of(raster: xr.DataArray, data: Labelled) -> xr.DataArray:
    """Select the data's steps from a raster, in their order. One of a single step serves all."""
    raster, what = in_blocks(raster, raster_axes(raster).dims), f"raster {raster.name!r}"
    for dim in step_dims(raster):
        if raster.sizes[dim] > 1:
            if dim not in data.dims and dim not in data.coords:
                raise DataError(
                    f"The {what} has the dim {dim!r}, which the data lacks. Select one step, or "
                    "those of the data, as with .sel(month=data.time.dt.month)."
                )
            labels = data[dim].variable if dim in data.coords else None
            if labels is not None and labels.dims != (dim,):  # one time, or a table's column
                labels = xr.Variable([dim], _distinct(labels)[1])
            size = data.sizes[dim] if labels is None else labels.size
            raster = raster.isel({dim: matching_steps(raster, dim, size, labels, what)})
        raster = raster.isel({dim: 0}, drop=True) if raster.sizes[dim] == 1 else raster
    return raster


def _distinct(labels: xr.Variable) -> tuple[Any, Any]:
    return pd.factorize(label_values(labels).ravel(), sort=True)


def read_raster(
    raster: xr.DataArray,
    covariate: Covariate,
    targets: Targets,
    footprints: Footprints | None,
    times: xr.Variable | None = None,
) -> xr.Variable:
    """Return a raster on its steps and the targets' dims, with length 1 where it is constant.

    Numbers are averaged over any footprints, and classes are read at their middle. With the
    `times` of a long table, each row has only its own step.
    """
    steps, space = step_dims(raster), raster_axes(raster).dims
    rows = None
    if times is not None:
        numbers = xr.Variable(times.dims, _distinct(times)[0].reshape(times.shape))
        rows = numbers.set_dims(targets.dims)
    if targets.polygons is not None and not covariate.categorical:
        means = xr.Variable((*steps, *targets.dims), _over_polygons(raster, targets, steps))
        return (
            means if rows is None else means.isel({steps[0]: rows, targets.dims[0]: _range(rows)})
        )
    footprints = None if covariate.categorical else footprints
    if rows is None and _has_the_cells(raster, steps, targets, footprints):
        along = replace(targets, source=raster, dims=(*steps, *targets.dims))
        return xr.Variable(along.dims, at_targets(covariate, along))
    coded = with_coding(raster.variable).transpose(*steps, *space)
    resampler, coordinates = _locate(raster, covariate, targets, footprints)
    resampler, ndim = replace(resampler, attrs=coded.attrs), len(targets.dims)
    array = ascending(resampler, coded.data)
    if targets.axes.is_grid and rows is None and _is_separable(coordinates, ndim):
        return xr.Variable(
            (*steps, *targets.dims), read_on_grid(resampler, array, coordinates, ndim)
        )
    positions = resampler.positions(coordinates)
    if rows is not None:
        own_steps = np.where(rows.values < 0, np.nan, rows.values)
        positions.insert(0, np.expand_dims(own_steps, tuple(range(ndim, positions[0].ndim))))
    dims = (*(steps if rows is None else ()), *targets.dims)
    return xr.Variable(dims, read_at_points(resampler, array, positions, ndim))


def _range(like: xr.Variable) -> xr.Variable:
    return like.copy(data=np.arange(like.size))


def _is_separable(coordinates: Coordinates, ndim: int) -> bool:
    return all(math.prod(axis.shape[:ndim]) == max(axis.shape[:ndim]) for axis in coordinates)


def _has_the_cells(
    raster: xr.DataArray,
    steps: tuple[Hashable, ...],
    targets: Targets,
    footprints: Footprints | None,
) -> bool:
    """Tell whether the targets are the raster's own cells, so that there is nothing to resample."""
    if footprints and isinstance(footprints.blocks, EqualBlocks) and not footprints.blocks.cells:
        return False
    if footprints and math.prod(footprints.counts) > 1:
        return False
    names = {*raster_axes(raster).names.values()}
    first = raster.isel(dict.fromkeys(steps, 0), drop=True)
    return names <= {*targets.axes.names.values()} and is_aligned(first, targets)


def _over_polygons(raster: xr.DataArray, targets: Targets, steps: tuple[Hashable, ...]) -> Any:
    axes, shapes = raster_axes(raster), shapely.from_wkb(targets.polygons)
    zones = lay_zones(shapes, targets.axes, raster, axes, f"raster {raster.name!r}")
    values = lazy_floats(raster.variable, raster.name).transpose(*steps, *axes.dims)
    return zonal_means(values.data, zones)


def _locate(
    raster: xr.DataArray, covariate: Covariate, targets: Targets, footprints: Footprints | None
) -> tuple[Resampler, Coordinates]:
    """Return the resampler, and the coordinates of the targets or of the points of their blocks."""
    reference, centres = targets.axes, targets.coordinates
    if targets.polygons is not None:  # whose centroid may lie outside them
        inner = shapely.point_on_surface(shapely.from_wkb(targets.polygons))
        centres = shapely.get_x(inner), shapely.get_y(inner)
    if footprints and isinstance(footprints.blocks, EqualBlocks) and targets.in_other_crs:
        assert targets.projection is not None
        reference, centres = footprints.axes, tuple(targets.projection.apply(centres))
    resampler = make_resampler(raster, covariate, reference)
    used = [[*reference.names].index(role) for role in resampler.roles]
    if not footprints or not all(targets.shape):
        return resampler, [centres[axis] for axis in used]

    def points(counts: list[int]) -> list[Array]:
        assert footprints is not None
        found = spread_points(footprints.blocks, footprints.geometry, centres, counts)
        return [found[axis] for axis in used]

    counts = [footprints.counts[axis] if axis in used else 1 for axis in range(len(centres))]
    if footprints.refined:
        halves = points([1 + (axis in used) for axis in range(len(centres))])
        needed = _cells_across(resampler, halves, len(targets.dims)) / counts
        counts = np.multiply(counts, np.ceil(needed - 1e-3).clip(1)).astype(int).tolist()
    return resampler, points(counts)


def _cells_across(resampler: Resampler, halves: list[Array], ndim: int) -> Array:
    """Count the raster's cells along each side of a usual block, from two points along each."""
    shape = np.broadcast_shapes(*(axis.shape for axis in halves))
    few = tuple(slice(None, None, 1 + length // _TELLING) for length in shape[:ndim])
    some = [np.broadcast_to(axis, shape)[few] for axis in halves]
    positions = np.array(np.broadcast_arrays(*resampler.positions(some, beyond=True)))
    lags = (
        np.linalg.norm(np.ptp(positions, axis=1 + dim), axis=0) for dim in range(ndim, len(shape))
    )
    counts = [2 * np.median(lag[~np.isnan(lag)]) if (lag >= 0).any() else 1 for lag in lags]
    return np.minimum(counts, _MOST_POINTS ** (1 / len(halves)))
