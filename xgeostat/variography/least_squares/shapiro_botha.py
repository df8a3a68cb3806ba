"""Fitting the Shapiro-Botha series, which is linear in its sills, under linear constraints.

Least squares alone leaves a handful of terms. Such a field can be foretold from a few samples, or
so kriging would believe. So there are more terms than bins, and a penalty spreads the sill over
them, as strongly as the bins are noisy.
"""

import math

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import OptionError, as_count, as_flag, as_positive
from xgeostat.fitting.options import BlackBoxOptions, FitOptions
from xgeostat.models import Model, Nugget, ShapiroBotha
from xgeostat.models.shapiro_botha import wave
from xgeostat.variography.least_squares.parametric import CurveFit
from xgeostat.variography.least_squares.weights import Curve, with_total_sill_row

_MOST_TERMS = 400
#: The slowest term makes half a turn over this many times the last lag.
_SPAN = 4
#: By default the fastest term makes half a turn per bin, for up to so many bins.
_MOST_TURNS = 50
#: Every term starts as a parabola. A sum can bend down only after the fastest has made so many
#: half turns.
_BEND = 1.5
#: The phase of the fastest term from one distance at which the constraints are checked to the next.
_CHECK_STEP, _MOST_CHECKS = 0.1, 5000
#: The penalty over the misfit without it, and the least that keeps the programme well posed.
_STIFFNESS, _LEAST_PENALTY = 3.0, 1e-5
#: The weight of the row that holds a total sill.
_RIGID = 30.0


def fit_shapiro_botha(
    curve: Curve, options: FitOptions, nuggets: tuple[float, float], pilot: Model
) -> CurveFit:
    """Fit the partial sills and a bounded nugget. `pilot` suggests how the sills fall off."""
    distance, unit = curve.bins.distance, float(np.abs(curve.bins.semivariance).max()) or 1.0
    frequencies, dimensions = _terms(curve, options)
    roots = curve.roots
    shapes = 1 - wave(np.outer(distance, frequencies), dimensions)
    rows, limits = _constraints(frequencies, dimensions, distance, options.black_box)
    scale = min(getattr(pilot.structures[-1], "range", math.inf), _SPAN * distance.max()) / 3
    usual = 1 / (1 + (scale * frequencies) ** 2)

    def solve(penalty: float, nugget: float, more: bool) -> Array:
        """Return the sills and, if there may be `more` than this nugget, how much more."""
        design = roots[:, None] * np.pad(shapes, [(0, 0), (0, int(more))], constant_values=1)
        penalties = np.append(penalty * np.sqrt(usual.sum() / usual), [_LEAST_PENALTY] * more)
        observed = roots * (curve.bins.semivariance - nugget) / unit
        if options.total_sill is not None:
            sill = (options.total_sill - nugget) / unit
            design, observed = with_total_sill_row(design, observed, sill, _RIGID)
        padded = np.pad(rows, [(0, 0), (0, int(more))])
        return unit * _constrained_least_squares(design, observed, penalties, padded, limits / unit)

    def best(penalty: float) -> tuple[float, Array]:
        *sills, more = solve(penalty, nuggets[0], more=True)
        if nuggets[0] + more < nuggets[1]:
            return nuggets[0] + more, np.array(sills)
        return nuggets[1], solve(penalty, nuggets[1], more=False)

    nugget, sills = best(_LEAST_PENALTY)
    misfit = np.linalg.norm(roots * (nugget + shapes @ sills - curve.bins.semivariance)) / unit
    nugget, sills = best(max(_STIFFNESS * float(misfit), _LEAST_PENALTY))
    series = ShapiroBotha(sills, frequencies, dimensions=dimensions)
    return CurveFit(Nugget(nugget) + series if options.has_nugget else series, {})


def _terms(curve: Curve, options: FitOptions) -> tuple[Array, int]:
    if options.parts and isinstance(given := options.parts[0], ShapiroBotha):
        if "terms" in options.black_box:
            raise OptionError("The model already has its frequencies: leave out terms.")
        return given.frequencies, given.dimensions
    bins, last = curve.bins, curve.bins.distance.max()
    turns = min(len(bins.distance), round(last / bins.distance.min()), _MOST_TURNS)
    if options.black_box.get("convex"):
        turns = min(math.ceil(_BEND * last / bins.distance.min()), _MOST_TURNS)
    count = as_count("terms", options.black_box.get("terms", _SPAN * turns))
    if count > _MOST_TERMS:
        raise OptionError(f"terms={count} is too many: the limit is {_MOST_TERMS}.")
    step = math.pi / last * max(1 / _SPAN, min(turns / count, 1))
    return step * np.arange(1, count + 1), 3 if bins.extent is None else len(bins.extent)


def _constraints(
    frequencies: Array, dimensions: int, distance: Array, options: BlackBoxOptions
) -> tuple[Array, Array]:
    """Return rows whose products with the sills must reach some limits.

    Constraints on the slope leave a margin for the most that the terms can do between two checks.
    """
    count = min(math.ceil(distance.max() * frequencies.max() / _CHECK_STEP), _MOST_CHECKS)
    step = distance.max() / count
    checked, phases = step * np.arange(count + 3), step * frequencies
    rises = -np.diff(wave(np.outer(checked, frequencies), dimensions), axis=0)
    parts = [(rises[:0], 0.0)]
    if as_flag("monotone", options.get("monotone", True)):
        parts.append((rises - phases**3 / 6, 0.0))
    if as_flag("convex", options.get("convex", False)):
        start = max(distance.min(), _BEND * math.pi / frequencies.max())
        curvatures = np.diff(rises, axis=0)[checked[2:] > start]
        parts.append((-curvatures, 0.0))
    if "max_slope" in options:
        most = as_positive("max_slope", options["max_slope"]) * step
        parts += [(sign * rises - phases**3 / 6, -most) for sign in (1, -1)]
    limits = np.hstack([np.full(len(rows), limit) for rows, limit in parts])
    return np.vstack([rows for rows, _ in parts]), limits


def _constrained_least_squares(
    design: Array, observed: Array, penalties: Array, rows: Array, limits: Array
) -> Array:
    """Minimize the misfit plus that of ``penalties * x``, with ``rows @ x >= limits`` and x >= 0.

    In the coordinates where the misfit is a plain length, this is the point of a polyhedron nearest
    to the origin, and the dual of that is a non-negative least-squares problem.
    """
    rows = np.vstack([rows, np.eye(len(penalties))])
    limits = np.pad(limits, (0, len(penalties)))
    basis, triangle = np.linalg.qr(np.vstack([design, np.diag(penalties)]))
    free = scipy.linalg.solve_triangular(triangle, observed @ basis[: len(design)])
    normals = scipy.linalg.solve_triangular(triangle, rows.T, trans="T")
    dual = np.vstack([normals, limits - rows @ free]) / np.linalg.norm(normals, axis=0)
    last = np.eye(len(dual))[-1]
    rest = dual @ scipy.optimize.nnls(dual, last, maxiter=50 * len(rows))[0] - last
    found = free - scipy.linalg.solve_triangular(triangle, rest[:-1] / rest[-1])
    return np.where(found > 1e-9, found, 0)
