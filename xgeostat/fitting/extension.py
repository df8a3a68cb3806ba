"""The scales of covariates that extend a model's space, as parameters of its fit."""

import math
import reprlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.covariance.extension import check_axis
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Samples
from xgeostat.drift.rasters import RasterNames, Rasters, with_rasters
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.options import FitOptions
from xgeostat.fitting.parameters import ModelParameters, ParameterRange, make_interval
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import named_variables
from xgeostat.models import Extended, Model

#: What ``extend`` may be.
Extension = str | xr.DataArray | Sequence[str | xr.DataArray]
#: The role of a covariate's scale among the parameters.
COVARIATE_SCALE = "covariate_scale"
#: In standard deviations of the covariate: the least scale, the first guess, and the scale that
#: stands for infinity.
_LEAST, _GUESS, _FADED = 1e-3, 4.0, 1e5


def scale_name(covariate: str) -> str:
    """Return the name of a covariate's scale, as ``fixed=`` takes it."""
    return f"scale[{covariate}]"


def in_space(model: Any) -> Any:
    """Return a ``model`` argument without the covariates that extend it, if it has any."""
    return model.spatial if isinstance(model, Extended) else model


def with_extension(
    data: Labelled,
    var: Hashable | None,
    options: FitOptions,
    model: Any,
    extend: Any,
    known: Rasters,
) -> tuple[Labelled, FitOptions, Rasters]:
    """Add the covariates of ``model`` and ``extend`` to the options.

    Rasters among them are read at the data, and join those of the drift that are `known`.
    """
    given = [] if extend is None else extend if isinstance(extend, list | tuple) else [extend]
    if not all(isinstance(item, str | xr.DataArray) for item in given):
        raise OptionError(
            f"extend must be the names of covariates, or named rasters, not {reprlib.repr(extend)}."
        )
    names = RasterNames.beside(data, [var]) if given else RasterNames(set())
    items = [_name_if_known(item, known) for item in given]
    names.taken |= {covariate.name for covariate in known}
    starts = model.scales if isinstance(model, Extended) else {}
    extension = {name: starts.get(name) for name in (*starts, *names.named("extend", items))}
    data = with_rasters(data, names.rasters)
    for name in extension:
        check_axis(name, named_variables(data))
    return data, replace(options, extension=extension), {**known, **names.rasters}


def _name_if_known(item: str | xr.DataArray, known: Rasters) -> Any:
    if isinstance(item, str) or (raster := known.get(Covariate(item.name))) is None:
        return item
    return item.name if raster.variable.equals(item.variable) else item


class ExtendedParameters(ModelParameters):
    """The parameters of a parametric model, and the scale of each covariate that extends it."""

    def __init__(self, spatial: ModelParameters, options: FitOptions, sites: Samples) -> None:
        """Take the parameters that `without_scales` of the options call for."""
        vars(self).update(vars(spatial))
        if not self.terms:
            kind = " + ".join(options.families) or "nugget"
            raise OptionError(f"A {kind} model cannot be extended. Use one such as 'exponential'.")
        self.covariates = list(options.extension)
        for covariate, start in options.extension.items():
            name = scale_name(covariate)
            if name in options.fixed:
                self.held[name] = start if options.fixed[name] is None else options.fixed[name]
                continue
            spread = _spread(sites, covariate)
            self.free[name] = self._interval(name, spread, options.bounds.get(name))
            self.guesses[name] = _GUESS * spread
            self.start |= {name: start} if start and start < math.inf else {}

    def _interval(
        self, name: str, spread: float, bounds: tuple[float, float] | None
    ) -> ParameterRange:
        interval = make_interval(COVARIATE_SCALE, (_LEAST * spread, _FADED * spread), bounds)
        if bounds and bounds[1] < math.inf:
            return interval
        self.faded[name] = interval.high
        return replace(interval, natural=(interval.high,))

    def model(self, values: Mapping[str, Any]) -> Model:
        """Make the model from the values of the free parameters."""
        values = {**self.held, **values, **dict.fromkeys(self.faded_out(values), math.inf)}
        scales = {covariate: values[scale_name(covariate)] for covariate in self.covariates}
        return Extended(super().model(values), scales)


def _spread(sites: Samples, covariate: str) -> float:
    values = sites.columns[Covariate(covariate)]
    if not np.ptp(values):
        raise DataError(
            f"{covariate!r} is the same at all samples of {sites.name!r}, so its scale cannot be "
            "fitted. Leave it out."
        )
    return float(np.std(values))


def without_scales(options: FitOptions) -> FitOptions:
    """Return the options of the model in space alone."""
    names = set(map(scale_name, options.extension))
    fixed = {name: value for name, value in options.fixed.items() if name not in names}
    bounds = {name: ends for name, ends in options.bounds.items() if name not in names}
    return replace(options, fixed=fixed, bounds=bounds, extension={})


def scales_of(model: Model) -> dict[str, float]:
    """Return the scales of a model's covariates, if it has any, by the names of `scale_name`."""
    scales = model.scales if isinstance(model, Extended) else {}
    return {scale_name(covariate): scale for covariate, scale in scales.items()}
