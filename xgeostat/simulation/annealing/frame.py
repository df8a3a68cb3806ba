"""A grid laid out flat between margins of NaN, so that a lag is one step in memory."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Lags = NDArray[np.int64]


@dataclass(frozen=True)
class Frame:
    """The layout. One margin per axis is enough, since a step past the start wraps into it."""

    shape: tuple[int, ...]
    margins: tuple[int, ...]

    @staticmethod
    def around(shape: tuple[int, ...], lags: Lags) -> "Frame":
        """Leave room for lags, in cells, of shape (3, count)."""
        return Frame(shape, tuple(np.abs(lags).max(axis=1, initial=0).tolist()))

    @property
    def _outer(self) -> tuple[int, ...]:
        return tuple(np.add(self.shape, self.margins).tolist())

    @property
    def _front(self) -> int:
        return int(self.steps(np.array(self.margins)))

    @property
    def size(self) -> int:
        """The length of a flat grid."""
        return math.prod(self._outer) + self._front

    def steps(self, lags: Lags) -> Lags:
        """Return the distance in memory of some lags."""
        _, rows, columns = self._outer
        return (lags[0] * rows + lags[1]) * columns + lags[2]

    def flatten(self, grid: Array) -> Array:
        """Return a flat copy."""
        flat = np.full(self.size, np.nan)
        self.view(flat)[...] = grid
        return flat

    def view(self, flat: Array) -> Array:
        """Return the grid within."""
        return flat[self._front :].reshape(self._outer)[*map(slice, self.shape)]
