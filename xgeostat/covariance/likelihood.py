"""The Gaussian likelihood, plain or restricted, from any factor of the covariance matrix."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense, Factor
from xgeostat.covariance.vecchia import Vecchia

#: What factors the covariance matrices of fixed locations: exactly, or approximately.
Covariances = Dense | Vecchia


class GlsFit(NamedTuple):
    """The generalized least-squares fit of a drift under one covariance, and its likelihood."""

    #: -2 times the log-likelihood, less its constant.
    deviance: float
    #: The number of values, or of contrasts, that the likelihood is a density of.
    freedom: int
    #: The factor on the covariance matrix, which is 1 unless it was profiled.
    scale: float
    #: The R of the QR decomposition of the whitened design matrix and values.
    triangle: Array

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, with its constant."""
        return -(self.deviance + self.freedom * math.log(2 * math.pi)) / 2

    @property
    def weights(self) -> Array:
        """The estimated weight of each column of the design matrix."""
        upper = self.triangle[:-1]
        return scipy.linalg.solve_triangular(upper[:, :-1], upper[:, -1], check_finite=False)

    @property
    def precision_root(self) -> Array:
        """An upper triangle R such that R'R is the precision of the weights."""
        return self.triangle[:-1, :-1] / math.sqrt(self.scale)


def gaussian_likelihood(
    factor: Factor,
    values: Array,
    design: Array | None = None,
    *,
    restricted: bool = False,
    prior: bool = False,
    profile: bool = False,
) -> GlsFit:
    """Return the likelihood of values whose mean is ``design @ weights``, or 0 without a design.

    A `restricted` likelihood (REML) integrates the weights out, and a plain one takes the best.
    With a `prior` they are independent standard normals. To `profile` is to take the best scale.
    """
    count, size = len(values), 0 if design is None else design.shape[1]
    whitened = factor.whiten(values if design is None else np.column_stack([design, values]))
    if prior:
        whitened = np.vstack([whitened.reshape(count, -1), np.eye(size, size + 1)])
    triangle = np.asarray(
        np.linalg.qr(whitened, mode="r") if size else [[np.linalg.norm(whitened)]]
    )
    determinant, squares = factor.log_determinant, float(triangle[-1, -1] ** 2)
    if restricted:
        determinant += 2 * float(np.log(np.abs(triangle.diagonal()[:-1])).sum())
        count -= 0 if prior else size
    scale = squares / count if profile else 1.0
    return GlsFit(count * math.log(scale) + determinant + squares / scale, count, scale, triangle)
