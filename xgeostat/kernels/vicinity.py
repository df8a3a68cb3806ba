"""Filling the quotas of eight targets at once, from a short list of the points around them.

In each round every lane takes its nearest remaining point. When that fills a sector or a group,
the lane strikes out the rest of it.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.candidates import Limits
from xgeostat.kernels.compilation import helper
from xgeostat.kernels.pointer import Pointer, append_lanes, as_numbers, vectors
from xgeostat.kernels.queue import point_precedes
from xgeostat.kernels.quotas import MOST_PLANES, SECTORS, Quotas, Tally, sector_numbers
from xgeostat.kernels.sharing import Lists
from xgeostat.kernels.tree import AXES, Position, Tree, leaves_within, position, squared_distances
from xgeostat.kernels.vector import LANES, Vector, bits, minimum, splat, where

_MOST_LEAVES = 128


class Vicinity(NamedTuple):
    """Room for the list, and from `targets` on for eight targets."""

    leaves: Pointer
    scratch: Pointer
    #: In the order of x, y and z, so that the first of equally near points is the one to take.
    points: Pointer
    #: For each, the position in the list of the first point of its group.
    groups: Pointer
    #: x, y and z, the squared distance to search within, and the normals of the planes.
    targets: Pointer
    #: Per point, its squared distance, infinite once it is out, and its sector.
    distances: Pointer
    sectors: Pointer
    #: The points taken from each sector and then from each group.
    tallies: Pointer
    #: Of a round: the points chosen, and the sectors and the groups that they filled, or -1.
    round: Pointer


def allocate_vicinity() -> Vicinity:
    """Make room for the longest list that is worth having."""
    room = LANES * (_MOST_LEAVES + 1)
    lengths = AXES + 1 + AXES * MOST_PLANES, room, room, SECTORS + room, 3
    return Vicinity(*np.empty((4, room), np.int32), *map(vectors, lengths))


@helper
def collect(
    tree: Tree, quotas: Quotas, tally: Tally, center: Position, reach: float, near: Vicinity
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
def measure(tree: Tree, limits: Limits, planes: int, count: int, near: Vicinity) -> None:
    """Find the distances and the sectors of the listed points from `near.targets`."""
    targets = near.targets
    for index in range(count):
        x, y, z = position(tree, near.points[index])
        dx, dy, dz = x - targets[0], y - targets[1], z - targets[2]
        squared = dx * dx + dy * dy + dz * dz
        usable = (squared <= targets[AXES]) & (squared > (0.0 if limits.leave_out else -1.0))
        near.distances[index] = where(usable, squared, math.inf)
        near.sectors[index] = sector_numbers((dx, dy, dz), planes, targets + (AXES + 1))
    near.distances[count] = math.inf
    for index in range(SECTORS + count):
        near.tallies[index] = 0.0


@helper
def choose(quotas: Quotas, count: int, first: int, lanes: int, near: Vicinity, out: Lists) -> None:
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
