"""Plane waves at many points. Frequencies and phases are in whole turns."""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer, pointers, vectors
from xgeostat.kernels.simd.vector import LANES, Vector, floor, maximum, multiply_add, splat

#: Numbers per wave: its frequencies along x, y and z, its phase and its amplitude.
WAVE = AXES + 2
PHASE, AMPLITUDE = AXES, AXES + 1

#: The series of sin(2 pi t) / t in t², which is exact to rounding up to a quarter turn.
_SERIES = tuple(
    (-1) ** term * math.tau ** (2 * term + 1) / math.factorial(2 * term + 1)
    for term in range(9, -1, -1)
)


def sum_waves(waves: Array, coordinates: Array) -> Array:
    """Sum waves, given as rows, at points of shape (3, count)."""
    lanes = _in_lanes(coordinates)
    out = vectors(len(lanes) // AXES)
    _sum(waves.ravel(), lanes, out)
    return out.ravel()[: coordinates.shape[1]]


def tabulate_waves(waves: Array, coordinates: Array) -> Array:
    """Return each wave at each point, a row per wave."""
    lanes = _in_lanes(coordinates)
    out = vectors(len(waves) * len(lanes) // AXES)
    _tabulate(waves.ravel(), lanes, out)
    return out.reshape(len(waves), -1)[:, : coordinates.shape[1]]


def _in_lanes(coordinates: Array) -> Array:
    padded = np.zeros((AXES, -(-coordinates.shape[1] // LANES) * LANES))
    padded[:, : coordinates.shape[1]] = coordinates
    return np.ascontiguousarray(padded.reshape(AXES, -1, LANES).swapaxes(0, 1)).reshape(-1, LANES)


@kernel
def _sum(waves: Pointer, lanes: Pointer, out: Pointer) -> None:
    count, width = len(waves) // WAVE, len(out)
    waves, lanes, out = pointers(waves), pointers(lanes), pointers(out)
    for column in range(width):
        total = splat(0.0)
        for wave in range(count):
            total += _height(waves + WAVE * wave, lanes + AXES * column)
        out[column] = total


@kernel
def _tabulate(waves: Pointer, lanes: Pointer, out: Pointer) -> None:
    count, width = len(waves) // WAVE, len(lanes) // AXES
    waves, lanes, out = pointers(waves), pointers(lanes), pointers(out)
    for wave in range(count):
        for column in range(width):
            out[wave * width + column] = _height(waves + WAVE * wave, lanes + AXES * column)


@helper
def _height(wave: Pointer, points: Pointer) -> Vector:
    """Return the cosine, as the sine of the distance from its nearest falling zero."""
    turns = multiply_add(wave[2], points[2], wave[PHASE])
    turns = multiply_add(wave[0], points[0], multiply_add(wave[1], points[1], turns))
    turns -= floor(turns + 0.5)
    rest = 0.25 - maximum(turns, 0.0 - turns)
    square, series = rest * rest, splat(0.0)
    for coefficient in _SERIES:
        series = multiply_add(series, square, coefficient)
    return series * (rest * wave[AMPLITUDE])
