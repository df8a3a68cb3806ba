"""Gaussian realizations: a method's unconditional signal, plus a nugget, made to meet the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from xgeostat.arrays import Array, Flags
from xgeostat.data.covariates import Covariate
from xgeostat.data.space import Coordinates
from xgeostat.drift.prior import KnownDrift
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.gaps import GapFiller
from xgeostat.kriging.tiled import HaloKriging, without_samples
from xgeostat.simulation.conditioning import Correction, DrawnDrift, correct, draw_drift
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.targets import Chunk, located
from xgeostat.tiling.ensembles import VALUES
from xgeostat.tiling.graph import Arrays, ChunkFunction, Fields
from xgeostat.transforms.gibbs.imputation import Imputation


class Signal(Protocol):
    """Some unconditional realizations, without the nugget. Each is a row."""

    def at_samples(self) -> Array:
        """Return them at the kriging system's records."""

    def at_targets(self, chunk: Chunk) -> Array:
        """Return them in a chunk's shape. What is not wanted may hold any number."""


class SignalSource(Protocol):
    """One method of unconditional simulation."""

    def realize(self, streams: Streams) -> Signal:
        """Return some realizations."""


@dataclass(frozen=True)
class FieldSettings:
    """What makes fields of a signal."""

    streams: Streams
    layout: Layout
    nugget: float
    #: That of an unconditional field.
    mean: float | Covariate | KnownDrift
    finish: Callable[[Array], Array] | None
    #: In a series, the factor of each row before it is conditioned.
    spreads: Array | None = None

    def add_nugget(self, values: Array, coordinates: Array) -> Array:
        """Add it to rows of values, in place. Like the signal, it follows from the place alone."""
        if self.nugget:
            noise = self.streams.normals(Purpose.NUGGET, coordinates.reshape(AXES, -1))
            values += math.sqrt(self.nugget) * noise.reshape(values.shape)
        return values


@dataclass(frozen=True)
class GaussianSetup:
    """All that realizations follow from, but for the kriging."""

    rules: FieldSettings
    #: Is given the kriging system, or None.
    source: Callable[..., SignalSource]
    redrawing: Imputation | None
    fills_gaps: bool

    def prepare(self, kriging: Callable[..., Any] | None, *arguments: Any) -> "GaussianSimulator":
        """Take a job's `prepare` and its arguments, unless the simulation is unconditional."""
        return self.given(kriging(*arguments) if kriging else None)

    def given(self, kriging: ChunkPredictor | HaloKriging | None) -> "GaussianSimulator":
        """Do the work that all realizations share."""
        whole = kriging.predictor.plan.parts[0] if isinstance(kriging, ChunkPredictor) else None
        added = whole.added_nugget if whole else 0.0
        recipe = replace(self, rules=replace(self.rules, nugget=self.rules.nugget + added))
        return GaussianSimulator(recipe, self.source(whole and whole.system), kriging)


@dataclass(frozen=True)
class GaussianSimulator:
    """What all realizations share."""

    recipe: GaussianSetup
    source: SignalSource
    kriging: ChunkPredictor | HaloKriging | None

    def realize(self, numbers: range, given: None) -> ChunkFunction:
        """Return some realizations."""
        batch: ChunkFunction
        if isinstance(self.kriging, HaloKriging):
            batch = HaloBatch(replace(self.recipe, fills_gaps=False), self.kriging, numbers)
        else:
            batch = self._draw_samples(numbers, self.kriging)
        return GapFiller(batch) if self.recipe.fills_gaps else batch

    def _draw_samples(self, numbers: range, kriging: ChunkPredictor | None) -> "GaussianBatch":
        """Simulate at the samples, and set up the kriging of what is left of them."""
        rules, redrawing = self.recipe.rules, self.recipe.redrawing
        rules = replace(rules, streams=rules.streams.of(numbers))
        signal = self.source.realize(rules.streams)
        known = kriging.predictor.plan.trend.known if kriging else rules.mean
        drift = (
            draw_drift(known, rules.streams, not kriging) if isinstance(known, KnownDrift) else None
        )
        if kriging is None:
            return GaussianBatch(rules, signal, drift, None)
        system = kriging.predictor.plan.parts[0].system
        simulated = rules.add_nugget(signal.at_samples(), system.coordinates.T)
        if drift:
            simulated += drift.draws @ system.variables.covariates
        values = system.variables.values
        if redrawing:
            values = np.array([*map(redrawing.draw, rules.streams.generators(Purpose.REDRAW))])
        elif rules.streams.steps:
            values = np.tile(values, (len(numbers), 1))
        spreads = 1.0 if rules.spreads is None else rules.spreads[:, None]
        correction = correct(kriging, values, spreads * simulated, rules.streams, spreads)
        return GaussianBatch(rules, signal, drift, correction)


@dataclass(frozen=True)
class HaloBatch:
    """Some realizations, for which each chunk simulates at its own samples."""

    recipe: GaussianSetup
    kriging: HaloKriging
    numbers: range

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Return a field per realization."""
        if not wanted.any():
            return {VALUES: np.full((len(self.numbers), *wanted.shape), np.nan)}
        batch = self.recipe.given(self.kriging.around(fields)).realize(self.numbers, None)
        return batch.predict(coordinates, without_samples(fields), wanted)


@dataclass(frozen=True)
class GaussianBatch:
    """Some realizations, from which any chunk can be computed."""

    rules: FieldSettings
    signal: Signal
    drift: DrawnDrift | None
    correction: Correction | None

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Return a field per realization."""
        rules, layout = self.rules, self.rules.layout
        wanted = located(Chunk(coordinates, fields, wanted), layout)
        if not wanted.any():
            return {VALUES: np.full((len(rules.streams), *wanted.shape), np.nan)}
        chunk = Chunk(coordinates, fields, wanted)
        values = self.signal.at_targets(chunk)
        if rules.nugget and not layout.blocks:
            rules.add_nugget(values, layout.locator(coordinates))
        if self.drift:
            self.drift.add_to(values, chunk, layout)
        if rules.spreads is not None:
            values *= rules.spreads.reshape(-1, *[1] * wanted.ndim)
        if self.correction:
            self.correction.apply(values, chunk)
        elif rules.mean and not isinstance(rules.mean, KnownDrift):
            values += fields[rules.mean] if isinstance(rules.mean, Covariate) else rules.mean
        if not wanted.all():
            values[:, ~wanted] = np.nan
        return {VALUES: rules.finish(values) if rules.finish else values}
