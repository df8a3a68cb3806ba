"""What is summed over the pairs of a lag class, and which kernel does that."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.variogram.lags import SUMS, Classes
from xgeostat.kernels.variogram.moments import (
    DIFFERENCE,
    ENDS,
    MOMENTS,
    PAIR_COUNT,
    PRODUCT,
    RELATIVE,
    ROOT,
    SQUARE,
    SQUARED_SUM,
    SUM,
    sum_moments,
)
from xgeostat.kernels.variogram.pairs import Pairing, sum_each_pair, sum_pairs


class Summand(NamedTuple):
    """What is summed over the pairs of each lag class."""

    term: int = SQUARE
    #: Whether the samples have declustering weights, and whether they have holes.
    weighted: bool = False
    downhole: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether all pairs count alike, and only their differences matter."""
        return self.term in (SQUARE, ROOT) and not (self.weighted or self.downhole)

    @property
    def allows_fft(self) -> bool:
        """Whether the sums are of products, each of a number at one end and one at the other."""
        return self.term in (SQUARE, ENDS) and not self.downhole

    @property
    def rows(self) -> int:
        """The number of sums per class."""
        return SUMS if self.is_plain else MOMENTS

    def zeros(self, classes: Classes) -> Array:
        """Return the sums of no pairs."""
        return np.zeros((self.rows, classes.size))

    def pairs(self, sums: Array) -> Array:
        """Return the count of pairs among some sums."""
        return np.asarray(sums[0 if self.is_plain else PAIR_COUNT])

    def kernel(self, classes: Classes) -> Callable[[Pairing], Array]:
        """Return the quickest kernel for the sums of these classes."""
        if self.is_plain and not classes.mapped:
            return functools.partial(sum_pairs, classes, self.term == ROOT)
        if self.is_plain and self.term == SQUARE:
            return functools.partial(sum_each_pair, classes)
        return functools.partial(_leading_moments, self.rows, classes, self.term)

    def divided(self, sums: Array, scale: float) -> Array:
        """Return the sums as they would be if all semivariances were divided by a scale."""
        sums = sums.copy()
        sums[2] /= scale ** {ROOT: 0.25, RELATIVE: 0}.get(self.term, 1)
        if self.term == ENDS:
            sums[[SUM, DIFFERENCE]] /= scale**0.5
            sums[[SQUARED_SUM, PRODUCT]] /= scale
        return sums

    def mirrored(self, sums: Array) -> Array:
        """Return the sums of a map, with each pair at its lag and also at the opposite one."""
        opposite = sums[:, ::-1].copy()
        opposite[DIFFERENCE:] *= -1  # head and tail change places
        sums = sums + opposite
        sums[:, sums.shape[1] // 2] /= 2  # the middle is its own opposite
        return sums


def _leading_moments(rows: int, classes: Classes, term: int, pairing: Pairing) -> Array:
    return sum_moments(classes, term, pairing)[:rows]
