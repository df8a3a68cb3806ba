"""The semivariogram that the correlations of time series imply (Bárdossy's section 8.4)."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate, at_samples
from xgeostat.data.samples import Samples, in_curve_order, starts_location
from xgeostat.data.series import Series, extract_series, find_steps
from xgeostat.data.variograms import COVARIATE_LAG, Leading, label_variogram
from xgeostat.errors import DataError, require_memory
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import find_variable
from xgeostat.tiling.series import each_step
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.empirical.spec import VariogramSpec
from xgeostat.variography.empirical.variable import Variable

#: With fewer common steps than this, a correlation is ±1 or nothing.
_FEWEST_STEPS = 3
_STEPS_AT_ONCE, _COVARIATE_BINS = 256, 6


def correlation_variogram(data: Labelled, name: Hashable | None, spec: VariogramSpec) -> xr.Dataset:
    """Estimate from the correlations of pairs of stations, each weighted by its common steps."""
    if (steps := find_steps(data, name)) is None:
        raise DataError("estimator='correlation' needs a series at each station.")
    series, covariate = extract_series(data, name, steps, spec.axes_of(data)), spec.covariate
    stations, numbers = _stations(data, series, covariate)
    common_steps, coefficients, variance = _correlate(series, numbers, len(stations))
    source = ScatteredPairs(stations)
    edges, cones, lags = spec.binning.read(source)
    listed = lags.pairs(source)
    classes, first, second = listed[:, ~np.isnan(coefficients[*listed[1:]])]
    if not len(classes):
        raise DataError(
            f"No two stations of {stations.name!r} within max_lag both vary over "
            f"{_FEWEST_STEPS} or more common steps."
        )
    weights, size, leading = common_steps[first, second], lags.classes.size, None
    if covariate is not None:
        variable = find_variable(data, covariate, "covariate")
        gaps = np.abs(stations.values[first] - stations.values[second])
        levels, leading = _covariate_classes(gaps, variable, covariate)
        classes, size = classes + size * levels, size * _COVARIATE_BINS
    correlation = _group_means(classes, size, coefficients[first, second], weights)
    vectors = stations.coordinates[:, first] - stations.coordinates[:, second]
    bins = replace(
        Estimator()(source, lags, Variable()),  # for the directions of its pairs
        pairs=np.bincount(classes, weights, size).astype(np.float64),
        distance=_group_means(classes, size, np.linalg.norm(vectors, axis=0), weights),
        semivariance=variance * (1 - correlation),
    )
    result = label_variogram([bins], None, edges, cones, series.frame, leading)
    extras = {
        "correlation": (correlation, {"long_name": "correlation of the series", "units": "1"})
    }
    if leading:
        attrs = result[COVARIATE_LAG].attrs | {"long_name": f"mean difference in {covariate}"}
        extras["covariate_distance"] = _group_means(classes, size, gaps, weights), attrs
    for key, (values, attrs) in extras.items():
        result[key] = result.distance.dims, values.reshape(result.distance.shape), attrs
    return result.assign_attrs(variance=variance)


def _stations(
    data: Labelled, series: Series, covariate: Hashable | None
) -> tuple[Samples, Indices]:
    """Return the stations, with the covariate as their value; and each row's station, or -1."""
    frame = series.frame
    if covariate is not None:
        values = Covariate(covariate).read(at_samples(data, frame, str(covariate), "covariate"))
        frame = replace(frame, values=values).take(np.flatnonzero(~np.isnan(values)))
    if len(frame) < 2:
        raise DataError(f"{frame.name!r} needs 2 or more stations with all their coordinates.")
    frame = in_curve_order(frame)
    # Along a dim of their own stations stay apart, and in a long table a location is a station.
    first = starts_location(frame.coordinates) | (series.steps.numbers is None)
    numbers = np.full(int(np.prod(series.shape)), -1)
    numbers[frame.rows] = first.cumsum() - 1
    return frame.take(np.flatnonzero(first)), numbers


def _correlate(series: Series, numbers: Indices, count: int) -> tuple[Array, Array, float]:
    """Return the common steps and the correlation of every two stations, and the mean variance."""
    require_memory(80.0 * count**2, f"Correlating {count:,} series", "Select fewer stations.")
    sums, origins = np.zeros((4, count, count)), np.full(count, np.nan)
    rows: list[Array] = []
    for step, (_, samples) in enumerate(each_step(series), start=1):
        rows.append(_group_means(numbers[samples.rows] + 1, count + 1, samples.values)[1:])
        # Measured from its first value, a station's squares keep their digits.
        origins = np.where(np.isnan(origins), rows[-1], origins)
        if len(rows) == _STEPS_AT_ONCE or step == series.steps.count:
            present, values = ~np.isnan(rows) + 0.0, np.nan_to_num(rows - origins)
            factors = (present, present), (values, present), (values**2, present), (values, values)
            for total, (left, right) in zip(sums, factors, strict=True):
                total += left.T @ right
            rows = []
    steps, totals, squares, products = sums
    divisor = np.where(steps >= _FEWEST_STEPS, steps, np.nan)
    scatter = squares - totals**2 / divisor
    variances = (scatter.diagonal() / (divisor.diagonal() - 1))[steps.diagonal() >= _FEWEST_STEPS]
    scatter[~(scatter > 1e-12 * squares)] = np.nan
    coefficients = (products - totals * totals.T / divisor) / np.sqrt(scatter * scatter.T)
    return steps, coefficients.clip(-1, 1), variances.sum() / max(len(variances), 1)


def _group_means(groups: Indices, count: int, values: Array, weights: Array | None = None) -> Array:
    """Return the mean value in each of `count` groups, or NaN for an empty one."""
    totals = np.bincount(groups, weights, count)
    sums = np.bincount(groups, values if weights is None else weights * values, count)
    return sums / np.where(totals > 0, totals, np.nan)


def _covariate_classes(
    gaps: Array, variable: xr.Variable, name: Hashable
) -> tuple[Indices, Leading]:
    """Bin the differences in a covariate, more finely near 0, where pairs tell most."""
    if not gaps.any():
        raise DataError(f"{name!r} is the same at all the stations, so it is no axis.")
    edges = gaps.max() * np.linspace(0, 1, _COVARIATE_BINS + 1) ** 2
    attrs = {"long_name": f"difference in {name}"}
    attrs |= {"units": variable.attrs["units"]} if "units" in variable.attrs else {}
    centres = xr.Variable(COVARIATE_LAG, (edges[:-1] + edges[1:]) / 2, attrs)
    leading = Leading({COVARIATE_LAG: _COVARIATE_BINS}, {COVARIATE_LAG: centres})
    return np.searchsorted(edges[1:-1], gaps), leading
