"""Sequential indicator simulation (SIS), of categories or of the classes between thresholds."""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import Neighborhood, has_quotas, reach
from xgeostat.covariance.system import SampleRows, assemble
from xgeostat.data.covariates import Covariate, at_targets
from xgeostat.data.masks import Mask
from xgeostat.data.results import model_attributes
from xgeostat.data.samples import take_columns
from xgeostat.data.targets import warn_if_target_far
from xgeostat.drift.terms import CovariateTerms, terms_of
from xgeostat.errors import OptionError
from xgeostat.kernels.simulation.sequential import Indicators, PathWeights, simulate_indicator_path
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.method import ROUNDED_SHARES
from xgeostat.kriging.outputs.indicators import Categories, Thresholds
from xgeostat.kriging.plan import Trend
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Nugget
from xgeostat.simulation.categories import constant_shares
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
from xgeostat.simulation.spec import (
    VALUES,
    SimulationPlan,
    SimulationProblem,
    require_sill,
    without_kriging,
)
from xgeostat.tiling.graph import Arrays, Chunk, Job, Spans
from xgeostat.tiling.workers import load


@dataclass(frozen=True)
class IndicatorSetup:
    """All that is settled at the call."""

    whole: Chunk
    layout: Layout
    is_grid: bool
    streams: Streams
    search: PathSearch
    #: Each indicator's number among the models of the search, and its mean.
    models: Indices
    trend: Trend
    #: The samples: their values, and as covariates the indicators' means. None if unconditional.
    data: ConditioningData | None
    coding: Categories | Thresholds
    #: For thresholds, those of `Distribution`.
    knots: Array | None

    def prepare(self) -> "IndicatorPath":
        """Lay the path and solve its systems."""
        nodes = find_nodes(self.whole, self.layout, self.data)
        path = choose_path(nodes, self.whole, self.is_grid, self.streams)
        steps, variances = weigh_path(
            nodes.coordinates.take(path, axis=1), nodes.known, self.search
        )
        means = self._means(nodes).take(path, axis=1).ravel()
        indicators = Indicators(
            len(self.models), self.knots is not None, self.models, means, variances.ravel()
        )
        known = self.data.values[0, path[: nodes.known]] if self.data else np.empty(0)
        return IndicatorPath(self, nodes, path, steps, indicators, known)

    def _means(self, nodes: Nodes) -> Array:
        owners = nodes.points.owners
        flat = take_columns(self.whole.flat(self.whole.covariates), owners)
        means = np.empty((len(self.models), len(nodes)))
        means[:, nodes.numbers] = self.trend.means_at(flat, len(owners))
        if self.data:
            means[:, : nodes.known] = self.data.covariates
        return means


@dataclass(frozen=True)
class IndicatorPath:
    """A path with its weights."""

    setup: IndicatorSetup
    nodes: Nodes
    path: Indices
    steps: PathWeights
    indicators: Indicators
    #: The samples' values, in the path's order.
    known: Array

    def for_batch(self, spans: Spans, inputs: None) -> "Drawn":
        """Return some realizations."""
        out, streams = np.empty((len(spans[0]), len(self.path))), self.setup.streams.of(spans[0])
        for row, random in zip(out, streams.generators(Purpose.NODES), strict=True):
            row[self.path] = self._draw(random)
        return Drawn(NodeValues(self.nodes, out))

    def _draw(self, random: np.random.Generator) -> Array:
        coding, knots, count = self.setup.coding, self.setup.knots, len(self.path)
        known, first = self.known, len(self.known)
        ranks = np.searchsorted(coding.limits, known) if isinstance(coding, Thresholds) else known
        classes = simulate_indicator_path(
            self.steps, self.indicators, ranks.astype(np.int64), random.random(count)
        )
        if isinstance(coding, Categories):
            return coding.codes[classes]
        assert knots is not None
        drawn = np.interp(classes[first:] + random.random(count - first), knots[0], knots[1])
        return np.append(self.known, drawn)


@dataclass(frozen=True)
class Drawn:
    """Some realizations."""

    values: NodeValues

    def predict(self, chunk: Chunk) -> Arrays:
        """Return them on the whole target."""
        values = self.values.at_targets(chunk)
        return {VALUES: np.where(chunk.wanted, values, np.nan)}


def plan_sequential_indicator(problem: SimulationProblem) -> SimulationPlan:
    """Plan simple kriging of the indicators, about the samples' shares unless ``mean`` is given."""
    whole, coding = _with_means(whole_target(problem), problem), problem.method.coding
    assert isinstance(coding, Categories | Thresholds)
    neighborhood, count = problem.method.neighborhood, count_nodes(problem, whole)
    _check_neighborhood(neighborhood, count)
    each = bytes_per_node(min(neighborhood.max_points, count), len(set(problem.method.models)))
    require_task_memory(problem, count * (each + 24 * len(coding.layers.labels)), count, "points")
    problem = without_kriging(problem)
    models = problem.method.given_models
    for model in models:
        require_sill(model, problem)
    samples, distinct = problem.samples, tuple(dict.fromkeys(models))
    means = problem.method.plain_means or coding.encode(samples).mean(axis=1).tolist()
    trend = Trend(tuple(mean or 0.0 for mean in means), CovariateTerms({}))
    terms = terms_of(None, samples)
    setup = IndicatorSetup(
        whole=whole,
        layout=problem.layout,
        is_grid=problem.targets.axes.is_grid,
        streams=problem.streams,
        search=PathSearch(
            neighborhood, reach(neighborhood), distinct, terms, samples.dimensions, noisy=True
        ),
        models=np.array([*map(distinct.index, models)]),
        trend=trend,
        data=_index_samples(problem, trend) if problem.conditional else None,
        coding=coding,
        knots=coding.knots(samples) if isinstance(coding, Thresholds) else None,
    )
    job = Job(name="simulate", prepare=setup.prepare, whole=True, batch=batch_size(whole, count))
    return SimulationPlan(job, Mask(whole.wanted), model_attributes(models, coding.layers))


def _check_neighborhood(neighborhood: Neighborhood, nodes: int) -> None:
    if has_quotas(neighborhood) or neighborhood.min_points > 1:
        raise OptionError(
            "A path takes the nearest nodes within a radius, and has no use for sectors, groups "
            "or min_points."
        )
    if min(neighborhood.max_points, nodes - 1) > MOST_NEIGHBORS:
        raise OptionError(f"A node on a path can have at most {MOST_NEIGHBORS} neighbors.")


def _with_means(whole: Chunk, problem: SimulationProblem) -> Chunk:
    """Read the shares that vary in space, and leave out the targets that lack one."""
    names, wanted = problem.method.covariates, whole.wanted
    covariates = dict(
        zip(names, load([at_targets(name, problem.targets) for name in names]), strict=True)
    )
    for name, shares in covariates.items():
        if ((shares < 0) | (shares > 1)).any():
            raise OptionError(f"mean= names {name.name!r}, which must lie from 0 to 1 as a share.")
        wanted = wanted & ~np.isnan(shares)
    if isinstance(problem.method.coding, Categories) and not covariates:
        constant_shares(problem.samples, problem.method, problem.spec.method)
    elif isinstance(problem.method.coding, Categories):
        means = problem.method.plain_means
        totals = sum(
            covariates[mean] if isinstance(mean, Covariate) else mean or 0 for mean in means
        )
        if (wanted & (np.abs(totals - 1) > ROUNDED_SHARES)).any():
            raise OptionError("mean must sum to 1 over the categories at every target.")
    return Chunk(whole.coordinates, wanted, covariates)


def _index_samples(problem: SimulationProblem, trend: Trend) -> ConditioningData:
    samples = problem.samples
    warn_if_target_far(samples, problem.targets)
    means = trend.means_at(samples.columns, len(samples))
    assert means is not None
    variables = [(samples, SampleRows(samples.values[None], None, means))]
    system = assemble(variables, terms_of(None, samples), Nugget(1), Neighborhood())[0]
    return ConditioningData.in_system(system)
