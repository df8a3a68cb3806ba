"""Reading a raster at the cells of a grid or at points, by tasks that each hold a window."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.resampling import Resampler
from xgeostat.data.space import Coordinates
from xgeostat.tiling.chunks import Chunks, even_chunks, halved, in_window
from xgeostat.tiling.workers import LARGE_BYTES, chunked, from_blocks, from_tasks, is_lazy, once

#: The most locations that a task reads, and the most cells of its window, over all its steps.
_LOCATIONS, _WINDOW = 2**20, 2**22
#: The window of a part of a grid is found from so many nodes along each side, for so many parts.
_NODES, _MOST_PARTS = 5, 2**16

Window = tuple[slice, ...]


def in_blocks(raster: xr.DataArray, space: Sequence[Any]) -> xr.DataArray:
    """Cut a raster into chunks if it is large and still in its file. `space` are its axes' dims."""
    if raster.chunks or raster.variable._in_memory or raster.size <= _WINDOW:
        return raster
    shape = tuple(raster.sizes[dim] for dim in space)
    sides = dict(zip(space, even_chunks(shape, _LOCATIONS), strict=True))
    return raster.chunk(dict.fromkeys(raster.dims, 1) | sides)


def ascending(resampler: Resampler, array: Any) -> Any:
    """Lay out a raster's last dims as its positions count them. A full circle overlaps itself."""
    if array.size > _WINDOW and not is_lazy(array):
        array = chunked(array, even_chunks(array.shape, _LOCATIONS))
    for dim, cells in resampler.cells.straight.values():
        axis = resampler.dims.index(dim) - len(resampler.dims)
        after, steps = (slice(None),) * (-1 - axis), set(np.diff(cells.order))
        if steps - {1}:
            array = array[..., slice(None, None, -1) if steps == {-1} else cells.order, *after]
        if cells.closed:
            array = np.concatenate([array, array[..., :1, *after]], axis)
    return array


def read_on_grid(resampler: Resampler, array: Any, coordinates: Coordinates, ndim: int) -> Any:
    """Read an `ascending` raster at the cells of a grid, lazily unless both are small.

    The coordinates broadcast to the grid's `ndim` dims, and then to those that are averaged.
    """
    whole = np.broadcast_shapes(*(axis.shape for axis in coordinates))
    shape, steps = whole[:ndim], math.prod(array.shape[: -len(resampler.dims)])
    read = functools.partial(_read_cells, len(whole) - ndim)
    if not all(shape) or (not is_lazy(array) and math.prod(whole) * steps <= _LOCATIONS):
        return _read_cells(len(whole) - ndim, resampler, coordinates, np.asarray(array), None)
    chunks = even_chunks(shape, max(_LOCATIONS // math.prod(whole[ndim:]), 1))
    while True:
        windows = _windows_of_parts(resampler, array.shape, coordinates, chunks)
        # A few parts, such as those across the raster's seam, have wide windows at any size.
        usual = np.quantile([math.prod(map(_length, window)) for window in windows], 0.9)
        if usual <= _WINDOW or len(windows) >= min(_MOST_PARTS, math.prod(shape)):
            break
        chunks = halved(chunks)
    parts = dask.array.core.slices_from_chunks(chunks)
    located = [[in_window(axis, part) for axis in coordinates] for part in parts]
    return _map_windows(read, resampler, array, windows, located, chunks)


def read_at_points(resampler: Resampler, array: Any, positions: Sequence[Array], ndim: int) -> Any:
    """Read an `ascending` raster at some positions, lazily if it is Dask-backed.

    The positions broadcast to `ndim` dims, and then to those that are averaged.
    """
    whole = np.broadcast_shapes(*(axis.shape for axis in positions))
    read = functools.partial(_read_positions, len(whole) - ndim)
    if not is_lazy(array) or not all(whole):
        return read(resampler, positions, np.asarray(array), None)
    flat = np.reshape(np.broadcast_arrays(*positions), (len(positions), -1, *whole[ndim:]))
    groups = _groups_by_tile(flat, array.shape[-len(flat) :])
    located = [flat[:, group] for group in groups]
    windows, chunks = [*map(_window_around, located)], (tuple(map(len, groups)),)
    found = _map_windows(read, resampler, array, windows, located, chunks)
    found = found.rechunk({-1: -1}).map_blocks(np.take, np.argsort(np.hstack(groups)), -1)
    return found.reshape(*found.shape[:-1], *whole[:ndim])


def _groups_by_tile(positions: Array, shape: tuple[int, ...]) -> list[Indices]:
    """Sort points of shape (dims, count, ...) into groups that lie in one tile of the raster."""
    corners = np.nan_to_num(np.fmin.reduce(positions.reshape(*positions.shape[:2], -1), axis=-1))
    sides = np.c_[[max(sizes) for sizes in even_chunks(shape, _LOCATIONS)]]
    tiles = np.ravel_multi_index(tuple((corners // sides).astype(np.intp)), shape)
    order, most = np.argsort(tiles, kind="stable"), max(_LOCATIONS // positions[0, 0].size, 1)
    groups = np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1)
    return [part for group in groups for part in np.array_split(group, -(-len(group) // most))]


def _window_around(positions: Sequence[Array] | Array) -> Window:
    """Return the cells that some positions are interpolated from; one cell if all are NaN."""
    ends = [[end.reduce(axis, None) for end in (np.fmin, np.fmax)] for axis in positions]
    return tuple(slice(int(low), math.ceil(high) + 1) for low, high in np.nan_to_num(ends))


def _windows_of_parts(
    resampler: Resampler, shape: tuple[int, ...], coordinates: Coordinates, chunks: Chunks
) -> list[Window]:
    """Bound the window of each part of a grid, by a few nodes and a margin for what they miss."""
    sides, windows = shape[-len(resampler.dims) :], []
    curved = bool(resampler.projection or resampler.cells.mesh)
    for part in dask.array.core.slices_from_chunks(chunks):
        cells = [in_window(axis, part) for axis in coordinates]
        positions = resampler.positions(_nodes(cells) if curved else cells, beyond=curved)
        if curved and np.isnan(sum(positions)).any():  # at the edge of a projection's domain
            positions = resampler.positions(cells)
        elif curved:
            margins = [1 + np.ptp(axis) / (2 * _NODES) for axis in positions]
            ends = zip(positions, margins, sides, strict=True)
            positions = [np.clip([p.min() - m, p.max() + m], 0, n - 1) for p, m, n in ends]
        windows.append(_window_around(positions))
    return windows


def _nodes(coordinates: Coordinates) -> Coordinates:
    spans = (np.linspace(np.nanmin(axis), np.nanmax(axis), _NODES) for axis in coordinates)
    return np.meshgrid(*spans, sparse=True)


def _length(cut: slice) -> int:
    return int(cut.stop - cut.start)


def _read_cells(
    averaged: int, resampler: Resampler, coordinates: Coordinates, cells: Any, window: Window | None
) -> NDArray[Any]:
    return _read_positions(averaged, resampler, resampler.positions(coordinates), cells, window)


def _read_positions(
    averaged: int, resampler: Resampler, positions: Any, cells: Any, window: Window | None
) -> NDArray[Any]:
    """Read the `cells` of a window or of the whole raster, and average some last dims."""
    if window is None:
        window = _window_around([np.append(axis, np.nan) for axis in positions])
        cells = cells[..., *window]
    found = resampler.read(cells, [cut.start for cut in window], list(positions))
    if not averaged:
        return found
    dims = tuple(range(-averaged, 0))
    counts = (~np.isnan(found)).sum(axis=dims)
    return np.asarray(np.nansum(found, axis=dims) / np.where(counts, counts, np.nan))


def _map_windows(
    read: Callable[..., NDArray[Any]],
    resampler: Resampler,
    array: Any,
    windows: Sequence[Window],
    locations: Sequence[Any],
    chunks: Chunks,
) -> Any:
    """Return the Dask array with a block for each window, read at its locations."""
    array = array if is_lazy(array) else chunked(array, even_chunks(array.shape, _LOCATIONS))
    first = array.ndim - len(windows[0])
    largest = max(math.prod(map(max, chunks)), *(math.prod(map(_length, w)) for w in windows))
    if first:
        steps = even_chunks(array.shape[:first], max(_WINDOW // largest, 1))
        pairs = enumerate(zip(steps, array.chunksize, strict=False))
        array = array.rechunk({dim: min(max(sizes), size) for dim, (sizes, size) in pairs})
    shared, edges = once(resampler), [np.cumsum([0, *sizes]) for sizes in array.chunks[first:]]
    placed = _in_graph(locations, chunks)
    name, tasks = f"resample-{tokenize(read, shared, array, placed)}", dict[Any, Any]()
    for part, window in zip(np.ndindex(placed.numblocks), windows, strict=True):
        cuts = [_cuts(along, cut) for along, cut in zip(edges, window, strict=True)]
        join = functools.partial(_join_and_read, read, window, tuple(map(len, cuts)))
        for lead in np.ndindex(array.numblocks[:first]):
            keys = []
            for blocks, inner in (zip(*each, strict=True) for each in itertools.product(*cuts)):
                keys.append((f"cut-{name}", *lead, *part, *blocks))
                tasks[keys[-1]] = functools.partial(_cut, inner), (array.name, *lead, *blocks)
            tasks[name, *lead, *part] = join, shared.key, (placed.name, *part), keys
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[array, shared, placed])
    kind = np.float64 if array.dtype.kind in "biuf" else object
    meta = np.empty((0,) * (first + len(chunks)), kind)
    return dask.array.Array(graph, name, (*array.chunks[:first], *chunks), meta=meta)


def _in_graph(locations: Sequence[Any], chunks: Chunks) -> Any:
    """Return the Dask array whose blocks are the locations of each window."""
    if sum(axis.nbytes for each in locations for axis in each) >= LARGE_BYTES:
        return from_blocks(locations, chunks, np.empty((0,) * len(chunks), object), locations)
    name, parts = f"locations-{tokenize(locations)}", np.ndindex(*map(len, chunks))
    pairs = zip(parts, locations, strict=True)
    tasks: dict[Any, Any] = {
        (name, *part): (functools.partial(list, each),) for part, each in pairs
    }
    return from_tasks(name, tasks, [], chunks)


def _cuts(edges: Indices, cut: slice) -> list[tuple[int, slice]]:
    """List the blocks along a dim that a slice meets, with its part of each."""
    blocks = range(edges.searchsorted(cut.start, "right") - 1, edges.searchsorted(cut.stop))
    return [(n, slice(max(cut.start - edges[n], 0), cut.stop - edges[n])) for n in blocks]


def _cut(window: Window, block: NDArray[Any]) -> NDArray[Any]:
    index: tuple[Any, ...] = (..., *window)
    return block[index].copy()  # a view would keep the whole block in memory


def _join_and_read(
    read: Callable[..., NDArray[Any]],
    window: Window,
    counts: tuple[int, ...],
    resampler: Resampler,
    locations: Any,
    cuts: list[NDArray[Any]],
) -> NDArray[Any]:
    cells = np.block(np.fromiter(cuts, object).reshape(counts).tolist())
    return read(resampler, locations, cells, window)
