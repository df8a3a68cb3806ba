"""What the writers share: the progress bar, the types of numbers, and arrays in a plain file."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from xgeostat.io.drafts import Draft
from xgeostat.tiling.streaming import Window


def progress(values: int) -> Any:
    """Return a progress bar for that number of values, which shows only on a terminal."""
    return tqdm(total=values, desc="Writing", unit=" values", unit_scale=True, disable=None)


def storable(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the nearest type of numbers that any format has."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


@contextlib.contextmanager
def updating(draft: Draft) -> Iterator[BinaryIO]:
    """Open a draft to write anywhere in it. Closing it writes too, and so may fail."""
    with draft.writing():
        draft.path.touch()
        file = draft.path.open("r+b")
    try:
        yield file
    except BaseException:
        with contextlib.suppress(OSError):  # the first error says more
            file.close()
        raise
    with draft.writing():
        file.close()


@dataclass(eq=False)
class ArraySink:
    """An array that lies in a file in C order, from some byte on."""

    draft: Draft
    file: BinaryIO
    start: int
    shape: tuple[int, ...]
    bar: Any = None

    def __setitem__(self, window: Window, values: NDArray[Any]) -> None:
        if not values.size:
            return
        # The file has the window in runs: from the last dim that it does not span, to the end.
        cut = max(
            (dim for dim, size in enumerate(self.shape) if values.shape[dim] < size), default=0
        )
        firsts = [np.arange(part.start, part.stop) for part in window[:cut]]
        firsts += [np.array([part.start]) for part in window[cut:]]
        places = np.ravel_multi_index(np.ix_(*firsts), self.shape).ravel()
        runs = np.ascontiguousarray(values).reshape(-1, math.prod(values.shape[cut:]))
        with self.draft.writing():
            for place, run in zip(places.tolist(), runs, strict=True):
                self.file.seek(self.start + place * values.itemsize)
                self.file.write(run.tobytes())
        if self.bar is not None:
            self.bar.update(values.size)
