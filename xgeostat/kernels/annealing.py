"""Swapping the values of cells by Metropolis's rule. A swap visits only the terms it changes.

The grid is flat, with a margin of NaN as wide as the longest lag, so no step leaves it.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.pointer import Pointer, pointers


class Image(NamedTuple):
    """The grid, and its free cells from the lowest value to the highest."""

    values: Pointer
    size: int
    cells: Pointer
    #: By that rank, the class of the value in the patterns.
    classes: Pointer


class Variograms(NamedTuple):
    """An energy of weighted squares, with a term per lag or, for categories, a row of them each."""

    lags: int
    steps: Pointer
    categorical: bool
    #: By how much the sum of squared differences exceeds its target.
    excess: Pointer
    weights: Pointer
    #: Room for the changes of a swap: a row, or one for each of its two categories.
    changes: Pointer


class Patterns(NamedTuple):
    """An energy of the absolute differences between counts of patterns and their targets."""

    #: The windows, and the cells of each.
    windows: int
    size: int
    #: The step from a window's corner to each of its cells, and the worth of that cell's digit.
    steps: Pointer
    digits: Pointer
    #: Per window, a grid of each corner's pattern as its position in `excess`, or -1.
    cells: int
    codes: Pointer
    excess: Pointer
    weights: Pointer


@kernel
def try_swaps(
    image: Image,
    variograms: Variograms,
    patterns: Patterns,
    swaps: int,
    reach: int,
    temperature: float,
    random: np.random.Generator,
) -> tuple[int, int, float]:
    """Try swaps of cells within `reach` in rank.

    Return how many were of different values, how many of those were kept, and the sum of the
    sizes of their changes in energy.
    """
    image, variograms, patterns = pointers(image), pointers(variograms), pointers(patterns)
    tried, kept, sizes, values = 0, 0, 0.0, image.values
    for _ in range(swaps):
        first = int(image.size * random.random())
        second = (first + 1 + int(reach * random.random())) % image.size
        one, other = image.cells[first], image.cells[second]
        old, new = values[one], values[other]
        if old == new:
            continue
        shift = image.classes[second] - image.classes[first]
        change = _swap(variograms, values, one, other)
        change += _recode(patterns, one, shift) + _recode(patterns, other, -shift)
        tried, sizes = tried + 1, sizes + abs(change)
        if change < temperature * random.standard_exponential():
            _keep(variograms, old, new)
            image.cells[first], image.cells[second], kept = other, one, kept + 1
        else:
            values[one], values[other] = old, new
            _recode(patterns, other, shift)
            _recode(patterns, one, -shift)
    return tried, kept, sizes


@helper
def _swap(variograms: Variograms, values: Pointer, one: int, other: int) -> float:
    """Swap two values, and return the change in energy. Their own pair does not change."""
    old, new, lags = values[one], values[other], variograms.lags
    here, there, changes = values + one, values + other, variograms.changes
    here[0] = there[0] = math.nan
    if variograms.categorical:
        for lag in range(lags):
            step = variograms.steps[lag]
            changes[lag] = _alike(here, step, old) - _alike(there, step, old)
            changes[lags + lag] = _alike(there, step, new) - _alike(here, step, new)
        change = _energy_change(variograms, int(old) * lags, changes)
        change += _energy_change(variograms, int(new) * lags, changes + lags)
    else:
        middle = (old + new) / 2
        for lag in range(lags):
            step = variograms.steps[lag]
            changes[lag] = (
                2 * (new - old) * (_above(there, step, middle) - _above(here, step, middle))
            )
        change = _energy_change(variograms, 0, changes)
    here[0], there[0] = new, old
    return change


@helper
def _above(cell: Pointer, step: int, level: float) -> float:
    """Sum by how much the neighbours on both sides exceed a level."""
    ahead, behind = cell[step] - level, cell[-step] - level
    return (ahead if ahead == ahead else 0.0) + (behind if behind == behind else 0.0)


@helper
def _alike(cell: Pointer, step: int, category: float) -> int:
    """Count the neighbours on both sides that are of a category, less those of another."""
    ahead, behind = cell[step], cell[-step]
    return 2 * ((ahead == category) + (behind == category)) - (ahead >= 0) - (behind >= 0)


@helper
def _energy_change(variograms: Variograms, first: int, changes: Pointer) -> float:
    excess, weights, total = variograms.excess + first, variograms.weights + first, 0.0
    for lag in range(variograms.lags):
        total += weights[lag] * changes[lag] * (2 * excess[lag] + changes[lag])
    return total


@helper
def _keep(variograms: Variograms, old: float, new: float) -> None:
    lags = variograms.lags
    for row in range(1 + variograms.categorical):
        excess = variograms.excess + (
            int(new if row else old) * lags if variograms.categorical else 0
        )
        for lag in range(lags):
            excess[lag] += variograms.changes[row * lags + lag]


@helper
def _recode(patterns: Patterns, cell: int, shift: int) -> float:
    """Move a cell by so many classes in each pattern that has it; return the change in energy."""
    excess, total = patterns.excess, 0.0
    for window in range(patterns.windows if shift else 0):
        codes, change = patterns.codes + (window * patterns.cells + cell), 0.0
        for member in range(patterns.size):
            corner = -patterns.steps[window * patterns.size + member]
            old = codes[corner]
            if old >= 0:
                new = old + shift * patterns.digits[member]
                fewer, more = excess[old] - 1, excess[new] + 1
                change += abs(fewer) - abs(fewer + 1) + abs(more) - abs(more - 1)
                codes[corner], excess[old], excess[new] = new, fewer, more
        total += patterns.weights[window] * change
    return total
