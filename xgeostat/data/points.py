"""From a table to a Dataset of points, whose coordinates are found among its columns."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from numpy.typing import NDArray

from xgeostat.data.column_names import choose_columns
from xgeostat.data.coordinates import make_axes
from xgeostat.data.geometries import expand_geometry
from xgeostat.errors import DataError
from xgeostat.labels.crs import Labelled, find_crs, parse_crs, with_crs
from xgeostat.labels.variables import INTERNAL

_DIM = "point"
#: The coordinate that holds the polygons of data that are means over them.
POLYGONS = "geometry"


def points(
    table: Mapping[Any, Any] | pd.DataFrame,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    z: Hashable | None = None,
    time: Hashable | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Turn a table into a Dataset of points.

    Parameters
    ----------
    table : dict, pandas.DataFrame or geopandas.GeoDataFrame
        One row per point. A GeoDataFrame brings its own coordinates and CRS, and so does a column
        of WKT. A dict's columns may be masked arrays, pint quantities or DataArrays, whose units
        and attrs are kept.
    x, y : str, optional
        The coordinate columns. By default they are found by their usual names (x and y, easting
        and northing, lon and lat) in any letter case, also as in "X (m)" or "POINT_X". Data along
        a line needs only x. A unit in the name goes into attrs. Degrees, minutes, seconds and
        hemispheres, in one column or several, become decimal degrees.
    z : str, optional
        The vertical coordinate. Without it the data is 2-D, and a column called z is a value.
        The heights of 3-D geometries become a column z, or geometry_z if that is taken.
    time : str, optional
        A column of dates or numbers to keep as a coordinate.
    crs : str, int or pyproj.CRS, optional
        Anything that pyproj reads. Without it, x and y are planar.

    Returns
    -------
    xarray.Dataset
        A variable per column on the dim ``point``. The coordinates are named x, y, z and time,
        unless another column already has that name.

    Examples
    --------
    >>> obs = xg.points({"Easting": [0, 30], "Northing": [5, 45], "rain": [2.0, 3.5]})
    >>> obs.x.values, list(obs.data_vars)
    (array([ 0., 30.]), ['rain'])
    """
    frame, attrs = _as_frame(table)
    given = {"x": x, "y": y, "z": z, "time": time}
    frame, given, crs = expand_geometry(frame, given, parse_crs(crs))
    result = label_columns(frame, attrs, choose_columns(list(frame), given), crs)
    if _DIM not in frame and not frame.index.equals(pd.RangeIndex(len(frame))):
        result.coords[_DIM] = _as_array(frame.index.to_series())
    return result


def label_columns(
    frame: pd.DataFrame,
    attrs: Mapping[Any, Mapping[Any, Any]],
    roles: dict[str, Hashable],
    crs: pyproj.CRS | None,
) -> xr.Dataset:
    """Return a table as points, given the attrs of its columns and those of x, y, z and time."""
    result = xr.Dataset({name: _as_variable(frame[name], attrs.get(name, {})) for name in frame})
    axes, used = make_axes(frame, result, {r: n for r, n in roles.items() if r != "time"}, crs)
    if "time" in roles:
        axes["time"] = _times(frame[roles["time"]], attrs.get(roles["time"], {}))
    result = result.drop_vars(used).assign_coords({roles[role]: axes[role] for role in roles})
    renames = {name: role for role, name in roles.items()}
    if roles.keys() & (set(frame) - set(renames)):
        renames = {name: role for name, role in renames.items() if role not in frame}
    return with_crs(result.rename_vars(renames), crs)


def _as_frame(table: Any) -> tuple[pd.DataFrame, dict[Any, dict[Any, Any]]]:
    """Return a table as a DataFrame, and by column the attrs that a DataFrame cannot hold."""
    if not isinstance(table, Mapping | pd.DataFrame):
        raise DataError(f"Give a dict, DataFrame or GeoDataFrame, not {type(table).__name__}.")
    frame: Any = table
    attrs = {}
    if not isinstance(table, pd.DataFrame):
        columns = {}
        for name, column in table.items():
            columns[name], attrs[name] = _unwrap(column)
        try:
            frame = pd.DataFrame(columns)
        except ValueError as error:
            raise DataError(f"The columns must be flat and of one length: {error}.") from error
    if frame.columns.has_duplicates:
        raise DataError(
            f"The column {frame.columns[frame.columns.duplicated()][0]!r} occurs twice."
        )
    return frame.reset_index() if isinstance(frame.index, pd.MultiIndex) else frame, attrs


def _unwrap(column: Any) -> tuple[Any, dict[Any, Any]]:
    """Return a column in a form that pandas takes, and the attrs of a DataArray or a quantity."""
    attrs = {}
    if isinstance(column, xr.DataArray | xr.Variable):
        # The grid mapping that it names stays behind.
        attrs = {key: item for key, item in column.attrs.items() if key != "grid_mapping"}
        column = column.data if hasattr(column.data, "magnitude") else column.values
    if hasattr(column, "magnitude") and hasattr(column, "units"):
        column, attrs["units"] = column.magnitude, str(column.units)
    if isinstance(column, np.ndarray):  # pandas handles only this machine's byte order
        column = column.astype(column.dtype.newbyteorder("="), copy=False)
    if isinstance(column, np.ma.MaskedArray) and np.ma.is_masked(column):
        kind = column.dtype.kind
        column = column.astype(float if kind in "biu" else object if kind in "SU" else column.dtype)
        column = column.filled(np.array("NaT", column.dtype) if kind in "mM" else np.nan)
    return column, attrs


def _as_variable(column: pd.Series, attrs: Mapping[Any, Any]) -> xr.Variable:
    """Mark numbered categories the CF way, since a plain array no longer shows that they are."""
    if (
        isinstance(column.dtype, pd.CategoricalDtype)
        and column.dtype.categories.dtype.kind in "iuf"
    ):
        attrs = {**attrs, "flag_values": column.dtype.categories.values}
    return xr.Variable(_DIM, _as_array(column), attrs)


def _as_array(column: pd.Series) -> Any:
    """Return a plain NumPy array, which every file format can store."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(copy=True)
    if pd.api.types.is_numeric_dtype(column) and column.hasnans:
        return column.to_numpy(np.float64, na_value=np.nan)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    if pd.api.types.is_string_dtype(column.dtype):
        return column.to_numpy(object, na_value=np.nan, copy=True)
    return column.to_numpy(copy=True)


def _times(column: pd.Series, attrs: Mapping[Any, Any]) -> xr.Variable:
    if pd.api.types.is_string_dtype(column):
        try:
            column = pd.to_datetime(column, format="ISO8601", utc=True)
        except ValueError as error:
            raise DataError(
                f"{column.name!r} must hold dates such as 2024-01-31. Convert others with "
                "pandas.to_datetime, which can be told whether the day comes first."
            ) from error
    return xr.Variable(_DIM, _as_array(column), {**attrs, "axis": "T"})


def split_geometry_table(source: Any, what: str) -> tuple[xr.Dataset, NDArray[np.object_] | None]:
    """Return a GeoDataFrame as points or centroids, and its polygons as WKB if it has any."""
    frame = source.to_frame("geometry") if isinstance(source, pd.Series) else source
    shapes = np.array(frame.geometry, object)
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if present.any() and not (shapely.get_dimensions(shapes[present]) > 0).any():
        return points(frame), None
    shapes = valid_polygons(shapes, frame.crs, f"{what}'s ")
    centroids = shapely.centroid(np.where(present, shapes, None))
    columns = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    columns = columns.assign(x=shapely.get_x(centroids), y=shapely.get_y(centroids))
    table = points(columns, x="x", y="y", crs=frame.crs)
    named = frame.index.name is not None and frame.index.name not in table.variables
    return table.rename({_DIM: frame.index.name if named else "polygon"}), shapely.to_wkb(shapes)


def with_polygons(data: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Place any polygons of the data. The points of a table that has both become ``secondary``."""
    is_table = isinstance(data, pd.DataFrame) and hasattr(data, "geom_type")
    if is_table and data.geom_type.isin(["Polygon", "MultiPolygon"]).any():
        data, beside = _split_areas(data)
        if beside is not None and options.get("secondary") is not None:
            raise DataError("Give point samples among the polygons or as secondary=, not both.")
        options = {**options, "support": options.get("support") or "polygons"}
        options |= {} if beside is None else {"secondary": beside}
    polygons = isinstance(options.get("support"), str) and options["support"] == "polygons"
    labelled = isinstance(data, xr.Dataset | xr.DataArray)
    return _with_centroids(data) if polygons and labelled else data, options


def _split_areas(table: Any) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Return a GeoDataFrame as its polygons and, if it has any, its points."""
    are_points = np.asarray(shapely.get_dimensions(np.array(table.geometry, object)) == 0)
    areas, polygons = split_geometry_table(table[~are_points], "data")
    shapes = xr.Variable(areas.x.dims, shapely.from_wkb(polygons), {INTERNAL: 1})
    parts = [areas.drop_vars(["x", "y"]).assign_coords({POLYGONS: shapes})]
    parts += [points(table[are_points])] if are_points.any() else []
    parts = [part.set_coords("time") if "time" in part else part for part in parts]
    return parts[0], parts[1] if are_points.any() else None


def _with_centroids(data: Labelled) -> Labelled:
    """Locate data whose coordinate ``geometry`` holds polygons at their centroids."""
    shapes = data.coords.get(POLYGONS)
    if shapes is None or shapes.ndim != 1 or not shapely.is_geometry(shapes.values).any():
        raise DataError(
            f"support='polygons' needs a GeoDataFrame, or a coordinate {POLYGONS!r} of shapely "
            "polygons along one dim."
        )
    crs = find_crs(data) or parse_crs(shapes.attrs.get("crs"))
    valid = valid_polygons(np.where(shapely.is_geometry(shapes.values), shapes.values, None), crs)
    centroids = shapely.centroid(np.where(shapely.is_empty(valid), None, valid))
    # Samples at one location are merged, which a ring and its core must not be.
    x = shapely.get_x(centroids) + 1e-7 * np.sqrt(shapely.area(valid))
    placed = points({"x": x, "y": shapely.get_y(centroids)}, crs=crs).swap_dims(
        {_DIM: shapes.dims[0]}
    )
    labels = {POLYGONS: xr.Variable(shapes.dims, valid, {INTERNAL: 1})}
    return data.drop_vars([POLYGONS]).assign_coords(dict(placed.coords.variables) | labels)


def valid_polygons(shapes: Any, crs: pyproj.CRS | None, whose: str = "") -> Any:
    """Mend an array of polygons, and refuse other shapes. Missing and empty ones stay."""
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    shapes = shapely.make_valid(shapely.force_2d(shapes))
    if flat := np.count_nonzero(~(shapely.area(shapes[present]) > 0)):
        raise DataError(
            f"{flat} of the {whose}geometries have no area. They must be all polygons or, as a "
            "target, all points; give lines a .buffer()."
        )
    if crs and crs.is_geographic:
        for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 180):
            shapes[row] = _across_seam(shapes[row])
    return shapes


def _across_seam(shape: Any) -> Any:
    """Rejoin a polygon that was split at the antimeridian, if that narrows it."""
    parts = shapely.get_parts(shape)
    west, _, east, _ = shape.bounds
    western = shapely.bounds(parts)[:, 2] < (west + east) / 2
    parts[western] = shapely.transform(parts[western], lambda corners: corners + np.array([360, 0]))
    joined = shapely.union_all(parts)
    return joined if joined.bounds[2] - joined.bounds[0] < east - west else shape
