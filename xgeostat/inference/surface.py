"""The likelihood as a function of one vector, for measurements and for counts alike."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart
from xgeostat.inference.dense import Covariances
from xgeostat.inference.gaussian import GaussianLikelihood, Regression
from xgeostat.inference.laplace import LaplaceLikelihood, first_weights
from xgeostat.inference.problem import Problem
from xgeostat.inference.scoring import Values
from xgeostat.inference.starts import first_guesses
from xgeostat.models import Model

Array = NDArray[np.float64]
Likelihood = GaussianLikelihood | LaplaceLikelihood

#: A weight of the drift of counts is sought within this of its start.
_FARTHEST = 30.0


class Point(NamedTuple):
    """One law, and how likely it makes the samples."""

    values: dict[str, float]
    weights: Array
    log_likelihood: float
    objective: float
    #: For measurements.
    regression: Regression | None


def make_likelihood(problem: Problem, covariances: Covariances, restricted: bool) -> Likelihood:
    """Return the one that suits the samples."""
    if problem.observations.counts:
        return LaplaceLikelihood(problem.observations, covariances)
    return GaussianLikelihood(problem, covariances, restricted)


@dataclass(frozen=True)
class Surface:
    """The vector is a chart's, followed for counts by the weights of the drift."""

    chart: Chart
    likelihood: Likelihood

    @property
    def _first_weights(self) -> Array:
        observations = self.chart.problem.observations
        return first_weights(observations) if observations.counts else np.empty(0)

    @property
    def limits(self) -> Array:
        """The least and the largest position, as a row per entry."""
        return np.vstack(
            [self.chart.limits, self._first_weights[:, None] + [-_FARTHEST, _FARTHEST]]
        )

    def starts(self, lengths: int) -> Array:
        """Return some first guesses, as rows."""
        guesses = first_guesses(self.chart, lengths)
        return np.hstack([guesses, np.tile(self._first_weights, (len(guesses), 1))])

    def vector(self, point: Point) -> Array:
        """Locate a point."""
        return np.r_[self.chart.vector(point.values), point.weights[: len(self._first_weights)]]

    def at(self, vector: Array) -> Point | None:
        """Return None where the samples are impossible."""
        if (values := self.chart.values(vector)) is None:
            return None
        weights = vector[len(self.chart.coordinates) :]
        return self.of(self.chart.problem.shape.model(values), values, weights)

    def of(self, model: Model, values: Values, weights: Array) -> Point | None:
        """Do that for any model."""
        if isinstance(self.likelihood, LaplaceLikelihood):
            mode = self.likelihood.at(model, weights)
            return mode and Point(
                dict(values), weights, mode.log_likelihood, mode.log_likelihood, None
            )
        if (found := self.likelihood.at(model, values, self.chart.profiled)) is None:
            return None
        values = self.chart.scaled(values, found.scale)
        return Point(values, found.weights, found.log_likelihood, found.objective, found)

    def __call__(self, vector: Array) -> float:
        """Return what is maximised."""
        point = self.at(vector)
        return point.objective if point and math.isfinite(point.objective) else -math.inf
