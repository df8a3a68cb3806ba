"""From arrays back to labelled results, and what travels in their attrs."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.errors import ModelError
from xgeostat.models import Model
from xgeostat.spatial import crs
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.targets import Targets

MODEL_ATTRIBUTE = "xgeostat_model"

Attributes = dict[str, Any]


def label(
    targets: Targets, variables: Mapping[str, tuple[Any, Attributes]], attrs: Attributes
) -> xr.Dataset:
    """Put arrays on the target's coordinates. Each gets `attrs` too, to keep when it is alone."""
    arrays = {
        name: xr.Variable(targets.dims, array, own | attrs, _encoding(array))
        for name, (array, own) in variables.items()
    }
    coordinates = {key: value for key, value in _coordinates(targets).items() if key not in arrays}
    result = xr.Dataset(arrays, coordinates, {"Conventions": "CF-1.8"} | attrs)
    for dim in targets.dims:
        index = targets.source.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):  # a stacked grid, which the user will unstack
            result = result.drop_vars([dim]).set_xindex(list(index.names))
    name = crs.grid_mapping_name(result)
    return crs.link_grid_mapping(result, name) if name else crs.with_crs(result, targets.crs)


def _encoding(array: Any) -> dict[str, Any]:
    """Declare NaN as nodata where rioxarray looks for it."""
    return {"_FillValue": np.nan} if array.dtype.kind == "f" else {}


def _coordinates(targets: Targets) -> dict[Hashable, xr.Variable]:
    source = targets.source
    wanted = {*source.coords, *targets.axes.names.values(), crs.grid_mapping_name(source)}
    coordinates = {
        name: xr.Variable(variable.dims, variable.data, variable.attrs)  # without its encoding
        for name, variable in crs.all_variables(source).items()
        if name in wanted and set(variable.dims) <= set(targets.dims)
    }
    for variable in coordinates.values():
        variable.attrs.pop("bounds", None)  # the variable that it names stays behind
    for role, name in targets.axes.names.items():
        axis = coordinates[name]
        axis.attrs = crs.axis_attributes(role, targets.crs) | axis.attrs
        if targets.axes.is_grid and "_FillValue" not in axis.attrs:
            axis.encoding = {"_FillValue": None}  # CF allows no missing values in an axis
    return coordinates


def value_attributes(samples: Samples, what: str) -> Attributes:
    """Describe a quantity in the samples' units."""
    units = samples.attrs.get("units")
    long_name = f"{what} of {samples.attrs.get('long_name', samples.name)}"
    return {"long_name": long_name} | ({"units": str(units)} if units else {})


def squared_attributes(samples: Samples, what: str) -> Attributes:
    """Describe a quantity in the samples' units squared."""
    attrs = value_attributes(samples, what)
    if (units := attrs.get("units", "1")) != "1":
        attrs["units"] = f"{units}^2" if re.fullmatch(r"[^\W\d]+", units) else f"({units})^2"
    return attrs


def attached_model(data: Labelled) -> Model:
    """Return the model that a result was made with."""
    holders = [data, *(data.data_vars.values() if isinstance(data, xr.Dataset) else ())]
    for holder in holders:
        if MODEL_ATTRIBUTE in holder.attrs:
            return Model.from_json(holder.attrs[MODEL_ATTRIBUTE])
    raise ModelError(
        "No model is attached. Results of .geo.krige carry the one they were made with."
    )
