"""What differs when the tasks run on a distributed cluster."""

from collections.abc import Sequence
from typing import Any

import dask.array
import dask.base
from dask.base import tokenize

#: Data beyond this is not sent as part of a graph, which would be one message.
LARGE_BYTES = 2**23


def active_client() -> Any:
    """Return the distributed client that computes by default, if one does."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "submit") and hasattr(client, "nthreads") else None


def from_blocks(blocks: Sequence[Any], chunks: Any, meta: Any, content: Any) -> Any:
    """Return a Dask array of large data in memory, which is named after its `content`.

    A cluster is sent the blocks now, one by one. As tasks, unlike scattered data, they outlive
    their worker.
    """
    name, client = f"input-{tokenize(content, chunks)}", active_client()
    if client is not None:
        blocks = [
            client.submit(_same, block, key=f"sent-{name}-{number}")
            for number, block in enumerate(blocks)
        ]
    keys = dask.array.core.slices_from_chunks(tuple((1,) * len(sizes) for sizes in chunks))
    graph = {
        (name, *(cut.start for cut in key)): block for key, block in zip(keys, blocks, strict=True)
    }
    return dask.array.Array(graph, name, chunks, meta=meta)


def _same(block: Any) -> Any:
    return block


def chunked(array: Any, chunks: Any) -> Any:
    """Return a NumPy or Dask array in some chunks."""
    if isinstance(array, dask.array.Array):
        return array.rechunk(chunks)
    if array.nbytes < LARGE_BYTES or active_client() is None:
        return dask.array.from_array(array, chunks)
    blocks = [array[window] for window in dask.array.core.slices_from_chunks(chunks)]
    return from_blocks(blocks, chunks, array[(slice(0),) * array.ndim], array)
