"""Reading and writing coordinate reference systems the CF way."""

import functools
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError
from xgeostat.labels.units import metres_per

Labelled = xr.Dataset | xr.DataArray

GRID_MAPPING = "spatial_ref"
DEGREES = "EPSG:4326"

_DESCRIBES_A_CRS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
#: No projection has a false origin of this many metres, so a file that seems to has it in metres.
_FARTHEST_ORIGIN = 1e8


def parse_crs(value: Any) -> pyproj.CRS | None:
    """Return anything that pyproj understands as a CRS. None stays None."""
    try:
        return None if value is None else _plain(pyproj.CRS.from_user_input(value))
    except pyproj.exceptions.CRSError as error:
        raise DataError(f"{value!r} is not a CRS. Give one such as 'EPSG:28992'.") from error


def _plain(crs: pyproj.CRS) -> pyproj.CRS:
    """Convert to the base class: ``to_2d`` fails on some subclasses that CF parameters give."""
    return crs if type(crs) is pyproj.CRS else pyproj.CRS(crs.to_wkt())


def all_variables(data: Labelled) -> dict[Hashable, xr.Variable]:
    """Return the coordinates and, of a Dataset, the data variables too."""
    return dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)


def grid_mapping_name(data: Labelled) -> Hashable | None:
    """Return the name of the variable that holds the CRS."""
    variables = all_variables(data)
    holders = [
        name
        for name, variable in variables.items()
        if variable.ndim == 0 and _DESCRIBES_A_CRS & variable.attrs.keys()
    ]
    named = [name for name in _named_mappings(data) if name in holders]
    return next(iter(named + holders), None)


def _named_mappings(data: Labelled) -> Iterator[object]:
    for holder in data, *(data.data_vars.values() if isinstance(data, xr.Dataset) else ()):
        named = holder.attrs.get("grid_mapping", holder.encoding.get("grid_mapping"))
        yield from _extended_mappings(str(named), data) if ":" in str(named) else [named]


def _extended_mappings(text: str, data: Labelled) -> list[str]:
    """List the mappings in "osgb: x y wgs: lat lon", first the one whose axes will be used."""
    variables, words = all_variables(data), re.split(r"([^\s:]+)\s*:", text)
    listed = dict(zip(words[1::2], map(str.split, words[2::2]), strict=True))

    def rank(name: str) -> tuple[bool, bool, bool]:
        attrs = variables[name].attrs if name in variables else {}
        absent = not {*listed[name]} <= variables.keys()
        plain_degrees = attrs.get("grid_mapping_name") == "latitude_longitude"
        return absent, len(listed[name]) < 2, plain_degrees

    return sorted(listed, key=rank)


def find_crs(data: Labelled) -> pyproj.CRS | None:
    """Return the CRS of a grid mapping or of a ``crs`` attribute, if there is one."""
    name = grid_mapping_name(data)
    if name is None:
        return parse_crs(data.attrs.get("crs"))
    try:
        return _plain(pyproj.CRS.from_cf(_in_metres(all_variables(data), name)))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise DataError(
            f"The CRS in {name!r} cannot be read ({error}). Set it with .rio.write_crs()."
        ) from error


def _in_metres(variables: Mapping[Hashable, xr.Variable], name: Hashable) -> dict[Any, Any]:
    """Return a grid mapping's attrs for pyproj. CF has the false origin in the units of x and y."""
    attrs = dict(variables[name].attrs)
    if attrs.keys() & {"crs_wkt", "spatial_ref"}:
        return attrs
    for role, key in ("x", "false_easting"), ("y", "false_northing"):
        standard_name = f"projection_{role}_coordinate"
        axes = [
            axis for axis in variables.values() if axis.attrs.get("standard_name") == standard_name
        ]
        axis = axes[0] if axes else variables.get(role)
        if key in attrs and axis is not None:
            origin = float(np.ravel(attrs[key])[0]) * (metres_per(axis.attrs.get("units")) or 1)
            attrs[key] = origin if abs(origin) < _FARTHEST_ORIGIN else attrs[key]
    return attrs


def crs_attributes(array: xr.DataArray) -> dict[Hashable, Any]:
    """Return the attrs that tell an array's CRS, for one that is derived from it."""
    return {key: array.attrs[key] for key in ("crs", "grid_mapping") if key in array.attrs}


def find_geotransform(data: Labelled) -> list[float] | None:
    """Return the six numbers of GDAL's geotransform, if the grid mapping has them."""
    mapping = all_variables(data).get(grid_mapping_name(data))
    text = "" if mapping is None else str(mapping.attrs.get("GeoTransform", ""))
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        return None
    return numbers if len(numbers) == 6 else None


def same_crs(first: pyproj.CRS | None, second: pyproj.CRS | None) -> bool:
    """Tell whether x and y can be compared as they are. A missing CRS matches any."""
    if first is None or second is None:
        return True
    first, second = first.to_2d(), second.to_2d()
    if first.equals(second, ignore_axis_order=True):
        return True
    # One CRS has many spellings: ESRI's, GeoTIFF's, and older versions of the EPSG registry's.
    code = first.to_authority(min_confidence=90)
    return code is not None and code == second.to_authority(min_confidence=90)


@dataclass(frozen=True)
class Rotation:
    """The frame of a rotated grid, whose y axis leads from an origin along an azimuth."""

    azimuth: float
    origin: tuple[float, float] = (0.0, 0.0)

    @property
    def matrix(self) -> Array:
        """The directions of the frame's x, y and z on the map, as columns."""
        # In degrees the sines are exact at right angles.
        sine, cosine = scipy.special.sindg(self.azimuth), scipy.special.cosdg(self.azimuth)
        return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])

    def apply(self, coordinates: Sequence[Any]) -> list[Array]:
        """Take x and y, the first two coordinates, from the frame to the map."""
        x, y, *others = coordinates
        rows = zip(self.origin, self.matrix, strict=False)
        return [*(start + row[0] * x + row[1] * y for start, row in rows), *others]

    def undo(self, coordinates: Sequence[Any]) -> list[Array]:
        """Take x and y, the first two coordinates, from the map to the frame."""
        x, y, *others = coordinates
        return Rotation(-self.azimuth).apply([x - self.origin[0], y - self.origin[1], *others])


@dataclass(frozen=True)
class Projection:
    """A transformation of x and y between two CRSs, or the frames of rotated grids, or both."""

    #: The CRSs as WKT, or empty if they are the same.
    source: str = ""
    destination: str = ""
    #: What x and y are multiplied by, to be in the units of each of the two CRSs.
    source_scales: tuple[float, ...] = (1.0, 1.0)
    destination_scales: tuple[float, ...] = (1.0, 1.0)
    #: The frames that x and y are in, on the side of the source and on that of the destination.
    rotations: tuple[Rotation | None, ...] = (None, None)

    @property
    def changes_crs(self) -> bool:
        """Whether it does more than turn and shift."""
        return bool(self.source)

    @property
    def inverse(self) -> "Projection":
        """The transformation in the opposite direction."""
        scales = self.destination_scales, self.source_scales
        return Projection(self.destination, self.source, *scales, self.rotations[::-1])

    def apply(self, coordinates: Sequence[Array]) -> list[Array]:
        """Transform x and y, the first two coordinates. Points that have no image become NaN."""
        before, after = self.rotations
        moved = before.apply(coordinates) if before else list(coordinates)
        moved = self._reproject(moved) if self.changes_crs else moved
        return after.undo(moved) if after else moved

    def _reproject(self, coordinates: Sequence[Array]) -> list[Array]:
        x, y = np.array(np.broadcast_arrays(*map(np.multiply, coordinates, self.source_scales)))
        moved = _transformer(self.source, self.destination).transform(x, y)
        images = map(np.divide, moved, self.destination_scales)
        return [*(np.where(np.isfinite(axis), axis, np.nan) for axis in images), *coordinates[2:]]


def projection(source: pyproj.CRS | None, destination: pyproj.CRS | None) -> Projection | None:
    """Return the projection between two CRSs, or None if none is needed."""
    if source is None or destination is None or same_crs(source, destination):
        return None
    found = Projection(source.to_2d().to_wkt(), destination.to_2d().to_wkt())
    try:
        _transformer(found.source, found.destination)
    except pyproj.exceptions.ProjError as error:
        raise DataError(
            f"There is no transformation from {source.name!r} to {destination.name!r}."
        ) from error
    return found


@functools.lru_cache(maxsize=16)
def _transformer(source: str, destination: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, destination, always_xy=True)


def grid_mapping(crs: pyproj.CRS) -> xr.Variable:
    """Return the scalar variable that tells GDAL and CF readers the CRS."""
    try:
        attrs = crs.to_cf()
    except KeyError:  # a parameter that PROJ lets default, and pyproj's translation needs
        attrs = {"crs_wkt": crs.to_wkt()}
    return xr.Variable(
        (),
        0,
        {**attrs, "spatial_ref": attrs["crs_wkt"], "long_name": "coordinate reference system"},
    )


def link_grid_mapping(data: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Point each variable at the CRS in attrs, which arithmetic keeps, unlike encoding."""
    linked = {key: data[key].variable.copy(deep=False) for key in data.data_vars}
    for variable in linked.values():
        variable.attrs["grid_mapping"] = name
    return data.assign(linked)


def with_crs(data: xr.Dataset, crs: pyproj.CRS | None) -> xr.Dataset:
    """Attach a CRS to a new Dataset."""
    if crs is None:
        return data
    return link_grid_mapping(data.assign_coords({GRID_MAPPING: grid_mapping(crs)}), GRID_MAPPING)


def axis_attributes(role: str, crs: pyproj.CRS | None) -> dict[str, str]:
    """Return the CF attributes of the x, y or z coordinate."""
    described = [] if crs is None else crs.cs_to_cf()
    if role == "z":
        kept = "long_name", "units", "positive"
        vertical = (attrs for attrs in described if "positive" in attrs)
        return {key: attrs[key] for attrs in vertical for key in kept} | {"axis": "Z"}
    if [attrs.get("axis") for attrs in described[:2]] == ["Y", "Y"]:
        # pyproj takes a westing or a southing in first place for a second y.
        described[0] |= {"axis": "X", "standard_name": "projection_x_coordinate"}
    found = (attrs for attrs in described if attrs.get("axis") == role.upper())
    return dict(next(found, {"axis": role.upper()}))


def satellite_height(crs: pyproj.CRS | None) -> float | None:
    """Return the metres per radian of scan angle, if a CRS is a geostationary satellite's view."""
    operation = crs and crs.is_projected and _unbound(crs).coordinate_operation
    heights = (p for p in operation.params if p.name == "Satellite Height") if operation else ()
    return next((float(height.value) * height.unit_conversion_factor for height in heights), None)


def _unbound(crs: pyproj.CRS) -> pyproj.CRS:
    """Return the horizontal part of a CRS, without any shift to WGS 84 that is bound to it."""
    crs = crs.to_2d()
    return crs.source_crs or crs if crs.is_bound else crs


def vertical_datum(crs: pyproj.CRS | None) -> str | None:
    """Name the surface that a CRS measures heights or depths from, if it has a third axis."""
    if crs is None or len(crs.axis_info) < 3:
        return None
    datum = crs.sub_crs_list[-1].datum if crs.is_compound else None
    return datum.name if datum else "the ellipsoid"
