"""Realizations of a series, whose steps are independent of each other."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError, warned_once
from xgeostat.kriging.chunks import ChunkPredictor
from xgeostat.kriging.predictor import Plan
from xgeostat.kriging.series.batches import Batch, Kriging
from xgeostat.kriging.series.groups import Group
from xgeostat.simulation.batches import Recipe
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.results import Outline, map_outline
from xgeostat.spatial.results import Output
from xgeostat.spatial.series import Series, without_gaps
from xgeostat.spatial.transformed import REALIZATION
from xgeostat.tiling.ensembles import VALUES
from xgeostat.tiling.mapping import Predictor
from xgeostat.tiling.series import split_chunks, stack_steps
from xgeostat.tiling.steps import each_step


@dataclass(frozen=True)
class GaussianSteps:
    """Conditions the steps that share their stations as so many more realizations."""

    kriging: Kriging
    recipe: Recipe
    #: Of each step's random numbers, in the shape of the steps.
    keys: NDArray[np.uint64]

    def __call__(self, spans: tuple[range, ...], steps: NDArray[Any]) -> Batch:
        """Draw some realizations of some steps at their samples."""
        numbers, keys = spans[0], self.keys[np.ix_(*spans[1:])].ravel()
        firsts = steps.size * np.arange(len(numbers))
        found = self.kriging.prepare(steps, functools.partial(self._realize, numbers, keys))
        parts = [
            (np.add.outer(firsts, group.numbers).ravel().tolist(), own) for group, own in found
        ]
        return Batch((len(numbers), *steps.shape), parts, {VALUES: Output("float64", {})})

    def _realize(
        self, numbers: range, keys: NDArray[np.uint64], group: Group, plan: Plan
    ) -> Predictor:
        streams = replace(self.recipe.rules.streams, steps=tuple(keys[group.numbers].tolist()))
        spreads = np.tile(_spreads(group), len(numbers))
        rules = replace(self.recipe.rules, streams=streams, spreads=spreads)
        kriging = ChunkPredictor(plan.prepare(), self.kriging.layout)
        return replace(self.recipe, rules=rules).given(kriging).realize(numbers, None)


def _spreads(group: Group) -> NDArray[np.float64]:
    """Return the factor of each step's field. One whose samples are all equal does not vary."""
    constant = [len(samples) > 1 and not np.ptp(samples.values) for samples in group.steps]
    return np.where(constant, 0, np.sqrt(group.scales))


def simulate_in_turn(
    planner: Callable[[Problem], Outline], problem: Problem, dtype: str, chunks: Any
) -> tuple[Outline, dict[str, Any]]:
    """Plan every step at the call, for a method that takes its shares or histogram from it."""
    assert problem.series is not None
    steps = problem.series.steps
    along, chunks = split_chunks(chunks, (REALIZATION, *steps.dims), problem.targets.dims)
    if along:
        by_dim = isinstance(chunks, Mapping)
        chunks = dict(chunks if by_dim else zip(problem.targets.dims, chunks, strict=True))
        chunks[REALIZATION] = along.get(REALIZATION, "auto")
    with warned_once():
        outlines = {number: planner(own) for number, own in _each_problem(problem, problem.series)}
    found = {n: map_outline(outline, problem, dtype, chunks) for n, outline in outlines.items()}
    first = min(found)
    arrays = {
        name: stack_steps({number: own[name] for number, own in found.items()}, steps.sizes, along)
        for name in found[first]
    }
    alike = all(own.attrs == outlines[first].attrs for own in outlines.values())
    return outlines[first] if alike else replace(outlines[first], attrs={}), arrays


def _each_problem(problem: Problem, series: Series) -> Iterator[tuple[int, Problem]]:
    keys, labels, empty = series.steps.keys().ravel().tolist(), problem.samples, True
    for number, samples in each_step(series):
        if len(without_gaps(samples)):
            own = replace(
                samples, axes=labels.axes, attrs=labels.attrs, categories=labels.categories
            )
            streams, empty = replace(problem.streams, steps=(keys[number],)), False
            yield number, replace(problem, samples=own, streams=streams, series=None)
    if empty:
        raise DataError(f"{labels.name!r} has no valid sample at any step.")
