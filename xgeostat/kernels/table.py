"""Any smooth function of the squared distance, as piecewise polynomials read eight at a time.

The pieces are spaced as floating-point numbers are, 16 to each doubling. So the leading bits of
the argument are the piece's number, no square root is needed, and the pieces shrink toward 0,
where variograms are singular. A kink is harmless at 1, which is the end of a piece.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers, vectors
from xgeostat.kernels.simd.vector import (
    DOUBLES,
    INT32,
    INT64,
    LANES,
    Vector,
    maximum,
    minimum,
    multiply_add,
    repeat,
    shuffle,
    vector_type,
)

_PIECE_BITS = 4
_DOUBLINGS = 128  # on each side of 1: distances from 5e-20 to 2e19 scales
_FRACTION_BITS = 52 - _PIECE_BITS
_ONE = 1023 << 52
_FIRST_PIECE = (1023 - _DOUBLINGS) << _PIECE_BITS
_SMALLEST = 2.0**-_DOUBLINGS
_LARGEST = float(np.nextafter(2.0**_DOUBLINGS, 0))

PIECES = 2 * _DOUBLINGS << _PIECE_BITS

Function = Callable[[Array], Array]


def tabulate(function: Function) -> Array:
    """Return one vector of coefficients per piece, for a function of distance that is 0 at 0."""
    edges = ((_FIRST_PIECE + np.arange(PIECES + 1)) << _FRACTION_BITS).view(np.float64)
    coefficients = interpolate(lambda squared: function(np.sqrt(squared)), edges)
    coefficients[0] = 0
    return coefficients


def interpolate(function: Function, edges: Array) -> Array:
    """Return the polynomial between each two edges, of a position from -0.5 to 0.5."""
    nodes = np.polynomial.chebyshev.chebpts1(LANES) / 2
    values = function(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 0.5))
    # Interpolating only the change within a piece keeps rounding errors as small as that change.
    level = values[:, :1]
    interpolation = np.linalg.inv(np.vander(nodes, increasing=True))
    coefficients: Array = np.einsum("pn,cn->pc", values - level, interpolation)
    coefficients[:, :1] += level
    return coefficients


@helper
def look_up(table: Pointer, squared_distance: Vector) -> Vector:
    """Evaluate a tabulated function at eight squared distances."""
    clipped = minimum(maximum(squared_distance, _SMALLEST), _LARGEST)
    return polynomial(_coefficients(table, clipped), _position_in_piece(clipped) - 1.5)


@helper
def polynomial(coefficients: tuple[Vector, ...], position: Vector) -> Vector:
    """Evaluate each lane's own polynomial of degree 7."""
    c0, c1, c2, c3, c4, c5, c6, c7 = coefficients
    square = position * position
    low = multiply_add(multiply_add(c3, position, c2), square, multiply_add(c1, position, c0))
    high = multiply_add(multiply_add(c7, position, c6), square, multiply_add(c5, position, c4))
    return multiply_add(high, square * square, low)


def evaluate(table: Array, squared: Array) -> Array:
    """Evaluate a tabulated function at an array of squared distances."""
    lanes = vectors(-(-squared.size // LANES))
    lanes[-1] = 0
    flat = lanes.ravel()[: squared.size]
    flat[:] = squared.ravel()
    _evaluate(table, lanes, len(lanes))
    return flat.reshape(squared.shape)


@kernel
def _evaluate(table: Pointer, lanes: Pointer, count: int) -> None:
    table, lanes = pointers(table), pointers(lanes)
    for index in range(count):
        lanes[index] = look_up(table, lanes[index])


_INTEGERS = ir.VectorType(INT64, LANES)


@intrinsic
def _position_in_piece(_: Any, value: Any) -> Any:
    """Map each lane's piece onto [1, 2), by shifting the piece's number out of its bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raw = builder.bitcast(values[0], _INTEGERS)
        fraction = builder.and_(raw, repeat(builder, INT64(2**_FRACTION_BITS - 1)))
        shifted = builder.shl(fraction, repeat(builder, INT64(_PIECE_BITS)))
        return builder.bitcast(builder.or_(shifted, repeat(builder, INT64(_ONE))), DOUBLES)

    return vector_type(value), emit


_ROWS = types.UniTuple(vector_type, LANES)


@intrinsic
def _coefficients(_: Any, table: Any, value: Any) -> Any:
    """Load the piece that each lane lies in."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        raw = builder.bitcast(values[1], _INTEGERS)
        pieces = builder.lshr(raw, repeat(builder, INT64(_FRACTION_BITS)))
        return _load(context, builder, builder.gep(values[0], [INT64(-_FIRST_PIECE)]), pieces)

    return _ROWS(table, value), emit


@intrinsic
def rows_at(_: Any, table: Any, numbers: Any) -> Any:
    """Load the table's row that each lane numbers, and return those rows transposed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[1], ir.VectorType(INT32, LANES))
        return _load(context, builder, values[0], whole)

    return _ROWS(table, numbers), emit


def _load(context: Any, builder: Any, table: Any, numbers: Any) -> Any:
    """Load a row per lane and transpose, which is several times quicker than eight gathers."""
    chosen = [builder.extract_element(numbers, INT32(lane)) for lane in range(LANES)]
    rows = [builder.load(builder.gep(table, [number]), align=8) for number in chosen]
    return context.make_tuple(builder, _ROWS, _transpose(builder, rows))


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    for step in 4, 2, 1:
        low = [lane + (LANES - step if lane & step else 0) for lane in range(LANES)]
        high = [lane + step for lane in low]
        rows = [
            shuffle(builder, rows[row & ~step], rows[row | step], high if row & step else low)
            for row in range(LANES)
        ]
    return rows
