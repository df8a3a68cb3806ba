"""From a problem to its Dask job: settling the models, and how the tasks come by the samples."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from xgeostat.covariance.duplicates import complete_samples
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import Attributes, Output
from xgeostat.data.samples import Samples
from xgeostat.errors import warned_once
from xgeostat.kriging import tiled
from xgeostat.kriging.automatic import with_fitted_models
from xgeostat.kriging.cokriging import with_secondary
from xgeostat.kriging.method import Method
from xgeostat.kriging.plan import Plan, checked_plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout
from xgeostat.kriging.problem import (
    Problem,
    warn_of_targets,
    with_complete_samples,
    with_covariates,
)
from xgeostat.kriging.scan import plan_halos
from xgeostat.kriging.series import SeriesKriging, StepKriging, check_series
from xgeostat.kriging.tiled import is_local
from xgeostat.tiling.graph import Job
from xgeostat.tiling.workers import is_lazy


@dataclass(frozen=True)
class Setup(Generic[Problem]):
    """What to compute, and what was settled for it."""

    job: Job
    #: With its models, and with its samples complete unless a task is to read them.
    problem: Problem
    #: None if planning is left to the tasks.
    plan: Plan | None

    def attributes(self) -> Attributes:
        """Return the attrs that record the models, and how they were changed."""
        attrs, scaling = self.problem.method.attributes(), self.problem.spec.scaling
        if self.plan and self.plan.added_nugget:
            attrs["added_nugget"] = self.plan.added_nugget
        return attrs | ({"scaling": scaling} if scaling else {})


def with_models(problem: Problem) -> Problem:
    """Add any secondary variables to complete samples, and fit the models that were not given."""
    problem = with_secondary(problem) if problem.spec.secondary_names else problem
    return with_fitted_models(problem) if problem.method.needs_fit else problem


def set_up(
    problem: Problem,
    outputs: Mapping[str, Output],
    *,
    divisible: bool = True,
    at_once: bool = False,
) -> Setup[Problem]:
    """Plan a kriging: at the call if possible, and otherwise in its tasks.

    If it is `divisible`, each task may be given only the samples around it. `at_once` asks for the
    plan at the call, even if that computes covariates under the samples.
    """
    with warned_once() as warned:
        problem = with_covariates(problem)
        method, cokriging = problem.method, bool(problem.spec.secondary_names)
        many = divisible and not cokriging and len(problem.samples) > tiled.MANY_SAMPLES
        many = many and is_local(method.neighborhood, method.extras)
        now = many or at_once or cokriging or method.needs_fit
        if now or not any(map(is_lazy, problem.unread.values())):
            problem = with_models(with_complete_samples(problem))
        if problem.series:
            check_series(problem.series, problem.method)
        warn_of_targets(problem)
    samples, method, layout = problem.samples, problem.method, problem.layout
    job = functools.partial(
        Job,
        name="krige",
        outputs=outputs,
        covariates=problem.covariates,
        geometry=problem.geometry,
        known=problem.known,
    )
    if series := problem.series:
        arrays = [*problem.covariates.values(), problem.known]
        varying = any(np.ndim(array) > len(problem.targets.dims) for array in arrays)
        steps = StepKriging(method, problem.spec.scaling, varying, frozenset(warned))
        prepare = functools.partial(SeriesKriging, steps, layout, outputs)
        return Setup(job(prepare=prepare, series=series, leading=series.steps.sizes), problem, None)
    if unread := problem.unread:
        late = functools.partial(_plan_late, samples, method, layout, outputs, tuple(unread))
        return Setup(job(prepare=late, arguments=list(unread.values())), problem, None)
    plan = checked_plan(samples, method, problem.scan)
    if many or problem.scan:
        halos, kriging = plan_halos(
            plan, samples, problem.scan, problem.known is not None, layout, outputs
        )
        return Setup(job(prepare=kriging.prepare, halos=halos), problem, plan)
    return Setup(
        job(prepare=functools.partial(ChunkPredictor.of, plan, layout, outputs)), problem, plan
    )


def _plan_late(
    samples: Samples,
    method: Method,
    layout: Layout,
    outputs: Mapping[str, Output],
    covariates: tuple[Covariate, ...],
    *read: NDArray[Any],
) -> ChunkPredictor:
    """Plan once a Dask-backed raster has been read under the samples."""
    complete = complete_samples(samples, dict(zip(covariates, read, strict=True)))
    return ChunkPredictor.of(checked_plan(complete, method), layout, outputs)
