"""What a kriging from means over areas makes of its options: their nodes, and finer covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.areas import Areas, find_areas
from xgeostat.data.targets import Targets
from xgeostat.drift.raster_values import Footprints
from xgeostat.drift.rasters import is_raster
from xgeostat.drift.terms import DEGREES, Categorical
from xgeostat.kriging.spec import KrigingSpec, Spec, listed
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled, crs_attributes
from xgeostat.labels.variables import as_labels, holds_classes, lazy_floats, named_variables


def areas_for(data: Labelled, axes: Axes, spec: KrigingSpec, targets: Targets | None) -> Areas:
    """Return the areas of the data, as a spec and its targets divide them."""
    assert spec.support is not None
    return find_areas(data, axes, spec.support, targets, spec.block, spec.discretization)


def block_discretization(areas: Areas, spec: KrigingSpec, targets: Targets) -> Any:
    """Return the ``discretization`` of the targets, which for points was meant for the areas."""
    if targets.polygons is not None and areas.places.polygons is not None:
        return areas.counts  # so that a polygon of the data is its own estimate
    are_points = targets.polygons is None and (spec.block is None or spec.block is False)
    return None if are_points else spec.discretization


def footprints_of(areas: Areas) -> Footprints:
    """Return where covariates are averaged: at the targets that divide a cell, if any do.

    Only then does a map with a drift average back to the data.
    """
    counts = areas.parts if areas.nested else (1,) * len(areas.parts)
    refined = not areas.nested or areas.parts != areas.counts
    return Footprints(*areas.as_blocks(), areas.places.axes, counts, refined)


def with_fine_rasters(data: Labelled, spec: Spec, targets: Targets | None) -> Spec:
    """Make rasters of the covariates that only the target has, and shares of those with classes."""
    grid = targets.source if targets and targets.axes.is_raster else xr.Dataset()
    only_there = named_variables(grid).keys() - named_variables(data).keys() - DEGREES.keys()

    def as_raster(item: Any) -> Any:
        if not (isinstance(item, str) and item in only_there):
            return item
        return grid if isinstance(grid, xr.DataArray) and grid.name == item else grid[item]

    def terms(item: Any) -> list[Any]:
        marked = isinstance(item, Categorical)
        if not is_raster(raster := as_raster(item.name if marked else item)):
            return [item]
        return _shares(raster) if marked or holds_classes(raster.variable) else [raster]

    drift = [term for item in listed(spec.drift) for term in terms(item)]
    fitted = spec.process.drift.covariates if spec.process else ()
    rasters = {each: as_raster(each.name) for each in fitted if each.name in only_there}
    spec = replace(spec, mean=as_raster(spec.mean), rasters=rasters | dict(spec.rasters or {}))
    return spec if spec.drift is None else replace(spec, drift=drift)


def _shares(raster: xr.DataArray) -> list[xr.DataArray]:
    """Return an indicator for each class of a raster but the first."""
    if not isinstance(raster.name, str):
        return [raster]  # which is refused for that
    if raster.dtype.kind in "biuf":
        labels = lazy_floats(raster.variable, raster.name)
        found = np.unique(labels.data)
    else:
        found = as_labels(raster.variable, raster.name)
        labels = xr.Variable(raster.dims, found)
    indicators = []
    for label in sorted(pd.Series(np.ravel(np.asarray(found))).dropna().unique())[1:]:
        flags, name = (labels == label).where(labels.notnull()), f"{raster.name}={label}"
        indicator = xr.DataArray(flags.data, raster.coords, raster.dims, name.removesuffix(".0"))
        indicators.append(indicator.assign_attrs(crs_attributes(raster)))
    return indicators
