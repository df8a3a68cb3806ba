"""Keeping BLAS from starting threads of its own inside Dask's."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import threadpoolctl

_lock = threading.Lock()
_limits = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is process-wide, so the last task to leave lifts it."""
    global _users
    with _lock:
        if not _users:
            _limits.callback(_controller().limit(limits=1, user_api="blas").restore_original_limits)
            _give_up_control()
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
                _give_up_control()


def _give_up_control() -> None:
    """Let any thread make the next change. threadpoolctl 3.8 ignores all but the one that began."""
    for library in _controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@functools.cache
def _controller() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()  # scans the loaded libraries, which is slow
