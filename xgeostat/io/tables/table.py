"""A table file's text and raw cells, and the options that say how it is written."""

import codecs
import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.errors import DataError, OptionError, as_flag, unknown, warn

Missing = float | str | Sequence[float | str]

#: UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: By their first bytes, the formats that are no table of text.
_OTHER_FORMATS = {
    (b"CDF\x01", b"CDF\x02", b"\x89HDF"): "NetCDF. Open it with xarray.open_dataset",
    (b"II*\0", b"MM\0*", b"II+\0"): "a TIFF. Open it with rioxarray.open_rasterio",
    (b"PAR1\x15",): "Parquet. Open it with pandas or GeoPandas, and use xg.points",
}
#: What another code page turns into: runs of accented letters, or symbols that are seldom typed.
_UNLIKE_WESTERN = re.compile(r"[^\0-\x7f]{3}|[\ufffd¤¥¦¨¬¯¹ƒ†‡]|[a-z]³[a-z]|£[^\W\d]")
_BLANK = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
#: Soft hyphens, spaces of no width and marks of direction. Joiners stay, since scripts need them.
_INVISIBLE = re.compile("[\xad\u180e\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """The options of `read_points` that say how a file is written. None means to detect it."""

    x: Hashable | None = None
    y: Hashable | None = None
    missing: Missing | None = None
    names: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    layer: str | int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and not _is_character(self.delimiter):
            raise OptionError(
                f"delimiter must be one character, or ' ' for any blanks, not {self.delimiter!r}."
            )
        if self.names is not None and (np.ndim(self.names) != 1 or not len(self.names)):
            raise OptionError(f"names must list a name for each column, not {self.names!r}.")
        for order in "dayfirst", "yearfirst":
            if getattr(self, order) is not None:
                as_flag(order, getattr(self, order))
        if self.dayfirst and self.yearfirst:
            raise OptionError("dayfirst and yearfirst cannot both be True. Give one of them.")

    @property
    def markers(self) -> list[Any]:
        """The numbers and words that were declared to be missing."""
        return [] if self.missing is None else np.ravel(np.array(self.missing, object)).tolist()

    def refuse(self, kind: str, *options: str) -> None:
        """Refuse options that mean nothing for this kind of file."""
        for option in options:
            if getattr(self, option) is not None:
                raise OptionError(f"{option}= does not apply to {kind}.")


@dataclass(frozen=True)
class Table:
    """Named columns of numbers or of text, whose index is the row in the file, from 1."""

    cells: pd.DataFrame
    #: By column, the attrs that the file gives, such as units.
    attrs: dict[str, dict[str, str]] = field(default_factory=dict)
    #: The decimal mark of the columns that are numbers already.
    mark: str | None = None
    #: Whether 1.234 may be taken for a fraction while nothing speaks against it.
    trusts_points: bool = True


def _is_character(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and value not in '\r\n"'


def choose_part(option: str, wanted: str | int | None, names: list[str]) -> list[str]:
    """Return the sheet or the layer that is wanted by name or by position, or else all of them."""
    if type(wanted) is int and 0 <= wanted < len(names):
        wanted = names[wanted]
    if wanted is not None and wanted not in names:
        raise OptionError(unknown(option, wanted, names))
    return names if wanted is None else [str(wanted)]


def normalize_text(text: str) -> str:
    """Return text with one kind of space, and one spelling of each accented letter."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _BLANK.sub(" ", _INVISIBLE.sub("", text)))


def decode(content: bytes, encoding: str | None) -> str:
    """Return normalized text with one kind of line end."""
    for starts, what in _OTHER_FORMATS.items():
        if content.startswith(starts):
            raise DataError(f"The file is no table of text, but {what}.")
    text = _decoded(content, encoding or _find_encoding(content))
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    return normalize_text(text.rstrip("\x1a"))


def _find_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        high_bytes = content[offset:2000:2]  # 0 for all of ASCII
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return None


def _decoded(content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise OptionError(f"Unknown encoding {encoding!r}. Give one such as 'cp1251'.") from None
    except UnicodeDecodeError as error:
        if encoding is None:
            return _as_western(content.removeprefix(codecs.BOM_UTF8))
        row = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"Row {row} is not {encoding} text. Give the right encoding=.") from None


def _as_western(content: bytes) -> str:
    text = content.decode("cp1252", errors="replace")
    if odd := _UNLIKE_WESTERN.search(text):
        row = text.count("\n", 0, odd.start()) + 1
        warn(
            f"The file is not UTF-8, and as Western Windows text has {odd[0]!r} in row {row}. If "
            "that is wrong, give its encoding=, such as 'cp1250', 'cp1251' or 'gbk'."
        )
    return text
