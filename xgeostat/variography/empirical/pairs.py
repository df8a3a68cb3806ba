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
    """Samples of which every pair can be visited."""

    @property
    def labels(self) -> Samples:
        """Samples whose name, attrs and axes the result inherits."""

    @property
    def count(self) -> int:
        """The number of valid samples."""

    @property
    def box(self) -> Array:
        """The bounding box: the lowest and the highest coordinate along three axes."""

    @property
    def lag_tolerance(self) -> LagTolerance:
        """How far a lag may be off because the coordinates were rounded."""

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
    """The pairs of scattered samples, which are in memory and in curve order."""

    labels: Samples
    lag_tolerance: LagTolerance = LagTolerance()  # noqa: RUF009  (it is immutable)

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.labels)

    @functools.cached_property
    def box(self) -> Array:
        """The bounding box of the samples."""
        return np.array([self.labels.coordinates.min(axis=1), self.labels.coordinates.max(axis=1)])

    @property
    def magnitude(self) -> float:
        """The median size of a coordinate, which one stray coordinate does not inflate."""
        some = self.labels.coordinates[:, :: 1 + self.count // 99]
        return float(np.median(np.abs(some), axis=1).max())

    def spacing(self) -> float:
        """Return the smallest distance between two samples."""
        coordinates = self.labels.coordinates.T
        return float(scipy.spatial.KDTree(coordinates).query(coordinates, k=2)[0][:, 1].min())

    def draw(self, most: int, seed: int) -> Samples:
        """Return at most `most` random samples, by rank on the curve and so in any row order."""
        if most >= self.count:
            return self.labels
        return self.labels.take(choose_ranks(self.count, most, seed))

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Return the sums of every lag class over all the pairs."""
        parts = self.map(sum_kernel(classes, rooted), classes.reach, variable, SUMS * classes.size)
        return functools.reduce(np.add, parts)

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterable[Result]:
        """Apply a function to shares of the pairs, cut alike on every machine."""
        parts = min(1 + self.count**2 // _PAIRS_PER_PART, _MOST_PARTS, 2 + _MOST_NUMBERS // size)
        share = functools.partial(_apply, function, self.pairing(variable))
        return map_parts("variogram", share, parts)

    def pairing(self, variable: Variable) -> Pairing:
        """Return all the pairs as one share."""
        points = index_points(self.labels.coordinates, variable(self.labels))
        return Pairing(points, points, same=True)


def in_memory(source: PairSource) -> ScatteredPairs:
    """Return all the samples of a source as points."""
    return ScatteredPairs(source.draw(source.count, seed=0), source.lag_tolerance)


def _apply(
    function: Callable[[Pairing], Result], pairing: Pairing, part: int, parts: int
) -> Result:
    return function(pairing._replace(part=part, parts=parts))


def sum_kernel(classes: Classes, rooted: bool) -> Callable[[Pairing], Array]:
    """Return the quickest kernel for the sums of these classes."""
    if classes.mapped:
        return functools.partial(sum_each_pair, classes)
    return functools.partial(sum_pairs, classes, rooted)


def choose_ranks(count: int, most: int, seed: int) -> Indices:
    """Return `most` random numbers below `count`, distinct and ascending."""
    return np.sort(np.random.default_rng(seed).choice(count, most, replace=False, shuffle=False))


class PooledStep(NamedTuple):
    """One step of a pooled variogram: its pairs, its variable, and its semivariances' divisor."""

    source: PairSource
    variable: Variable
    scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class PooledPairs(ScatteredPairs):
    """The pairs within each step of a series. Its own samples give only the locations."""

    #: Reads the steps anew at each call, so that they are never all in memory.
    members: Callable[[], Iterable[PooledStep]]

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Return the sums of every lag class over all steps, each with its own variable."""
        total = np.zeros((SUMS, classes.size))
        for source, step_variable, scale in self.members():
            sums = source.sums(classes, step_variable, rooted).copy()
            sums[2] /= scale**0.25 if rooted else scale
            total += sums
        return total

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterator[Result]:
        """Apply a function to the shares of each step's pairs, with scaled values."""
        for source, step_variable, scale in self.members():
            yield from source.map(
                functools.partial(_scaled, function, scale), reach, step_variable, size
            )


def _scaled(function: Callable[[Pairing], Result], scale: float, pairing: Pairing) -> Result:
    left, right = (side._replace(values=side.values / scale**0.5) for side in pairing[:2])
    return function(pairing._replace(left=left, right=right))


@dataclass(frozen=True, kw_only=True)
class CrossPairs(ScatteredPairs):
    """The pairs of several pairings, such as those between two sets of samples."""

    #: Given `part` and `parts`, it yields the pairings of that share of the pairs.
    pairings: Callable[[int, int], Iterable[Pairing]]

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Return the sums of every lag class, from shares cut alike on every machine."""
        share = functools.partial(_sum_share, self.pairings, classes, rooted)
        parts = _PARTS if self.count > _FEW else 1
        return np.sum(map_parts("variogram", share, parts), axis=0)

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterator[Result]:
        """Apply a function to each pairing in turn."""
        return map(function, self.pairings(0, 1))


def _sum_share(
    pairings: Callable[[int, int], Iterable[Pairing]],
    classes: Classes,
    rooted: bool,
    part: int,
    parts: int,
) -> Array:
    sums = map(sum_kernel(classes, rooted), pairings(part, parts))
    return functools.reduce(np.add, sums, np.zeros((SUMS, classes.size)))
