"""The secondary variables of a cokriging: their samples at each step, their means and the model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy
import xarray as xr

from xgeostat.covariance.duplicates import complete_samples
from xgeostat.data.covariates import Covariate, conversion_factor
from xgeostat.data.domains import DOMAIN
from xgeostat.data.samples import (
    Samples,
    candidates,
    check_model_axes,
    choose_variable,
    is_series,
    labels_of,
    no_samples,
    require_samples,
)
from xgeostat.data.scores import record_of
from xgeostat.data.secondary import (
    in_space_of,
    join_distinct,
    made_alike,
    secondary_axes,
    secondary_raster,
    secondary_sources,
    under_primary,
)
from xgeostat.data.series import Steps, series_in, steps_in, without_gaps
from xgeostat.data.targets import extract_targets
from xgeostat.drift.rasters import with_rasters
from xgeostat.errors import (
    DataError,
    ModelError,
    OptionError,
    as_number,
    unknown,
    warn,
    warned_once,
)
from xgeostat.kriging.collocation import is_sampled
from xgeostat.kriging.method import parse_model
from xgeostat.kriging.problem import KrigingProblem, Problem
from xgeostat.kriging.spec import KrigingSpec, is_list
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TransformRecord, transform_in
from xgeostat.labels.variables import named_variables
from xgeostat.models import Coregionalization, Model, Nugget
from xgeostat.tiling.series import load_all

#: A variance of so many sills is that of a variable in other units.
_FAR = 100

#: Points are compared with their areas at about so many steps.
_MOST_COMPARED = 32


def with_secondary(problem: Problem) -> Problem:
    """Attach the secondary samples to those of each step, and parse the model and the means."""
    spec, primary = problem.spec, load_steps(problem)
    with warned_once():
        by_variable = [_extract_secondary(problem, name, primary) for name in spec.secondary_names]
    fullest, covariates = [max(each, key=len) for each in by_variable], dict(problem.covariates)
    for name, samples in zip(spec.secondary_names, fullest, strict=True):
        if is_sampled(name, problem.data, spec):
            covariates |= _collocated_in_data_units(problem, samples)
    problem = replace(problem, covariates=covariates)
    records = [problem.record, *map(record_of, fullest)]
    means = _parse_means(spec, records)
    if problem.method.collocated_only and not means:
        raise OptionError(
            "collocated='target' needs mean=, for a single value says nothing of an unknown mean."
        )
    model = _parse_model(spec, problem.samples)
    _warn_if_unlike_sills(model, problem.samples, fullest)
    method = replace(problem.method, models=(model,), means=means[:1], secondary_means=means[1:])
    return with_secondary_steps(replace(problem, method=method), primary, by_variable)


def load_steps(problem: KrigingProblem) -> list[Samples]:
    """Return the primary samples of each step."""
    return list(load_all(problem.series).flat) if problem.series else [problem.samples]


def with_secondary_steps(
    problem: Problem, primary: list[Samples], by_variable: list[list[Samples]]
) -> Problem:
    """Give the primary samples of each step those of some secondary variables at that step."""
    steps = [
        replace(step, secondary=tuple(rest))
        for step, *rest in zip(primary, *by_variable, strict=True)
    ]
    if not (series := problem.series):
        return replace(problem, samples=steps[0])
    loaded = np.fromiter(steps, object).reshape(series.steps.shape)
    return replace(problem, series=replace(series, loaded=loaded))


def with_points_beside(problem: Problem) -> Problem:
    """Attach to the areas of each step the point samples of the same variable."""
    source, series, name = problem.spec.secondary, problem.series, problem.samples.name
    assert source is not None
    if (axes := find_axes(source, "secondary")).is_grid:
        raise OptionError(
            "Beside means over areas, secondary= takes point samples of the same variable. For a "
            "raster of another variable use drift=."
        )
    if isinstance(source, xr.DataArray):
        source = source.rename(name)
    elif name not in source and len(offered := candidates(source, axes, False)) == 1:
        source = source.rename({offered[0]: name})
    if series and series.steps.count > 1:
        axes = secondary_axes(source, problem.samples)
        if not is_series(choose_variable(source, name, axes, categorical=False), axes):
            raise DataError(
                f"{name!r} has steps, and its point samples have none. Give them the same steps, "
                "with NaN where they have no value."
            )
    primary = load_steps(problem)
    with warned_once():
        points = [
            *map(completed, made_alike([problem.samples], load_source(problem, source, name)))
        ]
    _warn_if_biased(primary, points)
    return with_secondary_steps(problem, primary, [points])


def _warn_if_biased(steps: list[Samples], points: list[Samples]) -> None:
    """Warn of points that lie far above or below their areas, at a quarter of some steps."""
    paired = [pair for pair in zip(steps, points, strict=True) if len(pair[0]) and len(pair[1]) > 2]
    biases = np.array([_clear_bias(*pair) for pair in paired[:: 1 + len(paired) // _MOST_COMPARED]])
    if biases.any() and np.count_nonzero(biases) >= len(biases) / 4:
        warn(
            f"The point samples of {steps[0].name!r} differ from the areas around them by as much "
            f"as {max(biases, key=abs):+.3g} on average, which leaves a spike at each. Are they of "
            "the same variable, time and units? If the areas are biased, give them as drift=."
        )


def _clear_bias(areas: Samples, points: Samples) -> float:
    """Return the points' mean excess over the nearest areas, or 0 if the scatter can explain it."""
    tree = scipy.spatial.KDTree(areas.coordinates.T, balanced_tree=False)
    excess = points.values - areas.values[tree.query(points.coordinates.T)[1]]
    chance = scipy.special.stdtrit(len(excess) - 1, 0.9995) * scipy.stats.sem(excess)
    return float(excess.mean()) if abs(excess.mean()) > max(chance, areas.values.std()) else 0.0


def _extract_secondary(problem: KrigingProblem, name: str, primary: list[Samples]) -> list[Samples]:
    """Return a secondary variable's complete samples in curve order, for each step."""
    data, spec, frame = problem.data, problem.spec, problem.samples
    if not (len(frame) or problem.series):  # an unconditional simulation needs only the labels
        return [_labels_of_secondary(problem, name)]
    steps = problem.steps or Steps({}, {})
    on_target = Covariate(name) in problem.method.collocated.values() and not spec.validating
    if on_target and not is_sampled(name, data, spec):
        if problem.method.collocated_only and isinstance(spec.model, Model):
            return [replace(step.take(slice(0)), name=name, attrs={}) for step in primary]
        return [*map(completed, under_primary(name, frame, problem.targets, steps, primary))]
    sources = secondary_sources(data, name, spec.secondary)
    if raster := secondary_raster(data, sources[-1], frame):
        return [*map(completed, under_primary(name, frame, raster, steps, primary))]
    first, *others = (load_source(problem, source, name) for source in sources)
    found = zip(first, *(made_alike(first, other) for other in others), strict=True)
    return [completed(join_distinct(*step)) for step in found]


def _labels_of_secondary(problem: KrigingProblem, name: str) -> Samples:
    """Return empty samples with a variable's name and, if there is such a variable, its attrs."""
    sources = (side for side in (problem.data, problem.spec.secondary) if side is not None)
    found = (named_variables(side)[name] for side in sources if name in named_variables(side))
    variable = xr.DataArray(next(found, np.nan), name=name)
    return labels_of(variable, problem.samples.axes, problem.samples.space)


def completed(samples: Samples) -> Samples:
    """Return in curve order the samples that lack nothing, of which there may be none."""
    return complete_samples(samples, {}) if len(without_gaps(samples)) else samples.take(slice(0))


def load_source(problem: KrigingProblem, source: Labelled, name: str) -> list[Samples]:
    """Return a variable of some points at each primary step. One without steps serves all."""
    axes, wanted = secondary_axes(source, problem.samples), problem.steps
    variable = choose_variable(source, name, axes, categorical=False)
    if wanted and not is_series(variable, axes):
        variable = _along_covariates(variable, source, problem, wanted)
    steps = steps_in(variable, axes) if wanted else None
    attrs = (labels_of if steps else no_samples)(variable, axes, problem.samples.space).attrs
    series = series_in(variable, axes, steps or Steps({}, {}))
    series = replace(series, frame=in_space_of(problem.samples, series.frame))
    for covariate in problem.method.covariates:
        if covariate.name in named_variables(source) or problem.spec.validating:
            series = series.with_option(source, covariate, covariate.name, "drift", covariate.read)
        else:
            series = series.with_target(covariate, extract_targets(problem.targets.source, axes))
    if domain := problem.spec.domain:
        if domain.raster is not None:
            source = with_rasters(source, {domain.classes: domain.raster})
        series = series.with_option(
            source, DOMAIN, domain.classes.name, "domains", domain.membership
        )
    loaded = load_all(series)
    require_samples(name, sum(map(len, loaded.flat)), variable.size, at_least=1)
    empty = loaded.flat[0].take(slice(0))
    found = [loaded.flat[at] if at >= 0 else empty for at in _positions(name, series.steps, wanted)]
    return [replace(step, axes=axes, attrs=attrs) for step in found]


def _along_covariates(
    variable: xr.DataArray, source: Labelled, problem: KrigingProblem, steps: Steps
) -> xr.DataArray:
    """Repeat a variable without steps along those of its covariates, for its drift follows them."""
    for covariate in problem.method.covariates:
        holder = source if covariate.name in named_variables(source) else problem.targets.source
        for dim in getattr(named_variables(holder).get(covariate.name), "dims", ()):
            if dim in steps.dims and dim not in variable.dims:
                labels = {dim: holder.get_index(dim)}
                variable = variable.drop_vars([dim], errors="ignore").expand_dims(labels)
    return variable


def _positions(name: str, steps: Steps, wanted: Steps | None) -> list[int]:
    """Return where each wanted step lies among those of a secondary variable, or -1."""
    if wanted is None:
        return [0]
    if stray := [dim for dim in steps.dims if dim not in wanted.dims]:
        raise DataError(f"{name!r} has steps along {stray[0]!r}, and the first variable has none.")
    positions = {label: position for position, label in enumerate(steps.labels())}
    order = [wanted.dims.index(dim) for dim in steps.dims]
    found = [positions.get(tuple(label[at] for at in order), -1) for label in wanted.labels()]
    if max(found) < 0:
        raise DataError(f"{name!r} has none of the steps of the first variable. Label them alike.")
    return found


def _collocated_in_data_units(problem: KrigingProblem, samples: Samples) -> dict[Covariate, Any]:
    """Return a secondary variable at the targets, if they bring it, in the units of its samples."""
    covariate = Covariate(samples.name)
    if covariate not in problem.covariates or covariate in problem.method.covariates:
        return {}
    attrs = named_variables(problem.targets.source)[samples.name].attrs
    if transform_in(samples.attrs) != transform_in(attrs):
        raise DataError(
            f"{samples.name!r} is not transformed alike in the data and in the target. Apply one "
            "transform to both, as with transform= of nscore."
        )
    factor = conversion_factor(samples.name, samples.attrs, attrs)
    return {} if factor == 1 else {covariate: problem.covariates[covariate] * factor}


def _warn_if_unlike_sills(model: Model | str, primary: Samples, secondary: list[Samples]) -> None:
    """Warn of secondary values that vary far more than the model of some scores says."""
    if not isinstance(model, Coregionalization) or not transform_in(primary.attrs):
        return
    for samples in secondary:
        sill = model[samples.name].total_sill
        if len(samples) and samples.values.var() > _FAR * sill:
            warn(
                f"{samples.name!r} has a variance of {samples.values.var():.3g}, but a sill of "
                f"{sill:.3g} in the model. If that is of its scores, transform it likewise."
            )


def _parse_model(spec: KrigingSpec, samples: Samples) -> Model | str:
    """Return the coregionalization of the variables in their order, or the families to fit."""
    if isinstance(spec.model, Coregionalization):
        model = spec.model._among([samples.name, *spec.secondary_names])
        check_model_axes(sum(model.sills, Nugget(0)), samples)
        return model
    if isinstance(spec.model, Model):
        raise ModelError(
            f"Cokriging needs an xg.Coregionalization, not {spec.model}. The variogram of the same "
            "list of variables gives one by .geo.fit()."
        )
    return parse_model(spec.model)


def _parse_means(spec: KrigingSpec, records: list[TransformRecord | None]) -> tuple[float, ...]:
    """Return the mean of each variable, or none if they are unknown. Normal scores have 0."""
    names, given = [spec.var, *spec.secondary_names], cast(Any, spec.mean)
    if given is None:
        scores = all(record and record.is_standard for record in records)
        return (0.0,) * len(names) if scores and spec.drift is None else ()
    if isinstance(given, Mapping):
        if stray := [name for name in given if name not in names]:
            raise OptionError(unknown("variable in mean", stray[0], names))
        given = [given[name] for name in names if name in given]
    if not is_list(given) or len(given) != len(names):
        raise OptionError(f"mean must give a number for each of {names}, as a list or a dict.")
    means = [as_number("Each of mean", mean) for mean in given]
    if not all(map(math.isfinite, means)):
        raise OptionError(f"mean must be finite, not {means}.")
    return tuple(means)
