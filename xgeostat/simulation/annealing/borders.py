"""The part of the energy that keeps extreme values from hiding at the edges of a grid.

A cell there is in fewer pairs, so a variogram alone would drive the tail of a skewed histogram, or
a rare category, into the borders. Each belt along them may hold little more than its share.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.kernels.annealing import Borders
from xgeostat.simulation.annealing.frame import Array, Frame

#: How many times its share of the variance a belt holds for free, unless it starts with more.
_ALLOWANCE = 1.25
_WEIGHT = 0.1


def guard_borders(frame: Frame, flat: Array, cells: NDArray[np.intp], categorical: bool) -> Borders:
    """Return the energy of a flat grid, whose free cells are listed by rank."""
    values = flat[cells]
    if categorical:
        loads = 1 / np.bincount(values.astype(int))[values.astype(int)]
    else:
        loads = (values - values.sum() / max(len(values), 1)) ** 2
    loads = loads * (len(loads) / (loads.sum() or 1))
    belts = np.nan_to_num(frame.flatten(_belts(frame.view(flat)))).astype(np.int8)
    sizes = np.bincount(belts[cells]).clip(min=1)
    excess = np.minimum(np.bincount(belts[cells], loads) - _ALLOWANCE * sizes, 0)
    return Borders(belts, loads, excess.astype(np.float64), _WEIGHT / sizes**2)


def _belts(grid: Array) -> Array:
    """Return the doublings of each cell's distance from the nearest edge or gap."""
    valid = np.pad(~np.isnan(grid), [(int(length > 1),) * 2 for length in grid.shape])
    inner = tuple(slice(1, -1) if length > 1 else slice(None) for length in grid.shape)
    return np.floor(np.log2(scipy.ndimage.distance_transform_cdt(valid)[inner].clip(min=1)))
