"""Student's copula: a Gaussian field times one random scale, whose margins are Student's t.

The square of that scale is df / χ², with `df` degrees of freedom. Given samples it is again of this
kind, with more degrees. So kriging gives the location and the shape of each prediction, as for a
Gaussian field, and the size of the samples' own residuals gives its width.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.errors import as_positive
from xgeostat.margins.margin import Margin

#: The nodes of the quadrature over the scale.
_NODES = 5


class StudentMargin(Margin):
    """The scores of a continuous distribution under Student's t with `df` degrees of freedom."""

    kind = "student_margin"
    _arguments = "name", "parameters", "df"

    df: float

    def __init__(self, name: str, parameters: Mapping[str, float], df: float) -> None:
        self._set(df=as_positive("df", df))
        super().__init__(name, parameters)

    def _stored(self) -> dict[str, Any]:
        return super()._stored() | {"df": self.df}

    def _forward(self, values: Array) -> Array:
        return from_normal(super()._forward(values), self.df)

    def _inverse(self, scores: Array) -> Array:
        return super()._inverse(to_normal(scores, self.df))

    def _level(self, threshold: float) -> float:
        return float(from_normal(np.array(super()._level(threshold)), self.df))

    def _lacks_moment(self, order: int, means: Array, variances: Array) -> Flags:
        """Judge by the normal scores that lie three standard deviations to either side."""
        low, high = to_normal(means + np.multiply.outer([-3, 3], np.sqrt(variances)), self.df)
        return super()._lacks_moment(order, (low + high) / 2, ((high - low) / 6) ** 2)

    @functools.cached_property
    def _kinks(self) -> Array:
        return from_normal(Margin(self.name, self.parameters)._kinks, self.df)

    def __repr__(self) -> str:
        return f"Student{super().__repr__()[:-1]}, df={self.df:.6g})"


def from_normal(scores: Array, df: float) -> Array:
    """Return Student's scores at the probabilities of normal ones, through the nearer tail."""
    tails = scipy.special.ndtr(-np.abs(scores))
    return np.copysign(np.where(tails == 0, np.inf, scipy.special.stdtrit(df, tails)), scores)


def to_normal(scores: Array, df: float) -> Array:
    """Return the normal scores at the probabilities of Student's, through the nearer tail."""
    return np.copysign(scipy.special.ndtri(scipy.special.stdtr(df, -np.abs(scores))), scores)


def log_density(squares: Array | float, count: int, df: float) -> Any:
    """Return the log-density of `count` uncorrelated Student's scores with this sum of squares."""
    constant = math.lgamma((df + count) / 2) - math.lgamma(df / 2)
    return constant - count / 2 * math.log(df * math.pi) - (df + count) / 2 * np.log1p(squares / df)


@dataclass(frozen=True)
class RandomScale:
    """A factor on the variances of each of some rows: `squares` over a χ² with `freedom`."""

    #: Columns, with an entry per row.
    squares: Array
    freedom: Array

    @classmethod
    def joined(cls, scales: Sequence["RandomScale"]) -> "RandomScale":
        """Return the rows of several, one after another."""
        return cls(
            np.vstack([each.squares for each in scales]),
            np.vstack([each.freedom for each in scales]),
        )

    def quantile(self, probability: float) -> Array:
        """Return a quantile of each row's errors, in kriging standard deviations."""
        return np.asarray(scipy.special.stdtrit(self.freedom, probability) * self._width)

    def exceedance(self, level: float | Array, means: Array, variances: Array) -> Array:
        """Return the probability that the score lies above a level."""
        with np.errstate(divide="ignore", invalid="ignore"):
            standard = (means - level) / np.sqrt(variances) / self._width
        uncertain = scipy.special.stdtr(self.freedom, standard)
        return np.where((variances == 0) & ~np.isnan(means), means > level, uncertain)

    def nodes(self) -> Iterator[tuple[float, Array]]:
        """Yield the weights and the factors of a quadrature, by Gauss and Hermite."""
        scores, weights = scipy.special.roots_hermitenorm(_NODES)
        for score, weight in zip(scores, weights / weights.sum(), strict=True):
            yield (
                weight,
                self.squares / scipy.special.chdtri(self.freedom, scipy.special.ndtr(score)),
            )

    def draw(self, randoms: list[np.random.Generator]) -> Array:
        """Return a scale for each stream. They take the rows in turn."""
        squares, freedom = (np.resize(each, len(randoms)) for each in (self.squares, self.freedom))
        drawn = [random.chisquare(df) for random, df in zip(randoms, freedom, strict=True)]
        return np.sqrt(squares / drawn)

    @property
    def _width(self) -> Array:
        return np.sqrt(self.squares / self.freedom)
