"""Samples as Dask arrays, whose blocks are pieces of them."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import dask
import dask.array
import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.data.samples import Samples, category_codes, without_labels
from xgeostat.data.series import Decoder
from xgeostat.data.space import Coordinates
from xgeostat.labels.variables import is_missing
from xgeostat.tiling.chunks import Chunks, even_chunks
from xgeostat.tiling.halos import box_around
from xgeostat.tiling.workers import from_blocks, like_chunks

#: A shore that is wider than so many cells saves too little.
_WIDEST_MARGIN = 64

Summary = TypeVar("Summary")

#: The samples of a piece that is cut from memory.
PIECE = 2**16
#: The cells of a piece that is read: as usual, and at most.
_CELLS, _MOST_CELLS = 2**20, 2**21


@dataclass(frozen=True)
class GapMargin:
    """Tells which cells of a raster can be among the nearest to a gap.

    A cell with only valid ones around it cannot: on the way to any gap lies a ball of half that
    radius, and all the cells in it are nearer. So the radius is one whose ball holds enough.
    """

    neighbors: int
    #: The least and the most by which the search stretches a distance.
    stretches: tuple[float, float]

    def __call__(self, valid: Flags, steps: list[tuple[float, float]]) -> Flags:
        """Take the shortest and the longest step along each dim. Beyond the block is a gap."""
        shortest, longest = np.transpose(steps) * np.c_[[*self.stretches]]
        radius = (
            1.1 * math.sqrt(valid.ndim) * longest.max() * (self.neighbors ** (1 / valid.ndim) + 1)
        )
        if not (radius <= _WIDEST_MARGIN * shortest).all() or not radius:
            return valid
        sides = 2 * np.ceil(radius / shortest).astype(int) + 1
        inland = scipy.ndimage.minimum_filter(valid, sides, mode="constant")
        return valid & ~inland


@dataclass(frozen=True)
class PieceLoader:
    """Reads a block of the data, on the dims of its axes."""

    #: Without any sample.
    labels: Samples
    #: Of the whole data.
    shape: tuple[int, ...]
    #: For the values, the axes and then the columns: the decoder, and the attrs that it needs.
    sources: tuple[tuple[Decoder, Mapping[Any, Any]], ...]
    columns: tuple[Hashable, ...]
    #: If set, only the samples near gaps are wanted.
    margin: GapMargin | None = None

    def __call__(self, *blocks: NDArray[Any]) -> Samples:
        """Take the sources, and then the indices along each dim. Leave out what lacks anything."""
        dims, count = self.labels.axes.dims, self.labels.dimensions
        pairs = zip(self.sources, blocks, strict=False)
        arrays = [decode(xr.Variable(dims, block, attrs)) for (decode, attrs), block in pairs]
        valid = np.ones(arrays[0].shape, bool)
        for array in arrays:
            valid &= ~is_missing(array)
        if self.margin and min(valid.shape) > 1:
            valid = self.margin(valid, self._steps(arrays[1 : 1 + count]))
        values, *rest = (np.broadcast_to(array, valid.shape)[valid] for array in arrays)
        if self.labels.categories is not None:
            values = category_codes(self.labels.categories, values)
        corner = np.ravel_multi_index(
            [index.flat[0] for index in blocks[len(arrays) :]], self.shape
        )
        return replace(
            self.labels,
            coordinates=self.labels.space.place(rest[:count]),
            values=values,
            rows=corner + np.ravel_multi_index(np.nonzero(valid), self.shape),
            columns=dict(zip(self.columns, rest[count:], strict=True)),
        )

    def _steps(self, axes: Coordinates) -> list[tuple[float, float]]:
        """Measure along each dim, on a few lines of cells."""
        steps = []
        for dim in range(axes[0].ndim):
            few = [axis if axis.shape[dim] > 1 else _few_of(axis) for axis in axes]
            lengths = np.linalg.norm(np.diff(self.labels.space.place(few), axis=1 + dim), axis=0)
            in_order = all(len(set(np.sign(np.diff(a.ravel())))) == 1 for a in axes)
            steps.append((float(lengths.min()) * in_order, float(lengths.max())))
        return steps


def _few_of(axis: Array) -> Array:
    shape = [-1 if length > 1 else 1 for length in axis.shape]
    return np.quantile(axis, np.linspace(0, 1, 9)).reshape(shape)


def cut_pieces(samples: Samples) -> tuple[Any, Array]:
    """Return samples in curve order as pieces, and the box around each."""
    samples, count = without_labels(samples), len(samples)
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


def load_pieces(read: Callable[..., Samples], arrays: Sequence[Any], chunks: Chunks) -> Any:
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
