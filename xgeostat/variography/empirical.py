"""The public `variogram`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import OptionError, unknown
from xgeostat.models import Model
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.results import Attributes, model_attributes
from xgeostat.spatial.samples import check_model_axes
from xgeostat.spatial.transformed import has_unit_sill
from xgeostat.spatial.variograms import Bins, label_variogram
from xgeostat.variography.binning import DEFAULT_BINS, Lags, bin_edges, binned_lags, read_cones
from xgeostat.variography.drift import Categorical
from xgeostat.variography.estimators import Estimator, read_estimator
from xgeostat.variography.fitting.interface import report_doubts
from xgeostat.variography.fitting.recipe import AUTO, read_recipe
from xgeostat.variography.iteration import Estimation, Outcome
from xgeostat.variography.pair_weights import collect_bins
from xgeostat.variography.subject import Subject, read_subject
from xgeostat.variography.subsample import limit_samples


def variogram(
    data: Labelled,
    var: Hashable | None = None,
    *,
    bins: int | ArrayLike = DEFAULT_BINS,
    max_lag: float | None = None,
    directions: float | ArrayLike | None = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    estimator: Literal["matheron", "cressie", "trimmed"] = "matheron",
    trim: float | None = None,
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    pair_weights: Literal["equal", "optimal"] | None = None,
    model: Model | str | None = None,
    max_samples: int | Literal["auto", "all"] = "auto",
    seed: int | None = None,
) -> xr.Dataset:
    """Estimate the variogram, over all directions or along some.

    The result is computed at the call. A raster is read block by block, so it may be larger than
    memory, and its chunks change nothing.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes. Samples with a missing value, coordinate or covariate
        are left out. Longitude and latitude give distances in metres.
    var : str, optional
        The variable. Not needed if there is only one.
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
    estimator : {"matheron", "cressie", "trimmed"}, default "matheron"
        The mean of the squared differences; or, to resist outliers, that of Cressie and Hawkins
        or a trimmed mean. Both are scaled to be unbiased for Gaussian differences.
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

    Returns
    -------
    xarray.Dataset
        ``semivariance``, ``pairs`` and the mean ``distance`` on ``lag``, the bins' centres, with
        ``lag_lower`` and ``lag_upper``. An empty bin has 0 pairs and is otherwise NaN. Directions
        add the dim ``direction`` and the pairs' ``deviation`` from it, indicators the dim
        ``threshold`` or ``category``, and optimal weights the ``variance`` of each estimate.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> result = obs.geo.variogram("zinc", bins=3, max_lag=300)
    >>> result.pairs.values, result.semivariance.values.round()
    (array([ 52, 263, 381]), array([37096., 72733., 79851.]))
    >>> dict(obs.geo.variogram("zinc", directions=[45, 135], estimator="cressie").sizes)
    {'direction': 2, 'lag': 15}
    """
    method = read_estimator(estimator, trim)
    optimal = _is_optimal(pair_weights, method)
    if indicator is not None and method.name != "matheron":
        raise OptionError(
            f"An indicator has no outliers, and estimator={estimator!r} would take its rare "
            "changes for them. Leave the estimator out."
        )
    subject = read_subject(data, var, drift, indicator)
    source = subject.source
    edges = bin_edges(source, bins, max_lag)
    cones = read_cones(directions, tolerance, bandwidth, source.labels)
    lags = binned_lags(source, edges, cones)
    subject = limit_samples(subject, max_samples, seed, edges[-1], method.name == "matheron")
    estimates, attrs = _estimate(subject, lags, method, optimal, model)
    attrs |= {"estimator": method.name} | (
        {"trim": method.trim} if method.name == "trimmed" else {}
    )
    result = label_variogram(estimates, subject.layers, edges, cones, source.labels)
    return result.assign_attrs(subject.attrs | attrs)


def _is_optimal(pair_weights: Any, estimator: Estimator) -> bool:
    if not isinstance(pair_weights, str | None) or pair_weights not in (None, "equal", "optimal"):
        raise OptionError(unknown("pair_weights", pair_weights, ["equal", "optimal"]))
    if pair_weights == "optimal" and estimator.name != "matheron":
        raise OptionError(
            f"Optimal pair weights are for Matheron's estimator, not {estimator.name!r}."
        )
    return pair_weights == "optimal"


def _estimate(
    subject: Subject, lags: Lags, estimator: Estimator, optimal: bool, model: Model | str | None
) -> tuple[list[Bins], Attributes]:
    source, pairs = subject.source, None
    if model is None and not optimal:
        return [estimator(source, lags, variable) for variable in subject.variables], {}
    if isinstance(model, Model):
        check_model_axes(model, source.labels)
    else:
        recipe = read_recipe(AUTO if model is None else model, None, None, None, {})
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
    report_doubts({label: each.doubt for label, each in zip(labels, outcomes, strict=True)})
    attrs = model_attributes([each.model for each in outcomes], subject.layers)
    attrs |= {"pair_weights": "optimal"} if optimal else {}
    attrs |= {"rounds": rounds} if (rounds := max(each.rounds for each in outcomes)) else {}
    return [each.bins for each in outcomes], attrs
