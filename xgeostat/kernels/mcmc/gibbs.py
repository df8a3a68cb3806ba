"""MCMC moves for a Gaussian vector that is confined to intervals, or to its rank order.

The distribution is given by a sparse matrix B that whitens the scores. The kernels keep
the residuals ``B @ scores`` up to date, so that changing one score costs one column of B.

Every move is slice sampling: it draws from where the density on its line exceeds a random level.
That needs no distribution function, and is as exact far out in a tail as anywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import ZERO, helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers

#: Beyond this many standard deviations erfc underflows.
_FAR = 30.0


class SparseColumns(NamedTuple):
    """The whitening matrix B, in compressed sparse columns."""

    size: int
    starts: Pointer
    rows: Pointer
    entries: Pointer
    #: Each column's sum of squares.
    precisions: Pointer


class GibbsState(NamedTuple):
    """A chain's scores, their whitened residuals, and scratch space."""

    scores: Pointer
    residuals: Pointer
    #: Each score's expectation given all the others, when it was last drawn.
    expected: Pointer
    #: Zeros between moves.
    scratch: Pointer


class FreeIntervals(NamedTuple):
    """Samples whose intervals do not depend on each other."""

    size: int
    samples: Pointer
    lower: Pointer
    upper: Pointer


class RankGroups(NamedTuple):
    """Groups of samples, each of which lies wholly below the exact samples of the next."""

    size: int
    #: Each sample's group, and whether it has no floor.
    groups: Pointer
    censored: Pointer
    #: By rank, the last rank up to which a stretch from there is not worth its time.
    idle: Pointer
    #: The samples of the even groups and of the odd ones, with room for their intervals.
    even: FreeIntervals
    odd: FreeIntervals
    #: Room for each group's lowest and highest score. The lowest of group `size` is infinite.
    lowest: Pointer
    highest: Pointer


class RunningSums(NamedTuple):
    """Sums over sweeps, of scores that are measured from their GLS mean."""

    scores: Pointer
    squares: Pointer
    expected: Pointer
    #: By group, of the lowest and the highest exact score; for group 0, of its highest.
    lowest: Pointer
    highest: Pointer


@kernel
def sweep(
    columns: SparseColumns,
    constant: Pointer,
    state: GibbsState,
    ranks: RankGroups,
    order: Pointer,
    reflections: int,
    sums: RunningSums,
    random: np.random.Generator,
) -> float:
    """Make every kind of move once, add to the sums, and return the scores' GLS mean.

    `constant` has the residuals of scores that are all 1, and `order` sorts the scores.
    """
    columns, constant, state = pointers(columns), pointers(constant), pointers(state)
    ranks, order, sums = pointers(ranks), pointers(order), pointers(sums)
    _shift_and_scale(columns, constant, state, random)
    _stretch(columns, state, order, ranks.idle, random)
    for free in ranks.even, ranks.odd:
        _find_intervals(columns.size, state.scores, ranks, free)
        _redraw(columns, state, free, reflections, random)
    level = _level(columns.size, constant, state.residuals)
    _tally(columns.size, state, level, ranks, sums)
    return level


@helper
def _inner(size: int, first: Pointer, second: Pointer) -> float:
    total = 0.0
    for row in range(size):
        total += first[row] * second[row]
    return total


@helper
def _level(size: int, constant: Pointer, residuals: Pointer) -> float:
    return _inner(size, constant, residuals) / _inner(size, constant, constant)


@helper
def _shift_and_scale(
    columns: SparseColumns, constant: Pointer, state: GibbsState, random: np.random.Generator
) -> None:
    """Draw the mean and the spread anew. They are independent of the shape, and keep any order."""
    size, scores, residuals = columns.size, state.scores, state.residuals
    before = _level(size, constant, residuals)
    for row in range(size):
        residuals[row] = 0.0  # they are found afresh, so that no rounding builds up
    for sample in range(size):
        _add(columns, sample, scores[sample] - before, residuals)
    scale = math.sqrt(random.chisquare(size - 1) / _inner(size, residuals, residuals))
    level = random.standard_normal() / math.sqrt(_inner(size, constant, constant))
    for sample in range(size):
        scores[sample] = scale * (scores[sample] - before) + level
        residuals[sample] = scale * residuals[sample] + level * constant[sample]


@helper
def _find_spans(size: int, scores: Pointer, ranks: RankGroups, censored_up_to: int) -> None:
    """Find each group's ends. Censored scores count toward the highest, up to some group."""
    for group in range(ranks.size):
        ranks.lowest[group], ranks.highest[group] = math.inf, -math.inf
    for sample in range(size):
        group, score = ranks.groups[sample], scores[sample]
        if not ranks.censored[sample]:
            ranks.lowest[group] = min(ranks.lowest[group], score)
        if not ranks.censored[sample] or group <= censored_up_to:
            ranks.highest[group] = max(ranks.highest[group], score)


@helper
def _find_intervals(size: int, scores: Pointer, ranks: RankGroups, free: FreeIntervals) -> None:
    """Give every other group the intervals that the groups between leave it."""
    _find_spans(size, scores, ranks, ranks.size)
    for index in range(free.size):
        sample = free.samples[index]
        group = ranks.groups[sample]
        free.lower[index] = -math.inf if ranks.censored[sample] else ranks.highest[group - 1]
        free.upper[index] = ranks.lowest[group + 1]


@helper
def _tally(
    size: int, state: GibbsState, level: float, ranks: RankGroups, sums: RunningSums
) -> None:
    for sample in range(size):
        sums.scores[sample] += state.scores[sample] - level
        sums.squares[sample] += (state.scores[sample] - level) ** 2
        sums.expected[sample] += state.expected[sample] - level
    _find_spans(size, state.scores, ranks, ZERO)
    for group in range(ranks.size):
        sums.lowest[group] += ranks.lowest[group] - level
        sums.highest[group] += ranks.highest[group] - level


@kernel
def redraw(
    columns: SparseColumns,
    state: GibbsState,
    free: FreeIntervals,
    reflections: int,
    random: np.random.Generator,
) -> None:
    """Draw each free score anew, after mirroring those with room in their slices several times.

    Mirroring is overrelaxation: it carries a smooth patch of ties along instead of jittering it.
    """
    _redraw(pointers(columns), pointers(state), pointers(free), reflections, random)


@helper
def _redraw(
    columns: SparseColumns,
    state: GibbsState,
    free: FreeIntervals,
    reflections: int,
    random: np.random.Generator,
) -> None:
    for remaining in range(reflections, -1, -1):
        for index in range(free.size):
            sample, lower, upper = free.samples[index], free.lower[index], free.upper[index]
            variance, score = 1 / columns.precisions[sample], state.scores[sample]
            if remaining and (upper - lower) ** 2 < variance:
                continue
            mean = score - variance * _dot(columns, sample, state.residuals)
            reach = math.sqrt((score - mean) ** 2 + 2 * variance * random.standard_exponential())
            low, high = max(lower, mean - reach), min(upper, mean + reach)
            moved = low + high - score
            if not remaining:
                moved = low + (high - low) * random.random()
                state.expected[sample] = _truncated_mean(mean, variance, lower, upper, moved)
            state.scores[sample] = min(max(moved, lower), upper)
            _add(columns, sample, moved - score, state.residuals)


@helper
def _truncated_mean(mean: float, variance: float, lower: float, upper: float, draw: float) -> float:
    """Return the mean of a truncated normal or, where that would be mostly rounding, a draw."""
    spread = math.sqrt(variance)
    sign = -1.0 if upper - mean < mean - lower else 1.0
    first, second = sign * (lower - mean) / spread, sign * (upper - mean) / spread
    near, far = min(first, second), max(first, second)
    if far - near < 1e-4:
        return draw if (far - near) * abs(near) > 1e-2 else (lower + upper) / 2
    if near > _FAR:
        return draw
    density = math.exp(-near * near / 2) - math.exp(-far * far / 2)
    probability = math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))
    return mean + sign * spread * math.sqrt(2 / math.pi) * density / probability


@helper
def _stretch(
    columns: SparseColumns,
    state: GibbsState,
    order: Pointer,
    idle: Pointer,
    random: np.random.Generator,
) -> None:
    """Move scores at every spacing in rank, and carry those between along in proportion.

    These are the moves of a Brownian bridge built by halving. Independent scores would be drawn
    almost anew, where single moves need as many sweeps as the square of their count.
    """
    last, spacing = columns.size - 1, 2 + int(3 * random.random())
    while spacing <= 2 * last:
        before, rank = 0, 0
        after = min(1 + int(spacing * random.random()), last)
        while before < last:
            if after > idle[before]:
                _move_rank(columns, state, order, before, rank, after, random)
            before, rank, after = rank, after, min(after + spacing, last)
        spacing *= 4


@helper
def _move_rank(
    columns: SparseColumns,
    state: GibbsState,
    order: Pointer,
    before: int,
    rank: int,
    after: int,
    random: np.random.Generator,
) -> None:
    """Move one rank between two others. At an end of the order, one of them is itself."""
    scores, first, stop = state.scores, min(before + 1, rank), max(after, rank + 1)
    middle = scores[order[rank]]
    left = middle - scores[order[before]] if before < rank else math.inf
    right = scores[order[after]] - middle if rank < after else math.inf
    if not (left > 0 and right > 0):
        return
    curvature = slope = 0.0
    for at in range(first, stop):
        _add(columns, order[at], _share(scores[order[at]] - middle, left, right), state.scratch)
    wide = (stop - first) * columns.starts[columns.size] > columns.size**2
    for row in range(columns.size if wide else 0):
        curvature += state.scratch[row] ** 2
        slope += state.scratch[row] * state.residuals[row]
    for at in range(first, first if wide else stop):
        share = _share(scores[order[at]] - middle, left, right)
        curvature += share * _dot(columns, order[at], state.scratch)
        slope += share * _dot(columns, order[at], state.residuals)
    step = _draw_step(rank - first, left, stop - 1 - rank, right, slope, curvature, random)
    for row in range(columns.size if wide else 0):
        state.residuals[row] += step * state.scratch[row]
        state.scratch[row] = 0.0
    for at in range(first, stop):
        sample = order[at]
        scores[sample] += step * _share(scores[sample] - middle, left, right)
        for entry in range(columns.starts[sample], 0 if wide else columns.starts[sample + 1]):
            row = columns.rows[entry]
            state.residuals[row] += step * state.scratch[row]
            state.scratch[row] = 0.0


@helper
def _share(away: float, left: float, right: float) -> float:
    return 1 + away / left if away < 0 else 1 - away / right


@helper
def _draw_step(
    below: int,
    left: float,
    above: int,
    right: float,
    slope: float,
    curvature: float,
    random: np.random.Generator,
) -> float:
    """Draw from the Gaussian times the Jacobian of stretching the scores on either side."""
    drop = random.standard_exponential()
    # The Jacobian's logarithm lies under its tangent, so this parabola's roots enclose the slice.
    peak = (below / left - above / right - slope) / curvature
    reach = math.sqrt(peak * peak + 2 * drop / curvature)
    low, high = max(peak - reach, -left), min(peak + reach, right)
    for _ in range(200):
        step = low + (high - low) * random.random()
        gain = below * math.log1p(step / left) + above * math.log1p(-step / right)
        if gain - step * (slope + curvature * step / 2) >= -drop:
            return step
        low, high = (step, high) if step < 0 else (low, step)
    return 0.0


@helper
def _dot(columns: SparseColumns, column: int, vector: Pointer) -> float:
    """Multiply a column of B by a vector, in two sums so that no addition waits for the last."""
    start, stop = columns.starts[column], columns.starts[column + 1]
    even = odd = 0.0
    for entry in range(start, stop - 1, 2):
        even += columns.entries[entry] * vector[columns.rows[entry]]
        odd += columns.entries[entry + 1] * vector[columns.rows[entry + 1]]
    if (stop - start) % 2:
        even += columns.entries[stop - 1] * vector[columns.rows[stop - 1]]
    return even + odd


@helper
def _add(columns: SparseColumns, column: int, amount: float, vector: Pointer) -> None:
    for entry in range(columns.starts[column], columns.starts[column + 1]):
        vector[columns.rows[entry]] += amount * columns.entries[entry]
