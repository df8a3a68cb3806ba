"""Despiking: normal scores that tell ties apart, at random or by their neighbours."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import (
    WEIGHTS,
    Samples,
    require_samples,
)
from xgeostat.margins import Anamorphosis
from xgeostat.transforms.histogram import count_values
from xgeostat.transforms.ranks import TailOptions, classical_anamorphosis, ordered_scores

#: The neighbourhood sizes of local despiking, each for the ties that those before it leave.
_NEIGHBORS = (8, 32, 128, 512)
_AT_ONCE = 2**21


@dataclass(frozen=True)
class NormalScores:
    """The anamorphosis of one set of samples, and their despiked scores."""

    transform: Anamorphosis
    #: A score per sample, or a row of them per realization. None if the transform gives them.
    scores: Array | None = None
    #: The fields of the `TransformRecord` besides the transform.
    details: dict[str, Any] = field(default_factory=dict)
    #: After Gibbs sampling, the model of the scores as JSON, and the attrs on convergence.
    model: str | None = None
    convergence: dict[str, Any] = field(default_factory=dict)


def score_by_order(ties: str, ends: TailOptions, samples: Samples, seed: int) -> NormalScores:
    """Give tied values one score, or despike them in a random or a local order."""
    distinct, counts = np.unique(samples.values, return_counts=True)
    tied = None if ties == "average" else distinct[counts > 1]
    found = count_values(samples.values, samples.columns[WEIGHTS], samples.name, tied)
    require_samples(samples.name, found.samples, len(samples), at_least=2)
    transform = classical_anamorphosis(found, ends, samples.name)
    if ties == "average":
        return NormalScores(transform)
    random = np.random.default_rng(seed)
    order = (
        local_order(samples, random) if ties == "local" else _random_order(samples.values, random)
    )
    scores = ordered_scores(order, samples.columns[WEIGHTS])
    return NormalScores(
        transform, scores.clip(*transform._stretch(samples.values)), {"listed": found.complete}
    )


def _random_order(values: Array, random: np.random.Generator) -> Indices:
    """Return the order that sorts values, with ties broken at random."""
    return np.lexsort((random.random(len(values)), values))


def local_order(samples: Samples, random: np.random.Generator) -> Indices:
    """Return the order that sorts samples, ties by the mean rank around them, then at random."""
    ranks = scipy.stats.rankdata(samples.values)
    tree, refined = scipy.spatial.KDTree(samples.coordinates.T), ranks
    for count in _NEIGHBORS:
        doubled = (2 * refined).astype(int)  # mean ranks are multiples of a half
        tied = np.flatnonzero(np.bincount(doubled)[doubled] > 1)
        around = np.zeros(len(ranks))
        for some in np.array_split(tied, 1 + len(tied) * count // _AT_ONCE):
            around[some] = _mean_around(tree, ranks, some, count)
        refined = _break_ties(refined, around)
    return _random_order(refined, random)


def _mean_around(tree: "scipy.spatial.KDTree", ranks: Array, rows: Indices, count: int) -> Array:
    """Return the mean rank of the `count` nearest neighbours of some samples.

    Neighbours as far as the first one beyond are left out, so that no side is favoured.
    """
    distances, found = tree.query(tree.data[rows], k=np.arange(1, count + 3))
    inside = (distances < distances[:, -1:] * (1 - 1e-9)) & (found != rows[:, None])
    sizes, sums = inside.sum(axis=1), (np.append(ranks, 0)[found] * inside).sum(axis=1)
    return np.where(sizes > 0, sums / sizes.clip(1), ranks[rows])


def _break_ties(ranks: Array, keys: Array) -> Array:
    """Return dense ranks, in which ties among `ranks` are broken by `keys`."""
    order = np.lexsort((keys, ranks))
    steps = (np.diff(ranks[order]) != 0) | (np.diff(keys[order]) != 0)
    refined = np.empty(len(order))
    refined[order] = np.r_[0, steps.cumsum()]
    return refined
