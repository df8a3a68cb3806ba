"""Weighted sums over the pairs of points, for all that the plain sums cannot give.

Those are declustering weights, pairs within holes, relative differences, and the means and the
variances of the pairs' two ends.
"""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel, run_stoppable
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, is_set, pointers
from xgeostat.kernels.simd.vector import LANES, Vector, bits, lane, sqrt, where
from xgeostat.kernels.variogram.lags import SUMS, Classes, add, classify, sense
from xgeostat.kernels.variogram.pairs import (
    Nearby,
    Pairing,
    lags_to_leaf,
    near_leaves,
    nearby_for,
    operations,
)

#: The term of a pair: its squared difference; the 4th root of that; that over its squared mean; or
#: the squared difference again, along with the moments of its ends.
SQUARE, ROOT, RELATIVE, ENDS = range(4)

#: The rows after the `SUMS`, which are weighted and so start with the sum of the weights. They are
#: the count of pairs and, for `ENDS`, the weighted sums of s, s², d and s d, where s is the sum of
#: a pair's values and d its head less its tail.
PAIR_COUNT, SUM, SQUARED_SUM, DIFFERENCE, PRODUCT, MOMENTS = range(SUMS, SUMS + 6)


def sum_moments(classes: Classes, term: int, pairing: Pairing) -> Array:
    """Return `MOMENTS` rows by class. A pair's weight is the product of those of its points."""
    sums = np.zeros(classes.size * MOMENTS)
    arguments = pairing, classes, term, nearby_for(pairing), sums
    run_stoppable(4 * operations(pairing, classes), _sum_moments, *arguments)
    return sums.reshape(-1, MOMENTS).T


@kernel
def _sum_moments(
    pairing: Pairing, classes: Classes, term: int, near: Nearby, sums: Pointer, flag: Pointer
) -> None:
    pairing, classes, near = pointers(pairing), pointers(classes), pointers(near)
    sums, size = pointers(sums), pairing.left.tree.size
    for leaf in range(pairing.part, (size + LANES - 1) // LANES, pairing.parts):
        if is_set(flag):
            return
        start, stop = near_leaves(pairing, leaf, classes.reach, near)
        for slot in range(start, stop):
            for point in range(LANES * leaf, min(LANES * leaf + LANES, size)):
                _add_leaf(pairing, classes, term, point, near.leaves[slot], sums)


@helper
def _add_leaf(
    pairing: Pairing, classes: Classes, term: int, point: int, leaf: int, sums: Pointer
) -> None:
    """Add the pairs of one left point with a right leaf."""
    left, right = pairing.left, pairing.right
    lag = lags_to_leaf(pairing, classes.spherical, point, leaf)
    if not bits(lag[3] <= classes.reach):
        return
    value = as_numbers(left.values)[point]
    difference, both = right.values[leaf] - value, right.values[leaf] + value
    weights = right.weights[leaf] * as_numbers(left.weights)[point]
    terms = weights * _terms(term, difference, both)
    lowest = max(point + 1 - LANES * leaf, 0) if pairing.same else 0
    for cone in range(max(classes.cones, 1)):
        found, off, upward = classify(classes, cone, lag)
        found = where(terms >= 0.0, found, -1.0)
        if not bits(found >= 0.0):
            continue
        onward = sense(classes, cone, lag) * difference
        for index in range(lowest, min(LANES, right.tree.size - LANES * leaf)):
            if lane(found, index) >= 0:
                totals, weight = sums + MOMENTS * int(lane(found, index)), lane(weights, index)
                distance, sine = lane(lag[3], index), lane(off, index)
                add(totals, weight, distance, lane(terms, index), sine, lane(upward, index))
                totals[PAIR_COUNT] = totals[PAIR_COUNT] + 1
                if term == ENDS:
                    _add_ends(totals, weight, lane(both, index), lane(onward, index))


@helper
def _terms(term: int, difference: Vector, both: Vector) -> Vector:
    """Return the term of eight pairs. Two zeros have no relative difference, and give NaN."""
    if term == RELATIVE:
        difference = where(both > 0.0, 2.0 * difference / both, math.nan)
    squares = difference * difference
    return sqrt(sqrt(squares)) if term == ROOT else squares


@helper
def _add_ends(sums: Pointer, weight: float, both: float, difference: float) -> None:
    sums[SUM] = sums[SUM] + weight * both
    sums[SQUARED_SUM] = sums[SQUARED_SUM] + weight * both * both
    sums[DIFFERENCE] = sums[DIFFERENCE] + weight * difference
    sums[PRODUCT] = sums[PRODUCT] + weight * both * difference
