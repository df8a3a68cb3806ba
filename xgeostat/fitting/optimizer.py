"""Finding the top of a function within limits, and its curvature there."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.errors import DataError

Function = Callable[[Array], float]

#: Of the differences that give slopes, and curvatures.
_SHORT_STEP, _LONG_STEP = 1e-6, 0.01
#: In standard errors, a difference can be this long, and so suffer less from rounding.
_STRIDE = 1e-4
#: The steps for curvatures are shortened until they lose no more log-likelihood than this.
_FALL = 2e-3
#: A ridge is narrow if it has less than this share of the curvature along the axes.
_NARROW = 1e-3
#: A search ends when two steps in a row gain less log-likelihood than this.
_SETTLED = 1e-6
_MOST_ITERATIONS = 500


def maximize(function: Function, starts: Array, limits: Array, tries: int) -> Array:
    """Climb from the best few of some starts. The function is -inf where it has no value."""
    heights = np.array([function(start) for start in starts])
    if heights.max() == -math.inf:
        raise DataError(
            "The samples have no likelihood at any of the first guesses. Leave the nugget free, or "
            "give a model to start from."
        )
    best = [n for n in np.argsort(-heights, kind="stable")[:tries] if heights[n] > -math.inf]
    tops = [_climb(function, starts[number], heights[number], limits) for number in best]
    return max(tops, key=lambda top: top[0])[1]


def _climb(
    function: Function, start: Array, height: float, limits: Array, step: float = _SHORT_STEP
) -> tuple[float, Array]:
    if not len(start):
        return height, start
    depths = [math.inf, math.inf]

    def depth(vector: Array) -> float:
        # Back from a far deeper place, a line search would take a step of next to nothing.
        return min(height - function(vector), 1e3)

    def watch(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
        depths.append(intermediate_result.fun)
        if depths[-3] - depths[-1] < _SETTLED:
            raise StopIteration

    options = {
        "eps": step,
        "ftol": 0,
        "gtol": 1e-4,
        "maxiter": _MOST_ITERATIONS,
        "maxfun": 10**6,
    }
    found = scipy.optimize.minimize(
        depth, start, method="L-BFGS-B", bounds=limits, callback=watch, options=options
    )
    return function(found.x), found.x


def follow_ridge(function: Function, top: Array, limits: Array) -> Array:
    """Climb on from where a search stalled on a narrow ridge, in axes that make the ridge round."""
    inside = is_inside(top, limits)
    bends = negative_hessian(function, top, inside)
    if not _has_narrow_ridge(bends):
        return top
    sizes, turn = np.linalg.eigh(bends)
    axes = (turn / np.sqrt(np.maximum(sizes, 1))).T @ np.eye(len(top))[inside]

    def place(shift: Array) -> Array:
        return np.clip(top + shift @ axes, *limits.T)

    start, unlimited = np.zeros(len(axes)), np.tile([-math.inf, math.inf], (len(axes), 1))
    _, best = _climb(lambda shift: function(place(shift)), start, function(top), unlimited, _STRIDE)
    return place(best)


def negative_hessian(function: Function, top: Array, free: Flags) -> Array:
    """Return the negated second derivatives by the entries that are `free`."""
    axes, height = np.eye(len(top))[free], function(top)

    def fall(step: Array) -> float:
        return 2 * height - function(top + step) - function(top - step)

    bends = _second_differences(fall, axes, _lengths(fall, axes, _LONG_STEP))
    if not _has_narrow_ridge(bends):
        return bends
    # Every axis crosses the ridge, so the curvature along it is a small difference of large ones,
    # and may be mostly rounding. Its direction is sound, though, and has room for a longer step.
    turn = np.linalg.eigh(bends).eigenvectors
    axes = turn.T @ axes
    lengths = _lengths(fall, axes, _LONG_STEP / math.sqrt(2))  # two at once stay within the limits
    long, short = (
        _second_differences(fall, axes, lengths),
        _second_differences(fall, axes, lengths / 2),
    )
    if not np.isfinite([long, short]).all():
        return bends
    # Richardson's extrapolation, since a straight step leaves a ridge that curves.
    return turn @ (4 * short - long) @ turn.T / 3


def _lengths(fall: Function, axes: Array, longest: float) -> Array:
    """Shorten a step across a ridge, whose error would hide the curvature along the ridge."""
    rough = np.nan_to_num([fall(longest * axis) for axis in axes], posinf=0)
    return longest * np.sqrt(_FALL / np.maximum(rough, _FALL))


def _second_differences(fall: Function, axes: Array, lengths: Array) -> Array:
    steps = lengths[:, None] * axes
    own = [fall(step) for step in steps]
    matrix = np.diag(own).astype(np.float64)
    for row, column in itertools.combinations(range(len(steps)), 2):
        mixed = (fall(steps[row] + steps[column]) - own[row] - own[column]) / 2
        matrix[row, column] = matrix[column, row] = mixed
    return matrix / np.outer(lengths, lengths)


def _has_narrow_ridge(bends: Array) -> bool:
    if not np.isfinite(bends).all():
        return False
    # Only steps that had to be shortened can gain from another direction.
    steep = bends.diagonal() * _LONG_STEP**2 > _FALL
    among, sizes = bends[np.ix_(steep, steep)], np.sqrt(bends.diagonal()[steep])
    return bool((np.linalg.eigvalsh(among / np.outer(sizes, sizes)) < _NARROW).any())


def is_inside(vector: Array, limits: Array) -> Flags:
    """Tell which entries leave room for `negative_hessian`."""
    return np.asarray((np.abs(limits - vector[:, None]) > _LONG_STEP).all(axis=1))
