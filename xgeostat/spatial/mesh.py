"""The cells of a curvilinear raster, whose x and y each vary along both of its dims."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import DataError, require_memory
from xgeostat.spatial.axes import Axes

Array = NDArray[np.float64]

#: The share of cells that must turn the same way. Ocean grids fold over at their northern edge.
_ORDERLY = 0.9


@dataclass(frozen=True)
class Mesh:
    """Each cell is the parallelogram that reaches halfway to its neighbours."""

    dims: tuple[Hashable, ...]
    in_degrees: bool
    #: Of shape (rows, columns, 3), as `embed` gives them.
    centres: Array
    #: The two sides of each cell, of shape (rows, columns, 2, 3).
    sides: Array
    #: Of the centres that are not missing, and their flat positions.
    tree: Any
    valid: NDArray[np.intp]

    def locate(self, x: Array, y: Array) -> tuple[list[NDArray[np.intp]], NDArray[np.bool_]]:
        """Return the row and the column of the cell at each place, and whether there is one."""
        places, shape = embed(x, y, self.in_degrees), self.centres.shape[:2]
        nearest = np.unravel_index(self.valid[self.tree.query(np.nan_to_num(places))[1]], shape)
        # In skewed cells the nearest centre may be a neighbour's.
        offsets = places - self.centres[nearest]
        steps = np.rint(_in_sides(offsets, self.sides[nearest]))
        inside = (np.abs(steps) <= 1).all(axis=0)
        # Seen from the far side of the Earth, an offset has no part along the sides.
        inside &= _length(offsets) <= 2 * _length(self.sides[nearest]).sum(axis=-1)
        cells = np.array(nearest) + np.where(inside, steps, 0).astype(np.intp)
        kept = [index.clip(0, size - 1) for index, size in zip(cells, shape, strict=True)]
        return kept, inside & (cells == kept).all(axis=0) & ~np.isnan(self.centres[*kept, 0])


def read_mesh(axes: Axes) -> Mesh:
    """Return the cells of axes that are curvilinear."""
    dims = axes.horizontal.dims
    size = axes.variables["x"].size
    require_memory(200.0 * size, f"Finding the cells of {size:,} places", "Select a part first.")
    centres = embed(axes.spread("x", dims), axes.spread("y", dims), axes.in_degrees)
    sides = np.stack([_differences(centres, axis) for axis in (0, 1)], axis=-2)
    upward = centres if axes.in_degrees else np.array([0, 0, 1])
    turns = (np.cross(sides[..., 0, :], sides[..., 1, :]) * upward).sum(axis=-1)
    clockwise, counter = np.count_nonzero(turns < 0), np.count_nonzero(turns > 0)
    if max(clockwise, counter) <= _ORDERLY * (clockwise + counter):
        raise DataError(
            f"{axes.names['x']!r} and {axes.names['y']!r} do not form rows and columns of cells, "
            "so they are points and no raster."
        )
    flat = centres.reshape(-1, 3)
    valid = np.flatnonzero(~np.isnan(flat[:, 0]))
    return Mesh(dims, axes.in_degrees, centres, sides, scipy.spatial.KDTree(flat[valid]), valid)


def embed(x: Array, y: Array, in_degrees: bool) -> Array:
    """Return vectors along a last axis. On the unit sphere they know no seam and no pole."""
    x, y = np.broadcast_arrays(x, y)
    if in_degrees:
        x, y = np.radians(x), np.radians(y)
    parts = (
        (np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)) if in_degrees else (x, y, 0 * x)
    )
    return np.where(np.isnan(x + y)[..., None], np.nan, np.stack(parts, axis=-1))


def unembed(parts: Sequence[Array], in_degrees: bool) -> list[Array]:
    """Return x and y of the three parts of what `embed` gave."""
    x, y, z = parts
    return (
        list(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
        if in_degrees
        else [x, y]
    )


def _differences(centres: Array, axis: int) -> Array:
    """Average the steps to both neighbours, or take the one that there is."""
    before = np.diff(centres, axis=axis, prepend=np.nan)
    after = np.diff(centres, axis=axis, append=np.nan)
    return np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )


def _in_sides(offsets: Array, sides: Array) -> Array:
    """Return how many of each side make up an offset. A cell without area gives NaN."""
    first, second = sides[..., 0, :], sides[..., 1, :]
    normal = np.cross(first, second)
    shares = [np.cross(offsets, second), np.cross(first, offsets)]
    area = (normal**2).sum(axis=-1)
    return (np.array(shares) * normal).sum(axis=-1) / np.where(area > 0, area, np.nan)


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)
