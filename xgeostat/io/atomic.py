"""Replacing a file only once its successor is complete."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path in a scratch folder to write to, which replaces `path` if the block succeeds."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    with tempfile.TemporaryDirectory(prefix=".xgeostat-", dir=path.parent) as folder:
        draft = Path(folder, "draft" + path.suffix)
        yield draft
        draft.replace(path)
