"""From a table to a Dataset of points, whose coordinates are found among its columns."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, unknown
from xgeostat.labels.axes import by_usual_name, is_angle
from xgeostat.labels.crs import DEGREES, axis_attributes, parse_crs, same_crs, with_crs
from xgeostat.labels.variables import as_floats

_DIM = "point"

_LIKE_Y = re.compile(r"y[\W_]|ycoord|.*[\W_]y$|north|lat([\W_]|$)", re.IGNORECASE)

#: What may stand around a coordinate's name, as in POINT_X, Xlocation or decimalLatitude.
_AROUND = (
    r"(?:coord(?:inate)?s?|loc(?:ation)?|pos(?:ition)?|point|utm(?:\d\d[ns]?)?|gps|wgs(?:84)?"
    r"|decimal|dd|deg(?:rees?)?|k?m|met(?:er|re)s?|f(?:ee)?t)*"
)
_DEGREES = ("lon|longitude|long|lng", "lat|latitude")
#: The names of x and y in order of preference. E and N are left out, since N may be nitrogen.
_PAIRS = [
    [re.compile(rf"{_AROUND}(?:{name}){_AROUND}") for name in pair]
    for pair in (("x", "y"), ("easting|east|utme", "northing|north|utmn"), ("ew", "ns"), _DEGREES)
]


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
    if _DIM not in result.variables and not frame.index.equals(pd.RangeIndex(len(frame))):
        result.coords[_DIM] = _as_array(frame.index.to_series())
    renames = {name: role for role, name in roles.items()}
    if roles.keys() & (set(frame) - set(renames)):
        renames = {name: role for name, role in renames.items() if role not in frame}
    return with_crs(result.rename_vars(renames), crs)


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
    return frame.reset_index() if isinstance(frame.index, pd.MultiIndex) else frame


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
        return xr.Variable(_DIM, _as_array(column), {"flag_values": column.dtype.categories.values})
    return xr.Variable(_DIM, _as_array(column))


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
    return xr.Variable(_DIM, values, axis_attributes(role, crs))


def _times(column: pd.Series) -> xr.Variable:
    if pd.api.types.is_string_dtype(column):
        try:
            column = pd.to_datetime(column, format="ISO8601", utc=True)
        except ValueError as error:
            raise DataError(
                f"{column.name!r} must hold dates such as 2024-01-31. Convert others with "
                "pandas.to_datetime, which can be told whether the day comes first."
            ) from error
    return xr.Variable(_DIM, _as_array(column), {"axis": "T"})


def choose_columns(
    names: Sequence[Hashable], given: dict[str, Hashable | None]
) -> dict[str, Hashable]:
    """Return the column of each role that was given, and of x and y in any case."""
    roles = {role: named_column(names, key, role) for role, key in given.items() if key is not None}
    if len(set(roles.values())) < len(roles):
        raise DataError(f"One column cannot be two coordinates: {roles}.")
    free = [name for name in names if name not in (roles.get("z"), roles.get("time"))]
    if not (found := find_columns(free, roles.get("x"), roles.get("y"))):
        raise DataError(
            f"The coordinates were not recognised among the columns {list(names)}. "
            "Name them with x= and y=, or with x= alone for data along a line."
        )
    return roles | found


def named_column(names: Sequence[Hashable], wanted: Hashable, option: str) -> Hashable:
    """Return the column that an option names."""
    if (name := _matching(names, wanted)) is None:
        raise DataError(unknown(f"{option}= column", wanted, names))
    return name


def same_name(first: Hashable, second: Hashable) -> bool:
    """Tell whether two names differ in no more than letter case and blanks."""
    return str(first).casefold().split() == str(second).casefold().split()


def find_columns(
    names: Sequence[Hashable], x: Hashable | None, y: Hashable | None
) -> dict[str, Hashable]:
    """Return the columns of x and any y, as given or by their usual names. Empty if ambiguous."""
    given = {role: name for role, name in (("x", x), ("y", y)) if name is not None}
    roles = {role: _matching(names, name) for role, name in given.items()}
    if None in roles.values():
        return {}
    for role in "xy":
        usual = [name for name in by_usual_name(names, role) if name not in roles.values()]
        if role not in roles and usual:
            roles[role] = usual[0]
    if len(roles) == 2 or (x is not None and "y" not in roles):
        return roles
    # A lone x is a line, unless the table's other names suggest that y was not recognised.
    ambiguous = roles.get("x") not in ("x", "X") or any(_LIKE_Y.match(str(name)) for name in names)
    pair = _looser_pair(names) if y is None else {}
    return pair if ambiguous or pair.get("x") == roles["x"] else roles


def names_an_angle(name: Hashable) -> bool:
    """Tell whether a column is called longitude or latitude, with or without additions."""
    projected = re.search(r"(^|[\W_])(k?m|ft|feet|met(er|re)s?)([\W_]|$)|utm", str(name).lower())
    return not projected and any(pattern.fullmatch(_bare(name)) for pattern in _PAIRS[-1])


def _matching(names: Sequence[Hashable], wanted: Hashable) -> Hashable | None:
    if wanted in names:
        return wanted
    alike = [name for name in names if same_name(name, wanted)]
    return alike[0] if len(alike) == 1 else None


def _looser_pair(names: Sequence[Hashable]) -> dict[str, Hashable]:
    bare = {name: _bare(name) for name in names}
    for patterns in _PAIRS:
        x, y = ([name for name in names if pattern.fullmatch(bare[name])] for pattern in patterns)
        if x and y:
            return {"x": x[0], "y": y[0]} if len(x) == len(y) == 1 else {}
    return {}


def _bare(name: Hashable) -> str:
    """Return a name in lower case, without punctuation and units in brackets or after "in"."""
    return re.sub(r"[\[(].*| in .*|°.*|[\W_]", "", str(name).lower())


def split_geometry_table(source: Any) -> tuple[xr.Dataset, NDArray[np.object_] | None]:
    """Return a GeoDataFrame as points or centroids, and its polygons as WKB if it has any."""
    frame = source.to_frame("geometry") if isinstance(source, pd.Series) else source
    shapes = np.array(frame.geometry, object)
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if present.any() and not (shapely.get_dimensions(shapes[present]) > 0).any():
        return points(frame), None
    shapes = shapely.make_valid(shapely.force_2d(shapes))
    if flat := np.count_nonzero(~(shapely.area(shapes[present]) > 0)):
        raise DataError(
            f"{flat} of the target's geometries have no area. It must be all polygons or all "
            "points; give lines a .buffer()."
        )
    if frame.crs and frame.crs.is_geographic:
        for row in np.flatnonzero(np.ptp(shapely.bounds(shapes)[:, ::2], axis=1) > 180):
            shapes[row] = _across_seam(shapes[row])
    centroids = shapely.centroid(np.where(present, shapes, None))
    columns = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    columns = columns.assign(x=shapely.get_x(centroids), y=shapely.get_y(centroids))
    table = points(columns, x="x", y="y", crs=frame.crs)
    named = frame.index.name is not None and frame.index.name not in table.variables
    return table.rename({_DIM: frame.index.name if named else "polygon"}), shapely.to_wkb(shapes)


def _across_seam(shape: Any) -> Any:
    """Rejoin a polygon that was split at the antimeridian, if that narrows it."""
    parts = shapely.get_parts(shape)
    west, _, east, _ = shape.bounds
    western = shapely.bounds(parts)[:, 2] < (west + east) / 2
    parts[western] = shapely.transform(parts[western], lambda corners: corners + np.array([360, 0]))
    joined = shapely.union_all(parts)
    return joined if joined.bounds[2] - joined.bounds[0] < east - west else shape
