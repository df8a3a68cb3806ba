"""Gaussian realizations of a series, whose steps are independent of each other."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.results import Output
from xgeostat.kriging.chunks import ChunkPredictor
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.series.batches import SeriesKriging, StepBatch
from xgeostat.kriging.series.groups import Group
from xgeostat.simulation.batches import GaussianSetup
from xgeostat.tiling.ensembles import VALUES
from xgeostat.tiling.graph import ChunkFunction


@dataclass(frozen=True)
class GaussianSteps:
    """Conditions the steps that share their stations as so many more realizations."""

    kriging: SeriesKriging
    recipe: GaussianSetup
    #: Of each step's random numbers, in the shape of the steps.
    keys: NDArray[np.uint64]

    def __call__(self, spans: tuple[range, ...], steps: NDArray[Any]) -> StepBatch:
        """Draw some realizations of some steps at their samples."""
        numbers, keys = spans[0], self.keys[np.ix_(*spans[1:])].ravel()
        firsts = steps.size * np.arange(len(numbers))
        found = self.kriging.prepare(steps, functools.partial(self._realize, numbers, keys))
        parts = [
            (np.add.outer(firsts, group.numbers).ravel().tolist(), own) for group, own in found
        ]
        return StepBatch((len(numbers), *steps.shape), parts, {VALUES: Output("float64", {})})

    def _realize(
        self, numbers: range, keys: NDArray[np.uint64], group: Group, plan: Plan
    ) -> ChunkFunction:
        streams = replace(self.recipe.rules.streams, steps=tuple(keys[group.numbers].tolist()))
        spreads = np.tile(_spreads(group), len(numbers))
        rules = replace(self.recipe.rules, streams=streams, spreads=spreads)
        kriging = ChunkPredictor(plan.prepare(), self.kriging.layout)
        return replace(self.recipe, rules=rules).given(kriging).realize(numbers, None)


def _spreads(group: Group) -> Array:
    """Return the factor of each step's field. One whose samples are all equal does not vary."""
    constant = [len(samples) > 1 and not np.ptp(samples.values) for samples in group.steps]
    return np.where(constant, 0, np.sqrt(group.scales))
