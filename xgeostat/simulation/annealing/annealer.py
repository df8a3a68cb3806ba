"""Annealing one realization after another: fill the grid, and cool it stage by stage."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simulation.annealing import Borders, Image, Patterns, Variograms, try_swaps
from xgeostat.simulation.annealing.histogram import Histogram
from xgeostat.simulation.annealing.objective import (
    PaddedGrid,
    TargetPatterns,
    TargetVariogram,
    classify,
    guard_borders,
)
from xgeostat.simulation.random_streams import Purpose, Streams
from xgeostat.simulation.spec import VALUES
from xgeostat.simulation.targets import with_ascending_axes
from xgeostat.tiling.graph import Arrays, Chunk, Spans

#: The stages among which the sweeps are shared.
_STAGES = 200
#: Annealing has stalled if `_PATIENCE` stages lower the energy by less than the share `_PROGRESS`.
_PATIENCE, _PROGRESS = 10, 0.05
#: The acceptance rate to aim at. The reach of swaps in rank is narrowed until it is met.
_ACCEPTANCE = 0.25


class AnnealingReport(NamedTuple):
    """The final misfits of a realization, and why its annealing stopped."""

    misfit: float
    pattern_misfit: float
    stop_reason: str


@dataclass(frozen=True)
class AnnealingState:
    """A grid and the terms of its objective function, or energy, which swaps change in place."""

    image: Image
    variograms: Variograms
    patterns: Patterns
    borders: Borders
    #: The factors from the excesses of the variogram and of the patterns to their errors.
    factors: tuple[Array, Array]

    def misfits(self) -> tuple[float, float]:
        """Return the misfit of the variogram, and the misfit of the patterns."""
        errors = np.abs(self.variograms.excess) * self.factors[0]
        shares = np.abs(self.patterns.excess) * self.factors[1]
        return float(errors.max(initial=0)), float(shares.sum())

    def energy(self) -> float:
        """Return the objective function of the variogram and the patterns, without the borders."""
        windows = np.abs(self.patterns.excess).reshape(self.patterns.windows or 1, -1).sum(axis=1)
        squares = self.variograms.weights * self.variograms.excess**2
        return float(squares.sum() + (windows * self.patterns.weights).sum())

    def swap(
        self, swaps: int, reach: int, temperature: float, random: np.random.Generator
    ) -> tuple[float, float]:
        """Try swaps; return their acceptance rate, and their mean change in energy."""
        parts = self.image, self.variograms, self.patterns, self.borders
        tried, kept, sizes = try_swaps(*parts, swaps, reach, temperature, random)
        return (kept / tried, sizes / tried) if tried else (1.0, 0.0)


@dataclass(frozen=True)
class CoolingSchedule:
    """The settings of `Annealing` that say how fast to cool, and when to stop."""

    temperature: float
    cooling: float
    sweeps: int
    tolerance: float

    def run(self, state: AnnealingState, random: np.random.Generator) -> AnnealingReport:
        """Anneal a grid in place."""
        cells = reach = state.image.size
        usual = state.swap(cells, reach, -math.inf, random)[1]
        temperature, stages, energies = self.temperature * usual, min(self.sweeps, _STAGES), []
        narrowest, reason = _narrowest(state), "stalled"
        for _ in range(stages):
            energies.append(state.energy())
            if max(state.misfits()) <= self.tolerance or not usual or _has_stalled(energies):
                break
            kept = state.swap(cells * self.sweeps // stages, reach, temperature, random)[0]
            reach = int(np.clip(reach * np.clip(kept / _ACCEPTANCE, 0.5, 2), narrowest, cells))
            temperature *= self.cooling
        else:
            reason = "sweeps"
        met = max(state.misfits()) <= self.tolerance
        return AnnealingReport(*state.misfits(), "tolerance" if met else reason)


def _narrowest(state: AnnealingState) -> int:
    """Return the least reach in rank that leads out of a typical tie; for categories, all."""
    image = state.image
    ties = np.unique(image.values[image.cells], return_counts=True)[1]
    usual = int((ties**2).sum()) // max(image.size, 1)
    return image.size if state.variograms.categorical else max(usual, 1 + image.size // 200)


def _has_stalled(energies: list[float]) -> bool:
    recent = energies[-_PATIENCE:]
    return len(energies) > _PATIENCE and min(recent) > (1 - _PROGRESS) * max(recent)


@dataclass(frozen=True)
class Annealer:
    """Anneals realizations: grids in the shape of the target, with categories as numbers."""

    whole: Chunk
    #: The samples in their cells, and NaN elsewhere.
    fixed: Array
    #: The histogram to reproduce, or None to keep the values of the starting grids.
    histogram: Histogram | None
    variogram: TargetVariogram
    patterns: TargetPatterns
    schedule: CoolingSchedule
    #: The codes of the categories, or None for continuous values.
    codes: Array | None
    streams: Streams

    def prepare(self) -> "Annealer":
        """Return the annealer itself, which needs no preparation on a worker."""
        return self

    def for_batch(self, spans: Spans, given: Array | None) -> "Annealed":
        """Anneal from random grids, or from those given."""
        grids, reports = np.empty((len(spans[0]), *self.fixed.shape)), []
        for number, random in enumerate(self.streams.of(spans[0]).generators(Purpose.NODES)):
            grid = self._ascending(grids[number])
            grid[...] = self._fill(None if given is None else given[number], random)
            reports.append(self._anneal(grid, random))
        if self.codes is not None:
            grids = np.append(self.codes, np.nan)[np.nan_to_num(grids, nan=-1).astype(int)]
        notes = zip(AnnealingReport._fields, zip(*reports, strict=True), strict=True)
        return Annealed(grids, {key: np.array(items) for key, items in notes})

    def _ascending(self, grid: NDArray[Any]) -> NDArray[Any]:
        return with_ascending_axes(self.whole.coordinates, grid[None])[1][0]

    def _fill(self, start: Array | None, random: np.random.Generator) -> Array:
        grid = self._ascending(self.fixed).copy()
        free = self._ascending(self.whole.wanted) & np.isnan(grid)
        values = random.random(grid.shape) if start is None else self._ascending(start)
        free &= ~np.isnan(values)
        values = values[free].astype(np.float64)
        if self.histogram:
            order = np.lexsort((random.random(len(values)), values))
            values[order] = self.histogram.beside(grid[~np.isnan(grid)], len(values))
        grid[free] = values
        return grid

    def _anneal(self, grid: Array, random: np.random.Generator) -> AnnealingReport:
        lags = np.hstack([self.variogram.lags, self.patterns.members.reshape(AXES, -1)])
        padded = PaddedGrid.around(grid.shape, lags)
        flat = padded.flatten(grid)
        cells = np.flatnonzero(
            ~np.isnan(flat) & np.isnan(padded.flatten(self._ascending(self.fixed)))
        )
        cells = cells[np.argsort(flat[cells], kind="stable")]
        by_rank = self.codes is None and len(cells)
        classes = classify(flat, self.patterns.classes) if by_rank else flat
        image = Image(flat, len(cells), cells, classes[cells].astype(np.int64))
        variograms, per_lag = self.variogram.compare(padded, flat)
        patterns, per_pattern = self.patterns.compare(padded, classes)
        borders = guard_borders(padded, flat, cells, categorical=self.codes is not None)
        state = AnnealingState(image, variograms, patterns, borders, (per_lag, per_pattern))
        report = self.schedule.run(state, random)
        grid[...] = padded.view(flat)
        return report


@dataclass(frozen=True)
class Annealed:
    """A batch of annealed realizations."""

    grids: Array
    #: The fields of `AnnealingReport`, each with a value per realization.
    notes: Arrays

    def predict(self, chunk: Chunk) -> Arrays:
        """Return the realizations, whose only chunk is the whole grid."""
        return {VALUES: self.grids}
