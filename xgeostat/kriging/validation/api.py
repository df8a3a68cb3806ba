"""The public `cross_validate`."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.arrays import Flags
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS, NeighborsLike
from xgeostat.data.intervals import Interval
from xgeostat.data.results import Output, blank
from xgeostat.data.samples import FOLD, Samples, in_curve_order, with_checked_samples
from xgeostat.data.series import Series
from xgeostat.data.soft import SoftLike, parse_soft
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import DataError, as_seed, warn, warned_once
from xgeostat.kriging.censoring import with_interval_applied
from xgeostat.kriging.domain_results import join_domains
from xgeostat.kriging.domains import in_each_domain
from xgeostat.kriging.folds import SpatialFolds, is_random, parse_folds
from xgeostat.kriging.job import describe_outputs, warn_if_range_short, with_models
from xgeostat.kriging.local_anisotropy import LocalAnisotropy
from xgeostat.kriging.outputs.mixture import described
from xgeostat.kriging.problem import (
    KrigingProblem,
    extract_problem,
    label_result,
    split_variables,
    with_complete_samples,
)
from xgeostat.kriging.series import StepKriging, check_series
from xgeostat.kriging.space_time import with_time_as_axis
from xgeostat.kriging.spec import ClassMaps, KrigingSpec, Mean, Models
from xgeostat.kriging.validation.counts import check_folds, counts_to_hold_out
from xgeostat.kriging.validation.holdout import hold_out, hold_out_series
from xgeostat.kriging.validation.metrics import (
    compute_metrics,
    describe_metrics,
    pooled_metrics,
    with_scored_quantiles,
)
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import find_variable
from xgeostat.tiling.graph import Arrays, wanted_flags


@with_checked_samples
def cross_validate(
    data: Labelled,
    var: Hashable | list[str] | None = None,
    *,
    model: Models | None = None,
    folds: int | str | ArrayLike | SpatialFolds | None = None,
    buffer: float | None = None,
    seed: int | None = None,
    neighbors: NeighborsLike = DEFAULT_NEIGHBORS,
    mean: Mean | None = None,
    drift: DriftLike | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    censored: str | ArrayLike | Interval | None = None,
    exposure: float | str | ArrayLike | None = None,
    trials: int | str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    classes: ClassMaps | None = None,
    min_class_size: int | None = None,
    soft: SoftLike | None = None,
    nonnegative: bool = False,
    extras: str | Sequence[str] = (),
    scaling: Literal["mean", "variance"] | None = None,
    secondary: Labelled | None = None,
    collocated: bool | Literal["target"] | None = None,
    support: Literal["cells", "polygons"] | None = None,
    domains: str | xr.DataArray | None = None,
    anisotropy: LocalAnisotropy | None = None,
    mask: Any = None,
    diagnostics: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Krige each sample from the others, to judge a model and a kind of kriging.

    The result is computed at the call. A model that is not given is fitted once, to all samples,
    but a `Regression` anew without each fold or location.
    A series has each step kriged from itself, unless the model is in space and time.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, with any covariates and classes.
    var : str or list of str, optional
        The variable. Not needed if there is only one. Of a list, the first is cokriged, and only
        its samples are left out.
    model : Model, AutoFit, Fit, Posterior, InverseDistance or str, optional
        As for `krige`. Counts are compared per unit of exposure, or per trial.
    folds : int, str, array_like or SpatialFolds, optional
        By default one location is left out at a time. Otherwise a count of random folds, a label
        for each sample or the name of a variable that holds them, or folds of whole squares.
    buffer : float, optional
        Leave out, too, every sample within this distance of those that are left out.
    seed : int, optional
        For random folds. If it is not given, one is drawn and recorded in attrs.
    neighbors, mean, drift, error_variance, nonnegative, domains, anisotropy, diagnostics, dtype
        As for `krige`.
    indicator, quantiles, thresholds, censored, weights, classes, min_class_size, soft, scaling
        As for `krige`.
    exposure, trials : float, str or array_like, optional
        As for the fit to counts. Needed only if that took them as an array, or has been stored.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Further variables to cokrige with, at points of their own or as a raster, which is read
        under the samples. With `support`, point samples, which are never left out.
    collocated : bool or "target", optional
        As for `krige`. Only "target" changes anything, for each sample keeps its other variables.
    extras : str or list of str, optional
        "indicator_variance", "exceedance" or diagnostics, as for `krige`.
    support : {"cells", "polygons"}, optional
        As for `krige`. Each area is kriged as a whole from the others.
    mask : xarray.DataArray, str or polygons, optional
        As for `krige`: the samples to report on. The others still serve as neighbours.
    block, discretization
        As for `krige`. A block is centred on the sample.

    Returns
    -------
    xarray.Dataset
        On the samples: what `krige` returns, ``observed``, ``residual`` (observed minus
        estimate), ``z_score`` and, with `folds`, ``fold``. The attrs hold ``mean_error``,
        ``rmse``, ``mae``, ``crps``, the ``coverage`` and ``interval_score`` of 90 % intervals,
        ``z_score_mean`` and ``z_score_variance``; for indicators also ``brier_score``, and for
        categories ``accuracy``.

    Examples
    --------
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=900)
    >>> check = np.log(xg.datasets.meuse().zinc).geo.cross_validate(model=model, neighbors=24)
    >>> round(check.rmse, 3), round(check.z_score_variance, 2)
    (0.389, 0.81)
    """
    primary, secondary_names = split_variables(data, var)
    spec = KrigingSpec(
        var=primary,
        secondary_names=secondary_names,
        validating=True,
        folds=folds,
        buffer=buffer,
        seed=seed,
        model=model,
        neighbors=neighbors,
        mean=mean,
        drift=drift,
        block=block,
        discretization=discretization,
        error_variance=error_variance,
        indicator=indicator,
        quantiles=quantiles,
        thresholds=thresholds,
        censored=censored,
        exposure=exposure,
        trials=trials,
        weights=weights,
        classes=classes,
        min_class_size=min_class_size,
        soft=() if soft is None else parse_soft(soft),
        nonnegative=nonnegative,
        extras=extras,
        scaling=scaling,
        secondary=secondary,
        collocated=collocated,
        support=support,
        domains=domains,
        anisotropy=anisotropy,
        mask=mask,
        diagnostics=diagnostics,
        dtype=dtype,
    )
    if isinstance(censored, Interval):
        data, spec = with_interval_applied(data, spec)
    if domains is None:
        return _run(data, spec)
    if is_random(folds):  # so that all domains draw the same
        spec = replace(spec, seed=as_seed(seed))
    results = in_each_domain(_run, data, spec)
    joined = join_domains(results)
    return joined.assign_attrs(pooled_metrics(joined, [each.attrs for each in results.values()]))


def _run(data: Labelled, spec: KrigingSpec) -> xr.Dataset:
    return with_time_as_axis(_validate, data, spec) if spec.is_space_time else _validate(data, spec)


def _validate(data: Labelled, spec: KrigingSpec) -> xr.Dataset:
    problem = extract_problem(data, spec)
    outputs = describe_outputs(data, problem.samples, problem.method, spec)
    if latent := spec.process and spec.process.latent:
        problem = replace(
            problem, samples=counts_to_hold_out(problem.data, problem.samples, problem.spec, latent)
        )
    for covariate in problem.method.covariates:
        find_variable(problem.data, covariate.name, "covariate of the fit")
    warn_if_range_short(problem)
    problem = replace(problem, method=with_scored_quantiles(problem.method))
    if problem.series:
        return _validate_series(problem, problem.series, outputs)
    everywhere, problem = problem.samples, with_complete_samples(problem)
    if len(problem.samples) < 2:
        name = problem.samples.name
        raise DataError(f"{name!r} has 1 valid sample, but cross-validation needs 2.")
    with warned_once():
        problem = with_models(problem)
    samples = problem.samples
    divided = in_curve_order(everywhere) if spec.domain else samples
    folds, attrs = parse_folds(spec.folds, spec.seed, data, divided)
    if folds is not None:
        folds = folds[pd.Index(divided.rows).get_indexer(samples.rows)]
        samples = replace(samples, columns=samples.columns | {FOLD: folds})
        if latent:
            check_folds(samples, folds)
    found = hold_out(samples, problem.method, problem.layout, parallel=True)
    return _report(problem, samples, found, outputs, attrs)


def _validate_series(
    problem: KrigingProblem, series: Series, outputs: dict[str, Output]
) -> xr.Dataset:
    """Cross-validate each step. A station is in the same fold at all of them."""
    spec, stations = problem.spec, in_curve_order(series.frame)
    folds, attrs = parse_folds(spec.folds, spec.seed, problem.data, stations)
    if folds is not None:
        series = series.with_frame_column(FOLD, folds[np.argsort(stations.rows)])
    with warned_once() as warned:
        problem = with_models(replace(problem, series=series))
        assert problem.series is not None
        check_series(problem.series, problem.method)
    kriging = StepKriging(problem.method, spec.scaling, varying=False, warned=frozenset(warned))
    samples, found = hold_out_series(problem.series, kriging, problem.layout)
    attrs |= {"scaling": spec.scaling} if spec.scaling else {}
    return _report(problem, samples, found, outputs, attrs)


def _report(
    problem: KrigingProblem,
    samples: Samples,
    found: Arrays,
    outputs: dict[str, Output],
    attrs: dict[Hashable, Any],
) -> xr.Dataset:
    """Return the results at the samples that are wanted, with their errors and metrics."""
    method = problem.method
    outputs = outputs | describe_metrics(
        described(samples, method.process), method, problem.spec.has_intervals
    )
    if FOLD in found:
        outputs[FOLD] = Output("int32", {"long_name": "fold, or -1 if not used"})
        attrs = attrs | {"folds": int(found[FOLD].max()) + 1}
    attrs = attrs | ({"buffer": method.buffer} if method.buffer else {})
    if problem.spec.mask is not None:
        kept = np.flatnonzero(_wanted_rows(problem)[samples.rows])
        samples, found = samples.take(kept), {name: row[..., kept] for name, row in found.items()}
    errors, summary = compute_metrics(found, samples, method)
    if failed := np.isnan(found["indicator_variance"]).any(axis=0).sum():
        warn(
            f"{failed} of the {len(samples)} samples of {samples.name!r} could not be kriged from "
            "the others, and the summary leaves them out. diagnostics=True says why."
        )
    return _on_data(problem, samples, found | errors, outputs).assign_attrs(summary | attrs)


def _wanted_rows(problem: KrigingProblem) -> Flags:
    """Apply the mask to the rows of the data, which count along any steps and then the axes."""
    targets, steps = problem.targets, problem.steps
    sizes = {dim: targets.source.sizes[dim] for dim in targets.axes.dims}
    flags = wanted_flags(targets, problem.mask, steps)
    flags = flags.set_dims(
        (steps.sizes if steps and problem.mask.by_step is not None else {}) | sizes
    )
    if steps and steps.numbers is not None and problem.mask.by_step is not None:
        return flags.values.reshape(steps.count, -1)[steps.numbers, np.arange(len(steps.numbers))]
    return np.broadcast_to(
        flags.values, (*(steps.shape if steps and steps.array_dims else ()), *sizes.values())
    ).ravel()


def _on_data(
    problem: KrigingProblem, samples: Samples, found: Arrays, outputs: dict[str, Output]
) -> xr.Dataset:
    """Put each sample's results in its row of the data."""
    steps = problem.steps if problem.steps and problem.steps.array_dims else None
    in_space = {dim: problem.targets.source.sizes[dim] for dim in samples.axes.dims}
    sizes, arrays = (steps.sizes if steps else {}) | in_space, {}
    for name, output in outputs.items():
        array = np.full((*output.leading, math.prod(sizes.values())), blank(name), output.dtype)
        array[..., samples.rows] = found[name]
        dims = [*["layer"] * len(output.leading), *sizes]
        spread = xr.Variable(dims, array.reshape(*output.leading, *sizes.values()))
        arrays[name] = spread.transpose(..., *problem.targets.dims).values
    return label_result(problem, outputs, arrays, problem.method.attributes(), steps)
