"""Choosing the chunks of a result: in space, and along its steps and realizations."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array
import dask.system
import numpy as np

from xgeostat.data.targets import Targets
from xgeostat.errors import OptionError, SizeError, require_memory, unknown

Chunks = tuple[tuple[int, ...], ...]

_FEWEST_CELLS = 2**14  # below this, scheduling a task costs as much as running it
_USUAL_CELLS = 2**20  # about 100 MB while a task runs
USUAL_BYTES = 2**26  # of results, which matters when they have many layers
_FEWEST_IN_SERIES, FEWEST_SIMULATED = 2**15, 2**16  # whose tasks cost more to start
_POLYGONS = 128  # each of which takes milliseconds to cut up
_MOST_CELLS = 2**24
_MANY_CHUNKS = 2**16
_MOST_CHUNKS = 10**7


def usual_cells(total: int, bytes_each: int, in_series: bool) -> float:
    """Return the cells of a usual chunk, whose results take so many bytes per cell in all."""
    if in_series:  # whose batches of steps keep the cores busy
        return min(max(USUAL_BYTES / bytes_each, _FEWEST_IN_SERIES), _USUAL_CELLS)
    return min(max(total / (4 * cores()), _FEWEST_CELLS), _USUAL_CELLS, USUAL_BYTES / bytes_each)


def choose_batches(
    leading: Mapping[Hashable, int], most: Mapping[Hashable, int], room: int, space: Chunks
) -> dict[Hashable, int]:
    """Return even sizes along the leading dims, which leave enough tasks for all cores.

    A batch has at most `room` items in all, and at `most` so many along some dims.
    """
    tasks = -(-cores() // math.prod(map(len, space)))
    room, sizes = min(room, -(-math.prod(leading.values()) // tasks)), {}
    for dim, length in leading.items():
        largest = max(min(room, length, most.get(dim, length)), 1)
        sizes[dim] = -(-length // -(-length // largest))
        room //= largest
    return sizes


def split_chunks(request: Any, leading: tuple[Hashable, ...], dims: tuple[Hashable, ...]) -> Any:
    """Separate what ``chunks`` says of the leading dims from what it says of space."""
    if isinstance(request, Mapping):
        if stray := [dim for dim in request if dim not in (*leading, *dims)]:
            raise OptionError(unknown("dim in chunks", stray[0], [*leading, *dims]))
        return request, {dim: size for dim, size in request.items() if dim in dims}
    if isinstance(request, tuple | list) and len(request) == len(leading) + len(dims):
        return dict(zip(leading, request, strict=False)), request[len(leading) :]
    return {}, request


def cores() -> int:
    """Return how many tasks should be able to run at once."""
    return int(max(dask.system.CPU_COUNT, 2))


def parse_chunks(request: Any, targets: Targets, cells: float) -> Chunks:
    """Interpret ``chunks``: a size, sizes by dim or in order, or "auto" for about so many cells."""
    automatic = targets.chunks or _automatic(targets.shape, cells)
    if targets.polygons is not None:
        automatic = (_POLYGONS,)
    if request is None or (isinstance(request, str) and request == "auto"):
        sizes: Any = automatic
    elif isinstance(request, str):
        raise OptionError(f"{unknown('chunks', request, ['auto'])} A size, or None, works too.")
    elif isinstance(request, Mapping):
        sizes = sizes_by_dim(request, dict(zip(targets.dims, automatic, strict=True)))
    else:
        sizes = tuple(request) if isinstance(request, tuple | list) else (request,) * len(automatic)
    chunks = normalized(sizes, request, targets.shape)
    if sizes is not automatic:
        largest = tuple(map(max, chunks))
        require_memory(
            8.0 * math.prod(largest), f"A chunk of shape {largest}", "Use smaller chunks."
        )
    return chunks


def sizes_by_dim(request: Mapping[Hashable, Any], usual: Mapping[Hashable, Any]) -> tuple[Any, ...]:
    """Return the size that is requested along each dim, or else the usual one."""
    return tuple(
        usual[dim] if request.get(dim, "auto") == "auto" else request[dim] for dim in usual
    )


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


def in_window(array: Any, window: Sequence[slice]) -> Any:
    """Slice the first dims of an array, except those over which it broadcasts."""
    pairs = zip(window, array.shape, strict=False)
    return array[*(cut if length > 1 else slice(None) for cut, length in pairs)]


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
