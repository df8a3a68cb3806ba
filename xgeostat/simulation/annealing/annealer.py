"""Simulated annealing: fill a grid with a histogram's values, and swap them as it cools."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.data.images import extract_image, extract_start
from xgeostat.data.masks import Mask
from xgeostat.data.results import model_attributes
from xgeostat.data.space import Coordinates
from xgeostat.data.targets import warn_if_target_far
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.fitting.options import AUTO
from xgeostat.labels.cells import find_axis_cells
from xgeostat.labels.transform_record import TransformRecord, find_record
from xgeostat.models import Model
from xgeostat.models.scaling import with_total_sill
from xgeostat.simulation.annealing.histogram import (
    Histogram,
    choose_histogram,
    declustered_histogram,
)
from xgeostat.simulation.annealing.objective import NO_PATTERNS, Objective, classify, learn_patterns
from xgeostat.simulation.annealing.target_variogram import (
    Lattice,
    choose_variogram,
    fit_models,
    warn_if_above_variance,
)
from xgeostat.simulation.declustering import declustered_samples
from xgeostat.simulation.problem import (
    VALUES,
    SimulationPlan,
    SimulationProblem,
    with_distinct_samples,
    without_kriging,
)
from xgeostat.simulation.random_streams import Purpose
from xgeostat.simulation.targets import WholeTarget, require_task_memory, with_ascending_axes
from xgeostat.tiling.graph import Arrays, Chunk, Job, Spans

_BYTES_PER_CELL = 400
#: The first temperature for a random start, and for one that is given.
_HOT, _COOL = 1.0, 0.001
#: The stages among which the sweeps are shared.
_STAGES = 200
#: Annealing has stalled if `_PATIENCE` stages lower the energy by less than the share `_PROGRESS`.
_PATIENCE, _PROGRESS = 10, 0.05
#: The acceptance rate to aim at. The reach of swaps in rank is narrowed until it is met.
_ACCEPTANCE = 0.25


def plan_annealing(problem: SimulationProblem) -> SimulationPlan:
    """Plan a task per realization."""
    settings, targets, categories = problem.spec.settings, problem.targets, problem.categories
    lattice, whole = Lattice.of(targets), WholeTarget.of(problem).chunk
    require_task_memory(problem, _BYTES_PER_CELL * whole.wanted.size, whole.wanted.size, "cells")
    image, start = None, None
    if settings.training_image is not None:
        coordinates, values = extract_image(settings.training_image, targets, categories or None)
        image = _ascending(coordinates, values)
    declustered = declustered_samples(problem)
    models, problem = _choose_models(problem)
    if len(samples := problem.samples) and not categories:
        duplicates = find_duplicates(samples)
        merged = replace(samples.take(duplicates.starts), values=duplicates.average(samples.values))
        problem = replace(problem, samples=merged)
    if problem.conditional:
        warn_if_target_far(problem.samples, targets)
    if declustered:
        histogram: Histogram | None = declustered_histogram(problem, declustered)
    else:
        histogram = choose_histogram(problem, image, models, int(whole.wanted.sum()))
    if settings.start is not None:
        count = problem.spec.realizations
        start = extract_start(settings.start, targets, count, categories or None)
    models = _suit_models(problem, models, histogram, start)
    record = _check_units(problem, histogram)
    annealer = Annealer(problem, whole, lattice, models, image, histogram)
    notes = {"misfit": "float64"} if settings.variogram_weight else {}
    notes |= {"pattern_misfit": "float64"} if annealer.patterns.weight else {}
    notes |= {"stop_reason": "<U9"}
    job = Job(
        name="simulate", prepare=annealer.prepare, whole=True, batch=1, start=start, notes=notes
    )
    attrs = model_attributes(models, problem.method.coding.layers) if models else {}
    return SimulationPlan(job, Mask(whole.wanted), attrs, record=record)


def _choose_models(problem: SimulationProblem) -> tuple[tuple[Model, ...], SimulationProblem]:
    """Return no models if they depend on the histogram, or if something else is matched."""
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
    """Fit the models that are still needed, and give each category the sill of its share."""
    settings, categories = problem.spec.settings, len(problem.categories)
    if categories and histogram is None:
        histogram = Histogram.of_categories(start[0], categories)
    histogram = histogram or Histogram.of(problem.samples.values)
    shown = settings.variogram is not None or settings.training_image is not None
    if not models and (problem.spec.model is not None or not shown):
        return fit_models(problem, histogram)
    if not (models and categories):
        return models
    return tuple(
        with_total_sill(model, sill) if 0 < model.total_sill < np.inf else model
        for model, sill in zip(models, histogram.sills(categories).tolist(), strict=True)
    )


def _check_units(problem: SimulationProblem, histogram: Histogram | None) -> TransformRecord | None:
    """Refuse to mix scores with values; return the transform of a start that has the only one."""
    samples, start = problem.samples, problem.spec.settings.start
    if samples.categories is not None:
        return None
    record = None if histogram or start is None else find_record(start.attrs)
    if not problem.conditional:
        return record
    if histogram:
        alike = histogram.values[0] <= np.median(samples.values) <= histogram.values[-1]
    else:
        alike = (record and record.transform) == (problem.record and problem.record.transform)
    if not alike:
        raise DataError(
            f"The {'histogram' if histogram else 'start'} and the samples of {samples.name!r} are "
            "not on one scale. Give both as values, or both as scores of one transform."
        )
    return None


def _place_samples(problem: SimulationProblem, whole: Chunk) -> Array:
    """Return a grid with the nearest sample in each wanted cell that holds any, else NaN."""
    samples, targets = problem.samples, problem.targets
    grid = np.full(targets.shape, np.nan)
    if not problem.conditional:
        return grid
    cells, squares, inside = np.zeros(len(samples), np.intp), 0.0, np.ones(len(samples), bool)
    for role, axis, coordinates in zip(
        targets.axes.names, targets.coordinates, samples.coordinates, strict=False
    ):
        index, within = find_axis_cells(targets.source, targets.axes, role).locate(coordinates)
        cells += index * int(np.prod(targets.shape[np.argmax(axis.shape) + 1 :]))
        squares, inside = squares + (axis.ravel()[index] - coordinates) ** 2, inside & within
    used = np.argsort(squares, kind="stable")
    used = used[(inside & whole.wanted.ravel()[cells])[used]]
    taken, first = np.unique(cells[used], return_index=True)
    grid.flat[taken] = samples.values[used[first]]
    if count := np.count_nonzero(grid.flat[cells[used]] != samples.values[used]):
        warn(
            f"{count} sample(s) of {samples.name!r} share a cell with one nearer its centre, and "
            "are not honoured. Use smaller cells."
        )
    return grid


def _ascending(coordinates: Coordinates, grid: NDArray[Any]) -> NDArray[Any]:
    """Return a view of a grid with ascending x, y and z."""
    return with_ascending_axes(coordinates, grid[None])[1][0]


class Annealer:
    """Anneals grids, with categories as numbers. Without a histogram they keep their start's."""

    def __init__(
        self,
        problem: SimulationProblem,
        whole: Chunk,
        lattice: Lattice,
        models: tuple[Model, ...],
        image: Array | None,
        histogram: Histogram | None,
    ) -> None:
        settings, categories = problem.spec.settings, len(problem.categories)
        self.whole, self.histogram, self.streams = whole, histogram, problem.streams
        self.codes = getattr(problem.method.coding, "codes", None)
        self.fixed = _ascending(whole.coordinates, _place_samples(problem, whole))
        self.variogram = choose_variogram(problem, lattice, models, image, histogram)
        self.patterns = NO_PATTERNS
        if image is not None and settings.pattern_weight:
            classes = image if categories else classify(image, settings.classes)
            count = categories or settings.classes
            self.patterns = learn_patterns(classes, count, lattice.shape, settings.pattern_weight)
        warn_if_above_variance(self.variogram, histogram)
        usual = _HOT if settings.start is None else _COOL
        self.temperature = usual if settings.temperature is None else settings.temperature
        self.cooling, self.sweeps = settings.cooling, settings.sweeps
        self.tolerance = settings.tolerance

    def prepare(self) -> "Annealer":
        """Return the annealer itself, which needs no preparation on a worker."""
        return self

    def for_batch(self, spans: Spans, starts: Array | None) -> "Annealed":
        """Anneal from random grids, or from those given."""
        grids, reports = np.empty((len(spans[0]), *self.whole.wanted.shape)), []
        for number, random in enumerate(self.streams.of(spans[0]).generators(Purpose.NODES)):
            grid = _ascending(self.whole.coordinates, grids[number])
            grid[...] = self._fill(None if starts is None else starts[number], random)
            state = Objective(grid, self.fixed, self.variogram, self.patterns)
            reports.append(self._cool(state, random))
            grid[...] = state.grid
        if self.codes is not None:
            grids = np.append(self.codes, np.nan)[np.nan_to_num(grids, nan=-1).astype(int)]
        notes = {key: np.array([report[key] for report in reports]) for key in reports[0]}
        return Annealed(grids, notes)

    def _fill(self, start: Array | None, random: np.random.Generator) -> Array:
        grid, coordinates = self.fixed.copy(), self.whole.coordinates
        free = _ascending(coordinates, self.whole.wanted) & np.isnan(grid)
        values = random.random(grid.shape) if start is None else _ascending(coordinates, start)
        free &= ~np.isnan(values)
        values = values[free].astype(np.float64)
        if self.histogram:
            order = np.lexsort((random.random(len(values)), values))
            values[order] = self.histogram.beside(grid[~np.isnan(grid)], len(values))
        grid[free] = values
        return grid

    def _cool(self, state: Objective, random: np.random.Generator) -> dict[str, float | str]:
        """Swap cells, stage by stage. Return the final misfits, and the reason for stopping."""
        cells = reach = state.image.size
        usual = state.swap(cells, reach, -math.inf, random)[1]
        temperature, stages, energies = self.temperature * usual, min(self.sweeps, _STAGES), []
        narrowest, reason = _narrowest(state), "stalled"
        for _ in range(stages):
            energies.append(state.energy())
            if max(state.misfits()) <= self.tolerance or not usual or _has_stalled(energies):
                break
            kept = state.swap(cells * self.sweeps // stages, reach, temperature, random)[0]
            reach = int(np.clip(reach * np.clip(kept / _ACCEPTANCE, 0.5, 2), narrowest, cells))
            temperature *= self.cooling
        else:
            reason = "sweeps"
        misfit, pattern_misfit = state.misfits()
        reason = "tolerance" if max(misfit, pattern_misfit) <= self.tolerance else reason
        return {"misfit": misfit, "pattern_misfit": pattern_misfit, "stop_reason": reason}


def _narrowest(state: Objective) -> int:
    """Return the least reach in rank that leads out of a typical tie; for categories, all."""
    image = state.image
    ties = np.unique(image.values[image.cells], return_counts=True)[1]
    usual = int((ties**2).sum()) // max(image.size, 1)
    return image.size if state.variograms.categorical else max(usual, 1 + image.size // 200)


def _has_stalled(energies: list[float]) -> bool:
    recent = energies[-_PATIENCE:]
    return len(energies) > _PATIENCE and min(recent) > (1 - _PROGRESS) * max(recent)


@dataclass(frozen=True)
class Annealed:
    """A batch of annealed realizations."""

    grids: Array
    #: The misfits and the reason for stopping, each with a value per realization.
    notes: Arrays

    def predict(self, chunk: Chunk) -> Arrays:
        """Return the realizations, whose only chunk is the whole grid."""
        return {VALUES: self.grids}
