"""The nearest neighbours beyond a buffer around each target, for cross-validation."""

from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.search import SearchIndex
from xgeostat.kernels.search.neighbors import NeighborLists, Neighbors, list_neighbors, share_lists

#: How many pairs of a target and a candidate to hold at once.
_PAIRS = 2**19


def search_beyond(index: SearchIndex, samples: Array, targets: Array, buffer: float) -> Neighbors:
    """Search without quotas among samples of shape (count, 3), for targets of shape (3, count)."""
    size, wider = targets.shape[1], index
    points, pending = np.empty((size, index.most), np.int32), np.ones(size, bool)
    while pending.any():
        wider = replace(wider, most=min(2 * wider.most, index.tree.size))
        for some in np.array_split(
            np.flatnonzero(pending), 1 + pending.sum() * wider.most // _PAIRS
        ):
            found, full = _nearest_outside(wider, samples, targets[:, some], buffer)
            points[some] = found[:, : index.most]
            pending[some] = full & (points[some, -1] < 0) & (wider.most < index.tree.size)
    counts, nowhere = (points >= 0).sum(axis=1, dtype=np.int32), np.full(size, -1, np.int32)
    lists = NeighborLists(size, index.most, points.ravel(), counts, nowhere)
    return share_lists(lists, len(samples))


def _nearest_outside(
    index: SearchIndex, samples: Array, targets: Array, buffer: float
) -> tuple[Indices, Flags]:
    """Return each target's neighbours outside the buffer in order, and if it may have more."""
    size = targets.shape[1]
    rows, counts = np.zeros((size, index.most), np.int32), np.zeros(size, np.int32)
    lists = NeighborLists(size, index.most, rows.ravel(), counts, counts.copy())
    list_neighbors(index.search(targets, leave_out=False, anchored=False), lists, 0)
    lags, scaling = samples[rows] - targets.T[:, None], index.metric.scaling
    outside = (np.arange(index.most) < counts[:, None]) & (np.linalg.norm(lags, axis=2) > buffer)
    distances = np.linalg.norm(lags if scaling is None else lags @ scaling.T, axis=2)
    order = np.lexsort((rows, np.where(outside, distances, np.inf)))
    return np.take_along_axis(np.where(outside, rows, -1), order, axis=1), counts == index.most
