"""Sums over all pairs of points by distance, without a table of pairs.

The tree finds the leaves near each leaf. The pairs between one leaf and a few consecutive
others fall in only a few bins, so each of those bins takes one vectorised pass over them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.pointer import Pointer, as_numbers, pointers, vectors
from xgeostat.kernels.tree import AXES, Position, Tree, leaves_within, position, squared_distances
from xgeostat.kernels.vector import LANES, Vector, bits, maximum, minimum, splat, sqrt, where

#: Per bin: the sums of pairs, of their distances, and of their squared differences.
_SUMS = 3
_LEAVES_AT_ONCE = 4


class _Scratch(NamedTuple):
    near: Pointer
    spare: Pointer
    distances: Pointer
    squares: Pointer


def sum_pairs(
    tree: Tree, values: NDArray[np.float64], edges: NDArray[np.float64], part: int, parts: int
) -> NDArray[np.float64]:
    """Return three rows of sums by bin (lower, upper], over one of `parts` shares of the pairs."""
    bins, leaves = len(edges) - 1, -(-tree.size // LANES)
    padded, sums = vectors(leaves), vectors(bins * _SUMS)
    padded[-1], sums[:] = 0, 0
    padded.ravel()[: tree.size] = values
    scratch = _Scratch(
        *(np.empty(leaves + LANES, np.int32) for _ in range(2)),
        *(vectors(LANES * _LEAVES_AT_ONCE) for _ in range(2)),
    )
    _sum_pairs(tree, padded, edges, bins, part, parts, scratch, sums)
    return np.asarray(sums.sum(axis=1).reshape(bins, _SUMS).T)


@kernel
def _sum_pairs(
    tree: Tree,
    values: Pointer,
    edges: Pointer,
    bins: int,
    part: int,
    parts: int,
    work: _Scratch,
    sums: Pointer,
) -> None:
    tree, values, edges = pointers(tree), pointers(values), pointers(edges)
    work, sums = pointers(work), pointers(sums)
    reach = edges[bins] * (1 + 1e-12)
    for leaf in range(part, (tree.size + LANES - 1) // LANES, parts):
        points = min(LANES, tree.size - LANES * leaf)
        lower, upper = _box(tree, LANES * leaf, points)
        count = leaves_within(tree, lower, upper, reach, tree.size, work.near, work.spare)
        own = 0
        while work.near[own] < leaf:  # those pairs are counted from the other side
            own += 1
        for first in range(own, count, _LEAVES_AT_ONCE):
            others = min(_LEAVES_AT_ONCE, count - first)
            span = _measure(tree, values, leaf, points, work.near + first, others, work)
            _add_to_bins(work, points * others, span, edges, bins, sums)


@helper
def _box(tree: Tree, first: int, count: int) -> tuple[Position, Position]:
    lower = upper = position(tree, first)
    for point in range(first + 1, first + count):
        x, y, z = position(tree, point)
        lower = min(lower[0], x), min(lower[1], y), min(lower[2], z)
        upper = max(upper[0], x), max(upper[1], y), max(upper[2], z)
    return lower, upper


@helper
def _measure(
    tree: Tree, values: Pointer, leaf: int, points: int, others: Pointer, count: int, work: _Scratch
) -> tuple[Vector, Vector]:
    """Store the distances and squared differences of some pairs; return the distances' span."""
    nearest, farthest = splat(math.inf), splat(0.0)
    for point in range(points):
        origin, value = position(tree, LANES * leaf + point), as_numbers(values + leaf)[point]
        distances, squares = work.distances + point * count, work.squares + point * count
        for index in range(count):
            distance = sqrt(squared_distances(tree.leaves + AXES * others[index], origin))
            difference = values[others[index]] - value
            distances[index], squares[index] = distance, difference * difference
            nearest, farthest = minimum(distance, nearest), maximum(distance, farthest)
        if others[0] == leaf:  # within a leaf, each pair once and no point with itself
            for lane in range(point + 1):
                as_numbers(distances)[lane] = math.inf
    return nearest, farthest


@helper
def _add_to_bins(
    work: _Scratch,
    count: int,
    span: tuple[Vector, Vector],
    edges: Pointer,
    bins: int,
    sums: Pointer,
) -> None:
    first, last = 0, bins
    while first < last:
        middle = (first + last) >> 1
        reached = bits(span[0] <= edges[middle + 1]) != 0
        first, last = (first, middle) if reached else (middle + 1, last)
    for bin_ in range(first, bins):
        lower, upper = edges[bin_], edges[bin_ + 1]
        if not bits(span[1] > lower):
            break
        pairs = distances = squares = splat(0.0)
        for index in range(count):
            distance = work.distances[index]
            inside = (distance > lower) & (distance <= upper)
            pairs = where(inside, pairs + 1.0, pairs)
            distances = where(inside, distances + distance, distances)
            squares = where(inside, squares + work.squares[index], squares)
        totals = sums + _SUMS * bin_
        totals[0], totals[1], totals[2] = (
            totals[0] + pairs,
            totals[1] + distances,
            totals[2] + squares,
        )
