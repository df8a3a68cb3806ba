"""The drift terms of a tile, measured from its first member.

A shift changes no kriging, but it keeps a quadratic drift as accurate in a small neighbourhood
as in a large one. On a sphere the axes are also mirrored so that the third points outward,
which sets the slight curvature apart from the two horizontal terms. That third coordinate is
proportional to the squared chord, which has none of its rounding and so takes its place.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simd.pointer import Pointer
from xgeostat.kernels.simd.vector import Vector, multiply_add, multiply_subtract, where

#: Numbers that differ by this share of their size are equal but for rounding, as a cell centre
#: computed as 0.1 + 0.2 and a sample at 0.3 are.
ROUNDING = 8 * float(np.finfo(np.float64).eps)


class Terms(NamedTuple):
    """The polynomial part of a drift."""

    size: int
    #: Each term is the product of two of 1, x, y and z; these are their positions in that list.
    factors: Pointer
    spherical: bool


def evaluate_terms(terms: Terms, origin: Array, coordinates: Array) -> Array:
    """Do in NumPy what `add_polynomials` does, for points of shape (3, count)."""
    frame = np.empty(2 * AXES)
    set_frame(terms.spherical, origin, frame)
    offsets = centre(coordinates, frame[:AXES, None])
    if terms.spherical:
        normal = frame[AXES:, None]
        mirrored = offsets - normal * (normal * offsets).sum(axis=0)
        offsets = np.vstack([mirrored[:2], (offsets**2).sum(axis=0)])
    factors = np.vstack([np.ones(coordinates.shape[1]), offsets])
    return factors[terms.factors[::2]] * factors[terms.factors[1::2]]


def centre(values: Array, origin: Array) -> Array:
    """Do in NumPy what `centred` does."""
    return np.where(np.abs(values - origin) > ROUNDING * np.abs(origin), values - origin, 0.0)


def set_frame(spherical: bool, origin: Pointer, frame: Pointer) -> None:
    """Store the origin, then the normal of the mirror with length sqrt(2), or 0 for no mirror."""
    x, y, z = origin[0], origin[1], origin[2]
    frame[0], frame[1], frame[2] = x, y, z
    z += math.copysign(math.sqrt(x * x + y * y + z * z), z)
    scale = math.sqrt(2 / (x * x + y * y + z * z)) if spherical else 0.0
    frame[AXES], frame[AXES + 1], frame[AXES + 2] = scale * x, scale * y, scale * z


set_tile_frame = helper(set_frame)


@helper
def centred(values: Vector, origin: float) -> Vector:
    """Subtract `origin`. What is only rounding becomes 0, lest it pass for a trend."""
    difference = values - origin
    return where(difference * difference > (ROUNDING * origin) ** 2, difference, 0.0)


@helper
def add_polynomials(
    terms: Terms,
    frame: Pointer,
    point: tuple[Vector, Vector, Vector],
    share: Vector,
    scratch: Pointer,
    out: Pointer,
) -> None:
    """Add a share of each term at eight points to `out`."""
    if terms.size > 1:
        dx, dy = centred(point[0], frame[0]), centred(point[1], frame[1])
        dz, normal = centred(point[2], frame[2]), frame + AXES
        along = normal[0] * dx + normal[1] * dy + normal[2] * dz
        scratch[1] = multiply_subtract(along, normal[0], dx)
        scratch[2] = multiply_subtract(along, normal[1], dy)
        scratch[3] = dx * dx + dy * dy + dz * dz if terms.spherical else dz
    scratch[0] = 1.0
    for term in range(terms.size):
        first, second = scratch[terms.factors[2 * term]], scratch[terms.factors[2 * term + 1]]
        out[term] = multiply_add(share * first, second, out[term])
