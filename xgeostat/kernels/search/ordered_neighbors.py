"""The nearest earlier points on a path, for Vecchia factors and sequential simulation."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Indices
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.neighbors import NeighborLists
from xgeostat.kernels.search.tree import (
    AXES,
    Position,
    Tree,
    leaves_within,
    position,
    squared_distances,
)
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, pointers, vectors
from xgeostat.kernels.simd.vector import LANES


class _SearchWorkspace(NamedTuple):
    leaves: Pointer
    scratch: Pointer
    lanes: Pointer
    #: The points within reach, and their squared distances.
    points: Pointer
    distances: Pointer


def find_ordered_neighbors(
    tree: Tree, turns: NDArray[np.int64], targets: Indices, most: int, radius: float
) -> NeighborLists:
    """List each target's nearest points with a lower turn. Near targets should be consecutive."""
    count, size = len(targets), tree.size + 2 * LANES
    points, counts = np.zeros(count * most, np.int32), np.zeros(count, np.int32)
    lists = NeighborLists(count, most, points, counts, coincident=np.full(count, -1, np.int32))
    leaves, scratch = np.empty((2, size), np.int32)
    work = _SearchWorkspace(leaves, scratch, vectors(1), np.empty(size, int), np.empty(size))
    _find(tree, turns, targets, radius, work, lists)
    return lists


@kernel
def _find(
    tree: Tree,
    turns: Pointer,
    targets: Pointer,
    radius: float,
    work: _SearchWorkspace,
    out: NeighborLists,
) -> None:
    tree, turns, targets = pointers(tree), pointers(turns), pointers(targets)
    work, out = pointers(work), pointers(out)
    farthest = min(radius, 1.01 * tree.diagonal)
    reach = farthest / tree.size
    for index in range(out.size):
        center, turn = position(tree, targets[index]), turns[targets[index]]
        found = _collect(tree, turns, turn, center, reach, work)
        while found < out.width and reach < farthest:
            reach = min(1.3 * reach, farthest)
            found = _collect(tree, turns, turn, center, reach, work)
        kept = min(found, out.width)
        _sort_nearest(found, kept, work)
        for rank in range(kept):
            out.points[index * out.width + rank] = work.points[rank]
        out.counts[index] = kept
        if kept == out.width:
            least = max(reach / 8, 1e-12 * farthest)  # duplicates must not shrink it to 0
            reach = min(max(1.1 * math.sqrt(work.distances[kept - 1]), least), farthest)


@helper
def _collect(
    tree: Tree, turns: Pointer, turn: int, center: Position, reach: float, work: _SearchWorkspace
) -> int:
    found = 0
    for index in range(
        leaves_within(tree, center, center, reach, tree.size, work.leaves, work.scratch)
    ):
        leaf = work.leaves[index]
        work.lanes[0] = squared_distances(tree.leaves + AXES * leaf, center)
        for point in range(LANES * leaf, min(LANES * (leaf + 1), tree.size)):
            distance = as_numbers(work.lanes)[point - LANES * leaf]
            work.points[found], work.distances[found] = point, distance
            found += (distance <= reach * reach) & (turns[point] < turn)
    return found


@helper
def _sort_nearest(found: int, kept: int, work: _SearchWorkspace) -> None:
    """Sort the `kept` nearest points to the front. Of equal distances the first stays first."""
    for index in range(1, found):
        point, distance, hole = work.points[index], work.distances[index], min(index, kept)
        while hole and work.distances[hole - 1] > distance:
            work.points[hole] = work.points[hole - 1]
            work.distances[hole] = work.distances[hole - 1]
            hole -= 1
        work.points[hole], work.distances[hole] = point, distance
