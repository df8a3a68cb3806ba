"""The patches of a continuous neighbourhood: where they lie, and which samples each one takes.

Patches follow from the samples alone, so a target has the same ones in any chunk. They are cut in
the metric of the search, and are large where the samples are few.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.block_search import MOST_SAMPLES
from xgeostat.covariance.neighborhood import ContinuousNeighborhood
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import Sites, System
from xgeostat.errors import DataError
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.dyadic import HALVINGS, DyadicTree, build_dyadic_tree, dyadic_cells
from xgeostat.kernels.search.patch_members import CROWDED, OVERFLOWED, choose_members
from xgeostat.kernels.search.patches import GUARD, NARROW, Budget, Cover, cover_targets
from xgeostat.kernels.search.tree import AXES

#: A row of records per patch, which -1 fills up.
Members = NDArray[np.int32]

#: The side of the cube over the samples' extent, and where their middle lies in it. The numbers are
#: irrational, so that no raster has cells on the edge of a patch, where rounding would decide.
_MARGIN, _MIDDLE = 2 * np.e, np.sqrt([0.21, 0.29, 0.23])
#: It bounds the samples that a halo must hold. Cokriging has no halos, and needs more: its patches
#: are as small as the densest variable makes them.
_RESOLUTION = 64.0
#: Screening below the first of these gets the widest blend, and above the second the narrowest.
_SCREENING = 0.25, 0.45
#: A patch takes as many samples as in a gap if its roughness, as a share of that plus the noise,
#: is below the first of these, and no more than usual above the second.
_NOISY = 0.1, 0.3
#: The extreme samples that are kept in all, and the fewest and most at each end of one term.
_EXTREMES, _AT_EACH_END = 64, (2, 16)
#: A patch takes an extreme sample whose leverage on a covariate's coefficient is above this.
_LEVERAGE = 0.25


@dataclass(frozen=True)
class PatchLayout:
    """What all the patches of a kriging share: the cube that they divide, and their budget."""

    metric: SearchMetric
    dimensions: int
    #: The middle of the samples in the metric, and the length there of the cube's longest side.
    middle: Array
    side: float
    budget: Budget

    @classmethod
    def of(cls, system: System, neighborhood: ContinuousNeighborhood) -> "PatchLayout":
        """Lay patches over a system's samples. Any part with their extremes gives the same."""
        metric, dimensions = system.index.metric, system.dimensions
        low, high = system.coordinates.min(axis=0), system.coordinates.max(axis=0)
        extents = np.abs(_matrix(metric)) @ (high - low)
        side = (
            _MARGIN * (extents[:dimensions] / dyadic_cells(dimensions).lengths[:dimensions]).max()
        )
        middle = metric.apply(np.c_[(low + high) / 2])[:, 0]
        layout = cls(metric, dimensions, middle, side, _budget(system, neighborhood, side))
        _check_spread(layout, system.coordinates)
        return layout

    @property
    def scales(self) -> Array:
        """What turns lags in the metric into shares of the cube's sides, as a column."""
        lengths = self.side * dyadic_cells(self.dimensions).lengths
        return np.c_[np.divide(1, lengths, np.zeros(AXES), where=lengths > 0)]

    def in_cube(self, coordinates: Array) -> Array:
        """Transform coordinates of shape (3, count). Those of far targets lie outside the cube."""
        middle = np.where(self.scales > 0, np.c_[_MIDDLE], 0.5)
        return (self.metric.apply(coordinates) - np.c_[self.middle]) * self.scales + middle

    def from_cube(self, points: Array) -> Array:
        """Undo `in_cube`."""
        lengths = self.side * dyadic_cells(self.dimensions).lengths
        scaled = (points - np.c_[_MIDDLE]) * np.c_[lengths] + np.c_[self.middle]
        if self.metric.scaling is None:
            return scaled
        return np.linalg.solve(self.metric.scaling, scaled) + np.c_[self.metric.center]

    def lags_in_cube(self, lags: Array) -> Array:
        """Transform lags, whose x, y and z lie along the last dim but one."""
        return self.scales * (_matrix(self.metric) @ lags)

    def tree(self, coordinates: Array, counts: list[int] | None = None) -> DyadicTree:
        """Index samples of shape (3, count), which may be those of several variables in a row."""
        sets = counts or [coordinates.shape[1]]
        return build_dyadic_tree(self.in_cube(coordinates), self.dimensions, sets)


def _matrix(metric: SearchMetric) -> Array:
    return np.eye(AXES) if metric.scaling is None else metric.scaling


def _budget(system: System, neighborhood: ContinuousNeighborhood, side: float) -> Budget:
    """Settle how many samples patches take, and how widely they are blended.

    Near samples screen far ones only if the field is rough at the scale of a patch, beside its
    slope and its noise, and varies much less than its sill there. Otherwise patches disagree, and
    a narrow blend would show their edges.
    """
    in_gaps, model, terms = neighborhood.max_points, system.primary_model, system.terms
    solid = system.dimensions == AXES and not terms.spherical
    guarded, usual = in_gaps * 3 // 16, in_gaps if solid else in_gaps * 3 // 8
    sizes = side * dyadic_cells(system.dimensions).sizes
    across, noise = _semivariances(system, sizes), model.nugget + system.errors.min() + 1e-300
    # As much as the semivariance if that is linear, and 0 if it is a parabola.
    rough = np.minimum(np.abs(4 * _semivariances(system, sizes / 2) - across), across)
    signal = rough / (rough + noise)
    screening = rough / (across + noise) * (1 - across / max(model.sill, 1e-300))
    return Budget(
        guarded=guarded,
        usual=np.interp(signal, _NOISY, [in_gaps, usual]).round().astype(np.int64),
        in_gaps=in_gaps,
        most=max(MOST_SAMPLES, 4 * in_gaps),
        farthest=_farthest(system),
        resolution=_RESOLUTION if len(system.counts) == 1 else np.inf,
        supports=np.interp(screening, _SCREENING, [GUARD, NARROW]),
    )


def _semivariances(system: System, distances: Array) -> Array:
    """Return the size of the semivariance, nugget aside, at some distances in the metric."""
    axis = np.linalg.inv(_matrix(system.index.metric))[:, 0]
    sites = np.outer(np.r_[0, distances], [*axis, 0])
    return np.abs(covariance_matrix(system.primary_model, sites[:1], sites[1:])[0])


def _farthest(system: System) -> float:
    """Return how many radii away a patch takes samples, whose powers must not swamp the others."""
    if len(system.counts) > 1:  # among dense secondary samples, every primary one may be far
        return np.inf
    if system.model.polynomial[4]:
        return 16.0
    return 128.0 if system.terms.size > 1 else 1024.0


def extreme_samples(layout: PatchLayout, coordinates: Array, covariates: Array) -> list[Indices]:
    """List the samples at both ends of each covariate, and last those of all the coordinates.

    Of equal values, such as those of a class, it takes a scattered few. A part of the samples that
    has the extremes gives the same ones.
    """
    count = int(np.clip(_EXTREMES // max(len(covariates), 1), *_AT_EACH_END))
    cells = np.floor(layout.in_cube(coordinates) * 2**24).astype(np.uint64)
    scrambled = np.zeros(coordinates.shape[1], np.uint64)
    for axis in cells:
        scrambled = (scrambled + axis) * np.uint64(0x9E3779B97F4A7C15)
        scrambled ^= scrambled >> np.uint64(29)

    def ends(values: Array, count: int) -> Indices:
        return np.hstack([_least(sign * values, scrambled, count) for sign in (1, -1)])

    outermost = [ends(axis, _AT_EACH_END[0]) for axis in coordinates[: layout.dimensions]]
    return [*(ends(row, count) for row in covariates), np.hstack(outermost)]


def _least(values: Array, ties: NDArray[np.uint64], count: int) -> Indices:
    last = min(count, len(values)) - 1
    low = np.flatnonzero(values <= np.partition(values, last)[last])
    return low[np.lexsort((ties[low], values[low]))[:count]]


class _Extremes(NamedTuple):
    """One variable's records, and those of them that `extreme_samples` lists."""

    records: range
    by_covariate: list[Indices]
    outermost: Indices


@dataclass(frozen=True)
class PatchIndex:
    """Finds the patches of targets, and the samples of patches."""

    layout: PatchLayout
    tree: DyadicTree
    #: The covariates' rows of the design matrix, by record.
    covariates: Array
    #: Empty if the drift is at most a constant.
    extremes: list[_Extremes]

    @classmethod
    def of(cls, layout: PatchLayout, system: System) -> "PatchIndex":
        """Index the records of a system."""
        coordinates, covariates = system.coordinates.T, system.data.covariates
        counts, extremes = [count for count in system.counts if count], []
        tree = layout.tree(coordinates, counts)
        for end, count in zip(np.cumsum(counts), counts, strict=True):
            some = slice(end - count, end)
            if system.terms.size > 1 or len(covariates):
                found = extreme_samples(layout, coordinates[:, some], covariates[:, some])
                *ends, outermost = (some.start + samples for samples in found)
                extremes.append(_Extremes(range(some.start, end), ends, outermost))
        return cls(layout, tree, covariates, extremes)

    def cover(self, sites: Sites, polygons: bool) -> Cover:
        """Return the patches of some targets, with weights that sum to 1 at each."""
        points, halves = self.layout.in_cube(sites.coordinates).clip(0, 1), None
        if sites.blocks is not None:
            lags = np.nan_to_num(sites.blocks[:, :AXES]) * (sites.blocks[:, [SHARE]] != 0)
            halves = np.abs(self.layout.lags_in_cube(lags)).max(axis=0)
        cover = cover_targets(self.tree, self.layout.budget, points, halves)
        if halves is not None:
            # Blocks may overlap, and are blended for as long as that can be done.
            load, halves = (
                CROWDED if polygons else OVERFLOWED,
                np.broadcast_to(halves, points.shape),
            )
            cover = self._with_single_patches(cover, points, halves, load)
        sums = np.bincount(cover.targets, cover.weights, sites.size)
        return cover._replace(weights=cover.weights / sums[cover.targets])

    def _with_single_patches(self, cover: Cover, points: Array, halves: Array, load: int) -> Cover:
        """Give a block one patch that fits it, if one of the usual ones has at least some load."""
        patches = np.arange(len(cover.sizes)).repeat(cover.sizes)
        loads = np.hstack(
            [
                choose_members(self.tree, boxes, self.layout.budget)[1]
                for boxes in np.array_split(cover.boxes, 1 + len(cover.boxes) // MOST_SAMPLES)
            ]
        )
        wide = np.unique(cover.targets[loads[patches] >= load])
        kept = ~np.isin(cover.targets, wide)
        used, sizes = np.unique(patches[kept], return_counts=True)
        fitted = np.stack([points.T[wide], np.maximum(0.6 * halves.T[wide], 1e-90)], axis=1)
        return Cover(
            np.concatenate([cover.boxes[used], fitted]),
            np.r_[sizes, np.ones(len(wide))].astype(np.int32),
            np.r_[cover.targets[kept], wide],
            np.r_[cover.weights[kept], np.ones(len(wide))],
        )

    def members(self, boxes: Array) -> Members:
        """Return the samples of some patches.

        One that sees little of a covariate's range, or few of a class, also gets its extremes.
        """
        members, added = choose_members(self.tree, boxes, self.layout.budget)[0], []
        for records, by_covariate, _ in self.extremes:
            used = (records.start <= members) & (members < records.stop)
            for values, ends in zip(self.covariates, by_covariate, strict=True):
                near = values[members] * used
                mean = near.sum(axis=1, keepdims=True) / used.sum(axis=1, keepdims=True).clip(1)
                spread = (((near - mean) * used) ** 2).sum(axis=1, keepdims=True)
                added.append(np.where((values[ends] - mean) ** 2 > _LEVERAGE * spread, ends, -1))
        return _joined(members, np.hstack(added)) if added else members

    def widened(self, members: Members) -> Members:
        """Add all the extremes to some patches."""
        ends = [each for _, by_covariate, last in self.extremes for each in (*by_covariate, last)]
        return _joined(members, np.tile(np.hstack(ends), (len(members), 1)))


def _joined(members: Members, added: Indices) -> Members:
    """Append to each row those of some records that it lacks."""
    added = np.sort(added[:, (added >= 0).any(axis=0)], axis=1)
    added[:, 1:][added[:, 1:] == added[:, :-1]] = -1
    rows = np.arange(len(members))[:, None] << 32
    added[np.isin(rows + added, rows + members)] = -1
    return compacted(np.hstack([members, added.astype(np.int32)]))


def compacted(members: Members) -> Members:
    """Move the -1 of each row to its end."""
    present, packed = members >= 0, np.full_like(members, -1)
    packed[np.arange(members.shape[1]) < present.sum(axis=1, keepdims=True)] = members[present]
    return packed


def _check_spread(layout: PatchLayout, coordinates: Array) -> None:
    """Refuse samples in curve order that the smallest patches could not tell apart."""
    step = layout.budget.guarded
    lags = layout.lags_in_cube((coordinates[step::step] - coordinates[:-step:step]).T)
    if np.median(np.abs(lags).max(axis=0)) < 2.0 ** (2 - HALVINGS):
        raise DataError(
            "The samples span over 10^13 times their spacing, which is too much for a continuous "
            "neighbourhood. Is one of the coordinates a code for a missing value?"
        )
