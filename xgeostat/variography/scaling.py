"""The factor by which a step's variogram differs from the pooled one (Bárdossy's section 8.3)."""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, check_choice


def check_scaling(scaling: str | None, samples: Samples) -> None:
    """Refuse an unknown ``scaling``, and scaling by the mean if any value is negative."""
    if scaling is not None:
        check_choice("scaling", scaling, ("mean", "variance"))
    if scaling == "mean" and (count := np.count_nonzero(samples.values < 0)):
        raise DataError(
            f"scaling='mean' is for amounts, and {samples.name!r} has {count} negative value(s). "
            "Use scaling='variance'."
        )


def scale_of(values: Array, scaling: str | None) -> float:
    """Return the squared mean or the variance of a step's values, or NaN if they give none."""
    if scaling is None:
        return 1.0
    if scaling == "mean":
        return float(values.mean() ** 2) if len(values) and values.min() >= 0 else math.nan
    return float(np.var(values - values[0], ddof=1)) if len(values) > 1 else math.nan
