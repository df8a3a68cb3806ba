"""Finding the cell of a raster that a place lies in."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.spatial.axes import Axes
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.mesh import Mesh, read_mesh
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


@dataclass(frozen=True)
class Lattice:
    """The cells of a raster along all of its axes."""

    #: For each role that has a dim of its own, that dim and its cells.
    straight: dict[str, tuple[Hashable, Cells]]
    mesh: Mesh | None

    @property
    def extents(self) -> dict[str, tuple[float, float]]:
        """The outer edges along each straight axis."""
        return {role: (own.edges[0], own.edges[-1]) for role, (_, own) in self.straight.items()}

    def locate(
        self, places: Mapping[str, NDArray[np.float64]]
    ) -> tuple[dict[Hashable, NDArray[np.intp]], NDArray[np.bool_]]:
        """Return the index of each place along each dim, and whether it is in the raster."""
        indices, inside = {}, np.array(True)
        if self.mesh:
            found, inside = self.mesh.locate(places["x"], places["y"])
            indices = dict(zip(self.mesh.dims, found, strict=True))
        for role, (dim, cells) in self.straight.items():
            indices[dim], within = cells.locate(places[role])
            inside = inside & within
        return indices, inside


def read_lattice(data: Labelled, axes: Axes, dims: Collection[Hashable]) -> Lattice:
    """Return the cells of a raster along those axes that span any of some dims."""
    spanning = {role: own.dims for role, own in axes.variables.items() if {*own.dims} & {*dims}}
    straight = {
        role: (own[0], read_cells(data, axes, role))
        for role, own in spanning.items()
        if len(own) == 1
    }
    return Lattice(straight, read_mesh(axes) if len(straight) < len(spanning) else None)


def read_cells(data: Labelled, axes: Axes, role: str) -> Cells:
    """Return the cells of one axis of a grid."""
    order = np.argsort(cell_centres(axes, role))
    return Cells(cell_edges(data, axes, role), order, is_longitude(axes, role))


def wrap_longitudes(values: NDArray[np.float64], west: float, east: float) -> NDArray[np.float64]:
    """Turn longitudes by whole circles, to lie from `west` to `east` if they can."""
    return np.where((west <= values) & (values <= east), values, west + (values - west) % 360)
