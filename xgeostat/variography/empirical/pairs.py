"""Sources of pairs: scattered samples, several sets pooled, or two sets with each other."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.rasters import LagTolerance
from xgeostat.data.samples import Samples
from xgeostat.kernels.search.tree import curve_order
from xgeostat.kernels.variogram.lags import SUMS, Classes
from xgeostat.kernels.variogram.pairs import Pairing, index_points, sum_each_pair, sum_pairs
from xgeostat.tiling.reductions import map_parts
from xgeostat.variography.empirical.variable import Variable

Result = TypeVar("Result")

_PAIRS_PER_PART = 10**8
_MOST_PARTS = 256
#: How many numbers the results of all the parts may hold together.
_MOST_NUMBERS = 2**24

_PARTS, _FEW = 16, 10_000


class PairSource(Protocol):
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
    def uncertainty(self) -> LagTolerance:
        """How far a lag may be off for how the coordinates were stored."""

    @property
    def magnitude(self) -> float:
        """The usual size of a coordinate, which sets its rounding."""

    def spacing(self) -> float:
        """Return the smallest distance between two samples."""

    def draw(self, most: int, seed: int) -> Samples:
        """Return all the samples in curve order or, if they are too many, a random choice."""

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Return the sums of every class, as `xgeostat.kernels.variogram.pairs.sum_pairs` does."""

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterable[Result]:
        """Apply a function, whose result holds `size` numbers, to shares of all the pairs."""


@dataclass(frozen=True)
class ScatteredPairs:
    """Samples in memory, in curve order."""

    labels: Samples
    uncertainty: LagTolerance = LagTolerance()  # noqa: RUF009  (it is immutable)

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
        coordinates = self.labels.coordinates.T
        return float(scipy.spatial.KDTree(coordinates).query(coordinates, k=2)[0][:, 1].min())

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


def in_memory(source: PairSource) -> ScatteredPairs:
    """Return all the samples of a source as points."""
    return ScatteredPairs(source.draw(source.count, seed=0), source.uncertainty)


def _apply(
    function: Callable[[Pairing], Result], pairing: Pairing, part: int, parts: int
) -> Result:
    return function(pairing._replace(part=part, parts=parts))


def summing(classes: Classes, rooted: bool) -> Callable[[Pairing], Array]:
    """Return the quickest kernel for the sums of these classes."""
    if classes.mapped:
        return functools.partial(sum_each_pair, classes)
    return functools.partial(sum_pairs, classes, rooted)


def choose_ranks(count: int, most: int, seed: int) -> Indices:
    """Return some of the numbers below `count`, at random, in rising order."""
    return np.sort(np.random.default_rng(seed).choice(count, most, replace=False, shuffle=False))


def along_curve(samples: Samples) -> Samples:
    """Put the distinct cells of a raster in curve order."""
    return samples.take(curve_order(samples.coordinates))


class Member(NamedTuple):
    """One step: its samples, what is compared of them, and what divides its semivariances."""

    source: PairSource
    variable: Variable
    scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class PooledPairs(ScatteredPairs):
    """The pairs within each member. Its own samples only stand for their places."""

    #: Reads them anew, so that they are never all in memory.
    members: Callable[[], Iterable[Member]]

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Add up the members, each with its own variable."""
        total = np.zeros((SUMS, classes.size))
        for source, own, scale in self.members():
            sums = source.sums(classes, own, rooted).copy()
            sums[2] /= scale**0.25 if rooted else scale
            total += sums
        return total

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterator[Result]:
        """Go through the members' shares."""
        for source, own, scale in self.members():
            yield from source.map(functools.partial(_scaled, function, scale), reach, own, size)


def _scaled(function: Callable[[Pairing], Result], scale: float, pairing: Pairing) -> Result:
    left, right = (side._replace(values=side.values / scale**0.5) for side in pairing[:2])
    return function(pairing._replace(left=left, right=right))


@dataclass(frozen=True, kw_only=True)
class CrossPairs(ScatteredPairs):
    """The pairs of several pairings, such as those between two sets of samples."""

    #: Gives one of so many shares of them.
    pairings: Callable[[int, int], Iterable[Pairing]]

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Add up the shares, which are cut alike on every machine."""
        share = functools.partial(_sum_share, self.pairings, classes, rooted)
        parts = _PARTS if self.count > _FEW else 1
        return np.sum(map_parts("variogram", share, parts), axis=0)

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterator[Result]:
        """Go through them in turn."""
        return map(function, self.pairings(0, 1))


def _sum_share(
    pairings: Callable[[int, int], Iterable[Pairing]],
    classes: Classes,
    rooted: bool,
    part: int,
    parts: int,
) -> Array:
    sums = map(summing(classes, rooted), pairings(part, parts))
    return functools.reduce(np.add, sums, np.zeros((SUMS, classes.size)))
