"""Choosing the groups of samples whose likelihoods are summed.

Few samples form one group, and the likelihood is exact. Of many, some runs along the curve are
taken, and some more from ever thinner subsets, so that the time is bounded and every scale is seen.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.spatial.variograms import Array
from xgeostat.variography.fitting.likelihood import Groups, Trial

_MOST_IN_ONE = 256
_GROUP_SIZE = 64
#: The most groups of neighbours, and of each thinner subset.
_FINE_GROUPS, _COARSE_GROUPS = 24, 2
_THINNING = 4
#: The groups of neighbours are chosen among so many, which are checked so many at a time.
_CANDIDATES, _AT_ONCE = 2048, 64
#: Groups stand for the others if their errors are as large on average, within this factor.
_ALIKE = 1.2

Members = NDArray[np.intp]


@dataclass(frozen=True)
class Population:
    """Distinct samples in curve order, with a row each."""

    places: Array
    #: Less their least-squares drift.
    values: Array
    errors: Array
    drift: Array
    #: That of the model, if it is known.
    total_sill: float | None = None

    def usual_groups(self) -> Groups:
        """Return groups that are spread evenly, in units that suit them."""
        members = np.vstack([self._runs(every, most) for every, most in self._levels()])
        if not len(members):  # only the last few values differ
            members = np.flatnonzero(np.diff(self.values))[0] + np.c_[0, 1]
        raw = self._gather(members, 1.0, 1.0)
        first, count = raw.places[0], min(4, members.shape[1])
        spacing = np.median(scipy.spatial.KDTree(first).query(first, k=[count])[0])
        # With replicates at every site, the nearest neighbours say nothing of the scale.
        length = max(spacing, np.median(np.ptp(raw.places, axis=1).max(axis=1)) / 30)
        return self._gather(members, float(length), math.sqrt(np.mean(raw.values**2)) or 1.0)

    def fairer_groups(self, usual: Groups, trial: Trial) -> Groups | None:
        """Return groups drawn by their errors under a model, if the usual ones were not typical.

        That is so when they missed a rare outlier. Each is weighted against its chance.
        """
        if (
            len(self.values) <= _MOST_IN_ONE
            or len(runs := self._runs(1, _CANDIDATES)) <= _FINE_GROUPS
        ):
            return None
        gather = functools.partial(self._gather, length=usual.length, amplitude=usual.amplitude)
        batches = np.array_split(runs, -(-len(runs) // _AT_ONCE))
        sizes = np.hstack([gather(batch).squares(trial) for batch in batches])
        typical = usual.squares(trial)[:_FINE_GROUPS].mean()
        if typical / _ALIKE <= sizes.mean() <= typical * _ALIKE:
            return None
        chances = (1 + sizes / sizes.mean()) / 2
        marks = (np.arange(_FINE_GROUPS) + 0.5) * len(runs) / _FINE_GROUPS
        chosen, times = np.unique(chances.cumsum().searchsorted(marks), return_counts=True)
        members = np.vstack([runs[chosen], *(self._runs(*level) for level in self._levels()[1:])])
        weights = np.pad(
            times / chances[chosen], (0, len(members) - len(chosen)), constant_values=1
        )
        return replace(gather(members), weights=weights)

    @property
    def _size(self) -> int:
        count = len(self.values)
        return count if count <= _MOST_IN_ONE else -(-count // (count // _GROUP_SIZE))

    def _levels(self) -> list[tuple[int, int]]:
        """List the steps by which the samples are thinned, and the groups to take at each."""
        levels, last = [(1, _FINE_GROUPS)], len(self.values) // self._size
        while levels[-1][0] < last:
            levels.append((min(_THINNING * levels[-1][0], last), _COARSE_GROUPS))
        return levels

    def _runs(self, every: int, most: int) -> Members:
        count, span = len(self.values), self._size * every
        available = -(-count // span) if every == 1 else count // span
        span = max(span, count // available)
        starts = np.linspace(0, count - span, available).astype(np.intp)
        runs = starts[:, None] + np.arange(self._size) * span // self._size
        # Where the values are all alike, as in a dry region, there is nothing to learn.
        runs = runs[np.ptp(self.values[runs], axis=1) > 0]
        taken = min(most, len(runs))
        return runs[((np.arange(taken) + 0.5) * len(runs) / max(taken, 1)).astype(np.intp)]

    def _gather(self, members: Members, length: float, amplitude: float) -> Groups:
        places = self.places[members] - self.places[members].mean(axis=1, keepdims=True)
        # A drift of many terms would leave little of a small group, and the values lack it already.
        size = members.shape[1]
        crowded = self.drift.shape[1] > size // 2 and size < len(self.values)
        basis = _orthonormal(self.drift[members, : 1 if crowded else None])
        values = self.values[members]
        rest = values - (basis @ (basis.mT @ values[..., None]))[..., 0]
        errors, weights = self.errors[members] / amplitude**2, np.ones(len(members))
        groups = Groups(
            places / length, rest / amplitude, errors, basis, weights, length, amplitude
        )
        return replace(groups, total_sill=self.total_sill)


def _orthonormal(drift: Array) -> Array:
    drift = np.concatenate([drift[..., :1], drift[..., 1:] - drift[:, :1, 1:]], axis=-1)
    lengths = np.linalg.norm(drift, axis=1, keepdims=True)
    left, sizes, _ = np.linalg.svd(drift / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return np.asarray(left * (sizes > 1e-9)[:, None])
