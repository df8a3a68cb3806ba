"""One realization after another: fill the grid, anneal it, and lay it out like the target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.annealing import Image
from xgeostat.kernels.tree import AXES
from xgeostat.simulation.annealing.borders import guard_borders
from xgeostat.simulation.annealing.frame import Array, Frame
from xgeostat.simulation.annealing.histogram import Histogram
from xgeostat.simulation.annealing.patterns import PatternGoal, classify
from xgeostat.simulation.annealing.schedule import Report, Schedule, State
from xgeostat.simulation.annealing.variograms import VariogramGoal
from xgeostat.simulation.rising import rising
from xgeostat.simulation.streams import Purpose, Streams
from xgeostat.simulation.support import Chunk
from xgeostat.spatial.space import Coordinates
from xgeostat.tiling.ensembles import VALUES
from xgeostat.tiling.mapping import Arrays, Fields


@dataclass(frozen=True)
class Annealer:
    """What all realizations share. A grid has the shape of the target; a category is a number."""

    whole: Chunk
    #: The samples in their cells, and NaN elsewhere.
    fixed: Array
    #: None to keep the values of the fields that it starts from.
    histogram: Histogram | None
    variogram: VariogramGoal
    patterns: PatternGoal
    schedule: Schedule
    #: Those of the categories, if the values are such.
    codes: Array | None
    streams: Streams

    def prepare(self) -> "Annealer":
        """Need nothing more."""
        return self

    def realize(self, numbers: range, given: Array | None) -> "Annealed":
        """Anneal from random grids, or from those given."""
        grids, reports = np.empty((len(numbers), *self.fixed.shape)), []
        for number, random in enumerate(self.streams.of(numbers).generators(Purpose.NODES)):
            grid = self._rising(grids[number])
            grid[...] = self._fill(None if given is None else given[number], random)
            reports.append(self._anneal(grid, random))
        if self.codes is not None:
            grids = np.append(self.codes, np.nan)[np.nan_to_num(grids, nan=-1).astype(int)]
        notes = zip(Report._fields, zip(*reports, strict=True), strict=True)
        return Annealed(grids, {key: np.array(items) for key, items in notes})

    def _rising(self, grid: NDArray[Any]) -> NDArray[Any]:
        return rising(self.whole.coordinates, grid[None])[1][0]

    def _fill(self, start: Array | None, random: np.random.Generator) -> Array:
        grid = self._rising(self.fixed).copy()
        free = self._rising(self.whole.wanted) & np.isnan(grid)
        values = random.random(grid.shape) if start is None else self._rising(start)
        free &= ~np.isnan(values)
        values = values[free].astype(np.float64)
        if self.histogram:
            order = np.lexsort((random.random(len(values)), values))
            values[order] = self.histogram.beside(grid[~np.isnan(grid)], len(values))
        grid[free] = values
        return grid

    def _anneal(self, grid: Array, random: np.random.Generator) -> Report:
        lags = np.hstack([self.variogram.lags, self.patterns.members.reshape(AXES, -1)])
        frame = Frame.around(grid.shape, lags)
        flat = frame.flatten(grid)
        cells = np.flatnonzero(~np.isnan(flat) & np.isnan(frame.flatten(self._rising(self.fixed))))
        cells = cells[np.argsort(flat[cells], kind="stable")]
        by_rank = self.codes is None and len(cells)
        classes = classify(flat, self.patterns.classes) if by_rank else flat
        image = Image(flat, len(cells), cells, classes[cells].astype(np.int64))
        variograms, per_lag = self.variogram.compare(frame, flat)
        patterns, per_pattern = self.patterns.compare(frame, classes)
        borders = guard_borders(frame, flat, cells, categorical=self.codes is not None)
        state = State(image, variograms, patterns, borders, (per_lag, per_pattern))
        report = self.schedule.run(state, random)
        grid[...] = frame.view(flat)
        return report


@dataclass(frozen=True)
class Annealed:
    """Some finished realizations."""

    grids: Array
    #: Their reports.
    notes: Arrays

    def predict(
        self, coordinates: Coordinates, fields: Fields, wanted: NDArray[np.bool_]
    ) -> Arrays:
        """Return them."""
        return {VALUES: self.grids}
