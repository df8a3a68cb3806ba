"""Standard errors, from the curvature of the likelihood at its top."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.chart import Chart, make_chart
from xgeostat.inference.optimum import Function, curvature, is_inside
from xgeostat.inference.problem import Problem
from xgeostat.inference.scoring import Values
from xgeostat.inference.shapes import parameters_of
from xgeostat.inference.surface import Point, Surface
from xgeostat.variography.fitting.orientation import ANGLES

Array = NDArray[np.float64]

_STEP = 1e-5
#: Less curvature than this is rounding: it would mean an error of a factor of e to the 100.
_FLAT = 1e-4


def named_parameters(problem: Problem, values: Values) -> dict[str, float]:
    """Return those of the variogram, and of the transform."""
    own = {name: float(values[name]) for name in problem.scoring.start}
    return parameters_of(problem.shape.model(values)) | own


def standard_errors(
    found: Surface, point: Point, counted: Callable[[Function], Function]
) -> tuple[dict[str, float], Array]:
    """Return those of the named parameters, and of the drift's coefficients."""
    problem = found.chart.problem
    surface = Surface(make_chart(problem, "logarithmic", profile=False), found.likelihood)
    top, size = surface.vector(point), len(surface.chart.coordinates)
    inside = is_inside(top, surface.limits)
    for number, own in enumerate(surface.chart.coordinates):
        inside[number] &= point.values[own.name] != 0 or own.kind == "linear"
    covariance = _inverse(curvature(counted(surface), top, inside), inside)
    names, slopes = _slopes(surface.chart, top[:size])
    errors = _propagate(slopes, covariance[:size, :size], ~inside[:size])
    conversion = problem.observations.design.conversion
    if point.regression:
        spread = np.linalg.norm(conversion @ np.linalg.inv(point.regression.triangle), axis=1)
    else:
        spread = _propagate(conversion, covariance[size:, size:], ~inside[size:])
    return dict(zip(names, errors.tolist(), strict=True)), spread


def _inverse(bends: Array, inside: NDArray[np.bool_]) -> Array:
    """Give an entry that the likelihood does not pin down NaN, and one on a limit 0."""
    covariance, kept = np.zeros((len(inside),) * 2), np.flatnonzero(inside)
    bends = np.where(np.isfinite(bends), bends, 0)
    while len(kept):
        sizes, directions = np.linalg.eigh(bends)
        if sizes[0] > _FLAT:
            covariance[np.ix_(kept, kept)] = directions / sizes @ directions.T
            break
        loosest = int(np.abs(directions[:, 0]).argmax())
        covariance[kept[loosest], kept[loosest]] = math.nan
        kept, bends = np.delete(kept, loosest), np.delete(np.delete(bends, loosest, 0), loosest, 1)
    return covariance


def _propagate(slopes: Array, covariance: Array, limited: NDArray[np.bool_]) -> Array:
    """Return NaN for what depends on a loose entry, or only on entries that lie on a limit."""
    variances = np.einsum("ij,jk,ik->i", slopes, np.nan_to_num(covariance), slopes)
    loose = slopes[:, np.isnan(covariance.diagonal())].any(axis=1)
    stuck = slopes[:, limited].any(axis=1) & (variances == 0)
    return np.where(loose | stuck, np.nan, np.sqrt(variances.clip(0)))


def _slopes(chart: Chart, top: Array) -> tuple[list[str], Array]:
    def named(vector: Array) -> dict[str, float]:
        values = chart.values(vector)
        return named_parameters(chart.problem, values) if values else at_top

    at_top = named_parameters(chart.problem, chart.values(top) or {})
    middle = np.array([*at_top.values()])
    angles = np.array([name.partition("_")[0] in ANGLES for name in at_top])
    slopes = np.zeros((len(middle), len(top)))
    for column, step in enumerate(_STEP * np.eye(len(top))):
        with np.errstate(invalid="ignore"):  # an infinite ratio
            change = np.nan_to_num(np.array([*named(top - step).values()]) - middle)
        change = np.where(angles, (change + 45) % 90 - 45, change)
        slopes[:, column] = np.where(np.abs(change) > 1e-12 * np.abs(middle), -change / _STEP, 0)
    return list(at_top), slopes
