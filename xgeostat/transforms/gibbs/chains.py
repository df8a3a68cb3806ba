"""Markov chains of scores that keep the data's order, and the averages over them."""

import copy
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.gibbs import State, redraw, stretch
from xgeostat.spatial.variograms import Array
from xgeostat.tiling.mapping import map_parts
from xgeostat.transforms.gibbs.ranking import Ranking
from xgeostat.transforms.gibbs.whitening import Whitening

#: Not the count of cores, so that a seed gives the same result on every machine.
CHAINS = 2
REFLECTIONS = 6


@dataclass(frozen=True)
class Chain:
    """Where a chain stands."""

    scores: Array
    random: np.random.Generator


class Batch(NamedTuple):
    """The means over some sweeps of one chain. Scores are measured from their best mean.

    That mean has an expectation of 0 whatever the ranks, so leaving it out only removes noise.
    """

    #: Of each score, of its square, and of its expectation given the others.
    scores: Array
    squares: Array
    expected: Array
    #: Of what `Ranking.spans` gives.
    spans: Array
    #: Some of the draws, a row each.
    draws: Array

    @staticmethod
    def average(batches: list["Batch"]) -> "Batch":
        """Join batches of equal length."""
        *means, draws = zip(*batches, strict=True)
        return Batch._make([*(np.mean(each, axis=0) for each in means), np.vstack(draws)])


def start_chains(scores: Array, seeds: np.random.SeedSequence) -> list[Chain]:
    """Start all the chains from scores that keep the order."""
    return [Chain(scores, np.random.default_rng(seed)) for seed in seeds.spawn(CHAINS)]


def advance(
    chains: list[Chain], whitening: Whitening, ranking: Ranking, sweeps: int, kept: int
) -> tuple[list[Chain], list[Batch]]:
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
) -> tuple[Chain, Batch]:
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
    return chain, Batch._make([*moments / sweeps, spans / sweeps, kept_draws])


def start_state(scores: Array, whitening: Whitening) -> State:
    """Return a state that moves these scores in place."""
    return State(scores, whitening.matrix @ scores, scores.copy(), np.zeros(len(scores)))


def _sweep(
    state: State, whitening: Whitening, ranking: Ranking, random: np.random.Generator
) -> float:
    """Make every kind of move once, and return the best estimate of the scores' mean."""
    _shift_and_scale(state, whitening, random)
    stretch(whitening.columns, state, np.argsort(state.scores), random)
    for phase in 0, 1:
        redraw(whitening.columns, state, ranking.free(state.scores, phase), REFLECTIONS, random)
    return _level(state, whitening)


def _level(state: State, whitening: Whitening) -> float:
    return float(whitening.constant @ state.residuals / (whitening.constant @ whitening.constant))


def _shift_and_scale(state: State, whitening: Whitening, random: np.random.Generator) -> None:
    """Draw the mean and the spread anew. They are independent of the shape, and keep any order."""
    state.scores[:] -= _level(state, whitening)
    residuals = whitening.matrix @ state.scores  # afresh, so that no rounding builds up
    scale = math.sqrt(random.chisquare(len(residuals) - 1) / (residuals @ residuals))
    level = random.standard_normal() / np.linalg.norm(whitening.constant)
    state.scores[:] = scale * state.scores + level
    state.residuals[:] = scale * residuals + level * whitening.constant
