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
from xgeostat.covariance.regularization import SEQUENTIAL_NUGGETS
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import local_sill
from xgeostat.covariance.vecchia import OrderedBatch, condition, location_records, ordered_neighbors
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simulation.sequential import PathWeights
from xgeostat.models import Model
from xgeostat.models.packing import pack
from xgeostat.simulation.nodes import Nodes
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.tiling.graph import Chunk

#: The most neighbours of a node.
MOST_NEIGHBORS = 128


def bytes_per_node(neighbors: int, models: int) -> int:
    """Return the memory that a path takes for each node."""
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
    #: The number of space axes of the models.
    axes: int
    #: Whether the models' nuggets count.
    noisy: bool

    @property
    def width(self) -> int:
        """The most neighbours of a node."""
        return min(self.neighborhood.max_points, MOST_NEIGHBORS)

    def metric(self, coordinates: Array) -> SearchMetric:
        """Return the search metric, which follows the models' anisotropy if they agree on one."""
        first, *others = (scaling(self.neighborhood, model) for model in self.models)
        agreed = first is not None and all(m is not None and np.allclose(m, first) for m in others)
        return SearchMetric(first if agreed else None, coordinates[:, 0])


def weigh_path(coordinates: Array, first: int, search: PathSearch) -> tuple[PathWeights, Array]:
    """Return the kriging weights and variances, by model, of a path's nodes from `first` on."""
    count, width = coordinates.shape[1], search.width
    neighbors = np.zeros((count, width), np.int32)
    weights = np.zeros((len(search.models), count, width))
    variances = np.zeros((len(search.models), count))
    scaled = search.metric(coordinates).apply(coordinates) if coordinates.size else coordinates
    data = location_records(coordinates, search.terms)
    for batch in ordered_neighbors(scaled, np.arange(count), first, width, search.radius):
        for index, model in enumerate(search.models):
            packed, targets = pack(model), batch.targets
            nuggets = _nuggets(model, search, coordinates, batch) if packed.sill else []
            found = condition(packed, nuggets, data, batch)
            # A node with no neighbours has the whole sill or, if that is infinite, sets the level.
            alone, used = packed.sill if packed.sill < math.inf else 0.0, found.weights.shape[1]
            variances[index, targets] = np.where(found.solved, found.variances, alone)
            weights[index, targets, :used] = found.weights
            neighbors[targets, :used] |= found.neighbors * (found.weights != 0)
    return PathWeights(count, width, neighbors.ravel(), weights.ravel()), variances


def _nuggets(
    model: Model, search: PathSearch, coordinates: Array, batch: OrderedBatch
) -> list[float]:
    """List the nuggets to try in turn for the systems of a batch."""
    if (sill := model.total_sill) == math.inf:
        sill = local_sill(model, search.axes, coordinates.take(batch.searched, axis=1))
    return [max(model.nugget * search.noisy, share * sill) for share in SEQUENTIAL_NUGGETS]
