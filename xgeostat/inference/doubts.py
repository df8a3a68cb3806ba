"""Warnings about a fit that was found, but needs a second look."""

import math

import numpy as np

from xgeostat.errors import warn
from xgeostat.inference.optimum import is_inside
from xgeostat.inference.problem import Problem
from xgeostat.inference.scoring import PowerScoring, Values
from xgeostat.inference.surface import Point, Surface
from xgeostat.models import Nugget
from xgeostat.variography.fitting.intervals import LENGTHS, WEIGHTS

#: A structure counts if it gains more log-likelihood than this over independent samples.
_EVIDENT = 3.0
#: A power of the values that is less than this loses too many digits when 1 is subtracted.
_LEAST_POWER = 1e-10


def doubt_optimum(surface: Surface, point: Point) -> None:
    """Warn of the one likeliest cause, if there is any."""
    problem, vector = surface.chart.problem, surface.vector(point)
    name, model = problem.observations.sites.name, problem.shape.model(point.values)
    if any(own.role in LENGTHS for own in surface.chart.coordinates):
        plain = surface.of(Nugget(model.total_sill), point.values, point.weights)
        if plain and (gain := point.objective - plain.objective) < _EVIDENT and gain > -1e-3:
            return warn(
                f"The fit to {name!r} found no spatial structure: its log-likelihood is only "
                f"{max(gain, 0):.2f} above that of independent samples."
            )
    inside = is_inside(vector, surface.limits)
    for own, free in zip(surface.chart.coordinates, inside, strict=False):
        end = min(
            own.ends, key=lambda end: abs(own.position(end) - own.position(point.values[own.name]))
        )
        if not (free or end in own.natural or (own.role in WEIGHTS and surface.chart.anchor)):
            hint = " A range far beyond the data may stand for a drift." * (
                own.role in LENGTHS and end > problem.observations.diameter
            )
            return warn(
                f"The fit to {name!r} ended on a bound of {own.name}, "
                f"{point.values[own.name]:.4g}, which so has no standard error.{hint}"
            )
    if not inside[len(surface.chart.coordinates) :].all() or _is_separated(problem, point):
        return warn(
            f"The drift all but separates the counts of {name!r} that are 0 from the others, so "
            "some of its coefficients are far too large. Merge classes, or use fit_bayes."
        )
    return None


def _is_separated(problem: Problem, point: Point) -> bool:
    observations = problem.observations
    return bool(observations.counts and np.ptp(observations.design.columns @ point.weights) > 14)


def doubt_digits(problem: Problem, values: Values) -> None:
    """Warn if kriging will not be able to tell the scores apart."""
    scoring = problem.scoring
    if isinstance(scoring, PowerScoring) and values["lmbda"] * scoring.usual < math.log(
        _LEAST_POWER
    ):
        warn(
            f"With lmbda={values['lmbda']:.3g}, values of {problem.observations.sites.name!r} near "
            f"{math.exp(scoring.usual):.3g} lose most of their digits in a kriging. Use units in "
            "which they are nearer to 1."
        )
