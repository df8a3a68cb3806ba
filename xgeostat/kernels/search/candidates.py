"""The candidates of a tile: a core that all its targets take, and a ring that each decides on."""

import math
from typing import NamedTuple

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.search.tree import AXES, Position, Tree, leaves_within, squared_distances
from xgeostat.kernels.simd.pointer import Pointer, append_lanes, as_numbers, byte_bits
from xgeostat.kernels.simd.vector import ALL_LANES, LANES, Vector, bits, splat, total, where

#: Widens every bound by more than rounding can move a distance.
SLACK = 1 + 1e-12

_MOST_ATTEMPTS = 60
_BISECTIONS = 11


class Limits(NamedTuple):
    """What makes a point a neighbour: the most neighbours, and the search radius."""

    most: int
    radius: float
    #: A point this close to a target is at the target.
    coincidence: float
    #: Whether every target is one of the points, and must not take itself.
    leave_out: bool = False
    #: Whether the targets of a tile must share a point, from which their drift can be measured.
    anchored: bool = False


class Ball(NamedTuple):
    """A ball around some targets, and bounds on the distance of its centre's k-th neighbour."""

    center: Position
    radius: float
    low: float
    high: float


class Candidates(NamedTuple):
    """The workspace for the points around one ball."""

    #: How many leaves a ball may normally reach, and how many there is room for.
    usual: int
    capacity: int
    leaves: Pointer
    scratch: Pointer
    #: Squared distances from the centre, one vector for each of `leaves`.
    distances: Pointer
    core: Pointer
    ring: Pointer
    inside: Pointer


class Ring(NamedTuple):
    """The workspace for deciding which targets take which points of a ring."""

    coordinates: Pointer
    distances: Pointer
    targets: Pointer
    #: For each vector of targets and each point of the ring, the lanes that take it.
    taken: Pointer
    #: Per point, the lanes that take it in all vectors and in any; then the points that only some
    #: targets take.
    by_all: Pointer
    by_any: Pointer
    optional: Pointer


@helper
def count_within(distances: Pointer, count: int, cutoff: Vector) -> Vector:
    """Count, lane by lane, the distances up to `cutoff`."""
    even = odd = splat(0.0)
    for index in range(0, count - 1, 2):
        even = where(distances[index] <= cutoff, even + 1.0, even)
        odd = where(distances[index + 1] <= cutoff, odd + 1.0, odd)
    if count & 1:
        even = where(distances[count - 1] <= cutoff, even + 1.0, even)
    return even + odd


@helper
def surround(
    tree: Tree, limits: Limits, center: Position, radius: float, previous: Ball, found: Candidates
) -> tuple[int, Ball]:
    """Collect the leaves that a ball needs, guessing how far to look from the `previous` ball.

    Return their count, or -1 if the ball needs too many: it has to be split or, if it is a
    single target, needs more room.
    """
    dx, dy = center[0] - previous.center[0], center[1] - previous.center[1]
    shift = math.sqrt(dx * dx + dy * dy + (center[2] - previous.center[2]) ** 2)
    farthest = (limits.radius + radius) * SLACK
    too_near, too_far = max(previous.low - shift, 0.0), math.inf
    guess = min(1.15 * previous.high, previous.high + shift, farthest)
    attempts = 0
    while True:
        attempts += 1
        reach = min((guess + 2 * radius) * SLACK**2, farthest)
        limit = found.usual if attempts <= _MOST_ATTEMPTS else found.capacity
        leaves = leaves_within(tree, center, center, reach, limit, found.leaves, found.scratch)
        for index in range(leaves):
            leaf = tree.leaves + AXES * found.leaves[index]
            found.distances[index] = squared_distances(leaf, center)
        if leaves < 0:
            too_far = guess
        elif total(count_within(found.distances, leaves, splat(guess * guess))) >= limits.most:
            low, high = _bracket(found.distances, leaves, limits.most, guess, radius)
            return leaves, Ball(center, radius, low, high)
        elif reach == farthest:
            return leaves, Ball(center, radius, guess, farthest)
        else:
            too_near = guess
        too_wide = radius > 0 and (too_far - too_near < radius or attempts == _MOST_ATTEMPTS)
        if too_wide or (leaves < 0 and attempts > _MOST_ATTEMPTS):
            return -1, previous
        if attempts >= _MOST_ATTEMPTS:
            too_far = math.inf
        wider = 1.4 * guess + 0.05 * shift + 1e-6 * tree.diagonal + 1e-150
        guess = min(wider, (too_near + too_far) / 2, farthest)


@helper
def _bracket(
    distances: Pointer, leaves: int, most: int, high: float, radius: float
) -> tuple[float, float]:
    """Narrow the k-th distance until its uncertainty adds little to the ring."""
    low = 0.0
    for _ in range(20):
        middle = 0.25 * low + 0.75 * high if low == 0 else 0.5 * (low + high)
        count = total(count_within(distances, leaves, splat(middle * middle)))
        low = middle if count <= most else low
        high = middle if count >= most else high
        if high - low <= 0.25 * radius:
            break
    return low, high


@helper
def classify(limits: Limits, ball: Ball, leaves: int, found: Candidates) -> tuple[int, int, int]:
    """List the points in the core, in the ring, and inside the ball; return the three counts."""
    margin = ball.radius * SLACK
    inner = max(min(ball.low / SLACK - 2 * margin, limits.radius / SLACK - margin), 0.0) ** 2
    outer = (min(ball.high + 2 * margin, limits.radius + margin) * SLACK) ** 2
    touching = (margin + limits.coincidence * SLACK) ** 2
    core = ring = inside = 0
    for index in range(leaves):
        distance, first = found.distances[index], LANES * found.leaves[index]
        near = bits(distance <= touching)
        certain = bits(distance < inner) & ~(near if limits.leave_out else 0)
        core += append_lanes(found.core + core, first, certain)
        ring += append_lanes(found.ring + ring, first, bits(distance <= outer) & ~certain)
        inside += append_lanes(found.inside + inside, first, near)
    return core, ring, inside


@helper
def select(limits: Limits, ball: Ball, ring: Ring, size: int, wanted: int, vector: int) -> None:
    """Mark, for one vector of a tile's targets, each lane's `wanted` nearest of `size` points."""
    distances, taken = ring.distances, ring.taken + vector * size
    for index in range(size):
        point = ring.coordinates + AXES * index
        distances[index] = squared_distances(ring.targets, (point[0], point[1], point[2]))
    # Bisect all cut-offs at once: at most `wanted` lie within lower, at least that within upper.
    nearest = ball.low / SLACK - ball.radius * SLACK
    lower = splat(nearest**2 if nearest > 0 else -1e-300)
    upper = splat(((ball.high + ball.radius) * SLACK) ** 2)
    if size <= wanted:
        lower = upper
    for _ in range(_BISECTIONS):
        if not bits(lower < upper):
            break
        middle = (lower + upper) * 0.5
        count = count_within(distances, size, middle)
        lower = where(count <= wanted, middle, lower)
        upper = where(count >= wanted, middle, upper)
    for index in range(size):
        taken[index] = bits(distances[index] <= lower)
    unsettled = bits(lower < upper)
    if unsettled:
        distances[size] = wanted - count_within(distances, size, lower)
        distances[size + 1] = upper
        for lane in range(LANES):
            if unsettled >> lane & 1:
                _break_ties(ring.coordinates, size, as_numbers(distances) + lane, lane, taken)
    if limits.radius < (ball.high + 2 * ball.radius) * SLACK:
        for index in range(size):
            taken[index] &= bits(distances[index] <= limits.radius * limits.radius)
    for index in range(size if limits.leave_out else 0):
        taken[index] &= bits(distances[index] > 0.0)


@helper
def _break_ties(ring: Pointer, size: int, distances: Pointer, lane: int, taken: Pointer) -> None:
    """Take a lane's missing points one by one: the nearest, then the lowest x, y and z.

    After the distances come how many are missing, and a distance that they lie within.
    """
    missing, upper = int(distances[LANES * size]), distances[LANES * (size + 1)]
    for _ in range(missing):
        best, least = -1, upper
        for index in range(size):
            distance = distances[LANES * index]
            free = (distance <= least) & (taken[index] >> lane & 1 == 0)
            if free and (
                best < 0 or distance < least or _precedes(ring + AXES * index, ring + AXES * best)
            ):
                best, least = index, distance
        if best >= 0:
            taken[best] |= 1 << lane


@helper
def _precedes(point: Pointer, other: Pointer) -> bool:
    for axis in range(AXES):
        if point[axis] != other[axis]:
            return bool(point[axis] < other[axis])
    return False


@helper
def list_members(
    found: Candidates, core: int, ring: int, size: int, scratch: Ring, members: Pointer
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
def list_choices(
    scratch: Ring,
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
