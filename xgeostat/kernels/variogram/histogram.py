"""Histograms that close in on a rank among numbers too many to store.

Numbers that are not negative are ordered as their bits are. So buckets of equal width in the bits
cover any span of sizes, and each pass over the numbers settles some more bits.
"""

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers
from xgeostat.kernels.variogram.pairs import Pairs

#: What a bucket holds.
COUNT, TOTAL, LEAST, MOST = range(4)


def empty_histograms(shape: tuple[int, ...]) -> Array:
    """Return buckets that hold nothing."""
    return np.tile([0, 0, np.inf, -np.inf], (*shape, 1))


def merge(first: Array, second: Array) -> Array:
    """Return the buckets of two sets of numbers together."""
    merged = first + second
    merged[..., LEAST] = np.minimum(first[..., LEAST], second[..., LEAST])
    merged[..., MOST] = np.maximum(first[..., MOST], second[..., MOST])
    return merged


def windows(least: Array, most: Array, buckets: int) -> Pointer:
    """Return the bits at each end of some spans, and the shift that takes them to their bucket."""
    low, high = (np.ascontiguousarray(end).view(np.int64) for end in (least, most))
    shift = np.frexp((high - low) // buckets)[1]
    return np.stack([low, high, shift], axis=-1).ravel()


def tally(pairs: Pairs, spans: Pointer, histograms: Array) -> None:
    """Add squared differences to histograms of shape (classes, windows, buckets, 4)."""
    raw, (sides, buckets) = pairs.squares.view(np.int64), histograms.shape[1:3]
    _tally(pairs, raw, len(raw), spans, sides, buckets, histograms.reshape(-1))


@kernel
def _tally(
    pairs: Pairs, raw: Pointer, count: int, spans: Pointer, sides: int, buckets: int, out: Pointer
) -> None:
    pairs, raw, spans, out = pointers(pairs), pointers(raw), pointers(spans), pointers(out)
    for index in range(count):
        square, first = pairs.squares[index], sides * pairs.numbers[index]
        for window in range(first, first + sides):
            span = spans + 3 * window
            if span[0] <= raw[index] <= span[1]:
                bucket = out + 4 * (window * buckets + ((raw[index] - span[0]) >> span[2]))
                bucket[COUNT], bucket[TOTAL] = bucket[COUNT] + 1, bucket[TOTAL] + square
                bucket[LEAST], bucket[MOST] = min(bucket[LEAST], square), max(bucket[MOST], square)
