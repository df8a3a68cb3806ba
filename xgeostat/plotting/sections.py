"""The axes to draw a row, a column or a vertical section of a grid against."""

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.labels.axes import Axes, find_axes, is_angle
from xgeostat.labels.crs import Labelled, axis_attributes
from xgeostat.labels.rotated import in_own_frame
from xgeostat.plotting.panels import describe


def drawn_axes(data: Labelled) -> Axes:
    """Find the axes of data, which may be a row or a column of a grid with auxiliary coordinates.

    In a row of a projected or rotated-pole grid y is a scalar, and the latitude of the cells would
    be taken for it. That makes no pair with the grid's own x, which is drawn against alone.
    A section of a rotated grid is drawn against the distance that selects its cells.
    """
    axes = find_axes(data, "data")
    plane = axes.horizontal
    if len(plane.dims) == 1 and (in_frame := in_own_frame(data, axes)).rotation:
        return in_frame
    auxiliary = [role for role, name in plane.names.items() if name not in plane.dims]
    if len(plane.names) != 2 or len(plane.dims) != 1 or len(auxiliary) != 1:
        return axes
    if _is_geographic(axes, "x") == _is_geographic(axes, "y"):
        return axes
    names = {role: name for role, name in axes.names.items() if role not in auxiliary}
    return Axes(names, {role: axes.variables[role] for role in names}, axes.crs)


def _is_geographic(axes: Axes, role: str) -> bool:
    """Tell a true longitude or latitude from a length, and from an angle about a rotated pole."""
    name, variable = axes.names[role], axes.variables[role]
    rotated = str(variable.attrs.get("standard_name")).startswith("grid_")
    return is_angle(name, variable) and not rotated


def is_section(axes: Axes) -> bool:
    """Tell whether x and y follow one path, and z has a second dim, as in a row of a 3-D grid."""
    return len(axes.names) == 3 and len(axes.dims) == 2 and len(axes.horizontal.dims) == 1


def distance_along(axes: Axes) -> tuple[Array, str]:
    """Return the distance of each column of a section from the first, and its label.

    It is in the units of the coordinates or, for degrees, in kilometres. A column without
    coordinates has NaN.
    """
    x, y = axes.values("x"), axes.values("y")
    known, crs = ~np.isnan(x + y), axes.effective_crs
    if axes.in_degrees and crs and (body := crs.get_geod()):
        steps, attrs = np.divide(body.line_lengths(x[known], y[known]), 1000), {"units": "km"}
    else:
        steps = np.hypot(np.diff(x[known]), np.diff(y[known]))
        attrs = axis_attributes("x", axes.crs) | axes.variables["x"].attrs
    distance = np.full(len(x), np.nan)
    distance[known] = np.r_[0, steps].cumsum()
    return distance, describe(xr.DataArray(attrs=attrs), "distance along the section")
