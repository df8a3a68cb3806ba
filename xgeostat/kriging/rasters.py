"""The rasters among the options of a kriging: at its samples, and at its targets."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.covariance.extension import axis_covariates
from xgeostat.data.covariates import Covariate
from xgeostat.data.resampling import raster_axes
from xgeostat.data.series import Steps
from xgeostat.data.targets import Targets
from xgeostat.drift.history import HISTORY_TERMS, pixel_history, with_history
from xgeostat.drift.raster_values import Footprints, at_steps_of, read_raster
from xgeostat.drift.rasters import RasterNames, is_raster, with_rasters
from xgeostat.drift.terms import Categorical
from xgeostat.errors import DataError
from xgeostat.kriging.spec import KrigingSpec, Spec, listed
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import (
    INTERNAL,
    named_variables,
)


def with_named_rasters(data: Labelled, spec: Spec) -> Spec:
    """Move the rasters out of a spec's options, which get their names instead."""
    names = RasterNames.beside(data, [spec.var, *spec.secondary_names])
    drift = with_history(data, spec.var, spec.drift, _target_names(spec, data))
    options = {"drift": drift, "mean": spec.mean, "classes": spec.classes}
    named = {key: names.named(key, given) for key, given in options.items()}
    rasters = names.rasters
    if spec.process:
        needed = *spec.process.drift.covariates, *axis_covariates([spec.process.model])
        # An automatic fit may be given all that it was offered, and other fits what they have.
        known = spec.process.adaptation or rasters.keys() <= {*needed}
        if drift is not None and known and _only_rasters(drift):
            named["drift"], rasters = None, {key: rasters[key] for key in rasters if key in needed}
        rasters = _of_fit(data, spec, [key for key in needed if key not in rasters]) | rasters
    return replace(spec, **named, rasters=rasters)


def _target_names(spec: KrigingSpec, data: Labelled) -> Collection[Hashable]:
    target = data if spec.target is None else spec.target
    labelled = isinstance(target, xr.Dataset | xr.DataArray)
    return named_variables(target) if labelled else [*getattr(target, "columns", ())]


def _only_rasters(drift: Any) -> bool:
    return all(is_raster(i.name if isinstance(i, Categorical) else i) for i in listed(drift))


def _of_fit(
    data: Labelled, spec: KrigingSpec, needed: list[Covariate]
) -> dict[Covariate, xr.DataArray]:
    """Return the rasters that a fit was made with, unless the data and the target have variables.

    A history is always that of the data at hand.
    """
    both = named_variables(data).keys() & _target_names(spec, data)
    needed = [covariate for covariate in needed if covariate.name not in both]
    known = {
        key: raster for key, raster in (spec.rasters or {}).items() if INTERNAL not in raster.attrs
    }
    if any(covariate.name in HISTORY_TERMS for covariate in needed):
        known |= {Covariate(raster.name): raster for raster in pixel_history(data, spec.var)}
    anywhere = {*named_variables(data), *_target_names(spec, data)}
    if lacking := [key.name for key in needed if key not in known and key.name not in anywhere]:
        raise DataError(
            f"The fit needs the covariate {lacking[0]!r}, which is no variable of the data or the "
            "target. If it was a raster, give that again under this name, as in drift=[raster]."
        )
    return {covariate: known[covariate] for covariate in needed if covariate in known}


def with_rasters_at_samples(
    data: Labelled, spec: Spec, areas: tuple[Targets, Footprints] | None = None
) -> tuple[Labelled, Spec]:
    """Give the data, and any secondary points, the spec's rasters at their locations or `areas`."""
    if not (rasters := spec.rasters):
        return data, spec
    if spec.secondary is not None and not find_axes(spec.secondary, "secondary").is_grid:
        spec = replace(spec, secondary=with_rasters(spec.secondary, rasters))
    return with_rasters(data, rasters, areas, lazily=True), spec


def raster_at_targets(
    raster: xr.DataArray,
    covariate: Covariate,
    data: Labelled,
    targets: Targets,
    footprints: Footprints | None,
    steps: Steps | None,
) -> Any:
    """Return a raster as an array that broadcasts over the targets, after any steps that it has."""
    axes = raster_axes(raster)
    if targets.in_other_crs and "x" in axes.names and not axes.effective_crs:
        raise DataError(
            f"The raster {covariate.name!r} has no CRS, and the data and the target differ in "
            "theirs. Give it its own with .rio.write_crs()."
        )
    values = read_raster(at_steps_of(raster, data), covariate, targets, footprints)
    if targets.is_points and not raster.chunks:
        values = values.compute()
    if values.ndim > len(targets.dims):
        dims = (*(steps.dims if steps else ()), *targets.dims)
        if stray := [dim for dim in values.dims if dim not in dims]:
            raise DataError(
                f"The raster {covariate.name!r} has steps along {stray[0]!r}, and the variable has "
                "none. Select one of them."
            )
        values = values.set_dims(dims)
    return values.data if values.chunks else np.asarray(values.data)
