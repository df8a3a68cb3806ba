"""What the data says of each sample besides its value: covariates, errors, weights and groups."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.domains import DOMAIN
from xgeostat.data.intervals import FAR_END, Interval, parse_far_ends
from xgeostat.data.samples import CENSORED, ERRORS, GROUPS, WEIGHTS
from xgeostat.data.series import Decoder
from xgeostat.errors import DataError, OptionError
from xgeostat.kriging.spec import KrigingSpec
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, as_labels, named_variables

#: Where the data has a column, what error messages call it, and what decodes it.
ColumnSource = tuple[Any, str, Decoder]


def parse_censored(variable: xr.Variable) -> Array:
    """Return 1 for each sample that is censored, 0 if it is exact, and NaN if that is not known."""
    if variable.dtype == object and isinstance(next(variable.values.flat, None), Interval):
        raise OptionError("Here censored= takes flags for values below a limit, not an Interval.")
    flags = as_floats(variable, CENSORED)
    if len(odd := np.setdiff1d(np.nan_to_num(flags), [0, 1])):
        raise DataError(
            f"censored must be true or 1 where the value is a detection limit, and otherwise "
            f"false or 0, not {odd[0]:g}."
        )
    return flags


def _parse_errors(variable: xr.Variable) -> Array:
    errors = as_floats(variable, ERRORS)
    if (errors < 0).any():
        raise DataError(f"error_variance cannot be negative: {np.nanmin(errors):g}.")
    return errors


def _parse_weights(variable: xr.Variable) -> Array:
    weights = as_floats(variable, WEIGHTS)
    if (weights < 0).any():
        raise DataError(f"weights cannot be negative: {np.nanmin(weights):g}.")
    return weights


def _parse_groups(variable: xr.Variable) -> Indices:
    """Give each group a number, and -1 to a sample that has none."""
    labels = as_labels(variable, "group")
    return pd.factorize(labels.ravel(), sort=True)[0].reshape(labels.shape)


def column_sources(
    data: Labelled, spec: KrigingSpec, covariates: Iterable[Covariate], group: Hashable | None
) -> dict[Hashable, ColumnSource]:
    """List the columns of the samples that come from the data, and not from the target."""
    sources: dict[Hashable, ColumnSource] = {
        covariate: (covariate.name, str(covariate.name), covariate.read)
        for covariate in covariates
        if covariate.name in named_variables(data)
    }
    if spec.error_variance is not None:
        sources[ERRORS] = spec.error_variance, ERRORS, _parse_errors
    if spec.censored is not None:
        sources[CENSORED] = spec.censored, CENSORED, parse_censored
    if spec.far_ends is not None:
        sources[FAR_END] = spec.far_ends, CENSORED, parse_far_ends
    if spec.weights is not None:
        sources[WEIGHTS] = spec.weights, WEIGHTS, _parse_weights
    if domain := spec.domain:
        sources[DOMAIN] = domain.classes.name, "domains", domain.membership
    if group is not None:
        sources[GROUPS] = str(group), GROUPS, _parse_groups
    return sources
