"""The samples of a kriging, with their covariates, error variances, flags and groups."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.duplicates import ERRORS, warn_if_duplicates
from xgeostat.covariance.neighborhood import has_ellipse, parse_neighborhood
from xgeostat.covariance.system import GROUPS
from xgeostat.data.covariates import Covariate, at_samples
from xgeostat.data.samples import Samples, extract_samples, facing_north, in_curve_order
from xgeostat.data.scores import record_of
from xgeostat.errors import DataError, warn
from xgeostat.kriging.fitted import latent_samples
from xgeostat.kriging.outputs.indicators import CENSORED
from xgeostat.kriging.spec import KrigingSpec, Method, listed
from xgeostat.kriging.transformed import inferred_model
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.labels.variables import as_floats, as_labels, is_missing, named_variables
from xgeostat.models import Model
from xgeostat.models.model import is_oriented


class ColumnSource(NamedTuple):
    """Where the data has a column, what errors call it, and what makes it fit for use."""

    source: Any
    option: str
    read: Callable[[xr.Variable], NDArray[Any]]


def parse_censored(variable: xr.Variable) -> Array:
    """Return 1 for each sample that is censored, 0 if it is exact, and NaN if that is not known."""
    flags = as_floats(variable, CENSORED)
    if len(odd := np.setdiff1d(np.nan_to_num(flags), [0, 1])):
        raise DataError(
            f"censored must be true or 1 where the value is a detection limit, and otherwise "
            f"false or 0, not {odd[0]:g}."
        )
    return flags


def parse_errors(variable: xr.Variable) -> Array:
    """Return error variances."""
    check_errors(errors := as_floats(variable, ERRORS))
    return errors


def _parse_groups(variable: xr.Variable) -> Indices:
    """Give each group a number, and -1 to a sample that has none."""
    labels = as_labels(variable, "group")
    return pd.factorize(labels.ravel(), sort=True)[0].reshape(labels.shape)


def column_sources(
    data: Labelled, request: KrigingSpec, method: Method
) -> dict[Hashable, ColumnSource]:
    """List what the data itself says of each sample."""
    sources: dict[Hashable, ColumnSource] = {
        field: ColumnSource(field.name, str(field.name), field.read)
        for field in method.fields
        if field.name in named_variables(data)
    }
    if request.error_variance is not None:
        sources[ERRORS] = ColumnSource(request.error_variance, ERRORS, parse_errors)
    if request.censored is not None:
        sources[CENSORED] = ColumnSource(request.censored, CENSORED, parse_censored)
    if (group := method.neighborhood.group) is not None:
        sources[GROUPS] = ColumnSource(str(group), "group", _parse_groups)
    return sources


def check_errors(errors: Array) -> None:
    """Refuse negative error variances."""
    if (errors < 0).any():
        raise DataError(f"error_variance cannot be negative: {np.nanmin(errors):g}.")


def extract_values(
    data: Labelled, name: Hashable | None, request: KrigingSpec, pilot: Samples | None = None
) -> tuple[Samples, KrigingSpec, TransformRecord | None]:
    """Return the valid samples in the space that is needed, or a `pilot`, and their transform."""
    oriented, categorical = needs_north(request), request.categorical
    if pilot is None:
        samples = extract_samples(
            data, name, at_least=1, oriented=oriented, categorical=categorical
        )
    else:
        samples = pilot
    record = record_of(samples)
    if (model := inferred_model(samples, request, record)) is None:
        return samples, request, record
    samples = facing_north(samples) if is_oriented(model) else samples
    return samples, replace(request, model=model), record


def needs_north(request: KrigingSpec) -> bool:
    """Tell whether a model or the search is anisotropic."""
    models = listed(request.model)
    oriented = any(isinstance(model, Model) and is_oriented(model) for model in models)
    return has_ellipse(parse_neighborhood(request.neighbors)) or oriented


def with_columns(data: Labelled, samples: Samples, request: KrigingSpec, method: Method) -> Samples:
    """Add that to some samples."""
    if method.process and method.process.latent:
        return latent_samples(data, samples, method.process.latent, method)
    columns = {
        key: read(at_samples(data, samples, source, option))
        for key, (source, option, read) in column_sources(data, request, method).items()
    }
    return replace(samples, columns=columns)


def complete_samples(samples: Samples, from_target: Mapping[Covariate, NDArray[Any]]) -> Samples:
    """Add what was read from the target, leave out samples that lack anything, and order them."""
    samples = replace(samples, columns=dict([*samples.columns.items(), *from_target.items()]))
    lacking = {key: is_missing(column) for key, column in samples.columns.items()}
    dropped = np.any([np.zeros(len(samples), bool), *lacking.values()], axis=0)
    if dropped.all():
        names = [getattr(key, "name", key) for key, flags in lacking.items() if flags.any()]
        raise DataError(
            f"None of the {len(samples)} samples of {samples.name!r} has a value of "
            f"{' and '.join(map(repr, names))}."
        )
    if unread := [field for field in from_target if lacking[field].any()]:
        count = np.any([lacking[field] for field in unread], axis=0).sum()
        warn(
            f"{count} of the {len(samples)} samples of {samples.name!r} were left out, because "
            f"the target has no {' or '.join(repr(field.name) for field in unread)} there."
        )
    for option in lacking.keys() & {ERRORS, CENSORED}:
        if count := lacking[option].sum():
            warn(
                f"{count} of the {len(samples)} samples of {samples.name!r} were left out, because "
                f"their {option} is missing. Fill it in, with 0 for an exact value."
            )
    samples = in_curve_order(samples.take(np.flatnonzero(~dropped)) if dropped.any() else samples)
    warn_if_duplicates(samples)
    return samples
