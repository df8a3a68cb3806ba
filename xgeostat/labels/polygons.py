"""Polygons from shapely, GeoPandas or GeoJSON, as one area."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr

from xgeostat.arrays import Array, Flags
from xgeostat.errors import DataError
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import parse_crs


@dataclass(frozen=True)
class Polygons:
    """The union of some polygons, its boundary included."""

    #: The area as WKB, which each task parses, because threads cannot share a prepared geometry.
    wkb: bytes
    extents: dict[str, tuple[float, float]]

    def scaled(self, axes: Axes) -> "Polygons":
        """Return the polygons with their x and y multiplied by the scales of some axes."""
        return _of_area(scaled_geometry(shapely.from_wkb(self.wkb), axes))

    def contains(self, x: Array, y: Array) -> Flags:
        """Tell which points lie in the area. x and y broadcast."""
        area = shapely.from_wkb(self.wkb)
        shapely.prepare(area)
        shape = np.broadcast_shapes(x.shape, y.shape)
        if x.size and y.size and np.isfinite(x).all() and np.isfinite(y).all():
            extent = shapely.box(x.min(), y.min(), x.max(), y.max())
            if extent.area and (area.covers(extent) or not area.intersects(extent)):
                return np.full(shape, area.intersects(extent))
        return np.asarray(shapely.intersects_xy(area, x, y))


def parse_polygons(source: Any) -> tuple[Polygons, pyproj.CRS | None]:
    """Return the union of some polygons, and their CRS if they have one."""
    parts = [part for part in _geometries(source) if not part.is_empty]
    if not parts:
        raise DataError("The mask holds no polygons.")
    if others := {part.geom_type for part in parts if shapely.get_dimensions(part) < 2}:
        raise DataError(f"A mask needs polygons, not {sorted(others)}. Try their .buffer().")
    return _of_area(shapely.union_all(shapely.make_valid(parts))), _crs(source)


def list_polygons(source: Any) -> tuple[Any, pyproj.CRS | None]:
    """Return an array with each polygon, or each row of a table, and their CRS if they have one."""
    if isinstance(source, str | bytes | xr.Dataset | xr.DataArray):
        raise DataError(f"Give polygons, as GeoPandas reads them, not {type(source).__name__}.")
    rows = np.ravel(np.array(source.geometry, object)) if hasattr(source, "geometry") else None
    shapes = np.fromiter(_geometries(source), object) if rows is None else rows
    if not len(shapes):
        raise DataError("There are no polygons.")
    return shapes, _crs(source)


def scaled_geometry(geometry: Any, axes: Axes) -> Any:
    """Multiply the x and y of a geometry, or of an array of them, by the scales of some axes."""
    return shapely.transform(geometry, lambda corners: corners * [axes.scale("x"), axes.scale("y")])


def _of_area(area: Any) -> Polygons:
    west, south, east, north = area.bounds
    return Polygons(shapely.to_wkb(area), {"x": (west, east), "y": (south, north)})


def _crs(source: Any) -> pyproj.CRS | None:
    if isinstance(source, Mapping):
        return parse_crs((source.get("crs") or {}).get("properties", {}).get("name"))
    return parse_crs(getattr(source, "crs", None))


def _geometries(source: Any) -> Iterator[Any]:
    if source is None:
        return
    if isinstance(source, shapely.Geometry):
        yield source
    elif isinstance(source, Mapping):
        yield from _from_geojson(source)
    elif hasattr(source, "geometry"):
        yield from _geometries(np.ravel(np.array(source.geometry, object)))
    elif hasattr(source, "__geo_interface__"):
        yield from _from_geojson(source.__geo_interface__)
    elif isinstance(source, Iterable) and not isinstance(source, str | bytes):
        for part in source:
            yield from _geometries(part)
    else:
        raise DataError(
            f"A mask must be a boolean raster or polygons, not {type(source).__name__}."
        )


def _from_geojson(source: Mapping[str, Any]) -> Iterator[Any]:
    if source.get("type") in ("Feature", "FeatureCollection"):
        yield from _geometries(source.get("features", source.get("geometry")))
        return
    try:
        yield shapely.geometry.shape(source)
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise DataError(f"The mask is not a GeoJSON geometry: {error}") from error
