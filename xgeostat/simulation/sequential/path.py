"""The path of a sequential simulation, and each node's kriging from those before it.

All realizations take the same path, so its systems are solved once.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import Neighborhood, scaling
from xgeostat.covariance.regularization import TOLERANCE
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import local_sill
from xgeostat.covariance.vecchia import ordered_neighbors
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import (
    COVARIATES,
    POINT,
    SampleRecords,
    Status,
    TargetRows,
    pack_blocks,
)
from xgeostat.kernels.kriging.solve import solve
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simulation.sequential import PathWeights
from xgeostat.models import Model
from xgeostat.models.packing import pack
from xgeostat.simulation.nodes import Nodes
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.tiling.graph import Chunk

#: The most neighbours of a node.
MOST_NEIGHBORS = 128

#: The least nugget as a share of the sill, which keeps a smooth model's weights in bounds, and
#: those to try in turn for a system that is singular even so.
_FLOORS = (1e-7, 1e-4, 1e-1)


def bytes_per_node(neighbors: int, models: int) -> int:
    """Return the room that a path takes."""
    return 250 + neighbors * (4 + 8 * models) + 8 * models


def choose_path(nodes: Nodes, whole: Chunk, is_grid: bool, streams: Streams) -> Indices:
    """Order the nodes: the samples, then ever finer grids, each at random."""
    levels = np.zeros(len(nodes), np.int64)
    if is_grid and nodes.points.shares is None:
        np.maximum.at(levels, nodes.numbers, _coarseness(whole).ravel()[nodes.points.owners])
    draws = streams.uniforms(Purpose.PATH, nodes.coordinates)[0]
    return np.lexsort((draws, -levels, np.arange(len(nodes)) >= nodes.known))


def _coarseness(whole: Chunk) -> NDArray[np.int64]:
    """Grade cells by the largest power of 2 that divides all their ranks along the axes.

    Within such a grid, the centres of the coarser one's cells come before those of their sides.
    """
    ranks = [axis.ravel().argsort().argsort().reshape(axis.shape) for axis in whole.coordinates]
    bits = functools.reduce(np.bitwise_or, ranks, np.full(whole.wanted.shape, 2**40))
    spacing = bits & -bits
    return (AXES + 1) * spacing + sum(rank & spacing > 0 for rank in ranks)


@dataclass(frozen=True)
class PathSearch:
    """How a node finds its neighbours, and what is kriged from them."""

    neighborhood: Neighborhood
    radius: float
    models: tuple[Model, ...]
    terms: Terms
    #: The space axes of the models.
    axes: int
    #: Whether their nuggets count.
    noisy: bool

    @property
    def width(self) -> int:
        """The most neighbours."""
        return min(self.neighborhood.max_points, MOST_NEIGHBORS)

    def metric(self, coordinates: Array) -> SearchMetric:
        """Follow the models' anisotropy if they agree on one."""
        first, *others = (scaling(self.neighborhood, model) for model in self.models)
        agreed = first is not None and all(m is not None and np.allclose(m, first) for m in others)
        return SearchMetric(first if agreed else None, coordinates[:, 0])


def weigh_path(coordinates: Array, first: int, search: PathSearch) -> tuple[PathWeights, Array]:
    """Krige places in the path's order from number `first` on; return also variances by model."""
    count, width = coordinates.shape[1], search.width
    neighbors = np.zeros((count, width), np.int32)
    weights = np.zeros((len(search.models), count, width))
    variances = np.zeros((len(search.models), count))
    scaled = search.metric(coordinates).apply(coordinates) if coordinates.size else coordinates
    for members, targets, found in ordered_neighbors(scaled, first, width, search.radius):
        own, turns = coordinates.take(members, axis=1), members[targets]
        records = np.pad(own.T, [(0, 0), (0, COVARIATES + 1 - AXES)])
        data = SampleRecords(records.ravel(), COVARIATES + 1, search.terms, search.terms.size, 1)
        for model, rows, spreads in zip(search.models, weights, variances, strict=True):
            sill = local_sill(model, search.axes, own)
            used, values, spreads[turns] = _solve(model, sill, data, found, own[:, targets], search)
            rows[turns, : used.shape[1]] = values
            neighbors[turns, : used.shape[1]] |= members[used].astype(np.int32) * (values != 0)
    return PathWeights(count, width, neighbors.ravel(), weights.ravel()), variances


def _solve(
    model: Model,
    sill: float,
    data: SampleRecords,
    found: Neighbors,
    coordinates: Array,
    search: PathSearch,
) -> tuple[NDArray[np.int32], Array, Array]:
    """Return rows of neighbours and of weights, and the variances."""
    packed, count = pack(model), coordinates.shape[1]
    width = int(found.counts.max(initial=1))
    used, weights = np.zeros((count, width), np.int32), np.zeros((count, width))
    # A node with no neighbours has the whole sill or, under an unbounded model, sets the level.
    variances = np.full(count, packed.sill if packed.sill < math.inf else 0.0)
    pending = found.counts > 0
    for floor in _FLOORS if packed.sill else ():
        nugget = max(model.nugget * search.noisy, floor * sill)
        batch = TargetRows(count, coordinates.ravel(), pack_blocks(packed, POINT), nugget, True)
        solution = solve(packed._replace(nugget=nugget), data, found, batch, TOLERANCE, True)
        solved = pending & (solution.status == Status.SOLVED.value)
        used[solved], weights[solved] = (rows[solved] for rows in solution.weights[1:])
        variances[solved], pending = solution.variances[solved], pending & ~solved
        if not pending.any():
            break
    return used, weights, variances
