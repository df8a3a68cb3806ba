"""Choosing the chunks of a result: in space, and along its steps and realizations."""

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
_FEWEST_IN_SERIES, _FEWEST_SIMULATED = 2**15, 2**16  # whose tasks cost more to start
_POLYGONS = 128  # each of which takes milliseconds to cut up
_MOST_CELLS = 2**24
_MANY_CHUNKS = 2**16
_MOST_CHUNKS = 10**7


def usual_cells(total: int, bytes_each: int) -> float:
    """Return the cells of a chunk of one map: several chunks per core, of bounded size."""
    return min(max(total / (4 * cores()), _FEWEST_CELLS), _USUAL_CELLS, _USUAL_BYTES / bytes_each)


def cells_of_series(bytes_each: int) -> float:
    """Return the cells of a chunk of a series, whose steps take so many bytes per cell in all."""
    return min(max(_USUAL_BYTES / bytes_each, _FEWEST_IN_SERIES), _USUAL_CELLS)


def cells_of_realizations(total: int, most: int) -> float:
    """Keep the cores busy with batches first, since small chunks cost more per cell."""
    return min(max(total // cores(), _FEWEST_SIMULATED), most)


def room_for_steps(space: Chunks, bytes_each: int) -> int:
    """Return how many steps fill a task of some spatial chunks up to its usual size."""
    return _USUAL_BYTES // (bytes_each * max(math.prod(map(max, space)), 1))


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
    """Part what ``chunks`` says of the leading dims from what it says of space."""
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
