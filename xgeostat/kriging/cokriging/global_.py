"""Cokriging from all samples: one factorisation, then matrix products for each batch of targets."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.regularization import RESCUES, TOLERANCE
from xgeostat.covariance.system import Answer, Sites
from xgeostat.errors import ModelError, warn
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.covariance import covariance_matrix
from xgeostat.kernels.kriging.layout import SHARE, Status, inner_semivariances
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.cokriging.system import CoSystem
from xgeostat.models import Structure
from xgeostat.models.packing import pack

#: A collocated value of which the samples leave less variance than this says nothing new.
_KNOWN = 1e-9


@dataclass(frozen=True)
class GlobalCosolver:
    """With K = LL', holds the inverse of L, and what that makes of the means and the values."""

    system: CoSystem
    whitening: Array
    #: The whitened indicators of the means are the product of these, of which the first is
    #: orthonormal.
    basis: Array
    triangle: Array
    values: Array
    status: Status
    batch = 512

    @classmethod
    def of(cls, system: CoSystem) -> "GlobalCosolver":
        """Factor the covariances of all samples, with a small nugget added if they are singular."""
        factor, share = _factorize(system)
        whitening = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        basis, triangle = np.linalg.qr(whitening @ system.indicators(system.variables))
        status = Status.REGULARIZED if share else Status.SOLVED
        return cls(system, whitening, basis, triangle, whitening @ system.values, status)

    def solve(self, sites: Sites, leave_out: bool) -> Answer:
        """Cokrige some targets. Their collocated values are their `covariates`."""
        system, size = self.system, sites.size
        coincident = system.layers[0].index.coincident(sites.coordinates)
        with single_threaded():
            estimates, variances = self._left_out(coincident) if leave_out else self._krige(sites)
        enough = len(system.layers[0].values) - leave_out >= system.min_points
        status = np.full(size, self.status if enough else Status.TOO_FEW_NEIGHBORS, np.uint8)
        counts = np.full(size, len(self.values) - leave_out + len(system.collocated), np.int32)
        return Answer(
            estimates[None], variances.clip(0), status, counts, coincident, np.empty((0, size))
        )

    def _krige(self, sites: Sites) -> tuple[Array, Array]:
        """Estimate the collocated variables too, and then correct by what they really are."""
        system, wanted = self.system, np.array([0, *self.system.collocated])
        covariances, prior = self._covariances(sites, wanted)
        white = np.array(
            [scipy.linalg.blas.dtrmm(1.0, self.whitening, own, lower=True) for own in covariances]
        )
        means = np.linalg.solve(self.triangle.T, system.indicators(wanted).T).T
        bias = means[..., None] - self.basis.T @ white
        estimates = self.values @ white + (self.values @ self.basis) @ bias
        errors = (
            prior - np.einsum("vin,win->vwn", white, white) + np.einsum("vin,win->vwn", bias, bias)
        )
        for row, known in enumerate(sites.covariates, start=1):
            gains = errors[row] / np.where(errors[row, row] > _KNOWN, errors[row, row], np.inf)
            estimates = estimates + gains * (known - estimates[row])
            errors = errors - gains[:, None] * errors[row]
        return estimates[0], errors[0, 0]

    def _covariances(self, sites: Sites, wanted: Indices) -> tuple[Array, Array]:
        """Return those of some variables at the targets with the samples, and with each other."""
        system, coordinates, variables = self.system, self.system.coordinates, self.system.variables
        used = len(system.structures) - (sites.blocks is not None)  # a block shares no nugget
        covariances = np.zeros((len(wanted), len(variables), sites.size))
        terms = zip(system.structures[:used], system.sills, strict=False)
        for (part, sills), point in itertools.product(terms, sites.offsets):
            shared = point[SHARE] * _correlations(
                part, coordinates, sites.coordinates + point[:AXES]
            )
            covariances += sills[wanted][:, variables, None] * shared
        prior = system.sills[:used].sum(axis=0)[np.ix_(wanted, wanted)][..., None]
        if sites.blocks is None:
            return covariances, prior
        return covariances, prior - inner_semivariances(system.packed()[1], sites.blocks)

    def _left_out(self, samples: NDArray[np.int32]) -> tuple[Array, Array]:
        """Read each sample's error and its variance from the inverse of the whole system."""
        columns = self.whitening[:, samples]
        columns = columns - self.basis @ (self.basis.T @ columns)
        variances = 1 / (columns**2).sum(axis=0).clip(1e-300)
        estimates = self.system.values[samples] - variances * (self.values @ columns)
        return estimates, variances - self.system.errors[samples]


def _correlations(part: Structure, rows: Array, columns: Array) -> Array:
    sites = (np.column_stack([*own, np.full(own.shape[1], 0.5)]) for own in (rows, columns))
    return covariance_matrix(pack(part), *sites)


def _factorize(system: CoSystem) -> tuple[Array, float]:
    coordinates, variables = system.coordinates, system.variables
    matrix = np.diag(system.errors)
    for part, sills in zip(system.structures, system.sills, strict=True):
        matrix += sills[np.ix_(variables, variables)] * _correlations(
            part, coordinates, coordinates
        )
    diagonal = matrix.diagonal().copy()
    for share in 0, *RESCUES:
        np.fill_diagonal(matrix, diagonal + share)
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
        if not failed and factor.diagonal().min() ** 2 > TOLERANCE:
            break
    else:
        raise ModelError(f"The covariances of all {len(matrix)} samples are singular.")
    if share:
        warn(
            f"The covariances of the {len(matrix)} samples are singular, and were regularised with "
            f"a nugget of {share:g} times each sill. Is one variable a multiple of another?"
        )
    return factor, share
