"""What the data say of the scores: their order, but for ties and censored samples."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.gibbs import Free
from xgeostat.spatial.variograms import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Ranking:
    """Groups of equal values, each of which lies wholly below the exact samples of the next.

    A censored sample joins the highest group under its limit, and has no floor. Group 0 is for
    those under all exact values, and may be empty.
    """

    #: Those of the groups from 1 on.
    values: Array
    groups: Indices
    censored: NDArray[np.bool_]

    @functools.cached_property
    def _sorted(self) -> tuple[Indices, Indices]:
        """The samples by group, and where each group from 1 on starts among them."""
        order = np.argsort(self.groups, kind="stable")
        return order, np.searchsorted(self.groups[order], np.arange(1, len(self.values) + 1))

    @functools.cached_property
    def _phases(self) -> list[Indices]:
        """The samples of the even groups, and of the odd ones."""
        return [np.flatnonzero(self.groups % 2 == parity) for parity in (0, 1)]

    def spans(self, scores: Array) -> Array:
        """Return, by group, the lowest and the highest exact score; for group 0, its highest."""
        lowest = self._reduce(np.minimum, np.where(self.censored, np.inf, scores))
        ignored = self.censored & (self.groups > 0)
        return np.array([lowest, self._reduce(np.maximum, np.where(ignored, -np.inf, scores))])

    def _reduce(self, function: np.ufunc, scores: Array) -> Array:
        order, starts = self._sorted
        ordered = scores[order]
        first = ordered[: starts[0]].max(initial=-np.inf) if function is np.maximum else -np.inf
        return np.append(first, function.reduceat(ordered, starts))

    def free(self, scores: Array, phase: int) -> Free:
        """Return every other group, with the intervals that the groups between leave it."""
        lowest = self._reduce(np.minimum, np.where(self.censored, np.inf, scores))
        highest, samples = self._reduce(np.maximum, scores), self._phases[phase]
        groups = self.groups[samples]
        lower = np.where(self.censored[samples], -np.inf, highest[groups - 1])
        return Free(len(samples), samples, lower, np.append(lowest, np.inf)[groups + 1])


def rank(values: Array, censored: NDArray[np.bool_]) -> Ranking:
    """Group the samples, of which some must be exact."""
    distinct = np.unique(values[~censored])
    return Ranking(distinct, np.searchsorted(distinct, values) + ~censored, censored)
