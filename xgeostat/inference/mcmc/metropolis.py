"""Adaptive Metropolis for a few parameters, started from the Laplace approximation.

Each sweep has a leap, which is drawn regardless of where the chain is and so can cross the whole
posterior at once, and a step, which gets on where the leaps are a poor match.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import DataError
from xgeostat.fitting.anisotropy import ANGLES
from xgeostat.fitting.optimizer import is_inside, maximize, negative_hessian
from xgeostat.inference.log_likelihood import GaussianLikelihood, GlsFit, LogLikelihood
from xgeostat.inference.mcmc.priors import Prior
from xgeostat.inference.parameterization import Parameterization

#: The standard deviation of the prior of each weight of the drift of counts, if none is given.
WEIGHT_SPREAD = 5.0
_WIDEST, _AT_A_LIMIT = 1.5, 0.3

#: The degrees of freedom of the leaps, and how much wider than the posterior they are.
_FREEDOM, _WIDER = 5.0, 1.15
_ACCEPTED = 0.3
#: The proposals are remade after so many sweeps, and those before count as so many draws.
_PERIOD, _MEMORY = 50, 10


@dataclass(frozen=True)
class LaplaceApproximation:
    """Of a chart's positions."""

    centre: Array
    covariance: Array
    #: With each free angle within one period about the centre.
    prior: Prior
    #: For counts, the most probable weights of the drift.
    weights: Array


def laplace_approximation(log_likelihood: LogLikelihood, prior: Prior) -> LaplaceApproximation:
    """Find the mode, and the curvature there."""
    size, usual = len(prior.terms), log_likelihood.limits[len(prior.terms) :].mean(axis=1)
    spread = (
        WEIGHT_SPREAD if log_likelihood.parameterization.problem.observations.design.flat else 1.0
    )

    def density(vector: Array) -> float:
        found = prior(vector[:size]) - float(((vector[size:] - usual) ** 2).sum()) / spread**2 / 2
        return found + log_likelihood(vector) if found > -math.inf else found

    limits = np.vstack([prior.limits, log_likelihood.limits[size:]])
    top = maximize(density, log_likelihood.starts(6).clip(*limits.T), limits, 1)
    inside, widths = is_inside(top, limits), np.ptp(limits, axis=1)
    precision = np.diag(np.minimum(_AT_A_LIMIT, widths) ** -2.0)
    bends = negative_hessian(density, top, inside)
    precision[np.ix_(inside, inside)] = np.where(np.isfinite(bends), bends, 0)
    sizes, directions = np.linalg.eigh(precision + np.diag(12 / widths**2))
    covariance = directions / sizes.clip(_WIDEST**-2) @ directions.T
    return LaplaceApproximation(
        top[:size], covariance[:size, :size], _windowed(log_likelihood, prior, top), top[size:]
    )


def _windowed(log_likelihood: LogLikelihood, prior: Prior, top: Array) -> Prior:
    limits = prior.limits.copy()
    for number, own in enumerate(log_likelihood.parameterization.coordinates):
        if own.role in ANGLES and own.natural:
            limits[number] = top[number] + np.array([-90, 90]) / own.unit
    return replace(prior, limits=limits)


class Evaluated(Protocol):
    """What is known of one position."""

    @property
    def density(self) -> float:
        """The logarithm of the posterior, but for a constant."""


Found = TypeVar("Found", bound=Evaluated)


@dataclass
class AdaptiveMetropolis(Generic[Found]):
    """The state of a chain."""

    random: np.random.Generator
    position: Array
    found: Found
    #: Of the posterior, as far as it is known: the mean, and a root of the covariance.
    centre: Array
    root: Array
    step: float
    history: list[Array] = field(default_factory=list)

    def sweep(self, evaluate: Callable[[Array], Found | None], tuning: bool) -> None:
        """Leap and step."""
        if not (size := len(self.position)):
            return
        normals = self.random.standard_normal((2, size))
        length = _WIDER * math.sqrt(_FREEDOM / self.random.chisquare(_FREEDOM))
        leap = self.centre + length * self.root @ normals[0]
        self._try(leap, evaluate, self._log_leap(self.position) - self._log_leap(leap))
        chance = self._try(self.position + self.step * self.root @ normals[1], evaluate, 0.0)
        if tuning:
            self._tune(chance)

    def _log_leap(self, position: Array) -> float:
        standard = np.linalg.solve(self.root, position - self.centre) / _WIDER
        return -(_FREEDOM + len(position)) / 2 * math.log1p(standard @ standard / _FREEDOM)

    def _try(
        self, position: Array, evaluate: Callable[[Array], Found | None], odds: float
    ) -> float:
        """Return the chance that it had."""
        found = evaluate(position)
        if found is None or not math.isfinite(found.density):
            return 0.0
        chance = math.exp(min(found.density - self.found.density + odds, 0))
        if self.random.random() < chance:
            self.position, self.found = position, found
        return chance

    def _tune(self, chance: float) -> None:
        self.history.append(self.position)
        count = len(self.history)
        self.step *= math.exp((chance - _ACCEPTED) / (count + 1) ** 0.6)
        if count % _PERIOD == 0:
            recent = np.array(self.history[count // 4 :])
            share = len(recent) / (len(recent) + _MEMORY * len(self.position))
            covariance = share * np.cov(recent.T) + (1 - share) * self.root @ self.root.T
            self.centre = self.centre + share * (recent.mean(axis=0) - self.centre)
            self.root = scipy.linalg.cholesky(covariance, lower=True)


def start_metropolis(
    outline: LaplaceApproximation,
    evaluate: Callable[[Array], Found | None],
    random: np.random.Generator,
) -> AdaptiveMetropolis[Found]:
    """Start further out than the posterior reaches, so that chains that do not meet show it."""
    root, size = scipy.linalg.cholesky(outline.covariance, lower=True), len(outline.centre)
    for reach in [*np.geomspace(2, 0.01, 30), 0]:
        position = outline.centre + reach * root @ random.standard_normal(size)
        if (found := evaluate(position)) is not None and math.isfinite(found.density):
            return AdaptiveMetropolis(
                random, position, found, outline.centre, root, 2.4 / math.sqrt(size or 1)
            )
    raise DataError("The samples have no likelihood near the mode. Leave the nugget free.")


class _MeasurementDensity(NamedTuple):
    density: float
    regression: GlsFit


@dataclass(frozen=True)
class MeasurementSampler:
    """Walks among the parameters, and draws the drift exactly at each."""

    parameterization: Parameterization
    likelihood: GaussianLikelihood
    outline: LaplaceApproximation

    def start(self, random: np.random.Generator) -> AdaptiveMetropolis[_MeasurementDensity]:
        """Return a chain's state."""
        return start_metropolis(self.outline, self._evaluate, random)

    def advance(
        self, walk: AdaptiveMetropolis[_MeasurementDensity], sweeps: range, warmup: int
    ) -> Array:
        """Return a row per sweep."""
        design, rows = self.parameterization.problem.observations.design, []
        for sweep in sweeps:
            walk.sweep(self._evaluate, sweep < warmup)
            found, normals = walk.found.regression, walk.random.standard_normal(design.size)
            weights = found.weights + np.linalg.solve(found.triangle, normals)
            rows.append(np.concatenate([walk.position, design.coefficients(weights, found.level)]))
        return np.array(rows)

    def _evaluate(self, position: Array) -> _MeasurementDensity | None:
        prior = self.outline.prior(position)
        if prior == -math.inf or (values := self.parameterization.values(position)) is None:
            return None
        found = self.likelihood.at(self.parameterization.problem.shape.model(values), values)
        return found and _MeasurementDensity(prior + found.objective, found)
