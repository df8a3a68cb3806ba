"""The optimizers of all fits: maxima and their Hessians, and nonlinear least squares."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.errors import DataError

Function = Callable[[Array], float]

#: The steps of the finite differences for gradients, and for Hessians.
_SHORT_STEP, _LONG_STEP = 1e-6, 0.01
#: The step for gradients in units of standard errors: longer, to suffer less from rounding.
_STRIDE = 1e-4
#: The steps for a Hessian are shortened until they lose no more log-likelihood than this.
_FALL = 2e-3
#: A ridge is narrow if it has less than this share of the curvature along the axes.
_NARROW = 1e-3
#: On such a ridge the steps are so many times longer, lest they measure mostly rounding.
_STRETCH = 8.0
#: A search ends when two steps in a row gain less log-likelihood than this.
_SETTLED = 1e-6
_MOST_ITERATIONS = 500


def maximize(function: Function, starts: Array, limits: Array, tries: int) -> Array:
    """Maximize from the best few of some starts. The function is -inf where it has no value."""
    values = np.array([function(start) for start in starts])
    if values.max() == -math.inf:
        raise DataError(
            "The samples have no likelihood at any of the first guesses. Leave the nugget free, or "
            "give a model to start from."
        )
    best = [n for n in np.argsort(-values, kind="stable")[:tries] if values[n] > -math.inf]
    maxima = [_climb(function, starts[number], values[number], limits) for number in best]
    return max(maxima, key=lambda maximum: maximum[0])[1]


def _climb(
    function: Function, start: Array, value: float, limits: Array, step: float = _SHORT_STEP
) -> tuple[float, Array]:
    if not len(start):
        return value, start
    losses = [math.inf, math.inf]

    def loss(vector: Array) -> float:
        # Back from a far larger loss, a line search would take a step of next to nothing.
        return min(value - function(vector), 1e3)

    def watch(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
        losses.append(intermediate_result.fun)
        if losses[-3] - losses[-1] < _SETTLED:
            raise StopIteration

    options = {"eps": step, "ftol": 0, "gtol": 1e-4, "maxiter": _MOST_ITERATIONS, "maxfun": 10**6}
    found = scipy.optimize.minimize(
        loss, start, method="L-BFGS-B", bounds=limits, callback=watch, options=options
    )
    return function(found.x), found.x


def follow_ridge(function: Function, maximum: Array, limits: Array) -> Array:
    """Resume a search that stalled on a narrow ridge, in axes that make the ridge round."""
    inside = is_inside(maximum, limits)
    hessian = negative_hessian(function, maximum, inside, limits)
    if not _has_narrow_ridge(hessian):
        return maximum
    sizes, rotation = np.linalg.eigh(hessian)
    axes = (rotation / np.sqrt(np.maximum(sizes, 1))).T @ np.eye(len(maximum))[inside]

    def position(shift: Array) -> Array:
        return np.clip(maximum + shift @ axes, *limits.T)

    start, unlimited = np.zeros(len(axes)), np.tile([-math.inf, math.inf], (len(axes), 1))
    _, best = _climb(
        lambda shift: function(position(shift)), start, function(maximum), unlimited, _STRIDE
    )
    return position(best)


def negative_hessian(function: Function, maximum: Array, free: Flags, limits: Array) -> Array:
    """Return the negated Hessian at a maximum, over the entries that are `free`.

    Those must pass `is_inside`. The function is then never evaluated beyond the `limits`.
    """
    axes, value = np.eye(len(maximum))[free], function(maximum)

    def fall(step: Array) -> float:
        return 2 * value - function(maximum + step) - function(maximum - step)

    hessian = _second_differences(fall, axes, _lengths(fall, axes, _LONG_STEP))
    if not _has_narrow_ridge(hessian):
        return hessian
    # Every axis crosses the ridge, so the curvature along it is a small difference of large ones,
    # and may be mostly rounding. Its direction is sound, though, and has room for a longer step.
    rotation = np.linalg.eigh(hessian).eigenvectors
    axes = rotation.T @ axes
    lengths = _lengths(fall, axes, _LONG_STEP / math.sqrt(2))  # two at once stay within the limits
    room = np.abs(limits - maximum[:, None])[free].min()
    for stretch in min(_STRETCH, room / _LONG_STEP), 1:  # the first may reach impossible parameters
        long, short = (_second_differences(fall, axes, lengths * stretch / n) for n in (1, 2))
        if np.isfinite([long, short]).all():
            # Richardson's extrapolation, since a straight step leaves a ridge that curves.
            return rotation @ (4 * short - long) @ rotation.T / 3
    return hessian


def _lengths(fall: Function, axes: Array, longest: float) -> Array:
    """Shorten a step across a ridge, whose error would hide the curvature along the ridge."""
    rough = np.nan_to_num([fall(longest * axis) for axis in axes], posinf=0)
    return longest * np.sqrt(_FALL / np.maximum(rough, _FALL))


def _second_differences(fall: Function, axes: Array, lengths: Array) -> Array:
    steps = lengths[:, None] * axes
    diagonal = [fall(step) for step in steps]
    matrix = np.diag(diagonal).astype(np.float64)
    for row, column in itertools.combinations(range(len(steps)), 2):
        mixed = (fall(steps[row] + steps[column]) - diagonal[row] - diagonal[column]) / 2
        matrix[row, column] = matrix[column, row] = mixed
    return matrix / np.outer(lengths, lengths)


def _has_narrow_ridge(hessian: Array) -> bool:
    if not np.isfinite(hessian).all():
        return False
    # Only steps that had to be shortened can gain from another direction.
    steep = hessian.diagonal() * _LONG_STEP**2 > _FALL
    among, sizes = hessian[np.ix_(steep, steep)], np.sqrt(hessian.diagonal()[steep])
    return bool((np.linalg.eigvalsh(among / np.outer(sizes, sizes)) < _NARROW).any())


def is_inside(vector: Array, limits: Array) -> Flags:
    """Tell which entries lie far enough from their limits for `negative_hessian`."""
    return np.asarray((np.abs(limits - vector[:, None]) > _LONG_STEP).all(axis=1))


def minimize_deviance(
    deviance: Callable[[Array], tuple[float, Array]], start: Array, limits: Array, samples: int
) -> tuple[Array, float]:
    """Return where a deviance that comes with its gradient is least, and its value there.

    The search runs in units of about one standard error, which shrinks with the `samples`.
    """
    scale = math.sqrt(samples)

    def scaled(position: Array) -> tuple[float, Array]:
        value, gradient = deviance(position / scale)
        return value, gradient / scale

    options = {"gtol": 0.003, "ftol": 1e-9, "maxfun": 80}
    found = scipy.optimize.minimize(
        scaled, scale * start, jac=True, bounds=scale * limits, options=options
    )
    return found.x / scale, float(found.fun)


def least_value(function: Callable[[float], float], low: float, high: float) -> float:
    """Return the minimum of a function of one number, which is located to within 0.001."""
    found = scipy.optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-3})
    return float(found.fun)


class Descent(NamedTuple):
    """The settings of one stage of `least_squares`, under SciPy's names."""

    max_nfev: int
    ftol: float
    xtol: float = 1e-8
    gtol: float = 1e-8
    jac: Callable[[Array], Array] | Literal["2-point", "3-point"] = "2-point"
    x_scale: float | Literal["jac"] = 1.0


def least_squares(
    residuals: Callable[[Array], Array],
    starts: Iterable[Array],
    *stages: Descent,
    bounds: Array | tuple[float, float] = (-math.inf, math.inf),
) -> tuple[Array, float]:
    """Return the position with the least sum of squared residuals, and that sum.

    The first stage descends from every start, and each later one polishes the best position.
    """
    for stage in stages:
        inside = (np.clip(start, *bounds) for start in starts)
        search = functools.partial(scipy.optimize.least_squares, bounds=bounds, **stage._asdict())
        best = min((search(residuals, start) for start in inside), key=lambda found: found.cost)
        starts = [best.x]
    return best.x, 2 * float(best.cost)
