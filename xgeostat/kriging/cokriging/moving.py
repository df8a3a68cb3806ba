"""Cokriging from the nearest samples of each variable, by the solver of plain kriging."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.regularization import TOLERANCE
from xgeostat.covariance.system import Answer, Sites
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kernels.kriging.drift import polynomial_terms
from xgeostat.kernels.kriging.layout import SampleRecords, Status, TargetRows, pack_blocks
from xgeostat.kernels.kriging.solve import solve
from xgeostat.kernels.search.neighbors import NeighborLists, list_neighbors, share_lists
from xgeostat.kriging.cokriging.system import CoSystem
from xgeostat.kriging.solvers.moving import solve_with_rescues


@dataclass(frozen=True)
class MovingCosolver:
    """A target's collocated values are its `covariates`, and join the samples as its own."""

    system: CoSystem
    #: As `SampleRecords` describes them.
    records: Array
    models: tuple[PackedModel, PackedModel]

    @classmethod
    def of(cls, system: CoSystem) -> "MovingCosolver":
        """Do the work that all chunks share."""
        records = _records(
            system, system.coordinates, system.errors, system.variables, system.values
        )
        return cls(system, records, system.packed())

    @property
    def batch(self) -> int:
        """How many targets to take at once, so that their neighbour lists stay small."""
        return max(2**20 >> max(self.system.most, 32).bit_length(), 256)

    def solve(self, sites: Sites, leave_out: bool) -> Answer:
        """Cokrige some targets, with a small nugget added where that fails."""
        return solve_with_rescues(lambda own, share: self._solve(own, leave_out, share), sites)

    def _solve(self, sites: Sites, leave_out: bool, added_nugget: float) -> Answer:
        system, (model, own_model) = self.system, self.models
        lists, counts, coincident = self._search(sites, leave_out)
        records = self._records_for(sites, lists)
        terms = polynomial_terms(None if system.simple else 0, 0, spherical=False)
        drifts = 0 if system.simple else len(system.layers)
        batch = TargetRows(
            size=sites.size,
            rows=np.pad(sites.coordinates, [(0, max(drifts - 1, 0)), (0, 0)]).ravel(),
            blocks=pack_blocks(own_model, sites.offsets),
            nugget=float(system.sills[-1, 0, 0]) if sites.blocks is None else 0.0,
            correlated=True,
        )
        data = SampleRecords(records.ravel(), records.shape[1], terms, drifts, 1)
        neighbors = share_lists(lists, len(records))
        found = solve(model._replace(nugget=added_nugget), data, neighbors, batch, TOLERANCE)
        found.status[counts < system.min_points] = Status.TOO_FEW_NEIGHBORS
        return Answer(*found[:3], lists.counts, coincident, np.empty((0, sites.size)))

    def _search(
        self, sites: Sites, leave_out: bool
    ) -> tuple[NeighborLists, NDArray[np.int32], NDArray[np.int32]]:
        """Return all neighbours, and the first variable's count and sample at the target."""
        system, size = self.system, sites.size
        width, offset, found = system.most + len(system.collocated), 0, {}
        points, counts = np.zeros(size * width, np.int32), np.zeros(size, np.int32)
        lists = NeighborLists(size, width, points, counts, np.full(size, -1, np.int32))
        for layer in system.layers:
            found[layer.variable] = layer.index.search(
                sites.coordinates, leave_out and not offset, False
            )
            list_neighbors(found[layer.variable], lists, offset)
            offset += len(layer.values)
        for number, variable in enumerate(system.collocated):
            # Where the variable has a sample, that stands for the target's value.
            free = found[variable].coincident < 0 if variable in found else np.ones(size, bool)
            targets = np.flatnonzero(free)
            points[width * targets + counts[targets]] = offset + number * size + targets
            counts[targets] += 1
        return lists, found[0].counts, found[0].coincident

    def _records_for(self, sites: Sites, lists: NeighborLists) -> Array:
        """Add the collocated values to the records that are in use, and renumber the lists."""
        system, known = self.system, len(self.records)
        if not system.collocated:
            return self.records
        used = np.flatnonzero(np.bincount(lists.points, minlength=known)[:known])
        numbers = np.arange(known + sites.covariates.size) + (len(used) - known)
        numbers[used] = np.arange(len(used))
        lists.points[:] = numbers[lists.points]
        variables = np.repeat(system.collocated, sites.size)
        coordinates = np.tile(sites.coordinates, len(system.collocated))
        own = _records(system, coordinates, 0.0 * variables, variables, sites.covariates.ravel())
        return np.vstack([self.records[used], own])


def _records(
    system: CoSystem, coordinates: Array, errors: Array, variables: Indices, values: Array
) -> Array:
    """Let the constant stand for the first mean, so that only the others need a covariate."""
    return np.column_stack(
        [*coordinates, errors, system.indicators(variables)[:, 1:], values, variables]
    )
