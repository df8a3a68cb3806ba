"""The tails and bounds of an anamorphosis: how it goes on beyond its last points.

Both ends are treated as the upper one: at a distance t in scores, the value has risen by
``slope * (exp(rate * w) - 1) / rate``. For an exponential tail w is t, and for a linear one the
rate is 0. A power tail has w = c log(1 + t / c), where c is the end's score, which makes the
value a power of the score.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import DataError, OptionError, as_number, check_choice

KINDS = ("linear", "power", "exponential")

#: The highest rate of a tail. A few outliers could otherwise give it all the variance.
_STEEPEST = 2.0
#: A value on or beyond a bound gets the score at which this share of the way there is left.
_NEAREST = 1e-12


@dataclass(frozen=True)
class Tail:
    """The rule by which an anamorphosis goes on beyond one of its ends. Its fields are stored."""

    kind: str
    slope: float
    rate: float
    #: The c of a power tail: the end's score, and at least 1.
    scale: float

    def __post_init__(self) -> None:
        check_choice("tail", self.kind, KINDS)
        numbers = [as_number("A tail's parameter", n) for n in (self.slope, self.rate, self.scale)]
        if not np.isfinite(numbers).all() or self.slope < 0 or self.scale < 1:
            raise OptionError(f"{self} is not a valid tail.")

    def rise(self, distance: Array) -> Array:
        """Return how far the value lies beyond the end's, at a distance in scores."""
        if not self.slope:
            return np.zeros_like(distance)
        warped = self._warp(np.minimum(distance, 1e100))
        return self.slope * warped * scipy.special.exprel(np.minimum(self.rate * warped, 300))

    def distance(self, rise: Array, room: float) -> Array:
        """Return the distance in scores at which the value has risen so far, up to `room`."""
        if not self.slope:
            return np.zeros_like(rise)
        warped = np.minimum(rise, room) / self.slope
        if self.rate:
            warped = np.log1p(np.maximum(self.rate * warped, _NEAREST - 1)) / self.rate
        return self._unwarp(warped)

    def _warp(self, distance: Array) -> Array:
        return self.scale * np.log1p(distance / self.scale) if self.kind == "power" else distance

    def _unwarp(self, warped: Array) -> Array:
        if self.kind != "power":
            return warped
        return self.scale * np.expm1(np.minimum(warped / self.scale, 200))


def fit_tail(
    kind: str | None, scores: Array, values: Array, bound: float, curve: Callable[[Array], Array]
) -> Tail:
    """Extend the last of some rising points by the curve through it and those one score inward.

    Without a bound to approach, a bent tail takes its rate from the points two scores inward.
    `curve` gives the values between the points.
    """
    room = bound - values[-1]
    kind = kind or ("exponential" if room < math.inf else "linear")
    flat = Tail(kind, 0.0, 0.0, max(float(scores[-1]), 1.0))
    last = int(np.searchsorted(values, values[-1]))  # ties at the end say nothing of the slope
    if not last or not room:
        return flat
    span = min(scores[last] - scores[0], 0.9 * flat.scale if kind == "power" else math.inf)
    step = min(1.0, -float(flat._warp(np.array(-span))) / 2)
    inward = scores[last] + flat._unwarp(-step * np.arange(3.0))
    outer, inner = (-np.diff(curve(inward))).tolist()
    if kind == "linear" or not outer:
        return replace(flat, slope=outer / step)
    if room < math.inf:
        rate = -math.log1p(outer / room) / step
        return replace(flat, slope=float(-rate * room), rate=rate)
    rate = min(max(math.log(outer / inner) / step, 0.0), _STEEPEST) if inner else _STEEPEST
    return replace(flat, slope=outer / step / float(scipy.special.exprel(-rate * step)), rate=rate)


def parse_tails(tails: Any) -> tuple[str | None, str | None]:
    """Return the kinds of the lower and the upper tail from the ``tails`` argument."""
    kinds = list(tails) if isinstance(tails, tuple | list) else [tails] * 2
    if len(kinds) != 2:
        raise OptionError(f"tails must be one kind, or the lower and the upper one: {tails!r}.")
    for kind in kinds:
        check_choice("tail", "linear" if kind is None else kind, KINDS)
    return kinds[0], kinds[1]


def parse_bounds(bounds: Any) -> tuple[float, float]:
    """Return the two ends from the ``bounds`` argument, with infinity for an open one."""
    ends = (None, None) if bounds is None else bounds
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise OptionError(f"bounds must be (least, greatest), with None for no bound: {bounds!r}.")
    low = -math.inf if ends[0] is None else as_number("The lower bound", ends[0])
    return low, math.inf if ends[1] is None else as_number("The upper bound", ends[1])


def check_within(bounds: tuple[float, float], least: float, greatest: float) -> None:
    """Refuse bounds that do not hold the data."""
    if not bounds[0] <= least <= greatest <= bounds[1]:
        raise DataError(
            f"The values run from {least:g} to {greatest:g}, beyond the bounds {bounds[0]:g} and "
            f"{bounds[1]:g}. Widen the bounds, or clip the values."
        )
