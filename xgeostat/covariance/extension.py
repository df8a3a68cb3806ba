"""The further axes of an extended space: covariates, each divided by its scale."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns
from xgeostat.errors import DataError, ModelError, unknown
from xgeostat.labels.variables import holds_classes
from xgeostat.models import Model


def axis_covariates(models: Iterable[Model]) -> tuple[Covariate, ...]:
    """List the covariates that are axes of any of some models."""
    return tuple({Covariate(name): None for model in models for name in model._further_axes})


def check_axis(name: Hashable, variables: Mapping[Hashable, xr.Variable]) -> None:
    """Refuse a covariate that is not among some variables, or cannot be an axis."""
    if name not in variables:
        names = [key for key, variable in variables.items() if variable.ndim]
        raise DataError(unknown("covariate of the extended space", name, names))
    if holds_classes(variables[name]):
        raise DataError(
            f"{name!r} holds classes, which have no distance and cannot be an axis. Use it in "
            "drift= or domains= instead."
        )


def further_coordinates(scales: Mapping[str, float], columns: Columns, count: int) -> Array:
    """Return a row per further axis, from the covariates at `count` locations."""
    if lacking := [name for name in scales if Covariate(name) not in columns]:
        raise ModelError(f"The model has {lacking[0]!r} as an axis, which this method cannot read.")
    rows = [columns[Covariate(name)] / scale for name, scale in scales.items()]
    return np.reshape(rows, (len(scales), count))
