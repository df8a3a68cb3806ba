"""Fields under a local anisotropy: a blend of stationary ones, each unfolded over one patch.

The patches read one realization at places so far apart that they are independent. The squares of
their weights sum to 1, so the blend has the model's variance everywhere, and no seams.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.unfolding import WIDEST_TURN, BendPatches, Unfolding
from xgeostat.errors import ModelError
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simulation.noise import hash_coordinates
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.predictor import Layout
from xgeostat.models import Model
from xgeostat.models.model import has_sill
from xgeostat.simulation.problem import SimulationProblem
from xgeostat.simulation.random_streams import Streams
from xgeostat.simulation.targets import lay_out
from xgeostat.tiling.graph import Chunk

#: The patches are scattered over so many times the side of their cube.
_SCATTER = 2**10

#: Returns a row per realization, at coordinates of shape (3, count).
PointField = Callable[[Array], Array]


@dataclass(frozen=True)
class UnfoldedBands:
    """Turning bands that follow the axes of a local anisotropy."""

    #: Gives the stationary realizations of some random streams.
    stationary: Callable[[Streams], PointField]
    layout: Layout
    unfolding: Unfolding
    patches: BendPatches

    def prepare(self, data: ConditioningData | None) -> Self:
        """Return the bands themselves, which can be read at any samples."""
        return self

    def realize(self, streams: Streams) -> "UnfoldedFields":
        """Return the realizations of some random streams."""
        return UnfoldedFields(self, self.stationary(streams), len(streams))


def plan_unfolded(
    stationary: Callable[[Streams], PointField], model: Model, problem: SimulationProblem
) -> UnfoldedBands:
    """Lay patches over the orientations of a problem."""
    assert problem.method.orientations is not None
    if not has_sill(model):  # whose patches would lie at very different levels
        raise ModelError(
            f"A simulation with anisotropy= needs a model with a sill, unlike {model}."
        )
    unfolding = Unfolding.of(problem.method.orientations, model)
    patches = unfolding.bends.patches(WIDEST_TURN)  # for the correlation ends with the patch
    return UnfoldedBands(stationary, problem.layout, unfolding, patches)


@dataclass(frozen=True)
class UnfoldedFields:
    """Unconditional realizations that bend with the axes."""

    source: UnfoldedBands
    stationary: PointField
    count: int

    def at(self, coordinates: Array) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        patches, count = self.source.patches, coordinates.shape[1]
        cover = patches.cover(coordinates)
        owners = np.arange(len(cover.sizes)).repeat(cover.sizes)
        maps = self.source.unfolding.maps_of(patches.cube, cover.boxes)
        places = maps.apply(owners, coordinates[:, cover.targets])
        places += self._shifts(cover.boxes)[:, owners]
        weights = (
            cover.weights / np.sqrt(np.bincount(cover.targets, cover.weights**2))[cover.targets]
        )
        out, ends = np.zeros((self.count, count)), cover.sizes.cumsum()
        for pairs in map(slice, ends - cover.sizes, ends):  # lines are quick only on compact sets
            straight = self.stationary(np.ascontiguousarray(places[:, pairs]))
            out[:, cover.targets[pairs]] += weights[pairs] * straight
        return out

    def _shifts(self, boxes: Array) -> Array:
        """Return where each patch reads the realization, which follows from its centre alone."""
        cube, centres = self.source.patches.cube, np.ascontiguousarray(boxes[:, 0].T)
        shares = np.array([hash_coordinates(centres, axis) >> 12 for axis in range(AXES)]) / 2**52
        return np.asarray(_SCATTER * cube.side * shares * np.c_[np.arange(AXES) < cube.dimensions])

    def at_data(self, data: ConditioningData, some: slice) -> Array:
        """Return a row per realization, at some of the coordinates of the conditioning data."""
        return self.at(np.ascontiguousarray(data.coordinates[:, some]))

    def at_targets(self, chunk: Chunk) -> Array:
        """Return a field per realization, in the shape of a chunk."""
        out = np.zeros((self.count, *chunk.wanted.shape))
        for points in lay_out(chunk, self.source.layout):
            points.add_to(out.reshape(len(out), -1), self.at(points.coordinates))
        return out
