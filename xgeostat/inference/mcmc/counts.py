"""The sampler for counts.

The hidden values are the weights of the drift and the field at each location. They are tightly
bound to the variogram, so neither could move far while the other is held. The chain therefore holds
*departures*: the hidden values, standardized by the Gaussian that they would follow under the
current variogram if the counts' log-likelihood were quadratic. These are nearly independent
standard normals whatever the variogram is. That Gaussian only shapes the moves, and the counts' own
likelihood decides on them.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense, cholesky
from xgeostat.inference.families import Family
from xgeostat.inference.log_likelihood import LaplaceLikelihood, first_weights
from xgeostat.inference.mcmc.metropolis import (
    WEIGHT_SPREAD,
    AdaptiveMetropolis,
    LaplaceApproximation,
    start_metropolis,
)
from xgeostat.inference.parameterization import Parameterization

_ACCEPTED, _MOST_STEPS = 0.85, 64


class _Standardization(NamedTuple):
    """One variogram. The hidden values are ``prior @ normals``, about their prior mean."""

    prior: Array
    #: A root of the normals' precision, and their mean times its transpose. Both are lower.
    precision: Array
    centre: Array
    #: The log prior of the variogram, and the log Jacobian of the departures.
    offset: float


class _CountDensity(NamedTuple):
    density: float
    frame: _Standardization
    normals: Array
    hidden: Array


@dataclass
class _CountState:
    walk: AdaptiveMetropolis[_CountDensity]
    departures: Array
    #: Of the Hamiltonian moves.
    step: float = 0.5


class CountSampler:
    """Walks among the parameters, and moves the departures by Hamiltonian dynamics."""

    def __init__(
        self, parameterization: Parameterization, covariances: Dense, outline: LaplaceApproximation
    ) -> None:
        observations = parameterization.problem.observations
        assert observations.counts is not None
        self._chart, self._covariances, self._outline = parameterization, covariances, outline
        self._counts: Family = observations.counts
        self._design, self._usual = observations.design, first_weights(observations)
        self._base = self._design.offset + self._design.columns @ self._usual
        count = len(observations.locations)
        coordinates = scipy.sparse.csr_array(
            (np.ones(count), (np.arange(count), observations.locations))
        )
        #: From the hidden values to the link of each count.
        self._map = scipy.sparse.hstack([self._design.columns, coordinates], "csr")
        self._back = self._map.T.tocsr()
        self._bends, self._pull = self._quadratic()

    def _quadratic(self) -> tuple["scipy.sparse.csr_array", Array]:
        """Expand the log-likelihood about the mode: return its curvature, and its slope at 0."""
        problem, outline = self._chart.problem, self._outline
        model = self._chart.model(outline.centre)
        mode = LaplaceLikelihood(problem.observations, self._covariances).at(model, outline.weights)
        assert mode is not None
        hidden = np.concatenate([outline.weights - self._usual, mode.field])
        means, variances = self._counts.moments(self._base + self._map @ hidden)
        bends = self._back @ scipy.sparse.diags_array(variances) @ self._map
        return bends, self._back @ (self._counts.counts - means) + bends @ hidden

    def start(self, random: np.random.Generator) -> _CountState:
        """Return a chain's state."""
        departures = np.zeros(len(self._pull))
        evaluate = functools.partial(self._evaluate, departures)
        return _CountState(start_metropolis(self._outline, evaluate, random), departures)

    def advance(self, state: _CountState, sweeps: range, warmup: int) -> Array:
        """Return a row per sweep."""
        walk, size, rows = state.walk, self._design.size, []
        for sweep in sweeps:
            chance = self._glide(state)
            if sweep < warmup:
                state.step *= math.exp((chance - _ACCEPTED) / (sweep + 1) ** 0.6)
                state.step = min(max(state.step, math.pi / 2 / _MOST_STEPS), math.pi / 2)
            walk.sweep(functools.partial(self._evaluate, state.departures), sweep < warmup)
            coefficients = self._design.coefficients(self._usual + walk.found.hidden[:size])
            rows.append(np.concatenate([walk.position, coefficients, walk.found.hidden[size:]]))
        return np.array(rows)

    def _evaluate(self, departures: Array, position: Array) -> _CountDensity | None:
        frame = self._frame(position)
        return frame and self._within(frame, departures)

    def _frame(self, position: Array) -> _Standardization | None:
        parameterization, density, size = (
            self._chart,
            self._outline.prior(position),
            self._design.size,
        )
        if density == -math.inf or (values := parameterization.values(position)) is None:
            return None
        if (
            field := self._covariances.factor(parameterization.problem.shape.model(values))
        ) is None:
            return None
        prior = np.zeros((len(self._pull),) * 2, order="F")
        prior[:size, :size] = np.eye(size) * (WEIGHT_SPREAD if self._design.flat else 1)
        prior[size:, size:] = field.lower
        blas = scipy.linalg.blas
        precision = blas.dtrmm(1.0, prior, self._bends @ prior, lower=True, trans_a=True)
        np.einsum("ii->i", precision)[:] += 1
        if (root := cholesky(precision.T)) is None:
            return None
        centre = root.whiten(self._pull @ prior)
        return _Standardization(prior, root.lower, centre, density - root.log_determinant / 2)

    def _within(self, frame: _Standardization, departures: Array) -> _CountDensity:
        shifted = frame.centre + departures
        normals = scipy.linalg.blas.dtrsv(frame.precision, shifted, lower=1, trans=1)
        hidden = frame.prior @ normals
        density = self._counts.log_density(self._base + self._map @ hidden) - normals @ normals / 2
        return _CountDensity(float(density + frame.offset), frame, normals, hidden)

    def _force(self, found: _CountDensity, departures: Array) -> Array:
        """Return the slope of the log-density, less that of standard normals."""
        means = self._counts.moments(self._base + self._map @ found.hidden)[0]
        slope = (self._back @ (self._counts.counts - means)) @ found.frame.prior - found.normals
        standardized: Array = scipy.linalg.blas.dtrsv(found.frame.precision, slope, lower=1)
        return standardized + departures

    def _glide(self, state: _CountState) -> float:
        """Follow about a quarter of an orbit, and return the chance of accepting its end.

        Standard normals circle exactly, so only the small rest of the force is applied in steps.
        """
        walk, place, found = state.walk, state.departures, state.walk.found
        count = math.ceil(math.pi / 2 / state.step)
        step = math.pi / 2 / count * walk.random.uniform(0.7, 1.1)
        cosine, sine = math.cos(step), math.sin(step)
        speed = walk.random.standard_normal(len(place))
        energy = speed @ speed / 2 - found.density
        with np.errstate(all="ignore"):  # an orbit that runs away is refused
            force = self._force(found, place)
            for _ in range(count):
                speed = speed + step / 2 * force
                place, speed = cosine * place + sine * speed, cosine * speed - sine * place
                force = self._force(found := self._within(found.frame, place), place)
                speed = speed + step / 2 * force
            gain = float(energy - (speed @ speed / 2 - found.density))
        chance = math.exp(min(gain, 0)) if math.isfinite(gain) else 0.0
        if walk.random.random() < chance:
            state.departures, walk.found = place, found
        return chance
