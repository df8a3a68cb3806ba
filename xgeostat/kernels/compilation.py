"""Compiling kernels, calling them, and stopping them after Ctrl-C.

Kernels are serial and release the GIL: Dask supplies the threads.

Python raises KeyboardInterrupt only in the main thread, and only between its own instructions. So
the tasks of a computation share a stop flag. It is read before every kernel and every pass of the
compiler, and inside the kernels that can run for long.
"""

import concurrent.futures
import contextlib
import contextvars
import functools
import hashlib
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler_lock, event

from xgeostat.kernels.cache import enable_cache

#: For an argument of a helper, which a plain 0 would have compiled a second time as a literal.
ZERO: Any = np.int64(0)

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

#: In the tasks of a computation, one byte that is set once nobody waits for them any more.
stop_flag: contextvars.ContextVar[Any] = contextvars.ContextVar("stop_flag", default=None)
_NEVER_SET = np.zeros(1, np.uint8)
#: So many operations take about a second at most, which Ctrl-C can wait for.
_BRIEF = 1e9


def helper(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, _jit(function, no_cpython_wrapper=True))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, once for all inputs, and cache it where possible."""
    # numba names its cache files after the function, and watches only the function's own file.
    # With the digest in the name, an edit to a helper in another file is noticed too.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = _jit(function, nogil=True)
    enable_cache(compiled)
    if numba.config.DISABLE_JIT:  # numba's own functions, which kernels call, must compile too
        compiled.compile = _jit_enabled()(compiled.compile)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        check_interrupt()
        return compiled(*map(_read_only, arguments))

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(Function, call)


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    with _jit_enabled():
        return numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Suspend NUMBA_DISABLE_JIT, since vectors and pointers exist only in compiled code."""
    if not (disabled := numba.config.DISABLE_JIT):
        yield
        return
    with compiler_lock.global_compiler_lock:
        numba.config.DISABLE_JIT = 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def check_interrupt() -> None:
    """Raise KeyboardInterrupt in a task whose computation has been given up."""
    if (stop := stop_flag.get()) is not None and stop[0]:
        raise KeyboardInterrupt


def run_stoppable(operations: float, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a kernel whose last argument is a stop flag, and which returns early once that is set.

    If it may take many `operations`, the main thread hands it to another and stays alert.
    """
    if operations > _BRIEF and threading.current_thread() is threading.main_thread():
        return _in_thread(function, arguments)
    stop = stop_flag.get()
    result = function(*arguments, _NEVER_SET if stop is None else stop)
    check_interrupt()  # or an unfinished result would be used
    return result


def _in_thread(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    stop = np.zeros(1, np.uint8)
    with concurrent.futures.ThreadPoolExecutor(1, "xgeostat", stop_flag.set, (stop,)) as pool:
        try:
            running = pool.submit(function, *arguments, stop)
            while not running.done():  # on Windows a wait without a timeout ignores Ctrl-C
                concurrent.futures.wait([running], timeout=0.1)
            return running.result()
        finally:
            stop[0] = 1


class _CompilerWatch(event.Listener):
    """Stops the compilation of a kernel, which takes seconds, between two passes."""

    def on_start(self, started: Any) -> None:
        if str(started.data.get("module")).startswith(__package__):
            check_interrupt()

    def on_end(self, ended: Any) -> None:
        """Let the next pass do the check."""


event.register("numba:run_pass", _CompilerWatch())


def _read_only(argument: Any) -> Any:
    """Mark every array read-only, since numba would compile again for each mix of flags.

    Workers may hand us read-only arrays. Kernels write through pointers, which ignore the flag.
    """
    if isinstance(argument, tuple):
        return type(argument)(*map(_read_only, argument))
    if isinstance(argument, np.ndarray):
        argument = argument.view()
        argument.flags.writeable = False
    return argument


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
