"""Realizations of a series by a method that takes its steps one at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from xgeostat.errors import DataError, warned_once
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.results import Outline, map_outline
from xgeostat.spatial.series import Series, without_gaps
from xgeostat.spatial.transformed import REALIZATION
from xgeostat.tiling.series import split_chunks, stack_steps
from xgeostat.tiling.steps import each_step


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
