"""The steps of a series: what a variable varies along besides space."""

import hashlib
import itertools
import json
import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.spatial.axes import Axes, find_axes
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.samples import choose_variable, varying_time
from xgeostat.spatial.targets import Targets
from xgeostat.spatial.times import as_texts, for_result

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

#: The dim of data that is taken as a series, though it is a single step.
_LONE = "lone step"


@dataclass(frozen=True)
class Steps:
    """The extra dims of a variable, or the distinct times of a long table."""

    sizes: dict[Hashable, int]
    #: Those along these dims, which results get.
    coordinates: dict[Hashable, xr.Variable]
    #: In a long table, the step of each row, or -1; flat in the order of the axes' dims.
    numbers: NDArray[np.intp] | None = None
    #: Of each dim that was stacked, the names of those that it was made from.
    levels: dict[Hashable, list[Hashable]] = field(default_factory=dict)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """Their names."""
        return tuple(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Their lengths."""
        return tuple(self.sizes.values())

    @property
    def count(self) -> int:
        """The number of steps."""
        return math.prod(self.shape)

    @property
    def own_dims(self) -> tuple[Hashable, ...]:
        """The dims of the steps that the data has."""
        return self.dims if self.numbers is None else ()

    def labels(self) -> list[tuple[str, ...]]:
        """Name each step by its coordinates or, if those are absent or repeat, its position."""
        spelt = []
        for dim, size in self.sizes.items():
            texts = as_texts(self.coordinates[dim].values) if dim in self.coordinates else []
            spelt.append(texts if len(set(texts)) == size else as_texts(np.arange(size)))
        return list(itertools.product(*spelt))

    def keys(self) -> NDArray[np.uint64]:
        """Digest the labels, so that a step's random numbers do not depend on the other steps."""
        digests = (hashlib.sha256(json.dumps(own).encode()).digest()[:8] for own in self.labels())
        return np.frombuffer(b"".join(digests), "<u8").reshape(self.shape)

    def unwrapped(self, result: Data) -> Data:
        """Give a result the indexes of stacked dims, and take from it that of `lone_step`."""
        for dim, levels in self.levels.items():
            if dim in result.dims:
                result = result.drop_vars([dim]).set_xindex(levels)
        return result.squeeze(_LONE, drop=True) if _LONE in result.dims else result


def lone_step() -> Steps:
    """Return the steps of data that has only one."""
    return Steps({_LONE: 1}, {})


def find_steps(data: Labelled, name: Hashable | None, categorical: bool = False) -> Steps | None:
    """Return None for a variable that lies in space alone."""
    axes = find_axes(data, "data")
    variable = choose_variable(data, name, axes, categorical)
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
        key: for_result(own)
        for key, own in variable.coords.variables.items()
        if own.ndim and set(own.dims) <= sizes.keys()
    }
    stacked = (dim for dim in sizes if isinstance(variable.indexes.get(dim), pd.MultiIndex))
    levels = {dim: list(variable.indexes[dim].names) for dim in stacked}
    return Steps(sizes, coordinates, levels=levels) if sizes else None


def _of_table(variable: xr.DataArray, time: Hashable, axes: Axes) -> Steps:
    times = variable[time].variable.to_base_variable()
    spread = times.set_dims({dim: variable.sizes[dim] for dim in axes.dims})
    numbers, distinct = pd.factorize(spread.values.ravel(), sort=True)
    return Steps({time: len(distinct)}, {time: xr.Variable([time], distinct, times.attrs)}, numbers)


def check_target(targets: Targets, steps: Steps) -> None:
    """Refuse a target that asks for other steps than the data has."""
    for dim in steps.dims:
        own = targets.source.coords.get(dim)
        if dim in targets.dims or (own is not None and set(own.dims) & set(targets.dims)):
            raise DataError(
                f"Each target has a {dim!r} of its own, which only a space-time model can follow. "
                f"For all the steps at every target, give it without {dim!r}."
            )
        if dim in targets.source.indexes and dim in steps.coordinates:
            _matching(targets.source[dim], dim, steps)


def at_same_step(target: Any, data: Labelled) -> Any:
    """If the data is one step of a series, take that step of a target that has it among several."""
    if not isinstance(target, xr.Dataset | xr.DataArray):
        return target
    for dim in target.indexes.keys() & data.coords.keys() - set(find_axes(target, "target").dims):
        if data[dim].size == 1 < target.sizes.get(dim, 0):
            ours, theirs = as_texts(data[dim].values.ravel())[0], as_texts(target[dim].values)
            target = target.isel({dim: theirs.index(ours)}, drop=True) if ours in theirs else target
    return target


def along_steps(targets: Targets, name: Hashable, steps: Steps) -> Targets:
    """Return the targets with the dims of the steps before their own, if a variable has any."""
    source = targets.source
    own = source if isinstance(source, xr.DataArray) and source.name == name else None
    if own is None and (name in source.coords or name in getattr(source, "data_vars", ())):
        own = source[name]
    if own is None or not (shared := [dim for dim in steps.dims if dim in own.dims]):
        return targets
    chosen = {dim: _matching(own, dim, steps) for dim in shared}
    return replace(targets, source=source.isel(chosen), dims=(*steps.dims, *targets.dims))


def _matching(variable: xr.DataArray, dim: Hashable, steps: Steps) -> Any:
    """Return where the data's steps lie along one dim of the target."""
    if dim not in variable.indexes or dim not in steps.coordinates:
        if variable.sizes[dim] != steps.sizes[dim]:
            raise DataError(
                f"The target's {variable.name!r} has {variable.sizes[dim]} steps along {dim!r}, "
                f"and the data has {steps.sizes[dim]}."
            )
        return slice(None)
    ours, theirs = as_texts(steps.coordinates[dim].values), as_texts(variable[dim].values)
    if ours == theirs:
        return slice(None)
    positions = {label: position for position, label in enumerate(theirs)}
    if lacking := [label for label in ours if label not in positions]:
        raise DataError(
            f"The target lacks {len(lacking)} of the data's steps along "
            f"{dim!r}, such as {lacking[0]}. Select the steps that both have. Only a space-time "
            "model reaches other times."
        )
    return [positions[label] for label in ours]


def with_labels(data: Data, steps: Steps) -> Data:
    """Give coordinates to the steps that have none, by which their transforms are found."""
    for dim in steps.own_dims:
        if dim not in data.coords:
            data = data.assign_coords({dim: np.arange(steps.sizes[dim])})
        elif not data.get_index(dim).is_unique:
            raise DataError(f"The labels along {dim!r} repeat, and each step needs its own.")
    return data
