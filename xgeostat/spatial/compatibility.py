"""Checks that the samples and the target lie in one space, which coordinates alone cannot show."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError, warn
from xgeostat.spatial.axes import Axes
from xgeostat.spatial.crs import Projection, projection

_LENGTH_UNITS = {
    spelling: unit
    for unit, spellings in {
        "m": "m metre meter metres meters",
        "km": "km kilometre kilometer kilometres kilometers",
        "cm": "cm",
        "ft": "ft foot feet",
    }.items()
    for spelling in spellings.split()
}

#: A target this many times the samples' extent away from them is taken for a mistake.
_FAR = 10


def relate_axes(data: Axes, target: Axes) -> Projection | None:
    """Return the way from the target's CRS to the data's; refuse axes that cannot be related."""
    if target.names.keys() != data.names.keys():
        raise DataError(
            f"The data has the axes {list(data.names)} but the target has {list(target.names)}. "
            "A scalar coordinate is no axis (use .expand_dims), and xg.points may need y= or z= "
            "to name a table's columns."
        )
    if target.in_degrees and data.effective_crs is None:
        raise DataError(
            "The target is in longitude and latitude, but the data has no CRS to relate it to "
            "them. Give the data its CRS."
        )
    moving = projection(target.effective_crs, data.effective_crs)
    for role in data.names.keys() & {"z"} if moving else data.names:
        for ours, theirs in zip(_sense(data, role), _sense(target, role), strict=True):
            if ours and theirs and ours != theirs:
                raise DataError(
                    f"The data's {role} is {ours} but the target's is {theirs}. Convert one of "
                    "them, and its attrs."
                )
    return moving


def differ_in_units(first: object, second: object) -> bool:
    """Tell whether two ``units`` attributes are both there, and not spellings of one unit."""
    spelt = {_LENGTH_UNITS.get(text, text) for text in (str(first).lower(), str(second).lower())}
    return bool(first and second) and len(spelt) > 1


def _sense(axes: Axes, role: str) -> tuple[str | None, str | None]:
    """Return the unit and the direction that an axis declares."""
    attrs = axes.variables[role].attrs
    unit = _LENGTH_UNITS.get(str(attrs.get("units")).lower())
    direction = attrs.get("positive")
    return unit and f"in {unit}", direction and f"positive {str(direction).lower()}"


def warn_if_far(samples: NDArray[np.float64], targets: Sequence[NDArray[np.float64]]) -> None:
    """Warn of a target that is nowhere near samples of shape (3, count)."""
    if any(np.isnan(axis).all() for axis in targets):
        return
    low, high = samples[: len(targets)].min(axis=1), samples[: len(targets)].max(axis=1)
    start, end = np.array([(np.nanmin(axis), np.nanmax(axis)) for axis in targets]).T
    gap = np.linalg.norm(np.maximum(np.maximum(start - high, low - end), 0))
    extent = np.linalg.norm(high - low)
    if gap > _FAR * extent > 0:
        warn(
            f"Every target is at least {gap:g} from the {samples.shape[1]} samples, which span "
            f"only {extent:g}. Are both in the same CRS and units, with x and y in the same order?"
        )
