"""The pairs within one set of points, or between two, leaf by leaf."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.pointer import Pointer, vectors
from xgeostat.kernels.tree import Tree, build_tree, leaves_within, position
from xgeostat.kernels.vector import LANES


class Points(NamedTuple):
    """Indexed points, with a vector of values per leaf."""

    tree: Tree
    values: Pointer


class Pairing(NamedTuple):
    """One of `parts` shares of the pairs of a left and a right point."""

    left: Points
    right: Points
    #: Whether both sides are the same points, so that each pair is taken one way round only.
    same: bool
    part: int = 0
    parts: int = 1


class Nearby(NamedTuple):
    """Room to list leaves in."""

    leaves: Pointer
    spare: Pointer


def index_points(coordinates: NDArray[np.float64], values: NDArray[np.float64]) -> Points:
    """Index points of shape (3, count) that are in `curve_order`."""
    padded = vectors(-(-len(values) // LANES))
    padded[-1] = 0
    padded.ravel()[: len(values)] = values
    return Points(build_tree(coordinates), padded)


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
