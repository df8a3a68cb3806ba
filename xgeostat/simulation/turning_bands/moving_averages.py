"""Flexible structures, as the moving averages of white noise that they are.

Noise on a lattice of whole pieces, shifted at random, has exactly the structure's covariance, but
is constant on each piece. So many such lattices are added, with their shifts spread evenly.
"""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.simulation.moving_averages import Lattices, sum_averages
from xgeostat.kernels.simulation.noise import STRIDE
from xgeostat.models import Flexible
from xgeostat.simulation.turning_bands.domain import Domain, Window, group_points

#: The edges of pieces wanted between neighbouring points, and the limits on the count of lattices.
_EDGES, _FEWEST, _MOST = 8, 32, 1024


@dataclass(frozen=True)
class MovingAverages:
    """The generator of a flexible structure: moving averages on shifted lattices, summed."""

    count: int
    #: The matrix from coordinates to pieces: across the rows of the heights, and along them.
    scaling: Array
    heights: Array

    def at(self, coordinates: Array, randoms: list[np.random.Generator]) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        pieces = np.einsum("pa,an->pn", self.scaling, coordinates)
        order, ends = group_points(pieces, lambda sides: (sides + 1).prod(), STRIDE)
        out, ordered = np.empty((len(randoms), len(order))), pieces.take(order, axis=1)
        for row, random in zip(out, randoms, strict=True):
            row[order] = sum_averages(self._draw(random), ordered, ends)
        return out

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return each realization on a window's cells."""
        return self.at(window.coordinates(), randoms).reshape(-1, *window.shape)

    def _draw(self, random: np.random.Generator) -> Lattices:
        across, along = (random.permutation(self.count) + random.random() for _ in range(2))
        keys, (rows, columns) = random.integers(2**63, size=self.count), self.heights.shape
        shifts = across / self.count, along / self.count
        return Lattices(keys, *shifts, rows, columns, self.heights.ravel())


def plan_averages(part: Flexible, domain: Domain, count: int | None) -> MovingAverages:
    """Plan a flexible structure, by default with enough lattices to hide their pieces."""
    widths, scaling = part._anisotropy.lengths, np.zeros((3, 3))
    scaling[2 - len(widths) : 2, : len(widths)] = np.diag(np.reciprocal(widths))
    enough = 2 ** math.ceil(math.log2(_EDGES / domain.spacing(scaling) / 1.001))
    count = count or min(max(enough, _FEWEST), _MOST)
    heights = np.atleast_2d(part.heights) * math.sqrt(math.prod(widths) / count)
    return MovingAverages(count, scaling[:2], heights)
