"""Applying the transform of each step of a series to that step's values."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.margins import Stepwise, Transform
from xgeostat.spatial.times import as_texts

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
    if lacking := [name for name in transform.coordinates if name not in array.coords]:
        raise DataError(
            f"Each step of {array.name!r} has a transform of its own, and the coordinate "
            f"{lacking[0]!r} that says which is gone. Back-transform first, and reduce after."
        )
    codes, texts = [], []
    for name in transform.coordinates:
        found, distinct = pd.factorize(array[name].values.ravel(), use_na_sentinel=False)
        codes.append(xr.Variable(array[name].dims, found.reshape(array[name].shape)))
        texts.append(as_texts(np.asarray(distinct)))
    positions = {
        labels: n if own else -1 for n, (labels, own) in enumerate(transform.transforms.items())
    }
    table = np.full([*map(len, texts)], -1)
    for place in np.ndindex(table.shape):
        labels = tuple(own[at] for own, at in zip(texts, place, strict=True))
        if labels not in positions and not {"NaT", "nan"} & set(labels):
            raise DataError(
                f"{array.name!r} has a transform for each step, but none for {', '.join(labels)}. "
                "Keep the labels of the steps, or score them all alike with nscore(pooled=True)."
            )
        table[place] = positions.get(labels, -1)
    numbers = xr.Variable(range(table.ndim), table)[tuple(codes)]
    return Transforms([own or transform for own in transform.transforms.values()], numbers)
