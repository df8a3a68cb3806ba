"""From the data and the arguments to a series that holds all that its kriging needs."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.covariates import at_targets, check_comparable, under_samples
from xgeostat.data.samples import Samples
from xgeostat.data.scores import record_of
from xgeostat.data.series import Series, Steps, along_steps, extract_series, find_steps, single_step
from xgeostat.data.targets import Targets
from xgeostat.drift.prior import GaussianPrior
from xgeostat.errors import OptionError, warn
from xgeostat.kriging.checks import warn_if_unusable
from xgeostat.kriging.inputs import column_sources, needs_north
from xgeostat.kriging.spec import KrigingSpec, Method
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.variography.scaling import check_scaling


def steps_of(data: Labelled, name: Hashable | None, request: KrigingSpec) -> Steps | None:
    """Return None unless the data is a series, or is to be scaled like a step of one."""
    steps = find_steps(data, name, request.categorical)
    return steps or (None if request.scaling is None else single_step())


def open_series(
    data: Labelled, name: Hashable | None, steps: Steps, request: KrigingSpec
) -> tuple[Series, Samples, TransformRecord | None]:
    """Return the series, the labels that stand for its samples, and their transform."""
    oriented, categorical = needs_north(request), request.categorical
    series = extract_series(data, name, steps, oriented=oriented, categorical=categorical)
    labels = series.labels()
    check_scaling(request.scaling, labels)
    _check_request(request)
    return series, labels, record_of(labels)


def _check_request(request: KrigingSpec) -> None:
    if request.process and request.process.latent:
        raise OptionError("A fit to counts holds the hidden field of one step. Select that step.")
    others = {
        "indicator=": request.indicator is not None,
        "classes=": request.classes is not None,
        "a fit": request.process,
        "a prior": isinstance(request.mean, GaussianPrior),
    }
    for name, given in others.items():
        if given and request.scaling:
            raise OptionError(
                f"scaling= multiplies a variogram of the values, and cannot go with {name}."
            )


def with_columns(data: Labelled, series: Series, request: KrigingSpec, method: Method) -> Series:
    """Add what the data itself says of each sample."""
    for key, source in column_sources(data, request, method).items():
        series = series.with_option(data, key, *source)
    return series


def with_fields(
    data: Labelled, series: Series, targets: Targets, method: Method
) -> tuple[Series, dict[Hashable, Any]]:
    """Read the method's variables at the targets, and under the samples those that they lack."""
    fields: dict[Hashable, Any] = {}
    for field in method.fields:
        own = along_steps(targets, field.name, series.steps)
        fields[field] = at_targets(field, own)
        if field not in series.columns:
            steps = _own_steps(series) if own is not targets else {}
            found = under_samples(field, fields[field], own, series.frame, steps)
            series = series.with_placed(field, found)
        elif isinstance((column := series.columns[field]).array, np.ndarray):
            ours = field.read(xr.Variable("sample", column.array.ravel(), dict(column.attrs)))
            samples = replace(series.frame, columns={field: ours})
            check_comparable(field, samples, fields[field], data, targets)
        warn_if_unusable(field, None, fields[field])
        if own is targets and _varies(series, field):
            warn(
                f"{field.name!r} differs between the steps of the data, but the target has one for "
                "all of them."
            )
    return series, fields


def _varies(series: Series, key: Hashable) -> bool:
    return bool(np.prod(series.columns[key].array.shape[: len(series.steps.own_dims)]) > 1)


def _own_steps(series: Series) -> dict[Hashable, Any]:
    """Pick for each row of a long table its own step."""
    if (numbers := series.steps.numbers) is None:
        return {}
    return {series.steps.dims[0]: numbers[series.frame.rows]}
