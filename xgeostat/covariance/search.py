"""The search for neighbours: its metric, its quotas, and the index of the samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.neighborhood import (
    DEFAULT_NEIGHBORS,
    Neighborhood,
    has_quotas,
    per_sector,
    reach,
    scaling,
)
from xgeostat.data.samples import Samples
from xgeostat.data.space import horizontal_axes
from xgeostat.kernels.kriging.drift import ROUNDING
from xgeostat.kernels.search.candidates import Limits
from xgeostat.kernels.search.nearest import find_neighbors
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.quotas import Quotas, find_with_quotas
from xgeostat.kernels.search.tree import Tree, block_order, build_tree, curve_order
from xgeostat.models import Model

_AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
_DIAGONALS = [[1, 1, 0], [1, -1, 0]]

#: Above this count, it pays to ask how many samples a radius can hold at all.
_MANY_NEIGHBORS = 256


@dataclass(frozen=True)
class SearchQuotas:
    """The limits per sector, per group and for high grades, for one set of samples."""

    #: Without normals, which depend on the targets.
    quotas: Quotas
    #: A row per plane, along the axes of the search or, on the sphere, east and north.
    normals: Array
    spherical: bool
    #: The most neighbours that the quotas allow.
    most: int

    def at(self, coordinates: Array) -> Quotas:
        """Return the quotas of targets of shape (3, count)."""
        if self.spherical:
            east, north = horizontal_axes(coordinates).transpose(0, 2, 1)[:, :, None]
            normals = self.normals[:, :1] * east + self.normals[:, 1:2] * north
        else:
            normals = np.tile(self.normals, (coordinates.shape[1], 1))
        return self.quotas._replace(normals=normals.ravel())


def _make_quotas(
    neighborhood: Neighborhood, groups: NDArray[np.int32], values: Array, samples: Samples
) -> SearchQuotas:
    """Set up the quotas for locations with these group numbers and values."""
    count, sectors = len(groups), neighborhood.sectors
    planes = _AXES[: sectors.bit_length() - 1]
    if sectors == 8 and samples.dimensions == 2:
        planes = _AXES[:2] + _DIAGONALS
    normals = np.array(planes, np.float64).reshape(-1, 3)
    reaches = np.full(count, np.inf)
    if neighborhood.high_grade is not None and neighborhood.high_grade_radius:
        reaches[values > neighborhood.high_grade] = neighborhood.high_grade_radius**2
    each_sector = min(per_sector(neighborhood), count)
    each_group = min(neighborhood.max_per_group or count, count)
    quotas = Quotas(
        planes=len(normals),
        normals=np.empty(0),
        sectors=_existing_sectors(normals),
        per_sector=each_sector,
        groups=groups,
        per_group=each_group,
        reaches=reaches,
    )
    most = min(sectors * each_sector, int(np.minimum(np.bincount(groups), each_group).sum()))
    return SearchQuotas(quotas, normals, samples.space.spherical, most)


def _existing_sectors(normals: Array) -> int:
    """Return a flag for each combination of sides that some direction has."""
    angles = np.radians(np.arange(22.5, 360, 45))
    directions = [(np.sin(angle), np.cos(angle), up) for angle in angles for up in (-1, 1)]
    numbers = (np.dot(directions, normals.T) > 0) @ 2 ** np.arange(len(normals))
    return sum(1 << int(number) for number in set(numbers))


@dataclass(frozen=True)
class SearchMetric:
    """The coordinates in which the search ellipsoid is a sphere."""

    scaling: Array | None
    center: Array

    @property
    def matrix(self) -> Array:
        """The scaling, even if that is the identity."""
        return np.eye(3) if self.scaling is None else self.scaling

    def apply(self, coordinates: Array) -> Array:
        """Transform coordinates of shape (3, count)."""
        if self.scaling is None:
            return coordinates
        # Not a matrix product, whose rounding would depend on a point's position in the array.
        x, y, z = coordinates - self.center[:, None]
        return np.array([row[0] * x + row[1] * y + row[2] * z for row in self.scaling])

    def stretches(self) -> list[float]:
        """Return how far a unit of distance can reach along x, y and z, and in any direction."""
        inverse = np.linalg.inv(self.matrix)
        return [*np.linalg.norm(inverse, axis=1), float(np.linalg.norm(inverse, 2))]

    def target_order(self, coordinates: Array, wanted: Flags) -> Indices:
        """Order the wanted ones of some flattened targets so that near ones are consecutive."""
        if sum(length > 1 for length in wanted.shape) < 2:
            chosen = np.flatnonzero(wanted)
            return chosen[curve_order(self.apply(coordinates[:, chosen]))]
        strides = np.cumprod([1, *wanted.shape[:0:-1]])[::-1] % wanted.size
        middle = np.ravel_multi_index([(length - 1) // 2 for length in wanted.shape], wanted.shape)
        beside = (middle + strides) % wanted.size
        moves = self.apply(coordinates[:, beside]) - self.apply(coordinates[:, [middle]])
        return block_order(wanted, tuple(np.nan_to_num(np.linalg.norm(moves, axis=0))))


@dataclass(frozen=True)
class SearchIndex:
    """Finds the neighbours of targets."""

    tree: Tree
    metric: SearchMetric
    #: How far a target may be from a sample and still lie on it: in the metric, and in space.
    coincidence: float
    coincident_reach: float
    #: No target has more neighbours than this.
    most: int
    radius: float
    quotas: SearchQuotas | None

    def search(self, coordinates: Array, leave_out: bool, anchored: bool) -> Neighbors:
        """Return the neighbours of targets, as positions in the order that `build_index` gave."""
        limits = Limits(self.most, self.radius, self.coincidence, leave_out, anchored)
        if self.quotas:
            quotas = self.quotas.at(coordinates)
            return find_with_quotas(self.tree, self.metric.apply(coordinates), limits, quotas)
        return find_neighbors(self.tree, self.metric.apply(coordinates), limits)

    def coincident(self, coordinates: Array) -> NDArray[np.int32]:
        """Return the sample that each point lies on, or -1."""
        limits = Limits(1, math.inf, self.coincidence)
        return find_neighbors(self.tree, self.metric.apply(coordinates), limits).coincident


def build_index(
    coordinates: Array,
    groups: NDArray[np.int32],
    values: Array,
    samples: Samples,
    like: Model | Array | SearchIndex,
    neighborhood: Neighborhood,
) -> tuple[SearchIndex, Indices | slice]:
    """Index distinct locations in curve order, and return their new order too.

    The metric follows the anisotropy of a model or of a matrix, or is that of another index.
    """
    if isinstance(like, SearchIndex):
        metric, coincidences = like.metric, (like.coincidence, like.coincident_reach)
    else:
        metric, coincidences = _choose_metric(coordinates, samples, scaling(neighborhood, like))
    scaled = metric.apply(coordinates)
    order = slice(None) if metric.scaling is None else curve_order(scaled)
    most, radius, quotas = min(neighborhood.max_points, len(groups)), reach(neighborhood), None
    if most > _MANY_NEIGHBORS and radius < math.inf:
        most = min(most, _most_within(scaled[: samples.cartesian_dimensions], radius))
    if has_quotas(neighborhood):
        quotas = _make_quotas(neighborhood, groups[order], values[order], samples)
        most = min(most, quotas.most)
    tree = build_tree(scaled[:, order])
    return SearchIndex(tree, metric, *coincidences, most, radius, quotas), order


def _choose_metric(
    coordinates: Array, samples: Samples, matrix: Array | None
) -> tuple[SearchMetric, tuple[float, float]]:
    """Return the metric, and within what distance points coincide: in it, and in space."""
    # The corner nearest to 0, which any part of the samples that has their extremes agrees on.
    corner = np.clip(0, coordinates.min(1), coordinates.max(1))
    # Medians, so that one stray coordinate does not blur all the others together.
    size = float(np.median(abs(coordinates[:, :: 1 + coordinates.shape[1] // 99]), axis=1).max())
    if samples.space.radius:
        size = (
            2 * samples.space.radius
        )  # whose rounding a point has, however near the origin it lies
    stretches = np.ones(1) if matrix is None else np.linalg.svd(matrix, compute_uv=False)
    coincidence = float(ROUNDING * size * stretches.max())
    return SearchMetric(matrix, corner), (coincidence, 2 * coincidence / float(stretches.min()))


def _most_within(coordinates: Array, radius: float) -> int:
    """Bound the points in any ball: it meets at most 3 cells of this side along each axis."""
    cells = np.floor((coordinates - coordinates.min(axis=1, keepdims=True)) / (1.001 * radius))
    counts = np.unique(cells, axis=1, return_counts=True)[1]
    return int(np.sort(counts)[-(3 ** len(coordinates)) :].sum())


def usual_reach(coordinates: Array) -> float:
    """Return the usual width of a neighbourhood, among coordinates in curve order."""
    count = coordinates.shape[1]
    shift, every = min(DEFAULT_NEIGHBORS, count - 1), 1 + count // 1000
    steps = coordinates[:, shift::every] - coordinates[:, : count - shift : every]
    return float(np.median(np.linalg.norm(steps, axis=0))) or 1.0


def local_sill(model: Model, dimensions: int, coordinates: Array) -> float:
    """Return the sill, or what stands for it among locations in curve order."""
    if model.total_sill < math.inf:
        return model.total_sill
    lags = np.eye(dimensions) * usual_reach(coordinates)
    # Over several lags, because a generalized covariance changes sign.
    return float(np.abs([model(*lags), model(*lags / 2)]).max())
