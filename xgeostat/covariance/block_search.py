"""The neighbours of blocks that are wider than the neighbourhood of their centre.

Such a block takes the neighbours of all the points that stand for it, in one system.
"""

import math
from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.search import SearchIndex
from xgeostat.kernels.kriging.layout import SHARE
from xgeostat.kernels.search.neighbors import NeighborLists, list_neighbors
from xgeostat.kernels.search.tree import AXES, Tree
from xgeostat.kernels.simd.vector import LANES

#: The most samples of a wide block. One such system takes about a tenth of a second.
MOST_SAMPLES = 1024
#: The most neighbours to list at once.
_BATCH = 2**20


def wide_blocks(
    index: SearchIndex, centres: Array, blocks: Array, leave_out: bool, polygons: bool
) -> Indices:
    """List the blocks in which some point's nearest sample is no neighbour of the centre.

    Unless they are `polygons`, they must also reach beyond the farthest of those neighbours. So a
    block that is small beside its neighbourhood is kriged from that, as in gstat and GSLIB.
    """
    if index.most == index.tree.size and index.radius == math.inf and index.quotas is None:
        return np.empty(0, np.intp)
    chosen = np.arange(centres.shape[1])
    if not polygons:
        chosen = _beyond_neighborhood(index, centres, blocks, leave_out)
    step, nearest = (
        max(_BATCH // (len(blocks) * index.most), 1),
        replace(index, most=1, quotas=None),
    )
    wide = np.zeros(len(chosen), bool)
    for first in range(0, len(chosen), step):
        some = chosen[first : first + step]
        taken = neighbor_table(index, centres[:, some], leave_out)
        if leave_out:  # which is as good as taken, for it must not be sought
            taken = np.column_stack([taken, index.coincident(centres[:, some])])
        needed = neighbor_table(nearest, _points(centres, blocks, some).reshape(AXES, -1))
        needed = needed.reshape(len(some), -1, 1)
        lacking = (needed[..., 0] >= 0) & ~(needed == taken[:, None]).any(axis=-1)
        wide[first : first + step] = lacking.any(axis=1)
    return chosen[wide]


def _beyond_neighborhood(
    index: SearchIndex, centres: Array, blocks: Array, leave_out: bool
) -> Indices:
    """List the blocks that reach beyond the search's radius, or hold all its neighbours."""
    lengths = np.linalg.norm(index.metric.matrix @ np.nan_to_num(blocks[:, :AXES]), axis=1)
    reaches = np.broadcast_to(lengths.max(axis=0), centres.shape[1])
    within = replace(index, radius=min(float(reaches.max(initial=0)), index.radius))
    full = within.search(centres, leave_out, False).counts == index.most
    if blocks.shape[-1] > 1 and len(some := np.flatnonzero(full)):
        taken = neighbor_table(index, centres[:, some], leave_out)
        lags = _locations(index.tree, taken) - index.metric.apply(centres[:, some])[..., None]
        full[some] = np.linalg.norm(lags, axis=0).max(axis=1) <= reaches[some]
    return np.flatnonzero(full | (reaches > index.radius))


def block_neighbors(
    index: SearchIndex, centres: Array, blocks: Array, target: int, leave_out: bool
) -> Indices:
    """Return the neighbours of one block's centre and of all its points.

    If those are too many, each point gets fewer, and at last only some of the points get any.
    """
    centre = centres[:, [target]]
    points = _points(centres, blocks, np.array([target]))[:, 0]
    central = neighbor_table(index, centre, leave_out)[0]
    unwanted = [-1, *(index.coincident(centre) if leave_out else ())]
    most = min(index.most, max(_BATCH // len(blocks), 1))
    while True:
        found = np.setdiff1d(
            np.r_[central, neighbor_table(replace(index, most=most), points).ravel()], unwanted
        )
        if len(found) <= max(MOST_SAMPLES, 2 * index.most):
            return found
        most, points = (most * 2 // 3, points) if most > 1 else (1, points[:, ::2])


def neighbor_table(index: SearchIndex, coordinates: Array, leave_out: bool = False) -> Indices:
    """Return a row of neighbours for each target, which -1 fills up."""
    size, width = coordinates.shape[1], index.most
    points, counts = np.full(size * width, -1, np.int32), np.zeros(size, np.int32)
    lists = NeighborLists(size, width, points, counts, counts)
    list_neighbors(index.search(np.ascontiguousarray(coordinates), leave_out, False), lists, 0)
    return points.reshape(size, width).astype(np.intp)


def _locations(tree: Tree, points: Indices) -> Array:
    """Return the coordinates of some points in the search's metric, along a first dim."""
    leaves = np.asarray(tree.leaves).reshape(-1, AXES, LANES)
    return np.moveaxis(leaves[points // LANES, :, points % LANES], -1, 0)


def _points(centres: Array, blocks: Array, targets: Indices) -> Array:
    """Return the points of some blocks, of shape (3, blocks, points). Padding is at the centre."""
    chosen = blocks[..., targets] if blocks.shape[-1] > 1 else blocks
    offsets = np.nan_to_num(chosen[:, :AXES]) * (chosen[:, [SHARE]] > 0)
    return (centres[:, targets] + offsets).transpose(1, 2, 0)
