"""The Gibbs sampler: Markov chains of scores that keep the data's order."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Flags
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.mcmc.gibbs import FreeIntervals, GibbsState, redraw, stretch
from xgeostat.transforms.gibbs.whitening import Whitening

#: The number of chains: not that of the cores, so that a seed gives one result on every machine.
CHAINS = 2
#: The overrelaxation steps before each draw of a score.
REFLECTIONS = 6


class Ranking:
    """Groups of equal values, each of which lies wholly below the exact samples of the next.

    A censored sample joins the highest group under its limit, and has no floor. Group 0 is for
    those under all exact values, and may be empty.
    """

    def __init__(self, values: Array, censored: Flags) -> None:
        #: The value of each group from 1 on. Some of the samples must not be censored.
        self.values = np.unique(values[~censored])
        self.groups, self.censored = np.searchsorted(self.values, values) + ~censored, censored
        #: The samples by group, and where each group from 1 on starts among them.
        self._order = np.argsort(self.groups, kind="stable")
        self._starts = np.searchsorted(self.groups[self._order], np.arange(1, len(self.values) + 1))
        #: The samples of the even groups, and of the odd ones.
        self._phases = [np.flatnonzero(self.groups % 2 == parity) for parity in (0, 1)]

    def spans(self, scores: Array) -> Array:
        """Return, by group, the lowest and the highest exact score; for group 0, its highest."""
        lowest = self._reduce(np.minimum, np.where(self.censored, np.inf, scores))
        ignored = self.censored & (self.groups > 0)
        return np.array([lowest, self._reduce(np.maximum, np.where(ignored, -np.inf, scores))])

    def _reduce(self, function: np.ufunc, scores: Array) -> Array:
        ordered, starts = scores[self._order], self._starts
        first = ordered[: starts[0]].max(initial=-np.inf) if function is np.maximum else -np.inf
        return np.append(first, function.reduceat(ordered, starts))

    def free(self, scores: Array, phase: int) -> FreeIntervals:
        """Return every other group, with the intervals that the groups between leave it."""
        lowest = self._reduce(np.minimum, np.where(self.censored, np.inf, scores))
        highest, samples = self._reduce(np.maximum, scores), self._phases[phase]
        groups = self.groups[samples]
        lower = np.where(self.censored[samples], -np.inf, highest[groups - 1])
        return FreeIntervals(len(samples), samples, lower, np.append(lowest, np.inf)[groups + 1])


@dataclass(frozen=True)
class Chain:
    """The state of a Markov chain."""

    scores: Array
    random: np.random.Generator


class BatchMeans(NamedTuple):
    """The means over some sweeps of one chain. Scores are measured from their GLS mean.

    That mean has an expectation of 0 whatever the ranks, so leaving it out only removes noise.
    """

    #: The mean of each score, of its square, and of its expectation given the others.
    scores: Array
    squares: Array
    expected: Array
    #: The mean of each group's lowest and highest score, as `Ranking.spans` gives them.
    spans: Array
    #: Some of the draws, a row each.
    draws: Array

    @staticmethod
    def average(batches: list["BatchMeans"]) -> "BatchMeans":
        """Average batches of equal length, and stack their draws."""
        *means, draws = zip(*batches, strict=True)
        return BatchMeans._make([*(np.mean(each, axis=0) for each in means), np.vstack(draws)])


def run_chain(
    chains: list[Chain],
    whitening: Whitening,
    ranking: Ranking,
    sweeps: int,
    kept: int,
    part: int,
    parts: int,
) -> tuple[Chain, BatchMeans]:
    """Run the chain numbered `part` on for some sweeps, and keep so many of its draws."""
    chain = copy.deepcopy(chains[part])  # Dask may run a task twice
    state = start_state(chain.scores, whitening)
    moments, spans = np.zeros((3, len(chain.scores))), np.zeros((2, len(ranking.values) + 1))
    draws: list[Array] = []
    with single_threaded():
        for sweep in range(sweeps):
            level = _sweep(state, whitening, ranking, chain.random)
            scores = state.scores - level
            moments += scores, scores**2, state.expected - level
            spans += ranking.spans(scores)
            if (sweep + 1) * kept // sweeps > len(draws):
                draws.append(scores)
    kept_draws = np.reshape(draws, (-1, len(scores)))
    return chain, BatchMeans._make([*moments / sweeps, spans / sweeps, kept_draws])


def start_state(scores: Array, whitening: Whitening) -> GibbsState:
    """Return a state that moves these scores in place."""
    return GibbsState(scores, whitening.matrix @ scores, scores.copy(), np.zeros(len(scores)))


def _sweep(
    state: GibbsState, whitening: Whitening, ranking: Ranking, random: np.random.Generator
) -> float:
    """Make every kind of move once, and return the GLS estimate of the scores' mean."""
    _shift_and_scale(state, whitening, random)
    stretch(whitening.columns, state, np.argsort(state.scores), random)
    for phase in 0, 1:
        redraw(whitening.columns, state, ranking.free(state.scores, phase), REFLECTIONS, random)
    return _level(state, whitening)


def _level(state: GibbsState, whitening: Whitening) -> float:
    return float(whitening.constant @ state.residuals / (whitening.constant @ whitening.constant))


def _shift_and_scale(state: GibbsState, whitening: Whitening, random: np.random.Generator) -> None:
    """Draw the mean and the spread anew. They are independent of the shape, and keep any order."""
    state.scores[:] -= _level(state, whitening)
    residuals = whitening.matrix @ state.scores  # afresh, so that no rounding builds up
    scale = math.sqrt(random.chisquare(len(residuals) - 1) / (residuals @ residuals))
    level = random.standard_normal() / np.linalg.norm(whitening.constant)
    state.scores[:] = scale * state.scores + level
    state.residuals[:] = scale * residuals + level * whitening.constant
