"""Loading the steps of a series a batch at a time: as a Dask array, or one after another."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.samples import Samples
from xgeostat.data.series import VALUES, Series, split_table
from xgeostat.tiling.chunks import Chunks, cores, even_chunks, in_window, normalized, sizes_by_dim
from xgeostat.tiling.workers import (
    chunked,
    from_blocks,
    is_lazy,
    like_chunks,
    load,
    map_to_objects,
    once,
    stop_abandoned_tasks,
)

#: The most steps of a usual batch, and the most samples.
MOST_STEPS, _MOST_SAMPLES = 128, 2**20


def usual_steps(series: Series) -> dict[Hashable, int]:
    """Return the most steps to read at once along each dim."""
    steps, values = series.steps, series.columns[VALUES].array
    each = len(series.frame) / (1 if steps.numbers is None else steps.count)
    room, sizes = min(int(_MOST_SAMPLES / each), MOST_STEPS), {}
    chunk = values.chunksize if is_lazy(values) and steps.array_dims else steps.shape
    for dim, size in zip(steps.dims, chunk, strict=False):
        sizes[dim] = max(min(room, size), 1)
        room //= sizes[dim]
    return sizes


def load_steps(series: Series, batches: Chunks) -> Any:
    """Return a Dask array with the `Samples` of each step as its items."""
    if series.loaded is not None or series.steps.numbers is not None:
        steps = load_all(series)
        parts = [steps[window] for window in dask.array.core.slices_from_chunks(batches)]
        return from_blocks(parts, batches, np.empty((0,) * len(batches), object), list(steps.flat))
    arguments: list[Any] = [(once(series.reader()), None)]
    unused = itertools.count(len(batches))
    for column in series.columns.values():
        in_space = [(length,) for length in column.array.shape[len(batches) :]]
        index = *range(len(batches)), *itertools.islice(unused, len(in_space))
        arguments.append((like_chunks(column.array, (*batches, *in_space)), index))
    return map_to_objects(operator.call, "steps", arguments, batches, concatenate=True)


def load_all(series: Series) -> NDArray[Any]:
    """Return the `Samples` of every step, now, in the shape of the steps."""
    if series.loaded is not None:
        return series.loaded
    found = series.reader()(*load([column.array for column in series.columns.values()]))
    return found if series.steps.numbers is None else split_table(found.item(), series.steps)


def each_step(series: Series) -> Iterator[tuple[int, Samples]]:
    """Yield every step's flat number and its samples, reading only a few at a time."""
    steps, reader = series.steps, series.reader()
    numbers = np.arange(steps.count).reshape(steps.shape)
    batches = normalized(tuple(usual_steps(series).values()), None, steps.shape)
    table = None if steps.numbers is None and series.loaded is None else load_all(series)
    for window in dask.array.core.slices_from_chunks(batches):
        if table is None:
            arrays = [in_window(column.array, window) for column in series.columns.values()]
            block = reader(*load(arrays))
        else:
            block = table[window]
        yield from zip(numbers[window].ravel().tolist(), block.flat, strict=True)


def map_batches(function: Callable[[list[Samples]], list[Any]], series: Series) -> list[Any]:
    """Compute a result for each step, now, from batches of them in parallel."""
    stop_abandoned_tasks()
    sizes = usual_steps(series)
    last = series.steps.dims[-1]
    sizes[last] = min(sizes[last], -(-series.steps.sizes[last] // cores()))
    samples = load_steps(series, normalized(tuple(sizes.values()), None, series.steps.shape))
    results = samples.map_blocks(functools.partial(_per_step, function), meta=samples._meta)
    return list(results.compute().flat)


def _per_step(function: Callable[..., list[Any]], block: NDArray[np.object_]) -> Any:
    return np.fromiter(function(list(block.flat)), object).reshape(block.shape)


def stack_steps(
    arrays: Mapping[int, Any], sizes: Mapping[Hashable, int], chunks: Mapping[Hashable, Any]
) -> Any:
    """Put the arrays of some steps, by flat number, along new dims after their first."""
    like = next(iter(arrays.values()))
    module = dask.array if is_lazy(like) else np
    empty = module.full_like(like, np.nan if like.dtype.kind == "f" else like.dtype.type())

    def stacked(first: int, lengths: tuple[int, ...]) -> Any:
        if not lengths:
            return arrays.get(first, empty)
        each = math.prod(lengths[1:])
        return module.stack([stacked(first + n * each, lengths[1:]) for n in range(lengths[0])], 1)

    whole = stacked(0, shape := tuple(sizes.values()))
    wanted = sizes_by_dim(chunks, dict.fromkeys(sizes, 1))
    along = dict(enumerate(normalized(wanted, chunks, shape), start=1))
    return whole.rechunk(along) if is_lazy(whole) else whole


def sum_steps(function: Callable[..., Array], cube: Any, ndim: int, *shared: Array) -> Array:
    """Add up a function of each step, which is the last dims of a cube, and some shared arrays."""
    add = functools.partial(_sum_over, function, ndim)
    if not is_lazy(cube):
        return add(cube, *shared)
    blocks, held = _whole_steps(cube, ndim).to_delayed().ravel(), [*map(_held, shared)]
    total = dask.delayed(operator.call)(add, blocks[0], *held)
    for block in blocks[1:]:  # in a chain, for each sum is several times a step
        total = dask.delayed(operator.add)(total, dask.delayed(operator.call)(add, block, *held))
    return total.compute()


def map_steps(
    function: Callable[..., Array], count: int, cube: Any, ndim: int, *shared: Array
) -> Any:
    """Return `count` cubes from a function of each step that gives so many, lazily if it is."""
    apply = functools.partial(_map_over, function, ndim)
    if not is_lazy(cube):
        return apply(cube, *shared)
    steps, meta = _whole_steps(cube, ndim), np.empty((0,) * (1 + cube.ndim))
    chunks = (count,), *steps.chunks
    return steps.map_blocks(apply, *map(_held, shared), new_axis=0, chunks=chunks, meta=meta)


def _held(array: Array) -> Any:
    whole = chunked(array, tuple((length,) for length in array.shape))
    return whole.to_delayed(optimize_graph=False).item()  # or a cluster would let go of it


def _whole_steps(cube: Any, ndim: int) -> Any:
    room = max(_MOST_SAMPLES // math.prod(cube.shape[-ndim:]), 1)
    sizes = map(min, map(max, even_chunks(cube.shape[:-ndim], room)), cube.chunksize)
    return cube.rechunk((*sizes, *[-1] * ndim))


def _sum_over(function: Callable[..., Array], ndim: int, block: Array, *shared: Array) -> Array:
    steps = block.reshape(-1, *block.shape[-ndim:])
    return functools.reduce(operator.iadd, (function(step, *shared) for step in steps))


def _map_over(function: Callable[..., Array], ndim: int, block: Array, *shared: Array) -> Array:
    steps = block.reshape(-1, *block.shape[-ndim:])
    return np.stack([function(step, *shared) for step in steps], axis=1).reshape(-1, *block.shape)
