"""Mapping a predictor over the chunks of a target, one task per chunk."""

import itertools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from numpy.typing import DTypeLike, NDArray

from xgeostat.errors import require_memory
from xgeostat.spatial.masks import Mask, Region
from xgeostat.spatial.targets import Targets
from xgeostat.tiling.chunking import Chunks, choose_chunks

Arrays = dict[str, NDArray[Any]]
Coordinates = tuple[NDArray[np.float64], ...]


class Predictor(Protocol):
    """Computes one chunk."""

    def predict(self, coordinates: Coordinates, wanted: NDArray[np.bool_]) -> Arrays:
        """Return arrays of the shape of `wanted`, over which the coordinates broadcast."""


def map_targets(
    name: str,
    prepare: Callable[[], Predictor],
    targets: Targets,
    mask: Mask,
    outputs: Mapping[str, DTypeLike],
    chunks: Any,
) -> dict[str, Any]:
    """Return one array per output: lazy for grids and on request, otherwise computed.

    `prepare` enters the graph once and runs once. Every chunk's task shares what it returns.
    """
    small = targets.is_points and targets.chunks is None and isinstance(chunks, str)
    layout = choose_chunks(chunks, targets)
    if chunks is None:
        size = math.prod(targets.shape) * sum(np.dtype(kind).itemsize for kind in outputs.values())
        require_memory(size, f"A result of shape {targets.shape}", "Keep it lazy: chunks='auto'.")
    arrays = _build(name, prepare, targets, mask, outputs, layout)
    return dask.compute(arrays)[0] if chunks is None or small else arrays


def _build(
    name: str,
    prepare: Callable[[], Predictor],
    targets: Targets,
    mask: Mask,
    outputs: Mapping[str, DTypeLike],
    chunks: Chunks,
) -> dict[str, Any]:
    index = tuple(range(len(chunks)))
    predictor = dask.delayed(operator.call, name=f"{name}-prepare", pure=True)(_once(prepare))
    aligned = mask.flags is not None and mask.region is None
    arguments = [
        (predictor, None),
        (_once(dict(outputs)), None),
        (_once(mask.region), None),
        (_chunked(mask.flags, chunks), index) if aligned else (_once(mask.flags), None),
        *((_chunked(axis, chunks), index) for axis in targets.coordinates),
    ]
    empty = np.empty((0,) * len(index), object)
    blocks = dask.array.blockwise(
        _predict_chunk,
        index,
        *itertools.chain(*arguments),
        token=name,
        meta=empty,
        align_arrays=False,
        adjust_chunks=dict(enumerate(chunks)),
    )
    return {
        key: blocks.map_blocks(operator.getitem, key, token=key, meta=empty.astype(kind))
        for key, kind in outputs.items()
    }


def _once(value: Any) -> Any:
    """Put a value into the graph under one key, rather than into every task."""
    if value is None:
        return None
    return dask.delayed(value, name=f"input-{tokenize(value)}", traverse=False)


def _chunked(array: Any, chunks: Chunks) -> Any:
    """Cut an array like the result, except along dims over which it broadcasts."""
    pairs = zip(chunks, array.shape, strict=True)
    own = tuple(sizes if sum(sizes) == length else (1,) for sizes, length in pairs)
    if isinstance(array, dask.array.Array):
        return array.rechunk(own)
    return dask.array.from_array(array, own)


def _predict_chunk(
    predictor: Predictor,
    outputs: Mapping[str, DTypeLike],
    region: Region | None,
    flags: Any,
    *coordinates: NDArray[np.float64],
) -> Arrays:
    wanted = np.ones(np.broadcast_shapes(*(axis.shape for axis in coordinates)), bool)
    if region:
        wanted &= region.contains(coordinates, flags)
    elif flags is not None:
        wanted &= flags
    for axis in coordinates:
        wanted &= ~np.isnan(axis)
    arrays = predictor.predict(coordinates, wanted)
    return {key: arrays[key].astype(kind, copy=False) for key, kind in outputs.items()}


def sum_over_parts(name: str, function: Callable[[int, int], Any], parts: int) -> Any:
    """Compute ``function(part, parts)`` for every part in parallel, and add them up in order."""
    if parts == 1:
        return function(0, 1)
    shared = _once(function)
    call = dask.delayed(operator.call, name=name, pure=True)
    return sum(dask.compute(*(call(shared, part, parts) for part in range(parts))))
