"""Kriging from all samples: one factorisation, then matrix products for each batch of targets."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.regularization import RESCUES, TOLERANCE
from xgeostat.covariance.system import Answer, Query, Sites, System
from xgeostat.errors import ModelError, warn
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.covariance import LEVEL, close_within, covariance_matrix
from xgeostat.kernels.kriging.assembly import SPAN_MARGIN
from xgeostat.kernels.kriging.drift import Terms, centre, evaluate_terms
from xgeostat.kernels.kriging.layout import SHARE, Status, inner_semivariances
from xgeostat.kernels.kriging.solve import REDUNDANT
from xgeostat.kernels.search.tree import AXES

#: Rows of the triangular factor multiplied at once. Fewer would skip more zeros, but slow BLAS.
_ROWS = 96
_TARGETS = 512
#: A sample that keeps less than this share of its precision is the only one to fix a drift term.
_INDISPENSABLE = 1e-10


@dataclass(frozen=True)
class OrthonormalDrift:
    """Combinations of the drift terms."""

    terms: Terms
    #: The sample from which the terms are measured.
    origin: Sites
    #: A row per combination: those that are orthonormal under K's inverse, and those that are 0
    #: at every sample, and so must be at a target.
    kept: Array
    null: Array

    def at(self, sites: Sites) -> tuple[Array, Flags]:
        """Return the kept combinations, and tell which targets no weights leave unbiased."""
        raw = _evaluate(self.terms, self.origin, sites)
        return self.kept @ raw, np.abs(self.null @ raw).max(axis=0, initial=0) > REDUNDANT


def orthonormal_basis(system: System, whitening: Array) -> OrthonormalDrift:
    """Recombine a system's drift terms; `whitening` times its transpose is K's inverse."""
    samples = Sites(system.coordinates.T, system.variables.covariates)
    if system.variables.prior:
        return _with_prior(system.terms, samples, whitening)
    origin = samples.take(np.array([samples.size // 2]))
    raw = _evaluate(system.terms, origin, samples)
    magnitudes = np.abs(raw).max(axis=1)
    scales = 1 / np.where(magnitudes > 0, magnitudes, 1e-100)
    padded = np.pad(raw * scales[:, None], [(0, 0), (0, len(raw))])  # for a full set of directions
    directions, sizes, _ = np.linalg.svd(padded, full_matrices=False)
    combinations = directions.T * scales
    independent = sizes > REDUNDANT / 10 * sizes.max(initial=0)
    kept, null = combinations[independent], combinations[~independent]
    triangle = np.linalg.qr(whitening.T @ (kept @ raw).T).R
    return OrthonormalDrift(system.terms, origin, np.linalg.solve(triangle.T, kept), null)


def _with_prior(terms: Terms, samples: Sites, whitening: Array) -> OrthonormalDrift:
    """Add the prior's precision to the samples'. No term is then redundant, and none centred."""
    identity = np.eye(len(samples.covariates))
    triangle = np.linalg.qr(np.vstack([whitening.T @ samples.covariates.T, identity])).R
    origin = Sites(samples.coordinates[:, :1], np.zeros((len(identity), 1)))
    return OrthonormalDrift(terms, origin, np.linalg.solve(triangle.T, identity), identity[:0])


def _evaluate(terms: Terms, origin: Sites, sites: Sites) -> Array:
    polynomials = sum(
        point[SHARE]
        * evaluate_terms(terms, origin.coordinates[:, 0], sites.coordinates + point[:AXES])
        for point in sites.offsets
    )
    return np.vstack([polynomials, centre(sites.covariates, origin.covariates)])


@dataclass(frozen=True)
class GlobalSolver:
    """With K = LL', holds the inverse of L and what the drift and the values contribute."""

    system: System
    sites: Array
    #: The transpose of L's inverse, so that each sample has a contiguous row.
    whitening: Array
    basis: OrthonormalDrift
    #: K's inverse times the basis's terms, and then times the values' residuals from them.
    dual: Array
    #: Of the basis's terms, with a column per variable.
    coefficients: Array
    #: Per variable, the constant of the drift, where an unbounded model leaves it open.
    mean_residuals: Array
    status: Status

    batch = 16 * _TARGETS

    def with_values(self, values: Array) -> "GlobalSolver":
        """Return the solver of other values, with the same factor."""
        system = self.system.with_values(values)
        with single_threaded():
            return _weigh_values(system, self.sites, self.whitening, self.basis, self.status)

    def solve(self, sites: Sites, query: Query) -> Answer:
        """Krige some targets."""
        with single_threaded():
            terms, biased = self.basis.at(sites)
        on_sample = self.system.index.coincident(sites.coordinates)
        answer = Answer(
            np.einsum("tv,tn->vn", self.coefficients, terms),
            np.zeros(sites.size),
            np.where(biased, Status.SINGULAR_DRIFT, self.status).astype(np.uint8),
            np.full(sites.size, len(self.sites), np.int32),
            np.where(sites.blocks is None and not query.drift_only, on_sample, -1),
            np.empty((len(self.sites) * query.weighted, sites.size)),
        )
        if query.drift_only:
            return answer._replace(estimates=answer.estimates + self.mean_residuals[:, None])
        with single_threaded():
            for first in range(0, sites.size, _TARGETS):
                some = slice(first, first + _TARGETS)
                self._add_residuals(answer.view(some), sites.take(some), terms[:, some], query)
        return answer._replace(variances=np.maximum(answer.variances, 0))

    def _add_residuals(self, answer: Answer, sites: Sites, terms: Array, query: Query) -> None:
        """Complete an answer that holds only the drift so far."""
        near, covariances, prior = self._covariances(sites, answer.coincident)
        projected = self.dual[near].T @ covariances
        bias = terms - projected[: len(terms)]
        answer.estimates[:] += projected[len(terms) :]
        answer.variances[:] = prior - self._explained(near, covariances) + (bias**2).sum(axis=0)
        if not (query.weighted or query.leave_out):
            return
        weights = self.whitening @ (self.whitening[near].T @ covariances)
        weights += self.dual[:, : len(terms)] @ bias
        if query.weighted:
            answer.weights[:] = weights
        if query.leave_out:
            own = self.system.index.coincident(sites.coordinates)
            self._leave_out(answer, own, weights[own, np.arange(sites.size)])

    def _leave_out(self, answer: Answer, samples: NDArray[np.int32], weights: Array) -> None:
        """Take a sample of known weight out of each target's system, by the inverse of a block."""
        drift, residuals = np.split(self.dual[samples], [len(self.coefficients)], axis=1)
        whole = (self.whitening[samples] ** 2).sum(axis=1)
        precision = whole - (drift**2).sum(axis=1)
        lost = precision <= _INDISPENSABLE * whole
        ratio = weights / np.where(lost, np.inf, precision)
        answer.estimates[:] -= ratio * residuals.T
        answer.variances[:] += ratio * weights
        answer.counts[:], answer.coincident[:] = answer.counts - 1, -1
        answer.status[lost] = Status.SINGULAR_DRIFT
        answer.status[answer.counts < self.system.min_points] = Status.TOO_FEW_NEIGHBORS

    def _covariances(
        self, sites: Sites, coincident: NDArray[np.int32]
    ) -> tuple[Indices, Array, Array]:
        """Return the samples that matter, their covariances with the targets, and the targets'."""
        model, targets = self.system.model, _sites(self.system, sites.coordinates.T, self.sites[0])
        near = self._correlated(sites)
        if sites.blocks is None:
            covariances = covariance_matrix(model, self.sites[near], targets)
            hits = np.flatnonzero(coincident >= 0)
            covariances[np.searchsorted(near, coincident[hits]), hits] += model.nugget
            return near, covariances, 2 * targets[:, LEVEL] + model.nugget
        covariances, samples = np.zeros((len(near), sites.size)), self.sites[near]
        for point in sites.blocks:
            moved = np.column_stack([(sites.coordinates + point[:AXES]).T, targets[:, LEVEL]])
            covariances += point[SHARE] * covariance_matrix(model, samples, moved)
        return near, covariances, 2 * targets[:, LEVEL] - inner_semivariances(model, sites.blocks)

    def _explained(self, near: Indices, covariances: Array) -> Array:
        """Return c' K^-1 c for the covariances c of each target."""
        whitening = self.whitening if len(near) == len(self.sites) else self.whitening[near]
        explained = np.zeros(covariances.shape[1])
        for first in range(0, len(self.sites), _ROWS):
            used = np.searchsorted(near, first + _ROWS)
            whitened = whitening[:used, first : first + _ROWS].T @ covariances[:used]
            explained += np.einsum("ij,ij->j", whitened, whitened)
        return explained

    def _correlated(self, sites: Sites) -> Indices:
        """Leave out the samples beyond the model's range, if they are most of them."""
        samples, offsets = self.sites[:, :AXES], sites.offsets[:, :AXES]
        low = (sites.coordinates + offsets.min(axis=0)).min(axis=1)
        high = (sites.coordinates + offsets.max(axis=0)).max(axis=1)
        gaps = np.linalg.norm(np.maximum(np.maximum(low - samples, samples - high), 0), axis=1)
        near = np.flatnonzero(gaps <= self.system.support + self.system.index.coincident_reach)
        return near if 2 * len(near) < len(samples) else np.arange(len(samples))


def factorize(system: System) -> GlobalSolver:
    """Factor the covariances of all samples, with a small nugget added if they are singular."""
    system = _closed(system)
    sites = _sites(system, system.coordinates, _anchor(system))
    for share in 0, *RESCUES:
        regularized = system.regularized(share)
        if (factor := _cholesky(regularized, sites)) is not None:
            break
    else:
        raise ModelError(
            f"The covariances of all {len(sites)} samples are singular even with a nugget added. "
            "Use a moving neighbourhood, such as neighbors=32."
        )
    if share:
        warn(
            f"The covariances of the {len(sites)} samples are singular, and were regularised with "
            f"a nugget of {share:g} times the sill. Give the model a nugget of its own."
        )
    whitening = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T
    status = Status.REGULARIZED if share else Status.SOLVED
    return _weigh_values(
        regularized, sites, whitening, orthonormal_basis(system, whitening), status
    )


def _weigh_values(
    system: System, sites: Array, whitening: Array, basis: OrthonormalDrift, status: Status
) -> GlobalSolver:
    terms = basis.at(Sites(system.coordinates.T, system.variables.covariates))[0].T
    coefficients = (whitening.T @ terms).T @ (whitening.T @ system.kriged)
    residuals = system.kriged - terms @ coefficients
    return GlobalSolver(
        system=system,
        sites=sites,
        whitening=whitening,
        basis=basis,
        dual=whitening @ (whitening.T @ np.hstack([terms, residuals])),
        coefficients=coefficients,
        mean_residuals=residuals.mean(axis=0) * (system.model.sill == math.inf),
        status=status,
    )


def _closed(system: System) -> System:
    """Make a generalized covariance a valid variogram across all the samples."""
    polynomial = system.model.polynomial.copy()
    close_within(polynomial, SPAN_MARGIN * float(np.linalg.norm(np.ptp(system.coordinates, 0))))
    return replace(system, model=system.model._replace(polynomial=polynomial))


def _cholesky(system: System, sites: Array) -> Array | None:
    matrix = np.asfortranarray(covariance_matrix(system.model, sites, sites).T)
    least = TOLERANCE * (matrix.diagonal() + system.model.nugget)
    matrix[np.diag_indices(len(sites))] += system.model.nugget + system.errors
    factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    return None if failed or (factor.diagonal() ** 2 <= least).any() else np.asarray(factor)


def _anchor(system: System) -> Array:
    """Return the first sample as a site, whose level sets those of all the others."""
    level = system.model.sill if system.model.sill < math.inf else system.sill
    return np.append(system.coordinates[0], level / 2)


def _sites(system: System, coordinates: Array, anchor: Array) -> Array:
    """Give places their levels: see `xgeostat.kernels.covariance`."""
    sites = np.column_stack([coordinates, np.full(len(coordinates), anchor[LEVEL])])
    if system.model.sill == math.inf:
        sites[:, LEVEL] = (
            3 * anchor[LEVEL] - covariance_matrix(system.model, anchor[None], sites)[0]
        )
    return sites
