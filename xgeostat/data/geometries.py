"""Turning a table's column of point geometries, also as WKT, into columns of coordinates."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from xgeostat.data.angles import refuse_rows
from xgeostat.data.column_names import find_columns, same_name
from xgeostat.errors import DataError
from xgeostat.labels.crs import parse_crs, same_crs

#: The start of WKT, which PostGIS precedes with the EPSG code.
_WKT = re.compile(
    r"\s*(?:SRID=(\d+);)?\s*(?=(?:MULTI)?(?:POINT|LINESTRING|POLYGON)[ ZM]*(?:\(|EMPTY))",
    re.IGNORECASE,
)


def is_wkt(cell: object) -> bool:
    """Tell whether a cell starts as the well-known text of a geometry does."""
    return isinstance(cell, str) and bool(_WKT.match(cell))


def expand_geometry(
    table: Any, given: dict[str, Hashable | None], crs: pyproj.CRS | None
) -> tuple[pd.DataFrame, dict[str, Hashable | None], pyproj.CRS | None]:
    """Replace any column of points with x, y and z. Return the table, its roles and its CRS."""
    if hasattr(table, "set_geometry") and hasattr(table, "geometry"):
        name, shapes, own_crs = table.geometry.name, np.array(table.geometry, object), table.crs
        if given["x"] is not None or given["y"] is not None:
            # These columns need not be in the geometry's CRS.
            return pd.DataFrame(table.drop(columns=name)), given, crs
    elif (name := _find_geometry(table, given["x"], given["y"])) is not None:
        shapes, own_crs = _parse_wkt(table[name])
    else:
        return table, given, crs
    if not same_crs(crs, own_crs):
        raise DataError(
            f"crs= contradicts the table's {own_crs.name!r}. Leave it out, or project the table "
            "first with GeoPandas's .to_crs."
        )
    table, names = pd.DataFrame(table.drop(columns=name)), {}
    for role, values in _coordinates(shapes).items():
        taken = role in table and not table[role].equals(pd.Series(values, table.index))
        names[role] = f"geometry_{role}" if taken else role
        table[names[role]] = values
    return table, given | {"x": names["x"], "y": names["y"]}, crs or own_crs


def _find_geometry(table: pd.DataFrame, x: Hashable | None, y: Hashable | None) -> Hashable | None:
    """Return the column of geometries that x= names, or the only one if no names are of x and y."""
    if y is not None or (x is None and find_columns(list(table), None, None)):
        return None
    found = [
        name
        for name, cells in table.items()
        if cells.dtype.kind == "O" and (x is None or same_name(name, x))
        if any(is_wkt(cell) or shapely.is_geometry(cell) for cell in cells.dropna().iloc[:100])
    ]
    if len(found) > 1:
        raise DataError(f"The columns {found} all hold geometries. Choose one with x=.")
    return next(iter(found), None)


def _parse_wkt(cells: pd.Series) -> tuple[Any, pyproj.CRS | None]:
    """Return the geometries in a column of WKT or of Shapely's objects, and the CRS it gives."""
    shapes, codes = cells.to_numpy(object, na_value=None, copy=True), set()
    for row, cell in enumerate(shapes):
        if isinstance(cell, str) and (start := _WKT.match(cell)):
            shape = shapely.from_wkt(cell[start.end() :], on_invalid="ignore")
            shapes[row] = cell if shape is None else shape
            codes.add(int(start[1] or 0))
        elif isinstance(cell, str) and not cell.strip():
            shapes[row] = None
    wrong = ~(shapely.is_geometry(shapes) | shapely.is_missing(shapes))
    refuse_rows(cells, wrong, "Write a point as in 'POINT (4.5 52.1)', or leave it empty.")
    if len(codes := codes - {0}) > 1:
        raise DataError(f"{cells.name!r} mixes the SRIDs {sorted(codes)}. Project them to one.")
    return shapes, parse_crs(next(iter(codes), None))


def _coordinates(shapes: Any) -> dict[str, Any]:
    """Return x, y and any z of points. Shapefiles often store a point as a multipoint of one."""
    shapes = np.where(shapely.is_empty(shapes), None, shapes)
    single = shapely.get_num_geometries(shapes) == 1
    shapes = np.where(single, shapely.get_geometry(shapes, 0), shapes)
    if others := {shape.geom_type for shape in shapes[shapely.get_type_id(shapes) > 0]}:
        raise DataError(f"The geometry must be points, not {sorted(others)}. Try its .centroid.")
    roles = "xyz" if shapely.has_z(shapes).any() else "xy"
    return {role: getattr(shapely, f"get_{role}")(shapes) for role in roles}
