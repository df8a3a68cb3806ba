"""Fitting a generalized covariance, and choosing its order, from small groups of near samples.

The nugget and the coefficients enter the covariance of a group's increments linearly. They are
found by restricted maximum likelihood, summed over the groups.

Likelihoods of different orders are of different increments and cannot be compared. So the order
is chosen by the density of each group's outer samples given its inner ones, which can.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.cholesky import BlockFactor
from xgeostat.covariance.likelihood import gaussian_likelihood
from xgeostat.covariance.regularization import JITTER
from xgeostat.data.samples import Samples
from xgeostat.drift.terms import design_matrix, terms_of
from xgeostat.errors import DataError
from xgeostat.models import GeneralizedCovariance, Model, Nugget

_GROUP_SIZE = 48
_MOST_GROUPS = 64
_ITERATIONS = 60
#: Fewer increments than this per parameter make a fit meaningless.
_INCREMENTS_PER_PARAMETER = 3
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class _Increments:
    """Per group, orthonormal combinations of its samples that the drift does not change."""

    values: Array
    #: The increments' covariances under a unit of each parameter, and under measurement errors.
    bases: Array
    known: Array
    #: Half the log-determinant of the drift terms' products, summed over the groups.
    log_volume: float

    def factor(self, parameters: Array) -> BlockFactor:
        """Factor the covariances, whose mean variance stands for the sill in the jitter."""
        matrices = np.tensordot(parameters, self.bases, 1) + self.known
        diagonals = np.einsum("gii->gi", matrices)
        diagonals += JITTER * diagonals.mean()
        return BlockFactor(matrices)

    def log_density(self, parameters: Array) -> float:
        found = gaussian_likelihood(self.factor(parameters), self.values.ravel())
        return found.log_likelihood - self.log_volume

    def estimate(self) -> Array:
        """Maximize the restricted likelihood by Fisher scoring, with no parameter below 0."""
        bases, values = self.bases, self.values
        parameters = (
            np.mean(values**2) / np.einsum("pgii->pgi", bases).mean(axis=(1, 2)) / len(bases)
        )
        best = self.log_density(parameters)
        for _ in range(_ITERATIONS):
            step = self._scoring_target(parameters) - parameters
            trials = (parameters + step / 2**halvings for halvings in range(12))
            scored = ((self.log_density(trial), trial) for trial in trials if trial.any())
            better = next((pair for pair in scored if pair[0] > best + 1e-6), None)
            if better is None:
                break
            best, parameters = better
        return parameters

    def _scoring_target(self, parameters: Array) -> Array:
        """Regress the increments' products on the bases, weighted by the present covariance."""
        whitening = self.factor(parameters).inverses
        values = whitening @ self.values[..., None]
        observed = values * values.mT - whitening @ self.known @ whitening.mT
        design = (whitening @ self.bases @ whitening.mT).reshape(len(parameters), -1)
        lengths = np.linalg.norm(design, axis=1)
        return scipy.optimize.nnls(design.T / lengths, observed.ravel())[0] / lengths


class _IncrementGroups:
    """The samples around some seeds, nearest first."""

    def __init__(self, samples: Samples, errors: Array, covariates: Array) -> None:
        self.samples, self.errors, self.covariates = samples, errors, covariates
        size = min(_GROUP_SIZE, len(samples))
        # Where the values are all alike, as in a dry region, there is nothing to learn.
        varying = np.flatnonzero(np.diff(samples.values))
        most = 1 if size == len(samples) else _MOST_GROUPS
        count, points = min(3 * len(samples) // size, len(varying), most), samples.coordinates.T
        seeds = points[varying[((np.arange(count) + 0.5) * len(varying) / count).astype(int)]]
        distances, self.members = scipy.spatial.KDTree(points).query(seeds, k=range(1, size + 1))
        #: The length in which distances are measured, so that all powers are of a size.
        self.unit = float(np.median(distances[:, -1])) or 1.0

    def increments(self, order: int, size: int) -> _Increments:
        members = self.members[:, :size]
        coordinates = self.samples.coordinates.T[members]
        drift = np.array([self.drift(order, group)[:size] for group in self.members])
        left, singular, _ = np.linalg.svd(drift)
        rank = (singular > _RANK_TOLERANCE * singular[:, :1]).sum(axis=1).max()
        contrasts = left[:, :, rank:]
        lags = np.linalg.norm(coordinates[:, :, None] - coordinates[:, None], axis=-1) / self.unit
        shapes = [np.broadcast_to(np.eye(size), lags.shape), -lags, lags**3, -(lags**5)]
        values = self.samples.values[members]
        return _Increments(
            np.einsum("gij,gi->gj", contrasts, values - values[:, :1]),
            contrasts.mT @ np.array(shapes[: order + 2]) @ contrasts,
            contrasts.mT @ (self.errors[members][..., None] * contrasts),
            float(np.log(singular[singular > _RANK_TOLERANCE * singular[:, :1]]).sum()),
        )

    def drift(self, order: int, group: Indices) -> Array:
        """Return a group's design matrix about its first sample, in columns of unit length."""
        coordinates = self.samples.coordinates[:, group] / self.unit
        covariates = self.covariates[:, group] - self.covariates[:, group[:1]]
        origin = np.append(coordinates[:, 0], covariates[:, 0])
        drift = design_matrix(terms_of(order, self.samples), coordinates, covariates, origin).T
        lengths = np.linalg.norm(drift, axis=0)
        return drift / np.where(lengths > 0, lengths, 1)

    def determine_drift(self, order: int, neighbors: int) -> bool:
        """Tell whether kriging could use an order: not from neighbours along one line."""
        polynomials = -len(self.covariates) or None
        drifts = [self.drift(order, group[:neighbors])[:, :polynomials] for group in self.members]
        return bool((np.linalg.matrix_rank(drifts, tol=1e-6) == drifts[0].shape[1]).all())

    def put_spanning_first(self, order: int) -> None:
        """Move up the nearest samples that fix the drift, so that the inner ones of a group do."""
        for group in self.members:
            leading = self.drift(order, group) * np.tri(len(group))[:, :, None]
            adds = np.diff(np.linalg.matrix_rank(leading, tol=1e-6), prepend=0) > 0
            group[:] = group[np.argsort(~adds, kind="stable")]


def fit_generalized(
    samples: Samples, errors: Array, covariates: Array, orders: Sequence[int], neighbors: int
) -> Model:
    """Fit a generalized covariance to distinct samples in curve order, and choose its order."""
    if not np.ptp(samples.values):
        return GeneralizedCovariance(order=orders[0])
    groups = _IncrementGroups(samples, errors, covariates)
    size = groups.members.shape[1]
    terms = {order: groups.drift(order, groups.members[0]).shape[1] for order in orders}
    usable = [k for k in orders if size - terms[k] >= _INCREMENTS_PER_PARAMETER * (k + 2)]
    if not usable:
        raise DataError(f"That is too few for a generalized covariance of order {orders[0]}.")
    usable = [k for k in usable if k == usable[0] or groups.determine_drift(k, neighbors)]
    groups.put_spanning_first(usable[-1])
    inner = min(2 * terms[usable[-1]], (size + terms[usable[-1]]) // 2)
    # Groups overlap where samples are few, and a sample must not count as evidence twice.
    repeats = max(groups.members.size / len(samples), 1)
    fits = []
    for order in usable:
        increments = groups.increments(order, size)
        if np.abs(increments.values).max() <= _RANK_TOLERANCE * np.ptp(samples.values):
            return GeneralizedCovariance(order=order)  # the drift is all there is
        parameters = increments.estimate()
        score = increments.log_density(parameters)
        score -= groups.increments(order, inner).log_density(parameters)
        fits.append((score / repeats - order * math.log(len(samples)) / 2, order, parameters))
    _, order, parameters = max(fits, key=lambda fit: fit[0])
    nugget, *odd = parameters / groups.unit ** np.array([0, 1, 3, 5])[: order + 2]
    named = dict(zip(["linear", "cubic", "quintic"], odd, strict=False))
    return Nugget(nugget) + GeneralizedCovariance(**named, order=order)
