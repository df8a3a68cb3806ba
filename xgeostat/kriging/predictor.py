"""From a batch of targets to its results."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import require_memory, warned_once
from xgeostat.kriging.classes import ClassPrior, learn_classes
from xgeostat.kriging.coding import Rows, Summary
from xgeostat.kriging.index import Metric
from xgeostat.kriging.method import Method
from xgeostat.kriging.part import Part, Solver, make_part
from xgeostat.kriging.sites import Answer, Query, Sites
from xgeostat.kriging.system import Origins
from xgeostat.kriging.variables import Trend, read_variables
from xgeostat.models import Model
from xgeostat.spatial.fields import Field
from xgeostat.spatial.samples import Samples
from xgeostat.tiling.mapping import Arrays, Fields

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Plan:
    """Everything that a kriging's results depend on, besides the targets."""

    method: Method
    parts: tuple[Part, ...]
    trend: Trend
    prior: ClassPrior | None
    summary: Summary

    def among(self, samples: Samples) -> "Plan":
        """Return the plan for some of the samples, in curve order, with all else as it is."""
        variables = self.trend.variables(samples, self.method.coding.encode(samples))
        parts = (part.among(samples, variables, self.method) for part in self.parts)
        return replace(self, parts=tuple(parts))

    def prepare(self) -> "Predictor":
        """Do the work that all chunks share."""
        return Predictor(self, tuple(part.prepare() for part in self.parts))


def make_plan(samples: Samples, method: Method, models: tuple[Model, ...]) -> Plan:
    """Set up the kriging of samples in curve order."""
    variables, trend = read_variables(samples, method)
    together: dict[tuple[Model, int], list[int]] = {}
    for row, model in enumerate(models):
        # Censoring drops nested sets of samples, so their count tells them apart.
        together.setdefault((model, np.isnan(variables.values[row]).sum()), []).append(row)
    with warned_once():
        parts = [
            make_part(samples, variables, rows, key[0], method) for key, rows in together.items()
        ]
    if len(sizes := [part.factor_bytes for part in parts if part.is_global]) > 1:
        purpose = f"Kriging from all samples under {len(sizes)} models"
        require_memory(sum(sizes), purpose, "Use a moving neighbourhood, such as neighbors=32.")
    prior = None
    if method.classes:
        calibrate = method.coding.layers is not None
        prior = learn_classes(
            samples, method.classes, variables.values, method.min_class_size, calibrate
        )
    return Plan(method, tuple(parts), trend, prior, method.coding.summary(samples))


@dataclass(frozen=True)
class Predictor:
    """Kriges batches."""

    plan: Plan
    solvers: tuple[Solver, ...]

    @property
    def batch(self) -> int:
        """How many targets to take at once."""
        return min(solver.batch for solver in self.solvers)

    @property
    def fields(self) -> tuple[Field, ...]:
        """What a target must have."""
        return self.plan.method.fields

    @property
    def metric(self) -> Metric:
        """That of the search."""
        return self.plan.parts[0].system.index.metric

    @property
    def origins(self) -> Origins | None:
        """Where the samples came from, if their weights are wanted."""
        return self.plan.parts[0].origins

    def with_values(self, values: Array) -> "Predictor":
        """Krige rows of values, in the order of the system's records, for its one variable."""
        solver = self.solvers[0].with_values(values)
        part = replace(self.plan.parts[0], rows=[0] * len(values), system=solver.system)
        return Predictor(replace(self.plan, parts=(part,), summary=Rows()), (solver,))

    def estimate(
        self, places: Array, fields: Fields, blocks: Array | None, leave_out: bool = False
    ) -> Arrays:
        """Krige places of shape (3, count). To `leave_out`, they must be samples."""
        plan, extras = self.plan, self.plan.method.extras
        covariates, means = plan.trend.at(places, fields, blocks)
        sites = Sites(places, covariates, blocks)
        if means is not None:
            means = np.broadcast_to(means, (len(plan.method.models), sites.size))
        query = Query(leave_out=leave_out, weighted="weights" in extras)
        answers = self._solve(sites, means, query)
        estimates, variances = self._combine(answers)
        if plan.prior:
            estimates, variances = plan.prior.update(estimates, variances, fields)
        arrays = plan.summary.summarize(estimates, variances) | _diagnostics(answers)
        if "exceedance" in extras:
            arrays["exceedance"] = 1 - arrays["probability"]
        if "drift" in extras:
            arrays["drift"] = self._solve(sites, means, Query(drift_only=True))[0].estimates[0]
        arrays |= {"weights": answers[0].weights, "coincident": answers[0].coincident}
        return arrays | {"indicator_variance": variances}

    def _solve(self, sites: Sites, means: Array | None, query: Query) -> list[Answer]:
        pairs = zip(self.plan.parts, self.solvers, strict=True)
        return [part.solve(solver, sites, means, query) for part, solver in pairs]

    def _combine(self, answers: list[Answer]) -> tuple[Array, Array]:
        """Return estimates and variances with a row per variable."""
        if len(answers) == 1:
            estimates = answers[0].estimates
            return estimates, np.broadcast_to(answers[0].variances, estimates.shape)
        estimates, variances = np.empty((2, len(self.plan.method.models), len(answers[0].status)))
        for part, answer in zip(self.plan.parts, answers, strict=True):
            estimates[part.rows], variances[part.rows] = answer.estimates, answer.variances
        return estimates, variances


def _diagnostics(answers: list[Answer]) -> Arrays:
    """Report the worst of the systems: a failure before a regularisation; the fewest samples."""
    status, counts = answers[0].status, answers[0].counts
    for answer in answers[1:]:
        status = np.where(np.isnan(answer.variances) | (status == 0), answer.status, status)
        counts = np.minimum(counts, answer.counts)
    return {"status": status, "neighbor_count": counts}
