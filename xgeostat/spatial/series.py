"""A series as the places that its steps may use, and columns that give each step its samples."""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, require_memory
from xgeostat.spatial.axes import find_axes
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import is_missing, over_data
from xgeostat.spatial.pieces import slim
from xgeostat.spatial.samples import (
    Samples,
    choose_variable,
    numbered,
    only_on,
    require_samples,
    samples_of,
)
from xgeostat.spatial.steps import Steps
from xgeostat.spatial.values import as_floats, as_labels

#: The key of the variable's own values among the columns.
VALUES = None
Read = Callable[[xr.Variable], NDArray[Any]]


class Column(NamedTuple):
    """Something that is known of each sample, and may differ from step to step."""

    #: On the data's dims of the steps and then of the axes, with length 1 where it is constant.
    array: Any
    attrs: Mapping[Hashable, Any]
    read: Read
    #: Whether one dim along the frame's samples takes the place of the axes'.
    placed: bool = False


@dataclass(frozen=True)
class Series:
    """One variable at many steps, unread."""

    steps: Steps
    #: A sample, with a value of 0, for every station, cell or row that has a place.
    frame: Samples
    #: The lengths of the axes' dims.
    shape: tuple[int, ...]
    columns: Mapping[Hashable, Column]

    @property
    def in_memory(self) -> bool:
        """Whether it can be read without computing anything."""
        return all(isinstance(column.array, np.ndarray) for column in self.columns.values())

    def labels(self) -> Samples:
        """Return the frame with the valid values of all steps, if they are at hand, or none."""
        column = self.columns[VALUES]
        values = (
            _read(column, column.array) if isinstance(column.array, np.ndarray) else np.empty(0)
        )
        return replace(self.frame, values=values[~np.isnan(values)])

    def with_option(
        self, data: Labelled, key: Hashable, source: Any, option: str, read: Read
    ) -> "Series":
        """Add a column from a name, a number or an array. Bad values at hand are refused now."""
        variable = over_data(data, self.frame, source, option, self.steps.own_dims)
        return self._with(key, Column(variable.data, variable.attrs, read))

    def with_placed(self, key: Hashable, array: Any) -> "Series":
        """Add a column that is read already, and whose last dim runs along the frame."""
        missing = len(self.steps.own_dims) + 1 - array.ndim
        return self._with(key, Column(array[*[None] * missing], {}, np.asarray, placed=True))

    def _with(self, key: Hashable, column: Column) -> "Series":
        if isinstance(column.array, np.ndarray):
            _read(column, column.array)
        return replace(self, columns={**self.columns, key: column})

    def reader(self) -> "Reader":
        """Return what turns blocks of the columns' arrays into samples."""
        columns = {key: column._replace(array=None) for key, column in self.columns.items()}
        return Reader(slim(self.frame), self.shape, columns)


@dataclass(frozen=True)
class Reader:
    """Holds no values."""

    frame: Samples
    shape: tuple[int, ...]
    columns: Mapping[Hashable, Column]

    def __call__(self, *blocks: NDArray[Any]) -> NDArray[np.object_]:
        """Return the samples that have a value, for each step of the blocks."""
        pairs = zip(self.columns.items(), blocks, strict=True)
        read = {key: self._at_frame(column, block) for (key, column), block in pairs}
        out = np.empty(read[VALUES].shape[:-1], object)
        read = {key: np.broadcast_to(own, read[VALUES].shape) for key, own in read.items()}
        for step in np.ndindex(out.shape):
            own = {key: array[step] for key, array in read.items()}
            samples = replace(self.frame, values=own.pop(VALUES), columns=own)
            valid = ~np.isnan(samples.values)
            out[step] = samples if valid.all() else samples.take(np.flatnonzero(valid))
        return out

    def _at_frame(self, column: Column, block: NDArray[Any]) -> NDArray[Any]:
        values = _read(column, block)
        if column.placed:
            return values
        leading = values.shape[: values.ndim - len(self.shape)]
        flat = np.broadcast_to(values, (*leading, *self.shape)).reshape(*leading, -1)
        return flat.take(self.frame.rows, axis=-1)


def _read(column: Column, block: NDArray[Any]) -> NDArray[Any]:
    return column.read(xr.Variable(range(block.ndim), block, dict(column.attrs)))


def read_series(
    data: Labelled,
    name: Hashable | None,
    steps: Steps,
    *,
    oriented: bool = False,
    categorical: bool = False,
) -> Series:
    """Read the places. Categories are read too, for every step must number them alike."""
    axes = find_axes(data, "data")
    variable = choose_variable(data, name, axes, categorical)
    shape = tuple(data.sizes[dim] for dim in axes.dims)
    require_memory(64.0 * np.prod(shape), f"A step of {variable.name!r}", "Select a part of it.")
    present = np.zeros(shape)
    if steps.numbers is not None:
        present.ravel()[steps.numbers < 0] = np.nan
    frame = samples_of(present, variable, axes, at_least=1, oriented=oriented)
    values = variable.variable.to_base_variable()
    values = values.set_dims(
        [*(dim for dim in steps.own_dims if dim not in values.dims), *values.dims]
    )
    values = only_on((*steps.own_dims, *axes.dims), values, frame.name)
    if categorical:
        values, frame = _as_codes(values, frame)
    read = functools.partial(as_floats, name=frame.name)
    series = Series(steps, frame, shape, {VALUES: Column(values.data, values.attrs, read)})
    if series.in_memory:
        require_samples(frame.name, len(series.labels()), values.size, at_least=1)
    return series


def _as_codes(values: xr.Variable, frame: Samples) -> tuple[xr.Variable, Samples]:
    require_memory(64.0 * values.size, f"Reading {frame.name!r}", "Select a part of it first.")
    labels = as_labels(values, frame.name)
    valid, codes = ~is_missing(labels), np.full(labels.shape, np.nan)
    if not valid.any():
        raise DataError(f"{frame.name!r} has no valid sample among {labels.size}.")
    found = numbered(replace(frame, values=labels[valid]), values.dtype)
    codes[valid] = found.values
    return xr.Variable(values.dims, codes), replace(frame, categories=found.categories)


def split_table(samples: Samples, steps: Steps) -> NDArray[np.object_]:
    """Deal the samples of a long table out to its steps."""
    assert steps.numbers is not None
    numbers = steps.numbers[samples.rows]
    ends = np.bincount(numbers, minlength=steps.count).cumsum()
    out = np.empty(steps.count, object)
    for step, own in enumerate(np.split(np.argsort(numbers, kind="stable"), ends[:-1])):
        out[step] = samples.take(own)
    return out


def without_gaps(samples: Samples) -> Samples:
    """Leave out the samples that lack any of their columns."""
    lacking = np.any([np.zeros(len(samples), bool), *map(is_missing, samples.columns.values())], 0)
    return samples.take(np.flatnonzero(~lacking)) if lacking.any() else samples


def positions_in_data(series: Series, step: int, samples: Samples) -> NDArray[np.intp]:
    """Return where a step's samples lie in the data, flat along its steps and then its axes."""
    return samples.rows + step * int(np.prod(series.shape)) * (series.steps.numbers is None)
