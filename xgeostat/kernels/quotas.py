"""Quotas on a target's neighbours: at most so many from one sector, and from one group.

Sectors are cut by up to four planes through the target. A sector's number has a bit for each
plane, which is set on the side that its normal points to. Its flag is 2 to that number.
"""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.pointer import Pointer
from xgeostat.kernels.tree import AXES, Tree
from xgeostat.kernels.vector import Vector, splat, where

MOST_PLANES = 4
SECTORS = 2**MOST_PLANES


class Quotas(NamedTuple):
    """The limits on a target's neighbours, besides their count and distance."""

    planes: int
    #: x, y and z of each plane's normal, target after target.
    normals: Pointer
    #: The flags of the sectors that exist.
    sectors: int
    per_sector: int
    #: Per point, the number of its group.
    groups: Pointer
    per_group: int


class Tally(NamedTuple):
    """How many points a target has taken, by sector and by group."""

    by_sector: Pointer
    by_group: Pointer


def allocate_tally(tree: Tree) -> Tally:
    """Start at 0."""
    return Tally(np.zeros(SECTORS, np.int32), np.zeros(tree.size, np.int32))


@helper
def sector_numbers(lags: tuple[Vector, Vector, Vector], planes: int, normals: Pointer) -> Vector:
    """Return the sectors of eight lags. One on a plane is in the next sector clockwise."""
    dx, dy, dz = lags
    numbers = splat(0.0)
    for plane in range(planes):
        normal = normals + AXES * plane
        across = dx * normal[0] + dy * normal[1] + dz * normal[2]
        side = where(across * across > 0.0, across, dy * normal[0] - dx * normal[1])
        numbers = where(side >= 0.0, numbers + (1 << plane), numbers)
    return numbers


@helper
def take(quotas: Quotas, tally: Tally, sector: int, point: int) -> bool:
    """Count a point in, unless its sector or its group is full."""
    group = quotas.groups[point]
    room = (tally.by_sector[sector] < quotas.per_sector) & (
        tally.by_group[group] < quotas.per_group
    )
    tally.by_sector[sector] += room
    tally.by_group[group] += room
    return bool(room)


@helper
def clear(quotas: Quotas, tally: Tally, taken: Pointer, count: int) -> None:
    """Forget the points that a target took."""
    for index in range(count):
        tally.by_group[quotas.groups[taken[index]]] = 0
    for sector in range(SECTORS):
        tally.by_sector[sector] = 0
