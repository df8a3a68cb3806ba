"""Handing the chunks of a lazy array to a writer in this process, in bounded memory."""

import itertools
import math
import threading
from collections.abc import Iterator
from typing import Any, Protocol

import dask
import dask.array
import dask.base
import dask.local
import dask.threaded
from numpy.typing import NDArray

Window = tuple[slice, ...]

_BATCH_BYTES = 2**28
_USUAL_SIDE = 1024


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


def stream(array: Any, sink: Sink) -> None:
    """Compute an array of shape (bands, rows, columns) with the scheduler in use, into `sink`."""
    scheduler = dask.base.get_scheduler(collections=[array])
    if scheduler in (dask.threaded.get, dask.local.get_sync):
        dask.array.store(array, sink, lock=threading.Lock())
        return
    # Other processes cannot reach the sink, and may not share a disk with it.
    for windows in _batches(array):
        blocks = dask.compute(*(array[window] for window in windows))
        for window, block in zip(windows, blocks, strict=True):
            sink[window] = block


def _batches(array: Any) -> Iterator[list[Window]]:
    windows = (
        (slice(0, len(array)), *window)
        for window in dask.array.core.slices_from_chunks(array.chunks[1:])
    )
    each = len(array) * math.prod(array.chunksize[1:]) * array.dtype.itemsize
    while batch := list(itertools.islice(windows, max(_BATCH_BYTES // each, 1))):
        yield batch
