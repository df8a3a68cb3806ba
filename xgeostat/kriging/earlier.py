"""The neighbours of each place among those before it, for sequential methods."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.earlier import find_earlier
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.ordering import curve_order
from xgeostat.kernels.sharing import share_lists
from xgeostat.kernels.tree import build_tree

Indices = NDArray[np.intp]

_AT_ONCE = 2**14


def coarse_to_fine(count: int) -> Indices:
    """Order positions along the curve by their reversed bits: every prefix is spread evenly."""
    positions, reversed_bits = np.arange(count), np.zeros(count, np.int64)
    for bit in range(count.bit_length()):
        reversed_bits = reversed_bits << 1 | positions >> bit & 1
    return np.argsort(reversed_bits)


def earlier_neighbors(
    places: NDArray[np.float64], first: int, width: int, radius: float
) -> Iterator[tuple[Indices, Indices, Neighbors]]:
    """Yield some places in curve order, some targets among them, and their neighbours.

    The targets are the places from number `first` on. They go in stages, so that most of the places
    in a tree are earlier than its targets.
    """
    order, start = curve_order(places), first
    while start < len(order):
        stop = max(start + start // 2, start + 4 * width)
        members = order[order < stop]
        tree, targets = build_tree(places.take(members, axis=1)), np.flatnonzero(members >= start)
        for some in np.split(targets, range(_AT_ONCE, len(targets), _AT_ONCE)):
            lists = find_earlier(tree, members, some, width, radius)
            yield members, some, share_lists(lists, len(members))
        start = stop
