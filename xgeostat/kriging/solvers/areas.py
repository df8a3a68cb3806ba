"""Area-to-point and area-to-area kriging: from samples that are means over cells or polygons.

All the targets in an area take the same neighbours, and so they average back to its value. On an
even grid most cells see their neighbours alike, and one set of weights serves them all. In a
continuous neighbourhood an area takes so many that no edge shows, and patches are blended
wherever a target lies in no sampled area.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.areas import AreaRecords, Regularized, pack_with_nugget
from xgeostat.covariance.block_search import block_neighbors, neighbor_table, wide_blocks
from xgeostat.covariance.dense import DenseDrift, DenseSystem, Kriged
from xgeostat.covariance.patches import PatchIndex, PatchLayout
from xgeostat.covariance.system import Query, Sites, Solution, System
from xgeostat.data.supports import EvenCells, Support
from xgeostat.drift.terms import design_matrix, middle_origin
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.kernels.kriging.layout import Status, inner_semivariances
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model, Nugget

#: The most semivariances of neighbourhoods that are held at once.
_AT_ONCE = 2**20
#: In 2-D, an area takes this share of a continuous neighbourhood's `max_points`, as a patch does.
_CONTINUOUS_SHARE = 3 / 8


@dataclass(frozen=True)
class AreaSolver:
    """Kriges from areas, and from any points beside them."""

    system: System
    regularized: Regularized
    #: A row per record with the mean of each drift term over it, and what those are measured from.
    design: Array
    origin: Array
    patches: PatchIndex | None
    #: The system of all records, if every target takes them all.
    whole: DenseSystem | None = None

    batch = 2**18

    @classmethod
    def of(
        cls, system: System, model: Model, support: Support, layout: PatchLayout | None
    ) -> "AreaSolver":
        """Prepare a system whose first variable is the areas, given the model of points."""
        records, covariates = area_records(system, support), system.data.covariates
        model = model + Nugget(max(system.model.nugget - model.nugget, 0))  # any regularization
        packed = pack_with_nugget(model, system.index.coincident_reach)
        origin = middle_origin(system.coordinates.T, covariates * (not system.data.prior))
        design = _mean_design(system, records, origin)
        patches = PatchIndex.of(layout, system) if layout else None
        solver = cls(system, Regularized(records, packed), design, origin, patches)
        searches = system.searches.values()
        unlimited = all(each.radius == math.inf and each.quotas is None for each in searches)
        if patches or not unlimited or system.most < len(records):
            return solver
        with single_threaded():
            return replace(solver, whole=solver._factor(np.arange(len(records))))

    def with_values(self, values: Array) -> "AreaSolver":
        """Return the solver of other rows of values."""
        return replace(self, system=self.system.with_values(values))

    @property
    def _support(self) -> Support:
        return self.regularized.records.support

    @functools.cached_property
    def _values(self) -> Array:
        """A row per record. Areas and points are of one variable, and so have one offset."""
        return np.ascontiguousarray((self.system.data.less_means() - self.system.offsets[:, :1]).T)

    @functools.cached_property
    def _sorted_areas(self) -> Indices:
        return np.sort(self.regularized.records.areas)

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets. To leave out is to krige areas, each from the others."""
        system, found = self.system, _blank(len(self.system.data.values), sites.size)
        with single_threaded():
            if query.leave_out:
                self._leave_out(found, system.index.coincident(sites.coordinates).astype(np.intp))
            else:
                self._solve(found, sites, query)
        if sites.blocks is not None and not query.leave_out:
            found.variances[:] -= inner_semivariances(self.regularized.model, sites.blocks)
        elif not query.leave_out and 1 in system.searches:
            points = system.searches[1].coincident(sites.coordinates)
            found.coincident[:] = np.where(points < 0, -1, system.counts[0] + points)
        np.maximum(found.variances, 0, out=found.variances)
        return found

    def _solve(self, found: Solution, sites: Sites, query: Query) -> None:
        """Choose for each target between all records, patches, its own, and those of its area."""
        targets = np.arange(sites.size)
        if self.whole:
            found.put(targets, self._krige(np.arange(len(self.design)), sites, self.whole))
            return
        homes, within = self._support.homes(sites.coordinates)
        apart, loose_blocks = (
            np.zeros(sites.size, bool),
            sites.blocks is not None and not self._support.nested,
        )
        if self.patches:
            apart = ~self._is_sampled(homes, within) | loose_blocks
            if apart.any():
                found.put(targets[apart], self._blend(sites.take(targets[apart]), query))
        elif loose_blocks:
            apart = self._krige_wide(found, sites, query)
        if apart.all():
            return
        rest = targets[~apart] if apart.any() else slice(None)
        if self._support.nested:
            found.put(rest, self._krige_parts(sites.take(rest), homes[rest], within[rest]))
        else:
            found.put(rest, self._krige_by_home(sites.take(rest), homes[rest]))

    def _is_sampled(self, homes: Indices, within: Indices) -> Flags:
        codes, distinct = pd.factorize(homes)
        areas = self._sorted_areas
        sampled = (areas.take(areas.searchsorted(distinct), mode="clip") == distinct)[codes]
        return sampled if isinstance(self._support, EvenCells) else sampled & (within > 0)

    def _neighbors(self, coordinates: Array, spare: int = 0) -> Indices:
        """Return a row of records for each point, with the areas in order. -1 fills it up."""
        tables, areas = [], self.regularized.records.areas
        for variable, index in self.system.searches.items():
            most = index.most
            if self.patches and not (
                self.system.dimensions == AXES and not self.system.terms.spherical
            ):
                most = min(most, int(_CONTINUOUS_SHARE * self.system.index.most))
            most = min(most + spare * (not variable), index.tree.size)
            table = neighbor_table(replace(index, most=most), coordinates)
            if variable:
                table = np.where(table < 0, -1, table + len(areas))
            else:
                keys = np.where(table < 0, np.iinfo(np.int64).max, areas[table])
                table = np.take_along_axis(table, np.argsort(keys, axis=1), axis=1)
            tables.append(table)
        return np.hstack(tables)

    def _factor(self, members: Indices, semivariances: Array | None = None) -> DenseSystem | None:
        """Factor the system of some records, or return None if they are too few or singular."""
        check_interrupt()
        system, regularized = self.system, self.regularized
        if np.count_nonzero(members < system.counts[0]) < system.min_points:
            return None
        if semivariances is None:
            semivariances = regularized.between(regularized.records.pairs(members[None]))[0]
        errors, sill = system.errors[members], regularized.model.sill
        return DenseSystem.of(semivariances, errors, sill, system.sill)

    def _factors(self, members: Indices) -> Iterator[tuple[Flags, DenseSystem | None]]:
        """Yield for each row of records which of them are no padding, and their system."""
        step = max(_AT_ONCE // members.shape[1] ** 2, 1)
        for some in np.split(members, range(step, len(members), step)):
            pairs = self.regularized.records.pairs(_unpadded(some))
            for row, matrix in zip(some, self.regularized.between(pairs), strict=True):
                used = row >= 0
                yield used, self._factor(row[used], matrix[np.ix_(used, used)])

    def _drift(self, dense: DenseSystem, members: Indices) -> DenseDrift:
        """Return the drift and the values of some rows of records."""
        alike = self.design.shape[1] == min(self.system.terms.size, 1)
        design = self.design[members[:1] if alike else members]
        return DenseDrift.of(dense, self._values[members], design, self.system.data.prior)

    def _terms(self, sites: Sites) -> Array:
        terms, coordinates = self.system.terms, sites.coordinates
        return design_matrix(terms, coordinates, sites.covariates, self.origin, sites.blocks)

    def _krige(self, members: Indices, sites: Sites, dense: DenseSystem | None) -> Solution:
        """Krige some targets from one set of records."""
        found = _blank(self._values.shape[1], sites.size)
        if dense is None:
            return self._failed(found, slice(None), members)
        drift, step = self._drift(dense, members[None]), max(_AT_ONCE // len(members), 256)
        for first in range(0, sites.size, step):
            check_interrupt()
            some = sites.take(part := slice(first, first + step))
            kriged = dense.solve(self._semivariances(members, some), drift, self._terms(some)[None])
            _store(found, part, kriged, dense)
        return found

    def _failed(self, found: Solution, targets: Indices | slice, members: Indices) -> Solution:
        few = np.count_nonzero(members < self.system.counts[0]) < self.system.min_points
        found.status[targets] = Status.TOO_FEW_NEIGHBORS if few else Status.SINGULAR_COVARIANCE
        found.counts[targets] = len(members)
        return found

    def _semivariances(self, members: Indices, sites: Sites) -> Array:
        if not self._support.nested:
            return self.regularized.to_blocks(members, sites.coordinates, sites.block_points)
        homes, parts = self._support.homes(sites.coordinates)
        codes, cells = pd.factorize(homes)
        return self.regularized.to_parts(cells, np.tile(members, (len(cells), 1)))[
            codes, :, parts
        ].T

    def _krige_by_home(self, sites: Sites, homes: Indices) -> Solution:
        """Krige the targets of each area from its neighbours."""
        codes, areas = pd.factorize(homes)
        members, found = (
            self._neighbors(self._support.centres(areas)),
            _blank(self._values.shape[1], sites.size),
        )
        for targets, row, (used, dense) in zip(
            _groups(codes), members, self._factors(members), strict=True
        ):
            found.put(targets, self._krige(row[used], sites.take(targets), dense))
        return found

    def _krige_parts(self, sites: Sites, homes: Indices, parts: Indices) -> Solution:
        """Krige all the parts of the targets' cells, and congruent neighbourhoods together."""
        cells = self._support
        assert isinstance(cells, EvenCells)
        (codes, homes), size = pd.factorize(homes), math.prod(cells.parts)
        members, slots = self._neighbors(cells.centres(homes)), codes * size + parts
        terms = np.ones((1, self.design.shape[1], size))
        if varying := self.design.shape[1] > min(self.system.terms.size, 1):
            terms = np.zeros((len(homes), *terms.shape[1:]))
            terms[codes, :, parts] = self._terms(sites).T
        found = _blank(self._values.shape[1], len(homes) * size)
        table = Solution._make(each.reshape(*each.shape[:-1], len(homes), size) for each in found)
        groups = _groups(self._congruence(cells, homes, members))
        firsts = np.array([group[0] for group in groups])
        semivariances = self._each_to_parts(homes[firsts], _unpadded(members[firsts]), size)
        for group, to_parts, (used, dense) in zip(
            groups, semivariances, self._factors(members[firsts]), strict=True
        ):
            if dense is None:
                self._failed(table, group, members[group[0], used])
                continue
            drift = self._drift(dense, members[group][:, used])
            kriged = dense.solve(to_parts[used], drift, terms[group] if varying else terms)
            table.estimates[:, group], table.variances[group] = (
                kriged.estimates.swapaxes(0, 1),
                kriged.variances,
            )
            table.status[group], table.counts[group] = _status(kriged, dense), used.sum()
        return Solution._make(each.take(slots, axis=-1) for each in found)

    def _each_to_parts(self, homes: Indices, members: Indices, size: int) -> Iterator[Array]:
        step = max(_AT_ONCE // (members.shape[1] * size), 1)
        for at in range(0, len(homes), step):
            yield from self.regularized.to_parts(homes[at : at + step], members[at : at + step])

    def _congruence(self, cells: EvenCells, homes: Indices, members: Indices) -> Indices:
        """Give the cells codes, alike where their neighbours lie alike and have the same errors."""
        if len(self.system.counts) > 1:
            return np.arange(len(homes))
        keys = cells.pair_keys(homes[:, None], self.regularized.records.areas[members])
        traits = [keys * (members >= 0), members < 0]
        if (errors := self.system.errors[members]).any():
            traits.append(errors.view(np.int64))
        rows = np.ascontiguousarray(np.hstack(traits))
        return pd.factorize(np.array([row.tobytes() for row in rows], object))[0]

    def _krige_wide(self, found: Solution, sites: Sites, query: Query) -> Flags:
        """Krige the blocks that the neighbours of their centre do not serve, and tell which."""
        centres, blocks, index = sites.coordinates, sites.block_points, self.system.index
        wide = wide_blocks(index, centres, blocks, False, query.polygons)
        for target in wide:
            members = np.hstack(
                [
                    variable * self.system.counts[0]
                    + block_neighbors(each, centres, blocks, target, False)
                    for variable, each in self.system.searches.items()
                ]
            )
            one = np.array([target])
            found.put(one, self._krige(members, sites.take(one), self._factor(members)))
        return np.isin(np.arange(sites.size), wide)

    def _blend(self, sites: Sites, query: Query) -> Solution:
        """Krige each target in the patches that cover it, and blend what they give."""
        assert self.patches is not None
        cover, found = (
            self.patches.cover(sites, query.polygons),
            _blank(self._values.shape[1], sites.size),
        )
        members, ends = self.patches.members(cover.boxes).astype(np.intp), cover.sizes.cumsum()[:-1]
        members = members[:, (members >= 0).any(axis=0)]
        shares = zip(np.split(cover.targets, ends), np.split(cover.weights, ends), strict=True)
        for row, (targets, weights), (used, dense) in zip(
            members, shares, self._factors(members), strict=True
        ):
            patch = self._krige(row[used], sites.take(targets), dense)
            found.estimates[:, targets] += weights * patch.estimates
            found.variances[targets] += weights * patch.variances
            found.status[targets] = np.maximum(found.status[targets], patch.status)
            found.counts[targets] = np.maximum(found.counts[targets], patch.counts)
        return found

    def _leave_out(self, found: Solution, areas: Indices) -> None:
        """Krige some of the areas, each from its neighbours without itself."""
        if self.whole:
            self._leave_out_of(found, slice(None), areas, np.arange(len(self.design)), self.whole)
            return
        members = self._neighbors(self.system.coordinates[areas].T, spare=1)
        for target, (row, (used, dense)) in enumerate(
            zip(members, self._factors(members), strict=True)
        ):
            one = slice(target, target + 1)
            if dense is None or used.sum() <= self.system.min_points:
                self._failed(found, one, row[used][1:])
            else:
                self._leave_out_of(
                    found, one, np.flatnonzero(row[used] == areas[target]), row[used], dense
                )

    def _leave_out_of(
        self,
        found: Solution,
        targets: slice,
        positions: Indices,
        members: Indices,
        dense: DenseSystem,
    ) -> None:
        records = members[positions]
        kriged = dense.leave_out(
            positions, self._values[records].T, self._drift(dense, members[None])
        )
        _store(found, targets, kriged, dense)
        found.variances[targets] -= self.system.errors[records]
        found.counts[targets] -= 1


def area_records(system: System, support: Support) -> AreaRecords:
    """Return the areas and any points of a system's records."""
    count, coordinates = system.counts[0], system.coordinates.T
    areas = support.areas_of(coordinates[:, :count], system.rows)
    return AreaRecords(support, areas, coordinates[:, count:])


def _mean_design(system: System, records: AreaRecords, origin: Array) -> Array:
    """Return the design matrix, with its polynomials averaged over each area."""
    terms, covariates = system.terms, system.data.covariates
    design = design_matrix(terms, system.coordinates.T, covariates, origin)
    step = max(_AT_ONCE // records.support.nodes_each, 1)
    for first in range(0, len(records) if terms.size > 1 else 0, step):
        sets = records.nodes(some := np.arange(first, min(first + step, len(records))))
        nothing = np.empty((0, len(sets.nodes)))
        polynomials = design_matrix(
            terms, np.ascontiguousarray(sets.coordinates), nothing, origin[:AXES]
        )
        design[: terms.size, some] = sets.average(polynomials)
    return np.ascontiguousarray(design.T)


def _blank(rows: int, size: int) -> Solution:
    status, counts = np.zeros(size, np.uint8), np.zeros(size, np.int32)
    return Solution(
        np.zeros((rows, size)), np.zeros(size), status, counts, counts - 1, np.empty((0, size))
    )


def _status(kriged: Kriged, dense: DenseSystem) -> Array:
    return np.where(kriged.biased, Status.SINGULAR_DRIFT.value, dense.status.value)


def _store(found: Solution, targets: slice, kriged: Kriged, dense: DenseSystem) -> None:
    found.estimates[:, targets], found.variances[targets] = kriged.estimates[0], kriged.variances[0]
    found.status[targets], found.counts[targets] = _status(kriged, dense)[0], len(dense.levels)


def _groups(codes: Indices) -> list[Indices]:
    """List the positions that have each code, from 0 up."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


def _unpadded(members: Indices) -> Indices:
    """Put one of a row's records in place of its padding, whose semivariances are then not used."""
    return np.where(members < 0, members[:, :1].clip(0), members)
