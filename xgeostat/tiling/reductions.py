"""Reductions in parallel, of arrays, samples and rasters, that hold a few chunks at a time."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import dask
import dask.array
import dask.system
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.rasters import Raster
from xgeostat.data.samples import Reducible, Samples, Statistic
from xgeostat.tiling.workers import is_lazy, once, stop_abandoned_tasks

#: The most cells that are summarized at once, however large a chunk is.
_MOST_CELLS = 2**22
_BRANCHES = 8
#: About the most values that one round of `order_statistics` holds.
_MOST_DRAWN = 2**20

#: In one graph, a window would stay in memory until every task that it enters had run.
_TASKS_AT_ONCE = max(16, 4 * dask.system.CPU_COUNT)


def fold(
    summarize: Callable[..., Statistic],
    merge: Callable[[Sequence[Statistic]], Statistic],
    arrays: Sequence[Any],
) -> Statistic:
    """Summarize flat pieces of arrays that broadcast, and merge the summaries, now."""
    whole = functools.partial(_in_pieces, summarize, merge)
    if not any(map(is_lazy, arrays)):
        return whole(*np.broadcast_arrays(*arrays))
    return fold_blocks(whole, merge, dask.array.broadcast_arrays(*arrays))


def fold_blocks(
    summarize: Callable[..., Statistic],
    merge: Callable[[Sequence[Statistic]], Statistic],
    arrays: Sequence[Any],
) -> Statistic:
    """Summarize the blocks of Dask arrays that have the same chunks, and merge them, now."""
    blocks = (array.to_delayed().ravel() for array in arrays)
    shared = dask.delayed(summarize, pure=False, traverse=False)
    level = [dask.delayed(operator.call)(shared, *group) for group in zip(*blocks, strict=True)]
    while len(level) > 1:
        groups = (level[first : first + _BRANCHES] for first in range(0, len(level), _BRANCHES))
        level = [dask.delayed(merge)(group) for group in groups]
    return level[0].compute()


def _in_pieces(
    summarize: Callable[..., Statistic],
    merge: Callable[[Sequence[Statistic]], Statistic],
    *blocks: NDArray[Any],
) -> Statistic:
    flat = [np.ravel(block) for block in blocks]
    starts = range(0, max(len(flat[0]), 1), _MOST_CELLS)
    pieces = (summarize(*(each[start : start + _MOST_CELLS] for each in flat)) for start in starts)
    return functools.reduce(lambda first, second: merge([first, second]), pieces)


def map_windows(
    function: Callable[..., Statistic], groups: Iterable[tuple[Raster, ...]]
) -> Iterator[Statistic]:
    """Yield, in order, the function of each group of windows, computed in parallel."""
    stop_abandoned_tasks()
    remaining = iter(groups)
    while batch := list(itertools.islice(remaining, _TASKS_AT_ONCE)):
        yield from dask.compute(*(_task(function, group) for group in batch))


def _task(function: Callable[..., Any], group: tuple[Raster, ...]) -> Any:
    """Hand Dask the Dask-backed arrays alone, since it would search and hash anything else."""
    bare, labels, arrays = [], [], []
    for number, window in enumerate(group):
        lazy = {key: variable for key, variable in window.variables.items() if variable.chunks}
        in_memory = {key: window.variables[key] for key in window.variables if key not in lazy}
        bare.append(replace(window, variables=in_memory))
        labels += [(number, key, variable.dims, variable.attrs) for key, variable in lazy.items()]
        arrays += [variable.data for variable in lazy.values()]
    run = functools.partial(_run, function, bare, labels)
    return dask.delayed(run, pure=False, traverse=False)(arrays)


def _run(function: Callable[..., Any], bare: list[Raster], labels: Any, arrays: Any) -> Any:
    windows = [replace(window, variables=dict(window.variables)) for window in bare]
    for (number, key, dims, attrs), array in zip(labels, arrays, strict=True):
        windows[number].variables[key] = xr.Variable(dims, array, attrs)
    return function(*windows)


def map_parts(name: str, function: Callable[[int, int], Any], parts: int) -> Sequence[Any]:
    """Compute ``function(part, parts)`` for every part, in parallel."""
    if parts == 1:
        return [function(0, 1)]
    stop_abandoned_tasks()
    shared = once(function)
    call = dask.delayed(operator.call, name=name, pure=True)
    return dask.compute(*(call(shared, part, parts) for part in range(parts)))


def order_statistics(
    whole: Reducible, values_of: Callable[[Samples], Array], ranks: Indices, some: Array
) -> Array:
    """Return the values at some ranks exactly, given `some` that include the least and greatest.

    Each round counts the values up to those known, and draws more from the gaps that hold a rank.
    """
    known = np.unique(some)
    while True:
        below, up_to = whole.reduce(functools.partial(_count_up_to, values_of, known))
        above = np.searchsorted(up_to, ranks, "right")
        if not len(gaps := np.unique(above[below[above] > ranks])):
            return known[above]
        every = 1 + int((below[gaps] - up_to[gaps - 1]).sum()) // _MOST_DRAWN
        draw = functools.partial(_draw_between, values_of, known[gaps - 1], known[gaps], every)
        drawn: Array = whole.reduce(draw, np.union1d)
        known = np.union1d(known[np.r_[above, gaps - 1]], drawn)


def _count_up_to(values_of: Callable[[Samples], Array], known: Array, piece: Samples) -> Indices:
    values = np.sort(values_of(piece))
    return np.array([values.searchsorted(known, "left"), values.searchsorted(known, "right")])


def _draw_between(
    values_of: Callable[[Samples], Array], lows: Array, highs: Array, every: int, piece: Samples
) -> Array:
    values = values_of(piece)
    gaps = highs.searchsorted(values, "right").clip(max=len(highs) - 1)
    return values[(lows[gaps] < values) & (values < highs[gaps])][::every]
