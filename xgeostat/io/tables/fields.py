"""Cutting lines of text into fields."""

import csv
import io
import re
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from xgeostat.data.points import same_name
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.layout import Row
from xgeostat.io.tables.numbers import weigh
from xgeostat.io.tables.table import Dialect, Table

#: Any run of blanks; and gaps of two or more, between columns whose text has single ones.
BLANKS, GAPS = " ", "  "

_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_SAMPLE = 20_000
#: Older releases are off in the last digit unless asked, and newer ones deprecate the asking.
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_GAP = re.compile(r"\s{2,}|\t")
_QUOTED_COMMA = re.compile(r'"[-+<\s\d.]*\d,\d+"')


class TextLines(NamedTuple):
    """Some rows of a file."""

    texts: list[str]
    #: Where each starts in the file, from 1.
    numbers: list[int]

    def part(self, start: int, stop: int | None = None) -> "TextLines":
        """Return a slice of the rows."""
        return TextLines(self.texts[start:stop], self.numbers[start:stop])


def split(text: str, delimiter: str) -> Row:
    """Return the stripped fields of one row."""
    if delimiter == GAPS:
        return _GAP.split(text.strip())
    if '"' not in text:
        return [cell.strip() for cell in text.split(None if delimiter == BLANKS else delimiter)]
    text = text.replace("\t", " ").strip() if delimiter == BLANKS else text
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # the quote is never closed
        return [text]
    return [cell.strip() for cell in cells]


def filled_rows(lines: Sequence[str], delimiter: str, first: int = 1) -> TextLines:
    """Join the lines of a quoted field that has several, and leave out the empty rows."""
    empty = f' \t\xa0"{delimiter}'
    if not any('"' in line for line in lines):
        numbers = [number for number, line in enumerate(lines, first) if line.strip(empty)]
        return TextLines([lines[number - first] for number in numbers], numbers)
    opened = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+\Z')
    quoted = re.compile(rf'(?:^|(?<={re.escape(delimiter)})) *"(?:[^"]|"")*+"')
    rows, pending = TextLines([], []), False
    for number, line in enumerate(lines, first):
        if pending:
            rows.texts[-1] += "\n" + line
            line = f'"{line}'
        elif line.strip(empty):
            rows.texts.append(line)
            rows.numbers.append(number)
        else:
            continue
        pending = '"' in line and line[:2] != "# " and bool(opened.search(quoted.sub("", line)))
    return rows


def parse_fields(
    rows: TextLines, names: Row, delimiter: str, dialect: Dialect, text: Collection[Hashable] = ()
) -> Table:
    """Return a column per name: of numbers where there is no doubt, and otherwise of text."""
    _check_widths(rows, len(names), delimiter)
    if not rows.texts:
        return Table(pd.DataFrame(columns=names, dtype=object))
    if delimiter == GAPS:
        rows = TextLines([_GAP.sub("\t", row.strip()) for row in rows.texts], rows.numbers)
    body = "\n".join(rows.texts)
    mark = dialect.decimal or _evident_mark(body, delimiter)
    labels = {name: object for name in names if any(same_name(name, own) for own in text)}
    try:
        cells = pd.read_csv(
            # The first row sets the width, whatever the others have.
            io.BytesIO(f"{_joined(len(names), delimiter)}\n{body}".encode()),
            sep={BLANKS: r"\s+", GAPS: "\t"}.get(delimiter, delimiter),
            header=0,
            names=names,
            usecols=range(len(names)),
            index_col=False,
            dtype=labels if mark else object,
            decimal=mark or ".",
            na_values=[marker for marker in dialect.markers if isinstance(marker, str)],
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        )
        return Table(cells.set_axis(rows.numbers), mark=mark, trusts_points=delimiter != ";")
    except ValueError as error:
        row = next((n for own, n in zip(*rows, strict=True) if own.count('"') % 2), None)
        cause = f"Row {row} opens a quote that is not closed" if row else str(error).strip()
        raise DataError(f"The file cannot be cut into columns. {cause}.") from error


def _evident_mark(body: str, delimiter: str) -> str | None:
    """Return the decimal mark if the first rows show it, so that pandas can parse at full speed."""
    for row in body[:_SAMPLE].split("\n")[:-1]:
        if mark := weigh(split(row, "\t" if delimiter == GAPS else delimiter)).mark:
            return mark
    commas = _QUOTED_COMMA.search(body) if delimiter == "," else "," in body
    return None if commas or delimiter == ";" else "."


def _joined(width: int, delimiter: str) -> str:
    return ("\t" if delimiter == GAPS else delimiter).join("_" * width)


def _check_widths(rows: TextLines, width: int, delimiter: str) -> None:
    """Refuse rows whose fields cannot be told to their columns."""
    aligned, short = delimiter in (BLANKS, GAPS), []
    for text, number in zip(*rows, strict=True):
        if not aligned and '"' not in text and text.count(delimiter) == width - 1:
            continue
        if "\n" in text and all(line.count(delimiter) == width - 1 for line in text.split("\n")):
            warn(f"A quote in row {number} joins whole rows into one field. Is it a ditto mark?")
        cells = split(text, delimiter)
        if any(cells[width:]) or (aligned and len(cells) < width):
            advice = (
                "Between blanks, a missing value needs a marker such as NA, and a text its quotes."
                if aligned
                else f"Put quotes around a field that has {delimiter!r} in it."
            )
            raise DataError(
                f"Row {number} has {len(cells)} fields, but there are {width} columns: "
                f"{text[:80]!r}. {advice} If the fields are set apart otherwise, give delimiter=."
            )
        if len(cells) < width:
            short.append(number)
    if short:
        warn(
            f"{len(short):,} row(s) have fewer fields than the {width} columns, first row "
            f"{short[0]}. Their last values are taken to be missing."
        )
