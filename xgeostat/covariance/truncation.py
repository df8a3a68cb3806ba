"""The probability and the moments of a standard normal between two ends."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array

#: Across so narrow an interval the density is all but straight, and the formulas would cancel.
_NARROW = 1e-2


class TruncatedNormal(NamedTuple):
    """The logarithm of each interval's probability, and the mean and the variance within it."""

    log_probability: Array
    mean: Array
    variance: Array


def truncated_normal(lower: Array, upper: Array) -> TruncatedNormal:
    """Truncate a standard normal to intervals with at least one finite end, however far out."""
    # Mirrored to the left, where the distribution function keeps its digits.
    sign = np.where(lower + upper > 0, -1.0, 1.0)
    low, high = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    width, middle = high - low, (low + high) / 2
    with np.errstate(all="ignore"):
        wide = _from_tails(low, high)
        spread = width**2 / 12
        log_density = (spread * (middle**2 - 1) - middle**2 - math.log(2 * math.pi)) / 2
        narrow = np.log(width) + log_density, middle * (1 - spread), spread
    log_probability, mean, variance = np.where(width * (1 - middle) < _NARROW, narrow, wide)
    # Thousands of standard deviations out, the variance is rounding unless it is bounded.
    most = np.minimum(spread, np.minimum(high, -1) ** -2.0)
    return TruncatedNormal(log_probability, sign * mean, variance.clip(0, most))


def inverse_mills_ratio(scores: Array) -> Array:
    """Return the standard normal's density over its distribution function."""
    return np.asarray(math.sqrt(2 / math.pi) / scipy.special.erfcx(-scores / math.sqrt(2)))


def _from_tails(low: Array, high: Array) -> TruncatedNormal:
    closed, log_below = np.isfinite(low), scipy.special.log_ndtr(high)
    log_cut = scipy.special.log_ndtr(low) - log_below
    kept, low = -np.expm1(log_cut), np.where(closed, low, 0)
    at_low = inverse_mills_ratio(low) * np.exp(log_cut) / kept
    at_high = inverse_mills_ratio(high) / kept
    mean = at_low - at_high
    variance = 1 + at_low * (low - mean) - at_high * (high - mean)
    return TruncatedNormal(log_below + np.log(kept), mean, variance)
