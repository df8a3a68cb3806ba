"""The kriging system of means over areas, from which that of any neighbourhood is factored."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.areas import AreaRecords, Regularized, pack_with_nugget
from xgeostat.covariance.dense import DenseDrift, DenseSystem, Kriged
from xgeostat.covariance.system import Sites, Solution, System
from xgeostat.data.supports import Support
from xgeostat.drift.terms import design_matrix, middle_origin
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model, Nugget

#: The most semivariances that are held at once.
AT_ONCE = 2**20

#: Which places in a row of records are no padding, and the system of those if they have one.
Factored = tuple[Flags, DenseSystem | None]


@dataclass(frozen=True)
class AreaSystem:
    """A system whose first variable is means over areas, and any second one points among them."""

    system: System
    regularized: Regularized
    #: A row per record with the mean of each drift term over it, and what those are measured from.
    design: Array
    origin: Array

    @classmethod
    def of(cls, system: System, model: Model, support: Support) -> "AreaSystem":
        """Average the drift and the model of points over the records of a system."""
        records, covariates = area_records(system, support), system.data.covariates
        model = model + Nugget(max(system.model.nugget - model.nugget, 0))  # any regularization
        packed = pack_with_nugget(model, system.index.coincident_reach)
        origin = middle_origin(system.coordinates.T, covariates * (not system.data.prior))
        design = _mean_design(system, records, origin)
        return cls(system, Regularized(records, packed), design, origin)

    @property
    def records(self) -> AreaRecords:
        """The areas and the points."""
        return self.regularized.records

    @property
    def has_even_drift(self) -> bool:
        """Whether the drift is at most a constant."""
        return self.design.shape[1] == min(self.system.terms.size, 1)

    @functools.cached_property
    def values(self) -> Array:
        """A row per record. Areas and points are of one variable, and so have one offset."""
        return np.ascontiguousarray((self.system.data.less_means() - self.system.offsets[:, :1]).T)

    def factor(self, members: Indices) -> DenseSystem | None:
        """Factor the system of some records, or return None if they are too few or singular."""
        return next(self.factor_each(members[None]))[1]

    def factor_each(self, members: Indices) -> Iterator[Factored]:
        """Factor the system of each row of records, which -1 fills up."""
        system, sill = self.system, self.regularized.model.sill
        step = max(AT_ONCE // max(members.shape[1], 1) ** 2, 1)
        for some in np.split(members, range(step, len(members), step)):
            matrices = self.regularized.between(self.records.pairs(unpadded(some)))
            for row, matrix in zip(some, matrices, strict=True):
                check_interrupt()
                if self._are_too_few(row[used := row >= 0]):
                    yield used, None
                    continue
                matrix = matrix if used.all() else matrix[np.ix_(used, used)]
                yield used, DenseSystem.of(matrix, system.errors[row[used]], sill, system.sill)

    def _are_too_few(self, members: Indices) -> bool:
        return int(np.count_nonzero(members < self.system.counts[0])) < self.system.min_points

    def drift(self, dense: DenseSystem, members: Indices) -> DenseDrift:
        """Return the drift and the values of some congruent rows of records."""
        design = self.design[members[:1] if self.has_even_drift else members]
        return DenseDrift.of(dense, self.values[members], design, self.system.data.prior)

    def terms(self, sites: Sites) -> Array:
        """Return a row per term of the drift, at some targets."""
        terms, coordinates = self.system.terms, sites.coordinates
        return design_matrix(terms, coordinates, sites.covariates, self.origin, sites.blocks)

    def blank(self, size: int) -> Solution:
        """Return a solution of zeros for so many targets."""
        estimates, counts = np.zeros((self.values.shape[1], size)), np.zeros(size, np.int32)
        status, weights = np.zeros(size, np.uint8), np.empty((0, size))
        return Solution(estimates, np.zeros(size), status, counts, counts - 1, *[weights] * 3)

    def failure(self, members: Indices) -> Status:
        """Say why some records have no system."""
        few = self._are_too_few(members)
        return Status.TOO_FEW_NEIGHBORS if few else Status.SINGULAR_COVARIANCE

    def krige(self, members: Indices, dense: DenseSystem | None, sites: Sites) -> Solution:
        """Krige some targets from one set of records, but for the semivariance within a block."""
        found = self.blank(sites.size)
        found.counts[:] = len(members)
        if dense is None:
            found.status[:] = self.failure(members)
            return found
        drift, step = self.drift(dense, members[None]), max(AT_ONCE // len(members), 256)
        for first in range(0, sites.size, step):
            check_interrupt()
            some = sites.take(part := slice(first, first + step))
            kriged = dense.solve(self._to_sites(members, some), drift, self.terms(some)[None])
            _store(found.view(part), kriged, dense)
        return found

    def _to_sites(self, members: Indices, sites: Sites) -> Array:
        support = self.records.support
        if not support.nested:
            return self.regularized.to_blocks(members, sites.coordinates, sites.block_points)
        homes, parts = support.homes(sites.coordinates)
        codes, cells = pd.factorize(homes)
        by_cell = self.regularized.to_parts(cells, np.tile(members, (len(cells), 1)))
        return by_cell[codes, :, parts].T

    def leave_out(self, members: Indices, dense: DenseSystem | None, areas: Indices) -> Solution:
        """Krige some of a set of records, each from the others."""
        found, others = self.blank(len(areas)), members[members != areas[0]]
        found.counts[:] = len(others)
        if dense is None or self._are_too_few(others):
            found.status[:] = self.failure(others)
            return found
        positions, drift = pd.Index(members).get_indexer(areas), self.drift(dense, members[None])
        _store(found, dense.leave_out(positions, self.values[areas].T, drift), dense)
        found.variances[:] -= self.system.errors[areas]
        return found


def area_records(system: System, support: Support) -> AreaRecords:
    """Return the areas and any points of a system's records."""
    count, coordinates = system.counts[0], system.coordinates.T
    areas = support.areas_of(coordinates[:, :count], system.rows)
    return AreaRecords(support, areas, coordinates[:, count:])


def unpadded(members: Indices) -> Indices:
    """Put one of a row's records in place of its padding, whose semivariances are then not used."""
    return np.where(members < 0, members[:, :1].clip(0), members)


def _mean_design(system: System, records: AreaRecords, origin: Array) -> Array:
    """Return the design matrix, with its polynomials averaged over each area."""
    terms = system.terms
    design = design_matrix(terms, system.coordinates.T, system.data.covariates, origin)
    step = max(AT_ONCE // records.support.nodes_each, 1)
    for first in range(0, len(records) if terms.size > 1 else 0, step):
        sets = records.nodes(some := np.arange(first, min(first + step, len(records))))
        nodes = np.ascontiguousarray(sets.coordinates)
        polynomials = design_matrix(terms, nodes, nodes[:0], origin[:AXES])
        design[: terms.size, some] = sets.average(polynomials)
    return np.ascontiguousarray(design.T)


def _store(found: Solution, kriged: Kriged, dense: DenseSystem) -> None:
    found.estimates[:], found.variances[:] = kriged.estimates[0], kriged.variances[0]
    found.status[:] = dense.statuses(kriged)[0]
