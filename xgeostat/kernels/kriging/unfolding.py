"""Quadratic maps that straighten a bent structure around a centre."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.tree import AXES, Position
from xgeostat.kernels.simd.pointer import Pointer, pointers

_MATRIX = AXES * AXES
#: The radians of turn beyond which a map is less and less true, and at which it stops bending.
_TRUSTED, _MOST_TURN = 0.5, 1.0


class QuadraticMaps(NamedTuple):
    """Maps that take a lag h from their centre to ``linear @ (h + shear(h) @ h / 2)``.

    The shear at h is the sum of `shears` times the parts of h. Half of it is the mean shear on the
    way there, so a curve that follows the axes becomes straight. Beyond a turn that it can follow,
    a map moves places away, or it would correlate them by chance.
    """

    #: Of shapes (maps, 3), (maps, 3, 3) and (maps, 3, 3, 3).
    centres: Pointer
    linear: Pointer
    shears: Pointer

    def apply(self, owners: Indices, coordinates: Array) -> Array:
        """Put each of some points, of shape (3, count), through the map that `owners` gives it."""
        flat, out = QuadraticMaps(*(array.ravel() for array in self)), np.empty(coordinates.shape)
        _apply(flat, owners.astype(np.intp), coordinates.ravel(), len(owners), out.ravel())
        return out


@kernel
def _apply(maps: QuadraticMaps, owners: Pointer, points: Pointer, count: int, out: Pointer) -> None:
    maps, owners, points, out = pointers(maps), pointers(owners), pointers(points), pointers(out)
    for index in range(count):
        centre, shears = maps.centres + AXES * owners[index], maps.shears
        shears = shears + AXES * _MATRIX * owners[index]
        point = points + index
        lag = point[0] - centre[0], point[count] - centre[1], point[2 * count] - centre[2]
        x, y, z = _row(shears, lag), _row(shears + AXES, lag), _row(shears + 2 * AXES, lag)
        turn = math.sqrt((_dot(x, x) + _dot(y, y) + _dot(z, z)) / 2)
        half, away = 0.5 * _MOST_TURN / max(turn, _MOST_TURN), 1 + 2 * max(turn - _TRUSTED, 0) ** 2
        bent = (
            lag[0] + half * _dot(x, lag),
            lag[1] + half * _dot(y, lag),
            lag[2] + half * _dot(z, lag),
        )
        for axis in range(AXES):
            row = maps.linear + (_MATRIX * owners[index] + AXES * axis)
            out[axis * count + index] = away * _dot((row[0], row[1], row[2]), bent)


@helper
def _row(shears: Pointer, lag: Position) -> Position:
    """Return a row of the shear at a lag, given where that row starts in the first matrix."""
    second, third = shears + _MATRIX, shears + 2 * _MATRIX
    return (
        _dot((shears[0], second[0], third[0]), lag),
        _dot((shears[1], second[1], third[1]), lag),
        _dot((shears[2], second[2], third[2]), lag),
    )


@helper
def _dot(one: Position, other: Position) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
