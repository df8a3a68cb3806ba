"""The samples in the order and the metric in which they are searched."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.candidates import Limits
from xgeostat.kernels.drift import ROUNDING
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.ordering import block_order, curve_order
from xgeostat.kernels.quota_search import find_with_quotas
from xgeostat.kernels.search import find_neighbors
from xgeostat.kernels.tree import Tree, build_tree
from xgeostat.kriging.neighborhood import Neighborhood, has_quotas, reach, scaling
from xgeostat.kriging.quotas import Rules, make_rules
from xgeostat.models import Model
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.space import EARTH_RADIUS

#: Above this count, it pays to ask how many samples a radius can hold at all.
_MANY_NEIGHBORS = 256


@dataclass(frozen=True)
class Metric:
    """The coordinates in which the search ellipsoid is a sphere."""

    scaling: NDArray[np.float64] | None
    center: NDArray[np.float64]

    def apply(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """Transform places of shape (3, count)."""
        if self.scaling is None:
            return places
        # Not a matrix product, whose rounding would depend on a place's position in the array.
        x, y, z = places - self.center[:, None]
        return np.array([row[0] * x + row[1] * y + row[2] * z for row in self.scaling])

    def target_order(
        self, places: NDArray[np.float64], wanted: NDArray[np.bool_]
    ) -> NDArray[np.intp]:
        """Order the wanted ones of some flattened places so that near ones are consecutive."""
        if sum(length > 1 for length in wanted.shape) < 2:
            chosen = np.flatnonzero(wanted)
            return chosen[curve_order(self.apply(places[:, chosen]))]
        strides = np.cumprod([1, *wanted.shape[:0:-1]])[::-1] % wanted.size
        middle = np.ravel_multi_index([(length - 1) // 2 for length in wanted.shape], wanted.shape)
        beside = (middle + strides) % wanted.size
        moves = self.apply(places[:, beside]) - self.apply(places[:, [middle]])
        return block_order(wanted, tuple(np.nan_to_num(np.linalg.norm(moves, axis=0))))


@dataclass(frozen=True)
class Index:
    """Finds the neighbours of targets."""

    tree: Tree
    metric: Metric
    #: How far a target may be from a sample and still lie on it: in the metric, and in space.
    coincidence: float
    coincident_reach: float
    #: No target has more neighbours than this.
    most: int
    radius: float
    rules: Rules | None

    def search(self, places: NDArray[np.float64], leave_out: bool, anchored: bool) -> Neighbors:
        """Return positions in the order that `build_index` gave."""
        limits = Limits(self.most, self.radius, self.coincidence, leave_out, anchored)
        if self.rules:
            quotas = self.rules.at(places)
            return find_with_quotas(self.tree, self.metric.apply(places), limits, quotas)
        return find_neighbors(self.tree, self.metric.apply(places), limits)

    def coincident(self, places: NDArray[np.float64]) -> NDArray[np.int32]:
        """Return the sample that each place lies on, or -1."""
        limits = Limits(1, math.inf, self.coincidence)
        return find_neighbors(self.tree, self.metric.apply(places), limits).coincident


def build_index(
    places: NDArray[np.float64],
    groups: NDArray[np.intp],
    samples: Samples,
    model: Model,
    neighborhood: Neighborhood,
) -> tuple[Index, NDArray[np.intp] | slice]:
    """Index the samples' distinct places, given in `curve_order`; return their new order too."""
    # The corner nearest to 0, which any part of the samples that has their extremes agrees on.
    matrix, corner = scaling(neighborhood, model), np.clip(0, places.min(1), places.max(1))
    # Medians, so that one stray coordinate does not blur all the others together.
    size = float(np.median(abs(places[:, :: 1 + places.shape[1] // 99]), axis=1).max())
    if samples.axes.in_degrees:
        size = 2 * EARTH_RADIUS  # whose rounding a place has, however near the origin it lies
    stretches = np.ones(1) if matrix is None else np.linalg.svd(matrix, compute_uv=False)
    coincidence = float(ROUNDING * size * stretches.max())
    gauge = Metric(matrix, corner), coincidence, 2 * coincidence / float(stretches.min())
    return index_in(gauge, places, groups, samples, neighborhood)


def index_in(
    gauge: tuple[Metric, float, float],
    places: NDArray[np.float64],
    groups: NDArray[np.intp],
    samples: Samples,
    neighborhood: Neighborhood,
) -> tuple[Index, NDArray[np.intp] | slice]:
    """Do that with the metric and the two coincidences of an `Index`."""
    scaled = gauge[0].apply(places)
    order = slice(None) if gauge[0].scaling is None else curve_order(scaled)
    most, radius, rules = min(neighborhood.max_points, places.shape[1]), reach(neighborhood), None
    if most > _MANY_NEIGHBORS and radius < math.inf:
        most = min(most, _most_within(scaled[: samples.cartesian_dimensions], radius))
    if has_quotas(neighborhood):
        rules = make_rules(neighborhood, groups[order], samples.dimensions, samples.space.spherical)
        most = min(most, rules.most)
    return Index(build_tree(scaled[:, order]), *gauge, most, radius, rules), order


def _most_within(places: NDArray[np.float64], radius: float) -> int:
    """Bound the places in any ball: it meets at most 3 cells of this side along each axis."""
    cells = np.floor((places - places.min(axis=1, keepdims=True)) / (1.001 * radius))
    counts = np.unique(cells, axis=1, return_counts=True)[1]
    return int(np.sort(counts)[-(3 ** len(places)) :].sum())
