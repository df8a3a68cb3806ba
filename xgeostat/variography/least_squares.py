"""The weighted least-squares fit of one family and a nugget.

The nugget and the sill enter linearly, so they are solved for exactly at every trial of the
other parameters. That leaves at most two, few enough to scan: no starting values are needed.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import DataError, ModelError, OptionError, unknown
from xgeostat.models import Bounded, Model, Nugget, Power, Structure
from xgeostat.models.model import FAMILIES, as_weight

_SHAPE_BOUNDS = {"matern": {"nu": (0.1, 10.0)}, "power": {"exponent": (0.01, 1.99)}}
_RANGE_TRIALS = 60
_SHAPE_TRIALS = 12
#: The range is sought from the first lag over this to the last lag times this.
_RANGE_MARGIN = 10


@dataclass(frozen=True)
class Curve:
    """The points to fit."""

    distance: NDArray[np.float64]
    semivariance: NDArray[np.float64]
    weights: NDArray[np.float64]

    def misfit(self, model: Model) -> float:
        """Return the weighted sum of squares."""
        return float(self.weights @ (model(self.distance) - self.semivariance) ** 2)


@dataclass(frozen=True)
class Fitted:
    """A model, and the parameters that ended on a bound of the search."""

    model: Model
    on_bound: dict[str, float]


def fit_family(curve: Curve, family: str, fixed: Mapping[str, float]) -> Fitted:
    """Fit a nugget plus one structure, holding the `fixed` parameters."""
    _check_fixed(family, fixed)
    if family == "nugget":
        level = np.average(curve.semivariance, weights=curve.weights)
        return Fitted(Nugget(fixed.get("nugget", level)), {})
    problem = _Problem(curve, family, fixed)
    best = _minimize(problem)
    ends = zip(problem.parameters(best).items(), best, strict=True)
    on_bound = {name: value for (name, value), share in ends if not 1e-5 < share < 1 - 1e-5}
    return Fitted(problem.model(best), on_bound)


def _check_fixed(family: str, fixed: Mapping[str, float]) -> None:
    kind, names = FAMILIES[family], ["nugget", *_SHAPE_BOUNDS.get(family, ())]
    names += ["sill", "range", "scale"] if issubclass(kind, Bounded) else []
    names += ["slope"] if issubclass(kind, Power) else []
    for name in fixed:
        if name not in names:
            raise OptionError(unknown(f"{family} parameter in fixed", name, names))
    if {"range", "scale"} <= fixed.keys():
        raise ModelError("Fix the range or the scale, not both.")


class _Problem:
    """The misfit as a function of the nonlinear parameters, each mapped onto [0, 1]."""

    def __init__(self, curve: Curve, family: str, fixed: Mapping[str, float]) -> None:
        self.curve, self.kind = curve, FAMILIES[family]
        weight = "sill" if issubclass(self.kind, Bounded) else "slope"
        names = "nugget", weight
        self.linear = np.array([as_weight(n, fixed[n]) if n in fixed else np.nan for n in names])
        self.held = {name: value for name, value in fixed.items() if name not in names}
        bounds = dict(_SHAPE_BOUNDS.get(family, {}))
        if weight == "sill" and "scale" not in fixed:
            lags = curve.distance
            bounds["range"] = lags.min() / _RANGE_MARGIN, lags.max() * _RANGE_MARGIN
        self.bounds = {name: ends for name, ends in bounds.items() if name not in fixed}
        free = len(self.bounds) + np.isnan(self.linear).sum()
        if len(curve.distance) < free:
            raise DataError(
                f"Fitting {free} parameters of a {family} model needs as many bins with pairs, "
                f"not {len(curve.distance)}. Use more samples or bins, fix some, or give a model."
            )
        self.roots = np.sqrt(curve.weights / curve.weights.max())
        self.unit = float(np.linalg.norm(self.roots * curve.semivariance)) or 1.0

    def parameters(self, shares: NDArray[np.float64]) -> dict[str, float]:
        pairs = zip(self.bounds.items(), shares, strict=True)
        return {name: float(low * (high / low) ** share) for (name, (low, high)), share in pairs}

    def residuals(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._solve_linear(shares)[1]

    def model(self, shares: NDArray[np.float64]) -> Model:
        nugget, weight = self._solve_linear(shares)[0]
        return Nugget(nugget) + self._structure(weight, shares)

    def _structure(self, weight: float, shares: NDArray[np.float64]) -> Structure:
        return self.kind(weight, **self.held, **self.parameters(shares))  # type: ignore[call-arg]

    def _solve_linear(
        self, shares: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the best nugget and sill, neither negative, and their scaled residuals."""
        shape = self._structure(1.0, shares)._semivariance(self.curve.distance)
        design = np.column_stack([self.roots, self.roots * shape])
        free, linear = np.isnan(self.linear), np.nan_to_num(self.linear)
        observed = self.roots * self.curve.semivariance
        if free.any():
            norms = np.linalg.norm(design[:, free], axis=0).clip(min=1e-300)
            rest = (observed - design @ linear) / self.unit
            linear[free] = scipy.optimize.nnls(design[:, free] / norms, rest)[0] * self.unit / norms
        return linear, (design @ linear - observed) / self.unit


def _minimize(problem: _Problem) -> NDArray[np.float64]:
    """Scan the box, then polish the lowest few dips: a spherical model's misfit has several."""
    if not problem.bounds:
        return np.empty(0)
    counts = [_RANGE_TRIALS if name == "range" else _SHAPE_TRIALS for name in problem.bounds]
    trials = np.array(list(itertools.product(*(np.linspace(0, 1, count) for count in counts))))
    costs = np.array([math.hypot(*problem.residuals(trial)) for trial in trials]).reshape(counts)
    dips = np.flatnonzero(costs <= scipy.ndimage.minimum_filter(costs, size=3))
    starts = trials[dips[np.argsort(costs.ravel()[dips], kind="stable")[:3]]]
    results = [
        scipy.optimize.least_squares(
            problem.residuals, start, "3-point", (0, 1), ftol=1e-14, xtol=1e-14, gtol=1e-14
        )
        for start in starts
    ]
    return np.asarray(min(results, key=lambda result: result.cost).x)
