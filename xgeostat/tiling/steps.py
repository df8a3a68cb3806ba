"""Reading the steps of a series a batch at a time: as a Dask array, or one after another."""

import functools
import itertools
import operator
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from xgeostat.data.samples import Samples
from xgeostat.data.series import VALUES, Series, split_table
from xgeostat.tiling.chunks import Chunks, cores, normalized
from xgeostat.tiling.cluster import chunked, from_blocks
from xgeostat.tiling.graph import is_lazy, load, once

#: The most steps of a usual batch, and the most samples.
MOST_STEPS, _MOST_SAMPLES = 128, 2**20


def usual_steps(series: Series) -> dict[Hashable, int]:
    """Return the most steps to read at once along each dim."""
    steps, values = series.steps, series.columns[VALUES].array
    each = len(series.frame) / (1 if steps.numbers is None else steps.count)
    room, sizes = min(int(_MOST_SAMPLES / each), MOST_STEPS), {}
    own = values.chunksize if is_lazy(values) and steps.own_dims else steps.shape
    for dim, size in zip(steps.dims, own, strict=False):
        sizes[dim] = max(min(room, size), 1)
        room //= sizes[dim]
    return sizes


def load_steps(series: Series, batches: Chunks) -> Any:
    """Return a Dask array with the `Samples` of each step as its items."""
    meta = np.empty((0,) * len(batches), object)
    if series.steps.numbers is not None:
        table = _load_table(series)
        parts = np.split(split_table(table, series.steps), np.cumsum(batches[0])[:-1])
        return from_blocks(parts, batches, meta, (table, series.steps.numbers))
    index, further, inputs = tuple(range(len(batches))), itertools.count(len(batches)), []
    for column in series.columns.values():
        shape = column.array.shape
        own = [sizes if sum(sizes) == n else (1,) for sizes, n in zip(batches, shape, strict=False)]
        array = chunked(column.array, (*own, *((n,) for n in shape[len(own) :])))
        whole = itertools.islice(further, len(shape) - len(own))
        inputs += [array, (*index, *whole)]
    return dask.array.blockwise(
        operator.call,
        index,
        *(once(series.reader()), None),
        *inputs,
        token="steps",
        meta=meta,
        concatenate=True,
        align_arrays=False,
        adjust_chunks=dict(enumerate(batches)),
    )


def _load_table(series: Series) -> Samples:
    return series.reader()(*load([column.array for column in series.columns.values()])).item()


def each_step(series: Series) -> Iterator[tuple[int, Samples]]:
    """Yield every step's flat number and its samples, reading only a few at a time."""
    steps, reader = series.steps, series.reader()
    numbers = np.arange(steps.count).reshape(steps.shape)
    batches = normalized(tuple(usual_steps(series).values()), None, steps.shape)
    table = None if steps.numbers is None else split_table(_load_table(series), steps)
    for window in dask.array.core.slices_from_chunks(batches):
        if table is None:
            block = reader(*load([_cut(own.array, window) for own in series.columns.values()]))
        else:
            block = table[window]
        yield from zip(numbers[window].ravel().tolist(), block.flat, strict=True)


def _cut(array: Any, window: tuple[slice, ...]) -> Any:
    return array[
        *(cut if n > 1 else slice(None) for cut, n in zip(window, array.shape, strict=False))
    ]


def map_batches(function: Callable[[list[Samples]], list[Any]], series: Series) -> list[Any]:
    """Compute a result for each step, now, from batches of them in parallel."""
    sizes = usual_steps(series)
    last = series.steps.dims[-1]
    sizes[last] = min(sizes[last], -(-series.steps.sizes[last] // cores()))
    samples = load_steps(series, normalized(tuple(sizes.values()), None, series.steps.shape))
    results = samples.map_blocks(functools.partial(_per_step, function), meta=samples._meta)
    return list(results.compute().flat)


def _per_step(function: Callable[..., list[Any]], block: NDArray[np.object_]) -> Any:
    return np.fromiter(function(list(block.flat)), object).reshape(block.shape)
