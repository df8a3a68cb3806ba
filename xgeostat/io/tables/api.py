"""The public `read_points`, and its warnings of coordinate columns that may be misread."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.column_names import choose_columns, find_columns, named_column, names_an_angle
from xgeostat.data.geometries import expand_geometry
from xgeostat.data.points import label_columns
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.columns import parse_columns
from xgeostat.io.tables.delimited import parse_delimited
from xgeostat.io.tables.excel import is_spreadsheet, parse_spreadsheet
from xgeostat.io.tables.gslib import is_gslib, parse_gslib
from xgeostat.io.tables.layers import find_datasets, parse_layer
from xgeostat.io.tables.sources import Source, only_file, read_files
from xgeostat.io.tables.table import Dialect, Missing, Table, decode
from xgeostat.labels.crs import parse_crs


def read_points(
    path: Source,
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
    yearfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
) -> xr.Dataset:
    r"""Read points from delimited text, a GSLIB or Geo-EAS file, a spreadsheet or a GIS layer.

    The format, the encoding, the delimiter, the header and the decimal mark are found from the
    content. Where that is ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : str, path-like or file object
        The file, which may be compressed. Spreadsheets need the extra ``excel``, and GIS layers
        the extra ``gis``.
    x, y, z : str, optional
        The coordinate columns, as for `points`.
    time : str, optional
        A column of dates, in any usual spelling, or of numbers.
    crs : str, int or pyproj.CRS, optional
        Anything that pyproj reads. Without it, x and y are planar, unless the file says otherwise.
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
    yearfirst : bool, optional
        Whether 24/01/15 in the column `time` is in 2024.
    encoding : str, optional
        Needed for a code page other than Western Windows, such as "cp1251".
    sheet, layer : str or int, optional
        The name of a sheet or of a GIS layer, or its position from 0. Needed if several hold
        points.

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
        yearfirst=yearfirst,
        encoding=encoding,
        sheet=sheet,
        layer=layer,
    )
    if time is None:
        dialect.refuse(
            "a table without time=, which names the column of dates", "dayfirst", "yearfirst"
        )
    labels: list[Hashable] = [text] if isinstance(text, str) else list(text)
    table = _without_blank_columns(_parse_table(path, dialect, labels))
    given: dict[str, Hashable | None] = {"x": x, "y": y, "z": z, "time": time}
    cells, given, crs = expand_geometry(table.cells, given, parse_crs(crs))
    roles = choose_columns(list(cells), given)
    labels = [named_column(list(cells), label, "text") for label in labels]
    table = parse_columns(replace(table, cells=cells), dialect, roles, labels)
    # What a row of units says of dates, such as "dd/mm/yy", is no longer true of them.
    attrs = {name: labels for name, labels in table.attrs.items() if name != roles.get("time")}
    result = label_columns(table.cells, attrs, roles, crs)
    if given["x"] is None and given["y"] is None and len(cells) and "y" in roles:
        _warn_if_ambiguous(table.cells, roles, result)
    return result


def _parse_table(source: Source, dialect: Dialect, text: Sequence[Hashable]) -> Table:
    files = read_files(source, dialect.encoding)
    if datasets := find_datasets(files):
        dialect.refuse("a GIS layer", "names", "delimiter", "sheet")
        return parse_layer(files, datasets, dialect)
    dialect.refuse("a file that is no GIS layer", "layer")
    content = only_file(files)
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
    if (
        len(nameless := [name for name in unnamed if name not in blank and name not in table.attrs])
        > 1
    ):
        # One alone is the index that pandas and R write.
        warn(f"{nameless} have no name in the header. If it has two rows, give names=.")
    return replace(table, cells=table.cells.drop(columns=blank))


def _warn_if_ambiguous(cells: pd.DataFrame, roles: dict[str, Hashable], result: xr.Dataset) -> None:
    """Warn if other columns are likelier coordinates: X may be R's row number, and Y yttrium."""
    names = {role: roles[role] for role in "xy"}
    units = result[names["x"] if names["x"] in result.coords else "x"].attrs.get("units", "")
    others = find_columns([name for name in result if name in cells], None, None)
    if len(others) < 2:
        return
    x = cells[names["x"]]
    counts_rows = len(x) > 1 and np.array_equal(x, np.arange(1, len(x) + 1))
    better = "degree" in units and names_an_angle(others["x"]) and not names_an_angle(names["x"])
    if x.isna().all() or counts_rows or (better and not x.equals(cells[others["x"]])):
        warn(
            f"The coordinates are taken from {list(names.values())}, though "
            f"{list(others.values())} look likelier. Name the right ones with x= and y=."
        )
