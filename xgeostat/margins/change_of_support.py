"""The discrete Gaussian model, which turns a histogram of points into that of blocks.

The values are a rising function of a Gaussian score. A block has a score of its own, whose
correlation with that of a random point in it is r, and its value is the mean of its points'. That
keeps the mean and the bounds, and makes the histogram narrower and less skewed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array

#: The bins of a block's score: so many that none holds over 0.12 %, and enough for a variance.
_FINE, _COARSE = 4000, 400
_CORRELATIONS = np.cos(np.linspace(0, np.pi / 2, 257))
#: The Gauss-Legendre points along each axis of a lag within a block.
LAG_POINTS = {1: 256, 2: 64, 3: 24}


class DiscreteDistribution(NamedTuple):
    """Ascending values, each with its probability."""

    values: Array
    probabilities: Array

    @property
    def variance(self) -> float:
        """The variance of the values."""
        return float(self.probabilities @ (self.values - self.probabilities @ self.values) ** 2)

    def above(self, cutoffs: Array) -> Array:
        """Return a row with the probability above each cutoff, and one with the metal there."""
        terms = np.array([self.probabilities, self.probabilities * self.values])
        tails = np.pad(terms[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
        return tails[:, np.searchsorted(self.values, cutoffs, "right")]

    def of_blocks(self, r: float, bins: int = _FINE) -> "DiscreteDistribution":
        """Return the distribution of blocks with this change-of-support coefficient."""
        if r >= 1:
            return self
        steps = scipy.special.ndtri(self.probabilities.cumsum()[:-1].clip(0, 1))
        edges = np.linspace(-6, 6, bins + 1)
        scores = (edges[1:] + edges[:-1]) / 2
        passed = scipy.special.ndtr((r * scores[:, None] - steps) / math.sqrt(1 - r**2))
        values = np.maximum.accumulate(self.values[0] + passed @ np.diff(self.values))
        return DiscreteDistribution(values, np.diff(np.r_[0, scipy.special.ndtr(edges[1:-1]), 1]))

    def coefficient_for(self, variance_ratio: float) -> float:
        """Return the r at which blocks have this share of the variance."""

        def excess(r: float) -> float:
            return self.of_blocks(r, _COARSE).variance - variance_ratio * self.variance

        return 1.0 if excess(0) >= 0 else float(scipy.optimize.brentq(excess, 0, 1, xtol=1e-5))


def score_semivariances(relative: Array, probability: float) -> Array:
    """Return the semivariances of Gaussian scores whose indicator has some shares of its sill.

    `probability` is the indicator's mean. Its semivariance is twice Owen's T function.
    """
    slopes = np.sqrt((1 - _CORRELATIONS) / (1 + _CORRELATIONS))
    rising = scipy.special.owens_t(scipy.special.ndtri(probability), slopes)
    return np.interp(relative, rising / rising[-1], 1 - _CORRELATIONS)


def lags_within(sides: list[float]) -> tuple[Array, Array]:
    """Return quadrature points and weights for the lag between two random points of a block."""
    nodes, weights = scipy.special.roots_sh_legendre(LAG_POINTS[len(sides)])
    # In the root of the lag, to follow a range that is short beside the block.
    nodes, weights = nodes**2, 2 * nodes * weights
    nodes, weights = np.r_[-nodes, nodes], np.tile(weights * (1 - nodes), 2)
    chosen = np.indices([len(nodes)] * len(sides)).reshape(len(sides), -1)
    return nodes[chosen] * np.c_[sides], weights[chosen].prod(axis=0)
