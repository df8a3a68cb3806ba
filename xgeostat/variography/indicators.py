"""Parsing ``indicator=``, ``quantiles=`` and ``thresholds=``, for variograms and kriging."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array
from xgeostat.data.results import Layers, value_attributes
from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, OptionError, as_number, unknown

MOST_CATEGORIES = 256
_MOST_THRESHOLDS = 100_000


def is_categorical(indicator: Any) -> bool:
    """Tell whether the data's values are to be taken as labels."""
    if isinstance(indicator, str) and indicator != "categories":
        hint = "A list of thresholds works too."
        raise OptionError(f"{unknown('indicator', indicator, ['categories'])} {hint}")
    return isinstance(indicator, str)


def parse_limits(indicator: Any, samples: Samples) -> tuple[Layers, Array]:
    """Return the thresholds of ``indicator=`` as layers, and as limits to compare with.

    The limits allow for the data's precision, so a float32 0.2 is not above 0.2.
    """
    thresholds = _as_numbers("indicator", indicator)
    if len(thresholds) > _MOST_THRESHOLDS:
        raise OptionError(
            f"{len(thresholds):,} thresholds are too many: the limit is {_MOST_THRESHOLDS:,}."
        )
    if not len(thresholds) or np.isinf(thresholds).any() or (np.diff(thresholds) <= 0).any():
        raise OptionError(f"indicator must list finite thresholds in rising order: {indicator!r}.")
    layers = Layers("threshold", thresholds, value_attributes(samples, "threshold"))
    if samples.single_precision:
        return layers, np.maximum(thresholds, thresholds.clip(-1e38, 1e38).astype(np.float32))
    return layers, thresholds


def category_layers(labels: NDArray[Any], name: str) -> Layers:
    """Return a layer per category, and refuse so many that they must be a measurement."""
    if len(labels) > MOST_CATEGORIES:
        raise DataError(
            f"{name!r} has at least {len(labels):,} different values, and the limit for categories "
            f"is {MOST_CATEGORIES}. For a measurement give thresholds, as in indicator=[1, 5]."
        )
    return Layers("category", labels, {"long_name": "category"})


def parse_quantiles(quantiles: Any) -> Array:
    """Interpret the ``quantiles`` argument, which may be None."""
    levels = _as_numbers("quantiles", [] if quantiles is None else quantiles)
    if ((levels <= 0) | (levels >= 1)).any():
        raise OptionError(f"quantiles must lie between 0 and 1, both excluded: {quantiles!r}.")
    return levels


def parse_thresholds(thresholds: Any) -> Array:
    """Interpret the ``thresholds`` argument, which may be None."""
    limits = _as_numbers("thresholds", [] if thresholds is None else thresholds)
    if np.isinf(limits).any():
        raise OptionError(f"thresholds must be finite: {thresholds!r}.")
    return limits


def _as_numbers(name: str, given: Any) -> Array:
    """Return one number or several as an array."""
    return np.array([as_number(f"Each of {name}", item) for item in np.atleast_1d(given).tolist()])
