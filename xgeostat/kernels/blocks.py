"""Targets that are averages over blocks, and the mean semivariance within them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import kernel
from xgeostat.kernels.covariance import SITE, PackedModel, subtract_semivariances
from xgeostat.kernels.pointer import Pointer, as_vectors, pointers, vectors
from xgeostat.kernels.vector import LANES, splat

#: After its x, y and z from the block's centre, a point has its share of the block.
SHARE = 3

_ODD_TERMS = np.array([1.0, 0, 1, 0, 1, 0, 0, 0])


class PackedBlocks(NamedTuple):
    """Rows with an entry per target, padded so that eight can be read from any of them."""

    points: int
    stride: int
    #: 1 if every target has a block of its own, 0 if all have the same.
    step: int
    #: Four rows per point.
    offsets: Pointer
    #: Three rows of means over the pairs of points: the semivariance, and h^2 and h^4.
    inner: Pointer


def pack_blocks(model: PackedModel, offsets: NDArray[np.float64]) -> PackedBlocks:
    """Prepare blocks of shape (points, 4, targets or 1)."""
    models = [model._replace(polynomial=model.polynomial * _ODD_TERMS)]
    if model.generalized:  # its even terms change from tile to tile
        models += [model._replace(structures=0, polynomial=np.eye(8)[term]) for term in (1, 3)]
    padded, count = _padded(offsets), offsets.shape[-1]
    inner = np.zeros((3, padded.shape[-1]))
    for row, part in zip(inner, models if len(offsets) > 1 else (), strict=False):
        row[:] = _inner(part, padded, count)
    return PackedBlocks(
        len(padded), padded.shape[-1], int(count > 1), padded.ravel(), inner.ravel()
    )


def inner_semivariances(model: PackedModel, offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the mean semivariance, nugget aside, over the pairs of points in each block."""
    return _inner(model, _padded(offsets), offsets.shape[-1])[: offsets.shape[-1]]


def _padded(offsets: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.concatenate([offsets, offsets[..., -1:].repeat(LANES - 1, axis=-1)], axis=-1)


def _inner(model: PackedModel, padded: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    points, _, stride = padded.shape
    means = np.zeros(stride)
    _average_pairs(model, padded.ravel(), points, stride, count, np.zeros(SITE), vectors(1), means)
    return means


@kernel
def _average_pairs(
    model: PackedModel,
    offsets: Pointer,
    points: int,
    stride: int,
    count: int,
    origin: Pointer,
    negated: Pointer,
    out: Pointer,
) -> None:
    model, offsets, origin = pointers(model), pointers(offsets), pointers(origin)
    negated, out = pointers(negated), pointers(out)
    for start in range(0, count, LANES):
        mean = splat(0.0)
        for point in range(points):
            negated[0] = 0.0
            one = offsets + (SITE * point * stride + start)
            for earlier in range(point):
                other = offsets + (SITE * earlier * stride + start)
                dx = as_vectors(one)[0] - as_vectors(other)[0]
                dy = as_vectors(one + stride)[0] - as_vectors(other + stride)[0]
                dz = as_vectors(one + 2 * stride)[0] - as_vectors(other + 2 * stride)[0]
                share = as_vectors(other + SHARE * stride)[0]
                subtract_semivariances(model, origin, min(points, 1), (dx, dy, dz), share, negated)
            mean -= 2.0 * as_vectors(one + SHARE * stride)[0] * negated[0]
        as_vectors(out + start)[0] = mean
