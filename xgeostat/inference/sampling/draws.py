"""What the rows of the chains stand for."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart
from xgeostat.inference.sampling.average import Reach, mean_model
from xgeostat.inference.shapes import parameters_of
from xgeostat.kriging.law import Component
from xgeostat.models import Model

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Draws:
    """Each property has the chains one after another."""

    chart: Chart
    #: On chain and draw.
    rows: Array

    @functools.cached_property
    def _parts(self) -> list[Array]:
        sizes = len(self.chart.coordinates), len(self.chart.problem.observations.terms.names)
        return np.split(np.concatenate(self.rows), np.cumsum(sizes), axis=1)

    @property
    def positions(self) -> Array:
        """Those on the chart."""
        return self._parts[0]

    @property
    def coefficients(self) -> Array:
        """Those of the drift."""
        return self._parts[1]

    @property
    def fields(self) -> Array:
        """For counts, the hidden field at each location."""
        return self._parts[2]

    def _values(self, number: int) -> dict[str, float]:
        return self.chart.values(self.positions[number]) or {}

    def model(self, number: int) -> Model:
        """Return one draw's variogram, in the units of its own scores."""
        return self.chart.model(self.positions[number])

    @functools.cached_property
    def _models(self) -> list[Model]:
        return [self.model(number) for number in range(len(self.positions))]

    @functools.cached_property
    def _transforms(self) -> dict[str, Array]:
        """The free parameters of the transform."""
        names = [own.name for own in self.chart.problem.scoring.coordinates]
        rows = [self._values(number) for number in range(len(self.positions))] if names else []
        return {name: np.array([row[name] for row in rows]) for name in names}

    @property
    def usual(self) -> dict[str, float]:
        """The mean of each parameter of the transform."""
        means = {name: float(own.mean()) for name, own in self._transforms.items()}
        return {**self.chart.problem.scoring.start, **means}

    @functools.cached_property
    def _factors(self) -> Array:
        """What takes each variogram to the units of the usual scores."""
        stretch, numbers = self.chart.problem.scoring.stretch, range(len(self.positions))
        return stretch(self.usual) / np.array([stretch(self._values(n)) for n in numbers])

    def parameters(self) -> dict[str, Array]:
        """Name those that are single numbers."""
        rows = [parameters_of(model) for model in self._models]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]} | self._transforms

    def semivariances(self, lags: Array) -> Array:
        """Return those of each draw, at lags with a component per row."""
        pairs = zip(self._factors, self._models, strict=True)
        return np.array([factor * model._semivariance(*lags) for factor, model in pairs])

    def mean_model(self) -> Model:
        """Return the mean variogram."""
        observations = self.chart.problem.observations
        shortest, dimensions = observations.spacing() / 4, observations.sites.dimensions
        reach = Reach(shortest, observations.diameter, dimensions)
        return mean_model(self._models, self._factors, reach)

    def component(self, number: int) -> Component:
        """Return the field of one draw."""
        problem = self.chart.problem
        field = self.fields[number] if problem.observations.counts else None
        transform = problem.transform(self._values(number))
        return Component(self.model(number), transform, self.coefficients[number], field)
