"""The back-transformed distribution of a value whose score is Gaussian, at a point or a block.

A block's mean score leaves the scores within it to vary by the model's mean semivariance there.
Averaging the inverse over that variation gives the block's value. This is the discrete Gaussian
model, with the block's mean score as its variable.
"""

import functools
import math

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.margins.box_cox import BoxCox
from xgeostat.margins.hermite import Moments
from xgeostat.margins.margin import Margin
from xgeostat.margins.transform import Transform

#: Averaging over this share of the kriging variance leaves no kinks for a panel to notice.
_SMOOTHING = 0.02


class Distribution:
    """Back-transforms Gaussian scores that vary by `within` inside a block. NaN stays NaN."""

    def __init__(self, transform: Transform, within: float) -> None:
        self._transform, self._within = transform, within
        self._points = Moments(transform._inverse, transform._kinks)
        self._kinks = transform._kinks if within < _SMOOTHING else np.empty(0)
        self._blocks = Moments(self.value, self._kinks)

    def __reduce__(self) -> tuple[object, ...]:
        return distribution, (self._transform, self._within)  # a worker's chunks share one

    def value(self, scores: Array) -> Array:
        """Return the values, or block means, of scores that are known exactly."""
        if not self._within:
            return self._transform._inverse(scores)
        values = self._points(scores, np.full(len(scores), self._within))[0]
        return values.clip(*self._transform._limits)

    def moments(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of the value, given those of its score."""
        transform = self._transform
        if isinstance(transform, BoxCox) and not transform.lmbda and transform.largest is None:
            middle = np.exp(means + (variances + self._within) / 2)
            return middle + transform._limits[0], middle**2 * np.expm1(variances)
        mean, variance = (self._blocks if self._within else self._points)(means, variances)
        if isinstance(transform, Margin):
            for order, moment in (1, mean), (2, variance):
                moment[transform._lacks_moment(order, means, variances + self._within)] = np.nan
        return mean.clip(*transform._limits), variance

    def quantile(self, probability: float, means: Array, variances: Array) -> Array:
        """Return the value that is not exceeded with some probability."""
        return self.value(means + scipy.special.ndtri(probability) * np.sqrt(variances))

    def above(self, cutoff: float, means: Array, variances: Array) -> tuple[Array, Array]:
        """Return the probability of exceeding a cutoff, and the metal: the mean with 0 below it."""
        level, excess = _excess_over(self, cutoff)
        probability = exceedance(level, means, variances)
        return probability, cutoff * probability + excess(means, variances)[0].clip(0)

    def level(self, threshold: float) -> float:
        """Return the score above which the value exceeds a threshold."""
        start, (least, most) = self._transform._level(threshold), self._transform._limits
        if not self._within or math.isinf(start):
            return start
        if not least < threshold < most:
            return -math.inf

        def excess(score: float) -> float:
            return float(self.value(np.array([score]))[0] - threshold)

        for reach in math.sqrt(self._within) * 2.0 ** np.arange(1, 60):
            if excess(start - reach) <= 0 <= excess(start + reach):
                return scipy.optimize.brentq(excess, start - reach, start + reach, xtol=1e-14)
        return start


@functools.lru_cache(maxsize=64)
def distribution(transform: Transform, within: float) -> Distribution:
    """Return a transform's `Distribution`, cached so that all chunks in a process share it."""
    return Distribution(transform, within)


@functools.lru_cache(maxsize=256)
def _excess_over(margin: Distribution, cutoff: float) -> tuple[float, Moments]:
    """Return a cutoff's level, and the moments of the amount by which the value exceeds it."""
    level = margin.level(cutoff)
    kinks = margin._kinks[margin._kinks > level]
    kinks = np.r_[level, kinks] if math.isfinite(level) else kinks
    return level, Moments(lambda scores: (margin.value(scores) - cutoff).clip(0), kinks)


def exceedance(level: float | Array, means: Array, variances: Array) -> Array:
    """Return the probability that the score lies above a level."""
    with np.errstate(divide="ignore", invalid="ignore"):
        uncertain = scipy.special.ndtr((means - level) / np.sqrt(variances))
    return np.where((variances == 0) & ~np.isnan(means), means > level, uncertain)
