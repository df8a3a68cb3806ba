"""Realizations of a series by a method that takes its steps one at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from xgeostat.data.series import Series, without_gaps
from xgeostat.errors import DataError, warned_once
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.simulation.spec import SimulationPlan, SimulationProblem
from xgeostat.tiling.chunks import split_chunks
from xgeostat.tiling.series import each_step, stack_steps


def simulate_stepwise(
    planner: Callable[[SimulationProblem], SimulationPlan], problem: SimulationProblem, dtype: str
) -> tuple[SimulationPlan, dict[str, Any]]:
    """Plan every step at the call, for a method that takes its shares or histogram from it."""
    assert problem.series is not None
    steps = problem.series.steps
    along, chunks = split_chunks(
        problem.spec.chunks, (REALIZATION, *steps.dims), problem.targets.dims
    )
    if along:
        by_dim = isinstance(chunks, Mapping)
        chunks = dict(chunks if by_dim else zip(problem.targets.dims, chunks, strict=True))
        chunks[REALIZATION] = along.get(REALIZATION, "auto")
    with warned_once():
        plans = {number: planner(step) for number, step in _each_problem(problem, problem.series)}
    found = {n: plan.run(problem, dtype, chunks) for n, plan in plans.items()}
    first = min(found)
    arrays = {
        name: stack_steps(
            {number: each[name] for number, each in found.items()}, steps.sizes, along
        )
        for name in found[first]
    }
    alike = all(plan.attrs == plans[first].attrs for plan in plans.values())
    return plans[first] if alike else replace(plans[first], attrs={}), arrays


def _each_problem(
    problem: SimulationProblem, series: Series
) -> Iterator[tuple[int, SimulationProblem]]:
    keys, labels, empty = series.steps.keys().ravel().tolist(), problem.samples, True
    for number, samples in each_step(series):
        if len(without_gaps(samples)):
            step = replace(
                samples, axes=labels.axes, attrs=labels.attrs, categories=labels.categories
            )
            streams, empty = replace(problem.streams, steps=(keys[number],)), False
            yield number, replace(problem, samples=step, streams=streams, series=None)
    if empty:
        raise DataError(f"{labels.name!r} has no valid sample at any step.")
