"""The boxes of an even grid in which a field is computed."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.tree import AXES
from xgeostat.simulation.bands.domain import Domain
from xgeostat.spatial.space import Coordinates

Array = NDArray[np.float64]
#: The most cells along each side of a window, whose tables then stay in the cache.
_SIDE = 1024


@dataclass(frozen=True)
class Window:
    """A box of a domain's cells, moved by some offset. Its x, y and z rise."""

    axes: list[Array]
    #: Where cell number 0 lies on each axis, and the number of the box's first cell.
    origin: Array
    first: list[int]

    @property
    def shape(self) -> tuple[int, ...]:
        """The cells along x, y and z."""
        return tuple(map(len, self.axes))

    def places(self) -> Array:
        """Return all the cells, of shape (3, count)."""
        return _mesh(self.axes)

    def across(self, axis: int) -> Array:
        """Return where the rows along an axis meet its 0."""
        return _mesh([*self.axes[:axis], np.zeros(1), *self.axes[axis + 1 :]])

    def rows(self, axis: int) -> tuple[Array, int]:
        """Return those rows' cells number 0, and the number of their first cell in the box."""
        places = self.across(axis)
        places[axis] = self.origin[axis]
        return places, self.first[axis]


def _mesh(axes: list[Array]) -> Array:
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (AXES, -1))


def cut_windows(
    domain: Domain, axes: Coordinates, offset: Array
) -> Iterator[tuple[tuple[slice, ...], Window]]:
    """Cut rising x, y and z into windows, and say where each lies among them."""
    cuts = [[slice(at, at + _SIDE) for at in range(0, len(axis), _SIDE)] for axis in axes]
    for box in itertools.product(*cuts):
        own = [axis[cut] for axis, cut in zip(axes, box, strict=True)]
        away = np.array([axis[0] for axis in own]) - domain.corner
        first = np.rint(away / np.where(domain.steps, domain.steps, 1)).astype(int).tolist()
        moved = [axis + shift for axis, shift in zip(own, offset, strict=True)]
        yield box, Window(moved, domain.corner + offset, first)
