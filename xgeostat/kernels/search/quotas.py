"""Exact neighbours under quotas: at most so many from one sector, and from one group.

Sectors are cut by up to four planes through the target. A sector's number has a bit for each
plane, which is set on the side that its normal points to. Its flag is 2 to that number.

Targets that lie close choose from the points in their vicinity, eight at a time. In each round
every lane takes its nearest remaining point, and strikes out the rest of a full sector or group.

A target whose neighbours reach beyond the vicinity, as at the edge of the data, walks the tree
alone. It skips boxes that lie in full sectors only, so an empty sector costs no long search.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.candidates import SLACK, Limits
from xgeostat.kernels.search.heap import (
    DEPTH_SHIFT,
    FLAG_SHIFT,
    NUMBER,
    Queue,
    allocate_queue,
    drop_first,
    point_precedes,
    push,
)
from xgeostat.kernels.search.neighbors import NeighborLists, Neighbors, share_lists
from xgeostat.kernels.search.tree import (
    AXES,
    BOX,
    Position,
    Tree,
    leaves_within,
    position,
    squared_distances,
    squared_gaps,
)
from xgeostat.kernels.simd.pointer import Pointer, append_lanes, as_numbers, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, Vector, bits, maximum, minimum, splat, where

MOST_PLANES = 4
SECTORS = 2**MOST_PLANES

_MOST_LEAVES = 128

#: Per plane, the flags of the sectors on its positive side.
_POSITIVE = (0xAAAA, 0xCCCC, 0xF0F0, 0xFF00)

#: A vicinity reaches this much further than its first target's neighbours. It is worth
#: collecting if the coming targets stay within a part of that margin.
_MARGIN = 0.4
_WORTHWHILE = 0.2


class Quotas(NamedTuple):
    """The limits on a target's neighbours, besides their count and distance."""

    planes: int
    #: x, y and z of each plane's normal, target after target.
    normals: Pointer
    #: The flags of the sectors that exist.
    sectors: int
    per_sector: int
    #: Per point, the number of its group.
    groups: Pointer
    per_group: int
    #: Per point, the squared distance beyond which no target takes it.
    reaches: Pointer


class QuotaCounts(NamedTuple):
    """How many points a target has taken, by sector and by group."""

    by_sector: Pointer
    by_group: Pointer


@helper
def sector_numbers(lags: tuple[Vector, Vector, Vector], planes: int, normals: Pointer) -> Vector:
    """Return the sectors of eight lags. One on a plane is in the next sector clockwise."""
    dx, dy, dz = lags
    numbers = splat(0.0)
    for plane in range(planes):
        normal = normals + AXES * plane
        across = dx * normal[0] + dy * normal[1] + dz * normal[2]
        side = where(across * across > 0.0, across, dy * normal[0] - dx * normal[1])
        numbers = where(side >= 0.0, numbers + (1 << plane), numbers)
    return numbers


@helper
def take(quotas: Quotas, tally: QuotaCounts, sector: int, point: int) -> bool:
    """Count a point in, unless its sector or its group is full."""
    group = quotas.groups[point]
    free = (tally.by_sector[sector] < quotas.per_sector) & (
        tally.by_group[group] < quotas.per_group
    )
    tally.by_sector[sector] += free
    tally.by_group[group] += free
    return bool(free)


@helper
def clear(quotas: Quotas, tally: QuotaCounts, taken: Pointer, count: int) -> None:
    """Forget the points that a target took."""
    for index in range(count):
        tally.by_group[quotas.groups[taken[index]]] = 0
    for sector in range(SECTORS):
        tally.by_sector[sector] = 0


class Vicinity(NamedTuple):
    """The workspace for the points near some targets, and for eight targets' choices among them."""

    leaves: Pointer
    scratch: Pointer
    #: The points, sorted by x, y and z, so that the first of equally near ones is the one to take.
    points: Pointer
    #: Per point, the position in the list of the first point of its group.
    groups: Pointer
    #: The targets' x, y and z, the squared distance to search within, and the planes' normals.
    targets: Pointer
    #: Per point, its squared distance, infinite once it is out, and its sector.
    distances: Pointer
    sectors: Pointer
    #: The points taken from each sector and then from each group.
    tallies: Pointer
    #: The points chosen in one round, and the sectors and the groups that they filled, or -1.
    round: Pointer


def allocate_vicinity() -> Vicinity:
    """Allocate a vicinity for the longest list of points that is worth having."""
    room = LANES * (_MOST_LEAVES + 1)
    lengths = AXES + 1 + AXES * MOST_PLANES, room, room, SECTORS + room, 3
    return Vicinity(*np.empty((4, room), np.int32), *map(vectors, lengths))


@helper
def collect(
    tree: Tree, quotas: Quotas, tally: QuotaCounts, center: Position, reach: float, near: Vicinity
) -> int:
    """List all points within `reach`; return their count, or -1 if they are too many."""
    leaves = leaves_within(tree, center, center, reach, _MOST_LEAVES, near.leaves, near.scratch)
    count, points = 0, near.points
    for index in range(leaves):
        within = squared_distances(tree.leaves + AXES * near.leaves[index], center) <= reach * reach
        count += append_lanes(points + count, LANES * near.leaves[index], bits(within))
    for index in range(count):
        point, hole = points[index], index
        while hole and point_precedes(tree, point, points[hole - 1]):
            points[hole] = points[hole - 1]
            hole -= 1
        points[hole] = point
    for index in range(count - 1, -1, -1):
        tally.by_group[quotas.groups[points[index]]] = index
    for index in range(count):
        near.groups[index] = tally.by_group[quotas.groups[points[index]]]
    for index in range(count):
        tally.by_group[quotas.groups[points[index]]] = 0
    return count if leaves >= 0 else -1


@helper
def measure(tree: Tree, limits: Limits, quotas: Quotas, count: int, near: Vicinity) -> None:
    """Find the distances and the sectors of the listed points from `near.targets`."""
    targets, planes = near.targets, quotas.planes
    for index in range(count):
        x, y, z = position(tree, near.points[index])
        dx, dy, dz = x - targets[0], y - targets[1], z - targets[2]
        squared = dx * dx + dy * dy + dz * dz
        reach = minimum(targets[AXES], quotas.reaches[near.points[index]])
        usable = (squared <= reach) & (squared > (0.0 if limits.leave_out else -1.0))
        near.distances[index] = where(usable, squared, math.inf)
        near.sectors[index] = sector_numbers((dx, dy, dz), planes, targets + (AXES + 1))
    near.distances[count] = math.inf
    for index in range(SECTORS + count):
        near.tallies[index] = 0.0


@helper
def choose(
    quotas: Quotas, count: int, first: int, lanes: int, near: Vicinity, out: NeighborLists
) -> None:
    """List the neighbours of the targets from `first` on, nearest first."""
    chosen, tallies = as_numbers(near.round), as_numbers(near.tallies)
    for rank in range(out.width):
        near.round[0], near.round[1], near.round[2] = _nearest(near.distances, count), -1.0, -1.0
        for lane in range(lanes):
            index = int(chosen[lane])
            if index < 0:
                continue
            out.points[out.width * (first + lane) + rank] = near.points[index]
            out.counts[first + lane] = rank + 1
            as_numbers(near.distances + index)[lane] = math.inf
            sector, group = int(as_numbers(near.sectors + index)[lane]), near.groups[index]
            by_sector, by_group = LANES * sector + lane, LANES * (SECTORS + group) + lane
            tallies[by_sector] += 1
            tallies[by_group] += 1
            chosen[LANES + lane] = sector if tallies[by_sector] == quotas.per_sector else -1
            chosen[2 * LANES + lane] = group if tallies[by_group] == quotas.per_group else -1
        sectors, groups = near.round[1], near.round[2]
        if not bits(near.round[0] >= 0.0):
            break
        for index in range(count if bits(sectors >= 0.0) | bits(groups >= 0.0) else 0):
            apart = (near.sectors[index] - sectors) * (groups - near.groups[index])
            near.distances[index] = where(apart * apart > 0.0, near.distances[index], math.inf)


@helper
def _nearest(distances: Pointer, count: int) -> Vector:
    """Return the position of each lane's first least distance, or -1 if all are infinite."""
    half = (count + 1) // 2  # two halves at once hide the latency
    low = high = splat(math.inf)
    early = late = splat(-1.0)
    here = splat(0.0)
    for index in range(half):
        one, other = distances[index], distances[half + index]
        early, late = where(one < low, here, early), where(other < high, here, late)
        low, high, here = minimum(one, low), minimum(other, high), here + 1.0
    return where(high < low, late + half, early)


@helper
def walk(
    tree: Tree,
    limits: Limits,
    quotas: Quotas,
    origin: Position,
    normals: Pointer,
    tally: QuotaCounts,
    queue: Queue,
    taken: Pointer,
) -> int:
    """List a target's neighbours, nearest first, and return their count."""
    reach = min(limits.radius * limits.radius, 1e300)  # unused lanes are infinitely far
    queue.keys[0], queue.entries[0] = 0.0, quotas.sectors << FLAG_SHIFT
    length, count, unfilled = 1, 0, quotas.sectors
    while length and count < limits.most:
        key, entry = queue.keys[0], queue.entries[0]
        drop_first(tree, queue, length)
        length -= 1
        depth, flags, number = entry >> DEPTH_SHIFT, entry >> FLAG_SHIFT & unfilled, entry & NUMBER
        if flags and depth > tree.depth:
            sector = 0
            while flags >> sector > 1:
                sector += 1
            usable = (key > 0 or not limits.leave_out) and key <= quotas.reaches[number]
            if usable and take(quotas, tally, sector, number):
                taken[count] = number
                count += 1
                unfilled ^= flags if tally.by_sector[sector] == quotas.per_sector else 0
        elif flags:
            if depth == tree.depth:
                _open_leaf(tree, quotas, tally, number, origin, normals, queue)
            else:
                _open_box(
                    tree.boxes + BOX * (tree.levels[depth] + number), quotas, origin, normals, queue
                )
            for lane in range(LANES):
                distance, flags = as_numbers(queue.children)[lane], queue.flags[lane] & unfilled
                if distance <= reach and flags:
                    child = (depth + 1) << DEPTH_SHIFT | flags << FLAG_SHIFT | LANES * number + lane
                    push(tree, queue, length, distance, child)
                    length += 1
    clear(quotas, tally, taken, count)
    return count


@helper
def _open_leaf(
    tree: Tree,
    quotas: Quotas,
    tally: QuotaCounts,
    leaf: int,
    origin: Position,
    normals: Pointer,
    out: Queue,
) -> None:
    """Store each point's squared distance, and its sector's flag unless its group is full."""
    points = tree.leaves + AXES * leaf
    lags = points[0] - origin[0], points[1] - origin[1], points[2] - origin[2]
    out.children[0] = sector_numbers(lags, quotas.planes, normals)
    for lane in range(min(LANES, tree.size - LANES * leaf)):
        free = tally.by_group[quotas.groups[LANES * leaf + lane]] < quotas.per_group
        out.flags[lane] = free << int(as_numbers(out.children)[lane])
    out.children[0] = squared_distances(points, origin)


@helper
def _open_box(box: Pointer, quotas: Quotas, origin: Position, normals: Pointer, out: Queue) -> None:
    """Store each child's squared distance, and the flags of the sectors that it may reach."""
    out.children[0] = squared_gaps(box, origin, origin)
    for lane in range(LANES):
        out.flags[lane] = quotas.sectors
    for plane in range(quotas.planes):
        normal, low, high = normals + AXES * plane, splat(0.0), splat(0.0)
        for axis in range(AXES):
            one = (box[axis] - origin[axis]) * normal[axis]
            other = (box[AXES + axis] - origin[axis]) * normal[axis]
            low, high = low + minimum(one, other), high + maximum(one, other)
        positive, negative, side = bits(high >= 0.0), bits(low <= 0.0), _POSITIVE[plane]
        for lane in range(LANES):
            out.flags[lane] &= side & -(positive >> lane & 1) | ~side & -(negative >> lane & 1)


def find_with_quotas(tree: Tree, targets: Array, limits: Limits, quotas: Quotas) -> Neighbors:
    """Find the neighbours of targets of shape (3, count). Near targets should be consecutive.

    `limits.most` should be no more than the quotas allow, for only reaching it ends a search early.
    """
    count = targets.shape[1]
    lengths = count * limits.most, count, count
    lists = NeighborLists(count, limits.most, *(np.empty(length, np.int32) for length in lengths))
    tally = QuotaCounts(np.zeros(SECTORS, np.int32), np.zeros(tree.size, np.int32))
    scratch = tally, allocate_queue(tree), allocate_vicinity()
    _search(tree, limits, quotas, targets.T.ravel(), *scratch, lists)
    return share_lists(lists, tree.size)


@kernel
def _search(
    tree: Tree,
    limits: Limits,
    quotas: Quotas,
    targets: Pointer,
    tally: QuotaCounts,
    queue: Queue,
    near: Vicinity,
    out: NeighborLists,
) -> None:
    tree, quotas, targets = pointers(tree), pointers(quotas), pointers(targets)
    tally, queue, near, out = pointers(tally), pointers(queue), pointers(near), pointers(out)
    center, cover, listed = (0.0, 0.0, 0.0), -1.0, 0
    for first in range(0, out.size, LANES):
        lanes = min(LANES, out.size - first)
        for target in range(first, first + lanes):
            out.counts[target] = 0
        if _load(limits, quotas, targets, first, lanes, center, cover, near):
            measure(tree, limits, quotas, listed, near)
            choose(quotas, listed, first, lanes, near, out)
        reach = -1.0
        for target in range(first, first + lanes):
            origin, taken = _target(targets, target), out.points + out.width * target
            searched = as_numbers(near.targets + AXES)[target - first]
            if out.counts[target] < limits.most and searched < limits.radius * limits.radius:
                normals = quotas.normals + AXES * quotas.planes * target
                count = walk(tree, limits, quotas, origin, normals, tally, queue, taken)
                out.counts[target], center, reach = count, origin, limits.radius
                if count == limits.most:
                    reach = _distance(origin, position(tree, taken[count - 1]))
            gap = _distance(origin, position(tree, taken[0])) if out.counts[target] else math.inf
            out.coincident[target] = taken[0] if gap <= limits.coincidence else -1
        if reach >= 0:
            step = _distance(center, _target(targets, min(first + 2 * LANES, out.size) - 1))
            listed = -1
            if step < _WORTHWHILE * reach < 1e150:
                listed = collect(tree, quotas, tally, center, (1 + _MARGIN) * reach, near)
            cover = (1 + _MARGIN) * reach if listed >= 0 else -1.0


@helper
def _load(
    limits: Limits,
    quotas: Quotas,
    targets: Pointer,
    first: int,
    lanes: int,
    center: Position,
    cover: float,
    near: Vicinity,
) -> bool:
    """Fill in `near.targets`; tell whether any of those targets lies in the vicinity."""
    inside = False
    for lane in range(LANES):
        target, column = first + min(lane, lanes - 1), as_numbers(near.targets) + lane
        known = min(
            cover / SLACK - _distance(_target(targets, target), center) * SLACK, limits.radius
        )
        column[LANES * AXES], inside = known * known if known > 0 else -1.0, inside or known > 0
        for axis in range(AXES):
            column[LANES * axis] = targets[AXES * target + axis]
        for part in range(AXES * quotas.planes):
            column[LANES * (AXES + 1 + part)] = quotas.normals[AXES * quotas.planes * target + part]
    return inside


@helper
def _target(targets: Pointer, target: int) -> Position:
    return targets[AXES * target], targets[AXES * target + 1], targets[AXES * target + 2]


@helper
def _distance(one: Position, other: Position) -> float:
    dx, dy, dz = one[0] - other[0], one[1] - other[1], one[2] - other[2]
    return math.sqrt(dx * dx + dy * dy + dz * dz)
