"""Walking a path: each node is drawn given its neighbours among those before it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers

#: The share of a node's error that the next makes up for, and the most by which it is sharpened.
_GAIN, _SHARPEST = 0.5, 4.0
_LEAST_VARIANCE = 1e-3
#: Nodes make up only for those whose mean lies in the same one of so many classes.
_CLASSES = 24


class PathWeights(NamedTuple):
    """Per node, in the path's order, a row of its neighbours. Spare entries have no weight."""

    size: int
    width: int
    neighbors: Pointer
    #: Such rows for one model, then for the next.
    weights: Pointer


@kernel
def simulate_gaussian_path(steps: PathWeights, values: Pointer) -> None:
    """Add to each node's error, in `values`, what its neighbours predict."""
    steps, values = pointers(steps), pointers(values)
    for node in range(steps.size):
        values[node] += _predict(steps, 0, node, values)


@helper
def _predict(steps: PathWeights, model: int, node: int, values: Pointer) -> float:
    neighbors = steps.neighbors + node * steps.width
    weights, total = steps.weights + (model * steps.size + node) * steps.width, 0.0
    for slot in range(steps.width):
        total += weights[slot] * values[neighbors[slot]]
    return total


class Indicators(NamedTuple):
    """What is kriged at each node."""

    size: int
    #: Whether an indicator is that of a class and all below it. There is then one class more.
    cumulative: bool
    #: Per indicator, its model's number, and a row of its means at the nodes.
    models: Pointer
    means: Pointer
    #: Per model, a row of the kriging variances.
    variances: Pointer


class _IndicatorWorkspace(NamedTuple):
    """A row of residuals per indicator, and for each a few numbers."""

    residuals: Pointer
    kriged: Pointer
    chances: Pointer
    scratch: Pointer
    #: A chance is the kriged indicator plus the offset, plus the slope times the kriged residual.
    offsets: Pointer
    slopes: Pointer


def simulate_indicator_path(
    steps: PathWeights, indicators: Indicators, known: NDArray[np.int64], draws: Array
) -> NDArray[np.int64]:
    """Return each node's class: the `known` ones, and then those that uniform `draws` choose.

    Forcing kriged indicators into a distribution weakens their tie to the neighbours, which would
    speckle the field. So the nodes that follow make up for it: on average along the path, the
    chances have the kriged values' mean, and their covariance with those.
    """
    residuals = np.zeros(indicators.size * steps.size)
    room = _IndicatorWorkspace(residuals, *np.zeros((5, (indicators.size + 1) * (_CLASSES + 1))))
    classes = np.pad(known, (0, steps.size - len(known)))
    _walk_indicators(steps, indicators, len(known), draws, room, classes)
    return classes


@kernel
def _walk_indicators(
    steps: PathWeights,
    indicators: Indicators,
    known: int,
    draws: Pointer,
    room: _IndicatorWorkspace,
    classes: Pointer,
) -> None:
    steps, indicators, draws = pointers(steps), pointers(indicators), pointers(draws)
    room, classes = pointers(room), pointers(classes)
    for node in range(steps.size):
        means = indicators.means + node
        if node >= known:
            _find_chances(steps, indicators, node, room)
            classes[node] = _choose(indicators, room.chances, draws[node])
        for row in range(indicators.size):
            holds = classes[node] == row or (indicators.cumulative and classes[node] < row)
            room.residuals[row * steps.size + node] = holds - means[row * steps.size]


@helper
def _find_chances(
    steps: PathWeights, indicators: Indicators, node: int, room: _IndicatorWorkspace
) -> None:
    means = indicators.means + node
    _krige(steps, indicators, node, room)
    for row in range(indicators.size):
        kriged, own = room.kriged[row], _account(row, means[row * steps.size])
        chance = means[row * steps.size] + kriged + room.offsets[own] + room.slopes[own] * kriged
        room.chances[row] = min(max(chance, 0.0), 1.0)
        if not 0 < means[row * steps.size] < 1:  # it is ruled out, or certain
            room.chances[row] = means[row * steps.size]
    if indicators.cumulative:
        _put_in_order(room.chances, indicators.size, room.scratch)
    else:
        _scale_to_one(room.chances, indicators.size, means, steps.size)
    for row in range(indicators.size):
        mean, kriged = means[row * steps.size], room.kriged[row]
        error, own = _GAIN * (room.chances[row] - mean - kriged), _account(row, mean)
        error = error if 0 < mean < 1 else 0.0
        slope = room.slopes[own] - error * kriged / max(mean * (1 - mean), _LEAST_VARIANCE)
        room.slopes[own] = min(max(slope, -1.0), _SHARPEST)
        room.offsets[own] = min(max(room.offsets[own] - error, -_SHARPEST), _SHARPEST)


@helper
def _account(row: int, mean: float) -> int:
    """Return where an offset and a slope are kept. The classes are narrow for rare categories."""
    angle = math.asin(math.sqrt(min(max(mean, 0.0), 1.0)))
    return row * (_CLASSES + 1) + int(angle * (2 * _CLASSES / math.pi))


@helper
def _krige(
    steps: PathWeights, indicators: Indicators, node: int, room: _IndicatorWorkspace
) -> None:
    """Krige the residuals. Those of categories must sum to 0: the least certain give way."""
    excess = total = 0.0
    for row in range(indicators.size):
        model = indicators.models[row]
        room.kriged[row] = _predict(steps, model, node, room.residuals + row * steps.size)
        room.scratch[row] = indicators.variances[model * steps.size + node]
        excess, total = excess + room.kriged[row], total + room.scratch[row]
    for row in range(indicators.size if total and not indicators.cumulative else 0):
        room.kriged[row] -= excess * room.scratch[row] / total


@helper
def _put_in_order(chances: Pointer, count: int, falling: Pointer) -> None:
    """Average the rising hulls from above and below, as kriging does."""
    falling[count], rising = 1.0, 0.0
    for row in range(count - 1, -1, -1):
        falling[row] = min(chances[row], falling[row + 1])
    for row in range(count):
        rising = max(rising, chances[row])
        chances[row] = (rising + falling[row]) / 2


@helper
def _scale_to_one(chances: Pointer, count: int, means: Pointer, stride: int) -> None:
    """Let the means stand in if the chances are all 0."""
    total = 0.0
    for row in range(count):
        total += chances[row]
    for row in range(0 if total else count):
        chances[row] = means[row * stride]
        total += chances[row]
    for row in range(count if total else 0):
        chances[row] /= total


@helper
def _choose(indicators: Indicators, chances: Pointer, draw: float) -> int:
    below = 0.0
    for row in range(indicators.size):
        below = chances[row] + (0.0 if indicators.cumulative else below)
        if draw < below:
            return row
    return indicators.size - 1 + indicators.cumulative
