"""The targets of a simulation: as points, as a grid with ascending axes, or whole, as nodes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.extension import further_coordinates
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.samples import starts_location, take_columns
from xgeostat.data.space import Coordinates
from xgeostat.errors import OptionError, require_memory
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.tree import AXES, curve_order
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Model
from xgeostat.simulation.problem import VALUES, SimulationProblem
from xgeostat.tiling.graph import Arrays, Chunk, wanted_targets
from xgeostat.tiling.workers import load

#: The most points of blocks that are laid out at once.
_MOST_POINTS = 2**20
#: What a cell of a whole target takes, even if it is masked.
_BYTES_PER_CELL = 64
#: The most realizations that share the kriging systems of a chunk, unless ``chunks`` says more.
BATCH = 32
#: The most values that a usual batch of a whole target holds.
_MOST_VALUES = 2**23


class Points(NamedTuple):
    """The points of some targets."""

    #: Of shape (3, count).
    coordinates: Array
    #: Each point's target, as a flat position in the chunk.
    owners: Indices
    #: Each point's share of its block, or None if it is the target itself.
    shares: Array | None

    def add_to(self, out: Array, values: Array) -> None:
        """Turn rows of values at the points into those of flat targets, which hold 0 so far."""
        for row, at_points in zip(out, values, strict=True):
            if self.shares is None:
                row[self.owners] = at_points
            else:
                row += np.bincount(self.owners, at_points * self.shares, len(row))


def _points_each(layout: Layout) -> int:
    """Return about how many points stand for a target."""
    blocks = layout.blocks
    if isinstance(blocks, EqualBlocks):
        return len(blocks.pattern)
    return blocks.points_each if blocks else 1


def lay_out(chunk: Chunk, layout: Layout) -> Iterator[Points]:
    """Place the wanted targets, a part at a time, without points that cannot be projected."""
    coordinates = layout.locator(chunk.coordinates).reshape(AXES, -1)
    cells = np.flatnonzero(chunk.wanted.ravel() & ~np.isnan(coordinates).any(axis=0))
    if not layout.blocks:
        yield Points(coordinates.take(cells, axis=1), cells, None)
        return
    geometry, step = chunk.flat(chunk.geometry), max(_MOST_POINTS // _points_each(layout), 1)
    for some in np.split(cells, range(step, len(cells), step)) if len(cells) else ():
        here = coordinates.take(some, axis=1)
        offsets = layout.blocks.offsets(here, take_columns(geometry, some), layout.locator)
        points = np.moveaxis(here + np.nan_to_num(offsets[:, :AXES]), 1, 0)
        owners, shares = np.broadcast_arrays(some, offsets[:, SHARE])
        yield Points(points[:, shares > 0], owners[shares > 0], shares[shares > 0])


def located(chunk: Chunk, layout: Layout) -> Chunk:
    """Leave out the targets that cannot be projected into the samples' space."""
    if not layout.locator.changes_crs:
        return chunk
    located = ~np.isnan(layout.locator(chunk.coordinates)).any(axis=0)
    return replace(chunk, wanted=chunk.wanted & located)


def with_ascending_axes(
    coordinates: Coordinates, grids: NDArray[Any]
) -> tuple[list[Array], NDArray[Any]]:
    """Return x, y and z in ascending order, and a view of some grids that is laid out like them."""
    axes = [*(axis.ravel() for axis in coordinates), np.zeros(1), np.zeros(1)][:AXES]
    long = [role for role, axis in enumerate(axes) if len(axis) > 1]
    dims = [1 + int(np.argmax(coordinates[role].shape)) for role in long]
    view = np.expand_dims(grids, tuple(range(grids.ndim, 1 + AXES)))
    view = np.moveaxis(view, dims, [1 + role for role in long])
    senses = [slice(None, None, -1 if axis[0] > axis[-1] else 1) for axis in axes]
    return [axis[sense] for axis, sense in zip(axes, senses, strict=True)], view[:, *senses]


def require_task_memory(problem: SimulationProblem, size: float, count: int, what: str) -> None:
    """Refuse a target that one task cannot hold."""
    method, categorical = problem.spec.method, problem.samples.categories is not None
    instead = "truncated_gaussian" if categorical else "turning_bands"
    require_memory(
        size,
        f"Holding {count:,} {what} at once for method={method!r}",
        f"Use a smaller target, or turning bands, which work chunk by chunk: method={instead!r}.",
    )


@dataclass(frozen=True)
class Nodes:
    """The distinct locations of the samples and the targets, in an order that no layout changes."""

    coordinates: Array
    #: So many are the conditioning data, and come first.
    known: int
    #: The points of the targets, and the node of each.
    points: Points
    numbers: Indices
    #: A row per further axis of an extended space, and the targets that lack one of those.
    further: Array
    lacking: Indices

    def __len__(self) -> int:
        return int(self.coordinates.shape[1])


@dataclass(frozen=True)
class WholeTarget:
    """The target as one chunk, for the methods whose tasks hold all of it."""

    chunk: Chunk
    layout: Layout
    #: The number of samples that are honoured.
    samples: int
    #: In an extended space, a row per further axis, with an entry per target.
    further: Array | None = None

    @classmethod
    def of(cls, problem: SimulationProblem) -> Self:
        """Find the wanted targets, even if that computes a Dask-backed mask."""
        targets, cells = problem.targets, math.prod(problem.targets.shape)
        require_task_memory(problem, _BYTES_PER_CELL * cells, cells, "cells")
        chunk = Chunk(
            targets.coordinates, wanted_targets(targets, problem.mask), {}, problem.geometry
        )
        samples = len(problem.samples) if problem.conditional else 0
        samples *= problem.method.support.nodes_each if problem.method.support else 1
        return cls(located(chunk, problem.layout), problem.layout, samples)

    def extended(self, problem: SimulationProblem, model: Model) -> Self:
        """Load the covariates that are axes of a model, which the problem has found by now."""
        if not model._further_axes:
            return self
        keys, shape = problem.method.axis_covariates, self.chunk.wanted.shape
        if varying := [key.name for key in keys if np.ndim(problem.covariates[key]) > len(shape)]:
            raise OptionError(
                f"{varying[0]!r} is an axis of the model, and differs between the target's steps. "
                "Simulate each step on its own."
            )
        loaded = dict(zip(keys, load([problem.covariates[key] for key in keys]), strict=True))
        further = further_coordinates(
            model._further_axes, self.chunk.flat(loaded), math.prod(shape)
        )
        wanted = self.chunk.wanted & ~np.isnan(further).any(axis=0).reshape(shape)
        return replace(self, chunk=replace(self.chunk, wanted=wanted), further=further)

    @property
    def most_nodes(self) -> int:
        """The number of nodes if no two points coincide."""
        return int(self.chunk.wanted.sum()) * _points_each(self.layout) + self.samples

    @property
    def batch(self) -> int:
        """The most realizations of a usual task."""
        return batch_size(_MOST_VALUES, max(self.chunk.wanted.size, self.most_nodes))

    def nodes(self, data: ConditioningData | None) -> Nodes:
        """Merge the points at one location, and those that lie on a sample."""
        points = _joined(list(lay_out(self.chunk, self.layout)))
        samples = data.coordinates if data else np.empty((AXES, 0))
        order = curve_order(points.coordinates)
        ordered = points.coordinates.take(order, axis=1)
        found = data.coincident(ordered) if data and len(order) else np.full(len(order), -1)
        lacking = np.empty(0, np.intp)
        if self.further is not None:
            lacking = np.flatnonzero(np.isnan(self.further).any(axis=0))
            ordered = np.vstack([ordered, self.further[:, points.owners[order]]])
            samples = np.vstack([samples, data.further]) if data else ordered[:, :0]
            if data:  # a target whose covariates differ from a sample's is another node
                found[(samples[AXES:, found] != ordered[AXES:]).any(axis=0)] = -1
        new = starts_location(ordered)[: len(order)] & (found < 0)
        numbers = np.empty(len(order), np.intp)
        numbers[order] = np.where(found < 0, samples.shape[1] - 1 + new.cumsum(), found)
        coordinates, further = np.split(np.hstack([samples, ordered[:, new]]), [AXES])
        return Nodes(coordinates, samples.shape[1], points, numbers, further, lacking)


def batch_size(room: int, each: int) -> int:
    """Return how many realizations, of so many values `each`, a task with some `room` takes."""
    return min(max(room // max(each, 1), 1), BATCH)


def _joined(parts: list[Points]) -> Points:
    if len(parts) < 2:
        return parts[0] if parts else Points(np.empty((AXES, 0)), np.empty(0, np.intp), None)
    return Points._make(np.hstack(arrays) for arrays in zip(*parts, strict=True))


@dataclass(frozen=True)
class NodeValues:
    """Some realizations, as rows of values at the nodes."""

    nodes: Nodes
    values: Array

    def at_data(self, data: ConditioningData, some: slice) -> Array:
        """Return the realizations at the conditioning data, whose nodes come first."""
        nodes = np.arange(self.nodes.known)[some]
        # Areas and points may share a node, and must then read the one that targets read.
        return self.values[:, data.coincident(data.coordinates[:, some]) if data.areas else nodes]

    def at_targets(self, chunk: Chunk) -> Array:
        """Return the realizations on the whole target, with 0 where they are not wanted."""
        out = np.zeros((len(self.values), chunk.wanted.size))
        self.nodes.points.add_to(out, self.values[:, self.nodes.numbers])
        out[:, self.nodes.lacking] = np.nan
        return out.reshape(len(out), *chunk.wanted.shape)

    def predict(self, chunk: Chunk) -> Arrays:
        """Return the realizations as the result of a task."""
        return {VALUES: np.where(chunk.wanted, self.at_targets(chunk), np.nan)}
