"""Area-to-point and area-to-area kriging: from samples that are means over cells or polygons.

All the targets in an area, their home, take the same neighbours, and so they average back to its
value. On an even grid most cells see their neighbours alike, and one set of weights serves them
all. In a continuous neighbourhood an area takes so many that no edge shows, and patches are blended
wherever a target lies in no sampled area.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.area_system import AT_ONCE, AreaSystem, unpadded
from xgeostat.covariance.block_search import block_neighbors, neighbor_table, wide_blocks
from xgeostat.covariance.dense import DenseSystem
from xgeostat.covariance.patches import PatchIndex, PatchLayout
from xgeostat.covariance.system import Query, Sites, Solution, System
from xgeostat.data.supports import EvenCells, Support
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.kriging.layout import inner_semivariances
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model

#: In 2-D, an area takes this share of a continuous neighbourhood's `max_points`, as a patch does.
_CONTINUOUS_SHARE = 3 / 8


@dataclass(frozen=True)
class AreaSolver:
    """Kriges from areas, and from any points beside them."""

    areas: AreaSystem
    patches: PatchIndex | None
    #: The system of all records, if every target takes them all.
    whole: DenseSystem | None

    batch = 2**18

    @classmethod
    def of(
        cls, system: System, model: Model, support: Support, layout: PatchLayout | None
    ) -> "AreaSolver":
        """Prepare a system whose first variable is the areas, given the model of points."""
        areas, count = AreaSystem.of(system, model, support), len(system.records)
        searches = system.searches.values()
        unlimited = all(each.radius == math.inf and each.quotas is None for each in searches)
        if layout or not unlimited or system.most < count:
            return cls(areas, PatchIndex.of(layout, system) if layout else None, None)
        with single_threaded():
            return cls(areas, None, areas.factor(np.arange(count)))

    @property
    def system(self) -> System:
        """The system, which takes each area for its centre."""
        return self.areas.system

    @property
    def _support(self) -> Support:
        return self.areas.records.support

    @functools.cached_property
    def _sampled(self) -> Indices:
        return np.sort(self.areas.records.areas)

    def with_values(self, values: Array) -> "AreaSolver":
        """Return the solver of other rows of values."""
        return replace(self, areas=replace(self.areas, system=self.system.with_values(values)))

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets. To leave out is to krige areas, each from the others."""
        system = self.system
        with single_threaded():
            found = self._leave_out(sites) if query.leave_out else self._krige(sites, query)
        if sites.blocks is not None and not query.leave_out:
            found.variances[:] -= inner_semivariances(self.areas.regularized.model, sites.blocks)
        elif not query.leave_out and 1 in system.searches:
            points = system.searches[1].coincident(sites.coordinates)
            found.coincident[:] = np.where(points < 0, -1, system.counts[0] + points)
        np.maximum(found.variances, 0, out=found.variances)
        return found

    def _krige(self, sites: Sites, query: Query) -> Solution:
        """Krige from the neighbours of their home all the targets that those serve."""
        if self.whole:
            return self.areas.krige(np.arange(len(self.system.records)), self.whole, sites)
        homes, within = self._support.homes(sites.coordinates)
        at_home = self._krige_parts if self._support.nested else self._krige_by_home
        if not (apart := self._are_apart(sites, homes, within, query)).any():
            return at_home(sites, homes, within)
        found, rest = self.areas.blank(sites.size), np.flatnonzero(~apart)
        others = sites.take(np.flatnonzero(apart))
        found.put(
            np.flatnonzero(apart),
            self._blend(self.patches, others, query) if self.patches else self._krige_wide(others),
        )
        if len(rest):
            found.put(rest, at_home(sites.take(rest), homes[rest], within[rest]))
        return found

    def _are_apart(self, sites: Sites, homes: Indices, within: Indices, query: Query) -> Flags:
        """Tell which targets need patches or, without those, are too wide for their home."""
        loose_blocks = sites.blocks is not None and not self._support.nested
        if self.patches:
            codes, distinct = pd.factorize(homes)
            sampled = self._sampled.take(self._sampled.searchsorted(distinct), mode="clip")
            outside = False if isinstance(self._support, EvenCells) else within == 0
            return np.asarray((sampled != distinct)[codes] | outside | loose_blocks)
        apart, index = np.zeros(sites.size, bool), self.system.index
        if loose_blocks:
            blocks = sites.block_points
            apart[wide_blocks(index, sites.coordinates, blocks, False, query.polygons)] = True
        return apart

    def _neighbors(self, coordinates: Array, spare: int = 0) -> Indices:
        """Return a row of records for each point, with the areas in order. -1 fills it up."""
        system, areas, tables = self.system, self.areas.records.areas, []
        solid = system.dimensions == AXES and not system.terms.spherical
        share = _CONTINUOUS_SHARE if self.patches and not solid else 1
        for variable, index in system.searches.items():
            most = min(index.most, int(share * system.index.most)) if share < 1 else index.most
            most = min(most + spare * (not variable), index.tree.size)
            table = neighbor_table(replace(index, most=most), coordinates)
            if variable:
                tables.append(np.where(table < 0, -1, table + len(areas)))
            else:
                keys = np.where(table < 0, np.iinfo(np.int64).max, areas[table])
                tables.append(np.take_along_axis(table, np.argsort(keys, axis=1), axis=1))
        return np.hstack(tables)

    def _congruent(self, homes: Indices, members: Indices) -> list[Indices]:
        """Group the areas whose neighbours lie alike to them, and have the same errors."""
        cells = self._support
        if len(self.system.counts) > 1 or not isinstance(cells, EvenCells):
            return list(np.arange(len(homes))[:, None])
        keys = cells.pair_keys(homes[:, None], self.areas.records.areas[members])
        traits = [np.where(members < 0, np.iinfo(np.int64).min, keys)]
        if (errors := self.system.errors[members]).any():
            traits.append(np.where(members < 0, 0, errors).view(np.int64))
        rows = np.array([row.tobytes() for row in np.hstack(traits)], object)
        return _groups(pd.factorize(rows)[0])

    def _krige_by_home(self, sites: Sites, homes: Indices, within: Indices) -> Solution:
        """Krige the targets of each area from its neighbours."""
        codes, homes = pd.factorize(homes)
        members, targets = self._neighbors(self._support.centres(homes)), _groups(codes)
        groups, found = self._congruent(homes, members), self.areas.blank(sites.size)
        factors = self.areas.factor_each(members[[group[0] for group in groups]])
        for group, (used, dense) in zip(groups, factors, strict=True):
            for home in group:
                some = targets[home]
                found.put(some, self.areas.krige(members[home, used], dense, sites.take(some)))
        return found

    def _krige_parts(self, sites: Sites, homes: Indices, parts: Indices) -> Solution:
        """Krige all the parts of the targets' cells, and congruent neighbourhoods at once."""
        cells, areas = self._support, self.areas
        assert isinstance(cells, EvenCells)
        (codes, homes), size = pd.factorize(homes), math.prod(cells.parts)
        members, terms = (
            self._neighbors(cells.centres(homes)),
            np.ones((1, areas.design.shape[1], size)),
        )
        if not areas.has_even_drift:
            terms = np.zeros((len(homes), *terms.shape[1:]))
            terms[codes, :, parts] = areas.terms(sites).T
        found, groups = areas.blank(len(homes) * size), self._congruent(homes, members)
        table = Solution._make(each.reshape(*each.shape[:-1], len(homes), size) for each in found)
        firsts = [group[0] for group in groups]
        to_parts = self._each_to_parts(homes[firsts], unpadded(members[firsts]), size)
        factors = areas.factor_each(members[firsts])
        for group, semivariances, (used, dense) in zip(groups, to_parts, factors, strict=True):
            table.counts[group] = used.sum()
            if dense is None:
                table.status[group] = areas.failure(members[group[0], used])
                continue
            drift = areas.drift(dense, members[group][:, used])
            kriged = dense.solve(
                semivariances[used], drift, terms if areas.has_even_drift else terms[group]
            )
            table.estimates[:, group] = kriged.estimates.swapaxes(0, 1)
            table.variances[group], table.status[group] = kriged.variances, dense.statuses(kriged)
        return Solution._make(each.take(codes * size + parts, axis=-1) for each in found)

    def _each_to_parts(self, homes: Indices, members: Indices, size: int) -> Iterator[Array]:
        step = max(AT_ONCE // (members.shape[1] * size), 1)
        for some in (slice(first, first + step) for first in range(0, len(homes), step)):
            yield from self.areas.regularized.to_parts(homes[some], members[some])

    def _krige_wide(self, sites: Sites) -> Solution:
        """Krige some blocks, each from the neighbours of all its points."""
        found, system = self.areas.blank(sites.size), self.system
        for target in range(sites.size):
            each = (
                variable * system.counts[0]
                + block_neighbors(index, sites.coordinates, sites.block_points, target, False)
                for variable, index in system.searches.items()
            )
            members, one = np.hstack([*each]), slice(target, target + 1)
            dense = self.areas.factor(members) if len(members) else None
            found.put(one, self.areas.krige(members, dense, sites.take(one)))
        return found

    def _blend(self, patches: PatchIndex, sites: Sites, query: Query) -> Solution:
        """Krige each target in the patches that cover it, and blend what they give."""
        cover, found = patches.cover(sites, query.polygons), self.areas.blank(sites.size)
        members, ends = patches.members(cover.boxes).astype(np.intp), cover.sizes.cumsum()[:-1]
        members = members[:, (members >= 0).any(axis=0)]
        shares = zip(np.split(cover.targets, ends), np.split(cover.weights, ends), strict=True)
        factors = self.areas.factor_each(members)
        for row, (targets, weights), (used, dense) in zip(members, shares, factors, strict=True):
            patch = self.areas.krige(row[used], dense, sites.take(targets))
            found.estimates[:, targets] += weights * patch.estimates
            found.variances[targets] += weights * patch.variances
            found.status[targets] = np.maximum(found.status[targets], patch.status)
            found.counts[targets] = np.maximum(found.counts[targets], patch.counts)
        return found

    def _leave_out(self, sites: Sites) -> Solution:
        """Krige the areas at some sites, each from its neighbours without itself."""
        records = self.system.index.coincident(sites.coordinates).astype(np.intp)
        if self.whole:
            return self.areas.leave_out(np.arange(len(self.system.records)), self.whole, records)
        homes, found = self.areas.records.areas[records], self.areas.blank(sites.size)
        members = self._neighbors(self._support.centres(homes), spare=1)
        groups = self._congruent(homes, members)
        factors = self.areas.factor_each(members[[group[0] for group in groups]])
        for group, (used, dense) in zip(groups, factors, strict=True):
            for one in group[:, None]:
                found.put(one, self.areas.leave_out(members[one[0], used], dense, records[one]))
        return found


def _groups(codes: Indices) -> list[Indices]:
    """List the positions that have each code, from 0 up."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
