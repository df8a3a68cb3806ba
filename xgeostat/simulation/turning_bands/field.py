"""Turning bands as a source of Gaussian fields: the sum of a model's structures."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.space import Coordinates
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Flexible, Model, Structure
from xgeostat.models.nugget import Jump
from xgeostat.simulation.gaussian import BATCH, GaussianPlan, plan_gaussian
from xgeostat.simulation.random_streams import Purpose, Streams, uniforms_at
from xgeostat.simulation.spec import SimulationPlan, SimulationProblem
from xgeostat.simulation.targets import lay_out, with_ascending_axes
from xgeostat.simulation.turning_bands.domain import Domain, Window, cut_windows, measure_domain
from xgeostat.simulation.turning_bands.lines import LineProcesses, plan_lines
from xgeostat.simulation.turning_bands.moving_averages import MovingAverages, plan_averages
from xgeostat.simulation.turning_bands.waves import Waves, plan_waves
from xgeostat.tiling.graph import Chunk

#: The cells of a usual chunk: with a whole batch to condition, and with one realization.
_CELLS_IF_BATCHED, _CELLS = 2**18, 2**20


@dataclass(frozen=True)
class Jumps:
    """White noise that depends only on the coordinates along which a `Jump` varies."""

    part: Jump

    def at(self, coordinates: Array, randoms: list[np.random.Generator]) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        counted = np.isfinite(self.part._anisotropy.lengths)[:, None]
        uniforms = uniforms_at(np.where(counted, coordinates, 0.0), randoms)
        return math.sqrt(self.part._weight) * scipy.special.ndtri(uniforms)

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return each realization on a window's cells."""
        return self.at(window.coordinates(), randoms).reshape(len(randoms), *window.shape)


Generator = LineProcesses | Waves | MovingAverages | Jumps


@dataclass(frozen=True)
class Bands:
    """A generator for each structure of a model but its nugget."""

    terms: tuple[Generator, ...]
    domain: Domain
    #: Whether the model is unbounded. The field is then set to 0 at the domain's centre.
    floating: bool

    def realize(self, streams: Streams) -> "BandFields":
        """Return the realizations of some random streams."""
        fields = BandFields(self, streams, np.zeros((len(streams), 1)))
        if not self.floating:
            return fields
        return BandFields(self, streams, fields.at(self.domain.center[:, None]))


@dataclass(frozen=True)
class BandFields:
    """Unconditional realizations, held as no more than their seeds."""

    bands: Bands
    streams: Streams
    levels: Array

    @property
    def gridded(self) -> bool:
        """Whether the domain is an even grid, as `over` needs."""
        return bool(self.bands.domain.steps.any())

    def at(self, coordinates: Array) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        out = np.zeros((len(self.streams), coordinates.shape[1])) - self.levels
        for term, randoms in self._terms():
            out += term.at(coordinates, randoms)
        return out

    def over(self, coordinates: Coordinates, offset: Array) -> Array:
        """Return a grid per realization, for a chunk of the domain's grid moved by `offset`."""
        shape = np.broadcast_shapes(*(axis.shape for axis in coordinates))
        out = np.zeros((len(self.streams), *shape))
        axes, view = with_ascending_axes(coordinates, out)
        for box, window in cut_windows(self.bands.domain, axes, offset):
            for term, randoms in self._terms():
                view[:, *box] += term.over(window, randoms)
        if self.bands.floating:
            view -= self.levels[..., None, None]
        return out

    def _terms(self) -> Iterator[tuple[Generator, list[np.random.Generator]]]:
        for number, term in enumerate(self.bands.terms):
            yield term, self.streams.generators(Purpose.STRUCTURE, number)


def plan_bands(model: Model, domain: Domain, count: int | None) -> Bands:
    """Plan a generator per structure, with `count` lines or by default with enough."""
    parts = [piece for part in model.structures for piece in part._components() if piece._weight]
    parts.sort(key=lambda part: (part.family, part.to_json()))  # so that a + b is b + a
    terms = tuple(_plan(part, domain, count) for part in parts if part.family != "nugget")
    return Bands(terms, domain, model.total_sill == np.inf)


def _plan(part: Structure, domain: Domain, count: int | None) -> Generator:
    """Choose the algorithm that simulates a structure."""
    if isinstance(part, Jump):
        return Jumps(part)
    if isinstance(part, Flexible):
        return plan_averages(part, domain, count)
    return plan_lines(part, domain, count) or plan_waves(part, domain, count)


@dataclass(frozen=True)
class BandSource:
    """Reads bands at the samples and at the targets."""

    bands: Bands
    layout: Layout
    samples: Array

    def realize(self, streams: Streams) -> "BandSignal":
        """Return some realizations."""
        return BandSignal(self, self.bands.realize(streams))


@dataclass(frozen=True)
class BandSignal:
    """Some realizations."""

    source: BandSource
    fields: BandFields

    def at_samples(self) -> Array:
        """Return a row for each."""
        return self.fields.at(self.source.samples)

    def at_targets(self, chunk: Chunk) -> Array:
        """Return a field for each."""
        layout = self.source.layout
        if self.fields.gridded and not layout.blocks:
            return self.fields.over(chunk.coordinates, np.zeros(AXES))
        out = np.zeros((len(self.fields.streams), *chunk.wanted.shape))
        if self.fields.gridded and isinstance(layout.blocks, EqualBlocks):
            for point in layout.blocks.pattern[..., 0]:
                out += point[SHARE] * self.fields.over(chunk.coordinates, point[:AXES])
            return out
        for points in lay_out(chunk, layout):
            points.add_to(out.reshape(len(out), -1), self.fields.at(points.coordinates))
        return out


def _make_source(bands: Bands, layout: Layout, data: ConditioningData | None) -> BandSource:
    return BandSource(bands, layout, data.coordinates if data else np.empty((AXES, 0)))


def plan_turning_bands(problem: SimulationProblem) -> SimulationPlan:
    """Plan Gaussian fields."""
    return plan_with_bands(plan_gaussian(problem))


def plan_with_bands(gaussian: GaussianPlan) -> SimulationPlan:
    """Batch realizations where they share a kriging, or would make tasks too small."""
    problem = gaussian.problem
    bands = plan_bands(gaussian.model, measure_domain(problem), problem.spec.settings.lines)
    source = functools.partial(_make_source, bands, problem.layout)
    if problem.conditional:
        return gaussian.with_source(source, _CELLS_IF_BATCHED, BATCH)
    batch = _CELLS_IF_BATCHED // max(math.prod(problem.targets.shape), 1)
    return gaussian.with_source(source, _CELLS, min(max(batch, 1), BATCH))
