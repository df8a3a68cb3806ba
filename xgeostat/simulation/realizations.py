"""Gaussian realizations: a method's unconditional signal, plus a nugget, made to meet the data."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import Output
from xgeostat.drift.prior import KnownDrift
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.conditioning import Conditioner, ConditioningData
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout, fill_gaps
from xgeostat.kriging.series import Group, SeriesKriging, StepBatch, StepKriging
from xgeostat.kriging.tiled import HaloKriging
from xgeostat.simulation.conditioning import Correction, DrawnDrift, correct, draw_drift
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.spec import VALUES
from xgeostat.simulation.targets import located
from xgeostat.tiling.graph import Arrays, BatchFunction, Chunk, ChunkFunction, Spans
from xgeostat.transforms.gibbs.imputation import Imputation


class Signal(Protocol):
    """Some unconditional realizations, without the nugget. Each is a row."""

    def at_samples(self) -> Array:
        """Return the realizations at the conditioning data."""

    def at_targets(self, chunk: Chunk) -> Array:
        """Return the realizations in a chunk's shape. What is not wanted may hold any number."""


class SignalSource(Protocol):
    """One method of unconditional simulation."""

    def realize(self, streams: Streams) -> Signal:
        """Return some realizations."""


@dataclass(frozen=True, kw_only=True)
class GaussianField:
    """All that realizations follow from, but for the kriging that conditions them."""

    #: Makes the source of the signal, given the conditioning data if there is any.
    source: Callable[[ConditioningData | None], SignalSource]
    streams: Streams
    layout: Layout
    nugget: float
    #: The mean of an unconditional field.
    mean: float | Covariate | KnownDrift
    #: Draws the samples that are known only to lie in an interval.
    imputation: Imputation | None
    #: What is applied to the fields in the end.
    finish: Callable[[Array], Array] | None
    #: In a series, the factor of each row before it is conditioned.
    spreads: Array | None = None

    def prepare(self, prepare_kriging: Callable[..., Any] | None, *arguments: Any) -> BatchFunction:
        """Do the work that all realizations share, after that of any kriging job."""
        kriging = prepare_kriging(*arguments) if prepare_kriging else None
        if isinstance(kriging, HaloKriging):
            return _HaloSimulator(self, kriging)
        return self.conditioned_by(kriging)

    def conditioned_by(self, kriging: ChunkPredictor | None) -> "GaussianSimulator":
        """Return the simulator that meets the data of a kriging, if there is one."""
        if kriging is None:
            return GaussianSimulator(self, self.source(None), None)
        conditioner = Conditioner(kriging)
        regularized = replace(self, nugget=self.nugget + conditioner.added_nugget)
        return GaussianSimulator(regularized, self.source(conditioner.data), conditioner)

    def add_nugget(self, values: Array, coordinates: Array) -> Array:
        """Add the nugget to rows, in place. Like the signal, it follows from the location alone."""
        if self.nugget:
            noise = self.streams.normals(Purpose.NUGGET, coordinates.reshape(AXES, -1))
            values += math.sqrt(self.nugget) * noise.reshape(values.shape)
        return values


@dataclass(frozen=True)
class GaussianSimulator:
    """What all realizations share."""

    field: GaussianField
    source: SignalSource
    conditioner: Conditioner | None

    def for_batch(self, spans: Spans, inputs: object = None) -> "GaussianBatch":
        """Simulate at the samples, and set up the kriging of what is left of them."""
        streams, conditioner = self.field.streams.of(spans[0]), self.conditioner
        field, signal = replace(self.field, streams=streams), self.source.realize(streams)
        known = conditioner.drift if conditioner else field.mean
        drift = (
            draw_drift(known, streams, not conditioner) if isinstance(known, KnownDrift) else None
        )
        if conditioner is None:
            return GaussianBatch(field, signal, drift, None)
        data, values = conditioner.data, conditioner.data.values
        simulated = field.add_nugget(signal.at_samples(), data.coordinates)
        if drift:
            simulated += drift.draws @ data.covariates
        if field.imputation:
            values = np.array([*map(field.imputation.draw, streams.generators(Purpose.REDRAW))])
        elif streams.steps:
            values = np.tile(values, (len(spans[0]), 1))
        spreads = 1.0 if field.spreads is None else field.spreads[:, None]
        correction = correct(conditioner, values, spreads * simulated, streams, spreads)
        return GaussianBatch(field, signal, drift, correction)


@dataclass(frozen=True)
class GaussianBatch:
    """Some realizations, from which any chunk can be computed."""

    field: GaussianField
    signal: Signal
    drift: DrawnDrift | None
    correction: Correction | None

    def predict(self, chunk: Chunk) -> Arrays:
        """Return a field per realization."""
        return fill_gaps(self._simulate, chunk)

    def _simulate(self, chunk: Chunk) -> Arrays:
        field, layout = self.field, self.field.layout
        chunk = located(chunk, layout)
        if not chunk.wanted.any():
            return {VALUES: np.full((len(field.streams), *chunk.wanted.shape), np.nan)}
        values = self.signal.at_targets(chunk)
        if field.nugget and not layout.blocks:
            field.add_nugget(values, layout.locator(chunk.coordinates))
        if self.drift:
            self.drift.add_to(values, chunk, layout)
        if field.spreads is not None:
            values *= field.spreads.reshape(-1, *[1] * chunk.wanted.ndim)
        if self.correction:
            self.correction.apply(values, chunk)
        elif field.mean and not isinstance(field.mean, KnownDrift):
            values += (
                chunk.covariates[field.mean] if isinstance(field.mean, Covariate) else field.mean
            )
        if not chunk.wanted.all():
            values[:, ~chunk.wanted] = np.nan
        return {VALUES: field.finish(values) if field.finish else values}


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
        simulator = self.field.conditioned_by(self.kriging.around(chunk))
        return simulator.for_batch(self.spans).predict(chunk)


@dataclass(frozen=True)
class SeriesSimulator:
    """Conditions the steps that share their stations as so many more realizations."""

    field: GaussianField
    steps: StepKriging
    #: The key of each step's random numbers, in the shape of the steps.
    keys: NDArray[np.uint64]

    @classmethod
    def of(
        cls, field: GaussianField, keys: NDArray[np.uint64], kriging: Callable[[], SeriesKriging]
    ) -> Self:
        """Return the simulator, given the `prepare` of the series' kriging job."""
        return cls(field, kriging().steps, keys)

    def for_batch(self, spans: Spans, inputs: NDArray[Any]) -> StepBatch:
        """Draw some realizations of some steps at their samples."""
        numbers, keys = spans[0], self.keys[np.ix_(*spans[1:])].ravel()
        firsts = inputs.size * np.arange(len(numbers))
        found = self.steps.prepare(inputs.flat, functools.partial(self._realize, numbers, keys))
        parts = [(np.add.outer(firsts, group.numbers).ravel().tolist(), f) for group, f in found]
        return StepBatch((len(numbers), *inputs.shape), parts, {VALUES: Output("float64", {})})

    def _realize(
        self, numbers: range, keys: NDArray[np.uint64], group: Group, plan: Plan
    ) -> ChunkFunction:
        streams = replace(self.field.streams, steps=tuple(keys[group.numbers].tolist()))
        field = replace(self.field, streams=streams, spreads=np.tile(_spreads(group), len(numbers)))
        return field.conditioned_by(ChunkPredictor.of(plan, field.layout, {})).for_batch((numbers,))


def _spreads(group: Group) -> Array:
    """Return the factor of each step's field. One whose samples are all equal does not vary."""
    constant = [len(samples) > 1 and not np.ptp(samples.values) for samples in group.steps]
    return np.where(constant, 0, np.sqrt(group.scales))
