"""From the settings of an annealing to what each of its tasks is given."""

from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.data.masks import Mask
from xgeostat.data.results import model_attributes
from xgeostat.data.targets import warn_if_target_far
from xgeostat.errors import DataError, OptionError
from xgeostat.fitting.options import AUTO
from xgeostat.labels.transform_record import TransformRecord, find_record
from xgeostat.models import Model
from xgeostat.simulation.annealing import target_variogram
from xgeostat.simulation.annealing.annealer import Annealer, CoolingSchedule
from xgeostat.simulation.annealing.histogram import Histogram, choose_histogram, shares_in
from xgeostat.simulation.annealing.inputs import (
    find_lattice,
    place_samples,
    start_grids,
    training_grid,
)
from xgeostat.simulation.annealing.objective import (
    NO_PATTERNS,
    TargetPatterns,
    TargetVariogram,
    classify,
    learn_patterns,
)
from xgeostat.simulation.annealing.target_variogram import Lattice
from xgeostat.simulation.categories import known
from xgeostat.simulation.nodes import require_task_memory, whole_target
from xgeostat.simulation.spec import (
    SimulationPlan,
    SimulationProblem,
    with_distinct_samples,
    without_kriging,
)
from xgeostat.tiling.graph import Job

_BYTES_PER_CELL = 400
#: The first temperature for a random start, and for one that is given.
_HOT, _COOL = 1.0, 0.001


def plan_annealing(problem: SimulationProblem) -> SimulationPlan:
    """Plan a task per realization."""
    settings = problem.spec.settings
    lattice = find_lattice(problem.targets)
    whole = whole_target(problem)
    require_task_memory(problem, _BYTES_PER_CELL * whole.wanted.size, whole.wanted.size, "cells")
    image = settings.training_image
    image = None if image is None else training_grid(image, problem)
    models, problem = _choose_models(problem)
    if len(samples := problem.samples) and samples.categories is None:
        duplicates = find_duplicates(samples)
        merged = replace(samples.take(duplicates.starts), values=duplicates.average(samples.values))
        problem = replace(problem, samples=merged)
    if problem.conditional:
        warn_if_target_far(problem.samples, problem.targets)
    histogram = choose_histogram(problem, image, models, int(whole.wanted.sum()))
    start: Any = None if settings.start is None else start_grids(settings.start, problem)
    models = _suit_models(problem, models, histogram, start)
    record = _check_units(problem, histogram)
    annealer = Annealer(
        whole=whole,
        fixed=place_samples(problem, whole),
        histogram=histogram,
        variogram=_choose_variogram(problem, lattice, models, image, histogram),
        patterns=_choose_patterns(problem, lattice, image),
        schedule=_choose_schedule(settings),
        codes=getattr(problem.method.coding, "codes", None),
        streams=problem.streams,
    )
    target_variogram.warn_if_above_variance(annealer.variogram, histogram)
    notes = {"misfit": "float64"} if settings.variogram_weight else {}
    notes |= {"pattern_misfit": "float64"} if annealer.patterns.weight else {}
    notes |= {"stop_reason": "<U9"}
    job = Job(
        name="simulate", prepare=annealer.prepare, whole=True, batch=1, start=start, notes=notes
    )
    attrs = model_attributes(models, problem.method.coding.layers) if models else {}
    return SimulationPlan(job, Mask(whole.wanted), attrs, record=record)


def _choose_models(problem: SimulationProblem) -> tuple[tuple[Model, ...], SimulationProblem]:
    """Return none if the histogram, or something else, has a say in the variogram."""
    settings, given = problem.spec.settings, problem.spec.model is not None
    if problem.method.covariates:
        raise OptionError("Annealing keeps one histogram, so mean= cannot vary in space.")
    if given and settings.variogram is not None:
        raise OptionError("model= and the variogram of xg.Annealing say the same thing: give one.")
    if not settings.variogram_weight and (given or settings.variogram is not None):
        raise OptionError("variogram_weight=0 leaves out the variogram that was given.")
    automatic = len(problem.samples) and set(problem.method.models) == {AUTO}
    if automatic or (
        not given and (settings.variogram is not None or settings.training_image is not None)
    ):
        return (), with_distinct_samples(problem)
    problem = without_kriging(problem)
    return problem.method.given_models, problem


def _suit_models(
    problem: SimulationProblem, models: tuple[Model, ...], histogram: Histogram | None, start: Any
) -> tuple[Model, ...]:
    """Fit those that are still needed, and give those of categories their sills."""
    settings, categories = problem.spec.settings, len(known(problem.samples))
    if categories and histogram is None:
        histogram = Histogram(
            np.arange(categories, dtype=np.float64), shares_in(start[0], categories)
        )
    histogram = histogram or Histogram.of(problem.samples.values)
    shown = settings.variogram is not None or settings.training_image is not None
    if not models and (problem.spec.model is not None or not shown):
        return target_variogram.fit_models(problem, histogram)
    return (
        target_variogram.with_indicator_sills(models, histogram.shares)
        if models and categories
        else models
    )


def _check_units(problem: SimulationProblem, histogram: Histogram | None) -> TransformRecord | None:
    """Refuse to mix scores with values; return the transform of a start that has the only one."""
    samples, start = problem.samples, problem.spec.settings.start
    if samples.categories is not None:
        return None
    theirs = None if histogram or start is None else find_record(start.attrs)
    if not problem.conditional:
        return theirs
    if histogram:
        alike = histogram.values[0] <= np.median(samples.values) <= histogram.values[-1]
    else:
        alike = (theirs and theirs.transform) == (problem.record and problem.record.transform)
    if not alike:
        raise DataError(
            f"The {'histogram' if histogram else 'start'} and the samples of {samples.name!r} are "
            "not on one scale. Give both as values, or both as scores of one transform."
        )
    return None


def _choose_variogram(
    problem: SimulationProblem,
    lattice: Lattice,
    models: tuple[Model, ...],
    image: Array | None,
    histogram: Histogram | None,
) -> TargetVariogram:
    if (variogram := problem.spec.settings.variogram) is not None:
        return target_variogram.of_variogram(problem, lattice, variogram)
    if models or image is None:
        return target_variogram.of_models(problem, lattice, models)
    return target_variogram.of_image(problem, lattice, image, histogram)


def _choose_patterns(
    problem: SimulationProblem, lattice: Lattice, image: Array | None
) -> TargetPatterns:
    settings, categories = problem.spec.settings, len(known(problem.samples))
    if image is None or not settings.pattern_weight:
        return NO_PATTERNS
    classes = image if categories else classify(image, settings.classes)
    return learn_patterns(
        classes, categories or settings.classes, lattice.shape, settings.pattern_weight
    )


def _choose_schedule(settings: Any) -> CoolingSchedule:
    usual = _HOT if settings.start is None else _COOL
    temperature = usual if settings.temperature is None else settings.temperature
    return CoolingSchedule(temperature, settings.cooling, settings.sweeps, settings.tolerance)
