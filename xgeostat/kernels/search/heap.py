"""A binary heap of a tree's boxes and points, from which the nearest comes first.

At equal distances a box comes before a point, and points come in the order of x, y and z.
"""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.search.tree import Tree, position
from xgeostat.kernels.simd.pointer import Pointer, vectors
from xgeostat.kernels.simd.vector import LANES

# From its high bits down, an entry holds a depth, sixteen flags, and a number at that depth.
# Leaves lie one deeper than the last boxes, and points one deeper still.
DEPTH_SHIFT = 48
FLAG_SHIFT = 32
NUMBER = 2**FLAG_SHIFT - 1


class Queue(NamedTuple):
    """A priority queue of entries, keyed by squared distance. The caller keeps its length."""

    keys: Pointer
    entries: Pointer
    #: Room for the keys and the flags of eight entries to come.
    children: Pointer
    flags: Pointer


def allocate_queue(tree: Tree) -> Queue:
    """Allocate a queue that can hold all of a tree."""
    room = tree.size + LANES
    return Queue(np.empty(room), np.empty(room, np.int64), vectors(1), np.empty(LANES, np.int64))


@helper
def push(tree: Tree, queue: Queue, length: int, key: float, entry: int) -> None:
    """Add an entry to a queue that holds `length`."""
    while length:
        parent = (length - 1) >> 1
        other = queue.keys[parent]
        if key > other or (key == other and not _wins_tie(tree, entry, queue.entries[parent])):
            break
        queue.keys[length], queue.entries[length] = other, queue.entries[parent]
        length = parent
    queue.keys[length], queue.entries[length] = key, entry


@helper
def drop_first(tree: Tree, queue: Queue, length: int) -> None:
    """Remove the first of `length` entries: sink the hole to the bottom, and refill it there."""
    keys, entries, last, hole = queue.keys, queue.entries, length - 1, 0
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        if keys[child + 1] == keys[child]:
            child += _wins_tie(tree, entries[child + 1], entries[child])
        else:
            child += keys[child + 1] < keys[child]
        if child == last:
            break
        keys[hole], entries[hole], hole = keys[child], entries[child], child
    push(tree, queue, hole, keys[last], entries[last])


@helper
def _wins_tie(tree: Tree, entry: int, other: int) -> bool:
    if min(entry, other) >> DEPTH_SHIFT <= tree.depth:
        return entry < other
    return point_precedes(tree, entry & NUMBER, other & NUMBER)


@helper
def point_precedes(tree: Tree, point: int, other: int) -> bool:
    """Tell whether a point has the lower x, or else y, or else z."""
    one, two = position(tree, point), position(tree, other)
    if one[0] != two[0]:
        return one[0] < two[0]
    return one[1] < two[1] if one[1] != two[1] else one[2] < two[2]
