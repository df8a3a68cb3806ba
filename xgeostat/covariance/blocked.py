"""Dense linear algebra in pieces of a fraction of a second, between which Ctrl-C takes effect.

One call of LAPACK cannot be interrupted, and takes minutes for the largest global krigings. Small
matrices still take a single call.
"""

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import check_interrupt

#: The most rows of a triangle that LAPACK is given whole, and the side of a larger one's blocks.
_WHOLE, _BLOCK = 4096, 512
#: The multiplications in one piece of a product.
_PIECE = 2**33


def factor_lower(matrix: Array) -> Array | None:
    """Return a symmetric matrix's lower Cholesky triangle, or None. The matrix is overwritten."""
    if len(matrix) <= _WHOLE:
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        return None if failed else np.asarray(factor)
    for block in _blocks(len(matrix)):
        done, panel = slice(block.start), matrix[block.start :, block]
        panel -= product(matrix[block.start :, done], matrix[block, done].T)
        if (corner := factor_lower(matrix[block, block])) is None:
            return None
        matrix[done, block], matrix[block, block] = 0, corner
        below = matrix[block.stop :, block]
        below[:] = scipy.linalg.blas.dtrsm(1.0, corner, below, side=1, lower=True, trans_a=True)
    return matrix


def invert_lower(lower: Array) -> Array:
    """Return the inverse of a lower triangle, which is overwritten."""
    if len(lower) <= _WHOLE:
        return np.asarray(scipy.linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])
    for block in reversed(_blocks(len(lower))):
        rest, corner = slice(block.stop, None), lower[block, block]
        below = _by_blocks(lower[rest, rest], lower[rest, block])
        lower[rest, block] = scipy.linalg.blas.dtrsm(-1.0, corner, below, side=1, lower=True)
        corner[:] = invert_lower(corner)
    return lower


def lower_product(lower: Array, right: Array) -> Array:
    """Return ``lower @ right`` for a lower triangle, most of whose zeros are skipped."""
    if len(lower) <= _WHOLE:
        return np.asarray(scipy.linalg.blas.dtrmm(1.0, lower, right, lower=True))
    return _by_blocks(lower, right)


def _by_blocks(lower: Array, right: Array) -> Array:
    out = np.empty(right.shape, order="F")
    for rows in _blocks(len(lower)):
        out[rows] = product(lower[rows, : rows.stop], right[: rows.stop])
    return out


def product(left: Array, right: Array) -> Array:
    """Return ``left @ right``."""
    out, step = np.empty((len(left), right.shape[1])), max(_PIECE // max(right.size, 1), 64)
    for first in range(0, len(left), step):
        check_interrupt()
        np.matmul(left[first : first + step], right, out=out[first : first + step])
    return out


def _blocks(size: int) -> list[slice]:
    return [slice(first, min(first + _BLOCK, size)) for first in range(0, size, _BLOCK)]
