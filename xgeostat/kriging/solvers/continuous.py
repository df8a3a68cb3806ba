"""Kriging in a continuous neighbourhood: a system per patch, blended by a partition of unity.

Every target in a patch's support is kriged from the same samples, so the patch's map is smooth and
its covariances are factored once. It holds all the samples in its support, so the blend honours
them. The variance of a blend of errors is at most the blend of their variances, which is reported.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.patches import Members, PatchIndex, PatchLayout, compacted
from xgeostat.covariance.regularization import TOLERANCE, solve_with_rescues
from xgeostat.covariance.system import Query, Sites, Solution, System
from xgeostat.covariance.unfolding import LocalMaps
from xgeostat.kernels.kriging.diagnostics import DIAGNOSTICS
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kernels.kriging.unfolding import QuadraticMaps
from xgeostat.kernels.search.neighbors import NeighborLists, Neighbors
from xgeostat.kernels.search.patches import Cover, blend
from xgeostat.kriging.solvers.moving import solve_among, with_collocated

#: How many patches to solve at once.
_PATCHES = 512


@dataclass(frozen=True)
class ContinuousSolver:
    """Kriges each target in the few patches that cover it, and blends what they give."""

    system: System
    index: PatchIndex

    @classmethod
    def of(cls, layout: PatchLayout, system: System) -> "ContinuousSolver":
        """Index the samples of a system."""
        return cls(system, PatchIndex.of(layout, system))

    @property
    def batch(self) -> int:
        """How many targets to take at once. A patch is factored once for each batch it is in."""
        return 2**13 if self.system.collocated else 2**16

    def with_values(self, values: Array) -> "ContinuousSolver":
        """Return the solver of other rows of values."""
        return replace(self, system=self.system.with_values(values))

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets. The count of each is that of its largest patch."""
        system, size = self.system, sites.size
        on_sample = np.full(size, -1, np.int32)
        points = sites.blocks is None and not query.drift_only
        if points or query.leave_out:
            on_sample = system.index.coincident(sites.coordinates)
        blended = Solution(
            np.zeros((len(system.data.values), size)),
            np.zeros(size),
            np.zeros(size, np.uint8),
            np.zeros(size, np.int32),
            np.full_like(on_sample, -1) if query.leave_out else on_sample,
            np.zeros((len(system.records) * query.return_weights, size)),
            np.zeros((DIAGNOSTICS * query.diagnose, size)),
            np.zeros((system.drifts * query.coefficients, size)),
        )
        kept = np.zeros_like(blended.coefficients)
        for cover in _in_parts(self.index.cover(sites, query.polygons)):
            targets = cover.targets.astype(np.intp)
            found = self._solve_patches(cover, sites.take(targets), on_sample[targets], query)
            dropped = np.isnan(found.coefficients)
            found.coefficients[dropped] = 0
            blend(cover, 1.0 - dropped, kept)
            for name in "estimates", "variances", "weights", "diagnostics", "coefficients":
                blend(cover, getattr(found, name), getattr(blended, name))
            np.maximum.at(blended.status, targets, found.status)
            np.maximum.at(blended.counts, targets, found.counts)
        blended.coefficients[kept == 0] = np.nan  # where every patch has dropped the term
        return blended

    def _solve_patches(
        self, cover: Cover, sites: Sites, on_sample: Indices, query: Query
    ) -> Solution:
        """Krige each pair of a patch and a target, and widen those that leave the drift open."""
        system, patches = self.system, np.arange(len(cover.sizes)).repeat(cover.sizes)
        members, unfolding = self.index.members(cover.boxes), system.unfolding
        maps = unfolding.maps_of(self.index.layout, cover.boxes) if unfolding else None
        pairs = _PatchTargets(members, maps, patches, sites, on_sample)
        found = solve_with_rescues(functools.partial(_solve_pairs, pairs, query), system)
        for fully in False, True:  # the principal axes come last, since they rest on any pilot
            undetermined = np.flatnonzero(found.status == Status.SINGULAR_DRIFT.value)
            if len(undetermined) and self.index.extremes:
                wider = replace(
                    pairs.take(undetermined), members=self.index.widened(members, fully)
                )
                solve = functools.partial(_solve_pairs, wider, query)
                found.put(undetermined, solve_with_rescues(solve, system))
        return found


def _in_parts(cover: Cover) -> Iterator[Cover]:
    """Yield a few patches at a time."""
    ends = np.r_[0, np.cumsum(cover.sizes)]
    for first in range(0, len(cover.sizes), _PATCHES):
        boxes, sizes = cover.boxes[first : first + _PATCHES], cover.sizes[first : first + _PATCHES]
        pairs = slice(ends[first], ends[first + len(sizes)])
        yield Cover(boxes, sizes, cover.targets[pairs], cover.weights[pairs])


@dataclass(frozen=True)
class _PatchTargets:
    """Targets in patches, in the order of those."""

    members: Members
    #: Under a local anisotropy, the map that unfolds each patch.
    maps: QuadraticMaps | None
    #: Per pair: its row of `members`, its target, and the sample that this lies on or -1.
    patches: Indices
    sites: Sites
    on_sample: Indices

    def take(self, chosen: Indices | slice) -> "_PatchTargets":
        patches, on_sample = self.patches[chosen], self.on_sample[chosen]
        return _PatchTargets(self.members, self.maps, patches, self.sites.take(chosen), on_sample)

    def as_tiles(self) -> Neighbors:
        """Make each patch a tile, whose targets share all its members."""
        sizes = np.bincount(self.patches).astype(np.int32)
        members, sizes = self.members[np.flatnonzero(sizes)], sizes[sizes > 0]
        counts, choices = (members >= 0).sum(axis=1, dtype=np.int32), np.empty(0, np.int32)
        each, coincident = counts.repeat(sizes), self.on_sample.astype(np.int32)
        return Neighbors(sizes, counts, counts, members[members >= 0], choices, each, coincident)

    def as_lists(self, leave_out: bool, spare: int) -> NeighborLists:
        """List the members for each target, with room for so many more."""
        members, coincident = self.members[self.patches], self.on_sample.astype(np.int32)
        if leave_out:
            members = compacted(np.where(members == coincident[:, None], -1, members))
            coincident[:] = -1
        counts = (members >= 0).sum(axis=1, dtype=np.int32)
        padded = np.pad(members.clip(0), [(0, 0), (0, spare)])
        return NeighborLists(len(padded), padded.shape[1], padded.ravel(), counts, coincident)


def _solve_pairs(
    pairs: _PatchTargets, query: Query, system: System, chosen: Indices | slice
) -> Solution:
    """Krige some of the pairs, and only flag the systems that are singular."""
    pairs = pairs.take(chosen)
    if query.leave_out or system.collocated:  # then each target has samples of its own
        lists = pairs.as_lists(query.leave_out, len(system.collocated))
        system, neighbors = with_collocated(system, pairs.sites, lists)
    else:
        neighbors = pairs.as_tiles()
    maps = LocalMaps(pairs.maps, pairs.patches) if pairs.maps else None
    return solve_among(system, neighbors, pairs.sites, query, TOLERANCE, maps)
