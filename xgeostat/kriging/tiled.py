"""Kriging from many samples, of which each chunk indexes only those in its halo."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.neighborhood import Neighborhood, has_quotas, reach
from xgeostat.covariance.search import SearchIndex
from xgeostat.data.results import Output
from xgeostat.data.samples import in_curve_order
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout, fill_gaps
from xgeostat.tiling.graph import Arrays, Chunk
from xgeostat.tiling.lazy_samples import GapMargin

#: Up to so many samples, all tasks share one index.
MANY_SAMPLES = 2**18
#: Beyond so many neighbours only a radius bounds a search.
_MOST_NEIGHBORS = 1024
_MOST_WITNESSES = 2**17


def is_local(neighborhood: Neighborhood, extras: Collection[str]) -> bool:
    """Tell whether there is a bound on how far a target looks, and nothing is wanted per sample."""
    bounded = _takes_nearest(neighborhood) or reach(neighborhood) < math.inf
    return bounded and "weights" not in extras


def _takes_nearest(neighborhood: Neighborhood) -> bool:
    return neighborhood.max_points <= _MOST_NEIGHBORS and not has_quotas(neighborhood)


@dataclass(frozen=True)
class HaloKriging:
    """Kriges each chunk from the samples that come with it."""

    #: With all that is settled for the whole, and hardly any sample.
    plan: Plan
    layout: Layout
    outputs: Mapping[str, Output]
    #: Whether those samples come in curve order.
    ordered: bool

    def prepare(self) -> "HaloKriging":
        """Return itself, since the chunks share no further work."""
        return self

    def around(self, chunk: Chunk) -> ChunkPredictor:
        """Index the samples of a chunk."""
        plan, samples = self.plan, chunk.samples
        if samples is not None and len(samples):
            plan = plan.among(samples if self.ordered else in_curve_order(samples))
        return ChunkPredictor.of(plan, self.layout, self.outputs)

    def predict(self, chunk: Chunk) -> Arrays:
        """Krige a chunk."""
        return fill_gaps(self._krige, chunk)

    def _krige(self, chunk: Chunk) -> Arrays:
        chunk = chunk if chunk.wanted.any() else replace(chunk, samples=None)
        return self.around(chunk).predict(chunk)


class HaloReach:
    """Bounds how far targets look, by their distance from enough of a part of the samples."""

    def __init__(self, plan: Plan) -> None:
        neighborhood = plan.method.neighborhood
        self._count = neighborhood.max_points if _takes_nearest(neighborhood) else None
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
