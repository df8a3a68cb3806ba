"""What the writers share: replacing a file atomically, and a progress bar."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    with tempfile.TemporaryDirectory(prefix=".xgeostat-", dir=path.parent) as folder:
        draft = Path(folder, "draft" + path.suffix)
        yield draft
        draft.replace(path)


def progress(values: int) -> Any:
    """Return a progress bar for that number of values, which shows only on a terminal."""
    return tqdm(total=values, desc="Writing", unit=" values", unit_scale=True, disable=None)
