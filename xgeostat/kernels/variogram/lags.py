"""Which class a lag falls in: a bin of distance within a cone, or a cell of a map.

Pairs of points and the offsets of a raster all come through here, so that they fall alike.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.tree import AXES, Position
from xgeostat.kernels.simd.pointer import Pointer, as_vectors, pointers
from xgeostat.kernels.simd.vector import (
    LANES,
    Vector,
    bits,
    floor,
    lane,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)

#: Per class, sums of: pairs, their distances, their terms, their squared sines off its axis, and
#: for a cone the part of those that is upward.
SUMS = 5

#: Eight lags: their components east, north and up, and their lengths.
Lag = tuple[Vector, Vector, Vector, Vector]

#: The numbers that describe one cone.
_CONE = 2 * AXES + 2
_TINY = 1e-300


class Classes(NamedTuple):
    """The classes of lag, numbered with the bin or x fastest."""

    size: int
    spherical: bool
    reach: float
    #: A lag that misses a boundary by no more than this rounding lies on it.
    slack: float
    bins: int
    #: Per cone, the edges of its bins (lower, upper], with the slack added. A cone that has fewer
    #: bins than the others repeats its last edge.
    edges: Pointer
    #: The number of cones, or 0 for all directions as one.
    cones: int
    #: Per cone a unit vector along it, one at right angles in its upright plane, the sine of its
    #: tolerance, and its bandwidth.
    axes: Pointer
    #: For a map, the cells per length along each axis, then the cells on each side of the middle.
    cells: Pointer
    mapped: bool


@helper
def lag_between(spherical: bool, start: Position, x: Vector, y: Vector, z: Vector) -> Lag:
    """Return eight lags. A chord of the sphere is level at its midpoint, and takes north there."""
    dx, dy, dz = x - start[0], y - start[1], z - start[2]
    distance = sqrt(dx * dx + dy * dy + dz * dz)
    if not spherical:
        return dx, dy, dz, distance
    x, y, z = x + start[0], y + start[1], z + start[2]
    level = x * x + y * y
    east = minimum(maximum((x * dy - y * dx) / sqrt(level + _TINY), 0.0 - distance), distance)
    north = sqrt(distance * distance - east * east)
    # The root loses half the digits of a lag that runs east, and the ratio all of them at a pole.
    north = where(
        level > 1e-6 * z * z, dz * sqrt(1.0 + z * z / level), where(dz < 0.0, 0.0 - north, north)
    )
    return east, north, 0.0 * dz, distance


@helper
def within_cone(classes: Classes, cone: int, lag: Lag) -> tuple[Vector, Vector, Vector]:
    """Return the distances, with NaN outside the cone, and the two squared sines off its axis."""
    axis = classes.axes + _CONE * cone
    x = lag[1] * axis[2] - lag[2] * axis[1]
    y = lag[2] * axis[0] - lag[0] * axis[2]
    z = lag[0] * axis[1] - lag[1] * axis[0]
    across = x * x + y * y + z * z
    limit = minimum(lag[3] * axis[6], axis[7]) + classes.slack
    above = lag[0] * axis[3] + lag[1] * axis[4] + lag[2] * axis[5]
    inverse = 1 / (lag[3] * lag[3] + _TINY)
    distance = where(across <= limit * limit, lag[3], math.nan)
    return distance, across * inverse, above * above * inverse


@helper
def sense(classes: Classes, cone: int, lag: Lag) -> Vector:
    """Return 1 where a lag runs the way of its class, -1 against it, and 0 for neither."""
    if not classes.cones:
        return splat(1.0 if classes.mapped else 0.0)
    axis = classes.axes + _CONE * cone
    along = lag[0] * axis[0] + lag[1] * axis[1] + lag[2] * axis[2]
    return where(along > classes.slack, 1.0, where(along < -classes.slack, -1.0, 0.0))


@helper
def edges_of(classes: Classes, cone: int) -> Pointer:
    """Return the edges of one cone's bins."""
    return classes.edges + (classes.bins + 1) * cone


@helper
def first_bin(edges: Pointer, bins: int, distance: Vector) -> int:
    """Return the first bin whose upper edge some lane is within."""
    first, last = 0, bins
    while first < last:
        middle = (first + last) >> 1
        reached = bits(distance <= edges[middle + 1]) != 0
        first, last = (first, middle) if reached else (middle + 1, last)
    return first


@helper
def classify(classes: Classes, cone: int, lag: Lag) -> tuple[Vector, Vector, Vector]:
    """Return each lag's class, or -1, and its two squared sines off that class's axis."""
    distance, off, upward = lag[3], splat(0.0), splat(0.0)
    if classes.mapped:
        numbers, off = _map_cells(classes, lag)
        return numbers, off, upward
    if classes.cones:
        distance, off, upward = within_cone(classes, cone, lag)
    edges = edges_of(classes, cone)
    inside = (distance > edges[0]) & (distance <= edges[classes.bins])
    distance = where(inside, distance, math.nan)
    bin_ = first_bin(edges, classes.bins, distance)
    numbers = where(inside, float(cone * classes.bins + bin_), -1.0)
    while bin_ < classes.bins and bits(distance > edges[bin_ + 1]):
        bin_ += 1
        numbers = where(distance > edges[bin_], numbers + 1.0, numbers)
    return numbers, off, upward


@helper
def _map_cells(classes: Classes, lag: Lag) -> tuple[Vector, Vector]:
    number = along = length = 0.0 * lag[3]
    for axis in range(AXES - 1, -1, -1):
        per_length, half, component = classes.cells[axis], classes.cells[AXES + axis], lag[axis]
        size = maximum(maximum(component, 0.0 - component) - classes.slack, 0.0)
        # A tie goes to the cell nearer the middle, so that a lag and its opposite mirror.
        steps = 0.0 - floor(0.5 - size * per_length)
        inside = (steps <= half) & (lag[3] <= classes.reach)
        steps = where(inside, where(component < 0.0, 0.0 - steps, steps), math.nan)
        centre = steps / per_length
        number = number * (2 * half + 1) + steps + half
        along, length = along + centre * component, length + centre * centre
    off = maximum(1.0 - (along * along + _TINY) / (length * lag[3] * lag[3] + _TINY), 0.0)
    return where(number >= 0.0, number, -1.0), off


@helper
def add(
    sums: Pointer, pairs: float, distance: float, terms: float, off: float, upward: float
) -> None:
    """Add pairs of one lag, with the sum of their terms, to a class."""
    sums[0], sums[1] = sums[0] + pairs, sums[1] + pairs * distance
    sums[2], sums[3] = sums[2] + terms, sums[3] + pairs * off
    sums[4] = sums[4] + pairs * upward


class Offsets(NamedTuple):
    """The lags of a table whose columns run along x, or along a parallel of the sphere.

    A row holds five numbers (a, b, r, y, z), and a column two (u, v). Their lag leads from
    (a, 0, b) to (r u, r v + y, z).
    """

    rows: Array
    columns: Array


def sum_offsets(
    classes: Classes, offsets: Offsets, pairs: Array, terms: Array, signed: bool = False
) -> Array:
    """Return `SUMS` rows by class, from each offset's pairs and the sum of their terms.

    Terms that are `signed` are multiplied by the `sense` of their lag.
    """
    sums, (height, width) = np.zeros(classes.size * SUMS), pairs.shape
    u, v = np.pad(np.ascontiguousarray(offsets.columns), [(0, 0), (0, LANES)])
    tables = pairs.ravel(), terms.ravel()
    _sum_offsets(classes, offsets.rows.ravel(), height, u, v, width, *tables, signed, sums)
    return sums.reshape(-1, SUMS).T


@kernel
def _sum_offsets(
    classes: Classes,
    rows: Pointer,
    height: int,
    u: Pointer,
    v: Pointer,
    width: int,
    pairs: Pointer,
    terms: Pointer,
    signed: bool,
    sums: Pointer,
) -> None:
    classes, rows, u, v = pointers(classes), pointers(rows), pointers(u), pointers(v)
    pairs, terms, sums = pointers(pairs), pointers(terms), pointers(sums)
    for number in range(height):
        row = rows + 5 * number
        for column in range(0, width, LANES):
            x, y = row[2] * as_vectors(u + column)[0], row[2] * as_vectors(v + column)[0] + row[3]
            lag = lag_between(classes.spherical, (row[0], 0.0, row[1]), x, y, 0.0 * x + row[4])
            for cone in range(max(classes.cones, 1)):
                found, off, upward = classify(classes, cone, lag)
                signs = sense(classes, cone, lag) if signed else splat(1.0)
                for index in range(min(LANES, width - column)):
                    class_, entry = int(lane(found, index)), number * width + column + index
                    if class_ >= 0 and pairs[entry]:
                        distance, sine = lane(lag[3], index), lane(off, index)
                        totals, rise = sums + SUMS * class_, lane(upward, index)
                        term = lane(signs, index) * terms[entry]
                        add(totals, pairs[entry], distance, term, sine, rise)
