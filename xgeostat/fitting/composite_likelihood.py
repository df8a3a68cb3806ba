"""The restricted likelihood of a nugget and one structure, summed over groups of samples.

Few samples form one group, and the likelihood is exact. Of many, some runs along the curve are
taken, and some more from ever thinner subsets, so that the time is bounded and every scale is seen.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.cholesky import BlockFactor
from xgeostat.covariance.likelihood import gaussian_likelihood
from xgeostat.kernels import table
from xgeostat.models import Bounded
from xgeostat.models.packing import table_of

_STEP = 1e-6

_MOST_IN_ONE = 256
_GROUP_SIZE = 64
#: The most groups of neighbours, and of each thinner subset.
_FINE_GROUPS, _COARSE_GROUPS = 24, 2
_THINNING = 4
#: The groups of neighbours are chosen among so many, which are evaluated so many at a time.
_CANDIDATES, _AT_ONCE = 2048, 64
#: Groups stand for the others if their errors are as large on average, within this factor.
_ALIKE = 1.2


class TrialModel(NamedTuple):
    """A nugget and one structure, in the units of some `Groups`."""

    #: The structure, with a sill and a scale of 1.
    shape: Bounded
    nugget: float
    sill: float
    #: A lag h has the squared length ``h @ metric @ h`` in scales.
    metric: Array


class DevianceGradient(NamedTuple):
    """The deviance, which is -2 times the log-likelihood, and its derivatives."""

    deviance: float
    nugget: float
    sill: float
    metric: Array


@dataclass(frozen=True)
class Groups:
    """Groups of one size, taken as independent. Each array has a leading axis of groups."""

    coordinates: Array
    values: Array
    errors: Array
    #: Orthonormal columns that span the drift, and perhaps some of zeros.
    drift: Array
    #: How many times each group counts.
    weights: Array
    #: What the coordinates and the values were divided by.
    length: float
    amplitude: float
    #: The model's total sill in the data's units, if it is known.
    total_sill: float | None = None

    @functools.cached_property
    def _projection(self) -> Array:
        """The projection onto the drift."""
        return self.drift @ self.drift.mT

    def _factor(self, covariance: Array) -> BlockFactor:
        """Factor the covariance of the contrasts, with the identity along the drift."""
        rest = covariance - self.drift @ (self.drift.mT @ covariance)
        rest += self._projection - rest @ self.drift @ self.drift.mT
        return BlockFactor(rest, self.weights)

    def _precision(self, factor: BlockFactor) -> Array:
        """Return each group's precision matrix, with the drift integrated out."""
        return factor.inverses.mT @ factor.inverses - self._projection

    def _covariance(self, trial: TrialModel) -> tuple[Array, Array, Array]:
        """Return the covariances, the structure's at unit sill, and the squared lags in scales."""
        scaled = self.coordinates @ np.linalg.cholesky(trial.metric)
        squared = np.array([scipy.spatial.distance.cdist(s, s, "sqeuclidean") for s in scaled])
        # A drift removes the sill with any other constant, so it is spared the rounding.
        shared = (not self.drift.size) - evaluate(trial.shape, squared)
        covariance = trial.sill * shared
        np.einsum("gii->gi", covariance)[...] += trial.nugget + self.errors
        return covariance, shared, squared

    def deviance(self, trial: TrialModel) -> float:
        """Return -2 times the restricted log-likelihood, less a constant."""
        factor = self._factor(self._covariance(trial)[0])
        return gaussian_likelihood(factor, self.values.ravel()).deviance

    def gradient(self, trial: TrialModel) -> DevianceGradient:
        """Return the deviance with its derivatives by the nugget, the sill and the metric."""
        covariance, shared, squared = self._covariance(trial)
        factor = self._factor(covariance)
        precision = self._precision(factor)
        weighted = precision @ self.values[..., None]
        change = (precision - weighted * weighted.mT) * self.weights[:, None, None]
        # The derivative by the squared lag is the rise over a small share of that lag, per lag.
        rise = evaluate(trial.shape, squared * (1 + _STEP)) + shared - (not self.drift.size)
        pulls = change * rise / (_STEP * np.maximum(squared, 1e-300))
        moments = self.coordinates.mT @ (
            pulls.sum(axis=2)[..., None] * self.coordinates - pulls @ self.coordinates
        )
        return DevianceGradient(
            deviance=gaussian_likelihood(factor, self.values.ravel()).deviance,
            nugget=float(np.einsum("gii->", change)),
            sill=float(np.vdot(change, shared)),
            metric=-2 * trial.sill * moments.sum(axis=0),
        )

    def _leave_one_out(self, trial: TrialModel) -> tuple[Array, Array]:
        """Return the precision matrices, and the leave-one-out errors over their variances."""
        precision = self._precision(self._factor(self._covariance(trial)[0]))
        return precision, (precision @ self.values[..., None])[..., 0]

    def squares(self, trial: TrialModel) -> Array:
        """Return each group's sum of squared standardized errors."""
        return np.einsum("gi,gi->g", self.values, self._leave_one_out(trial)[1])

    def kurtosis(self, trial: TrialModel) -> float:
        """Return the kurtosis of the standardized leave-one-out errors: 3 if Gaussian."""
        precision, errors = self._leave_one_out(trial)
        diagonal = np.einsum("gii->gi", precision)
        usable = diagonal > 1e-9 * diagonal.max()
        squares = errors[usable] ** 2 / diagonal[usable]
        return float(np.mean(squares**2) / (np.mean(squares) ** 2 or 1))


def evaluate(shape: Bounded, squared: Array) -> Array:
    """Return the semivariance of a structure of unit sill and scale at squared distances."""
    return table.evaluate(table_of(shape), squared)


@dataclass(frozen=True)
class Population:
    """Distinct samples in curve order, with a row each."""

    coordinates: Array
    #: The residuals from the least-squares drift.
    values: Array
    errors: Array
    drift: Array
    #: The model's total sill, if it is known.
    total_sill: float | None = None

    def usual_groups(self) -> Groups:
        """Return groups that are spread evenly, in units that suit them."""
        members = np.vstack([self._runs(every, most) for every, most in self._levels()])
        if not len(members):  # only the last few values differ
            members = np.flatnonzero(np.diff(self.values))[0] + np.c_[0, 1]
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
        runs = self._runs(1, _CANDIDATES)
        if len(self.values) <= _MOST_IN_ONE or len(runs) <= _FINE_GROUPS:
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

    def _runs(self, every: int, most: int) -> Indices:
        count, span = len(self.values), self._size * every
        available = -(-count // span) if every == 1 else count // span
        span = max(span, count // available)
        starts = np.linspace(0, count - span, available).astype(np.intp)
        runs = starts[:, None] + np.arange(self._size) * span // self._size
        # Where the values are all alike, as in a dry region, there is nothing to learn.
        runs = runs[np.ptp(self.values[runs], axis=1) > 0]
        taken = min(most, len(runs))
        return runs[((np.arange(taken) + 0.5) * len(runs) / max(taken, 1)).astype(np.intp)]

    def _gather(self, members: Indices, length: float, amplitude: float) -> Groups:
        coordinates = self.coordinates[members]
        coordinates = (coordinates - coordinates.mean(axis=1, keepdims=True)) / length
        # A drift of many terms would leave little of a small group, and the values lack it already.
        size = members.shape[1]
        crowded = self.drift.shape[1] > size // 2 and size < len(self.values)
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
            self.total_sill,
        )


def _orthonormal(drift: Array) -> Array:
    drift = np.concatenate([drift[..., :1], drift[..., 1:] - drift[:, :1, 1:]], axis=-1)
    lengths = np.linalg.norm(drift, axis=1, keepdims=True)
    left, sizes, _ = np.linalg.svd(drift / np.where(lengths > 0, lengths, 1), full_matrices=False)
    return np.asarray(left * (sizes > 1e-9)[:, None])
