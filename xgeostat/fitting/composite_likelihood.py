"""The restricted likelihood of a nugget and one structure, summed over groups of samples."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import BlockFactor
from xgeostat.covariance.likelihood import gaussian_likelihood
from xgeostat.kernels import table
from xgeostat.models import Bounded
from xgeostat.models.packing import table_of

_STEP = 1e-6
#: Samples lie in holes if their nearest level neighbour is so many times as far as their nearest.
_IN_HOLES = 4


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
    #: That of all the samples, in these units.
    variance: float
    #: The model's total sill in the data's units, if it is known.
    total_sill: float | None = None

    @property
    def has_nugget(self) -> bool:
        """Whether the samples can show a nugget."""
        return True

    @functools.cached_property
    def _projection(self) -> Array:
        """The projection onto the drift."""
        return self.drift @ self.drift.mT

    @functools.cached_property
    def hole_spacings(self) -> tuple[float, float] | None:
        """If the samples lie in steep holes, the usual distance down one and that between two."""
        if self.coordinates.shape[-1] < 3:
            return None
        lags = self.coordinates[:, :, None] - self.coordinates[:, None]
        distances = np.linalg.norm(lags, axis=-1)
        level = np.abs(lags[..., 2]) < distances / 2
        down = np.median(np.where(distances > 0, distances, np.inf).min(axis=-1))
        across = np.where(level, distances, np.inf).min(axis=-1)
        between = np.median(across[across < np.inf]) if level.any() else 0
        return (float(down), float(between)) if between > _IN_HOLES * down else None

    def _factor(self, covariance: Array) -> BlockFactor:
        """Factor the covariance of the contrasts, with the identity along the drift."""
        rest = covariance - self.drift @ (self.drift.mT @ covariance)
        rest += self._projection - rest @ self.drift @ self.drift.mT
        return BlockFactor(rest, self.weights)

    def _precision(self, factor: BlockFactor) -> Array:
        """Return each group's precision matrix, with the drift integrated out."""
        return factor.inverses.mT @ factor.inverses - self._projection

    def _sensitivity(self, factor: BlockFactor) -> Array:
        """Return the derivative of the deviance by each covariance."""
        precision = self._precision(factor)
        weighted = precision @ self.values[..., None]
        return np.asarray((precision - weighted * weighted.mT) * self.weights[:, None, None])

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
        change = self._sensitivity(factor)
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
