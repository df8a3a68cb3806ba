"""The volumes of a raster's cells, or in two dimensions their areas."""

import numpy as np
import xarray as xr

from xgeostat.data.space import body_radius
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import find_axis_cells, find_mesh
from xgeostat.labels.crs import Labelled


def cell_sizes(data: Labelled, axes: Axes) -> list[xr.Variable]:
    """Return the factors whose product is the volume of each cell. Points have none.

    They are kept apart, since their product may be far too large to hold. Longitude and latitude
    give square metres on the sphere.
    """
    if not axes.is_raster:
        return []
    straight = [role for role, axis in axes.variables.items() if axis.ndim == 1]
    sizes = [_widths(data, axes, role) for role in straight]
    if axes.is_curvilinear:
        mesh = find_mesh(axes)
        areas = np.linalg.norm(np.cross(mesh.sides[..., 0, :], mesh.sides[..., 1, :]), axis=-1)
        scale = body_radius(axes.crs) ** 2 if axes.in_degrees else 1.0
        sizes.append(xr.Variable(mesh.dims, areas * scale))
    return sizes


def _widths(data: Labelled, axes: Axes, role: str) -> xr.Variable:
    cells = find_axis_cells(data, axes, role)
    edges = cells.edges
    if axes.in_degrees and role != "z":
        angles = np.radians(edges) if role == "x" else np.sin(np.radians(edges.clip(-90, 90)))
        edges = body_radius(axes.crs) * angles
    return xr.Variable(axes.variables[role].dims, np.diff(edges)[np.argsort(cells.order)])


def volume_units(axes: Axes) -> str | None:
    """Return the units of the cells' volumes, if the axes declare theirs."""
    if not axes.is_raster:
        return "1"
    unit = "m" if axes.in_degrees else axes.unit(next(iter(axes.names))).name
    if unit is None or len(axes.names) == 1:
        return unit
    return (unit if unit.isalpha() else f"({unit})") + f"^{len(axes.names)}"
