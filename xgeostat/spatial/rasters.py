"""Finding the cell of a raster that a place lies in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.spatial.axes import Axes
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.regular import cell_centres, cell_edges, is_longitude


@dataclass(frozen=True)
class Cells:
    """The cells along one axis of a raster."""

    edges: NDArray[np.float64]
    order: NDArray[np.intp]
    #: Whether the axis is a longitude, which repeats every 360 degrees.
    periodic: bool

    def locate(self, places: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Return the nearest cell to each place, and whether the place is in it."""
        if self.periodic:
            places = wrap_longitudes(places, self.edges[0], self.edges[-1])
        rank = np.searchsorted(self.edges[1:-1], places, side="right")
        return self.order[rank], (self.edges[0] <= places) & (places <= self.edges[-1])


def read_cells(data: Labelled, axes: Axes, role: str) -> Cells:
    """Return the cells of one axis of a grid."""
    order = np.argsort(cell_centres(axes, role))
    return Cells(cell_edges(data, axes, role), order, is_longitude(axes, role))


def wrap_longitudes(values: NDArray[np.float64], west: float, east: float) -> NDArray[np.float64]:
    """Turn longitudes by whole circles, to lie from `west` to `east` if they can."""
    return np.where((west <= values) & (values <= east), values, west + (values - west) % 360)
