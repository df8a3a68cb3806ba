"""Simple updating and Markov-Bayes kriging: a class map as one more datum, at the target.

The mean of the target's class is taken as a noisy measurement of the value there::

    class mean - overall mean = slope * (value - overall mean) + noise

Adding a datum at the target to a kriging system is the same as updating its result with that
datum. In simple updating the slope is 1 and the noise has the class's variance. In Markov-Bayes
kriging both are calibrated on the samples (Journel and Zhu's B and V_f^2).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.kriging.drift import class_numbers

#: The fewest samples whose mean and variance Bárdossy trusts.
DEFAULT_CLASS_SIZE = 18

Array = NDArray[np.float64]


@dataclass(frozen=True)
class ClassPrior:
    """What the classes say about each variable."""

    classes: NDArray[Any]
    sizes: NDArray[np.intp]
    least: int
    #: Per variable, the mean of all samples, from which the values are measured.
    overall: Array
    #: Counts, sums and sums of squares, by variable and class; and the same of each class's pool.
    moments: Array
    pooled: Array
    pools: NDArray[np.intp]
    #: Per variable, the slope and the noise of Markov-Bayes kriging; None for simple updating.
    calibration: Array | None

    def update(
        self, estimates: Array, variances: Array, labels: NDArray[Any], left_out: Array | None
    ) -> tuple[Array, Array]:
        """Update kriged variables. `left_out` are the targets' own values, if they are samples."""
        numbers = class_numbers(self.classes, labels)
        moments = (
            self.pooled[:, :, numbers] if left_out is None else self._without(numbers, left_out)
        )
        counts, sums, squares = moments
        means = sums / np.maximum(counts, 1)
        if self.calibration is None:
            slope, noise = 1.0, np.maximum(squares - sums * means, 0) / np.maximum(counts - 1, 1)
        else:
            slope, noise = self.calibration
        total = slope**2 * variances + noise
        informed = (numbers >= 0) & (counts > 1) & (total > 0)
        gain = slope * variances / np.where(informed, total, np.inf)
        surprise = means - slope * (estimates - self.overall)
        return estimates + gain * surprise, variances * np.maximum(1 - gain * slope, 0)

    def _without(self, numbers: NDArray[np.intp], values: Array) -> Array:
        """Return the moments of each sample's pool as they would be without that sample."""
        own = _powers(values - self.overall)
        moments = self.pooled[:, :, numbers] - own
        # Which pool a small class joins depends on its samples, so that would give them away.
        for target in np.flatnonzero(self.sizes[numbers] <= self.least):
            number, sizes, rest = numbers[target], self.sizes.copy(), self.moments.copy()
            sizes[number] -= 1
            rest[:, :, number] -= own[:, :, target]
            pools = _pool(sizes, rest, self.least)
            together = (pools == pools[number]) & (sizes[number] > 0)
            moments[:, :, target] = rest[:, :, together].sum(axis=2)
        return moments


def learn_classes(labels: NDArray[Any], values: Array, least: int, calibrate: bool) -> ClassPrior:
    """Summarise variables, given as rows, by class."""
    classes, numbers, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    overall = np.nanmean(values, axis=1, keepdims=True)
    moments = _sum_by(numbers, _powers(values - overall))
    pools = _pool(sizes, moments, least)
    pooled = _sum_by(pools, moments)[:, :, pools]
    calibration = None
    if calibrate:
        priors = (pooled[1] / np.maximum(pooled[0], 1))[:, numbers]
        calibration = np.transpose([*map(_calibrate, priors, values)])[:, :, None]
    return ClassPrior(classes, sizes, least, overall, moments, pooled, pools, calibration)


def _calibrate(priors: Array, indicators: Array) -> tuple[float, float]:
    """Return how far the class means part ones from zeros, and how they scatter within each."""
    ones, zeros = priors[indicators == 1], priors[indicators == 0]
    if not len(ones) or not len(zeros):
        return 0.0, 0.0
    scatter = (len(ones) * ones.var() + len(zeros) * zeros.var()) / (len(ones) + len(zeros))
    slope = float(ones.mean() - zeros.mean())
    return (slope, float(scatter)) if slope > 1e-9 else (0.0, 0.0)


def _powers(values: Array) -> Array:
    return np.nan_to_num([~np.isnan(values), values, values**2])


def _sum_by(numbers: NDArray[np.intp], moments: Array) -> Array:
    return np.array([[np.bincount(numbers, row) for row in power] for power in moments])


def _pool(sizes: NDArray[np.intp], moments: Array, least: int) -> NDArray[np.intp]:
    """Return each class's pool. Small classes join those of a similar mean until they suffice."""
    scores, pools = _scores(sizes, moments), np.arange(len(sizes))
    runs: list[list[int]] = [[]]
    filled = 0
    for number in np.argsort(scores, kind="stable"):
        if sizes[number] >= least:
            runs, filled = [*runs, [number], []], 0
        elif sizes[number]:
            runs[-1].append(number)
            filled += sizes[number]
            if filled >= least:
                runs, filled = [*runs, []], 0
    runs = [run for run in runs if run]
    enough = [run for run in runs if sizes[run].sum() >= least] or runs
    centres = np.array([np.average(scores[run], weights=sizes[run]) for run in enough])
    for run in runs:
        gaps = np.abs(centres - np.average(scores[run], weights=sizes[run]))
        pools[run] = (run if run in enough else enough[gaps.argmin()])[0]
    return pools


def _scores(sizes: NDArray[np.intp], moments: Array) -> Array:
    """Place the classes on a line: by mean or, for several variables, their main contrast."""
    means = moments[1] / np.maximum(moments[0], 1)
    direction = np.linalg.eigh((means * sizes) @ means.T)[1][:, -1]
    return direction @ means * np.sign(direction[np.abs(direction).argmax()])
