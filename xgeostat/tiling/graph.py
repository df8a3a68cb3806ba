"""Mapping a predictor over the chunks of a target, one task per chunk."""

import itertools
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from xgeostat.arrays import Flags
from xgeostat.data.masks import Mask, Region
from xgeostat.data.results import Output
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Targets
from xgeostat.errors import require_memory
from xgeostat.tiling.arranging import Work, arrange
from xgeostat.tiling.chunks import Chunks, choose_chunks
from xgeostat.tiling.cluster import chunked, reusing_memory
from xgeostat.tiling.halos import HaloSource

Arrays = dict[str, NDArray[Any]]
Fields = Mapping[Hashable, NDArray[Any]]


class ChunkFunction(Protocol):
    """Computes one chunk."""

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Return arrays that end in the shape of `wanted`, over which the inputs broadcast."""


@dataclass(frozen=True)
class Job:
    """What to compute at each target."""

    name: str
    #: Enters the graph once and runs once. Every chunk's task shares what it returns.
    prepare: Callable[..., ChunkFunction]
    #: Its arguments. Those that are Dask-backed are computed for it.
    arguments: Sequence[Any]
    #: Arrays that broadcast over the targets. Each chunk gets its own part of them.
    fields: Mapping[Hashable, Any]
    outputs: Mapping[str, Output]
    #: If set, each chunk gets the samples that it can need among its fields.
    halos: HaloSource | None = None


def map_targets(job: Job, targets: Targets, mask: Mask, chunks: Any) -> dict[str, Any]:
    """Return one array per output: lazy for grids and on request, otherwise computed."""
    each = bytes_per_target(job.outputs)
    layout = choose_chunks(chunks, targets, each)
    eager = is_eager(chunks, targets, job.fields, each)
    work = arrange(Work(targets, job.fields, mask, layout), job.halos)
    arrays = map_chunks(job.name, prepared(job.name, job.prepare, job.arguments), work, job.outputs)
    arrays = {key: work.restore(array, layout) for key, array in arrays.items()}
    return dask.compute(arrays)[0] if eager else arrays


def flattened(fields: Fields, shape: tuple[int, ...]) -> Fields:
    """Give each of a chunk's fields one entry per target."""
    return {key: np.broadcast_to(field, shape).ravel() for key, field in fields.items()}


def bytes_per_target(outputs: Mapping[str, Output]) -> int:
    """Return the size of all results at one place."""
    return sum(math.prod(out.leading) * np.dtype(out.dtype).itemsize for out in outputs.values())


def is_eager(chunks: Any, targets: Targets, fields: Fields, bytes_each: int) -> bool:
    """Tell whether a result is computed at the call, and refuse that if it cannot fit."""
    lazy = targets.chunks is not None or any(map(is_lazy, fields.values()))
    eager = chunks is None or (targets.is_points and not lazy and isinstance(chunks, str))
    if eager:
        remedy = f"Keep it lazy: chunks={'1000' if targets.is_points else repr('auto')}."
        size = bytes_each * math.prod(targets.shape)
        require_memory(size, f"A result of shape {targets.shape}", remedy)
    return eager


def is_lazy(array: Any) -> bool:
    """Tell whether an array is Dask-backed."""
    return isinstance(array, dask.array.Array)


def load(arrays: Sequence[Any]) -> Sequence[Any]:
    """Compute the Dask-backed ones of some arrays, together."""
    return dask.compute(*arrays) if any(map(is_lazy, arrays)) else arrays


def map_chunks(
    name: str, predictor: Any, work: Work, outputs: Mapping[str, Output], leading: Chunks = ()
) -> dict[str, Any]:
    """Build a task per chunk. With `leading` chunks, the predictor is an array of them."""
    chunks = (*leading, *work.chunks)
    index = tuple(range(len(chunks)))
    blocks = dask.array.blockwise(
        predict_chunk,
        index,
        *(predictor, index[: len(leading)] or None),
        *_chunk_inputs(work, chunks),
        token=name,
        meta=np.empty((0,) * len(index), object),
        align_arrays=False,
        adjust_chunks=dict(enumerate(chunks)),
    )
    return {
        key: blocks.map_blocks(
            _output,
            key,
            output.dtype,
            token=key,
            new_axis=list(range(len(output.leading))),
            chunks=(*output.leading, *chunks),
            meta=np.empty((0,) * (len(output.leading) + len(index)), output.dtype),
        )
        for key, output in outputs.items()
    }


def _output(arrays: Arrays, key: str, dtype: str) -> NDArray[Any]:
    return arrays[key].astype(dtype, copy=False)


def prepared(name: str, prepare: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Return the one task whose result all the others share."""
    call = dask.delayed(operator.call, name=f"{name}-prepare", pure=True)
    return call(once(prepare), *arguments)


def _chunk_inputs(work: Work, chunks: Chunks) -> list[Any]:
    """List the arguments of `predict_chunk` after the predictor, each followed by its index."""

    def cut(array: Any) -> tuple[Any, tuple[int, ...]]:
        return like_chunks(array, chunks[-array.ndim :]), tuple(range(len(chunks)))[-array.ndim :]

    fields, mask = work.fields, work.mask
    aligned = mask.flags is not None and mask.region is None
    inputs = [
        (once(tuple(fields)), None),
        (once(mask.region), None),
        cut(mask.flags) if aligned else (once(mask.flags), None),
        *map(cut, (*fields.values(), *work.targets.coordinates)),
    ]
    return list(itertools.chain(*inputs))


def once(value: Any) -> Any:
    """Put a value into the graph under one key, rather than into every task."""
    if value is None:
        return None
    return dask.delayed(value, name=f"input-{tokenize(value)}", traverse=False)


def like_chunks(array: Any, chunks: Chunks) -> Any:
    """Cut an array like the result, except along dims over which it broadcasts."""
    pairs = zip(chunks, array.shape, strict=True)
    own = tuple(sizes if sum(sizes) == length else (1,) for sizes, length in pairs)
    return chunked(array, own)


@reusing_memory()
def predict_chunk(
    predictor: ChunkFunction,
    keys: tuple[Hashable, ...],
    region: Region | None,
    flags: Any,
    *arrays: NDArray[Any],
) -> Arrays:
    """Run one task."""
    fields, coordinates = dict(zip(keys, arrays, strict=False)), arrays[len(keys) :]
    return predictor.predict(coordinates, fields, _wanted(region, flags, coordinates))


def wanted_targets(targets: Targets, mask: Mask) -> Flags:
    """Apply a mask to all the targets, now."""
    return _wanted(mask.region, load([mask.flags])[0], targets.coordinates)


def _wanted(region: Region | None, flags: Any, coordinates: Coordinates) -> Flags:
    wanted = np.ones(np.broadcast_shapes(*(axis.shape for axis in coordinates)), bool)
    if region:
        wanted &= region.contains(tuple(coordinates), flags)
    elif flags is not None:
        wanted &= flags
    for axis in coordinates:
        wanted &= ~np.isnan(axis)
    return wanted


def map_parts(name: str, function: Callable[[int, int], Any], parts: int) -> Sequence[Any]:
    """Compute ``function(part, parts)`` for every part, in parallel."""
    if parts == 1:
        return [function(0, 1)]
    shared = once(function)
    call = dask.delayed(operator.call, name=name, pure=True)
    return dask.compute(*(call(shared, part, parts) for part in range(parts)))
