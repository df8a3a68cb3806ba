"""The semivariances of the black-box families, read from tables of even pieces."""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper
from xgeostat.kernels.simd.pointer import Pointer, as_numbers
from xgeostat.kernels.simd.vector import (
    LANES,
    Vector,
    bits,
    floor,
    lane,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    with_lane,
)
from xgeostat.kernels.table import polynomial, rows_at

#: A piece of a series spans this phase of its fastest term, which holds it to 1e-13.
SERIES_STEP = 0.25
SERIES_PIECES = 8192

#: Below this argument J0 is an integral over so many nodes, and above it Hankel's expansion.
_HANKEL_FROM = 40.0
_NODES = 20


def tabulate_cells(nodes: Array) -> Array:
    """Return the bilinear function of the cell after each node of a grid, as a vector each."""
    padded = np.pad(nodes, (0, 1), mode="edge")
    along_x, along_y = np.diff(padded, axis=0), np.diff(padded, axis=1)
    terms = [nodes, along_x[:, :-1], along_y[:-1], np.diff(along_x, axis=1)]
    return np.pad(np.reshape(terms, (len(terms), -1)).T, [(0, 0), (0, LANES - len(terms))])


@helper
def flexible(table: Pointer, numbers: Pointer, dx: Vector, dy: Vector) -> Vector:
    """Evaluate a flexible shape. `numbers`: pieces per length along x and y, then their counts."""
    wide, high = numbers[2], numbers[3]
    x = minimum(maximum(dx * numbers[0], -wide), wide)
    y = minimum(maximum(dy * numbers[1], -high), high)
    column, row = floor(x), floor(y)
    terms = rows_at(table, multiply_add(column + wide, 2 * high + 1, row + high))
    x, y = x - column, y - row
    return multiply_add(multiply_add(terms[3], x, terms[2]), y, multiply_add(terms[1], x, terms[0]))


@helper
def series(table: Pointer, numbers: Pointer, squared: Vector) -> Vector:
    """Evaluate a Shapiro-Botha series. `numbers`: pieces per length, terms and dimensions.

    After its pieces the table has a vector per term, with the frequency and the share. The series
    never settles, so beyond the pieces those terms are summed.
    """
    distance = sqrt(squared)
    position = minimum(distance * numbers[0], SERIES_PIECES - 0.5)
    piece = floor(position)
    shape = polynomial(rows_at(table, piece), position - piece - 0.5)
    if bits(position >= SERIES_PIECES - 1):
        for index in range(LANES):
            if lane(position, index) >= SERIES_PIECES - 1:
                shape = with_lane(shape, index, _sum_terms(table, numbers, lane(distance, index)))
    return shape


@helper
def _sum_terms(table: Pointer, numbers: Pointer, distance: float) -> float:
    total = 0.0
    for index in range(int(numbers[1])):
        term = as_numbers(table + SERIES_PIECES + index)
        phase = term[0] * distance
        if numbers[2] == 2:
            total += term[1] * (1 - _bessel_j0(phase))
        else:
            total += term[1] * (
                1 - (math.cos(phase) if numbers[2] == 1 else math.sin(phase) / phase)
            )
    return total


@helper
def _bessel_j0(x: float) -> float:
    """Return J0 to 1e-13. numba cannot call SciPy's from cached code."""
    if x < _HANKEL_FROM:
        total = 0.0
        for node in range(_NODES):
            total += math.cos(x * math.sin((node + 0.5) * (math.pi / 2 / _NODES)))
        return total / _NODES
    w = 1 / (x * x)
    even = 1 - w * (9 / 128 - w * (3675 / 32768 - w * 2401245 / 4194304))
    odd = (1 / 8 - w * (75 / 1024 - w * (59535 / 262144 - w * 57972915 / 33554432))) / x
    return ((even - odd) * math.cos(x) + (even + odd) * math.sin(x)) / math.sqrt(math.pi * x)
