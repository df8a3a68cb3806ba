"""Handing each chunk of a target only the samples that it can need, where those are many."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof
from numpy.typing import NDArray

from xgeostat.kernels.tree import AXES
from xgeostat.spatial.extents import boxes_of_parts
from xgeostat.spatial.samples import Samples, concatenate
from xgeostat.spatial.targets import Locator, Targets
from xgeostat.tiling.chunking import Chunks, halved

Array = NDArray[np.float64]

#: The key, among a chunk's fields, of its samples. They are None if it needs none.
SAMPLES = "samples"

#: A chunk is cut up while it would be given more samples than this.
MOST_SAMPLES = 2**21
_MOST_CHUNKS = 2**14
#: Chunks are probed in about so many parts in all, and in so many along each side.
_PROBES, _PER_SIDE = 2**14, (2, 16)


@dataclass(frozen=True)
class Supply:
    """Samples in pieces, and how far the targets look for them."""

    #: A Dask array whose blocks are `Samples`, and the box around each block.
    pieces: Any
    boxes: Array
    #: For boxes of targets, how far their neighbours can lie: along x, y and z, and at all.
    reach: Callable[[Array], Array]
    locator: Locator
    #: Places of shape (3, count) that are spread like the samples, and how many each stands for.
    census: tuple[Array, float]


def _size_of_samples(samples: Samples) -> int:
    """Let workers count pieces in their memory, and spill those that have to wait."""
    arrays = samples.coordinates, samples.values, samples.rows, *samples.columns.values()
    return sum(array.nbytes for array in arrays)


sizeof.register(Samples, _size_of_samples)


class _Halo(NamedTuple):
    """Some pieces, and the box within each that a chunk needs."""

    pieces: NDArray[np.intp]
    boxes: Array


def hand_out(supply: Supply, targets: Targets, chunks: Chunks, flags: Any) -> Any:
    """Return a Dask array with each chunk's samples, in these chunks or in finer ones.

    `flags` are None, or in memory; a chunk in which they are all False is given nothing.
    """
    halos = _find_halos(supply, targets, chunks, flags)
    while (load := _largest_load(supply, halos)) > MOST_SAMPLES and len(halos) < _MOST_CHUNKS:
        finer = _find_halos(supply, targets, halved(chunks), flags)
        if _largest_load(supply, finer) > 0.8 * load:  # the halo is wide, and not the chunk
            break
        chunks, halos = halved(chunks), finer
    return _gather(supply.pieces, halos, chunks)


def _find_halos(supply: Supply, targets: Targets, chunks: Chunks, flags: Any) -> list[_Halo]:
    counts = [*map(len, chunks)]
    side = np.clip((_PROBES / math.prod(counts)) ** (1 / len(chunks)), *_PER_SIDE)
    edges = [np.cumsum([0, *sizes]) for sizes in chunks]
    starts = [_probe_starts(own, int(side)) for own in edges]
    probes = boxes_of_parts(targets, supply.locator, starts)
    if flags is not None:
        for dim, own in enumerate(starts):
            flags = np.logical_or.reduceat(flags, own, dim) if flags.shape[dim] > 1 else flags
        probes[~np.broadcast_to(flags, probes.shape[:-2])] = np.nan
    placed = np.asarray(~np.isnan(probes).any(axis=(-2, -1)))
    reaches = np.zeros((*placed.shape, AXES + 1))
    reaches[placed] = supply.reach(probes[placed])
    firsts, halos = [np.searchsorted(own, at) for own, at in zip(starts, edges, strict=True)], []
    for chunk in np.ndindex(*counts):
        cut = tuple(slice(*first[at : at + 2]) for first, at in zip(firsts, chunk, strict=True))
        halos.append(_halo(supply.boxes, probes[cut][placed[cut]], reaches[cut][placed[cut]]))
    return halos


def _probe_starts(edges: NDArray[np.int64], side: int) -> NDArray[np.intp]:
    starts = np.unique(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(side) // side)
    return starts[starts < edges[-1]]


def _halo(pieces: Array, probes: Array, reaches: Array) -> _Halo:
    low, high = probes[:, 0] - reaches[:, :AXES], probes[:, 1] + reaches[:, :AXES]
    ends = low.min(axis=0, initial=np.inf), high.max(axis=0, initial=-np.inf)
    near = np.flatnonzero(((pieces[:, 1] >= ends[0]) & (pieces[:, 0] <= ends[1])).all(axis=1))
    own = pieces[near, None]
    gaps = np.maximum(own[..., 0, :] - probes[:, 1], probes[:, 0] - own[..., 1, :]).clip(0)
    touched = (gaps <= reaches[:, :AXES]).all(axis=-1)
    touched &= np.linalg.norm(gaps, axis=-1) <= reaches[:, AXES]
    lows = np.where(touched[..., None], low, np.inf).min(axis=1, initial=np.inf)
    highs = np.where(touched[..., None], high, -np.inf).max(axis=1, initial=-np.inf)
    kept = touched.any(axis=1)
    return _Halo(near[kept], np.stack([lows, highs], axis=1)[kept])


def _largest_load(supply: Supply, halos: list[_Halo]) -> float:
    places, each = supply.census
    if places.shape[1] * each <= MOST_SAMPLES:
        return 0.0
    boxes = [(h.boxes[:, 0].min(axis=0), h.boxes[:, 1].max(axis=0)) for h in halos if len(h.pieces)]
    return each * max((len(_inside(places, np.array(box))) for box in boxes), default=0)


def _inside(places: Array, box: Array) -> NDArray[np.intp]:
    chosen = np.flatnonzero((box[0, 0] <= places[0]) & (places[0] <= box[1, 0]))
    for axis in range(1, AXES):
        own = places[axis].take(chosen)
        chosen = chosen[(box[0, axis] <= own) & (own <= box[1, axis])]
    return chosen


def _gather(pieces: Any, halos: list[_Halo], chunks: Chunks) -> Any:
    """Cut each piece where it lies, so that only what is needed travels."""
    token = tokenize(
        pieces,
        chunks,
        *(np.concatenate(part) for part in zip(*halos, strict=True)),
        np.array([len(halo.pieces) for halo in halos]),
    )
    sources, tasks = list(dask.core.flatten(pieces.__dask_keys__())), dict[Any, Any]()
    for chunk, halo in zip(np.ndindex(*map(len, chunks)), halos, strict=True):
        cuts = {
            (f"cut-{token}", *chunk, number): (_cut, sources[number], box)
            for number, box in zip(halo.pieces.tolist(), halo.boxes, strict=True)
        }
        tasks |= cuts
        tasks[f"halo-{token}", *chunk] = _join, list(cuts)
    graph = HighLevelGraph.from_collections(f"halo-{token}", tasks, dependencies=[pieces])
    return dask.array.Array(
        graph, f"halo-{token}", chunks, meta=np.empty((0,) * len(chunks), object)
    )


def _cut(piece: Samples, box: Array) -> Samples:
    return piece.take(_inside(piece.coordinates, box))


def _join(parts: Sequence[Samples]) -> Samples | None:
    return concatenate(parts) if parts else None
