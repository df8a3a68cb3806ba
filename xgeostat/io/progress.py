"""The progress bar of a file that is being written."""

from typing import Any

from tqdm import tqdm


def progress(values: int) -> Any:
    """Return a bar for so many values, which shows only on a terminal."""
    return tqdm(total=values, desc="Writing", unit=" values", unit_scale=True, disable=None)
