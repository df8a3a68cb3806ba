"""Realizations under a posterior, which take its draws in turn."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import warned_once
from xgeostat.kriging.fitted import for_blocks, with_known_drift
from xgeostat.kriging.mixture import Mixture
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.results import Outline
from xgeostat.spatial.space import Coordinates
from xgeostat.tiling.ensembles import VALUES, Ensemble, Simulator
from xgeostat.tiling.mapping import Arrays, Fields, Predictor


def plan_components(planner: Callable[[Problem], Outline], problem: Problem) -> Outline:
    """Plan a method for each component of the law that a realization takes, if there is a law."""
    if (law := problem.method.law) is None:
        return planner(problem)
    with warned_once():
        used = range(min(len(law.components), problem.count))
        outlines = [planner(_of_component(problem, number)) for number in used]
    if len(law.components) == 1:
        return outlines[0]
    ensembles = [own.ensemble for own in outlines if isinstance(own.ensemble, Ensemble)]
    prepare = functools.partial(_InTurn.given, [own.prepare for own in ensembles])
    return replace(outlines[0], ensemble=replace(ensembles[0], prepare=prepare, batch=1))


def _of_component(problem: Problem, number: int) -> Problem:
    method, coding = problem.method, problem.method.coding
    assert method.law is not None
    law = method.law.only(number)
    if isinstance(coding, Mixture):
        coding = replace(coding, law=law)
    method = replace(method, law=law, coding=coding, models=(method.models[number],))
    if law.latent or not problem.conditional:
        method = with_known_drift(method, problem.samples)
    method = for_blocks(method, problem.layout.blocks, problem.samples)
    return replace(problem, method=method, mixed=len(problem.method.models) > 1)


@dataclass(frozen=True)
class _InTurn:
    """Prepares a component only when a realization needs it, for all of them may not fit."""

    preparations: list[Callable[..., Simulator]]
    arguments: tuple[Any, ...]

    @classmethod
    def given(cls, preparations: list[Callable[..., Simulator]], *arguments: Any) -> "_InTurn":
        return cls(preparations, arguments)

    def realize(self, numbers: range, given: None) -> Predictor:
        count = len(self.preparations)
        simulators = (self.preparations[number % count](*self.arguments) for number in numbers)
        pairs = zip(simulators, numbers, strict=True)
        return _Stack([own.realize(range(number, number + 1), None) for own, number in pairs])


@dataclass(frozen=True)
class _Stack:
    realizations: list[Predictor]

    def predict(
        self, coordinates: Coordinates, fields: Fields, wanted: NDArray[np.bool_]
    ) -> Arrays:
        found = [own.predict(coordinates, fields, wanted)[VALUES] for own in self.realizations]
        return {VALUES: np.concatenate(found)}
