"""A series as Dask tasks: one that plans each batch of steps, and one per chunk."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xgeostat.data.masks import Mask
from xgeostat.data.results import Output
from xgeostat.data.series import Series
from xgeostat.data.targets import Targets
from xgeostat.errors import OptionError, unknown
from xgeostat.tiling.arranging import Work, arrange
from xgeostat.tiling.chunks import Chunks, cores, normalized, parse_chunks
from xgeostat.tiling.graph import (
    ChunkFunction,
    bytes_per_target,
    is_eager,
    is_lazy,
    map_chunks,
    once,
)
from xgeostat.tiling.steps import MOST_STEPS, load_steps, usual_steps

#: The bytes of results, and the fewest and the most cells, of a usual task.
_BYTES, _FEWEST_CELLS, _MOST_CELLS = 2**26, 2**15, 2**20

#: Is given the positions along each leading dim, and the samples of those steps.
Stage = Callable[[tuple[range, ...], Any], ChunkFunction]


@dataclass(frozen=True, kw_only=True)
class SeriesJob:
    """What to compute at each target and step."""

    name: str
    stage: Stage
    #: The dims before the target's. Those of the steps come last.
    leading: Mapping[Hashable, int]
    series: Series
    #: Arrays that broadcast over the targets, or over the steps and the targets.
    fields: Mapping[Hashable, Any] = field(default_factory=dict)
    #: Their own leading dims come first of all.
    outputs: Mapping[str, Output]
    #: Whether a task needs the whole target.
    whole: bool = False


def map_series(job: SeriesJob, targets: Targets, mask: Mask, chunks: Any) -> dict[str, Any]:
    """Return one array per output: lazy for grids, for lazy data and on request."""
    each, count = bytes_per_target(job.outputs), math.prod(job.leading.values())
    along, in_space = split_chunks(chunks, tuple(job.leading), targets.dims)
    spatial = parse_chunks(
        in_space, targets, np.clip(_BYTES / each / count, _FEWEST_CELLS, _MOST_CELLS)
    )
    lazy_data = chunks is not None and not job.series.in_memory
    eager = not lazy_data and is_eager(chunks, targets, job.fields, each * count)
    work = Work(targets, job.fields, mask, tuple((length,) for length in targets.shape))
    work = work if job.whole else arrange(Work(targets, job.fields, mask, spatial), None)
    batches = _choose_batches(job, along, chunks, work.chunks)
    arrays = map_chunks(job.name, _staged(job, batches), work, job.outputs, batches)
    if eager:
        return dask.compute(arrays)[0]
    return {key: work.restore(array, spatial) for key, array in arrays.items()}


def split_chunks(request: Any, leading: tuple[Hashable, ...], dims: tuple[Hashable, ...]) -> Any:
    """Part what ``chunks`` says of the leading dims from what it says of space."""
    if isinstance(request, Mapping):
        if stray := [dim for dim in request if dim not in (*leading, *dims)]:
            raise OptionError(unknown("dim in chunks", stray[0], [*leading, *dims]))
        return request, {dim: size for dim, size in request.items() if dim in dims}
    if isinstance(request, tuple | list) and len(request) == len(leading) + len(dims):
        return dict(zip(leading, request, strict=False)), request[len(leading) :]
    return {}, request


def _choose_batches(
    job: SeriesJob, given: Mapping[Any, Any], request: Any, space: Chunks
) -> Chunks:
    """Fill each task up to its usual size, but leave enough of them for all cores."""
    room = _BYTES // (bytes_per_target(job.outputs) * max(math.prod(map(max, space)), 1))
    tasks = -(-cores() // math.prod(map(len, space)))
    room, sizes = min(room, MOST_STEPS, -(-math.prod(job.leading.values()) // tasks)), []
    usual = usual_steps(job.series)
    for dim, length in job.leading.items():
        most = max(min(room, length, usual.get(dim, length)), 1)
        size = given.get(dim, "auto")
        sizes.append(-(-length // -(-length // most)) if size == "auto" else size)
        room //= most
    return normalized(tuple(sizes), request, tuple(job.leading.values()))


def _staged(job: SeriesJob, batches: Chunks) -> Any:
    """Write the tasks out, for Dask would fuse a blockwise one into each chunk that needs it."""
    axes = len(job.series.steps.dims)
    inputs = stage, samples = once(job.stage), load_steps(job.series, batches[-axes:])
    name = f"{job.name}-steps-{tokenize(*inputs, batches)}"
    spans = [
        [*itertools.starmap(range, itertools.pairwise([0, *np.cumsum(own)]))] for own in batches
    ]
    tasks = {
        (name, *place): (
            _call_stage,
            stage.key,
            _Spans(tuple(own[at] for own, at in zip(spans, place, strict=True))),
            (samples.name, *place[-axes:]),
        )
        for place in np.ndindex(*map(len, batches))
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return dask.array.Array(graph, name, batches, meta=np.empty((0,) * len(batches), object))


@dataclass(frozen=True)
class _Spans:
    """Keeps Dask from looking for keys in a tuple."""

    ranges: tuple[range, ...]


def _call_stage(stage: Stage, spans: _Spans, samples: Any) -> ChunkFunction:
    return stage(spans.ranges, samples)


def stack_steps(
    arrays: Mapping[int, Any], sizes: Mapping[Hashable, int], chunks: Mapping[Hashable, Any]
) -> Any:
    """Put the arrays of some steps, by flat number, along new dims after their first."""
    like = next(iter(arrays.values()))
    module = dask.array if is_lazy(like) else np
    empty = module.full_like(like, np.nan if like.dtype.kind == "f" else like.dtype.type())

    def stacked(first: int, lengths: tuple[int, ...]) -> Any:
        if not lengths:
            return arrays.get(first, empty)
        each = math.prod(lengths[1:])
        return module.stack([stacked(first + n * each, lengths[1:]) for n in range(lengths[0])], 1)

    whole = stacked(0, shape := tuple(sizes.values()))
    wanted = tuple(1 if chunks.get(dim, "auto") == "auto" else chunks[dim] for dim in sizes)
    along = dict(enumerate(normalized(wanted, chunks, shape), start=1))
    return whole.rechunk(along) if is_lazy(whole) else whole
