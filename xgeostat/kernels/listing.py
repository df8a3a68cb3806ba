"""Visiting pairs one at a time: for classes that are not bins, and for what is not a sum."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import kernel
from xgeostat.kernels.lags import SUMS, Classes, add, classify, lag_between
from xgeostat.kernels.pairing import Nearby, Pairing, near_leaves, nearby_for
from xgeostat.kernels.pointer import Pointer, as_numbers, pointers
from xgeostat.kernels.tree import AXES, position
from xgeostat.kernels.vector import LANES, lane

_BATCH = 2**16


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


def sum_each_pair(classes: Classes, pairing: Pairing) -> NDArray[np.float64]:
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
    """Go on from the `cursor`, a left leaf and a place among its near ones, until `out` is full."""
    pairing, classes, near = pointers(pairing), pointers(classes), pointers(near)
    cursor, out, sums = pointers(cursor), pointers(out), pointers(sums)
    left, right, count = pairing.left, pairing.right, 0
    while LANES * cursor[0] < left.tree.size:
        leaf = cursor[0]
        start, stop = near_leaves(pairing, leaf, classes.reach, near)
        for place in range(max(start, cursor[1]), stop):
            if count >= _BATCH:
                cursor[1] = place
                return count
            other = near.leaves[place]
            ends = right.tree.leaves + AXES * other
            for point in range(LANES * leaf, min(LANES * leaf + LANES, left.tree.size)):
                origin = position(left.tree, point)
                lag = lag_between(classes.spherical, origin, ends[0], ends[1], ends[2])
                difference = right.values[other] - as_numbers(left.values)[point]
                lowest = max(point + 1 - LANES * other, 0) if pairing.same else 0
                for cone in range(max(classes.cones, 1)):
                    found, off, upward = classify(classes, cone, lag)
                    for index in range(lowest, min(LANES, right.tree.size - LANES * other)):
                        own, square = int(lane(found, index)), lane(difference, index) ** 2
                        if listing:
                            out.numbers[count], out.squares[count] = own, square
                            out.first[count], out.second[count] = point, LANES * other + index
                            count += own >= 0
                        elif own >= 0:
                            distance, sine = lane(lag[3], index), lane(off, index)
                            add(sums + SUMS * own, 1.0, distance, square, sine, lane(upward, index))
        cursor[0], cursor[1] = leaf + pairing.parts, 0
    return count
