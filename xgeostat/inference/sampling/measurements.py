"""The sampler of a parametric model of measurements, whose drift is integrated out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart
from xgeostat.inference.gaussian import GaussianLikelihood, Regression
from xgeostat.inference.sampling.outline import Outline
from xgeostat.inference.sampling.walk import Walk, start_walk

Array = NDArray[np.float64]


class _Found(NamedTuple):
    density: float
    regression: Regression


@dataclass(frozen=True)
class MeasurementSampler:
    """Walks among the parameters, and draws the drift exactly at each."""

    chart: Chart
    likelihood: GaussianLikelihood
    outline: Outline

    def start(self, random: np.random.Generator) -> Walk[_Found]:
        """Return a chain's state."""
        return start_walk(self.outline, self._evaluate, random)

    def advance(self, walk: Walk[_Found], sweeps: range, warmup: int) -> Array:
        """Return a row per sweep."""
        design, rows = self.chart.problem.observations.design, []
        for sweep in sweeps:
            walk.sweep(self._evaluate, sweep < warmup)
            found, normals = walk.found.regression, walk.random.standard_normal(design.size)
            weights = found.weights + np.linalg.solve(found.triangle, normals)
            rows.append(np.concatenate([walk.position, design.coefficients(weights, found.level)]))
        return np.array(rows)

    def _evaluate(self, position: Array) -> _Found | None:
        prior = self.outline.prior(position)
        if prior == -math.inf or (values := self.chart.values(position)) is None:
            return None
        found = self.likelihood.at(self.chart.problem.shape.model(values), values)
        return found and _Found(prior + found.objective, found)
