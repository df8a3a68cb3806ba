"""A spatial index: points in curve order, eight to a leaf, under boxes with eight children each.

One vector operation tests all the children of a box, or all the points of a leaf. The tree is
balanced for any layout, so clusters and drill holes cost no more than uniform data.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.pointer import Pointer, append_lanes, as_numbers, vectors
from xgeostat.kernels.vector import LANES, Vector, bits, maximum

AXES = 3
BOX = 2 * AXES

Position = tuple[float, float, float]


class Tree(NamedTuple):
    """The index of some points."""

    size: int
    #: x, y and z of each leaf. Unused lanes are infinitely far away.
    leaves: Pointer
    #: For each node, the lower and then the upper x, y and z of its children.
    boxes: Pointer
    #: The number of the first node at each depth, from the root down.
    levels: Pointer
    depth: int
    diagonal: float


def build_tree(coordinates: NDArray[np.float64]) -> Tree:
    """Index points of shape (3, count) that are in `curve_order`."""
    leaves = _in_lanes(coordinates, np.inf)
    lower = upper = coordinates
    levels: list[NDArray[np.float64]] = []
    while not levels or len(levels[0]) > 1:
        lower, upper = _over_lanes(np.minimum, lower), _over_lanes(np.maximum, upper)
        levels.insert(0, np.hstack([_in_lanes(lower, np.inf), _in_lanes(upper, -np.inf)]))
    starts = np.cumsum([0, *map(len, levels)], dtype=np.int64)
    diagonal = float(np.linalg.norm(upper.max(axis=1) - lower.min(axis=1)))
    boxes = _aligned(np.concatenate(levels))
    return Tree(coordinates.shape[1], _aligned(leaves), boxes, starts, len(levels), diagonal)


def _over_lanes(extreme: np.ufunc, values: NDArray[np.float64]) -> NDArray[np.float64]:
    result = values[:, ::LANES].copy()
    for lane in range(1, LANES):
        column = values[:, lane::LANES]
        extreme(result[:, : column.shape[1]], column, out=result[:, : column.shape[1]])
    return result


def _in_lanes(values: NDArray[np.float64], padding: float) -> NDArray[np.float64]:
    padded = np.pad(values, [(0, 0), (0, -values.shape[1] % LANES)], constant_values=padding)
    return padded.reshape(AXES, -1, LANES).swapaxes(0, 1)


def _aligned(values: NDArray[np.float64]) -> NDArray[np.float64]:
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
