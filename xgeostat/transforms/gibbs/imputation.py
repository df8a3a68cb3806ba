"""Single draws of the tied and censored samples, which leave every value as it is."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.kernels.mcmc.gibbs import FreeIntervals, redraw
from xgeostat.tiling.reductions import map_parts
from xgeostat.transforms.gibbs.sampler import REFLECTIONS, start_state
from xgeostat.transforms.gibbs.whitening import Whitening

#: A realization starts from the expected scores. It runs for so many times the draws that made one
#: effective draw of them, within these limits.
_MEMORIES, _FEWEST_SWEEPS, _MOST_SWEEPS = 20, 100, 2000
_MOST_PARTS = 64


@dataclass(frozen=True)
class Imputation:
    """Draws each score that has an interval within it, given all the rest."""

    scores: Array
    free: FreeIntervals
    whitening: Whitening
    sweeps: int
    #: A sampler to start from the draw of, instead of from the scores.
    warmer: "Imputation | None" = None

    def __call__(self, seeds: list[np.random.SeedSequence]) -> Array:
        """Return a row per seed."""
        task = functools.partial(self._draw_some, seeds)
        parts = map_parts("redraw", task, min(len(seeds), _MOST_PARTS))
        draws = np.empty((len(seeds), len(self.scores)))
        for part, rows in enumerate(parts):
            draws[part :: len(parts)] = rows
        return draws

    def _draw_some(self, seeds: list[np.random.SeedSequence], part: int, parts: int) -> list[Array]:
        return [self.draw(np.random.default_rng(seed)) for seed in seeds[part::parts]]

    def draw(self, random: np.random.Generator) -> Array:
        """Return one realization."""
        start = self.warmer.draw(random) if self.warmer else self.scores.copy()
        state = start_state(start, self.whitening)
        for _ in range(self.sweeps if self.free.size else 0):
            redraw(self.whitening.columns, state, self.free, REFLECTIONS, random)
        return state.scores


def plan_imputation(
    scores: Array, intervals: tuple[Array, Array], whitening: Whitening, convergence: xr.Dataset
) -> Imputation:
    """Run for longer where the sampler was slow to forget."""
    memory = convergence.draws / max(convergence.effective_draws, 1)
    sweeps = int(np.clip(_MEMORIES * memory, _FEWEST_SWEEPS, _MOST_SWEEPS))
    return Imputation(scores, loose_samples(*intervals), whitening, sweeps)


def loose_samples(lower: Array, upper: Array) -> FreeIntervals:
    """List the samples whose interval is more than one score."""
    loose = np.flatnonzero(lower < upper)
    return FreeIntervals(len(loose), loose, lower[loose], upper[loose])
