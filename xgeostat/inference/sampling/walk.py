"""Metropolis-Hastings for a few parameters, with proposals that tune themselves.

Each sweep has a leap, which is drawn regardless of where the chain is and so can cross the whole
posterior at once, and a step, which gets on where the leaps are a poor match.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.inference.sampling.outline import Outline

Array = NDArray[np.float64]

#: The degrees of freedom of the leaps, and how much wider than the posterior they are.
_FREEDOM, _WIDER = 5.0, 1.15
_ACCEPTED = 0.3
#: The proposals are remade after so many sweeps, and those before count as so many draws.
_PERIOD, _MEMORY = 50, 10


class Evaluated(Protocol):
    """What is known of one position."""

    @property
    def density(self) -> float:
        """The logarithm of the posterior, but for a constant."""


Found = TypeVar("Found", bound=Evaluated)


@dataclass
class Walk(Generic[Found]):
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


def start_walk(
    outline: Outline, evaluate: Callable[[Array], Found | None], random: np.random.Generator
) -> Walk[Found]:
    """Start further out than the posterior reaches, so that chains that do not meet show it."""
    root, size = scipy.linalg.cholesky(outline.covariance, lower=True), len(outline.centre)
    for reach in [*np.geomspace(2, 0.01, 30), 0]:
        position = outline.centre + reach * root @ random.standard_normal(size)
        if (found := evaluate(position)) is not None and math.isfinite(found.density):
            return Walk(random, position, found, outline.centre, root, 2.4 / math.sqrt(size or 1))
    raise DataError("The samples have no likelihood near the mode. Leave the nugget free.")
