"""Reducing arrays and rasters a few chunks at a time, in bounded memory."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import dask
import dask.array
import dask.system
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.data.rasters import Raster
from xgeostat.tiling.graph import is_lazy

Summary = TypeVar("Summary")

#: The most cells that are summarized at once, however large a chunk is.
_MOST_CELLS = 2**22
_BRANCHES = 8

Result = TypeVar("Result")

#: In one graph, a window would stay in memory until every task that it enters had run.
_TASKS_AT_ONCE = max(16, 4 * dask.system.CPU_COUNT)


def fold(
    summarize: Callable[..., Summary],
    merge: Callable[[Sequence[Summary]], Summary],
    arrays: Sequence[Any],
) -> Summary:
    """Summarize flat pieces of arrays that broadcast, and merge the summaries, now."""
    whole = functools.partial(_in_pieces, summarize, merge)
    if not any(map(is_lazy, arrays)):
        return whole(*np.broadcast_arrays(*arrays))
    blocks = (array.to_delayed().ravel() for array in dask.array.broadcast_arrays(*arrays))
    shared = dask.delayed(whole, pure=False, traverse=False)
    level = [dask.delayed(_call)(shared, *own) for own in zip(*blocks, strict=True)]
    while len(level) > 1:
        groups = (level[first : first + _BRANCHES] for first in range(0, len(level), _BRANCHES))
        level = [dask.delayed(merge)(group) for group in groups]
    return level[0].compute()


def _call(function: Callable[..., Summary], *blocks: NDArray[Any]) -> Summary:
    return function(*blocks)


def _in_pieces(
    summarize: Callable[..., Summary],
    merge: Callable[[Sequence[Summary]], Summary],
    *blocks: NDArray[Any],
) -> Summary:
    flat = [np.ravel(block) for block in blocks]
    starts = range(0, max(len(flat[0]), 1), _MOST_CELLS)
    pieces = (summarize(*(each[start : start + _MOST_CELLS] for each in flat)) for start in starts)
    return functools.reduce(lambda first, second: merge([first, second]), pieces)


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
