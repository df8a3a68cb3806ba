"""Mean semivariances between points and areas, each of which is stood for by weighted nodes."""

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.compilation import kernel, run_stoppable
from xgeostat.kernels.covariance import SITE, PackedModel, subtract_semivariances
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.simd.pointer import (
    STACKED,
    Pointer,
    as_vectors,
    is_set,
    pointers,
    stacked_vectors,
)
from xgeostat.kernels.simd.vector import LANES, multiply_subtract, splat


def mean_semivariances(
    model: PackedModel, nodes: Array, areas: Indices, points: Array, runs: Indices
) -> Array:
    """Return the mean semivariance of each area with each point of its run, end to end.

    `nodes` has rows of x, y, z and a share, and `points` has the shape (3, count). A row of `areas`
    holds where an area starts among the nodes and how many it has, and `runs` likewise.
    """
    padded, total = np.pad(points, [(0, 0), (0, LANES)]), int(runs[:, 1].sum())
    pairs, out = np.hstack([areas, runs]).astype(np.int64), np.empty(total + LANES)
    arguments = nodes.ravel(), padded.ravel(), padded.shape[1], pairs.ravel(), len(pairs), out
    run_stoppable(10.0 * float(pairs[:, 1] @ pairs[:, 3]), _average_nodes, model, *arguments)
    return out[:total]


@kernel
def _average_nodes(
    model: PackedModel,
    nodes: Pointer,
    points: Pointer,
    stride: int,
    pairs: Pointer,
    count: int,
    out: Pointer,
    stop: Pointer,
) -> None:
    model, nodes, points, out = pointers(model), pointers(nodes), pointers(points), pointers(out)
    negated, one, written = stacked_vectors(), splat(1.0), 0
    for pair in range(count):
        area, size = nodes + SITE * pairs[4 * pair], pairs[4 * pair + 1]
        for start in range(0, pairs[4 * pair + 3], LANES):
            if is_set(stop):
                return
            x, mean = points + (pairs[4 * pair + 2] + start), splat(0.0)
            targets = as_vectors(x)[0], as_vectors(x + stride)[0], as_vectors(x + 2 * stride)[0]
            for first in range(0, size, STACKED):
                batch, length = area + SITE * first, min(STACKED, size - first)
                for node in range(length):
                    negated[node] = 0.0
                subtract_semivariances(model, batch, length, targets, one, negated)
                for node in range(length):
                    mean = multiply_subtract(batch[SITE * node + SHARE], negated[node], mean)
            # What passes the end of a run is overwritten by the next.
            as_vectors(out + (written + start))[0] = mean
        written += pairs[4 * pair + 3]
