"""Choosing the chunks of a result."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import dask.array
import dask.system
import numpy as np

from xgeostat.data.targets import Targets
from xgeostat.errors import OptionError, SizeError, require_memory, unknown

Chunks = tuple[tuple[int, ...], ...]

_FEWEST_CELLS = 2**14  # below this, scheduling a task costs as much as running it
_USUAL_CELLS = 2**20  # about 100 MB while a task runs
_USUAL_BYTES = 2**26  # of results, which matters when they have many layers
_POLYGONS = 128  # each of which takes milliseconds to cut up
_MOST_CELLS = 2**24
_MANY_CHUNKS = 2**16
_MOST_CHUNKS = 10**7


def choose_chunks(request: Any, targets: Targets, bytes_each: int) -> Chunks:
    """Interpret the ``chunks`` argument: "auto", None, a size, or sizes by dim or in order."""
    several_per_core = max(math.prod(targets.shape) / (4 * cores()), _FEWEST_CELLS)
    cells = min(several_per_core, _USUAL_CELLS, _USUAL_BYTES / bytes_each)
    return parse_chunks(request, targets, cells)


def cores() -> int:
    """Return how many tasks should be able to run at once."""
    return int(max(dask.system.CPU_COUNT, 2))


def parse_chunks(request: Any, targets: Targets, cells: float) -> Chunks:
    """Interpret that argument, where "auto" stands for up to so many cells."""
    automatic = targets.chunks or _automatic(targets.shape, cells)
    if targets.polygons is not None:
        automatic = (_POLYGONS,)
    if request is None or (isinstance(request, str) and request == "auto"):
        sizes: Any = automatic
    elif isinstance(request, str):
        raise OptionError(f"{unknown('chunks', request, ['auto'])} A size, or None, works too.")
    elif isinstance(request, Mapping):
        sizes = _by_dim(request, targets.dims, automatic)
    else:
        sizes = tuple(request) if isinstance(request, tuple | list) else (request,) * len(automatic)
    chunks = normalized(sizes, request, targets.shape)
    if sizes is not automatic:
        largest = tuple(map(max, chunks))
        require_memory(
            8.0 * math.prod(largest), f"A chunk of shape {largest}", "Use smaller chunks."
        )
    return chunks


def normalized(sizes: tuple[Any, ...], request: Any, shape: tuple[int, ...]) -> Chunks:
    """List the length of every chunk along each dim."""
    _check(sizes, request, shape)
    try:
        return tuple(dask.array.core.normalize_chunks(sizes, shape))
    except (TypeError, ValueError) as error:
        raise OptionError(f"chunks={request!r} does not fit the shape {shape}.") from error


def _automatic(shape: tuple[int, ...], wanted: float) -> tuple[int, ...]:
    """Choose sides that are powers of two, so that they line up with file tiles."""
    wanted = min(max(wanted, math.prod(shape) / _MANY_CHUNKS), _MOST_CELLS)
    sides = [1] * len(shape)
    while growing := [axis for axis in range(len(shape)) if sides[axis] < shape[axis]]:
        if 2 * math.prod(map(min, sides, shape)) > wanted:
            break
        sides[min(reversed(growing), key=sides.__getitem__)] *= 2
    return tuple(sides)


def even_chunks(shape: tuple[int, ...], cells: int) -> Chunks:
    """Cut a shape into near cubes of up to so many cells."""
    return normalized(_automatic(shape, cells), cells, shape)


def halved(chunks: Chunks) -> Chunks:
    """Cut every chunk in two along each dim on which it is not short beside the others."""
    longest = max(map(max, chunks))
    return tuple(
        tuple(half for size in sizes for half in (size - size // 2, size // 2) if half)
        if 2 * max(sizes) > longest
        else sizes
        for sizes in chunks
    )


def _by_dim(
    request: Mapping[Hashable, Any], dims: tuple[Hashable, ...], automatic: tuple[Any, ...]
) -> tuple[Any, ...]:
    for dim in request:
        if dim not in dims:
            raise OptionError(unknown("dim in chunks", dim, dims))
    pairs = zip(dims, automatic, strict=True)
    return tuple(
        size if request.get(dim, "auto") == "auto" else request[dim] for dim, size in pairs
    )


def _check(sizes: tuple[Any, ...], request: Any, shape: tuple[int, ...]) -> None:
    count = 1
    for size, length in zip(sizes, shape, strict=False):
        if isinstance(size, tuple):
            count *= len(size)
        elif isinstance(size, int | np.integer) and not isinstance(size, bool) and size > 0:
            count *= -(-length // int(size))
        elif size != -1:
            raise OptionError(f"chunks must be positive whole numbers or -1, not {request!r}.")
    if count > _MOST_CHUNKS:
        raise SizeError(f"chunks={request!r} cuts {shape} into {count:,} tasks. Use larger chunks.")
