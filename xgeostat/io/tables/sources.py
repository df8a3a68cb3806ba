"""Getting the bytes of a path or a file object, out of any compression or archive."""

import contextlib
import io
import os
import re
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pandas.io.common import get_handle

from xgeostat.errors import DataError, GeostatError, OptionError

Source = str | os.PathLike[str] | IO[Any]

_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar(\0|  \0)",
}
#: The members that mark a ZIP file as an .xlsx or an .ods spreadsheet.
_OF_SPREADSHEETS = {"[Content_Types].xml", "mimetype"}
#: What operating systems and authors put into an archive beside the data.
_CLUTTER = re.compile(r"\..*|thumbs\.db|desktop\.ini", re.IGNORECASE)
_NOTES = re.compile(r"(read_?me|licen[cs]e).*|.*\.(pdf|md|html?|docx?)", re.IGNORECASE)
#: The other files of a shapefile and of MapInfo's layers, by how the main file starts.
_SIDECARS = {
    rb"\0\0\x27\x0a": (".shx", ".dbf", ".prj", ".cpg"),
    rb"(?i)\s*!table\s": (".dat", ".map", ".id", ".ind"),
    rb"(?i)\s*version\s+\d+\s+charset\s": (".mid",),
}


@contextlib.contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turn what a library raises on a damaged file into a `DataError`."""
    try:
        yield
    except (GeostatError, ImportError, MemoryError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except UnicodeError as error:
        raise DataError(
            f"The {kind}'s text is in another encoding ({error}). Give its path and encoding=."
        ) from error
    except BaseException as error:  # its class depends on the damage; Rust's panic is no Exception
        raise DataError(
            f"The {kind} is damaged, cut short or locked ({error}). Download or save it again."
        ) from error


def read_files(source: Source, encoding: str | None) -> dict[str, bytes]:
    """Return by name the content of a file and of any sidecars, or of the files that it packs."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.suffix.lower() == ".gdb" and path.is_dir():
            return {f"{path.name}/{file.name}": file.read_bytes() for file in path.iterdir()}
        with get_handle(source, "rb", compression=None, is_text=False) as opened:
            content = opened.handle.read()
    else:
        path, content = Path(str(getattr(source, "name", "file"))), _read_object(source, encoding)
    if not content.strip():
        raise DataError(f"{path} is empty, or has been read to its end.")
    return _unpack(path.name, content) | _read_sidecars(path, content)


def _read_object(file: IO[Any], encoding: str | None) -> bytes:
    if not hasattr(file, "read"):
        raise DataError(
            f"Give a path or an open file, not {type(file).__name__}. Or use xg.points."
        )
    if getattr(file, "closed", False):
        raise DataError("The file is closed. Open it, or give its path.")
    with refusing_damage("file"):
        content = file.read()
    if not isinstance(content, str):
        return bytes(content)
    if encoding is not None:
        raise OptionError("encoding= does not apply to a file that is open as text. Use 'rb'.")
    return content.encode(errors="surrogateescape")


def _read_sidecars(path: Path, content: bytes) -> dict[str, bytes]:
    suffixes = next((listed for start, listed in _SIDECARS.items() if re.match(start, content)), ())
    files = (path.with_suffix(cased) for end in suffixes for cased in (end, end.upper()))
    return {file.name: file.read_bytes() for file in files if file.is_file()}


def _unpack(name: str, content: bytes, depth: int = 4) -> dict[str, bytes]:
    """Undo compressions and archives, known by their first bytes, down to a few levels."""
    packing = next((key for key, start in _PACKINGS.items() if re.match(start, content)), None)
    if packing is None or not depth:
        return {name: content}
    with refusing_damage("compressed file or spreadsheet"):
        members = _members(name, io.BytesIO(content), packing)
    if _OF_SPREADSHEETS & members.keys():
        return {name: content}
    return {
        inner: data
        for member, packed in members.items()
        if not _CLUTTER.fullmatch(PurePosixPath(member).name) or member == name
        for inner, data in _unpack(member, packed, depth - 1).items()
    }


def _members(name: str, file: IO[bytes], packing: str) -> dict[str, bytes]:
    if packing == "zip":
        with zipfile.ZipFile(file) as zipped:
            return {
                item.filename: zipped.read(item) for item in zipped.infolist() if not item.is_dir()
            }
    if packing == "tar":
        with tarfile.open(fileobj=file) as tar:
            files = {item.name: tar.extractfile(item) for item in tar if item.isfile()}
            return {key: opened.read() for key, opened in files.items() if opened}
    with get_handle(file, "rb", compression=packing, is_text=False) as opened:
        return {name: opened.handle.read()}


def only_file(files: dict[str, bytes]) -> bytes:
    """Return the content of the one file that can be a table."""
    tables = [name for name in files if not _NOTES.fullmatch(PurePosixPath(name).name)] or [*files]
    if len(tables) > 1:
        raise DataError(
            f"The archive holds several files: {tables[:10]}. Unpack it, or give one of them "
            "open, as zipfile.ZipFile(path).open(name) does."
        )
    if not tables or not files[tables[0]].strip():
        raise DataError("The compressed file is empty.")
    return files[tables[0]]
