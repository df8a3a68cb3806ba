"""Drafting a file, and putting it in the place of an earlier one, on a disk or at a URL."""

import contextlib
import errno
import glob
import os
import posixpath
import re
import secrets
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from xgeostat.io.sidecars import USUAL_SUFFIXES, find_sidecars

_PREFIX = ".xgeostat-"
#: A protocol has two letters or more, unlike a drive.
_URL = re.compile(r"[a-z][\w+.-]+(::[\w+.-]+)*://", re.IGNORECASE)


@dataclass
class Draft:
    """A local file to write, which takes the place of its destination once it is complete."""

    path: Path
    destination: str
    #: The contents of the files that belong beside it, by what they add to its name.
    sidecars: dict[str, bytes] = field(default_factory=dict)

    def writing(self) -> contextlib.AbstractContextManager[None]:
        """Return a context whose errors of the operating system name the destination."""
        return _explaining(self.destination, self.path.parent)

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield an empty private file beside the draft, and remove it afterwards."""
        with self.writing():
            handle, name = tempfile.mkstemp(self.path.suffix, _PREFIX, self.path.parent)
        os.close(handle)
        try:
            yield Path(name)
        finally:
            Path(name).unlink(missing_ok=True)


def replacing(destination: str | os.PathLike[str]) -> contextlib.AbstractContextManager[Draft]:
    """Return a context with a draft, which replaces a file and its sidecars if the block succeeds.

    The destination is a path or an fsspec URL. A failure leaves its folder as it was.
    """
    if not _URL.match(text := os.fspath(destination)):
        return _replacing_on_disk(Path(text).expanduser().absolute())
    import fsspec
    from fsspec.implementations.local import LocalFileSystem

    system, path = fsspec.url_to_fs(text)
    if isinstance(system, LocalFileSystem):
        return _replacing_on_disk(Path(path))
    return _replacing_at_url(text, system, path)


@contextlib.contextmanager
def _explaining(destination: str, disk: Path | None = None) -> Iterator[None]:
    """Reword an error of the operating system, and keep its number and so its class."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error) or type(error).__name__
        if error.errno == errno.ENOSPC:
            reason = f"the disk of {disk} is full" if disk else "the disk is full"
        message = f"{destination} could not be written: {reason.rstrip('.')}."
        if error.errno is None:
            error.add_note(message)
            raise
        raise OSError(error.errno, message) from error


@contextlib.contextmanager
def _replacing_on_disk(given: Path) -> Iterator[Draft]:
    path = given.resolve()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is a device or a pipe. Give the name of a file.")
    # Not in a temporary folder, whose permissions a file keeps on Windows when it is moved out.
    draft = Draft(path.with_name(_hidden_name()), str(path))
    try:
        with draft.writing():
            draft.path.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        yield draft
        with draft.writing(), contextlib.ExitStack() as changes:
            _copy_permissions(path, draft.path)
            # GDAL looks for sidecars beside the name that it is given, even that of a link.
            for place in dict.fromkeys([path, given.parent.resolve() / given.name]):
                folder = _LocalFolder(place.parent, draft.path)
                changes.enter_context(_replacing_sidecars(folder, place.name, draft.sidecars))
            draft.path.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.path.unlink()


@contextlib.contextmanager
def _replacing_at_url(url: str, system: Any, path: str) -> Iterator[Draft]:
    parent, name = posixpath.split(path)
    if url.endswith("/") or system.isdir(path):
        raise IsADirectoryError(f"{url} is a folder. Give the name of a file.")
    folder, upload = _RemoteFolder(system, parent), _hidden_name()
    try:
        with _explaining(url):
            folder.write(upload, b"")  # to fail before the computation, if it must
        with tempfile.TemporaryDirectory(prefix="xgeostat-") as staging:
            yield (draft := Draft(Path(staging, "draft"), url))
            with _explaining(url):
                # Not to the final name: on some systems an upload that fails leaves a part.
                system.put_file(str(draft.path), folder.path(upload))
                with _replacing_sidecars(folder, name, draft.sidecars):
                    folder.move(upload, name)
    except BaseException:
        _discard(folder, upload)
        raise


def _hidden_name() -> str:
    return _PREFIX + secrets.token_hex(8)


def _copy_permissions(source: Path, path: Path) -> None:
    """Give a file the owner, group and mode of another, as far as the system allows."""
    if not source.exists():
        return
    status = source.stat()
    for owner in [(-1, status.st_gid), (status.st_uid, -1)] if hasattr(os, "chown") else []:
        with contextlib.suppress(OSError):
            os.chown(path, *owner)
    with contextlib.suppress(OSError):  # FAT and some network shares have no modes
        path.chmod(stat.S_IMODE(status.st_mode))


class _Folder(Protocol):
    """The operations on a folder's files that replacing sidecars takes."""

    def names(self) -> list[str]: ...
    def exists(self, name: str) -> bool: ...
    def read_start(self, name: str, size: int) -> bytes: ...
    def write(self, name: str, content: bytes) -> None: ...
    def move(self, name: str, to: str) -> None: ...
    def remove(self, name: str) -> None: ...


@contextlib.contextmanager
def _replacing_sidecars(folder: _Folder, name: str, new: dict[str, bytes]) -> Iterator[None]:
    """Put new sidecars in the place of all those of a file, and undo that if the block fails."""
    usual = (name + suffix for suffix in USUAL_SUFFIXES)
    names = folder.names() or [*filter(folder.exists, usual)]
    if name not in names and folder.exists(name):  # the system ignores letter case
        names = [other for other in names if other.lower() != name.lower()]
    aside = {old: _hidden_name() for old in find_sidecars(name, names, folder.read_start)}
    with contextlib.ExitStack() as undo:
        for old, hidden in aside.items():
            folder.move(old, hidden)
            undo.callback(folder.move, hidden, old)
        for suffix, content in new.items():
            undo.callback(_discard, folder, name + suffix)
            folder.write(name + suffix, content)
        yield
        undo.pop_all()
    for hidden in aside.values():
        _discard(folder, hidden)


def _discard(folder: _Folder, name: str) -> None:
    """Remove a file if possible: failing to tidy up must not hide what went wrong before."""
    with contextlib.suppress(Exception):
        folder.remove(name)


@dataclass(frozen=True)
class _LocalFolder:
    path: Path
    #: The file whose permissions new ones get.
    template: Path

    def names(self) -> list[str]:
        try:
            return [entry.name for entry in os.scandir(self.path) if not entry.is_dir()]
        except PermissionError:  # a drop box can be written to, but not listed
            return []

    def exists(self, name: str) -> bool:
        return (self.path / name).exists()

    def read_start(self, name: str, size: int) -> bytes:
        with (self.path / name).open("rb") as file:
            return file.read(size)

    def write(self, name: str, content: bytes) -> None:
        (self.path / name).write_bytes(content)
        _copy_permissions(self.template, self.path / name)

    def move(self, name: str, to: str) -> None:
        (self.path / name).replace(self.path / to)

    def remove(self, name: str) -> None:
        (self.path / name).unlink()


@dataclass(frozen=True)
class _RemoteFolder:
    system: Any
    parent: str

    def path(self, name: str) -> str:
        return posixpath.join(self.parent, name)

    def names(self) -> list[str]:
        self.system.invalidate_cache(self.parent)
        entries = self.system.ls(self.parent, detail=True)
        return [posixpath.basename(item["name"]) for item in entries if item["type"] != "directory"]

    def exists(self, name: str) -> bool:
        return bool(self.system.exists(self.path(name)))

    def read_start(self, name: str, size: int) -> bytes:
        return bytes(self.system.cat_file(self.path(name), 0, size))

    def write(self, name: str, content: bytes) -> None:
        self.system.pipe_file(self.path(name), content)

    def move(self, name: str, to: str) -> None:
        source, target = self.path(name), self.path(to)
        if glob.has_magic(source):  # fsspec's own move would take it for a pattern
            self.system.cp_file(source, target)
            self.remove(name)
        else:
            self.system.mv(source, target)

    def remove(self, name: str) -> None:
        self.system.rm_file(self.path(name))
