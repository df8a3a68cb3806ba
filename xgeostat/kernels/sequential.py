"""Walking a path: each node is drawn given its neighbours among those before it."""

from typing import NamedTuple

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.pointer import Pointer, pointers


class Steps(NamedTuple):
    """Per node, in the path's order, a row of its neighbours. Spare entries have no weight."""

    size: int
    width: int
    neighbors: Pointer
    #: Such rows for one model, then for the next.
    weights: Pointer


@kernel
def walk_gaussian(steps: Steps, values: Pointer) -> None:
    """Add to each node's error, in `values`, what its neighbours predict."""
    steps, values = pointers(steps), pointers(values)
    for node in range(steps.size):
        values[node] += _predict(steps, 0, node, values)


@helper
def _predict(steps: Steps, model: int, node: int, values: Pointer) -> float:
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


@kernel
def walk_indicators(
    steps: Steps,
    indicators: Indicators,
    known: int,
    draws: Pointer,
    residuals: Pointer,
    chances: Pointer,
    classes: Pointer,
) -> None:
    """Choose the `classes` of all but the first `known` nodes, by uniform `draws`."""
    steps, indicators, draws = pointers(steps), pointers(indicators), pointers(draws)
    residuals, chances, classes = pointers(residuals), pointers(chances), pointers(classes)
    for node in range(steps.size):
        means = indicators.means + node
        if node >= known:
            for row in range(indicators.size):
                kriged = _predict(steps, indicators.models[row], node, residuals + row * steps.size)
                chances[row] = min(max(means[row * steps.size] + kriged, 0.0), 1.0)
            if indicators.cumulative:
                classes[node] = _by_thresholds(chances, indicators.size, draws[node])
            else:
                classes[node] = _by_shares(chances, indicators.size, means, steps.size, draws[node])
        for row in range(indicators.size):
            holds = classes[node] == row or (indicators.cumulative and classes[node] < row)
            residuals[row * steps.size + node] = holds - means[row * steps.size]


@helper
def _by_thresholds(chances: Pointer, count: int, draw: float) -> int:
    """Invert the mean of the rising hulls from above and below, as kriging corrects them."""
    falling, rising = chances + count, 0.0
    falling[count] = 1.0
    for row in range(count - 1, -1, -1):
        falling[row] = min(chances[row], falling[row + 1])
    for row in range(count):
        rising = max(rising, chances[row])
        if 2 * draw < rising + falling[row]:
            return row
    return count


@helper
def _by_shares(chances: Pointer, count: int, means: Pointer, stride: int, draw: float) -> int:
    """Draw in proportion to the chances or, if they are all 0, to the means."""
    total = 0.0
    for row in range(count):
        total += chances[row]
    for row in range(0 if total else count):
        chances[row] = means[row * stride]
        total += chances[row]
    rest = draw * total
    for row in range(count):
        rest -= chances[row]
        if rest < 0:
            return row
    return count - 1
