"""Cooling a grid stage by stage, until there is a reason to stop."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat.kernels.annealing import Borders, Image, Patterns, Variograms, try_swaps
from xgeostat.simulation.annealing.frame import Array

#: The stages among which the sweeps are shared.
_STAGES = 200
#: It has stalled if so many stages lower the energy by less than this share.
_PATIENCE, _PROGRESS = 10, 0.05
#: The share of swaps that should be kept. Their reach in rank is narrowed until it is.
_KEPT = 0.25


class Report(NamedTuple):
    """How a realization ended."""

    misfit: float
    pattern_misfit: float
    stop_reason: str


@dataclass(frozen=True)
class State:
    """A grid and its energy, which swaps change in place."""

    image: Image
    variograms: Variograms
    patterns: Patterns
    borders: Borders
    #: From the first two energies' excesses to errors.
    factors: tuple[Array, Array]

    def misfits(self) -> tuple[float, float]:
        """Return that of the variogram, and that of the patterns."""
        errors = np.abs(self.variograms.excess) * self.factors[0]
        shares = np.abs(self.patterns.excess) * self.factors[1]
        return float(errors.max(initial=0)), float(shares.sum())

    def energy(self) -> float:
        """Return that of the variogram and the patterns."""
        windows = np.abs(self.patterns.excess).reshape(self.patterns.windows or 1, -1).sum(axis=1)
        squares = self.variograms.weights * self.variograms.excess**2
        return float(squares.sum() + (windows * self.patterns.weights).sum())

    def swap(
        self, swaps: int, reach: int, temperature: float, random: np.random.Generator
    ) -> tuple[float, float]:
        """Return the share of the swaps that were kept, and their mean change in energy."""
        parts = self.image, self.variograms, self.patterns, self.borders
        tried, kept, sizes = try_swaps(*parts, swaps, reach, temperature, random)
        return (kept / tried, sizes / tried) if tried else (1.0, 0.0)


@dataclass(frozen=True)
class Schedule:
    """The settings of that name."""

    temperature: float
    cooling: float
    sweeps: int
    tolerance: float

    def run(self, state: State, random: np.random.Generator) -> Report:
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
            reach = int(np.clip(reach * np.clip(kept / _KEPT, 0.5, 2), narrowest, cells))
            temperature *= self.cooling
        else:
            reason = "sweeps"
        met = max(state.misfits()) <= self.tolerance
        return Report(*state.misfits(), "tolerance" if met else reason)


def _narrowest(state: State) -> int:
    """Return a reach that leads out of a usual tie. Categories are all equally far apart."""
    image = state.image
    ties = np.unique(image.values[image.cells], return_counts=True)[1]
    usual = int((ties**2).sum()) // max(image.size, 1)
    return image.size if state.variograms.categorical else max(usual, 1 + image.size // 200)


def _has_stalled(energies: list[float]) -> bool:
    recent = energies[-_PATIENCE:]
    return len(energies) > _PATIENCE and min(recent) > (1 - _PROGRESS) * max(recent)
