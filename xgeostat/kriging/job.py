"""From a problem to its Dask job: fitting any models, and choosing how tasks get the samples."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from xgeostat.covariance.duplicates import complete_samples
from xgeostat.covariance.search import usual_reach
from xgeostat.data.blocks import block_reach
from xgeostat.data.covariates import Covariate
from xgeostat.data.results import (
    Attributes,
    Layers,
    Output,
    estimate_attributes,
    value_attributes,
)
from xgeostat.data.samples import (
    Samples,
)
from xgeostat.data.targets import (
    Targets,
    warn_if_target_far,
)
from xgeostat.errors import (
    warned_once,
)
from xgeostat.kernels.kriging.layout import Status
from xgeostat.kernels.search.tree import curve_order
from xgeostat.kriging import halo_kriging
from xgeostat.kriging.automatic import with_fitted_models
from xgeostat.kriging.cokriging import with_points_beside, with_secondary
from xgeostat.kriging.covariates import with_covariates
from xgeostat.kriging.markov_bayes import calibration_attributes
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.coefficients import describe_coefficients
from xgeostat.kriging.outputs.diagnostics import describe_diagnostics
from xgeostat.kriging.outputs.values import parse_dtype
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.predictor import ChunkPredictor, Layout
from xgeostat.kriging.problem import KrigingProblem, Problem, plan_kriging, with_complete_samples
from xgeostat.kriging.series import SeriesKriging, StepKriging, check_series
from xgeostat.kriging.short_ranges import warn_if_gaps_exceed
from xgeostat.kriging.soft_data import with_soft_data
from xgeostat.kriging.spec import (
    KrigingSpec,
)
from xgeostat.labels.crs import Labelled
from xgeostat.models import Bounded, Model, Nugget
from xgeostat.tiling.graph import ChunkFunction, Job
from xgeostat.tiling.workers import is_lazy

_FEW_FOR_SPACING = 10


_DIAGNOSTICS = {
    "status": Output(
        "uint8",
        {
            "long_name": "kriging status",
            "flag_values": [status.value for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
    ),
    "neighbor_count": Output("int32", {"long_name": "number of samples used"}),
}


@dataclass(frozen=True)
class Setup(Generic[Problem]):
    """The Dask job of a kriging, with the problem and the plan that it was made from."""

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
        if self.plan and self.plan.calibrations:
            attrs |= calibration_attributes(self.plan.calibrations)
        return attrs | ({"scaling": scaling} if scaling else {})


def with_models(problem: Problem) -> Problem:
    """Add any secondary variables to complete samples, and fit what was not given."""
    if problem.spec.secondary_names:
        problem = with_secondary(problem)
    elif problem.spec.secondary is not None:
        problem = with_points_beside(problem)
    if (learned := problem.method.learned) and not problem.series:
        method = replace(problem.method, means=(learned.fitted(problem.samples),))
        problem = replace(problem, method=method)
    problem = with_fitted_models(problem) if problem.method.needs_fit else problem
    # After the fit, which settles the space of the samples.
    return with_soft_data(problem) if problem.spec.soft else problem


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
        problem = with_covariates(problem) if problem.method.target_covariates else problem
        method, spec = problem.method, problem.spec
        cokriging = bool(spec.secondary_names or spec.soft) or spec.secondary is not None
        many = divisible and not cokriging and _has_many_samples(problem)
        now = many or at_once or cokriging or method.needs_fit or method.names_classes
        if now or not any(map(is_lazy, problem.unread.values())):
            problem = with_models(with_complete_samples(problem))
        if problem.series:
            check_series(problem.series, problem.method)
        warn_if_out_of_reach(problem)
    samples, scan, method, layout = problem.samples, problem.scan, problem.method, problem.layout
    if "coefficients" in method.extras:
        terms = describe_coefficients(method.drift, samples, problem.series)
        outputs = {**outputs, "coefficients": terms}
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
        kriging = functools.partial(SeriesKriging, steps, layout, outputs)
        return Setup(job(prepare=kriging, series=series, leading=series.steps.sizes), problem, None)
    if unread := problem.unread:
        late = functools.partial(_plan_late, samples, method, layout, outputs, tuple(unread))
        return Setup(job(prepare=late, arguments=list(unread.values())), problem, None)
    plan, halos = plan_kriging(samples, method, scan), None
    prepare: Callable[[], ChunkFunction]
    if many or scan:
        reach = block_reach(problem.blocks, problem.targets, problem.geometry, layout.locator)
        reach += method.support.reach if method.support else 0
        # The cells around a gap may all be of other domains.
        fills_gaps = problem.known is not None and not problem.spec.domain
        halos = halo_kriging.plan_halos(plan, samples, scan, fills_gaps, layout.locator, reach)
        bare = halo_kriging.bare_plan(plan, samples)
        prepare = functools.partial(
            halo_kriging.HaloKriging, bare, layout, outputs, ordered=not (scan or method.continuous)
        )
    else:
        prepare = functools.partial(ChunkPredictor.of, plan, layout, outputs)
    return Setup(job(prepare=prepare, halos=halos), problem, plan)


def _has_many_samples(problem: KrigingProblem) -> bool:
    """Tell whether each task is best given only the samples around it."""
    support, count = problem.method.support, len(problem.samples)
    if support and problem.spec.simulating:  # which draws at every node
        count = count * support.nodes_each // 4
    return count > halo_kriging.MANY_SAMPLES and halo_kriging.is_local(problem.spec)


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
    return ChunkPredictor.of(plan_kriging(complete, method), layout, outputs)


def describe_outputs(
    data: Labelled, samples: Samples, method: Method, spec: KrigingSpec
) -> dict[str, Output]:
    """Describe the variables of a kriging result."""
    kind = parse_dtype(spec.dtype)
    outputs = method.coding.outputs(samples, kind)
    if method.weighting and not method.coding.layers:
        attrs = estimate_attributes(samples, "inverse distance estimate")
        outputs = {"estimate": Output(kind, attrs)}
    if "drift" in method.extras:
        outputs["drift"] = Output(kind, value_attributes(samples, "estimated drift"))
    if "weights" in method.extras:
        rows = np.arange(math.prod(data.sizes[dim] for dim in samples.axes.dims))
        layers = Layers("sample", rows, {"long_name": "position in the data"})
        outputs["weights"] = Output(kind, {"long_name": "kriging weight", "units": "1"}, layers)
    if "exceedance" in method.extras:
        attrs = {"long_name": f"probability of {samples.name} > threshold", "units": "1"}
        outputs["exceedance"] = Output(kind, attrs, method.coding.layers)
    if "indicator_variance" in method.extras:
        attrs = {"long_name": "kriging variance of the indicator", "units": "1"}
        outputs["indicator_variance"] = Output(kind, attrs, method.coding.layers)
    if method.diagnosed:
        outputs |= describe_diagnostics(method.extras, samples, kind)
    if method.later_passes is not None:
        outputs["search_pass"] = Output(
            "int8", {"long_name": "search pass", "comment": "0 if none served"}
        )
    return outputs | (_DIAGNOSTICS if spec.diagnostics else {})


def warn_if_out_of_reach(problem: KrigingProblem) -> None:
    """Warn of targets far from all samples, and of a model whose range reaches next to none."""
    if any(search.radius is None for search in problem.method.searches):
        warn_if_target_far(problem.samples, problem.targets)
    warn_if_range_short(problem)


def warn_if_range_short(problem: KrigingProblem) -> None:
    """Warn of a given model whose range is far below the gaps between the samples."""
    if not (
        problem.scan or problem.spec.process or problem.spec.is_space_time or problem.spec.support
    ):
        targets = None if problem.spec.validating else problem.targets
        warn_if_flat(problem.samples, problem.spec.given_models, targets)


def warn_if_flat(samples: Samples, models: list[Model], targets: Targets | None) -> None:
    """Warn if the models' ranges are so short that the map is the mean all but at the samples.

    That is harmless if most of the `targets` lie within range of a sample.
    """
    parts = [p for model in models for p in model._spatial.structures if not isinstance(p, Nugget)]
    ranges = [np.max(part.range) if isinstance(part, Bounded) else math.inf for part in parts]
    longest = float(max(ranges, default=math.inf))
    if longest == math.inf or len(samples) < _FEW_FOR_SPACING:
        return
    coordinates = samples.coordinates[:, curve_order(samples.coordinates)]
    width = usual_reach(coordinates)
    mistaken = samples.axes.in_degrees and longest <= min(360, width / 100)  # with its own warning
    if longest <= width / 10 and not mistaken:
        warn_if_gaps_exceed(longest, replace(samples, coordinates=coordinates), targets)
