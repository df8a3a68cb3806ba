"""Reading delimited text."""

import itertools
import re
from collections.abc import Collection, Hashable
from dataclasses import replace

from xgeostat.data.points import find_columns
from xgeostat.io.tables.fields import BLANKS, GAPS, TextLines, filled_rows, parse_fields, split
from xgeostat.io.tables.layout import (
    HEAD,
    TAIL,
    Header,
    Row,
    column_names,
    count_notes,
    find_header,
    no_header,
    parse_units,
)
from xgeostat.io.tables.table import Dialect, Table

#: In order of preference, where two fit equally well.
_DELIMITERS = (",", ";", "\t", "|", BLANKS, GAPS)
_COMMENT_STARTS = ("#", "%", "//", "!")
#: NumPy and others write the header as a comment. "#id" is a name of its own.
_HEADER_MARK = re.compile(r"\s*[#%](?: +(?![ ,;|])|(?=x\b|lon|east))", re.IGNORECASE)
_HEAD_CHARACTERS = 100_000


def read_delimited(lines: list[str], dialect: Dialect, text: Collection[Hashable]) -> Table:
    """Find the delimiter and the header together, and read the rows below."""
    header, delimiter = _find_layout(lines, dialect)
    names = column_names(header.names)
    rows = filled_rows(lines, delimiter).part(header.end)
    labelled = names[0] not in find_columns(names, dialect.x, dialect.y).values()
    rows = _without_comments(rows, delimiter, len(names) if labelled else None)
    units, skipped = parse_units(names, [split(row, delimiter) for row in rows.texts[:3]])
    rows = rows.part(skipped)
    tail = [split(row, delimiter) for row in rows.texts[-TAIL:]]
    rows = rows.part(0, len(rows.texts) - count_notes(tail, rows.numbers, len(names)))
    return replace(parse_fields(rows, names, delimiter, dialect, text), attrs=units)


def _find_layout(lines: list[str], dialect: Dialect) -> tuple[Header, str]:
    sizes = itertools.accumulate(map(len, lines[:HEAD]))
    head = lines[: max(sum(size < _HEAD_CHARACTERS for size in sizes), 20)]
    found, sample = [], "".join(head)
    for delimiter in [dialect.delimiter] if dialect.delimiter else _DELIMITERS:
        if delimiter in sample or delimiter == (dialect.delimiter or BLANKS):
            header = find_header(_head_rows(head, delimiter), dialect, delimiter[0] != BLANKS)
            found += [(header, delimiter)] if header else []
    if not found:
        raise no_header(dialect)
    return max(found, key=lambda own: own[0][:3])


def _head_rows(head: list[str], delimiter: str) -> list[Row]:
    texts = filled_rows(head, delimiter).texts
    rows = [split(_uncommented(text), delimiter) for text in texts]
    for at, (text, following) in enumerate(itertools.pairwise(texts)):
        # R's write.table gives no name to its column of row names.
        quoted = text.count('"') == 2 * len(rows[at]) and following.startswith('"')
        if quoted and len(rows[at + 1]) == len(rows[at]) + 1 and rows[at + 1][-1]:
            rows[at] = ["", *rows[at]]
    return rows


def _uncommented(text: str) -> str:
    return text[found.end() :] if (found := _HEADER_MARK.match(text)) else text


def _without_comments(rows: TextLines, delimiter: str, width: int | None) -> TextLines:
    """Take the `width` of the rows, if their first field is one that may start with a mark."""
    marked = [at for at, row in enumerate(rows.texts) if row.lstrip().startswith(_COMMENT_STARTS)]
    comments = {at for at in marked if _is_comment(rows.texts[at].lstrip(), delimiter, width)}
    if not comments:
        return rows
    kept = [at for at in range(len(rows.texts)) if at not in comments]
    return TextLines([rows.texts[at] for at in kept], [rows.numbers[at] for at in kept])


def _is_comment(text: str, delimiter: str, width: int | None) -> bool:
    """Tell a comment from a row of data that starts with "#12" or "#N/A"."""
    if "\n" in text:  # its quotes hold other lines, which must not vanish with it
        return False
    return bool(re.match(r"[#%/!]+\s", text)) or len(split(text, delimiter)) != width
