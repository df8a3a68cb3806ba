"""Priors: those that were given, and defaults that follow the spread and extent of the samples."""

import copy
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import OptionError, unknown
from xgeostat.fitting.anisotropy import ANGLES
from xgeostat.fitting.options import FitOptions
from xgeostat.fitting.parameters import LENGTHS, WEIGHTS, make_interval
from xgeostat.inference.parameterization import Parameterization
from xgeostat.inference.transforms import ParameterScale
from xgeostat.inference.variogram import piece_area

HEIGHTS = "heights"

#: A prior is cut off where this much of it lies beyond.
_TAIL = 1e-10


#: The median of a parameter, and the standard deviation of its logarithm.
_LOGNORMAL = {
    "nu": (1.0, 0.7),
    "shape": (5.0, 2.0),
    "df": (8.0, 1.0),
    "ratio": (1.0, 1.0),
    "third_ratio": (0.1, 2.0),
}
#: The median of a range in diameters of the samples, and the standard deviation of its logarithm.
_RANGE = 0.25, 1.2
_MARGIN_SPREAD = 3.0

#: The log prior density at one position or an array of them, less a constant.
LogDensity = Callable[[Any], Any]


def parse_priors(priors: Any) -> dict[str, Any]:
    """Check that each prior is a frozen distribution of one number."""
    if not isinstance(priors, Mapping | None):
        raise OptionError(
            f"priors must be a dict such as {{'nu': scipy.stats.uniform(1, 2)}}, not {priors!r}."
        )
    for name, prior in (priors or {}).items():
        frozen = isinstance(getattr(prior, "dist", None), scipy.stats.rv_continuous)
        if not (frozen and np.ndim(prior.median()) == 0 and math.isfinite(prior.median())):
            raise OptionError(
                f"The prior of {name!r} must be a frozen continuous distribution with valid "
                "arguments, such as scipy.stats.expon(scale=10). For the drift, give "
                "mean=xg.GaussianPrior."
            )
    return {str(name): prior for name, prior in (priors or {}).items()}


def within_priors(options: FitOptions, priors: Mapping[str, Any]) -> FitOptions:
    """Bound each parameter by its prior, which also frees it and checks its name."""
    bounds = dict(options.bounds)
    for name, prior in priors.items():
        if name in options.fixed:
            raise OptionError(f"{name!r} is fixed, and has a prior: give one.")
        if name != HEIGHTS:
            (low, high), given = _ends(prior), bounds.get(name, (-math.inf, math.inf))
            bounds[name] = max(low, given[0]), min(high, given[1])
            if bounds[name][0] >= bounds[name][1]:
                raise OptionError(f"The prior of {name!r} lies outside its bounds, {given}.")
    return replace(options, bounds=bounds, priors=frozenset(priors))


def with_heights(parameterization: Parameterization, priors: Mapping[str, Any]) -> Parameterization:
    """Bound the sills of a flexible model's pieces by the prior of the heights."""
    if HEIGHTS not in priors:
        return parameterization
    variogram = copy.copy(parameterization.variogram)
    if (part := parameterization.flexible) is None:
        raise OptionError(unknown("parameter in priors", HEIGHTS, variogram.free))
    low, high = _ends(priors[HEIGHTS])
    if low < 0:
        raise OptionError("The heights are positive, and so must their prior be.")
    area = piece_area(part)
    interval = make_interval("sill", (0, math.inf), (area * low**2, area * high**2))
    variogram.free = {k: old if k == "nugget" else interval for k, old in variogram.free.items()}
    return Parameterization(parameterization.observations, variogram, parameterization.transform)


def _ends(distribution: Any) -> tuple[float, float]:
    return float(distribution.ppf(_TAIL)), float(distribution.isf(_TAIL))


def _normal(mean: float, spread: float, position: Any) -> Any:
    return -(((position - mean) / spread) ** 2) / 2


def _power(power: float, rate: float, position: Any) -> Any:
    """Return the log-density under which a weight's power is exponential, or with no rate flat."""
    return power * position - rate * np.exp(power * position)


def _frozen(distribution: Any, unit: float, power: float, position: Any) -> Any:
    """Return the log-density of ``unit * position``, or of ``unit * exp(position)**power``."""
    value = unit * (np.exp(power * position) if power else position)
    return distribution.logpdf(value) + power * position


class Prior:
    """The joint prior of the vector of a `Parameterization`, with an independent term per entry."""

    def __init__(self, parameterization: Parameterization, priors: Mapping[str, Any]) -> None:
        """Complete the given priors with the defaults."""
        self._parameterization, self.limits = parameterization, parameterization.limits
        self.terms: list[LogDensity] = []
        #: The weights with bounds but the default prior, which follows the variance of the scores.
        self._following: list[int] = []
        scales = {scale.name: scale for scale in parameterization.coordinates}
        for number, (name, scale) in enumerate(scales.items()):
            given = _given(parameterization, scale, priors)
            self.terms.append(given or _default(parameterization, scale))
            if scale.role in WEIGHTS and name not in parameterization.unbounded and not given:
                self._following.append(number)
            azimuth = scales.get(name.replace("ratio", "azimuth"))
            if scale.role == "ratio" and 1 in scale.natural and azimuth and azimuth.natural:
                self.limits[number, 1] = 0  # a ratio above 1 would repeat the ellipse across it

    def confine_angles(self, mode: Array) -> None:
        """Narrow the limits of each free angle to one period about the posterior's mode."""
        for number, scale in enumerate(self._parameterization.coordinates):
            if scale.role in ANGLES and scale.natural:
                self.limits[number] = mode[number] + np.array([-90, 90]) / scale.unit

    def __call__(self, vector: Array) -> float:
        """Return the log-density, but for a constant."""
        if ((vector < self.limits[:, 0]) | (vector > self.limits[:, 1])).any():
            return -math.inf
        if self._following and (values := self._parameterization.values(vector)):
            vector = vector.copy()
            ratio = self._parameterization.transform.variance_ratio(values)
            vector[self._following] -= math.log(ratio)
        return float(sum(term(at) for term, at in zip(self.terms, vector.tolist(), strict=True)))


def _given(
    parameterization: Parameterization, scale: ParameterScale, priors: Mapping[str, Any]
) -> LogDensity | None:
    part = parameterization.flexible
    if part and scale.role == "sill" and HEIGHTS in priors:
        return partial(_frozen, priors[HEIGHTS], math.sqrt(scale.unit / piece_area(part)), 0.5)
    given = priors.get(scale.name, priors.get(re.sub(r"_\d+$", "", scale.name)))
    return given and partial(_frozen, given, scale.unit, float(scale.kind == "logarithmic"))


def _default(parameterization: Parameterization, scale: ParameterScale) -> LogDensity:
    if scale.role in WEIGHTS:
        if parameterization.transform.standard:
            return partial(_power, 1.0, 0.0)
        sills = sum(name != "nugget" for name in parameterization.weights)
        usual = (1 if parameterization.flexible else 2) / math.sqrt(sills or 1)
        return partial(_power, 0.5, 1.0 if scale.role == "nugget" else 1 / usual)
    if scale.role in LENGTHS:
        return partial(
            _normal, math.log(_RANGE[0] * parameterization.observations.diameter), _RANGE[1]
        )
    if scale.role in _LOGNORMAL:
        return partial(_normal, math.log(_LOGNORMAL[scale.role][0]), _LOGNORMAL[scale.role][1])
    if scale.role == "margin":
        return partial(
            _normal, scale.position(parameterization.transform.start[scale.name]), _MARGIN_SPREAD
        )
    return partial(_power, 0.0, 0.0)
