"""The samples in the order and the metric in which they are searched."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.kernels.candidates import Limits
from xgeostat.kernels.neighbors import Neighbors
from xgeostat.kernels.ordering import block_order, curve_order
from xgeostat.kernels.search import find_neighbors
from xgeostat.kernels.tree import Tree, build_tree

#: Coordinates that differ by this share of their size are equal but for rounding, as a cell
#: centre computed as 0.1 + 0.2 and a sample at 0.3 are.
_ROUNDING = 8 * float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Metric:
    """The coordinates in which the search ellipsoid is a sphere."""

    scaling: NDArray[np.float64] | None
    center: NDArray[np.float64]

    def apply(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """Transform places of shape (3, count)."""
        if self.scaling is None:
            return places
        # Not a matrix product, whose rounding would depend on a place's position in the array.
        x, y, z = places - self.center[:, None]
        return np.array([row[0] * x + row[1] * y + row[2] * z for row in self.scaling])

    def target_order(
        self, places: NDArray[np.float64], wanted: NDArray[np.bool_]
    ) -> NDArray[np.intp]:
        """Order the wanted ones of some flattened places so that near ones are consecutive."""
        if sum(length > 1 for length in wanted.shape) < 2:
            chosen = np.flatnonzero(wanted)
            return chosen[curve_order(self.apply(places[:, chosen]))]
        strides = np.cumprod([1, *wanted.shape[:0:-1]])[::-1] % wanted.size
        moves = self.apply(places[:, strides]) - self.apply(places[:, :1])
        return block_order(wanted, tuple(np.nan_to_num(np.linalg.norm(moves, axis=0))))


@dataclass(frozen=True)
class Index:
    """Finds the neighbours of targets."""

    tree: Tree
    metric: Metric
    coincidence: float

    def search(self, places: NDArray[np.float64], most: int, radius: float) -> Neighbors:
        """Return positions in the order that `build_index` gave."""
        limits = Limits(most, radius, self.coincidence)
        return find_neighbors(self.tree, self.metric.apply(places), limits)


def build_index(
    coordinates: NDArray[np.float64], scaling: NDArray[np.float64] | None
) -> tuple[Index, NDArray[np.intp] | slice]:
    """Index samples of shape (3, count) that are in `curve_order`; return their new order too."""
    # Medians, so that one stray coordinate does not blur all the others together.
    some = coordinates[:, :: 1 + coordinates.shape[1] // 99]
    metric, size = Metric(scaling, np.median(some, axis=1)), np.median(abs(some), axis=1).max()
    scaled = metric.apply(coordinates)
    order = slice(None) if scaling is None else curve_order(scaled)
    stretch = 1.0 if scaling is None else np.abs(scaling).max()
    return Index(build_tree(scaled[:, order]), metric, float(_ROUNDING * size * stretch)), order
