"""The part of the energy that compares a grid's variogram with its target."""

from dataclasses import dataclass

import numpy as np

from xgeostat.kernels.annealing import Variograms
from xgeostat.simulation.annealing.frame import Array, Frame, Lags

#: A relative error is a share of at least this much of the largest semivariance.
_LEAST_SCALE = 1e-3


def squared_differences(flat: Array, steps: Lags, categories: int) -> tuple[Array, Array]:
    """Return each lag's sum, in a row per category if there are any, and twice its pairs."""
    sums, pairs = np.zeros((max(categories, 1), len(steps))), np.zeros(len(steps))
    for lag, step in enumerate(steps):
        squares = (flat[step:] - flat[:-step]) ** 2
        pairs[lag] = 2 * np.count_nonzero(squares >= 0)
        if categories:
            ends = np.append(flat[step:][squares > 0], flat[:-step][squares > 0])
            sums[:, lag] = np.bincount(ends.astype(int), minlength=categories)
        else:
            sums[0, lag] = np.nansum(squares)
    return sums, pairs


def measure(grid: Array, lags: Lags, categories: int) -> Array:
    """Return a grid's own semivariances, with NaN at a lag without pairs."""
    frame = Frame.around(grid.shape, lags)
    sums, pairs = squared_differences(frame.flatten(grid), frame.steps(lags), categories)
    return sums / np.where(pairs, pairs, np.nan)


@dataclass(frozen=True)
class VariogramGoal:
    """What to match."""

    lags: Lags
    #: A row per category, or the only one.
    semivariances: Array
    categories: int
    relative: bool
    weight: float

    def compare(self, frame: Frame, flat: Array) -> tuple[Variograms, Array]:
        """Return the energy of a grid, and the factors from its excesses to errors."""
        steps, wanted = frame.steps(self.lags), self.semivariances
        sums, pairs = squared_differences(flat, steps, self.categories)
        largest = wanted.max(axis=1, keepdims=True, initial=0)
        scales = pairs * (np.maximum(wanted, _LEAST_SCALE * largest) if self.relative else largest)
        factors = np.divide(1, scales, out=np.zeros(scales.shape), where=scales > 0).ravel()
        energy = Variograms(
            lags=len(steps),
            steps=steps,
            categorical=bool(self.categories),
            excess=(sums - pairs * wanted).ravel(),
            weights=self.weight * factors**2 / max(len(factors), 1),
            changes=np.zeros(2 * len(steps)),
        )
        return energy, factors
