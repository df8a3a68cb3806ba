"""The patches that cover some targets, and the weights that blend them.

A patch is the largest dyadic cell whose guard, the cell grown to twice its sides, holds few enough
samples of each variable. Its weight falls smoothly from 1 to 0 across its edge, and is 0 outside
its support, which lies within the guard. All coordinates are those of the unit cube.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import ZERO, helper, kernel
from xgeostat.kernels.search.dyadic import DyadicTree, count_within, halve
from xgeostat.kernels.search.tree import AXES, BOX, Position
from xgeostat.kernels.simd.pointer import Pointer, pointers

#: The sides of a patch's guard, and of its narrowest support, over those of its cell.
GUARD, NARROW = 2.0, 1.3
#: A cell that is yet to be visited: its centre, its level, and how many targets its parent has.
_PENDING = AXES + 2


class Budget(NamedTuple):
    """How many samples of each variable a patch takes, and how widely it is blended."""

    #: The most that a guard holds, unless blocks keep its patch from being split.
    guarded: int
    #: Among samples, per level; and in a gap, where more of them are equally near.
    usual: Pointer
    in_gaps: int
    #: The most in any case.
    most: int
    #: The distance beyond which it takes none, over its radius: that of its narrowest support.
    farthest: float
    #: It looks into a node at distance d only if that is as large as d² / (this times its radius).
    resolution: float
    #: Per level, the sides of a support over those of its cell. In a gap it is the whole guard.
    supports: Pointer


class Cover(NamedTuple):
    """Some patches, and the pairs of a patch and a target in its support, patch by patch."""

    #: Per patch: its centre and half its sides, and its count of targets.
    boxes: Pointer
    sizes: Pointer
    #: Per pair. The weights of a target do not yet sum to 1.
    targets: Pointer
    weights: Pointer


class _Covered(NamedTuple):
    size: int
    #: A row per axis.
    coordinates: Pointer
    #: The lower and then the upper corner of the box around them all.
    bounds: Pointer
    #: A row per axis of half the sides of each target's box, if `boxed`.
    halves: Pointer
    boxed: bool
    touching: bool
    #: The numbers of the targets. Those of the cell that is being visited come first.
    order: Pointer


def cover_targets(
    tree: DyadicTree,
    budget: Budget,
    coordinates: Array,
    halves: Array | None,
    touching: bool = False,
) -> Cover:
    """Cover targets of shape (3, count) by patches.

    A target with `halves` is a box. It stops at a patch that is well larger, however many
    samples that has; or with `touching`, it gets every patch whose support it touches.
    """
    count, deepest = coordinates.shape[1], tree.cells.deepest
    sides = np.empty(0) if halves is None else np.broadcast_to(halves, coordinates.shape).ravel()
    order = np.arange(count, dtype=np.int32)
    bounds = np.r_[coordinates.min(axis=1, initial=1), coordinates.max(axis=1, initial=0)]
    boxed = halves is not None
    targets = _Covered(count, coordinates.ravel(), bounds, sides, boxed, touching, order)
    stacks = np.empty(_PENDING * (deepest + 2)), np.empty(deepest + 64, np.int32)
    room, patches = 2 * count + 8, -1
    while patches < 0:
        room *= 4
        sizes, paired = np.empty((2, room), np.int32)
        out = Cover(np.empty(BOX * room), sizes, paired, np.empty(room))
        patches = _cover(tree, budget, targets, *stacks, room, out)
    pairs = sizes[:patches].sum()
    boxes = out.boxes[: BOX * patches].reshape(patches, 2, AXES)
    return Cover(boxes, sizes[:patches], paired[:pairs], out.weights[:pairs])


@kernel
def _cover(
    tree: DyadicTree,
    budget: Budget,
    targets: _Covered,
    stack: Pointer,
    scratch: Pointer,
    room: int,
    out: Cover,
) -> int:
    """Visit the cells depth first. Return the count of patches, or -1 for lack of `room`."""
    tree, targets, out = pointers(tree), pointers(targets), pointers(out)
    budget, stack, scratch = pointers(budget), pointers(stack), pointers(scratch)
    _postpone(stack, (0.5, 0.5, 0.5), ZERO, targets.size)
    pending, patches, pairs = 1, 0, 0
    while pending:
        pending -= 1
        top = stack + _PENDING * pending
        centre, level, count = (top[0], top[1], top[2]), int(top[AXES]), int(top[AXES + 1])
        half, axis = tree.cells.halves + AXES * level, (level - 1) % tree.cells.dimensions
        count = _within(targets, count, axis, centre[axis], GUARD * half[axis])
        if not count:
            continue
        guarded, passed = count_guarded(tree, budget, centre, half, scratch), ZERO
        if guarded > budget.guarded and level < tree.cells.deepest:
            axis = level % tree.cells.dimensions
            passed = _narrower(targets, count, axis, (GUARD - NARROW) * half[axis] / 2)
            lower, upper = halve(tree.cells, centre, level)
            _postpone(top, upper, level + 1, passed)
            _postpone(top + _PENDING, lower, level + 1, passed)
            pending += 2
        if pairs + count - passed >= room:
            return -1
        box, support = out.boxes + BOX * patches, budget.supports[level]
        box[0], box[1], box[2] = centre
        box[3], box[4], box[5] = half[0], half[1], half[2]
        support += (GUARD - support) * emptiness(budget, guarded)
        size = _add_pairs(tree, targets, (passed, count), box, support, out, pairs)
        out.sizes[patches] = size
        patches, pairs = patches + (size > 0), pairs + size
    return patches


@helper
def _postpone(top: Pointer, centre: Position, level: int, count: int) -> None:
    top[0], top[1], top[2] = centre
    top[AXES], top[AXES + 1] = level, count


@helper
def _within(targets: _Covered, count: int, axis: int, centre: float, half: float) -> int:
    """Move to the front those of the first targets that lie in an interval, and count them."""
    low, high = targets.bounds[axis] - centre, targets.bounds[AXES + axis] - centre
    if max(-low, high) < half:
        return count
    if max(low, -high) >= half and not targets.touching:
        return 0
    along, sides = targets.coordinates + axis * targets.size, targets.halves + axis * targets.size
    order, kept = targets.order, 0
    for index in range(count):
        target = order[index]
        order[index], order[kept] = order[kept], target
        kept += abs(along[target] - centre) < (half + sides[target] if targets.touching else half)
    return kept


@helper
def _narrower(targets: _Covered, count: int, axis: int, half: float) -> int:
    """Move to the front those of the first targets that suit a smaller patch, and count them."""
    if targets.touching or not targets.boxed:
        return count
    sides, order, kept = targets.halves + axis * targets.size, targets.order, 0
    for index in range(count):
        target = order[index]
        order[index], order[kept] = order[kept], target
        kept += sides[target] <= half
    return kept


@helper
def count_guarded(
    tree: DyadicTree, budget: Budget, centre: Position, half: Pointer, scratch: Pointer
) -> int:
    """Return the most samples that any variable has in a cell's guard, or just that it is full."""
    guard, count = (GUARD * half[0], GUARD * half[1], GUARD * half[2]), 0
    for number in range(tree.sets):
        root = tree.roots[number]
        count = max(count, count_within(tree, root, centre, guard, budget.guarded, scratch))
    return count


@helper
def emptiness(budget: Budget, guarded: int) -> float:
    """Return 1 for a patch with an empty guard, and 0 for one among evenly spread samples."""
    return max(1 - 2.5 * guarded / budget.guarded, 0.0)


@helper
def _add_pairs(
    tree: DyadicTree,
    targets: _Covered,
    span: tuple[int, int],
    box: Pointer,
    support: float,
    out: Cover,
    first: int,
) -> int:
    """Pair a patch with those of some targets that lie in its support, and count them.

    The weight is the product of a cubic step along each axis, which has a continuous slope.
    """
    paired, weights, count = out.targets + first, out.weights + first, span[1] - span[0]
    for index in range(count):
        paired[index], weights[index] = targets.order[span[0] + index], 1.0
    for axis in range(0 if targets.touching else tree.cells.dimensions):
        along, centre, kept = targets.coordinates + axis * targets.size, box[axis], 0
        edge, slope = support * box[AXES + axis], 0.5 / ((support - 1) * box[AXES + axis])
        for index in range(count):
            rise = min((edge - abs(along[paired[index]] - centre)) * slope, 1.0)
            paired[kept], weights[kept] = paired[index], weights[index] * rise**2 * (3 - 2 * rise)
            kept += rise > 0
        count = kept
    return count


def blend(cover: Cover, values: Array, out: Array) -> None:
    """Add rows of weighted values, with an entry per pair, to rows with an entry per target."""
    rows, pairs, size = math.prod(values.shape[:-1]), len(cover.targets), out.shape[-1]
    _blend(cover.targets, cover.weights, values.ravel(), rows, pairs, size, out.reshape(-1))


@kernel
def _blend(
    targets: Pointer,
    weights: Pointer,
    values: Pointer,
    rows: int,
    pairs: int,
    size: int,
    out: Pointer,
) -> None:
    targets, weights = pointers(targets), pointers(weights)
    values, out = pointers(values), pointers(out)
    for row in range(rows):
        for pair in range(pairs):
            out[row * size + targets[pair]] += weights[pair] * values[row * pairs + pair]
