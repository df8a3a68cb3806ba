"""Simple updating and Markov-Bayes kriging: a class map as one more datum, at the target.

The mean of the target's class is taken as a noisy measurement of the value there::

    class mean - overall mean = slope * (value - overall mean) + noise

Adding a datum at the target to a kriging system is the same as updating its result with that
datum. In simple updating the slope is 1 and the noise has the class's variance. In Markov-Bayes
kriging both are calibrated on the samples (B and V_f^2 in Bárdossy's section 7.1).
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Reducible, Samples, starts_location
from xgeostat.drift.terms import class_numbers
from xgeostat.kriging.outputs.values import Coding

#: The fewest samples whose mean and variance Bárdossy trusts.
DEFAULT_CLASS_SIZE = 18
#: The key of the samples' rows among the covariates, in cross-validation.
ROW = "row"

#: The pool of classes that are too small even together. It is that of all samples.
_ALL = -1


@dataclass(frozen=True)
class ClassPrior:
    """What the classes say about each coded row."""

    #: The covariate that holds the targets' classes.
    key: Hashable
    classes: NDArray[Any]
    pools: Indices
    #: Per row, the mean of all samples, from which the values are measured.
    overall: Array
    #: Counts, weights, weighted sums and sums of squares, by row and class, of the class's pool.
    moments: Array
    #: Per row, the slope and the noise of Markov-Bayes kriging; None for simple updating.
    calibration: Array | None

    def update(
        self, estimates: Array, variances: Array, covariates: Columns
    ) -> tuple[Array, Array]:
        """Update kriged rows with the classes of their targets."""
        numbers = class_numbers(self.classes, covariates[self.key])
        counts, weights, sums, squares = self.moments[:, :, numbers]
        means = sums / np.where(counts > 0, weights, 1)
        if self.calibration is None:  # which takes no declustering weights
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
        powers = _powers(values - self.overall, samples.weights)
        left_out = np.where(pools == _ALL, _totals(locations, powers), _totals(together, powers))
        moments = self.moments[:, :, numbers] - left_out
        return replace(self, key=ROW, classes=samples.rows, pools=pools, moments=moments)


def learn_classes(
    samples: Samples, whole: Reducible, key: Covariate, coding: Coding, means: Array, least: int
) -> ClassPrior:
    """Summarise the coded rows, which have these means, by the classes in a column."""
    classes, overall = np.unique(samples.columns[key]), means[:, None]
    sums = whole.reduce(functools.partial(_class_sums, key, classes, coding, overall))
    by_class, pools = sums[:-1], _pool(sums[-1, 0].astype(np.intp), least)
    moments = _totals(pools - _ALL, by_class)
    moments[:, :, pools == _ALL] = by_class.sum(axis=2, keepdims=True)
    calibration = None
    if coding.layers:
        priors, (_, weights, excess, _) = moments[2] / np.where(moments[0], moments[1], 1), by_class
        ones = (excess + overall * weights).clip(0, weights)
        calibration = np.transpose([*map(_calibrate, priors, ones, weights - ones)])[:, :, None]
    return ClassPrior(key, classes, pools, overall, moments, calibration)


def _class_sums(
    key: Covariate, classes: NDArray[Any], coding: Coding, overall: Array, piece: Samples
) -> Array:
    """Return by row and class the sums of the `_powers`, and last the count of all the samples."""
    numbers = class_numbers(classes, piece.columns[key])
    powers = _powers(coding.encode(piece) - overall, piece.weights)
    terms = [*powers, np.ones_like(powers[0])]
    return np.array([[np.bincount(numbers, row, len(classes)) for row in term] for term in terms])


def _pool(sizes: Indices, least: int) -> Indices:
    """Put all small classes together.

    Pooling those of a similar mean would make even a meaningless map look informative.
    """
    small = sizes < least
    return np.where(small, len(sizes) if sizes[small].sum() >= least else _ALL, range(len(sizes)))


def _calibrate(priors: Array, ones: Array, zeros: Array) -> tuple[float, float]:
    """Return how far the class means part ones from zeros, and how they scatter within each.

    `ones` and `zeros` are the weights of those indicators in each class.
    """
    if not ones.any() or not zeros.any():
        return 0.0, 0.0
    high, low = np.average(priors, weights=ones), np.average(priors, weights=zeros)
    scatter = (ones @ (priors - high) ** 2 + zeros @ (priors - low) ** 2) / (ones + zeros).sum()
    return (float(high - low), float(scatter)) if high - low > 1e-9 else (0.0, 0.0)


def _powers(values: Array, weights: Array) -> Array:
    """Return whether each value counts, its weight, and that times the value and its square."""
    weights = weights * ~np.isnan(values)
    return np.nan_to_num([weights > 0, weights, weights * values, weights * values**2])


def _totals(groups: Indices, powers: Array) -> Array:
    """Give each entry the sums over its group."""
    return np.array([[np.bincount(groups, row)[groups] for row in power] for power in powers])
