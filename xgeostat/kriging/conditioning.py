"""All that a simulation needs of kriging: the data to meet, and the kriging of residuals there."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.covariance.system import System
from xgeostat.data.results import Layers, Output
from xgeostat.kriging.outputs.adapted import SCORE, SPREAD
from xgeostat.kriging.outputs.values import Values
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import ChunkPredictor
from xgeostat.tiling.graph import ChunkFunction


@dataclass(frozen=True)
class ConditioningData:
    """The distinct locations of the samples, in the order in which residuals are given."""

    #: Of shape (3, count).
    coordinates: Array
    #: A row per step, or the only one.
    values: Array
    errors: Array
    #: The covariates' rows of the design matrix.
    covariates: Array
    #: Returns the sample that each of some points lies on, or -1.
    coincident: Callable[[Array], NDArray[np.int32]]

    @classmethod
    def of(cls, plan: Plan) -> "ConditioningData":
        """Return the conditioning data of a plan that has one model."""
        return cls.in_system(plan.parts[0].system)

    @classmethod
    def in_system(cls, system: System) -> "ConditioningData":
        """Return the conditioning data of a kriging system."""
        values, _, covariates, _ = system.data
        return cls(system.coordinates.T, values, system.errors, covariates, system.index.coincident)


class Conditioner:
    """Kriges the residuals of any number of realizations at once."""

    def __init__(self, kriging: ChunkPredictor) -> None:
        plan, self._kriging = kriging.plan, kriging
        self.data = ConditioningData.of(plan)
        #: The nugget that regularises the model, which realizations must have too.
        self.added_nugget = plan.added_nugget
        #: The drift, if its coefficients are known or have a prior.
        self.drift = plan.trend.known
        #: Under a fit that adapts, the kriging of the data: its `SCORE` and `SPREAD`, by step.
        self.adapted: ChunkFunction | None = None
        if plan.method.process and plan.method.process.adaptation:
            steps = Output("float64", {}, Layers("row", range(len(self.data.values)), {}))
            self.adapted = replace(kriging, outputs={SCORE: steps, SPREAD: steps})

    def krige(self, residuals: Array) -> ChunkFunction:
        """Return the kriging of rows of residuals: an "estimate" of each, and "coincident" data."""
        rows = Layers("row", range(len(residuals)), {})
        outputs = {"estimate": Output("float64", {}, rows), "coincident": Output("int32", {})}
        plan, solver = self._kriging.plan, self._kriging.solvers[0].with_values(residuals)
        part = replace(plan.parts[0], rows=[0] * len(residuals), system=solver.system)
        plan = replace(plan, parts=(part,), summarize=Values(nonnegative=False).summarize)
        return ChunkPredictor(plan, (solver,), self._kriging.layout, outputs)
