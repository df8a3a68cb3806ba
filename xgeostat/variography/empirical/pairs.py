"""Sources of pairs: scattered samples, several sets pooled, or two sets with each other."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.rasters import LagTolerance
from xgeostat.data.samples import Samples
from xgeostat.kernels.variogram.lags import Classes
from xgeostat.kernels.variogram.moments import (
    ENDS,
)
from xgeostat.kernels.variogram.pairs import Pairing
from xgeostat.tiling.reductions import map_parts
from xgeostat.variography.empirical.columns import index_samples, pair_weights_of
from xgeostat.variography.empirical.summands import Summand
from xgeostat.variography.empirical.variable import Variable

Result = TypeVar("Result")

_PAIRS_PER_PART = 10**8
_MOST_PARTS = 256
#: How many numbers the results of all the parts may hold together.
_MOST_NUMBERS = 2**24

_PARTS, _FEW = 16, 10_000
#: The most samples that a histogram is taken from.
_MOST_FOR_HISTOGRAM = 2**20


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

    @property
    def lowest(self) -> float:
        """The lowest value."""

    def spacing(self) -> float:
        """Return the smallest distance between two samples."""

    def draw(self, most: int, seed: int) -> Samples:
        """Return all the samples in curve order or, if they are too many, a random choice."""

    def sums(self, classes: Classes, variable: Variable, summand: Summand) -> Array:
        """Return the sums of every class, in the rows that the summand's kernel gives."""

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

    @property
    def lowest(self) -> float:
        """The lowest value."""
        return float(self.labels.values.min())

    def spacing(self) -> float:
        """Return the smallest distance between two samples."""
        coordinates = self.labels.coordinates.T
        return float(scipy.spatial.KDTree(coordinates).query(coordinates, k=2)[0][:, 1].min())

    def draw(self, most: int, seed: int) -> Samples:
        """Return at most `most` random samples, by rank on the curve and so in any row order."""
        if most >= self.count:
            return self.labels
        return self.labels.take(choose_ranks(self.count, most, seed))

    def sums(self, classes: Classes, variable: Variable, summand: Summand) -> Array:
        """Return the sums of every lag class over all the pairs."""
        variable, size = centred(self, variable, summand), summand.rows * classes.size
        parts = self.map(summand.kernel(classes), classes.reach, variable, size)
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
        points = index_samples(self.labels, variable(self.labels))
        return Pairing(points, points, same=True)


def in_memory(source: PairSource) -> ScatteredPairs:
    """Return all the samples of a source as points."""
    return ScatteredPairs(source.draw(source.count, seed=0), source.lag_tolerance)


def _apply(
    function: Callable[[Pairing], Result], pairing: Pairing, part: int, parts: int
) -> Result:
    return function(pairing._replace(part=part, parts=parts))


def histogram(source: PairSource, variable: Variable) -> tuple[Array, Array]:
    """Return a variable's distinct values in order, and each one's share of the weight."""
    samples = source.draw(_MOST_FOR_HISTOGRAM, seed=0)
    values, positions = np.unique(variable(samples), return_inverse=True)
    weights = np.bincount(positions, pair_weights_of(samples))
    return values, weights / weights.sum()


def centred(source: PairSource, variable: Variable, summand: Summand) -> Variable:
    """Return the variable less its mean, if it is summed as more than differences."""
    if summand.term != ENDS:
        return variable
    values, shares = histogram(source, variable)
    return replace(variable, centre=float(values[0] + shares @ (values - values[0])))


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

    def sums(self, classes: Classes, variable: Variable, summand: Summand) -> Array:
        """Return the sums of every lag class over all steps, each with its own variable."""
        total = summand.zeros(classes)
        for source, step_variable, scale in self.members():
            total += summand.divided(source.sums(classes, step_variable, summand), scale)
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

    def sums(self, classes: Classes, variable: Variable, summand: Summand) -> Array:
        """Return the sums of every lag class, from shares cut alike on every machine."""
        share = functools.partial(_sum_share, self.pairings, classes, summand)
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
    summand: Summand,
    part: int,
    parts: int,
) -> Array:
    sums = map(summand.kernel(classes), pairings(part, parts))
    return functools.reduce(np.add, sums, summand.zeros(classes))
