"""From a batch of targets to their cokriged results."""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import Sites
from xgeostat.data.covariates import Covariate
from xgeostat.kriging.cokriging.global_ import GlobalCosolver
from xgeostat.kriging.cokriging.moving import MovingCosolver
from xgeostat.kriging.cokriging.system import CoSystem
from xgeostat.kriging.outputs.values import Summary
from xgeostat.tiling.graph import Arrays, Fields


@dataclass(frozen=True)
class Copredictor:
    """Cokriges batches."""

    solver: MovingCosolver | GlobalCosolver
    #: The targets' collocated variables.
    fields: tuple[Covariate, ...]
    summary: Summary
    origins = None

    @classmethod
    def of(cls, system: CoSystem, fields: tuple[Covariate, ...], summary: Summary) -> "Copredictor":
        """Do the work that all chunks share."""
        return cls(
            (GlobalCosolver if system.is_global else MovingCosolver).of(system), fields, summary
        )

    @property
    def batch(self) -> int:
        """How many targets to take at once."""
        return self.solver.batch

    @property
    def metric(self) -> SearchMetric:
        """That of the search."""
        return self.solver.system.layers[0].index.metric

    def estimate(
        self, coordinates: Array, fields: Fields, blocks: Array | None, leave_out: bool = False
    ) -> Arrays:
        """Cokrige places of shape (3, count). To `leave_out`, they must be primary samples."""
        system, primary = self.solver.system, self.solver.system.layers[0]
        pairs = zip(system.collocated, self.fields, strict=True)
        known = [system.standardized(variable, fields[field]) for variable, field in pairs]
        sites = Sites(coordinates, np.reshape(known, (len(known), coordinates.shape[1])), blocks)
        answer = self.solver.solve(sites, leave_out)
        solved = answer.solved
        estimates = np.where(
            solved, answer.estimates * system.spreads[0] + system.centres[0], np.nan
        )
        variances = np.where(solved, answer.variances * system.spreads[0] ** 2, np.nan)[None]
        if blocks is None and not leave_out:  # an exact sample comes back without rounding
            hits = solved & (answer.coincident >= 0) & (primary.errors[answer.coincident] == 0)
            estimates[0, hits], variances[0, hits] = primary.values[answer.coincident[hits]], 0
        arrays = self.summary.summarize(estimates, variances) | {"indicator_variance": variances}
        return arrays | {"status": answer.status, "neighbor_count": answer.counts}
