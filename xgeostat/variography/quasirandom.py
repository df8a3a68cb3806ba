"""Quasi-random points, which fill a cube more evenly than random ones."""

import numpy as np
import scipy

from xgeostat.arrays import Array


def even_points(count: int, dimensions: int) -> Array:
    """Fill the unit cube evenly, with multiples of the powers of a generalized golden ratio."""
    ratio = scipy.optimize.brentq(lambda x: x ** (dimensions + 1) - x - 1, 1, 2)
    return np.asarray((0.5 + np.c_[1 : count + 1] / ratio ** np.arange(1, dimensions + 1)) % 1)
