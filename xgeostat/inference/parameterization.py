"""All free parameters as one vector, and starting values that do not depend on units."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.samples import check_model_axes
from xgeostat.errors import OptionError
from xgeostat.fitting.anisotropy import ANGLES
from xgeostat.fitting.parameters import LENGTHS, WEIGHTS, Interval
from xgeostat.inference.problem import InferenceProblem
from xgeostat.inference.transforms import ParameterScale, Values
from xgeostat.models import Model

#: As shares of the variance: the least partial sill on a logarithmic scale, where a soft scale
#: turns from linear to logarithmic, and the largest partial sill.
_LEAST, _BEND, _MOST = 1e-10, 1e-4, 1e6
_DEGREES = 45.0

_NUGGETS = (0.03, 0.4)
_AZIMUTHS = (0.0, 45.0, 90.0, 135.0)
_OTHERS = {"nu": 1.0, "ratio": 0.5, "third_ratio": 0.2, "dip": 0.0, "rake": 0.0}


@dataclass(frozen=True)
class Parameterization:
    """Maps vectors to the values of parameters."""

    problem: InferenceProblem
    coordinates: tuple[ParameterScale, ...]
    #: The names of the free partial sills and nugget.
    weights: tuple[str, ...]
    #: A weight without a coordinate. Of standard scores it is what the others leave of 1. Otherwise
    #: it is the unit of the others, and a common factor of them all is profiled.
    anchor: str | None
    #: The weights without bounds, which follow the variance of the scores as a transform changes.
    unbounded: tuple[str, ...]

    @property
    def profiled(self) -> bool:
        """Whether a common factor of the weights is profiled out of the likelihood."""
        return self.anchor is not None and not self.problem.transform.standard

    @property
    def limits(self) -> Array:
        """The least and the largest position, as a row per coordinate."""
        ends = [[scale.position(end) for end in scale.ends] for scale in self.coordinates]
        return np.reshape(ends, (-1, 2))

    def values(self, vector: Array) -> dict[str, float] | None:
        """Return the parameters at a vector, or None if the weights leave the anchor nothing."""
        transform = self.problem.transform
        pairs = zip(self.coordinates, vector.tolist(), strict=False)
        values = {**transform.start, **{scale.name: scale.value(at) for scale, at in pairs}}
        if self.anchor:
            taken = sum(values.get(name, 0.0) for name in self.weights) + held_weight(self.problem)
            values[self.anchor] = 1.0 if self.profiled else 1 - taken
            return values if values[self.anchor] >= 0 else None
        return _times(values, self.unbounded, transform.variance_ratio(values))

    def model(self, vector: Array) -> Model:
        """Return the variogram at a vector that has `values`."""
        return self.problem.variogram.model(self.values(vector) or {})

    def vector(self, values: Values) -> Array:
        """Return the vector at which the parameters have these values."""
        if self.profiled:
            total = sum(values[name] for name in self.weights)
            values = self.scaled(values, 1 / (max(values[str(self.anchor)], _LEAST * total) or 1))
        elif not self.anchor:
            values = _times(
                values, self.unbounded, 1 / self.problem.transform.variance_ratio(values)
            )
        return np.array([scale.position(values[scale.name]) for scale in self.coordinates])

    def scaled(self, values: Values, factor: float) -> dict[str, float]:
        """Return the parameters with the free partial sills and nugget multiplied by a factor."""
        return _times(values, self.weights, factor)


def _times(values: Values, names: tuple[str, ...], factor: float) -> dict[str, float]:
    return {**values, **{name: values[name] * factor for name in names}}


def held_weight(problem: InferenceProblem) -> float:
    """Return the sum of the fixed partial sills and nugget."""
    held = problem.variogram.held
    return math.fsum(held[name] for name in held if name.partition("_")[0] in WEIGHTS)


def make_parameterization(
    problem: InferenceProblem, kind: Literal["soft", "logarithmic"], profile: bool
) -> Parameterization:
    """Put the partial sills and the nugget on a `kind` of scale, and `profile` if possible."""
    free = problem.variogram.free
    weights = tuple(name for name in free if free[name].role in WEIGHTS)
    unbounded = [name for name in weights if (free[name].low, free[name].high) == (0, math.inf)]
    alike, anchor = len(unbounded) == len(weights), None
    if problem.transform.standard:
        anchor = _remainder(problem, unbounded)
    elif profile and weights and alike and not held_weight(problem):
        anchor = weights[len(weights) // 2]  # a sill, unless there is only a nugget
    unit = 1.0 if anchor else problem.variance
    most = 1 - held_weight(problem) if problem.transform.standard else _MOST * unit
    coordinates = [
        _weight(name, interval, kind, unit, most) if name in weights else _other(name, interval)
        for name, interval in free.items()
        if name != anchor
    ]
    coordinates += problem.transform.coordinates
    return Parameterization(problem, tuple(coordinates), weights, anchor, tuple(unbounded))


def _remainder(problem: InferenceProblem, unbounded: list[str]) -> str | None:
    held = held_weight(problem)
    if unbounded and held < 1:
        return unbounded[-1]
    if (
        any(interval.role in WEIGHTS for interval in problem.variogram.free.values())
        or abs(held - 1) > 1e-9
    ):
        raise OptionError(
            "The nugget and the sills of a copula sum to 1. Leave one of them without a fixed "
            "value, bounds or a prior, and hold the others below 1."
        )
    return None


def _weight(
    name: str, interval: Interval, kind: Literal["soft", "logarithmic"], unit: float, most: float
) -> ParameterScale:
    high = interval.high if interval.high < math.inf else max(most, 100 * interval.low)
    if kind == "soft":
        bend = _BEND * min(unit, high)
        return ParameterScale(name, interval.role, kind, bend, (interval.low, high), (0,))
    low = interval.low or _LEAST * min(unit, high)
    return ParameterScale(name, interval.role, kind, unit, (low, high))


def _other(name: str, interval: Interval) -> ParameterScale:
    ends = interval.low, interval.high
    if interval.role in ANGLES:
        return ParameterScale(name, interval.role, "linear", _DEGREES, ends, interval.natural)
    return ParameterScale(name, interval.role, "logarithmic", 1.0, ends, interval.natural)


def first_guesses(parameterization: Parameterization, lengths: int) -> Array:
    """Return starting vectors: so many ranges times some nuggets and azimuths, and any template."""
    problem = parameterization.problem
    observations, variogram = problem.observations, problem.variogram
    ranges = np.geomspace(2 * observations.spacing(), observations.diameter, lengths)
    guesses = [
        _guess(parameterization, *each) for each in itertools.product(ranges, _NUGGETS, _AZIMUTHS)
    ]
    if variogram.start:
        guesses.append(guesses[0] | variogram.start)
    return np.unique([parameterization.vector(guess) for guess in guesses], axis=0)


def _guess(
    parameterization: Parameterization, length: float, nugget: float, azimuth: float
) -> dict[str, float]:
    problem, free = parameterization.problem, parameterization.problem.variogram.free
    variance = max(problem.variance - held_weight(problem), 0.1 * problem.variance)
    if problem.transform.standard:
        variance = 1 - held_weight(problem)
    sills = [name for name in parameterization.weights if name != "nugget"]
    values = {**problem.transform.start, "nugget": nugget * variance}
    values |= {name: (1 - nugget) * variance / len(sills) for name in sills}
    lengths = [name for name in free if free[name].role in LENGTHS]
    values |= {name: length / 4**number for number, name in enumerate(reversed(lengths))}
    others = _OTHERS | {"azimuth": azimuth}
    return values | {
        name: others[interval.role] for name, interval in free.items() if interval.role in others
    }


def check_axes(parameterization: Parameterization, start: Array) -> None:
    """Refuse a variogram whose axes, at a starting vector, do not suit the samples."""
    problem = parameterization.problem
    if values := parameterization.values(start):
        check_model_axes(problem.variogram.model(values), problem.observations.sites)
