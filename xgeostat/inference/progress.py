"""The progress bar of a long fit."""

from typing import Any

from xgeostat.tiling.progress import progress_bar

#: A fit that is done within so many seconds shows no progress.
DELAY = 3.0


def progress(action: str, unit: str, total: int | None = None) -> Any:
    """Return a bar, or without a total a counter, that is cleared in the end."""
    return progress_bar(action, unit, total, DELAY, leave=False)
