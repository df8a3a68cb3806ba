"""Warnings about a fit that was found, but needs a second look."""

import math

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
#: With this variance of the link, rates or odds a standard deviation apart differ 150 times.
_MOST_LINK_SILL = 25.0


def doubt_optimum(surface: Surface, point: Point) -> None:
    """Warn of the one likeliest cause, if there is any."""
    for find in _separation, _runaway_sill, _lack_of_structure, _bound_reached:
        if cause := find(surface, point):
            warn(f"The fit to {surface.chart.problem.observations.sites.name!r} {cause}")
            return


def _separation(surface: Surface, point: Point) -> str | None:
    observations = surface.chart.problem.observations
    if not (observations.counts and observations.counts.is_separated(observations.design.columns)):
        return None
    return (
        "has a drift that separates some counts of 0, or full ones, from the others, so its "
        "coefficients are far too large. Merge classes, drop a covariate, or use fit_bayes."
    )


def _runaway_sill(surface: Surface, point: Point) -> str | None:
    problem = surface.chart.problem
    sill = problem.shape.model(point.values).total_sill
    if not (problem.observations.counts and surface.chart.weights and sill > _MOST_LINK_SILL):
        return None
    return (
        f"has a total sill of {sill:.3g} for its link, at which Laplace's approximation is poor. "
        "Use fit_bayes, or give bounds={'sill': (0, 10)}."
    )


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
    if not inside[len(chart.coordinates) :].all():
        return "ended on a bound of the drift, whose coefficients so are not the likeliest."
    return None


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
