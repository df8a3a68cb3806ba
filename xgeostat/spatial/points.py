"""From a table to a Dataset of points."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.spatial.axes import is_angle
from xgeostat.spatial.columns import choose_columns, names_an_angle
from xgeostat.spatial.crs import DEGREES, axis_attributes, parse_crs, same_crs, with_crs
from xgeostat.spatial.values import as_floats

DIM = "point"

Function = TypeVar("Function", bound=Callable[..., Any])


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
        One row per point. A GeoDataFrame brings its own coordinates and CRS.
    x, y : str, optional
        The coordinate columns. By default they are found by their usual names (x and y, easting
        and northing, lon and lat) in any letter case, also as in "X (m)" or "POINT_X". Data along
        a line needs only x.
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
    frame, crs = _as_frame(table), parse_crs(crs)
    if _has_geometry(frame):
        frame, crs, (x, y, z) = _from_geometry(frame, crs, x, y, z)
    roles = choose_columns(list(frame), {"x": x, "y": y, "z": z, "time": time})
    result = xr.Dataset({name: _as_variable(column) for name, column in frame.items()})
    for role, name in roles.items():
        result.coords[name] = (
            _times(frame[name]) if role == "time" else _axis(result, name, role, crs)
        )
    if DIM not in result.variables and not frame.index.equals(pd.RangeIndex(len(frame))):
        result.coords[DIM] = _as_array(frame.index.to_series())
    renames = {name: role for role, name in roles.items()}
    if roles.keys() & (set(frame) - set(renames)):
        renames = {name: role for name, role in renames.items() if role not in frame}
    return with_crs(result.rename_vars(renames), crs)


def taking_geodataframes(function: Function) -> Function:
    """Let a GeoDataFrame of points be a public function's ``data`` or ``secondary``."""

    @functools.wraps(function)
    def taking(*args: Any, **kwargs: Any) -> Any:
        named = {key: _as_points(kwargs[key]) for key in kwargs.keys() & {"data", "secondary"}}
        return function(*map(_as_points, args[:1]), *args[1:], **kwargs | named)

    return cast(Function, taking)


def _as_points(data: Any) -> Any:
    return points(data) if _has_geometry(data) else data


def _has_geometry(table: Any) -> bool:
    return (
        isinstance(table, pd.DataFrame)
        and hasattr(table, "geometry")
        and hasattr(table, "set_geometry")
    )


def _as_frame(table: Any) -> pd.DataFrame:
    if not isinstance(table, Mapping | pd.DataFrame):
        raise DataError(f"Give a dict, DataFrame or GeoDataFrame, not {type(table).__name__}.")
    try:
        frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(_columns(table))
    except ValueError as error:
        raise DataError(f"The columns must be flat and of one length: {error}.") from error
    if frame.columns.has_duplicates:
        raise DataError(
            f"The column {frame.columns[frame.columns.duplicated()][0]!r} occurs twice."
        )
    if isinstance(frame.index, pd.MultiIndex):
        return frame.reset_index()
    return frame


def _columns(table: Mapping[Any, Any]) -> dict[Any, Any]:
    """Put arrays in this machine's byte order, the only one that pandas handles."""
    return {
        name: column.astype(column.dtype.newbyteorder("="), copy=False)
        if isinstance(column, np.ndarray)
        else column
        for name, column in table.items()
    }


def _from_geometry(
    frame: Any, crs: pyproj.CRS | None, x: Hashable | None, y: Hashable | None, z: Hashable | None
) -> tuple[pd.DataFrame, pyproj.CRS | None, tuple[Hashable | None, ...]]:
    """Replace the geometry column of a GeoDataFrame with columns of coordinates."""
    geometry = frame.geometry
    table = pd.DataFrame(frame.drop(columns=geometry.name))
    if x is not None or y is not None:  # these columns need not be in the geometry's CRS
        return table, crs, (x, y, z)
    if (geometry.geom_type == "MultiPoint").any() and geometry.count_geometries().max() == 1:
        geometry = geometry.representative_point()  # as shapefiles often store single points
    if others := set(geometry.geom_type.dropna()) - {"Point"}:
        raise DataError(f"The geometry must be points, not {sorted(others)}. Try its .centroid.")
    if not same_crs(crs, geometry.crs):
        raise DataError(
            f"crs= contradicts the table's {geometry.crs.name!r}. Use its .to_crs first."
        )
    names = {}
    for role in "xyz" if geometry.has_z.any() else "xy":
        values = getattr(geometry, role)
        taken = role in table and not table[role].equals(values)
        names[role] = f"geometry_{role}" if taken else role
        table[names[role]] = values
    return table, crs or geometry.crs, (names["x"], names["y"], z)


def _as_variable(column: pd.Series) -> xr.Variable:
    """Mark numbered categories the CF way, since a plain array no longer shows that they are."""
    if (
        isinstance(column.dtype, pd.CategoricalDtype)
        and column.dtype.categories.dtype.kind in "iuf"
    ):
        return xr.Variable(DIM, _as_array(column), {"flag_values": column.dtype.categories.values})
    return xr.Variable(DIM, _as_array(column))


def _as_array(column: pd.Series) -> Any:
    """Return a plain NumPy array, which every file format can store."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(copy=True)
    if pd.api.types.is_numeric_dtype(column) and column.hasnans:
        return column.to_numpy(np.float64, na_value=np.nan)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    return column.to_numpy(copy=True)


def _axis(data: xr.Dataset, name: Hashable, role: str, crs: pyproj.CRS | None) -> xr.Variable:
    variable = data[name].variable
    values = as_floats(variable, name)
    largest = np.abs(np.nan_to_num(values)).max(initial=0)
    if is_angle(name, variable) or (names_an_angle(name) and largest <= 360):
        if crs and crs.is_projected and 0 < largest <= 360:
            raise DataError(
                f"{name!r} looks like degrees, but crs= is {crs.name!r}. It must name the CRS "
                "that the table is in; it does not project. Or name other columns with x= and y=."
            )
        crs = crs or parse_crs(DEGREES)  # renaming lon to x must not make it look planar
    return xr.Variable(DIM, values, axis_attributes(role, crs))


def _times(column: pd.Series) -> xr.Variable:
    if pd.api.types.is_string_dtype(column):
        try:
            column = pd.to_datetime(column, format="ISO8601", utc=True)
        except ValueError as error:
            raise DataError(
                f"{column.name!r} must hold dates such as 2024-01-31. Convert others with "
                "pandas.to_datetime, which can be told whether the day comes first."
            ) from error
    return xr.Variable(DIM, _as_array(column), {"axis": "T"})
