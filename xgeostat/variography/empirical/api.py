"""The public `variogram`, and the semivariogram of one variable at one time."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.data.results import Attributes, model_attributes
from xgeostat.data.samples import check_model_axes, extract_samples, taking_geodataframes
from xgeostat.data.secondary import check_secondary, extract_secondary, parse_variable_names
from xgeostat.data.series import extract_series, find_steps, single_step
from xgeostat.data.variograms import Bins, label_variogram
from xgeostat.drift.terms import Categorical
from xgeostat.errors import DataError, OptionError, as_flag
from xgeostat.fitting.options import AUTO, parse_fit_options
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import has_unit_sill
from xgeostat.models import Model
from xgeostat.variography.empirical.correlation import correlation_variogram
from xgeostat.variography.empirical.cross import cross_variogram
from xgeostat.variography.empirical.estimators import Estimator, parse_estimator
from xgeostat.variography.empirical.inputs import VariogramInputs, extract_inputs, limit_samples
from xgeostat.variography.empirical.lags import DEFAULT_BINS, Binning, Lags
from xgeostat.variography.empirical.pair_weights import collect_bins, is_optimal
from xgeostat.variography.empirical.series import open_steps, series_variogram
from xgeostat.variography.empirical.space_time import space_time_variogram
from xgeostat.variography.indicators import is_categorical
from xgeostat.variography.iteration import Estimation, Outcome
from xgeostat.variography.least_squares.bins import warn_of_fits

#: The arguments that each kind of variogram has a use for, of those that not all have.
_USED = {
    "one variable at one time": {
        *("directions", "drift", "indicator", "pair_weights", "model", "max_samples", "pooled")
    },
    "a series": {"directions", "drift", "indicator", "max_samples", "pooled", "scaling"},
    "space and time": {"drift", "max_samples", "time_lags", "time_tolerance"},
    "correlations": {"directions", "pooled"},
    "correlations along a covariate": {"covariate", "pooled"},
    "several variables": {"directions", "secondary"},
}


@taking_geodataframes
def variogram(
    data: Labelled,
    var: Hashable | list[str] | None = None,
    *,
    bins: int | ArrayLike = DEFAULT_BINS,
    max_lag: float | None = None,
    directions: float | ArrayLike | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    estimator: Literal["matheron", "cressie", "trimmed", "correlation"] = "matheron",
    trim: float | None = None,
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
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
    """Estimate the variogram, over all directions or along some.

    The result is computed at the call. A raster is read block by block, so it may be larger than
    memory, and its chunks change nothing. A series, which has further dims or a column of times,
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
    directions : array_like, optional
        Azimuths in degrees clockwise from north. In 3-D any of them may be a pair (azimuth, dip).
    tolerance : float, optional
        The largest angle between a pair and its direction. By default half the smallest angle
        between two directions, or 22.5 degrees if there is only one.
    bandwidth : float, optional
        The farthest that a pair may stray from its direction's line.
    estimator : {"matheron", "cressie", "trimmed", "correlation"}, default "matheron"
        The mean of the squared differences; or, to resist outliers, that of Cressie and Hawkins
        or a trimmed mean. Both are scaled to be unbiased for Gaussian differences. "correlation"
        takes one minus the correlation of two stations' series, times their mean variance.
    trim : float, default 0.1
        The share of the pairs that the trimmed mean drops at each end.
    drift : str, Categorical or list, optional
        As for `krige`. The variogram is then of the residuals: from ordinary least squares or,
        with `model`, from the drift that is best under that.
    indicator : array_like or "categories", optional
        Rising thresholds, or the data's own values, for a variogram of each one's indicator.
    pair_weights : {"equal", "optimal"}, optional
        "optimal" gives each bin the least variance under `model`, by default "auto". It lessens
        the weight of clustered pairs.
    model : Model or str, optional
        A model to hold, or a name as `fit` takes it, which is fitted in turn with the drift and
        the pair weights until it settles. The result's ``.geo.model`` gives it back.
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
        For the variogram in space and time: a count of steps, or lags from 0 such as "2 days".
    time_tolerance : duration or float, optional
        How far a pair may be off its lag. By default half a step or, if there is no regular one,
        half the gap between two lags.
    covariate : str, optional
        With "correlation", a variable of the stations, such as elevation, as a further axis.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Further variables of a list, at points of their own or as a raster, which is read under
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

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> result = obs.geo.variogram("zinc", bins=3, max_lag=300)
    >>> result.pairs.values, result.semivariance.values.round()
    (array([ 52, 263, 381]), array([37096., 72733., 79851.]))
    >>> dict(obs.geo.variogram("zinc", directions=[45, 135], estimator="cressie").sizes)
    {'direction': 2, 'lag': 15}
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "var")}
    method = parse_estimator(estimator, trim)
    binning = Binning(bins, max_lag, directions, tolerance, bandwidth)
    if (optimal := is_optimal(pair_weights)) and method.name != "matheron":
        raise OptionError(
            f"Optimal pair weights are for Matheron's estimator, not {method.name!r}."
        )
    if indicator is not None and method.name in ("cressie", "trimmed"):
        raise OptionError(
            f"An indicator has no outliers, and estimator={estimator!r} would take its rare "
            "changes for them. Leave the estimator out."
        )
    options |= {"pair_weights": optimal or None, "pooled": as_flag("pooled", pooled) or None}
    attrs = {"estimator": method.name} | ({"trim": method.trim} if method.name == "trimmed" else {})
    return _choose_kind(data, var, binning, method, options).assign_attrs(attrs)


def _choose_kind(
    data: Labelled, var: Any, binning: Binning, method: Estimator, options: dict[str, Any]
) -> xr.Dataset:
    if method.name == "correlation":
        return _of_correlations(data, var, binning, options)
    if names := parse_variable_names(data, var):
        _refuse_others("several variables", options)
        check_secondary(options["secondary"], names[1:])
        primary = extract_samples(data, names[0], at_least=2)
        others = [
            extract_secondary(data, name, primary, options["secondary"]) for name in names[1:]
        ]
        return cross_variogram([primary, *others], binning, method)
    if options["time_lags"] is not None:
        _refuse_others("space and time", options)
        return space_time_variogram(data, var, binning, method, options)
    steps = find_steps(data, var, is_categorical(options["indicator"]))
    if steps or options["scaling"] is not None:
        _refuse_others("a series", options)
        reader = open_steps(data, var, steps or single_step(), options)
        return series_variogram(reader, binning, method, bool(options["pooled"]))
    _refuse_others("one variable at one time", options)
    subject = extract_inputs(data, var, options["drift"], options["indicator"])
    return one_step_variogram(subject, binning, method, options)


def _of_correlations(
    data: Labelled, var: Any, binning: Binning, options: dict[str, Any]
) -> xr.Dataset:
    covariate = options["covariate"]
    _refuse_others("correlations along a covariate" if covariate else "correlations", options)
    if (steps := find_steps(data, var)) is None:
        raise DataError("estimator='correlation' needs a series at each station.")
    return correlation_variogram(data, extract_series(data, var, steps), binning, covariate)


def _refuse_others(kind: str, options: dict[str, Any]) -> None:
    for name in sorted(set.union(*_USED.values()) - _USED[kind]):
        given = options[name]
        if given is not None and not (name == "max_samples" and given == "auto"):
            others = " or ".join(own for own, used in _USED.items() if name in used)
            raise OptionError(f"{name}= is for a variogram of {others}, and this is of {kind}.")


def one_step_variogram(
    subject: VariogramInputs, binning: Binning, method: Estimator, options: dict[str, Any]
) -> xr.Dataset:
    """Estimate for each layer, with the arguments of `variogram`."""
    edges, cones, lags = binning.read(subject.source)
    labels = subject.source.labels
    limits = options["max_samples"], options["seed"], edges[-1]
    subject = limit_samples(subject, *limits, method.name == "matheron")
    optimal = bool(options["pair_weights"])
    estimates, attrs = _estimate(subject, lags, method, optimal, options["model"])
    result = label_variogram(estimates, subject.layers, edges, cones, labels)
    return result.assign_attrs(subject.attrs | attrs)


def _estimate(
    subject: VariogramInputs,
    lags: Lags,
    estimator: Estimator,
    optimal: bool,
    model: Model | str | None,
) -> tuple[list[Bins], Attributes]:
    source, pairs = subject.source, None
    if model is None and not optimal:
        return [estimator(source, lags, variable) for variable in subject.variables], {}
    if isinstance(model, Model):
        check_model_axes(model, source.labels)
    else:
        recipe = parse_fit_options(AUTO if model is None else model, None, None, None, {})
        recipe = replace(recipe, total_sill=1.0 if has_unit_sill(subject.attrs) else None)
    if optimal:
        source, pairs = collect_bins(source, lags)
    outcomes = []
    for variable in subject.variables:
        estimation = Estimation(source, lags, estimator, variable, subject.drift_samples, pairs)
        if isinstance(model, Model):
            outcomes.append(Outcome(estimation.under(model), model, None, 0))
        else:
            outcomes.append(estimation.iterate(recipe))
    labels = subject.layers.labels.tolist() if subject.layers else [None]
    warn_of_fits({label: each.warning for label, each in zip(labels, outcomes, strict=True)})
    attrs = model_attributes([each.model for each in outcomes], subject.layers)
    attrs |= {"pair_weights": "optimal"} if optimal else {}
    attrs |= {"rounds": rounds} if (rounds := max(each.rounds for each in outcomes)) else {}
    return [each.bins for each in outcomes], attrs
