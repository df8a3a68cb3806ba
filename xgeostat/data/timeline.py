"""Embedding time as a third axis of space, and restoring it in results."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.results import with_cf_labels
from xgeostat.data.series import Data
from xgeostat.errors import DataError, OptionError, as_number
from xgeostat.labels.axes import axes_if_any, find_axes
from xgeostat.labels.crs import Labelled, all_variables
from xgeostat.labels.times import earliest, elapsed, find_time, is_dated, label_values
from xgeostat.labels.variables import with_bounds, without_bounds
from xgeostat.models.durations import as_days, is_duration


@dataclass(frozen=True)
class Timeline:
    """The times of some data, and how they are turned into lengths."""

    name: Hashable
    times: xr.Variable
    origin: Any
    #: The length of a day, or of a unit of numbered time.
    speed: float = 1.0

    @property
    def dated(self) -> bool:
        """Whether lags are durations."""
        return is_dated(self.times)

    def lag(self, option: str, given: Any) -> float:
        """Interpret a lag in time, which is a duration if and only if the times are dates."""
        if isinstance(given, int | float | np.number) and not given:
            return 0.0
        if is_duration(given) != self.dated:
            form = "a duration such as '3 days'" if self.dated else "a number"
            raise OptionError(f"{option} must be {form} to suit {self.name!r}, not {given!r}.")
        return as_days(option, given, OptionError) if self.dated else as_number(option, given)

    def embed(self, data: Labelled) -> Labelled:
        """Make any time coordinate a z axis of the same name."""
        if (name := find_time(data)) is None:
            return data
        times = data[name].variable
        lengths = self.speed * elapsed(times, self.origin, name)
        # The units keep a compound CRS from declaring any.
        axis = xr.Variable(times.dims, lengths, {"axis": "Z", "units": "1", "positive": "up"})
        return _without_incidental_z(data).assign_coords({name: axis})

    def embed_option(self, given: Any) -> Any:
        """Make time a z axis in an argument that is a DataArray; return any other as it is."""
        return self.embed(given) if isinstance(given, xr.DataArray) else given


def _without_incidental_z(data: Labelled) -> Labelled:
    """Make a single level a scalar, and the altitude of stations a plain variable."""
    axes = axes_if_any(data)
    if axes.has_one_level:
        return data.squeeze(axes.variables["z"].dims)
    if axes.has_altitudes:
        names = [axes.names["z"]]
        return data.reset_coords(names) if isinstance(data, xr.Dataset) else data.drop_vars(names)
    return data


def extract_timeline(data: Labelled) -> Timeline:
    """Return the times of data that lies in x, y and time, and refuse any other."""
    axes, name = find_axes(_without_incidental_z(data), "data"), find_time(data)
    if name is None or not data[name].ndim:
        raise DataError(
            "The data has no times. It needs a coordinate that is called time, holds dates, or has "
            "the attribute axis='T', as xg.points(table, time=...) makes one."
        )
    if list(axes.names) != ["x", "y"]:
        raise DataError(
            f"In space and time the data must have the axes x and y, not {list(axes.names)}. Give "
            "data along a line a y of 0, and drop any z."
        )
    times = data[name].variable.to_base_variable()
    return Timeline(name, times, earliest(times, name))


@dataclass(frozen=True)
class TimedTarget:
    """A target that has times along some dim."""

    source: xr.Dataset
    name: Hashable
    #: Whether it was given with one time, as a scalar.
    scalar: bool = False

    def restore(self, result: Data) -> Data:
        """Return a result with the target's times in place of the z axis that stood for them."""
        times = with_cf_labels(with_bounds(self.name, all_variables(self.source), {}))
        if isinstance(result, xr.DataArray):
            result = without_bounds(result.assign_coords({self.name: times[self.name]}))
        else:
            result = result.assign_coords(times)
        return result.squeeze(self.name) if self.scalar else result


def with_times(target: Any, data: Labelled, timeline: Timeline) -> TimedTarget:
    """Give a target the distinct times of the data, unless it has its own."""
    find_axes(target, "target")
    if isinstance(target, xr.DataArray):
        target = target.to_dataset(name="values" if target.name is None else target.name)
    if (name := find_time(target)) is not None:
        if target[name].ndim:
            return TimedTarget(target, name)
        lone = target.assign_coords({name: target[name].variable.set_dims([name])})
        return TimedTarget(lone, name, scalar=True)
    times, name = timeline.times, timeline.name
    if times.dims == (name,):
        return TimedTarget(target.assign_coords(with_bounds(name, all_variables(data), {})), name)
    values = label_values(times).ravel()
    times = xr.Variable([name], np.unique(values[pd.notna(values)]), times.attrs)
    return TimedTarget(target.assign_coords({name: times}), name)
