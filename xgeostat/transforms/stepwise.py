"""Applying the transform of each step of a series to that step's values."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.labels.transform_record import number_steps
from xgeostat.margins import Stepwise, Transform

#: Takes a transform and flat arrays to one flat array or a tuple of them.
Function = Callable[..., Any]


@dataclass(frozen=True)
class Transforms:
    """One transform, or several and which of them each value takes."""

    transforms: Sequence[Transform]
    #: A position among them, or -1 for a step without data.
    numbers: xr.Variable | None = None

    def apply(self, function: Function, arrays: Sequence[xr.Variable], outputs: int = 1) -> Any:
        """Call a function on arrays that broadcast. Dask arrays stay lazy."""
        return xr.apply_ufunc(
            functools.partial(_on_block, function, self.transforms, outputs),
            *arrays,
            xr.Variable((), 0) if self.numbers is None else self.numbers,
            output_core_dims=[()] * outputs,
            dask="parallelized",
            output_dtypes=[np.float64] * outputs,
            keep_attrs=False,
        )

    def forward(self, values: xr.Variable) -> xr.Variable:
        """Return the scores of some values."""
        return self.apply(_forward, [values])

    def inverse(self, scores: xr.Variable) -> xr.Variable:
        """Return the values of some scores."""
        return self.apply(_inverse, [scores])


def _forward(transform: Transform, values: Any) -> Any:
    return transform._forward(values)


def _inverse(transform: Transform, scores: Any) -> Any:
    return transform._inverse(scores)


def _on_block(
    function: Function, transforms: Sequence[Transform], outputs: int, *blocks: Any
) -> Any:
    *arrays, numbers = np.broadcast_arrays(*blocks)
    flat, used = [np.asarray(own, np.float64).ravel() for own in arrays], np.unique(blocks[-1])
    if len(used) == 1 and used[0] >= 0:
        found = function(transforms[used[0]], *flat)
        out = found if outputs > 1 else [found]
    else:
        out, order = np.full((outputs, numbers.size), np.nan), np.argsort(numbers, None, "stable")
        starts = numbers.ravel()[order].searchsorted(used[1:])
        for number, cells in zip(used, np.split(order, starts), strict=False):
            if number >= 0:
                out[:, cells] = function(transforms[number], *(own[cells] for own in flat))
    shaped = tuple(own.reshape(numbers.shape) for own in out)
    return shaped if outputs > 1 else shaped[0]


def transforms_for(array: xr.DataArray, transform: Transform) -> Transforms:
    """Match the steps of an array to their transforms, if those differ."""
    if not isinstance(transform, Stepwise):
        return Transforms([transform])
    numbers = number_steps(array, transform)
    return Transforms([own or transform for own in transform.transforms.values()], numbers)
