"""A series: its steps, the locations that they may use, and the columns that give their samples."""

import functools
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate, at_targets, over_data, under_samples
from xgeostat.data.samples import (
    Samples,
    category_codes,
    choose_variable,
    numbered,
    require_samples,
    samples_of,
    varying_time,
    without_labels,
)
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, require_memory
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.times import as_texts, label_values
from xgeostat.labels.variables import (
    as_floats,
    as_labels,
    for_result,
    is_missing,
    named_variables,
    only_on,
)

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

#: The dim of data that is taken as a series, though it is a single step.
_SINGLE = "lone step"

#: The key of the variable itself among the columns.
VALUES = None
Decoder = Callable[[xr.Variable], NDArray[Any]]


@dataclass(frozen=True)
class Steps:
    """The extra dims of a variable, or the distinct times of a long table."""

    sizes: dict[Hashable, int]
    #: The coordinates along these dims, which results get.
    coordinates: dict[Hashable, xr.Variable]
    #: In a long table, the step of each row, or -1; flat in the order of the axes' dims.
    numbers: Indices | None = None
    #: Of each dim that was stacked, the names of those that it was made from.
    levels: dict[Hashable, list[Hashable]] = field(default_factory=dict)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The names of the dims of the steps."""
        return tuple(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the dims of the steps."""
        return tuple(self.sizes.values())

    @property
    def count(self) -> int:
        """The number of steps."""
        return math.prod(self.shape)

    @property
    def array_dims(self) -> tuple[Hashable, ...]:
        """The dims of the steps that the data has."""
        return self.dims if self.numbers is None else ()

    def of_rows(self, rows: Indices) -> dict[Hashable, Indices]:
        """Return the step of some rows of a long table, by its dim. Other series give nothing."""
        return {} if self.numbers is None else {self.dims[0]: self.numbers[rows]}

    def labels(self) -> list[tuple[str, ...]]:
        """Name each step by its coordinates or, if those are absent or repeat, its position."""
        spelt = []
        for dim, size in self.sizes.items():
            texts = as_texts(label_values(self.coordinates[dim])) if dim in self.coordinates else []
            spelt.append(texts if len(set(texts)) == size else as_texts(np.arange(size)))
        return list(itertools.product(*spelt))

    def keys(self) -> NDArray[np.uint64]:
        """Digest the labels, so that a step's random numbers do not depend on the other steps."""
        digests = (hashlib.sha256(json.dumps(step).encode()).digest()[:8] for step in self.labels())
        return np.frombuffer(b"".join(digests), "<u8").reshape(self.shape)

    def unwrapped(self, result: Data) -> Data:
        """Give a result the indexes of stacked dims, and take from it that of `single_step`."""
        for dim, levels in self.levels.items():
            if dim in result.dims:
                result = result.drop_vars([dim]).set_xindex(levels)
        return result.squeeze(_SINGLE, drop=True) if _SINGLE in result.dims else result


def single_step() -> Steps:
    """Return the steps of data that has only one."""
    return Steps({_SINGLE: 1}, {})


def find_steps(data: Labelled, name: Hashable | None, categorical: bool = False) -> Steps | None:
    """Return the steps of a variable of the data, or None if it lies in space alone."""
    axes = find_axes(data, "data")
    return steps_in(choose_variable(data, name, axes, categorical), axes)


def steps_in(variable: xr.DataArray, axes: Axes) -> Steps | None:
    """Return the steps of a variable whose axes are known, or None if it lies in space alone."""
    sizes = {dim: n for dim, n in variable.sizes.items() if dim not in axes.dims and n != 1}
    time = varying_time(variable, axes)
    if time is not None and sizes:
        raise DataError(
            f"{variable.name!r} is a table with a column {time!r}, and also has the dim "
            f"{next(iter(sizes))!r}. Select one step of that."
        )
    if time is not None:
        return _of_table(variable, time, axes)
    if 0 in sizes.values():
        raise DataError(f"{variable.name!r} has no steps: its sizes are {dict(variable.sizes)}.")
    coordinates = {
        key: for_result(labels)
        for key, labels in variable.coords.variables.items()
        if labels.ndim and set(labels.dims) <= sizes.keys()
    }
    stacked = (dim for dim in sizes if isinstance(variable.indexes.get(dim), pd.MultiIndex))
    levels = {dim: list(variable.indexes[dim].names) for dim in stacked}
    return Steps(sizes, coordinates, levels=levels) if sizes else None


def _of_table(variable: xr.DataArray, time: Hashable, axes: Axes) -> Steps:
    labels = variable[time]
    times = xr.Variable(labels.dims, label_values(labels), labels.attrs)
    spread = times.set_dims({dim: variable.sizes[dim] for dim in axes.dims})
    numbers, distinct = pd.factorize(spread.values.ravel(), sort=True)
    return Steps({time: len(distinct)}, {time: xr.Variable([time], distinct, times.attrs)}, numbers)


def check_target(targets: Targets, steps: Steps) -> None:
    """Refuse a target that asks for other steps than the data has."""
    for dim in steps.dims:
        labels = targets.source.coords.get(dim)
        if dim in targets.dims or (labels is not None and set(labels.dims) & set(targets.dims)):
            raise DataError(
                f"Each target has a {dim!r} of its own, which only a space-time model can follow. "
                f"For all the steps at every target, give it without {dim!r}."
            )
        if dim in targets.source.indexes and dim in steps.coordinates:
            _matching(targets.source[dim], dim, steps)


def along_steps(targets: Targets, name: Hashable, steps: Steps) -> Targets:
    """Return the targets with the dims of the steps in front, if their variable `name` has any."""
    source = targets.source
    found = named_variables(source).get(name)
    if found is None or not (shared := [dim for dim in steps.dims if dim in found.dims]):
        return targets
    variable = source if isinstance(source, xr.DataArray) and source.name == name else source[name]
    chosen = {dim: _matching(variable, dim, steps) for dim in shared}
    return replace(targets, source=source.isel(chosen), dims=(*steps.dims, *targets.dims))


def _matching(variable: xr.DataArray, dim: Hashable, steps: Steps) -> Any:
    return matching_steps(variable, dim, steps.sizes[dim], steps.coordinates.get(dim), "target")


def matching_steps(
    variable: xr.DataArray, dim: Hashable, size: int, labels: xr.Variable | None, what: str
) -> Any:
    """Return where the data's steps lie along a dim of a variable, which is that of `what`."""
    if dim not in variable.indexes or labels is None:
        if variable.sizes[dim] != size:
            whose = f"target's {variable.name!r}" if what == "target" else what
            raise DataError(
                f"The {whose} has {variable.sizes[dim]} steps along {dim!r}, and the data has "
                f"{size}."
            )
        return slice(None)
    wanted, offered = as_texts(label_values(labels)), as_texts(label_values(variable[dim]))
    if wanted == offered:
        return slice(None)
    positions = {label: position for position, label in enumerate(offered)}
    if lacking := [label for label in wanted if label not in positions]:
        raise DataError(
            f"The {what} lacks {len(lacking)} of the data's steps along "
            f"{dim!r}, such as {lacking[0]}. Select the steps that both have. Only a space-time "
            "model reaches other times."
        )
    return [positions[label] for label in wanted]


def with_labels(data: Data, steps: Steps) -> Data:
    """Give coordinates to the steps that have none, by which their transforms are found."""
    for dim in steps.array_dims:
        if dim not in data.coords:
            data = data.assign_coords({dim: np.arange(steps.sizes[dim])})
        elif not data.get_index(dim).is_unique:
            raise DataError(f"The labels along {dim!r} repeat, and each step needs its own.")
    return data


class Column(NamedTuple):
    """Something that is known of each sample, and may differ from step to step."""

    #: On the data's dims of the steps and then of the axes, with length 1 where it is constant.
    array: Any
    attrs: Mapping[Hashable, Any]
    read: Decoder
    #: Whether it has one dim along the frame's samples, instead of the dims of the axes.
    along_frame: bool = False


@dataclass(frozen=True)
class Series:
    """One variable at many steps, unread."""

    steps: Steps
    #: A sample, with a value of 0, for every station, cell or row that has coordinates.
    frame: Samples
    #: The lengths of the axes' dims.
    shape: tuple[int, ...]
    columns: Mapping[Hashable, Column]
    #: If the steps are loaded already, the `Samples` of each, in the shape of the steps.
    loaded: NDArray[np.object_] | None = None

    @property
    def in_memory(self) -> bool:
        """Whether the series can be read without computing anything."""
        arrays = (column.array for column in self.columns.values())
        return self.loaded is not None or all(isinstance(array, np.ndarray) for array in arrays)

    def labels(self) -> Samples:
        """Return the frame with the valid values of all steps, if they are at hand, or none."""
        column = self.columns[VALUES]
        values = (
            _decode(column, column.array) if isinstance(column.array, np.ndarray) else np.empty(0)
        )
        return replace(self.frame, values=values[~np.isnan(values)])

    def with_option(
        self, data: Labelled, key: Hashable, source: Any, option: str, read: Decoder
    ) -> "Series":
        """Add a column from a name, a number or an array. Bad values at hand are refused now."""
        variable = over_data(data, self.frame, source, option, self.steps.array_dims)
        return self._with(key, Column(variable.data, variable.attrs, read))

    def with_frame_column(self, key: Hashable, array: Any) -> "Series":
        """Add a column that is read already, and whose last dim runs along the frame."""
        missing = len(self.steps.array_dims) + 1 - array.ndim
        return self._with(key, Column(array[*[None] * missing], {}, np.asarray, along_frame=True))

    def with_target(self, covariate: Covariate, targets: Targets) -> "Series":
        """Add a covariate from the target's raster, at each step of it if it has steps."""
        along = along_steps(targets, covariate.name, self.steps)
        picked = {} if along is targets else self.steps.of_rows(self.frame.rows)
        values = under_samples(covariate, at_targets(covariate, along), along, self.frame, picked)
        return self.with_frame_column(covariate, values)

    def values_of(self, key: Hashable) -> NDArray[Any] | None:
        """Return a column of the data for all steps, if it has that in memory."""
        column = self.columns.get(key)
        at_hand = column and not column.along_frame and isinstance(column.array, np.ndarray)
        return _decode(column, column.array) if column and at_hand else None

    def varies(self, key: Hashable) -> bool:
        """Tell whether a column differs between the steps."""
        shape = self.columns[key].array.shape if key in self.columns else ()
        return math.prod(shape[: len(self.steps.array_dims)]) > 1

    def with_categories(self, categories: NDArray[Any]) -> "Series":
        """Decode the values as positions among some categories."""
        read = functools.partial(_as_codes, categories, self.frame.name)
        columns = {**self.columns, VALUES: self.columns[VALUES]._replace(read=read)}
        return replace(self, frame=replace(self.frame, categories=categories), columns=columns)

    def _with(self, key: Hashable, column: Column) -> "Series":
        if isinstance(column.array, np.ndarray):
            _decode(column, column.array)
        return replace(self, columns={**self.columns, key: column})

    def reader(self) -> "StepLoader":
        """Return what turns blocks of the columns' arrays into samples."""
        columns = {key: column._replace(array=None) for key, column in self.columns.items()}
        return StepLoader(without_labels(self.frame), self.shape, columns)


@dataclass(frozen=True)
class StepLoader:
    """Turns blocks of a series' columns into the samples of each step. It holds no values."""

    frame: Samples
    shape: tuple[int, ...]
    columns: Mapping[Hashable, Column]

    def __call__(self, *blocks: NDArray[Any]) -> NDArray[np.object_]:
        """Return the samples that have a value, for each step of the blocks."""
        pairs = zip(self.columns.items(), blocks, strict=True)
        read = {key: self._at_frame(column, block) for (key, column), block in pairs}
        out = np.empty(read[VALUES].shape[:-1], object)
        read = {key: np.broadcast_to(array, read[VALUES].shape) for key, array in read.items()}
        for step in np.ndindex(out.shape):
            columns = {key: array[step] for key, array in read.items()}
            samples = replace(self.frame, values=columns.pop(VALUES), columns=columns)
            valid = ~np.isnan(samples.values)
            out[step] = samples if valid.all() else samples.take(np.flatnonzero(valid))
        return out

    def _at_frame(self, column: Column, block: NDArray[Any]) -> NDArray[Any]:
        values = _decode(column, block)
        if column.along_frame:
            return values
        leading = values.shape[: values.ndim - len(self.shape)]
        flat = np.broadcast_to(values, (*leading, *self.shape)).reshape(*leading, -1)
        return flat.take(self.frame.rows, axis=-1)


def _decode(column: Column, block: NDArray[Any]) -> NDArray[Any]:
    return column.read(xr.Variable(range(block.ndim), block, dict(column.attrs)))


def extract_series(
    data: Labelled, name: Hashable | None, steps: Steps, axes: Axes, categorical: bool = False
) -> Series:
    """Open a variable of the data as a series."""
    return series_in(
        choose_variable(data, name, axes, categorical), axes, steps, False, categorical
    )


def series_in(
    variable: xr.DataArray,
    axes: Axes,
    steps: Steps,
    oriented: bool = False,
    categorical: bool = False,
) -> Series:
    """Read the locations, and any categories, which every step must number alike."""
    sizes = {dim: size for axis in axes.variables.values() for dim, size in axis.sizes.items()}
    shape = tuple(sizes[dim] for dim in axes.dims)
    require_memory(64.0 * np.prod(shape), f"A step of {variable.name!r}", "Select a part of it.")
    present = np.zeros(shape)
    if steps.numbers is not None:
        present.ravel()[steps.numbers < 0] = np.nan
    frame = samples_of(present, variable, axes, at_least=1, oriented=oriented)
    values = variable.variable.to_base_variable()
    values = values.set_dims(
        [*(dim for dim in steps.array_dims if dim not in values.dims), *values.dims]
    )
    values = only_on((*steps.array_dims, *axes.dims), values, frame.name)
    column = Column(values.data, values.attrs, functools.partial(as_floats, name=frame.name))
    series = Series(steps, frame, shape, {VALUES: column})
    if categorical:
        series = series.with_categories(_find_categories(values, frame))
    if series.in_memory:
        require_samples(frame.name, len(series.labels()), values.size, at_least=1)
    return series


def _find_categories(values: xr.Variable, frame: Samples) -> NDArray[Any]:
    """List the labels of all steps. Dask-backed numbers are searched chunk by chunk."""
    if values.dtype == object:
        require_memory(64.0 * values.size, f"Reading {frame.name!r}", "Select a part of it first.")
    distinct = values.values.ravel() if values.dtype == object else np.unique(values.data)
    labels = as_labels(xr.Variable("label", np.asarray(distinct), values.attrs), frame.name)
    if (missing := is_missing(labels)).all():
        raise DataError(f"{frame.name!r} has no valid sample among {values.size}.")
    return np.asarray(numbered(replace(frame, values=labels[~missing]), values.dtype).categories)


def _as_codes(categories: NDArray[Any], name: str, variable: xr.Variable) -> Array:
    return category_codes(categories, as_labels(variable, name))


def split_table(samples: Samples, steps: Steps) -> NDArray[np.object_]:
    """Return the samples of each step of a long table."""
    assert steps.numbers is not None
    numbers = steps.numbers[samples.rows]
    ends = np.bincount(numbers, minlength=steps.count).cumsum()
    out = np.empty(steps.count, object)
    for step, rows in enumerate(np.split(np.argsort(numbers, kind="stable"), ends[:-1])):
        out[step] = samples.take(rows)
    return out


def without_gaps(samples: Samples) -> Samples:
    """Leave out the samples that lack any of their columns."""
    lacking = np.any([np.zeros(len(samples), bool), *map(is_missing, samples.columns.values())], 0)
    return samples.take(np.flatnonzero(~lacking)) if lacking.any() else samples


def positions_in_data(series: Series, step: int, samples: Samples) -> Indices:
    """Return where a step's samples lie in the data, flat along its steps and then its axes."""
    return samples.rows + step * int(np.prod(series.shape)) * (series.steps.numbers is None)
