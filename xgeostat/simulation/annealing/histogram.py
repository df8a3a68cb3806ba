"""The values that a grid is given, which no swap changes."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.simulation.annealing.frame import Array


@dataclass(frozen=True)
class Histogram:
    """A distribution of rising values, each with its share."""

    values: Array
    shares: Array

    @staticmethod
    def of(values: Array) -> "Histogram":
        """Count some values, other than NaN."""
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        return Histogram(distinct, counts / counts.sum())

    @staticmethod
    def gaussian(mean: float, variance: float, count: int) -> "Histogram":
        """Return so many quantiles, stretched to have exactly that variance."""
        scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        return Histogram.of(mean + scores * math.sqrt(variance) / (scores.std() or 1))

    @property
    def variance(self) -> float:
        """That of the values."""
        return float(self.shares @ (self.values - self.shares @ self.values) ** 2)

    def beside(self, fixed: Array, count: int) -> Array:
        """Return so many rising values that have this distribution together with fixed ones."""
        total, rank = count + len(fixed), np.arange(len(fixed))
        positions = np.searchsorted(self.shares.cumsum(), (np.arange(total) + 0.5) / total)
        quantiles = self.values[positions.clip(max=len(self.values) - 1)]
        # Each fixed value takes the place of a quantile of its own, as near to it as is left.
        taken = np.maximum.accumulate(np.searchsorted(quantiles, np.sort(fixed)) - rank)
        return np.delete(quantiles, np.minimum(taken, count) + rank)
