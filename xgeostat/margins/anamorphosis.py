"""The piecewise anamorphosis of Emery and Ortiz: pieces between its points, and two tails."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, OptionError, as_array, as_count, as_number, as_positive
from xgeostat.margins.change_of_support import LAG_POINTS, lags_within
from xgeostat.margins.hermite import Moments, gaussian_rule, project
from xgeostat.margins.pieces import Pieces
from xgeostat.margins.tails import Tail, check_within, fit_tail, parse_bounds, parse_tails
from xgeostat.margins.transform import _KINDS, Transform
from xgeostat.models import Model, storage

Tails = str | Sequence[str | None] | None
Bounds = Sequence[float | None] | None

_MOST_POINTS, _MOST_TERMS = 10**8, 1000
_SUPPORT_TERMS = 200
_BLOCK_SCORES = np.linspace(-8, 8, 3201)
#: The stored kind of an anamorphosis with curved pieces, which no reader may take for straight.
_CURVED = "curved_anamorphosis"


class Anamorphosis(Transform):
    """The Gaussian anamorphosis of normal scores: a curve through points, and two tails.

    Equal values make a flat stretch, and their score halves the stretch's probability.

    Parameters
    ----------
    scores, values : array_like
        The points. The scores rise, and the values never fall.
    tails : {"linear", "power", "exponential"} or a pair, optional
        The value as a function of the score below and above the points, continuing the outermost
        of them. By default a tail is linear, or approaches its bound exponentially.
    bounds : pair of float or None, optional
        The least and the greatest value possible. A linear tail stops there.
    pieces : {"linear", "power", "exponential"} or float, default "linear"
        The value between two points: straight, ``(a + b * score) ** 3`` or ``a * exp(b * score)``.
        A number from 1 on is another exponent of a power. Curved pieces take no negative values,
        and an exponential piece that would start at 0 is straight.

    Attributes
    ----------
    support_coefficient : float
        The change-of-support coefficient r of `for_blocks`, which is 1 for points.

    Examples
    --------
    >>> transform = xg.Anamorphosis([-1, 0, 1], [1, 2, 4], bounds=(0, None))
    >>> transform.inverse([-2, 0.5, 2])
    array([0.5, 3. , 6. ])
    """

    kind = "anamorphosis"

    scores: Array
    values: Array
    support_coefficient: float
    _bounds: tuple[float, float]
    _tails: tuple[Tail, Tail]
    _pieces: Pieces

    def __init__(
        self,
        scores: ArrayLike,
        values: ArrayLike,
        *,
        tails: Tails = None,
        bounds: Bounds = None,
        pieces: str | float = "linear",
    ) -> None:
        self._set_points(scores, values, bounds, pieces)
        kinds, (low, high) = parse_tails(tails), self._bounds
        lower = fit_tail(
            kinds[0], -self.scores[::-1], -self.values[::-1], -low, lambda at: -self._between(-at)
        )
        upper = fit_tail(kinds[1], self.scores, self.values, high, self._between)
        self._set(_tails=(lower, upper), support_coefficient=1.0)

    def _set_points(
        self, scores: ArrayLike, values: ArrayLike, bounds: Bounds, pieces: str | float
    ) -> None:
        scores = as_array("scores", scores, 1, _MOST_POINTS)
        values = as_array("values", values, 1, _MOST_POINTS)
        if not 2 <= len(scores) == len(values):
            raise OptionError("An anamorphosis needs as many scores as values, and 2 or more.")
        if (np.diff(scores) <= 0).any() or (np.diff(values) < 0).any():
            raise OptionError("The scores of an anamorphosis must rise, and its values never fall.")
        self._set(scores=scores, values=values, _bounds=parse_bounds(bounds))
        check_within(self._bounds, values[0], values[-1])
        self._set(_pieces=Pieces.parse(pieces))
        self._pieces.check(values[0])

    @property
    def pieces(self) -> str | float:
        """The kind of the pieces between the points, or their exponent."""
        return self._pieces.argument

    @property
    def tails(self) -> tuple[str, str]:
        """The kinds of the lower and the upper tail."""
        return self._tails[0].kind, self._tails[1].kind

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """The least and the greatest value, or None for an open end."""
        low, high = (None if math.isinf(end) else end for end in self._bounds)
        return low, high

    @property
    def mean(self) -> float:
        """The mean of the values under a standard Gaussian score."""
        return float(self.hermite(1)[0])

    @property
    def variance(self) -> float:
        """The variance of the values under a standard Gaussian score."""
        return float(Moments(self._inverse, self._kinks)(np.zeros(1), np.ones(1))[1][0])

    def hermite(self, terms: int = 30) -> Array:
        """Return the coefficients of the value as a series of Hermite polynomials in the score.

        Parameters
        ----------
        terms : int, default 30
            How many, from degree 0.

        Returns
        -------
        numpy.ndarray
            The first is the mean, and the squares of the others sum to the variance. The
            polynomials are orthonormal, with H1(y) = -y as in Emery and Ortiz.

        Examples
        --------
        >>> xg.Anamorphosis([0, 1], [10, 12]).hermite(2).round(9)
        array([10., -2.])
        """
        if as_count("terms", terms) > _MOST_TERMS:
            raise OptionError(f"terms={terms} is too many: the limit is {_MOST_TERMS:,}.")
        rule = gaussian_rule(self._kinks, np.zeros(1), np.ones(1), 0.05, 6)
        return project(rule, self._inverse(rule.points), terms)[:, 0] * (-1) ** np.arange(terms)

    def for_blocks(self, model: Model, block: float | Sequence[float]) -> "Anamorphosis":
        """Return the anamorphosis of the means over blocks, by the discrete Gaussian model.

        Its Hermite coefficient of degree p is that of the points times r**p, with the r that gives
        blocks the variance that the model implies.

        Parameters
        ----------
        model : Model
            The variogram model of the scores, with a total sill of 1.
        block : float or tuple of float
            The side of a square, or a side for each axis.

        Returns
        -------
        Anamorphosis
            With the same mean, less variance, and r as its ``support_coefficient``.

        Examples
        --------
        >>> points = xg.datasets.meuse().geo.nscore("zinc").geo.transform
        >>> blocks = points.for_blocks(xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=900), 200)
        >>> round(blocks.support_coefficient, 2), round(blocks.variance / points.variance, 2)
        (0.86, 0.71)
        """
        if self.support_coefficient != 1:
            raise OptionError("This anamorphosis is of blocks already. Start from that of points.")
        r = _support_coefficient(covariance_of_values(self), model, block)
        # This is the sum of the whole series, without the ripples of cutting it short.
        within = np.full(len(_BLOCK_SCORES), 1 - r**2)
        values = Moments(self._inverse, self._kinks)(r * _BLOCK_SCORES, within)[0]
        values = np.maximum.accumulate(values).clip(*self._bounds)
        blocks = Anamorphosis(_BLOCK_SCORES, values, tails=self.tails, bounds=self.bounds)
        blocks._set(support_coefficient=r)
        return blocks

    def _stored(self) -> dict[str, Any]:
        curved = {"kind": _CURVED, "exponent": storage.encode_value(self._pieces.exponent)}
        return (curved if self._pieces.curved else {}) | {
            "bounds": list(self.bounds),
            "tails": [dataclasses.asdict(tail) for tail in self._tails],
            "support_coefficient": self.support_coefficient,
            "scores": self.scores.tolist(),
            "values": self.values.tolist(),
        }

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> "Anamorphosis":
        """Take the tails as they were fitted, so that no later rule changes a stored one."""
        restored, tails = cls.__new__(cls), tuple(Tail(**tail) for tail in stored["tails"])
        if len(tails) != 2:
            raise OptionError("It does not have two tails.")
        exponent = stored["exponent"] if stored["kind"] == _CURVED else 1
        pieces = math.inf if exponent == "inf" else as_number("exponent", exponent)
        restored._set_points(stored["scores"], stored["values"], stored["bounds"], pieces)
        r = as_number("support_coefficient", stored["support_coefficient"])
        restored._set(_tails=tails, support_coefficient=r)
        return restored

    def _between(self, scores: Array) -> Array:
        return self._pieces.interpolate(scores, self.scores, self.values)

    def _inverse(self, scores: Array) -> Array:
        values = self._between(scores)
        for end, sign, tail in zip((0, -1), (-1, 1), self._tails, strict=True):
            outside = np.flatnonzero(sign * scores > sign * self.scores[end])
            values[outside] += sign * tail.rise(sign * (scores[outside] - self.scores[end]))
        return values.clip(*self._bounds)

    def _forward(self, values: Array) -> Array:
        scores, upper = self._stretch(values)
        tied = np.flatnonzero(scores < upper)
        # Small probabilities keep their digits, so the nearer tail is used.
        sign = np.where(scores[tied] + upper[tied] > 0, -1, 1)
        shares = scipy.special.ndtr(sign * np.array([scores[tied], upper[tied]])).mean(axis=0)
        scores[tied] = (sign * scipy.special.ndtri(shares)).clip(scores[tied], upper[tied])
        return scores

    def _stretch(self, values: Array) -> tuple[Array, Array]:
        """Return the lowest and highest score of each value, which differ only for ties."""
        known, last = self.values, len(self.values) - 1
        above = np.searchsorted(known, values, "right").clip(1, last)
        share = self._pieces.shares(values, known[above - 1], known[above])
        upper = self.scores[above - 1] + share * (self.scores[above] - self.scores[above - 1])
        upper[values == known[-1]] = self.scores[-1]
        for end, sign, tail in zip((0, -1), (-1, 1), self._tails, strict=True):
            outside = np.flatnonzero(sign * values > sign * known[end])
            rise, room = sign * (values[outside] - known[end]), abs(self._bounds[end] - known[end])
            upper[outside] = self.scores[end] + sign * tail.distance(rise, room)
        lower, exact = upper.copy(), (values == known[above - 1]) | (values == known[-1])
        lower[exact] = self.scores[np.searchsorted(known, values[exact])]
        return lower, upper

    def _level(self, threshold: float) -> float:
        least, most = self._limits
        if not least <= threshold < most:
            return math.inf if threshold >= most else -math.inf
        if threshold == least and self._tails[0].rate:  # which is only approached
            return -math.inf
        return float(self._stretch(np.array([threshold]))[1][0])

    @property
    def _kinks(self) -> Array:
        pairs = zip(self._bounds, self._tails, strict=True)
        stops = [end for end, tail in pairs if math.isfinite(end) and not tail.rate]
        return np.union1d(
            self.scores, self._stretch(np.r_[stops, self._pieces.cuts(self.values)])[0]
        )

    @property
    def _limits(self) -> tuple[float, float]:
        low, high = (
            self._bounds[end] if self._tails[end].slope else float(self.values[end])
            for end in (0, -1)
        )
        return low, high

    def __repr__(self) -> str:
        span = f"<{len(self.scores):,} points from {self.values[0]:.6g} to {self.values[-1]:.6g}>"
        pieces = f", pieces={self.pieces!r}" if self._pieces.curved else ""
        return f"Anamorphosis({span}, tails={self.tails}, bounds={self.bounds}{pieces})"


_KINDS[_CURVED] = Anamorphosis


def covariance_of_values(transform: Anamorphosis) -> np.polynomial.Polynomial:
    """Return the covariance of two values, as a function of the correlation of their scores."""
    return np.polynomial.Polynomial(np.r_[0, transform.hermite(_SUPPORT_TERMS)[1:] ** 2])


def check_unit_sill(model: Any) -> None:
    """Refuse a model that cannot be that of normal scores."""
    if not isinstance(model, Model) or not math.isclose(model.total_sill, 1, rel_tol=1e-6):
        raise ModelError(f"The model of normal scores must have a total sill of 1, unlike {model}.")


def _support_coefficient(covariance: np.polynomial.Polynomial, model: Any, block: Any) -> float:
    """Return the r at which the `covariance` at a correlation of r² is a block's variance."""
    check_unit_sill(model)
    sides = [block] * 2 if np.ndim(block) == 0 else list(block)
    if len(sides) not in LAG_POINTS:
        raise OptionError(f"block must be the side of a square, or 1 to 3 sides, not {block!r}.")
    lags, weights = lags_within([as_positive("block", side) for side in sides])
    wanted = weights @ covariance(model.covariance(*lags) / model.total_sill)
    if not 0 < wanted < covariance(1):
        return float(wanted > 0)
    return math.sqrt(scipy.optimize.brentq(lambda square: covariance(square) - wanted, 0, 1))
