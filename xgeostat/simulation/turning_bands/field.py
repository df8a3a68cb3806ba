"""Turning bands as a source of Gaussian fields: the sum of a model's structures."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.samples import concatenate
from xgeostat.data.space import Coordinates
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Flexible, Model, Structure
from xgeostat.models.nugget import Jump
from xgeostat.models.packing import shape_of
from xgeostat.simulation.cosimulation import source_of
from xgeostat.simulation.gaussian import GaussianPlan, SourceFactory, plan_gaussian
from xgeostat.simulation.problem import SimulationPlan, SimulationProblem
from xgeostat.simulation.random_streams import Purpose, Streams, normals_at
from xgeostat.simulation.targets import BATCH, batch_size, lay_out, with_ascending_axes
from xgeostat.simulation.turning_bands.domain import Domain, Window, cut_windows, measure_domain
from xgeostat.simulation.turning_bands.lines import LineProcesses, plan_lines
from xgeostat.simulation.turning_bands.moving_averages import MovingAverages, plan_averages
from xgeostat.simulation.turning_bands.unfolded import PointField, plan_unfolded
from xgeostat.simulation.turning_bands.waves import Waves, plan_waves
from xgeostat.tiling.graph import Chunk

#: The cells of a usual chunk: with a whole batch to condition, and with one realization.
_CELLS_IF_BATCHED, _CELLS = 2**18, 2**20
#: With more variables than this, chunks have fewer cells.
_FEW_VARIABLES = 4


@dataclass(frozen=True)
class Jumps:
    """White noise that depends only on the coordinates along which a `Jump` varies."""

    part: Jump

    def at(self, coordinates: Array, randoms: list[np.random.Generator]) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        counted = np.isfinite(self.part._anisotropy.lengths)[:, None]
        noise = normals_at(np.where(counted, coordinates, 0.0), randoms)
        return math.sqrt(self.part._weight) * noise

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return each realization on a window's cells."""
        return self.at(window.coordinates(), randoms).reshape(len(randoms), *window.shape)


Generator = LineProcesses | Waves | MovingAverages | Jumps


@dataclass(frozen=True)
class Bands:
    """A generator for each structure of a model but its nugget."""

    terms: tuple[Generator, ...]
    domain: Domain
    layout: Layout
    #: Whether the model is unbounded. The field is then set to 0 at the domain's centre.
    floating: bool

    def realize(self, streams: Streams) -> "BandFields":
        """Return the realizations of some random streams."""
        return BandFields(self, streams)

    def at_points(self, streams: Streams) -> PointField:
        """Return the realizations as a function of coordinates."""
        return BandFields(self, streams).at

    def prepare(self, data: ConditioningData | None) -> Self:
        """Return the bands themselves, which can be read at any samples."""
        return self


class BandFields:
    """Unconditional realizations, held as no more than their seeds."""

    def __init__(self, bands: Bands, streams: Streams) -> None:
        self.bands, self.streams, self.levels = bands, streams, np.zeros((len(streams), 1))
        if bands.floating:
            self.levels = self.at(bands.domain.center[:, None])

    def at(self, coordinates: Array) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        out = np.zeros((len(self.streams), coordinates.shape[1])) - self.levels
        for term, randoms in self._terms():
            out += term.at(coordinates, randoms)
        return out

    def at_data(self, data: ConditioningData, some: slice) -> Array:
        """Return a row per realization, at some of the coordinates of the conditioning data."""
        return self.at(np.ascontiguousarray(data.coordinates[:, some]))

    def at_targets(self, chunk: Chunk) -> Array:
        """Return a field per realization, in the shape of a chunk."""
        layout, gridded = self.bands.layout, self.bands.domain.steps.any()
        if gridded and not layout.blocks:
            return self._over(chunk.coordinates, np.zeros(AXES))
        out = np.zeros((len(self.streams), *chunk.wanted.shape))
        if gridded and isinstance(layout.blocks, EqualBlocks):
            for point in layout.blocks.pattern[..., 0]:
                out += point[SHARE] * self._over(chunk.coordinates, point[:AXES])
            return out
        for points in lay_out(chunk, layout):
            points.add_to(out.reshape(len(out), -1), self.at(points.coordinates))
        return out

    def _over(self, coordinates: Coordinates, offset: Array) -> Array:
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


def plan_bands(model: Model, problem: SimulationProblem, count: int | None) -> Bands:
    """Plan a generator per structure, with `count` lines or by default with enough."""
    if secondary := problem.other_variables:  # the field is read at their locations too
        each = [replace(samples, columns={}) for samples in (problem.samples, *secondary)]
        problem = replace(problem, samples=concatenate(each))
    domain = measure_domain(problem)
    parts = [piece for part in model.structures for piece in part._components() if piece._weight]
    parts.sort(key=lambda part: (part.family, part.to_json()))  # so that a + b is b + a
    terms = tuple(_plan(part, domain, count) for part in parts if part.family != "nugget")
    return Bands(terms, domain, problem.layout, model.total_sill == np.inf)


def _plan(part: Structure, domain: Domain, count: int | None) -> Generator:
    """Choose the algorithm that simulates a structure."""
    if isinstance(part, Jump):
        return Jumps(part)
    if isinstance(part, Flexible):
        return plan_averages(part, domain, count)
    return plan_lines(part, domain, count) or plan_waves(part, domain, count)


def plan_turning_bands(problem: SimulationProblem) -> SimulationPlan:
    """Plan Gaussian fields by turning bands."""
    return plan_with_bands(plan_gaussian(problem))


def plan_with_bands(gaussian: GaussianPlan) -> SimulationPlan:
    """Batch realizations where they share a kriging, or would make tasks too small."""
    problem = gaussian.problem
    source = source_of(gaussian.model, functools.partial(_plan_source, gaussian))
    parts = 1 + len(problem.other_variables) // _FEW_VARIABLES
    if problem.conditional:
        return gaussian.with_source(source, _CELLS_IF_BATCHED // parts, BATCH)
    batch = batch_size(_CELLS_IF_BATCHED, math.prod(problem.targets.shape))
    return gaussian.with_source(source, _CELLS // parts, batch)


def _plan_source(gaussian: GaussianPlan, model: Model) -> SourceFactory:
    """Plan the fields of a plan's model, or of one structure of its coregionalization."""
    problem = gaussian.problem
    bands = plan_bands(model, problem, problem.spec.settings.lines)
    if not problem.method.orientations:
        return bands.prepare
    return plan_unfolded(bands.at_points, shape_of(gaussian.model), problem).prepare
