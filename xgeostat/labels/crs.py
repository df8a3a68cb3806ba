"""Reading and writing coordinate reference systems the CF way."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.errors import DataError

Labelled = xr.Dataset | xr.DataArray

GRID_MAPPING = "spatial_ref"
DEGREES = "EPSG:4326"

_DESCRIBES_A_CRS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}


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
        yield holder.attrs.get("grid_mapping", holder.encoding.get("grid_mapping"))


def find_crs(data: Labelled) -> pyproj.CRS | None:
    """Return the CRS of a grid mapping or of a ``crs`` attribute, if there is one."""
    name = grid_mapping_name(data)
    if name is None:
        return parse_crs(data.attrs.get("crs"))
    try:
        return _plain(pyproj.CRS.from_cf(all_variables(data)[name].attrs))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise DataError(
            f"The CRS in {name!r} cannot be read ({error}). Set it with .rio.write_crs()."
        ) from error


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
class Projection:
    """A transformation of x and y from one CRS to another, both given as WKT."""

    source: str
    destination: str

    @property
    def inverse(self) -> "Projection":
        """The transformation in the opposite direction."""
        return Projection(self.destination, self.source)

    def apply(self, coordinates: Sequence[Array]) -> list[Array]:
        """Transform x and y, the first two coordinates. Points that have no image become NaN."""
        x, y = np.array(np.broadcast_arrays(*coordinates[:2]))
        images = _transformer(self.source, self.destination).transform(x, y)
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
    attrs = crs.to_cf()
    return xr.Variable((), 0, {**attrs, "spatial_ref": attrs["crs_wkt"]})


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
    if crs is not None and role != "z":
        for attrs in crs.cs_to_cf():
            if attrs.get("axis") == role.upper():
                return dict(attrs)
    return {"axis": role.upper()}
