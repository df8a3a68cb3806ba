"""Reading the format of GSLIB and Geo-EAS: a title, a count, a line per name, and numbers."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace

from xgeostat.errors import OptionError
from xgeostat.io.tables.fields import BLANKS, filled_rows, parse_fields, split
from xgeostat.io.tables.layout import column_names
from xgeostat.io.tables.numbers import is_number
from xgeostat.io.tables.table import Dialect, Table

#: The count may be followed by a grid's geometry or by a remark.
_COUNT = re.compile(r"\s*([1-9]\d{0,4})(\s.*|,*)")
_UNIT = re.compile(
    r"[kcm]?m[23]?|met(er|re)s?|f(ee)?t|pp[mbt]|m?d|percent|deg(rees)?|\S*%|-|\w+/\w+|[\[(].+[])]",
    re.IGNORECASE,
)


def is_gslib(lines: list[str]) -> bool:
    """Tell the format by its shape, since .dat, .out and .txt are used for anything."""
    if len(lines) < 3 or not (found := _COUNT.fullmatch(lines[1])):
        return False
    count = int(found[1])
    labels, rest = lines[2 : 2 + count], filled_rows(lines[2 + count : 12 + count], ",").texts
    named = all(own.strip() and not all(map(is_number, own.split()[:2])) for own in labels)
    if not (named and len(labels) == count and rest):
        return False
    return len(split(rest[0], _delimiter(rest[0], count))) == count or not found[2].strip()


def read_gslib(lines: list[str], dialect: Dialect, text: Collection[Hashable] = ()) -> Table:
    """Read lines that `is_gslib` accepts."""
    count = int(lines[1].split()[0].rstrip(","))
    labels = [line.strip().rstrip(",") for line in lines[2 : 2 + count]]
    described = [_describe(label) for label in labels]
    short = [name for name, _ in described]
    own = [name if short.count(name) == 1 else labels[at] for at, name in enumerate(short)]
    if dialect.names is not None and len(dialect.names) != count:
        raise OptionError(f"names= lists {len(dialect.names)} columns, but the file has {count}.")
    names = column_names(own if dialect.names is None else list(map(str, dialect.names)))
    first = next(line for line in lines[2 + count :] if line.strip())
    delimiter = dialect.delimiter or _delimiter(first, count)
    rows = filled_rows(lines[2 + count :], delimiter, first=3 + count)
    attrs = {name: attrs for name, (_, attrs) in zip(names, described, strict=True)}
    return replace(parse_fields(rows, names, delimiter, dialect, text), attrs=attrs)


def _delimiter(row: str, count: int) -> str:
    return "," if count > 1 and row.count(",") == count - 1 else BLANKS


def _describe(label: str) -> tuple[str, dict[str, str]]:
    """Take the name from a line that may go on with units and a description."""
    head, *remark = re.split(r"\s{2,}|\t", label, maxsplit=1)
    words, attrs = head.split(), {}
    if remark and _UNIT.fullmatch(unit := remark[0].split()[0]):
        attrs["units"] = unit
    if remark and remark[0] != attrs.get("units"):
        attrs["long_name"] = remark[0]
    if len(words) > 1 and _UNIT.fullmatch(words[-1]):
        attrs["units"] = words.pop()
        words = words[:-1] if len(words) > 1 and words[-1] == "in" else words
    if "," in head:
        words, attrs["long_name"] = [words[0].rstrip(",")], label
    if (unit := attrs.pop("units", "-").strip("[]()")) != "-":
        attrs["units"] = unit
    return " ".join(words), attrs
