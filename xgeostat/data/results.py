"""From arrays back to labelled results, and what travels in their attrs."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.series import Steps
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, ModelError
from xgeostat.kernels.kriging.layout import Status
from xgeostat.labels.axes import Axes, find_axes, is_named_time
from xgeostat.labels.crs import (
    Labelled,
    all_variables,
    axis_attributes,
    grid_mapping_name,
    link_grid_mapping,
    with_crs,
)
from xgeostat.labels.rotated import map_coordinates
from xgeostat.labels.times import label_values
from xgeostat.labels.transform_record import transformed_variables
from xgeostat.labels.variables import INTERNAL, bounds_name, with_bounds
from xgeostat.models import Model
from xgeostat.models.storage import decode_models, encode_models

MODEL_ATTRIBUTE = "xgeostat_model"
#: What a result of inverse distance weighting has in place of a model.
POWER_ATTRIBUTE = "inverse_distance_power"
MODELS_ATTRIBUTE = "xgeostat_models"

CONVENTIONS = "CF-1.9"
#: One entry of CF's cell methods: its names, and the method with any remarks.
_CELL_METHOD = re.compile(r"((?:\w+:\s*)+)((?:\([^)]*\)|(?!\w+:)\w+|\s)*)")

Attributes = dict[str, Any]
Coordinates = dict[Hashable, xr.Variable]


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
    steps: Steps | None,
    inherited: Coordinates,
) -> xr.Dataset:
    """Return arrays as a Dataset on the target's coordinates, and those `inherited` from the data.

    Each variable gets `attrs` too.
    """
    arrays, coordinates = {}, _combined(_target_coordinates(targets), inherited, targets)
    for name, (_, description, layers) in outputs.items():
        dims = (*steps.dims, *targets.dims) if steps else targets.dims
        if layers:
            if layers.dim in dims:
                raise DataError(f"The result needs the dim {layers.dim!r}: rename the other.")
            dims = layers.dim, *dims
            coordinates[layers.dim] = xr.Variable(layers.dim, layers.labels, layers.attrs)
        # rioxarray looks for the nodata value in the encoding.
        encoding = {"_FillValue": np.nan} if values[name].dtype.kind == "f" else {}
        if "flag_values" in description:  # CF wants them in the variable's own type
            codes = np.asarray(description["flag_values"], values[name].dtype)
            description = description | {"flag_values": codes}
        arrays[name] = xr.Variable(dims, values[name], description | attrs, encoding)
    coordinates = {key: value for key, value in coordinates.items() if key not in arrays}
    result = xr.Dataset(arrays, with_cf_labels(coordinates), {"Conventions": CONVENTIONS} | attrs)
    if targets.axes.rotation:
        result = _with_chunked_coordinates(result, targets)
    for dim in targets.dims:
        index = targets.source.indexes.get(dim)
        if isinstance(index, pd.MultiIndex):  # a stacked grid, which the user will unstack
            result = result.drop_vars([dim]).set_xindex(list(index.names))
    mapping = grid_mapping_name(targets.source)
    return link_grid_mapping(result, mapping) if mapping else with_crs(result, targets.crs)


def _with_chunked_coordinates(result: xr.Dataset, targets: Targets) -> xr.Dataset:
    """Cut the x and y of a rotated grid like a lazy result, so that any writer streams them."""
    chunks = next((each.variable.chunksizes for each in result.values() if each.chunks), None)
    if chunks is None:
        return result
    plane = find_axes(targets.source, "target").horizontal
    sizes = {dim: chunks[dim] for dim in plane.dims}
    names = plane.names.values()
    return result.assign_coords({name: result.variables[name].chunk(sizes) for name in names})


def with_cf_labels(coordinates: Mapping[Hashable, xr.Variable]) -> Coordinates:
    """Copy coordinates, with what CF asks of an axis and of a time."""
    copies = {name: labels.copy(deep=False) for name, labels in coordinates.items()}
    for name, labels in copies.items():
        if labels.dims == (name,) and "_FillValue" not in labels.attrs:
            labels.encoding["_FillValue"] = None  # an axis has no missing values
        if is_named_time(name, labels) and labels.dtype.kind in "MO":
            labels.attrs.setdefault("standard_name", "time")
    return copies


def provenance(method: str, name: str) -> Attributes:
    """Return the global attrs that CF asks for. They hold no date, so that files compare."""
    return {"title": f"{method.capitalize()} of {name}", "history": f"xgeostat: {method}"}


def _axis_defaults(targets: Targets, role: str, name: str) -> Attributes:
    """Return the attrs that CF asks of an axis, with what distances have taken for granted."""
    attrs: Attributes = axis_attributes(role, targets.crs or targets.axes.effective_crs)
    if role == "z":
        first = next(iter(targets.axes.names))
        units = "m" if targets.in_degrees else targets.axes.unit(first).name or "1"
        positive = "down" if name.lower().startswith("depth") else "up"
        attrs = {"units": units, "positive": positive} | attrs
    return {"long_name": name} | attrs


def _target_coordinates(targets: Targets) -> Coordinates:
    """Return the target's coordinates and their bounds. A dim of length 1 gives scalars."""
    source, names = targets.source, targets.axes.names
    axes = {name: targets.axes.variables[role] for role, name in names.items()}
    variables, coordinates = all_variables(source) | axes, Coordinates()
    if rotation := targets.axes.rotation:  # whose x and y are made anew, so that none is read
        on_map = map_coordinates(rotation, *targets.axes.horizontal.variables.values())
        names = names | find_axes(source, "target").horizontal.names
        for role, labels in zip("xy", on_map, strict=True):
            labels.attrs = variables[names[role]].attrs
            coordinates[names[role]] = labels
    for name in dict.fromkeys([*source.coords, *axes, grid_mapping_name(source)]):
        given = name in variables and INTERNAL not in variables[name].attrs
        given &= not (rotation and name in coordinates)
        if given and _lies_on(variables[name], targets.dims):
            lone = _lone_rows(variables[name], targets.dims)
            scalar = lone and len(lone) == variables[name].ndim
            coordinates |= (
                _as_scalar(name, variables) if scalar else with_bounds(name, variables, lone)
            )
    for role, name in names.items():
        coordinates[name].attrs = _axis_defaults(targets, role, str(name)) | coordinates[name].attrs
    return coordinates


def inherited_coordinates(
    data: Labelled, variable: xr.DataArray | None, axes: Axes, steps: Steps | None
) -> Coordinates:
    """Return what a result takes from its data, with any bounds.

    That is the coordinates of the steps and, as scalars, those of dims of length 1 and a single
    time or level.
    """
    variables, coordinates = all_variables(data), dict(steps.coordinates if steps else {})
    for name, labels in variable.coords.variables.items() if variable is not None else ():
        if steps and name in steps.coordinates and steps.numbers is None:
            coordinates |= with_bounds(name, variables, {})
        elif (
            steps
            and name in steps.coordinates
            and labels.ndim == 1
            and bounds_name(labels, variables)
        ):
            numbers, firsts = np.unique(np.asarray(steps.numbers), return_index=True)
            rows = {labels.dims[0]: xr.Variable([name], firsts[numbers >= 0])}
            coordinates |= with_bounds(name, variables, rows)
        elif name not in coordinates and _is_single(name, labels, axes):
            coordinates |= _as_scalar(name, variables)
    return coordinates


def _is_single(name: Hashable, labels: xr.Variable, axes: Axes) -> bool:
    """Tell whether a coordinate has one value that holds for all the samples, and for a result."""
    timed = is_named_time(name, labels) or labels.dtype.kind == "M"
    if name in axes.names.values() or {*labels.dims} & {*axes.dims}:
        return (
            is_named_time(name, labels) and name not in axes.names.values() and _is_constant(labels)
        )
    level = labels.attrs.get("axis") == "Z" or "positive" in labels.attrs
    return labels.size == 1 and (labels.ndim > 0 or timed or level)


def _is_constant(labels: xr.Variable) -> bool:
    return (
        bool(labels.size)
        and not labels.chunks
        and bool((labels == labels[(0,) * labels.ndim]).all())
    )


def _as_scalar(name: Hashable, variables: Coordinates) -> Coordinates:
    """Return the first value of a coordinate with its bounds, or nothing if no file can hold it."""
    if name == "band":  # which only counts the layers of the file that a raster came from
        return {}
    labels = variables[name]
    first = dict.fromkeys(labels.dims, 0)
    if isinstance(labels.dtype, np.dtype) and labels.dtype != object:
        return with_bounds(name, variables, first)
    plain = xr.Variable(labels.dims, label_values(labels), labels.attrs, labels.encoding)
    item = plain.values.flat[0]
    storable = plain.dtype != object or isinstance(item, str) or hasattr(item, "calendar")
    return with_bounds(name, variables | {name: plain}, first) if storable else {}


def _lone_rows(labels: xr.Variable, dims: tuple[Hashable, ...]) -> dict[Hashable, int]:
    return {dim: 0 for dim in labels.dims if dim not in dims}


def _lies_on(labels: xr.Variable, dims: tuple[Hashable, ...]) -> bool:
    return all(dim in dims or size == 1 for dim, size in labels.sizes.items())


def _combined(of_target: Coordinates, inherited: Coordinates, targets: Targets) -> Coordinates:
    """Join coordinates. A scalar of the data's replaces one of the target's, but nothing more."""
    kept = {name for name, labels in of_target.items() if labels.ndim} | {*targets.dims}
    yielding = {name for name in kept & inherited.keys() if not inherited[name].ndim}
    yielding |= {bounds_name(inherited[name], inherited) for name in yielding}
    replaced = {
        bounds_name(of_target[name], of_target)
        for name in of_target.keys() & inherited.keys() - yielding
    }
    return {name: labels for name, labels in of_target.items() if name not in replaced} | {
        name: labels.copy(deep=False) for name, labels in inherited.items() if name not in yielding
    }


def with_cell_methods(result: xr.Dataset, axes: Axes, means: Collection[str]) -> xr.Dataset:
    """Keep those of the data's cell methods that still hold, and mark the `means` over blocks."""
    spatial = {"area", *axes.names.values(), *axes.dims}
    over = [str(name) for name in axes.names.values()]
    over = ["area", *over[2:]] if {"x", "y"} <= axes.names.keys() else over
    for name in result.data_vars:
        attrs = result.variables[name].attrs
        entries = _CELL_METHOD.findall(str(attrs.pop("cell_methods", "")))
        methods = [
            (names + method).strip()
            for names, method in entries
            if {*names.replace(":", " ").split()} <= result.coords.keys() - spatial
        ]
        methods += [": ".join([*over, "mean"])] * (name in means)
        attrs |= {"cell_methods": " ".join(methods)} if methods else {}
    return result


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


def estimate_attributes(samples: Described, what: str) -> Attributes:
    """Describe an estimate or a simulation, which is of the same quantity as the samples."""
    kept = (key for key in ("standard_name", "cell_methods") if key in samples.attrs)
    return value_attributes(samples, what) | {key: samples.attrs[key] for key in kept}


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
    if len({array.attrs[MODEL_ATTRIBUTE] for array in modelled.values()}) > 1:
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


def is_validation(data: xr.Dataset) -> bool:
    """Tell whether a Dataset is a cross-validation, with its z-scores if its method gives any."""
    return "observed" in data and ("z_score" in data or POWER_ATTRIBUTE in data.attrs)


def blank(name: str) -> float:
    """Return what an output holds where nothing was computed."""
    numbers = {"status": Status.MASKED.value, "neighbor_count": 0, "fold": -1, "coincident": -1}
    return (numbers | {"group_count": 0, "search_pass": 0}).get(name, np.nan)
