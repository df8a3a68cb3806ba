"""The samples that an automatic fit sees, and the groups of them whose likelihood it takes.

Few samples form one group, and the likelihood is exact. Of many, some runs along the curve are
taken, and some more from ever thinner subsets, so that the time is bounded and every scale is seen.
The steps of a series are replicates: they lie end to end, and no group spans two.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.data.samples import Samples
from xgeostat.fitting.composite_likelihood import Groups, TrialModel

_MOST_IN_ONE = 256
_GROUP_SIZE = 64
#: The most groups of neighbours, and of each thinner subset.
_FINE_GROUPS, _COARSE_GROUPS = 24, 2
_THINNING = 4
#: The groups of neighbours are chosen among so many, which are evaluated so many at a time.
_CANDIDATES, _AT_ONCE = 2048, 64
#: Groups stand for the others if their errors are as large on average, within this factor.
_ALIKE = 1.2
#: A step has slopes of its own if it has so many samples for each.
PER_SLOPE = 10


@dataclass(frozen=True)
class Population:
    """Distinct samples in curve order, with a row each."""

    coordinates: Array
    #: For a likelihood, the residuals from the least-squares drift.
    values: Array
    errors: Array
    #: The design matrix, with the constant first. It has no columns if the mean is known.
    drift: Array
    #: The model's total sill, if it is known.
    total_sill: float | None = None
    #: Where each step of a series starts, after the first.
    cuts: tuple[int, ...] = ()

    @classmethod
    def of(cls, samples: Samples, drift: Array) -> "Population":
        """Merge the duplicates among samples in curve order, and in their rows of the `drift`."""
        duplicates = find_duplicates(samples)
        return cls(
            samples.coordinates[: samples.cartesian_dimensions, duplicates.starts].T,
            duplicates.average(samples.values),
            duplicates.errors,
            duplicates.average(drift.T).T,
        )

    @classmethod
    def pooled(cls, steps: Sequence["Population"]) -> "Population":
        """Lay steps end to end. A drift of fewer terms than the others is filled up with zeros."""
        if len(steps) == 1:
            return steps[0]
        terms = max(step.drift.shape[1] for step in steps)
        return cls(
            np.vstack([step.coordinates for step in steps]),
            np.hstack([step.values for step in steps]),
            np.hstack([step.errors for step in steps]),
            np.vstack([np.pad(s.drift, [(0, 0), (0, terms - s.drift.shape[1])]) for s in steps]),
            steps[0].total_sill,
            tuple(itertools.accumulate(map(len, steps[:-1]))),
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def steps(self) -> list[slice]:
        """The rows of each step."""
        return [slice(*ends) for ends in itertools.pairwise([0, *self.cuts, len(self)])]

    def take(self, rows: slice | Indices) -> "Population":
        """Return some or all of the samples of one step."""
        arrays = self.coordinates, self.values, self.errors, self.drift
        coordinates, values, errors, drift = (array[rows] for array in arrays)
        return Population(coordinates, values, errors, drift, self.total_sill)

    @property
    def extent(self) -> float:
        """The diagonal of the box around the samples."""
        return float(np.linalg.norm(np.ptp(self.coordinates, axis=0)))

    @functools.cached_property
    def variance(self) -> float:
        """The variance of the values about the mean of their step, or about a known one of 0."""
        if not self.drift.shape[1]:
            return float(np.mean(self.values**2))
        steps = (self.values[rows] for rows in self.steps)
        return float(sum(len(values) * values.var() for values in steps) / len(self))

    def usual_groups(self) -> Groups:
        """Return groups that are spread evenly, in units that suit them."""
        return self.groups_of(self.usual_members())

    def usual_members(self, coarse_groups: int = _COARSE_GROUPS) -> Indices:
        """Return a row of samples per group, with so many groups of each thinner subset."""
        members = np.vstack(
            [self._runs(every, most) for every, most in self._levels(coarse_groups)]
        )
        if not len(members):  # only the last few values differ
            changes = np.setdiff1d(np.flatnonzero(np.diff(self.values)), np.subtract(self.cuts, 1))
            members = changes[0] + np.c_[0, 1]
        return members

    def groups_of(self, members: Indices) -> Groups:
        """Return the groups of some rows of samples, in units that suit them."""
        raw = self._gather(members, 1.0, 1.0)
        first, count = raw.coordinates[0], min(4, members.shape[1])
        spacing = np.median(scipy.spatial.KDTree(first).query(first, k=[count])[0])
        # With replicates at every site, the nearest neighbours say nothing of the scale.
        length = max(spacing, np.median(np.ptp(raw.coordinates, axis=1).max(axis=1)) / 30)
        return self._gather(members, float(length), math.sqrt(np.mean(raw.values**2)) or 1.0)

    def fairer_groups(self, usual: Groups, trial: TrialModel) -> Groups | None:
        """Return groups drawn by their errors under a model, if the usual ones were not typical.

        That is so when they missed a rare outlier. Each is weighted against its chance.
        """
        runs, wanted = self._runs(1, _CANDIDATES), self._fine_groups
        if len(self) <= _MOST_IN_ONE or len(runs) <= wanted:
            return None
        gather = functools.partial(self._gather, length=usual.length, amplitude=usual.amplitude)
        batches = np.array_split(runs, -(-len(runs) // _AT_ONCE))
        sizes = np.hstack([gather(batch).squares(trial) for batch in batches])
        typical = usual.squares(trial)[:wanted].mean()
        if typical / _ALIKE <= sizes.mean() <= typical * _ALIKE:
            return None
        chances = (1 + sizes / sizes.mean()) / 2
        marks = (np.arange(wanted) + 0.5) * len(runs) / wanted
        chosen, times = np.unique(chances.cumsum().searchsorted(marks), return_counts=True)
        members = np.vstack([runs[chosen], *(self._runs(*level) for level in self._levels()[1:])])
        weights = np.pad(
            times / chances[chosen], (0, len(members) - len(chosen)), constant_values=1
        )
        return replace(gather(members), weights=weights)

    @functools.cached_property
    def _counts(self) -> Indices:
        return np.diff([0, *self.cuts, len(self)])

    @functools.cached_property
    def _size(self) -> int:
        """The size of the groups, which steps with three quarters of all samples can fill."""
        counts = np.sort(self._counts)
        count = int(counts[np.searchsorted(counts.cumsum(), len(self) / 4)])
        whole = count <= _MOST_IN_ONE and not self.cuts
        return count if whole else -(-count // max(count // _GROUP_SIZE, 1))

    @property
    def _fine_groups(self) -> int:
        """How many groups of neighbours to take: of a series more, and most if they are small."""
        return 2 * _FINE_GROUPS * _GROUP_SIZE // max(self._size, 8) if self.cuts else _FINE_GROUPS

    def _levels(self, coarse_groups: int = _COARSE_GROUPS) -> list[tuple[int, int]]:
        """List the strides by which the samples are thinned, and the groups to take at each."""
        levels, last = [(1, self._fine_groups)], int(self._counts.max()) // self._size
        while levels[-1][0] < last:
            levels.append((min(_THINNING * levels[-1][0], last), coarse_groups))
        return levels

    def _runs(self, every: int, most: int) -> Indices:
        steps = (rows for rows in self.steps if rows.stop - rows.start >= self._size * every)
        runs = np.vstack([self._runs_in(rows, every) for rows in steps])
        # Where the values are all alike, as in a dry region, there is nothing to learn.
        runs = runs[np.ptp(self.values[runs], axis=1) > 0]
        taken = min(most, len(runs))
        return runs[((np.arange(taken) + 0.5) * len(runs) / max(taken, 1)).astype(np.intp)]

    def _runs_in(self, rows: slice, every: int) -> Indices:
        count, span = rows.stop - rows.start, self._size * every
        available = -(-count // span) if every == 1 else count // span
        span = max(span, count // available)
        starts = rows.start + np.linspace(0, count - span, available).astype(np.intp)
        return np.asarray(starts[:, None] + np.arange(self._size) * span // self._size)

    def _gather(self, members: Indices, length: float, amplitude: float) -> Groups:
        coordinates = self.coordinates[members]
        coordinates = (coordinates - coordinates.mean(axis=1, keepdims=True)) / length
        # A drift of many terms would leave little of a small group, and the values lack it already.
        size = members.shape[1]
        crowded = self.drift.shape[1] > size // 2 and size < len(self)
        basis = _orthonormal(self.drift[members, : 1 if crowded else None])
        values = self.values[members]
        rest = values - (basis @ (basis.mT @ values[..., None]))[..., 0]
        errors, weights = self.errors[members] / amplitude**2, np.ones(len(members))
        return Groups(
            coordinates,
            rest / amplitude,
            errors,
            basis,
            weights,
            length,
            amplitude,
            self.variance / amplitude**2,
            self.total_sill,
        )


def _orthonormal(drift: Array) -> Array:
    drift = np.concatenate([drift[..., :1], drift[..., 1:] - drift[:, :1, 1:]], axis=-1)
    lengths = np.linalg.norm(drift, axis=1, keepdims=True)
    left, sizes, _ = np.linalg.svd(drift / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return np.asarray(left * (sizes > 1e-9)[:, None])


def regress_by_step(terms: Array, values: Array, steps: Indices) -> Array:
    """Return least-squares residuals, with slopes of its own for each step that has enough samples.

    Kriging estimates them anew at each step, and the bands of an image may differ even in sign.
    """

    def rest(rows: Indices | slice) -> Array:
        columns = terms[rows] / np.linalg.norm(terms[rows], axis=0).clip(1e-300)
        return np.asarray(
            values[rows] - columns @ np.linalg.lstsq(columns, values[rows], rcond=1e-7)[0]
        )

    residuals, counts = rest(slice(None)), np.bincount(steps)
    for step in np.flatnonzero((counts >= PER_SLOPE * terms.shape[1]) & (counts < len(values))):
        residuals[steps == step] = rest(np.flatnonzero(steps == step))
    return residuals
