"""Putting equal values in an order: by chance, or by their neighbours as Verly does."""

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.spatial.samples import Samples
from xgeostat.spatial.variograms import Array

#: The sizes of the neighbourhoods, each for the ties that those before it leave.
_NEIGHBORS = (8, 32, 128, 512)
_AT_ONCE = 2**21

Indices = NDArray[np.intp]


def random_order(values: Array, random: np.random.Generator) -> Indices:
    """Sort values, and equal ones by chance."""
    return np.lexsort((random.random(len(values)), values))


def local_order(samples: Samples, random: np.random.Generator) -> Indices:
    """Sort samples, and equal ones by the mean rank around them, or failing that by chance."""
    ranks = scipy.stats.rankdata(samples.values)
    tree, places = scipy.spatial.KDTree(samples.coordinates.T), ranks
    for count in _NEIGHBORS:
        tied = np.flatnonzero(np.bincount((2 * places).astype(int))[(2 * places).astype(int)] > 1)
        around = np.zeros(len(ranks))
        for some in np.array_split(tied, 1 + len(tied) * count // _AT_ONCE):
            around[some] = _mean_around(tree, ranks, some, count)
        places = _refined(places, around)
    return random_order(places, random)


def _mean_around(tree: "scipy.spatial.KDTree", ranks: Array, own: Indices, count: int) -> Array:
    """Leave out neighbours that are as far as the first one beyond, so that no side is favoured."""
    distances, found = tree.query(tree.data[own], k=np.arange(1, count + 3))
    inside = (distances < distances[:, -1:] * (1 - 1e-9)) & (found != own[:, None])
    sizes, sums = inside.sum(axis=1), (np.append(ranks, 0)[found] * inside).sum(axis=1)
    return np.where(sizes > 0, sums / sizes.clip(1), ranks[own])


def _refined(places: Array, keys: Array) -> Array:
    """Rank by the places, and within equal places by the keys."""
    order = np.lexsort((keys, places))
    steps = (np.diff(places[order]) != 0) | (np.diff(keys[order]) != 0)
    refined = np.empty(len(order))
    refined[order] = np.r_[0, steps.cumsum()]
    return refined
