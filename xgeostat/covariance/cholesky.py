"""The covariances of all locations, factored exactly."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import JITTER
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.models import Model
from xgeostat.models.packing import pack

#: A model of a new shape takes about as long to tabulate as so many pairs take without a table.
_FEW_PAIRS = 15_000


class Factor(Protocol):
    """A matrix U with U'U the inverse of a covariance K."""

    @property
    def log_determinant(self) -> float:
        """That of K."""

    def whiten(self, columns: Array) -> Array:
        """Multiply by U."""

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse of K."""


class Covariances(Protocol):
    """Factors those of some locations."""

    def factor(self, model: Model, errors: Array | float = 0.0) -> Factor | None:
        """Add error variances to the model's. Return None if that is singular."""


@dataclass(frozen=True)
class Cholesky:
    """The inverse of U."""

    lower: Array

    @property
    def log_determinant(self) -> float:
        """That of K."""
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, columns: Array) -> Array:
        """Multiply by U."""
        return np.asarray(scipy.linalg.lapack.dtrtrs(self.lower, columns, lower=True)[0])

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse of K."""
        return np.asarray(scipy.linalg.lapack.dpotrs(self.lower, values, lower=True)[0])


def cholesky(matrix: Array) -> Cholesky | None:
    """Factor a symmetric matrix, which may be overwritten. Its upper half is read."""
    lower, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return None if failed or not math.isfinite(lower[-1, -1]) else Cholesky(lower)


class Dense:
    """Works on the whole matrix."""

    def __init__(self, coordinates: Array, dimensions: int, reshaped: bool) -> None:
        """Take places of shape (3, count), and whether each model will have a shape of its own."""
        self._coordinates, self._dimensions = (
            coordinates - coordinates.mean(axis=1, keepdims=True),
            dimensions,
        )
        self._direct = reshaped and coordinates.shape[1] ** 2 / 2 < _FEW_PAIRS

    def factor(self, model: Model, errors: Array | float = 0.0) -> Cholesky | None:
        """Add error variances to the model's. Return None if that is singular."""
        matrix, sill = self._structured(model), model.total_sill
        np.einsum("ii->i", matrix)[:] = sill * (1 + JITTER) + errors
        return cholesky(matrix)

    def _structured(self, model: Model) -> Array:
        coordinates, count = self._coordinates, self._coordinates.shape[1]
        if not self._direct:
            packed = pack(model, self._dimensions)
            sites = np.column_stack([*coordinates, np.full(count, packed.sill / 2)])
            return np.ascontiguousarray(covariance_matrix(packed, sites, sites))
        matrix, (first, second) = np.zeros((count, count)), np.triu_indices(count, 1)
        matrix[first, second] = model.total_sill - model._semivariance(
            *coordinates[:, first] - coordinates[:, second]
        )
        return matrix
