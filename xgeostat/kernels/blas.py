"""Calling BLAS on parts of matrices, and keeping it from starting threads inside Dask's."""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import threadpoolctl
from numba.extending import get_cython_function_address

from xgeostat.arrays import Array
from xgeostat.kernels.compilation import check_interrupt

_lock = threading.Lock()
_limits = contextlib.ExitStack()
_users = 0


def call_blas(name: str, *arguments: str | int | float | Array) -> None:
    """Call a routine of SciPy's BLAS, with each matrix standing for its leading dimension too.

    SciPy's own wrappers would copy a part of a matrix. NumPy has another BLAS, and the threads of
    the two slow each other when they take turns.
    """
    check_interrupt()
    references = [reference for argument in arguments for reference in _references(argument)]
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(references))(address)(*references)


def _references(argument: str | int | float | Array) -> list[Any]:
    if isinstance(argument, str):
        return [ctypes.c_char_p(argument.encode())]
    if isinstance(argument, int):
        return [ctypes.byref(ctypes.c_int(argument))]
    if isinstance(argument, float):
        return [ctypes.byref(ctypes.c_double(argument))]
    down, across = (stride // argument.itemsize for stride in argument.strides)
    if argument.dtype != np.float64 or (down != 1 and len(argument) > 1 and argument.size):
        raise TypeError("BLAS takes matrices of doubles with contiguous columns.")
    return [argument.ctypes.data, *_references(max(across, len(argument), 1))]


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
