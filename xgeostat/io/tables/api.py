"""The public `read_points`, and its warnings of coordinate columns that may be misread."""

import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.points import choose_columns, find_columns, named_column, names_an_angle, points
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.columns import parse_columns
from xgeostat.io.tables.delimited import parse_delimited
from xgeostat.io.tables.excel import is_spreadsheet, parse_spreadsheet
from xgeostat.io.tables.gslib import is_gslib, parse_gslib
from xgeostat.io.tables.table import Dialect, Missing, Table, decode, read_bytes
from xgeostat.labels.units import differ_in_units

_LENGTH = re.compile(r"(?<![a-z])(k?m|ft|feet)(?![a-z])", re.IGNORECASE)
_REVERSED = re.compile(r"(°|deg(rees?)?|[\[(])[ _]?(w|s|west|south)\b", re.IGNORECASE)
_MINUTES = re.compile(r"(lat|lon)[a-z]*[\W_]+min(utes?)?\W*", re.IGNORECASE)


def read_points(
    path: str | os.PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    time: str | None = None,
    crs: Any = None,
    missing: Missing | None = None,
    text: str | Sequence[str] = (),
    names: Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    r"""Read points from delimited text, a GSLIB or Geo-EAS file, or a spreadsheet.

    The format, the encoding, the delimiter, the header and the decimal mark are found from the
    content. Where that is ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed. Spreadsheets need the extra ``excel``.
    x, y, z : str, optional
        The coordinate columns, as for `points`.
    time : str, optional
        A column of dates, in any usual spelling, or of numbers.
    crs : str, int or pyproj.CRS, optional
        Anything that pyproj reads. Without it, x and y are planar.
    missing : number, str or list of them, optional
        What marks a missing value in any column, besides an empty field, NA and their like.
        Numbers such as -9999 that are not listed give a warning, unless the list is empty.
    text : str or list of str, optional
        Columns to keep as text, such as codes with leading zeros.
    names : list of str, optional
        A name for each column, if the file has no header or in place of its own.
    delimiter : str, optional
        The character between fields, or " " for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other may stand between thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 in the column `time` is the first of February.
    encoding : str, optional
        Needed for a code page other than Western Windows, such as "cp1251".
    sheet : str or int, optional
        The name of a sheet, or its position from 0. Needed if several hold points.

    Returns
    -------
    xarray.Dataset
        A variable per column on the dim ``point``. A column such as ``lead`` with entries like
        "<0.05" holds the limits, and ``lead_censored`` flags them for ``censored=``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("wells.csv").write_text("Survey\nEast;North;lead\n0;0;1,25\n40;10;<0,05\n")
    >>> wells = xg.read_points("wells.csv", crs="EPSG:28992")
    >>> wells.lead.values, wells.lead_censored.values
    (array([1.25, 0.05]), array([False,  True]))
    """
    dialect = Dialect(
        x=x,
        y=y,
        missing=missing,
        names=names,
        delimiter=delimiter,
        decimal=decimal,
        dayfirst=dayfirst,
        encoding=encoding,
        sheet=sheet,
    )
    if time is None:
        dialect.refuse("a table without time=, which names the column of dates", "dayfirst")
    labels: list[Hashable] = [text] if isinstance(text, str) else list(text)
    table = _without_blank_columns(_parse_table(read_bytes(path), dialect, labels))
    columns = list(table.cells)
    roles = choose_columns(columns, {"x": x, "y": y, "z": z, "time": time})
    labels = [named_column(columns, label, "text") for label in labels]
    table = parse_columns(table, dialect, roles, labels)
    result = points(table.cells.reset_index(drop=True), **roles, crs=crs)
    for name in table.attrs.keys() & result.data_vars.keys():
        result.variables[name].attrs.update(table.attrs[name])
    _warn_if_misread(table, roles, dialect, result)
    return result


def _parse_table(content: bytes, dialect: Dialect, text: Sequence[Hashable]) -> Table:
    if is_spreadsheet(content):
        dialect.refuse("a spreadsheet", "delimiter", "encoding")
        return parse_spreadsheet(content, dialect)
    dialect.refuse("a file of text", "sheet")
    lines = decode(content, dialect.encoding).split("\n")
    if not is_gslib(lines):
        return parse_delimited(lines, dialect, text)
    table = parse_gslib(lines, dialect, text)
    if dialect.x is None and not find_columns(list(table.cells), None, dialect.y):
        raise DataError(
            f"The coordinates were not recognised among the columns {list(table.cells)}. Name "
            "them with x= and y=, or read a grid that has none with xg.read_gslib_grid."
        )
    return table


def _without_blank_columns(table: Table) -> Table:
    """Drop the empty columns that a delimiter at the start or the end of each row leaves."""
    unnamed = [name for name in table.cells if name.startswith("Unnamed: ")]
    blank = [n for n in unnamed if not any(str(c).strip() for c in table.cells[n].dropna())]
    if len(nameless := [name for name in unnamed if name not in blank]) > 1:
        # One alone is the index that pandas and R write.
        warn(f"{nameless} have no name in the header. If it has two rows, give names=.")
    return replace(table, cells=table.cells.drop(columns=blank))


def _warn_if_misread(
    table: Table, roles: dict[str, Hashable], dialect: Dialect, result: xr.Dataset
) -> None:
    """Warn where the file's units, hemispheres or column names contradict the coordinates."""
    names = {role: str(roles[role]) for role in "xy" if role in roles}
    for role, name in names.items():
        label = f"{name} {table.attrs.get(name, {}).get('units', '')}"
        units = str(result[name if name in result.coords else role].attrs.get("units", ""))
        if names_an_angle(name):
            _warn_if_not_angle(table.cells, name, label)
        elif (stated := _LENGTH.search(label)) and _contradicts(stated[0], units):
            warn(f"{name!r} is in {stated[0]}, but crs= is in {units}. It is not converted.")
    if dialect.x is None and dialect.y is None and len(table.cells) and "y" in names:
        _warn_if_ambiguous(table.cells, names, "degree" in units)


def _contradicts(stated: str, units: str) -> bool:
    """Tell whether a column's unit is not that of the CRS, which gives the foot in metres."""
    return differ_in_units(stated, "ft" if units.startswith("0.3048") else units)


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
    """Warn if other columns are likelier coordinates: X may be R's row number, and Y yttrium."""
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
