"""From a file to its bytes, and from those to text."""

import codecs
import os
import re
import unicodedata

from pandas.io.common import get_handle

from xgeostat.errors import DataError, OptionError, warn

#: UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    (b"CDF\x01", b"CDF\x02", b"\x89HDF"): "NetCDF. Open it with xarray.open_dataset",
    (b"II*\0", b"MM\0*", b"II+\0"): "a TIFF. Open it with rioxarray.open_rasterio",
    (
        b"SQLite format",
        b'{"type"',
        b'{\n"type"',
        b"\0\0\x27\x0a",
    ): "a GIS layer. Open it with geopandas.read_file",
    (b"PAR1\x15",): "Parquet. Open it with pandas, and use xg.points",
}
#: What another code page turns into: runs of accented letters, or symbols that are seldom typed.
_UNLIKE_WESTERN = re.compile(r"[^\0-\x7f]{3}|[\ufffd¤¥¦¨¬¯¹ƒ†‡]|[a-z]³[a-z]|£[^\W\d]")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read a file, which pandas unpacks if its name says that it is compressed."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a file, not {type(path).__name__}. Or use xg.points.")
    with get_handle(path, "rb", compression="infer", is_text=False) as opened:
        content = opened.handle.read()
    if not content.strip():
        raise DataError(f"{os.fspath(path)} is empty.")
    return content


def decode(content: bytes, encoding: str | None) -> str:
    """Return text with one kind of line end, and one spelling of each accented letter."""
    for starts, what in _OTHER_FORMATS.items():
        if content.startswith(starts):
            raise DataError(f"The file is no table of text, but {what}.")
    text = _decoded(content, encoding or _find_encoding(content))
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))


def _find_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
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
