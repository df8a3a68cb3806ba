"""The samples of a patch: all that are near it, and ever fewer with distance.

The nodes of the dyadic tree are opened one by one, starting from the root: first all that touch the
patch's guard, and then the one that is largest for the square of its distance. Once the open nodes
have enough children, each of those gives one sample, from its side that faces the patch.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.dyadic import (
    FIRST,
    LEVEL,
    LOWER,
    NODE,
    POINT,
    UPPER,
    DyadicTree,
    offsets,
)
from xgeostat.kernels.search.patches import GUARD, NARROW, Budget, count_guarded, emptiness
from xgeostat.kernels.search.tree import AXES, BOX, Position
from xgeostat.kernels.simd.pointer import Pointer, pointers

#: Gives the nodes that touch the guard keys above all others.
_URGENT = 1e100
#: A node's distance counts as at least this share of the radius.
_NEAREST = 0.25
#: The loads of a guard beyond the usual 0: more samples than usual, and more than can be taken.
CROWDED, OVERFLOWED = 1, 2


class _Patch(NamedTuple):
    centre: Position
    half: Position
    radius: float
    #: That of the dyadic cell of about its size.
    level: int
    #: Whether the guard holds more samples than is usual.
    crowded: bool
    farthest: float
    resolution: float


class _Frontier(NamedTuple):
    #: A binary heap of the nodes that may be opened, with the largest key first.
    keys: Pointer
    nodes: Pointer
    stack: Pointer
    #: The leaves that have been taken, and the lengths of the heap and of that list.
    leaves: Pointer
    lengths: Pointer


def choose_members(
    tree: DyadicTree, boxes: Array, budget: Budget
) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Return a row of samples per patch, which -1 fills up, and the load of each guard.

    The first of a row is the nearest sample of the first variable.
    """
    count, width = len(boxes), tree.sets * budget.most
    members, counts = np.empty(count * width, np.int32), np.zeros(count, np.int32)
    nodes, stack, leaves = np.empty((3, budget.most + tree.cells.deepest + 64), np.int32)
    work = _Frontier(np.empty(len(nodes)), nodes, stack, leaves, np.zeros(2, np.int64))
    loads = np.zeros(count, np.uint8)
    _choose(tree, boxes.ravel(), count, budget, work, members, counts, loads)
    table = np.full((count, counts.max(initial=1)), -1, np.int32)
    table[np.arange(table.shape[1]) < counts[:, None]] = members[: counts.sum()]
    return table, loads


@kernel
def _choose(
    tree: DyadicTree,
    boxes: Pointer,
    patches: int,
    budget: Budget,
    work: _Frontier,
    members: Pointer,
    counts: Pointer,
    loads: Pointer,
) -> None:
    tree, boxes, budget, work = pointers(tree), pointers(boxes), pointers(budget), pointers(work)
    members, counts, loads = pointers(members), pointers(counts), pointers(loads)
    for index in range(patches):
        box = boxes + BOX * index
        centre, half = (box[0], box[1], box[2]), (box[3], box[4], box[5])
        radius = NARROW * math.sqrt(_squared_length(tree, half))
        level = min(max(round(-math.log2(8 * half[0] * half[1] * half[2])), 0), tree.cells.deepest)
        guarded = count_guarded(tree, budget, centre, box + AXES, work.stack)
        crowded = guarded > budget.guarded
        patch = _Patch(centre, half, radius, level, crowded, budget.farthest, budget.resolution)
        loads[index] = CROWDED * crowded
        for number in range(tree.sets):
            if _open_nodes(tree, tree.roots[number], patch, guarded, budget, work):
                loads[index] = OVERFLOWED
            count = _list_members(tree, patch, work, members)
            members, counts[index] = members + count, counts[index] + count


@helper
def _open_nodes(
    tree: DyadicTree, root: int, patch: _Patch, guarded: int, budget: Budget, work: _Frontier
) -> bool:
    """Open nodes until the budget is spent, and tell whether the guard's did not all fit."""
    lengths = work.lengths
    lengths[0] = lengths[1] = 0
    _offer(tree, root, patch, work)
    usual = budget.usual[patch.level]
    while lengths[0] and work.keys[0] > 1 and lengths[0] + lengths[1] < budget.most - usual:
        _open_first(tree, patch, work)
    overflowed = lengths[0] > 0 and work.keys[0] > 1
    wanted = usual + int(emptiness(budget, guarded) * (budget.in_gaps - usual))
    if patch.crowded:
        wanted += lengths[0] + lengths[1]
    while lengths[0] and lengths[0] + lengths[1] < wanted:
        _open_first(tree, patch, work)
    return overflowed


@helper
def _offer(tree: DyadicTree, child: int, patch: _Patch, work: _Frontier) -> None:
    """Put a node into the heap if it may be opened, and otherwise take one of its leaves."""
    if child >= 0:
        level = tree.nodes[NODE * child + LEVEL]
        (x, y, z), size, (dx, dy, dz) = (
            patch.half,
            tree.cells.sizes[level],
            _gaps(tree, child, patch),
        )
        touching = dx < GUARD * x and dy < GUARD * y and dz < GUARD * z
        if touching and (not patch.crowded or patch.resolution * size >= 2 * patch.radius):
            _push(work, _URGENT * size, child)
            return
        if _is_resolved(tree, child, patch):
            squared = _squared_length(tree, (max(dx - x, 0.0), max(dy - y, 0.0), max(dz - z, 0.0)))
            _push(work, size / (squared + (_NEAREST * patch.radius) ** 2) / _URGENT, child)
            return
        child = ~tree.nodes[NODE * child + FIRST]
    work.leaves[work.lengths[1]] = ~child
    work.lengths[1] += 1


@helper
def _open_first(tree: DyadicTree, patch: _Patch, work: _Frontier) -> None:
    node = tree.nodes + NODE * _pop(work)
    _offer(tree, node[LOWER], patch, work)
    _offer(tree, node[UPPER], patch, work)


@helper
def _gaps(tree: DyadicTree, node: int, patch: _Patch) -> Position:
    """Return how far a node's cell is from the patch's centre along each axis, or less than 0."""
    dx, dy, dz = offsets(tree, node, patch.centre)
    half = tree.cells.halves + AXES * tree.nodes[NODE * node + LEVEL]
    return dx - half[0], dy - half[1], dz - half[2]


@helper
def _is_resolved(tree: DyadicTree, node: int, patch: _Patch) -> bool:
    """Tell whether a node is large enough for its distance that the patch may look into it."""
    dx, dy, dz = _gaps(tree, node, patch)
    gap = math.sqrt(_squared_length(tree, (max(dx, 0.0), max(dy, 0.0), max(dz, 0.0))))
    size = tree.cells.sizes[tree.nodes[NODE * node + LEVEL]]
    return patch.resolution * patch.radius * size >= (gap + patch.radius) ** 2


@helper
def _squared_length(tree: DyadicTree, lag: Position) -> float:
    lengths = tree.cells.lengths
    return (lag[0] * lengths[0]) ** 2 + (lag[1] * lengths[1]) ** 2 + (lag[2] * lengths[2]) ** 2


@helper
def _list_members(tree: DyadicTree, patch: _Patch, work: _Frontier, out: Pointer) -> int:
    """List the leaves that were taken and one of each node that is left, the nearest first."""
    waiting, taken = work.lengths[0], work.lengths[1]
    for index in range(waiting):
        work.leaves[taken + index] = _facing_leaf(tree, work.nodes[index], patch)
    (x, y, z), count, least = patch.centre, 0, math.inf
    for index in range(taken + waiting):
        point = tree.points + POINT * work.leaves[index]
        squared = _squared_length(tree, (point[0] - x, point[1] - y, point[2] - z))
        out[count] = point[AXES]
        if squared < least:
            out[0], out[count], least = out[count], out[0], squared
        count += squared <= (patch.farthest * patch.radius) ** 2
    return count


@helper
def _facing_leaf(tree: DyadicTree, child: int, patch: _Patch) -> int:
    """Descend toward the patch for as long as it may look. Near samples screen those behind."""
    while child >= 0:
        node = tree.nodes + NODE * child
        if not _is_resolved(tree, child, patch):
            return node[FIRST]
        axis = node[LEVEL] % tree.cells.dimensions
        child = node[UPPER if patch.centre[axis] > tree.centres[AXES * child + axis] else LOWER]
    return ~child


@helper
def _push(work: _Frontier, key: float, node: int) -> None:
    hole = work.lengths[0]
    work.lengths[0] += 1
    while hole and work.keys[(hole - 1) >> 1] < key:
        parent = (hole - 1) >> 1
        work.keys[hole], work.nodes[hole], hole = work.keys[parent], work.nodes[parent], parent
    work.keys[hole], work.nodes[hole] = key, node


@helper
def _pop(work: _Frontier) -> int:
    work.lengths[0] -= 1
    keys, nodes, last, hole = work.keys, work.nodes, work.lengths[0], 0
    first = nodes[0]
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += keys[child + 1] > keys[child]
        if keys[child] <= keys[last]:
            break
        keys[hole], nodes[hole], hole = keys[child], nodes[child], child
    keys[hole], nodes[hole] = keys[last], nodes[last]
    return first
