"""Priors: those that were given, and defaults that follow the spread and extent of the samples."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import OptionError, unknown
from xgeostat.fitting.options import FitOptions
from xgeostat.fitting.parameters import LENGTHS, WEIGHTS, make_interval
from xgeostat.inference.parameterization import Parameterization
from xgeostat.inference.problem import InferenceProblem, piece_area
from xgeostat.inference.transforms import ParameterScale

HEIGHTS = "heights"

#: A prior is cut off where this much of it lies beyond.
_TAIL = 1e-10


#: The median of a parameter, and the standard deviation of its logarithm.
_LOGNORMAL = {"nu": (1.0, 0.7), "ratio": (1.0, 1.0), "third_ratio": (0.1, 2.0)}
#: The median of a range in diameters of the samples, and the standard deviation of its logarithm.
_RANGE = 0.25, 1.2
_MARGIN_SPREAD = 3.0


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


def with_heights(problem: InferenceProblem, priors: Mapping[str, Any]) -> InferenceProblem:
    """Bound the sills of a flexible model's pieces by the prior of the heights."""
    if HEIGHTS not in priors:
        return problem
    if (part := problem.flexible) is None:
        raise OptionError(unknown("parameter in priors", HEIGHTS, problem.variogram.free))
    low, high = _ends(priors[HEIGHTS])
    if low < 0:
        raise OptionError("The heights are positive, and so must their prior be.")
    area = piece_area(part)
    interval = make_interval("sill", (0, math.inf), (area * low**2, area * high**2))
    variogram = problem.variogram
    free = {name: old if name == "nugget" else interval for name, old in variogram.free.items()}
    return replace(problem, variogram=replace(variogram, free=free))


def _ends(distribution: Any) -> tuple[float, float]:
    return float(distribution.ppf(_TAIL)), float(distribution.isf(_TAIL))


@dataclass(frozen=True)
class _Normal:
    mean: float
    spread: float

    def __call__(self, position: Any) -> Any:
        return -(((position - self.mean) / self.spread) ** 2) / 2


@dataclass(frozen=True)
class _Power:
    """The log-density under which a weight to some power is exponential, or with no rate flat."""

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
    """The joint prior of the vector of a `Parameterization`, with an independent term per entry."""

    terms: tuple[_Normal | _Power | _Given, ...]
    #: The least and the largest position, as a row per entry.
    limits: Array
    parameterization: Parameterization
    #: The weights that have bounds but the default prior, which follows the variance of the scores.
    following: list[int]

    def __call__(self, vector: Array) -> float:
        """Return the log-density, but for a constant."""
        if ((vector < self.limits[:, 0]) | (vector > self.limits[:, 1])).any():
            return -math.inf
        if self.following and (values := self.parameterization.values(vector)):
            vector = vector.copy()
            ratio = self.parameterization.problem.transform.variance_ratio(values)
            vector[self.following] -= math.log(ratio)
        return float(sum(term(at) for term, at in zip(self.terms, vector.tolist(), strict=True)))


def make_prior(parameterization: Parameterization, priors: Mapping[str, Any]) -> Prior:
    """Complete the given priors with the defaults."""
    terms = [
        _given(parameterization, scale, priors) or _default(parameterization, scale)
        for scale in parameterization.coordinates
    ]
    limits, names = parameterization.limits, [scale.name for scale in parameterization.coordinates]
    for number, scale in enumerate(parameterization.coordinates):
        turned = scale.name.replace("ratio", "azimuth")
        # A ratio above 1 would repeat the ellipse that lies across.
        if scale.role == "ratio" and 1 in scale.natural and turned in names:
            free = parameterization.coordinates[names.index(turned)].natural
            limits[number, 1] = 0 if free else limits[number, 1]
    bounded = set(parameterization.weights) - set(parameterization.unbounded)
    following = [
        n for n, name in enumerate(names) if name in bounded and not isinstance(terms[n], _Given)
    ]
    return Prior(tuple(terms), limits, parameterization, following)


def _given(
    parameterization: Parameterization, scale: ParameterScale, priors: Mapping[str, Any]
) -> _Given | None:
    part = parameterization.problem.flexible
    if part and scale.role == "sill" and HEIGHTS in priors:
        return _Given(priors[HEIGHTS], math.sqrt(scale.unit / piece_area(part)), 0.5)
    given = priors.get(scale.name, priors.get(re.sub(r"_\d+$", "", scale.name)))
    return given and _Given(given, scale.unit, float(scale.kind == "logarithmic"))


def _default(parameterization: Parameterization, scale: ParameterScale) -> _Normal | _Power:
    problem = parameterization.problem
    if scale.role in WEIGHTS:
        if problem.transform.standard:
            return _Power(1.0, 0.0)
        sills = sum(name != "nugget" for name in parameterization.weights)
        usual = (1 if problem.flexible else 2) / math.sqrt(sills or 1)
        return _Power(0.5, 1.0 if scale.role == "nugget" else 1 / usual)
    if scale.role in LENGTHS:
        return _Normal(math.log(_RANGE[0] * problem.observations.diameter), _RANGE[1])
    if scale.role in _LOGNORMAL:
        return _Normal(math.log(_LOGNORMAL[scale.role][0]), _LOGNORMAL[scale.role][1])
    if scale.role == "margin":
        return _Normal(scale.position(problem.transform.start[scale.name]), _MARGIN_SPREAD)
    return _Power(0.0, 0.0)
