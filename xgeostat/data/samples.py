"""From a labelled variable to the valid samples in it."""

import functools
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.data.points import points, with_polygons
from xgeostat.data.space import Space, choose_space, sample_axes
from xgeostat.errors import DataError, require_memory, unknown, warned_once
from xgeostat.kernels.search.tree import curve_order
from xgeostat.labels.axes import Axes, axes_if_any, is_named_time
from xgeostat.labels.crs import Labelled, all_variables
from xgeostat.labels.ragged import RAGGED, as_long_table
from xgeostat.labels.suspects import (
    SUSPECT,
    TELLING_ATTRIBUTES,
    VERTICAL,
    warn_if_stacked,
    warn_if_suspect,
)
from xgeostat.labels.times import count_distinct
from xgeostat.labels.transform_record import TRANSFORM_ATTRIBUTE, step_attributes
from xgeostat.labels.variables import (
    as_floats,
    as_labels,
    band_attributes,
    holds_numbers,
    only_on,
    plain_argument,
)
from xgeostat.models.model import Model, check_dimensions, is_oriented

Function = TypeVar("Function", bound=Callable[..., Any])


#: What is known at each of some locations, by covariate or by one of the keys below.
Columns = Mapping[Any, NDArray[Any]]
#: Error variances, flags for detection limits, search groups, and cross-validation folds.
ERRORS, CENSORED, GROUPS, FOLD = "error_variance", "censored", "group", "fold"
#: Declustering weights.
WEIGHTS = "weights"
Statistic = TypeVar("Statistic")


class Reducible(Protocol):
    """Samples that can be summarized piece by piece, in memory or not."""

    def __len__(self) -> int: ...

    def reduce(
        self, summarize: Callable[["Samples"], Statistic], merge: Callable[..., Statistic] = np.add
    ) -> Statistic:
        """Summarize each piece, and merge the summaries two at a time."""


@dataclass(frozen=True)
class Samples:
    """The valid values of one variable at their locations, with the labels that results inherit."""

    #: Cartesian locations in `space`, of shape (3, count).
    coordinates: Array
    #: Numbers or, if there are `categories`, positions among those.
    values: Array
    axes: Axes
    space: Space
    name: str
    attrs: dict[Hashable, Any]
    #: `axes.dims` in the order that the variable has them.
    dims: tuple[Hashable, ...]
    #: Where each sample lies in the data, flattened in the order of `axes.dims`.
    rows: Indices
    single_precision: bool
    categories: NDArray[Any] | None = None
    #: Covariates, error variances and whatever else is known of each sample.
    columns: dict[Hashable, NDArray[Any]] = field(default_factory=dict)
    #: For cokriging, the samples of each secondary variable. `take` leaves them as they are.
    secondary: tuple["Samples", ...] = ()

    @property
    def errors(self) -> Array:
        """The error variance of each sample."""
        return self.columns.get(ERRORS, np.zeros(len(self)))

    @property
    def censored(self) -> Flags:
        """Which values are only a limit, or an end of the interval that the sample lies in."""
        return self.columns.get(CENSORED, np.zeros(len(self))) != 0

    @property
    def weights(self) -> Array:
        """The declustering weight of each sample, or else 1."""
        return self.columns.get(WEIGHTS, np.ones(len(self)))

    @property
    def dimensions(self) -> int:
        """The number of space axes."""
        return len(self.axes.names)

    @property
    def cartesian_dimensions(self) -> int:
        """The rows of `coordinates` in use, which on the sphere are one more than its axes."""
        return 3 if self.space.spherical else self.dimensions

    def __len__(self) -> int:
        return len(self.values)

    def reduce(
        self, summarize: Callable[["Samples"], Statistic], merge: Callable[..., Statistic] = np.add
    ) -> Statistic:
        """Summarize the samples as one piece."""
        return summarize(self)

    def take(self, chosen: Indices | slice) -> "Samples":
        """Return some of the samples, in the given order."""
        xyz = self.coordinates
        return replace(
            self,
            coordinates=xyz[:, chosen] if isinstance(chosen, slice) else xyz.take(chosen, 1),
            values=self.values[chosen],
            rows=self.rows[chosen],
            columns=take_columns(self.columns, chosen),
        )


def take_columns(columns: Columns, chosen: Indices | slice) -> dict[Hashable, NDArray[Any]]:
    """Return some entries of each column."""
    return {key: column[chosen] for key, column in columns.items()}


def extract_samples(
    data: Labelled,
    name: Hashable | None,
    at_least: int,
    *,
    axes: Axes | None = None,
    oriented: bool = False,
    categorical: bool = False,
) -> Samples:
    """Return the samples of points or of a raster, leaving out any with a missing part."""
    axes = axes or sample_axes(data, per_axis=oriented)
    variable = choose_variable(data, name, axes, categorical)
    return samples_in(variable, axes, at_least, oriented, categorical)


def samples_in(
    variable: xr.DataArray, axes: Axes, at_least: int, oriented: bool, categorical: bool
) -> Samples:
    """Return the valid samples of a variable whose axes are known."""
    name = no_samples(variable, axes, Space()).name
    require_memory(64.0 * variable.size, f"Reading {name!r}", "Select a part of it first.")
    values = (as_labels if categorical else as_floats)(
        only_on(axes.dims, variable.variable, name), name
    )
    samples = samples_of(values, variable, axes, at_least, oriented)
    return numbered(samples, variable.dtype) if categorical else samples


def samples_of(
    values: NDArray[Any], variable: xr.DataArray, axes: Axes, at_least: int, oriented: bool
) -> Samples:
    """Return the valid `values`, which lie on the axes' dims, as samples of a variable."""
    labels = labels_of(variable, axes, Space())
    coordinates = [
        np.broadcast_to(axes.spread(role, axes.dims), values.shape) for role in axes.names
    ]
    valid = pd.notna(values)
    for axis in coordinates:
        valid &= ~np.isnan(axis)
    rows = np.flatnonzero(valid)
    require_samples(labels.name, len(rows), valid.size, at_least)
    coordinates = [axis[valid] for axis in coordinates]
    space = choose_space(axes, coordinates, oriented)
    points = space.to_cartesian(coordinates)
    return replace(labels, coordinates=points, values=values[valid], space=space, rows=rows)


def no_samples(variable: xr.DataArray, axes: Axes, space: Space) -> Samples:
    """Return empty samples with a variable's labels, and refuse a long table of several times."""
    labels = labels_of(variable, axes, space)
    if (time := varying_time(variable, axes)) is not None:
        raise DataError(
            f"{labels.name!r} was sampled at {count_distinct(variable[time])} times. Select "
            f"one, or pool them all with .drop_vars({time!r})."
        )
    return labels


def labels_of(variable: xr.DataArray, axes: Axes, space: Space) -> Samples:
    """Return empty samples with the labels of a variable, which is not read."""
    name = "values" if variable.name is None else str(variable.name)
    transformed = TRANSFORM_ATTRIBUTE in variable.attrs
    return Samples(
        coordinates=np.empty((3, 0)),
        values=np.empty(0),
        axes=axes,
        space=space,
        name=name,
        attrs=step_attributes(variable) if transformed else band_attributes(variable),
        dims=tuple(dim for dim in variable.dims if dim in axes.dims),
        rows=np.empty(0, np.intp),
        single_precision=variable.dtype.kind == "f" and variable.dtype.itemsize == 4,
    )


def require_samples(name: str, valid: int, size: int, at_least: int) -> None:
    """Refuse data with too few valid samples."""
    if valid < at_least:
        raise DataError(
            f"{name!r} has {valid} valid sample(s) of {size}, but needs {at_least} or more."
        )


def concatenate(parts: Sequence[Samples]) -> Samples:
    """Join samples of one variable."""
    return replace(
        parts[0],
        coordinates=np.hstack([part.coordinates for part in parts]),
        values=np.hstack([part.values for part in parts]),
        rows=np.hstack([part.rows for part in parts]),
        columns={key: np.hstack([part.columns[key] for part in parts]) for key in parts[0].columns},
    )


def numbered(samples: Samples, stored: np.dtype) -> Samples:
    """Replace labels, which were stored in some type, by their positions among the categories."""
    codes, categories = pd.factorize(samples.values, sort=True)
    if stored.kind in "biu" and (categories.astype(stored) == categories).all():
        categories = categories.astype(stored)
    return replace(samples, values=codes.astype(np.float64), categories=categories)


def category_codes(categories: NDArray[Any], labels: NDArray[Any]) -> Array:
    """Return the position of each label among known categories, with NaN for a missing one."""
    codes = pd.Index(categories).get_indexer(labels.ravel()).reshape(labels.shape)
    return np.where(codes < 0, np.nan, codes)


def sample_coordinates(samples: Samples) -> list[Array]:
    """Return the samples' coordinates as the data gives them, an array per axis."""
    axes = samples.axes
    spread = np.broadcast_arrays(*(axes.spread(role, axes.dims) for role in axes.names))
    cells = np.unravel_index(samples.rows, spread[0].shape)
    return [axis[cells] for axis in spread]


def facing_north(samples: Samples) -> Samples:
    """Return the samples in a space where anisotropy has a meaning, if they are not too wide."""
    if not samples.axes.in_degrees:
        return samples
    coordinates = sample_coordinates(samples)
    space = choose_space(samples.axes, coordinates, oriented=True)
    return replace(samples, coordinates=space.to_cartesian(coordinates), space=space)


def check_model_axes(model: Model, samples: Samples) -> None:
    """Refuse a model that was made for another number of axes."""
    check_dimensions(model, samples.dimensions, repr(samples.name))
    if samples.space.spherical and not is_oriented(model):
        check_dimensions(model, 3, f"{samples.name!r}, which lies on the sphere and so")


def in_curve_order(samples: Samples) -> Samples:
    """Put near samples together, in an order that the order of the rows does not change."""
    ordered = samples.take(curve_order(samples.coordinates))
    if (first := starts_location(ordered.coordinates)).all():
        return ordered
    keys = [pd.factorize(column, sort=True)[0] for column in ordered.columns.values()]
    return ordered.take(np.lexsort((*keys, ordered.values, first.cumsum())))


def starts_location(coordinates: Array) -> Flags:
    """Tell which of some locations in curve order differ from the one before."""
    return np.append(True, (coordinates[:, 1:] != coordinates[:, :-1]).any(axis=0))


def with_plain_inputs(function: Function) -> Function:
    """Let a public function take its data and its options in the forms of other libraries.

    These are a GeoDataFrame of points as ``data`` or ``secondary``, CF's ragged arrays, pint's
    quantities, and masked arrays. One with ``support`` and ``secondary`` takes polygons too.
    """
    takes_areas = {"support", "secondary"} <= inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        data = args[0] if args else kwargs.get("data")
        if takes_areas and (isinstance(data, pd.DataFrame) or kwargs.get("support") is not None):
            data, kwargs = with_polygons(data, {k: v for k, v in kwargs.items() if k != "data"})
            args = data, *args[1:]
        var = args[1] if len(args) > 1 else kwargs.get("var")
        options = {
            key: _as_samples(value, var) if key in ("data", "secondary") else plain_argument(value)
            for key, value in kwargs.items()
        }
        return function(*(_as_samples(data, var) for data in args[:1]), *args[1:], **options)

    return cast(Function, wrapper)


def with_checked_samples(function: Function) -> Function:
    """Do what `with_plain_inputs` does, and warn of angles, detection limits and an unused z."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        data: Any = args[0] if args else kwargs.get("data")
        named = _named(data, args[1] if len(args) > 1 else kwargs.get("var"))
        for name, variable in named.items():
            if SUSPECT.search(str([name, *map(variable.attrs.get, TELLING_ATTRIBUTES)])):
                warn_if_suspect(data, variable, kwargs)
        columns = data.data_vars if named and isinstance(data, xr.Dataset) else ()
        if not (vertical := [name for name in columns if VERTICAL.fullmatch(str(name))]):
            return function(*args, **kwargs)
        with warned_once():  # for one public function may call another
            warn_if_stacked(data, vertical[0], named)
            return function(*args, **kwargs)

    return with_plain_inputs(cast(Function, wrapper))


def _named(data: Any, var: Any) -> dict[Hashable, xr.DataArray]:
    """Return the variables that ``var`` names, as far as they exist."""
    if isinstance(data, xr.DataArray):
        return {data.name: data} if var is None or var == data.name else {}
    if not isinstance(data, xr.Dataset):
        return {}
    if var is None:
        names = candidates(data, axes_if_any(data), categorical=False)
        return {name: data[name] for name in names if len(names) == 1}
    names = list(var) if isinstance(var, list | tuple) else [var]
    return {name: data[name] for name in names if isinstance(name, Hashable) and name in data}


def _as_samples(data: Any, var: Any) -> Any:
    is_table = isinstance(data, pd.DataFrame) and hasattr(data, "set_geometry")
    if is_table and hasattr(data, "geometry"):
        return points(data)
    if not isinstance(data := plain_argument(data), xr.Dataset | xr.DataArray):
        return data
    for variable in all_variables(data).values():
        if variable.attrs.keys() & RAGGED or (variable.ndim > 1 and variable.dtype.kind == "M"):
            return as_long_table(data, var)
    return data


def choose_variable(
    data: Labelled, name: Hashable | None, axes: Axes, categorical: bool
) -> xr.DataArray:
    """Return the variable that is named, or the only one there is."""
    if not isinstance(name, Hashable):
        raise DataError(f"Name one variable, not {name!r}.")
    if isinstance(data, xr.DataArray):
        if name is None or name == data.name:
            return data
        if name in data.coords:
            return data[name]
        raise DataError(unknown("variable", name, [] if data.name is None else [data.name]))
    if name is None:
        numeric = candidates(data, axes, categorical)
        if len(numeric) != 1:
            raise DataError(f"Name the variable to use: the data has {numeric or 'no values'}.")
        return data[numeric[0]]
    if name not in data.variables:
        raise DataError(unknown("variable", name, candidates(data, axes, categorical=True)))
    return data[name]


def candidates(data: xr.Dataset, axes: Axes, categorical: bool) -> list[Hashable]:
    """Name the variables that could be meant. Flags that describe another variable are not."""
    described = (str(array.attrs.get("ancillary_variables", "")) for array in data.values())
    flags = [key for key in " ".join(described).split() if key in data and data[key].dtype == bool]
    return [
        key
        for key, array in data.data_vars.items()
        if key not in (*axes.names.values(), *flags)
        and set(axes.dims) <= set(array.dims)
        and (categorical or holds_numbers(array.variable))
    ]


def is_series(variable: xr.DataArray, axes: Axes) -> bool:
    """Tell whether a variable varies along more than space."""
    extra = any(dim not in axes.dims and size != 1 for dim, size in variable.sizes.items())
    return extra or varying_time(variable, axes) is not None


def varying_time(variable: xr.DataArray, axes: Axes) -> Hashable | None:
    """Name the time of a long table, whose campaigns must not be pooled into one map unasked."""
    for name, times in variable.coords.items():
        is_time = is_named_time(name, times.variable) and name not in axes.names.values()
        if is_time and set(times.dims) & set(axes.dims) and count_distinct(times) > 1:
            return name
    return None


def without_labels(samples: Samples) -> Samples:
    """Drop the data's whole coordinates and its attrs, which no task needs."""
    axes = samples.axes
    variables = {
        role: xr.Variable(axis.dims, np.empty((0,) * axis.ndim), axis.attrs)
        for role, axis in axes.variables.items()
    }
    return replace(samples, axes=replace(axes, variables=variables), attrs={})
