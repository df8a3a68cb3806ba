"""Realizations under a posterior, which take its draws in turn."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgeostat.arrays import Flags
from xgeostat.data.space import Coordinates
from xgeostat.errors import warned_once
from xgeostat.kriging.fitted import for_blocks, with_known_drift
from xgeostat.kriging.outputs.mixture import Mixture
from xgeostat.simulation.results import SimulationPlan
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.tiling.ensembles import VALUES, Ensemble, Simulator
from xgeostat.tiling.graph import Arrays, ChunkFunction, Fields


def plan_components(
    planner: Callable[[SimulationProblem], SimulationPlan], problem: SimulationProblem
) -> SimulationPlan:
    """Plan a method for each component of the law that a realization takes, if there is a law."""
    if (process := problem.method.process) is None:
        return planner(problem)
    with warned_once():
        used = range(min(len(process.components), problem.count))
        outlines = [planner(_of_component(problem, number)) for number in used]
    if len(process.components) == 1:
        return outlines[0]
    ensembles = [own.ensemble for own in outlines if isinstance(own.ensemble, Ensemble)]
    prepare = functools.partial(_PosteriorSimulator.given, [own.prepare for own in ensembles])
    return replace(outlines[0], ensemble=replace(ensembles[0], prepare=prepare, batch=1))


def _of_component(problem: SimulationProblem, number: int) -> SimulationProblem:
    method, coding = problem.method, problem.method.coding
    assert method.process is not None
    process = method.process.only(number)
    if isinstance(coding, Mixture):
        coding = replace(coding, process=process)
    method = replace(method, process=process, coding=coding, models=(method.models[number],))
    if process.latent or not problem.conditional:
        method = with_known_drift(method, problem.samples)
    method = for_blocks(method, problem.layout.blocks, problem.samples)
    return replace(problem, method=method, mixed=len(problem.method.models) > 1)


@dataclass(frozen=True)
class _PosteriorSimulator:
    """Prepares a component only when a realization needs it, for all of them may not fit."""

    preparations: list[Callable[..., Simulator]]
    arguments: tuple[Any, ...]

    @classmethod
    def given(
        cls, preparations: list[Callable[..., Simulator]], *arguments: Any
    ) -> "_PosteriorSimulator":
        return cls(preparations, arguments)

    def realize(self, numbers: range, given: None) -> ChunkFunction:
        count = len(self.preparations)
        simulators = (self.preparations[number % count](*self.arguments) for number in numbers)
        pairs = zip(simulators, numbers, strict=True)
        return _Stack([own.realize(range(number, number + 1), None) for own, number in pairs])


@dataclass(frozen=True)
class _Stack:
    realizations: list[ChunkFunction]

    def predict(self, coordinates: Coordinates, fields: Fields, wanted: Flags) -> Arrays:
        found = [own.predict(coordinates, fields, wanted)[VALUES] for own in self.realizations]
        return {VALUES: np.concatenate(found)}
