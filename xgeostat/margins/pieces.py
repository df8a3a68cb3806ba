"""The pieces of an anamorphosis: how it runs from one of its points to the next.

A power piece is ``(a + b * score) ** exponent``. An exponent of 1 is a straight line, and an
infinite one the exponential ``a * exp(b * score)``. The two points settle a and b.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import DataError, OptionError, as_number, check_choice

#: The cube root of a gamma variable is nearly Gaussian, as Wilson and Hilferty found.
EXPONENTS = {"linear": 1.0, "power": 3.0, "exponential": math.inf}

#: Quadrature cuts a piece wherever its logarithm has fallen by so much, up to so many times.
_FALL, _MOST_CUTS = 0.5, 32


@dataclass(frozen=True)
class Pieces:
    """The curve from a low value to a high one, over a share of the scores between them."""

    exponent: float = 1.0

    @classmethod
    def parse(cls, pieces: Any) -> "Pieces":
        """Interpret the ``pieces`` argument."""
        if pieces is None:
            return cls()
        if isinstance(pieces, str):
            check_choice("pieces", pieces, EXPONENTS)
            return cls(EXPONENTS[pieces])
        if not (exponent := as_number("pieces", pieces)) >= 1:
            raise OptionError(f"An exponent in pieces= must be at least 1, not {exponent:g}.")
        return cls(exponent)

    @property
    def curved(self) -> bool:
        """Whether the pieces are other than straight."""
        return self.exponent != 1

    @property
    def argument(self) -> str | float:
        """The name of the pieces, or else their exponent."""
        return next(
            (name for name, own in EXPONENTS.items() if own == self.exponent), self.exponent
        )

    def check(self, least: float) -> None:
        """Refuse a least value that no such piece passes through."""
        if self.curved and least < 0:
            raise DataError(
                f"pieces={self.argument!r} cannot pass through negative values, such as {least:g}. "
                "Add a constant to the values, or use pieces='linear'."
            )

    def interpolate(self, wanted: Array, scores: Array, values: Array) -> Array:
        """Return the curve through some points at the `wanted` scores, and level beyond them."""
        found = np.interp(wanted, scores, values)
        if not self.curved:
            return np.asarray(found)
        above = np.searchsorted(scores, wanted, "right").clip(1, len(scores) - 1)
        low, high = values[above - 1], values[above]
        rest = (scores[above] - wanted) / (scores[above] - scores[above - 1])
        bent = self._bends(low, high) & (rest > 0) & (rest < 1)
        fall = rest[bent] * self._straightened(low[bent] / high[bent])
        if math.isfinite(self.exponent):
            fall = self.exponent * np.log1p(fall / self.exponent)
        found[bent] = np.maximum(high[bent] * np.exp(fall), low[bent])
        return np.asarray(found)

    def shares(self, values: Array, low: Array, high: Array) -> Array:
        """Return how far along its piece each value lies, from 0 to 1."""
        shares = ((values - low) / np.where(high > low, high - low, np.inf)).clip(0, 1)
        if self.curved:
            bent = self._bends(low, high) & (low < values) & (values < high)
            part, whole = (self._straightened(each[bent] / high[bent]) for each in (values, low))
            shares[bent] = 1 - part / whole
        return np.asarray(shares)

    def cuts(self, values: Array) -> Array:
        """Return values within the steep pieces, at which a panel of quadrature should end."""
        if not self.curved:
            return np.empty(0)
        steep = np.flatnonzero(values[:-1] < values[1:] * math.exp(-_FALL))
        levels = values[steep + 1, None] * np.exp(-_FALL * np.arange(1, _MOST_CUTS + 1))
        return np.asarray(levels[levels > values[steep, None]])

    def _bends(self, low: Array, high: Array) -> Any:
        """Flag the pieces that rise. No exponential starts at 0, so there the piece is straight."""
        return (low < high) & ((low > 0) | math.isfinite(self.exponent))

    def _straightened(self, ratios: Array) -> Array:
        """Return the Box-Cox transform of ratios to a piece's high value, linear in the score."""
        with np.errstate(divide="ignore"):
            logarithms = np.log(ratios)
        if math.isinf(self.exponent):
            return np.asarray(logarithms)
        return np.asarray(self.exponent * np.expm1(logarithms / self.exponent))
