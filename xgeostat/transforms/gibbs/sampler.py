"""The Gibbs sampler: Markov chains of scores that keep the data's order."""

import copy
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.mcmc.gibbs import FreeIntervals, GibbsState, redraw, stretch
from xgeostat.tiling.reductions import map_parts
from xgeostat.transforms.gibbs.whitening import Whitening

#: The number of chains: not that of the cores, so that a seed gives one result on every machine.
CHAINS = 2
#: The overrelaxation steps before each draw of a score.
REFLECTIONS = 6


@dataclass(frozen=True)
class Ranking:
    """Groups of equal values, each of which lies wholly below the exact samples of the next.

    A censored sample joins the highest group under its limit, and has no floor. Group 0 is for
    those under all exact values, and may be empty.
    """

    #: The value of each group from 1 on.
    values: Array
    groups: Indices
    censored: Flags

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

    def free(self, scores: Array, phase: int) -> FreeIntervals:
        """Return every other group, with the intervals that the groups between leave it."""
        lowest = self._reduce(np.minimum, np.where(self.censored, np.inf, scores))
        highest, samples = self._reduce(np.maximum, scores), self._phases[phase]
        groups = self.groups[samples]
        lower = np.where(self.censored[samples], -np.inf, highest[groups - 1])
        return FreeIntervals(len(samples), samples, lower, np.append(lowest, np.inf)[groups + 1])


def rank(values: Array, censored: Flags) -> Ranking:
    """Group the samples by rank. Some of them must not be censored."""
    distinct = np.unique(values[~censored])
    return Ranking(distinct, np.searchsorted(distinct, values) + ~censored, censored)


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


def start_chains(scores: Array, seeds: np.random.SeedSequence) -> list[Chain]:
    """Start all the chains from scores that keep the order."""
    return [Chain(scores, np.random.default_rng(seed)) for seed in seeds.spawn(CHAINS)]


def advance(
    chains: list[Chain], whitening: Whitening, ranking: Ranking, sweeps: int, kept: int
) -> tuple[list[Chain], list[BatchMeans]]:
    """Run every chain on, in parallel, and keep so many draws of each."""
    task = functools.partial(_run, chains, whitening, ranking, sweeps, min(kept, sweeps))
    moved, batches = zip(*map_parts("gibbs", task, len(chains)), strict=True)
    return list(moved), list(batches)


def _run(
    chains: list[Chain],
    whitening: Whitening,
    ranking: Ranking,
    sweeps: int,
    kept: int,
    part: int,
    parts: int,
) -> tuple[Chain, BatchMeans]:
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
