"""Separation: a drift that the observations push to infinity, and so cannot estimate."""

import numpy as np
import scipy

from xgeostat.arrays import Array


def is_separated(sides: Array, columns: Array) -> bool:
    """Tell whether some drift makes the observations ever more likely as it grows.

    An observation's side is -1 if it gains from any fall of its mean, as a count of 0 or a value
    below a limit does; 1 if it gains from any rise; and otherwise 0.
    """
    inner = np.asarray(np.linalg.qr(columns[sides == 0], mode="r"))
    free = scipy.linalg.null_space(inner, 1e-9) if inner.size else np.eye(columns.shape[1])
    if not free.size:
        return False
    gains = np.unique((sides[:, None] * columns @ free)[sides != 0], axis=0)
    found = scipy.optimize.linprog(-gains.sum(axis=0), -gains, 0 * gains[:, 0], bounds=(-1, 1))
    return bool(found.success and found.fun < -1e-4)
