"""What the data says of each sample besides its value: covariates, errors, flags and groups."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kriging.merging import ERRORS
from xgeostat.kriging.method import Method
from xgeostat.kriging.request import Request
from xgeostat.kriging.system import GROUPS
from xgeostat.kriging.thresholds import CENSORED
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import named_variables
from xgeostat.spatial.values import as_floats, as_labels


class Source(NamedTuple):
    """Where the data has a column, what errors call it, and what makes it fit for use."""

    source: Any
    option: str
    read: Callable[[xr.Variable], NDArray[Any]]


def read_censored(variable: xr.Variable) -> NDArray[np.float64]:
    """Return 1 for each sample that is censored, 0 if it is exact, and NaN if that is not known."""
    flags = as_floats(variable, CENSORED)
    if len(odd := np.setdiff1d(np.nan_to_num(flags), [0, 1])):
        raise DataError(
            f"censored must be true or 1 where the value is a detection limit, and otherwise "
            f"false or 0, not {odd[0]:g}."
        )
    return flags


def read_errors(variable: xr.Variable) -> NDArray[np.float64]:
    """Return error variances."""
    check_errors(errors := as_floats(variable, ERRORS))
    return errors


def _read_groups(variable: xr.Variable) -> NDArray[np.intp]:
    """Give each group a number, and -1 to a sample that has none."""
    labels = as_labels(variable, "group")
    return pd.factorize(labels.ravel(), sort=True)[0].reshape(labels.shape)


def column_sources(data: Labelled, request: Request, method: Method) -> dict[Hashable, Source]:
    """List what the data itself says of each sample."""
    sources: dict[Hashable, Source] = {
        field: Source(field.name, str(field.name), field.read)
        for field in method.fields
        if field.name in named_variables(data)
    }
    if request.error_variance is not None:
        sources[ERRORS] = Source(request.error_variance, ERRORS, read_errors)
    if request.censored is not None:
        sources[CENSORED] = Source(request.censored, CENSORED, read_censored)
    if (group := method.neighborhood.group) is not None:
        sources[GROUPS] = Source(str(group), "group", _read_groups)
    return sources


def check_errors(errors: NDArray[np.float64]) -> None:
    """Refuse negative error variances."""
    if (errors < 0).any():
        raise DataError(f"error_variance cannot be negative: {np.nanmin(errors):g}.")
