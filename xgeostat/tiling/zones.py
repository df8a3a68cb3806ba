"""Means of a raster over polygons, from sums over each of the chunks that the polygons meet."""

import functools
import math
import operator
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.zones import Zones
from xgeostat.tiling.chunks import even_chunks
from xgeostat.tiling.workers import chunked, is_lazy

#: The most cells whose weights are found at once.
_MOST_CELLS = 2**22


def zonal_means(array: Any, zones: Zones) -> Any:
    """Replace the last two dims by the mean of the valid cells in each polygon, lazily if it is."""
    if not is_lazy(array):
        sums = np.zeros((*array.shape[:-2], 2, zones.count))
        for window in dask.array.core.slices_from_chunks(
            even_chunks(array.shape[-2:], _MOST_CELLS)
        ):
            if len((some := zones.meeting(window)).shapes):
                sums += _sums(array[..., *window], some.weights(window))[0]
        return _ratio(sums)
    if math.prod(array.chunksize[-2:]) > _MOST_CELLS:
        array = chunked(array, (*array.chunks[:-2], *even_chunks(array.shape[-2:], _MOST_CELLS)))
    sums = _sums_by_chunk(array, zones).sum(axis=0)
    return sums.map_blocks(_ratio, drop_axis=sums.ndim - 2, dtype=np.float64)


def _sums_by_chunk(array: Any, zones: Zones) -> Any:
    """Stack the sums of the chunks in space. A chunk's weights serve all steps and realizations."""
    name, tasks, count = f"zonal-{tokenize(array, zones)}", dict[Any, Any](), 0
    windows = dask.array.core.slices_from_chunks(array.chunks[-2:])
    for block, window in zip(np.ndindex(array.numblocks[-2:]), windows, strict=True):
        if not len((some := zones.meeting(window)).shapes):
            continue
        weights = f"weights-{name}", count
        tasks[weights] = operator.call, functools.partial(some.weights, window)
        for lead in np.ndindex(array.numblocks[:-2]):
            tasks[name, count, *lead, 0, 0] = _sums, (array.name, *lead, *block), weights
        count += 1
    chunks = ((1,) * max(count, 1), *array.chunks[:-2], (2,), (zones.count,))
    if not count:
        return dask.array.zeros(tuple(map(sum, chunks)), chunks=chunks)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[array])
    return dask.array.Array(graph, name, chunks, dtype=np.float64)


def _sums(block: NDArray[Any], weights: Any) -> Array:
    """Return the weighted sums of the valid cells, and those of their weights."""
    cells = block.reshape(-1, weights.shape[1])
    sums = [
        [weights @ np.where(valid, row, 0), weights @ valid]
        for row in cells
        for valid in [~np.isnan(row)]
    ]
    return np.reshape(sums, (1, *block.shape[:-2], 2, weights.shape[0]))


def _ratio(sums: Array) -> Array:
    totals, weights = np.moveaxis(sums, -2, 0)
    return np.asarray(totals / np.where(weights > 0, weights, np.nan))
