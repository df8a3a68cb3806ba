"""From arrays back to labelled results, and what travels in their attrs."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.series import Steps
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, ModelError
from xgeostat.labels.crs import (
    Labelled,
    all_variables,
    axis_attributes,
    grid_mapping_name,
    link_grid_mapping,
    with_crs,
)
from xgeostat.labels.transform_record import transformed_variables
from xgeostat.models import Model
from xgeostat.models.storage import decode_models, encode_models

MODEL_ATTRIBUTE = "xgeostat_model"
MODELS_ATTRIBUTE = "xgeostat_models"

Attributes = dict[str, Any]


class Layers(NamedTuple):
    """A leading dim that some variables of a result have besides the target's."""

    dim: str
    labels: Any
    attrs: Attributes


class Output(NamedTuple):
    """One variable of a result."""

    dtype: str
    attrs: Attributes
    layers: Layers | None = None

    @property
    def leading(self) -> tuple[int, ...]:
        """The part of the shape that comes before the target's."""
        return (len(self.layers.labels),) if self.layers else ()


def label(
    targets: Targets,
    outputs: Mapping[str, Output],
    values: Mapping[str, Any],
    attrs: Attributes,
    steps: Steps | None = None,
) -> xr.Dataset:
    """Return arrays as a Dataset on the target's coordinates. Each variable gets `attrs` too."""
    arrays, coordinates = {}, _coordinates(targets) | (steps.coordinates if steps else {})
    for name, (_, description, layers) in outputs.items():
        dims = (*steps.dims, *targets.dims) if steps else targets.dims
        if layers:
            if layers.dim in dims:
                raise DataError(f"The result needs the dim {layers.dim!r}: rename the other.")
            dims = layers.dim, *dims
            coordinates[layers.dim] = xr.Variable(layers.dim, layers.labels, layers.attrs)
        # rioxarray looks for the nodata value in the encoding.
        encoding = {"_FillValue": np.nan} if values[name].dtype.kind == "f" else {}
        arrays[name] = xr.Variable(dims, values[name], description | attrs, encoding)
    coordinates = {key: value for key, value in coordinates.items() if key not in arrays}
    result = xr.Dataset(arrays, coordinates, {"Conventions": "CF-1.8"} | attrs)
    for dim in targets.dims:
        index = targets.source.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):  # a stacked grid, which the user will unstack
            result = result.drop_vars([dim]).set_xindex(list(index.names))
    mapping = grid_mapping_name(result)
    return link_grid_mapping(result, mapping) if mapping else with_crs(result, targets.crs)


def _coordinates(targets: Targets) -> dict[Hashable, xr.Variable]:
    source = targets.source
    wanted = {*source.coords, *targets.axes.names.values(), grid_mapping_name(source)}
    axes = {name: targets.axes.variables[role] for role, name in targets.axes.names.items()}
    coordinates = {
        name: xr.Variable(variable.dims, variable.data, variable.attrs)  # without its encoding
        for name, variable in (all_variables(source) | axes).items()
        if name in wanted and set(variable.dims) <= set(targets.dims)
    }
    for variable in coordinates.values():
        variable.attrs.pop("bounds", None)  # the variable that it names stays behind
    for role, name in targets.axes.names.items():
        axis = coordinates[name]
        axis.attrs = axis_attributes(role, targets.crs) | axis.attrs
        if targets.axes.is_grid and "_FillValue" not in axis.attrs:
            axis.encoding = {"_FillValue": None}  # CF allows no missing values in an axis
    return coordinates


class Described(Protocol):
    """A variable's name and attrs."""

    @property
    def name(self) -> str:
        """The variable's name in long names."""

    @property
    def attrs(self) -> Mapping[Any, Any]:
        """The variable's attrs, with any long name and units."""


def quantile_layers(levels: Any) -> Layers:
    """Return the ``quantile`` dim of a result, labelled by probability."""
    return Layers("quantile", levels, {"long_name": "cumulative probability"})


def value_attributes(samples: Described, what: str) -> Attributes:
    """Return the long name and units of a quantity in the samples' units."""
    units = samples.attrs.get("units")
    long_name = f"{what} of {samples.attrs.get('long_name', samples.name)}"
    return {"long_name": long_name} | ({"units": str(units)} if units else {})


def squared_attributes(samples: Described, what: str) -> Attributes:
    """Return the long name and units of a quantity in the samples' units squared."""
    attrs = value_attributes(samples, what)
    if (units := attrs.get("units", "1")) != "1":
        attrs["units"] = f"{units}^2" if re.fullmatch(r"[^\W\d]+", units) else f"({units})^2"
    return attrs


def model_attributes(models: Sequence[Model], layers: Layers | None) -> Attributes:
    """Return the attrs that store a result's model or, if they differ, each layer's."""
    if layers is None or len(set(models)) == 1:
        return {MODEL_ATTRIBUTE: models[0].to_json()}
    texts = zip(layers.labels.tolist(), (model.to_json() for model in models), strict=True)
    return {MODELS_ATTRIBUTE: encode_models(layers.dim, dict(texts))}


def has_model(data: Labelled) -> bool:
    """Tell whether a model is attached."""
    return any(
        {MODEL_ATTRIBUTE, MODELS_ATTRIBUTE} & holder.attrs.keys() for holder in _holders(data)
    )


def _holders(data: Labelled) -> list[Labelled]:
    return [data, *(data.data_vars.values() if isinstance(data, xr.Dataset) else ())]


def attached_model(data: Labelled) -> Model | dict[Any, Model]:
    """Return the model that a result was made with, or its models by layer."""
    scored = transformed_variables(data).items()
    modelled = {name: array for name, array in scored if MODEL_ATTRIBUTE in array.attrs}
    if len(modelled) > 1:
        raise ModelError(f"{list(modelled)} each have a model. Select one of them first.")
    for holder in (*modelled.values(), *_holders(data)):
        if MODEL_ATTRIBUTE in holder.attrs:
            return Model.from_json(holder.attrs[MODEL_ATTRIBUTE])
        if MODELS_ATTRIBUTE in holder.attrs:
            dim, texts = decode_models(holder.attrs[MODELS_ATTRIBUTE])
            kept = data[dim].values.tolist() if dim in data.coords else list(texts)
            if not isinstance(kept, list) and kept in texts:
                return Model.from_json(texts[kept])
            if isinstance(kept, list) and set(kept) <= texts.keys():
                texts = {key: texts[key] for key in kept}
            return {key: Model.from_json(text) for key, text in texts.items()}
    raise ModelError(
        "No model is attached. Results of .geo.krige carry the one they were made with, and so do "
        "those of .geo.variogram(model=...) and .geo.nscore(ties='gibbs')."
    )
