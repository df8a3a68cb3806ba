"""Gaussian realizations: a method's unconditional signal, plus a nugget, made to meet the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.tree import AXES
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.coefficients import KnownDrift
from xgeostat.kriging.gaps import GapFiller
from xgeostat.kriging.tiled import TiledKriging, without_samples
from xgeostat.simulation.conditioning import Correction, correct
from xgeostat.simulation.drift import DrawnDrift, draw_drift
from xgeostat.simulation.streams import Purpose, Streams
from xgeostat.simulation.support import Chunk, located
from xgeostat.spatial.fields import Field
from xgeostat.spatial.space import Coordinates
from xgeostat.tiling.ensembles import VALUES
from xgeostat.tiling.mapping import Arrays, Fields, Predictor
from xgeostat.transforms.gibbs.redrawing import Redrawing

Array = NDArray[np.float64]


class Signal(Protocol):
    """Some unconditional realizations, without the nugget. Each is a row."""

    def at_samples(self) -> Array:
        """Return them at the kriging system's records."""

    def at_targets(self, chunk: Chunk) -> Array:
        """Return them in a chunk's shape. What is not wanted may hold any number."""


class Source(Protocol):
    """One method of unconditional simulation."""

    def realize(self, streams: Streams) -> Signal:
        """Return some realizations."""


@dataclass(frozen=True)
class Rules:
    """What makes fields of a signal."""

    streams: Streams
    layout: Layout
    nugget: float
    #: That of an unconditional field.
    mean: float | Field | KnownDrift
    finish: Callable[[Array], Array] | None
    #: In a series, the factor of each row before it is conditioned.
    spreads: Array | None = None

    def add_nugget(self, values: Array, places: Array) -> Array:
        """Add it to rows of values, in place. Like the signal, it follows from the place alone."""
        if self.nugget:
            noise = self.streams.normals(Purpose.NUGGET, places.reshape(AXES, -1))
            values += math.sqrt(self.nugget) * noise.reshape(values.shape)
        return values


@dataclass(frozen=True)
class Recipe:
    """All that realizations follow from, but for the kriging."""

    rules: Rules
    #: Is given the kriging system, or None.
    source: Callable[..., Source]
    redrawing: Redrawing | None
    fills_gaps: bool

    def prepare(self, kriging: Callable[..., Any] | None, *arguments: Any) -> "GaussianSimulator":
        """Take a job's `prepare` and its arguments, unless the simulation is unconditional."""
        return self.given(kriging(*arguments) if kriging else None)

    def given(self, kriging: ChunkPredictor | TiledKriging | None) -> "GaussianSimulator":
        """Do the work that all realizations share."""
        whole = kriging.predictor.plan.parts[0] if isinstance(kriging, ChunkPredictor) else None
        added = whole.added_nugget if whole else 0.0
        recipe = replace(self, rules=replace(self.rules, nugget=self.rules.nugget + added))
        return GaussianSimulator(recipe, self.source(whole and whole.system), kriging)


@dataclass(frozen=True)
class GaussianSimulator:
    """What all realizations share."""

    recipe: Recipe
    source: Source
    kriging: ChunkPredictor | TiledKriging | None

    def realize(self, numbers: range, given: None) -> Predictor:
        """Return some realizations."""
        batch: Predictor
        if isinstance(self.kriging, TiledKriging):
            batch = TiledBatch(replace(self.recipe, fills_gaps=False), self.kriging, numbers)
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
class TiledBatch:
    """Some realizations, for which each chunk simulates at its own samples."""

    recipe: Recipe
    kriging: TiledKriging
    numbers: range

    def predict(
        self, coordinates: Coordinates, fields: Fields, wanted: NDArray[np.bool_]
    ) -> Arrays:
        """Return a field per realization."""
        if not wanted.any():
            return {VALUES: np.full((len(self.numbers), *wanted.shape), np.nan)}
        batch = self.recipe.given(self.kriging.around(fields)).realize(self.numbers, None)
        return batch.predict(coordinates, without_samples(fields), wanted)


@dataclass(frozen=True)
class GaussianBatch:
    """Some realizations, from which any chunk can be computed."""

    rules: Rules
    signal: Signal
    drift: DrawnDrift | None
    correction: Correction | None

    def predict(
        self, coordinates: Coordinates, fields: Fields, wanted: NDArray[np.bool_]
    ) -> Arrays:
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
            values += fields[rules.mean] if isinstance(rules.mean, Field) else rules.mean
        if not wanted.all():
            values[:, ~wanted] = np.nan
        return {VALUES: rules.finish(values) if rules.finish else values}
