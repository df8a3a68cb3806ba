"""Samples that are known only to lie in an interval: below a limit, above one, or between two."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.data.covariates import over_data
from xgeostat.data.samples import CENSORED, Samples, choose_variable, labels_of
from xgeostat.data.space import Space
from xgeostat.errors import DataError, OptionError, warn
from xgeostat.labels.axes import Axes, find_axes
from xgeostat.labels.coding import CODING
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import TRANSFORM_ATTRIBUTE
from xgeostat.labels.variables import as_floats, decoded, lazy_floats, plain_argument

#: The key, among the samples' columns, of the end of an interval that is not the sample's value.
FAR_END = "far end"
#: What stands there for an open end, since an infinity would count as missing.
_OPEN = float(np.finfo(np.float64).max)


@dataclass(frozen=True, kw_only=True, eq=False)
class Interval:
    """For ``censored=``: what is known of the samples that were not measured exactly.

    A sample whose value lies in its interval, ends included, is known only to lie there. So is one
    that has no value, if an end is given per sample. Any other value is exact.

    Parameters
    ----------
    lower, upper : float, str or array_like, optional
        The ends: one for all samples, the name of a variable, or one per sample. An end that is
        left out, NaN or infinite is open. A sample with two open ends has no interval.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> low = xg.Interval(upper=0.4)
    >>> fit = obs.geo.fit_likelihood("cadmium", transform="log", censored=low)
    >>> result = obs.geo.krige("cadmium", target=xg.datasets.meuse_grid(), model=fit, censored=low)
    >>> list(result)
    ['estimate', 'variance', 'median']
    """

    lower: float | str | ArrayLike | None = None
    upper: float | str | ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise OptionError("An Interval needs lower=, upper= or both.")


class Censoring(NamedTuple):
    """Data whose censored samples hold an end of their interval: the upper one, if there is one."""

    data: Labelled
    name: Hashable | None
    flags: xr.DataArray
    #: The other end of each interval.
    far_ends: xr.DataArray


def apply_interval(data: Labelled, name: Hashable | None, interval: Interval) -> Censoring:
    """Find the samples that lie in their intervals, and give them a limit as their value."""
    axes = find_axes(data, "data")
    variable = choose_variable(_without_ends(data, name, interval), name, axes, categorical=False)
    values, subject = lazy_floats(variable.variable, variable.name), repr(variable.name or "values")
    lower = _read_end(data, variable, axes, interval.lower, "lower").fillna(-np.inf)
    upper = _read_end(data, variable, axes, interval.upper, "upper").fillna(np.inf)
    if (empty := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        low, high = (end.set_dims(empty.sizes).values[empty.values][0] for end in (lower, upper))
        raise DataError(f"An interval of {subject} is empty: it runs from {low:g} up to {high:g}.")
    inside = (lower <= values) & (values <= upper)
    if lower.size > 1 or upper.size > 1:
        inside = inside | values.isnull()
    elif not axes.is_raster and (count := int(values.isnull().sum())):
        warn(
            f"{count} sample(s) of {subject} have no value, and were left out. If they lie in the "
            "interval, fill them with its limit, or give an end for each sample."
        )
    inside = inside & ((lower > -np.inf) | (upper < np.inf))
    if TRANSFORM_ATTRIBUTE in variable.attrs and not 0 < inside.sum() < values.count():
        warn(
            f"{subject} is transformed, and all or none of it lies in the interval. Give the "
            "ends as scores too, by .geo.transform.forward()."
        )
    limits, far_ends = upper.where(upper < np.inf, lower), lower.where(upper < np.inf, np.inf)

    def labelled(array: xr.Variable) -> xr.DataArray:
        spread = array.set_dims(variable.sizes).transpose(*variable.dims)
        return xr.DataArray(spread.data, variable.coords, variable.dims, variable.name)

    filled = labelled(values.where(~inside, limits)).astype(_precision(variable))
    filled.attrs = {key: value for key, value in variable.attrs.items() if key not in CODING}
    if isinstance(data, xr.Dataset) or variable.name in data.coords:
        assign: Any = data.assign_coords if variable.name in data.coords else data.assign
        filled = assign({variable.name: filled.variable})
    return Censoring(filled, variable.name, labelled(inside & (lower < upper)), labelled(far_ends))


def _without_ends(data: Labelled, name: Hashable | None, interval: Interval) -> Labelled:
    """Hide the variables that hold the ends, which are not the one that was meant."""
    if name is not None or not isinstance(data, xr.Dataset):
        return data
    names = (end for end in (interval.lower, interval.upper) if isinstance(end, str))
    return data.drop_vars(names, errors="ignore")


def _precision(variable: xr.DataArray) -> type[np.floating[Any]]:
    single = variable.dtype.kind == "f" and variable.dtype.itemsize == 4
    return np.float32 if single else np.float64


def _read_end(
    data: Labelled, variable: xr.DataArray, axes: Axes, given: Any, side: str
) -> xr.Variable:
    """Return an end on the variable's dims, rounded as its values are so that equal ones match."""
    option, labels = f"{CENSORED}'s {side} end", labels_of(variable, axes, Space())
    steps = tuple(dim for dim in variable.dims if dim not in axes.dims)
    source = np.nan if given is None else plain_argument(given)
    end = over_data(data, labels, source, option, steps).squeeze()
    numbers = decoded(end).values if end.dtype.kind in "iuf" else as_floats(end, option)
    return xr.Variable(end.dims, numbers.astype(_precision(variable)).astype(np.float64))


def parse_far_ends(variable: xr.Variable) -> Array:
    """Return the far ends of intervals as a column of the samples."""
    return np.asarray(variable.values, np.float64).clip(-_OPEN, _OPEN)


def bounds_of(samples: Samples) -> tuple[Array, Array]:
    """Return the least and the most that each sample can be. A flag alone means below its value."""
    far = samples.columns.get(FAR_END, -_OPEN)
    far = np.where(np.abs(far) == _OPEN, np.copysign(np.inf, far), far)
    far = np.where(samples.censored, far, samples.values)
    return np.minimum(far, samples.values), np.maximum(far, samples.values)
