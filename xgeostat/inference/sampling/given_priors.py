"""The argument ``priors``, and the bounds that it sets."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from xgeostat.errors import OptionError, unknown
from xgeostat.inference.problem import Problem
from xgeostat.inference.shapes import piece_area
from xgeostat.variography.fitting.intervals import make_interval
from xgeostat.variography.fitting.recipe import Recipe

HEIGHTS = "heights"

#: A prior is cut off where this much of it lies beyond.
_TAIL = 1e-10


def read_priors(priors: Any) -> dict[str, Any]:
    """Check that each is a distribution of one number."""
    if not isinstance(priors, Mapping | None):
        raise OptionError(
            f"priors must be a dict such as {{'nu': scipy.stats.uniform(1, 2)}}, not {priors!r}."
        )
    for name, own in (priors or {}).items():
        frozen = isinstance(getattr(own, "dist", None), scipy.stats.rv_continuous)
        if not (frozen and np.ndim(own.median()) == 0 and math.isfinite(own.median())):
            raise OptionError(
                f"The prior of {name!r} must be a frozen continuous distribution with valid "
                "arguments, such as scipy.stats.expon(scale=10). For the drift, give "
                "mean=xg.GaussianPrior."
            )
    return {str(name): own for name, own in (priors or {}).items()}


def within_priors(recipe: Recipe, priors: Mapping[str, Any]) -> Recipe:
    """Bound each parameter by its prior, which also frees it and checks its name."""
    bounds = dict(recipe.bounds)
    for name, own in priors.items():
        if name in recipe.fixed:
            raise OptionError(f"{name!r} is fixed, and has a prior: give one.")
        if name != HEIGHTS:
            (low, high), given = _ends(own), bounds.get(name, (-math.inf, math.inf))
            bounds[name] = max(low, given[0]), min(high, given[1])
            if bounds[name][0] >= bounds[name][1]:
                raise OptionError(f"The prior of {name!r} lies outside its bounds, {given}.")
    return replace(recipe, bounds=bounds, priors=frozenset(priors))


def with_heights(problem: Problem, priors: Mapping[str, Any]) -> Problem:
    """Bound the sills of a flexible model's pieces by the prior of the heights."""
    if HEIGHTS not in priors:
        return problem
    if (part := problem.flexible) is None:
        raise OptionError(unknown("parameter in priors", HEIGHTS, problem.shape.free))
    low, high = _ends(priors[HEIGHTS])
    if low < 0:
        raise OptionError("The heights are positive, and so must their prior be.")
    area = piece_area(part)
    interval = make_interval("sill", (0, math.inf), (area * low**2, area * high**2))
    free = {name: own if name == "nugget" else interval for name, own in problem.shape.free.items()}
    return replace(problem, shape=replace(problem.shape, free=free))


def _ends(distribution: Any) -> tuple[float, float]:
    return float(distribution.ppf(_TAIL)), float(distribution.isf(_TAIL))
