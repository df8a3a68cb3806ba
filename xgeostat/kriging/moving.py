"""Kriging from each target's own neighbours."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.blocks import pack_blocks
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.ordering import BLOCK
from xgeostat.kernels.solve import Solution, solve
from xgeostat.kernels.status import Status
from xgeostat.kernels.workspace import Batch
from xgeostat.kriging.sites import Answer, Query, Sites
from xgeostat.kriging.system import TOLERANCE, System

#: Shares of the sill to add as nugget, in turn, to a system that is singular.
RESCUES = (1e-9, 1e-6, 1e-3)
#: A generalized covariance across a wide gap in the samples is that much larger than its sill.
_ACROSS_GAPS = tuple(1e3**power for power in range(7))


@dataclass(frozen=True)
class MovingSolver:
    """Searches and solves, and solves again with a small nugget where that fails."""

    system: System

    @property
    def batch(self) -> int:
        """How many targets to take at once, so that their neighbour lists stay small."""
        return max(2**19 >> max(self.system.index.most - 1, 31).bit_length(), BLOCK)

    def with_values(self, values: NDArray[np.float64]) -> "MovingSolver":
        """Return the solver of other values."""
        return MovingSolver(self.system.with_values(values))

    def solve(self, sites: Sites, query: Query) -> Answer:
        """Krige some targets."""

        def attempt(some: Sites, share: float) -> Answer:
            system = self.system.regularized(share) if share else self.system
            return solve_once(system, some, query, TOLERANCE)

        return solve_with_rescues(attempt, sites, _ACROSS_GAPS * self.system.model.generalized)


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
    neighbors = system.index.search(sites.places, query.leave_out, system.data.drifts > 1)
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
) -> Solution:
    rows = np.vstack([sites.places, sites.covariates]) if len(sites.covariates) else sites.places
    batch = Batch(
        size=sites.size,
        rows=rows.ravel(),
        blocks=pack_blocks(system.model, sites.offsets),
        nugget=system.model.nugget if sites.blocks is None else 0.0,
        correlated=not query.drift_only,
    )
    return solve(system.model, system.data, neighbors, batch, tolerance, query.weighted)


def _mean_residuals(
    system: System, neighbors: Neighbors, sites: Sites, drift: Solution, tolerance: float
) -> NDArray[np.float64]:
    """Return the constant of the drift, which an unbounded model leaves open: the mean residual.

    The mean drift at the neighbours is the drift of a block that has them as its points.
    """
    samples = drift.weights.samples.T
    shares = (np.c_[: len(samples)] < neighbors.counts) / np.maximum(neighbors.counts, 1)
    lags = system.coordinates[samples].swapaxes(1, 2) - sites.places
    covariates = system.variables.covariates[:, samples]
    mean = covariates[:, 0] + ((covariates - covariates[:, :1]) * shares).sum(axis=1)
    block = Sites(sites.places, mean, np.concatenate([lags, shares[:, None]], axis=1))
    fitted = _solve(system, neighbors, block, Query(drift_only=True), tolerance).estimates
    return (system.kriged.T[:, samples] * shares).sum(axis=1) - fitted
