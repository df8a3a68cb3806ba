"""Finding the top of a function within limits, and its curvature there."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import DataError

Array = NDArray[np.float64]
Function = Callable[[Array], float]

#: Of the differences that give slopes, and curvatures.
_SHORT_STEP, _LONG_STEP = 1e-6, 0.01
#: The steps for curvatures are shortened until they lose no more log-likelihood than this.
_FALL = 2e-3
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


def _climb(function: Function, start: Array, height: float, limits: Array) -> tuple[float, Array]:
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
        "eps": _SHORT_STEP,
        "ftol": 0,
        "gtol": 1e-4,
        "maxiter": _MOST_ITERATIONS,
        "maxfun": 10**6,
    }
    found = scipy.optimize.minimize(
        depth, start, method="L-BFGS-B", bounds=limits, callback=watch, options=options
    )
    return function(found.x), found.x


def curvature(function: Function, top: Array, free: NDArray[np.bool_]) -> Array:
    """Return the negated second derivatives by the entries that are `free`."""
    axes, height = np.eye(len(top))[free], function(top)

    def fall(step: Array) -> float:
        return 2 * height - function(top + step) - function(top - step)

    # A step across a narrow ridge must be short, or its error hides the curvature along the ridge.
    rough = np.nan_to_num([fall(_LONG_STEP * axis) for axis in axes], posinf=0)
    lengths = _LONG_STEP * np.sqrt(_FALL / np.maximum(rough, _FALL))
    steps = lengths[:, None] * axes
    own = [fall(step) for step in steps]
    matrix = np.diag(own).astype(np.float64)
    for row, column in itertools.combinations(range(len(steps)), 2):
        mixed = (fall(steps[row] + steps[column]) - own[row] - own[column]) / 2
        matrix[row, column] = matrix[column, row] = mixed
    return matrix / np.outer(lengths, lengths)


def is_inside(vector: Array, limits: Array) -> NDArray[np.bool_]:
    """Tell which entries leave room for `curvature`."""
    return np.asarray((np.abs(limits - vector[:, None]) > _LONG_STEP).all(axis=1))
