"""Exact factors of covariance matrices: of all locations, or of independent groups."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.extension import further_coordinates
from xgeostat.covariance.regularization import JITTER
from xgeostat.data.samples import Columns
from xgeostat.kernels.covariance import PackedModel, covariance_matrix
from xgeostat.kernels.search.tree import AXES
from xgeostat.models import Model
from xgeostat.models.packing import pack

#: A model of a new shape takes about as long to tabulate as so many pairs take without a table.
_FEW_PAIRS = 15_000


class Factor(Protocol):
    """A matrix U such that U'U is the inverse of a covariance matrix."""

    @property
    def log_determinant(self) -> float:
        """The log-determinant of the covariance matrix."""

    def whiten(self, columns: Array) -> Array:
        """Turn columns with this covariance into independent standard normals."""


@dataclass(frozen=True)
class Cholesky:
    """A dense `Factor`, held as the lower Cholesky triangle of the covariance matrix."""

    lower: Array

    @property
    def log_determinant(self) -> float:
        """The log-determinant of the covariance matrix."""
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, columns: Array) -> Array:
        """Turn columns with this covariance into independent standard normals."""
        return np.asarray(scipy.linalg.lapack.dtrtrs(self.lower, columns, lower=True)[0])

    def solve(self, values: Array) -> Array:
        """Multiply by the inverse of the covariance matrix."""
        return np.asarray(scipy.linalg.lapack.dpotrs(self.lower, values, lower=True)[0])


def cholesky(matrix: Array) -> Cholesky | None:
    """Factor a symmetric matrix from its upper half, overwriting it. Return None if singular."""
    lower, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return None if failed or not math.isfinite(lower[-1, -1]) else Cholesky(lower)


def structured_covariances(model: PackedModel, coordinates: Array) -> Array:
    """Return the covariance matrix, without the nugget, at rows of x, y, z and further axes."""
    sites = np.insert(coordinates.T, AXES, model.sill / 2, axis=1)
    return np.ascontiguousarray(covariance_matrix(model, sites, sites))


class BlockFactor:
    """A `Factor` for independent groups of one size, whose values lie end to end."""

    def __init__(self, matrices: Array, weights: Array | float = 1.0) -> None:
        """Overwrite a covariance matrix per group, or raise LinAlgError if one is singular.

        In a composite likelihood, each group counts as many times as its weight.
        """
        for matrix in matrices:
            if (factor := cholesky(matrix)) is None:
                raise np.linalg.LinAlgError("A group's covariance matrix is singular.")
            matrix.T[:] = scipy.linalg.lapack.dtrtri(factor.lower, lower=True, overwrite_c=True)[0]
        #: The inverse of each group's lower Cholesky triangle.
        self.inverses = matrices.mT
        self._roots = np.reshape(np.sqrt(weights), (-1, 1, 1))
        logarithms = np.log(np.einsum("gii->gi", matrices)).sum(axis=1)
        self.log_determinant = -2 * float((weights * logarithms).sum())

    def whiten(self, columns: Array) -> Array:
        """Turn columns with this covariance into independent normals, times the weights' roots."""
        stacked = columns.reshape(*self.inverses.shape[:2], -1)
        return (self._roots * (self.inverses @ stacked)).reshape(columns.shape)


class Dense:
    """Factors the whole covariance matrix of fixed locations."""

    def __init__(self, coordinates: Array, reshaped: bool, columns: Columns | None = None) -> None:
        """Take coordinates of shape (3, count), and whether each model will have a new shape.

        The `columns` hold any covariates that are axes of the models.
        """
        self._columns = columns or {}
        self._coordinates = coordinates - coordinates.mean(axis=1, keepdims=True)
        self._direct = reshaped and coordinates.shape[1] ** 2 / 2 < _FEW_PAIRS

    def factor(self, model: Model, errors: Array | float = 0.0) -> Cholesky | None:
        """Factor a model's covariances plus error variances, or return None if singular."""
        matrix, sill = self._structured(model), model.total_sill
        np.einsum("ii->i", matrix)[:] = sill * (1 + JITTER) + errors
        return cholesky(matrix)

    def _structured(self, model: Model) -> Array:
        coordinates, count = self._coordinates, self._coordinates.shape[1]
        if model._further_axes or not self._direct:
            further = further_coordinates(model._further_axes, self._columns, count)
            return structured_covariances(pack(model._spatial), np.vstack([coordinates, further]))
        matrix, (first, second) = np.zeros((count, count)), np.triu_indices(count, 1)
        matrix[first, second] = model.total_sill - model._spatial._semivariance(
            *coordinates[:, first] - coordinates[:, second]
        )
        return matrix
