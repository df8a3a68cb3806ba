"""Samples in pieces, which are the blocks of a Dask array, and the scan of data too large to hold.

A scan reads the data once, and keeps a pilot: a few samples that stand for all. The pilot is enough
to check the arguments, to fit a model, and to bound how far any target must look, since a part of
the samples can only lie farther from it than all of them do.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dask.array
import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import (
    Samples,
    Statistic,
    category_codes,
    concatenate,
    in_curve_order,
    numbered,
    require_samples,
    starts_location,
    without_labels,
)
from xgeostat.data.series import Decoder
from xgeostat.data.space import Coordinates, Space
from xgeostat.labels.variables import is_missing
from xgeostat.tiling.chunks import Chunks, even_chunks
from xgeostat.tiling.halos import PackedPiece, box_around
from xgeostat.tiling.reductions import fold_blocks
from xgeostat.tiling.workers import from_blocks, like_chunks, map_to_objects

#: The samples of a piece that is cut from memory.
PIECE = 2**16
#: The cells of a piece that is read: as usual, and at most.
_CELLS, _MOST_CELLS = 2**20, 2**21
#: A margin around the gaps that is wider than so many cells saves too little.
_WIDEST_MARGIN = 64
#: The pilot has about so many scattered samples, but one for so many cells at least.
_SCATTERED, _THINNEST = 2**18, 4096
#: The pilot has about so many more in patches, which show the short distances.
_IN_PATCHES, _SMALLEST_PATCH = 2**16, 64


def cut_pieces(samples: Samples) -> tuple[Any, Array]:
    """Return samples in memory and in curve order as pieces, and the box around each."""
    samples, count = without_labels(samples), len(samples)
    parts = [samples.take(slice(first, first + PIECE)) for first in range(0, count, PIECE)]
    boxes = np.array([box_around(part.coordinates) for part in parts])
    return from_blocks(parts, ((1,) * len(parts),), np.empty(0, object), samples), boxes


@dataclass(frozen=True)
class GapMargin:
    """Tells which cells of a raster can be among the nearest to a gap.

    A cell with only valid ones around it cannot: on the way to any gap lies a ball of half that
    radius, and all the cells in it are nearer. So the radius is one whose ball holds enough.
    """

    neighbors: int
    #: The least and the most by which the search stretches a distance.
    stretches: tuple[float, float]

    def __call__(self, valid: Flags, axes: Coordinates, space: Space) -> Flags:
        """Return the valid cells of a block that are near a gap. Beyond the block is a gap."""
        spacings = [_spacing(axes, space, dim) for dim in range(valid.ndim)]
        shortest, longest = np.transpose(spacings) * np.c_[[*self.stretches]]
        cells_across = self.neighbors ** (1 / valid.ndim) + 1
        radius = 1.1 * math.sqrt(valid.ndim) * longest.max() * cells_across
        if not (radius <= _WIDEST_MARGIN * shortest).all() or not radius:
            return valid
        sides = 2 * np.ceil(radius / shortest).astype(int) + 1
        return valid & ~scipy.ndimage.minimum_filter(valid, sides, mode="constant")


def _spacing(axes: Coordinates, space: Space, dim: int) -> tuple[float, float]:
    """Measure the shortest and the longest step along a dim, on a few lines of cells."""
    few = [axis if axis.shape[dim] > 1 else _few_of(axis) for axis in axes]
    lengths = np.linalg.norm(np.diff(space.to_cartesian(few), axis=1 + dim), axis=0)
    in_order = all(len(set(np.sign(np.diff(axis.ravel())))) == 1 for axis in axes)
    return float(lengths.min()) * in_order, float(lengths.max())


def _few_of(axis: Array) -> Array:
    shape = [-1 if length > 1 else 1 for length in axis.shape]
    return np.quantile(axis, np.linspace(0, 1, 9)).reshape(shape)


@dataclass(frozen=True)
class LazySamples:
    """Dask-backed data, as the arrays that pieces of samples are read from."""

    #: No sample, but all their labels.
    labels: Samples
    #: The values, the axes and then the columns, which broadcast over the dims of the axes.
    arrays: list[Any]
    #: For each of the arrays, its decoder and the attrs that this needs.
    decoders: list[tuple[Decoder, Mapping[Any, Any]]]
    columns: tuple[Hashable, ...]
    shape: tuple[int, ...]
    #: How many categories a pilot must show if the values are labels, and otherwise 0.
    most_categories: int

    def pieces(self, margin: GapMargin | None = None, packed: bool = False) -> Any:
        """Return a Dask array of pieces: of all samples, or of those in the margin of the gaps."""
        chunks = _choose_pieces(self.arrays[0], self.labels.axes.is_grid)
        index = tuple(range(len(chunks)))
        counters = [
            dask.array.arange(sum(sizes), chunks=(sizes,))[
                *(slice(None) if other == dim else None for other in index)
            ]
            for dim, sizes in enumerate(chunks)
        ]
        blocks = [(like_chunks(array, chunks), index) for array in (*self.arrays, *counters)]
        bare = replace(self, labels=without_labels(self.labels), arrays=[])
        read = functools.partial(bare._read, margin)
        make = functools.partial(_pack, read) if packed else read
        return map_to_objects(make, "samples", blocks, chunks)

    def _read(self, margin: GapMargin | None, *blocks: NDArray[Any]) -> Samples:
        """Return the complete samples in blocks of the arrays and of the indices along each dim."""
        labels, count = self.labels, self.labels.dimensions
        arrays = [
            decode(xr.Variable(labels.axes.dims, block, attrs))
            for (decode, attrs), block in zip(self.decoders, blocks, strict=False)
        ]
        valid = np.ones(arrays[0].shape, bool)
        for array in arrays:
            valid &= ~is_missing(array)
        if margin and min(valid.shape) > 1:
            valid = margin(valid, arrays[1 : 1 + count], labels.space)
        values, *rest = (np.broadcast_to(array, valid.shape)[valid] for array in arrays)
        if labels.categories is not None:
            values = category_codes(labels.categories, values)
        corner = [indices.flat[0] for indices in blocks[len(arrays) :]]
        first_row = np.ravel_multi_index(corner, self.shape)
        return replace(
            labels,
            coordinates=labels.space.to_cartesian(rest[:count]),
            values=values,
            rows=first_row + np.ravel_multi_index(np.nonzero(valid), self.shape),
            columns=dict(zip(self.columns, rest[count:], strict=True)),
        )

    def scan(self, space: Space) -> "Scan":
        """Read all the data once, into some space."""
        source = replace(self, labels=replace(self.labels, space=space))
        pieces, cells = source.pieces(), math.prod(self.shape)
        every = min(max(cells / _SCATTERED, 1), _THINNEST)
        patch = max(_IN_PATCHES // pieces.npartitions, _SMALLEST_PATCH)
        scan_piece = functools.partial(_scan_piece, every, patch, self.most_categories)
        # Fused with the reading, so only as many pieces are in memory as there are threads.
        found = pieces.map_blocks(scan_piece, token="scan", meta=pieces._meta).to_delayed().ravel()
        pilots, counts, boxes, scattered, repeated = zip(*dask.compute(*found), strict=True)
        require_samples(self.labels.name, sum(counts), cells, at_least=1)
        pilot = replace(concatenate(pilots), axes=self.labels.axes, attrs=self.labels.attrs)
        return Scan(
            source, pilot, sum(counts), np.array(boxes), np.hstack(scattered), sum(repeated)
        )


def _pack(read: Callable[..., Samples], *blocks: NDArray[Any]) -> PackedPiece:
    return PackedPiece(read, blocks)


def _choose_pieces(values: Any, is_grid: bool) -> Chunks:
    """Keep the data's chunks, unless they are too large, mere strips, or too few points."""
    sides, shape = values.chunksize, values.shape
    if is_grid:
        cut = (side for side, length in zip(sides, shape, strict=True) if side < length)
        slight = max(sides) > 64 * min(cut, default=max(sides))
    else:
        slight = values.numblocks[0] > 1 + math.prod(shape) // PIECE
    if slight or math.prod(sides) > _MOST_CELLS:
        return even_chunks(shape, _CELLS)
    return tuple(tuple(filter(None, sizes)) for sizes in values.chunks)


@dataclass(frozen=True)
class Scan:
    """What one pass over Dask-backed data found. It can summarize the data in further passes."""

    source: LazySamples
    #: Samples at distinct locations that stand for all. They include the extremes and every class.
    pilot: Samples
    count: int
    #: The box around each piece.
    boxes: Array
    #: The coordinates of a random part of the samples.
    scattered: Array
    #: How many exact samples lie where another of their piece does.
    repeated: int

    def __len__(self) -> int:
        return self.count

    def reduce(
        self, summarize: Callable[[Samples], Statistic], merge: Callable[..., Statistic] = np.add
    ) -> Statistic:
        """Summarize each piece, and merge the summaries two at a time."""
        merge_all = functools.partial(functools.reduce, merge)
        return fold_blocks(summarize, merge_all, [self.source.pieces()])

    def numbered(self, stored: np.dtype) -> "Scan":
        """Replace labels by their positions among the categories, all of which the pilot has."""
        pilot = numbered(self.pilot, stored)
        labels = replace(self.source.labels, categories=pilot.categories)
        return replace(self, pilot=pilot, source=replace(self.source, labels=labels))


def _scan_piece(
    every: float, patch: int, most_categories: int, piece: Samples
) -> tuple[Samples, int, Array, Array, int]:
    """Return a piece's part of each field of a `Scan`, from the pilot on."""
    count, repeated, middle = len(piece), 0, len(piece) // 2
    if not count:
        return piece, 0, box_around(piece.coordinates), piece.coordinates, 0
    if not piece.axes.is_grid:
        piece = in_curve_order(piece)
        first = starts_location(piece.coordinates)
        repeated = int((~first & (piece.errors == 0)).sum())
        gaps = np.linalg.norm(np.diff(piece.coordinates), axis=0)
        middle = int(np.append(np.where(first[1:], gaps, np.inf), np.inf).argmin())
    scattered = np.random.default_rng(piece.rows[0]).integers(count, size=math.ceil(count / every))
    away = sum((axis - axis[middle]) ** 2 for axis in piece.coordinates)
    in_patch = np.argpartition(away, min(patch, count) - 1)[:patch]
    chosen = np.unique(np.concatenate([scattered, in_patch, _notable(piece, most_categories)]))
    box = box_around(piece.coordinates)
    return piece.take(chosen), count, box, piece.coordinates[:, scattered], repeated


def _notable(piece: Samples, most_categories: int) -> Indices:
    """Return the samples at the extremes, the lowest censored one, and one of each class."""
    numbers, classes = [*piece.coordinates], []
    if most_categories:
        classes += np.unique(piece.values, return_index=True)[1][:most_categories].tolist()
    else:
        numbers += [piece.values, np.where(piece.censored, piece.values, piece.values.max())]
    for key, column in piece.columns.items():
        if isinstance(key, Covariate) and key.categorical:
            classes += np.unique(column, return_index=True)[1].tolist()
        else:
            numbers.append(column)
    extremes = [*(row.argmin() for row in numbers), *(row.argmax() for row in numbers)]
    return np.array(extremes + classes)
