"""Running several chains as Dask tasks, in rounds that keep the progress bar moving."""

import copy
import time
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.progress import progress
from xgeostat.kernels.blas import single_threaded
from xgeostat.tiling.mapping import map_parts

Array = NDArray[np.float64]

#: In seconds. Rounds grow until they take so long, and their sizes do not change the draws.
_ROUND = 1.0


class Sampler(Protocol):
    """What all chains share. It is never changed, so threads can share it."""

    def start(self, random: np.random.Generator) -> Any:
        """Return a chain's state."""

    def advance(self, state: Any, sweeps: range, warmup: int, /) -> Array:
        """Return a row per sweep: the chart's positions, the coefficients, and any hidden field."""


@dataclass(frozen=True)
class Schedule:
    """How much to sample."""

    chains: int
    warmup: int
    draws: int
    seed: int


@dataclass(frozen=True)
class _Round:
    sampler: Sampler
    states: list[Any]
    sweeps: range
    warmup: int

    def __call__(self, chain: int, chains: int) -> tuple[Any, Array]:
        # A task may be run twice, and so must leave its input as it is.
        state = copy.deepcopy(self.states[chain])
        with single_threaded():
            return state, self.sampler.advance(state, self.sweeps, self.warmup)


def run_chains(sampler: Sampler, schedule: Schedule) -> Array:
    """Return the rows after the warm-up, on chain and draw."""
    generators = np.random.default_rng(schedule.seed).spawn(schedule.chains)
    with single_threaded():
        states = [sampler.start(random) for random in generators]
    total, done, size, rounds = schedule.warmup + schedule.draws, 0, 4, []
    with progress("Sampling", "sweeps", total) as bar:
        while done < total:
            sweeps, began = range(done, min(done + size, total)), time.perf_counter()
            task = _Round(sampler, states, sweeps, schedule.warmup)
            found = map_parts("chain", task, schedule.chains)
            states, done = [state for state, _ in found], sweeps.stop
            rounds.append(
                np.array([rows[max(schedule.warmup - sweeps.start, 0) :] for _, rows in found])
            )
            size *= 3 if time.perf_counter() - began < _ROUND else 1
            bar.update(len(sweeps))
    return np.concatenate(rounds, axis=1)
