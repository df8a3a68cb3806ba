"""The disk cache of compiled kernels. Whatever goes wrong with it costs a compile and no more.

numba's own cache lets the errors of the disk through. It runs whatever machine code a file holds.
And it numbers the entries of all processors in one index without a lock, so that two writers can
leave one processor's entry pointing at the other's code.
"""

import contextlib
import hashlib
import pickle
from typing import Any

import numba
from numba.core import caching, serialize


def enable_cache(compiled: Any) -> None:
    """Cache a numba function on disk, unless no folder is writable."""
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(compiled.py_func, compiled.targetctx.codegen())


class _ForgivingCache(caching.FunctionCache):
    """Has files of its own for each processor and release of numba, and takes errors for misses."""

    def __init__(self, function: Any, codegen: Any) -> None:
        super().__init__(function)
        builder = repr((numba.__version__, codegen.magic_tuple())).encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(builder).hexdigest()[:8]}"
        self._cache_file = _CheckedFiles(
            self.cache_path, name, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling garbage can raise any error
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


class _CheckedFiles(caching.IndexDataCacheFile):
    """An index, and data files that each hold their own key and a checksum."""

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        checksum, entry = stored
        if hashlib.sha256(entry).digest() != checksum:
            return None
        stored_key, data = pickle.loads(entry)
        return data if stored_key == key else None

    def _load_index(self) -> dict[Any, str]:
        """Take a damaged index for an empty one, so that the next save replaces it."""
        with contextlib.suppress(Exception):
            index = super()._load_index()
            names = {self._data_name(number + 1) for number in range(len(index))}
            if set(index.values()) == names:
                return index
        return {}
