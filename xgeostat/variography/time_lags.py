"""Interpreting the arguments that say which pairs belong together in time."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import OptionError, as_count
from xgeostat.spatial.timeline import Timeline
from xgeostat.spatial.variograms import TIME_LAG, Array, Leading

#: Times are regular if their gaps miss whole steps by no more than this share of one, as months do.
_SLACK = 0.15
_MOST_LAGS = 1000


def _regular_step(times: Array) -> float | None:
    """Return the step of times that have one, though some be missing."""
    gaps = np.diff(times)
    multiples = np.rint(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    step = gaps.sum() / multiples.sum()
    regular = np.abs(gaps / step - multiples).max() <= _SLACK and np.mean(multiples == 1) >= 0.25
    return float(step) if regular else None


def read_time_lags(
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


def label_time_lags(lags: Array, timeline: Timeline) -> Leading:
    """Return the dim of those lags, which for dates are durations."""
    values = np.rint(lags * 86400e6).astype("m8[us]") if timeline.dated else lags
    coordinate = xr.Variable(TIME_LAG, values, {"long_name": "lag in time"})
    return Leading({TIME_LAG: len(lags)}, {TIME_LAG: coordinate})
