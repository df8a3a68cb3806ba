"""Variables that go with the samples: covariates, classes, error variances and the like."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.errors import DataError, unknown, warn
from xgeostat.spatial.compatibility import differ_in_units
from xgeostat.spatial.crs import Labelled, all_variables
from xgeostat.spatial.rasters import read_lattice
from xgeostat.spatial.samples import Samples, only_on, sample_coordinates
from xgeostat.spatial.targets import Targets
from xgeostat.spatial.times import as_texts
from xgeostat.spatial.values import as_floats, as_labels, decoded, has_stray_words, is_text


@dataclass(frozen=True)
class Field:
    """A variable that is read by name, from the data and from the target."""

    name: Hashable
    categorical: bool = False

    def read(self, variable: xr.Variable) -> NDArray[Any]:
        """Return floats, or labels, with NaN for what is missing."""
        return (as_labels if self.categorical else as_floats)(variable, self.name)


def holds_classes(variable: xr.Variable) -> bool:
    """Tell whether a variable is text, or numbers that CF flags mark as codes."""
    if variable.dtype.kind in "OSU":
        return bool(variable.chunks) or (is_text(variable) and not has_stray_words(variable))
    return "flag_values" in variable.attrs


def find_variable(data: Labelled, name: Hashable, what: str) -> xr.Variable:
    """Return a variable or coordinate; `what` says in an error which was meant."""
    variables = named_variables(data)
    if not isinstance(name, Hashable) or name not in variables:
        raise DataError(unknown(what, name, [key for key in variables if variables[key].ndim]))
    return variables[name]


def named_variables(data: Labelled) -> dict[Hashable, xr.Variable]:
    """Return all that can be read by name, a DataArray's own values included."""
    own = {data.name: data.variable} if isinstance(data, xr.DataArray) and data.name else {}
    return own | all_variables(data)


def at_samples(data: Labelled, samples: Samples, source: Any, option: str) -> xr.Variable:
    """Return an option's value for each sample, from a name, a number, or one per row of data."""
    sizes = {dim: data.sizes[dim] for dim in samples.axes.dims}
    return on_rows(over_data(data, samples, source, option), sizes, samples.rows, option)


def over_data(
    data: Labelled, samples: Samples, source: Any, option: str, steps: tuple[Hashable, ...] = ()
) -> xr.Variable:
    """Return such an option unread, on the dims of any steps and of the axes, to broadcast."""
    if isinstance(source, str):
        variable = find_variable(data, source, f"variable in {option}")
    elif isinstance(source, xr.DataArray):
        variable = _aligned(
            source, data, (*steps, *samples.axes.dims, *samples.axes.names.values()), option
        )
    else:
        values = np.asarray(source)
        shape = tuple(data.sizes[dim] for dim in samples.dims)
        if values.shape not in ((), shape):
            hint = " Label one that differs between steps as a DataArray." * bool(steps)
            raise DataError(f"{option} has shape {values.shape}, but the data has {shape}.{hint}")
        variable = xr.Variable(samples.dims if values.ndim else (), values)
    return on_dims(variable, (*steps, *samples.axes.dims), option)


def on_rows(
    variable: xr.Variable, sizes: dict[Hashable, int], rows: NDArray[np.intp], name: Hashable
) -> xr.Variable:
    """Spread a variable over these dims, and pick rows of its flattened values."""
    spread = on_dims(variable, tuple(sizes), name).values
    flat = np.broadcast_to(spread, tuple(sizes.values())).reshape(-1)
    return xr.Variable("sample", flat[rows], variable.attrs)


def _aligned(
    source: xr.DataArray, data: Labelled, names: tuple[Hashable, ...], option: str
) -> xr.Variable:
    """Refuse an array whose own labels show that it is in another order, or of other places."""
    ours = all_variables(data)
    for name in names:
        labelled = name in source.coords and name in ours and source[name].ndim
        if labelled and not source[name].variable.equals(ours[name]):
            raise DataError(
                f"{option} does not lie on the data's coordinates: its {name!r} differs."
            )
    if any(size != data.sizes.get(dim, size) for dim, size in source.sizes.items()):
        raise DataError(f"{option} has the sizes {dict(source.sizes)}, unlike the data.")
    return source.variable


def on_dims(variable: xr.Variable, dims: tuple[Hashable, ...], name: Hashable) -> xr.Variable:
    """Give a variable these dims, with length 1 where it does not vary."""
    spanned = tuple(dim for dim in dims if dim in variable.dims)
    return only_on(spanned, variable.to_base_variable(), str(name)).set_dims(dims)


def at_targets(field: Field, targets: Targets) -> Any:
    """Return an array that broadcasts over the targets. A Dask-backed one stays lazy."""
    variable = find_variable(targets.source, field.name, "variable of the target")
    spread = on_dims(variable, targets.dims, field.name)
    if not spread.chunks:
        return field.read(spread)
    if spread.dtype.kind in "biuf":
        return decoded(spread).astype(np.float64).data
    if not field.categorical:
        raise DataError(f"{field.name!r} holds values of type {spread.dtype}, not numbers.")
    return spread.data


def under_samples(
    field: Field,
    values: Any,
    targets: Targets,
    samples: Samples,
    steps: Mapping[Hashable, Any] | None = None,
) -> Any:
    """Read what `at_targets` gave in the cell that each sample lies in; NaN beyond the raster.

    Along any further dim all of it is read, unless `steps` has each sample's own position.
    """
    if not targets.axes.is_raster:
        raise DataError(
            f"The data has no variable {field.name!r}, and it cannot be read from the target, "
            "which is not a grid. Add it to the data."
        )
    places = sample_coordinates(samples)
    if targets.projection:
        places = targets.projection.inverse.apply(places)
    # A covariate without a z dim serves all levels.
    spanned = named_variables(targets.source)[field.name].dims
    found, inside = read_lattice(targets.source, targets.axes, spanned).locate(
        dict(zip(targets.axes.names, places, strict=True))
    )
    first = np.zeros(len(samples), np.intp)
    indices = {dim: found[dim] if dim in spanned else first for dim in targets.axes.dims}
    cells = {dim: xr.Variable("sample", own) for dim, own in {**(steps or {}), **indices}.items()}
    inside = np.broadcast_to(inside, len(samples))
    return xr.Variable(targets.dims, values).isel(cells).where(xr.Variable("sample", inside)).data


def is_missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which floats or labels are absent."""
    return ~np.isfinite(values) if values.dtype.kind == "f" else np.asarray(pd.isna(values))


def check_comparable(
    field: Field, samples: Samples, theirs: Any, data: Labelled, targets: Targets
) -> None:
    """Make sure that a variable means the same in the data and in the target."""
    ours, name = samples.columns[field], field.name
    if targets.projection and name in samples.axes.horizontal.names.values():
        raise DataError(
            f"{name!r} is a coordinate, and the target has it in another CRS. Use drift='linear', "
            "or give the data and the target a variable of another name, in the same units."
        )
    doubt_units(name, *(named_variables(side)[name].attrs for side in (data, targets.source)))
    _doubt_step(name, data, targets.source)
    if (ours.dtype.kind == "f") != (theirs.dtype.kind == "f"):
        kinds = ("numbers", "text") if ours.dtype.kind == "f" else ("text", "numbers")
        raise DataError(
            f"The classes in {field.name!r} are {kinds[0]} in the data but {kinds[1]} in the "
            "target. Label them alike, or drop the data's to have them read from the target."
        )


def doubt_units(name: Hashable, *attrs: Mapping[Any, Any]) -> None:
    """Warn if a variable's attrs in the data and in the target declare different units."""
    ours, theirs = (own.get("units") for own in attrs)
    if differ_in_units(ours, theirs):
        warn(
            f"{name!r} is in {ours} in the data but in {theirs} in the target. It is not converted."
        )


def _doubt_step(name: Hashable, data: Labelled, target: Labelled) -> None:
    """Warn if the data and the target have a variable at one time each, and not the same."""
    if (
        "time" in named_variables(target)[name].dims
        and "time" in data.coords
        and "time" in target.coords
    ):
        ours, theirs = (as_texts(side["time"].values.ravel()) for side in (data, target))
        if len(ours) == len(theirs) == 1 and ours != theirs:
            warn(f"{name!r} is of {ours[0]} in the data, but of {theirs[0]} in the target.")
