"""Moving data to and from tasks, stopping them, and letting workers reuse their memory.

Dask starts its workers with glibc set to hand freed memory back to the system at once. A kriging
frees and needs the same few megabytes for every batch, and would spend much of its time on having
them mapped again. So while such tasks run, glibc has limits like those that it would reach by
itself, and afterwards Dask's again.
"""

import contextlib
import contextvars
import ctypes
import functools
import itertools
import platform
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import dask.array
import dask.base
import dask.callbacks
import numpy as np
import psutil
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xgeostat.kernels.compilation import stop_flag
from xgeostat.tiling.chunks import Chunks

#: Data beyond this is not sent as part of a graph, which would be one message.
LARGE_BYTES = 2**23

#: The options of `mallopt`: the free memory that is kept, and the size that is mapped on its own.
_TRIM, _MAP = -1, -3
_DASKS = {_TRIM: 2**16, _MAP: 2**17}
_ROOMY = {_TRIM: 2**27, _MAP: 2**25}

#: The stop flags to return to, one for each computation that this context has under way.
_outer_flags = contextvars.ContextVar[tuple[Any, ...]]("outer_flags", default=())


def _begin(graph: Any) -> None:
    _outer_flags.set((*_outer_flags.get(), stop_flag.get()))
    if stop_flag.get() is None:  # a computation inside a task stops when that task does
        stop_flag.set(np.zeros(1, np.uint8))


def _end(graph: Any, state: Any, failed: bool) -> None:
    *others, outer = _outer_flags.get()
    if failed and outer is None:
        stop_flag.get()[0] = 1
    stop_flag.set(outer)
    _outer_flags.set(tuple(others))


def stop_abandoned_tasks() -> None:
    """Have Dask's local schedulers set a computation's stop flag when it fails or is interrupted.

    They would let its running tasks finish, and Python could not exit until then. Threads inherit
    the flag with their context. Computations that overlap can make Dask forget a callback, so call
    this for each new graph.
    """
    dask.callbacks.Callback(start=_begin, finish=_end).register()


def active_client() -> Any:
    """Return the distributed client that computes by default, if one does."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "submit") and hasattr(client, "nthreads") else None


class _HeldBlocks(Mapping[Any, Any]):
    """The part of a graph that holds large data, whichever scheduler comes to run it.

    A cluster is sent the blocks one by one when the graph is first read for it. As tasks, unlike
    scattered data, they outlive their worker.
    """

    def __init__(self, blocks: dict[Any, Any]) -> None:
        self._blocks, self._sent = blocks, dict[Any, Any]()

    def __getitem__(self, key: Any) -> Any:
        block, client = self._blocks[key], active_client()
        if client is None:
            return block
        sent = self._sent.get(key)
        if sent is None or sent.client is not client or sent.cancelled():
            self._sent[key] = client.submit(_same, block, key=(f"sent-{key[0]}", *key[1:]))
        return self._sent[key]

    def __contains__(self, key: object) -> bool:
        return key in self._blocks

    def __iter__(self) -> Iterator[Any]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def from_blocks(blocks: Sequence[Any], chunks: Any, meta: Any, content: Any) -> Any:
    """Return a Dask array of large data in memory, which is named after its `content`."""
    name = f"input-{tokenize(content, chunks)}"
    keys = [(name, *block) for block in np.ndindex(*map(len, chunks))]
    graph = _HeldBlocks(dict(zip(keys, blocks, strict=True)))
    return dask.array.Array(graph, name, chunks, meta=meta)


def _same(block: Any) -> Any:
    return block


def chunked(array: Any, chunks: Any) -> Any:
    """Return a NumPy or Dask array in some chunks."""
    if isinstance(array, dask.array.Array):
        return array.rechunk(chunks)
    if array.nbytes < LARGE_BYTES:
        return dask.array.from_array(array, chunks)
    blocks = [array[window].copy() for window in dask.array.core.slices_from_chunks(chunks)]
    return from_blocks(blocks, chunks, array[(slice(0),) * array.ndim], array)


class _Allocator:
    """Sets glibc's limits. They are the whole process's, so the last task to end restores them."""

    def __init__(self) -> None:
        self._library, self._lock, self._tasks = ctypes.CDLL(None), threading.Lock(), 0

    def count(self, change: int) -> None:
        with self._lock:
            self._tasks += change
            for option, limit in (_ROOMY if self._tasks else _DASKS).items():
                self._library.mallopt(option, limit)
            if not self._tasks:  # or what arrived from other workers meanwhile would pin the heap
                self._library.malloc_trim(0)


@functools.cache
def _allocator() -> _Allocator | None:
    """Return None unless the settings are Dask's defaults. Those that a user set are left alone."""
    if platform.libc_ver()[0] != "glibc":
        return None
    # Not os.environ: Dask changes that in the process that starts workers, too late for its glibc.
    try:
        at_start = psutil.Process().environ()
    except (psutil.Error, OSError):
        return None
    settings = {name: value for name, value in at_start.items() if name.startswith("MALLOC_")}
    usual = settings == {"MALLOC_TRIM_THRESHOLD_": str(_DASKS[_TRIM])}
    tuned = "malloc" in at_start.get("GLIBC_TUNABLES", "")
    return _Allocator() if usual and not tuned else None


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Let glibc keep freed memory for as long as a task runs."""
    if allocator := _allocator():
        allocator.count(1)
    try:
        yield
    finally:
        if allocator:
            allocator.count(-1)


def is_lazy(array: Any) -> bool:
    """Tell whether an array is Dask-backed."""
    return isinstance(array, dask.array.Array)


def load(arrays: Sequence[Any]) -> Sequence[Any]:
    """Return some arrays in memory, with those that are Dask-backed computed together."""
    return dask.compute(*arrays) if any(map(is_lazy, arrays)) else arrays


def once(value: Any) -> Any:
    """Put a value into the graph under one key, rather than into every task."""
    if value is None:
        return None
    return dask.delayed(value, name=f"input-{tokenize(value)}", traverse=False)


def like_chunks(array: Any, chunks: Chunks) -> Any:
    """Cut an array like the result, except along dims over which it broadcasts."""
    pairs = zip(chunks, array.shape, strict=True)
    cut = tuple(sizes if sum(sizes) == length else (1,) for sizes, length in pairs)
    return chunked(array, cut)


def map_to_objects(
    function: Callable[..., Any],
    name: str,
    arguments: Sequence[tuple[Any, tuple[int, ...] | None]],
    chunks: Chunks,
    concatenate: bool | None = None,
) -> Any:
    """Return a Dask array whose blocks are whatever a function makes of its arguments' blocks.

    Each argument comes with the numbers of its dims, as for `dask.array.blockwise`.
    """
    return dask.array.blockwise(
        function,
        tuple(range(len(chunks))),
        *itertools.chain(*arguments),
        token=name,
        meta=np.empty((0,) * len(chunks), object),
        concatenate=concatenate,
        align_arrays=False,
        adjust_chunks=dict(enumerate(chunks)),
    )


def from_tasks(name: str, tasks: dict[Any, Any], inputs: Sequence[Any], chunks: Chunks) -> Any:
    """Return a Dask array whose blocks are whatever some tasks make of their inputs."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))
