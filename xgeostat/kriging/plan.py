"""The plan of a kriging: a system per model, and from those to the results of a batch."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import errors_of
from xgeostat.covariance.search import SearchMetric
from xgeostat.covariance.system import Answer, Origins, Query, Sites, System, Variables, assemble
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Samples
from xgeostat.drift.prior import GaussianPrior, KnownDrift, drift_of_prior
from xgeostat.drift.terms import CovariateTerms, find_classes, residuals, terms_of
from xgeostat.errors import DataError, ModelError, require_memory, warned_once
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kriging.outputs.class_updating import ClassPrior, learn_classes
from xgeostat.kriging.outputs.values import RawEstimates, Summary
from xgeostat.kriging.regularization import needed_nugget
from xgeostat.kriging.solvers.global_ import GlobalSolver, factorize
from xgeostat.kriging.solvers.moving import MovingSolver
from xgeostat.kriging.spec import Method
from xgeostat.models import Model, Nugget
from xgeostat.models.model import drift_order
from xgeostat.tiling.graph import Arrays, Fields

#: Up to this many samples the moving solver is the quicker one even when all are neighbours.
FEW_SAMPLES = 64

Solver = MovingSolver | GlobalSolver


@dataclass(frozen=True)
class Trend:
    """Gives the known means and the covariates alike at the samples and at the targets."""

    means: tuple[float | Covariate, ...]
    covariates: CovariateTerms
    #: If set, it takes the place of both.
    known: KnownDrift | None = None

    def at(
        self, coordinates: Array, fields: Fields, blocks: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the covariates, and the means as `means_at` does."""
        if self.known:
            return self.known.at(coordinates, fields, blocks)
        count = coordinates.shape[1]
        return self.covariates.rows(fields, count), self.means_at(fields, count)

    def means_at(self, fields: Fields, count: int) -> Array | None:
        """Return a row per variable, or None if the mean is unknown."""
        rows = [fields[m] if isinstance(m, Covariate) else np.full(count, m) for m in self.means]
        return np.array(rows) if rows else None

    def variables(self, samples: Samples, values: Array) -> Variables:
        """Complete the coded values of some samples."""
        covariates, means = self.at(samples.coordinates, samples.columns, None)
        means = None if means is None else np.broadcast_to(means, values.shape)
        return Variables(values, means, covariates, prior=self.known is not None)


def encode_variables(samples: Samples, method: Method) -> tuple[Variables, Trend]:
    """Code the samples."""
    values, layers = method.coding.encode(samples), method.coding.layers
    if layers and (empty := np.isnan(values).all(axis=1)).any():
        raise DataError(
            f"All {len(samples)} samples of {samples.name!r} are censored above the threshold "
            f"{layers.labels[empty][-1]:g}, so they say nothing of it. Leave that threshold out."
        )
    if known := known_drift(method, samples):
        trend = Trend((), CovariateTerms({}), known)
    else:
        pairs = zip(method.plain_means, values, strict=False)
        means = tuple(float(np.nanmean(row)) if mean is None else mean for mean, row in pairs)
        trend = Trend(means, find_classes(method.drift, samples))
    return trend.variables(samples, values), trend


def known_drift(method: Method, samples: Samples) -> KnownDrift | None:
    """Return the drift if its coefficients are known, or have a prior."""
    mean = method.means[0] if method.means else None
    if not isinstance(mean, GaussianPrior):
        return mean if isinstance(mean, KnownDrift) else None
    known = drift_of_prior(mean, method.drift, samples)
    if method.process and known.terms.names != method.process.terms.names:
        raise DataError(
            f"The fit's prior is for the terms {list(method.process.terms.names)}, and these "
            f"samples have {list(known.terms.names)}. Fit it to them."
        )
    return known


def where_known(
    samples: Samples, variables: Variables, rows: list[int]
) -> tuple[Samples, Variables]:
    """Pick some variables that are missing at the same samples, and leave those samples out."""
    valid = ~np.isnan(variables.values[rows[0]])
    chosen = slice(None) if valid.all() else np.flatnonzero(valid)
    return samples.take(chosen), variables.pick(rows, chosen)


@dataclass(frozen=True)
class Part:
    """A system, and how to turn its solver's answers into results."""

    #: The positions of its variables among all.
    rows: list[int]
    system: System
    origins: Origins | None
    #: Whether the system has all the samples, which censoring can prevent.
    complete: bool
    added_nugget: float
    #: Whether the model is 0 everywhere, and the system's is only a stand-in.
    certain: bool
    #: Whether every target uses every sample, so that one factorisation serves them all.
    is_global: bool

    @property
    def factor_bytes(self) -> float:
        """The size of the factor that `prepare` keeps, if it makes one."""
        return 8.0 * self.system.index.most**2 if self.is_global else 0.0

    def prepare(self) -> Solver:
        """Do the work that all chunks share."""
        return factorize(self.system) if self.is_global else MovingSolver(self.system)

    def among(self, samples: Samples, variables: Variables, method: Method) -> "Part":
        """Return the part of other samples in curve order or, if none suits it, itself."""
        samples, variables = where_known(samples, variables, self.rows)
        if not len(samples):
            return self
        system = self.system.among(samples, variables, method.neighborhood)
        return replace(self, system=system, is_global=False)

    def solve(self, solver: Solver, sites: Sites, means: Array | None, query: Query) -> Answer:
        """Return estimates in the data's units, with NaN where there is no solution."""
        if query.leave_out and not self.complete:
            answer = solver.solve(sites, query._replace(leave_out=False))
            nearest = self.system.coordinates[self.system.index.coincident(sites.coordinates)]
            if len(present := np.flatnonzero((nearest == sites.coordinates.T).all(axis=1))):
                answer.put(present, solver.solve(sites.take(present), query))
        else:
            answer = solver.solve(sites, query)
        if self.system.variables.prior and means is not None:  # a class without a coefficient
            answer.status[np.isnan(means[0])] = Status.SINGULAR_DRIFT
        self._mark(answer)
        answer.estimates[:] += self.system.offsets[:, None] if means is None else means[self.rows]
        self._honour_samples(answer, sites, means)
        return answer

    def _mark(self, answer: Answer) -> None:
        if self.certain:
            answer.variances[:] = 0
        if self.added_nugget:
            answer.status[answer.status == Status.SOLVED.value] = Status.REGULARIZED
        failed = np.flatnonzero(~answer.solved)
        answer.estimates[:, failed] = answer.variances[failed] = answer.weights[:, failed] = np.nan
        answer.coincident[failed] = -1

    def _honour_samples(self, answer: Answer, sites: Sites, means: Array | None) -> None:
        """Return an exact sample at its own place without rounding, if the covariates agree."""
        known, targets = self.system.variables, np.flatnonzero(answer.coincident >= 0)
        samples = answer.coincident[targets]
        alike = (known.covariates[:, samples] == sites.covariates[:, targets]).all(axis=0)
        alike &= self.system.errors[samples] == 0
        targets, samples = targets[alike], samples[alike]
        answer.estimates[:, targets], answer.variances[targets] = known.values[:, samples], 0
        if means is not None and known.means is not None:
            answer.estimates[:, targets] += means[self.rows][:, targets] - known.means[:, samples]


def make_part(
    samples: Samples, variables: Variables, rows: list[int], model: Model, method: Method
) -> Part:
    """Set up some of the variables, which are missing at the same samples if at any."""
    count = len(samples)
    samples, variables = where_known(samples, variables, rows)
    terms = terms_of(method.degree_with(model), samples)
    certain = not model.total_sill and not errors_of(samples).any()
    if certain:
        _check_certain(samples, variables, model, method)
    stand_in = Nugget(1) if certain else model
    system, origins = assemble(samples, variables, terms, stand_in, method.neighborhood)
    is_global = _is_global(system)
    require_memory(
        (16.0 if is_global else 128.0) * system.index.most**2,
        f"Kriging from {system.index.most:,} neighbours",
        "Use a moving neighbourhood, such as neighbors=32.",
    )
    if not system.sill:  # the errors are all there is
        system = replace(system, sill=float(system.errors.max()))
    share = needed_nugget(system, terms_of(drift_order(model), samples), samples.name)
    return Part(
        rows=rows,
        system=system.regularized(share),
        origins=origins if "weights" in method.extras else None,
        complete=len(samples) == count,
        added_nugget=share * system.sill,
        certain=certain,
        is_global=is_global,
    )


def _is_global(system: System) -> bool:
    index, count = system.index, len(system.records)
    unlimited = index.radius == math.inf and index.rules is None
    return unlimited and system.min_points <= count == index.most and count > FEW_SAMPLES


def _check_certain(samples: Samples, variables: Variables, model: Model, method: Method) -> None:
    terms = terms_of(method.degree_with(model), samples)
    for values in variables.less_means():
        if residuals(terms, samples.coordinates, variables.covariates, values).any():
            what = (
                "constant" if terms.size + len(variables.covariates) == 1 else "equal to its mean"
            )
            raise ModelError(f"{model} is 0 everywhere, but {samples.name!r} is not {what}.")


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
    variables, trend = encode_variables(samples, method)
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
    def fields(self) -> tuple[Covariate, ...]:
        """What a target must have."""
        return self.plan.method.fields

    @property
    def metric(self) -> SearchMetric:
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
        return Predictor(replace(self.plan, parts=(part,), summary=RawEstimates()), (solver,))

    def estimate(
        self, coordinates: Array, fields: Fields, blocks: Array | None, leave_out: bool = False
    ) -> Arrays:
        """Krige places of shape (3, count). To `leave_out`, they must be samples."""
        plan, extras = self.plan, self.plan.method.extras
        covariates, means = plan.trend.at(coordinates, fields, blocks)
        sites = Sites(coordinates, covariates, blocks)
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
