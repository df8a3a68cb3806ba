"""A sparse matrix that turns correlated scores into independent ones.

Each row holds a sample's standardized error when it is kriged from those before it. With few
samples all of those are used, and the law is exact. With many, only the nearest are, which is
Vecchia's approximation; coarse to fine, so that the long distances are not lost.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.vecchia import coarse_to_fine
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.covariance import LEVEL, SITE, covariance_matrix
from xgeostat.kernels.mcmc.gibbs import SparseColumns
from xgeostat.models import Model
from xgeostat.models.packing import pack, search_scaling

MOST_EXACT = 128
NEIGHBORS = 32

#: The least nugget. Under a smoother model most rankings could hardly occur.
_LEAST_NUGGET = 1e-6
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Whitening:
    """The matrix, with a row and a column per sample."""

    matrix: "scipy.sparse.csc_array"

    @functools.cached_property
    def columns(self) -> SparseColumns:
        """As the kernels read it."""
        matrix = self.matrix
        indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        return SparseColumns(matrix.shape[0], *indices, matrix.data, matrix.power(2).sum(axis=0))

    @functools.cached_property
    def constant(self) -> Array:
        """The residuals of scores that are all 1."""
        return self.matrix.sum(axis=1)


def whiten(coordinates: Array, model: Model) -> Whitening:
    """Factor the law of places of shape (3, count) in curve order, under a model of scores."""
    order = coarse_to_fine(coordinates.shape[1])
    xyz = coordinates.T[order] - coordinates.mean(axis=1)
    with single_threaded():
        exact = _covariances(model, xyz[None, :MOST_EXACT])[0]
        first = scipy.sparse.coo_array(np.tril(np.linalg.inv(np.linalg.cholesky(exact))))
        parts = [(first.data, first.row, first.col)]
        for members in _neighborhoods(xyz, model):
            entries = _last_rows(_covariances(model, xyz[members]))
            parts.append((entries.ravel(), members[:, -1].repeat(NEIGHBORS + 1), members.ravel()))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    kept = entries != 0
    return Whitening(
        scipy.sparse.csc_array((entries[kept], (order[rows[kept]], order[columns[kept]])))
    )


def _neighborhoods(coordinates: Array, model: Model) -> list[Indices]:
    """List, in batches, rows of each later sample's nearest earlier ones and then itself."""
    scaling = search_scaling(model)
    coordinates, batches, start = (
        coordinates if scaling is None else coordinates @ scaling.T,
        [],
        MOST_EXACT,
    )
    while start < len(coordinates):
        stop = min(start + start // 4, len(coordinates))
        tree = scipy.spatial.KDTree(coordinates[:stop])
        for own in np.array_split(np.arange(start, stop), -(-(stop - start) // _ROWS_AT_ONCE)):
            batches.append(np.column_stack([_nearest_earlier(tree, own, 2 * NEIGHBORS), own]))
        start = stop
    return batches


def _nearest_earlier(tree: "scipy.spatial.KDTree", own: Indices, tried: int) -> Indices:
    found = tree.query(tree.data[own], k=min(tried, tree.n))[1]
    later = found >= own[:, None]
    nearest = np.take_along_axis(found, later.argsort(axis=1, kind="stable")[:, :NEIGHBORS], 1)
    if (short := (~later).sum(axis=1) < NEIGHBORS).any():
        nearest[short] = _nearest_earlier(tree, own[short], 4 * tried)
    return nearest


def _covariances(model: Model, coordinates: Array) -> Array:
    """Return a matrix for each set of places."""
    packed = pack(model)
    sites = np.full((*coordinates.shape[:2], SITE), packed.sill / 2)
    sites[..., :LEVEL] = coordinates
    matrices = np.array([covariance_matrix(packed, own, own) for own in sites])
    return matrices + max(model.nugget, _LEAST_NUGGET) * np.eye(coordinates.shape[1])


def _last_rows(covariances: Array) -> Array:
    """Return the last row of the inverse of each Cholesky factor."""
    last = np.linalg.solve(covariances, np.eye(covariances.shape[-1])[-1])
    return last / np.sqrt(last[:, -1:])
