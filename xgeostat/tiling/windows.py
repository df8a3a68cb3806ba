"""Mapping a function over windows of a raster, a few at a time."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import dask
import dask.system
import xarray as xr

from xgeostat.spatial.windows import Raster

Result = TypeVar("Result")

#: In one graph, a window would stay in memory until every task that it enters had run.
_TASKS_AT_ONCE = max(16, 4 * dask.system.CPU_COUNT)


def map_windows(
    function: Callable[..., Result], groups: Iterable[tuple[Raster, ...]]
) -> Iterator[Result]:
    """Yield, in order, the function of each group of windows, computed in parallel."""
    remaining = iter(groups)
    while batch := list(itertools.islice(remaining, _TASKS_AT_ONCE)):
        yield from dask.compute(*(_task(function, group) for group in batch))


def _task(function: Callable[..., Any], group: tuple[Raster, ...]) -> Any:
    """Hand Dask the Dask-backed arrays alone, since it would search and hash anything else."""
    lazy = [{key: v for key, v in window.variables.items() if v.chunks} for window in group]
    bare = [
        replace(window, variables={k: v for k, v in window.variables.items() if k not in own})
        for window, own in zip(group, lazy, strict=True)
    ]
    labels = [[(key, v.dims, v.attrs) for key, v in own.items()] for own in lazy]
    run = dask.delayed(functools.partial(_run, function, bare, labels), pure=False, traverse=False)
    return run([[variable.data for variable in own.values()] for own in lazy])


def _run(function: Callable[..., Any], bare: list[Raster], labels: Any, arrays: Any) -> Any:
    windows = []
    for window, own, computed in zip(bare, labels, arrays, strict=True):
        pairs = zip(own, computed, strict=True)
        read = {key: xr.Variable(dims, array, attrs) for (key, dims, attrs), array in pairs}
        windows.append(replace(window, variables=window.variables | read))
    return function(*windows)
