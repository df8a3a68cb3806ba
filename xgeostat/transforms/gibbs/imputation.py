"""Imputation: draws of the scores of tied and censored samples, which keep every value."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.kernels.mcmc.gibbs import FreeIntervals, redraw
from xgeostat.tiling.reductions import map_parts
from xgeostat.transforms.gibbs.sampler import REFLECTIONS, start_state
from xgeostat.transforms.gibbs.whitening import Whitening

#: A realization starts from the expected scores, and runs for so many autocorrelation times of the
#: sampler that found them, within these limits.
_AUTOCORRELATION_TIMES, _FEWEST_SWEEPS, _MOST_SWEEPS = 20, 100, 2000
_MOST_PARTS = 64


@dataclass(frozen=True)
class Imputation:
    """Draws each score that has an interval within it, given all the rest."""

    scores: Array
    free: FreeIntervals
    whitening: Whitening
    sweeps: int
    #: A sampler whose draw is the start, instead of the scores.
    warm_start: "Imputation | None" = None

    def __call__(self, seeds: list[np.random.SeedSequence]) -> Array:
        """Return a row of scores per seed, drawn in parallel."""
        task = functools.partial(self._draw_some, seeds)
        parts = map_parts("redraw", task, min(len(seeds), _MOST_PARTS))
        draws = np.empty((len(seeds), len(self.scores)))
        for part, rows in enumerate(parts):
            draws[part :: len(parts)] = rows
        return draws

    def _draw_some(self, seeds: list[np.random.SeedSequence], part: int, parts: int) -> list[Array]:
        return [self.draw(np.random.default_rng(seed)) for seed in seeds[part::parts]]

    def draw(self, random: np.random.Generator) -> Array:
        """Return one realization of all the scores."""
        start = self.warm_start.draw(random) if self.warm_start else self.scores.copy()
        state = start_state(start, self.whitening)
        for _ in range(self.sweeps if self.free.size else 0):
            redraw(self.whitening.columns, state, self.free, REFLECTIONS, random)
        return state.scores


def plan_imputation(
    scores: Array, intervals: tuple[Array, Array], whitening: Whitening, convergence: xr.Dataset
) -> Imputation:
    """Plan the imputation, with more sweeps the slower the sampler mixed."""
    autocorrelation_time = convergence.draws / max(convergence.effective_draws, 1)
    sweeps = int(
        np.clip(_AUTOCORRELATION_TIMES * autocorrelation_time, _FEWEST_SWEEPS, _MOST_SWEEPS)
    )
    return Imputation(scores, loose_samples(*intervals), whitening, sweeps)


def loose_samples(lower: Array, upper: Array) -> FreeIntervals:
    """List the samples whose interval is more than one score."""
    loose = np.flatnonzero(lower < upper)
    return FreeIntervals(len(loose), loose, lower[loose], upper[loose])
