"""Local means of scattered numbers, smooth everywhere, and as local as the samples allow.

Gaussian kernels of doubling widths are laid on grids. The mean under each is shrunk toward that
under the next wider one, so it follows dense samples closely and fades out across a gap.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array

_MOST_CELLS = 2**17
#: In cells: the kernel before a quadratic spline widens it to about 1, and the room that it needs.
_WIDTH, _MARGIN = 0.85, 3


@dataclass(frozen=True)
class Smoother:
    """The kernel sums of some rows of numbers, at every width."""

    corner: Array
    #: The axes along which the samples spread.
    axes: list[int]
    cell: float
    #: From narrow to wide: a grid of the weights, and then one for each row.
    levels: list[Array]
    #: The count of the samples, and the sum of each row.
    totals: Array

    @classmethod
    def of(cls, coordinates: Array, rows: Array, cell: float) -> "Smoother":
        """Take points of shape (count, axes), and the width of the narrowest kernel."""
        rows = np.vstack([np.ones(len(coordinates)), rows])
        if not len(coordinates):
            return cls(np.empty(0), [], cell, [], rows.sum(axis=1))
        sides = np.ptp(coordinates, axis=0)
        axes = np.flatnonzero(sides > cell).tolist()
        while np.prod(sides[axes] / cell + 2 * _MARGIN) > _MOST_CELLS:
            cell *= 1.2
        corner = coordinates[:, axes].min(axis=0)
        positions = (coordinates[:, axes] - corner) / cell
        count = math.ceil(math.log2(max(positions.max(initial=1) / 2, 1))) + 1 if axes else 0
        levels = [_kernel_sums(positions / 2**level, rows) for level in range(count)]
        return cls(corner, axes, cell, levels, rows.sum(axis=1))

    def means(self, coordinates: Array, overall: Array, shrinkages: Sequence[float]) -> Array:
        """Return the local means by shrinkage, row and point, given the `overall` mean of each row.

        A shrinkage is the number of samples that the next wider mean counts for.
        """
        means = np.tile(overall[:, None], (len(shrinkages), 1, len(coordinates)))
        positions = ((coordinates[:, self.axes] - self.corner) / self.cell).T
        counts = np.reshape(shrinkages, (-1, 1, 1))
        for level in reversed(range(len(self.levels) if min(shrinkages) < math.inf else 0)):
            nodes = positions / 2**level + _MARGIN
            weights, *sums = (_spline(grid, nodes) for grid in self.levels[level])
            means += (sums - weights * means) / (weights + counts)
        return means


def _kernel_sums(positions: Array, rows: Array) -> Array:
    cells = np.rint(positions).astype(np.intp) + _MARGIN
    shape = cells.max(axis=0) + 1 + _MARGIN
    flat = np.ravel_multi_index(tuple(cells.T), shape)
    grids = np.array([np.bincount(flat, row, shape.prod()).reshape(shape) for row in rows])
    widths = [0] + [_WIDTH] * len(shape)
    smooth = scipy.ndimage.gaussian_filter(grids, widths, mode="constant", radius=_MARGIN)
    return np.asarray(smooth * (2 * math.pi) ** (len(shape) / 2))  # a sample counts 1 at its place


def _spline(grid: Array, nodes: Array) -> Array:
    return np.asarray(
        scipy.ndimage.map_coordinates(grid, nodes, order=2, mode="grid-constant", prefilter=False)
    )
