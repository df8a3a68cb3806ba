"""Planning Gaussian realizations, as far as all their methods do that alike."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from xgeostat.arrays import Array
from xgeostat.data.covariates import at_targets
from xgeostat.data.results import Attributes, model_attributes
from xgeostat.data.series import Series
from xgeostat.errors import warn
from xgeostat.kriging.gaps import KNOWN
from xgeostat.kriging.job import Access, set_up
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.kriging.outputs.values import Coding
from xgeostat.kriging.plan import known_drift
from xgeostat.kriging.series.batches import SeriesKriging
from xgeostat.kriging.series.mapping import set_up_series
from xgeostat.kriging.transformed import variance_within
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.margins.distribution import Distribution, distribution
from xgeostat.models import Model
from xgeostat.simulation.batches import FieldSettings, GaussianSetup, SignalSource
from xgeostat.simulation.fitting import models_without_kriging
from xgeostat.simulation.imputation import plan_ties
from xgeostat.simulation.results import SimulationPlan
from xgeostat.simulation.series import GaussianSteps
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.tiling.ensembles import Ensemble
from xgeostat.tiling.graph import Job
from xgeostat.tiling.series import SeriesJob
from xgeostat.transforms.gibbs.imputation import Imputation

#: The most realizations that share the kriging systems of a chunk, unless ``chunks`` says more.
BATCH = 32


@dataclass(frozen=True)
class GaussianPlan:
    """What the Gaussian methods share, settled at the call."""

    problem: SimulationProblem
    model: Model
    attrs: Attributes
    #: The kriging, unless the simulation is unconditional.
    job: Job | None
    redrawing: Imputation | None
    #: What is applied to the fields in the end, if anything.
    finish: Callable[[Array], Array] | None = None
    #: In place of `job`, the kriging of a series.
    series: tuple[SeriesJob, SeriesKriging] | None = None

    def outline(
        self, source: Callable[..., SignalSource], cells: int | None, batch: int
    ) -> SimulationPlan:
        """Complete the plan. The first task gives `source` the kriging system, or None."""
        if self.series:
            return self._outline_series(*self.series, source, whole=cells is None)
        problem, job = self.problem, self.job
        mean = 0.0 if job else _unconditional_mean(problem)
        fields = dict(job.fields if job else problem.geometry)
        if not job:
            fields |= {field: at_targets(field, problem.targets) for field in problem.method.fields}
        if problem.known is not None:
            fields[KNOWN] = problem.known
        finish = self.finish or _back_transform(problem.method.coding)
        rules = FieldSettings(problem.streams, problem.layout, self.model.nugget, mean, finish)
        kriging = job.prepare if job else None
        ensemble = Ensemble(
            prepare=functools.partial(
                GaussianSetup(rules, source, self.redrawing, KNOWN in fields).prepare, kriging
            ),
            arguments=job.arguments if job else (),
            fields=fields,
            halos=job.halos if job else None,
            cells=cells,
            batch=batch,
        )
        within = variance_within(problem.layout.blocks, self.model)
        return SimulationPlan(ensemble, problem.mask, self.attrs, within)

    def _outline_series(
        self,
        job: SeriesJob,
        kriging: SeriesKriging,
        source: Callable[..., SignalSource],
        whole: bool,
    ) -> SimulationPlan:
        problem, finish = self.problem, _back_transform(self.problem.method.coding)
        rules = FieldSettings(problem.streams, problem.layout, self.model.nugget, 0.0, finish)
        recipe = GaussianSetup(rules, source, None, KNOWN in job.fields)
        stage = GaussianSteps(kriging, recipe, job.series.steps.keys())
        leading = {REALIZATION: problem.count, **job.leading}
        job = replace(job, name="simulate", stage=stage, leading=leading, whole=whole)
        within = variance_within(problem.layout.blocks, self.model)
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
    if not problem.conditional:
        models, problem = models_without_kriging(problem)
        if problem.record and not problem.record.is_standard and not problem.method.means:
            warn(
                f"An unconditional field has a mean of 0, which the transformed values of "
                f"{problem.samples.name!r} need not have. Give theirs as mean=."
            )
        attrs = model_attributes(problem.method.recorded(models), None)
        return GaussianPlan(problem, models[0], attrs, None, None)
    if problem.series:
        return _plan_series(problem, problem.series)
    record, redraw = problem.record, problem.options.redraw
    redraw = bool(record and record.convergence) if redraw is None else redraw
    inputs = problem.data, problem.samples, problem.targets, problem.method
    problem = replace(problem, known=None) if redraw else problem
    access = Access(
        scan=problem.scan,
        fills_gaps=problem.known is not None,
        divisible=problem.options.method == "turning_bands" and not (redraw or problem.mixed),
        at_once=redraw,
    )
    setup = set_up(*inputs, problem.layout, problem.geometry, access)
    redrawing = plan_ties(problem, setup) if redraw else None
    return GaussianPlan(
        problem.placed_like(setup.samples), setup.models[0], setup.attrs, setup.job, redrawing
    )


def _plan_series(problem: SimulationProblem, series: Series) -> GaussianPlan:
    fields = dict(problem.geometry) | ({} if problem.known is None else {KNOWN: problem.known})
    inputs = problem.data, series, problem.targets, problem.method, problem.layout
    job, kriging, attrs = set_up_series(*inputs, fields, problem.options.scaling)
    return GaussianPlan(
        problem, kriging.method.given_models[0], attrs, None, None, series=(job, kriging)
    )
