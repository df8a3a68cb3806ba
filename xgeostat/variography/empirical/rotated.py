"""Rasters whose 2-D x and y are evenly spaced along two straight lines, as in a rotated grid."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.rasters import VALUES, LagTolerance, Raster, Window, extract_raster, split
from xgeostat.data.samples import Samples, choose_variable, no_samples
from xgeostat.data.space import Space
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import cell_centres, even_centres
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import only_on

_CELLS_AT_ONCE = 2**20
#: Coordinates may be off their lattice by this share of a step, as those of any even raster.
_UNEVEN = 1e-3
#: Rows and columns must cross at an angle with at least this sine.
_LEAST_SINE = 0.01


@dataclass(frozen=True)
class RotatedRaster(Raster):
    """A raster whose `centres` are distances from its first cell, along its rows and columns."""

    origin: Array
    #: A unit vector per column: along the last dim, along the one before, and up.
    rotation: Array

    def samples(self) -> tuple[Samples, Flags]:
        """Return the valid cells as samples at their true x and y, and a mask of them."""
        samples, valid = super().samples()
        return replace(samples, coordinates=self.locate(samples.coordinates)), valid

    def locate(self, along: Array) -> Array:
        """Return the x, y and z of distances along the raster's own axes, a column each."""
        return np.asarray(self.origin[:, None] + np.einsum("ij,jn->in", self.rotation, along))


def rotation_of(raster: Raster) -> Array:
    """Return the unit vectors along a raster's dims as columns, that of the last dim first."""
    return raster.rotation if isinstance(raster, RotatedRaster) else np.eye(3)


def find_raster(data: Labelled, name: Hashable | None, axes: Axes) -> Raster | None:
    """Return a rectilinear or rotated grid of numbers, unread; None for what is read as points."""
    if not axes.is_curvilinear:
        return extract_raster(data, name, axes)
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    if axes.in_degrees or not any(array.dtype.kind in "biuf" for array in arrays):
        return None
    variable = choose_variable(data, name, axes, categorical=False)
    return _rotated_raster(variable, axes) if variable.dtype.kind in "biuf" else None


def _rotated_raster(variable: xr.DataArray, axes: Axes) -> RotatedRaster | None:
    rows, columns = shape = axes.variables["y"].shape
    if min(shape) < 2:
        return None
    corners = _plane(axes, (slice(None, None, rows - 1), slice(None, None, columns - 1)))
    origin = corners[:, 0, 0]
    steps = (np.array([corners[:, 1, 0], corners[:, 0, 1]]) - origin) / np.c_[
        [rows - 1, columns - 1]
    ]
    sides = np.linalg.norm(steps, axis=1)
    if not np.isfinite(corners).all() or abs(np.linalg.det(steps)) <= _LEAST_SINE * sides.prod():
        return None
    if (error := _lattice_error(axes, origin, steps, _allowance(axes, corners, sides))) is None:
        return None
    centres = [side * np.arange(count) for side, count in zip(sides, shape, strict=True)]
    if "z" in axes.names:
        levels = cell_centres(axes, "z")
        if not len(levels) or not np.isfinite(levels).all():
            return None
        even = even_centres(levels, axes.variables["z"].dtype)
        centres.insert(0, levels if even is None else even)
        error = None if even is None else max(error, float(np.abs(levels - even).max()))
    rotation = np.eye(3)
    rotation[:2, :2] = (steps / sides[:, None])[::-1].T
    labels = no_samples(variable, axes, Space())
    return RotatedRaster(
        labels=labels,
        variables={VALUES: only_on(axes.dims, variable.variable.to_base_variable(), labels.name)},
        centres=tuple(centres),
        lag_tolerance=None if error is None else _lag_tolerance(error, centres),
        corner=(0,) * len(centres),
        whole=tuple(map(len, centres)),
        origin=np.append(origin, 0),
        rotation=rotation,
    )


def _plane(axes: Axes, window: Window) -> Array:
    """Read x and y in a window of the last two dims."""
    dims = axes.dims[-2:]
    cut = {role: axes.variables[role][dict(zip(dims, window, strict=True))] for role in "xy"}
    part = replace(axes.horizontal, variables=cut)
    return np.array([part.spread(role, dims) for role in "xy"])


def _allowance(axes: Axes, corners: Array, sides: Array) -> float:
    """Return how far the coordinates may be off their lattice by rounding alone."""
    stored = axes.variables["x"].dtype
    precision = np.finfo(stored if stored.kind == "f" else np.float64).eps
    rounding = 2 * precision * np.abs(corners).max()  # the lattice is from three rounded corners
    return float(min(max(_UNEVEN * sides.min(), rounding), 0.25 * sides.min()))


def _lattice_error(axes: Axes, origin: Array, steps: Array, allowed: float) -> float | None:
    """Return how far x and y are off a lattice, or None if that is more than is allowed."""
    errors = []
    for window in itertools.product(*split(axes.variables["y"].shape, _CELLS_AT_ONCE)):
        rows, columns = np.ogrid[window]
        for start, (down, along), given in zip(origin, steps.T, _plane(axes, window), strict=True):
            errors.append(np.abs(start + down * rows + along * columns - given).max())
            if not errors[-1] < allowed:
                return None
    return float(max(errors))


def _lag_tolerance(error: float, centres: list[Array]) -> LagTolerance:
    shortest = min(float(np.ptp(axis)) for axis in centres if len(axis) > 1)
    return LagTolerance(min(4 * error / shortest, _UNEVEN), 4 * error)
