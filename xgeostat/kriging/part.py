"""Variables that share a model and their samples, and so one system."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import ModelError, require_memory
from xgeostat.kernels.status import Status
from xgeostat.kriging.conditioning import needed_nugget
from xgeostat.kriging.global_ import GlobalSolver, factorize
from xgeostat.kriging.merging import errors_of
from xgeostat.kriging.method import Method
from xgeostat.kriging.moving import MovingSolver
from xgeostat.kriging.sites import Answer, Query, Sites
from xgeostat.kriging.system import Origins, System, Variables, assemble
from xgeostat.kriging.variables import where_known
from xgeostat.models import Model, Nugget
from xgeostat.models.generalized import drift_order
from xgeostat.spatial.samples import Samples
from xgeostat.variography.drift import residuals, terms_of

#: Up to this many samples the moving solver is the quicker one even when all are neighbours.
FEW_SAMPLES = 64

Solver = MovingSolver | GlobalSolver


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

    def solve(
        self, solver: Solver, sites: Sites, means: NDArray[np.float64] | None, query: Query
    ) -> Answer:
        """Return estimates in the data's units, with NaN where there is no solution."""
        if query.leave_out and not self.complete:
            answer = solver.solve(sites, query._replace(leave_out=False))
            nearest = self.system.coordinates[self.system.index.coincident(sites.places)]
            if len(present := np.flatnonzero((nearest == sites.places.T).all(axis=1))):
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

    def _honour_samples(
        self, answer: Answer, sites: Sites, means: NDArray[np.float64] | None
    ) -> None:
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
