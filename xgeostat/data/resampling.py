"""A raster read at any locations: bilinearly for numbers, and from the nearest cell for classes."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.space import Coordinates, relate_region
from xgeostat.errors import DataError
from xgeostat.kernels.blas import single_threaded
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.cells import RasterCells, find_cells
from xgeostat.labels.crs import Projection
from xgeostat.labels.rotated import in_own_frame

#: A position that is within this share of a cell from its centre is that centre, but for rounding.
_ON_CENTRE = 1e-6
#: The projection of a grid of at least so many cells is a polynomial of this degree in x and in y,
#: if that errs by less than this share of its extent.
_FEWEST_FITTED, _DEGREE, _PRECISION = 2**12, 9, 1e-10


@dataclass(frozen=True)
class Resampler:
    """Finds locations among a raster's cells, and interpolates between those of a window."""

    covariate: Covariate
    #: What decodes the raster's stored numbers.
    attrs: Mapping[Any, Any]
    cells: RasterCells
    #: The roles of the raster's axes, and the dims that they span.
    roles: tuple[str, ...]
    dims: tuple[Hashable, ...]
    #: From the CRS of the locations to the raster's, if the two differ.
    projection: Projection | None

    def positions(self, coordinates: Coordinates, beyond: bool = False) -> list[Array]:
        """Return the locations in cells along each dim, counted from the lowest coordinate.

        Outside the raster they are NaN, or `beyond` it.
        """
        moved = _projected(self.projection, coordinates) if self.projection else coordinates
        found = self.cells.positions(dict(zip(self.roles, moved, strict=True)), beyond)
        return [_snapped(found[dim]) for dim in self.dims]

    def read(
        self, window: NDArray[Any], corner: Sequence[int], positions: Sequence[Array]
    ) -> NDArray[Any]:
        """Interpolate a window, whose last dims start at `corner`. Its first dims are kept.

        A location whose own cell is missing gets NaN, and other missing cells get no weight.
        """
        values = self.covariate.read(xr.Variable(range(window.ndim), window, dict(self.attrs)))
        leading, sides = values.shape[: -len(corner)], values.shape[-len(corner) :]
        shape = np.broadcast_shapes(*(axis.shape for axis in positions))
        inside = np.broadcast_to(~np.isnan(sum(positions)), shape).ravel()
        local = np.empty((len(corner), np.count_nonzero(inside)))
        for row, axis, first in zip(local, positions, corner, strict=True):
            row[:] = np.broadcast_to(axis - first, shape).ravel()[inside]
        found = np.full((*leading, inside.size), np.nan, values.dtype)
        if local.size:
            _check_within(local, sides, self.covariate.name)
            flat = values.reshape(*leading, -1)
            read = _nearest if self.covariate.categorical else _bilinear
            found[..., inside] = read(flat, sides, local)
        return found.reshape(*leading, *shape)


def make_resampler(raster: xr.DataArray, covariate: Covariate, reference: Axes) -> Resampler:
    """Relate a raster to locations on some `reference` axes."""
    what = f"raster {covariate.name!r}"
    axes, projection = relate_region(raster_axes(raster), reference, ("data", what))
    cells = find_cells(raster, axes, axes.dims)
    return Resampler(covariate, raster.attrs, cells, tuple(axes.names), axes.dims, projection)


def raster_axes(raster: xr.DataArray) -> Axes:
    """Return the axes of a raster. One of a single level serves all levels."""
    axes = find_axes(raster, f"raster {raster.name!r}")
    if not axes.is_raster:
        raise DataError(
            f"{raster.name!r} is given as an array, but lies at points and not on a grid. Assign "
            "it to the data and the target, and give its name."
        )
    axes = in_own_frame(raster, axes)
    return axes.horizontal if axes.has_one_level else axes


def _projected(projection: Projection, coordinates: Coordinates) -> Coordinates:
    """Project locations. Across a grid that is interpolated, for PROJ is as slow as kriging."""
    x, y, *others = coordinates
    on_grid = x.size * y.size == np.broadcast(x, y).size >= _FEWEST_FITTED
    if not (projection.changes_crs and on_grid and np.ptp(x) > 0 and np.ptp(y) > 0):
        return projection.apply(coordinates)
    middles, halves = ([f(axis) for axis in (x, y)] for f in (_middle, lambda a: np.ptp(a) / 2))

    def images(nodes: Array) -> Array:
        across, down = (middle + half * nodes for middle, half in zip(middles, halves, strict=True))
        return np.array(projection.apply([across, down[:, None]]))

    terms = functools.partial(np.polynomial.chebyshev.chebvander, deg=_DEGREE)
    nodes, probes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1), np.linspace(-1, 1, 2 * _DEGREE)
    inverse, exact = np.linalg.inv(terms(nodes)), images(probes)
    coefficients = inverse @ images(nodes) @ inverse.T
    errors = np.abs(terms(probes) @ coefficients @ terms(probes).T - exact).max(axis=(1, 2))
    if not (errors <= _PRECISION * np.ptp(exact, axis=(1, 2))).all():
        return projection.apply(coordinates)
    across, down = (
        terms((a.ravel() - m) / h) for a, m, h in zip((x, y), middles, halves, strict=True)
    )
    cells = np.arange(y.size).reshape(y.shape) * x.size + np.arange(x.size).reshape(x.shape)
    with single_threaded():
        return [*((down @ each @ across.T).take(cells) for each in coefficients), *others]


def _middle(values: Array) -> Any:
    return (values.min() + values.max()) / 2


def _snapped(positions: Array) -> Array:
    centres = np.rint(positions)
    return np.where(np.abs(positions - centres) < _ON_CENTRE, centres, positions)


def _check_within(local: Array, sides: tuple[int, ...], name: Hashable) -> None:
    if (local.min(axis=1) < 0).any() or (local.max(axis=1) > np.subtract(sides, 1)).any():
        raise DataError(
            f"The CRS of the raster {name!r} is too distorted here to read it window by window. "
            "Reproject it first, with .rio.reproject_match."
        )


def _nearest(flat: NDArray[Any], sides: tuple[int, ...], local: Array) -> NDArray[Any]:
    return flat.take(np.ravel_multi_index(tuple((local + 0.5).astype(np.intp)), sides), axis=-1)


def _bilinear(flat: Array, sides: tuple[int, ...], local: Array) -> Array:
    found = _interpolate(flat, sides, local)
    if len(near_gaps := np.flatnonzero(np.isnan(found).reshape(-1, found.shape[-1]).any(axis=0))):
        local, valid = local[:, near_gaps], ~np.isnan(flat)
        sums = _interpolate(np.where(valid, flat, 0), sides, local)
        weights = _interpolate(valid.astype(np.float32), sides, local)
        found[..., near_gaps] = sums / np.where(_nearest(valid, sides, local), weights, np.nan)
    return found


def _interpolate(flat: Array, sides: tuple[int, ...], local: Array) -> Array:
    """Interpolate linearly along every dim. A cell without weight is not read."""
    lows = local.astype(np.intp)
    shares, strides = local - lows, np.cumprod([1, *sides[:0:-1]])[::-1]
    steps = (shares > 0) * strides[:, None]

    def along(dim: int, cells: Indices) -> Array:
        if dim == len(sides):
            return flat.take(cells, axis=-1)
        low = along(dim + 1, cells)
        return low + shares[dim] * (along(dim + 1, cells + steps[dim]) - low)

    return along(0, strides @ lows)
