"""The order-relation correction, which makes kriged indicators a valid distribution."""

import numpy as np

from xgeostat.arrays import Array


def correct_order_relations(estimates: Array) -> Array:
    """Correct the probabilities of ascending thresholds, as GSLIB does. NaN stays NaN.

    They are clipped to [0, 1], and then an upward and a downward correction are averaged.
    """
    downward = estimates.clip(0, 1, out=estimates)
    upward, missing = downward.copy(), np.isnan(downward)
    _accumulate(np.fmax, upward)
    _accumulate(np.fmin, downward[::-1])
    upward += downward
    upward *= 0.5
    upward[missing] = np.nan
    return upward


def _accumulate(extreme: np.ufunc, rows: Array) -> None:
    """Replace each row by the extreme up to it. NumPy's own way is slow for a few long rows."""
    if len(rows) > rows[0].size:
        extreme.accumulate(rows, out=rows)
        return
    for row in range(1, len(rows)):
        extreme(rows[row], rows[row - 1], out=rows[row])


def correct_categories(estimates: Array, overall: Array) -> Array:
    """Clip to [0, 1] and scale to a sum of 1. The `overall` shares stand in where all are 0."""
    probability = estimates.clip(0, 1)
    probability[:, probability.sum(axis=0) == 0] = overall[:, None]
    return probability / probability.sum(axis=0)
