"""Finding the coordinates that each cell of a curvilinear raster has."""

import itertools
import re
from collections.abc import Hashable

import numpy as np
import pyproj
import xarray as xr

#: rioxarray gives a rotated raster xc and yc.
_CELL_NAMES = {
    "x": ("xc", "lon", "longitude", "nav_lon"),
    "y": ("yc", "lat", "latitude", "nav_lat"),
}
_DEGREE_UNITS = {"x": "degrees?_?e(ast)?", "y": "degrees?_?n(orth)?"}


def places_nothing(
    found: dict[str, Hashable | None],
    variables: dict[Hashable, xr.Variable],
    crs: pyproj.CRS | None,
) -> bool:
    """Tell whether x and y are absent, only count cells, or are about a pole that is not given."""
    x, y = (variables.get(found[role]) for role in "xy")
    if x is None or y is None:
        return x is y
    if crs is not None and (crs.is_projected or crs.is_derived):
        return False
    return x.attrs.get("standard_name") == "grid_longitude" or (
        x.dims != y.dims and _counts_cells(x) and _counts_cells(y)
    )


def _counts_cells(axis: xr.Variable) -> bool:
    if axis.ndim != 1 or axis.dtype.kind not in "iuf" or axis.attrs.get("units", "1") != "1":
        return False
    whole = axis.dtype.kind in "iu" or (axis.size and axis.values[0] in (0, 1))
    return bool(whole and (np.diff(axis.values) == 1).all())


def find_pair(variables: dict[Hashable, xr.Variable]) -> dict[str, Hashable]:
    """Find the coordinates of a model's or a rotated raster's cells, which lie on the same dims."""
    ordered = sorted(variables, key=lambda name: variables[name].ndim)
    east, north = (
        [name for name in ordered if _could_be(role, name, variables[name])] for role in "xy"
    )
    for x, y in itertools.product(east, north):
        if set(variables[x].dims) == set(variables[y].dims):
            return {"x": x, "y": y}
    return {}


def _could_be(role: str, name: Hashable, variable: xr.Variable) -> bool:
    labels = str(name).lower(), str(variable.attrs.get("standard_name"))
    units = str(variable.attrs.get("units", "")).lower()
    return bool({*labels} & {*_CELL_NAMES[role]}) or bool(re.fullmatch(_DEGREE_UNITS[role], units))


def at_one_time(axis: xr.Variable) -> xr.Variable:
    """Drop the time along which WRF repeats its coordinates, unless they move."""
    return axis[0] if axis.ndim == 3 and axis.size and axis[0].equals(axis[-1]) else axis
