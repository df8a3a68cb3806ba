"""Simulated annealing by Metropolis swaps. A swap visits only the terms that it changes.

The grid is flat, with a margin of NaN as wide as the longest lag, so no step leaves it.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, is_set, pointers

#: Swaps that make a speckle are seldom kept, so only this share of them is worked out.
_SPECKLE_SHARE = 1 / 32
#: The shortest lags, which come first, that count as next to a cell.
_ADJACENT = 4


class Image(NamedTuple):
    """The grid, and its free cells from the lowest value to the highest."""

    values: Pointer
    size: int
    cells: Pointer
    #: By the rank of a value, its class in the patterns.
    classes: Pointer


class Variograms(NamedTuple):
    """An energy of weighted squares, with a term per lag or, for categories, a row of them each."""

    lags: int
    steps: Pointer
    categorical: bool
    #: By how much the sum of squared differences exceeds its target.
    excess: Pointer
    weights: Pointer
    #: A swap's changes to `excess`: a row, or one for each of its two categories.
    changes: Pointer


class Patterns(NamedTuple):
    """An energy of the absolute differences between counts of patterns and their targets."""

    #: The count of windows, and of the cells in each.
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


class Borders(NamedTuple):
    """An energy of the squares by which the loads in belts of cells exceed their allowance."""

    #: Each cell's belt, and by rank each value's load.
    belts: Pointer
    loads: Pointer
    excess: Pointer
    weights: Pointer


@kernel
def try_swaps(
    image: Image,
    variograms: Variograms,
    patterns: Patterns,
    borders: Borders,
    swaps: int,
    reach: int,
    temperature: float,
    random: np.random.Generator,
    stop: Pointer,
) -> tuple[int, int, float]:
    """Try swaps of cells within `reach` in rank, unless the flag `stop` is set.

    Return how many were of different values, how many of those were kept, and the sum of the
    sizes of their changes in energy.
    """
    image, variograms, patterns = pointers(image), pointers(variograms), pointers(patterns)
    borders, values = pointers(borders), image.values
    tried, kept, sizes = 0, 0, 0.0
    for _ in range(swaps):
        if is_set(stop):
            break
        first = int(image.size * random.random())
        second = (first + 1 + int(reach * random.random())) % image.size
        one, other = image.cells[first], image.cells[second]
        old, new = values[one], values[other]
        if old == new:  # trade ranks, or the middle of a tie would be out of every other's reach
            image.cells[first], image.cells[second] = other, one
            continue
        if _is_speckle(variograms, values, one, other) and random.random() > _SPECKLE_SHARE:
            continue
        shift = image.classes[second] - image.classes[first]
        change = _swap(variograms, values, one, other)
        change += _recode(patterns, one, shift) + _recode(patterns, other, -shift)
        load = borders.loads[second] - borders.loads[first]
        change += _add_load(borders, one, load) + _add_load(borders, other, -load)
        tried, sizes = tried + 1, sizes + abs(change)
        if change < temperature * random.standard_exponential():
            _commit_changes(variograms, old, new)
            image.cells[first], image.cells[second], kept = other, one, kept + 1
        else:
            values[one], values[other] = old, new
            _recode(patterns, other, shift)
            _recode(patterns, one, -shift)
            _add_load(borders, other, load)
            _add_load(borders, one, -load)
    return tried, kept, sizes


@helper
def _is_speckle(variograms: Variograms, values: Pointer, one: int, other: int) -> bool:
    """Tell whether a swap would leave a category with none of its kind next to it."""
    if not (variograms.categorical and variograms.lags):
        return False
    joins = joined = False
    for lag in range(min(variograms.lags, _ADJACENT)):
        step = variograms.steps[lag]
        joins |= (values[one + step] == values[other]) | (values[one - step] == values[other])
        joined |= (values[other + step] == values[one]) | (values[other - step] == values[one])
    return not (joins and joined)


@helper
def _swap(variograms: Variograms, values: Pointer, one: int, other: int) -> float:
    """Swap two values, and return the change in energy. The pair of the two does not change."""
    old, new, lags = values[one], values[other], variograms.lags
    here, there, changes = values + one, values + other, variograms.changes
    here[0] = there[0] = math.nan
    middle, energy = (old + new) / 2, 0.0
    for lag in range(lags if variograms.categorical else 0):
        step = variograms.steps[lag]
        lost = _net_matches(here, step, old) - _net_matches(there, step, old)
        gained = _net_matches(there, step, new) - _net_matches(here, step, new)
        changes[lag], changes[lags + lag] = lost, gained
        energy += _energy_change(variograms, int(old) * lags + lag, lost) + _energy_change(
            variograms, int(new) * lags + lag, gained
        )
    for lag in range(0 if variograms.categorical else lags):
        step = variograms.steps[lag]
        change = (
            2 * (new - old) * (_sum_above(there, step, middle) - _sum_above(here, step, middle))
        )
        energy += _energy_change(variograms, lag, change)
        changes[lag] = change
    here[0], there[0] = new, old
    return energy


@helper
def _sum_above(cell: Pointer, step: int, level: float) -> float:
    """Sum by how much the neighbours on both sides exceed a level."""
    ahead, behind = cell[step] - level, cell[-step] - level
    return (ahead if ahead == ahead else 0.0) + (behind if behind == behind else 0.0)


@helper
def _net_matches(cell: Pointer, step: int, category: float) -> int:
    """Count the neighbours on both sides that are of a category, less those of another."""
    ahead, behind = cell[step], cell[-step]
    return 2 * ((ahead == category) + (behind == category)) - (ahead >= 0) - (behind >= 0)


@helper
def _energy_change(variograms: Variograms, term: int, change: float) -> float:
    return variograms.weights[term] * change * (2 * variograms.excess[term] + change)


@helper
def _commit_changes(variograms: Variograms, old: float, new: float) -> None:
    lags = variograms.lags
    for row in range(1 + variograms.categorical):
        excess = variograms.excess + (
            int(new if row else old) * lags if variograms.categorical else 0
        )
        for lag in range(lags):
            excess[lag] += variograms.changes[row * lags + lag]


@helper
def _add_load(borders: Borders, cell: int, load: float) -> float:
    """Add a load to a cell's belt; return the change in energy."""
    belt = borders.belts[cell]
    before = max(borders.excess[belt], 0.0)
    borders.excess[belt] += load
    return borders.weights[belt] * (max(borders.excess[belt], 0.0) ** 2 - before**2)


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
