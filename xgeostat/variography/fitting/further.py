"""The fits of variograms that have a further dim: of time, of a covariate, or of variables."""

from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import OptionError
from xgeostat.models import Metric, Model
from xgeostat.models.embedding import with_third_axis
from xgeostat.spatial.reading_variograms import (
    read_cross,
    read_further_lags,
    read_variogram,
    read_weights,
)
from xgeostat.spatial.variograms import COVARIATE_LAG, TIME_LAG, VARIABLE_DIMS
from xgeostat.variography.fitting.coregionalization import CrossBins, fit_coregionalization
from xgeostat.variography.fitting.recipe import read_recipe
from xgeostat.variography.fitting.space_time import Surface, fit_surface
from xgeostat.variography.fitting.wish import read_wish

Fitted = tuple[Model, str | None]
#: The arguments of `fit` that each of these dims has a use for.
_USED = {
    TIME_LAG: ("fixed", "bounds", "weights", "space", "time"),
    COVARIATE_LAG: ("fixed", "bounds", "weights"),
    VARIABLE_DIMS[0]: ("fixed", "bounds", "weights", "anisotropy"),
}


def further_dim(variogram: Any) -> str | None:
    """Name the dim of a variogram that needs one of these fits."""
    return next((dim for dim in _USED if dim in getattr(variogram, "dims", ())), None)


def fit_further(variogram: xr.Dataset, dim: str, model: Any, options: dict[str, Any]) -> Fitted:
    """Return the model, and the words of a warning if it deserves one."""
    for name, given in options.items():
        if given is not None and name not in _USED[dim]:
            raise OptionError(f"{name}= is of no use for a variogram on {dim!r}. Leave it out.")
    if dim == TIME_LAG:
        surface, weights = _read_surface(variogram, options["weights"])
        arguments = options["space"], options["time"], options["fixed"], options["bounds"]
        return fit_surface(surface, read_wish(model, *arguments, surface.dated), weights)
    if dim == COVARIATE_LAG:
        return _fit_covariate(variogram, model, options)
    recipe = read_recipe(model, options["fixed"], options["bounds"], options["anisotropy"], {})
    return fit_coregionalization(CrossBins(*read_cross(variogram)), recipe, options["weights"])


def _read_surface(variogram: xr.Dataset, weights: Any) -> tuple[Surface, Any]:
    bins, (times, dated) = read_variogram(variogram), read_further_lags(variogram)
    usable = (bins.pairs > 0) & ~np.isnan(bins.semivariance) & (bins.distance + times > 0)
    if not isinstance(weights, str | None):
        weights = read_weights(weights, variogram)[usable]
    return Surface(bins.take(usable), times[usable], dated), weights


def _fit_covariate(variogram: xr.Dataset, model: Any, options: dict[str, Any]) -> Fitted:
    """Fit a metric model, with the covariate in the place of time."""

    def renamed(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key.replace("covariate_range", "time_range"): value for key, value in given.items()}

    surface, weights = _read_surface(variogram, options["weights"])
    limits = renamed(options["fixed"]), renamed(options["bounds"])
    found, doubt = fit_surface(surface, read_wish("metric", model, None, *limits, False), weights)
    assert isinstance(found, Metric)
    solid = with_third_axis(found.model, 1 / found.speed)
    return solid, doubt and doubt.replace("time_range", "covariate_range")
