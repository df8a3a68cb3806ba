"""The public `cross_validate`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.data.blocks import EqualBlocks, parse_blocks
from xgeostat.data.masks import parse_mask
from xgeostat.data.results import Output, label, model_attributes
from xgeostat.data.samples import Samples, in_curve_order, taking_geodataframes
from xgeostat.data.scores import record_of
from xgeostat.data.secondary import parse_variable_names, refuse_without_secondary
from xgeostat.data.series import Steps
from xgeostat.data.targets import Targets, extract_targets
from xgeostat.drift.terms import Categorical
from xgeostat.errors import DataError, OptionError, warn, warned_once
from xgeostat.fitting.process import Fitted
from xgeostat.kriging.automatic import choose_models
from xgeostat.kriging.cokriging.holdout import hold_out
from xgeostat.kriging.cokriging.reading import parse_cokriging, parse_primary
from xgeostat.kriging.fitted import with_fitted_process
from xgeostat.kriging.inputs import complete_samples, extract_values, with_columns
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.outputs.values import blank, parse_dtype
from xgeostat.kriging.series import reading as series_reading
from xgeostat.kriging.series.holdout import FOLD, StepHoldout
from xgeostat.kriging.series.pooled_fit import fit_pooled
from xgeostat.kriging.series.reading import steps_of
from xgeostat.kriging.space_time import embed_call, is_space_time
from xgeostat.kriging.spec import (
    KrigingSpec,
    Mean,
    Method,
    check_blocks,
    describe_outputs,
    parse_method,
)
from xgeostat.kriging.transformed import for_scores, with_record
from xgeostat.kriging.validation.folds import SpatialFolds, parse_folds
from xgeostat.kriging.validation.holdout import Holdout
from xgeostat.kriging.validation.metrics import compute_metrics, describe_metrics
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.labels.variables import find_variable, named_variables
from xgeostat.models import Model
from xgeostat.tiling.graph import Arrays, wanted_targets

Options = Mapping[str, Any]


@taking_geodataframes
def cross_validate(
    data: Labelled,
    var: Hashable | list[str] | None = None,
    *,
    model: Model | Fitted | str | Sequence[Model | str] | Mapping[Any, Model | str] | None = None,
    folds: int | str | ArrayLike | SpatialFolds | None = None,
    seed: int | None = None,
    neighbors: int | Literal["all"] | Neighborhood = DEFAULT_NEIGHBORS,
    mean: Mean | None = None,
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    censored: str | ArrayLike | None = None,
    classes: str | None = None,
    min_class_size: int | None = None,
    nonnegative: bool = False,
    extras: str | Sequence[str] = (),
    scaling: Literal["mean", "variance"] | None = None,
    secondary: Labelled | None = None,
    collocated: bool | Literal["target"] | None = None,
    mask: Any = None,
    diagnostics: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Krige each sample from the others, to judge a model and a kind of kriging.

    The result is computed at the call. A model that is not given is fitted once, to all samples.
    A series has each step kriged from itself, unless the model is in space and time.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, with any covariates and classes.
    var : str or list of str, optional
        The variable. Not needed if there is only one. Of a list, the first is cokriged, and only
        its samples are left out.
    model : Model, Fit, Posterior or str, optional
        As for `krige`, except a fit to counts.
    folds : int, str, array_like or SpatialFolds, optional
        By default one location is left out at a time. Otherwise a count of random folds, a label
        for each sample or the name of a variable that holds them, or folds of whole squares.
    seed : int, optional
        For random folds. If it is not given, one is drawn and recorded in attrs.
    neighbors, mean, drift, error_variance, nonnegative, diagnostics, dtype
        As for `krige`.
    indicator, quantiles, thresholds, censored, classes, min_class_size, scaling
        As for `krige`.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Further variables to cokrige with, at points of their own or as a raster, which is read
        under the samples.
    collocated : bool or "target", optional
        As for `krige`. Only "target" changes anything, for each sample keeps its other variables.
    extras : str or list of str, optional
        "indicator_variance" or "exceedance", as for `krige`.
    mask : xarray.DataArray, str or polygons, optional
        As for `krige`: the samples to report on. The others still serve as neighbours.
    block, discretization
        As for `krige`. A block is centred on the sample.

    Returns
    -------
    xarray.Dataset
        On the samples: what `krige` returns, ``observed``, ``residual`` (observed minus
        estimate), ``z_score`` and, with `folds`, ``fold``. The attrs hold ``mean_error``,
        ``rmse``, ``z_score_mean`` and ``z_score_variance``; for indicators also ``brier_score``,
        and for categories ``accuracy``.

    Examples
    --------
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=900)
    >>> check = np.log(xg.datasets.meuse().zinc).geo.cross_validate(model=model, neighbors=24)
    >>> round(check.rmse, 3), round(check.z_score_variance, 2)
    (0.389, 0.81)
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "var")}
    if names := parse_variable_names(data, var):
        return _report(data, validate_cokriging(data, names, options), options)
    var = cast(Hashable, var)
    refuse_without_secondary(secondary=secondary, collocated=collocated)
    if is_space_time(model):
        data, options, timed = embed_call(data, options)
        return timed.restore(_report(data, validate_samples(data, var, options), options))
    if steps := steps_of(data, var, KrigingSpec.among(options)):
        return steps.unwrapped(_report(data, validate_series(data, var, steps, options), options))
    return _report(data, validate_samples(data, var, options), options)


def _report(data: Labelled, trial: "CrossValidation", options: Mapping[str, Any]) -> xr.Dataset:
    """Score the samples that are wanted, and put the results in their rows of the data."""
    samples, found, method, attrs = trial.samples, trial.found, trial.method, trial.attrs
    targets = extract_targets(data, samples.axes)
    outputs = describe_outputs(data, samples, method, options["diagnostics"], options["dtype"])
    outputs |= describe_metrics(samples, method)
    if FOLD in found:
        outputs[FOLD] = Output("int32", {"long_name": "fold, or -1 if not used"})
        attrs = attrs | {"folds": int(found[FOLD].max()) + 1}
    if options["mask"] is not None:
        flags = wanted_targets(targets, parse_mask(options["mask"], targets))
        wanted = xr.Variable(targets.dims, flags).transpose(*samples.axes.dims).values.ravel()
        kept = np.flatnonzero(wanted[samples.rows % len(wanted)])
        samples, found = samples.take(kept), {name: row[..., kept] for name, row in found.items()}
    errors, summary = compute_metrics(found, samples, method)
    _warn_of_failures(found, samples)
    found |= errors
    sizes = trial.steps.sizes if trial.steps else {}
    arrays = {
        name: _spread(found[name], name, own, samples, targets, sizes)
        for name, own in outputs.items()
    }
    stored = model_attributes(trial.models, method.coding.layers)
    result = label(targets, outputs, arrays, stored, trial.steps)
    result = result.assign_attrs(summary | attrs)
    return with_record(result, trial.record, method, trial.blocks, targets)


def _warn_of_failures(found: Mapping[str, NDArray[Any]], samples: Samples) -> None:
    if failed := np.isnan(found["indicator_variance"]).any(axis=0).sum():
        warn(
            f"{failed} of the {len(samples)} samples of {samples.name!r} could not be kriged from "
            "the others, and the summary leaves them out. diagnostics=True says why."
        )


def _spread(
    values: NDArray[Any],
    name: str,
    output: Output,
    samples: Samples,
    targets: Targets,
    steps: Mapping[Hashable, int],
) -> NDArray[Any]:
    """Put each sample's result in its row of the data."""
    shape = [*steps.values(), *(targets.source.sizes[dim] for dim in samples.axes.dims)]
    array = np.full((*output.leading, math.prod(shape)), blank(name), output.dtype)
    array[..., samples.rows] = values
    leading = [*["layer"] * len(output.leading), *steps]
    spread = xr.Variable([*leading, *samples.axes.dims], array.reshape(*output.leading, *shape))
    return spread.transpose(*leading, *targets.dims).values


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """What was found for each sample, and what with."""

    #: Their rows count along any dims of the steps, and then along the axes.
    samples: Samples
    found: Arrays
    method: Method
    #: Those that the result records.
    models: tuple[Model, ...]
    record: TransformRecord | None
    blocks: EqualBlocks | None = None
    #: If the data has their dims.
    steps: Steps | None = None
    attrs: dict[Hashable, Any] = field(default_factory=dict)


def validate_samples(data: Labelled, name: Hashable | None, options: Options) -> CrossValidation:
    """Try one variable at one time."""
    samples, request, record = extract_values(data, name, KrigingSpec.among(options))
    method, blocks = _parse_kind(data, samples, request, record, options)
    samples = complete_samples(with_columns(data, samples, request, method), {})
    _require_two(samples)
    models, samples = choose_models(samples, method)
    folds, attrs = parse_folds(options["folds"], options["seed"], data, samples)
    holdout = Holdout(samples, method, models, blocks.pattern if blocks else None)
    found = holdout.leave_one_out() if folds is None else holdout.by_folds(folds) | {FOLD: folds}
    return CrossValidation(
        samples=samples,
        found=found,
        method=method,
        models=method.recorded(models),
        record=record,
        blocks=blocks,
        attrs=attrs,
    )


def validate_series(
    data: Labelled, name: Hashable | None, steps: Steps, options: Options
) -> CrossValidation:
    """Try each step. A station is in the same fold at all of them."""
    request = KrigingSpec.among(options)
    series, labels, record = series_reading.open_series(data, name, steps, request)
    method, blocks = _parse_kind(data, labels, request, record, options)
    series = series_reading.with_columns(data, series, request, method)
    ordered = in_curve_order(series.frame)
    folds, attrs = parse_folds(options["folds"], options["seed"], data, ordered)
    with warned_once() as warned:
        method = fit_pooled(series, method, request.scaling)
    if folds is not None:
        series = series.with_placed(FOLD, folds[np.argsort(ordered.rows)])
    pattern = blocks.pattern if blocks else None
    samples, found = StepHoldout(method, request.scaling, pattern, frozenset(warned)).run(series)
    return CrossValidation(
        samples=samples,
        found=found,
        method=method,
        models=method.recorded(method.given_models),
        record=record,
        blocks=blocks,
        steps=steps if steps.own_dims else None,
        attrs=attrs | ({"scaling": request.scaling} if request.scaling else {}),
    )


def validate_cokriging(data: Labelled, names: list[str], options: Options) -> CrossValidation:
    """Try the first of some variables."""
    if np.any(options["block"]) or options["discretization"] is not None:
        raise OptionError("Cokriging is cross-validated for points only. Leave block= out.")
    samples, method = parse_primary(data, names[0], KrigingSpec.among(options))
    _require_two(samples)
    cokriging = parse_cokriging(data, names, (samples, method), options)
    folds, attrs = parse_folds(options["folds"], options["seed"], data, samples)
    found = hold_out(cokriging, folds) | ({} if folds is None else {FOLD: folds})
    return CrossValidation(
        samples=samples,
        found=found,
        method=method,
        models=(cokriging.model,),
        record=record_of(samples),
        attrs=attrs,
    )


def _require_two(samples: Samples) -> None:
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, but cross-validation needs 2.")


def _parse_kind(
    data: Labelled,
    samples: Samples,
    request: KrigingSpec,
    record: TransformRecord | None,
    options: Options,
) -> tuple[Method, EqualBlocks | None]:
    method = with_fitted_process(
        parse_method(request, samples, named_variables(data)), request, samples
    )
    method = for_scores(method, samples, record)
    _check_process(method, data, options["block"])
    if unavailable := method.extras & {"drift", "weights"}:
        raise OptionError(f"Cross-validation does not give the extra {min(unavailable)!r}.")
    targets = extract_targets(data, samples.axes)
    blocks = parse_blocks(options["block"], options["discretization"], targets, samples)[0]
    check_blocks(blocks, method)
    if not isinstance(blocks, EqualBlocks | None):
        raise OptionError("Cross-validation needs blocks of one size, which these cells are not.")
    parse_dtype(options["dtype"])
    return method, blocks


def _check_process(method: Method, data: Labelled, block: Any) -> None:
    if not method.process:
        return
    if method.process.latent:
        raise OptionError(
            "A fit to counts cannot be cross-validated, for the hidden field that it holds has "
            "seen them all. Fit some of the samples, and krige to the others."
        )
    if block is not None and block is not False and isinstance(method.coding, Mixture):
        raise OptionError("With blocks, only a fit's .model can be cross-validated.")
    for own in method.fields:
        find_variable(data, own.name, "covariate of the fit")
