"""The Gibbs sampler: Markov chains of scores that keep the data's order."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.kernels.mcmc.gibbs import FreeIntervals, GibbsState, RankGroups, RunningSums, sweep
from xgeostat.transforms.gibbs.whitening import Whitening

#: The number of chains: not that of the cores, so that a seed gives one result on every machine.
CHAINS = 2
#: The overrelaxation steps before each draw of a score.
REFLECTIONS = 6
#: A stretch is short if it spans less than this share of a group of ties.
_SHORT = 0.5


class Ranking:
    """Groups of equal values, each of which lies wholly below the exact samples of the next.

    A censored sample joins the highest group under its limit, and has no floor. Group 0 is for
    those under all exact values, and may be empty.
    """

    def __init__(self, values: Array, censored: Flags) -> None:
        #: The value of each group from 1 on. Some of the samples must not be censored.
        self.values = np.unique(values[~censored])
        self.groups, self.censored = np.searchsorted(self.values, values) + ~censored, censored

    def for_kernel(self) -> RankGroups:
        """Return the groups as a sweep takes them, with scratch space for one chain."""
        count = len(self.values) + 1
        phases = (np.flatnonzero(self.groups % 2 == parity) for parity in (0, 1))
        even, odd = (FreeIntervals(len(each), each, *np.empty((2, len(each)))) for each in phases)
        flags, ends = self.censored.astype(np.uint8), np.full((2, count + 1), np.inf)
        return RankGroups(count, self.groups, flags, self._idle_ranks(), even, odd, *ends)

    def _idle_ranks(self) -> Indices:
        """Return, by rank, how far a stretch from there is a short one among ties.

        Ties are not pinned by each other, so single moves do the work of such stretches.
        """
        ranked, ranks = np.sort(self.groups), np.arange(len(self.groups))
        first, stop = (np.searchsorted(ranked, ranked, side) for side in ("left", "right"))
        return np.minimum(ranks + ((stop - first) * _SHORT).astype(np.intp), stop - 1)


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
    #: The mean of each group's lowest and highest exact score; for group 0, of its highest.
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
    state, ranks = start_state(chain.scores, whitening), ranking.for_kernel()
    moments, spans = np.zeros((3, len(chain.scores))), np.zeros((2, ranks.size))
    fixed = whitening.columns, whitening.constant, state, ranks
    sums, draws = RunningSums(*moments, *spans), list[Array]()
    for number in range(sweeps):
        level = sweep(*fixed, np.argsort(state.scores), REFLECTIONS, sums, chain.random)
        if (number + 1) * kept // sweeps > len(draws):
            draws.append(state.scores - level)
    kept_draws = np.reshape(draws, (-1, len(chain.scores)))
    return chain, BatchMeans._make([*moments / sweeps, spans / sweeps, kept_draws])


def start_state(scores: Array, whitening: Whitening) -> GibbsState:
    """Return a state that moves these scores in place."""
    return GibbsState(scores, whitening.matrix @ scores, scores.copy(), np.zeros(len(scores)))
