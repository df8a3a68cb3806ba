"""Dask-backed data as samples, one block at a time."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import NDArray

from xgeostat.spatial.axes import Axes
from xgeostat.spatial.fields import Field, is_missing
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.space import Coordinates

#: A shore that is wider than so many cells saves too little.
_WIDEST_SHORE = 64


def slim(samples: Samples) -> Samples:
    """Drop the data's whole coordinates and its attrs, which no task needs."""
    axes = samples.axes
    variables = {
        role: xr.Variable(axis.dims, np.empty((0,) * axis.ndim), axis.attrs)
        for role, axis in axes.variables.items()
    }
    return replace(samples, axes=Axes(axes.names, variables, axes.crs), attrs={})


@dataclass(frozen=True)
class Shore:
    """Tells which cells of a raster can be among the nearest to a gap.

    A cell with only valid ones around it cannot: on the way to any gap lies a ball of half that
    radius, and all the cells in it are nearer. So the radius is one whose ball holds enough.
    """

    neighbors: int
    #: The least and the most by which the search stretches a distance.
    stretches: tuple[float, float]

    def __call__(
        self, valid: NDArray[np.bool_], steps: list[tuple[float, float]]
    ) -> NDArray[np.bool_]:
        """Take the shortest and the longest step along each dim. Beyond the block is a gap."""
        shortest, longest = np.transpose(steps) * np.c_[[*self.stretches]]
        radius = (
            1.1 * math.sqrt(valid.ndim) * longest.max() * (self.neighbors ** (1 / valid.ndim) + 1)
        )
        if not (radius <= _WIDEST_SHORE * shortest).all() or not radius:
            return valid
        sides = 2 * np.ceil(radius / shortest).astype(int) + 1
        inland = scipy.ndimage.minimum_filter(valid, sides, mode="constant")
        return valid & ~inland


@dataclass(frozen=True)
class Reader:
    """Reads a block of the data, on the dims of its axes."""

    #: Without any sample.
    labels: Samples
    #: Of the whole data.
    shape: tuple[int, ...]
    #: The values, the axes and then the columns: how each is read, and the attrs that decode it.
    sources: tuple[tuple[Field, Mapping[Any, Any]], ...]
    columns: tuple[Hashable, ...]
    #: If set, only the samples near gaps are wanted.
    shore: Shore | None = None

    def __call__(self, *blocks: NDArray[Any]) -> Samples:
        """Take the sources, and then the indices along each dim. Leave out what lacks anything."""
        dims, count = self.labels.axes.dims, self.labels.dimensions
        pairs = zip(self.sources, blocks, strict=False)
        arrays = [field.read(xr.Variable(dims, block, attrs)) for (field, attrs), block in pairs]
        valid = np.ones(arrays[0].shape, bool)
        for array in arrays:
            valid &= ~is_missing(array)
        if self.shore and min(valid.shape) > 1:
            valid = self.shore(valid, self._steps(arrays[1 : 1 + count]))
        values, *rest = (np.broadcast_to(array, valid.shape)[valid] for array in arrays)
        corner = np.ravel_multi_index(
            [index.flat[0] for index in blocks[len(arrays) :]], self.shape
        )
        return replace(
            self.labels,
            coordinates=self.labels.space.place(rest[:count]),
            values=values,
            rows=corner + np.ravel_multi_index(np.nonzero(valid), self.shape),
            columns=dict(zip(self.columns, rest[count:], strict=True)),
        )

    def _steps(self, axes: Coordinates) -> list[tuple[float, float]]:
        """Measure along each dim, on a few lines of cells."""
        steps = []
        for dim in range(axes[0].ndim):
            few = [axis if axis.shape[dim] > 1 else _few_of(axis) for axis in axes]
            lengths = np.linalg.norm(np.diff(self.labels.space.place(few), axis=1 + dim), axis=0)
            in_order = all(len(set(np.sign(np.diff(a.ravel())))) == 1 for a in axes)
            steps.append((float(lengths.min()) * in_order, float(lengths.max())))
        return steps


def _few_of(axis: NDArray[np.float64]) -> NDArray[np.float64]:
    shape = [-1 if length > 1 else 1 for length in axis.shape]
    return np.quantile(axis, np.linspace(0, 1, 9)).reshape(shape)
