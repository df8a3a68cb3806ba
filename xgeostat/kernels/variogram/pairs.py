"""Sums and lists of the pairs of points, by distance and direction, taken leaf by leaf.

The tree finds the leaves near each leaf. The pairs between one leaf and a few consecutive
others fall in only a few bins, so each of those bins takes one vectorised pass over them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import helper, kernel, run_stoppable
from xgeostat.kernels.search.tree import AXES, Tree, build_tree, leaves_within, position
from xgeostat.kernels.simd.pointer import Pointer, as_numbers, is_set, pointers, vectors
from xgeostat.kernels.simd.vector import (
    LANES,
    Vector,
    bits,
    lane,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)
from xgeostat.kernels.variogram.lags import (
    SUMS,
    Classes,
    Lag,
    add,
    classify,
    edges_of,
    first_bin,
    lag_between,
    within_cone,
)

_LEAVES_AT_ONCE = 4

_BATCH = 2**16


class IndexedPoints(NamedTuple):
    """Indexed points, with a vector per leaf of their values, weights and holes."""

    tree: Tree
    values: Pointer
    weights: Pointer
    #: Only points with the same number here make a pair.
    holes: Pointer


class Pairing(NamedTuple):
    """One of `parts` shares of the pairs of a left and a right point."""

    left: IndexedPoints
    right: IndexedPoints
    #: Whether both sides are the same points, so that each pair is taken one way round only.
    same: bool
    part: int = 0
    parts: int = 1


class Nearby(NamedTuple):
    """The workspace in which `near_leaves` lists leaves."""

    leaves: Pointer
    spare: Pointer


def index_points(
    coordinates: Array, values: Array, weights: Array | float = 1.0, holes: Array | float = 0.0
) -> IndexedPoints:
    """Index points of shape (3, count) that are in `curve_order`."""
    padded = vectors(3 * -(-len(values) // LANES)).reshape(3, -1, LANES)
    padded[:, -1] = 0
    for leaves, column in zip(padded, (values, weights, holes), strict=True):
        leaves.ravel()[: len(values)] = column
    return IndexedPoints(build_tree(coordinates), *padded)


def nearby_for(pairing: Pairing) -> Nearby:
    """Allocate what `near_leaves` needs."""
    return Nearby(*np.empty((2, len(pairing.right.values) + LANES), np.int32))


@helper
def near_leaves(pairing: Pairing, leaf: int, reach: float, near: Nearby) -> tuple[int, int]:
    """List the right leaves within reach of a left one; return the span of those it pairs with."""
    left, right = pairing.left.tree, pairing.right.tree
    lower = upper = position(left, LANES * leaf)
    for point in range(LANES * leaf + 1, min(LANES * leaf + LANES, left.size)):
        x, y, z = position(left, point)
        lower = min(lower[0], x), min(lower[1], y), min(lower[2], z)
        upper = max(upper[0], x), max(upper[1], y), max(upper[2], z)
    count = leaves_within(right, lower, upper, reach, right.size, near.leaves, near.spare)
    first = 0
    while pairing.same and near.leaves[first] < leaf:  # those are counted from the other side
        first += 1
    return first, count


@helper
def lags_to_leaf(pairing: Pairing, spherical: bool, point: int, leaf: int) -> Lag:
    """Return the lags from a left point to a right leaf. One to another hole has the length NaN."""
    left, right = pairing.left, pairing.right
    ends = right.tree.leaves + AXES * leaf
    lag = lag_between(spherical, position(left.tree, point), ends[0], ends[1], ends[2])
    holes, hole = right.holes[leaf], as_numbers(left.holes)[point]
    return lag[0], lag[1], lag[2], where((holes >= hole) & (holes <= hole), lag[3], math.nan)


class _PairWorkspace(NamedTuple):
    east: Pointer
    north: Pointer
    up: Pointer
    lengths: Pointer
    terms: Pointer
    #: The lengths within the cone at hand, and the squared sines off its axis.
    distances: Pointer
    sines: Pointer
    upward: Pointer


def operations(pairing: Pairing, classes: Classes) -> float:
    """Return about the most work that a share of the pairs can take."""
    pairs = pairing.left.tree.size * pairing.right.tree.size / pairing.parts
    return 5.0 * pairs * max(classes.cones, 1)


def sum_pairs(classes: Classes, rooted: bool, pairing: Pairing) -> Array:
    """Return `SUMS` rows by bin, without regard to weights and holes.

    A term is a squared difference or, if `rooted`, its 4th root.
    """
    sums = vectors(classes.size * SUMS)
    sums[:] = 0
    scratch = _PairWorkspace(*(vectors(LANES * _LEAVES_AT_ONCE) for _ in _PairWorkspace._fields))
    arguments = pairing, classes, rooted, nearby_for(pairing), scratch, sums
    run_stoppable(operations(pairing, classes), _sum_pairs, *arguments)
    return np.asarray(sums.sum(axis=1).reshape(-1, SUMS).T)


@kernel
def _sum_pairs(
    pairing: Pairing,
    classes: Classes,
    rooted: bool,
    near: Nearby,
    work: _PairWorkspace,
    sums: Pointer,
    flag: Pointer,
) -> None:
    pairing, classes, near = pointers(pairing), pointers(classes), pointers(near)
    work, sums, size = pointers(work), pointers(sums), pairing.left.tree.size
    for leaf in range(pairing.part, (size + LANES - 1) // LANES, pairing.parts):
        if is_set(flag):
            return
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
                _add_to_bins(classes, cone, work, count, span, sums + SUMS * classes.bins * cone)


@helper
def _measure(
    pairing: Pairing, classes: Classes, leaf: int, others: Pointer, count: int, work: _PairWorkspace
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
            for earlier in range(point + 1):
                as_numbers(work.lengths + point * count)[earlier] = math.inf
    return nearest, farthest


@helper
def _add_to_bins(
    classes: Classes,
    cone: int,
    work: _PairWorkspace,
    count: int,
    span: tuple[Vector, Vector],
    sums: Pointer,
) -> None:
    lengths, edges = work.distances if classes.cones else work.lengths, edges_of(classes, cone)
    for bin_ in range(first_bin(edges, classes.bins, span[0]), classes.bins):
        lower, upper = edges[bin_], edges[bin_ + 1]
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


class Pairs(NamedTuple):
    """Per pair: its class, its left and right point, and their squared difference."""

    numbers: Pointer
    first: Pointer
    second: Pointer
    squares: Pointer


def list_pairs(classes: Classes, pairing: Pairing) -> Iterator[Pairs]:
    """Yield every pair once for each class that it is in. A batch lasts until the next."""
    room = _BATCH + LANES**2 * max(classes.cones, 1)
    batch = Pairs(*np.empty((3, room), np.int32), np.empty(room))  # type: ignore[call-arg]
    cursor, near = np.array([pairing.part, 0], np.int64), nearby_for(pairing)
    while cursor[0] < len(pairing.left.values):
        count = _visit(pairing, classes, near, cursor, True, batch, np.empty(0))
        yield Pairs._make(column[:count] for column in batch)


def sum_each_pair(classes: Classes, pairing: Pairing) -> Array:
    """Return `SUMS` rows by class, whose terms are the squared differences."""
    nothing = Pairs(*np.empty((3, 0), np.int32), np.empty(0))  # type: ignore[call-arg]
    sums, cursor = np.zeros(classes.size * SUMS), np.array([pairing.part, 0], np.int64)
    _visit(pairing, classes, nearby_for(pairing), cursor, False, nothing, sums)
    return sums.reshape(-1, SUMS).T


@kernel
def _visit(
    pairing: Pairing,
    classes: Classes,
    near: Nearby,
    cursor: Pointer,
    listing: bool,
    out: Pairs,
    sums: Pointer,
) -> int:
    """List or sum pairs until `out` is full, from the `cursor`: a left leaf and a near one."""
    pairing, classes, near = pointers(pairing), pointers(classes), pointers(near)
    cursor, out, sums = pointers(cursor), pointers(out), pointers(sums)
    left, right, count = pairing.left, pairing.right, 0
    while LANES * cursor[0] < left.tree.size:
        leaf = cursor[0]
        start, stop = near_leaves(pairing, leaf, classes.reach, near)
        for slot in range(max(start, cursor[1]), stop):
            if count >= _BATCH:
                cursor[1] = slot
                return count
            other = near.leaves[slot]
            for point in range(LANES * leaf, min(LANES * leaf + LANES, left.tree.size)):
                lag = lags_to_leaf(pairing, classes.spherical, point, other)
                difference = right.values[other] - as_numbers(left.values)[point]
                lowest = max(point + 1 - LANES * other, 0) if pairing.same else 0
                for cone in range(max(classes.cones, 1)):
                    found, off, upward = classify(classes, cone, lag)
                    for index in range(lowest, min(LANES, right.tree.size - LANES * other)):
                        class_, square = int(lane(found, index)), lane(difference, index) ** 2
                        if listing:
                            out.numbers[count], out.squares[count] = class_, square
                            out.first[count], out.second[count] = point, LANES * other + index
                            count += class_ >= 0
                        elif class_ >= 0:
                            distance, sine = lane(lag[3], index), lane(off, index)
                            totals = sums + SUMS * class_
                            add(totals, 1.0, distance, square, sine, lane(upward, index))
        cursor[0], cursor[1] = leaf + pairing.parts, 0
    return count
