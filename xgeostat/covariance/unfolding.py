"""Locally varying anisotropy, by unfolding space around each neighbourhood.

Over a patch the axes turn about evenly. A quadratic map then lays them along those of the model,
which holds as it is in the unfolded space. Any model stays valid under any map of its locations,
and so do its kriging variances. Patches are made small wherever the axes turn quickly.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.orientations import MINOR, Orientations, aligned
from xgeostat.covariance.patch_cube import PatchCube
from xgeostat.covariance.search import SearchMetric
from xgeostat.errors import ModelError
from xgeostat.kernels.kriging.unfolding import QuadraticMaps
from xgeostat.kernels.search.dyadic import DyadicTree
from xgeostat.kernels.search.patches import GUARD, Budget, Cover, cover_targets
from xgeostat.kernels.search.tree import AXES, curve_order
from xgeostat.models import Model
from xgeostat.models.packing import leading_anisotropy

#: The most radians by which the axes turn across the guard of a patch that is kriged, and
#: the most that a quadratic map can follow at all.
KRIGED_TURN, WIDEST_TURN = 1.0, 2.2
#: The most markers in a guard, where only they cut the patches.
MARKERS = 16
#: The limits on the cells of the lattice on which the turning is measured, and its blur in cells.
_FEWEST_CELLS, _MOST_CELLS, _BLUR = 2**9, 2**16, 1.0
#: The sides over which a patch's axes are averaged, over those of its cell.
_AVERAGED = 1.4


class LocalMaps(NamedTuple):
    """Some maps, and the one that each of some targets takes."""

    maps: QuadraticMaps
    owners: Indices


@dataclass(frozen=True)
class Bends:
    """How quickly the axes of an anisotropy turn, at the cells of a lattice."""

    #: Of shape (3, count), in curve order.
    coordinates: Array
    #: The radians per cell, to the power of the dimensions.
    densities: Array
    cube: PatchCube

    @classmethod
    def of(cls, orientations: Orientations, cube: PatchCube) -> "Bends":
        """Measure the turning on a lattice that is about as fine as the nodes."""
        low, high = _box_in(cube, orientations.box)
        sides, dimensions = ((high - low) / cube.scales.clip(1e-300)[:, 0]), cube.dimensions
        wanted = np.clip(orientations.tree.n, _FEWEST_CELLS, _MOST_CELLS)
        counts = _cell_counts(sides[:dimensions], wanted)
        steps = [(np.arange(count) + 0.5) / count for count in [*counts, 1, 1][:AXES]]
        shares = np.reshape(np.meshgrid(*steps, indexing="ij"), (AXES, -1))
        cells = cube.from_cube(np.c_[low] + shares * np.c_[high - low])
        turning = orientations.turning(cells.reshape(AXES, *counts), _BLUR).ravel()
        order = curve_order(shares)
        return cls(cells[:, order], turning[order] ** dimensions, cube)

    def markers(self, turn: float, count: int) -> Array:
        """Scatter points so that a cube across which the axes `turn` so far holds about `count`."""
        shares = np.minimum(count * self.densities / turn**self.cube.dimensions, 1)
        return self.coordinates[:, np.diff(np.floor(shares.cumsum()), prepend=-1) > 0]

    def patches(self, turn: float) -> "BendPatches":
        """Return patches across whose guards the axes turn by at most so many radians."""
        return BendPatches(self.cube, self.cube.tree(self.markers(turn, MARKERS)))


@dataclass(frozen=True)
class BendPatches:
    """Patches that follow from the turning of the axes alone, blended across their guards."""

    cube: PatchCube
    markers: DyadicTree

    def cover(self, coordinates: Array) -> Cover:
        """Return the patches of some points. Their weights do not yet sum to 1."""
        levels = self.markers.cells.deepest + 2
        budget = Budget(MARKERS, np.zeros(levels, np.int64), 0, 0, 0.0, 0.0, np.full(levels, GUARD))
        return cover_targets(self.markers, budget, self.cube.in_cube(coordinates).clip(0, 1), None)


@dataclass(frozen=True)
class Unfolding:
    """Makes the maps from the space around any patch to that of one model."""

    orientations: Orientations
    #: The inverse of the model's own scaling.
    straight: Array
    #: The shape of searches and of patches, as a scaling.
    mean_scaling: Array
    bends: Bends
    #: Those that serve a moving neighbourhood.
    patches: BendPatches

    @classmethod
    def of(cls, given: Orientations, model: Model) -> "Unfolding":
        """Turn a model's leading structure to follow some orientations, and the others with it."""
        leading = leading_anisotropy(model)
        if len(set(leading.lengths)) == 1 and np.isnan(given.values[MINOR, 0]):
            raise ModelError(
                f"{model} has no axes for anisotropy= to turn. Give it range=(major, minor), or "
                "give the LocalAnisotropy a ratio."
            )
        orientations = given.completed(leading)
        scaling = orientations.mean_scaling()
        metric = SearchMetric(scaling, given.box[0])
        bends = Bends.of(orientations, PatchCube.around(given.box, metric, given.dimensions))
        straight = np.asarray(np.linalg.inv(leading.scaling() * leading.lengths[0]))
        return cls(orientations, straight, scaling, bends, bends.patches(KRIGED_TURN))

    def maps_at(self, coordinates: Array) -> LocalMaps:
        """Give each of some targets the map of the patch that weighs most there."""
        cover = self.patches.cover(coordinates)
        heaviest, owners = np.zeros(coordinates.shape[1]), np.zeros(coordinates.shape[1], np.intp)
        np.maximum.at(heaviest, cover.targets, cover.weights)
        chosen = cover.weights == heaviest[cover.targets]
        owners[cover.targets[chosen]] = np.arange(len(cover.sizes)).repeat(cover.sizes)[chosen]
        return LocalMaps(self.maps_of(self.patches.cube, cover.boxes), owners)

    def maps_of(self, cube: PatchCube, boxes: Array) -> QuadraticMaps:
        """Fit a map to the axes on a stencil over each of some patches, as far as there are any."""
        limits = _box_in(cube, self.orientations.box)
        low, high = ((boxes[:, 0] + s * _AVERAGED * boxes[:, 1]).clip(*limits) for s in (-1, 1))
        centres = cube.from_cube((low + high).T / 2).T
        # A column for each axis of the cube: the lag from the centre to the stencil's end.
        arms = cube.lags_from_cube() * (high - low)[:, None] / 2
        stencil = _stencil(cube.dimensions)
        nodes = self.orientations.nearest((centres[..., None] + arms @ stencil).swapaxes(0, 1))
        scalings = self.orientations.scalings(nodes)
        scalings = aligned(scalings, scalings[:, [stencil.shape[1] // 2]])
        mean = _with_stretches(scalings.mean(axis=1), self.orientations.stretches(nodes))
        slopes = np.einsum("as,psij->paij", np.linalg.pinv(stencil.T), scalings)
        gradients = np.einsum("pab,paij->pbij", np.linalg.pinv(arms, 1e-9), slopes)
        return QuadraticMaps(
            centres, self.straight @ mean, np.linalg.inv(mean)[:, None] @ gradients
        )


def _with_stretches(scalings: Array, stretches: Array) -> Array:
    """Keep the axes of mean scalings, but undo the rounding of their shape by the averaging."""
    left, _, right = np.linalg.svd(scalings)
    usual = np.exp(np.log(-np.sort(-stretches)).mean(axis=1))
    return np.asarray(left * usual[:, None] @ right)


def _stencil(dimensions: int) -> Array:
    """Return points of shape (3, count) that fill a box from -1 to 1. The middle one is at 0."""
    count = 3 if dimensions == AXES else 5
    steps = (2 * np.arange(count) + 1) / count - 1
    return np.array([*itertools.product(*[steps] * dimensions, *[[0]] * (AXES - dimensions))]).T


def _box_in(cube: PatchCube, box: Array) -> Array:
    """Return the lower and the upper corner, in a cube, of what holds a box in space."""
    corners = cube.in_cube(np.array([*itertools.product(*box.T)]).T)
    return np.array([corners.min(axis=1), corners.max(axis=1)])


def _cell_counts(sides: Array, wanted: int) -> list[int]:
    """Cut a box into about so many cells of equal sides. A thin one has a single layer."""
    size = sides.max() or 1.0
    while math.prod(np.ceil(sides / size).clip(1)) < wanted / 1.3 and sides.any():
        size /= 1.1
    return np.ceil(sides / size).clip(1).astype(int).tolist()
