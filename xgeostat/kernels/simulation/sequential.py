"""Sequential Gaussian and indicator simulation (SGS, SIS): each node given those before it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel, run_stoppable
from xgeostat.kernels.simd.pointer import Pointer, is_set, pointers

#: The share of a node's error that the next makes up for, and the most by which it is sharpened.
_GAIN, _SHARPEST = 0.5, 4.0
_LEAST_VARIANCE = 1e-3
#: A node makes up only for nodes whose mean lies in the same one of so many bins.
_MEAN_BINS = 24


class PathWeights(NamedTuple):
    """Per node, in the path's order, a row of its neighbours. Spare entries have no weight."""

    size: int
    width: int
    neighbors: Pointer
    #: A row of kriging weights per node for the first model, then for the next.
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
    """The indicators that SIS kriges at each node."""

    size: int
    #: Whether an indicator is that of a class and all below it. There is then one class more.
    cumulative: bool
    #: Per indicator, its model's number, and a row of its means at the nodes.
    models: Pointer
    means: Pointer
    #: Per model, a row of the kriging variances.
    variances: Pointer


class _IndicatorWorkspace(NamedTuple):
    """A row of residuals per indicator, and a few numbers for each indicator."""

    residuals: Pointer
    kriged: Pointer
    probabilities: Pointer
    scratch: Pointer
    #: A probability is the kriged indicator, plus the offset, plus the slope times its residual.
    offsets: Pointer
    slopes: Pointer


def simulate_indicator_path(
    steps: PathWeights, indicators: Indicators, known: NDArray[np.int64], draws: Array
) -> NDArray[np.int64]:
    """Return each node's class: the `known` ones, and then those that uniform `draws` choose.

    Forcing kriged indicators into a distribution weakens their tie to the neighbours, which would
    speckle the field. So the nodes that follow make up for it: on average along the path, the
    probabilities have the kriged values' mean, and their covariance with those.
    """
    residuals = np.zeros(indicators.size * steps.size)
    work = _IndicatorWorkspace(residuals, *np.zeros((5, (indicators.size + 1) * (_MEAN_BINS + 1))))
    classes = np.pad(known, (0, steps.size - len(known)))
    operations = 10.0 * len(residuals) * (steps.width + 10)
    run_stoppable(operations, _walk_indicators, steps, indicators, len(known), draws, work, classes)
    return classes


@kernel
def _walk_indicators(
    steps: PathWeights,
    indicators: Indicators,
    known: int,
    draws: Pointer,
    work: _IndicatorWorkspace,
    classes: Pointer,
    stop: Pointer,
) -> None:
    steps, indicators, draws = pointers(steps), pointers(indicators), pointers(draws)
    work, classes = pointers(work), pointers(classes)
    for node in range(steps.size):
        if is_set(stop):
            return
        means = indicators.means + node
        if node >= known:
            _find_probabilities(steps, indicators, node, work)
            classes[node] = _draw_class(indicators, work.probabilities, draws[node])
        for row in range(indicators.size):
            holds = classes[node] == row or (indicators.cumulative and classes[node] < row)
            work.residuals[row * steps.size + node] = holds - means[row * steps.size]


@helper
def _find_probabilities(
    steps: PathWeights, indicators: Indicators, node: int, work: _IndicatorWorkspace
) -> None:
    means = indicators.means + node
    _krige(steps, indicators, node, work)
    for row in range(indicators.size):
        mean, kriged = means[row * steps.size], work.kriged[row]
        entry = _correction_index(row, mean)
        probability = mean + kriged + work.offsets[entry] + work.slopes[entry] * kriged
        work.probabilities[row] = min(max(probability, 0.0), 1.0)
        if not 0 < mean < 1:  # it is ruled out, or certain
            work.probabilities[row] = mean
    if indicators.cumulative:
        _correct_order_relations(work.probabilities, indicators.size, work.scratch)
    else:
        _scale_to_one(work.probabilities, indicators.size, means, steps.size)
    for row in range(indicators.size):
        mean, kriged = means[row * steps.size], work.kriged[row]
        error, entry = (
            _GAIN * (work.probabilities[row] - mean - kriged),
            _correction_index(row, mean),
        )
        error = error if 0 < mean < 1 else 0.0
        slope = work.slopes[entry] - error * kriged / max(mean * (1 - mean), _LEAST_VARIANCE)
        work.slopes[entry] = min(max(slope, -1.0), _SHARPEST)
        work.offsets[entry] = min(max(work.offsets[entry] - error, -_SHARPEST), _SHARPEST)


@helper
def _correction_index(row: int, mean: float) -> int:
    """Return where a mean's offset and slope are kept. The bins are narrow for rare categories."""
    angle = math.asin(math.sqrt(min(max(mean, 0.0), 1.0)))
    return row * (_MEAN_BINS + 1) + int(angle * (2 * _MEAN_BINS / math.pi))


@helper
def _krige(
    steps: PathWeights, indicators: Indicators, node: int, work: _IndicatorWorkspace
) -> None:
    """Krige the residuals. Residuals of categories must sum to 0: the least certain give way."""
    excess = total = 0.0
    for row in range(indicators.size):
        model = indicators.models[row]
        work.kriged[row] = _predict(steps, model, node, work.residuals + row * steps.size)
        work.scratch[row] = indicators.variances[model * steps.size + node]
        excess, total = excess + work.kriged[row], total + work.scratch[row]
    for row in range(indicators.size if total and not indicators.cumulative else 0):
        work.kriged[row] -= excess * work.scratch[row] / total


@helper
def _correct_order_relations(probabilities: Pointer, count: int, downward: Pointer) -> None:
    """Correct order relations as GSLIB does: average the upward and the downward correction."""
    downward[count], upward = 1.0, 0.0
    for row in range(count - 1, -1, -1):
        downward[row] = min(probabilities[row], downward[row + 1])
    for row in range(count):
        upward = max(upward, probabilities[row])
        probabilities[row] = (upward + downward[row]) / 2


@helper
def _scale_to_one(probabilities: Pointer, count: int, means: Pointer, stride: int) -> None:
    """Scale the probabilities to a sum of 1. If they are all 0, the means stand in."""
    total = 0.0
    for row in range(count):
        total += probabilities[row]
    for row in range(0 if total else count):
        probabilities[row] = means[row * stride]
        total += probabilities[row]
    for row in range(count if total else 0):
        probabilities[row] /= total


@helper
def _draw_class(indicators: Indicators, probabilities: Pointer, draw: float) -> int:
    below = 0.0
    for row in range(indicators.size):
        below = probabilities[row] + (0.0 if indicators.cumulative else below)
        if draw < below:
            return row
    return indicators.size - 1 + indicators.cumulative
