"""Running MCMC chains as Dask tasks, and their convergence diagnostics."""

import copy
import functools
import math
import time
from typing import Any, Protocol

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import OptionError, as_count, as_repeats, as_seed, warn
from xgeostat.inference.mcmc.priors import HEIGHTS
from xgeostat.inference.progress import progress
from xgeostat.kernels.blas import single_threaded
from xgeostat.tiling.reductions import map_parts

#: Rounds of sweeps grow until they take so many seconds. Their sizes do not change the draws.
_ROUND = 1.0

_FEWEST_DRAWS = 10
_MOST_R_HAT, _FEWEST_EFFECTIVE = 1.05, 100


class Sampler(Protocol):
    """An MCMC sampler. It is never changed, so that all chains and threads can share it."""

    def start(self, random: np.random.Generator) -> Any:
        """Return the first state of a chain."""

    def advance(self, state: Any, sweeps: range, warmup: int, /) -> Array:
        """Run a chain on; return a row per sweep: position, coefficients and any latent field."""


class ChainSchedule:
    """The number of chains, their sweeps of burn-in and of draws, and their seed."""

    def __init__(self, chains: Any, warmup: Any, draws: Any, seed: Any) -> None:
        self.draws = as_count("draws", draws)
        if self.draws < _FEWEST_DRAWS:
            raise OptionError(f"draws must be at least {_FEWEST_DRAWS}, not {self.draws}.")
        none = isinstance(warmup, int | np.integer) and warmup == 0
        self.warmup = 0 if none else as_repeats("warmup", warmup)
        self.chains, self.seed = as_count("chains", chains), as_seed(seed)


def _run_round(
    sampler: Sampler, states: list[Any], sweeps: range, warmup: int, chain: int, chains: int
) -> tuple[Any, Array]:
    state = copy.deepcopy(states[chain])  # Dask may run a task twice
    with single_threaded():
        return state, sampler.advance(state, sweeps, warmup)


def run_chains(sampler: Sampler, schedule: ChainSchedule) -> Array:
    """Run all chains, and return their rows after the burn-in, on chain and draw."""
    generators = np.random.default_rng(schedule.seed).spawn(schedule.chains)
    with single_threaded():
        states = [sampler.start(random) for random in generators]
    total, done, size, rounds = schedule.warmup + schedule.draws, 0, 4, []
    with progress("Sampling", "sweeps", total) as bar:
        while done < total:
            sweeps, began = range(done, min(done + size, total)), time.perf_counter()
            task = functools.partial(_run_round, sampler, states, sweeps, schedule.warmup)
            found = map_parts("chain", task, schedule.chains)
            states, done = [state for state, _ in found], sweeps.stop
            burn_in = max(schedule.warmup - sweeps.start, 0)
            rounds.append(np.array([rows[burn_in:] for _, rows in found]))
            size *= 3 if time.perf_counter() - began < _ROUND else 1
            bar.update(len(sweeps))
    return np.concatenate(rounds, axis=1)


def diagnose(draws: xr.Dataset) -> tuple[dict[str, float], dict[str, float]]:
    """Return each variable's largest R-hat, and its least effective number of draws."""
    from arviz_stats.base import array_stats  # slow to import

    r_hat, effective = {}, {}
    # Mirrored or shifted heights give the same variogram, so chains need not agree on them.
    for name, variable in draws.drop_vars(HEIGHTS, errors="ignore").items():
        values = variable.values.reshape(*variable.shape[:2], -1).transpose(2, 0, 1)
        values = values[np.ptp(values, axis=(1, 2)) > 1e-9 * np.abs(values).max(axis=(1, 2))]
        if not len(values):
            continue
        if len(draws.chain) == 1:
            values = values[..., len(draws.draw) % 2 :].reshape(len(values), 2, -1)
        with np.errstate(all="ignore"):  # a chain that never moved
            ratios, sizes = array_stats.rhat(values), array_stats.ess(values)
        r_hat[str(name)] = float(np.where(np.isnan(ratios), math.inf, ratios).max())
        effective[str(name)] = float(np.nan_to_num(sizes).min())
    return r_hat, effective


def warn_if_unconverged(name: str, r_hat: dict[str, float], effective: dict[str, float]) -> None:
    """Warn if a variable has too large an R-hat, or too few effective draws."""
    if not r_hat:
        return
    worst, least = max(r_hat, key=r_hat.__getitem__), min(effective, key=effective.__getitem__)
    causes = []
    if r_hat[worst] > _MOST_R_HAT:
        causes.append(f"R-hat of {worst} is {r_hat[worst]:.2f}")
    if effective[least] < _FEWEST_EFFECTIVE:
        causes.append(f"{least} has {effective[least]:.0f} effective draws")
    if causes:
        warn(
            f"The chains for {name!r} have not settled: {', and '.join(causes)}. Give more draws= "
            "and warmup=, fix a parameter, or narrow a prior."
        )
