"""Variables that go with the samples: covariates, classes, error variances and the like."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Indices
from xgeostat.data.samples import ERRORS, Samples, sample_coordinates
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, warn
from xgeostat.labels.cells import find_cells
from xgeostat.labels.crs import Labelled, all_variables
from xgeostat.labels.times import as_texts, label_values
from xgeostat.labels.transform_record import transform_in
from xgeostat.labels.units import differ_in_units, unit_ratio
from xgeostat.labels.variables import (
    as_floats,
    as_labels,
    decoded,
    find_variable,
    named_variables,
    on_dims,
)


@dataclass(frozen=True)
class Covariate:
    """A variable that is read by name, from the data and from the target."""

    name: Hashable
    categorical: bool = False

    def read(self, variable: xr.Variable) -> NDArray[Any]:
        """Return floats, or labels, with NaN for what is missing."""
        return (as_labels if self.categorical else as_floats)(variable, self.name)


def at_samples(data: Labelled, samples: Samples, source: Any, option: str) -> xr.Variable:
    """Return an option's value for each sample, from a name, a number, or one per row of data."""
    sizes = {dim: data.sizes[dim] for dim in samples.axes.dims}
    return on_rows(over_data(data, samples, source, option), sizes, samples.rows, option)


def over_data(
    data: Labelled, samples: Samples, source: Any, option: str, steps: tuple[Hashable, ...] = ()
) -> xr.Variable:
    """Return an option given as a name, a number or an array: unread, on the steps and the axes."""
    if isinstance(source, str):
        variable = find_variable(data, source, f"variable in {option}")
    elif isinstance(source, xr.DataArray):
        variable = _aligned(
            source, data, (*steps, *samples.axes.dims, *samples.axes.names.values()), option
        )
    else:
        values = np.asarray(_magnitude(source, samples, option))
        shape = tuple(data.sizes[dim] for dim in samples.dims)
        if values.shape not in ((), shape):
            hint = " Label one that differs between steps as a DataArray." * bool(steps)
            raise DataError(f"{option} has shape {values.shape}, but the data has {shape}.{hint}")
        variable = xr.Variable(samples.dims if values.ndim else (), values)
    return on_dims(variable, (*steps, *samples.axes.dims), option)


def _magnitude(source: Any, samples: Samples, option: str) -> Any:
    """Return the numbers of a pint quantity: of error variances, in the data's units squared."""
    if not hasattr(source, "magnitude"):
        return source
    if option == ERRORS and (units := samples.attrs.get("units")):
        with contextlib.suppress(Exception):  # pint's errors have no common base that is built in
            return source.m_as(f"({units}) ** 2")
    if not source.unitless:
        warn(f"{option} is in {source.units}, which cannot be converted. Its numbers are used.")
    return source.magnitude


def on_rows(
    variable: xr.Variable, sizes: dict[Hashable, int], rows: Indices, name: Hashable
) -> xr.Variable:
    """Spread a variable over these dims, and pick rows of its flattened values."""
    spread = on_dims(variable, tuple(sizes), name).values
    flat = np.broadcast_to(spread, tuple(sizes.values())).reshape(-1)
    return xr.Variable("sample", flat[rows], variable.attrs)


def _aligned(
    source: xr.DataArray, data: Labelled, names: tuple[Hashable, ...], option: str
) -> xr.Variable:
    """Refuse an array whose labels show that it is in another order, or of other locations."""
    labels = all_variables(data)
    for name in names:
        labelled = name in source.coords and name in labels and source[name].ndim
        if labelled and not source[name].variable.equals(labels[name]):
            raise DataError(
                f"{option} does not lie on the data's coordinates: its {name!r} differs."
            )
    if any(size != data.sizes.get(dim, size) for dim, size in source.sizes.items()):
        raise DataError(f"{option} has the sizes {dict(source.sizes)}, unlike the data.")
    return source.variable


def at_targets(covariate: Covariate, targets: Targets) -> Any:
    """Return a covariate as an array that broadcasts over the targets. Dask arrays stay lazy."""
    variable = find_variable(targets.source, covariate.name, "variable of the target")
    spread = on_dims(variable, targets.dims, covariate.name)
    if not spread.chunks:
        return covariate.read(spread)
    if spread.dtype.kind in "biuf":
        return decoded(spread).astype(np.float64).data
    if not covariate.categorical:
        raise DataError(f"{covariate.name!r} holds values of type {spread.dtype}, not numbers.")
    return spread.data


def under_samples(
    covariate: Covariate,
    values: Any,
    targets: Targets,
    samples: Samples,
    steps: Mapping[Hashable, Any] | None = None,
) -> Any:
    """Read a covariate's `values` in the target's cell under each sample; NaN beyond the raster.

    Along any further dim all of them are read, unless `steps` has each sample's position.
    """
    if not targets.axes.is_raster:
        raise DataError(
            f"The data has no variable {covariate.name!r}, and it cannot be read from the target, "
            "which is not a grid. Add it to the data."
        )
    coordinates = sample_coordinates(samples)
    if targets.projection:
        coordinates = targets.projection.inverse.apply(coordinates)
    # A covariate without a z dim serves all levels.
    spanned = named_variables(targets.source)[covariate.name].dims
    found, inside = find_cells(targets.source, targets.axes, spanned).locate(
        dict(zip(targets.axes.names, coordinates, strict=True))
    )
    first = np.zeros(len(samples), np.intp)
    indices = {dim: found[dim] if dim in spanned else first for dim in targets.axes.dims}
    cells = {dim: xr.Variable("sample", at) for dim, at in {**(steps or {}), **indices}.items()}
    inside = np.broadcast_to(inside, len(samples))
    return xr.Variable(targets.dims, values).isel(cells).where(xr.Variable("sample", inside)).data


def made_comparable(
    covariate: Covariate,
    of_samples: NDArray[Any],
    samples: Samples,
    of_targets: Any,
    data: Labelled,
    targets: Targets,
) -> Any:
    """Return a covariate at the targets in the data's units, if it means the same in both."""
    name = covariate.name
    if targets.in_other_crs and name in samples.axes.horizontal.names.values():
        raise DataError(
            f"{name!r} is a coordinate, and the target has it in another CRS. Use drift='linear', "
            "or give the data and the target a variable of another name, in the same units."
        )
    attrs = [named_variables(side)[name].attrs for side in (data, targets.source)]
    alike = transform_in(attrs[0]) == transform_in(attrs[1])
    names = targets.axes.names | (samples.axes.horizontal.names if targets.turn else {})
    roles = [role for role, axis in names.items() if axis == name]
    if roles and not targets.in_other_crs:
        factor = targets.axes.scale(roles[0]) / samples.axes.scale(roles[0])
    else:
        factor = conversion_factor(name, attrs[0], attrs[1]) if alike else 1.0
    if not alike:
        warn(
            f"{name!r} is not transformed alike in the data and in the target, as far as their "
            "attrs tell. Apply one transform to both, as with transform= of nscore."
        )
    _warn_if_times_differ(name, data, targets.source)
    if (of_samples.dtype.kind == "f") != (of_targets.dtype.kind == "f"):
        kinds = ("numbers", "text") if of_samples.dtype.kind == "f" else ("text", "numbers")
        raise DataError(
            f"The classes in {name!r} are {kinds[0]} in the data but {kinds[1]} in the "
            "target. Label them alike, or drop the data's to have them read from the target."
        )
    return of_targets if factor == 1 or covariate.categorical else of_targets * factor


def conversion_factor(
    name: Hashable, of_data: Mapping[Any, Any], of_target: Mapping[Any, Any], other: str = "target"
) -> float:
    """Return what turns a variable of some `other` source into the units that the data has it in.

    The two are its attrs. Units that differ give a warning, and 1 if they cannot be converted.
    """
    wanted, given = of_data.get("units"), of_target.get("units")
    ratio = unit_ratio(given, wanted)
    if differ_in_units(wanted, given):
        # Even if it is converted: arithmetic keeps attrs, so they may be out of date.
        outcome = (
            "It is converted; mend its attrs if it was already" if ratio else "It is not converted"
        )
        warn(f"{name!r} is in {wanted} in the data but in {given} in the {other}. {outcome}.")
    directions = {str(attrs.get("positive")).lower() for attrs in (of_data, of_target)}
    return (ratio or 1.0) * (-1 if directions == {"up", "down"} else 1)


def _warn_if_times_differ(name: Hashable, data: Labelled, target: Labelled) -> None:
    """Warn if the data and the target have a variable at one time each, and not the same."""
    timed = "time" in data.coords and "time" in target.coords
    if timed and "time" in named_variables(target)[name].dims:
        sampled, mapped = (as_texts(label_values(side["time"]).ravel()) for side in (data, target))
        if len(sampled) == len(mapped) == 1 and sampled != mapped:
            warn(f"{name!r} is of {sampled[0]} in the data, but of {mapped[0]} in the target.")


def warn_if_unusable(covariate: Covariate, of_samples: Any, of_targets: Any) -> None:
    """Warn of a covariate that gives nothing at any target, if it is at hand."""
    if not isinstance(of_targets, np.ndarray) or not of_targets.size:
        return
    if pd.isna(of_targets).all():
        warn(f"{covariate.name!r} is missing at every target, so the whole result is NaN.")
    elif covariate.categorical and of_samples is not None:
        sampled, mapped = (
            set(pd.Series(a.ravel()).dropna().unique()) for a in (of_samples, of_targets)
        )
        if sampled and not sampled & mapped:
            warn(
                f"No class of {covariate.name!r} in the target, such as {min(mapped)}, occurs in "
                f"the data, whose classes start with {min(sampled)}. Are they labelled alike?"
            )
