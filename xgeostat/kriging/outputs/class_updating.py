"""Simple updating and Markov-Bayes kriging: a class map as one more datum, at the target.

The mean of the target's class is taken as a noisy measurement of the value there::

    class mean - overall mean = slope * (value - overall mean) + noise

Adding a datum at the target to a kriging system is the same as updating its result with that
datum. In simple updating the slope is 1 and the noise has the class's variance. In Markov-Bayes
kriging both are calibrated on the samples (B and V_f^2 in Bárdossy's section 7.1). Several maps
are crossed into one, as in his example 7.2.
"""

import functools
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Reducible, Samples, starts_location
from xgeostat.drift.terms import class_numbers
from xgeostat.errors import require_memory, warn
from xgeostat.kriging.outputs.values import Coding

#: The fewest samples whose mean and variance Bárdossy trusts.
DEFAULT_CLASS_SIZE = 18
#: The key of the samples' rows among the covariates, in cross-validation.
ROW = "row"
#: For each class and coded row, in its moments and their copies.
_BYTES_EACH = 160.0


@dataclass(frozen=True)
class CrossedClasses:
    """Numbers the combinations of classes in some maps. Each map has a last one for all unknown."""

    keys: tuple[Hashable, ...]
    #: The classes that have samples, in each map.
    labels: tuple[NDArray[Any], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of classes in each map."""
        return tuple(len(labels) + 1 for labels in self.labels)

    def numbers(self, columns: Columns) -> Indices:
        """Return the combination at each of some locations."""
        pairs = zip(self.labels, self.keys, strict=True)
        positions = [class_numbers(labels, columns[key]) for labels, key in pairs]
        return np.asarray(np.ravel_multi_index(positions, self.shape, mode="wrap"))

    def groupings(self, sizes: Indices, least: int) -> tuple[Indices, Indices]:
        """Return ever coarser groupings of the combinations, as rows, and the row that each takes.

        That is the first in which its group has the `least` samples: alone, with its class in each
        map in turn, with all that are still too small, and with all. Pooling those of a similar
        mean would make even a meaningless map look informative.
        """
        finer = np.vstack(
            [np.arange(len(sizes)), np.indices(self.shape).reshape(len(self.keys), -1)]
        )
        enough = np.array([np.bincount(groups, sizes)[groups] >= least for groups in finer])
        small = ~enough.any(axis=0)
        enough = np.vstack([enough, small & (sizes[small].sum() >= least), np.ones_like(small)])
        return np.vstack([finer, small, np.zeros_like(small)]), enough.argmax(axis=0)


@dataclass(frozen=True)
class ClassPrior:
    """What the classes say about each coded row."""

    classes: CrossedClasses
    #: As `CrossedClasses.groupings` returns them.
    groupings: Indices
    chosen: Indices
    #: Per row, the mean of all samples, from which the values are measured.
    overall: Array
    #: Counts, weights, weighted sums and sums of squares, by row and class, of the class's pool.
    moments: Array
    #: Per row, the slope and the noise of Markov-Bayes kriging; None for simple updating.
    calibration: Array | None
    #: How many different pools the samples have.
    pools: int

    def update(
        self, estimates: Array, variances: Array, covariates: Columns
    ) -> tuple[Array, Array]:
        """Update kriged rows with the classes of their targets."""
        counts, weights, sums, squares = self.moments[:, :, self.classes.numbers(covariates)]
        means = sums / np.where(counts > 0, weights, 1)
        if self.calibration is None:  # which takes no declustering weights
            slope, noise = 1.0, np.maximum(squares - sums * means, 0) / np.maximum(counts - 1, 1)
        else:
            slope, noise = self.calibration
        total = slope**2 * variances + noise
        gain = slope * variances / np.where((counts > 1) & (total > 0), total, np.inf)
        surprise = means - slope * (estimates - self.overall)
        return estimates + gain * surprise, variances * np.maximum(1 - gain * slope, 0)

    def leaving_out(self, samples: Samples, values: Array) -> "ClassPrior":
        """Make each sample a class: its pool without the samples at its location."""
        numbers = self.classes.numbers(samples.columns)
        locations = starts_location(samples.coordinates).cumsum()
        together = [
            np.unique([locations, groups[numbers]], axis=1, return_inverse=True)[1].ravel()
            for groups in self.groupings
        ]
        powers = _powers(values - self.overall, samples.weights)
        moments = self.moments[:, :, numbers] - _pooled(together, self.chosen[numbers], powers)
        return replace(self, classes=CrossedClasses((ROW,), (samples.rows,)), moments=moments)

    def warn_if_one_pool(self, least: int) -> None:
        """Warn if all samples have the same prior."""
        if self.pools == 1:
            counts = " x ".join(str(len(labels)) for labels in self.classes.labels)
            names = " and ".join(repr(getattr(key, "name", key)) for key in self.classes.keys)
            warn(
                f"The {counts} class(es) of {names} make only one pool of "
                f"min_class_size={least} samples, so nothing tells them apart."
            )


def learn_classes(
    samples: Samples,
    whole: Reducible,
    keys: tuple[Covariate, ...],
    coding: Coding,
    means: Array,
    least: int,
) -> ClassPrior:
    """Summarise the coded rows, which have these means, by the classes in some columns."""
    classes = CrossedClasses(keys, tuple(np.unique(samples.columns[key]) for key in keys))
    count, overall = math.prod(classes.shape), means[:, None]
    require_memory(_BYTES_EACH * count * len(means), f"Crossing {count:,} classes", "Merge some.")
    sums = whole.reduce(functools.partial(_class_sums, classes, coding, overall))
    by_class, sizes = sums[:-1], sums[-1, 0].astype(np.intp)
    groupings, chosen = classes.groupings(sizes, least)
    moments = _pooled(groupings, chosen, by_class)
    moments[:, :, -1] = 0  # unknown in every map
    calibration = None
    if coding.layers:
        priors, (_, weights, excess, _) = moments[2] / np.where(moments[0], moments[1], 1), by_class
        ones = (excess + overall * weights).clip(0, weights)
        calibration = np.transpose([*map(_calibrate, priors, ones, weights - ones)])[:, :, None]
    distinct = len(np.unique((chosen * count + groupings[chosen, range(count)])[sizes > 0]))
    return ClassPrior(classes, groupings, chosen, overall, moments, calibration, distinct)


def _class_sums(classes: CrossedClasses, coding: Coding, overall: Array, piece: Samples) -> Array:
    """Return by row and class the sums of the `_powers`, and last the count of all the samples."""
    numbers, count = classes.numbers(piece.columns), math.prod(classes.shape)
    powers = _powers(coding.encode(piece) - overall, piece.weights)
    terms = [*powers, np.ones_like(powers[0])]
    return np.array([[np.bincount(numbers, row, count) for row in term] for term in terms])


def _pooled(groupings: Iterable[Indices], chosen: Indices, powers: Array) -> Array:
    """Give each entry the sums over its group, in the grouping that is `chosen` for it."""
    pooled = np.empty(powers.shape)
    for number, groups in enumerate(groupings):
        if (taken := chosen == number).any():
            pooled[:, :, taken] = _totals(groups, powers)[:, :, taken]
    return pooled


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
