"""MCMC for counts.

The latent values are the weights of the drift and the field at each location. They are tightly
bound to the variogram, so neither could move far while the other is held. The chain therefore holds
*departures*: the latent values, standardized by the Gaussian that they would follow under the
current variogram if the counts' log-likelihood were quadratic. These are nearly independent
standard normals whatever the variogram is. That Gaussian only shapes the moves, and the counts' own
likelihood decides on them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense, cholesky
from xgeostat.fitting.laplace import Family
from xgeostat.inference.log_likelihood import LogLikelihood
from xgeostat.inference.mcmc.metropolis import (
    WEIGHT_SPREAD,
    AdaptiveMetropolis,
    LaplaceApproximation,
)

#: The target acceptance rate of the Hamiltonian moves, and the most steps of one.
_ACCEPTED, _MOST_STEPS = 0.85, 64


class _Standardization(NamedTuple):
    """The map from departures to latent values under one variogram.

    The latent values are ``prior @ normals``, about their prior mean.
    """

    prior: Array
    #: A root of the normals' precision, and their mean times its transpose. Both are lower.
    precision: Array
    centre: Array
    #: The log prior of the parameters, the log Jacobian of the departures, and what the family's
    #: shape adds to its constant.
    offset: float
    counts: Family


class _CountDensity(NamedTuple):
    density: float
    standard: _Standardization
    departures: Array
    normals: Array
    latent: Array


class _CountChain(AdaptiveMetropolis[_CountDensity]):
    """A chain whose Hamiltonian moves are adapted too."""

    #: The step size of the Hamiltonian moves.
    leapfrog = 0.5


class CountSampler:
    """Samples the parameters by adaptive Metropolis, and the departures by Hamiltonian moves."""

    def __init__(self, log_likelihood: LogLikelihood, laplace: LaplaceApproximation) -> None:
        observations, covariances = log_likelihood.observations, log_likelihood.covariances
        assert observations.counts is not None
        assert isinstance(covariances, Dense)
        self._parameterization, self._covariances = log_likelihood.parameterization, covariances
        usual = self._parameterization.values(laplace.centre) or {}
        self._laplace, self._counts = laplace, observations.counts.shaped(usual)

        #: The design matrix, and the prior mean of its weights.
        self._design, self._usual = observations.design, observations.first_weights
        self._base = self._design.mean(self._usual)
        rows = np.arange(len(self._base))
        incidence = scipy.sparse.csr_array((np.ones(len(rows)), (rows, self._counts.locations)))
        #: The matrix from the latent values to the link of each count.
        self._map = scipy.sparse.hstack([self._design.columns, incidence], "csr")
        self._back = self._map.T.tocsr()

        model = self._parameterization.model(laplace.centre)
        drift, start = self._design.mean(laplace.weights), np.zeros(len(observations.sites))
        mode = self._counts.latent_mode(drift, covariances, model, start)
        assert mode is not None
        #: The latent values at the mode, and the log-likelihood as expanded about them.
        self._mode = np.concatenate([laplace.weights - self._usual, mode.field])
        self._expansion = self._expand(self._counts)

    def _expand(self, counts: Family) -> tuple["scipy.sparse.csr_array", Array]:
        """Return the negated Hessian of the log-likelihood at the mode, and its slope at 0."""
        slopes, curvatures = counts.derivatives(self._base + self._map @ self._mode)
        hessian = self._back @ scipy.sparse.diags_array(curvatures) @ self._map
        return hessian, self._back @ slopes + hessian @ self._mode

    def start(self, random: np.random.Generator) -> _CountChain:
        """Return the first state of a chain."""
        evaluate = functools.partial(self._evaluate, np.zeros(len(self._mode)))
        return _CountChain(self._laplace, evaluate, random)

    def advance(self, chain: _CountChain, sweeps: range, warmup: int) -> Array:
        """Run a chain on, and return a row per sweep: position, coefficients and latent field."""
        size, rows = self._design.size, []
        for sweep in sweeps:
            chance = self._hamiltonian_move(chain)
            if sweep < warmup:
                chain.leapfrog *= math.exp((chance - _ACCEPTED) / (sweep + 1) ** 0.6)
                chain.leapfrog = min(max(chain.leapfrog, math.pi / 2 / _MOST_STEPS), math.pi / 2)
            chain.sweep(functools.partial(self._evaluate, chain.current.departures), sweep < warmup)
            coefficients = self._design.coefficients(self._usual + chain.current.latent[:size])
            rows.append(np.concatenate([chain.position, coefficients, chain.current.latent[size:]]))
        return np.array(rows)

    def _evaluate(self, departures: Array, position: Array) -> _CountDensity | None:
        parameterization, size = self._parameterization, self._design.size
        density = self._laplace.prior(position)
        if density == -math.inf or (values := parameterization.values(position)) is None:
            return None
        model = parameterization.variogram.model(values)
        if (field := self._covariances.factor(model)) is None:
            return None
        prior = np.zeros((len(self._mode),) * 2, order="F")
        prior[:size, :size] = np.eye(size) * (WEIGHT_SPREAD if self._design.flat else 1)
        prior[size:, size:] = field.lower
        # A shape binds the field as tightly as the variogram does, so the standard follows it too.
        counts, blas = self._counts.shaped(values), scipy.linalg.blas
        hessian, gradient = self._expand(counts) if counts.has_shape else self._expansion
        precision = blas.dtrmm(1.0, prior, hessian @ prior, lower=True, trans_a=True)
        np.einsum("ii->i", precision)[:] += 1
        if (root := cholesky(precision.T)) is None:
            return None
        centre = root.whiten(gradient @ prior)
        offset = density - root.log_determinant / 2 + (counts.constant - self._counts.constant)
        standard = _Standardization(prior, root.lower, centre, offset, counts)
        return self._density(standard, departures)

    def _density(self, standard: _Standardization, departures: Array) -> _CountDensity:
        shifted = standard.centre + departures
        normals = scipy.linalg.blas.dtrsv(standard.precision, shifted, lower=1, trans=1)
        latent = standard.prior @ normals
        density = (
            standard.counts.log_density(self._base + self._map @ latent) - normals @ normals / 2
        )
        density += standard.offset
        return _CountDensity(float(density), standard, departures, normals, latent)

    def _force(self, current: _CountDensity) -> Array:
        """Return the gradient of the log-density, less that of standard normals."""
        slopes = current.standard.counts.derivatives(self._base + self._map @ current.latent)[0]
        by_latent = self._back @ slopes
        gradient = by_latent @ current.standard.prior - current.normals
        standardized: Array = scipy.linalg.blas.dtrsv(current.standard.precision, gradient, lower=1)
        return standardized + current.departures

    def _hamiltonian_move(self, chain: _CountChain) -> float:
        """Follow about a quarter of an orbit, and return the acceptance probability of its end.

        Standard normals circle exactly, so only the small rest of the force is applied in steps.
        """
        current, departures = chain.current, chain.current.departures
        count = math.ceil(math.pi / 2 / chain.leapfrog)
        step = math.pi / 2 / count * chain.random.uniform(0.7, 1.1)
        cosine, sine = math.cos(step), math.sin(step)
        momentum = chain.random.standard_normal(len(departures))
        energy = momentum @ momentum / 2 - current.density
        with np.errstate(all="ignore"):  # an orbit that runs away is refused
            force = self._force(current)
            for _ in range(count):
                momentum = momentum + step / 2 * force
                turned = cosine * departures + sine * momentum
                departures, momentum = turned, cosine * momentum - sine * departures
                current = self._density(current.standard, departures)
                force = self._force(current)
                momentum = momentum + step / 2 * force
            gain = float(energy - (momentum @ momentum / 2 - current.density))
        chance = math.exp(min(gain, 0)) if math.isfinite(gain) else 0.0
        if chain.random.random() < chance:
            chain.current = current
        return chance
