"""Lazy sums over the cells of a map, or of each of its steps and realizations."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.tiling.workers import is_lazy, like_chunks

#: The most cells that are summed at once, however large a chunk is.
_MOST_CELLS = 2**20


def sum_over_cells(
    summarize: Callable[..., Array],
    variables: Sequence[xr.Variable],
    weights: Sequence[xr.Variable],
    dims: Sequence[Hashable],
    sizes: Mapping[Hashable, int],
) -> xr.Variable:
    """Replace some dims by those of a summary that adds up, lazily if any input is Dask-backed.

    `summarize` is given the product of the `weights` and then each of the `variables`, as flat
    arrays of some cells in which none of them is NaN. It returns an array of these `sizes`.
    """
    inputs = [*variables, *weights]
    kept = list(dict.fromkeys(dim for each in inputs for dim in each.dims if dim not in dims))
    arrays = [each.set_dims([*kept, *dims]).data for each in inputs]
    shape = tuple(sizes.values())
    task = functools.partial(_sum_block, summarize, len(variables), len(kept), shape)
    axes = tuple(range(len(kept), len(kept) + len(dims)))
    sums = _by_chunk(task, arrays, axes, shape) if any(map(is_lazy, arrays)) else task(*arrays)
    return xr.Variable([*kept, *sizes], sums.sum(axis=axes))


def _by_chunk(
    task: Callable[..., Array], arrays: list[Any], axes: tuple[int, ...], shape: tuple[int, ...]
) -> Any:
    """Return a Dask array with an entry along `axes` for each chunk, and then the summary."""
    lazy = [array for array in arrays if is_lazy(array)]
    whole = np.broadcast_shapes(*(array.shape for array in arrays))
    chunks = tuple(
        next((array.chunks[axis] for array in lazy if array.shape[axis] == size), (size,))
        for axis, size in enumerate(whole)
    )
    reduced = [(1,) * len(sizes) if axis in axes else sizes for axis, sizes in enumerate(chunks)]
    return dask.array.map_blocks(
        task,
        *(like_chunks(array, chunks) for array in arrays),
        token="sum-cells",
        new_axis=list(range(len(whole), len(whole) + len(shape))),
        chunks=(*reduced, *((size,) for size in shape)),
        meta=np.empty((0,) * (len(whole) + len(shape))),
    )


def _sum_block(
    summarize: Callable[..., Array], count: int, kept: int, shape: tuple[int, ...], *blocks: Any
) -> Array:
    arrays: Sequence[NDArray[Any]] = np.broadcast_arrays(*blocks)
    leading, cells = arrays[0].shape[:kept], arrays[0].shape[kept:]
    sums = np.zeros((*leading, *shape))
    for index in np.ndindex(leading):
        flat = [array[index].reshape(-1) for array in arrays]
        for first in range(0, math.prod(cells), _MOST_CELLS):
            check_interrupt()
            some = [array[first : first + _MOST_CELLS] for array in flat]
            columns = [math.prod(some[count:], start=np.ones(len(some[0]))), *some[:count]]
            valid = ~np.any([np.isnan(column) for column in columns], axis=0)
            sums[index] += summarize(*(column[valid] for column in columns))
    return sums.reshape(*leading, *[1] * len(cells), *shape)
