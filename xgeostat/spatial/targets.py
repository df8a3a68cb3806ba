"""From a labelled grid or point set to the places where results are wanted."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import SizeError
from xgeostat.spatial.axes import Axes, find_axes, require_planar
from xgeostat.spatial.compatibility import check_same_space
from xgeostat.spatial.crs import Labelled

#: Ten times a 30 m grid of the whole Earth.
MOST_CELLS = 10**13


@dataclass(frozen=True)
class Targets:
    """The places of a result, and the labelled object that they came from."""

    source: Labelled
    axes: Axes
    dims: tuple[Hashable, ...]
    #: One array per axis. They broadcast to `shape`, so a grid holds no coordinates per cell.
    coordinates: tuple[NDArray[np.float64], ...]
    crs: pyproj.CRS | None
    #: The target's own chunks, if it has any.
    chunks: tuple[tuple[int, ...], ...] | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each of `dims`."""
        return tuple(self.source.sizes[dim] for dim in self.dims)

    @property
    def is_points(self) -> bool:
        """Whether the places form a list rather than a raster."""
        return len(self.dims) == 1 and not self.axes.is_grid


def read_targets(target: Labelled, data_axes: Axes) -> Targets:
    """Return the places of a target, having checked that they are in the data's space."""
    axes = find_axes(target, "target")
    require_planar(axes, "target")
    check_same_space(data_axes, axes)
    spanning = [
        variable
        for variable in ([target] if isinstance(target, xr.DataArray) else target.values())
        if set(axes.dims) <= set(variable.dims)
    ]
    dims = tuple(dim for dim in spanning[0].dims if dim in axes.dims) if spanning else axes.dims
    check_size({dim: target.sizes[dim] for dim in dims})
    chunked = [
        variable.chunksizes
        for variable in (*(array.variable for array in spanning), *axes.variables.values())
        if set(dims) <= set(variable.chunksizes)
    ]
    return Targets(
        source=target,
        axes=axes,
        dims=dims,
        coordinates=tuple(axes.spread(role, dims) for role in axes.names),
        crs=axes.crs or data_axes.crs,
        chunks=tuple(chunked[0][dim] for dim in dims) if chunked else None,
    )


def check_size(sizes: dict[Any, int]) -> None:
    """Refuse a grid so large that its resolution must be a mistake."""
    if math.prod(sizes.values()) > MOST_CELLS or max(sizes.values()) > 10**9:
        shape = " x ".join(f"{size:,}" for size in sizes.values())
        raise SizeError(
            f"A grid of {shape} cells {tuple(sizes)} is too large: the limits are {MOST_CELLS:.0e} "
            "cells, and 1e+09 along one axis. Is the resolution in the units of the coordinates?"
        )
