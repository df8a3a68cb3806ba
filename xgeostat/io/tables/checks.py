"""Signs that the columns of coordinates mean something other than they are taken for."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.points import find_columns, names_an_angle
from xgeostat.errors import warn
from xgeostat.io.tables.table import Dialect, Table
from xgeostat.labels.axes import differ_in_units

_LENGTH = re.compile(r"(?<![a-z])(k?m|ft|feet)(?![a-z])", re.IGNORECASE)
_REVERSED = re.compile(r"(°|deg(rees?)?|[\[(])[ _]?(w|s|west|south)\b", re.IGNORECASE)
_MINUTES = re.compile(r"(lat|lon)[a-z]*[\W_]+min(utes?)?\W*", re.IGNORECASE)


def warn_if_misread(
    table: Table, roles: dict[str, Hashable], dialect: Dialect, result: xr.Dataset
) -> None:
    """Warn of what the file says about its coordinates, and the result does not follow."""
    names = {role: str(roles[role]) for role in "xy" if role in roles}
    for role, name in names.items():
        label = f"{name} {table.attrs.get(name, {}).get('units', '')}"
        units = str(result[name if name in result.coords else role].attrs.get("units", ""))
        if names_an_angle(name):
            _warn_if_not_angle(table.cells, name, label)
        elif (own := _LENGTH.search(label)) and _contradicts(own[0], units):
            warn(f"{name!r} is in {own[0]}, but crs= is in {units}. It is not converted.")
    if dialect.x is None and dialect.y is None and len(table.cells) and "y" in names:
        _warn_if_ambiguous(table.cells, names, "degree" in units)


def _contradicts(own: str, units: str) -> bool:
    """Allow for the foot, which a CRS gives as so many metres."""
    return differ_in_units(own, "ft" if units.startswith("0.3048") else units)


def _warn_if_not_angle(cells: pd.DataFrame, name: str, label: str) -> None:
    if _REVERSED.search(label) and (cells[name] > 0).any():
        warn(f"{name!r} counts west or south, but is taken as east or north. Negate it.")
    for other, column in cells.items():
        letters = set(column.dropna().unique()) if column.dtype.kind == "O" else set()
        follows = list(cells).index(other) == list(cells).index(name) + 1
        hemisphere = letters & {"S", "W"} and (letters <= {"N", "S"} or letters <= {"E", "W"})
        if follows and (hemisphere or _MINUTES.fullmatch(other)):
            warn(f"{other!r} seems to belong to {name!r}, which is taken without it. Combine them.")


def _warn_if_ambiguous(cells: pd.DataFrame, names: dict[str, str], in_degrees: bool) -> None:
    """X may be R's row number, and Y yttrium."""
    others = find_columns([name for name in cells if name not in names.values()], None, None)
    if len(others) < 2:
        return
    x = cells[names["x"]]
    counts_rows = len(x) > 1 and np.array_equal(x, np.arange(1, len(x) + 1))
    better = in_degrees and names_an_angle(others["x"]) and not names_an_angle(names["x"])
    if x.isna().all() or counts_rows or (better and not x.equals(cells[others["x"]])):
        warn(
            f"The coordinates are taken from {list(names.values())}, though "
            f"{list(others.values())} look likelier. Name the right ones with x= and y=."
        )
