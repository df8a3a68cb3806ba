"""The patches of a continuous neighbourhood: where they lie, and which samples each one takes.

Patches follow from the samples alone, so a target has the same ones in any chunk. They are cut in
a metric in which the model is isotropic, and are large where the samples are few.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.block_search import MOST_SAMPLES
from xgeostat.covariance.extremes import Extremes, PrincipalAxes, find_extremes
from xgeostat.covariance.neighborhood import ContinuousNeighborhood
from xgeostat.covariance.patch_cube import PatchCube
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import Sites, System
from xgeostat.covariance.unfolding import KRIGED_TURN, MARKERS
from xgeostat.errors import DataError
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.dyadic import HALVINGS, DyadicTree, dyadic_cells
from xgeostat.kernels.search.patch_members import CROWDED, OVERFLOWED, choose_members
from xgeostat.kernels.search.patches import GUARD, NARROW, Budget, Cover, cover_targets
from xgeostat.kernels.search.tree import AXES
from xgeostat.models.model import Model
from xgeostat.models.packing import patch_scaling

#: A row of records per patch, which -1 fills up.
Members = NDArray[np.int32]

#: Beyond so many samples the resolution is finite, which bounds those that a halo must hold.
#: Patches then see a far cluster as only a few samples.
_FULLY_RESOLVED, _RESOLUTION = 2**18, 64.0
#: For each covariate after the first, a patch takes this share of `max_points` more.
_PER_COVARIATE = 1 / 16
#: Screening below the first of these gets the widest blend, and above the second the narrowest.
_SCREENING = 0.25, 0.45
#: A patch takes as many samples as in a gap if its roughness, as a share of that plus the noise,
#: is below the first of these, and no more than usual above the second.
_NOISY = 0.1, 0.3
#: A patch takes an extreme sample whose leverage on a covariate's coefficient is above this.
_LEVERAGE = 0.25


@dataclass(frozen=True)
class PatchLayout(PatchCube):
    """What all the patches of a kriging share: the cube that they divide, and their budget."""

    budget: Budget
    #: For each variable that has samples. Empty if the drift is at most a constant.
    principal_axes: list[PrincipalAxes]

    @classmethod
    def of(
        cls, system: System, model: Model, neighborhood: ContinuousNeighborhood, count: int
    ) -> "PatchLayout":
        """Lay patches over a system's samples, which may be only the pilot of `count` of them."""
        metric = of_model = replace(system.index.metric, scaling=patch_scaling(model))
        if system.unfolding:
            metric = replace(metric, scaling=system.unfolding.mean_scaling)
        box = np.array([system.coordinates.min(axis=0), system.coordinates.max(axis=0)])
        cube, covariates = PatchCube.around(box, metric, system.dimensions), system.data.covariates
        budget = _budget(system, of_model, neighborhood, cube.side)
        if count > _FULLY_RESOLVED and len(system.counts) == 1:  # cokriging has no halos
            budget = budget._replace(resolution=_RESOLUTION)
        axes = [
            PrincipalAxes.of(system.terms, system.coordinates[records].T, covariates[:, records])
            for records in _by_variable(system)
            if system.terms.size > 1 or len(covariates)
        ]
        layout = cls(**vars(cube), budget=budget, principal_axes=axes)
        if _takes_all(system):
            usual = np.full_like(budget.usual, len(system.records))
            whole = budget._replace(usual=usual, in_gaps=len(system.records), farthest=np.inf)
            return replace(layout, budget=whole._replace(guarded=MARKERS))
        _check_spread(layout, system.coordinates)
        return layout

    def extremes(
        self, coordinates: Array, covariates: Array, variable: int = 0, first: int = 0
    ) -> Extremes:
        """Find the extremes of some of a variable's samples, which are numbered from `first`."""
        axes = self.principal_axes[variable]
        return find_extremes(axes, coordinates, covariates, self.in_cube(coordinates), first)


def _by_variable(system: System) -> list[slice]:
    """List the records of each variable that has any."""
    ends = np.cumsum(system.counts)
    return [slice(end - n, end) for end, n in zip(ends, system.counts, strict=True) if n]


def _takes_all(system: System) -> bool:
    """Tell whether every patch has all the samples, so that they differ only in their unfolding."""
    return len(system.records) <= system.most


def _dividers(layout: PatchLayout, system: System, samples: DyadicTree) -> DyadicTree:
    """Index what cuts the patches: the samples, and markers of where a local anisotropy turns."""
    if not system.unfolding:
        return samples
    markers = system.unfolding.bends.markers(KRIGED_TURN, layout.budget.guarded)
    markers = markers[:, (abs(layout.in_cube(markers) - 0.5) < 0.5).all(axis=0)]
    sets = [np.hstack([markers, system.coordinates[:1].T])]
    sets += [system.coordinates[r].T for r in _by_variable(system) if not _takes_all(system)]
    return layout.tree(np.hstack(sets), [each.shape[1] for each in sets])


def _budget(
    system: System, metric: SearchMetric, neighborhood: ContinuousNeighborhood, side: float
) -> Budget:
    """Settle how many samples patches take, and how widely they are blended.

    Near samples screen far ones only if the field is rough at the scale of a patch, beside its
    slope and its noise, and varies much less than its sill there. Otherwise patches disagree, and
    a narrow blend would show their edges.
    """
    in_gaps, model, terms = neighborhood.max_points, system.primary_model, system.terms
    solid = system.dimensions == AXES and not terms.spherical
    guarded, usual = in_gaps * 3 // 16, in_gaps if solid else in_gaps * 3 // 8
    more = int(in_gaps * _extra_share(system, solid))
    sizes = side * dyadic_cells(system.dimensions).sizes
    across, noise = (
        _semivariances(system, metric, sizes),
        model.nugget + system.errors.min() + 1e-300,
    )
    # As much as the semivariance if that is linear, and 0 if it is a parabola.
    rough = np.minimum(np.abs(4 * _semivariances(system, metric, sizes / 2) - across), across)
    signal = rough / (rough + noise)
    screening = rough / (across + noise) * (1 - across / max(model.sill, 1e-300))
    return Budget(
        guarded=guarded,
        usual=more + np.interp(signal, _NOISY, [in_gaps, usual]).round().astype(np.int64),
        in_gaps=more + in_gaps,
        most=max(MOST_SAMPLES, 4 * in_gaps),
        farthest=_farthest(system),
        resolution=np.inf,
        supports=np.interp(screening, _SCREENING, [GUARD, NARROW]),
    )


def _extra_share(system: System, solid: bool) -> float:
    """Return the share of `max_points` that a patch takes in addition.

    Each covariate has a coefficient to be estimated. Where a model reaches its sill, samples as far
    as the range keep some weight, and in 3-D those are many.
    """
    for_drift = _PER_COVARIATE * max(len(system.data.covariates) - 1, 0)
    return min(for_drift + 0.5 * (solid and system.zero_beyond < np.inf), 1)


def _semivariances(system: System, metric: SearchMetric, distances: Array) -> Array:
    """Return the size of the semivariance, nugget aside, at some distances in the metric."""
    axis = np.linalg.inv(metric.matrix)[:, 0]
    sites = np.outer(np.r_[0, distances], [*axis, 0])
    return np.abs(covariance_matrix(system.primary_model, sites[:1], sites[1:])[0])


def _farthest(system: System) -> float:
    """Return how many radii away a patch takes samples, whose powers must not swamp the others."""
    if len(system.counts) > 1:  # among dense secondary samples, every primary one may be far
        return np.inf
    if system.model.polynomial[4]:
        return 16.0
    return 128.0 if system.terms.size > 1 else 1024.0


@dataclass(frozen=True)
class PatchIndex:
    """Finds the patches of targets, and the samples of patches."""

    layout: PatchLayout
    #: Of the samples, and of all that a patch's guard may hold only so many of.
    tree: DyadicTree
    dividers: DyadicTree
    #: The covariates' rows of the design matrix, by record.
    covariates: Array
    #: The records of each variable and, unless the drift is at most a constant, their extremes.
    variables: list[slice]
    extremes: list[Extremes]
    #: A row per secondary variable, with its record that is nearest to each primary one.
    partners: list[Indices]

    @classmethod
    def of(cls, layout: PatchLayout, system: System) -> "PatchIndex":
        """Index the records of a system."""
        coordinates, covariates = system.coordinates.T, system.data.covariates
        variables = _by_variable(system)
        tree = layout.tree(coordinates, [count for count in system.counts if count])
        extremes = [
            layout.extremes(coordinates[:, some], covariates[:, some], number, some.start)
            for number, some in enumerate(variables if layout.principal_axes else ())
        ]
        places = layout.metric.apply(coordinates).T
        partners = [
            some.start + scipy.spatial.KDTree(places[some]).query(places[variables[0]])[1]
            for some in variables[1:]
        ]
        return cls(
            layout, tree, _dividers(layout, system, tree), covariates, variables, extremes, partners
        )

    def cover(self, sites: Sites, polygons: bool) -> Cover:
        """Return the patches of some targets, with weights that sum to 1 at each."""
        points, halves = self.layout.in_cube(sites.coordinates).clip(0, 1), None
        if sites.blocks is not None:
            lags = np.nan_to_num(sites.blocks[:, :AXES]) * (sites.blocks[:, [SHARE]] != 0)
            halves = np.abs(self.layout.lags_in_cube(lags)).max(axis=0)
        cover = cover_targets(self.dividers, self.layout.budget, points, halves)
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
        A far primary sample says little without the secondary ones beside it, so it brings those.
        """
        members, added = choose_members(self.tree, boxes, self.layout.budget)[0], []
        for records, extremes in zip(self.variables, self.extremes, strict=False):
            used = (records.start <= members) & (members < records.stop)
            for values, ends in zip(self.covariates, extremes.by_covariate, strict=True):
                near = values[members] * used
                mean = near.sum(axis=1, keepdims=True) / used.sum(axis=1, keepdims=True).clip(1)
                spread = (((near - mean) * used) ** 2).sum(axis=1, keepdims=True)
                added.append(np.where((values[ends] - mean) ** 2 > _LEVERAGE * spread, ends, -1))
        for nearest in self.partners:
            primary = (members >= 0) & (members < len(nearest))
            added.append(np.where(primary, nearest[members * primary], -1))
        return _joined(members, np.hstack(added)) if added else members

    def widened(self, members: Members, fully: bool) -> Members:
        """Add to some patches the extremes of each term, or all the extremes."""
        ends = np.hstack([each.all if fully else each.of_terms for each in self.extremes])
        return _joined(members, np.tile(ends, (len(members), 1)))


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
