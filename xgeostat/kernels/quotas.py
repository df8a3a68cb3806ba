"""Exact neighbours under quotas: at most so many from one sector, and from one group.

Each target walks the tree from near to far, and takes every point whose quotas are not yet
full. Boxes that lie in full sectors only are skipped, so an empty sector costs no long search.

Sectors are cut by up to four planes through the target. A sector's number has a bit for each
plane, which is set on the side that its normal points to.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.candidates import Limits
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.pointer import Pointer, as_numbers, pointers, vectors
from xgeostat.kernels.queue import (
    DEPTH_SHIFT,
    FLAG_SHIFT,
    NUMBER,
    Queue,
    allocate_queue,
    drop_first,
    push,
)
from xgeostat.kernels.sharing import Lists, share_lists
from xgeostat.kernels.tree import AXES, BOX, Position, Tree, squared_distances, squared_gaps
from xgeostat.kernels.vector import LANES, bits, maximum, minimum, splat, where

_SECTORS = 16
#: Per plane, a flag for every sector on its positive side.
_POSITIVE = (0xAAAA, 0xCCCC, 0xF0F0, 0xFF00)


class Quotas(NamedTuple):
    """The limits on a target's neighbours, besides their count and distance."""

    planes: int
    #: x, y and z of each plane's normal, target after target.
    normals: Pointer
    #: A flag for each sector that exists.
    sectors: int
    per_sector: int
    #: Per point, the number of its group.
    groups: Pointer
    per_group: int


class _Scratch(NamedTuple):
    #: How many points a target has taken, by a sector's flag and by group.
    by_sector: Pointer
    by_group: Pointer
    #: Of eight children: their squared distances, and the sectors that each may reach.
    distances: Pointer
    flags: Pointer


def find_with_quotas(
    tree: Tree, targets: NDArray[np.float64], limits: Limits, quotas: Quotas
) -> Neighbors:
    """Find the neighbours of targets of shape (3, count). Near targets should be consecutive."""
    count = targets.shape[1]
    lengths = count * limits.most, count, count
    lists = Lists(count, limits.most, *(np.empty(length, np.int32) for length in lengths))
    tallies = np.zeros(2**_SECTORS, np.int32), np.zeros(tree.size, np.int32)
    scratch = _Scratch(*tallies, vectors(1), np.empty(LANES, np.int64))
    _walk(tree, limits, quotas, targets.T.ravel(), allocate_queue(tree), scratch, lists)
    return share_lists(lists, tree.size)


@kernel
def _walk(
    tree: Tree,
    limits: Limits,
    quotas: Quotas,
    targets: Pointer,
    queue: Queue,
    work: _Scratch,
    out: Lists,
) -> None:
    tree, quotas, targets = pointers(tree), pointers(quotas), pointers(targets)
    queue, work, out = pointers(queue), pointers(work), pointers(out)
    reach = min(limits.radius * limits.radius, 1e300)  # unused lanes are infinitely far
    for target in range(out.size):
        place = targets[AXES * target], targets[AXES * target + 1], targets[AXES * target + 2]
        normals, taken = (
            quotas.normals + AXES * quotas.planes * target,
            out.points + out.width * target,
        )
        queue.keys[0], queue.entries[0] = 0.0, quotas.sectors << FLAG_SHIFT
        length, count, unfilled, out.coincident[target] = 1, 0, quotas.sectors, -1
        while length and unfilled and count < limits.most:
            key, entry = queue.keys[0], queue.entries[0]
            drop_first(tree, queue, length)
            length -= 1
            depth, sector, number = (
                entry >> DEPTH_SHIFT,
                entry >> FLAG_SHIFT & unfilled,
                entry & NUMBER,
            )
            if sector and depth <= tree.depth:
                _measure(tree, quotas, depth, number, place, normals, work)
                for lane in range(LANES):
                    distance, flags = as_numbers(work.distances)[lane], work.flags[lane] & unfilled
                    if distance <= reach and flags:
                        child = (depth + 1) << DEPTH_SHIFT | flags << FLAG_SHIFT
                        push(tree, queue, length, distance, child | LANES * number + lane)
                        length += 1
            elif sector and (key or not limits.leave_out) and _take(quotas, sector, number, work):
                if not count and key <= limits.coincidence**2:
                    out.coincident[target] = number
                if work.by_sector[sector] == quotas.per_sector:
                    unfilled ^= sector
                taken[count], count = number, count + 1
        out.counts[target] = count
        _clear(quotas, taken, count, work)


@helper
def _take(quotas: Quotas, sector: int, point: int, work: _Scratch) -> bool:
    if work.by_group[quotas.groups[point]] == quotas.per_group:
        return False
    work.by_group[quotas.groups[point]] += 1
    work.by_sector[sector] += 1
    return True


@helper
def _clear(quotas: Quotas, taken: Pointer, count: int, work: _Scratch) -> None:
    for index in range(count):
        work.by_group[quotas.groups[taken[index]]] = 0
    for sector in range(_SECTORS):
        work.by_sector[1 << sector] = 0


@helper
def _measure(
    tree: Tree,
    quotas: Quotas,
    depth: int,
    number: int,
    place: Position,
    normals: Pointer,
    work: _Scratch,
) -> None:
    """Store the distances and the sectors of a box's children, or of a leaf's points."""
    leaf = depth == tree.depth
    if leaf:
        lower = upper = tree.leaves + AXES * number
        work.distances[0] = squared_distances(lower, place)
    else:
        lower = tree.boxes + BOX * (tree.levels[depth] + number)
        upper, work.distances[0] = lower + AXES, squared_gaps(lower, place, place)
    for lane in range(LANES):
        full = leaf and LANES * number + lane < tree.size
        full = full and work.by_group[quotas.groups[LANES * number + lane]] == quotas.per_group
        work.flags[lane] = 0 if full else quotas.sectors
    for plane in range(quotas.planes):
        normal, low, high = normals + AXES * plane, splat(0.0), splat(0.0)
        for axis in range(AXES):
            one = (lower[axis] - place[axis]) * normal[axis]
            other = (upper[axis] - place[axis]) * normal[axis]
            low, high = low + minimum(one, other), high + maximum(one, other)
        positive, negative = bits(high >= 0.0), bits(low <= 0.0)
        if leaf:  # a point on the plane belongs to the sector that starts there, going clockwise
            along = (lower[1] - place[1]) * normal[0] - (lower[0] - place[0]) * normal[1]
            positive = bits(where(low * low > 0.0, low, along) >= 0.0)
            negative = ~positive
        side = _POSITIVE[plane]
        for lane in range(LANES):
            work.flags[lane] &= side & -(positive >> lane & 1) | ~side & -(negative >> lane & 1)
