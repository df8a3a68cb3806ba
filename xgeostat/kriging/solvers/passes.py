"""Search passes: each target is kriged in the first neighbourhood that gives it a solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.system import Query, Sites, Solution, Solver, System


@dataclass(frozen=True)
class PassSolver:
    """Hands the targets that one solver leaves unsolved to the next.

    The last row of a solution's diagnostics is the pass that served, counted from 1.
    """

    solvers: tuple[Solver, ...]
    #: Per solver, where its records lie among those of the first. Each search has its own order.
    positions: tuple[Indices, ...]

    @classmethod
    def of(cls, solvers: Sequence[Solver]) -> "PassSolver":
        """Chain solvers whose systems hold the same samples."""
        orders = [np.lexsort((*s.system.coordinates.T, s.system.variables)) for s in solvers]
        return cls(tuple(solvers), tuple(orders[0][np.argsort(order)] for order in orders))

    @property
    def system(self) -> System:
        """The system of the first pass, whose records results refer to."""
        return self.solvers[0].system

    @property
    def batch(self) -> int:
        """How many targets every pass can take at once."""
        return min(solver.batch for solver in self.solvers)

    def with_values(self, values: Array) -> "PassSolver":
        """Return the solver of other rows of values."""
        pairs = zip(self.solvers, self.positions, strict=True)
        return replace(self, solvers=tuple(each.with_values(values[:, at]) for each, at in pairs))

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets. One that no pass solves keeps the status of the last."""
        solution = self._solve_pass(0, sites, query)
        for number in range(1, len(self.solvers)):
            if len(pending := np.flatnonzero(~solution.solved)):
                solution.put(pending, self._solve_pass(number, sites.take(pending), query))
        return solution

    def _solve_pass(self, number: int, sites: Sites, query: Query) -> Solution:
        found, positions = self.solvers[number].solve(sites, query), self.positions[number]
        coincident = np.where(found.coincident < 0, -1, positions[found.coincident])
        return found._replace(
            coincident=coincident.astype(np.int32),
            weights=found.weights[np.argsort(positions)] if query.return_weights else found.weights,
            diagnostics=np.vstack([found.diagnostics, np.full(sites.size, number + 1)]),
        )
