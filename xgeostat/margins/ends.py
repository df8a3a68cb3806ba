"""Interpreting the arguments that say how an anamorphosis ends."""

import math
from typing import Any

import numpy as np

from xgeostat.errors import DataError, OptionError, as_number
from xgeostat.margins.tails import check_kind


def read_tails(tails: Any) -> tuple[str | None, str | None]:
    """Interpret the ``tails`` argument."""
    kinds = list(tails) if isinstance(tails, tuple | list) else [tails] * 2
    if len(kinds) != 2:
        raise OptionError(f"tails must be one kind, or the lower and the upper one: {tails!r}.")
    for kind in kinds:
        check_kind("linear" if kind is None else kind)
    return kinds[0], kinds[1]


def read_bounds(bounds: Any) -> tuple[float, float]:
    """Interpret the ``bounds`` argument, with infinity for an open end."""
    ends = (None, None) if bounds is None else bounds
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise OptionError(f"bounds must be (least, greatest), with None for no bound: {bounds!r}.")
    low = -math.inf if ends[0] is None else as_number("The lower bound", ends[0])
    return low, math.inf if ends[1] is None else as_number("The upper bound", ends[1])


def check_within(bounds: tuple[float, float], least: float, greatest: float) -> None:
    """Refuse bounds that do not hold the data."""
    if not bounds[0] <= least <= greatest <= bounds[1]:
        raise DataError(
            f"The values run from {least:g} to {greatest:g}, beyond the bounds {bounds[0]:g} and "
            f"{bounds[1]:g}. Widen the bounds, or clip the values."
        )
