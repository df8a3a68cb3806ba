"""Sequential Gaussian simulation.

The path visits the samples' places and then the target, and draws an unconditional signal. That is
conditioned like the signal of any other method, so drifts, errors and blocks work here too.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import Neighborhood
from xgeostat.drift.terms import terms_of
from xgeostat.errors import OptionError
from xgeostat.kernels.simulation.sequential import PathWeights, simulate_gaussian_path
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Model, Nugget
from xgeostat.models.model import check_definite
from xgeostat.simulation.gaussian import plan_gaussian
from xgeostat.simulation.nodes import (
    Nodes,
    NodeValues,
    batch_size,
    count_nodes,
    find_nodes,
    require_task_memory,
    whole_target,
)
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.sequential.path import (
    MOST_NEIGHBORS,
    PathSearch,
    bytes_per_node,
    choose_path,
    weigh_path,
)
from xgeostat.simulation.spec import SimulationPlan, SimulationProblem
from xgeostat.simulation.turning_bands.domain import measure_domain
from xgeostat.simulation.turning_bands.field import Bands, plan_bands
from xgeostat.tiling.graph import Chunk

#: With the usual count, the variogram in 3-D would fall short by several per cent.
_NEIGHBORS_IN_SOLIDS = 64


@dataclass(frozen=True)
class GaussianPath:
    """A path with its weights."""

    nodes: Nodes
    path: Indices
    steps: PathWeights
    deviations: Array
    #: The structures that do not take the path.
    bands: Bands

    def realize(self, streams: Streams) -> NodeValues:
        """Return some realizations."""
        out = np.empty((len(streams), len(self.path)))
        for row, random in zip(out, streams.generators(Purpose.NODES), strict=True):
            values = self.deviations * random.standard_normal(len(row))
            simulate_gaussian_path(self.steps, values)
            row[self.path] = values
        if len(self.nodes):
            out += self.bands.realize(streams).at(self.nodes.coordinates)
        return NodeValues(self.nodes, out)


def plan_sequential_gaussian(problem: SimulationProblem) -> SimulationPlan:
    """Plan Gaussian fields."""
    whole, neighborhood = whole_target(problem), problem.method.neighborhood
    count, most = count_nodes(problem, whole), min(neighborhood.max_points, MOST_NEIGHBORS)
    if problem.spec.neighbors is None and problem.samples.dimensions == 3:
        most = _NEIGHBORS_IN_SOLIDS
    require_task_memory(problem, count * bytes_per_node(most, 1), count, "points")
    plain = Neighborhood(max_points=most, isotropic=neighborhood.isotropic)
    if not problem.conditional and replace(neighborhood, max_points=most) != plain:
        raise OptionError("An unconditional path takes the nearest nodes: give neighbors= a count.")
    gaussian = plan_gaussian(problem)
    problem, model = gaussian.problem, gaussian.model
    check_definite(model, problem.samples.cartesian_dimensions)
    walked, others = _split(model)
    terms = terms_of(0 if walked.total_sill == math.inf else None, problem.samples)
    search = PathSearch(plain, math.inf, (walked,), terms, problem.samples.dimensions, noisy=False)
    bands = plan_bands(others, measure_domain(problem), None)
    inputs = bands, whole, problem.layout, problem.targets.axes.is_grid, problem.streams
    return gaussian.with_source(
        functools.partial(_solve_path, search, *inputs), None, batch_size(whole, count)
    )


def _split(model: Model) -> tuple[Model, Model]:
    """Part the structures for which near nodes screen far ones from those for which they do not.

    A path through the latter strays far from the model, or grows without bound.
    """
    screening: Model = Nugget(0)
    others: Model = Nugget(0)
    for part in model.structures:
        if part._screens:
            screening += part
        else:
            others += part
    return screening, others


def _solve_path(
    search: PathSearch,
    bands: Bands,
    whole: Chunk,
    layout: Layout,
    is_grid: bool,
    streams: Streams,
    data: ConditioningData | None,
) -> GaussianPath:
    nodes = find_nodes(whole, layout, data)
    path = choose_path(nodes, whole, is_grid, streams)
    steps, variances = weigh_path(nodes.coordinates.take(path, axis=1), 0, search)
    return GaussianPath(nodes, path, steps, np.sqrt(variances[0]), bands)
