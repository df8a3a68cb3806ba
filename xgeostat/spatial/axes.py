"""Finding the space axes of labelled data."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pyproj
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, warn
from xgeostat.spatial.crs import (
    DEGREES,
    Labelled,
    all_variables,
    parse_crs,
    read_crs,
    read_transform,
)
from xgeostat.spatial.curvilinear import at_one_time, find_pair, places_nothing
from xgeostat.spatial.values import as_floats

ROLES = ("x", "y", "z")

#: In order of preference: projected coordinates win over longitude and latitude beside them.
_USUAL_NAMES = (
    {"x": ("x",), "y": ("y",), "z": ("z",)},
    {"x": ("easting",), "y": ("northing",)},
    {"x": ("lon", "longitude", "long"), "y": ("lat", "latitude")},
)
_STANDARD_NAMES = {
    "x": ("projection_x_coordinate", "grid_longitude", "longitude"),
    "y": ("projection_y_coordinate", "grid_latitude", "latitude"),
    "z": (),
}
_VERTICAL_DIMS = ("depth", "height", "altitude", "elevation")
_ANGLE_NAMES = ("lon", "longitude", "long", "lat", "latitude", "nav_lon", "nav_lat")


@dataclass(frozen=True)
class Axes:
    """The coordinates that place some data, by role: "x", "y" and "z", in that order."""

    names: dict[str, Hashable]
    variables: dict[str, xr.Variable]
    crs: pyproj.CRS | None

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
        return x == y and len(x) == 2 and all(len(own) == 1 for own in levels)

    @property
    def is_raster(self) -> bool:
        """Whether the places are cells, in straight rows or not."""
        return self.is_grid or self.is_curvilinear

    @property
    def horizontal(self) -> "Axes":
        """These axes without z."""
        names = {role: name for role, name in self.names.items() if role != "z"}
        return Axes(names, {role: self.variables[role] for role in names}, self.crs)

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

    def values(self, role: str) -> NDArray[np.float64]:
        """Return one axis as float64, with NaN where it is missing."""
        return as_floats(self.variables[role], self.names[role])

    def spread(self, role: str, dims: tuple[Hashable, ...]) -> NDArray[np.float64]:
        """Return one axis in a shape that broadcasts over `dims`."""
        return np.asarray(xr.Variable(self.variables[role].dims, self.values(role)).set_dims(dims))


def find_axes(data: Labelled, subject: str) -> Axes:
    """Find the axes of a Dataset or DataArray; `subject` names it in errors."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise DataError(
            f"The {subject} must be an xarray Dataset or DataArray, not {type(data).__name__}. "
            "Make one with xg.points or xg.grid."
        )
    variables = {name: value for name, value in all_variables(data).items() if value.ndim}
    found = {role: _find_axis(data, variables, role) for role in ROLES}
    crs = read_crs(data)
    if places_nothing(found, variables, crs) and (pair := find_pair(variables)):
        found |= pair
        variables |= {name: at_one_time(variables[name]) for name in pair.values()}
    names = {role: name for role, name in found.items() if name is not None}
    if not names:
        raise DataError(
            f"The {subject} has no space coordinates among {list(variables)}. Name them x and y, "
            "or give them the attribute axis='X' and axis='Y'. A scalar coordinate is no axis "
            "(select one point with a list)."
        )
    axes = Axes(names, {role: variables[name] for role, name in names.items()}, crs)
    if axes.is_grid and (transform := read_transform(data)):
        _doubt_rotation(transform, subject)
    return axes


def axes_if_any(data: Labelled) -> Axes:
    """Find the axes of something that need not lie in space."""
    try:
        return find_axes(data, "data")
    except DataError:
        return Axes({}, {}, None)


def _doubt_rotation(transform: list[float], subject: str) -> None:
    """Warn of a raster with straight axes, which rioxarray gives unless the cells are square."""
    _, width, shear_x, _, shear_y, height = map(abs, transform)
    if shear_x + shear_y > 1e-6 * (width + height):
        warn(
            f"The {subject} is rotated, but its x and y do not show that, so its cells are "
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
    in_degrees = str(axis.attrs.get("units", "")).startswith("degree")
    return in_degrees or any(label in _ANGLE_NAMES for label in labels)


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
