"""The one driver: from a job to its Dask graph.

One task prepares what all others share. With leading dims, which are steps and realizations, one
task per batch of them comes next. Last, one task per chunk and batch computes all the outputs.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.masks import Mask, Region
from xgeostat.data.results import Output, blank
from xgeostat.data.samples import Columns, Samples
from xgeostat.data.series import Series, Steps
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import Targets
from xgeostat.errors import require_memory
from xgeostat.kernels.search.tree import curve_order
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.tiling.chunks import (
    FEWEST_SIMULATED,
    USUAL_BYTES,
    Chunks,
    choose_batches,
    cores,
    halved,
    normalized,
    parse_chunks,
    sizes_by_dim,
    split_chunks,
    usual_cells,
)
from xgeostat.tiling.halos import HaloSource, gather_halos
from xgeostat.tiling.series import MOST_STEPS, load_steps, usual_steps
from xgeostat.tiling.workers import (
    from_tasks,
    is_lazy,
    like_chunks,
    load,
    map_to_objects,
    once,
    reusing_memory,
    stop_abandoned_tasks,
)

Arrays = dict[str, NDArray[Any]]
#: The positions of a batch along each leading dim.
Spans = tuple[range, ...]
#: A task takes about 100 bytes per cell. Chunks that were only inherited are cut down to this.
MOST_CELLS = 2**22
#: Planning a batch of steps kriges about so many probes, however few the targets are.
_FEWEST_LAYERED = 2**10


@dataclass(frozen=True)
class Chunk:
    """Some targets, as a task is given them. All arrays broadcast over `wanted`."""

    coordinates: Coordinates
    wanted: Flags
    covariates: Columns = field(default_factory=dict)
    #: What the discretization of their blocks needs.
    geometry: Columns = field(default_factory=dict)
    #: If a raster has its gaps filled, its valid cells.
    known: Array | None = None
    #: If the samples come by halos, those that these targets can need.
    samples: Samples | None = None

    def flat(self, columns: Columns) -> Columns:
        """Broadcast and flatten some columns, to one entry per target."""
        shape = self.wanted.shape
        return {key: np.broadcast_to(column, shape).ravel() for key, column in columns.items()}


class ChunkFunction(Protocol):
    """Computes the outputs of any chunk."""

    def predict(self, chunk: Chunk) -> Arrays:
        """Return arrays that end in the shape of the chunk."""


class BatchFunction(Protocol):
    """Computes the outputs of any batch of steps or realizations."""

    def for_batch(self, spans: Spans, inputs: Any) -> ChunkFunction:
        """Do the work that all chunks of a batch share, given its steps or its starting fields."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to compute at each target."""

    name: str
    #: Runs once, and returns a `ChunkFunction` or, with leading dims, a `BatchFunction`.
    prepare: Callable[..., Any]
    #: The arguments of `prepare`. Those that are Dask-backed are computed for it.
    arguments: Sequence[Any] = ()
    outputs: Mapping[str, Output] = field(default_factory=dict)
    #: Arrays over the targets, or over the steps and the targets, as in a `Chunk`.
    covariates: Mapping[Covariate, Any] = field(default_factory=dict)
    geometry: Mapping[Hashable, Any] = field(default_factory=dict)
    known: Any = None
    halos: HaloSource | None = None
    #: The dims between an output's layers and the target's: any realizations, and then any steps.
    leading: Mapping[Hashable, int] = field(default_factory=dict)
    #: The inputs of the batches: the steps of a series, or a field per realization.
    series: Series | None = None
    start: Any = None
    #: For realizations, the most cells of a usual chunk and the most of them in a usual batch.
    cells: int | None = None
    batch: int | None = None
    #: Whether a task needs the whole target.
    whole: bool = False
    #: The types of the arrays in each batch's `notes`, which have an item per realization.
    notes: Mapping[str, str] = field(default_factory=dict)

    @property
    def target_arrays(self) -> dict[tuple[str, Hashable], Any]:
        """All arrays over the targets, by their attribute of `Chunk` and their key in it."""
        arrays: dict[tuple[str, Hashable], Any] = {
            ("covariates", key): array for key, array in self.covariates.items()
        }
        arrays |= {("geometry", key): array for key, array in self.geometry.items()}
        return arrays | ({} if self.known is None else {("known", None): self.known})


@dataclass(frozen=True)
class _ChunkInputs:
    """The inputs of the tasks, in chunks that may be finer than those of the result."""

    targets: Targets
    arrays: Mapping[tuple[str, Hashable], Any]
    mask: Mask
    chunks: Chunks
    #: Where each point of the result lies among these targets, if they were sorted.
    positions: Indices | None = None

    def restore(self, array: Any, chunks: Chunks) -> Any:
        """Lay out a result like the target, in some chunks."""
        array = array if self.positions is None else array[..., self.positions]
        return array.rechunk((*array.chunks[: -len(chunks)], *chunks))


def run_job(job: Job, targets: Targets, mask: Mask, chunks: Any) -> dict[str, Any]:
    """Return one array per output and note: lazy for grids, for lazy inputs and on request."""
    stop_abandoned_tasks()
    along, in_space = split_chunks(chunks, tuple(job.leading), targets.dims)
    spatial = parse_chunks(in_space, targets, _usual_cells(job, targets))
    eager = _is_eager(job, targets, chunks)
    _check_layers(job, spatial)
    inputs = _ChunkInputs(
        targets, job.target_arrays, mask, tuple((length,) for length in targets.shape)
    )
    inputs = inputs if job.whole else _arrange(replace(inputs, chunks=spatial), job.halos)
    call = dask.delayed(operator.call, name=f"{job.name}-prepare", pure=True)
    function, batches = (
        call(once(job.prepare), *job.arguments),
        _batches(job, along, chunks, inputs),
    )
    function = _batch_tasks(job, function, batches) if batches else function
    arrays = {
        key: inputs.restore(array, inputs.chunks if eager else spatial)
        for key, array in _chunk_tasks(job, function, inputs, batches).items()
    }
    if mask.by_step is not None:
        arrays = {key: _masked(key, array, mask.by_step) for key, array in arrays.items()}
    for key, dtype in job.notes.items():
        arrays[key] = function.map_blocks(_note, key, dtype, token=key, meta=np.empty(0, dtype))
    return dask.compute(arrays)[0] if eager else arrays


def _masked(name: str, array: Any, flags: Any) -> Any:
    """Blank an output where some flags over its last dims are False."""
    flags = like_chunks(flags, array.chunks[-flags.ndim :])
    return dask.array.where(flags, array, np.array(blank(name), array.dtype))


def _bytes_per_target(job: Job) -> int:
    """Return the size of all outputs at one target, for one step and realization."""
    outputs = job.outputs.values()
    return sum(math.prod(output.leading) * np.dtype(output.dtype).itemsize for output in outputs)


def _usual_cells(job: Job, targets: Targets) -> float:
    total, count = math.prod(targets.shape), math.prod(job.leading.values())
    if job.series:
        cells = usual_cells(total, count * _bytes_per_target(job), in_series=True)
        return min(cells, 4 * USUAL_BYTES / _bytes_per_target(job))  # of one step with many layers
    if job.cells:  # keep the cores busy with batches first, since small chunks cost more per cell
        return min(max(count * total // cores(), FEWEST_SIMULATED), job.cells)
    return total if job.whole else usual_cells(total, _bytes_per_target(job), in_series=False)


def _check_layers(job: Job, chunks: Chunks) -> None:
    """Refuse chunks that cannot hold all their thresholds, quantiles or categories."""
    if any(output.leading for output in job.outputs.values()):
        shape = tuple(map(max, chunks))
        purpose = f"A chunk of shape {shape} with all its layers"
        require_memory(_bytes_per_target(job) * math.prod(shape), purpose, "Use smaller chunks.")


def _is_eager(job: Job, targets: Targets, chunks: Any) -> bool:
    """Tell whether a result is computed at the call, and refuse that if it cannot fit."""
    lazy = targets.chunks is not None or any(map(is_lazy, job.target_arrays.values()))
    lazy |= bool(job.series and not job.series.in_memory)
    eager = chunks is None or (targets.is_points and not lazy and isinstance(chunks, str))
    if eager:
        remedy = f"Keep it lazy: chunks={'1000' if targets.is_points else repr('auto')}."
        size = _bytes_per_target(job) * math.prod([*job.leading.values(), *targets.shape])
        require_memory(size, f"A result of shape {targets.shape}", remedy)
    return eager


def _arrange(inputs: _ChunkInputs, halos: HaloSource | None) -> _ChunkInputs:
    """Bound the cells of each task and, if the samples come by halos, the samples too."""
    inherited = inputs.targets.chunks == inputs.chunks
    while (inherited or halos) and math.prod(map(max, inputs.chunks)) > MOST_CELLS:
        inputs = replace(inputs, chunks=halved(inputs.chunks))
    if halos is None or not all(inputs.targets.shape):
        return inputs
    inputs = _in_curve_order(inputs, halos) if inputs.targets.is_points else inputs
    at_hand = isinstance(inputs.mask.flags, np.ndarray) and inputs.mask.region is None
    samples = gather_halos(
        halos, inputs.targets, inputs.chunks, inputs.mask.flags if at_hand else None
    )
    arrays = {**inputs.arrays, ("samples", None): samples}
    return replace(inputs, arrays=arrays, chunks=samples.chunks)


def _in_curve_order(inputs: _ChunkInputs, halos: HaloSource) -> _ChunkInputs:
    """Sort points, for a chunk of scattered ones would need all the samples."""
    order = curve_order(np.nan_to_num(halos.locator(inputs.targets.coordinates)))

    def take(array: Any) -> Any:
        return array[order] if array.shape == order.shape else array

    aligned = inputs.mask.flags is not None and inputs.mask.region is None
    return _ChunkInputs(
        targets=replace(inputs.targets, coordinates=tuple(map(take, inputs.targets.coordinates))),
        arrays={key: take(array) for key, array in inputs.arrays.items()},
        mask=replace(inputs.mask, flags=take(inputs.mask.flags)) if aligned else inputs.mask,
        chunks=inputs.chunks,
        positions=np.argsort(order),
    )


def _batches(job: Job, given: Mapping[Hashable, Any], request: Any, inputs: _ChunkInputs) -> Chunks:
    """Return the chunks of the leading dims: as `given`, or else as suits the job."""
    most: dict[Hashable, int] = {REALIZATION: job.batch} if job.batch else {}
    room = math.prod(job.leading.values())
    if job.series:
        most |= usual_steps(job.series)
        cells = max(math.prod(map(max, inputs.chunks)), 1)
        if any(output.leading for output in job.outputs.values()):  # the samples have layers too
            cells = max(cells, len(job.series.frame), _FEWEST_LAYERED)
        room = min(USUAL_BYTES // (_bytes_per_target(job) * cells), MOST_STEPS)
    sizes = sizes_by_dim(given, choose_batches(job.leading, most, room, inputs.chunks))
    return normalized(sizes, request, tuple(job.leading.values())) if sizes else ()


def _batch_tasks(job: Job, prepared: Any, batches: Chunks) -> Any:
    """Build a task per batch by hand, for Dask would fuse a blockwise one into each chunk's."""
    inputs = None
    if job.series:
        inputs = load_steps(job.series, batches[-len(job.series.steps.dims) :])
    elif job.start is not None:
        inputs = dask.array.asarray(job.start).rechunk((*batches, *job.start.shape[1:]))
    name = f"{job.name}-batch-{tokenize(prepared, inputs, batches)}"
    # Steps are the last leading dims, so their blocks repeat for each batch of realizations.
    keys = itertools.cycle([None] if inputs is None else dask.core.flatten(inputs.__dask_keys__()))
    windows = dask.array.core.slices_from_chunks(batches)
    tasks = {
        (name, *block): (functools.partial(_start_batch, window), prepared.key, key)
        for block, window, key in zip(np.ndindex(*map(len, batches)), windows, keys, strict=False)
    }
    return from_tasks(name, tasks, [prepared] if inputs is None else [prepared, inputs], batches)


def _start_batch(window: tuple[slice, ...], function: BatchFunction, inputs: Any) -> ChunkFunction:
    return function.for_batch(tuple(range(cut.start, cut.stop) for cut in window), inputs)


def _note(batch: Any, key: str, dtype: str) -> NDArray[Any]:
    return batch.notes[key].astype(dtype)


def _chunk_tasks(job: Job, function: Any, inputs: _ChunkInputs, batches: Chunks) -> dict[str, Any]:
    """Build a task per chunk and batch. With `batches`, the function is an array of them."""
    chunks = (*batches, *inputs.chunks)
    index, mask = tuple(range(len(chunks))), inputs.mask

    def cut(array: Any) -> tuple[Any, tuple[int, ...]]:
        return like_chunks(array, chunks[-array.ndim :]), index[-array.ndim :]

    aligned = mask.flags is not None and mask.region is None
    arguments = [
        (function, index[: len(batches)] or None),
        (once(tuple(inputs.arrays)), None),
        (once(mask.region), None),
        cut(mask.flags) if aligned else (once(mask.flags), None),
        *map(cut, (*inputs.arrays.values(), *inputs.targets.coordinates)),
    ]
    blocks = map_to_objects(predict_chunk, job.name, arguments, chunks)
    return {
        key: blocks.map_blocks(
            _output,
            key,
            output.dtype,
            token=key,
            new_axis=list(range(len(output.leading))),
            chunks=(*output.leading, *chunks),
            meta=np.empty((0,) * (len(output.leading) + len(index)), output.dtype),
        )
        for key, output in job.outputs.items()
    }


def _output(arrays: Arrays, key: str, dtype: str) -> NDArray[Any]:
    return arrays[key].astype(dtype, copy=False)


@reusing_memory()
def predict_chunk(
    function: ChunkFunction,
    keys: tuple[tuple[str, Hashable], ...],
    region: Region | None,
    flags: Any,
    *arrays: Any,
) -> Arrays:
    """Run one task, given the arrays of some `keys` and then the coordinates."""
    coordinates, given = arrays[len(keys) :], dict[str, Any](covariates={}, geometry={})
    for (attribute, key), array in zip(keys, arrays, strict=False):
        given[attribute] = array if key is None else given[attribute] | {key: array}
    return function.predict(Chunk(coordinates, _wanted(region, flags, coordinates), **given))


def wanted_targets(targets: Targets, mask: Mask) -> Flags:
    """Apply a mask to all the targets, now."""
    return _wanted(mask.region, load([mask.flags])[0], targets.coordinates)


def wanted_flags(targets: Targets, mask: Mask, steps: Steps | None) -> xr.Variable:
    """Return a mask as flags on the targets and any steps: lazily, unless it is a region."""
    if mask.by_step is not None:
        assert steps is not None
        flags = xr.Variable((*steps.dims, *targets.dims), mask.by_step)
    elif mask.region is None and mask.flags is not None:
        flags = xr.Variable(targets.dims, mask.flags)
    else:
        flags = xr.Variable(targets.dims, wanted_targets(targets, mask))
    return flags.squeeze([dim for dim, size in flags.sizes.items() if size == 1])


def _wanted(region: Region | None, flags: Any, coordinates: Coordinates) -> Flags:
    wanted = np.ones(np.broadcast_shapes(*(axis.shape for axis in coordinates)), bool)
    if region:
        wanted &= region.contains(tuple(coordinates), flags)
    elif flags is not None:
        wanted &= flags
    for axis in coordinates:
        wanted &= ~np.isnan(axis)
    return wanted
