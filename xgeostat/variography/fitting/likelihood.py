"""The restricted likelihood of a nugget and one structure, summed over groups of samples."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.kernels import table
from xgeostat.models import Bounded
from xgeostat.models.packing import table_of
from xgeostat.spatial.variograms import Array

_STEP = 1e-6


class Trial(NamedTuple):
    """A model, in the units of some groups."""

    #: Of unit sill and scale.
    shape: Bounded
    nugget: float
    sill: float
    #: A lag h has the squared length ``h @ metric @ h`` in scales.
    metric: Array


class Slopes(NamedTuple):
    """The deviance, which is -2 times the log-likelihood, and its derivatives."""

    deviance: float
    nugget: float
    sill: float
    metric: Array


@dataclass(frozen=True)
class Groups:
    """Arrays with a leading axis of groups, which are all of one size."""

    places: Array
    values: Array
    errors: Array
    #: Orthonormal columns that span the drift, and perhaps some of zeros.
    drift: Array
    #: How many times each group counts.
    weights: Array
    #: What the places and the values were divided by.
    length: float
    amplitude: float
    #: That of the model in the data's own units, if it is known.
    total_sill: float | None = None

    @functools.cached_property
    def _inside(self) -> Array:
        """The projection onto the drift."""
        return self.drift @ self.drift.mT

    def _precision(self, covariance: Array) -> tuple[Array, float]:
        """Return the inverse, and the log-determinant, of a covariance without the drift."""
        rest = covariance - self.drift @ (self.drift.mT @ covariance)
        rest += self._inside - rest @ self.drift @ self.drift.mT
        inverse, logarithm = np.empty_like(rest), 0.0
        for group, matrix in enumerate(rest):
            factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError
            logarithm += 2 * self.weights[group] * np.log(factor.diagonal()).sum()
            whitening = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            inverse[group] = whitening.T @ whitening
        return inverse - self._inside, logarithm

    def _covariance(self, trial: Trial) -> tuple[Array, Array, Array]:
        """Return it, the structure's part of it at unit sill, and the squared lags in scales."""
        scaled = self.places @ np.linalg.cholesky(trial.metric)
        squared = np.array([scipy.spatial.distance.cdist(s, s, "sqeuclidean") for s in scaled])
        # A drift removes the sill with any other constant, so it is spared the rounding.
        shared = (not self.drift.size) - evaluate(trial.shape, squared)
        covariance = trial.sill * shared
        np.einsum("gii->gi", covariance)[...] += trial.nugget + self.errors
        return covariance, shared, squared

    def slopes(self, trial: Trial) -> Slopes:
        """Return the deviance and its derivatives, less a constant."""
        covariance, shared, squared = self._covariance(trial)
        precision, logarithm = self._precision(covariance)
        weighted = precision @ self.values[..., None]
        change = (precision - weighted * weighted.mT) * self.weights[:, None, None]
        # The derivative by the squared lag is the rise over a small share of that lag, per lag.
        rise = evaluate(trial.shape, squared * (1 + _STEP)) + shared - (not self.drift.size)
        pulls = change * rise / (_STEP * np.maximum(squared, 1e-300))
        moments = self.places.mT @ (
            pulls.sum(axis=2)[..., None] * self.places - pulls @ self.places
        )
        return Slopes(
            deviance=logarithm + float(np.vdot(weighted, self.values * self.weights[:, None])),
            nugget=float(np.einsum("gii->", change)),
            sill=float(np.vdot(change, shared)),
            metric=-2 * trial.sill * moments.sum(axis=0),
        )

    def squares(self, trial: Trial) -> Array:
        """Return each group's sum of squared standardized errors."""
        precision = self._precision(self._covariance(trial)[0])[0]
        return np.einsum("gi,gi->g", self.values, (precision @ self.values[..., None])[..., 0])

    def kurtosis(self, trial: Trial) -> float:
        """Return that of the standardized errors of leaving one out, which is 3 if Gaussian."""
        precision = self._precision(self._covariance(trial)[0])[0]
        own, errors = np.einsum("gii->gi", precision), (precision @ self.values[..., None])[..., 0]
        usable = own > 1e-9 * own.max()
        squares = errors[usable] ** 2 / own[usable]
        return float(np.mean(squares**2) / (np.mean(squares) ** 2 or 1))


def evaluate(shape: Bounded, squared: Array) -> Array:
    """Return the semivariance of a structure of unit sill and scale at squared distances."""
    return table.evaluate(table_of(shape), squared)
