"""Kriging from all samples: one factorisation, then matrix products for each batch of targets."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import ModelError, warn
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.covariance import LEVEL, covariance_matrix
from xgeostat.kernels.status import Status
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.moving import RESCUES, Answer
from xgeostat.kriging.system import TOLERANCE, System

#: Rows of the triangular factor multiplied at once. Fewer would skip more zeros, but slow BLAS.
_ROWS = 96
_TARGETS = 512


@dataclass(frozen=True)
class GlobalSolver:
    """With K = LL', holds the inverse of L and what the drift and the values contribute."""

    system: System
    sites: NDArray[np.float64]
    #: The transpose of L's inverse, so that each sample has a contiguous row.
    whitening: NDArray[np.float64]
    #: K's inverse times the drift terms and then the values.
    dual: NDArray[np.float64]
    #: The drift terms times `dual`.
    products: NDArray[np.float64]
    status: Status

    batch = 16 * _TARGETS

    def solve(self, places: NDArray[np.float64]) -> Answer:
        """Krige places of shape (3, count)."""
        count, drifts = places.shape[1], self.system.drifts
        targets = _sites(self.system, places.T, self.sites[0])
        with single_threaded():
            parts = [self._project(targets[i : i + _TARGETS]) for i in range(0, count, _TARGETS)]
            explained, projected = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
            bias = self.system.target_rows(places)[AXES:] - projected[:drifts]
            multipliers = np.linalg.inv(self.products[:, :drifts]) @ bias
            estimates = projected[drifts:] + self.products[:, drifts:].T @ multipliers
        prior = 2 * targets[:, LEVEL] + self.system.model.nugget
        return Answer(
            estimates,
            np.maximum(prior - explained + (bias * multipliers).sum(axis=0), 0),
            np.full(count, self.status, np.uint8),
            np.full(count, len(self.sites), np.int32),
            self.system.index.search(places, 1, math.inf).coincident,
        )

    def _project(self, targets: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        """Return c' K^-1 c and `dual`' c for the covariances c of each target."""
        near = self._correlated(targets)
        covariances = covariance_matrix(self.system.model, self.sites[near], targets)
        whitening = self.whitening if len(near) == len(self.sites) else self.whitening[near]
        explained = np.zeros(len(targets))
        for first in range(0, len(self.sites), _ROWS):
            used = np.searchsorted(near, first + _ROWS)
            whitened = whitening[:used, first : first + _ROWS].T @ covariances[:used]
            explained += np.einsum("ij,ij->j", whitened, whitened)
        return explained, self.dual[near].T @ covariances

    def _correlated(self, targets: NDArray[np.float64]) -> NDArray[np.intp]:
        """Leave out the samples beyond the model's range, if they are most of them."""
        places, samples = targets[:, :AXES], self.sites[:, :AXES]
        gaps = np.maximum(np.maximum(places.min(axis=0) - samples, samples - places.max(axis=0)), 0)
        near = np.flatnonzero(np.linalg.norm(gaps, axis=1) <= self.system.support)
        return near if 2 * len(near) < len(samples) else np.arange(len(samples))


def factorize(system: System) -> GlobalSolver:
    """Factor the covariances of all samples, with a small nugget added if they are singular."""
    sites = _sites(system, system.coordinates, _anchor(system))
    for share in 0, *RESCUES:
        regularized = system.regularized(share)
        if (factor := _cholesky(regularized, sites)) is not None:
            break
    else:
        raise ModelError("The covariances of the samples are singular even with a nugget added.")
    if share:
        warn(
            f"The covariances of the {len(sites)} samples are singular, and were regularised with "
            f"a nugget of {share:g} times the sill. Give the model a nugget of its own."
        )
    whitening = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T
    whitened = whitening.T @ system.records[:, AXES:]
    products = whitened[:, : system.drifts].T @ whitened
    status = Status.REGULARIZED if share else Status.SOLVED
    return GlobalSolver(regularized, sites, whitening, whitening @ whitened, products, status)


def _cholesky(system: System, sites: NDArray[np.float64]) -> NDArray[np.float64] | None:
    matrix = np.asfortranarray(covariance_matrix(system.model, sites, sites).T)
    matrix[np.diag_indices(len(sites))] += system.model.nugget
    least = TOLERANCE * matrix[0, 0]
    factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    return None if failed or factor.diagonal().min() ** 2 <= least else np.asarray(factor)


def _anchor(system: System) -> NDArray[np.float64]:
    """Return the first sample as a site, whose level sets those of all the others."""
    level = system.model.sill if system.model.sill < math.inf else system.sill
    return np.append(system.coordinates[0], level / 2)


def _sites(
    system: System, places: NDArray[np.float64], anchor: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Give places their levels: see `xgeostat.kernels.covariance`."""
    sites = np.column_stack([places, np.full(len(places), anchor[LEVEL])])
    if system.model.sill == math.inf:
        sites[:, LEVEL] = (
            3 * anchor[LEVEL] - covariance_matrix(system.model, anchor[None], sites)[0]
        )
    return sites
