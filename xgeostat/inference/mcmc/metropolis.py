"""Adaptive Metropolis for a few parameters, started from the Laplace approximation.

Each sweep has an independence proposal from a Student's t, which can cross the whole posterior at
once, and a random-walk proposal, which gets on where that distribution is a poor match.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.likelihood import GlsFit
from xgeostat.errors import DataError
from xgeostat.fitting.optimizer import is_inside, maximize, negative_hessian
from xgeostat.inference.copulas import DF
from xgeostat.inference.log_likelihood import Evaluation, LogLikelihood
from xgeostat.inference.mcmc.priors import Prior

#: The standard deviation of the prior of each weight of the drift of counts, if none is given.
WEIGHT_SPREAD = 5.0
#: The largest standard deviation of the Laplace approximation, and that of an entry on a limit.
_WIDEST, _AT_A_LIMIT = 1.5, 0.3

#: The independence proposal's degrees of freedom, and how much wider than the posterior it is.
_FREEDOM, _WIDER = 5.0, 1.15
#: The target acceptance rate of the random walk.
_ACCEPTED = 0.3
#: The proposals adapt after so many sweeps, and the old ones count as so many draws per entry.
_PERIOD, _MEMORY = 50, 10


class LaplaceApproximation:
    """The Gaussian about the posterior's mode, over the vector of a `Parameterization`."""

    def __init__(self, log_likelihood: LogLikelihood, prior: Prior) -> None:
        """Find the mode, and a covariance from the Hessian there. Confine the prior's angles."""
        size, prior_mean = len(prior.terms), log_likelihood.limits[len(prior.terms) :].mean(axis=1)
        spread = WEIGHT_SPREAD if log_likelihood.observations.design.flat else 1.0

        def density(vector: Array) -> float:
            squares = float(((vector[size:] - prior_mean) ** 2).sum())
            value = prior(vector[:size]) - squares / spread**2 / 2
            return value + log_likelihood(vector) if value > -math.inf else value

        limits = np.vstack([prior.limits, log_likelihood.limits[size:]])
        mode = maximize(density, log_likelihood.starts(6).clip(*limits.T), limits, 1)
        inside, widths = is_inside(mode, limits), np.ptp(limits, axis=1)
        precision = np.diag(np.minimum(_AT_A_LIMIT, widths) ** -2.0)
        hessian = negative_hessian(density, mode, inside, limits)
        precision[np.ix_(inside, inside)] = np.where(np.isfinite(hessian), hessian, 0)
        sizes, directions = np.linalg.eigh(precision + np.diag(12 / widths**2))
        covariance = directions / sizes.clip(_WIDEST**-2) @ directions.T
        prior.confine_angles(mode)
        self.centre, self.covariance, self.prior = mode[:size], covariance[:size, :size], prior
        #: For counts, the most probable weights of the drift.
        self.weights = mode[size:]


class Evaluated(Protocol):
    """The posterior as evaluated at one position."""

    @property
    def density(self) -> float:
        """The log-density of the posterior, less a constant."""


State = TypeVar("State", bound=Evaluated)
#: Evaluates the posterior at a position, or gives None where it is 0.
Evaluate = Callable[[Array], State | None]


class AdaptiveMetropolis(Generic[State]):
    """One chain: its position, and the proposals that it adapts during the burn-in."""

    def __init__(
        self, laplace: LaplaceApproximation, evaluate: Evaluate[State], random: np.random.Generator
    ) -> None:
        """Start from an overdispersed position, so that R-hat shows a failure to mix."""
        size = len(laplace.centre)
        self.random, self.step = random, 2.4 / math.sqrt(size or 1)
        #: The estimate so far of the posterior's mean, and a root of its covariance.
        self.centre = laplace.centre
        self.root = scipy.linalg.cholesky(laplace.covariance, lower=True)
        self.history: list[Array] = []
        for reach in [*np.geomspace(2, 0.01, 30), 0]:
            self.position = self.centre + reach * self.root @ random.standard_normal(size)
            if (current := evaluate(self.position)) is not None and math.isfinite(current.density):
                self.current: State = current
                return
        raise DataError("The samples have no likelihood near the mode. Leave the nugget free.")

    def sweep(self, evaluate: Evaluate[State], tuning: bool) -> None:
        """Try an independence proposal and a random-walk proposal, and adapt them if `tuning`."""
        if not (size := len(self.position)):
            return
        normals = self.random.standard_normal((2, size))
        length = _WIDER * math.sqrt(_FREEDOM / self.random.chisquare(_FREEDOM))
        proposal = self.centre + length * self.root @ normals[0]
        odds = self._log_proposal(self.position) - self._log_proposal(proposal)
        self._try(proposal, evaluate, odds)
        chance = self._try(self.position + self.step * self.root @ normals[1], evaluate, 0.0)
        if tuning:
            self._tune(chance)

    def _log_proposal(self, position: Array) -> float:
        standard = np.linalg.solve(self.root, position - self.centre) / _WIDER
        return -(_FREEDOM + len(position)) / 2 * math.log1p(standard @ standard / _FREEDOM)

    def _try(self, position: Array, evaluate: Evaluate[State], odds: float) -> float:
        """Accept or reject a proposal, and return its acceptance probability."""
        proposed = evaluate(position)
        if proposed is None or not math.isfinite(proposed.density):
            return 0.0
        chance = math.exp(min(proposed.density - self.current.density + odds, 0))
        if self.random.random() < chance:
            self.position, self.current = position, proposed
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


@dataclass(frozen=True)
class MeasurementSampler:
    """Samples the parameters by adaptive Metropolis, and draws the drift exactly given them."""

    log_likelihood: LogLikelihood
    laplace: LaplaceApproximation

    def start(self, random: np.random.Generator) -> AdaptiveMetropolis[Evaluation]:
        """Return the first state of a chain."""
        return AdaptiveMetropolis(self.laplace, self._evaluate, random)

    def advance(self, chain: AdaptiveMetropolis[Evaluation], sweeps: range, warmup: int) -> Array:
        """Run a chain on, and return a row per sweep: the position and the coefficients."""
        design, rows = self.log_likelihood.observations.design, []
        for sweep in sweeps:
            chain.sweep(self._evaluate, sweep < warmup)
            point, normals = chain.current, chain.random.standard_normal(design.size)
            assert isinstance(point.solution, GlsFit)
            if DF in point.values:  # the drift then has Student's distribution too
                freedom = point.values[DF] + point.solution.freedom
                normals *= math.sqrt(freedom / chain.random.chisquare(freedom))
            weights = point.weights + np.linalg.solve(point.solution.precision_root, normals)
            rows.append(np.concatenate([chain.position, design.coefficients(weights, point.level)]))
        return np.array(rows)

    def _evaluate(self, position: Array) -> Evaluation | None:
        prior = self.laplace.prior(position)
        point = None if prior == -math.inf else self.log_likelihood.at(position)
        return point and point._replace(density=prior + point.density)
