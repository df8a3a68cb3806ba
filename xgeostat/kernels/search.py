"""Exact nearest neighbours, found tile by tile. A tile is a run of targets that lie close."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.candidates import (
    Ball,
    Candidates,
    Limits,
    allocate_candidates,
    classify,
    surround,
)
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.ordering import BLOCK
from xgeostat.kernels.pointer import (
    Pointer,
    append_lanes,
    as_numbers,
    as_vectors,
    byte_bits,
    pointers,
    vectors,
)
from xgeostat.kernels.selection import ALL_LANES, select
from xgeostat.kernels.tree import AXES, Position, Tree, position, squared_distances
from xgeostat.kernels.vector import LANES, bits

# The widest tile worth sharing, as its radius over the neighbourhood's. A wider one shares too
# few neighbours; one that still fits in a single vector is worth keeping for longer.
_WIDEST = 0.2
_WIDEST_VECTOR = 0.7


class Neighbors(NamedTuple):
    """The neighbours of some targets, stored tile by tile.

    A tile's members are the points that any of its targets uses. The shared ones, which all of
    them use, come first. Each target then has a list of choices: positions among the members.
    """

    #: Per tile: the count of its targets, of its members and of its shared members.
    sizes: Pointer
    member_counts: Pointer
    shared_counts: Pointer
    #: The members of all tiles and the choices of all targets, end to end.
    members: Pointer
    choices: Pointer
    #: Per target: how many neighbours it has, and the point that it lies on, or -1.
    counts: Pointer
    coincident: Pointer


class _Scratch(NamedTuple):
    ring: Pointer
    distances: Pointer
    targets: Pointer
    #: For each vector of targets and each point of the ring, the lanes that take it.
    taken: Pointer
    #: The same over all vectors, and the points that some targets take but not all.
    by_all: Pointer
    by_any: Pointer
    optional: Pointer


def find_neighbors(tree: Tree, targets: NDArray[np.float64], limits: Limits) -> Neighbors:
    """Find the neighbours of targets of shape (3, count). Near targets should be consecutive."""
    count = targets.shape[1]
    limits = limits._replace(most=min(limits.most, tree.size))
    lists = count * limits.most + LANES
    lengths = [count, count, count, lists, lists, count, count]
    neighbors = Neighbors(*(np.empty(length, np.int32) for length in lengths))
    usual = 2 * limits.most + 64
    for capacity in usual, usual + tree.size // LANES:  # more only if very many points tie
        candidates, scratch = allocate_candidates(usual, capacity), _allocate(LANES * capacity)
        tiles = _search(tree, limits, targets.ravel(), count, candidates, scratch, neighbors)
        if tiles >= 0:
            break
    return neighbors._replace(
        sizes=neighbors.sizes[:tiles],
        member_counts=neighbors.member_counts[:tiles],
        shared_counts=neighbors.shared_counts[:tiles],
    )


def _allocate(points: int) -> _Scratch:
    return _Scratch(
        ring=np.empty(AXES * points),
        distances=vectors(points + 2),
        targets=vectors(AXES),
        taken=np.empty(points * BLOCK // LANES + LANES, np.uint8),
        by_all=np.empty(points, np.uint8),
        by_any=np.empty(points, np.uint8),
        optional=np.empty(points, np.int32),
    )


@kernel
def _search(
    tree: Tree,
    limits: Limits,
    targets: Pointer,
    count: int,
    found: Candidates,
    scratch: _Scratch,
    out: Neighbors,
) -> int:
    tree, targets, found = pointers(tree), pointers(targets), pointers(found)
    scratch, out = pointers(scratch), pointers(out)
    members, choices = out.members, out.choices
    ball = Ball((0.0, 0.0, 0.0), 0.0, 0.0, tree.diagonal * limits.most / tree.size)
    first, tile, longest = 0, 0, 1
    while first < count:
        # A tile starts at a multiple of its size, which is where the halves of a block start.
        size = min(longest, first & -first if first else 1, count - first)
        size, center, radius = _shrink(targets + first, count, size, min(ball.high, limits.radius))
        leaves, ball = surround(tree, limits, center, radius, ball, found)
        core, ring, inside = classify(limits, ball, leaves, found)
        if leaves < 0 and size == 1:
            return -1
        if leaves < 0 or (size > 1 and ring > 2 * found.usual):
            longest = size // 2
            continue
        for index in range(ring):
            point = scratch.ring + AXES * index
            point[0], point[1], point[2] = position(tree, found.ring[index])
        for start in range(0, size, LANES):
            lanes = min(LANES, size - start)
            load_lanes(targets + (first + start), count, lanes, scratch.targets)
            taken, wanted = scratch.taken + start // LANES * ring, limits.most - core
            select(
                limits, ball, scratch.ring, ring, wanted, scratch.targets, scratch.distances, taken
            )
            coincident = out.coincident + (first + start)
            _find_coincident(tree, limits, found.inside, inside, scratch.targets, lanes, coincident)
        shared, optional = _list_members(found, core, ring, size, scratch, members)
        chosen = _list_choices(scratch, ring, size, shared, optional, choices, out.counts + first)
        out.sizes[tile], out.shared_counts[tile] = size, shared
        out.member_counts[tile] = shared + optional
        members, choices = members + (shared + optional), choices + chosen
        first, tile, longest = first + size, tile + 1, min(2 * longest, BLOCK)
    return tile


@helper
def _shrink(targets: Pointer, stride: int, most: int, reach: float) -> tuple[int, Position, float]:
    """Return the size, centre and radius of the longest tile that is narrow enough."""
    x, y, z = targets, targets + stride, targets + 2 * stride
    west = east = x[0]
    south = north = y[0]
    bottom = top = z[0]
    size, center, radius = 1, (west, south, bottom), 0.0
    while size < most:
        longer = min(2 * size, most)
        for index in range(size, longer):
            west, east = min(west, x[index]), max(east, x[index])
            south, north = min(south, y[index]), max(north, y[index])
            bottom, top = min(bottom, z[index]), max(top, z[index])
        middle = (west + east) / 2, (south + north) / 2, (bottom + top) / 2
        dx = max(east - middle[0], middle[0] - west)
        dy = max(north - middle[1], middle[1] - south)
        dz = max(top - middle[2], middle[2] - bottom)
        wider = math.sqrt(dx * dx + dy * dy + dz * dz)
        if wider > reach * (_WIDEST if longer > LANES else _WIDEST_VECTOR):
            break
        size, center, radius = longer, middle, wider
    return size, center, radius


@helper
def load_lanes(targets: Pointer, stride: int, count: int, lanes: Pointer) -> None:
    """Copy x, y and z of up to eight targets into vectors. Spare lanes repeat the last target."""
    for axis in range(AXES):
        source = targets + axis * stride
        if count == LANES:
            lanes[axis] = as_vectors(source)[0]
        else:
            for lane in range(LANES):
                as_numbers(lanes + axis)[lane] = source[min(lane, count - 1)]


@helper
def _find_coincident(
    tree: Tree,
    limits: Limits,
    inside: Pointer,
    count: int,
    targets: Pointer,
    lanes: int,
    out: Pointer,
) -> None:
    for lane in range(lanes):
        out[lane] = -1
    for index in range(count):
        distances = squared_distances(targets, position(tree, inside[index]))
        touching, exact = bits(distances <= limits.coincidence**2), bits(distances <= 0.0)
        for lane in range(lanes if touching else 0):
            if exact >> lane & 1 or (touching >> lane & 1 and out[lane] < 0):
                out[lane] = inside[index]


@helper
def _list_members(
    found: Candidates, core: int, ring: int, size: int, scratch: _Scratch, members: Pointer
) -> tuple[int, int]:
    """List the shared members and then the optional ones; return the two counts."""
    for index in range(core):
        members[index] = found.core[index]
    by_all, by_any = scratch.by_all, scratch.by_any
    for index in range(ring):
        by_all[index] = by_any[index] = scratch.taken[index]
    for vector in range(1, (size + LANES - 1) // LANES):
        for index in range(ring):
            by_all[index] &= scratch.taken[vector * ring + index]
            by_any[index] |= scratch.taken[vector * ring + index]
    shared, optional = core, 0
    for index in range(ring):
        members[shared], scratch.optional[optional] = found.ring[index], index
        shared += by_all[index] == ALL_LANES
        optional += (by_all[index] != ALL_LANES) & (by_any[index] != 0)
    for index in range(optional):
        members[shared + index] = found.ring[scratch.optional[index]]
    return shared, optional


@helper
def _list_choices(
    scratch: _Scratch,
    ring: int,
    size: int,
    shared: int,
    optional: int,
    choices: Pointer,
    counts: Pointer,
) -> int:
    """List the optional members that each target takes; return the length of all the lists."""
    length = 0
    for start in range(0, size, LANES):
        taken = scratch.taken + start // LANES * ring
        for index in range(optional):
            taken[index] = taken[scratch.optional[index]]
        for lane in range(min(LANES, size - start)):
            before = length
            for index in range(0, optional, LANES):
                chosen = byte_bits(taken + index, lane) & (1 << min(LANES, optional - index)) - 1
                length += append_lanes(choices + length, shared + index, chosen)
            counts[start + lane] = shared + length - before
    return length
