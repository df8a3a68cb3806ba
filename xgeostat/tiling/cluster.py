"""What differs when the tasks run on a distributed cluster."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dask.array
import dask.base
import numpy as np
from dask.base import tokenize

#: Data beyond this is not sent as part of a graph, which would be one message.
LARGE_BYTES = 2**23


def active_client() -> Any:
    """Return the distributed client that computes by default, if one does."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "submit") and hasattr(client, "nthreads") else None


class _Blocks(Mapping[Any, Any]):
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
    keys = [(name, *place) for place in np.ndindex(*map(len, chunks))]
    return dask.array.Array(_Blocks(dict(zip(keys, blocks, strict=True))), name, chunks, meta=meta)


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
