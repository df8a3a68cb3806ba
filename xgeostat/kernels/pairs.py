"""Sums over all pairs of points by distance and direction, without a table of pairs.

The tree finds the leaves near each leaf. The pairs between one leaf and a few consecutive
others fall in only a few bins, so each of those bins takes one vectorised pass over them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.lags import SUMS, Classes, first_bin, lag_between, within_cone
from xgeostat.kernels.pairing import Nearby, Pairing, near_leaves, nearby_for
from xgeostat.kernels.pointer import Pointer, as_numbers, pointers, vectors
from xgeostat.kernels.tree import AXES, position
from xgeostat.kernels.vector import LANES, Vector, bits, maximum, minimum, splat, sqrt, where

_LEAVES_AT_ONCE = 4


class _Scratch(NamedTuple):
    east: Pointer
    north: Pointer
    up: Pointer
    lengths: Pointer
    terms: Pointer
    #: The lengths within the cone at hand, and the squared sines off its axis.
    distances: Pointer
    sines: Pointer
    upward: Pointer


def sum_pairs(classes: Classes, rooted: bool, pairing: Pairing) -> NDArray[np.float64]:
    """Return `SUMS` rows by bin. A pair's term is its difference squared, or else `rooted`."""
    sums = vectors(classes.size * SUMS)
    sums[:] = 0
    scratch = _Scratch(*(vectors(LANES * _LEAVES_AT_ONCE) for _ in _Scratch._fields))
    _sum_pairs(pairing, classes, rooted, nearby_for(pairing), scratch, sums)
    return np.asarray(sums.sum(axis=1).reshape(-1, SUMS).T)


@kernel
def _sum_pairs(
    pairing: Pairing, classes: Classes, rooted: bool, near: Nearby, work: _Scratch, sums: Pointer
) -> None:
    pairing, classes, near = pointers(pairing), pointers(classes), pointers(near)
    work, sums, size = pointers(work), pointers(sums), pairing.left.tree.size
    for leaf in range(pairing.part, (size + LANES - 1) // LANES, pairing.parts):
        start, stop = near_leaves(pairing, leaf, classes.reach, near)
        for first in range(start, stop, _LEAVES_AT_ONCE):
            others = min(_LEAVES_AT_ONCE, stop - first)
            count = min(LANES, size - LANES * leaf) * others
            span = _measure(pairing, classes, leaf, near.leaves + first, others, work)
            for index in range(count if rooted else 0):
                work.terms[index] = sqrt(sqrt(work.terms[index]))
            for cone in range(max(classes.cones, 1)):
                for index in range(count if classes.cones else 0):
                    lag = work.east[index], work.north[index], work.up[index], work.lengths[index]
                    found = within_cone(classes, cone, lag)
                    work.distances[index], work.sines[index], work.upward[index] = found
                _add_to_bins(classes, work, count, span, sums + SUMS * classes.bins * cone)


@helper
def _measure(
    pairing: Pairing, classes: Classes, leaf: int, others: Pointer, count: int, work: _Scratch
) -> tuple[Vector, Vector]:
    """Store the lags and squared differences of some pairs; return the span of their lengths."""
    left, right, directed = pairing.left, pairing.right, classes.cones > 0
    nearest, farthest = splat(math.inf), splat(0.0)
    for point in range(min(LANES, left.tree.size - LANES * leaf)):
        start = position(left.tree, LANES * leaf + point)
        value = as_numbers(left.values + leaf)[point]
        for index in range(count):
            ends, entry = right.tree.leaves + AXES * others[index], point * count + index
            lag = lag_between(directed and classes.spherical, start, ends[0], ends[1], ends[2])
            if directed:
                work.east[entry], work.north[entry], work.up[entry] = lag[0], lag[1], lag[2]
            difference = right.values[others[index]] - value
            work.lengths[entry], work.terms[entry] = lag[3], difference * difference
            nearest, farthest = minimum(lag[3], nearest), maximum(lag[3], farthest)
        if pairing.same and others[0] == leaf:  # each pair once, and no point with itself
            for lane in range(point + 1):
                as_numbers(work.lengths + point * count)[lane] = math.inf
    return nearest, farthest


@helper
def _add_to_bins(
    classes: Classes, work: _Scratch, count: int, span: tuple[Vector, Vector], sums: Pointer
) -> None:
    lengths = work.distances if classes.cones else work.lengths
    for bin_ in range(first_bin(classes, span[0]), classes.bins):
        lower, upper = classes.edges[bin_], classes.edges[bin_ + 1]
        if not bits(span[1] > lower):
            break
        pairs = distances = terms = sines = upward = splat(0.0)
        for index in range(count):
            inside = (lengths[index] > lower) & (lengths[index] <= upper)
            pairs = where(inside, pairs + 1.0, pairs)
            distances = where(inside, distances + lengths[index], distances)
            terms = where(inside, terms + work.terms[index], terms)
        for index in range(count if classes.cones else 0):
            inside = (lengths[index] > lower) & (lengths[index] <= upper)
            sines = where(inside, sines + work.sines[index], sines)
            upward = where(inside, upward + work.upward[index], upward)
        totals = sums + SUMS * bin_
        totals[0], totals[1] = totals[0] + pairs, totals[1] + distances
        totals[2], totals[3] = totals[2] + terms, totals[3] + sines
        totals[4] = totals[4] + upward
