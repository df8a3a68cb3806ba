"""Spatio-temporal kriging, which is kriging in three axes under an embedded model."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xgeostat.covariance.neighborhood import Neighborhood
from xgeostat.data.space import body_radius, sample_axes
from xgeostat.data.timeline import Timeline, extract_timeline, with_times
from xgeostat.drift.rasters import map_rasters
from xgeostat.errors import ModelError, OptionError, warn
from xgeostat.kriging.spec import Spec, is_list, listed
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.models import SpaceTime
from xgeostat.models.embedding import Embedded
from xgeostat.tiling.workers import is_lazy

Result = TypeVar("Result", xr.Dataset, xr.DataArray)


def with_time_as_axis(
    run: Callable[[Labelled, Spec], Result], data: Labelled, spec: Spec
) -> Result:
    """Run a kriging or a simulation with time as a third axis, and give the result its times."""
    timeline = _timeline_for(data, listed(spec.model))
    names = (option.name for option in dataclasses.fields(spec))
    changes = {name: timeline.embed_option(getattr(spec, name)) for name in names}
    for name in "drift", "mean", "rasters":
        changes[name] = map_rasters(lambda raster, _: timeline.embed(raster), getattr(spec, name))
    changes["model"] = _embed_models(spec.model, timeline.speed)
    changes["neighbors"] = _embed_neighbors(spec.neighbors, timeline)
    timed = with_times(data if spec.target is None else spec.target, data, timeline)
    if spec.target is not None:
        changes["target"] = timeline.embed(timed.source)
        if isinstance(spec.chunks, str) and spec.chunks == "auto" and _is_small(spec.target):
            changes["chunks"] = None
    return timed.restore(run(timeline.embed(data), replace(spec, **changes)))


def _is_small(target: Labelled) -> bool:
    """Tell whether a target is points in memory, whose result is computed at the call."""
    axes = find_axes(target, "target")
    arrays = target.variables.values() if hasattr(target, "data_vars") else [target]
    return len(axes.dims) == 1 and not any(is_lazy(array.data) for array in arrays)


def _timeline_for(data: Labelled, models: list[Any]) -> Timeline:
    timeline = extract_timeline(data)
    for model in models:
        if not isinstance(model, SpaceTime):
            raise ModelError(
                f"Either all the models are in space and time or none, unlike {model}."
            )
        if model._dated not in (None, timeline.dated):
            held = "dates" if timeline.dated else "numbers"
            needed = "durations such as '3 days'" if timeline.dated else "numbers"
            raise ModelError(
                f"{timeline.name!r} holds {held}, so the ranges in time must be {needed}, unlike "
                f"those of {model}."
            )
    distance, duration = models[0]._ranges
    _warn_if_degrees(data, distance)
    return replace(timeline, speed=distance / duration)


def _warn_if_degrees(data: Labelled, distance: float) -> None:
    axes = sample_axes(data)
    if axes.in_degrees and distance <= 360:
        latitudes = axes.values("y")
        span = np.radians(np.nanmax(latitudes) - np.nanmin(latitudes))
        if distance < body_radius(axes.crs) * span / 1000:
            warn(
                f"A range of {distance:g} is far below the extent of the samples. In longitude and "
                "latitude, distances are in metres, not degrees."
            )


def _embed_models(given: Any, speed: float) -> Any:
    if isinstance(given, Mapping):
        return {label: Embedded(model, speed) for label, model in given.items()}
    return [Embedded(model, speed) for model in given] if is_list(given) else Embedded(given, speed)


def _embed_neighbors(neighbors: Any, timeline: Timeline) -> Any:
    """Give a search ellipse its third axis, in time."""
    if is_list(neighbors):
        return [_embed_neighbors(each, timeline) for each in neighbors]
    if not isinstance(neighbors, Neighborhood) or neighbors.radius is None:
        return neighbors
    radius, lag = neighbors.radius, neighbors.time_radius
    if lag is None and not isinstance(radius, tuple):
        return neighbors
    level = radius if isinstance(radius, tuple) else (radius, radius)
    if len(level) > 2:
        raise OptionError(f"radius={radius} has a third axis. Give that in time as time_radius=.")
    third = level[0] if lag is None else timeline.speed * timeline.lag("time_radius", lag)
    return replace(neighbors, radius=(*level, third), time_radius=None, isotropic=False)
