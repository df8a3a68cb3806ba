"""Simulation under a fit or a posterior, whose draws the realizations take in turn."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgeostat.errors import warned_once
from xgeostat.kriging.fitted import for_blocks, with_known_drift
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.simulation.problem import (
    VALUES,
    SimulationPlan,
    SimulationProblem,
)
from xgeostat.tiling.graph import Arrays, BatchFunction, Chunk, ChunkFunction, Spans


def plan_components(
    planner: Callable[[SimulationProblem], SimulationPlan], problem: SimulationProblem
) -> SimulationPlan:
    """Plan a method for each draw of a fit or a posterior. Realizations take them in turn."""
    assert problem.method.process is not None
    count = len(problem.method.process.components)
    with warned_once():
        plans = [
            planner(_of_component(problem, n)) for n in range(min(count, problem.spec.realizations))
        ]
    if count == 1:
        return plans[0]
    prepare = functools.partial(_PosteriorSimulator, [plan.job.prepare for plan in plans])
    return replace(plans[0], job=replace(plans[0].job, prepare=prepare, batch=1))


def _of_component(problem: SimulationProblem, number: int) -> SimulationProblem:
    method, coding = problem.method, problem.method.coding
    assert method.process is not None
    process = method.process.only(number)
    if isinstance(coding, Mixture):
        coding = replace(coding, process=process)
    method = replace(method, process=process, coding=coding, models=process.models)
    if process.latent or not problem.conditional:
        method = with_known_drift(method, problem.samples)
    method = for_blocks(method, problem.blocks, problem.samples)
    return replace(problem, method=method)


class _PosteriorSimulator:
    """Prepares a component only when a realization needs it, for all of them may not fit."""

    def __init__(self, preparations: list[Callable[..., BatchFunction]], *arguments: Any) -> None:
        self.preparations, self.arguments = preparations, arguments

    def for_batch(self, spans: Spans, inputs: Any) -> ChunkFunction:
        realizations = []
        for number in spans[0]:
            simulator = self.preparations[number % len(self.preparations)](*self.arguments)
            realizations.append(
                simulator.for_batch((range(number, number + 1), *spans[1:]), inputs)
            )
        return _Stack(realizations)


@dataclass(frozen=True)
class _Stack:
    realizations: list[ChunkFunction]

    def predict(self, chunk: Chunk) -> Arrays:
        return {VALUES: np.concatenate([each.predict(chunk)[VALUES] for each in self.realizations])}
