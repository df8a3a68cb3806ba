"""Samples as Dask arrays whose blocks are pieces of them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from xgeostat.spatial.extents import box_around
from xgeostat.spatial.pieces import slim
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.chunking import Chunks, even_chunks
from xgeostat.tiling.cluster import from_blocks
from xgeostat.tiling.mapping import like_chunks

Summary = TypeVar("Summary")

#: The samples of a piece that is cut from memory.
PIECE = 2**16
#: The cells of a piece that is read: as usual, and at most.
_CELLS, _MOST_CELLS = 2**20, 2**21


def cut_pieces(samples: Samples) -> tuple[Any, NDArray[np.float64]]:
    """Return samples in curve order as pieces, and the box around each."""
    samples, count = slim(samples), len(samples)
    parts = [samples.take(slice(first, first + PIECE)) for first in range(0, count, PIECE)]
    boxes = np.array([box_around(part.coordinates) for part in parts])
    return from_blocks(parts, ((1,) * len(parts),), np.empty(0, object), samples), boxes


def choose_pieces(values: Any, is_grid: bool) -> Chunks:
    """Keep the data's own chunks, unless they are too large, mere strips, or too few points."""
    own, shape = values.chunks, values.shape
    sides = [max(sizes) for sizes in own]
    if is_grid:
        cut = (side for side, length in zip(sides, shape, strict=True) if side < length)
        slight = max(sides) > 64 * min(cut, default=max(sides))
    else:
        slight = len(own[0]) > 1 + math.prod(shape) // PIECE
    if slight or math.prod(sides) > _MOST_CELLS:
        return even_chunks(shape, _CELLS)
    return tuple(tuple(filter(None, sizes)) for sizes in own)


def read_pieces(read: Callable[..., Samples], arrays: Sequence[Any], chunks: Chunks) -> Any:
    """Read blocks of arrays that broadcast, followed by their indices along each dim."""
    index = tuple(range(len(chunks)))
    counters = [
        dask.array.arange(sum(sizes), chunks=(sizes,))[
            *(slice(None) if d == dim else None for d in index)
        ]
        for dim, sizes in enumerate(chunks)
    ]
    pairs = [item for array in (*arrays, *counters) for item in (like_chunks(array, chunks), index)]
    return dask.array.blockwise(
        read,
        index,
        *pairs,
        token="samples",
        meta=np.empty((0,) * len(index), object),
        align_arrays=False,
        adjust_chunks=dict(enumerate(chunks)),
    )


def summarize_pieces(summarize: Callable[[Samples], Summary], pieces: Any) -> Sequence[Summary]:
    """Return a summary of each piece, now. Only as many are in memory as there are threads."""
    summaries = pieces.map_blocks(summarize, token="survey", meta=pieces._meta)
    return dask.compute(*summaries.to_delayed().ravel())
