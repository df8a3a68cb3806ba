"""Sectors and groups of a neighbourhood, in the terms of the kernel that honours them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.quotas import Quotas
from xgeostat.kriging.neighborhood import Neighborhood, per_sector
from xgeostat.spatial.space import horizontal_axes

_AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
_DIAGONALS = [[1, 1, 0], [1, -1, 0]]


@dataclass(frozen=True)
class Rules:
    """The quotas of one set of samples."""

    #: Without normals, which depend on the targets.
    quotas: Quotas
    #: A row per plane, along the axes of the search or, on the sphere, east and north.
    normals: NDArray[np.float64]
    spherical: bool
    #: The most neighbours that the quotas allow.
    most: int

    def at(self, places: NDArray[np.float64]) -> Quotas:
        """Return the quotas of targets of shape (3, count)."""
        if self.spherical:
            east, north = horizontal_axes(places).transpose(0, 2, 1)[:, :, None]
            normals = self.normals[:, :1] * east + self.normals[:, 1:2] * north
        else:
            normals = np.tile(self.normals, (places.shape[1], 1))
        return self.quotas._replace(normals=normals.ravel())


def make_rules(
    neighborhood: Neighborhood, groups: NDArray[np.intp], dimensions: int, spherical: bool
) -> Rules:
    """Set up the quotas for samples with these group numbers."""
    count, sectors = len(groups), neighborhood.sectors
    planes = _AXES[: sectors.bit_length() - 1]
    if sectors == 8 and dimensions == 2:
        planes = _AXES[:2] + _DIAGONALS
    normals = np.array(planes, np.float64).reshape(-1, 3)
    _, numbers, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    each_sector = min(per_sector(neighborhood), count)
    each_group = min(neighborhood.max_per_group or count, count)
    quotas = Quotas(
        planes=len(normals),
        normals=np.empty(0),
        sectors=_existing_sectors(normals),
        per_sector=each_sector,
        groups=numbers.astype(np.int32),
        per_group=each_group,
    )
    most = min(sectors * each_sector, int(np.minimum(sizes, each_group).sum()))
    return Rules(quotas, normals, spherical, most)


def _existing_sectors(normals: NDArray[np.float64]) -> int:
    """Return a flag for each combination of sides that some direction has."""
    angles = np.radians(np.arange(22.5, 360, 45))
    directions = [(np.sin(angle), np.cos(angle), up) for angle in angles for up in (-1, 1)]
    numbers = (np.dot(directions, normals.T) > 0) @ 2 ** np.arange(len(normals))
    return sum(1 << int(number) for number in set(numbers))
