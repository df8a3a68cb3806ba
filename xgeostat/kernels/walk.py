"""Filling one target's quotas by walking the tree from near to far.

Boxes that lie in full sectors only are skipped, so an empty sector costs no long search.
"""

from xgeostat.kernels.candidates import Limits
from xgeostat.kernels.compilation import helper
from xgeostat.kernels.pointer import Pointer, as_numbers
from xgeostat.kernels.queue import DEPTH_SHIFT, FLAG_SHIFT, NUMBER, Queue, drop_first, push
from xgeostat.kernels.quotas import Quotas, Tally, clear, sector_numbers, take
from xgeostat.kernels.tree import AXES, BOX, Position, Tree, squared_distances, squared_gaps
from xgeostat.kernels.vector import LANES, bits, maximum, minimum, splat

#: Per plane, the flags of the sectors on its positive side.
_POSITIVE = (0xAAAA, 0xCCCC, 0xF0F0, 0xFF00)


@helper
def walk(
    tree: Tree,
    limits: Limits,
    quotas: Quotas,
    place: Position,
    normals: Pointer,
    tally: Tally,
    queue: Queue,
    taken: Pointer,
) -> int:
    """List a target's neighbours, nearest first, and return their count."""
    reach = min(limits.radius * limits.radius, 1e300)  # unused lanes are infinitely far
    queue.keys[0], queue.entries[0] = 0.0, quotas.sectors << FLAG_SHIFT
    length, count, unfilled = 1, 0, quotas.sectors
    while length and count < limits.most:
        key, entry = queue.keys[0], queue.entries[0]
        drop_first(tree, queue, length)
        length -= 1
        depth, flags, number = entry >> DEPTH_SHIFT, entry >> FLAG_SHIFT & unfilled, entry & NUMBER
        if flags and depth > tree.depth:
            sector = 0
            while flags >> sector > 1:
                sector += 1
            if (key or not limits.leave_out) and take(quotas, tally, sector, number):
                taken[count] = number
                count += 1
                unfilled ^= flags if tally.by_sector[sector] == quotas.per_sector else 0
        elif flags:
            if depth == tree.depth:
                _open_leaf(tree, quotas, tally, number, place, normals, queue)
            else:
                _open_box(
                    tree.boxes + BOX * (tree.levels[depth] + number), quotas, place, normals, queue
                )
            for lane in range(LANES):
                distance, flags = as_numbers(queue.children)[lane], queue.flags[lane] & unfilled
                if distance <= reach and flags:
                    child = (depth + 1) << DEPTH_SHIFT | flags << FLAG_SHIFT | LANES * number + lane
                    push(tree, queue, length, distance, child)
                    length += 1
    clear(quotas, tally, taken, count)
    return count


@helper
def _open_leaf(
    tree: Tree,
    quotas: Quotas,
    tally: Tally,
    leaf: int,
    place: Position,
    normals: Pointer,
    out: Queue,
) -> None:
    """Store each point's squared distance, and its sector's flag unless its group is full."""
    points = tree.leaves + AXES * leaf
    lags = points[0] - place[0], points[1] - place[1], points[2] - place[2]
    out.children[0] = sector_numbers(lags, quotas.planes, normals)
    for lane in range(min(LANES, tree.size - LANES * leaf)):
        room = tally.by_group[quotas.groups[LANES * leaf + lane]] < quotas.per_group
        out.flags[lane] = room << int(as_numbers(out.children)[lane])
    out.children[0] = squared_distances(points, place)


@helper
def _open_box(box: Pointer, quotas: Quotas, place: Position, normals: Pointer, out: Queue) -> None:
    """Store each child's squared distance, and the flags of the sectors that it may reach."""
    out.children[0] = squared_gaps(box, place, place)
    for lane in range(LANES):
        out.flags[lane] = quotas.sectors
    for plane in range(quotas.planes):
        normal, low, high = normals + AXES * plane, splat(0.0), splat(0.0)
        for axis in range(AXES):
            one = (box[axis] - place[axis]) * normal[axis]
            other = (box[AXES + axis] - place[axis]) * normal[axis]
            low, high = low + minimum(one, other), high + maximum(one, other)
        positive, negative, side = bits(high >= 0.0), bits(low <= 0.0), _POSITIVE[plane]
        for lane in range(LANES):
            out.flags[lane] &= side & -(positive >> lane & 1) | ~side & -(negative >> lane & 1)
