"""Random numbers that are a function of a key and a position, so that any stretch can be made."""

import math

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer, as_vectors, pointers
from xgeostat.kernels.simd.vector import LANES, multiply_add

#: `add_filtered` works on so many numbers at once, and may pass its count by nearly as many.
STRIDE = 4 * LANES

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

_QUARTER = 2**16 - 1
_DEVIATION = math.sqrt((2**32 - 1) / 3)


@helper
def scramble(key: int, position: int) -> int:
    """Hash a key and a position to 64 random bits, which may serve as a key in turn."""
    state = np.uint64(key) + np.uint64(position) * _INCREMENT
    state = (state ^ state >> np.uint64(30)) * _FIRST
    state = (state ^ state >> np.uint64(27)) * _SECOND
    return np.int64(state ^ state >> np.uint64(31))  # type: ignore[return-value]


@helper
def fill_noise(key: int, first: int, count: int, out: Pointer) -> None:
    """Write white noise of unit variance, each number a sum of four uniform ones.

    That is Gaussian enough, since every field adds up many of them.
    """
    for index in range(count):
        bits = scramble(key, first + index)
        low = (bits & _QUARTER) + (bits >> 16 & _QUARTER)
        high = (bits >> 32 & _QUARTER) + (bits >> 48 & _QUARTER)
        out[index] = (low + high - 2 * _QUARTER) * (1 / _DEVIATION)


@helper
def add_filtered(source: Pointer, weights: Pointer, taps: int, count: int, out: Pointer) -> None:
    """Add to each ``out[i]`` the weighted sum of the source from i on."""
    for start in range(0, count, STRIDE):
        sums = as_vectors(out + start)
        a, b, c, d = sums[0], sums[1], sums[2], sums[3]
        for tap in range(taps):
            weight, terms = weights[tap], as_vectors(source + (start + tap))
            a, b = multiply_add(weight, terms[0], a), multiply_add(weight, terms[1], b)
            c, d = multiply_add(weight, terms[2], c), multiply_add(weight, terms[3], d)
        sums[0], sums[1], sums[2], sums[3] = a, b, c, d


@helper
def clear(numbers: Pointer, count: int) -> None:
    """Zero what `add_filtered` will write to."""
    for index in range((count + STRIDE - 1) // STRIDE * STRIDE):
        numbers[index] = 0.0


def hash_coordinates(coordinates: Array, key: int = 0) -> NDArray[np.int64]:
    """Return random bits for coordinates of shape (3, count), equal for equal locations."""
    out = np.empty(coordinates.shape[1], np.int64)
    _digest((coordinates + 0.0).ravel().view(np.int64), len(out), key, out)  # -0 becomes 0
    return out


@kernel
def _digest(coordinates: Pointer, count: int, key: int, out: Pointer) -> None:
    coordinates, out = pointers(coordinates), pointers(out)
    for index in range(count):
        bits = key
        for axis in range(AXES):
            bits = scramble(scramble(bits, 1), coordinates[axis * count + index])
        out[index] = scramble(bits, 1)
