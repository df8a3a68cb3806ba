"""Letting a task reuse the memory that it frees.

Dask starts its workers with glibc set to hand freed memory back to the system at once. A kriging
frees and needs the same few megabytes for every batch, and would spend much of its time on having
them mapped again. So while such tasks run, glibc has limits like those that it would reach by
itself, and afterwards Dask's again.
"""

import contextlib
import ctypes
import functools
import platform
import threading
from collections.abc import Iterator

import psutil

#: The options of `mallopt`: the free memory that is kept, and the size that is mapped on its own.
_TRIM, _MAP = -1, -3
_DASKS = {_TRIM: 2**16, _MAP: 2**17}
_ROOMY = {_TRIM: 2**27, _MAP: 2**25}


class _Allocator:
    """The limits are the whole process's, so the last task to end restores them."""

    def __init__(self) -> None:
        self._library, self._lock, self._tasks = ctypes.CDLL(None), threading.Lock(), 0

    def count(self, change: int) -> None:
        with self._lock:
            self._tasks += change
            for option, limit in (_ROOMY if self._tasks else _DASKS).items():
                self._library.mallopt(option, limit)


@functools.cache
def _allocator() -> _Allocator | None:
    """Return None unless the settings are Dask's defaults. A user's own are left alone."""
    if platform.libc_ver()[0] != "glibc":
        return None
    # Not os.environ: Dask changes that in the process that starts workers, too late for its glibc.
    try:
        at_start = psutil.Process().environ()
    except (psutil.Error, OSError):
        return None
    settings = {name: value for name, value in at_start.items() if name.startswith("MALLOC_")}
    usual = settings == {"MALLOC_TRIM_THRESHOLD_": str(_DASKS[_TRIM])}
    tuned = "malloc" in at_start.get("GLIBC_TUNABLES", "")
    return _Allocator() if usual and not tuned else None


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Run a task."""
    if allocator := _allocator():
        allocator.count(1)
    try:
        yield
    finally:
        if allocator:
            allocator.count(-1)
