"""Proper scores of predictive distributions, as Gneiting and Raftery (2007) define them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array

#: The probabilities whose quantiles stand for a distribution: 0.01, 0.03, 0.05 and so on.
LEVELS = np.arange(1, 100, 2) / 100
#: The share that the scored interval leaves out, and the positions of its ends among the levels.
_MISSED, _LOW, _HIGH = 0.1, 2, 47
#: A quantile within this share of a value's size is that value.
_ROUNDING = 1e-12


class ProperScores(NamedTuple):
    """How each observation fared under its predictive distribution, and its 90 % interval."""

    crps: Array
    interval_score: Array
    #: 1 inside the interval or on its ends, and otherwise 0.
    coverage: Array
    #: The probability of a value below the observed one lies between these two.
    least_rank: Array
    most_rank: Array
    #: 1 if the least value, such as 0, has a probability of 5 % or more, and otherwise 0.
    point_mass: Array


def normal_crps(errors: Array, variances: Array) -> Array:
    """Return the continuous ranked probability score of Gaussian errors. No variance gives |e|."""
    spreads = np.sqrt(variances)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        halves = np.nan_to_num(errors / spreads) / math.sqrt(2)
        bell = math.sqrt(2) * np.exp(-(halves**2)) - 1
    return np.asarray(errors * scipy.special.erf(halves) + spreads * bell / math.sqrt(math.pi))


def score_normal(errors: Array, variances: Array) -> ProperScores:
    """Score Gaussian errors."""
    reach = scipy.special.ndtri(LEVELS[_HIGH]) * np.sqrt(variances)
    with np.errstate(divide="ignore", invalid="ignore"):
        ranks = scipy.special.ndtr(errors / np.sqrt(variances))
    interval = _interval_score(-reach, reach, errors)
    covered = 1.0 * (abs(errors) <= reach)
    return ProperScores(
        normal_crps(errors, variances), interval, covered, ranks, ranks, 0 * covered
    )


def score_quantiles(quantiles: Iterable[Array], observed: Array) -> ProperScores:
    """Score distributions by their quantiles at each of `LEVELS` in turn.

    The CRPS is twice the mean of the pinball losses.
    """
    losses, kept, slack = np.zeros(observed.shape), {}, _ROUNDING * np.abs(observed)
    below, reached = np.zeros((2, *observed.shape), np.intp)
    for number, (level, quantile) in enumerate(zip(LEVELS, quantiles, strict=True)):
        excess = quantile - observed
        losses += ((excess > 0) - level) * excess
        below += excess < -slack
        reached += excess <= slack
        if number in (0, _LOW, _HIGH):
            kept[number] = quantile
    interval = _interval_score(kept[_LOW], kept[_HIGH], observed)
    covered, edges = (reached > _LOW) & (below <= _HIGH), np.r_[0, LEVELS, 1]
    massed = kept[0] == kept[_LOW]
    ranks = edges[below], edges[reached + 1]
    return ProperScores(2 * losses / len(LEVELS), interval, 1.0 * covered, *ranks, 1.0 * massed)


def _interval_score(low: Array, high: Array, observed: Array) -> Array:
    """Return the width of each interval, plus a penalty for how far it misses."""
    missed = (low - observed).clip(0) + (observed - high).clip(0)
    return np.asarray(high - low + 2 / _MISSED * missed)
