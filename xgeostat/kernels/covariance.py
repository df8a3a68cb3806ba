"""Covariances between sites, for a model that is data: no model compiles anything.

A site is four numbers: x, y, z and a level. The covariance of two sites is the sum of their
levels minus their semivariance, nugget aside. Under a bounded model every level is half the
sill. An unbounded model has no covariance, so its levels are the semivariances to an anchor,
plus a constant. That is the covariance of Z(site) - Z(anchor) plus an independent constant: it
is positive definite, and weights that sum to 1 cannot tell it from the variogram.

A generalized covariance of order 1 or 2 is not even a variogram. But its drift filters out h^2,
or h^2 and h^4, and with the right amounts of those it is one within a given span.

In cokriging a site has the number of its variable instead of a level. The structures then have unit
sills, and the last of them is the nugget, which two variables share at one location.

In an extended space a site also has further coordinates, which are covariates over their scales.
They are kept apart from the four numbers, so that other models do not pay for them.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.black_box import flexible, series
from xgeostat.kernels.compilation import ZERO, helper, kernel, run_stoppable
from xgeostat.kernels.simd.pointer import (
    STACKED,
    Pointer,
    is_set,
    pointers,
    stacked_vectors,
    vectors,
)
from xgeostat.kernels.simd.vector import (
    LANES,
    Vector,
    floor,
    minimum,
    multiply_add,
    multiply_subtract,
    splat,
    sqrt,
    where,
)
from xgeostat.kernels.table import look_up

SITE = 4
LEVEL = 3

# How a structure is evaluated: by one of three closed forms, or from one of three kinds of table.
SPHERICAL, WAVE, JUMP, TABULATED, FLEXIBLE, SERIES = range(6)

#: Numbers per structure: six for its form, which but for the black boxes are the upper triangle
#: that scales a lag; the partial sill or slope; and where its table starts in `PackedModel.tables`.
PARAMETERS = 8

_SINC_SERIES = tuple((-1) ** term / math.factorial(2 * term + 1) for term in range(11, -1, -1))
_ROWS_AT_ONCE = 32


class PackedModel(NamedTuple):
    """A variogram model in the form that kernels read."""

    structures: int
    forms: Pointer
    parameters: Pointer
    tables: Pointer
    nugget: float
    #: The sum of the partial sills, without the nugget. Infinite for an unbounded model.
    sill: float
    #: Whether `polynomial` is part of the model.
    generalized: bool
    #: The semivariance's coefficients of h to h^5, then the three factors of `close_within`.
    polynomial: Pointer
    #: If not 0, the semivariance lacks this times the product of two sums: over the first
    #: `spatial` structures, and over the others.
    product: float = 0.0
    spatial: int = 0
    #: With several variables, `crossed` has a coregionalization matrix per structure.
    variables: int = 1
    crossed: Pointer = np.empty(0)


class FurtherAxes(NamedTuple):
    """The coordinates beyond x, y and z: `size` numbers per site, and as many vectors of lanes."""

    size: int
    sites: Pointer
    lanes: Pointer


def close_within(polynomial: Pointer, span: float) -> None:
    """Set the even terms that make a polynomial a valid variogram for lags up to `span`."""
    polynomial[1] = span * (polynomial[5] + polynomial[6] * span * span)
    polynomial[3] = span * polynomial[7]


close_tile_within = helper(close_within)


@helper
def covariances(
    model: PackedModel, sites: Pointer, count: int, lanes: Pointer, out: Pointer
) -> None:
    """Fill ``out[i]`` with the covariances of site i and the eight sites in `lanes`."""
    level = lanes[LEVEL]
    for index in range(count):
        out[index] = level + sites[SITE * index + LEVEL]
    subtract_semivariances(model, sites, count, (lanes[0], lanes[1], lanes[2]), splat(1.0), out)


@helper
def subtract_semivariances(
    model: PackedModel,
    sites: Pointer,
    count: int,
    targets: tuple[Vector, Vector, Vector],
    share: Vector,
    out: Pointer,
) -> None:
    """Subtract from ``out[i]`` a share of the semivariances of site i and eight targets."""
    if model.product:
        _subtract_product(model, sites, count, targets, share, out)
        return
    subtract_structures(model, (ZERO, model.structures), sites, count, targets, share, out)
    for index in range(count if model.generalized else 0):
        site = sites + SITE * index
        dx, dy, dz = targets[0] - site[0], targets[1] - site[1], targets[2] - site[2]
        distance, shape = sqrt(dx * dx + dy * dy + dz * dz), splat(0.0)
        for term in range(4, -1, -1):
            shape = (shape + model.polynomial[term]) * distance
        out[index] = multiply_subtract(share, shape, out[index])


@helper
def _subtract_product(
    model: PackedModel,
    sites: Pointer,
    count: int,
    targets: tuple[Vector, Vector, Vector],
    share: Vector,
    out: Pointer,
) -> None:
    space, time, one = stacked_vectors(), stacked_vectors(), splat(1.0)
    spans = (ZERO, model.spatial), (model.spatial, model.structures)
    for first in range(0, count, STACKED):
        batch, length = sites + SITE * first, min(STACKED, count - first)
        for index in range(length):
            space[index] = time[index] = 0.0
        subtract_structures(model, spans[0], batch, length, targets, one, space)
        subtract_structures(model, spans[1], batch, length, targets, one, time)
        for index in range(length):
            negated = space[index] + time[index] + model.product * space[index] * time[index]
            out[first + index] = multiply_add(share, negated, out[first + index])


@helper
def subtract_structures(
    model: PackedModel,
    span: tuple[int, int],
    sites: Pointer,
    count: int,
    targets: tuple[Vector, Vector, Vector],
    share: Vector,
    out: Pointer,
) -> None:
    """Subtract from ``out[i]`` a share of the semivariances of the structures in `span` alone."""
    x, y, z = targets
    for structure in range(span[0], span[1]):
        form, numbers = model.forms[structure], model.parameters + PARAMETERS * structure
        scaling = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5]
        sill, table = share * numbers[6], model.tables + int(numbers[7])
        if form >= FLEXIBLE:
            _subtract_black_box(form, numbers, table, sites, count, targets, sill, out)
            continue
        for index in range(count):
            site = sites + SITE * index
            squared = _scaled_square(scaling, x - site[0], y - site[1], z - site[2])
            if form == SPHERICAL:
                shape = _spherical(squared)
            elif form == WAVE:
                shape = _wave(squared)
            elif form == JUMP:
                shape = where(squared > 1.0, 1.0, 0.0)
            else:
                shape = look_up(table, squared)
            out[index] = multiply_subtract(sill, shape, out[index])


@helper
def extended_covariances(
    model: PackedModel,
    further: FurtherAxes,
    sites: Pointer,
    count: int,
    lanes: Pointer,
    out: Pointer,
) -> None:
    """Do what `covariances` does, in a space that may have further axes."""
    if not further.size:
        covariances(model, sites, count, lanes, out)
        return
    for index in range(count):
        out[index] = lanes[LEVEL] + sites[SITE * index + LEVEL]
    subtract_extended(model, further, sites, count, (lanes[0], lanes[1], lanes[2]), splat(1.0), out)


@helper
def subtract_extended(
    model: PackedModel,
    further: FurtherAxes,
    sites: Pointer,
    count: int,
    targets: tuple[Vector, Vector, Vector],
    share: Vector,
    out: Pointer,
) -> None:
    """Do what `subtract_semivariances` does, for parametric structures with further axes."""
    x, y, z = targets
    for structure in range(model.structures):
        form, numbers = model.forms[structure], model.parameters + PARAMETERS * structure
        scaling = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5]
        sill, table = share * numbers[6], model.tables + int(numbers[7])
        for index in range(count):
            site = sites + SITE * index
            squared = _scaled_square(scaling, x - site[0], y - site[1], z - site[2])
            for axis in range(further.size):
                lag = further.lanes[axis] - further.sites[further.size * index + axis]
                squared = multiply_add(lag, lag, squared)
            if form == SPHERICAL:
                shape = _spherical(squared)
            elif form == WAVE:
                shape = _wave(squared)
            else:
                shape = look_up(table, squared)
            out[index] = multiply_subtract(sill, shape, out[index])


@helper
def _subtract_black_box(
    form: int,
    numbers: Pointer,
    table: Pointer,
    sites: Pointer,
    count: int,
    targets: tuple[Vector, Vector, Vector],
    sill: Vector,
    out: Pointer,
) -> None:
    for index in range(count):
        site = sites + SITE * index
        dx, dy, dz = targets[0] - site[0], targets[1] - site[1], targets[2] - site[2]
        if form == FLEXIBLE:
            shape = flexible(table, numbers, dx, dy)
        else:
            shape = series(table, numbers, dx * dx + dy * dy + dz * dz)
        out[index] = multiply_subtract(sill, shape, out[index])


@helper
def _scaled_square(scaling: tuple[float, ...], dx: Vector, dy: Vector, dz: Vector) -> Vector:
    first = multiply_add(scaling[0], dx, multiply_add(scaling[1], dy, scaling[2] * dz))
    second = multiply_add(scaling[3], dy, scaling[4] * dz)
    third = scaling[5] * dz
    return multiply_add(first, first, multiply_add(second, second, third * third))


@helper
def _spherical(squared: Vector) -> Vector:
    clipped = minimum(squared, 1.0)
    return sqrt(clipped) * multiply_subtract(0.5, clipped, 1.5)


@helper
def _wave(squared: Vector) -> Vector:
    """Return 1 - sin(h) / h, which oscillates too long for a table."""
    distance = sqrt(squared)
    turns = floor(multiply_add(distance, 1 / math.pi, 0.5))
    rest = minimum(multiply_subtract(turns, math.pi, distance), 2.0)
    sinc = splat(0.0)
    for coefficient in _SINC_SERIES:
        sinc = multiply_add(sinc, rest * rest, coefficient)
    sign = 1.0 - 4.0 * (turns * 0.5 - floor(turns * 0.5))
    return 1.0 - where(turns > 0.0, sign * rest / distance, 1.0) * sinc


def covariance_matrix(model: PackedModel, rows: Array, columns: Array) -> Array:
    """Return the covariances of two sets of sites, each of shape (count, 4 + further axes)."""
    # An odd number of vectors per row keeps a column from falling into one set of the cache.
    width = -(-len(columns) // LANES) | 1
    padded = np.zeros((width * LANES, rows.shape[1]))
    padded[: len(columns)] = columns
    lanes, further_lanes = (
        np.ascontiguousarray(part).reshape(-1, LANES)
        for part in np.split(padded.reshape(width, LANES, -1).swapaxes(1, 2), [SITE], axis=1)
    )
    further = FurtherAxes(rows.shape[1] - SITE, rows[:, SITE:].ravel(), further_lanes)
    out = vectors(len(rows) * width)
    sites = further, rows[:, :SITE].ravel(), len(rows), lanes, width
    run_stoppable(20.0 * out.size, _fill_matrix, model, *sites, vectors(_ROWS_AT_ONCE), out)
    return out.reshape(len(rows), width * LANES)[:, : len(columns)]


@kernel
def _fill_matrix(
    model: PackedModel,
    further: FurtherAxes,
    rows: Pointer,
    height: int,
    lanes: Pointer,
    width: int,
    scratch: Pointer,
    out: Pointer,
    stop: Pointer,
) -> None:
    model, rows, lanes = pointers(model), pointers(rows), pointers(lanes)
    further, scratch, out = pointers(further), pointers(scratch), pointers(out)
    axes = further.size
    for first in range(0, height, _ROWS_AT_ONCE):
        if is_set(stop):
            return
        count = min(_ROWS_AT_ONCE, height - first)
        for column in range(width):
            sites, others = rows + SITE * first, lanes + SITE * column
            if model.variables == 1:
                here = FurtherAxes(
                    axes, further.sites + axes * first, further.lanes + axes * column
                )
                extended_covariances(model, here, sites, count, others, scratch)
            else:
                for row in range(count):
                    scratch[row] = 0.0
                xyz, one = (others[0], others[1], others[2]), splat(1.0)
                add_cross_covariances(
                    model, model.structures, sites, count, xyz, others[LEVEL], one, scratch
                )
            for row in range(count):
                out[(first + row) * width + column] = scratch[row]


@helper
def add_cross_covariances(
    model: PackedModel,
    structures: int,
    sites: Pointer,
    count: int,
    targets: tuple[Vector, Vector, Vector],
    variables: Vector,
    share: Vector,
    out: Pointer,
) -> None:
    """Add to ``out[i]`` a share of the covariances of site i and some variables at eight points."""
    correlations, size = stacked_vectors(), model.variables
    for structure in range(structures):
        for first in range(0, count, STACKED):
            batch, length = sites + SITE * first, min(STACKED, count - first)
            for index in range(length):
                correlations[index] = share
            span = structure, structure + 1
            subtract_structures(model, span, batch, length, targets, share, correlations)
            for index in range(length):
                sills = model.crossed + size * (size * structure + int(batch[SITE * index + LEVEL]))
                sill = splat(sills[0])
                for other in range(1, size):
                    sill = where(variables > other - 0.5, sills[other], sill)
                out[first + index] = multiply_add(sill, correlations[index], out[first + index])
