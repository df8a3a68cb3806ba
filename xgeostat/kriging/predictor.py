"""From a chunk of targets to its estimates and variances."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import require_memory
from xgeostat.kernels.status import Status
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.global_ import GlobalSolver, factorize
from xgeostat.kriging.moving import Answer, MovingSolver
from xgeostat.kriging.neighborhood import reach
from xgeostat.kriging.system import System
from xgeostat.tiling.mapping import Arrays, Coordinates

#: Up to this many samples the moving solver is the quicker one even when all are neighbours.
_FEW_SAMPLES = 64


@dataclass(frozen=True)
class Plan:
    """Everything that a kriging's results depend on, besides the targets."""

    system: System
    #: Whether a nugget was added to the model.
    regularized: bool
    #: Whether the model is 0 everywhere, and the system's is only a stand-in.
    certain: bool

    def __post_init__(self) -> None:
        size = min(self.system.neighborhood.max_points, len(self.system.records))
        require_memory(
            (16.0 if self.is_global else 128.0) * size**2,
            f"Kriging from {size:,} neighbours",
            "Use a moving neighbourhood, such as neighbors=32.",
        )

    @property
    def is_global(self) -> bool:
        """Whether every target uses every sample, so that one factorisation serves them all."""
        limits, count = self.system.neighborhood, len(self.system.records)
        everything = limits.min_points <= count <= limits.max_points and reach(limits) == math.inf
        return everything and count > _FEW_SAMPLES

    def __call__(self) -> "Predictor":
        """Do the work that all chunks share."""
        return Predictor(
            self, factorize(self.system) if self.is_global else MovingSolver(self.system)
        )


@dataclass(frozen=True)
class Predictor:
    """Kriges chunks."""

    plan: Plan
    solver: MovingSolver | GlobalSolver

    def predict(self, coordinates: Coordinates, wanted: NDArray[np.bool_]) -> Arrays:
        """Return arrays of the shape of `wanted`, over which the coordinates broadcast."""
        arrays: Arrays = {
            "estimate": np.full(wanted.size, np.nan),
            "variance": np.full(wanted.size, np.nan),
            "status": np.full(wanted.size, Status.MASKED, np.uint8),
            "neighbor_count": np.zeros(wanted.size, np.int32),
        }
        if wanted.any():
            self._fill(arrays, _flatten(coordinates, wanted.shape), wanted)
        return {name: array.reshape(wanted.shape) for name, array in arrays.items()}

    def _fill(self, arrays: Arrays, places: NDArray[np.float64], wanted: NDArray[np.bool_]) -> None:
        order = self.plan.system.index.metric.target_order(places, wanted)
        for first in range(0, len(order), self.solver.batch):
            cells = order[first : first + self.solver.batch]
            answer = self.solver.solve(places.take(cells, axis=1))
            self._finish(answer)
            arrays["estimate"][cells] = answer.estimates[0]
            arrays["variance"][cells] = answer.variances
            arrays["status"][cells], arrays["neighbor_count"][cells] = answer.status, answer.counts

    def _finish(self, answer: Answer) -> None:
        system = self.plan.system
        if self.plan.certain:
            answer.variances[:] = 0
        if self.plan.regularized:
            answer.status[answer.status == Status.SOLVED] = Status.REGULARIZED
        failed = np.flatnonzero(
            (answer.status != Status.SOLVED.value) & (answer.status != Status.REGULARIZED.value)
        )
        answer.estimates[:, failed] = answer.variances[failed] = np.nan
        answer.coincident[failed] = -1
        answer.estimates[:] += system.offsets[:, None]
        on_sample = np.flatnonzero(answer.coincident >= 0)
        answer.estimates[:, on_sample] = system.values[answer.coincident[on_sample]].T
        answer.variances[on_sample] = 0


def _flatten(coordinates: Coordinates, shape: tuple[int, ...]) -> NDArray[np.float64]:
    places = np.zeros((AXES, *shape))
    for row, axis in zip(places, coordinates, strict=False):
        row[...] = axis
    return places.reshape(AXES, -1)
