"""The variogram that the correlations of time series imply (Bárdossy's section 8.4)."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, require_memory
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import Field, at_samples, find_variable
from xgeostat.spatial.samples import Samples, in_curve_order, starts_location
from xgeostat.spatial.series import Series
from xgeostat.spatial.variograms import COVARIATE_LAG, Array, Bins, Leading, label_variogram
from xgeostat.tiling.steps import each_step
from xgeostat.variography.binning import Binning
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.sources import Scattered
from xgeostat.variography.variable import Variable

#: With fewer common steps than this, a correlation is ±1 or nothing.
_FEWEST_STEPS = 3
_STEPS_AT_ONCE, _COVARIATE_BINS = 256, 6


class _Correlations(NamedTuple):
    """Matrices by station and station, over the steps that both have."""

    steps: Array
    coefficients: Array
    #: The mean of the stations' variances over time.
    variance: float


def correlation_variogram(
    data: Labelled, series: Series, binning: Binning, covariate: Hashable | None
) -> xr.Dataset:
    """Average the pairs of stations in each bin, each weighted by its common steps."""
    stations, numbers = _stations(data, series, covariate)
    source = Scattered(stations)
    edges, cones, lags = binning.read(source)
    found, (classes, first, second) = _correlate(series, numbers, len(stations)), lags.pairs(source)
    usable = ~np.isnan(found.coefficients[first, second])
    if not usable.any():
        raise DataError(
            f"No two stations of {stations.name!r} within {edges[-1]:g} both vary over "
            f"{_FEWEST_STEPS} or more common steps."
        )
    classes, first, second = classes[usable], first[usable], second[usable]
    weights, size, leading = found.steps[first, second], lags.classes.size, None
    distances = np.linalg.norm(
        stations.coordinates[:, first] - stations.coordinates[:, second], axis=0
    )
    if covariate is not None:
        gaps = np.abs(stations.values[first] - stations.values[second])
        levels, leading = _covariate_classes(
            gaps, find_variable(data, covariate, "covariate"), covariate
        )
        classes, size = classes + size * levels, size * _COVARIATE_BINS

    pairs = np.bincount(classes, weights, size).astype(np.float64)

    def mean(values: Array) -> Array:
        return np.bincount(classes, weights * values, size) / np.where(pairs > 0, pairs, np.nan)

    correlation = mean(found.coefficients[first, second])
    bins = Bins(
        pairs, mean(distances), found.variance * (1 - correlation), len(stations), lags.extent
    )
    if cones:
        bins = replace(
            bins, headings=lags.headings, spread=Estimator()(source, lags, Variable()).spread
        )
    result = label_variogram([bins], None, edges, cones, series.frame, leading)
    like = result.distance.variable
    result["correlation"] = (
        like.dims,
        correlation.reshape(like.shape),
        {"long_name": "correlation of the series", "units": "1"},
    )
    if leading:
        attrs = result[COVARIATE_LAG].attrs | {"long_name": f"mean difference in {covariate}"}
        result["covariate_distance"] = like.dims, mean(gaps).reshape(like.shape), attrs
        result.attrs["covariate"] = str(covariate)
    return result.assign_attrs(variance=found.variance)


def _stations(
    data: Labelled, series: Series, covariate: Hashable | None
) -> tuple[Samples, NDArray[np.intp]]:
    """Return the places, with the covariate as their value; and each row's station, or -1."""
    frame = series.frame
    if covariate is not None:
        values = Field(covariate).read(at_samples(data, frame, str(covariate), "covariate"))
        frame = replace(frame, values=values).take(np.flatnonzero(~np.isnan(values)))
    if len(frame) < 2:
        raise DataError(f"{frame.name!r} needs 2 or more stations with all their coordinates.")
    frame = in_curve_order(frame)
    # Along a dim of their own stations stay apart, and in a long table a place is a station.
    first = starts_location(frame.coordinates) | (series.steps.numbers is None)
    numbers = np.full(int(np.prod(series.shape)), -1)
    numbers[frame.rows] = first.cumsum() - 1
    return frame.take(np.flatnonzero(first)), numbers


def _correlate(series: Series, numbers: NDArray[np.intp], count: int) -> _Correlations:
    require_memory(80.0 * count**2, f"Correlating {count:,} series", "Select fewer stations.")
    sums, origins = np.zeros((4, count, count)), np.full(count, np.nan)
    rows: list[Array] = []
    for step, (_, samples) in enumerate(each_step(series), start=1):
        rows.append(_as_row(numbers[samples.rows] + 1, samples.values, count + 1)[1:])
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
    return _Correlations(steps, coefficients.clip(-1, 1), variances.sum() / max(len(variances), 1))


def _as_row(stations: NDArray[np.intp], values: Array, count: int) -> Array:
    """Average repeated samples, and give a station without any NaN."""
    counts = np.bincount(stations, minlength=count)
    return np.bincount(stations, values, count) / np.where(counts > 0, counts, np.nan)


def _covariate_classes(
    gaps: Array, variable: xr.Variable, name: Hashable
) -> tuple[NDArray[np.intp], Leading]:
    """Cut narrower classes near 0, where the pairs are many and tell most."""
    if not gaps.any():
        raise DataError(f"{name!r} is the same at all the stations, so it is no axis.")
    edges = gaps.max() * np.linspace(0, 1, _COVARIATE_BINS + 1) ** 2
    attrs = {"long_name": f"difference in {name}"}
    attrs |= {"units": variable.attrs["units"]} if "units" in variable.attrs else {}
    centres = xr.Variable(COVARIATE_LAG, (edges[:-1] + edges[1:]) / 2, attrs)
    return np.searchsorted(edges[1:-1], gaps), Leading(
        {COVARIATE_LAG: _COVARIATE_BINS}, {COVARIATE_LAG: centres}
    )
