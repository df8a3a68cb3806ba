"""The volumes of a raster's cells, or in two dimensions their areas."""

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.space import body_radius
from xgeostat.labels.axes import Axes
from xgeostat.labels.cells import CELL_SIZE, cell_bounds, cell_centres, find_axis_cells, find_mesh
from xgeostat.labels.crs import Labelled
from xgeostat.labels.units import unit_ratio


def cell_sizes(data: Labelled, axes: Axes) -> list[xr.Variable]:
    """Return the factors whose product is the volume of each cell. Points have none.

    They are kept apart, since their product may be far too large to hold. Longitude and latitude
    give square metres on the sphere.
    """
    if not axes.is_raster:
        return []
    straight = [role for role, axis in axes.variables.items() if axis.ndim == 1]
    sizes = [_widths(data, axes, role) for role in straight] + thicknesses(data, axes)
    if axes.is_curvilinear:
        mesh = find_mesh(axes)
        areas = np.linalg.norm(np.cross(mesh.sides[..., 0, :], mesh.sides[..., 1, :]), axis=-1)
        scale = body_radius(axes.crs) ** 2 if axes.in_degrees else 1.0
        sizes.append(xr.Variable(mesh.dims, areas * scale))
    return sizes


def thicknesses(data: Labelled, axes: Axes) -> list[xr.Variable]:
    """Return the size of the cells along each axis that a bench or a section was cut from."""
    cut = (each for each in data.coords.variables.values() if not each.ndim)
    sized = [] if axes.in_degrees else [each for each in cut if CELL_SIZE in each.attrs]
    unit = axes.variables[next(iter(axes.names))].attrs.get("units")
    ratios = (unit_ratio(each.attrs.get("units"), unit) or 1.0 for each in sized)
    return [
        xr.Variable((), abs(float(each.attrs[CELL_SIZE])) * ratio)
        for each, ratio in zip(sized, ratios, strict=True)
    ]


def _widths(data: Labelled, axes: Axes, role: str) -> xr.Variable:
    cells = find_axis_cells(data, axes, role)
    sides = np.array([cells.edges[:-1], cells.edges[1:]])
    centres = np.sort(cell_centres(axes, role))
    step = _step_if_dropped(np.diff(centres), CELL_SIZE in axes.variables[role].attrs)
    if step and cell_bounds(data, axes, role) is None:
        sides = centres + np.c_[[-step, step]] / 2
    if axes.in_degrees and role != "z":
        angles = np.radians(sides) if role == "x" else np.sin(np.radians(sides.clip(-90, 90)))
        sides = body_radius(axes.crs) * angles
    return xr.Variable(axes.variables[role].dims, (sides[1] - sides[0])[np.argsort(cells.order)])


def _step_if_dropped(gaps: Array, recorded: bool) -> float | None:
    """Return the step of an even axis from which some rows were dropped, as by ``.where``.

    All its gaps are whole steps. Unless a cell size is `recorded`, few of them may be wide, for
    otherwise its cells may just as well differ.
    """
    if len(gaps) < 2:
        return None
    steps = gaps / gaps.min()
    whole, wide = np.allclose(steps, steps.round(), atol=1e-2), np.mean(steps > 1.5)
    return float(gaps.min()) if whole and 0 < wide <= (1 if recorded else 0.2) else None


def volume_units(axes: Axes, dimensions: int) -> str | None:
    """Return the units of the cells' volumes in so many dimensions, if the axes declare theirs."""
    if not axes.is_raster:
        return "1"
    unit = "m" if axes.in_degrees else axes.unit(next(iter(axes.names))).name
    if unit is None or dimensions == 1:
        return unit
    return (unit if unit.isalpha() else f"({unit})") + f"^{dimensions}"
