"""The spatial index: points in Hilbert order, eight to a leaf, under boxes with eight children.

One vector operation tests all the children of a box, or all the points of a leaf. The tree is
balanced for any layout, so clusters and drill holes cost no more than uniform data.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, append_lanes, as_numbers, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, Vector, bits, maximum

AXES = 3
BOX = 2 * AXES

Position = tuple[float, float, float]

#: Cells in a block of a grid, and the most targets that share one search.
BLOCK = 256

_CURVE_BITS = 20
_POINTS_AT_ONCE = 512
_LONG_RUN = 64


class Tree(NamedTuple):
    """The spatial index of some points: a tree of bounding boxes."""

    size: int
    #: x, y and z of each leaf. Unused lanes are infinitely far away.
    leaves: Pointer
    #: For each node, the lower and then the upper x, y and z of its children.
    boxes: Pointer
    #: The number of the first node at each depth, from the root down.
    levels: Pointer
    depth: int
    diagonal: float


def build_tree(coordinates: Array) -> Tree:
    """Index points of shape (3, count) that are in `curve_order`."""
    leaves = _in_lanes(coordinates, np.inf)
    lower = upper = coordinates
    levels: list[Array] = []
    while not levels or len(levels[0]) > 1:
        lower, upper = _over_lanes(np.minimum, lower), _over_lanes(np.maximum, upper)
        levels.insert(0, np.hstack([_in_lanes(lower, np.inf), _in_lanes(upper, -np.inf)]))
    starts = np.cumsum([0, *map(len, levels)], dtype=np.int64)
    diagonal = float(np.linalg.norm(upper.max(axis=1) - lower.min(axis=1)))
    boxes = _aligned(np.concatenate(levels))
    return Tree(coordinates.shape[1], _aligned(leaves), boxes, starts, len(levels), diagonal)


def _over_lanes(extreme: np.ufunc, values: Array) -> Array:
    result = values[:, ::LANES].copy()
    for lane in range(1, LANES):
        column = values[:, lane::LANES]
        extreme(result[:, : column.shape[1]], column, out=result[:, : column.shape[1]])
    return result


def _in_lanes(values: Array, padding: float) -> Array:
    padded = np.pad(values, [(0, 0), (0, -values.shape[1] % LANES)], constant_values=padding)
    return padded.reshape(AXES, -1, LANES).swapaxes(0, 1)


def _aligned(values: Array) -> Array:
    copy = vectors(values.size // LANES)
    copy.reshape(values.shape)[:] = values
    return copy


@helper
def position(tree: Tree, point: int) -> Position:
    """Return the coordinates of one point."""
    lane = as_numbers(tree.leaves + AXES * (point >> 3)) + (point & 7)
    return lane[0], lane[LANES], lane[2 * LANES]


@helper
def squared_distances(lanes: Pointer, origin: Position) -> Vector:
    """Return the squared distances of eight points from one, rounded as NumPy rounds them."""
    dx, dy, dz = lanes[0] - origin[0], lanes[1] - origin[1], lanes[2] - origin[2]
    return dx * dx + dy * dy + dz * dz


@helper
def squared_gaps(box: Pointer, lower: Position, upper: Position) -> Vector:
    """Return the squared distances of a node's children from another box."""
    dx = maximum(maximum(box[0] - upper[0], lower[0] - box[3]), 0.0)
    dy = maximum(maximum(box[1] - upper[1], lower[1] - box[4]), 0.0)
    dz = maximum(maximum(box[2] - upper[2], lower[2] - box[5]), 0.0)
    return dx * dx + dy * dy + dz * dz


@helper
def leaves_within(
    tree: Tree,
    lower: Position,
    upper: Position,
    reach: float,
    limit: int,
    found: Pointer,
    scratch: Pointer,
) -> int:
    """List, in order, the leaves that come within `reach` of a box.

    Return their count, or -1 if it passes `limit`.
    """
    parents, children = (scratch, found) if tree.depth & 1 else (found, scratch)
    parents[0] = 0
    count = 1
    for level in range(tree.depth):
        boxes, kept = tree.boxes + BOX * tree.levels[level], 0
        for index in range(count):
            node = parents[index]
            near = squared_gaps(boxes + BOX * node, lower, upper) <= reach * reach
            kept += append_lanes(children + kept, LANES * node, bits(near))
        if kept > limit:
            return -1
        parents, children, count = children, parents, kept
    return count


def curve_order(coordinates: Array) -> Indices:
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


def _order_within_cells(coordinates: Array, codes: NDArray[np.int64], order: Indices) -> None:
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
    """Find positions along the Hilbert curve as Skilling (2004), points innermost to vectorise."""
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


def block_order(wanted: Flags, steps: tuple[float, ...]) -> Indices:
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
def _blocks(shape: tuple[int, ...], doubling_axes: tuple[int, ...]) -> Indices:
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
