"""The variogram in space and time."""

import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import DataError, warn
from xgeostat.kernels.pairing import Pairing, Points, index_points
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.samples import Samples, in_curve_order
from xgeostat.spatial.timeline import read_timeline
from xgeostat.spatial.variograms import TIME_LAG, Array, joined_bins, label_variogram
from xgeostat.variography.binning import Binning
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.lags import binned_lags, check_bins
from xgeostat.variography.pooling import Across
from xgeostat.variography.sources import Scattered, in_memory
from xgeostat.variography.subject import read_subject
from xgeostat.variography.subsample import SLOW, read_max_samples, subsampled
from xgeostat.variography.time_lags import label_time_lags, read_time_lags
from xgeostat.variography.variable import Variable

#: The upper edge of the bin of pairs at one place, to which the allowance for rounding is added.
_NOTHING = 1e-300
_TIME, _VALUE = "time", "value"


@dataclass(frozen=True)
class _Schedule:
    """Samples in the plane, in curve order, and their times."""

    samples: Samples
    #: The distinct ones, rising.
    times: Array
    #: The samples in the order of their times, and where each time starts among them.
    order: Any
    starts: Any
    kept: dict[tuple[str, int, int], Points] = field(default_factory=dict)

    def windows(self, lag: float, tolerance: float) -> Any:
        """Return for each time the span of those that are a lag later, but not earlier."""
        ends = self.times.searchsorted(self.times + lag + np.c_[[-tolerance, tolerance]], "right")
        return np.maximum(ends, np.arange(len(self.times)) + (lag > 0)).T

    def indexed(self, column: str, first: int, stop: int) -> Points:
        """Index the samples of a span of times. Every lag needs the single ones again."""
        if (found := self.kept.get((column, first, stop))) is None:
            own = np.sort(self.order[self.starts[first] : self.starts[stop]])
            places = self.samples.coordinates.take(own, axis=1)
            found = index_points(places, self.samples.columns[column][own])
        if stop == first + 1:
            self.kept[column, first, stop] = found
        return found

    def pairings(self, windows: Any, column: str, part: int, parts: int) -> Iterator[Pairing]:
        """Yield one of so many shares of the pairs between each time and its window."""
        for step in range(part, len(self.times), parts):
            first, stop = windows[step]
            if first == stop:
                continue
            left = self.indexed(column, step, step + 1)
            if first == step:
                yield Pairing(left, left, same=True)
            if (later := max(first, step + 1)) < stop:
                yield Pairing(left, self.indexed(column, later, stop), same=False)


def space_time_variogram(
    data: Labelled,
    name: Hashable | None,
    binning: Binning,
    estimator: Estimator,
    options: dict[str, Any],
) -> xr.Dataset:
    """Estimate by distance and lag in time. The first bin holds the pairs at one place."""
    timeline = read_timeline(data)
    subject = read_subject(timeline.embed(data), name, options["drift"], None)
    most = read_max_samples(options["max_samples"], options["seed"], subject.source)
    subject = subject if most is None else subsampled(subject, most, options["seed"])
    schedule = _make_schedule(in_memory(subject.source).labels, subject.variables[0])
    centres, tolerance = read_time_lags(
        options["time_lags"], options["time_tolerance"], schedule.times, timeline
    )
    frame = Scattered(schedule.samples)
    edges = binning.read(frame)[0]
    check_bins(len(edges) - 1, len(centres), "lags in time")
    edges = np.insert(edges, 1, _NOTHING) if edges[0] == 0 else edges
    lags, found, means = binned_lags(frame, edges), [], []
    for centre in centres:
        windows = schedule.windows(centre, tolerance)
        _doubt_size(schedule, windows, most)
        across = functools.partial(_across, schedule, windows)
        found.append(estimator.or_empty(across(_VALUE), lags, Variable()))
        means.append(np.where(found[-1].pairs > 0, centre, np.nan))
        if not _is_exact(schedule.times, windows, centre):
            gaps = Estimator().or_empty(across(_TIME), lags, Variable())
            means[-1] = np.sqrt(2 * gaps.semivariance)
    bins = joined_bins(found)
    lags.require_pairs(bins.pairs, frame)
    edges = np.where(edges == _NOTHING, 0, edges)
    result = label_variogram(
        [bins], None, edges, None, frame.labels, label_time_lags(centres, timeline)
    )
    attrs = {"long_name": "typical lag in time"} | ({"units": "d"} if timeline.dated else {})
    result["time_distance"] = (TIME_LAG, "lag"), means, attrs
    return result.assign_attrs(subject.attrs)


def _make_schedule(samples: Samples, variable: Callable[[Samples], Array]) -> _Schedule:
    flat = replace(
        samples,
        coordinates=samples.coordinates * np.c_[[1, 1, 0]],
        axes=samples.axes.horizontal,
        columns={_TIME: samples.coordinates[2], _VALUE: variable(samples)},
    )
    flat = in_curve_order(flat)
    times, counts = np.unique(flat.columns[_TIME], return_counts=True)
    if len(times) < 2:
        raise DataError(f"All the samples of {samples.name!r} are of one time.")
    order = np.argsort(flat.columns[_TIME], kind="stable")
    return _Schedule(flat, times, order, np.r_[0, counts.cumsum()])


def _across(schedule: _Schedule, windows: Any, column: str) -> Across:
    return Across(schedule.samples, pairings=functools.partial(schedule.pairings, windows, column))


def _is_exact(times: Array, windows: Any, lag: float) -> bool:
    """Tell whether every pair of a class is just its lag apart."""
    used = windows[:, 0] < windows[:, 1]
    gaps = times[windows[used] - [0, 1]] - times[used, None]
    return bool(np.allclose(gaps, lag, rtol=1e-9, atol=0))


def _doubt_size(schedule: _Schedule, windows: Any, most: int | None) -> None:
    pairs = np.diff(schedule.starts) @ np.diff(schedule.starts[windows]).astype(np.float64)
    if most is None and pairs[0] > SLOW:
        warn(
            f"The samples of {schedule.samples.name!r} make over {SLOW:.0e} pairs per lag in time, "
            "which will take long. Give max_samples; max_samples='all' silences this."
        )
