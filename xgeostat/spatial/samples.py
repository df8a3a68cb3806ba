"""From a labelled variable to the valid samples in it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, require_memory, unknown, warn
from xgeostat.kernels.ordering import curve_order
from xgeostat.spatial.axes import Axes, find_axes, require_planar
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.values import as_floats, holds_numbers


@dataclass(frozen=True)
class Samples:
    """Finite values at finite places, and the labels that results inherit."""

    #: Shape (3, count). Rows beyond the data's axes are 0.
    coordinates: NDArray[np.float64]
    values: NDArray[np.float64]
    axes: Axes
    name: str
    attrs: dict[Hashable, Any]

    @property
    def dimensions(self) -> int:
        """The number of space axes."""
        return len(self.axes.names)

    def __len__(self) -> int:
        return len(self.values)


def read_samples(data: Labelled, name: Hashable | None, at_least: int) -> Samples:
    """Return the samples of points or of a raster, leaving out any with a missing part."""
    axes = find_axes(data, "data")
    require_planar(axes, "data")
    variable = _choose_variable(data, name, axes)
    label = "values" if variable.name is None else str(variable.name)
    require_memory(64.0 * variable.size, f"Reading {label!r}", "Select a part of it first.")
    _refuse_several_times(variable, axes, label)
    values = as_floats(only_on(axes.dims, variable.variable, label), label)
    places = [np.broadcast_to(axes.spread(role, axes.dims), values.shape) for role in axes.names]
    valid = ~np.isnan(values)
    for place in places:
        valid &= ~np.isnan(place)
    count = np.count_nonzero(valid)
    if count < at_least:
        raise DataError(
            f"{label!r} has {count} valid sample(s) of {valid.size}, but needs {at_least} or more."
        )
    coordinates = np.zeros((3, count))
    coordinates[: len(places)] = [place[valid] for place in places]
    return Samples(coordinates, values[valid], axes, label, dict(variable.attrs))


def _choose_variable(data: Labelled, name: Hashable | None, axes: Axes) -> xr.DataArray:
    if not isinstance(name, Hashable):
        raise DataError(f"Name one variable, not {name!r}.")
    if isinstance(data, xr.DataArray):
        if name is None or name == data.name:
            return data
        if name in data.coords:
            return data[name]
        raise DataError(unknown("variable", name, [] if data.name is None else [data.name]))
    candidates = [
        key
        for key, variable in data.data_vars.items()
        if key not in axes.names.values() and set(axes.dims) <= set(variable.dims)
    ]
    if name is None:
        numeric = [key for key in candidates if holds_numbers(data[key].variable)]
        if len(numeric) != 1:
            raise DataError(f"Name the variable to use: the data has {numeric or 'no values'}.")
        return data[numeric[0]]
    if name not in data.variables:
        raise DataError(unknown("variable", name, candidates))
    return data[name]


def _refuse_several_times(variable: xr.DataArray, axes: Axes, label: str) -> None:
    """Keep the campaigns of a long table from being pooled into one map unasked."""
    for name, times in variable.coords.items():
        is_time = name == "time" or times.attrs.get("axis") == "T"
        if (
            is_time
            and set(times.dims) & set(axes.dims)
            and (count := times.to_series().nunique()) > 1
        ):
            raise DataError(
                f"{label!r} was sampled at {count} times. Select one, or pool them all with "
                f".drop_vars({name!r})."
            )


def only_on(dims: tuple[Hashable, ...], variable: xr.Variable, label: str) -> xr.Variable:
    """Put a variable on exactly these dims. Others, such as a raster's band, must have length 1."""
    if lacking := [dim for dim in dims if dim not in variable.dims]:
        raise DataError(f"{label!r} does not lie along {lacking}, as the space coordinates do.")
    others = [dim for dim in variable.dims if dim not in dims]
    if long := [dim for dim in others if variable.sizes[dim] != 1]:
        raise DataError(
            f"{label!r} has the dim {long[0]!r} besides its space axes. Select one step, "
            f"for example with .isel({long[0]}=0)."
        )
    return variable.squeeze(others).transpose(*dims)


def distinct_samples(samples: Samples) -> Samples:
    """Return one sample per location, in `curve_order`. Several would make kriging singular."""
    order = curve_order(samples.coordinates)
    places, values = samples.coordinates.take(order, axis=1), samples.values[order]
    first = np.append(True, (places[:, 1:] != places[:, :-1]).any(axis=0))
    if first.all():
        return replace(samples, coordinates=places, values=values)
    starts = np.flatnonzero(first)
    counts = np.diff(starts, append=len(values))
    warn(
        f"{counts[counts > 1].sum()} samples of {samples.name!r} share "
        f"{np.count_nonzero(counts > 1)} location(s), and were averaged there."
    )
    # Sorted, so that the row order changes no bit of a mean; and taken from the lowest, so that
    # equal values average to themselves.
    values = values[np.lexsort((values, first.cumsum()))]
    excess = np.add.reduceat(values - np.repeat(values[starts], counts), starts)
    return replace(samples, coordinates=places[:, starts], values=values[starts] + excess / counts)
