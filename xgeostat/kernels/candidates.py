"""The first step of a search: which points can be neighbours of any target in a ball.

If the k-th nearest point is r from the ball's centre and the ball's radius is s, then points
nearer than r - 2s are neighbours of every target in it, and points beyond r + 2s of none.
Only the ring between the two has to be decided target by target.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.pointer import Pointer, append_lanes, vectors
from xgeostat.kernels.tree import AXES, Position, Tree, leaves_within, squared_distances
from xgeostat.kernels.vector import LANES, Vector, bits, splat, total, where

#: Widens every bound by more than rounding can move a distance.
SLACK = 1 + 1e-12

_ATTEMPTS = 60


class Limits(NamedTuple):
    """What makes a point a neighbour."""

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
    """Room for the points around one ball."""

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


def allocate_candidates(usual: int, capacity: int) -> Candidates:
    """Make room for `capacity` leaves."""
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
        limit = found.usual if attempts <= _ATTEMPTS else found.capacity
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
        too_wide = radius > 0 and (too_far - too_near < radius or attempts == _ATTEMPTS)
        if too_wide or (leaves < 0 and attempts > _ATTEMPTS):
            return -1, previous
        if attempts >= _ATTEMPTS:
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
