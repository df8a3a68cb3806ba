"""Exact nearest neighbours, found tile by tile. A tile is a run of targets that lie close.

If the k-th nearest point is r from the ball's centre and the ball's radius is s, then points
nearer than r - 2s are neighbours of every target in it, and points beyond r + 2s of none.
Only the ring between the two has to be decided target by target.
"""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.candidates import (
    Ball,
    Candidates,
    Limits,
    Ring,
    classify,
    list_choices,
    list_members,
    select,
    surround,
)
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import AXES, BLOCK, Position, Tree, position, squared_distances
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, as_vectors, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, bits

# The widest tile worth sharing, as its radius over the neighbourhood's. A wider one shares too
# few neighbours; one that still fits in a single vector is worth keeping for longer.
_WIDEST = 0.2
_WIDEST_VECTOR = 0.7


def allocate_candidates(usual: int, capacity: int) -> Candidates:
    """Allocate the workspace for the points of `capacity` leaves."""
    lists = LANES * (capacity + 1)
    return Candidates(
        usual,
        capacity,
        leaves=np.empty(lists, np.int32),
        scratch=np.empty(lists, np.int32),
        distances=vectors(capacity),
        core=np.empty(lists, np.int32),
        ring=np.empty(lists, np.int32),
        inside=np.empty(lists, np.int32),
    )


def find_neighbors(tree: Tree, targets: Array, limits: Limits) -> Neighbors:
    """Find the neighbours of targets of shape (3, count). Near targets should be consecutive."""
    count = targets.shape[1]
    limits = limits._replace(most=min(limits.most + limits.leave_out, tree.size))
    lists = count * limits.most + LANES
    lengths = [count, count, count, lists, lists, count, count]
    neighbors = Neighbors(*(np.empty(length, np.int32) for length in lengths))
    usual, leaves = 2 * limits.most + 64, -(-tree.size // LANES)
    for capacity in min(usual, leaves), leaves:  # all of them only if very many points tie
        candidates, scratch = allocate_candidates(usual, capacity), allocate_ring(LANES * capacity)
        tiles = _search(tree, limits, targets.ravel(), count, candidates, scratch, neighbors)
        if tiles >= 0:
            break
    return neighbors.first_tiles(tiles)


@kernel
def _search(
    tree: Tree,
    limits: Limits,
    targets: Pointer,
    count: int,
    found: Candidates,
    scratch: Ring,
    out: Neighbors,
) -> int:
    """Search tile by tile. Return the number of tiles, or -1 if `found` is too small."""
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
            point = scratch.coordinates + AXES * index
            point[0], point[1], point[2] = position(tree, found.ring[index])
        for start in range(0, size, LANES):
            lanes = min(LANES, size - start)
            load_lanes(targets + (first + start), count, lanes, scratch.targets)
            select(limits, ball, scratch, ring, limits.most - core, start // LANES)
            coincident = out.coincident + (first + start)
            _find_coincident(tree, limits, found.inside, inside, scratch.targets, lanes, coincident)
        shared, optional = list_members(found, core, ring, size, scratch, members)
        if limits.anchored and optional and not shared:
            longest = size // 2
            continue
        chosen = list_choices(scratch, ring, size, shared, optional, choices, out.counts + first)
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


def allocate_ring(points: int) -> Ring:
    """Allocate the workspace for a ring of this many points."""
    return Ring(
        coordinates=np.empty(AXES * points),
        distances=vectors(points + 2),
        targets=vectors(AXES),
        taken=np.empty(points * BLOCK // LANES + LANES, np.uint8),
        by_all=np.empty(points, np.uint8),
        by_any=np.empty(points, np.uint8),
        optional=np.empty(points, np.int32),
    )
