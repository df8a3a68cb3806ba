"""The second step of a search: which points of the ring each of eight targets takes."""

from xgeostat.kernels.candidates import SLACK, Ball, Limits, count_within
from xgeostat.kernels.compilation import helper
from xgeostat.kernels.neighbors import Ring
from xgeostat.kernels.pointer import Pointer, as_numbers
from xgeostat.kernels.tree import AXES, squared_distances
from xgeostat.kernels.vector import LANES, bits, splat, where

_BISECTIONS = 11


@helper
def select(limits: Limits, ball: Ball, ring: Ring, size: int, wanted: int, vector: int) -> None:
    """Mark, for one vector of a tile's targets, each lane's `wanted` nearest of `size` points."""
    distances, taken = ring.distances, ring.taken + vector * size
    for index in range(size):
        point = ring.places + AXES * index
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
                _settle(ring.places, size, as_numbers(distances) + lane, lane, taken)
    if limits.radius < (ball.high + 2 * ball.radius) * SLACK:
        for index in range(size):
            taken[index] &= bits(distances[index] <= limits.radius * limits.radius)
    for index in range(size if limits.leave_out else 0):
        taken[index] &= bits(distances[index] > 0.0)


@helper
def _settle(ring: Pointer, size: int, distances: Pointer, lane: int, taken: Pointer) -> None:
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
