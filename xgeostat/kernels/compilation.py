"""The two decorators that compile kernels, and their disk cache.

Kernels are serial and release the GIL: Dask supplies the threads.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

#: For an argument of a helper, which a plain 0 would have compiled a second time as a literal.
ZERO: Any = np.int64(0)

Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    compile_ = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, compile_(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, once for all inputs, and cache it where possible."""
    # numba names its cache files after the function, and watches only the function's own file.
    # With the digest in the name, an edit to a helper in another file is noticed too.
    function.__qualname__ += f"_{_source_digest()}"
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable: compile in every process
        compiled.enable_caching()

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(_read_only, arguments))

    call.compiled = compiled  # type: ignore[attr-defined]
    return cast(Function, call)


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
