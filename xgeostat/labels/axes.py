"""The space axes of labelled data: finding them, and the units that they are read in."""

import itertools
import math
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError, SizeError, warn
from xgeostat.labels.coding import VALID_RANGE
from xgeostat.labels.crs import (
    DEGREES,
    Labelled,
    Rotation,
    all_variables,
    axis_attributes,
    find_crs,
    find_geotransform,
    parse_crs,
    satellite_height,
)
from xgeostat.labels.units import compass_point, degrees_per, is_known_unit, metres_per, unit_ratio
from xgeostat.labels.variables import as_floats, scaled_floats

ROLES = ("x", "y", "z")

#: The usual names of axes, in order of preference: projected ones before longitude and latitude.
_USUAL_NAMES = (
    {"x": ("x",), "y": ("y",), "z": ("z",)},
    {"x": ("easting",), "y": ("northing",)},
    {"x": ("lon", "longitude", "long"), "y": ("lat", "latitude")},
)
_STANDARD_NAMES = {
    "x": (
        "projection_x_coordinate",
        "projection_x_angular_coordinate",
        "grid_longitude",
        "longitude",
    ),
    "y": (
        "projection_y_coordinate",
        "projection_y_angular_coordinate",
        "grid_latitude",
        "latitude",
    ),
    "z": (),
}
_VERTICAL_DIMS = ("depth", "height", "altitude", "elevation")
#: What the height of a station is called, in a name or a standard name.
_ALTITUDE = re.compile(r"(^|_)(alt|altitude|elev|elevation|height)(_|$)")
_ANGLE_NAMES = ("lon", "longitude", "long", "lat", "latitude", "nav_lon", "nav_lat")

#: The names of 2-D coordinates of cells. rioxarray gives a rotated raster xc and yc.
_CELL_NAMES = {
    "x": ("xc", "lon", "longitude", "nav_lon"),
    "y": ("yc", "lat", "latitude", "nav_lat"),
}
_DEGREE_UNITS = {"x": "degrees?_?(e(ast)?|w(est)?)", "y": "degrees?_?n(orth)?"}

_SIGNS = {"up": 1, "down": -1}


#: The most cells of a grid: ten times those of a 30 m grid of the whole Earth.
MOST_CELLS = 10**13


class AxisUnit(NamedTuple):
    """The unit of an axis and its direction, as far as they are declared."""

    name: str | None
    #: -1 if the numbers rise westwards, southwards or downwards.
    sign: int | None = None

    def per(self, other: "AxisUnit") -> float | None:
        """Return how many of another unit this is; None if that cannot be known."""
        alike = self.name == other.name or None in (self.name, other.name)
        ratio = 1.0 if alike else unit_ratio(self.name, other.name)
        return ratio and ratio * (self.sign * other.sign if self.sign and other.sign else 1)


@dataclass(frozen=True)
class Axes:
    """The spatial coordinates of labelled data, by role: "x", "y" and "z", in that order."""

    names: dict[str, Hashable]
    variables: dict[str, xr.Variable]
    crs: pyproj.CRS | None
    #: By role, what `values` multiplies the stored numbers by, where that is not 1.
    scales: dict[str, float] = field(default_factory=dict)
    #: If x and y are the own axes of a rotated grid, their frame, in the stored numbers.
    rotation: Rotation | None = None

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dims that the axes span, in the order z, y, x."""
        spans = (dim for axis in reversed(self.variables.values()) for dim in axis.dims)
        return tuple(dict.fromkeys(spans))

    @property
    def is_grid(self) -> bool:
        """Whether every axis has a dim of its own."""
        flat = all(axis.ndim == 1 for axis in self.variables.values())
        if len(self.names) == 1:
            return self.dims == tuple(self.names.values())
        return flat and len(self.dims) == len(self.names)

    @property
    def is_curvilinear(self) -> bool:
        """Whether x and y both vary along the same two dims, and any z has a third of its own."""
        if not {"x", "y"} <= self.names.keys() or len(self.dims) != len(self.names):
            return False
        x, y, *levels = (set(axis.dims) for axis in self.variables.values())
        return x == y and len(x) == 2 and all(len(dims) == 1 for dims in levels)

    @property
    def is_raster(self) -> bool:
        """Whether the locations are the cells of a rectilinear or a curvilinear grid."""
        return self.is_grid or self.is_curvilinear

    @property
    def horizontal(self) -> "Axes":
        """These axes without z."""
        names = {role: name for role, name in self.names.items() if role != "z"}
        return replace(self, names=names, variables={role: self.variables[role] for role in names})

    @property
    def has_one_level(self) -> bool:
        """Whether z is a dim of length 1, beside an x and a y."""
        z = self.variables.get("z")
        alone = z is not None and z.shape == (1,) and z.dims[0] not in self.horizontal.dims
        return alone and len(self.names) == 3

    @property
    def has_altitudes(self) -> bool:
        """Whether z is only the altitude of each station, and no two lie above each other."""
        if len(self.names) < 3 or {axis.dims for axis in self.variables.values()} != {self.dims}:
            return False
        labels = self.names["z"], self.variables["z"].attrs.get("standard_name")
        if not any(_ALTITUDE.search(str(label).lower()) for label in labels):
            return False
        table = pd.DataFrame({role: self.values(role).ravel() for role in ROLES}).drop_duplicates()
        return not table.dropna().duplicated(["x", "y"]).any()

    @property
    def in_degrees(self) -> bool:
        """Whether x or y is an angle."""
        if self.crs is not None and self.crs.is_geographic:
            return True
        return any(
            is_angle(name, self.variables[role]) for role, name in self.horizontal.names.items()
        )

    @property
    def effective_crs(self) -> pyproj.CRS | None:
        """The CRS that x and y are in. Degrees without one are taken for WGS 84."""
        if not self.in_degrees or (self.crs and self.crs.is_geographic):
            return self.crs
        return (self.crs and self.crs.geodetic_crs) or parse_crs(DEGREES)

    def values(self, role: str) -> Array:
        """Return one axis as float64 times its scale, with NaN where it is missing."""
        return scaled_floats(self.variables[role], self.names[role], self.scale(role))

    def scale(self, role: str) -> float:
        """Return what `values` multiplies the stored numbers of an axis by."""
        return self.scales.get(role, 1.0)

    @property
    def scaled_rotation(self) -> Rotation | None:
        """The frame that takes the `values` of a rotated grid to the map."""
        if self.rotation is None:
            return None
        x, y = self.rotation.origin
        return replace(self.rotation, origin=(x * self.scale("x"), y * self.scale("y")))

    @property
    def as_stored(self) -> "Axes":
        """These axes with their numbers as they are stored."""
        return replace(self, scales={})

    def attributes(self, role: str) -> dict[Any, Any]:
        """Return the attrs of an axis, and those that only its CRS or its standard name gives."""
        attrs = self.variables[role].attrs
        implied = (
            {"positive": "down"} if str(attrs.get("standard_name")).startswith("depth") else {}
        )
        return (
            axis_attributes(role, self.crs if role == "z" else self.effective_crs) | implied | attrs
        )

    def unit(self, role: str) -> AxisUnit:
        """Return the unit that an axis is stored in. Its own attrs come before its CRS."""
        attrs = self.attributes(role)
        units = str(attrs["units"]) if "units" in attrs else None
        if role == "z":
            return AxisUnit(units, _SIGNS.get(str(attrs.get("positive")).lower()))
        if self.in_degrees:
            return _angular_unit(units, self.effective_crs)
        of_crs = axis_attributes(role, self.crs).get("units")
        if of_crs in (None, units):
            return AxisUnit(units)
        if (degrees := degrees_per(units)) and (height := satellite_height(self.crs)):
            return AxisUnit(f"{math.radians(degrees) * height!r} m")
        return AxisUnit(units if is_known_unit(units) else of_crs)

    def crs_scales(self) -> tuple[float, ...]:
        """Return what the `values` of x and y are multiplied by, to be in the units of the CRS."""
        plain = axes_of_crs(self.effective_crs)
        return tuple(
            (self.unit(role).per(plain.unit(role)) or 1.0) / self.scale(role)
            for role in self.horizontal.names
        )

    def spread(self, role: str, dims: tuple[Hashable, ...]) -> Array:
        """Return one axis in a shape that broadcasts over `dims`."""
        return np.asarray(xr.Variable(self.variables[role].dims, self.values(role)).set_dims(dims))


def _angular_unit(units: str | None, crs: pyproj.CRS | None) -> AxisUnit:
    size = degrees_per(units) or 1.0
    if size == 1 and crs is not None:  # pyproj labels the grads of a CRS as degrees too
        size = round(math.degrees(crs.axis_info[0].unit_conversion_factor), 12)
    return AxisUnit(f"{size!r} degree", -1 if compass_point(units) in ("w", "s") else 1)


def axes_of_crs(crs: pyproj.CRS | None) -> Axes:
    """Return an empty x and y in the units of a CRS, as the corners of polygons are."""
    return Axes({"x": "x", "y": "y"}, dict.fromkeys("xy", xr.Variable("corner", [])), crs)


def find_axes(data: Labelled, what: str) -> Axes:
    """Find the axes of a Dataset or DataArray; `what` names it in errors."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise DataError(
            f"The {what} must be an xarray Dataset or DataArray, not {type(data).__name__}. "
            "Make one with xg.points or xg.grid."
        )
    variables = {name: value for name, value in all_variables(data).items() if value.ndim}
    found = {role: _find_axis(data, variables, role) for role in ROLES}
    crs = find_crs(data)
    if _lacks_map_coordinates(found, variables, crs) and (pair := _find_pair(variables)):
        found |= pair
        variables |= {name: _at_one_time(variables[name]) for name in pair.values()}
    names = {role: name for role, name in found.items() if name is not None}
    if not names:
        raise DataError(
            f"The {what} has no space coordinates among {list(variables)}. Name them x and y, "
            "or give them the attribute axis='X' and axis='Y'. A scalar coordinate is no axis "
            "(select one point with a list)."
        )
    axes = Axes(names, {role: _trusted(name, variables[name]) for role, name in names.items()}, crs)
    if axes.is_grid and (transform := find_geotransform(data)):
        _warn_if_rotated(transform, what)
    return axes


def _trusted(name: Hashable, axis: xr.Variable) -> xr.Variable:
    """Mend a valid range that shifting has outdated: a grid has none, and longitudes wrap."""
    labels = str(name).lower(), str(axis.attrs.get("standard_name"))
    longitude = is_angle(name, axis) and any("lon" in label for label in labels)
    if not axis.attrs.keys() & VALID_RANGE or not (longitude or axis.dims == (name,)):
        return axis
    axis = axis.copy(deep=False)
    axis.attrs = {key: value for key, value in axis.attrs.items() if key not in VALID_RANGE}
    axis.attrs |= {} if axis.dims == (name,) else {"valid_range": np.array([-360.0, 360.0])}
    return axis


def axes_if_any(data: Labelled) -> Axes:
    """Find the axes of labelled data, or return empty `Axes` if it has none."""
    try:
        return find_axes(data, "data")
    except DataError:
        return Axes({}, {}, None)


def _warn_if_rotated(transform: list[float], what: str) -> None:
    """Warn of a rotated raster with 1-D axes, as rioxarray gives unless cells are square."""
    _, width, shear_x, _, shear_y, height = map(abs, transform)
    if shear_x + shear_y > 1e-6 * (width + height):
        warn(
            f"The {what} is rotated, but its x and y do not show that, so its cells are "
            "misplaced. Straighten it first with .rio.reproject."
        )


def _find_axis(
    data: Labelled, variables: dict[Hashable, xr.Variable], role: str
) -> Hashable | None:
    # A column called z is a value unless it was made a coordinate.
    eligible = [name for name in variables if role != "z" or name in data.coords]
    # What is computed from a coordinate inherits its attrs, and must not take its place.
    eligible.sort(key=lambda name: (name not in data.coords, str(name).lower() != role))
    marked = [name for name in eligible if variables[name].attrs.get("axis") == role.upper()]
    standard = [
        name
        for standard_name in _STANDARD_NAMES[role]
        for name in eligible
        if variables[name].attrs.get("standard_name") == standard_name
    ]
    usual = by_usual_name(eligible, role)
    # rioxarray keeps what set_spatial_dims was told only here.
    told = [name for name in eligible if name == getattr(data.rio, f"_{role}_dim", None)]
    vertical = [name for name in eligible if role == "z" and str(name).lower() in _VERTICAL_DIMS]
    candidates = marked + told + standard + usual + [dim for dim in vertical if dim in data.dims]
    planar = [name for name in candidates if not is_angle(name, variables[name])]
    return next(iter(planar + candidates), None)


def is_angle(name: Hashable, axis: xr.Variable) -> bool:
    """Tell whether a name or its attributes mean longitude or latitude."""
    labels = str(name).lower(), axis.attrs.get("standard_name")
    units = str(axis.attrs.get("units", ""))
    named = any(label in _ANGLE_NAMES for label in labels)
    # Arithmetic keeps units, so a length overrules the name only if the numbers do too.
    planar = named and metres_per(units) and (np.abs(as_floats(axis, name)) > 360).any()
    return units.startswith("degree") or (named and not planar)


def by_usual_name(names: Iterable[Hashable], role: str) -> list[Hashable]:
    """Return the names that usually mean this axis, the likeliest first.

    If any pair is complete only pairs count: beside Easting and Northing, Y is yttrium.
    """
    ordered = sorted(names, key=lambda name: name != role)
    groups = [
        {
            key: [name for name in ordered if str(name).lower() in usual]
            for key, usual in group.items()
        }
        for group in _USUAL_NAMES
    ]
    pairs = [group for group in groups if group["x"] and group["y"]]
    return [
        name
        for group in (pairs if pairs and role != "z" else groups)
        for name in group.get(role, ())
    ]


def _lacks_map_coordinates(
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


def _find_pair(variables: dict[Hashable, xr.Variable]) -> dict[str, Hashable]:
    """Find the longitude and latitude, or xc and yc, of cells: two variables on the same dims."""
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


def _at_one_time(axis: xr.Variable) -> xr.Variable:
    """Drop the time along which WRF repeats its coordinates, unless they move."""
    return axis[0] if axis.ndim == 3 and axis.size and axis[0].equals(axis[-1]) else axis


def is_named_time(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a coordinate says that it is the time."""
    return name == "time" or variable.attrs.get("axis") == "T"


def check_size(sizes: dict[Any, int]) -> None:
    """Refuse a grid so large that its resolution must be a mistake."""
    if math.prod(sizes.values()) > MOST_CELLS or max(sizes.values()) > 10**9:
        shape = " x ".join(f"{size:,}" for size in sizes.values())
        raise SizeError(
            f"A grid of {shape} cells {tuple(sizes)} is too large: the limits are {MOST_CELLS:.0e} "
            "cells, and 1e+09 along one axis. Is the resolution in the units of the coordinates?"
        )
