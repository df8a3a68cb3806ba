"""What the rows of the chains stand for."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart
from xgeostat.inference.sampling.average import Reach, mean_model
from xgeostat.kriging.law import Component
from xgeostat.models import Model

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Draws:
    """Each property has the chains one after another."""

    chart: Chart
    #: On chain and draw.
    rows: Array

    def __getstate__(self) -> dict[str, object]:
        return {"chart": self.chart, "rows": self.rows}

    @functools.cached_property
    def _parts(self) -> list[Array]:
        sizes = len(self.chart.coordinates), len(self.chart.problem.observations.terms.names)
        return np.split(np.concatenate(self.rows), np.cumsum(sizes), axis=1)

    @property
    def coefficients(self) -> Array:
        """Those of the drift."""
        return self._parts[1]

    @property
    def fields(self) -> Array:
        """For counts, the hidden field at each location."""
        return self._parts[2]

    @functools.cached_property
    def values(self) -> list[dict[str, float]]:
        """Those of the free parameters."""
        return [self.chart.values(position) or {} for position in self._parts[0]]

    @functools.cached_property
    def models(self) -> list[Model]:
        """The variograms, each in the units of its own scores."""
        return [self.chart.problem.shape.model(values) for values in self.values]

    @functools.cached_property
    def usual(self) -> dict[str, float]:
        """The mean of each parameter of the transform."""
        scoring = self.chart.problem.scoring
        names = [own.name for own in scoring.coordinates]
        means = {name: float(np.mean([values[name] for values in self.values])) for name in names}
        return {**scoring.start, **means}

    @functools.cached_property
    def factors(self) -> Array:
        """What takes each variogram to the units of the usual scores."""
        stretch = self.chart.problem.scoring.stretch
        return stretch(self.usual) / np.array([stretch(values) for values in self.values])

    def mean_model(self) -> Model:
        """Return the mean variogram."""
        observations = self.chart.problem.observations
        reach = Reach(
            observations.spacing() / 4, observations.diameter, observations.sites.dimensions
        )
        return mean_model(self.models, self.factors, reach)

    def component(self, number: int) -> Component:
        """Return the field of one draw."""
        problem = self.chart.problem
        field = self.fields[number] if problem.observations.counts else None
        transform = problem.transform(self.values[number])
        return Component(self.models[number], transform, self.coefficients[number], field)
