"""Simple updating and Markov-Bayes kriging: a class map as one more datum, at the target.

The mean of the target's class is taken as a noisy measurement of the value there::

    class mean - overall mean = slope * (value - overall mean) + noise

Adding a datum at the target to a kriging system is the same as updating its result with that
datum. In simple updating the slope is 1 and the noise has the class's variance. In Markov-Bayes
kriging both are calibrated on the samples (B and V_f^2 in Bárdossy's section 7.1).
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, starts_location
from xgeostat.drift.terms import class_numbers
from xgeostat.tiling.graph import Fields

#: The fewest samples whose mean and variance Bárdossy trusts.
DEFAULT_CLASS_SIZE = 18
#: The key of the samples' rows among the fields, when they are their own targets.
ROW = "row"

#: The pool of classes that are too small even together. It is that of all samples.
_ALL = -1


@dataclass(frozen=True)
class ClassPrior:
    """What the classes say about each variable."""

    #: The field that holds the targets' classes.
    key: Hashable
    classes: NDArray[Any]
    pools: Indices
    #: Per variable, the mean of all samples, from which the values are measured.
    overall: Array
    #: Counts, sums and sums of squares, by variable and class, of the class's pool.
    moments: Array
    #: Per variable, the slope and the noise of Markov-Bayes kriging; None for simple updating.
    calibration: Array | None

    def update(self, estimates: Array, variances: Array, fields: Fields) -> tuple[Array, Array]:
        """Update kriged variables, given as rows."""
        numbers = class_numbers(self.classes, fields[self.key])
        counts, sums, squares = self.moments[:, :, numbers]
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

    def leaving_out(self, samples: Samples, values: Array) -> "ClassPrior":
        """Make each sample a class: its pool without the samples at its location."""
        numbers = class_numbers(self.classes, samples.columns[self.key])
        locations, pools = starts_location(samples.coordinates).cumsum(), self.pools[numbers]
        together = np.unique([locations, pools], axis=1, return_inverse=True)[1].ravel()
        powers = _powers(values - self.overall)
        own = np.where(pools == _ALL, _totals(locations, powers), _totals(together, powers))
        moments = self.moments[:, :, numbers] - own
        return replace(self, key=ROW, classes=samples.rows, pools=pools, moments=moments)


def learn_classes(
    samples: Samples, key: Hashable, values: Array, least: int, calibrate: bool
) -> ClassPrior:
    """Summarise variables, given as rows, by the classes in a column of the samples."""
    classes, firsts, numbers, sizes = np.unique(
        samples.columns[key], return_index=True, return_inverse=True, return_counts=True
    )
    overall, pools = np.nanmean(values, axis=1, keepdims=True), _pool(sizes, least)
    powers = _powers(values - overall)
    moments = _totals(pools[numbers] - _ALL, powers)[:, :, firsts]
    moments[:, :, pools == _ALL] = powers.sum(axis=2, keepdims=True)
    calibration = None
    if calibrate:
        priors = (moments[1] / np.maximum(moments[0], 1))[:, numbers]
        calibration = np.transpose([*map(_calibrate, priors, values)])[:, :, None]
    return ClassPrior(key, classes, pools, overall, moments, calibration)


def _pool(sizes: Indices, least: int) -> Indices:
    """Put all small classes together.

    Pooling those of a similar mean would make even a meaningless map look informative.
    """
    small = sizes < least
    return np.where(small, len(sizes) if sizes[small].sum() >= least else _ALL, range(len(sizes)))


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


def _totals(groups: Indices, powers: Array) -> Array:
    """Give each sample the sums over its group."""
    return np.array([[np.bincount(groups, row)[groups] for row in power] for power in powers])
