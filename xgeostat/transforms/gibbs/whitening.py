"""The sparse matrix that turns correlated scores into independent ones: a Vecchia factor."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.regularization import LEAST_GIBBS_NUGGET
from xgeostat.covariance.vecchia import Vecchia
from xgeostat.errors import ModelError
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.mcmc.gibbs import SparseColumns
from xgeostat.models import Model
from xgeostat.models.packing import search_scaling

#: So many samples are conditioned on all earlier ones, and the rest on so many neighbours.
_EXACT, _NEIGHBORS = 128, 32


@dataclass(frozen=True)
class Whitening:
    """A whitening matrix, with a column per sample."""

    matrix: "scipy.sparse.csc_array"

    @functools.cached_property
    def columns(self) -> SparseColumns:
        """The matrix as the kernels read it."""
        matrix = self.matrix
        indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        return SparseColumns(matrix.shape[0], *indices, matrix.data, matrix.power(2).sum(axis=0))

    @functools.cached_property
    def constant(self) -> Array:
        """The residuals of scores that are all 1."""
        return self.matrix.sum(axis=1)


def whiten(coordinates: Array, model: Model) -> Whitening:
    """Factor the covariance of scores at coordinates of shape (3, count) in curve order."""
    vecchia = Vecchia(coordinates, _NEIGHBORS, search_scaling(model), _EXACT)
    with single_threaded():
        factor = vecchia.factor_with_nugget(model, max(model.nugget, LEAST_GIBBS_NUGGET))
    if factor is None:
        raise ModelError(f"{model} is not positive definite at the samples. Add a nugget.")
    factor.matrix.eliminate_zeros()
    return Whitening(factor.matrix.tocsc())
