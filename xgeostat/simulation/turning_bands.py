"""Turning bands as a source of Gaussian fields, which works chunk by chunk."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.blocks import SHARE
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.system import System
from xgeostat.simulation.bands.domain import read_domain
from xgeostat.simulation.bands.field import BandFields, Bands, plan_bands
from xgeostat.simulation.gaussian import BATCH, Gaussian, plan_gaussian
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.results import Outline
from xgeostat.simulation.streams import Streams
from xgeostat.simulation.support import Chunk, lay_out
from xgeostat.spatial.blocks import EqualBlocks

Array = NDArray[np.float64]

#: The cells of a usual chunk: with a whole batch to condition, and with one realization.
_CELLS_IF_BATCHED, _CELLS = 2**18, 2**20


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
            points.add_to(out.reshape(len(out), -1), self.fields.at(points.places))
        return out


def _make_source(bands: Bands, layout: Layout, system: System | None) -> BandSource:
    return BandSource(bands, layout, system.coordinates.T if system else np.empty((AXES, 0)))


def plan_turning_bands(problem: Problem) -> Outline:
    """Plan Gaussian fields."""
    return outline_bands(plan_gaussian(problem))


def outline_bands(gaussian: Gaussian) -> Outline:
    """Batch realizations where they share a kriging, or would make tasks too small."""
    problem = gaussian.problem
    bands = plan_bands(gaussian.model, read_domain(problem), problem.options.settings.lines)
    source = functools.partial(_make_source, bands, problem.layout)
    if problem.conditional:
        return gaussian.outline(source, _CELLS_IF_BATCHED, BATCH)
    batch = _CELLS_IF_BATCHED // max(math.prod(problem.targets.shape), 1)
    return gaussian.outline(source, _CELLS, min(max(batch, 1), BATCH))
