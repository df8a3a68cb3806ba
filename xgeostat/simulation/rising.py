"""One layout for every grid, so that the order and direction of its axes change nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.tree import AXES
from xgeostat.spatial.space import Coordinates


def rising(
    coordinates: Coordinates, grids: NDArray[Any]
) -> tuple[list[NDArray[np.float64]], NDArray[Any]]:
    """Return x, y and z in rising order, and a view of some grids that is laid out like them."""
    axes = [*(axis.ravel() for axis in coordinates), np.zeros(1), np.zeros(1)][:AXES]
    long = [role for role, axis in enumerate(axes) if len(axis) > 1]
    dims = [1 + int(np.argmax(coordinates[role].shape)) for role in long]
    view = np.expand_dims(grids, tuple(range(grids.ndim, 1 + AXES)))
    view = np.moveaxis(view, dims, [1 + role for role in long])
    senses = [slice(None, None, -1 if axis[0] > axis[-1] else 1) for axis in axes]
    return [axis[sense] for axis, sense in zip(axes, senses, strict=True)], view[:, *senses]
