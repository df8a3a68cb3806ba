"""Dense linear algebra in pieces of a fraction of a second, between which Ctrl-C takes effect.

One call of LAPACK cannot be interrupted, and takes minutes for the largest global krigings. Small
matrices still take a single call. Triangles are overwritten, and must have contiguous columns.
"""

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.kernels.blas import call_blas
from xgeostat.kernels.compilation import check_interrupt

#: The most rows of a triangle that LAPACK is given whole, and the side of a larger one's blocks.
_WHOLE, _BLOCK = 4096, 512
#: The multiplications in one piece of a product.
_PIECE = 2**33


def factor_lower(matrix: Array) -> Array | None:
    """Return a symmetric matrix's lower Cholesky triangle, or None if it has none."""
    if len(matrix) <= _WHOLE:
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        return None if failed else np.asarray(factor)
    for block in _blocks(len(matrix)):
        done, rest = slice(block.start), slice(block.stop, None)
        left, corner, below = matrix[block, done], matrix[block, block], matrix[rest, block]
        call_blas("dsyrk", "L", "N", *left.shape, -1.0, left, 1.0, corner)
        if (factor := factor_lower(corner)) is None:
            return None
        matrix[done, block], corner[:] = 0, factor
        for rows in _blocks(len(below), max(_PIECE // max(left.size, 1), _BLOCK)):
            part, before = below[rows], matrix[rest, done][rows]
            call_blas("dgemm", "N", "T", *part.shape, block.start, -1.0, before, left, 1.0, part)
        call_blas("dtrsm", "R", "L", "T", "N", *below.shape, 1.0, corner, below)
    return matrix


def invert_lower(lower: Array) -> Array:
    """Return the inverse of a lower triangle."""
    if len(lower) <= _WHOLE:
        return np.asarray(scipy.linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])
    for block in reversed(_blocks(len(lower))):
        rest = slice(block.stop, None)
        corner, below = lower[block, block], lower[rest, block]
        _multiply_in_place(lower[rest, rest], below)
        call_blas("dtrsm", "R", "L", "N", "N", *below.shape, -1.0, corner, below)
        corner[:] = invert_lower(corner)
    return lower


def lower_product(lower: Array, right: Array) -> Array:
    """Return ``lower @ right`` for a lower triangle, which is kept."""
    if len(lower) <= _WHOLE:
        return np.asarray(scipy.linalg.blas.dtrmm(1.0, lower, right, lower=True))
    _multiply_in_place(lower, out := np.array(right, order="F"))
    return out


def _multiply_in_place(lower: Array, right: Array) -> None:
    for rows in reversed(_blocks(len(lower))):
        part, left, above = right[rows], lower[rows, : rows.start], right[: rows.start]
        call_blas("dtrmm", "L", "L", "N", "N", *part.shape, 1.0, lower[rows, rows], part)
        call_blas("dgemm", "N", "N", *part.shape, rows.start, 1.0, left, above, 1.0, part)


def product(left: Array, right: Array) -> Array:
    """Return ``left @ right``."""
    out = np.empty((len(left), right.shape[1]))
    for rows in _blocks(len(left), max(_PIECE // max(right.size, 1), 64)):
        check_interrupt()
        np.matmul(left[rows], right, out=out[rows])
    return out


def _blocks(size: int, step: int = 0) -> list[slice]:
    step = step or _BLOCK
    return [slice(first, min(first + step, size)) for first in range(0, size, step)]
