"""Neighbour lists, stored by tile so that the solver can share work between targets."""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper, kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers
from xgeostat.kernels.simd.vector import LANES

#: Each target of a tile has one bit of an integer.
_LARGEST_TILE = 32


class Neighbors(NamedTuple):
    """The neighbours of some targets, stored tile by tile.

    A tile's members are the points that any of its targets uses. The shared ones, which all of
    them use, come first. Each target then has a list of choices: positions among the members,
    in rising order.
    """

    #: Per tile: the count of its targets, of its members and of its shared members.
    sizes: Pointer
    member_counts: Pointer
    shared_counts: Pointer
    #: The members of all tiles and the choices of all targets, end to end.
    members: Pointer
    choices: Pointer
    #: Per target: how many neighbours it has, and the point that it lies on, or -1.
    counts: Pointer
    coincident: Pointer

    def first_tiles(self, tiles: int) -> "Neighbors":
        """Return the neighbours without the spare entries beyond so many tiles."""
        return self._replace(
            sizes=self.sizes[:tiles],
            member_counts=self.member_counts[:tiles],
            shared_counts=self.shared_counts[:tiles],
        )


class NeighborLists(NamedTuple):
    """The neighbours of `size` targets, in rows of `width`."""

    size: int
    width: int
    points: Pointer
    counts: Pointer
    coincident: Pointer


def share_lists(lists: NeighborLists, points: int) -> Neighbors:
    """Join consecutive targets that have much the same neighbours among `points` points."""
    lengths = [lists.size] * 3 + [lists.size * lists.width + 1] * 2
    out = Neighbors(*[np.empty(length, np.int32) for length in lengths] + [*lists[-2:]])
    tiles = _share(lists, np.zeros(points, np.int64), np.empty(3 * lists.width, np.int32), out)
    return out.first_tiles(tiles)


@kernel
def _share(lists: NeighborLists, marks: Pointer, union: Pointer, out: Neighbors) -> int:
    """Form tiles and return their count. `marks` has, per point, a bit per target that uses it."""
    lists, marks, union, out = pointers(lists), pointers(marks), pointers(union), pointers(out)
    members, choices, first, tile, longest = out.members, out.choices, 0, 0, LANES
    while first < lists.size:
        size = min(longest, first & -first if first else longest, lists.size - first)
        used, fits = _unite(lists, first, size, marks, union)
        shared = _list_members(size, used, marks, union, members) if fits else 0
        fits = fits and (shared > 0 or used == 0)  # the drift is measured from a shared point
        if fits:
            for target in range(size):
                for member in range(shared, used):
                    choices[0] = member
                    choices = choices + (marks[members[member]] >> target & 1)
            out.sizes[tile], out.member_counts[tile], out.shared_counts[tile] = size, used, shared
            members, first, tile = members + used, first + size, tile + 1
        longest = min(2 * longest, _LARGEST_TILE) if fits else size // 2
        for index in range(used):
            marks[union[index]] = 0
    return tile


@helper
def _unite(
    lists: NeighborLists, first: int, size: int, marks: Pointer, union: Pointer
) -> tuple[int, bool]:
    """List the points that some targets use; give up if they have too few in common."""
    used = most = 0
    for target in range(first, first + size):
        most = max(most, lists.counts[target])
    for target in range(first, first + size):
        for index in range(lists.counts[target]):
            point = lists.points[lists.width * target + index]
            union[used] = point
            used += marks[point] == 0
            marks[point] |= 1 << (target - first)
        if used > most + (most if size <= LANES else most // 2):
            return used, False
    return used, True


@helper
def _list_members(size: int, used: int, marks: Pointer, union: Pointer, members: Pointer) -> int:
    """List the shared members first, and return how many they are."""
    shared, optional = 0, used
    for index in range(used):
        if marks[union[index]] == (1 << size) - 1:
            members[shared] = union[index]
            shared += 1
        else:
            optional -= 1
            members[optional] = union[index]
    return shared


def list_neighbors(neighbors: Neighbors, lists: NeighborLists, offset: int) -> None:
    """Append each target's neighbours to its list, with `offset` added to their numbers."""
    _append(neighbors, len(neighbors.sizes), offset, lists)


@kernel
def _append(neighbors: Neighbors, tiles: int, offset: int, lists: NeighborLists) -> None:
    neighbors, lists = pointers(neighbors), pointers(lists)
    members, choices, first = neighbors.members, neighbors.choices, 0
    for tile in range(tiles):
        shared = neighbors.shared_counts[tile]
        for target in range(first, first + neighbors.sizes[tile]):
            count = neighbors.counts[target]
            out = lists.points + (lists.width * target + lists.counts[target])
            for index in range(count):
                out[index] = offset + members[index if index < shared else choices[index - shared]]
            lists.counts[target] += count
            choices = choices + (count - shared)
        members, first = members + neighbors.member_counts[tile], first + neighbors.sizes[tile]
