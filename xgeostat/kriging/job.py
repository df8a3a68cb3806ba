"""Bringing the samples and the target together: at the call if possible, or else in a task."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import warn
from xgeostat.kriging.automatic import choose_models, needs_fit
from xgeostat.kriging.chunks import ChunkPredictor, Layout
from xgeostat.kriging.method import Method
from xgeostat.kriging.predictor import Plan, make_plan, warn_if_futile
from xgeostat.kriging.reading import complete_samples
from xgeostat.models import Model
from xgeostat.spatial.areas import count_inside
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import Field, at_targets, check_comparable, under_samples
from xgeostat.spatial.results import Attributes, model_attributes
from xgeostat.spatial.samples import Samples, sample_coordinates
from xgeostat.spatial.targets import Targets, check_nearness
from xgeostat.tiling.mapping import Job, is_lazy, load


def make_job(
    data: Labelled,
    samples: Samples,
    targets: Targets,
    method: Method,
    layout: Layout,
    geometry: Mapping[Hashable, Any],
) -> tuple[Job, Attributes]:
    """Return what to compute, and the attrs that record the model."""
    fields, lacking = dict(geometry), {}
    for field in method.fields:
        fields[field] = at_targets(field, targets)
        if field in samples.columns:
            check_comparable(field, samples.columns[field], fields[field])
        else:
            lacking[field] = under_samples(field, fields[field], targets, data, samples)
    if any(map(is_lazy, lacking.values())) and not needs_fit(method):
        models = tuple(model for model in method.models if isinstance(model, Model))
        prepare = functools.partial(_prepare_late, samples, method, layout, tuple(lacking))
        arguments, attrs = list(lacking.values()), {}
    else:
        read = dict(zip(lacking, load(list(lacking.values())), strict=True))
        plan, models = _plan(complete_samples(samples, read), method)
        prepare, arguments = functools.partial(_prepare, plan, layout), []
        added = max(part.added_nugget for part in plan.parts)
        attrs = {"added_nugget": added} if added else {}
    if method.neighborhood.radius is None:
        check_nearness(samples, targets)
    _check_polygons(data, samples, targets, method)
    job = Job("krige", prepare, arguments, fields, layout.outputs)
    return job, model_attributes(models, method.coding.layers) | attrs


def _plan(samples: Samples, method: Method) -> tuple[Plan, tuple[Model, ...]]:
    models = choose_models(samples, method)
    plan = make_plan(samples, method, models)
    warn_if_futile(plan)
    return plan, models


def _prepare(plan: Plan, layout: Layout) -> ChunkPredictor:
    return ChunkPredictor(plan.prepare(), layout)


def _prepare_late(
    samples: Samples,
    method: Method,
    layout: Layout,
    fields: tuple[Field, ...],
    *read: NDArray[Any],
) -> ChunkPredictor:
    """Plan once a Dask-backed raster has been read under the samples."""
    complete = complete_samples(samples, dict(zip(fields, read, strict=True)))
    return _prepare(_plan(complete, method)[0], layout)


def _check_polygons(data: Labelled, samples: Samples, targets: Targets, method: Method) -> None:
    """Warn of polygons whose own samples do not all fit in a neighbourhood."""
    most = method.neighborhood.max_points
    if targets.polygons is None or most >= len(samples):
        return
    places = sample_coordinates(data, samples)
    x, y = targets.projection.inverse.apply(places) if targets.projection else places
    counts = count_inside(targets.polygons, x, y, targets.in_degrees)
    if crowded := np.count_nonzero(counts > most):
        warn(
            f"{crowded} polygon(s) hold more samples, up to {counts.max()}, than the {most} "
            "neighbours of their centre that they are kriged from. Raise neighbors, or use 'all'."
        )
