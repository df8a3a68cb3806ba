"""Gaussian realizations: a method's unconditional signal, plus a nugget, made to meet the data."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import warn
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.job import set_up
from xgeostat.kriging.transformed import variance_within
from xgeostat.models import Model
from xgeostat.simulation.conditioning import Correction, correct
from xgeostat.simulation.fitting import models_without_kriging
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.redrawing import plan_ties
from xgeostat.simulation.results import Outline
from xgeostat.simulation.streams import Purpose, Streams
from xgeostat.simulation.support import Chunk, located
from xgeostat.spatial.fields import Field, at_targets
from xgeostat.spatial.results import Attributes, model_attributes
from xgeostat.spatial.space import Coordinates
from xgeostat.tiling.ensembles import VALUES, Ensemble
from xgeostat.tiling.mapping import Arrays, Fields, Job
from xgeostat.transforms.gibbs.redrawing import Redrawing

Array = NDArray[np.float64]

#: The most realizations that share the kriging systems of a chunk, unless ``chunks`` says more.
BATCH = 32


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
class Gaussian:
    """What the Gaussian methods share, settled at the call."""

    problem: Problem
    model: Model
    attrs: Attributes
    #: The kriging, unless the simulation is unconditional.
    job: Job | None
    redrawing: Redrawing | None
    #: What is applied to the fields in the end, if anything.
    finish: Callable[[Array], Array] | None = None

    def outline(self, source: Callable[..., Source], cells: int | None, batch: int) -> Outline:
        """Complete the plan. The first task gives `source` the kriging system, or None."""
        problem, job = self.problem, self.job
        mean = (*problem.method.means, 0.0)[0] or 0.0
        fields = dict(job.fields if job else problem.geometry)
        if isinstance(mean, Field) and not job:
            fields[mean] = at_targets(mean, problem.targets)
        rules = Rules(problem.streams, problem.layout, self.model.nugget, mean, self.finish)
        kriging = job.prepare if job else None
        ensemble = Ensemble(
            prepare=functools.partial(_prepare, rules, source, self.redrawing, kriging),
            arguments=job.arguments if job else (),
            fields=fields,
            cells=cells,
            batch=batch,
        )
        within = variance_within(problem.layout.blocks, self.model)
        return Outline(ensemble, problem.mask, self.attrs, within)


def plan_gaussian(problem: Problem) -> Gaussian:
    """Settle the model and the kriging."""
    if not problem.conditional:
        models, problem = models_without_kriging(problem)
        if problem.record and not problem.record.is_standard and not problem.method.means:
            warn(
                f"An unconditional field has a mean of 0, which the transformed values of "
                f"{problem.samples.name!r} need not have. Give theirs as mean=."
            )
        return Gaussian(problem, models[0], model_attributes(models, None), None, None)
    record, redraw = problem.record, problem.options.redraw
    redraw = bool(record and record.convergence) if redraw is None else redraw
    inputs = problem.data, problem.samples, problem.targets, problem.method
    setup = set_up(*inputs, problem.layout, problem.geometry, at_once=redraw)
    redrawing = plan_ties(problem, setup) if redraw else None
    return Gaussian(
        problem.placed_like(setup.samples), setup.models[0], setup.attrs, setup.job, redrawing
    )


@dataclass(frozen=True)
class Rules:
    """What makes fields of a signal."""

    streams: Streams
    layout: Layout
    nugget: float
    #: That of an unconditional field.
    mean: float | Field
    finish: Callable[[Array], Array] | None

    def add_nugget(self, values: Array, places: Array) -> Array:
        """Add it to rows of values, in place. Like the signal, it follows from the place alone."""
        if self.nugget:
            noise = self.streams.normals(Purpose.NUGGET, places.reshape(AXES, -1))
            values += math.sqrt(self.nugget) * noise.reshape(values.shape)
        return values


@dataclass(frozen=True)
class GaussianSimulator:
    """What all realizations share."""

    rules: Rules
    source: Source
    kriging: ChunkPredictor | None
    redrawing: Redrawing | None

    def realize(self, numbers: range, given: None) -> "GaussianBatch":
        """Simulate at the samples, and set up the kriging of what is left of them."""
        rules = replace(self.rules, streams=self.rules.streams.of(numbers))
        signal = self.source.realize(rules.streams)
        if self.kriging is None:
            return GaussianBatch(rules, signal, None)
        system = self.kriging.predictor.plan.parts[0].system
        simulated = rules.add_nugget(signal.at_samples(), system.coordinates.T)
        values = system.variables.values
        if self.redrawing:
            values = np.array([*map(self.redrawing.draw, rules.streams.generators(Purpose.REDRAW))])
        return GaussianBatch(rules, signal, correct(self.kriging, values, simulated, rules.streams))


def _prepare(
    rules: Rules,
    source: Callable[..., Source],
    redrawing: Redrawing | None,
    prepare_kriging: Callable[..., Any] | None,
    *arguments: Any,
) -> GaussianSimulator:
    kriging = prepare_kriging(*arguments) if prepare_kriging else None
    if kriging is None:
        return GaussianSimulator(rules, source(None), None, None)
    part = kriging.predictor.plan.parts[0]
    rules = replace(rules, nugget=rules.nugget + part.added_nugget)
    return GaussianSimulator(rules, source(part.system), kriging, redrawing)


@dataclass(frozen=True)
class GaussianBatch:
    """Some realizations, from which any chunk can be computed."""

    rules: Rules
    signal: Signal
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
        if self.correction:
            self.correction.apply(values, chunk)
        elif rules.mean:
            values += fields[rules.mean] if isinstance(rules.mean, Field) else rules.mean
        if not wanted.all():
            values[:, ~wanted] = np.nan
        return {VALUES: rules.finish(values) if rules.finish else values}
