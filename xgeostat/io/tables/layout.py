"""Telling a table's header and data from the titles, units and notes around them."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from xgeostat.data.angles import match_angle
from xgeostat.data.column_names import find_columns
from xgeostat.data.geometries import is_wkt
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.numbers import is_number, means_missing
from xgeostat.io.tables.table import Dialect

Row = list[str]

#: The number of rows in which the header is sought, and of last rows in which notes are.
HEAD, _TAIL = 1000, 10

_DIGIT = re.compile(r"\d")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median):?", re.IGNORECASE)
#: The labels of summary statistics. In a single row such a label is likelier the name of a site.
_STATISTIC = re.compile(r"(min|max|std?|var|standard)\b.*|m(in|ax)imum|stde?v|sd|count", re.I)


class Header(NamedTuple):
    """A row that may name the columns. Of several, the greatest is the likeliest."""

    has_data: bool
    has_coordinates: bool
    #: How well the rows below it fit.
    support: int
    #: Where the rows below it start.
    end: int
    names: Row


def find_header(rows: Sequence[Row], dialect: Dialect, ragged: bool = True) -> Header | None:
    """Return the row that names the coordinates or, failing that, the last words above numbers."""
    if dialect.names is not None:
        return _given_header(rows, [str(name) for name in dialect.names], ragged)
    numbers = [{at for at, cell in enumerate(row) if _is_value(cell)} for row in rows]
    found = []
    for at, row in enumerate(rows):
        words = [cell for index, cell in enumerate(row) if cell and index not in numbers[at]]
        roles = find_columns(words, dialect.x, dialect.y)
        wkt = not numbers[at] and any(map(is_wkt, itertools.chain(*rows[at + 1 : at + 3])))
        above_numbers = not numbers[at] and len(words) > 1 and any(numbers[at + 1 : at + 3])
        if not (roles or wkt or above_numbers):
            continue
        coordinates = {row.index(str(name)) for name in roles.values()}
        below = zip(rows[at + 1 :], numbers[at + 1 :], strict=True)
        support = sum(
            _fit(cells, len(row), ragged) for cells, held in below if held and coordinates <= held
        )
        found.append(Header(support > 0, bool(roles or wkt), support, at + 1, row))
    return max(found, default=None)


def _is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, an angle or a point."""
    return is_number(cell) or bool(_DIGIT.search(cell) and match_angle(cell)) or is_wkt(cell)


def _given_header(rows: Sequence[Row], names: Row, ragged: bool) -> Header | None:
    """Return a header of given names, above the first row that could hold the coordinates."""
    data = [
        at
        for at, row in enumerate(rows)
        if _count_values(row) >= min(len(names), 2) or any(map(is_wkt, row))
    ]
    support = sum(_fit(rows[at], len(names), ragged) for at in data)
    return Header(True, True, support, data[0], names) if support else None


def _count_values(row: Row) -> int:
    return sum(_is_value(cell) or means_missing(cell) for cell in row) * any(map(_is_value, row))


def _fit(row: Row, width: int, ragged: bool) -> int:
    """Return 2 for a row of the right width, and 1 for one that may have left out empty cells."""
    return 0 if any(row[width:]) else 2 if len(row) >= width else int(ragged)


def no_header(dialect: Dialect) -> DataError:
    """Return the error for rows among which none is a header."""
    if dialect.names is not None:
        return DataError(f"No row has the {len(dialect.names)} columns that names= lists.")
    return DataError(
        "The file has no header row above rows of numbers. If its columns have no names, give "
        "them with names=; if they are set apart in an unusual way, give the delimiter=."
    )


def column_names(header: Row) -> Row:
    """Name the columns that have no name as pandas does, and refuse a name that is repeated."""
    names = [name or f"Unnamed: {at}" for at, name in enumerate(header)]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise DataError(f"The column {repeated!r} occurs twice. Rename one, or give names=.")
    return names


def find_body(
    names: Row, rows: Callable[[slice], list[Row]], numbers: Sequence[int]
) -> tuple[slice, dict[str, dict[str, str]]]:
    """Return which rows below a header are data, without units and notes, and the units as attrs.

    `rows` gives the fields of a slice of those rows, and `numbers` are their numbers in the file.
    """
    units, start = _parse_units(names, rows(slice(3)))
    tail = rows(slice(max(start, len(numbers) - _TAIL), None))
    return slice(start, len(numbers) - _count_notes(tail, numbers, len(names))), units


def _parse_units(names: Row, rows: Sequence[Row]) -> tuple[dict[str, dict[str, str]], int]:
    """Return the attrs that the rows below a header give, and how many of them are no data.

    Loggers follow the row of units with one that says how each column was sampled.
    """
    count = next((at for at, row in enumerate(rows) if any(map(_is_value, row))), 0)
    if len(names) < 2 or not count or not all(_describes(row, rows[count]) for row in rows[:count]):
        return {}, 0
    units = zip(names, (re.sub(r"^[\[(](.*)[])]$", r"\1", unit) for unit in rows[0]), strict=False)
    return {name: {"units": unit} for name, unit in units if unit not in ("", "-")}, count


def _describes(row: Row, data: Row) -> bool:
    """Tell a row of units from a sample whose numbers are missing or misspelt."""
    words = [word for word, cell in zip(row, data, strict=False) if _is_value(cell)]
    said = any(word == "-" or (word and not means_missing(word)) for word in words)
    return said and not any(re.search(r"\d\d", word) for word in words)


def _count_notes(rows: Sequence[Row], numbers: Sequence[int], width: int) -> int:
    """Count the totals and remarks that end a table, and warn that they are left out."""
    # What follows a total or a mean is more of the like, whatever it is called.
    firsts = [_label(row) for row in rows]
    totals = (at for at in range(1, len(rows)) if _SUMMARY.fullmatch(firsts[at]) and width > 1)
    count = next((len(rows) - at for at in totals if not any(map(is_number, firsts[at:]))), 0)
    while count < len(rows) - 1 and _is_note(rows[-1 - count], width):
        count += 1
    if count == 1 and _STATISTIC.fullmatch(firsts[-1]):
        return 0
    if count:
        warn(
            f"{count} row(s) at the end look like totals or notes, and are left out: from "
            f"{' '.join(filter(None, rows[-count]))[:60]!r} in row {numbers[-count]}."
        )
    return count


def _label(row: Row) -> str:
    return next(filter(None, row), "")


def _is_note(row: Row, width: int) -> bool:
    filled = [cell for cell in row if cell]
    if width < 2 or not filled:
        return False
    if any(map(_is_value, filled)):
        return bool(_STATISTIC.fullmatch(filled[0]))
    return len(row) != width or (len(filled) == 1 and " " in filled[0])
