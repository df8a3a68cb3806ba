"""How the neighbours of a tile are stored, and the last step of a search, which lists them."""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.candidates import Candidates
from xgeostat.kernels.compilation import helper
from xgeostat.kernels.ordering import BLOCK
from xgeostat.kernels.pointer import Pointer, append_lanes, byte_bits, vectors
from xgeostat.kernels.tree import AXES
from xgeostat.kernels.vector import ALL_LANES, LANES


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
        """Drop the room for tiles that a search did not need."""
        return self._replace(
            sizes=self.sizes[:tiles],
            member_counts=self.member_counts[:tiles],
            shared_counts=self.shared_counts[:tiles],
        )


class Ring(NamedTuple):
    """Room for deciding the points of one ring."""

    places: Pointer
    distances: Pointer
    targets: Pointer
    #: For each vector of targets and each point of the ring, the lanes that take it.
    taken: Pointer
    #: The same over all vectors, and the points that some targets take but not all.
    by_all: Pointer
    by_any: Pointer
    optional: Pointer


def allocate_ring(points: int) -> Ring:
    """Make room for a ring of this many points."""
    return Ring(
        places=np.empty(AXES * points),
        distances=vectors(points + 2),
        targets=vectors(AXES),
        taken=np.empty(points * BLOCK // LANES + LANES, np.uint8),
        by_all=np.empty(points, np.uint8),
        by_any=np.empty(points, np.uint8),
        optional=np.empty(points, np.int32),
    )


@helper
def list_members(
    found: Candidates, core: int, ring: int, size: int, scratch: Ring, members: Pointer
) -> tuple[int, int]:
    """List the shared members and then the optional ones; return the two counts."""
    for index in range(core):
        members[index] = found.core[index]
    by_all, by_any = scratch.by_all, scratch.by_any
    for index in range(ring):
        by_all[index] = by_any[index] = scratch.taken[index]
    for vector in range(1, (size + LANES - 1) // LANES):
        for index in range(ring):
            by_all[index] &= scratch.taken[vector * ring + index]
            by_any[index] |= scratch.taken[vector * ring + index]
    shared, optional = core, 0
    for index in range(ring):
        members[shared], scratch.optional[optional] = found.ring[index], index
        shared += by_all[index] == ALL_LANES
        optional += (by_all[index] != ALL_LANES) & (by_any[index] != 0)
    for index in range(optional):
        members[shared + index] = found.ring[scratch.optional[index]]
    return shared, optional


@helper
def list_choices(
    scratch: Ring,
    ring: int,
    size: int,
    shared: int,
    optional: int,
    choices: Pointer,
    counts: Pointer,
) -> int:
    """List the optional members that each target takes; return the length of all the lists."""
    length = 0
    for start in range(0, size, LANES):
        taken = scratch.taken + start // LANES * ring
        for index in range(optional):
            taken[index] = taken[scratch.optional[index]]
        for lane in range(min(LANES, size - start)):
            before = length
            for index in range(0, optional, LANES):
                chosen = byte_bits(taken + index, lane) & (1 << min(LANES, optional - index)) - 1
                length += append_lanes(choices + length, shared + index, chosen)
            counts[start + lane] = shared + length - before
    return length
