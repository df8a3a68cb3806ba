"""A pixel's history: the pattern that the steps of a cube share, as a covariate for each of them.

A step is taken for a smooth field of its own plus a multiple of the pattern, which are fitted in
turn. A plain mean over time would jump wherever other steps have gaps, and carry those into the
map. The history of a step leaves that step out, or it would look better at the samples than it is.
"""

import functools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.samples import choose_variable
from xgeostat.errors import DataError, require_memory
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled, crs_attributes
from xgeostat.labels.variables import INTERNAL, lazy_floats, named_variables
from xgeostat.tiling.series import map_steps, sum_steps

HISTORY = "history"
#: The pattern of the other steps, and how far the step before and the one after depart from it.
HISTORY_TERMS = "pixel history", "adjacent steps"
#: By round, the cells across which a step's own field is smoothed; 0 for a constant.
_WIDTHS = (0, 0, 0, 15, 15)
#: No step counts as if the pattern left less than this share of its variance.
_LEAST_RESIDUAL = 1e-3


def step_count(data: Labelled, var: Hashable | None) -> int:
    """Count the steps of a variable on a raster. Other data has none."""
    axes = find_axes(data, "data")
    variable = choose_variable(data, var, axes, categorical=False)
    sizes = [size for dim, size in variable.sizes.items() if dim not in axes.dims]
    return int(np.prod(sizes)) if axes.is_raster else 0


def pixel_history(data: Labelled, var: Hashable | None) -> list[xr.DataArray]:
    """Return the `HISTORY_TERMS` at each step and cell, with NaN where no other step has a value.

    The cube is read a few steps at a time, once for each round. They are lazy if it is.
    """
    axes = find_axes(data, "data")
    cube = choose_variable(data, var, axes, categorical=False)
    if step_count(data, var) < 2:
        raise DataError(f"{HISTORY!r} needs a raster with several steps, unlike {cube.name!r}.")
    values, ndim = lazy_floats(cube.variable, cube.name).transpose(..., *axes.dims), len(axes.dims)
    shape = values.shape[-ndim:]
    require_memory(160.0 * np.prod(shape), f"The history of {cube.name!r}", "Select a part of it.")
    sums = np.zeros((3, *shape))
    for width in _WIDTHS:
        pattern = sums[0] / np.where(sums[1] > 0, sums[1], np.inf)
        sums = sum_steps(functools.partial(_evidence, width), values.data, ndim, pattern)
    layers = map_steps(functools.partial(_apart, width), 3, values.data, ndim, pattern, sums)
    others, scaled, roots = (xr.Variable(values.dims, layer) for layer in layers)
    along = values.dims[:-ndim][int(np.argmax(values.shape[:-ndim]))]
    beside = [
        sum(each.shift({along: n}, fill_value=0) for n in (-1, 1)) for each in (scaled, roots)
    ]
    terms = zip(HISTORY_TERMS, (others, beside[0] - others * beside[1]), strict=True)
    return [
        xr.DataArray(
            term.data, cube.coords, values.dims, name, crs_attributes(cube) | {INTERNAL: 1}
        )
        for name, term in terms
    ]


def with_history(data: Labelled, var: Any, drift: Any, others: Collection[Hashable] = ()) -> Any:
    """Put its two rasters in place of "history" in a drift, unless that names a variable.

    `others` are the names of the target's variables.
    """
    items = list(drift) if isinstance(drift, list | tuple) else [drift]
    asked = [isinstance(item, str) and item == HISTORY for item in items]
    if not any(asked) or HISTORY in named_variables(data) or HISTORY in others:
        return drift
    rest = [item for item, is_history in zip(items, asked, strict=True) if not is_history]
    return [*rest, *pixel_history(data, var[0] if isinstance(var, list | tuple) else var)]


def _evidence(width: int, step: Array, pattern: Array) -> Array:
    """Return by cell a step's weighted estimate of the pattern, its weight, and its count."""
    valid, found = ~np.isnan(step), np.zeros((3, *step.shape))
    values, known = step[valid], pattern[valid]
    if len(values) < 3 or not np.ptp(values):
        return found
    values, centred = (values - values.mean()) / values.std(), known - known.mean()
    slope = values @ centred / (centred @ centred) if np.ptp(known) else 1.0
    rest = np.zeros(step.shape)
    rest[valid] = values - slope * centred
    if width:
        rest[valid] -= _smoothed(rest, width)[valid] / _smoothed(valid * 1.0, width)[valid]
    precision = 1 / max(float(np.mean(rest[valid] ** 2)), _LEAST_RESIDUAL)
    found[0, valid] = precision * slope * (slope * known + rest[valid])
    found[1, valid], found[2, valid] = precision * slope**2, 1
    return found


def _smoothed(values: Array, width: int) -> Array:
    box = functools.partial(scipy.ndimage.uniform_filter, size=width, mode="constant")
    return np.asarray(box(box(values)))


def _apart(width: int, step: Array, pattern: Array, sums: Array) -> Array:
    """Return the others' pattern, this step's over its standard error, and 1 over that error."""
    evidence = _evidence(width, step, pattern)
    totals, weights, counts = sums - evidence
    others = totals / np.where((counts > 0) & (weights > 1e-9 * sums[1]), weights, np.nan)
    roots = np.sqrt(evidence[1])
    return np.array([others, evidence[0] / np.where(roots > 0, roots, np.inf), roots])
