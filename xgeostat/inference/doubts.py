"""Warnings about a fit that was found, but needs a second look."""

import math

import numpy as np

from xgeostat.errors import warn
from xgeostat.inference.optimum import is_inside
from xgeostat.inference.problem import Problem
from xgeostat.inference.scoring import PowerScoring, Values
from xgeostat.inference.surface import Point, Surface
from xgeostat.inference.uncertainty import Errors
from xgeostat.models import Nugget
from xgeostat.variography.fitting.intervals import LENGTHS, WEIGHTS

#: A structure counts if it gains more log-likelihood than this over independent samples.
_EVIDENT = 3.0
#: A power of the values that is less than this loses too many digits when 1 is subtracted.
_LEAST_POWER = 1e-10
#: Rates or odds whose links are so far apart differ a million times.
_WIDE = 14.0


def doubt_optimum(surface: Surface, point: Point, errors: Errors) -> None:
    """Warn of the one likeliest cause, if there is any."""
    cause = (
        _separation(surface, point, errors)
        or _lack_of_structure(surface, point)
        or _bound_reached(surface, point)
    )
    if cause:
        warn(f"The fit to {surface.chart.problem.observations.sites.name!r} {cause}")


def _lack_of_structure(surface: Surface, point: Point) -> str | None:
    if not any(own.role in LENGTHS for own in surface.chart.coordinates):
        return None
    nugget = Nugget(surface.chart.problem.shape.model(point.values).total_sill)
    plain = surface.of(nugget, point.values, point.weights)
    if not (plain and -1e-3 < (gain := point.objective - plain.objective) < _EVIDENT):
        return None
    return (
        f"found no spatial structure: its log-likelihood is only {max(gain, 0):.2f} above that of "
        "independent samples."
    )


def _bound_reached(surface: Surface, point: Point) -> str | None:
    chart, inside = surface.chart, is_inside(surface.vector(point), surface.limits)
    for own, free in zip(chart.coordinates, inside, strict=False):
        value = point.values[own.name]
        end = min(own.ends, key=lambda end: abs(own.position(end) - own.position(value)))
        if free or end in own.natural or (own.role in WEIGHTS and chart.anchor):
            continue
        cause = f"ended on a bound of {own.name}, {value:.4g}, which so has no standard error."
        if own.role in LENGTHS and end > chart.problem.observations.diameter:
            return f"{cause} A range far beyond the data may stand for a drift."
        return cause
    return None


def _separation(surface: Surface, point: Point, errors: Errors) -> str | None:
    span = np.ptp(surface.chart.problem.observations.design.columns @ point.weights)
    if errors.drift < _WIDE or span < _WIDE / 2:
        return None
    return (
        "has a drift that all but separates the counts of 0 from the others, so some of its "
        "coefficients are far too large. Merge classes, or use fit_bayes."
    )


def doubt_digits(problem: Problem, values: Values) -> None:
    """Warn if kriging will not be able to tell the scores apart."""
    scoring = problem.scoring
    if not isinstance(scoring, PowerScoring):
        return
    if values["lmbda"] * scoring.usual < math.log(_LEAST_POWER):
        warn(
            f"With lmbda={values['lmbda']:.3g}, values of {problem.observations.sites.name!r} near "
            f"{math.exp(scoring.usual):.3g} lose most of their digits in a kriging. Use units in "
            "which they are nearer to 1."
        )
