"""Halos: handing each chunk of a target only the samples that it can need, where those are many."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import dask.core
import numpy as np
from dask.base import tokenize
from dask.sizeof import sizeof
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, concatenate
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Locator, Targets
from xgeostat.kernels.search.tree import AXES
from xgeostat.tiling.chunks import Chunks, halved, in_window
from xgeostat.tiling.workers import from_blocks, from_tasks

#: A chunk is cut up while it would be given more samples than this.
MOST_SAMPLES = 2**21
_MOST_CHUNKS = 2**14
#: The load of a thinned halo, over the samples within its chunk. About as many again lie around
#: those, and all of them are indexed twice.
_THINNED_LOAD = 3
#: Chunks are probed in about so many parts in all, and in so many along each side.
_PROBES, _PER_SIDE = 2**14, (2, 16)

#: Where a part's sides are curved, it is placed at so many nodes along each, and then widened by
#: this share of its diagonal. That covers the bulge between nodes even of a whole parallel.
_NODES, _BULGE = 5, 0.15


@dataclass(frozen=True)
class PackedPiece:
    """A block of a raster as it is stored, in a small part of the room that its samples take.

    Wide halos keep whole rows of pieces waiting for their neighbours.
    """

    read: Callable[..., Samples]
    blocks: tuple[NDArray[Any], ...]
    #: What has been learnt of the samples since.
    columns: dict[Hashable, NDArray[Any]] = field(default_factory=dict)


Piece = Samples | PackedPiece


def unpack(piece: Piece) -> Samples:
    """Return the samples of a piece."""
    if isinstance(piece, Samples):
        return piece
    samples = piece.read(*piece.blocks)
    return replace(samples, columns=samples.columns | piece.columns)


@dataclass(frozen=True)
class HaloSource:
    """Samples in pieces, and how far the targets look for them."""

    #: A Dask array whose blocks are each a `Piece`, and the box around each block.
    pieces: Any
    boxes: Array
    #: For boxes of targets, how far their neighbours can lie: along x, y and z, and at all.
    reach: Callable[[Array], Array]
    locator: Locator
    #: Points of shape (3, count) that are spread like the samples, and how many each stands for.
    census: tuple[Array, float]
    #: Returns those of some samples that the targets in a box need, if ever fewer with distance.
    thin: Callable[[Samples, Array], Samples] | None = None
    #: How many of the last pieces are a summary of the far samples, which every chunk draws on.
    summaries: int = 0


def _size_of_samples(samples: Samples) -> int:
    """Let workers count pieces in their memory, and spill those that have to wait."""
    arrays = samples.coordinates, samples.values, samples.rows, *samples.columns.values()
    return sum(array.nbytes for array in arrays)


sizeof.register(Samples, _size_of_samples)
sizeof.register(PackedPiece, lambda piece: sizeof([piece.blocks, piece.columns]))


class _Halo(NamedTuple):
    """Some pieces, and the box within each that a chunk needs."""

    pieces: Indices
    boxes: Array
    #: The box around the chunk's targets.
    targets: Array


def with_piece(pieces: Any, last: Samples) -> Any:
    """Return the pieces in one row, and another after them."""
    extra = from_blocks([last], ((1,),), np.empty(0, object), last)
    keys = list(dask.core.flatten([pieces.__dask_keys__(), extra.__dask_keys__()]))
    name = f"pieces-{tokenize(pieces, extra)}"
    tasks = {(name, number): key for number, key in enumerate(keys)}
    return from_tasks(name, tasks, [pieces, extra], ((1,) * len(keys),))


def gather_halos(source: HaloSource, targets: Targets, chunks: Chunks, flags: Any) -> Any:
    """Return a Dask array with each chunk's samples, in these chunks or in finer ones.

    `flags` are None, or in memory; a chunk in which they are all False is given nothing.
    """
    halos = _find_halos(source, targets, chunks, flags)
    while (load := _largest_load(source, halos)) > MOST_SAMPLES and len(halos) < _MOST_CHUNKS:
        finer = _find_halos(source, targets, halved(chunks), flags)
        if _largest_load(source, finer) > 0.8 * load:  # the halo is wide, and not the chunk
            break
        chunks, halos = halved(chunks), finer
    return _gather(source, halos, chunks)


def _find_halos(source: HaloSource, targets: Targets, chunks: Chunks, flags: Any) -> list[_Halo]:
    counts = [*map(len, chunks)]
    side = np.clip((_PROBES / math.prod(counts)) ** (1 / len(chunks)), *_PER_SIDE)
    edges = [np.cumsum([0, *sizes]) for sizes in chunks]
    starts = [_probe_starts(along, int(side)) for along in edges]
    probes = _boxes_of_parts(targets, source.locator, starts)
    if flags is not None:
        for dim, along in enumerate(starts):
            flags = np.logical_or.reduceat(flags, along, dim) if flags.shape[dim] > 1 else flags
        probes[~np.broadcast_to(flags, probes.shape[:-2])] = np.nan
    located = np.asarray(~np.isnan(probes).any(axis=(-2, -1)))
    reaches = np.zeros((*located.shape, AXES + 1))
    reaches[located] = source.reach(probes[located])
    firsts, halos = list(map(np.searchsorted, starts, edges)), []
    for chunk in np.ndindex(*counts):
        cut = tuple(slice(*first[at : at + 2]) for first, at in zip(firsts, chunk, strict=True))
        halos.append(_halo(source, probes[cut][located[cut]], reaches[cut][located[cut]]))
    return halos


def _probe_starts(edges: NDArray[np.int64], side: int) -> Indices:
    starts = np.unique(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(side) // side)
    return starts[starts < edges[-1]]


def _halo(source: HaloSource, probes: Array, reaches: Array) -> _Halo:
    """Find the parts of the pieces' boxes that lie within reach of a chunk's probes."""
    pieces = source.boxes[: len(source.boxes) - source.summaries]
    low, high = probes[:, 0] - reaches[:, :AXES], probes[:, 1] + reaches[:, :AXES]
    ends = low.min(axis=0, initial=np.inf), high.max(axis=0, initial=-np.inf)
    near = np.flatnonzero(((pieces[:, 1] >= ends[0]) & (pieces[:, 0] <= ends[1])).all(axis=1))
    gaps = np.maximum(pieces[near, :1] - probes[:, 1], probes[:, 0] - pieces[near, 1:]).clip(0)
    touched = (gaps <= reaches[:, :AXES]).all(axis=-1)
    touched &= np.linalg.norm(gaps, axis=-1) <= reaches[:, AXES]
    lows = np.where(touched[..., None], low, np.inf).min(axis=1, initial=np.inf)
    highs = np.where(touched[..., None], high, -np.inf).max(axis=1, initial=-np.inf)
    kept = touched.any(axis=1)
    whole = len(pieces) + np.arange(source.summaries if len(probes) else 0)
    boxes = np.concatenate([np.stack([lows, highs], axis=1)[kept], source.boxes[whole]])
    return _Halo(np.r_[near[kept], whole], boxes, box_around(probes.transpose(2, 0, 1)))


def _largest_load(source: HaloSource, halos: list[_Halo]) -> float:
    """Estimate from the census how many samples the largest halo holds."""
    coordinates, each = source.census
    if coordinates.shape[1] * each <= MOST_SAMPLES:
        return 0.0
    boxes = [(h.boxes[:, 0].min(axis=0), h.boxes[:, 1].max(axis=0)) for h in halos if len(h.pieces)]
    if source.thin:
        boxes, each = [tuple(halo.targets) for halo in halos], _THINNED_LOAD * each
    return each * max((len(_inside(coordinates, np.array(box))) for box in boxes), default=0)


def _inside(coordinates: Array, box: Array) -> Indices:
    chosen = np.flatnonzero((box[0, 0] <= coordinates[0]) & (coordinates[0] <= box[1, 0]))
    for axis in range(1, AXES):
        along = coordinates[axis].take(chosen)
        chosen = chosen[(box[0, axis] <= along) & (along <= box[1, axis])]
    return chosen


def _gather(source: HaloSource, halos: list[_Halo], chunks: Chunks) -> Any:
    """Cut each piece where it lies, so that only what is needed travels."""
    pieces, cut = source.pieces, functools.partial(_cut, source.thin)
    token = tokenize(
        pieces,
        source.thin,
        chunks,
        *(np.concatenate(part) for part in zip(*halos, strict=True)),
        np.array([len(halo.pieces) for halo in halos]),
    )
    sources, tasks = list(dask.core.flatten(pieces.__dask_keys__())), dict[Any, Any]()
    for chunk, halo in zip(np.ndindex(*map(len, chunks)), halos, strict=True):
        cuts = {
            (f"cut-{token}", *chunk, number): (cut, sources[number], box, halo.targets)
            for number, box in zip(halo.pieces.tolist(), halo.boxes, strict=True)
        }
        tasks |= cuts
        tasks[f"halo-{token}", *chunk] = _join, list(cuts)
    return from_tasks(f"halo-{token}", tasks, [pieces], chunks)


def _cut(
    thin: Callable[[Samples, Array], Samples] | None, piece: Piece, box: Array, targets: Array
) -> Samples:
    samples = unpack(piece)
    inside = samples.take(_inside(samples.coordinates, box))
    return thin(inside, targets) if thin else inside


def _join(parts: Sequence[Samples]) -> Samples | None:
    return concatenate(parts) if parts else None


def box_around(coordinates: Array) -> Array:
    """Return the lower and the upper corner of points of shape (3, ...), leaving out NaN."""
    flat = coordinates.reshape(AXES, -1)
    return np.array(
        [extreme.reduce(flat, axis=1, initial=np.nan) for extreme in (np.fmin, np.fmax)]
    )


def _boxes_of_parts(targets: Targets, locate: Locator, starts: Sequence[Indices]) -> Array:
    """Return boxes of shape (*parts, 2, 3) for a target that is cut at `starts` along each dim.

    A part without any valid target has NaN.
    """
    if targets.axes.is_grid:
        return _boxes_on_grid(targets.coordinates, locate, starts)
    low = high = locate(targets.coordinates)
    for dim, along in enumerate(starts, start=1):
        low, high = np.fmin.reduceat(low, along, dim), np.fmax.reduceat(high, along, dim)
    return np.moveaxis(np.array([low, high]), (0, 1), (-2, -1))


def _boxes_on_grid(coordinates: Coordinates, locate: Locator, starts: Sequence[Indices]) -> Array:
    curved, dims = bool(locate.changes_crs or locate.space.radius), len(starts)
    shares, nodes = np.linspace(0, 1, _NODES if curved else 2), []
    for axis in coordinates:
        dim = int(np.argmax(axis.shape))
        along = starts[dim] if axis.size > 1 else [0]
        low, high = (extreme.reduceat(axis.ravel(), along) for extreme in (np.fmin, np.fmax))
        shape = [1] * 2 * dims
        shape[dim], shape[dims + dim] = (len(along), len(shares)) if axis.size > 1 else (1, 1)
        spread = low[:, None] + np.outer(high - low, shares[: shape[dims + dim]])
        nodes.append(spread.reshape(shape))
    xyz = locate(nodes).reshape(AXES, *map(len, starts), -1)
    low, high = np.fmin.reduce(xyz, axis=-1), np.fmax.reduce(xyz, axis=-1)
    margin = np.linalg.norm(high - low, axis=0) * (_BULGE if curved else 1e-9)
    boxes = np.moveaxis(np.array([low - margin, high + margin]), (0, 1), (-2, -1))
    # At the edge of a projection's domain, the nodes that are left say too little.
    for part in np.argwhere(np.isnan(xyz[0]).any(axis=-1) & ~np.isnan(low[0])):
        cuts = [slice(*[*along, None][at : at + 2]) for along, at in zip(starts, part, strict=True)]
        boxes[*part] = box_around(locate([in_window(axis, cuts) for axis in coordinates]))
    return boxes
