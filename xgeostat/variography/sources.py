"""Where pairs come from: scattered samples, here, or the blocks of a raster."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.kernels.lags import SUMS, Classes
from xgeostat.kernels.listing import sum_each_pair
from xgeostat.kernels.ordering import curve_order
from xgeostat.kernels.pairing import Pairing, index_points
from xgeostat.kernels.pairs import sum_pairs
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.windows import Uncertainty
from xgeostat.tiling.mapping import map_parts
from xgeostat.variography.variable import Variable

Result = TypeVar("Result")
Array = NDArray[np.float64]

_PAIRS_PER_PART = 10**8
_MOST_PARTS = 256
#: How many numbers the results of all the parts may hold together.
_MOST_NUMBERS = 2**24


class Source(Protocol):
    """Some samples, of which every pair can be visited."""

    @property
    def labels(self) -> Samples:
        """What results inherit."""

    @property
    def count(self) -> int:
        """The number of valid samples."""

    @property
    def box(self) -> Array:
        """The lowest and the highest place along each of three axes."""

    @property
    def uncertainty(self) -> Uncertainty:
        """How far a lag may be off for how the coordinates were stored."""

    @property
    def magnitude(self) -> float:
        """The usual size of a coordinate, which sets its rounding."""

    def spacing(self) -> float:
        """Return the smallest distance between two samples."""

    def draw(self, most: int, seed: int) -> Samples:
        """Return all the samples in curve order or, if they are too many, a random choice."""

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Return the sums of every class, as `xgeostat.kernels.pairs.sum_pairs` does."""

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterable[Result]:
        """Apply a function, whose result holds `size` numbers, to shares of all the pairs."""


@dataclass(frozen=True)
class Scattered:
    """Samples in memory, in curve order."""

    labels: Samples
    uncertainty: Uncertainty = Uncertainty()  # noqa: RUF009  (it is immutable)

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.labels)

    @functools.cached_property
    def box(self) -> Array:
        """The lowest and the highest place."""
        return np.array([self.labels.coordinates.min(axis=1), self.labels.coordinates.max(axis=1)])

    @property
    def magnitude(self) -> float:
        """A median, so that one stray coordinate does not blur all the others."""
        some = self.labels.coordinates[:, :: 1 + self.count // 99]
        return float(np.median(np.abs(some), axis=1).max())

    def spacing(self) -> float:
        """Return the smallest distance between two samples."""
        places = self.labels.coordinates.T
        return float(scipy.spatial.KDTree(places).query(places, k=2)[0][:, 1].min())

    def draw(self, most: int, seed: int) -> Samples:
        """Choose by the place along the curve, so that the order of the rows changes nothing."""
        if most >= self.count:
            return self.labels
        return self.labels.take(choose_ranks(self.count, most, seed))

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Add up the shares."""
        parts = self.map(summing(classes, rooted), classes.reach, variable, SUMS * classes.size)
        return functools.reduce(np.add, parts)

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterable[Result]:
        """Cut by the data alone, so that every machine adds in the same order."""
        parts = min(1 + self.count**2 // _PAIRS_PER_PART, _MOST_PARTS, 2 + _MOST_NUMBERS // size)
        share = functools.partial(_apply, function, self.pairing(variable))
        return map_parts("variogram", share, parts)

    def pairing(self, variable: Variable) -> Pairing:
        """Return all the pairs as one share."""
        points = index_points(self.labels.coordinates, variable(self.labels))
        return Pairing(points, points, same=True)


def in_memory(source: Source) -> Scattered:
    """Return all the samples of a source as points."""
    return Scattered(source.draw(source.count, seed=0), source.uncertainty)


def _apply(
    function: Callable[[Pairing], Result], pairing: Pairing, part: int, parts: int
) -> Result:
    return function(pairing._replace(part=part, parts=parts))


def summing(classes: Classes, rooted: bool) -> Callable[[Pairing], Array]:
    """Return the quickest kernel for the sums of these classes."""
    if classes.mapped:
        return functools.partial(sum_each_pair, classes)
    return functools.partial(sum_pairs, classes, rooted)


def choose_ranks(count: int, most: int, seed: int) -> NDArray[np.intp]:
    """Return some of the numbers below `count`, at random, in rising order."""
    return np.sort(np.random.default_rng(seed).choice(count, most, replace=False, shuffle=False))


def along_curve(samples: Samples) -> Samples:
    """Put the distinct cells of a raster in curve order."""
    return samples.take(curve_order(samples.coordinates))
