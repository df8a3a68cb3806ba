"""The samples, the training image and the start of an annealing, as grids of numbers."""

from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import DataError, warn
from xgeostat.simulation.annealing.frame import Array
from xgeostat.simulation.annealing.lags import Lattice
from xgeostat.simulation.bands.domain import even_steps
from xgeostat.simulation.categories import known
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.rising import rising
from xgeostat.simulation.support import Chunk
from xgeostat.spatial import images
from xgeostat.spatial.rasters import read_cells
from xgeostat.spatial.targets import Targets


def read_lattice(targets: Targets) -> Lattice:
    """Refuse a target in which a lag is not one shift for all cells."""
    steps = even_steps(targets)
    if not steps.any():
        raise DataError(
            "Annealing needs an evenly spaced grid of several cells in the data's own planar CRS. "
            "Make one with xg.grid, or use method='turning_bands'."
        )
    shape = (*(axis.size for axis in targets.coordinates), 1, 1)[: len(steps)]
    return Lattice(shape, steps, len(targets.coordinates))


def place_samples(problem: Problem, whole: Chunk) -> Array:
    """Give each wanted cell that holds samples the one nearest to its centre."""
    samples, targets = problem.samples, problem.targets
    grid = np.full(targets.shape, np.nan)
    if not problem.conditional:
        return grid
    cells, squares, inside = np.zeros(len(samples), np.intp), 0.0, np.ones(len(samples), bool)
    for role, axis, places in zip(
        targets.axes.names, targets.coordinates, samples.coordinates, strict=False
    ):
        index, within = read_cells(targets.source, targets.axes, role).locate(places)
        cells += index * int(np.prod(targets.shape[np.argmax(axis.shape) + 1 :]))
        squares, inside = squares + (axis.ravel()[index] - places) ** 2, inside & within
    used = np.argsort(squares, kind="stable")
    used = used[(inside & whole.wanted.ravel()[cells])[used]]
    taken, first = np.unique(cells[used], return_index=True)
    grid.flat[taken] = samples.values[used[first]]
    if count := np.count_nonzero(grid.flat[cells[used]] != samples.values[used]):
        warn(
            f"{count} sample(s) of {samples.name!r} share a cell with one nearer its centre, and "
            "are not honoured. Use smaller cells."
        )
    return grid


def read_training_image(image: xr.DataArray, problem: Problem) -> Array:
    """Return it with rising x, y and z."""
    coordinates, values = images.read_image(image, problem.targets, _categories(problem))
    return rising(coordinates, values[None])[1][0]


def read_start(start: xr.DataArray, problem: Problem) -> Any:
    """Return a field on the target for each realization."""
    return images.read_start(start, problem.targets, problem.count, _categories(problem))


def _categories(problem: Problem) -> list[Any] | None:
    return None if problem.samples.categories is None else known(problem.samples)
