"""Orders in which consecutive points lie close together."""

import functools

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import kernel
from xgeostat.kernels.pointer import Pointer, pointers

#: Cells in a block of a grid, and the most targets that share one search.
BLOCK = 256

_CURVE_BITS = 20
_POINTS_AT_ONCE = 512
_LONG_RUN = 64


def curve_order(coordinates: NDArray[np.float64]) -> NDArray[np.intp]:
    """Order points of shape (axes, count) along a Hilbert curve, whatever order they came in."""
    count = coordinates.shape[1]
    if count < 2:
        return np.arange(count)
    low = coordinates.min(axis=1, keepdims=True)
    extent = coordinates.max(axis=1, keepdims=True) - low
    varying = np.flatnonzero(extent)
    if len(varying) < 2:
        return np.argsort(coordinates[extent.argmax()], kind="stable")
    cells = np.empty((len(varying), count), np.int32)
    for row, axis in enumerate(varying):
        cells[row] = (coordinates[axis] - low[axis]) / extent.max() * (2**_CURVE_BITS - 1)
    codes = np.zeros(count, np.int64)
    _hilbert_codes(cells.ravel(), len(varying), count, codes)
    order = np.argsort(codes)
    _order_within_cells(coordinates, codes[order], order)
    return order


def _order_within_cells(
    coordinates: NDArray[np.float64], codes: NDArray[np.int64], order: NDArray[np.intp]
) -> None:
    """Settle points that share a cell of the curve, as all do when one outlier stretches it."""
    repeats = np.flatnonzero(codes[1:] == codes[:-1])
    crowded = np.union1d(repeats, repeats + 1)
    points = order[crowded]
    order[crowded] = points[np.lexsort((*coordinates[::-1, points], codes[crowded]))]
    _, starts, lengths = np.unique(codes[crowded], return_index=True, return_counts=True)
    long = lengths > _LONG_RUN
    for start, length in zip(crowded[starts[long]], lengths[long], strict=True):
        run = order[start : start + length]
        run[:] = run[curve_order(coordinates[:, run])]


@kernel
def _hilbert_codes(cells: Pointer, axes: int, count: int, codes: Pointer) -> None:
    """Use the method of Skilling (2004), with the points innermost so that it vectorises."""
    cells, codes = pointers(cells), pointers(codes)
    for first in range(0, count, _POINTS_AT_ONCE):
        size = min(_POINTS_AT_ONCE, count - first)
        leading, code = cells + first, codes + first
        for bit in range(_CURVE_BITS - 1, -1, -1):
            finer = (1 << bit) - 1
            for point in range(size):
                upper = leading[point] >> bit & 1
                code[point] = code[point] << 1 | (code[point] & 1 ^ upper)
                leading[point] ^= finer & -upper
            for axis in range(1, axes):
                other = leading + axis * count
                for point in range(size):
                    upper = other[point] >> bit & 1
                    code[point] = code[point] << 1 | (code[point] & 1 ^ upper)
                    swapped = (leading[point] ^ other[point]) & finer & (upper - 1)
                    leading[point] ^= swapped | finer & -upper
                    other[point] ^= swapped


def block_order(wanted: NDArray[np.bool_], steps: tuple[float, ...]) -> NDArray[np.intp]:
    """Order the wanted cells of a grid block by block, as flat indices.

    Each half of a block, and each half of a half, is as near a cube as `steps`, the cell's
    sides, allow. Whole blocks come first, so that they start at multiples of `BLOCK`.
    """
    cells = _blocks(wanted.shape, _doubling_axes(wanted.shape, steps))
    keep = np.append(wanted, False)[cells]
    whole = keep.all(axis=1)
    return np.concatenate([cells[whole].ravel(), cells[~whole][keep[~whole]]])


def _doubling_axes(shape: tuple[int, ...], steps: tuple[float, ...]) -> tuple[int, ...]:
    """Grow a block from one cell, always doubling its shortest side."""
    sides = np.ones(len(shape), int)
    axes: list[int] = []
    while sides.prod() < BLOCK and (sides < shape).any():
        axes.append(int(np.where(sides < shape, sides * np.array(steps), np.inf).argmin()))
        sides[axes[-1]] *= 2
    return tuple(axes)


@functools.lru_cache(maxsize=4)
def _blocks(shape: tuple[int, ...], doubling_axes: tuple[int, ...]) -> NDArray[np.intp]:
    """Return one row of flat indices per block, with -1 beyond the grid's edge."""
    sides = np.ones(len(shape), int)
    offsets = np.zeros((len(shape), 1), int)
    for axis in doubling_axes:
        moved = offsets.copy()
        moved[axis] += sides[axis]
        offsets = np.hstack([offsets, moved])
        sides[axis] *= 2
    cells = np.arange(np.prod(shape)).reshape(shape)
    padded = np.pad(cells, [(0, rest) for rest in -np.array(shape) % sides], constant_values=-1)
    corners = np.indices(tuple(padded.shape // sides)).reshape(len(shape), -1) * sides[:, None]
    starts = np.ravel_multi_index(tuple(corners), padded.shape)
    return padded.ravel()[starts[:, None] + np.ravel_multi_index(tuple(offsets), padded.shape)]
