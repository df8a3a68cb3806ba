"""The diagnostics of each target: how far its estimate can be trusted, and what it rests on."""

from collections.abc import Collection

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.results import Output, squared_attributes
from xgeostat.data.samples import Samples
from xgeostat.kernels.kriging.diagnostics import DIAGNOSTICS
from xgeostat.tiling.graph import Arrays

#: Below this share of the target's variance, that of its estimate is only rounding.
_ROUNDING = 1e-12


def describe_diagnostics(names: Collection[str], samples: Samples, dtype: str) -> dict[str, Output]:
    """Describe those of some extras that are diagnostics."""
    axes = samples.axes
    unit = "m" if axes.in_degrees else axes.unit(next(iter(axes.names))).name
    length = {"units": unit} if unit else {}
    attrs = {
        "slope_of_regression": {"long_name": "slope of regression", "units": "1"},
        "efficiency": {"long_name": "kriging efficiency", "units": "1"},
        "lagrange_multiplier": squared_attributes(samples, "Lagrange multiplier"),
        "negative_weight_sum": {"long_name": "sum of the negative weights", "units": "1"},
        "nearest_distance": {"long_name": "distance to the nearest sample used"} | length,
        "mean_distance": {"long_name": "mean distance to the samples used"} | length,
        "group_count": {"long_name": "number of groups used"},
    }
    return {
        name: Output("int32" if name == "group_count" else dtype, attrs[name])
        for name in attrs
        if name in names
    }


def name_diagnostics(rows: Array, variances: Array) -> Arrays:
    """Return the diagnostics, from a solution's rows of them and its kriging variances.

    An estimate's covariance with the truth is the explained variance plus the multiplier, and its
    own variance is that plus the multiplier again. Unsolved targets get NaN, and no groups.
    """
    unsolved = np.isnan(variances)
    prior, multiplier, negative, nearest, mean, groups = np.where(
        unsolved, np.nan, rows[:DIAGNOSTICS]
    )
    explained = prior - variances
    spread = explained + 2 * multiplier
    with np.errstate(divide="ignore", invalid="ignore"):
        # A known mean, which is all that a far target gets, is conditionally unbiased.
        slope = np.where(spread <= _ROUNDING * prior, 1, (explained + multiplier) / spread)
        efficiency = explained / prior
    return {
        "slope_of_regression": slope,
        "efficiency": efficiency,
        "lagrange_multiplier": multiplier,
        "negative_weight_sum": negative,
        "nearest_distance": nearest,
        "mean_distance": mean,
        "group_count": np.where(unsolved, 0, groups.round()),
    }
