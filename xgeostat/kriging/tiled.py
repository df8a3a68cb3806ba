"""Kriging from many samples, of which each chunk indexes only those in its halo."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.covariance.neighborhood import has_quotas, reach
from xgeostat.covariance.search import SearchIndex
from xgeostat.data.samples import Samples, in_curve_order
from xgeostat.data.space import Coordinates
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.spec import Method
from xgeostat.tiling.graph import Arrays, Fields
from xgeostat.tiling.halos import SAMPLES
from xgeostat.tiling.lazy_samples import GapMargin

#: Up to so many samples, all tasks share one index.
MANY_SAMPLES = 2**18
#: Beyond so many neighbours only a radius bounds a search.
_MOST_NEIGHBORS = 1024
_MOST_WITNESSES = 2**17


def is_local(method: Method) -> bool:
    """Tell whether there is a bound on how far a target looks, and nothing is wanted per sample."""
    neighborhood = method.neighborhood
    nearest = neighborhood.max_points <= _MOST_NEIGHBORS and not has_quotas(neighborhood)
    return (nearest or reach(neighborhood) < math.inf) and "weights" not in method.extras


@dataclass(frozen=True)
class HaloKriging:
    """Kriges each chunk from the samples that come with it."""

    #: With all that is settled for the whole, and hardly any sample.
    plan: Plan
    layout: Layout
    #: Whether those samples come in curve order.
    ordered: bool

    def prepare(self) -> "HaloKriging":
        """Need nothing more."""
        return self

    def around(self, fields: Fields) -> ChunkPredictor:
        """Index the samples of a chunk."""
        plan, samples = self.plan, fields.get(SAMPLES)
        if isinstance(samples, Samples) and len(samples):
            plan = plan.among(samples if self.ordered else in_curve_order(samples))
        return ChunkPredictor(plan.prepare(), self.layout)

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        """Krige a chunk."""
        predictor = self.around(fields if wanted.any() else {})
        return predictor.predict(coordinates, without_samples(fields), wanted)


def without_samples(fields: Fields) -> Fields:
    """Return the fields that are arrays."""
    return {key: field for key, field in fields.items() if key != SAMPLES}


class HaloReach:
    """Bounds how far targets look, by their distance from enough of a part of the samples."""

    def __init__(self, plan: Plan) -> None:
        neighborhood = plan.method.neighborhood
        nearest = neighborhood.max_points <= _MOST_NEIGHBORS and not has_quotas(neighborhood)
        self._count = neighborhood.max_points if nearest else None
        self._searches = []
        for system in (part.system for part in plan.parts):
            some = system.coordinates[:: 1 + len(system.records) // _MOST_WITNESSES]
            scaled = system.index.metric.apply(some.T).T
            self._searches.append((system.index, scipy.spatial.KDTree(scaled, balanced_tree=False)))

    def __call__(self, boxes: Array) -> Array:
        """Return for each box the reach along x, y and z, and in any direction."""
        return np.stack([self._within(*search, boxes) for search in self._searches]).max(axis=0)

    def _within(self, index: SearchIndex, tree: "scipy.spatial.KDTree", boxes: Array) -> Array:
        scaling = np.eye(AXES) if index.metric.scaling is None else index.metric.scaling
        distances = np.full(len(boxes), index.radius)
        if self._count and len(boxes):
            centres = index.metric.apply(boxes.mean(axis=1).T).T
            radii = np.linalg.norm((boxes[:, 1] - boxes[:, 0]) / 2 @ np.abs(scaling).T, axis=1)
            found = tree.query(centres, [self._count], workers=-1)[0][:, 0]
            distances = np.minimum(distances, found + radii)
        inverse = np.linalg.inv(scaling)
        stretches = [*np.linalg.norm(inverse, axis=1), np.linalg.norm(inverse, 2)]
        return np.outer(distances * (1 + 1e-9) + 4 * index.coincidence, stretches)


def gap_margin(plan: Plan, dimensions: int) -> GapMargin | None:
    """Return the rule for the cells that gaps can need, if the search takes the nearest."""
    neighborhood, scaling = plan.method.neighborhood, plan.parts[0].system.index.metric.scaling
    if has_quotas(neighborhood):
        return None
    sizes = np.ones(1) if scaling is None else np.linalg.svd(scaling[:, :dimensions]).S
    return GapMargin(neighborhood.max_points, (float(sizes.min()), float(sizes.max())))
