"""Realizations as Dask tasks: one that prepares, one per batch of them, and one per chunk."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xgeostat.data.masks import Mask
from xgeostat.data.results import Output
from xgeostat.data.targets import Targets
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.tiling.arranging import Work, arrange
from xgeostat.tiling.chunks import Chunks, cores, normalized, parse_chunks
from xgeostat.tiling.graph import ChunkFunction, is_eager, map_chunks, prepared
from xgeostat.tiling.halos import HaloSource

#: The key of the realizations among a chunk's arrays.
VALUES = "values"

#: A chunk is not cut smaller than this for the sake of idle cores.
_FEWEST_CELLS = 2**16


class Simulator(Protocol):
    """Holds what all realizations share."""

    def realize(self, numbers: range, given: Any) -> ChunkFunction:
        """Do for some realizations what all their chunks share."""


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """How to compute realizations. The first four are as in a `Job`."""

    prepare: Callable[..., Simulator]
    arguments: Sequence[Any] = ()
    fields: Mapping[Hashable, Any] = field(default_factory=dict)
    halos: HaloSource | None = None
    #: The cells of a usual chunk, or None if a task needs the whole target.
    cells: int | None
    #: The most realizations of a usual batch.
    batch: int
    #: An array with a leading dim of realizations, of which each batch is given its own.
    given: Any = None
    #: The types of the arrays in each batch's own `notes`, which have an item per realization.
    notes: Mapping[str, str] = field(default_factory=dict)


def map_realizations(
    ensemble: Ensemble, count: int, dtype: str, targets: Targets, mask: Mask, chunks: Any
) -> dict[str, Any]:
    """Return `VALUES` and the notes: lazy for grids and on request, otherwise computed."""
    batches, spatial = _choose_chunks(chunks, ensemble, count, targets)
    eager = is_eager(chunks, targets, ensemble.fields, count * np.dtype(dtype).itemsize)
    work = Work(targets, ensemble.fields, mask, tuple((length,) for length in targets.shape))
    work = arrange(replace(work, chunks=spatial), ensemble.halos) if ensemble.cells else work
    batched, outputs = _batches(ensemble, batches), {VALUES: Output(dtype, {})}
    values = map_chunks("simulate", batched, work, outputs, (batches,))[VALUES]
    arrays = {
        key: batched.map_blocks(_note, key, kind, token=key, meta=np.empty(0, kind))
        for key, kind in ensemble.notes.items()
    }
    arrays[VALUES] = work.restore(values, work.chunks if eager else spatial)
    return dask.compute(arrays)[0] if eager else arrays


def _note(batch: Any, key: str, dtype: str) -> NDArray[Any]:
    return batch.notes[key].astype(dtype)


def _batches(ensemble: Ensemble, sizes: tuple[int, ...]) -> Any:
    """Write the tasks out, for Dask would fuse a blockwise one into each chunk that needs it."""
    simulator = prepared("simulate", ensemble.prepare, ensemble.arguments)
    inputs, given = [simulator], [None] * len(sizes)
    if ensemble.given is not None:
        whole = dask.array.asarray(ensemble.given)
        inputs.append(whole.rechunk((sizes, *whole.shape[1:])))
        given = list(dask.core.flatten(inputs[1].__dask_keys__()))
    name, ends = f"realize-{tokenize(*inputs, sizes)}", [0, *itertools.accumulate(sizes)]
    tasks = {
        (name, batch): (_realize, simulator.key, range(*ends[batch : batch + 2]), given[batch])
        for batch in range(len(sizes))
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return dask.array.Array(graph, name, (sizes,), meta=np.empty(0, object))


def _realize(simulator: Simulator, numbers: range, given: NDArray[Any] | None) -> ChunkFunction:
    return simulator.realize(numbers, given)


def _choose_chunks(
    request: Any, ensemble: Ensemble, count: int, targets: Targets
) -> tuple[tuple[int, ...], Chunks]:
    """Keep the cores busy with batches first, since small chunks cost more per cell."""
    batch, in_space = _split(request, len(targets.dims))
    cells = math.prod(targets.shape)
    if ensemble.cells:
        cells = min(max(cells * count // cores(), _FEWEST_CELLS), ensemble.cells)
    spatial = parse_chunks(in_space, targets, cells)
    if isinstance(batch, str) and batch == "auto":
        pieces = math.prod(map(len, spatial)) if ensemble.cells else 1
        batches = max(-(-count // ensemble.batch), -(-cores() // pieces))
        batch = -(-count // batches)
    return normalized((batch,), request, (count,))[0], spatial


def _split(request: Any, dims: int) -> tuple[Any, Any]:
    """Part what ``chunks`` says of the realizations from what it says of space."""
    if isinstance(request, Mapping):
        rest = {dim: size for dim, size in request.items() if dim != REALIZATION}
        return request.get(REALIZATION, "auto"), rest
    if isinstance(request, tuple | list) and len(request) == dims + 1:
        return request[0], request[1:]
    return "auto", request
