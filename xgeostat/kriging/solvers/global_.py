"""Kriging from all samples: one factorisation, then matrix products for each batch of targets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.blocked import factor_lower, invert_lower, lower_product, product
from xgeostat.covariance.regularization import RESCUES, TOLERANCE
from xgeostat.covariance.system import Query, Sites, Solution, System
from xgeostat.drift.coefficients import about_zero, regress
from xgeostat.drift.terms import design_matrix, middle_origin
from xgeostat.errors import ModelError, warn
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.kernels.covariance import LEVEL, close_within, covariance_matrix
from xgeostat.kernels.kriging.assembly import SPAN_MARGIN
from xgeostat.kernels.kriging.diagnostics import (
    DIAGNOSTICS,
    MULTIPLIER,
    NEGATIVE,
    OF_WEIGHTS,
    PRIOR,
)
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kernels.kriging.layout import SHARE, Status, inner_semivariances
from xgeostat.kernels.kriging.solve import REDUNDANT
from xgeostat.kernels.search.tree import AXES
from xgeostat.kriging.solvers.moving import MovingSolver

#: Rows of the triangular factor multiplied at once. Fewer would skip more zeros, but slow BLAS.
_ROWS = 96
_TARGETS = 512
#: A sample that keeps less than this share of its precision is the only one to fix a drift term.
_INDISPENSABLE = 1e-10
#: A collocated value says nothing new if the samples leave it less than this share of the sill.
_KNOWN = 1e-9


@dataclass(frozen=True)
class OrthonormalDrift:
    """Independent combinations of the drift terms of all variables."""

    terms: Terms
    #: What the terms are measured from, as `design_matrix` takes it.
    origin: Array
    variables: int
    #: A row per combination: those that are orthonormal under K's inverse, and those that are 0
    #: at every sample, and so must be at a target.
    kept: Array
    null: Array

    def design(self, sites: Sites, variable: Indices | int = 0) -> Array:
        """Return a set of terms for each variable, which is 0 at the sites of the others."""
        coordinates, covariates, blocks, *_ = sites
        rows = design_matrix(self.terms, coordinates, covariates, self.origin, blocks)
        return np.vstack([rows * (variable == number) for number in range(self.variables)])

    def at(self, sites: Sites, variable: Indices | int = 0) -> tuple[Array, Flags]:
        """Return the kept combinations, and tell which targets no weights leave unbiased."""
        design = self.design(sites, variable)
        return self.kept @ design, np.abs(self.null @ design).max(axis=0, initial=0) > REDUNDANT


def _orthonormal_drift(system: System, whitening: Array) -> OrthonormalDrift:
    """Recombine a system's drift terms; `whitening` times its transpose is K's inverse."""
    samples, identity = _samples(system), np.eye(len(system.data.covariates))
    origin = middle_origin(samples.coordinates, samples.covariates * (not system.data.prior))
    drift = OrthonormalDrift(system.terms, origin, len(system.counts), identity, identity[:0])
    design = drift.design(samples, system.variables)
    if system.data.prior:  # its precision adds to the samples', so no term is redundant
        triangle = np.linalg.qr(np.vstack([whitening.T @ design.T, identity])).R
        return replace(drift, kept=np.linalg.solve(triangle.T, identity))
    magnitudes = np.abs(design).max(axis=1)
    scales = 1 / np.where(magnitudes > 0, magnitudes, 1e-100)
    padded = np.pad(design * scales[:, None], [(0, 0), (0, len(design))])  # for all directions
    directions, sizes, _ = np.linalg.svd(padded, full_matrices=False)
    combinations = directions.T * scales
    independent = sizes > REDUNDANT / 10 * sizes.max(initial=0)
    kept, null = combinations[independent], combinations[~independent]
    triangle = np.linalg.qr(whitening.T @ (kept @ design).T).R
    return replace(drift, kept=np.linalg.solve(triangle.T, kept), null=null)


def _samples(system: System) -> Sites:
    return Sites(system.coordinates.T, system.data.covariates, further=system.further)


@dataclass(frozen=True)
class GlobalSolver:
    """Kriges in the dual form, with the inverse of L, where K = LL' is the samples' covariance."""

    system: System
    sites: Array
    #: The transpose of L's inverse, so that each sample has a contiguous row.
    whitening: Array
    basis: OrthonormalDrift
    #: K's inverse times the basis's terms, and then times the values' residuals from them.
    dual: Array
    #: Of the basis's terms, with a column per row of values.
    coefficients: Array
    #: Per row of values, the constant of the drift, where an unbounded model leaves it open.
    mean_residuals: Array
    status: Status

    batch = 16 * _TARGETS

    def with_values(self, values: Array) -> "GlobalSolver":
        """Return the solver of other values, with the same factor."""
        system = self.system.with_values(values)
        with single_threaded():
            return _weigh_values(system, self.sites, self.whitening, self.basis, self.status)

    def solve(self, sites: Sites, query: Query) -> Solution:
        """Krige a batch of targets from all samples."""
        if self.system.collocated and (query.leave_out or query.diagnose):  # a system per target
            return MovingSolver(self.system).solve(sites, query)
        with single_threaded():
            terms, biased = self.basis.at(sites)
        on_sample = self.system.index.coincident(sites.coordinates)
        solution = Solution(
            np.einsum("tv,tn->vn", self.coefficients, terms),
            np.zeros(sites.size),
            np.where(biased, Status.SINGULAR_DRIFT, self.status).astype(np.uint8),
            np.full(sites.size, len(self.sites) + len(self.system.collocated), np.int32),
            np.where(sites.blocks is None and not query.drift_only, on_sample, -1),
            np.empty((len(self.sites) * query.return_weights, sites.size)),
            np.empty((DIAGNOSTICS * query.diagnose, sites.size)),
            np.empty((self.system.drifts * query.coefficients, sites.size)),
        )
        if query.coefficients and self.system.drifts:
            solution.coefficients[:] = self._plain_coefficients()
        if query.drift_only:
            return solution._replace(estimates=solution.estimates + self.mean_residuals[:, None])
        with single_threaded():
            for first in range(0, sites.size, _TARGETS):
                some = slice(first, first + _TARGETS)
                part, targets = solution.view(some), sites.take(some)
                if self.system.collocated:
                    self._add_collocated(part, targets)
                else:
                    self._add_residuals(part, targets, terms[:, some], query)
        return solution._replace(variances=np.maximum(solution.variances, 0))

    def _plain_coefficients(self) -> Array:
        """Return the first row's coefficients of the system's own terms, as a column."""
        with single_threaded():
            centred = self.coefficients[:, 0] @ self.basis.kept
            if not self.system.data.prior:  # drop the terms that a moving neighbourhood would
                design = self.basis.design(_samples(self.system))
                centred = regress(design, centred @ design)
        centred[0] += self.mean_residuals[0]
        return about_zero(self.system.terms, np.c_[self.basis.origin], np.c_[centred])

    def _add_residuals(self, solution: Solution, sites: Sites, terms: Array, query: Query) -> None:
        """Complete a solution that holds only the drift so far."""
        near, covariances, prior = self._covariances(sites, solution.coincident)
        projected = product(self.dual[near].T, covariances)
        bias = terms - projected[: len(terms)]
        solution.estimates[:] += projected[len(terms) :]
        whitened = self._whitened(near, covariances)
        explained = np.einsum("ij,ij->j", whitened, whitened)
        solution.variances[:] = prior - explained + (bias**2).sum(axis=0)
        if not (query.return_weights or query.leave_out or query.diagnose):
            return
        weights = self.dual[:, : len(terms)] @ bias
        for some in self._row_blocks():
            weights[some] += self.whitening[some, some.start :] @ whitened[some.start :]
        if query.return_weights:
            solution.weights[:] = weights
        left_out = self.system.index.coincident(sites.coordinates) if query.leave_out else None
        if left_out is not None:
            ratio = self._leave_out(solution, left_out, weights[left_out, np.arange(sites.size)])
            if query.diagnose:
                weights -= ratio * self._precisions(left_out)
        if query.diagnose:
            rows = solution.diagnostics
            rows[PRIOR], rows[OF_WEIGHTS:] = prior, self._describe(sites, left_out)
            rows[NEGATIVE] = np.minimum(weights[: self.system.counts[0]], 0).sum(axis=0)
            of_near = weights if len(near) == len(weights) else weights[near]
            multiplier = solution.variances - prior + np.einsum("ij,ij->j", of_near, covariances)
            rows[MULTIPLIER] = self._without_levels(multiplier, sites, weights)

    def _leave_out(self, solution: Solution, samples: NDArray[np.int32], weights: Array) -> Array:
        """Take a sample of known weight out of each target's system, by the inverse of a block.

        Return the multiple of the sample's `_precisions` by which all the weights fall.
        """
        drift, residuals = np.split(self.dual[samples], [len(self.coefficients)], axis=1)
        whole = (self.whitening[samples] ** 2).sum(axis=1)
        precision = whole - (drift**2).sum(axis=1)
        lost = precision <= _INDISPENSABLE * whole
        ratio = weights / np.where(lost, np.inf, precision)
        solution.estimates[:] -= ratio * residuals.T
        solution.variances[:] += ratio * weights
        solution.counts[:], solution.coincident[:] = solution.counts - 1, -1
        solution.status[lost] = Status.SINGULAR_DRIFT
        if self.system.counts[0] <= self.system.min_points:
            solution.status[:] = Status.TOO_FEW_NEIGHBORS
        return ratio

    def _precisions(self, samples: NDArray[np.int32]) -> Array:
        """Return the columns of some samples in the inverse of the whole kriging matrix."""
        drift = self.dual[:, : len(self.coefficients)]
        return product(self.whitening, self.whitening[samples].T) - drift @ drift[samples].T

    def _without_levels(self, multiplier: Array, sites: Sites, weights: Array) -> Array:
        """Take from Lagrange multipliers what the levels of an unbounded model have added."""
        system = self.system
        if system.data.prior or not len(self.coefficients):
            return np.zeros(sites.size)
        if system.model.sill < math.inf:
            return multiplier
        levels = _sites(system, sites, self.sites[0], 0)[:, LEVEL]
        return multiplier + levels - self.sites[:, LEVEL] @ weights

    def _describe(self, sites: Sites, left_out: NDArray[np.int32] | None) -> Array:
        """Return the nearest and the mean distance to the primary samples, and their groups."""
        count, groups = self.system.counts[0], self.system.groups
        distances = scipy.spatial.distance.cdist(sites.coordinates.T, self.sites[:count, :AXES])
        sizes = np.empty(0) if groups is None else np.bincount(groups)
        summed, kept = distances.sum(axis=1), np.full(sites.size, len(sizes))
        if left_out is not None:
            distances[np.arange(sites.size), left_out], count = np.inf, count - 1
            kept -= 0 if groups is None else sizes[groups[left_out]] == 1
        return np.array([distances.min(axis=1), summed / count, kept])

    def _add_collocated(self, solution: Solution, sites: Sites) -> None:
        """Estimate the collocated variables too, and correct by what they really are."""
        system, variables = self.system, [0, *self.system.collocated]
        found = (self._estimate(sites, variable) for variable in variables)
        estimates, white, biases, unknown = map(np.array, zip(*found, strict=True))
        sills = system.model.crossed.reshape(-1, len(system.counts), len(system.counts)).sum(axis=0)
        prior = sills[np.ix_(variables, variables)]
        errors = prior[..., None] - _products(white) + _products(biases)
        for row, known in enumerate(system.collocated_values(sites.collocated), start=1):
            informative = (errors[row, row] > _KNOWN * system.sill) & ~unknown[row]
            gains = errors[row] / np.where(informative, errors[row, row], np.inf)
            estimates = estimates + gains[:, None] * (known - estimates[row])
            errors = errors - gains[:, None] * errors[row]
        solution.estimates[:], solution.variances[:] = estimates[0], errors[0, 0]

    def _estimate(self, sites: Sites, variable: int) -> tuple[Array, Array, Array, Flags]:
        """Return a variable's estimates, its whitened covariances, and the drift's biases."""
        terms, biased = self.basis.at(sites, variable)
        targets = np.column_stack([sites.coordinates.T, np.full(sites.size, variable)])
        covariances = covariance_matrix(self.system.model, self.sites, targets)
        projected = self.dual.T @ covariances
        white = lower_product(self.whitening.T, covariances)
        estimates = self.coefficients.T @ terms + projected[len(terms) :]
        return estimates, white, terms - projected[: len(terms)], biased

    def _covariances(
        self, sites: Sites, coincident: NDArray[np.int32]
    ) -> tuple[Indices, Array, Array]:
        """Return the samples that matter, their covariances with the targets, and the targets'."""
        system, near = self.system, self._correlated(sites)
        model, primary = system.model, system.primary_model
        targets = _sites(system, sites, self.sites[0], 0)
        sills = np.full(sites.size, primary.sill) if system.direct_model else 2 * targets[:, LEVEL]
        if sites.blocks is None:
            covariances = covariance_matrix(model, self.sites[near], targets)
            hits = np.flatnonzero(coincident >= 0)
            covariances[np.searchsorted(near, coincident[hits]), hits] += model.nugget
            return near, covariances, sills + primary.nugget
        if system.direct_model:  # its last structure is the nugget, which a block does not share
            model = model._replace(structures=model.structures - 1)
        covariances, samples = np.zeros((len(near), sites.size)), self.sites[near]
        for point in sites.blocks:
            moved = np.column_stack([(sites.coordinates + point[:AXES]).T, targets[:, LEVEL:]])
            covariances += point[SHARE] * covariance_matrix(model, samples, moved)
        return near, covariances, sills - inner_semivariances(primary, sites.blocks)

    def _rows(self, near: Indices) -> Array:
        """Return the rows of `whitening` for some samples, without a copy if they are all."""
        return self.whitening if len(near) == len(self.sites) else self.whitening[near]

    def _row_blocks(self) -> Iterator[slice]:
        for first in range(0, len(self.sites), _ROWS):
            check_interrupt()
            yield slice(first, first + _ROWS)

    def _whitened(self, near: Indices, covariances: Array) -> Array:
        """Return the inverse of L times the covariances of some samples, and 0 for the others."""
        whitening, out = self._rows(near), np.empty((len(self.sites), covariances.shape[1]))
        for rows in self._row_blocks():
            used = np.searchsorted(near, rows.stop)
            np.matmul(whitening[:used, rows].T, covariances[:used], out=out[rows])
        return out

    def _correlated(self, sites: Sites) -> Indices:
        """Leave out the samples beyond the model's range, if they are most of them."""
        samples, offsets = self.sites[:, :AXES], sites.block_points[:, :AXES]
        low = (sites.coordinates + offsets.min(axis=0)).min(axis=1)
        high = (sites.coordinates + offsets.max(axis=0)).max(axis=1)
        gaps = np.linalg.norm(np.maximum(np.maximum(low - samples, samples - high), 0), axis=1)
        near = np.flatnonzero(gaps <= self.system.zero_beyond + self.system.index.coincident_reach)
        return near if 2 * len(near) < len(samples) else np.arange(len(samples))


def factorize(system: System) -> GlobalSolver:
    """Factor the covariances of all samples, with a small nugget added if they are singular."""
    system = _closed(system)
    sites = _sites(system, _samples(system), _anchor(system), system.variables)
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
        remedy = "Give the model a nugget of its own."
        remedy = "Is one variable a multiple of another?" if system.direct_model else remedy
        warn(
            f"The covariances of the {len(sites)} samples are singular, and were regularised with "
            f"a nugget of {share:g} times the sill. {remedy}"
        )
    whitening = invert_lower(factor).T
    status = Status.REGULARIZED if share else Status.SOLVED
    basis = _orthonormal_drift(system, whitening)
    return _weigh_values(regularized, sites, whitening, basis, status)


def _weigh_values(
    system: System, sites: Array, whitening: Array, basis: OrthonormalDrift, status: Status
) -> GlobalSolver:
    """Return the solver of a factored system, with the dual kriging weights of its values."""
    terms = basis.at(_samples(system), system.variables)[0].T
    coefficients = (whitening.T @ terms).T @ product(whitening.T, system.centered_values)
    residuals = system.centered_values - terms @ coefficients
    return GlobalSolver(
        system=system,
        sites=sites,
        whitening=whitening,
        basis=basis,
        dual=product(whitening, product(whitening.T, np.hstack([terms, residuals]))),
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
    matrix = covariance_matrix(system.model, sites, sites).T
    least = TOLERANCE * (matrix.diagonal() + system.model.nugget)
    matrix[np.diag_indices(len(sites))] += system.model.nugget + system.errors
    factor = factor_lower(matrix)
    return None if factor is None or (factor.diagonal() ** 2 <= least).any() else factor


def _anchor(system: System) -> Array:
    """Return the first sample as a site, whose level sets those of all the others."""
    level = system.model.sill if system.model.sill < math.inf else system.sill
    return np.r_[system.coordinates[0], level / 2, system.further[:, 0]]


def _sites(system: System, points: Sites, anchor: Array, variables: Indices | int) -> Array:
    """Give points the level, or the variable, that `xgeostat.kernels.covariance` describes."""
    levels = variables if system.direct_model else anchor[LEVEL]
    sites = np.column_stack(
        [*points.coordinates, np.broadcast_to(levels, points.size), *points.further]
    )
    if system.model.sill == math.inf:
        to_anchor = covariance_matrix(system.model, anchor[None], sites)[0]
        sites[:, LEVEL] = 3 * anchor[LEVEL] - to_anchor
    return sites


def _products(vectors: Array) -> Array:
    """Return the dot products of every two variables' vectors, by target."""
    return np.einsum("vin,win->vwn", vectors, vectors)
