"""Reading a spreadsheet."""

import importlib.util
import io
from typing import Any

import pandas as pd

from xgeostat.errors import DataError
from xgeostat.io.tables.layout import (
    HEAD,
    Header,
    Row,
    column_names,
    find_body,
    find_header,
    no_header,
)
from xgeostat.io.tables.sources import refusing_damage
from xgeostat.io.tables.table import Dialect, Table, choose_part, normalize_text


def is_spreadsheet(content: bytes) -> bool:
    """Tell a spreadsheet by its first bytes: .xlsx and .ods are ZIP, and .xls a compound file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def parse_spreadsheet(content: bytes, dialect: Dialect) -> Table:
    """Return the table in the sheet that is named, or in the only one that has points."""
    sheets = _parse_sheets(content, dialect.sheet)
    cells, header = _choose_sheet(sheets, dialect)
    if len(header.names) != cells.shape[1]:
        raise no_header(dialect)
    names = column_names(header.names)
    cells = cells.iloc[header.end :].set_axis(names, axis=1)
    cells = cells.loc[[not str(first).startswith("# ") for first in cells.iloc[:, 0]]]  # comments
    body, units = find_body(names, lambda part: _as_rows(cells.iloc[part]), cells.index)
    return Table(cells.iloc[body], units)


def _parse_sheets(content: bytes, sheet: str | int | None) -> dict[str, pd.DataFrame]:
    if importlib.util.find_spec("python_calamine") is None:
        raise ImportError("Excel files need python-calamine: pip install 'xgeostat[excel]'.")
    options = {"header": None, "dtype": object, "na_filter": False}
    with (
        refusing_damage("spreadsheet"),
        pd.ExcelFile(io.BytesIO(content), engine="calamine") as book,
    ):
        chosen = choose_part("sheet", sheet, book.sheet_names)
        sheets = {name: pd.read_excel(book, name, **options) for name in chosen}
    return {name: _filled(cells) for name, cells in sheets.items()}


def _filled(sheet: pd.DataFrame) -> pd.DataFrame:
    """Leave out empty rows and columns, and keep the numbers that the rows have on screen."""
    cells = pd.DataFrame(
        [[_tidied(cell) for cell in row] for row in sheet.itertuples(index=False)],
        index=sheet.index + 1,
        dtype=object,
    )
    return cells.loc[(cells != "").any(axis=1), (cells != "").any(axis=0)]


def _tidied(cell: Any) -> Any:
    return normalize_text(cell).strip() if isinstance(cell, str) else cell


def _as_rows(cells: pd.DataFrame) -> list[Row]:
    return [list(map(str, row)) for row in cells.itertuples(index=False)]


def _choose_sheet(sheets: dict[str, pd.DataFrame], dialect: Dialect) -> tuple[pd.DataFrame, Header]:
    headers = {name: find_header(_as_rows(cells[:HEAD]), dialect) for name, cells in sheets.items()}
    found = {name: header for name, header in headers.items() if header}
    if not found:
        raise no_header(dialect)
    usable = [name for name, header in found.items() if header.has_data and header.has_coordinates]
    if len(usable) > 1:
        raise DataError(f"The sheets {usable} all hold points. Choose one with sheet=.")
    name = max(found, key=found.__getitem__)
    return sheets[name], found[name]
