"""The pairs of many sources, counted together."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.lags import SUMS, Classes
from xgeostat.kernels.pairing import Pairing
from xgeostat.tiling.mapping import map_parts
from xgeostat.variography.sources import Array, Result, Scattered, Source, summing
from xgeostat.variography.variable import Variable

_PARTS, _FEW = 16, 10_000


class Member(NamedTuple):
    """One step: its samples, what is compared of them, and what divides its semivariances."""

    source: Source
    variable: Variable
    scale: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Pooled(Scattered):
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
class Across(Scattered):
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
