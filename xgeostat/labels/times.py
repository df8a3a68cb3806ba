"""Finding the time of labelled data, and measuring it."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.errors import DataError
from xgeostat.labels.axes import is_named_time
from xgeostat.labels.variables import as_floats
from xgeostat.models.durations import in_days


def is_dated(variable: xr.Variable) -> bool:
    """Tell dates of any calendar, and durations, from numbers."""
    if variable.dtype.kind != "O":
        return variable.dtype.kind in "Mm"
    return any(hasattr(item, "timetuple") for item in variable.values.flat[:100])


def label_values(labels: xr.Variable | xr.DataArray) -> NDArray[Any]:
    """Return a coordinate's values, with zoned times in UTC.

    What ``.values`` gives for those depends on the release of pandas, and on their being an index.
    """
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        values = np.asarray(labels.data, object)
    else:
        values = labels.values
    known = values[pd.notna(values)] if values.dtype == object else ()
    if not len(known) or not all(getattr(label, "tzinfo", None) for label in known):
        return values
    times = pd.to_datetime(values.ravel(), utc=True).tz_convert(None)
    return times.to_numpy().reshape(values.shape)


def count_distinct(labels: xr.DataArray) -> int:
    """Count the different labels that are not missing."""
    return len(pd.factorize(label_values(labels).ravel())[1])


def find_time(data: xr.Dataset | xr.DataArray) -> Hashable | None:
    """Return the name of the time coordinate: one marked as time, or else the only dates."""
    coordinates = dict(data.coords.variables)
    named = [name for name, labels in coordinates.items() if is_named_time(name, labels)]
    named += [name for name in coordinates if str(name).lower() == "time"]
    dated = [name for name, labels in coordinates.items() if labels.ndim and is_dated(labels)]
    candidates = named + dated * (len(dated) == 1)
    return min(candidates, key=lambda name: not coordinates[name].ndim, default=None)


def earliest(times: xr.Variable, name: Hashable) -> Any:
    """Return the earliest time that is not missing."""
    values = label_values(times) if is_dated(times) else as_floats(times, name)
    if not len(known := values[pd.notna(values)]):
        raise DataError(f"{name!r} is missing everywhere.")
    return known.min()


def elapsed(times: xr.Variable, origin: Any, name: Hashable) -> Array:
    """Return the days since a date, or the difference from a number; NaN for a missing time."""
    as_given = is_dated(times) or times.dtype.kind == "U"
    values = np.atleast_1d(label_values(times) if as_given else as_floats(times, name))
    known, out = pd.notna(values), np.full(values.shape, np.nan)
    try:
        if values.dtype.kind != np.asarray(origin).dtype.kind:
            raise TypeError
        out[known] = in_days(values[known] - origin)
    except TypeError:
        raise DataError(
            f"The times in {name!r}, such as {values.flat[0]!r}, cannot be compared with the "
            f"data's, such as {origin!r}. Give both in one form and calendar."
        ) from None
    return out.reshape(times.shape)


def as_texts(labels: NDArray[Any]) -> list[str]:
    """Return 1-D labels as text that a round trip through a file does not change."""
    if labels.dtype.kind == "M":
        return [str(text) for text in np.datetime_as_string(labels, "ms")]
    if labels.dtype.kind in "iufm":
        return [str(number).removesuffix(".0") for number in in_days(labels).tolist()]
    return [_spelt(label) for label in labels]


def _spelt(label: Any) -> str:
    if not (hasattr(label, "hour") and hasattr(label, "isoformat")):
        return str(label)
    if getattr(label, "tzinfo", None):
        label = label.astimezone(datetime.UTC).replace(tzinfo=None)
    return str(label.isoformat(timespec="milliseconds"))
