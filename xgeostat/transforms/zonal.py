"""The public `zonal_mean`: the change of support from cells to polygons."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat.data.points import valid_polygons
from xgeostat.data.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE, has_model
from xgeostat.data.samples import with_plain_inputs
from xgeostat.data.series import Data
from xgeostat.data.zones import Zones, in_crs_units, lay_zones
from xgeostat.errors import DataError, warn
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.coding import CODING
from xgeostat.labels.crs import grid_mapping_name
from xgeostat.labels.polygons import list_polygons
from xgeostat.labels.transform_record import TRANSFORM_ATTRIBUTE
from xgeostat.labels.variables import holds_classes, lazy_floats
from xgeostat.margins.class_histogram import HISTOGRAM_ATTRIBUTE
from xgeostat.tiling.resampling import in_blocks
from xgeostat.tiling.zones import zonal_means

#: The variables of a kriging whose mean over a polygon is not that polygon's own.
_NOT_LINEAR = ("variance", "indicator_variance", "quantiles", "median", "neighbor_count")
_STALE = {*CODING, MODEL_ATTRIBUTE, MODELS_ATTRIBUTE, HISTOGRAM_ATTRIBUTE, "grid_mapping", "crs"}


@with_plain_inputs
def zonal_mean(data: Data, polygons: Any) -> Data:
    """Average a map, or each of its steps and realizations, over polygons.

    A cell counts by the share of it that a polygon covers, times its true area on the ellipsoid.
    Missing cells are left out. The result is lazy if the map is, and needs only the chunks that
    the polygons meet.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A raster in x and y, in the units to be averaged: call `back_transform` first. Classes are
        left out of a Dataset, and so are a kriging's variance and quantiles, with a warning.
    polygons : geopandas.GeoDataFrame, shapely geometry, list or GeoJSON
        In any CRS, or without one in the raster's own units. They may overlap.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The means on the dim ``polygon``, or on the named index of a GeoDataFrame, after the map's
        other dims. A polygon without a valid cell has NaN.

    Examples
    --------
    >>> from shapely import box
    >>> obs = xg.datasets.meuse()
    >>> grid = obs.geo.grid(resolution=40)
    >>> fields = obs.geo.nscore("zinc").geo.simulate("zinc", target=grid, realizations=50, seed=1)
    >>> means = fields.geo.back_transform().geo.zonal_mean(box(179000, 330000, 180000, 331000))
    >>> means.dims, bool(250 < means.mean() < 450)
    (('realization', 'polygon'), True)
    """
    axes: Axes = find_axes(data, "data").horizontal
    shapes, crs = list_polygons(polygons)
    shapes, reference = in_crs_units(valid_polygons(shapes, crs), crs, axes)
    zones, index = lay_zones(shapes, reference, data, axes, "data"), _index(polygons, len(shapes))
    if index.name in data.dims:
        raise DataError(f"The result needs the dim {index.name!r}: rename the other.")
    _warn_if_outside(zones, tuple(data.sizes[dim] for dim in axes.dims))
    kept = {
        name: data.coords.variables[name]
        for name in data.coords
        if set(axes.dims).isdisjoint(data[name].dims) and name != grid_mapping_name(data)
    }
    coordinates = kept | {index.name: np.asarray(index)}
    if isinstance(data, xr.DataArray):
        return xr.DataArray(_averaged(data, axes, zones, index.name), coordinates, name=data.name)
    means = {name: _averaged(data[name], axes, zones, index.name) for name in _linear(data, axes)}
    return xr.Dataset(means, coordinates, _fresh(data.attrs))


def _index(polygons: Any, count: int) -> pd.Index:
    index = (
        polygons.index if isinstance(polygons, pd.DataFrame | pd.Series) else pd.RangeIndex(count)
    )
    return index.to_flat_index().rename(index.name or "polygon")


def _warn_if_outside(zones: Zones, shape: tuple[int, ...]) -> None:
    inside = shapely.intersects(zones.shapes, shapely.box(0, 0, *shape[::-1]))
    if missed := zones.count - len(np.unique(zones.owners[inside])):
        warn(
            f"{missed} of the {zones.count} polygons lie outside the raster, and get NaN. Do both "
            "have their CRS?"
        )


def _linear(data: xr.Dataset, axes: Axes) -> list[Hashable]:
    """Name the variables on the raster whose mean over a polygon has a meaning."""
    names = [
        name
        for name, array in data.items()
        if {*axes.dims} <= {*array.dims} and array.dtype.kind in "biuf"
        if not holds_classes(array.variable)
    ]
    if has_model(data) and (dropped := [name for name in names if name in _NOT_LINEAR]):
        warn(
            f"{dropped} are left out, for their mean over the cells is not that of the polygon. "
            "For its error, krige with the polygons as target=, or average realizations."
        )
        names = [name for name in names if name not in dropped]
    if not names:
        raise DataError(f"The data has no numbers to average on the dims {list(axes.dims)}.")
    return names


def _averaged(array: xr.DataArray, axes: Axes, zones: Zones, dim: Hashable) -> xr.Variable:
    if TRANSFORM_ATTRIBUTE in array.attrs:
        raise DataError(
            f"{array.name!r} is transformed, and a mean of its scores cannot be transformed back. "
            "Call .geo.back_transform() first, or .drop_attrs() to average the scores themselves."
        )
    if holds_classes(array.variable):
        raise DataError(
            f"{array.name!r} holds classes, which have no mean. For the share of one, average a "
            "condition such as (classes == 1).drop_attrs()."
        )
    values = lazy_floats(in_blocks(array, axes.dims).variable, array.name)
    values = values.transpose(..., *axes.dims)
    attrs = _fresh(array.attrs)
    attrs["cell_methods"] = (
        f"{attrs.get('cell_methods', '').replace('area: mean', '')} area: mean".strip()
    )
    return xr.Variable((*values.dims[:-2], dim), zonal_means(values.data, zones), attrs)


def _fresh(attrs: dict[Hashable, Any]) -> dict[Hashable, Any]:
    return {key: value for key, value in attrs.items() if key not in _STALE}
