"""The samples, the training image and the start of an annealing, as grids of numbers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.errors import DataError, OptionError, warn
from xgeostat.simulation.annealing.frame import Array
from xgeostat.simulation.annealing.lags import Lattice
from xgeostat.simulation.bands.domain import even_steps
from xgeostat.simulation.categories import known, read_labels
from xgeostat.simulation.problem import Problem
from xgeostat.simulation.rising import rising
from xgeostat.simulation.support import Chunk
from xgeostat.spatial.axes import find_axes
from xgeostat.spatial.rasters import read_cells
from xgeostat.spatial.replacing import lazy_floats
from xgeostat.spatial.samples import only_on
from xgeostat.spatial.targets import Targets
from xgeostat.spatial.transformed import REALIZATION
from xgeostat.spatial.values import as_floats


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
    axes = find_axes(image, "training image")
    if not axes.is_grid or axes.names.keys() != problem.targets.axes.names.keys():
        raise DataError(
            f"The training image must be a grid in {list(problem.targets.axes.names)}, like the "
            "target."
        )
    values = xr.Variable(image.dims, _as_numbers(image, problem))
    values = only_on(axes.dims, values, "training_image")
    if values.isnull().all():
        raise DataError("The training image has no valid cell.")
    coordinates = [axes.spread(role, axes.dims) for role in axes.names]
    return rising(coordinates, values.values[None])[1][0]


def read_start(start: xr.DataArray, problem: Problem) -> Any:
    """Return a field on the target for each realization. Continuous ones stay lazy."""
    targets, count = problem.targets, problem.count
    for name in targets.axes.names.values():
        if name not in start.coords or not np.array_equal(start[name], targets.source[name]):
            raise DataError(
                f"start must lie on the target's coordinates, but its {name!r} differs."
            )
    if 1 < (given := start.sizes.get(REALIZATION, 1)) < count:
        raise OptionError(
            f"start has {given} realizations, too few for {count}. Or give one for all."
        )
    start = start if REALIZATION in start.dims else start.expand_dims(REALIZATION)
    start = start.isel({REALIZATION: slice(count)})
    if problem.samples.categories is None:
        values = lazy_floats(start.variable, "start")
    else:
        values = xr.Variable(start.dims, _as_numbers(start, problem))
    values = only_on((REALIZATION, *targets.dims), values, "start")
    return np.broadcast_to(values.data, (count, *targets.shape))


def _as_numbers(image: xr.DataArray, problem: Problem) -> Array:
    """Return the values, or each category's position."""
    if problem.samples.categories is None:
        return as_floats(image.variable, image.name)
    labels = read_labels(image, known(problem.samples))
    positions = pd.Index(known(problem.samples)).get_indexer(labels.ravel()).reshape(labels.shape)
    if len(others := labels[(positions < 0) & pd.notna(labels)]):
        raise DataError(f"start has the category {others[0]!r}, which its first realization lacks.")
    return np.where(positions < 0, np.nan, positions)
