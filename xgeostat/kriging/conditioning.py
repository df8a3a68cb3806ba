"""All that a simulation needs of kriging: the data to meet, and the kriging of residuals there."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.covariance.area_system import area_records
from xgeostat.covariance.system import System
from xgeostat.data.results import Layers, Output
from xgeostat.data.supports import NodeSets
from xgeostat.kriging.outputs.adapted import SCORE, SPREAD
from xgeostat.kriging.outputs.values import Values
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import ChunkPredictor
from xgeostat.tiling.graph import ChunkFunction

#: A field is read at about so many nodes at once.
_NODES = 2**17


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
    #: If the samples are means over areas, their nodes. Those are then what `coordinates` and
    #: `coincident` are of.
    areas: NodeSets | None = None
    #: A row per further axis of an extended space.
    further: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of(cls, plan: Plan) -> "ConditioningData":
        """Return the conditioning data of a plan that has one model."""
        data = cls.in_system(system := plan.parts[0].system)
        if not plan.method.support:
            return data
        sets = area_records(system, plan.method.support).nodes(np.arange(len(system.records)))
        nearest = functools.partial(_nearest, sets.coordinates, system.index.coincident_reach)
        return replace(data, coordinates=sets.coordinates, coincident=nearest, areas=sets)

    @property
    def locations(self) -> Array:
        """One point for each sample, of shape (3, count)."""
        return self.areas.average(self.coordinates) if self.areas else self.coordinates

    def measure(self, field: Callable[[slice], Array]) -> Array:
        """Return the samples' values in rows of a field, which is read at slices of the points."""
        if not self.areas:
            return field(slice(None))
        firsts, counts = self.areas.spans.T
        found = []
        for some in np.split(np.arange(len(firsts)), np.flatnonzero(np.diff(firsts // _NODES)) + 1):
            nodes = slice(firsts[some[0]], firsts[some[-1]] + counts[some[-1]])
            found.append(NodeSets(self.areas.nodes[nodes], counts[some]).average(field(nodes)))
        return np.hstack(found)

    @classmethod
    def in_system(cls, system: System) -> "ConditioningData":
        """Return the conditioning data of a kriging system."""
        values, _, covariates, _ = system.data
        located = system.coordinates.T, values, system.errors, covariates, system.index.coincident
        return cls(*located, further=system.further)


def _nearest(nodes: Array, reach: float, coordinates: Array) -> NDArray[np.int32]:
    distances, nearest = scipy.spatial.KDTree(nodes.T).query(coordinates.T)
    return np.where(distances <= reach, nearest, -1).astype(np.int32)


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
