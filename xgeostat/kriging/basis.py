"""The drift of a global neighbourhood, recombined into terms that are independent."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.blocks import SHARE
from xgeostat.kernels.drift import Terms, centre, evaluate_terms
from xgeostat.kernels.solve import REDUNDANT
from xgeostat.kernels.tree import AXES
from xgeostat.kriging.sites import Sites
from xgeostat.kriging.system import System


@dataclass(frozen=True)
class Basis:
    """Combinations of the drift terms."""

    terms: Terms
    #: The sample from which the terms are measured.
    origin: Sites
    #: A row per combination: those that are orthonormal under K's inverse, and those that are 0
    #: at every sample, and so must be at a target.
    kept: NDArray[np.float64]
    null: NDArray[np.float64]

    def at(self, sites: Sites) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return the kept combinations, and tell which targets no weights leave unbiased."""
        raw = _evaluate(self.terms, self.origin, sites)
        return self.kept @ raw, np.abs(self.null @ raw).max(axis=0, initial=0) > REDUNDANT


def orthonormal_basis(system: System, whitening: NDArray[np.float64]) -> Basis:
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
    return Basis(system.terms, origin, np.linalg.solve(triangle.T, kept), null)


def _with_prior(terms: Terms, samples: Sites, whitening: NDArray[np.float64]) -> Basis:
    """Add the prior's precision to the samples'. No term is then redundant, and none centred."""
    identity = np.eye(len(samples.covariates))
    triangle = np.linalg.qr(np.vstack([whitening.T @ samples.covariates.T, identity])).R
    origin = Sites(samples.places[:, :1], np.zeros((len(identity), 1)))
    return Basis(terms, origin, np.linalg.solve(triangle.T, identity), identity[:0])


def _evaluate(terms: Terms, origin: Sites, sites: Sites) -> NDArray[np.float64]:
    polynomials = sum(
        point[SHARE] * evaluate_terms(terms, origin.places[:, 0], sites.places + point[:AXES])
        for point in sites.offsets
    )
    return np.vstack([polynomials, centre(sites.covariates, origin.covariates)])
