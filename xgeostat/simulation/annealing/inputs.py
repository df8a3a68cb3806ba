"""The samples, the training image and the start of an annealing, as grids of numbers."""

from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.images import extract_image, extract_start
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, warn
from xgeostat.labels.cells import find_axis_cells
from xgeostat.simulation.annealing.target_variogram import Lattice
from xgeostat.simulation.categories import known
from xgeostat.simulation.spec import SimulationProblem
from xgeostat.simulation.targets import with_ascending_axes
from xgeostat.simulation.turning_bands.domain import even_steps
from xgeostat.tiling.graph import Chunk


def find_lattice(targets: Targets) -> Lattice:
    """Return the target's cells, and refuse a target that is not an evenly spaced grid."""
    steps = even_steps(targets)
    if not steps.any():
        raise DataError(
            "Annealing needs an evenly spaced grid of several cells in the data's own planar CRS. "
            "Make one with xg.grid, or use method='turning_bands'."
        )
    shape = (*(axis.size for axis in targets.coordinates), 1, 1)[: len(steps)]
    return Lattice(shape, steps, len(targets.coordinates))


def place_samples(problem: SimulationProblem, whole: Chunk) -> Array:
    """Return a grid with the nearest sample in each wanted cell that holds any, else NaN."""
    samples, targets = problem.samples, problem.targets
    grid = np.full(targets.shape, np.nan)
    if not problem.conditional:
        return grid
    cells, squares, inside = np.zeros(len(samples), np.intp), 0.0, np.ones(len(samples), bool)
    for role, axis, coordinates in zip(
        targets.axes.names, targets.coordinates, samples.coordinates, strict=False
    ):
        index, within = find_axis_cells(targets.source, targets.axes, role).locate(coordinates)
        cells += index * int(np.prod(targets.shape[np.argmax(axis.shape) + 1 :]))
        squares, inside = squares + (axis.ravel()[index] - coordinates) ** 2, inside & within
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


def training_grid(image: xr.DataArray, problem: SimulationProblem) -> Array:
    """Return a training image as an array with ascending x, y and z."""
    coordinates, values = extract_image(image, problem.targets, _categories(problem))
    return with_ascending_axes(coordinates, values[None])[1][0]


def start_grids(start: xr.DataArray, problem: SimulationProblem) -> Any:
    """Return the starting grid of each realization."""
    return extract_start(start, problem.targets, problem.count, _categories(problem))


def _categories(problem: SimulationProblem) -> list[Any] | None:
    return None if problem.samples.categories is None else known(problem.samples)
