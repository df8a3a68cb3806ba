"""Reducing arrays chunk by chunk, in bounded memory."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from xgeostat.tiling.mapping import is_lazy

Summary = TypeVar("Summary")

#: The most cells that are summarized at once, however large a chunk is.
_MOST_CELLS = 2**22
_BRANCHES = 8


def fold(
    summarize: Callable[..., Summary],
    merge: Callable[[Sequence[Summary]], Summary],
    arrays: Sequence[Any],
) -> Summary:
    """Summarize flat pieces of arrays that broadcast, and merge the summaries, now."""
    whole = functools.partial(_in_pieces, summarize, merge)
    if not any(map(is_lazy, arrays)):
        return whole(*np.broadcast_arrays(*arrays))
    blocks = (array.to_delayed().ravel() for array in dask.array.broadcast_arrays(*arrays))
    shared = dask.delayed(whole, pure=False, traverse=False)
    level = [dask.delayed(_call)(shared, *own) for own in zip(*blocks, strict=True)]
    while len(level) > 1:
        groups = (level[first : first + _BRANCHES] for first in range(0, len(level), _BRANCHES))
        level = [dask.delayed(merge)(group) for group in groups]
    return level[0].compute()


def _call(function: Callable[..., Summary], *blocks: NDArray[Any]) -> Summary:
    return function(*blocks)


def _in_pieces(
    summarize: Callable[..., Summary],
    merge: Callable[[Sequence[Summary]], Summary],
    *blocks: NDArray[Any],
) -> Summary:
    flat = [np.ravel(block) for block in blocks]
    starts = range(0, max(len(flat[0]), 1), _MOST_CELLS)
    pieces = (summarize(*(each[start : start + _MOST_CELLS] for each in flat)) for start in starts)
    return functools.reduce(lambda first, second: merge([first, second]), pieces)
