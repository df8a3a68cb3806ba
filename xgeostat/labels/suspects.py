"""Warnings of variables whose labels suggest that they are not plain measurements."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.errors import warn
from xgeostat.labels.axes import axes_if_any, is_named_time
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TRANSFORM_ATTRIBUTE
from xgeostat.labels.units import compass_point, degrees_per
from xgeostat.labels.variables import decoded, holds_numbers

#: Words in a name that mean a compass direction, or another angle that wraps around.
_DIRECTION = re.compile(
    r"direction|azimuth|bearing|heading|(^|[\W_])(aspect|strike|phase|dir|(w|wi?nd|wave|dip|m?w)_?dir?|wd)($|[\W_\d])",
    re.IGNORECASE,
)
#: A variable that deserves a warning matches this, in its name or in one of these attrs.
SUSPECT = re.compile(rf"{_DIRECTION.pattern}|deg|rad|°|censored", re.IGNORECASE)
TELLING_ATTRIBUTES = ("standard_name", "long_name", "units", "ancillary_variables")
#: The name of a column that may be meant as the vertical coordinate, with or without a unit.
VERTICAL = re.compile(r"z([\s_]*[(\[].*[)\]]|[\s_]+(k?m|ft))?", re.IGNORECASE)
#: A larger variable is not read for the sake of a warning.
_MOST_READ = 10**7


def warn_if_suspect(data: Labelled, variable: xr.DataArray, options: Mapping[str, Any]) -> None:
    """Warn of directions and of detection limits, unless a call's options deal with them."""
    if options.get("indicator") is None:
        _warn_if_circular(variable)
    if options.get("censored") is None:
        _warn_if_censored(data, variable)


def warn_if_stacked(data: xr.Dataset, name: Hashable, variables: Collection[Hashable]) -> None:
    """Warn of a column z that varies at one x and y, in a table that has no z axis.

    It is a value if it is among the `variables` of the call, or differs only between times.
    """
    axes, column = axes_if_any(data), data.variables[name]
    if name in variables or list(axes.names) != ["x", "y"] or axes.dims != column.dims:
        return
    times = [time for key, time in data.coords.variables.items() if is_named_time(key, time)]
    keys = [*axes.variables.values(), *(time for time in times if time.dims == column.dims)]
    unread = any(each.chunks for each in (column, *keys)) or column.size > _MOST_READ
    if column.ndim > 1 or unread or not holds_numbers(column):
        return
    table = pd.DataFrame(dict(enumerate(decoded(each).values for each in (*keys, column))))
    places = table.dropna().drop_duplicates().iloc[:, :-1]
    if count := len(places[places.duplicated()].drop_duplicates()):
        warn(
            f"The column {name!r} varies at {count} location(s) in x and y, as down drill holes, "
            f"but is no axis, so the data is taken as 2-D. For 3-D, give z={name!r} to xg.points "
            "or xg.read_points. Otherwise drop or rename the column."
        )


def _warn_if_circular(variable: xr.DataArray) -> None:
    """Warn of angles that spread over more than half the circle, whose means are meaningless."""
    attrs = variable.attrs
    if variable.dtype.kind not in "iuf" or attrs.keys() & {TRANSFORM_ATTRIBUTE, "flag_values"}:
        return
    labels = variable.name, attrs.get("standard_name"), attrs.get("long_name")
    named = any(_DIRECTION.search(str(label)) for label in labels)
    units = attrs.get("units")
    size = degrees_per(units) if units else 1.0
    if not size or not (named or (units and compass_point(units) in (None, "t"))):
        return
    if variable.chunks or variable.size > _MOST_READ:
        wraps = bool(named and units)
    else:
        angles = size * np.asarray(decoded(variable.variable).values, np.float64)
        angles = angles[~np.isnan(angles)]
        widest = max(np.ptp(angles), np.abs(angles).max()) if len(angles) else 0
        wraps = bool(0 < widest <= 360.001 and np.ptp(angles) > 180)
    if wraps:
        warn(
            f"{variable.name!r} looks like a direction, but is treated as a plain number: the mean "
            "of 350 and 10 degrees comes out as 180. Use its sine and its cosine, and join the "
            "two results with arctan2."
        )


def _warn_if_censored(data: Labelled, variable: xr.DataArray) -> None:
    """Warn of a variable with flags for detection limits, which the call takes no heed of."""
    listed = str(variable.attrs.get("ancillary_variables", "")).split()
    for flags in (each for each in listed if each.endswith("censored")):
        at_hand = flags in (data.variables if isinstance(data, xr.Dataset) else data.coords)
        dropped = not at_hand and isinstance(data, xr.Dataset)
        if dropped or TRANSFORM_ATTRIBUTE in variable.attrs:
            continue
        if not at_hand or data[flags].chunks or data[flags].any():
            warn(
                f"Some values of {variable.name!r} are only detection limits, as {flags!r} flags, "
                f"and count as measurements. Pass censored={flags!r} to a kriging, a fit or "
                "nscore(ties='gibbs'), or drop the flags or the attribute 'ancillary_variables'."
            )
