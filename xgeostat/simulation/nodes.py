"""For methods that hold the whole target: its distinct points, after those of the samples."""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import starts_location
from xgeostat.errors import require_memory
from xgeostat.kernels.search.tree import AXES, curve_order
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.simulation.gaussian import BATCH
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.simulation.targets import Points, lay_out, located, points_each
from xgeostat.tiling.graph import Chunk, wanted_targets

#: What a cell takes even if it is masked.
_BYTES_PER_CELL = 64
#: The most values that a usual batch holds.
_ROOM = 2**23


def require_task_memory(problem: SimulationProblem, size: float, count: int, what: str) -> None:
    """Refuse a target that one task cannot hold."""
    method, categorical = problem.spec.method, problem.samples.categories is not None
    instead = "truncated_gaussian" if categorical else "turning_bands"
    require_memory(
        size,
        f"Holding {count:,} {what} at once for method={method!r}",
        f"Use a smaller target, or turning bands, which work chunk by chunk: method={instead!r}.",
    )


def whole_target(problem: SimulationProblem) -> Chunk:
    """Return the target as one chunk. A Dask-backed mask is computed, to count what is wanted."""
    targets, cells = problem.targets, math.prod(problem.targets.shape)
    require_task_memory(problem, _BYTES_PER_CELL * cells, cells, "cells")
    whole = Chunk(targets.coordinates, wanted_targets(targets, problem.mask), {}, problem.geometry)
    return located(whole, problem.layout)


def count_nodes(problem: SimulationProblem, whole: Chunk) -> int:
    """Return the most nodes that there can be."""
    targets = int(whole.wanted.sum()) * points_each(problem.layout)
    return targets + len(problem.samples) * problem.conditional


def batch_size(whole: Chunk, nodes: int) -> int:
    """Return the most realizations of a usual task."""
    return min(max(_ROOM // max(whole.wanted.size, nodes, 1), 1), BATCH)


@dataclass(frozen=True)
class Nodes:
    """Places in an order that does not depend on the layout of the target."""

    coordinates: Array
    #: So many are the conditioning data, and come first.
    known: int
    points: Points
    #: The node of each of those points.
    numbers: Indices

    def __len__(self) -> int:
        return int(self.coordinates.shape[1])


def find_nodes(whole: Chunk, layout: Layout, data: ConditioningData | None) -> Nodes:
    """Merge the points at one place, and those that lie on a sample."""
    points = _joined(list(lay_out(whole, layout)))
    samples = data.coordinates if data else np.empty((AXES, 0))
    order = curve_order(points.coordinates)
    ordered = points.coordinates.take(order, axis=1)
    found = data.coincident(ordered) if data and len(order) else np.full(len(order), -1)
    new = starts_location(ordered)[: len(order)] & (found < 0)
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.where(found < 0, samples.shape[1] - 1 + new.cumsum(), found)
    return Nodes(np.hstack([samples, ordered[:, new]]), samples.shape[1], points, numbers)


def _joined(parts: list[Points]) -> Points:
    if len(parts) < 2:
        return parts[0] if parts else Points(np.empty((AXES, 0)), np.empty(0, np.intp), None)
    return Points._make(np.hstack(arrays) for arrays in zip(*parts, strict=True))


@dataclass(frozen=True)
class NodeValues:
    """Some realizations, as rows of values at the nodes."""

    nodes: Nodes
    values: Array

    def at_samples(self) -> Array:
        """Return the realizations at the conditioning data."""
        return self.values[:, : self.nodes.known].copy()

    def at_targets(self, chunk: Chunk) -> Array:
        """Return the realizations on the whole target."""
        out = np.zeros((len(self.values), chunk.wanted.size))
        self.nodes.points.add_to(out, self.values[:, self.nodes.numbers])
        return out.reshape(len(out), *chunk.wanted.shape)
