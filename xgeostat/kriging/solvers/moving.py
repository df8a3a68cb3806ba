"""Kriging from each target's own neighbours."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import ACROSS_GAPS, RESCUES, TOLERANCE
from xgeostat.covariance.system import Answer, Query, Sites, System
from xgeostat.kernels.kriging.layout import Status, TargetRows, pack_blocks
from xgeostat.kernels.kriging.solve import KernelSolution, solve
from xgeostat.kernels.search.neighbors import Neighbors
from xgeostat.kernels.search.tree import BLOCK


@dataclass(frozen=True)
class MovingSolver:
    """Searches and solves, and solves again with a small nugget where that fails."""

    system: System

    @property
    def batch(self) -> int:
        """How many targets to take at once, so that their neighbour lists stay small."""
        return max(2**19 >> max(self.system.index.most - 1, 31).bit_length(), BLOCK)

    def with_values(self, values: Array) -> "MovingSolver":
        """Return the solver of other values."""
        return MovingSolver(self.system.with_values(values))

    def solve(self, sites: Sites, query: Query) -> Answer:
        """Krige some targets."""

        def attempt(some: Sites, share: float) -> Answer:
            system = self.system.regularized(share) if share else self.system
            return solve_once(system, some, query, TOLERANCE)

        return solve_with_rescues(attempt, sites, ACROSS_GAPS * self.system.model.generalized)


def solve_with_rescues(
    attempt: Callable[[Sites, float], Answer], sites: Sites, further: tuple[float, ...] = ()
) -> Answer:
    """Solve as it is, and then what is singular with ever larger shares of the sill as nugget."""
    answer = attempt(sites, 0.0)
    for share in RESCUES + further:
        failed = np.flatnonzero(answer.status == Status.SINGULAR_COVARIANCE.value)
        if not len(failed):
            break
        again = attempt(sites.take(failed), share)
        again.status[again.status == Status.SOLVED] = Status.REGULARIZED
        answer.put(failed, again)
    return answer


def solve_once(system: System, sites: Sites, query: Query, tolerance: float) -> Answer:
    """Krige some targets, and only flag the systems that are singular."""
    neighbors = system.index.search(sites.coordinates, query.leave_out, system.data.drifts > 1)
    if query.leave_out or query.drift_only or sites.blocks is not None:
        neighbors.coincident[:] = -1
    floating = query.drift_only and system.model.sill == math.inf
    solution = _solve(
        system, neighbors, sites, query._replace(weighted=query.weighted or floating), tolerance
    )
    if floating:
        solution.estimates[:] += _mean_residuals(system, neighbors, sites, solution, tolerance)
    solution.status[neighbors.counts < system.min_points] = Status.TOO_FEW_NEIGHBORS
    weights = np.zeros((len(system.records) * query.weighted, sites.size))
    if query.weighted:
        _, samples, values = solution.weights
        np.add.at(weights, (samples, np.c_[: sites.size]), values)
    return Answer(*solution[:3], neighbors.counts, neighbors.coincident, weights)


def _solve(
    system: System, neighbors: Neighbors, sites: Sites, query: Query, tolerance: float
) -> KernelSolution:
    rows = (
        np.vstack([sites.coordinates, sites.covariates])
        if len(sites.covariates)
        else sites.coordinates
    )
    batch = TargetRows(
        size=sites.size,
        rows=rows.ravel(),
        blocks=pack_blocks(system.model, sites.offsets),
        nugget=system.model.nugget if sites.blocks is None else 0.0,
        correlated=not query.drift_only,
    )
    return solve(system.model, system.data, neighbors, batch, tolerance, query.weighted)


def _mean_residuals(
    system: System, neighbors: Neighbors, sites: Sites, drift: KernelSolution, tolerance: float
) -> Array:
    """Return the constant of the drift, which an unbounded model leaves open: the mean residual.

    The mean drift at the neighbours is the drift of a block that has them as its points.
    """
    samples = drift.weights.samples.T
    shares = (np.c_[: len(samples)] < neighbors.counts) / np.maximum(neighbors.counts, 1)
    lags = system.coordinates[samples].swapaxes(1, 2) - sites.coordinates
    covariates = system.variables.covariates[:, samples]
    mean = covariates[:, 0] + ((covariates - covariates[:, :1]) * shares).sum(axis=1)
    block = Sites(sites.coordinates, mean, np.concatenate([lags, shares[:, None]], axis=1))
    fitted = _solve(system, neighbors, block, Query(drift_only=True), tolerance).estimates
    return (system.kriged.T[:, samples] * shares).sum(axis=1) - fitted
