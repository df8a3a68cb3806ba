"""The progress bar of a long fit."""

from typing import Any

from tqdm import tqdm

#: A fit that is done within so many seconds shows no progress.
DELAY = 3.0


def progress(action: str, unit: str, total: int | None = None) -> Any:
    """Return a bar, or without a total a counter, that is cleared in the end."""
    return tqdm(total=total, desc=action, unit=f" {unit}", delay=DELAY, leave=False, mininterval=1)
