"""Handing the chunks of lazy arrays to writers in this process, in bounded memory."""

import collections
import functools
import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import dask
import dask.array
import dask.base
import dask.local
import dask.optimization
import dask.order
import dask.threaded
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xgeostat.tiling.chunks import cores, even_chunks, halved
from xgeostat.tiling.workers import (
    active_client,
    is_lazy,
    like_chunks,
    reusing_memory,
    stop_abandoned_tasks,
)

Window = tuple[slice, ...]

#: The most results of a round of other processes, which cannot be handed on before all are done.
_ROUND_BYTES = 2**28
#: A cluster is kept so many chunks per thread ahead of the writer.
_AHEAD = 4
_USUAL_SIDE = 1024
#: The most bytes of a chunk of records.
_RECORD_BYTES = 2**24


class Sink(Protocol):
    """Receives each part once, one at a time, in any order."""

    def __setitem__(self, window: Window, values: NDArray[Any]) -> None: ...


def stack_bands(bands: list[Any], tile: int) -> Any:
    """Stack arrays of shape (bands, rows, columns) lazily, in chunks of whole tiles.

    A compressed tile that is written in parts is stored several times over.
    """
    lazy = [band for band in bands if isinstance(band, dask.array.Array)]
    sides = lazy[0].chunksize[1:] if lazy else (_USUAL_SIDE, _USUAL_SIDE)
    rows, columns = (-(-side // tile) * tile for side in sides)
    parts = [
        band.rechunk({1: rows, 2: columns})
        if isinstance(band, dask.array.Array)
        else dask.array.from_array(band, (1, rows, columns), name=False)
        for band in bands
    ]
    return dask.array.concatenate(parts)


def in_parts(array: Any) -> Any:
    """Return an array as one that can be streamed."""
    if is_lazy(array):
        return array
    return dask.array.from_array(array, even_chunks(array.shape, _USUAL_SIDE**2), name=False)


def as_records(format_block: Callable[..., NDArray[Any]], columns: Sequence[Any], size: int) -> Any:
    """Lazily turn columns that broadcast into one array, with a string of `size` bytes per cell."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    lazy = (column.chunks for column in columns if is_lazy(column) and column.shape == shape)
    most = max(_RECORD_BYTES // size, 1)
    chunks = next(lazy, None) or even_chunks(shape, most)
    while math.prod(map(max, chunks)) > most:
        chunks = halved(chunks)
    blocks = [like_chunks(column, chunks) for column in columns]
    meta = np.empty((0,) * len(shape), f"S{size}")
    return dask.array.map_blocks(
        format_block, *blocks, token="format", chunks=chunks, dtype=meta.dtype, meta=meta
    )


def as_parcels(pack: Callable[[NDArray[Any]], Any], array: Any) -> Any:
    """Return an array whose blocks have one item each: what a task has made of the block."""
    meta = np.empty((0,) * array.ndim, object)
    return array.map_blocks(functools.partial(_parcel, pack), token="pack", meta=meta)


@reusing_memory()
def _parcel(pack: Callable[[NDArray[Any]], Any], block: NDArray[Any]) -> NDArray[np.object_]:
    parcel = np.empty(1, object)
    parcel[0] = pack(block)
    return parcel


def stream(arrays: Sequence[Any], sinks: Sequence[Sink]) -> None:
    """Compute arrays with the scheduler in use, each into its sink."""
    if not arrays:
        return
    scheduler = dask.base.get_scheduler(collections=arrays)
    if scheduler in (dask.threaded.get, dask.local.get_sync):
        _store(arrays, sinks)
        return
    # Other processes cannot reach a sink, and may not share a disk with it.
    destinations = collections.defaultdict(list)
    for array, sink in zip(arrays, sinks, strict=True):
        windows = dask.array.core.slices_from_chunks(array.chunks)
        for key, window in zip(dask.core.flatten(array.__dask_keys__()), windows, strict=True):
            destinations[key].append((sink, window))
    rounds, client = _Rounds(arrays, list(destinations)), active_client()
    largest = max(array.nbytes / array.npartitions for array in arrays)
    size = min(int(_ROUND_BYTES / max(largest, 1)), 16 * cores()) or 1
    blocks = _from_cluster(rounds, client) if client else _from_scheduler(rounds, scheduler, size)
    for key, block in blocks:
        for sink, window in destinations[key]:
            sink[window] = block


def _store(arrays: Sequence[Any], sinks: Sequence[Sink]) -> None:
    """Let the tasks write. None does after this has ended, for a file is closed then."""
    stop_abandoned_tasks()
    lock, closed = threading.Lock(), threading.Event()
    try:
        dask.array.store(list(arrays), [_Gate(sink, lock, closed) for sink in sinks], lock=False)
    finally:
        with lock:
            closed.set()


@dataclass(eq=False)
class _Gate:
    """Passes parts on to a sink one at a time, until it is closed."""

    sink: Sink
    lock: threading.Lock
    closed: threading.Event

    def __setitem__(self, window: Window, values: NDArray[Any]) -> None:
        with self.lock:
            if not self.closed.is_set():
                self.sink[window] = values


class _Rounds:
    """Runs a graph a few outputs at a time, and keeps what later ones share with them."""

    def __init__(self, arrays: Sequence[Any], outputs: list[Hashable]) -> None:
        whole = HighLevelGraph.merge(*(array.dask for array in arrays))
        fused = dict(dask.array.optimize(whole, outputs))
        # Persisted chunks are on the cluster already, and their futures stand in for tasks.
        self._held = {key: whole[key] for key in outputs if key not in fused}
        self._tasks, needs = dask.optimization.cull(fused, [k for k in outputs if k in fused])
        self._needs = {key: set(needed) - {key} for key, needed in needs.items()}
        # How many tasks, or writers, have yet to be given each key.
        self._uses = collections.Counter(itertools.chain(outputs, *self._needs.values()))
        turns = dask.order.order(self._tasks)
        self.outputs = sorted(outputs, key=lambda key: turns.get(key, -1))

    def run(self, get: Any, outputs: list[Hashable]) -> list[Any]:
        """Return what `get` does for some outputs: their values, or futures of them."""
        graph, pending = {}, list(outputs)
        self._uses.subtract(outputs)
        while pending:
            if (key := pending.pop()) in graph:
                continue
            graph[key] = self._held[key] if key in self._held else self._tasks[key]
            if key not in self._held:
                self._uses.subtract(self._needs[key])
                pending.extend(self._needs[key])
        wanted = [*dict.fromkeys([*outputs, *(key for key in graph if self._uses[key])])]
        new = [key for key in wanted if key not in self._held]
        found = self._held | dict(zip(new, get(graph, new) if new else (), strict=True))
        self._held = {key: value for key, value in found.items() if self._uses[key]}
        return [found[key] for key in outputs]


def _from_scheduler(rounds: _Rounds, get: Any, size: int) -> Iterator[tuple[Hashable, Any]]:
    for first in range(0, len(rounds.outputs), size):
        keys = rounds.outputs[first : first + size]
        yield from zip(keys, rounds.run(get, keys), strict=True)


def _from_cluster(rounds: _Rounds, client: Any) -> Iterator[tuple[Hashable, Any]]:
    """Submit only a little ahead, or results would pile up on workers that outrun the writer."""
    waiting, running = collections.deque(rounds.outputs), collections.deque[Any]()
    submit = functools.partial(client.get, sync=False)
    while waiting or running:
        size = _AHEAD * max(sum(client.nthreads().values()), 1)
        while waiting and len(running) < 3:
            keys = [waiting.popleft() for _ in range(min(size // 2, len(waiting)))]
            running.append((keys, rounds.run(submit, keys)))
        keys, futures = running.popleft()
        for key, future in zip(keys, futures, strict=True):
            yield key, future.result()
