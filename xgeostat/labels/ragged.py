"""CF's ragged and incomplete arrays of stations, profiles and tracks, as one long table."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.labels.axes import axes_if_any
from xgeostat.labels.crs import Labelled
from xgeostat.labels.times import find_time
from xgeostat.labels.variables import as_floats

#: The attrs that mark the counts of a contiguous ragged array, and the indices of an indexed one.
RAGGED = frozenset({"sample_dimension", "instance_dimension"})


def as_long_table(data: Labelled, var: Any) -> Labelled:
    """Give each observation the coordinates and other variables of its station, profile or track.

    Data whose variable `var` has one value per station stays as it is.
    """
    while isinstance(data, xr.Dataset) and (link := _find_link(data, var)) is not None:
        data = _joined(data, link)
    return _stacked(data, var)


def _ends(link: xr.Variable) -> tuple[Hashable, Hashable]:
    """Return the dim of the stations and the dim of the observations that a variable links."""
    if "sample_dimension" in link.attrs:
        return link.dims[0], link.attrs["sample_dimension"]
    return link.attrs["instance_dimension"], link.dims[0]


def _find_link(data: xr.Dataset, var: Any) -> Hashable | None:
    """Name a variable of counts or indices that leads to the observations of `var`."""
    for name, link in data.variables.items():
        if link.ndim == 1 and link.attrs.keys() & RAGGED and {*_ends(link)} <= data.sizes.keys():
            dims = _dims_of(data, var)
            if dims is None or _ends(link)[1] in dims:
                return name
    return None


def _dims_of(data: Labelled, var: Any) -> tuple[Hashable, ...] | None:
    if isinstance(data, xr.DataArray):
        return data.dims
    name = var[0] if isinstance(var, list | tuple) and var else var
    return data[name].dims if isinstance(name, Hashable) and name in data.variables else None


def _joined(data: xr.Dataset, name: Hashable) -> xr.Dataset:
    link = data.variables[name]
    (stations, observations), numbers = _ends(link), as_floats(link, name)
    if "sample_dimension" in link.attrs:
        counts = np.nan_to_num(numbers).astype(np.intp)
        if counts.min(initial=0) < 0 or counts.sum() != data.sizes[observations]:
            raise DataError(
                f"The counts in {name!r} add up to {counts.sum()}, but {observations!r} has "
                f"{data.sizes[observations]} entries. A part of a ragged array cannot be selected "
                "by one dim alone."
            )
        numbers = np.arange(len(counts), dtype=np.float64).repeat(counts)
    elif (numbers < 0).any() or (numbers >= data.sizes[stations]).any():
        raise DataError(f"The indices in {name!r} do not all lie within {stations!r}.")
    known = ~np.isnan(numbers)  # room may be reserved for observations to come
    data = data.drop_vars([name])
    data = data if known.all() else data.isel({observations: known})
    return data.isel({stations: xr.Variable([observations], numbers[known].astype(np.intp))})


def _stacked(data: Labelled, var: Any) -> Labelled:
    """Make one dim of the stations and their observations, if each station has its own times."""
    time, axes = find_time(data), axes_if_any(data)
    if time is None or len(axes.dims) != 1 or not {*axes.dims} < {*data[time].dims}:
        return data
    dims, wanted = data[time].dims, _dims_of(data, var)
    if wanted is not None and not {*dims} <= {*wanted}:
        return data
    indices = np.nonzero(data[time].notnull().values)
    return data.isel(
        {dim: xr.Variable([dims[-1]], at) for dim, at in zip(dims, indices, strict=True)}
    )
