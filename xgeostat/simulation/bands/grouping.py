"""Grouping places so that no table spans much more than its places need."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: Up to this many places that lie too far apart are taken singly, without a search for clusters.
_FEW = 128
#: The places that stay in the cache together, and the most entries of a table.
_CACHED, _LONGEST = 2**13, 2**20


def group_places(
    places: Array, entries: Callable[[Array], float], alone: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return an order of places, and where each group ends in it.

    A box with some sides needs a table of so many `entries`. A place `alone` costs as much as
    that many.
    """
    pending, groups, sizes = [np.arange(places.shape[1])], [], []
    while pending:
        group = pending.pop()
        own = places.take(group, axis=1)
        sides, count = np.ptp(own, axis=1), len(group)
        needed = entries(sides)
        fits = needed <= min(alone * count, _LONGEST) and not max(_CACHED, 4 * needed) < count
        if fits or count <= _FEW:
            groups.append(group)
            sizes += [count] if fits else [1] * count
        else:
            halves = group[np.argpartition(own[sides.argmax()], count // 2)]
            pending += np.split(halves, [count // 2])
    return np.concatenate(groups), np.cumsum(sizes)
