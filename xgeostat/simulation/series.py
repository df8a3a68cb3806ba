"""Realizations of a series, whose steps are independent of each other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import warned_once
from xgeostat.kriging.chunks import ChunkPredictor
from xgeostat.kriging.series.batches import Batch, Kriging
from xgeostat.kriging.series.groups import Group, find_groups, plan_groups
from xgeostat.simulation.batches import Recipe
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.results import Outline
from xgeostat.spatial.results import Output
from xgeostat.spatial.series import without_gaps
from xgeostat.tiling.ensembles import VALUES, map_realizations
from xgeostat.tiling.series import each_step, stack_steps


@dataclass(frozen=True)
class GaussianSteps:
    """Conditions the steps that share their stations as so many more realizations."""

    kriging: Kriging
    recipe: Recipe
    #: Of each step's random numbers, in the shape of the steps.
    keys: NDArray[np.uint64]

    def __call__(self, spans: tuple[range, ...], steps: NDArray[Any]) -> Batch:
        """Draw some realizations of some steps at their samples."""
        kriging, numbers, keys = self.kriging, spans[0], self.keys[np.ix_(*spans[1:])].ravel()
        parts = []
        with warned_once(kriging.warned):
            groups = find_groups(steps.flat, kriging.method, kriging.scaling, bool(kriging.varying))
            for group, plan in plan_groups(groups, kriging.method):
                streams = replace(
                    self.recipe.rules.streams, steps=tuple(keys[group.numbers].tolist())
                )
                spreads = np.tile(_spreads(group), len(numbers))
                rules = replace(self.recipe.rules, streams=streams, spreads=spreads)
                own = replace(self.recipe, rules=rules).given(
                    ChunkPredictor(plan.prepare(), kriging.layout)
                )
                rows = np.add.outer(steps.size * np.arange(len(numbers)), group.numbers)
                parts.append((rows.ravel().tolist(), own.realize(numbers, None)))
        return Batch((len(numbers), *steps.shape), parts, {VALUES: Output("float64", {})})


def _spreads(group: Group) -> NDArray[np.float64]:
    """Return the factor of each step's field. One whose samples are all equal does not vary."""
    constant = [len(samples) > 1 and not np.ptp(samples.values) for samples in group.steps]
    return np.where(constant, 0, np.sqrt(group.scales))


def simulate_in_turn(
    planner: Callable[[Problem], Outline], problem: Problem, dtype: str, chunks: Any
) -> tuple[Outline, dict[str, Any]]:
    """Plan every step at the call, for a method that takes its shares or histogram from it."""
    assert problem.series is not None
    steps, frame, found = problem.series.steps, problem.series.frame, {}
    if isinstance(chunks, Mapping):
        chunks = {dim: size for dim, size in chunks.items() if dim not in steps.dims}
    keys, outlines = steps.keys().ravel().tolist(), []
    with warned_once():
        for number, samples in each_step(problem.series):
            if len(without_gaps(samples)):
                samples = replace(
                    samples,
                    axes=frame.axes,
                    attrs=frame.attrs,
                    categories=problem.samples.categories,
                )
                streams = replace(problem.streams, steps=(keys[number],))
                own = planner(replace(problem, samples=samples, streams=streams, series=None))
                found[number] = map_realizations(
                    own.ensemble, problem.count, dtype, problem.targets, own.mask, chunks
                )
                outlines.append(own)
    same = {
        key: value
        for key, value in outlines[0].attrs.items()
        if all(own.attrs.get(key) == value for own in outlines)
    }
    arrays = {
        name: stack_steps({number: own[name] for number, own in found.items()}, steps.shape)
        for name in (VALUES, *outlines[0].ensemble.notes)
    }
    return replace(outlines[0], attrs=same), arrays
