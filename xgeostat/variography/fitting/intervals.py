"""Where each parameter of a fit is sought."""

import math
from dataclasses import dataclass

from xgeostat.errors import OptionError
from xgeostat.spatial.variograms import Array
from xgeostat.variography.fitting.orientation import ANGLES

WEIGHTS = ("nugget", "sill", "slope")
LENGTHS = ("range", "scale")

Limits = dict[str, tuple[float, float]]

_LIMITS: Limits = {
    **dict.fromkeys(WEIGHTS, (0.0, math.inf)),
    "nu": (0.1, 10.0),
    "exponent": (0.01, 1.99),
    "ratio": (0.01, 100.0),
    "third_ratio": (1e-4, 100.0),
    # Twice their period, so that the search meets no wall.
    "azimuth": (-90.0, 270.0),
    "dip": (-180.0, 180.0),
    "rake": (-180.0, 180.0),
}
#: The range is sought from the first lag over this to the last lag times this.
_RANGE_MARGIN = 10


@dataclass(frozen=True)
class Interval:
    """The lowest and the highest value of a parameter."""

    role: str
    low: float
    high: float
    #: The ends on which it may lie without a warning.
    natural: tuple[float, ...] = ()

    def at(self, share: float) -> float:
        """Map 0 to 1 onto the interval: evenly for an angle, and otherwise by ratios."""
        if self.role in ANGLES:
            return float(self.low + share * (self.high - self.low))
        return min(float(self.low * (self.high / self.low) ** share), self.high)

    def share(self, value: float) -> float:
        """Undo `at`, for the nearest value in the interval."""
        value = min(max(value, self.low), self.high)
        if self.role in ANGLES:
            return (value - self.low) / (self.high - self.low)
        return math.log(value / self.low) / math.log(self.high / self.low)


def usual_limits(distances: Array) -> Limits:
    """Return the limits of every role, for a variogram at these distances."""
    lengths = float(distances.min()) / _RANGE_MARGIN, float(distances.max()) * _RANGE_MARGIN
    return _LIMITS | dict.fromkeys(LENGTHS, lengths)


def make_interval(
    role: str, usual: tuple[float, float], given: tuple[float, float] | None
) -> Interval:
    """Take the bounds that were given, and the usual limits for their open ends."""
    natural = (0.0, 1.0) if role == "ratio" else (0.0,) if role in WEIGHTS else ()
    if given is None:
        return Interval(role, *usual, usual if role in ANGLES else natural)
    low, high = given
    if role in ANGLES:
        if math.isinf(high - low):
            raise OptionError(f"The bounds of {role!r} must both be finite, unlike {given}.")
        return Interval(role, low, high)
    if high <= 0 or (role == "exponent" and low >= usual[1]):
        raise OptionError(f"No valid {role} lies within the bounds {given}.")
    low = low if low > 0 else min(usual[0], high / 100)
    high = min(high, usual[1]) if role == "exponent" else high
    return Interval(role, low, high if high < math.inf else max(usual[1], 100 * low), natural[:1])
