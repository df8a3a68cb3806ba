"""Gaussian realizations: a method's unconditional signal, plus a nugget, conditioned by kriging.

A field meets the data once its kriged residuals are added to it. The realizations of a batch are
rows of values in one kriging, so each system is solved once. In a co-simulation, a row holds one
variable after another.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import Output
from xgeostat.data.samples import Samples
from xgeostat.drift.prior import KnownDrift
from xgeostat.errors import warn
from xgeostat.kriging.conditioning import Conditioner, ConditioningData
from xgeostat.kriging.halo_kriging import HaloKriging
from xgeostat.kriging.job import Setup, set_up
from xgeostat.kriging.joint_conditioning import JointConditioner, plan_joint
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.adapted import SCORE, SPREAD
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.plan import Plan, known_drift
from xgeostat.kriging.predictor import ChunkPredictor, Layout, fill_gaps
from xgeostat.kriging.series import Group, StepBatch, StepKriging
from xgeostat.kriging.transformed import variance_within
from xgeostat.margins.distribution import Distribution, distribution
from xgeostat.margins.student import RandomScale
from xgeostat.models import Model
from xgeostat.models.coregionalization import direct_models
from xgeostat.simulation.imputation import plan_ties
from xgeostat.simulation.nugget import add_nugget
from xgeostat.simulation.problem import (
    VALUES,
    SimulationPlan,
    SimulationProblem,
    by_variable,
    without_kriging,
)
from xgeostat.simulation.random_streams import Purpose, Streams, normals_at
from xgeostat.simulation.targets import lay_out, located
from xgeostat.tiling.graph import Arrays, BatchFunction, Chunk, ChunkFunction, Job, Spans
from xgeostat.transforms.gibbs.imputation import Imputation


class Signal(Protocol):
    """Some unconditional realizations, without the nugget. Each is a row."""

    def at_data(self, data: ConditioningData, some: slice) -> Array:
        """Return the realizations at some of the coordinates of the conditioning data."""

    def at_targets(self, chunk: Chunk) -> Array:
        """Return the realizations in a chunk's shape. What is not wanted may hold any number."""


class SignalSource(Protocol):
    """One method of unconditional simulation."""

    def realize(self, streams: Streams) -> Signal:
        """Return a realization for each random stream."""


#: Makes the source of a signal in a task, given the conditioning data if there is any.
SourceFactory = Callable[[ConditioningData | None], SignalSource]
#: The key of each step's random numbers, in the shape of the steps of a series.
StepKeys = NDArray[np.uint64]


@dataclass(frozen=True)
class GaussianPlan:
    """What the Gaussian methods share, settled at the call."""

    #: With its model.
    problem: SimulationProblem
    #: The kriging, unless the simulation is unconditional.
    kriging: Setup[SimulationProblem] | None = None
    imputation: Imputation | None = None

    @property
    def model(self) -> Model:
        """The model of the field."""
        return self.problem.method.given_models[0]

    @property
    def data(self) -> ConditioningData:
        """The conditioning data, if the kriging was planned at the call."""
        assert self.kriging is not None
        assert self.kriging.plan is not None
        return ConditioningData.of(self.kriging.plan)

    def with_source(self, source: SourceFactory, cells: int | None, batch: int) -> SimulationPlan:
        """Complete the plan. A task takes so many `cells`, or if that is None the whole target."""
        problem, kriging = self.problem, self.kriging
        conditioning = problem.samples if kriging else problem.samples.take(slice(0))
        field = GaussianField(
            source=source,
            streams=problem.streams,
            layout=problem.layout,
            nugget=self.model.nugget,
            mean=0.0 if kriging else _unconditional_mean(problem),
            imputation=self.imputation,
            finish=_back_transform(problem),
            scale=None
            if problem.steps and kriging
            else _random_scale(problem.method, [conditioning]),
        )
        if kriging:
            keys = problem.steps.keys() if problem.steps else None
            prepare = functools.partial(_prepare_conditional, field, keys, kriging.job.prepare)
            job = replace(kriging.job, name="simulate", prepare=prepare)
        else:
            job = Job(
                name="simulate",
                prepare=functools.partial(GaussianSimulator, field, None),
                covariates=problem.covariates,
                geometry=problem.geometry,
            )
        job = replace(job, cells=cells, batch=None if problem.steps else batch, whole=cells is None)
        attrs = (kriging or problem.method).attributes()
        within, *others = (variance_within(problem.blocks, m) for m in direct_models(self.model))
        secondary = tuple(zip(problem.other_variables, others, strict=True))
        return SimulationPlan(job, problem.mask, attrs, within, secondary=secondary)


def plan_gaussian(problem: SimulationProblem) -> GaussianPlan:
    """Settle the model and the kriging."""
    record, redraw = problem.record, problem.spec.redraw
    if not problem.conditional:
        problem = without_kriging(problem)
        if record and not record.is_standard and not problem.method.means:
            warn(
                f"An unconditional field has a mean of 0, which the transformed values of "
                f"{problem.samples.name!r} need not have. Give theirs as mean=."
            )
        return GaussianPlan(problem)
    if redraw is None:
        redraw = bool(record and record.convergence and not problem.series)
        redraw &= not problem.spec.secondary_names  # the sampler knows no cross-covariances
    problem = replace(problem, known=None) if redraw else problem
    at_once = redraw or bool(problem.method.process and problem.method.process.is_student)
    kriging = set_up(problem, {}, divisible=problem.spec.is_divisible(redraw), at_once=at_once)
    if problem.spec.secondary_names and kriging.plan:
        prepare = plan_joint(kriging.problem.samples, kriging.plan, kriging.problem.layout)
        kriging = replace(kriging, job=replace(kriging.job, prepare=prepare))
    plan = GaussianPlan(kriging.problem, kriging)
    return replace(plan, imputation=plan_ties(plan.problem, plan.data)) if redraw else plan


def _unconditional_mean(problem: SimulationProblem) -> Any:
    method = problem.method
    if method.secondary_means:
        means = np.array([*method.means, *method.secondary_means])
        return means.reshape(-1, *[1] * len(problem.targets.shape))
    return known_drift(method, problem.samples) or (*method.means, 0.0)[0] or 0.0


def _back_transform(problem: SimulationProblem) -> Callable[[Array], Array] | None:
    """Return the way from the field of a fit to the data's units."""
    coding = problem.method.coding
    if not (isinstance(coding, Mixture) and (transform := coding.process.components[0].transform)):
        return None
    return functools.partial(_in_units, distribution(transform, coding.within))


def _random_scale(method: Method, steps: Sequence[Samples]) -> RandomScale | None:
    """Return the scale of Student's copula given the samples of each step, if that is the fit."""
    if not isinstance(coding := method.coding, Mixture):
        return None
    scales = [scale for samples in steps if (scale := coding.scale(samples))]
    return RandomScale.joined(scales) if scales else None


def _in_units(margin: Distribution, scores: Array) -> Array:
    return margin.value(scores.ravel()).reshape(scores.shape)


@dataclass(frozen=True, kw_only=True)
class GaussianField:
    """All that realizations follow from, but for the kriging that conditions them."""

    source: SourceFactory
    streams: Streams
    layout: Layout
    #: Of several variables, a matrix.
    nugget: float | Array
    #: The mean of an unconditional field, or of each variable's.
    mean: float | Array | Covariate | KnownDrift
    #: Draws the samples that are known only to lie in an interval.
    imputation: Imputation | None
    #: What is applied to the fields in the end.
    finish: Callable[[Array], Array] | None
    #: In a series, the factor of each row before it is conditioned.
    spreads: Array | None = None
    #: Under Student's copula, what each row draws its scale from.
    scale: RandomScale | None = None


def _prepare_conditional(
    field: GaussianField, keys: StepKeys | None, prepare: Callable[..., Any], *arguments: Any
) -> BatchFunction:
    """Prepare a kriging job, and then the simulator that suits how it comes by its samples."""
    kriging = prepare(*arguments)
    if isinstance(kriging, HaloKriging):
        return _HaloSimulator(field, kriging)
    if keys is not None:
        return _SeriesSimulator(field, kriging.steps, keys)
    return GaussianSimulator(field, kriging)


class GaussianSimulator:
    """The work that all realizations share: their signal's source, and any kriging systems."""

    def __init__(
        self, field: GaussianField, kriging: ChunkPredictor | JointConditioner | None
    ) -> None:
        self.field, data = field, None
        self.conditioner = Conditioner(kriging) if isinstance(kriging, ChunkPredictor) else kriging
        if self.conditioner:
            self.field = replace(field, nugget=field.nugget + self.conditioner.added_nugget)
            data = self.conditioner.data
        self.source = field.source(data)

    def for_batch(self, spans: Spans, inputs: object = None) -> "GaussianBatch":
        """Draw the realizations of a batch."""
        field = replace(self.field, streams=self.field.streams.of(spans[0]))
        return GaussianBatch(field, self.source.realize(field.streams), self.conditioner)


class GaussianBatch:
    """Some realizations, from which any chunk can be computed. Arrays have a row for each."""

    def __init__(
        self,
        field: GaussianField,
        signal: Signal,
        conditioner: Conditioner | JointConditioner | None,
    ) -> None:
        self.field, self.signal = field, signal
        self.data = conditioner.data if conditioner else None
        self.mean = conditioner.drift if conditioner else field.mean
        if isinstance(self.mean, KnownDrift):
            count, randoms = self.mean.spread.shape[1], field.streams.generators(Purpose.DRIFT)
            #: The standard normals that the spread of the drift's prior multiplies.
            self.draws = np.array([random.standard_normal(count) for random in randoms])
        self.scales = None
        if field.scale:
            self.scales = field.scale.draw(field.streams.generators(Purpose.SCALE))
        self.adapted = conditioner and conditioner.adapted
        self.kriging = self._krige_residuals(conditioner) if conditioner else None

    def _krige_residuals(self, conditioner: Conditioner | JointConditioner) -> ChunkFunction:
        """Simulate at the samples, and set up the kriging of what is left of their values."""
        field, streams, data = self.field, self.field.streams, conditioner.data
        simulated = data.measure(functools.partial(self._at_data, data))
        if isinstance(self.mean, KnownDrift):
            simulated += self.draws @ data.covariates
        # Under a fit that adapts only the errors are simulated, for they are yet to be scaled.
        values = 0 * data.values if self.adapted else data.values
        if field.imputation:
            values = np.array([*map(field.imputation.draw, streams.generators(Purpose.REDRAW))])
        elif streams.steps:
            values = np.tile(values, (len(streams.numbers), 1))
        spreads = 1.0 if field.spreads is None else field.spreads[:, None]
        if data.errors.any():
            noise = normals_at(data.locations, streams.generators(Purpose.ERROR))
            values = values - spreads * (np.sqrt(data.errors) * noise)
        #: The samples less a simulated error, and those less the unconditional field.
        self.measured = np.broadcast_to(values, simulated.shape)
        self.residuals = values - spreads * simulated
        return conditioner.krige(self.residuals)

    def _at_data(self, data: ConditioningData, some: slice) -> Array:
        values = self.signal.at_data(data, some)
        # Blocks get no nugget, and must still average to the areas that they fill.
        if not (data.areas and self.field.layout.blocks):
            add_nugget(values, data.coordinates[:, some], self.field.nugget, self.field.streams)
        return self._scaled(values)

    def _scaled(self, values: Array) -> Array:
        """Multiply each row by its random scale, if there is one, in place."""
        if self.scales is not None:
            values *= self.scales.reshape(-1, *[1] * (values.ndim - 1))
        return values

    def predict(self, chunk: Chunk) -> Arrays:
        """Return a field per realization."""
        arrays = fill_gaps(self._simulate, chunk)
        return by_variable(arrays[VALUES]) if np.ndim(self.field.nugget) else arrays

    def _simulate(self, chunk: Chunk) -> Arrays:
        field, layout = self.field, self.field.layout
        chunk = located(chunk, layout)
        if not chunk.wanted.any():
            rows = len(field.streams), *np.shape(field.nugget)[1:]
            return {VALUES: np.full((*rows, *chunk.wanted.shape), np.nan)}
        values = self.signal.at_targets(chunk)
        if np.any(field.nugget) and not layout.blocks:
            places = layout.locator(chunk.coordinates)
            add_nugget(values, places, field.nugget, field.streams, self.data)
        values = self._scaled(values)
        if isinstance(self.mean, KnownDrift):
            self._add_drift(values, chunk, self.mean)
        elif isinstance(self.mean, Covariate):
            values += chunk.covariates[self.mean]
        elif self.mean is not None:
            values += self.mean
        if field.spreads is not None:
            values *= field.spreads.reshape(-1, *[1] * chunk.wanted.ndim)
        if self.kriging:
            self._condition(values, self.kriging.predict(chunk))
        if self.adapted:
            kriged = self.adapted.predict(chunk)
            by_step = values.reshape(-1, *kriged[SCORE].shape)
            values = (kriged[SCORE] + kriged[SPREAD] * by_step).reshape(values.shape)
        if not chunk.wanted.all():
            values[..., ~chunk.wanted] = np.nan
        return {VALUES: field.finish(values) if field.finish else values}

    def _add_drift(self, values: Array, chunk: Chunk, drift: KnownDrift) -> None:
        """Add each realization's drift, in place. Any kriging supplies the prior's mean."""
        terms, shape = drift.terms, chunk.wanted.shape
        polynomials = np.zeros((terms.polynomials.size, chunk.wanted.size))
        for points in lay_out(chunk, self.field.layout):
            points.add_to(polynomials, terms.polynomials_at(points.coordinates))
        covariates = terms.covariates_at(chunk.flat(chunk.covariates), chunk.wanted.size)
        weights = self.draws @ drift.spread.T + (0 if self.kriging else drift.coefficients)
        for weight, term in zip(weights.T, [*polynomials, *covariates], strict=True):
            values += np.multiply.outer(weight, term.reshape(shape))

    def _condition(self, values: Array, kriged: Arrays) -> None:
        """Add the kriged residuals to the unconditional values of a chunk, in place."""
        values += kriged["estimate"]
        # On a sample the field must have the sample's own nugget, and its value without rounding.
        hits = kriged["coincident"] >= 0
        samples = kriged["coincident"][hits]
        excess = kriged["estimate"][:, hits] - self.residuals[:, samples]
        values[:, hits] = self.measured[:, samples] + excess


@dataclass(frozen=True)
class _HaloSimulator:
    """Realizations for which each chunk simulates at the samples of its own halo."""

    field: GaussianField
    kriging: HaloKriging
    spans: Spans = ()

    def for_batch(self, spans: Spans, inputs: None) -> ChunkFunction:
        return replace(self, spans=spans)

    def predict(self, chunk: Chunk) -> Arrays:
        return fill_gaps(self._simulate, chunk)

    def _simulate(self, chunk: Chunk) -> Arrays:
        if not chunk.wanted.any():
            return {VALUES: np.full((len(self.spans[0]), *chunk.wanted.shape), np.nan)}
        simulator = GaussianSimulator(self.field, self.kriging.around(chunk))
        return simulator.for_batch(self.spans).predict(chunk)


@dataclass(frozen=True)
class _SeriesSimulator:
    """Conditions the steps that share their stations as so many more realizations."""

    field: GaussianField
    steps: StepKriging
    keys: StepKeys

    def for_batch(self, spans: Spans, inputs: NDArray[Any]) -> StepBatch:
        numbers = spans[0]
        firsts = inputs.size * np.arange(len(numbers))
        found = self.steps.prepare(inputs.flat, functools.partial(self._realize, spans))
        parts = [(np.add.outer(firsts, group.numbers).ravel().tolist(), f) for group, f in found]
        return StepBatch((len(numbers), *inputs.shape), parts, {VALUES: Output("float64", {})})

    def _realize(self, spans: Spans, group: Group, plan: Plan) -> ChunkFunction:
        keys = self.keys[np.ix_(*spans[1:])].ravel()[group.numbers]
        streams = replace(self.field.streams, steps=tuple(keys.tolist()))
        # A step whose samples are all equal does not vary.
        constant = [len(samples) > 1 and not np.ptp(samples.values) for samples in group.steps]
        spreads = np.tile(np.where(constant, 0, np.sqrt(group.scales)), len(spans[0]))
        scale = _random_scale(self.steps.method, group.steps)
        field = replace(self.field, streams=streams, spreads=spreads, scale=scale)
        return GaussianSimulator(field, ChunkPredictor.of(plan, field.layout, {})).for_batch(spans)
