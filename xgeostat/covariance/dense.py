"""The kriging system of one neighbourhood, given as a matrix of semivariances.

Neighbourhoods that are congruent share it, and differ only in their values and their drift.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.blocked import factor_lower, invert_lower
from xgeostat.covariance.regularization import RESCUES, TOLERANCE
from xgeostat.kernels.kriging.layout import Status

#: A term is constant if it varies by less than this share of its size. A combination of the terms
#: is 0 at the samples below the second share, and must then be below the third at a target.
_CONSTANT, _DEPENDENT, _UNBIASED = 1e-7, 1e-9, 1e-6


class Kriged(NamedTuple):
    """Results by neighbourhood and target. A first dim of length 1 holds for all of them."""

    #: With a dim of rows between the two.
    estimates: Array
    variances: Array
    #: Where no weights leave the estimate unbiased.
    biased: Flags


@dataclass(frozen=True)
class DenseSystem:
    """The factored covariances of some samples."""

    #: The inverse of the lower Cholesky triangle.
    whitening: Array
    #: A covariance is the sum of two levels less the semivariance. Under an unbounded model, a
    #: level is `base` plus the semivariance with the first sample.
    levels: Array
    base: float
    bounded: bool
    status: Status

    @classmethod
    def of(
        cls, semivariances: Array, errors: Array, sill: float, scale: float
    ) -> "DenseSystem | None":
        """Factor, with a share of some `scale` added to the diagonal if need be, or return None."""
        bounded = sill < math.inf
        base = sill / 2 if bounded else (scale - semivariances[0, 0]) / 2
        levels = base + semivariances[0] * (not bounded)
        for share in 0, *RESCUES:
            matrix = levels[:, None] + levels - semivariances
            least = TOLERANCE * matrix.diagonal()
            np.einsum("ii->i", matrix)[:] += errors + share * scale
            lower = factor_lower(matrix.T)
            if lower is not None and (lower.diagonal() ** 2 > least).all():
                status = Status.REGULARIZED if share else Status.SOLVED
                return cls(invert_lower(lower), levels, base, bounded, status)
        return None

    def solve(self, semivariances: Array, drift: "DenseDrift", terms: Array) -> Kriged:
        """Krige targets that have some semivariances with the samples, and some drift `terms`."""
        levels = self.base + semivariances[0] * (not self.bounded)
        white = self.whitening @ (self.levels[:, None] + levels - semivariances)
        return drift.complete(white, 2 * levels, drift.centred(terms))

    def statuses(self, kriged: Kriged) -> Indices:
        """Return the status of each target that was kriged."""
        return np.where(kriged.biased, Status.SINGULAR_DRIFT.value, self.status.value)

    def leave_out(self, samples: Indices, values: Array, drift: "DenseDrift") -> Kriged:
        """Krige some of the samples, which have these `values`, each from all the others."""
        white = self.whitening[:, samples]
        nothing = np.zeros((1, drift.to_basis.shape[-1], white.shape[1]))
        weighted, negated, _ = drift.complete(white, 0.0, nothing)
        needed = -negated <= _DEPENDENT * (white**2).sum(axis=0)
        variances = -1 / np.where(needed, -np.inf, negated)
        return Kriged(values - weighted * variances[:, None], variances, needed)


@dataclass(frozen=True)
class DenseDrift:
    """The whitened values and drift of some congruent neighbourhoods, along a first dim."""

    #: By neighbourhood, row and sample.
    values: Array
    #: Orthonormal columns that span the whitened terms, what leads to them from a target's terms,
    #: and the combinations of those that must be 0.
    basis: Array
    to_basis: Array
    null: Array
    #: The terms are measured from these.
    origins: Array

    @classmethod
    def of(cls, system: DenseSystem, values: Array, design: Array, prior: bool) -> "DenseDrift":
        """Take values and terms by neighbourhood and sample. A `prior` is one of unit variance."""
        origins, scales = design[:, :1] * (not prior), np.ones(design[:, :1].shape)
        origins[..., :1] = 0  # the constant
        if not prior:
            spreads = np.abs(design - origins).max(axis=1, keepdims=True)
            scales = np.where(spreads > _CONSTANT * np.abs(origins), spreads, np.inf)
        white = system.whitening @ ((design - origins) / scales)
        if prior:
            unit = np.broadcast_to(np.eye(design.shape[-1]), (len(design), *[design.shape[-1]] * 2))
            white = np.concatenate([white, unit], axis=1)
        missing = max(white.shape[2] - white.shape[1], 0)
        white = np.pad(white, [(0, 0), (0, missing), (0, 0)]) if missing else white
        basis, sizes, turn = np.linalg.svd(white, full_matrices=False)
        kept = (sizes > _DEPENDENT * sizes[:, :1])[..., None]
        turn = turn / np.where(scales < np.inf, scales, np.abs(origins) + (origins == 0))
        to_basis = turn / np.where(kept, sizes[..., None], np.inf)
        basis = basis[:, : design.shape[1]] * kept.mT
        return cls(values.mT @ system.whitening.T, basis, to_basis, turn * ~kept, origins.mT)

    def centred(self, terms: Array) -> Array:
        """Measure targets' terms, by neighbourhood, term and target, as the samples' are."""
        return np.asarray(terms - self.origins)

    def complete(self, white: Array, prior: Array | float, terms: Array) -> Kriged:
        """Add to simple kriging, from whitened covariances, what the unknown drift asks for."""
        bias = self.to_basis @ terms - self.basis.mT @ white
        simple = self.values.reshape(-1, len(white)) @ white
        estimates = simple.reshape(*self.values.shape[:2], -1)
        if bias.shape[1] == 1:  # NumPy is slow at stacks of outer products
            estimates += (self.values @ self.basis) * bias
        else:
            estimates += (self.values @ self.basis) @ bias
        variances = prior - np.einsum("kn,kn->n", white, white) + (bias**2).sum(axis=1)
        biased = (np.abs(self.null @ terms) > _UNBIASED).any(axis=1)
        return Kriged(estimates, variances, np.asarray(biased))
