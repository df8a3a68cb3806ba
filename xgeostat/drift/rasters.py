"""Covariates that are given as rasters on any grid, in place of their names.

A raster is read at the samples into a coordinate of the data, and the option that held it gets
that coordinate's name. From there on it is a covariate like any other.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Flags
from xgeostat.data.covariates import Covariate
from xgeostat.data.resampling import make_resampler, raster_axes
from xgeostat.data.samples import candidates
from xgeostat.data.space import sample_axes, thinned
from xgeostat.data.targets import Targets, extract_targets
from xgeostat.drift.history import with_history
from xgeostat.drift.raster_values import Footprints, at_steps_of, read_raster, step_dims
from xgeostat.drift.regression import Regression
from xgeostat.drift.terms import DEGREES, Categorical
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import INTERNAL, holds_classes, plain_argument
from xgeostat.tiling.workers import is_lazy

Rasters = Mapping[Covariate, xr.DataArray]
#: A raster is read at the call at up to so many cells of data that is in memory.
_MOST_READ = 2**26


def is_raster(item: object) -> bool:
    """Tell an array from a name or a number."""
    return isinstance(item, xr.DataArray) and item.ndim > 0


def map_rasters(function: Callable[[xr.DataArray, bool], Any], option: Any) -> Any:
    """Replace each raster in an option. The function is also told whether it is `Categorical`."""
    if isinstance(option, Categorical) and isinstance(option.name, xr.DataArray):
        return Categorical(function(option.name, True))
    if isinstance(option, Regression):
        return replace(option, covariates=map_rasters(function, option.covariates))
    if type(option) in (list, tuple):
        return [map_rasters(function, item) for item in option]
    if isinstance(option, dict):
        return {key: map_rasters(function, item) for key, item in option.items()}
    return function(option, False) if is_raster(option) else option


@dataclass
class RasterNames:
    """Takes the rasters out of options, and gives each a name that the data does not need."""

    taken: set[Hashable]
    rasters: dict[Covariate, xr.DataArray] = field(default_factory=dict)

    @classmethod
    def beside(cls, data: Labelled, names: list[Hashable]) -> "RasterNames":
        """Start from the axes, the dims, and the variables that some `names` or None can mean."""
        axes = find_axes(data, "data")
        if None in names:
            names = [data.name] if isinstance(data, xr.DataArray) else candidates(data, axes, True)
        return cls({*names, *axes.names.values(), *data.dims, *DEGREES, "x", "y", "z", "time"})

    def named(self, option: str, given: Any) -> Any:
        """Return an option with a name in place of each raster."""
        option = "covariates" if isinstance(given, Regression) else option
        return map_rasters(lambda raster, marked: self._add(option, raster, marked), given)

    def _add(self, option: str, raster: xr.DataArray, marked: bool) -> str:
        if not isinstance(raster.name, str) and option not in ("mean", "classes"):
            raise OptionError(
                "A raster that is a covariate needs text as its name, as from .rename('elevation')."
            )
        name = raster.name if isinstance(raster.name, str) else option
        while name in self.taken:
            name += " raster"
        self.taken.add(name)
        classes = marked or option == "classes" or holds_classes(raster.variable)
        covariate = Covariate(name, classes and option != "mean")
        self.rasters[covariate] = plain_argument(raster).rename(name)
        return name


def with_drift_rasters(data: Labelled, var: Any, drift: Any) -> tuple[Labelled, Any, Rasters]:
    """Read the rasters of a ``drift`` at the data. Return that, the drift by name, and them."""
    if drift is None:
        return data, drift, {}
    names = RasterNames.beside(data, list(var) if isinstance(var, list | tuple) else [var])
    drift = names.named("drift", with_history(data, var, drift))
    return with_rasters(data, names.rasters), drift, names.rasters


def with_rasters(
    data: Labelled,
    rasters: Rasters,
    areas: tuple[Targets, Footprints] | None = None,
    lazily: bool = False,
) -> Labelled:
    """Give the data each raster at its locations, or over its `areas`, as a coordinate.

    A Dask-backed one is read now, unless it has steps, the data is too, or it is wanted `lazily`.
    """
    if not rasters:
        return data
    places, footprints = areas or (extract_targets(data, sample_axes(data, flat=True)), None)
    arrays = [data] if isinstance(data, xr.DataArray) else data.values()
    large, columns = any(array.chunks for array in arrays), {}
    for covariate, given in rasters.items():
        raster = at_steps_of(given, data)
        times = next(
            (data[dim].variable for dim in step_dims(raster) if dim not in data.dims), None
        )
        values = read_raster(raster, covariate, places, footprints, times)
        later = given.chunks and (lazily or values.ndim > len(places.dims))
        if not (later or large or values.size > _MOST_READ):
            values = values.compute()
        _check_cover(raster, covariate, places, values)
        values = values.squeeze([dim for dim, n in values.sizes.items() if n != data.sizes[dim]])
        attrs: dict[str, Any] = {INTERNAL: 1}
        attrs |= {"flag_values": []} if covariate.categorical else {}
        columns[covariate.name] = xr.Variable(values.dims, values.data, attrs)
    return data.assign_coords(columns)


def _check_cover(
    raster: xr.DataArray, covariate: Covariate, places: Targets, values: xr.Variable
) -> None:
    """Refuse a raster that misses all of the data, and warn of the points that it misses."""
    steps, located = values.dims[: values.ndim - len(places.dims)], places.coordinates
    if is_lazy(values.data):  # then only its extent is known
        resampler = make_resampler(raster, covariate, places.axes)
        located = tuple(located[[*places.axes.names].index(role)] for role in resampler.roles)
        located = tuple(thinned(located)) if places.axes.is_grid else located
        missed = np.isnan(sum(resampler.positions(located)))
        if places.axes.is_grid and missed.all():  # a small raster may lie between those cells
            missed = missed & bool(values.isnull().all())
    else:
        missed = values.isnull().all(steps).values
        if steps and not places.axes.is_raster:
            _warn_of_outages(covariate, values.isnull().values & ~missed, len(steps))
    if not places.axes.is_grid:
        missed = np.broadcast_to(missed, np.shape(sum(located)))[~np.isnan(sum(located))]
    if missed.size and missed.all():
        axes = raster_axes(raster)
        ends = ((role, np.nanmin(c := axes.values(role)), np.nanmax(c)) for role in axes.names)
        spans = " and ".join(f"{role} from {low:g} to {high:g}" for role, low, high in ends)
        raise DataError(
            f"The raster {covariate.name!r} misses the data: it has no value at any of their "
            f"locations. It spans {spans}. Do both have the right CRS?"
        )
    if missed.any() and not places.axes.is_raster:
        warn(
            f"The raster {covariate.name!r} has no value at {missed.sum()} of the {missed.size} "
            "locations of the data. Samples there are left out."
        )


def _warn_of_outages(covariate: Covariate, missed: Flags, step_ndim: int) -> None:
    """Warn of points that a raster misses at only some of its steps, which are the first dims."""
    counts = missed.sum(axis=tuple(range(step_ndim, missed.ndim)))
    if counts.any():
        warn(
            f"The raster {covariate.name!r} has gaps at {np.count_nonzero(counts)} of the "
            f"{counts.size} steps, under up to {counts.max()} locations of the data. Samples there "
            "are left out, and targets in those gaps get NaN."
        )
