"""Exact neighbours under quotas: from near to far, each point whose quotas are not yet full.

Targets that lie close choose from the points in their vicinity, eight at a time. One whose
neighbours reach beyond it, as at the edge of the data, walks the tree on its own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.candidates import SLACK, Limits
from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.pointer import Pointer, as_numbers, pointers
from xgeostat.kernels.queue import Queue, allocate_queue
from xgeostat.kernels.quotas import Quotas, Tally, allocate_tally
from xgeostat.kernels.sharing import Lists, share_lists
from xgeostat.kernels.tree import AXES, Position, Tree, position
from xgeostat.kernels.vector import LANES
from xgeostat.kernels.vicinity import Vicinity, allocate_vicinity, choose, collect, measure
from xgeostat.kernels.walk import walk

#: A vicinity reaches this much further than its first target's neighbours. It is worth
#: collecting if the coming targets stay within a part of that margin.
_MARGIN = 0.4
_WORTHWHILE = 0.2


def find_with_quotas(
    tree: Tree, targets: NDArray[np.float64], limits: Limits, quotas: Quotas
) -> Neighbors:
    """Find the neighbours of targets of shape (3, count). Near targets should be consecutive.

    `limits.most` should be no more than the quotas allow, for only reaching it ends a search early.
    """
    count = targets.shape[1]
    lengths = count * limits.most, count, count
    lists = Lists(count, limits.most, *(np.empty(length, np.int32) for length in lengths))
    scratch = allocate_tally(tree), allocate_queue(tree), allocate_vicinity()
    _search(tree, limits, quotas, targets.T.ravel(), *scratch, lists)
    return share_lists(lists, tree.size)


@kernel
def _search(
    tree: Tree,
    limits: Limits,
    quotas: Quotas,
    targets: Pointer,
    tally: Tally,
    queue: Queue,
    near: Vicinity,
    out: Lists,
) -> None:
    tree, quotas, targets = pointers(tree), pointers(quotas), pointers(targets)
    tally, queue, near, out = pointers(tally), pointers(queue), pointers(near), pointers(out)
    center, cover, listed = (0.0, 0.0, 0.0), -1.0, 0
    for first in range(0, out.size, LANES):
        lanes = min(LANES, out.size - first)
        for target in range(first, first + lanes):
            out.counts[target] = 0
        if _load(limits, quotas, targets, first, lanes, center, cover, near):
            measure(tree, limits, quotas.planes, listed, near)
            choose(quotas, listed, first, lanes, near, out)
        reach = -1.0
        for target in range(first, first + lanes):
            place, taken = _place(targets, target), out.points + out.width * target
            searched = as_numbers(near.targets + AXES)[target - first]
            if out.counts[target] < limits.most and searched < limits.radius * limits.radius:
                normals = quotas.normals + AXES * quotas.planes * target
                count = walk(tree, limits, quotas, place, normals, tally, queue, taken)
                out.counts[target], center, reach = count, place, limits.radius
                if count == limits.most:
                    reach = _distance(place, position(tree, taken[count - 1]))
            gap = _distance(place, position(tree, taken[0])) if out.counts[target] else math.inf
            out.coincident[target] = taken[0] if gap <= limits.coincidence else -1
        if reach >= 0:
            step = _distance(center, _place(targets, min(first + 2 * LANES, out.size) - 1))
            listed = -1
            if step < _WORTHWHILE * reach < 1e150:
                listed = collect(tree, quotas, tally, center, (1 + _MARGIN) * reach, near)
            cover = (1 + _MARGIN) * reach if listed >= 0 else -1.0


@helper
def _load(
    limits: Limits,
    quotas: Quotas,
    targets: Pointer,
    first: int,
    lanes: int,
    center: Position,
    cover: float,
    near: Vicinity,
) -> bool:
    """Fill in `near.targets`; tell whether any of them lies in the vicinity."""
    inside = False
    for lane in range(LANES):
        target, column = first + min(lane, lanes - 1), as_numbers(near.targets) + lane
        known = min(
            cover / SLACK - _distance(_place(targets, target), center) * SLACK, limits.radius
        )
        column[LANES * AXES], inside = known * known if known > 0 else -1.0, inside or known > 0
        for axis in range(AXES):
            column[LANES * axis] = targets[AXES * target + axis]
        for part in range(AXES * quotas.planes):
            column[LANES * (AXES + 1 + part)] = quotas.normals[AXES * quotas.planes * target + part]
    return inside


@helper
def _place(targets: Pointer, target: int) -> Position:
    return targets[AXES * target], targets[AXES * target + 1], targets[AXES * target + 2]


@helper
def _distance(one: Position, other: Position) -> float:
    dx, dy, dz = one[0] - other[0], one[1] - other[1], one[2] - other[2]
    return math.sqrt(dx * dx + dy * dy + dz * dz)
