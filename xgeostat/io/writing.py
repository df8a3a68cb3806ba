"""The progress bar of the writers."""

from typing import Any

from tqdm import tqdm


def progress(values: int) -> Any:
    """Return a progress bar for that number of values, which shows only on a terminal."""
    return tqdm(total=values, desc="Writing", unit=" values", unit_scale=True, disable=None)
