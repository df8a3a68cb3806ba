"""The cube that patches divide, in a metric in which the model is isotropic."""

from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.search import SearchMetric
from xgeostat.kernels.search.dyadic import DyadicTree, build_dyadic_tree, dyadic_cells
from xgeostat.kernels.search.tree import AXES

#: The side of the cube over the samples' extent, and where their middle lies in it. The numbers are
#: irrational, so that no raster has cells on the edge of a patch, where rounding would decide.
_MARGIN, _MIDDLE = 2 * np.e, np.sqrt([0.21, 0.29, 0.23])


@dataclass(frozen=True)
class PatchCube:
    """Takes coordinates to shares of the sides of a cube, and back."""

    metric: SearchMetric
    dimensions: int
    #: The middle of the samples in the metric, and the length there of the cube's longest side.
    middle: Array
    side: float

    @staticmethod
    def around(box: Array, metric: SearchMetric, dimensions: int) -> "PatchCube":
        """Lay a cube around a box, which is given by its lower and its upper corner."""
        extents = np.abs(metric.matrix) @ (box[1] - box[0])
        side = (extents[:dimensions] / dyadic_cells(dimensions).lengths[:dimensions]).max()
        middle = metric.apply(np.c_[(box[0] + box[1]) / 2])[:, 0]
        return PatchCube(metric, dimensions, middle, _MARGIN * (side or 1.0))

    @property
    def scales(self) -> Array:
        """What turns lags in the metric into shares of the cube's sides, as a column."""
        lengths = self.side * dyadic_cells(self.dimensions).lengths
        return np.c_[np.divide(1, lengths, np.zeros(AXES), where=lengths > 0)]

    def in_cube(self, coordinates: Array) -> Array:
        """Transform coordinates of shape (3, count). Those of far targets lie outside the cube."""
        middle = np.where(self.scales > 0, np.c_[_MIDDLE], 0.5)
        return (self.metric.apply(coordinates) - np.c_[self.middle]) * self.scales + middle

    def from_cube(self, points: Array) -> Array:
        """Undo `in_cube`."""
        lengths = self.side * dyadic_cells(self.dimensions).lengths
        scaled = (points - np.c_[_MIDDLE]) * np.c_[lengths] + np.c_[self.middle]
        if self.metric.scaling is None:
            return scaled
        # Not a matrix product, whose rounding would depend on a point's position in the array.
        inverse = SearchMetric(np.asarray(np.linalg.inv(self.metric.scaling)), np.zeros(AXES))
        return inverse.apply(scaled) + np.c_[self.metric.center]

    def lags_in_cube(self, lags: Array) -> Array:
        """Transform lags, whose x, y and z lie along the last dim but one."""
        return self.scales * (self.metric.matrix @ lags)

    def lags_from_cube(self) -> Array:
        """Return the matrix that undoes `lags_in_cube`."""
        lengths = self.side * dyadic_cells(self.dimensions).lengths
        return np.asarray(np.linalg.inv(self.metric.matrix) * lengths)

    def tree(self, coordinates: Array, counts: list[int] | None = None) -> DyadicTree:
        """Index samples of shape (3, count), which may be those of several variables in a row."""
        sets = counts or [coordinates.shape[1]]
        return build_dyadic_tree(self.in_cube(coordinates), self.dimensions, sets)
