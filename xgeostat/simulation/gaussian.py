"""Planning Gaussian realizations, as far as all their methods do that alike."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from xgeostat.arrays import Array
from xgeostat.data.results import Attributes
from xgeostat.errors import warn
from xgeostat.kriging.conditioning import ConditioningData
from xgeostat.kriging.job import Setup, set_up
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.outputs.values import Coding
from xgeostat.kriging.plan import known_drift
from xgeostat.kriging.transformed import variance_within
from xgeostat.margins.distribution import Distribution, distribution
from xgeostat.models import Model
from xgeostat.simulation.imputation import plan_ties
from xgeostat.simulation.inputs import is_divisible
from xgeostat.simulation.realizations import GaussianField, SeriesSimulator, SignalSource
from xgeostat.simulation.spec import SimulationPlan, SimulationProblem, without_kriging
from xgeostat.tiling.graph import BatchFunction, Job
from xgeostat.transforms.gibbs.imputation import Imputation

#: The most realizations that share the kriging systems of a chunk, unless ``chunks`` says more.
BATCH = 32


@dataclass(frozen=True)
class GaussianPlan:
    """What the Gaussian methods share, settled at the call."""

    #: With its model.
    problem: SimulationProblem
    attrs: Attributes
    #: The kriging, unless the simulation is unconditional.
    kriging: Job | None = None
    imputation: Imputation | None = None
    #: What is applied to the fields in the end, in place of a fit's back-transform.
    finish: Callable[[Array], Array] | None = None

    @property
    def model(self) -> Model:
        """The model of the field."""
        return self.problem.method.given_models[0]

    def with_source(
        self,
        source: Callable[[ConditioningData | None], SignalSource],
        cells: int | None,
        batch: int,
    ) -> SimulationPlan:
        """Complete the plan. A task takes so many `cells`, or if that is None the whole target."""
        problem, kriging = self.problem, self.kriging
        field = GaussianField(
            source=source,
            streams=problem.streams,
            layout=problem.layout,
            nugget=self.model.nugget,
            mean=0.0 if kriging else _unconditional_mean(problem),
            imputation=self.imputation,
            finish=self.finish or _back_transform(problem.method.coding),
        )
        prepare: Callable[..., BatchFunction]
        if kriging and problem.steps:
            prepare = functools.partial(
                SeriesSimulator.of, field, problem.steps.keys(), kriging.prepare
            )
        else:
            prepare = functools.partial(field.prepare, kriging.prepare if kriging else None)
        job = replace(
            kriging
            or Job(
                name="", prepare=prepare, covariates=problem.covariates, geometry=problem.geometry
            ),
            name="simulate",
            prepare=prepare,
            cells=cells,
            batch=None if problem.steps else batch,
            whole=cells is None,
        )
        within = variance_within(problem.blocks, self.model)
        return SimulationPlan(job, problem.mask, self.attrs, within)


def _unconditional_mean(problem: SimulationProblem) -> Any:
    method = problem.method
    return known_drift(method, problem.samples) or (*method.means, 0.0)[0] or 0.0


def _back_transform(coding: Coding) -> Callable[[Array], Array] | None:
    """Return the way from the field of a fit to the data's units."""
    if not (isinstance(coding, Mixture) and (transform := coding.process.components[0].transform)):
        return None
    return functools.partial(_in_units, distribution(transform, coding.within))


def _in_units(margin: Distribution, scores: Array) -> Array:
    return margin.value(scores.ravel()).reshape(scores.shape)


def plan_gaussian(problem: SimulationProblem) -> GaussianPlan:
    """Settle the model and the kriging."""
    record, redraw = problem.record, problem.spec.redraw
    if not problem.conditional:
        problem = without_kriging(problem)
        if record and not record.is_standard and not problem.method.means:
            warn(
                f"An unconditional field has a mean of 0, which the transformed values of "
                f"{problem.samples.name!r} need not have. Give theirs as mean=."
            )
        return GaussianPlan(problem, problem.method.attributes())
    if redraw is None:
        redraw = bool(record and record.convergence and not problem.series)
    problem = replace(problem, known=None) if redraw else problem
    setup = set_up(problem, {}, divisible=is_divisible(problem.spec, redraw), at_once=redraw)
    imputation = plan_ties(setup.problem, conditioning_data(setup)) if redraw else None
    return GaussianPlan(setup.problem, setup.attributes(), setup.job, imputation)


def conditioning_data(setup: Setup[SimulationProblem]) -> ConditioningData:
    """Return the data of a kriging that was planned at the call."""
    assert setup.plan is not None
    return ConditioningData.of(setup.plan)
