"""Grids that a simulation is given: a training image, or realizations to start from."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, OptionError
from xgeostat.labels.axes import find_axes
from xgeostat.labels.transform_record import REALIZATION
from xgeostat.labels.variables import as_floats, as_labels, flag_meanings, lazy_floats, only_on


def extract_image(
    image: xr.DataArray, targets: Targets, categories: list[Any] | None
) -> tuple[list[Array], Array]:
    """Return the coordinates and the values of a training image."""
    axes = find_axes(image, "training image")
    axes = axes.horizontal if axes.has_one_level and "z" not in targets.axes.names else axes
    if not axes.is_grid or axes.names.keys() != targets.axes.names.keys():
        raise DataError(
            f"The training image must be a grid in {list(targets.axes.names)}, like the target."
        )
    values = only_on(axes.dims, _as_numbers(image, categories), "training_image")
    if values.isnull().all():
        raise DataError("The training image has no valid cell.")
    return [axes.spread(role, axes.dims) for role in axes.names], values.values


def extract_start(
    start: xr.DataArray, targets: Targets, count: int, categories: list[Any] | None
) -> Any:
    """Return `count` starting grids on the target. Continuous ones stay lazy."""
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
    if categories is None:
        values = lazy_floats(start.variable, "start")
    else:
        values = _as_numbers(start, categories)
    values = only_on((REALIZATION, *targets.dims), values, "start")
    return np.broadcast_to(values.data, (count, *targets.shape))


def extract_labels(image: xr.DataArray, others: list[Any]) -> NDArray[Any]:
    """Return the labels in a map. Beside text, its CF flags turn codes back into that text."""
    labels = as_labels(image.variable, image.name)
    words = {"_".join(label.split()): label for label in others if isinstance(label, str)}
    meanings = [words.get(word, word) for word in flag_meanings(image.attrs)]
    # As this package writes text, with positions as its codes.
    written = np.array_equal(image.attrs.get("flag_values", [-1]), range(len(meanings)))
    written &= meanings == sorted(meanings) and pd.isna(pd.to_numeric(meanings, "coerce")).all()
    if not (words or (written and not others)) or labels.dtype == object or not meanings:
        return labels
    positions = pd.Index(np.ravel(image.attrs.get("flag_values", []))).get_indexer(labels.ravel())
    return np.array([*meanings, np.nan], object)[positions].reshape(labels.shape)


def _as_numbers(image: xr.DataArray, categories: list[Any] | None) -> xr.Variable:
    """Return the values, or each category's position."""
    if categories is None:
        return xr.Variable(image.dims, as_floats(image.variable, image.name))
    labels = extract_labels(image, categories)
    positions = pd.Index(categories).get_indexer(labels.ravel()).reshape(labels.shape)
    if len(others := labels[(positions < 0) & pd.notna(labels)]):
        raise DataError(f"start has the category {others[0]!r}, which its first realization lacks.")
    return xr.Variable(image.dims, np.where(positions < 0, np.nan, positions))
