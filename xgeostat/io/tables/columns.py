"""Parsing a table's raw cells into columns of numbers, dates or text."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from xgeostat.data.angles import holds_angle_text, quoted_rows
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.dates import parse_dates, warn_if_day_counts
from xgeostat.io.tables.numbers import (
    ALWAYS_MISSING,
    count_marks,
    is_number,
    means_missing,
    normalize_number,
    warn_if_sentinels,
    without_markers,
)
from xgeostat.io.tables.table import Dialect, Table

#: Words for "below detection". Even as most of a column they do not make it one of labels.
_UNDETECTED = re.compile(r"n\.?d\.?|b\.?d\.?l\.?|< ?[a-z]+", re.IGNORECASE)
#: As an integer, the -0 of -0° 30' would lose its sign.
_INTEGER = re.compile(r"(?!-0+$)[-+]?\d+")
_TRUTHS = {"True": True, "TRUE": True, "true": True, "False": False, "FALSE": False, "false": False}


def parse_columns(
    table: Table, dialect: Dialect, roles: dict[str, Hashable], text: Collection[Hashable] = ()
) -> Table:
    """Give each column its type, and each one that has detection limits a column of flags."""
    columns = {name: _tidied(cells, dialect.markers) for name, cells in table.cells.items()}
    coordinates = [name for role, name in roles.items() if role != "time"]
    time = roles.get("time")
    # Degrees with minutes or with letters stay text, for the code that makes the axes.
    worded = [name for name in map(roles.get, "xy") if name and holds_angle_text(columns[name])]
    spelt = {
        name: cells
        for name, cells in columns.items()
        if cells.dtype == object and name not in text and name not in worded
        if name in coordinates or _holds_numbers(cells, only=name == time)
    }
    marks = _decimal_marks(spelt, dialect.decimal, table)
    typed, attrs, strays = {}, dict(table.attrs), {}
    for name, cells in columns.items():
        below = None
        if name in spelt:
            cells, below, strays[name] = _as_numbers(cells, marks[name], name not in coordinates)
        elif name in worded:
            cells = cells.mask(cells.map(str).map(means_missing))
        elif name == time and cells.dtype == object:
            cells = parse_dates(cells, dialect).reindex(cells.index)
        elif cells.dtype == object:
            cells = cells.map(str, na_action="ignore") if name in text else _as_labels(cells)
        typed[name] = without_markers(cells, dialect.markers) if _is_numeric(cells) else cells
        if below is not None:
            typed[flags := _flag_name(name, columns)] = below
            attrs[name] = attrs.get(name, {}) | {"ancillary_variables": flags}
            attrs[flags] = {"long_name": f"{name} is a detection limit"}
    _report_strays({name: words for name, words in strays.items() if len(words)}, coordinates)
    frame = pd.DataFrame(typed)
    if time is not None:
        warn_if_day_counts(frame[time])
    if dialect.markers or dialect.missing is None:
        warn_if_sentinels(frame, dialect.markers, coordinates)
    return Table(frame, attrs)


def _is_numeric(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iuf"


def _tidied(cells: pd.Series, markers: list[Any]) -> pd.Series:
    """Strip text, and set to NaN the words that are missing in any column."""
    if cells.dtype.kind != "O":
        return cells
    absent = ALWAYS_MISSING | {str(marker).strip() for marker in markers}
    stripped = [cell.strip() if isinstance(cell, str) else cell for cell in cells.tolist()]
    cells = pd.Series(stripped, cells.index, object, cells.name)
    return cells.mask(cells.isin(absent))


def _words(cells: pd.Series) -> list[str]:
    """Return the distinct texts. A spreadsheet also has cells that are numbers already."""
    return [cell for cell in cells.unique() if isinstance(cell, str)]


def _is_real(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _holds_numbers(cells: pd.Series, only: bool) -> bool:
    """Tell a measurement with a few words in it from labels, of which a few may be numbers."""
    numbers, words = [], []
    for cell in cells.dropna().unique():
        if is_number(cell) if isinstance(cell, str) else _is_real(cell):
            numbers.append(cell)
        elif not (means_missing(str(cell)) or _UNDETECTED.fullmatch(str(cell))):
            words.append(cell)
    if only or not numbers:
        return not words and bool(numbers or cells.isna().all())
    return len(numbers) >= len(words) or cells.isin(numbers).sum() > cells.isin(words).sum()


def _decimal_marks(
    columns: dict[str, pd.Series], given: str | None, table: Table
) -> dict[str, str]:
    if given:
        return dict.fromkeys(columns, given)
    evidence, marks = {name: count_marks(_words(cells)) for name, cells in columns.items()}, {}
    decimal = {column.mark for column in evidence.values() if column.mark} | set(table.mark or "")
    if table.trusts_points and "," not in decimal:
        decimal.add(".")
    grouping = set().union(*(column.grouping for column in evidence.values()))
    for name, column in evidence.items():
        if (mark := column.choose(decimal, grouping)) is None:
            seen, word = min(column.ambiguous.items())
            raise DataError(
                f"In {name!r}, {quoted_rows(columns[name][columns[name] == word][:1])} is "
                f"ambiguous: its {seen!r} may be the decimal mark or stand between thousands. "
                "Pass decimal=',' or decimal='.', or list the column in text=."
            )
        marks[name] = mark
    return marks


def _as_numbers(
    cells: pd.Series, mark: str, may_be_limits: bool
) -> tuple[pd.Series, pd.Series | None, pd.Series]:
    """Return the values, the flags of any detection limits, and the words that are no numbers.

    With such words the column stays text, so that it cannot be used with them taken for missing.
    """
    known = cells.dropna()
    plain = pd.Series([_plain(cell, mark) for cell in known.tolist()], known.index, object)
    others = known[plain.isna()].astype(str)
    absent = others.map(means_missing).astype(bool)
    plain = plain.dropna()
    below = pd.Series([text[0] == "<" for text in plain.tolist()], plain.index, bool)
    strays = others[~absent]
    if not may_be_limits:
        strays = pd.concat([strays, known[below.index[below]]]).sort_index()
    if len(strays):
        return plain.combine_first(strays).reindex(cells.index), None, strays
    plain[below] = [text[1:] for text in plain[below]]
    values = plain.astype(float)
    if len(plain) == len(cells) > 0 and all(map(_INTEGER.fullmatch, plain)):
        values = pd.to_numeric(plain)
    flags = below.reindex(cells.index, fill_value=False) if below.any() else None
    return values.reindex(cells.index), flags, strays


def _plain(cell: object, mark: str) -> str | None:
    if isinstance(cell, str):
        return normalize_number(cell, mark)
    return repr(cell) if _is_real(cell) else None


def _as_labels(cells: pd.Series) -> pd.Series:
    """Return truth values, a spreadsheet's dates, or text."""
    known = cells.dropna()
    if pd.api.types.infer_dtype(known) in ("datetime", "date"):
        return pd.to_datetime(cells)
    known = known.astype(str).astype(object)
    return (known.map(_TRUTHS) if known.isin(_TRUTHS).all() else known).reindex(cells.index)


def _flag_name(name: str, taken: Collection[str]) -> str:
    flags = "_".join([*name.split(), "censored"])  # CF lists ancillary variables with spaces
    while flags in taken:
        flags += "_"
    return flags


def _report_strays(strays: dict[str, pd.Series], coordinates: list[Hashable]) -> None:
    quotes = {name: f"{name!r} has {quoted_rows(words)}" for name, words in strays.items()}
    for name in (name for name in quotes if name in coordinates):
        raise DataError(
            f"Coordinates must be numbers, but {quotes[name]}. Mend that, or list it in missing=."
        )
    if quotes:
        warn(
            f"Among numbers, {'; '.join(quotes.values())}. Such a column is left as text. Mend the "
            "words or list them in missing=; if the column holds labels, list it in text=."
        )
