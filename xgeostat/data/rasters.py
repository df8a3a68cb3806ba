"""A raster as data, read one window at a time so that it need not fit in memory."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Samples, choose_variable, no_samples
from xgeostat.data.space import Space, choose_space
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import cell_centres, even_centres
from xgeostat.labels.coding import with_coding
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, find_variable, is_missing, on_dims, only_on

Window = tuple[slice, ...]

#: The key of the raster's own values among its variables.
VALUES = None
_MOST_SHARE = 1e-3


class LagTolerance(NamedTuple):
    """How far the lags of a raster may be off, since its steps come from rounded coordinates."""

    share: float = 0.0
    #: The largest error of any lag, since no lag is longer than its axis.
    most: float = 0.0

    def at(self, lengths: Any) -> Any:
        """Return the tolerance of lags of some finite lengths."""
        return np.minimum(self.share * lengths, self.most)


@dataclass(frozen=True)
class Raster:
    """A window of a grid, not yet read. Everything is in the order of the axes' dims."""

    #: Empty samples, whose name, attrs and axes results inherit.
    labels: Samples
    #: The values as they are stored, and any covariates.
    variables: dict[Any, xr.Variable]
    centres: tuple[Array, ...]
    #: How far lags may be off; None unless every axis is evenly spaced.
    lag_tolerance: LagTolerance | None
    #: The index of the window's first cell in the whole grid, and that grid's shape.
    corner: tuple[int, ...]
    whole: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each dim."""
        return tuple(map(len, self.centres))

    def __getitem__(self, window: Window) -> "Raster":
        cut = dict(zip(self.labels.axes.dims, window, strict=True))
        variables = {k: v.isel(cut, missing_dims="ignore") for k, v in self.variables.items()}
        return replace(
            self,
            variables=variables,
            centres=tuple(axis[part] for axis, part in zip(self.centres, window, strict=True)),
            corner=tuple(at + part.start for at, part in zip(self.corner, window, strict=True)),
        )

    def with_covariates(self, data: Labelled, covariates: Sequence[Covariate]) -> "Raster":
        """Return the raster with covariates of the data attached, still unread."""
        found = {c: with_coding(find_variable(data, c.name, "drift")) for c in covariates}
        return replace(self, variables={**self.variables, **found})

    def read(self) -> tuple[Array, dict[Hashable, Array]]:
        """Return the values, NaN wherever anything is missing, and the covariates."""
        dims, name = self.labels.axes.dims, self.labels.name
        columns: dict[Hashable, Array] = {}
        values = as_floats(only_on(dims, self.variables[VALUES], name), name)
        for covariate, variable in self.variables.items():
            if covariate is not None:
                column = covariate.read(on_dims(variable, dims, covariate.name))
                columns[covariate] = np.broadcast_to(column, self.shape)
                values = np.where(is_missing(column), np.nan, values)
        if self.labels.categories is not None:
            codes = np.searchsorted(self.labels.categories, values)
            values = np.where(np.isnan(values), np.nan, codes)
        return values, columns

    def samples(self) -> tuple[Samples, Flags]:
        """Return the valid cells as samples, and a mask of them."""
        values, columns = self.read()
        valid = ~np.isnan(values)
        cells = np.nonzero(valid)
        coordinates = [axis[index] for axis, index in zip(self.centres, cells, strict=True)]
        indices = [index + at for index, at in zip(cells, self.corner, strict=True)]
        samples = replace(
            self.labels,
            coordinates=self.labels.space.to_cartesian(coordinates[::-1]),
            values=values[valid],
            rows=np.ravel_multi_index(indices, self.whole),
            columns={key: column[valid] for key, column in columns.items()},
        )
        return samples, valid


def extract_raster(data: Labelled, name: Hashable | None, axes: Axes) -> Raster | None:
    """Return a grid of numbers without reading it, or None if the data is best taken as points."""
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    if not axes.is_grid or not any(array.dtype.kind in "biuf" for array in arrays):
        return None
    variable = choose_variable(data, name, axes, categorical=False)
    if variable.dtype.kind not in "biuf":
        return None
    roles = list(reversed(axes.names))
    given = [cell_centres(axes, role) for role in roles]
    if not all(len(axis) and np.isfinite(axis).all() for axis in given):
        return None
    even = [
        even_centres(axis, axes.variables[r].dtype) for r, axis in zip(roles, given, strict=True)
    ]
    space = choose_space(axes, _coarse_grid(axes), oriented=False)
    centres = [axis for axis in even if axis is not None]
    lag_tolerance = _lag_tolerance(given, centres, space) if len(centres) == len(given) else None
    if lag_tolerance is None and len(given) == 1:
        return None
    labels = no_samples(variable, axes, space)
    return Raster(
        labels=labels,
        variables={VALUES: only_on(axes.dims, variable.variable.to_base_variable(), labels.name)},
        centres=tuple(given if lag_tolerance is None else centres),
        lag_tolerance=lag_tolerance,
        corner=(0,) * len(given),
        whole=tuple(map(len, given)),
    )


def _lag_tolerance(given: list[Array], even: list[Array], space: Space) -> LagTolerance:
    errors = np.array([4 * np.abs(a - b).max() for a, b in zip(given, even, strict=True)])
    shares = errors / [np.ptp(axis) or math.inf for axis in even]
    errors[-2:] *= math.radians(space.radius) if space.radius else 1
    return LagTolerance(min(float(shares.max()), _MOST_SHARE), float(errors.max()))


def _coarse_grid(axes: Axes) -> list[Array]:
    """Return a coarse copy of the grid that keeps its ends."""
    coarse = [np.quantile(axes.values(role), np.linspace(0, 1, 33)) for role in axes.names]
    return list(np.meshgrid(*coarse))


def split(shape: tuple[int, ...], cells: int) -> list[list[slice]]:
    """Cut each dim evenly, into blocks of about `cells` cells that are near to cubes."""
    sides = list(shape)
    for rank, dim in enumerate(np.argsort(shape, kind="stable")):
        sides[dim] = min(shape[dim], round(cells ** (1 / (len(shape) - rank))))
        cells = max(cells // sides[dim], 1)
    counts = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    return [
        [slice(length * part // count, length * (part + 1) // count) for part in range(count)]
        for length, count in zip(shape, counts, strict=True)
    ]
