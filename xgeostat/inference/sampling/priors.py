"""Priors: the users' own, and defaults that follow the spread and the extent of the samples."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart
from xgeostat.inference.coordinates import Coordinate
from xgeostat.inference.sampling.given_priors import HEIGHTS
from xgeostat.inference.shapes import piece_area
from xgeostat.variography.fitting.intervals import LENGTHS, WEIGHTS

Array = NDArray[np.float64]

#: The median of a parameter, and the standard deviation of its logarithm.
_LOGNORMAL = {"nu": (1.0, 0.7), "ratio": (1.0, 1.0), "third_ratio": (0.1, 2.0)}
#: The same for a range, in diameters of the samples.
_RANGE = 0.25, 1.2
_MARGIN_SPREAD = 3.0


@dataclass(frozen=True)
class _Normal:
    mean: float
    spread: float

    def __call__(self, position: Any) -> Any:
        return -(((position - self.mean) / self.spread) ** 2) / 2


@dataclass(frozen=True)
class _Power:
    """The density of a weight to some power is exponential, or without a rate flat."""

    power: float
    rate: float

    def __call__(self, position: Any) -> Any:
        return self.power * position - self.rate * np.exp(self.power * position)


@dataclass(frozen=True)
class _Given:
    """A distribution of ``unit * position``, or with a power of ``unit * exp(position)**power``."""

    distribution: Any
    unit: float
    power: float

    def __call__(self, position: Any) -> Any:
        value = self.unit * (np.exp(self.power * position) if self.power else position)
        return self.distribution.logpdf(value) + self.power * position


@dataclass(frozen=True)
class Prior:
    """Densities of a chart's positions."""

    terms: tuple[_Normal | _Power | _Given, ...]
    #: The least and the largest position, as a row for each.
    limits: Array
    chart: Chart
    #: The weights that have bounds but the default prior, which follows the variance of the scores.
    following: list[int]

    def __call__(self, vector: Array) -> float:
        """Return the log-density, but for a constant."""
        if ((vector < self.limits[:, 0]) | (vector > self.limits[:, 1])).any():
            return -math.inf
        if self.following and (values := self.chart.values(vector)):
            vector = vector.copy()
            vector[self.following] -= math.log(self.chart.problem.scoring.stretch(values))
        return float(sum(term(own) for term, own in zip(self.terms, vector.tolist(), strict=True)))


def make_prior(chart: Chart, priors: Mapping[str, Any]) -> Prior:
    """Complete the given priors with the defaults."""
    terms = [_given(chart, own, priors) or _default(chart, own) for own in chart.coordinates]
    limits, names = chart.limits, [own.name for own in chart.coordinates]
    for number, own in enumerate(chart.coordinates):
        turned = own.name.replace("ratio", "azimuth")
        # A ratio above 1 would repeat the ellipse that lies across.
        if own.role == "ratio" and 1 in own.natural and turned in names:
            free = chart.coordinates[names.index(turned)].natural
            limits[number, 1] = 0 if free else limits[number, 1]
    bounded = [names.index(name) for name in set(chart.weights) & {*names} - {*chart.stretched}]
    following = [number for number in bounded if not isinstance(terms[number], _Given)]
    return Prior(tuple(terms), limits, chart, following)


def _given(chart: Chart, own: Coordinate, priors: Mapping[str, Any]) -> _Given | None:
    part = chart.problem.flexible
    if part and own.role == "sill" and HEIGHTS in priors:
        return _Given(priors[HEIGHTS], math.sqrt(own.unit / piece_area(part)), 0.5)
    given = priors.get(own.name, priors.get(re.sub(r"_\d+$", "", own.name)))
    return given and _Given(given, own.unit, float(own.kind == "logarithmic"))


def _default(chart: Chart, own: Coordinate) -> _Normal | _Power:
    problem = chart.problem
    if own.role in WEIGHTS:
        if problem.scoring.standard:
            return _Power(1.0, 0.0)
        sills = sum(name != "nugget" for name in chart.weights)
        usual = (1 if problem.flexible else 2) / math.sqrt(sills or 1)
        return _Power(0.5, 1.0 if own.role == "nugget" else 1 / usual)
    if own.role in LENGTHS:
        return _Normal(math.log(_RANGE[0] * problem.observations.diameter), _RANGE[1])
    if own.role in _LOGNORMAL:
        return _Normal(math.log(_LOGNORMAL[own.role][0]), _LOGNORMAL[own.role][1])
    if own.role == "margin":
        return _Normal(own.position(problem.scoring.start[own.name]), _MARGIN_SPREAD)
    return _Power(0.0, 0.0)
