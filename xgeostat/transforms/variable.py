"""Taking one variable out of labelled data, transforming it step by step, and putting it back."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE
from xgeostat.data.samples import choose_variable
from xgeostat.data.space import sample_axes
from xgeostat.errors import DataError
from xgeostat.labels.axes import Axes, axes_if_any
from xgeostat.labels.coding import CODING
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import (
    REALIZATION,
    REALIZATIONS,
    TRANSFORM_ATTRIBUTE,
    VALUES,
    TransformRecord,
    number_steps,
)
from xgeostat.labels.variables import lazy_floats
from xgeostat.labels.zarr_names import warn_if_lost_in_zarr
from xgeostat.margins import Stepwise, Transform

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
#: A function from a transform and flat arrays to one flat array or a tuple of them.
Function = Callable[..., Any]

#: The attrs that describe the original values, and that a back-transform restores.
_SET_ASIDE = ("long_name", "standard_name", "units")
#: The attrs on the storage, the range or the model of the values, which a transform invalidates.
_OUTDATED = (
    *CODING,
    "actual_range",
    *("flag_values", "flag_meanings", MODEL_ATTRIBUTE, MODELS_ATTRIBUTE, TRANSFORM_ATTRIBUTE),
)
#: The attrs in which `nscore` reports how it made the scores.
SCORING_ATTRIBUTES = ("ties", "seed", "converged", "effective_draws")


@dataclass(frozen=True)
class InputVariable:
    """A variable that is to be transformed."""

    variable: xr.DataArray
    axes: Axes

    @property
    def name(self) -> str:
        """The variable's name in errors and long names."""
        return "values" if self.variable.name is None else str(self.variable.name)

    def floats(self) -> xr.Variable:
        """Return the values, with NaN where they or a coordinate are missing. Dask stays lazy."""
        values = lazy_floats(self.variable.variable, self.name)
        for role, axis in self.axes.variables.items():
            if set(axis.dims) <= set(values.dims) and not self.axes.is_grid:
                located = lazy_floats(axis, self.axes.names[role]).notnull()
                values = values.where(located).transpose(*values.dims)
        return values

    def at_rows(
        self,
        rows: Indices,
        values: NDArray[Any],
        steps: tuple[Hashable, ...],
        fill: float = np.nan,
    ) -> xr.Variable:
        """Return values, or a row of them per realization, laid out like the variable.

        `rows` are flat positions along the dims of `steps`, and then of the axes.
        """
        dims = *steps, *self.axes.dims
        shape = [self.variable.sizes[dim] for dim in dims]
        array = np.full((*values.shape[:-1], int(np.prod(shape))), fill)
        array[..., rows] = values
        leading = [REALIZATION] * (values.ndim - 1)
        spread = xr.Variable([*leading, *dims], array.reshape(*array.shape[:-1], *shape))
        spread = spread.set_dims([*leading, *self.variable.dims])
        return spread.chunk(self.variable.chunksizes) if self.variable.chunks else spread

    def record(self, transform: Transform, scores: xr.Variable | None = None) -> TransformRecord:
        """Start the record of a transform, and of any scores, which may be several draws."""
        attrs = self.variable.attrs
        aside = {key: str(attrs[key]) for key in _SET_ASIDE if key in attrs}
        holds = REALIZATIONS if scores is not None and REALIZATION in scores.dims else VALUES
        return TransformRecord(transform, self.name, aside).passed_on(
            holds, self.variable, self.axes.names.values()
        )

    def scored(self, data: Data, scores: xr.Variable, what: str, attrs: Mapping[str, Any]) -> Data:
        """Return the data with these scores for the variable."""
        long_name = f"{what} of {self.variable.attrs.get('long_name', self.name)}"
        described = lasting_attributes(self.variable) | {"long_name": long_name, "units": "1"}
        return replaced(data, self.variable.name, scores, described | dict(attrs))


def extract_input(data: Labelled, name: Hashable | None, need_axes: bool) -> InputVariable:
    """Return the variable to transform. Without `need_axes` it need not lie in space."""
    lenient = not need_axes and isinstance(data, xr.Dataset | xr.DataArray)
    axes = axes_if_any(data) if lenient else sample_axes(data)
    source = InputVariable(choose_variable(data, name, axes, categorical=False), axes)
    if source.variable.name in data.coords or source.variable.name in axes.names.values():
        raise DataError(f"{source.name!r} is a coordinate. Make it a variable of its own first.")
    if TRANSFORM_ATTRIBUTE in source.variable.attrs:
        raise DataError(
            f"{source.name!r} is transformed already. Start from the original values, or from "
            ".geo.back_transform()."
        )
    return source


def lasting_attributes(variable: xr.DataArray) -> dict[Hashable, Any]:
    """Return the attrs that hold in any units, and the link to the CRS from the encoding."""
    passing = *_SET_ASIDE, *_OUTDATED
    attrs = {key: value for key, value in variable.attrs.items() if key not in passing}
    attrs = {key: value for key, value in attrs.items() if not str(key).startswith("STATISTICS_")}
    mapping = variable.encoding.get("grid_mapping")
    return attrs | ({"grid_mapping": mapping} if mapping else {})


def replaced(data: Data, name: Hashable, values: xr.Variable, attrs: Mapping[Any, Any]) -> Data:
    """Return the data with new values for one variable, and none of its old encoding."""
    warn_if_lost_in_zarr(name)
    variable = xr.Variable(values.dims, values.data, attrs, {"_FillValue": np.nan})
    if isinstance(data, xr.Dataset):
        result = data.assign({name: variable})
    else:
        result = xr.DataArray(variable, data.coords, name=data.name)
        result.encoding = variable.encoding
    if REALIZATION in variable.dims and REALIZATION not in data.dims:
        return result.assign_coords({REALIZATION: np.arange(variable.sizes[REALIZATION])})
    return result


class StepTransforms:
    """Applies to each step of an array its transform, or one transform to all values."""

    def __init__(self, array: xr.DataArray, transform: Transform) -> None:
        #: The transforms, and for each value the index of its step, or -1 for a step without data.
        self.transforms, self.numbers = [transform], xr.Variable((), 0)
        if isinstance(transform, Stepwise):
            self.transforms = [step or transform for step in transform.transforms.values()]
            self.numbers = number_steps(array, transform)

    def apply(self, function: Function, *arrays: xr.Variable, outputs: int = 1) -> Any:
        """Call a function on arrays that broadcast. Dask arrays stay lazy."""
        return xr.apply_ufunc(
            functools.partial(_on_block, function, self.transforms, outputs),
            *arrays,
            self.numbers,
            output_core_dims=[()] * outputs,
            dask="parallelized",
            output_dtypes=[np.float64] * outputs,
            keep_attrs=False,
        )

    def forward(self, values: xr.Variable) -> xr.Variable:
        """Return the scores of some values."""
        return self.apply(_forward, values)

    def inverse(self, scores: xr.Variable) -> xr.Variable:
        """Return the values of some scores."""
        return self.apply(_inverse, scores)


def _forward(transform: Transform, values: Array) -> Array:
    return transform._forward(values)


def _inverse(transform: Transform, scores: Array) -> Array:
    return transform._inverse(scores)


def _on_block(
    function: Function, transforms: Sequence[Transform], outputs: int, *blocks: Any
) -> Any:
    *arrays, numbers = np.broadcast_arrays(*blocks)
    flat, used = [np.asarray(array, np.float64).ravel() for array in arrays], np.unique(blocks[-1])
    if len(used) == 1 and used[0] >= 0:
        found = function(transforms[used[0]], *flat)
        out = found if outputs > 1 else [found]
    else:
        out, order = np.full((outputs, numbers.size), np.nan), np.argsort(numbers, None, "stable")
        starts = numbers.ravel()[order].searchsorted(used[1:])
        for number, cells in zip(used, np.split(order, starts), strict=False):
            if number >= 0:
                out[:, cells] = function(transforms[number], *(array[cells] for array in flat))
    shaped = tuple(array.reshape(numbers.shape) for array in out)
    return shaped if outputs > 1 else shaped[0]
