"""What a variogram is taken of: the values or an indicator of them, less any drift."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import GLS_JITTER
from xgeostat.data.samples import Samples
from xgeostat.drift.terms import (
    CovariateTerms,
    Drift,
    design_matrix,
    find_classes,
    least_squares,
    terms_of,
)
from xgeostat.errors import DataError
from xgeostat.kernels.covariance import LEVEL, covariance_matrix
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.models import Model
from xgeostat.models.packing import pack

#: Generalized least squares takes at most so many samples, spread evenly.
_MOST_CORRELATED = 2000


@dataclass(frozen=True)
class ScaledDrift:
    """The terms of a drift, measured from one sample and scaled to a common size."""

    terms: Terms
    covariates: CovariateTerms
    #: The coordinates, and then the covariates, of that sample.
    origin: Array
    lengths: Array

    def at(self, samples: Samples) -> Array:
        """Return the design matrix, with a row per sample."""
        for field, classes in self.covariates.classes.items():
            if classes is not None and len(new := np.setdiff1d(samples.columns[field], classes)):
                raise DataError(
                    f"The class {new[0]} of {field.name!r} is too rare to be among the random "
                    "cells that the drift is fitted to. Merge it into another, or set it to NaN."
                )
        covariates = self.covariates.rows(samples.columns, len(samples))
        return (
            design_matrix(self.terms, samples.coordinates, covariates, self.origin).T / self.lengths
        )


def make_basis(drift: Drift, degree: int, samples: Samples) -> ScaledDrift:
    """Set up the terms of a drift for some samples."""
    covariates, middle = find_classes(drift, samples), samples.take(np.r_[len(samples) // 2])
    origin = np.append(middle.coordinates, covariates.rows(middle.columns, 1))
    basis = ScaledDrift(terms_of(degree, samples), covariates, origin, np.ones(1))
    lengths = np.linalg.norm(basis.at(samples), axis=0)
    if len(samples) <= np.count_nonzero(lengths) - sum(f.categorical for f in drift.covariates):
        raise DataError(
            f"The drift has as many terms as {samples.name!r} has samples, {len(samples)}, and so "
            "leaves no residuals."
        )
    return replace(basis, lengths=np.where(lengths > 0, lengths, 1))


@dataclass(frozen=True)
class Variable:
    """Turns samples into the numbers whose differences a variogram averages."""

    #: For an indicator, the values that count as 1 lie above the first and up to the second.
    interval: tuple[float, float] | None = None
    basis: ScaledDrift | None = None
    #: None, with a basis, if the drift explains the values but for rounding.
    coefficients: Array | None = None
    #: What is subtracted, so that sums of squares keep their digits.
    centre: float = 0.0

    def code(self, values: Array) -> Array:
        """Return the values or their indicator, less the `centre`. NaN stays NaN."""
        if self.interval is None:
            return values - self.centre if self.centre else values
        inside = (self.interval[0] < values) & (values <= self.interval[1])
        return np.where(np.isnan(values), np.nan, inside - self.centre)

    def __call__(self, samples: Samples) -> Array:
        """Return each sample's value, indicator or residual."""
        if self.basis is None:
            return self.code(samples.values)
        if self.coefficients is None:
            return np.zeros(len(samples))
        return self.code(samples.values) - self.basis.at(samples) @ self.coefficients

    def detrended(self, basis: ScaledDrift, samples: Samples) -> "Variable":
        """Return the residuals from the ordinary least-squares drift."""
        coefficients = least_squares(basis.at(samples), self.code(samples.values))
        return replace(self, basis=basis, coefficients=coefficients)

    def corrected(self, samples: Samples, model: Model) -> "Variable":
        """Return the residuals from the drift that is best under a model.

        This is Bárdossy's (5.11), solved as generalized least squares on the increments.
        """
        if self.basis is None or self.coefficients is None or not model.total_sill:
            return self
        some = samples.take(np.arange(0, len(samples), -(-len(samples) // _MOST_CORRELATED)))
        columns = np.column_stack([self.basis.at(some), self(some)])
        factor = scipy.linalg.cholesky(_increment_covariances(model, some), lower=True)
        white = scipy.linalg.solve_triangular(factor, columns[1:] - columns[0], lower=True)
        change = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=1e-9)[0]
        return replace(self, coefficients=self.coefficients + change.astype(np.float64))


def _increment_covariances(model: Model, samples: Samples) -> Array:
    """Return the covariances of each later sample's difference from the first."""
    sites = np.zeros((len(samples), LEVEL + 1))
    sites[:, :LEVEL] = samples.coordinates.T
    shared = covariance_matrix(pack(model), sites, sites) + model.nugget * np.eye(len(sites))
    matrix = shared[1:, 1:] - shared[1:, :1] - shared[:1, 1:] + shared[0, 0]
    return matrix + GLS_JITTER * matrix.diagonal().mean() * np.eye(len(matrix))
