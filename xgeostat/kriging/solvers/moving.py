"""Kriging in a moving neighbourhood: each target from its own nearest samples of each variable."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.block_search import block_neighbors, wide_blocks
from xgeostat.covariance.buffers import search_beyond
from xgeostat.covariance.regularization import TOLERANCE, SolveOnce, solve_with_rescues
from xgeostat.covariance.system import Query, Sites, Solution, System
from xgeostat.covariance.unfolding import LocalMaps
from xgeostat.drift.coefficients import about_zero
from xgeostat.kernels.kriging.diagnostics import DIAGNOSTICS, OF_WEIGHTS, describe_neighbors
from xgeostat.kernels.kriging.inverse_distance import weigh_by_distance
from xgeostat.kernels.kriging.layout import Status, TargetRows, pack_blocks
from xgeostat.kernels.kriging.solve import KernelSolution, solve
from xgeostat.kernels.search.neighbors import NeighborLists, Neighbors, list_neighbors, share_lists
from xgeostat.kernels.search.tree import AXES, BLOCK
from xgeostat.kriging.solvers.unfolded import unfold

#: How many wide blocks to solve at once.
_WIDE_AT_ONCE = 16


@dataclass(frozen=True)
class MovingSolver:
    """Searches and solves, and solves again with a small nugget where that fails."""

    system: System

    @property
    def batch(self) -> int:
        """How many targets to take at once, so that their neighbour lists stay small."""
        return max(2**19 >> max(self.system.most - 1, 31).bit_length(), BLOCK)

    def with_values(self, values: Array) -> "MovingSolver":
        """Return the solver of other rows of values."""
        return MovingSolver(self.system.with_values(values))

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets, each from its neighbours."""
        solution = self._solve(solve_once, sites, query)
        if sites.blocks is not None:
            wide = _wide_targets(self.system, sites, query)
            for first in range(0, len(wide), _WIDE_AT_ONCE):
                some = wide[first : first + _WIDE_AT_ONCE]
                solution.put(some, self._solve(_solve_wide, sites.take(some), query))
        return solution

    def _solve(self, solve: SolveOnce, sites: Sites, query: Query) -> Solution:
        return solve_with_rescues(
            lambda system, chosen: solve(system, sites.take(chosen), query, TOLERANCE), self.system
        )


def solve_once(system: System, sites: Sites, query: Query, tolerance: float) -> Solution:
    """Krige some targets, and only flag the systems that are singular."""
    anchored = system.terms.size + len(sites.covariates) > 1
    if query.buffer:
        primary = search_beyond(system.index, system.coordinates, sites.coordinates, query.buffer)
    else:
        primary = system.index.search(sites.coordinates, query.leave_out, anchored)
    neighbors = primary
    if query.leave_out or query.drift_only or sites.blocks is not None:
        primary.coincident[:] = -1
    if len(system.counts) > 1:
        system, neighbors = _with_secondary(system, sites, primary)
    solution = solve_among(system, neighbors, sites, query, tolerance)
    solution.status[primary.counts < system.min_points] = Status.TOO_FEW_NEIGHBORS
    return solution._replace(coincident=primary.coincident)


def _wide_targets(system: System, sites: Sites, query: Query) -> Indices:
    """List the blocks that the neighbours of their centre do not serve, for any variable."""
    wide = (
        wide_blocks(
            index,
            sites.coordinates,
            sites.block_points,
            query.leave_out and not variable,
            query.polygons,
        )
        for variable, index in system.searches.items()
    )
    return np.unique(np.hstack([*wide]))


def _solve_wide(system: System, sites: Sites, query: Query, tolerance: float) -> Solution:
    """Krige some blocks, each from the neighbours of all its points."""
    found = [
        [
            sum(system.counts[:variable])
            + block_neighbors(
                index,
                sites.coordinates,
                sites.block_points,
                target,
                query.leave_out and not variable,
            )
            for variable, index in system.searches.items()
        ]
        for target in range(sites.size)
    ]
    counts = np.array([sum(map(len, each)) for each in found], np.int32)
    points = np.zeros((sites.size, max(counts.max(), 1)), np.int32)
    points[np.arange(points.shape[1]) < counts[:, None]] = np.hstack(
        [np.hstack(each) for each in found]
    )
    lists = NeighborLists(
        sites.size, points.shape[1], points.ravel(), counts, np.full(sites.size, -1, np.int32)
    )
    solution = solve_among(system, share_lists(lists, len(system.records)), sites, query, tolerance)
    solution.status[[len(each[0]) < system.min_points for each in found]] = Status.TOO_FEW_NEIGHBORS
    return solution


def solve_among(
    system: System,
    neighbors: Neighbors,
    sites: Sites,
    query: Query,
    tolerance: float,
    maps: LocalMaps | None = None,
) -> Solution:
    """Krige some targets from their neighbours, which `maps` or else the system's own unfold."""
    if system.unfolding:
        maps = maps or system.unfolding.maps_at(sites.coordinates)
        unfolded, origins = unfold(system, neighbors, sites, maps)
        found = _solve_tiles(*unfolded, query, tolerance)
        found.weights.samples[:] = origins[found.weights.samples]
        if query.coefficients:  # whose polynomials were those of the lags from each map's centre
            centres = np.pad(maps.maps.centres[maps.owners].T, [(0, len(sites.covariates)), (0, 0)])
            found.coefficients[:] = about_zero(system.terms, centres, found.coefficients)
    else:
        found = _solve_tiles(system, neighbors, sites, query, tolerance)
    weights = np.zeros((len(system.records) * query.return_weights, sites.size))
    if query.return_weights:
        _, samples, values = found.weights
        np.add.at(weights, (samples, np.c_[: sites.size]), values)
    diagnostics = np.zeros((DIAGNOSTICS * query.diagnose, sites.size))
    if query.diagnose or system.min_groups > 1:
        described = _describe(system, neighbors, sites)
        if system.min_groups > 1:
            found.status[described[-1] < system.min_groups] = Status.TOO_FEW_NEIGHBORS
        if query.diagnose:
            diagnostics[: found.summed], diagnostics[OF_WEIGHTS:] = found.sums, described
    wanted = weights, diagnostics, found.coefficients.reshape(found.terms, sites.size)
    return Solution(*found[:3], neighbors.counts, neighbors.coincident, *wanted)


def _solve_tiles(
    system: System, neighbors: Neighbors, sites: Sites, query: Query, tolerance: float
) -> KernelSolution:
    floating = query.drift_only and system.model.sill == math.inf
    inner = query._replace(return_weights=query.return_weights or floating)
    found = _solve(system, neighbors, sites, inner, tolerance)
    if query.coefficients:
        origins = _drift_origins(system, neighbors)
        found.coefficients[:] = about_zero(system.terms, origins, found.coefficients)
    if floating:
        constants = _mean_residuals(system, neighbors, sites, found, tolerance)
        found.estimates[:] += constants
        found.coefficients[: query.coefficients] += constants[0]
    return found


def _drift_origins(system: System, neighbors: Neighbors) -> Array:
    """Return for each target the x, y, z and covariates of the first member of its tile."""
    counts = neighbors.member_counts
    firsts = np.zeros(len(counts), np.intp)
    firsts[counts > 0] = neighbors.members[(counts.cumsum() - counts)[counts > 0]]
    if not counts.any():  # an unfolded system then has no records at all
        return np.zeros((AXES + len(system.data.covariates), len(neighbors.counts)))
    origins = np.vstack([system.coordinates[firsts].T, system.data.covariates[:, firsts]])
    return origins.repeat(neighbors.sizes, axis=1)


def _describe(system: System, neighbors: Neighbors, sites: Sites) -> Array:
    """Return the distances to the primary neighbours, and the count of their groups."""
    primary = len(system.records)
    if len(system.counts) > 1:  # the counts do not hold once collocated values have been added
        primary = int(np.count_nonzero(system.records[:, -1] == 0))
    return describe_neighbors(system.records, primary, system.groups, neighbors, sites.coordinates)


def _with_secondary(system: System, sites: Sites, primary: Neighbors) -> tuple[System, Neighbors]:
    """Add each secondary variable's neighbours, and the targets' collocated values as records."""
    size, width = sites.size, system.most + len(system.collocated)
    points, counts = np.zeros(size * width, np.int32), np.zeros(size, np.int32)
    lists = NeighborLists(size, width, points, counts, np.full(size, -1, np.int32))
    for variable, index in system.searches.items():
        found = index.search(sites.coordinates, False, False) if variable else primary
        list_neighbors(found, lists, sum(system.counts[:variable]))
    return with_collocated(system, sites, lists)


def with_collocated(system: System, sites: Sites, lists: NeighborLists) -> tuple[System, Neighbors]:
    """Add any collocated values to the records and to lists with room for them, and form tiles."""
    size, width, points, counts, _ = lists
    for number, variable in enumerate(system.collocated):
        targets = np.arange(size)
        if index := system.searches.get(variable):  # a sample there stands for the target's value
            targets = targets[index.coincident(sites.coordinates) < 0]
        points[width * targets + counts[targets]] = len(system.records) + number * size + targets
        counts[targets] += 1
    if system.collocated:
        system = _with_collocated_records(system, sites, points)
    return system, share_lists(lists, len(system.records))


def _with_collocated_records(system: System, sites: Sites, points: NDArray[np.int32]) -> System:
    """Keep the records that are in use, add those of the targets, and renumber `points`."""
    known = len(system.records)
    used = np.flatnonzero(np.bincount(points, minlength=known)[:known])
    numbers = np.arange(known + sites.collocated.size) + (len(used) - known)
    numbers[used] = np.arange(len(used))
    points[:] = numbers[points]
    exact = np.zeros(sites.size)
    added = (
        np.vstack([sites.coordinates, exact, sites.covariates, values, exact + variable]).T
        for variable, values in zip(
            system.collocated, system.collocated_values(sites.collocated), strict=True
        )
    )
    groups = None if system.groups is None else system.groups[used[used < system.counts[0]]]
    return replace(system, records=np.vstack([system.records[used], *added]), groups=groups)


def _solve(
    system: System, neighbors: Neighbors, sites: Sites, query: Query, tolerance: float
) -> KernelSolution:
    rows = sites.coordinates
    if len(sites.covariates) or system.further_axes:
        further = sites.further.reshape(len(system.further_axes), sites.size)
        rows = np.vstack([rows, sites.covariates, further])
    batch = TargetRows(
        size=sites.size,
        rows=rows.ravel(),
        blocks=pack_blocks(system.primary_model, sites.block_points),
        nugget=system.primary_model.nugget if sites.blocks is None else 0.0,
        correlated=not query.drift_only,
    )
    records = system.packed_records()
    if system.power:
        return weigh_by_distance(system.power, records, neighbors, batch, query.return_weights)
    wanted = query.return_weights, query.diagnose, query.coefficients
    return solve(system.model, records, neighbors, batch, tolerance, *wanted)


def _mean_residuals(
    system: System, neighbors: Neighbors, sites: Sites, drift: KernelSolution, tolerance: float
) -> Array:
    """Return the constant of the drift, which an unbounded model leaves open: the mean residual.

    The mean drift at the neighbours is the drift of a block that has them as its points.
    """
    samples = drift.weights.samples.T
    shares = (np.c_[: len(samples)] < neighbors.counts) / np.maximum(neighbors.counts, 1)
    lags = system.coordinates[samples].swapaxes(1, 2) - sites.coordinates
    covariates = system.data.covariates[:, samples]
    mean = covariates[:, 0] + ((covariates - covariates[:, :1]) * shares).sum(axis=1)
    points = np.concatenate([lags, shares[:, None]], axis=1)
    block = Sites(sites.coordinates, mean, points, further=sites.further)
    fitted = _solve(system, neighbors, block, Query(drift_only=True), tolerance).estimates
    return (system.centered_values.T[:, samples] * shares).sum(axis=1) - fitted
