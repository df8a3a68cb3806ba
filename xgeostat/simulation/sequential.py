"""Sequential simulation: Gaussian (SGS), and indicator (SIS) of categories or between thresholds.

Each node on a random path is kriged from those before it. All realizations take the same path, so
its systems are solved once. SIS starts from the samples' values. SGS draws an unconditional signal
at the samples too, which is conditioned like any other, so drifts, errors and blocks work with it.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import (
    DEFAULT_NEIGHBORS,
    Neighborhood,
    has_quotas,
    reach,
    scaling,
)
from xgeostat.covariance.regularization import SEQUENTIAL_NUGGETS
from xgeostat.covariance.search import SearchMetric, local_sill
from xgeostat.covariance.system import SampleRows, assemble
from xgeostat.covariance.vecchia import OrderedBatch, condition, location_records, ordered_neighbors
from xgeostat.data.covariates import Covariate
from xgeostat.data.masks import Mask
from xgeostat.data.samples import take_columns
from xgeostat.data.targets import warn_if_target_far
from xgeostat.drift.terms import CovariateTerms, terms_of
from xgeostat.errors import ModelError, OptionError
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simulation.sequential import (
    Indicators,
    PathWeights,
    simulate_gaussian_path,
    simulate_indicator_path,
)
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.covariates import at_targets_of
from xgeostat.kriging.method import ROUNDED_SHARES
from xgeostat.kriging.outputs.indicators import Categories, Thresholds
from xgeostat.kriging.outputs.values import mean_of_rows
from xgeostat.kriging.plan import Trend
from xgeostat.models import Model, Nugget
from xgeostat.models.model import check_definite
from xgeostat.models.packing import pack
from xgeostat.simulation.categories import constant_shares
from xgeostat.simulation.cosimulation import source_of
from xgeostat.simulation.declustering import declustered_samples
from xgeostat.simulation.gaussian import SourceFactory, plan_gaussian
from xgeostat.simulation.problem import (
    SimulationPlan,
    SimulationProblem,
    require_sill,
    without_kriging,
)
from xgeostat.simulation.random_streams import Purpose, Streams, uniforms_at
from xgeostat.simulation.targets import Nodes, NodeValues, WholeTarget, require_task_memory
from xgeostat.simulation.turning_bands.field import Bands, plan_bands
from xgeostat.tiling.graph import Chunk, Job, Spans
from xgeostat.tiling.workers import load

#: The most neighbours of a node.
_MOST_NEIGHBORS = 128
#: With the usual count, the variogram in 3-D would fall short by several per cent.
_NEIGHBORS_IN_SOLIDS = 64


class PathSpec:
    """Which nodes a path visits, how each finds its neighbours, and what is kriged from them."""

    def __init__(
        self,
        problem: SimulationProblem,
        whole: WholeTarget,
        neighborhood: Neighborhood,
        models: tuple[Model, ...],
    ) -> None:
        self.whole, self.neighborhood, self.models = whole, neighborhood, models
        self.streams, self.is_grid = problem.streams, problem.targets.axes.is_grid
        self.axes = problem.samples.dimensions
        #: The kriging is simple or, under an unbounded model, ordinary.
        self.terms = terms_of(0 if models[0].total_sill == math.inf else None, problem.samples)
        #: Whether the path draws only a signal: without the nugget, and at the samples too.
        self.signal = problem.spec.is_gaussian

    def order(self, nodes: Nodes) -> Indices:
        """Order the nodes: the samples, then ever finer grids, each at random."""
        levels = np.zeros(len(nodes), np.int64)
        if self.is_grid and nodes.points.shares is None:
            coarseness = _coarseness(self.whole.chunk).ravel()
            np.maximum.at(levels, nodes.numbers, coarseness[nodes.points.owners])
        draws = uniforms_at(nodes.coordinates, self.streams.generators(Purpose.PATH))[0]
        return np.lexsort((draws, -levels, np.arange(len(nodes)) >= nodes.known))

    def weigh(self, nodes: Nodes, order: Indices) -> tuple[PathWeights, Array]:
        """Return the kriging weights and variances, by model, of the nodes in some order."""
        coordinates = nodes.coordinates.take(order, axis=1)
        first = 0 if self.signal else nodes.known
        count, width = len(nodes), min(self.neighborhood.max_points, _MOST_NEIGHBORS)
        neighbors = np.zeros((count, width), np.int32)
        weights = np.zeros((len(self.models), count, width))
        variances = np.zeros((len(self.models), count))
        scaled = self._scaled(coordinates) if count else coordinates
        data = location_records(np.vstack([coordinates, nodes.further[:, order]]), self.terms)
        radius = reach(self.neighborhood)
        for batch in ordered_neighbors(scaled, np.arange(count), first, width, radius):
            for index, model in enumerate(self.models):
                packed, targets = pack(model), batch.targets
                nuggets = self._nuggets(model, coordinates, batch) if packed.sill else []
                found = condition(packed, nuggets, data, batch)
                # A node without neighbours has the whole sill or, if unbounded, sets the level.
                alone, used = packed.sill if packed.sill < math.inf else 0.0, found.weights.shape[1]
                variances[index, targets] = np.where(found.solved, found.variances, alone)
                weights[index, targets, :used] = found.weights
                neighbors[targets, :used] |= found.neighbors * (found.weights != 0)
        return PathWeights(count, width, neighbors.ravel(), weights.ravel()), variances

    def _scaled(self, coordinates: Array) -> Array:
        """Apply the search metric, which follows the models' anisotropy if they agree on one."""
        first, *others = (scaling(self.neighborhood, model) for model in self.models)
        agreed = first is not None and all(m is not None and np.allclose(m, first) for m in others)
        return SearchMetric(first if agreed else None, coordinates[:, 0]).apply(coordinates)

    def _nuggets(self, model: Model, coordinates: Array, batch: OrderedBatch) -> list[float]:
        """List the nuggets to try in turn for the systems of a batch."""
        if (sill := model.total_sill) == math.inf:
            sill = local_sill(model, self.axes, coordinates.take(batch.searched, axis=1))
        least = 0.0 if self.signal else model.nugget
        return [max(least, share * sill) for share in SEQUENTIAL_NUGGETS]


def _coarseness(whole: Chunk) -> NDArray[np.int64]:
    """Grade cells by the largest power of 2 that divides all their ranks along the axes.

    Within such a grid, the centres of the coarser one's cells come before those of their sides.
    """
    ranks = [axis.ravel().argsort().argsort().reshape(axis.shape) for axis in whole.coordinates]
    bits = functools.reduce(np.bitwise_or, ranks, np.full(whole.wanted.shape, 2**40))
    spacing = bits & -bits
    return (AXES + 1) * spacing + sum(rank & spacing > 0 for rank in ranks)


def _bytes_per_node(neighbors: int, models: int) -> int:
    """Return the memory that a path takes for each node."""
    return 250 + neighbors * (4 + 8 * models) + 8 * models


def plan_sequential_gaussian(problem: SimulationProblem) -> SimulationPlan:
    """Plan Gaussian fields that are drawn along a path."""
    whole, neighborhood = WholeTarget.of(problem), problem.method.neighborhood
    count, most = whole.most_nodes, min(neighborhood.max_points, _MOST_NEIGHBORS)
    if problem.spec.default_neighbors or problem.method.continuous:  # which only conditions
        most = _NEIGHBORS_IN_SOLIDS if problem.samples.dimensions == 3 else DEFAULT_NEIGHBORS
    require_task_memory(problem, count * _bytes_per_node(most, 1), count, "points")
    plain = Neighborhood(max_points=most, isotropic=neighborhood.isotropic)
    if not problem.conditional and replace(neighborhood, max_points=most) != plain:
        raise OptionError("An unconditional path takes the nearest nodes: give neighbors= a count.")
    gaussian = plan_gaussian(problem)
    whole = whole.extended(gaussian.problem, gaussian.model)
    plan = functools.partial(_plan_path, gaussian.problem, whole, plain)
    return gaussian.with_source(source_of(gaussian.model, plan), None, whole.batch)


def _plan_path(
    problem: SimulationProblem, whole: WholeTarget, plain: Neighborhood, model: Model
) -> SourceFactory:
    parts = model._spatial.structures
    check_definite(model, problem.samples.cartesian_dimensions)
    # Where near nodes do not screen far ones, a path strays from the model or grows without bound.
    screening = sum((part for part in parts if part._screens), Nugget(0))
    others = sum((part for part in parts if not part._screens), Nugget(0))
    if model._further_axes and others.total_sill:
        raise ModelError(f"A path cannot follow the hole effect of {model}. Use method='cholesky'.")
    spec = PathSpec(problem, whole, plain, (screening,))
    return functools.partial(GaussianPath, spec, plan_bands(others, problem, None))


class GaussianPath:
    """The path of SGS with its weights, and turning bands for structures that cannot take it."""

    def __init__(self, spec: PathSpec, bands: Bands, data: ConditioningData | None) -> None:
        self.nodes, self.bands = spec.whole.nodes(data), bands
        self.order = spec.order(self.nodes)
        self.weights, variances = spec.weigh(self.nodes, self.order)
        self.deviations = np.sqrt(variances[0])

    def realize(self, streams: Streams) -> NodeValues:
        """Return a realization for each random stream."""
        out = np.empty((len(streams), len(self.nodes)))
        for row, random in zip(out, streams.generators(Purpose.NODES), strict=True):
            values = self.deviations * random.standard_normal(len(row))
            simulate_gaussian_path(self.weights, values)
            row[self.order] = values
        if len(self.nodes):
            out += self.bands.realize(streams).at(self.nodes.coordinates)
        return NodeValues(self.nodes, out)


def plan_sequential_indicator(problem: SimulationProblem) -> SimulationPlan:
    """Plan simple kriging of the indicators, about the samples' shares unless ``mean`` is given."""
    whole, coding = WholeTarget.of(problem), problem.method.coding
    assert isinstance(coding, Categories | Thresholds)
    whole = replace(whole, chunk=_with_means(whole.chunk, problem))
    neighborhood, count = problem.method.neighborhood, whole.most_nodes
    _check_neighborhood(neighborhood, count)
    each = _bytes_per_node(min(neighborhood.max_points, count), len(set(problem.method.models)))
    require_task_memory(problem, count * (each + 24 * len(coding.layers.labels)), count, "points")
    declustered, problem = declustered_samples(problem), without_kriging(problem)
    samples, models = declustered or problem.samples, problem.method.given_models
    if declustered and isinstance(coding, Categories) and problem.method.means:
        raise OptionError("mean= gives the shares of the categories, and so do weights=: give one.")
    for model in models:
        require_sill(model, problem)
    means = problem.method.plain_means or mean_of_rows(samples, coding)[1].tolist()
    trend = Trend(tuple(mean or 0.0 for mean in means), CovariateTerms({}))
    prepare = functools.partial(
        IndicatorPath,
        PathSpec(problem, whole, neighborhood, tuple(dict.fromkeys(models))),
        models,
        trend,
        _index_samples(problem, trend) if problem.conditional else None,
        coding,
        coding.knots(samples) if isinstance(coding, Thresholds) else None,
    )
    job = Job(name="simulate", prepare=prepare, whole=True, batch=whole.batch)
    return SimulationPlan(job, Mask(whole.chunk.wanted), problem.method.attributes())


class IndicatorPath:
    """The path of SIS with its weights, for indicators that each have a model and a mean."""

    def __init__(
        self,
        spec: PathSpec,
        models: tuple[Model, ...],
        trend: Trend,
        data: ConditioningData | None,
        coding: Categories | Thresholds,
        knots: Array | None,
    ) -> None:
        self.streams, self.coding, self.knots = spec.streams, coding, knots
        self.nodes = nodes = spec.whole.nodes(data)
        self.order = spec.order(nodes)
        self.weights, variances = spec.weigh(nodes, self.order)
        chunk, owners = spec.whole.chunk, nodes.points.owners
        covariates = take_columns(chunk.flat(chunk.covariates), owners)
        means = np.empty((len(models), len(nodes)))
        means[:, nodes.numbers] = trend.means_at(covariates, len(owners))
        if data:
            means[:, : nodes.known] = data.covariates
        means, numbers = means.take(self.order, axis=1), np.array([*map(spec.models.index, models)])
        self.indicators = Indicators(
            len(models), knots is not None, numbers, means.ravel(), variances.ravel()
        )
        #: The samples' values, in the path's order.
        self.known = data.values[0, self.order[: nodes.known]] if data else np.empty(0)

    def for_batch(self, spans: Spans, inputs: None) -> NodeValues:
        """Draw the realizations of a batch."""
        out, streams = np.empty((len(spans[0]), len(self.nodes))), self.streams.of(spans[0])
        for row, random in zip(out, streams.generators(Purpose.NODES), strict=True):
            row[self.order] = self._draw(random)
        return NodeValues(self.nodes, out)

    def _draw(self, random: np.random.Generator) -> Array:
        coding, knots, count = self.coding, self.knots, len(self.nodes)
        known, first = self.known, len(self.known)
        ranks = np.searchsorted(coding.limits, known) if isinstance(coding, Thresholds) else known
        classes = simulate_indicator_path(
            self.weights, self.indicators, ranks.astype(np.int64), random.random(count)
        )
        if isinstance(coding, Categories):
            return coding.codes[classes]
        assert knots is not None
        drawn = np.interp(classes[first:] + random.random(count - first), knots[0], knots[1])
        return np.append(self.known, drawn)


def _check_neighborhood(neighborhood: Neighborhood, nodes: int) -> None:
    if has_quotas(neighborhood) or neighborhood.group or neighborhood.min_points > 1:
        raise OptionError(
            "A path takes the nearest nodes within a radius, and has no use for sectors, groups, "
            "high grades or min_points."
        )
    if min(neighborhood.max_points, nodes - 1) > _MOST_NEIGHBORS:
        raise OptionError(f"A node on a path can have at most {_MOST_NEIGHBORS} neighbors.")


def _with_means(whole: Chunk, problem: SimulationProblem) -> Chunk:
    """Read the shares that vary in space, and leave out the targets that lack one."""
    names, wanted = problem.method.covariates, whole.wanted
    covariates = dict(
        zip(names, load([at_targets_of(problem, name) for name in names]), strict=True)
    )
    for name, shares in covariates.items():
        if ((shares < 0) | (shares > 1)).any():
            raise OptionError(f"mean= names {name.name!r}, which must lie from 0 to 1 as a share.")
        wanted = wanted & ~np.isnan(shares)
    if isinstance(problem.method.coding, Categories) and not covariates:
        constant_shares(problem.samples, problem.method.means, problem.spec.method)
    elif isinstance(problem.method.coding, Categories):
        means = problem.method.plain_means
        totals = sum(
            covariates[mean] if isinstance(mean, Covariate) else mean or 0 for mean in means
        )
        if (wanted & (np.abs(totals - 1) > ROUNDED_SHARES)).any():
            raise OptionError("mean must sum to 1 over the categories at every target.")
    return Chunk(whole.coordinates, wanted, covariates)


def _index_samples(problem: SimulationProblem, trend: Trend) -> ConditioningData:
    """Return the samples as conditioning data, whose covariates are the indicators' means."""
    samples = problem.samples
    warn_if_target_far(samples, problem.targets)
    means = trend.means_at(samples.columns, len(samples))
    assert means is not None
    variables = [(samples, SampleRows(samples.values[None], None, means))]
    system = assemble(variables, terms_of(None, samples), Nugget(1), Neighborhood())[0]
    return ConditioningData.in_system(system)
