"""Reading delimited text: finding the delimiter, and cutting lines into fields."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from xgeostat.data.column_names import find_columns, parse_angle_name, same_name
from xgeostat.data.geometries import is_wkt
from xgeostat.errors import DataError, warn
from xgeostat.io.tables.layout import (
    HEAD,
    Header,
    Row,
    column_names,
    find_body,
    find_header,
    no_header,
)
from xgeostat.io.tables.numbers import count_marks, is_number
from xgeostat.io.tables.table import Dialect, Table

#: Delimiters: any run of blanks; and gaps of two or more, for columns whose text has single ones.
BLANKS, GAPS = " ", "  "
#: The delimiters to try, in order of preference where two fit equally well.
_DELIMITERS = (",", ";", "\t", "|", BLANKS, GAPS)
_COMMENT_STARTS = ("#", "%", "//", "!")
#: NumPy and others write the header as a comment. "#id" is a name of its own.
_HEADER_MARK = re.compile(r"\s*[#%](?: +(?![ ,;|])|(?=x\b|lon|east))", re.IGNORECASE)
_HEAD_CHARACTERS = 100_000

_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_SAMPLE = 20_000
#: Older releases are off in the last digit unless asked, and newer ones deprecate the asking.
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_GAP = re.compile(r"\s{2,}|\t")
_CELL_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")
_QUOTED_COMMA = re.compile(r'"[-+<\s\d.]*\d,\d+"')


class TextLines(NamedTuple):
    """Rows of a file as text, with their line numbers."""

    texts: list[str]
    #: The line of the file at which each row starts, from 1.
    numbers: list[int]

    def part(self, rows: slice) -> "TextLines":
        """Return a slice of the rows."""
        return TextLines(self.texts[rows], self.numbers[rows])


def parse_delimited(lines: list[str], dialect: Dialect, text: Collection[Hashable]) -> Table:
    """Return the table in lines of text, whose delimiter and header are found together."""
    header, delimiter = _find_layout(lines, dialect)
    names = column_names(header.names)
    rows = filled_rows(lines, delimiter).part(slice(header.end, None))
    labelled = names[0] not in find_columns(names, dialect.x, dialect.y).values()
    rows = _without_comments(rows, delimiter, len(names) if labelled else None)
    body, units = find_body(
        names, lambda part: [split(row, delimiter) for row in rows.texts[part]], rows.numbers
    )
    return replace(parse_fields(rows.part(body), names, delimiter, dialect, text), attrs=units)


def _find_layout(lines: list[str], dialect: Dialect) -> tuple[Header, str]:
    sizes = itertools.accumulate(map(len, lines[:HEAD]))
    head = lines[: max(sum(size < _HEAD_CHARACTERS for size in sizes), 20)]
    found, sample = [], "".join(head)
    sample += "," * any(map(is_wkt, head))  # a lone column of WKT must not be cut at its blanks
    for delimiter in [dialect.delimiter] if dialect.delimiter else _DELIMITERS:
        if delimiter in sample or delimiter == (dialect.delimiter or BLANKS):
            header = find_header(_head_rows(head, delimiter), dialect, delimiter[0] != BLANKS)
            found += [(header, delimiter)] if header else []
    if not found:
        raise no_header(dialect)
    return max(found, key=lambda layout: layout[0][:3])


def _head_rows(head: list[str], delimiter: str) -> list[Row]:
    texts = filled_rows(head, delimiter).texts
    rows = [split(_uncommented(text), delimiter) for text in texts]
    for at, (text, following) in enumerate(itertools.pairwise(texts)):
        # R's write.table gives no name to its column of row names.
        quoted = text.count('"') == 2 * len(rows[at]) and following.startswith('"')
        if quoted and len(rows[at + 1]) == len(rows[at]) + 1 and rows[at + 1][-1]:
            rows[at] = ["", *rows[at]]
    # Names that are typed above a program's output are often set apart otherwise than its numbers.
    first = next((at for at, text in enumerate(texts) if not _HEADER_MARK.match(text)), 0)
    if rows and not any(map(is_number, rows[first])):
        typed, first = [first] * (delimiter == BLANKS), first + 1
    else:
        typed = list(range(first))
    for at in typed if first < len(rows) and len(rows[first]) > 1 else ():
        marks = (",", ";") if delimiter in (BLANKS, GAPS) else (delimiter, ",", ";", BLANKS)
        cuts = (split(_uncommented(texts[at]), mark) for mark in marks)
        rows[at] = next((cut for cut in cuts if len(cut) == len(rows[first])), rows[at])
    return rows


def _uncommented(text: str) -> str:
    return text[found.end() :] if (found := _HEADER_MARK.match(text)) else text


def _without_comments(rows: TextLines, delimiter: str, width: int | None) -> TextLines:
    """Drop the comments. Give the rows' `width` if data too may start with a comment's mark."""
    marked = [at for at, row in enumerate(rows.texts) if row.lstrip().startswith(_COMMENT_STARTS)]
    comments = {at for at in marked if _is_comment(rows.texts[at].lstrip(), delimiter, width)}
    if not comments:
        return rows
    kept = [at for at in range(len(rows.texts)) if at not in comments]
    return TextLines([rows.texts[at] for at in kept], [rows.numbers[at] for at in kept])


def _is_comment(text: str, delimiter: str, width: int | None) -> bool:
    """Tell a comment from a row of data that starts with "#12" or "#DIV/0!"."""
    if "\n" in text:  # its quotes hold other lines, which must not vanish with it
        return False
    if _CELL_ERROR.match(text):
        return False
    return bool(re.match(r"[#%/!]+\s", text)) or len(split(text, delimiter)) != width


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
    empty = f' \t"{delimiter}'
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
    """Return a column per name: of numbers where that is unambiguous, and otherwise of text."""
    _check_widths(rows, len(names), delimiter)
    if not rows.texts:
        return Table(pd.DataFrame(columns=names, dtype=object))
    if delimiter == GAPS:
        rows = TextLines([_GAP.sub("\t", row.strip()) for row in rows.texts], rows.numbers)
    body, separator = "\n".join(rows.texts), "\t" if delimiter == GAPS else delimiter
    mark = dialect.decimal or _evident_mark(body, separator)
    labels = {name: object for name in names if any(same_name(name, label) for label in text)}
    # pandas would read -0 degrees as an integer, which has no sign.
    angles = {name: parse_angle_name(name) for name in names}
    if "-0" in body and any(a.part == "minutes" or "unnamed" in a.stem for a in angles.values()):
        labels |= {name: object for name in names if angles[name].may_be_degrees}
    try:
        cells = pd.read_csv(
            # The first row sets the width, whatever the others have.
            io.BytesIO(f"{separator.join('_' * len(names))}\n{body}".encode()),
            sep=r"\s+" if separator == BLANKS else separator,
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
        row = next((n for line, n in zip(*rows, strict=True) if line.count('"') % 2), None)
        cause = f"Row {row} opens a quote that is not closed" if row else str(error).strip()
        raise DataError(f"The file cannot be cut into columns. {cause}.") from error


def _evident_mark(body: str, delimiter: str) -> str | None:
    """Return the decimal mark if the first rows show it, so that pandas can parse at full speed."""
    for row in body[:_SAMPLE].split("\n")[:-1]:
        if mark := count_marks(split(row, delimiter)).mark:
            return mark
    commas = _QUOTED_COMMA.search(body) if delimiter == "," else "," in body
    return None if commas or delimiter == ";" else "."


def _check_widths(rows: TextLines, width: int, delimiter: str) -> None:
    """Refuse rows whose fields cannot be assigned to the columns, and warn of short rows."""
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
