"""A series as Dask tasks: one that reads some steps, one that plans them, and one per chunk."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xgeostat.errors import OptionError, unknown
from xgeostat.spatial.masks import Mask
from xgeostat.spatial.results import Output
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.series import VALUES, Series, split_table
from xgeostat.spatial.targets import Targets
from xgeostat.tiling.arranging import Work, arrange
from xgeostat.tiling.chunking import Chunks, cores, normalized, read_chunks
from xgeostat.tiling.cluster import chunked, from_blocks
from xgeostat.tiling.mapping import (
    Predictor,
    bytes_per_target,
    is_eager,
    is_lazy,
    load,
    map_chunks,
    once,
)

#: The most steps of a usual batch, and the most samples.
_STEPS, _SAMPLES = 128, 2**20
#: The bytes of results, and the fewest and the most cells, of a usual task.
_BYTES, _FEWEST_CELLS, _MOST_CELLS = 2**26, 2**15, 2**20

#: Is given the positions along each leading dim, and the samples of those steps.
Stage = Callable[[tuple[range, ...], Any], Predictor]


@dataclass(frozen=True, kw_only=True)
class SeriesJob:
    """What to compute at each target and step."""

    name: str
    stage: Stage
    #: The dims before the target's. Those of the steps come last.
    leading: Mapping[Hashable, int]
    #: None if no samples are needed.
    series: Series | None
    #: Arrays that broadcast over the targets, or over the steps and the targets.
    fields: Mapping[Hashable, Any] = field(default_factory=dict)
    #: Their own leading dims come first of all.
    outputs: Mapping[str, Output]
    #: Whether a task needs the whole target.
    whole: bool = False


def map_series(job: SeriesJob, targets: Targets, mask: Mask, chunks: Any) -> dict[str, Any]:
    """Return one array per output: lazy for grids, for lazy data and on request."""
    each, count = bytes_per_target(job.outputs), math.prod(job.leading.values())
    along, in_space = _split(chunks, tuple(job.leading), targets.dims)
    spatial = read_chunks(
        in_space, targets, np.clip(_BYTES / each / count, _FEWEST_CELLS, _MOST_CELLS)
    )
    lazy_data = job.series is not None and not job.series.in_memory
    eager = not (lazy_data and chunks is not None) and is_eager(
        chunks, targets, job.fields, each * count
    )
    work = Work(targets, job.fields, mask, tuple((length,) for length in targets.shape))
    work = work if job.whole else arrange(Work(targets, job.fields, mask, spatial), None)
    batches = _choose_batches(job, along, chunks, work.chunks)
    arrays = map_chunks(job.name, _staged(job, batches), work, job.outputs, batches)
    if eager:
        return dask.compute(arrays)[0]
    return {key: work.restore(array, spatial) for key, array in arrays.items()}


def _split(request: Any, leading: tuple[Hashable, ...], dims: tuple[Hashable, ...]) -> Any:
    """Part what ``chunks`` says of the leading dims from what it says of space."""
    if isinstance(request, Mapping):
        for dim in request.keys() - {*leading, *dims}:
            raise OptionError(unknown("dim in chunks", dim, [*leading, *dims]))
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
    room, sizes = min(room, _STEPS, -(-math.prod(job.leading.values()) // tasks)), []
    usual = _usual_steps(job.series) if job.series else {}
    for dim, length in job.leading.items():
        most = max(min(room, length, usual.get(dim, length)), 1)
        size = given.get(dim, "auto")
        sizes.append(-(-length // -(-length // most)) if size == "auto" else size)
        room //= most
    return normalized(tuple(sizes), request, tuple(job.leading.values()))


def _usual_steps(series: Series) -> dict[Hashable, int]:
    """Return the most steps to read at once along each dim."""
    steps, values = series.steps, series.columns[VALUES].array
    each = len(series.frame) / (1 if steps.numbers is None else steps.count)
    room, sizes = min(int(_SAMPLES / each), _STEPS), {}
    own = values.chunksize if is_lazy(values) and steps.own_dims else steps.shape
    for dim, size in zip(steps.dims, own, strict=False):
        sizes[dim] = max(min(room, size), 1)
        room //= sizes[dim]
    return sizes


def _staged(job: SeriesJob, batches: Chunks) -> Any:
    """Write the tasks out, for Dask would fuse a blockwise one into each chunk that needs it."""
    stage, axes = once(job.stage), len(job.series.steps.dims) if job.series else 0
    samples = read_steps(job.series, batches[-axes:]) if job.series else None
    inputs = [stage] if samples is None else [stage, samples]
    name = f"{job.name}-steps-{tokenize(*inputs, batches)}"
    spans = [
        [*itertools.starmap(range, itertools.pairwise([0, *np.cumsum(own)]))] for own in batches
    ]
    tasks = {
        (name, *place): (
            _call_stage,
            stage.key,
            _Spans(tuple(own[at] for own, at in zip(spans, place, strict=True))),
            None if samples is None else (samples.name, *place[-axes:]),
        )
        for place in np.ndindex(*map(len, batches))
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return dask.array.Array(graph, name, batches, meta=np.empty((0,) * len(batches), object))


@dataclass(frozen=True)
class _Spans:
    """Keeps Dask from looking for keys in a tuple."""

    ranges: tuple[range, ...]


def _call_stage(stage: Stage, spans: _Spans, samples: Any) -> Predictor:
    return stage(spans.ranges, samples)


def read_steps(series: Series, batches: Chunks) -> Any:
    """Return a Dask array with the `Samples` of each step as its items."""
    meta = np.empty((0,) * len(batches), object)
    if series.steps.numbers is not None:
        table = _read_table(series)
        parts = np.split(split_table(table, series.steps), np.cumsum(batches[0])[:-1])
        return from_blocks(parts, batches, meta, (table, series.steps.numbers))
    index, further, inputs = tuple(range(len(batches))), itertools.count(len(batches)), []
    for column in series.columns.values():
        shape = column.array.shape
        own = [sizes if sum(sizes) == n else (1,) for sizes, n in zip(batches, shape, strict=False)]
        array = chunked(column.array, (*own, *((n,) for n in shape[len(own) :])))
        whole = itertools.islice(further, len(shape) - len(own))
        inputs += [array, (*index, *whole)]
    return dask.array.blockwise(
        operator.call,
        index,
        *(once(series.reader()), None),
        *inputs,
        token="steps",
        meta=meta,
        concatenate=True,
        align_arrays=False,
        adjust_chunks=dict(enumerate(batches)),
    )


def _read_table(series: Series) -> Samples:
    return series.reader()(*load([column.array for column in series.columns.values()])).item()


def each_step(series: Series) -> Iterator[tuple[int, Samples]]:
    """Yield every step's flat number and its samples, reading only a few at a time."""
    steps, reader = series.steps, series.reader()
    numbers = np.arange(steps.count).reshape(steps.shape)
    batches = normalized(tuple(_usual_steps(series).values()), None, steps.shape)
    table = None if steps.numbers is None else split_table(_read_table(series), steps)
    for window in dask.array.core.slices_from_chunks(batches):
        if table is None:
            block = reader(*load([_cut(own.array, window) for own in series.columns.values()]))
        else:
            block = table[window]
        yield from zip(numbers[window].ravel().tolist(), block.flat, strict=True)


def _cut(array: Any, window: tuple[slice, ...]) -> Any:
    return array[
        *(cut if n > 1 else slice(None) for cut, n in zip(window, array.shape, strict=False))
    ]


def map_batches(function: Callable[[list[Samples]], list[Any]], series: Series) -> list[Any]:
    """Compute a result for each step, now, from batches of them in parallel."""
    sizes = _usual_steps(series)
    last = series.steps.dims[-1]
    sizes[last] = min(sizes[last], -(-series.steps.sizes[last] // cores()))
    samples = read_steps(series, normalized(tuple(sizes.values()), None, series.steps.shape))
    results = samples.map_blocks(functools.partial(_per_step, function), meta=samples._meta)
    return list(results.compute().flat)


def _per_step(function: Callable[..., list[Any]], block: NDArray[np.object_]) -> Any:
    return np.fromiter(function(list(block.flat)), object).reshape(block.shape)


def stack_steps(arrays: Mapping[int, Any], shape: tuple[int, ...]) -> Any:
    """Put the arrays of some steps, by flat number, along new dims after their first."""
    like = next(iter(arrays.values()))
    module = dask.array if is_lazy(like) else np
    empty = module.full_like(like, np.nan if like.dtype.kind == "f" else like.dtype.type())

    def stacked(first: int, lengths: tuple[int, ...]) -> Any:
        if not lengths:
            return arrays.get(first, empty)
        each = math.prod(lengths[1:])
        return module.stack([stacked(first + n * each, lengths[1:]) for n in range(lengths[0])], 1)

    return stacked(0, shape)
