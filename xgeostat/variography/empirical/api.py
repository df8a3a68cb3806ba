"""The public `variogram`, and the semivariogram of one variable at one time."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.data.results import Attributes, model_attributes
from xgeostat.data.samples import (
    Samples,
    check_model_axes,
    extract_samples,
    with_checked_samples,
)
from xgeostat.data.secondary import check_secondary, extract_secondary, parse_variable_names
from xgeostat.data.series import find_steps, single_step
from xgeostat.data.variograms import Bins, label_variogram
from xgeostat.drift.rasters import with_drift_rasters
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import OptionError, as_flag
from xgeostat.fitting.options import AUTO, parse_fit_options
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import has_unit_sill
from xgeostat.models import Model
from xgeostat.variography.empirical.columns import parse_columns, with_columns
from xgeostat.variography.empirical.correlation import correlation_variogram
from xgeostat.variography.empirical.cross import cross_variogram
from xgeostat.variography.empirical.directions import PerDirection
from xgeostat.variography.empirical.estimators import parse_estimator
from xgeostat.variography.empirical.inputs import VariogramInputs, extract_inputs, limit_samples
from xgeostat.variography.empirical.lags import DEFAULT_BINS, Binning, Lags
from xgeostat.variography.empirical.pair_weights import collect_bins, is_optimal
from xgeostat.variography.empirical.series import series_variogram
from xgeostat.variography.empirical.space_time import space_time_variogram
from xgeostat.variography.empirical.spec import VariogramSpec
from xgeostat.variography.indicators import is_categorical
from xgeostat.variography.iteration import Estimation, IteratedVariogram
from xgeostat.variography.least_squares.bins import warn_of_fits


@with_checked_samples
def variogram(
    data: Labelled,
    var: Hashable | list[str] | None = None,
    *,
    bins: int | ArrayLike | PerDirection = DEFAULT_BINS,
    max_lag: float | PerDirection | None = None,
    directions: float | ArrayLike | Mapping[str, Any] | None = None,
    tolerance: float | PerDirection | None = None,
    bandwidth: float | PerDirection | None = None,
    downhole: str | None = None,
    weights: str | ArrayLike | None = None,
    estimator: Literal[
        "matheron", "cressie", "trimmed", "correlogram", "pairwise_relative", "correlation"
    ] = "matheron",
    trim: float | None = None,
    drift: DriftLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    pair_weights: Literal["equal", "optimal"] | None = None,
    model: Model | str | None = None,
    max_samples: int | Literal["auto", "all"] = "auto",
    seed: int | None = None,
    pooled: bool = False,
    scaling: Literal["mean", "variance"] | None = None,
    time_lags: int | ArrayLike | None = None,
    time_tolerance: Any = None,
    covariate: str | None = None,
    secondary: Labelled | None = None,
) -> xr.Dataset:
    """Estimate the empirical semivariogram, over all directions or along some.

    The result is computed at the call. A raster is read block by block, so it may be larger than
    memory, and its chunks change nothing. A series, which has extra dims or a column of times,
    is read a few steps at a time, and gives a variogram for each.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes. Samples with a missing value, coordinate or covariate
        are left out. Longitude and latitude give distances in metres.
    var : str or list of str, optional
        The variable. Not needed if there is only one. A list gives their cross-variograms too.
    bins : int or array_like, default 15
        A count of equal bins from 0 to `max_lag`, or their edges. A bin is (lower, upper], and
        one that starts at 0 includes 0.
    max_lag : float, optional
        The end of the last bin. By default a third of the diagonal of the samples' bounding box.
    directions : array_like or dict, optional
        Azimuths in degrees clockwise from north. In 3-D any of them may be a pair (azimuth, dip).
        A dict names them. `bins`, `max_lag`, `tolerance` and `bandwidth` may each be a list with
        an entry per direction, or a dict by name. A list of numbers as `bins` is always edges.
    tolerance : float, optional
        The largest angle between a pair and its direction. By default half the smallest angle
        between two directions, or 22.5 degrees if there is only one.
    bandwidth : float, optional
        The farthest that a pair may stray from its direction's line.
    downhole : str, optional
        The variable that labels the holes, to pair only samples of one hole. Without `max_lag`
        the bins are then centred on multiples of the samples' median spacing down the holes.
    weights : str or array_like, optional
        Declustering weights of the samples. A pair has the product of its two.
    estimator : str, default "matheron"
        "matheron" is the mean of the squared differences. "cressie", after Cressie and Hawkins,
        and "trimmed" resist outliers, and are scaled to be unbiased for Gaussian differences.
        "correlogram" and "pairwise_relative" suit skewed grades, and are scaled to level off at
        the data's variance. "correlation" takes one minus the correlation of two stations'
        series, times their mean variance.
    trim : float, default 0.1
        The share of the pairs that the trimmed mean drops at each end.
    drift : str, Categorical, xarray.DataArray or list, optional
        As for `krige`. The variogram is then of the residuals: from ordinary least squares or,
        with `model`, from the drift that is best under that.
    indicator : array_like or "categories", optional
        Increasing thresholds, or the data's own values, for a variogram of each one's indicator.
    pair_weights : {"equal", "optimal"}, optional
        "optimal" gives each bin the least variance under `model`, by default "auto". It lessens
        the weight of clustered pairs.
    model : Model or str, optional
        A model to hold, or a name as `fit` takes it, which is fitted in turn with the drift and
        the pair weights until it converges. The result's ``.geo.model`` gives it back.
    max_samples : int, "auto" or "all", default "auto"
        The size of a random subsample. "auto" draws one only from a million points or more, with
        about 5e9 pairs within `max_lag`, and never from a raster.
    seed : int, optional
        For the subsample. If it is not given, one is drawn and recorded in attrs.
    pooled : bool, default False
        Count the pairs of all the steps of a series together.
    scaling : {"mean", "variance"}, optional
        Divide each step's semivariances by its squared mean, or by its variance.
    time_lags : int or array_like, optional
        For the spatio-temporal variogram: a count of steps, or lags from 0 such as "2 days".
    time_tolerance : duration or float, optional
        How far a pair may be off its lag. By default half a step or, if there is no regular one,
        half the gap between two lags.
    covariate : str, optional
        With "correlation", a variable of the stations, such as elevation, as an extra axis.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Secondary variables of a list, at points of their own or as a raster, which is read under
        the first one's samples.

    Returns
    -------
    xarray.Dataset
        ``semivariance``, ``pairs`` and the mean ``distance`` on ``lag``, the bins' centres, with
        ``lag_lower`` and ``lag_upper``. An empty bin has 0 pairs and is otherwise NaN. Directions
        add the dim ``direction`` and the pairs' ``deviation`` from it, indicators the dim
        ``threshold`` or ``category``, and optimal weights the ``variance`` of each estimate.
        A series adds its own dims unless it is pooled, lags in time ``time_lag``, a covariate
        ``covariate_lag``, and a list of variables ``variable_1`` and ``variable_2``.
        A correlogram has its ``correlation`` too, and a pairwise relative variogram its
        ``relative_semivariance``. If the directions differ in their bins, ``lag`` only counts
        them, and their edges lie on ``direction`` too.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> result = obs.geo.variogram("zinc", bins=3, max_lag=300)
    >>> result.pairs.values, result.semivariance.values.round()
    (array([ 52, 263, 381]), array([37096., 72733., 79851.]))
    >>> dict(obs.geo.variogram("zinc", directions=[45, 135], estimator="cressie").sizes)
    {'direction': 2, 'lag': 15}
    """
    data, drift, _ = with_drift_rasters(data, var, drift)
    columns = parse_columns(data, weights, downhole)
    spec = VariogramSpec(
        binning=Binning(bins, max_lag, directions, tolerance, bandwidth),
        estimator=parse_estimator(estimator, trim, columns),
        columns=columns,
        drift=drift,
        indicator=indicator,
        optimal_weights=is_optimal(pair_weights),
        model=model,
        max_samples=max_samples,
        seed=seed,
        pooled=as_flag("pooled", pooled),
        scaling=scaling,
        time_lags=time_lags,
        time_tolerance=time_tolerance,
        covariate=covariate,
        secondary=secondary,
    )
    attrs: Attributes = {"estimator": spec.estimator.name}
    attrs |= {"trim": spec.estimator.trim} if spec.estimator.name == "trimmed" else {}
    attrs |= {} if downhole is None else {"downhole": downhole}
    return _variogram_by_kind(data, var, spec).assign_attrs(attrs)


def _variogram_by_kind(data: Labelled, var: Any, spec: VariogramSpec) -> xr.Dataset:
    """Estimate the kind of variogram that the data and the arguments call for."""
    if spec.estimator.name == "correlation":
        spec.check_kind("correlations along a covariate" if spec.covariate else "correlations")
        return correlation_variogram(data, var, spec)
    if names := parse_variable_names(data, var):
        spec.check_kind("several variables")
        return cross_variogram(_several_variables(data, names, spec), spec.binning, spec.estimator)
    if spec.time_lags is not None:
        spec.check_kind("space and time")
        return space_time_variogram(data, var, spec)
    steps = find_steps(data, var, is_categorical(spec.indicator))
    if steps or spec.scaling is not None:
        spec.check_kind("a series")
        return series_variogram(data, var, steps or single_step(), spec)
    spec.check_kind("one variable at one time")
    return _spatial_variogram(data, var, spec)


def _several_variables(data: Labelled, names: list[str], spec: VariogramSpec) -> list[Samples]:
    """Return the samples of each variable, with any weights and holes."""
    check_secondary(spec.secondary, names[1:])
    if spec.columns and spec.secondary is not None:
        raise OptionError(
            "weights= and downhole= need all the variables in the data, and not in secondary=."
        )
    primary = extract_samples(data, names[0], at_least=2, axes=spec.axes_of(data))
    secondaries = [extract_secondary(data, name, primary, spec.secondary) for name in names[1:]]
    if not spec.columns:
        return [primary, *secondaries]
    return [with_columns(data, samples, spec.columns) for samples in (primary, *secondaries)]


def _spatial_variogram(data: Labelled, var: Hashable | None, spec: VariogramSpec) -> xr.Dataset:
    inputs = extract_inputs(data, var, spec.drift, spec.indicator, spec.axes_of(data), spec.columns)
    edges, cones, lags = spec.binning.read(inputs.source)
    lags.check_size(inputs.layers)
    labels, by_fft = inputs.source.labels, spec.estimator.allows_fft
    inputs = limit_samples(inputs, spec.max_samples, spec.seed, np.nanmax(edges), by_fft)
    estimates, attrs = _estimate(inputs, lags, spec)
    result = label_variogram(estimates, inputs.layers, edges, cones, labels)
    return result.assign_attrs(inputs.attrs | attrs)


def _estimate(
    inputs: VariogramInputs, lags: Lags, spec: VariogramSpec
) -> tuple[list[Bins], Attributes]:
    """Return the bins of each layer, and the attrs of any model that they depend on."""
    source, model, pairs = inputs.source, spec.model, None
    if model is None and not spec.optimal_weights:
        return [spec.estimator(source, lags, variable) for variable in inputs.variables], {}
    if isinstance(model, Model):
        check_model_axes(model, source.labels)
    else:
        options = parse_fit_options(AUTO if model is None else model, None, None, None, {})
        options = replace(options, total_sill=1.0 if has_unit_sill(inputs.attrs) else None)
    if spec.optimal_weights:
        source, pairs = collect_bins(source, lags)
    results = []
    for variable in inputs.variables:
        estimation = Estimation(source, lags, spec.estimator, variable, inputs.drift_samples, pairs)
        if isinstance(model, Model):
            results.append(IteratedVariogram(estimation.under(model), model, None, 0))
        else:
            results.append(estimation.iterate(options))
    labels = inputs.layers.labels.tolist() if inputs.layers else [None]
    warn_of_fits({label: each.warning for label, each in zip(labels, results, strict=True)})
    attrs = model_attributes([each.model for each in results], inputs.layers)
    attrs |= {"pair_weights": "optimal"} if spec.optimal_weights else {}
    attrs |= {"rounds": rounds} if (rounds := max(each.rounds for each in results)) else {}
    return [each.bins for each in results], attrs
