"""Bringing the samples and the target together: at the call if possible, or else in a task."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from xgeostat.data.covariates import Covariate, at_targets, check_comparable, under_samples
from xgeostat.data.results import Attributes, model_attributes
from xgeostat.data.samples import Samples, in_curve_order
from xgeostat.data.series import at_same_step
from xgeostat.data.targets import Locator, Targets, extract_targets, warn_if_target_far
from xgeostat.errors import DataError
from xgeostat.kriging import tiled
from xgeostat.kriging.automatic import choose_models, needs_fit
from xgeostat.kriging.checks import (
    warn_if_ineffective,
    warn_if_polygons_overreach,
    warn_if_unusable,
)
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.inputs import complete_samples
from xgeostat.kriging.plan import Plan, make_plan
from xgeostat.kriging.scan import Scan, tiled_job
from xgeostat.kriging.spec import Method
from xgeostat.kriging.tiled import is_local
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model
from xgeostat.tiling.graph import Job, is_lazy, load


@dataclass(frozen=True, kw_only=True)
class Access:
    """How the tasks may come by the samples."""

    #: If set, the samples at hand are its pilot.
    scan: Scan | None = None
    #: Whether the targets are just the gaps between the samples.
    fills_gaps: bool = False
    #: Whether each task may have only those around it.
    divisible: bool = True
    #: Whether the plan is needed at the call, even if that computes covariates under the samples.
    at_once: bool = False


@dataclass(frozen=True)
class Setup:
    """What to compute, and what was settled for it."""

    job: Job
    #: They record the models.
    attrs: Attributes
    models: tuple[Model, ...]
    #: In the space that the models need.
    samples: Samples
    layout: Layout
    #: None if it is left to a task.
    plan: Plan | None


def choose_targets(data: Labelled, target: Any, samples: Samples) -> Targets:
    """Interpret the ``target`` argument."""
    if target is None and not samples.axes.is_raster:
        raise DataError("Say where to krige, as in target=data.geo.grid(resolution=...).")
    return extract_targets(data if target is None else at_same_step(target, data), samples.axes)


def set_up(
    data: Labelled,
    samples: Samples,
    targets: Targets,
    method: Method,
    layout: Layout,
    geometry: Mapping[Hashable, Any],
    access: Access,
) -> Setup:
    """Plan a kriging."""
    fields, lacking = extract_covariates(data, samples, targets, method)
    fields, plan = dict(geometry) | fields, None
    many = access.divisible and len(samples) > tiled.MANY_SAMPLES and is_local(method)
    late = any(map(is_lazy, lacking.values())) and not (many or access.at_once or needs_fit(method))
    if late:
        models = method.given_models
        prepare = functools.partial(_prepare_late, samples, method, models, layout, tuple(lacking))
        job = Job("krige", prepare, list(lacking.values()), fields, layout.outputs)
    else:
        read = dict(zip(lacking, load(list(lacking.values())), strict=True))
        complete = in_curve_order(samples) if access.scan else complete_samples(samples, read)
        models, complete = choose_models(complete, method)
        if complete.space != samples.space:  # for a fitted anisotropy
            samples, locator = complete, Locator(targets.projection, complete.space)
            layout = replace(layout, locator=locator)
        plan = _plan(complete, method, models)
        job = Job("krige", functools.partial(_prepare, plan, layout), [], fields, layout.outputs)
        if many or access.scan:
            job = tiled_job(plan, complete, access.scan, access.fills_gaps, layout, fields)
    if method.neighborhood.radius is None:
        warn_if_target_far(samples, targets)
    warn_if_polygons_overreach(samples, targets, method, layout.locator)
    attrs = model_attributes(method.recorded(models), method.coding.layers)
    if added := plan and max(part.added_nugget for part in plan.parts):
        attrs["added_nugget"] = added
    return Setup(job, attrs, models, samples, layout, plan)


def extract_covariates(
    data: Labelled, samples: Samples, targets: Targets, method: Method
) -> tuple[dict[Hashable, Any], dict[Covariate, Any]]:
    """Return the method's variables at the targets, and under the samples those that they lack."""
    fields: dict[Hashable, Any] = {}
    lacking = {}
    for field in method.fields:
        fields[field] = at_targets(field, targets)
        if field in samples.columns:
            check_comparable(field, samples, fields[field], data, targets)
        else:
            lacking[field] = under_samples(field, fields[field], targets, samples)
        warn_if_unusable(field, samples.columns.get(field), fields[field])
    return fields, lacking


def _plan(samples: Samples, method: Method, models: tuple[Model, ...]) -> Plan:
    plan = make_plan(samples, method, models)
    warn_if_ineffective(plan, samples, models)
    return plan


def _prepare(plan: Plan, layout: Layout) -> ChunkPredictor:
    return ChunkPredictor(plan.prepare(), layout)


def _prepare_late(
    samples: Samples,
    method: Method,
    models: tuple[Model, ...],
    layout: Layout,
    fields: tuple[Covariate, ...],
    *read: NDArray[Any],
) -> ChunkPredictor:
    """Plan once a Dask-backed raster has been read under the samples."""
    complete = complete_samples(samples, dict(zip(fields, read, strict=True)))
    return _prepare(_plan(complete, method, models), layout)
