"""Realizations of a series by a method that takes its steps one at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from xgeostat.data.series import Series, without_gaps
from xgeostat.errors import DataError, warned_once
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.simulation.results import SimulationPlan, run_plan
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.tiling.series import split_chunks, stack_steps
from xgeostat.tiling.steps import each_step


def simulate_stepwise(
    planner: Callable[[SimulationProblem], SimulationPlan],
    problem: SimulationProblem,
    dtype: str,
    chunks: Any,
) -> tuple[SimulationPlan, dict[str, Any]]:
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
    found = {n: run_plan(outline, problem, dtype, chunks) for n, outline in outlines.items()}
    first = min(found)
    arrays = {
        name: stack_steps({number: own[name] for number, own in found.items()}, steps.sizes, along)
        for name in found[first]
    }
    alike = all(own.attrs == outlines[first].attrs for own in outlines.values())
    return outlines[first] if alike else replace(outlines[first], attrs={}), arrays


def _each_problem(
    problem: SimulationProblem, series: Series
) -> Iterator[tuple[int, SimulationProblem]]:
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
