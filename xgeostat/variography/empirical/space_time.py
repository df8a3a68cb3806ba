"""The spatio-temporal variogram, and its lags in time."""

import functools
import numbers
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, in_curve_order
from xgeostat.data.space import sample_axes
from xgeostat.data.timeline import Timeline, extract_timeline
from xgeostat.data.variograms import TIME_LAG, Leading, joined_bins, label_variogram
from xgeostat.errors import DataError, OptionError, as_count, warn
from xgeostat.kernels.variogram.pairs import IndexedPoints, Pairing, index_points
from xgeostat.labels.crs import Labelled
from xgeostat.variography.empirical.columns import pair_weights_of
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import (
    SLOW,
    extract_inputs,
    parse_max_samples,
    subsampled,
)
from xgeostat.variography.empirical.lags import binned_lags, check_bins
from xgeostat.variography.empirical.pairs import CrossPairs, ScatteredPairs, in_memory
from xgeostat.variography.empirical.spec import VariogramSpec
from xgeostat.variography.empirical.variable import Variable

#: The upper edge of the bin of pairs at one location, to which the allowance for rounding is added.
_NOTHING = 1e-300
_TIME, _VALUE, _WEIGHT = "time", "value", "weight"

#: Times are regular if their gaps miss whole steps by no more than this share of one, as months do.
_SLACK = 0.15
_MOST_LAGS = 1000


class _TimedSamples:
    """Samples in the plane, in curve order, and their times."""

    def __init__(self, samples: Samples, variable: Variable) -> None:
        flat = replace(
            samples,
            coordinates=samples.coordinates * np.c_[[1, 1, 0]],
            axes=samples.axes.horizontal,
            columns={
                _TIME: samples.coordinates[2],
                _VALUE: variable(samples),
                _WEIGHT: pair_weights_of(samples),
            },
        )
        self.samples = in_curve_order(flat)
        self.times, counts = np.unique(self.samples.columns[_TIME], return_counts=True)
        if len(self.times) < 2:
            raise DataError(f"All the samples of {samples.name!r} are of one time.")
        #: The samples in the order of their times, and where each time starts among them.
        self.order = np.argsort(self.samples.columns[_TIME], kind="stable")
        self.starts = np.r_[0, counts.cumsum()]
        self.cache: dict[tuple[str, int, int], IndexedPoints] = {}

    def windows(self, lag: float, tolerance: float) -> Indices:
        """Return for each time the range of the times that are a lag later, and never earlier."""
        ends = self.times.searchsorted(self.times + lag + np.c_[[-tolerance, tolerance]], "right")
        return np.maximum(ends, np.arange(len(self.times)) + (lag > 0)).T

    def indexed(self, column: str, first: int, stop: int) -> IndexedPoints:
        """Index the samples of a range of times. Single times are cached: every lag needs them."""
        if (found := self.cache.get((column, first, stop))) is None:
            rows = np.sort(self.order[self.starts[first] : self.starts[stop]])
            coordinates = self.samples.coordinates.take(rows, axis=1)
            values, weights = (self.samples.columns[key][rows] for key in (column, _WEIGHT))
            found = index_points(coordinates, values, weights)
        if stop == first + 1:
            self.cache[column, first, stop] = found
        return found

    def pairs(self, windows: Indices, column: str) -> CrossPairs:
        """Return the pairs between each time and its window, for the values in a column."""
        return CrossPairs(self.samples, pairings=functools.partial(self.pairings, windows, column))

    def pairings(self, windows: Indices, column: str, part: int, parts: int) -> Iterator[Pairing]:
        """Yield share `part` of `parts` of the pairs between each time and its window."""
        for step in range(part, len(self.times), parts):
            first, stop = windows[step]
            if first == stop:
                continue
            left = self.indexed(column, step, step + 1)
            if first == step:
                yield Pairing(left, left, same=True)
            if (later := max(first, step + 1)) < stop:
                yield Pairing(left, self.indexed(column, later, stop), same=False)


def space_time_variogram(data: Labelled, name: Hashable | None, spec: VariogramSpec) -> xr.Dataset:
    """Estimate the semivariance by distance and time lag. The first bin is of distance 0."""
    timeline = extract_timeline(data)
    embedded = timeline.embed(data)
    inputs = extract_inputs(embedded, name, spec.drift, None, sample_axes(embedded), spec.columns)
    most = parse_max_samples(spec.max_samples, spec.seed, inputs.source)
    inputs = inputs if most is None else subsampled(inputs, most, spec.seed)
    timed = _TimedSamples(in_memory(inputs.source).labels, inputs.variables[0])
    centres, tolerance = _parse_time_lags(
        spec.time_lags, spec.time_tolerance, timed.times, timeline
    )
    frame = ScatteredPairs(timed.samples)
    edges = spec.binning.read(frame)[0]
    check_bins(len(edges) - 1, len(centres), "lags in time")
    edges = np.insert(edges, 1, _NOTHING) if edges[0] == 0 else edges
    lags, found, means = binned_lags(frame, edges), [], []
    for centre in centres:
        windows = timed.windows(centre, tolerance)
        _warn_if_slow(timed, windows, most)
        found.append(spec.estimator.or_empty(timed.pairs(windows, _VALUE), lags, Variable()))
        means.append(np.where(found[-1].pairs > 0, centre, np.nan))
        if not _is_exact(timed.times, windows, centre):
            gaps = Estimator().or_empty(timed.pairs(windows, _TIME), lags, Variable())
            means[-1] = np.sqrt(2 * gaps.semivariance)
    bins = joined_bins(found)
    lags.require_pairs(bins.pairs, frame)
    edges = np.where(edges == _NOTHING, 0, edges)
    result = label_variogram(
        [bins], None, edges, None, frame.labels, _label_time_lags(centres, timeline)
    )
    attrs = {"long_name": "typical lag in time"} | ({"units": "d"} if timeline.dated else {})
    result["time_distance"] = (TIME_LAG, "lag"), means, attrs
    return result.assign_attrs(inputs.attrs)


def _is_exact(times: Array, windows: Indices, lag: float) -> bool:
    """Tell whether the times of every pair in a class are exactly `lag` apart."""
    used = windows[:, 0] < windows[:, 1]
    gaps = times[windows[used] - np.arange(2)] - times[used, None]
    return bool(np.allclose(gaps, lag, rtol=1e-9, atol=0))


def _warn_if_slow(timed: _TimedSamples, windows: Indices, most: int | None) -> None:
    pairs = np.diff(timed.starts) @ np.diff(timed.starts[windows]).astype(np.float64)
    if most is None and pairs[0] > SLOW:
        warn(
            f"The samples of {timed.samples.name!r} make over {SLOW:.0e} pairs per lag in time, "
            "which will take long. Give max_samples; max_samples='all' silences this."
        )


def _regular_step(times: Array) -> float | None:
    """Return the step of regular times, of which some may be missing; None if irregular."""
    gaps = np.diff(times)
    multiples = np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    step = gaps.sum() / multiples.sum()
    regular = np.abs(gaps / step - multiples).max() <= _SLACK and np.mean(multiples == 1) >= 0.25
    return float(step) if regular else None


def _parse_time_lags(
    given: Any, tolerance: Any, times: Array, timeline: Timeline
) -> tuple[Array, float]:
    """Interpret the ``time_lags`` and ``time_tolerance`` arguments."""
    step, lags = _regular_step(times), np.empty(0)
    if isinstance(given, numbers.Number) and not isinstance(given, np.timedelta64):
        count = min(as_count("time_lags", given), _MOST_LAGS)
        lags = np.linspace(0, count * step if step else float(np.ptp(times)) / 3, count + 1)
    elif isinstance(given, list | tuple) or np.ndim(given) == 1:
        items = getattr(given, "values", given)
        lags = np.array([timeline.lag("Each of time_lags", item) for item in items])
    if (
        not 2 <= len(lags) <= _MOST_LAGS
        or lags[0] < 0
        or not 0 < np.diff(lags).min() <= lags[-1] < np.inf
    ):
        raise OptionError(
            f"time_lags must be a count of steps, or list lags that rise from 0 or more, 2 to "
            f"{_MOST_LAGS} in all, not {given!r}."
        )
    if tolerance is None:
        return lags, min(np.diff(lags).min(), step or np.inf) / 2
    if (half := timeline.lag("time_tolerance", tolerance)) < 0:
        raise OptionError(f"time_tolerance cannot be negative: {tolerance!r}.")
    return lags, half + 1e-9 * lags[-1]


def _label_time_lags(lags: Array, timeline: Timeline) -> Leading:
    """Return the dim ``time_lag``, whose labels are durations if the times are dates."""
    values = np.rint(lags * 86400e6).astype("m8[us]") if timeline.dated else lags
    coordinate = xr.Variable(TIME_LAG, values, {"long_name": "lag in time"})
    return Leading({TIME_LAG: len(lags)}, {TIME_LAG: coordinate})
