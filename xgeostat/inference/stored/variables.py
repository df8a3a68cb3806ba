"""Labelled arrays as JSON."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.inference.stored.entries import Document, Entries, plain_numbers

_TYPES = {"f": "float", "i": "integer", "u": "integer"}


def write_values(values: NDArray[Any]) -> Document:
    """Say what an array holds, since the text "inf" could also be a label."""
    kind = _TYPES.get(values.dtype.kind, "text")
    if kind == "float":
        return {"type": kind, "data": plain_numbers(values)}
    return {"type": kind, "data": (values.astype(str) if kind == "text" else values).tolist()}


def read_values(stored: Entries, finite: bool = True) -> NDArray[Any]:
    """Undo `write_values`. Text is read along one dim."""
    kind = stored.choice("type", "float", "integer", "text")
    if kind == "text":
        return np.array(stored.items("data", str), str)
    numbers = stored.numbers("data", finite=finite or kind == "integer")
    return numbers.astype(np.int64) if kind == "integer" else numbers


def plain_attributes(attrs: Mapping[Any, Any]) -> Document:
    """Replace NumPy's types, which NetCDF gives back, by Python's."""
    return {
        str(name): value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for name, value in attrs.items()
    }


def write_variable(variable: xr.Variable) -> Document:
    """Return its dims, its attrs and its values."""
    labels = {"dims": [*map(str, variable.dims)], "attrs": plain_attributes(variable.attrs)}
    return labels | write_values(variable.values)


def read_variable(stored: Entries) -> xr.Variable:
    """Undo `write_variable`."""
    dims, values = stored.items("dims", str), read_values(stored, finite=False)
    with stored.checking("dims"):
        return xr.Variable(dims, values, stored.get("attrs", dict))


def write_dataset(data: xr.Dataset) -> Document:
    """Return its variables, its coordinates and its attrs."""

    def each(names: Any) -> Document:
        return {str(name): write_variable(data.variables[name]) for name in names}

    attrs = plain_attributes(data.attrs)
    return {"variables": each(data.data_vars), "coordinates": each(data.coords), "attrs": attrs}


def read_dataset(stored: Entries) -> xr.Dataset:
    """Undo `write_dataset`."""

    def each(group: Entries) -> dict[Hashable, xr.Variable]:
        return {name: read_variable(group.child(name)) for name in group.document}

    variables, coordinates = each(stored.child("variables")), each(stored.child("coordinates"))
    with stored.checking("variables"):
        return xr.Dataset(variables, coordinates, stored.get("attrs", dict))
