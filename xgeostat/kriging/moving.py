"""Kriging from each target's own neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.ordering import BLOCK
from xgeostat.kernels.solve import solve
from xgeostat.kernels.status import Status
from xgeostat.kriging.neighborhood import reach
from xgeostat.kriging.system import TOLERANCE, System

#: Shares of the sill to add as nugget, in turn, to a system that is singular.
RESCUES = (1e-9, 1e-6, 1e-3)


class Answer(NamedTuple):
    """What a solver found for some targets. Numbers mean nothing where the status says so."""

    #: A row per variable, without the system's offsets.
    estimates: NDArray[np.float64]
    variances: NDArray[np.float64]
    status: NDArray[np.uint8]
    counts: NDArray[np.int32]
    #: The sample that each target lies on, or -1.
    coincident: NDArray[np.int32]


@dataclass(frozen=True)
class MovingSolver:
    """Searches and solves, and solves again with a small nugget where that fails."""

    system: System

    @property
    def batch(self) -> int:
        """How many targets to take at once, so that their neighbour lists stay small."""
        most = min(self.system.neighborhood.max_points, len(self.system.records))
        return max(2**19 >> max(most - 1, 31).bit_length(), BLOCK)

    def solve(self, places: NDArray[np.float64]) -> Answer:
        """Krige places of shape (3, count)."""
        answer = solve_once(self.system, places, TOLERANCE)
        for share in RESCUES:
            failed = np.flatnonzero(answer.status == Status.SINGULAR_COVARIANCE)
            if not len(failed):
                break
            again = solve_once(self.system.regularized(share), places[:, failed], TOLERANCE)
            again.status[again.status == Status.SOLVED] = Status.REGULARIZED
            answer.estimates[:, failed] = again.estimates
            answer.variances[failed], answer.status[failed] = again.variances, again.status
        return answer


def solve_once(system: System, places: NDArray[np.float64], tolerance: float) -> Answer:
    """Krige places of shape (3, count), and only flag the systems that are singular."""
    limits = system.neighborhood
    neighbors = system.index.search(places, limits.max_points, reach(limits))
    solution = solve(system.model, system.data, neighbors, system.target_rows(places), tolerance)
    solution.status[neighbors.counts < limits.min_points] = Status.TOO_FEW_NEIGHBORS
    return Answer(*solution, neighbors.counts, neighbors.coincident)
