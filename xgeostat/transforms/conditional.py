"""Back-transforming a kriging result, which is a Gaussian distribution at each target."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.kriging.scores import summarize_errors
from xgeostat.margins.distribution import Distribution, distribution, exceedance
from xgeostat.spatial.replacing import lasting_attributes, lazy_floats, replaced
from xgeostat.spatial.results import (
    MODEL_ATTRIBUTE,
    Attributes,
    Layers,
    quantile_layers,
    squared_attributes,
    value_attributes,
)
from xgeostat.spatial.transformed import Record
from xgeostat.variography.indicators import read_quantiles, read_thresholds


def back_transform_estimates(
    data: xr.Dataset, record: Record, quantiles: Any, thresholds: Any
) -> xr.Dataset:
    """Replace the estimate and the variance, and add the median and what else is asked for."""
    law = _distribution_of(record)
    scores = [lazy_floats(data[name].variable, name) for name in ("estimate", "variance")]
    if not scores[1].chunks and (scores[1] < 0).any():
        raise DataError(f"'variance' cannot be negative: {float(scores[1].min()):g}.")
    mean, variance = _per_target(law.moments, scores, outputs=2)
    found = {
        "estimate": (mean, value_attributes(record, "expected value")),
        "variance": (variance, squared_attributes(record, "conditional variance")),
        "median": (
            _per_target(functools.partial(law.quantile, 0.5), scores),
            value_attributes(record, "median"),
        ),
    }
    layered = []
    if len(levels := read_quantiles(quantiles)):
        layered.append(layers := quantile_layers(levels))
        functions = [functools.partial(law.quantile, level) for level in levels]
        found["quantiles"] = (
            _stack(functions, scores, layers),
            value_attributes(record, "quantiles"),
        )
    if len(limits := read_thresholds(thresholds)):
        layered.append(layers := Layers("threshold", limits, value_attributes(record, "threshold")))
        cuts = np.array([law.level(limit) for limit in limits])
        if data["estimate"].dtype == np.float32:  # so that a sample on a threshold stays on it
            cuts = cuts.clip(-1e38, 1e38).astype(np.float32).astype(np.float64)
        functions = [functools.partial(exceedance, level) for level in cuts]
        attrs = {"long_name": f"probability of {record.name} > threshold", "units": "1"}
        found["exceedance"] = _stack(functions, scores, layers), attrs
    return _with_errors(_label(data, found, layered), record)


def of_blocks(scores: xr.Variable, record: Record) -> xr.Variable:
    """Return the values of blocks whose mean scores are known, as in a realization."""
    return _per_target(_distribution_of(record).value, [scores])


def _distribution_of(record: Record) -> Distribution:
    if record.within is None:
        raise DataError(
            "These blocks differ in size or shape, and the change of support takes one. Use "
            "blocks of one size in the data's planar CRS, or take points and average them after "
            "the back-transform."
        )
    return distribution(record.transform, record.within)


def _per_target(function: Callable[..., Any], scores: list[xr.Variable], outputs: int = 1) -> Any:
    return xr.apply_ufunc(
        functools.partial(_flat, function),
        *scores,
        output_core_dims=[()] * outputs,
        dask="parallelized",
        output_dtypes=[np.float64] * outputs,
        keep_attrs=False,
    )


def _flat(function: Callable[..., Any], *arrays: Any) -> Any:
    arrays = np.broadcast_arrays(*arrays)
    found = function(*(array.ravel() for array in arrays))
    if isinstance(found, tuple):
        return tuple(each.reshape(arrays[0].shape) for each in found)
    return found.reshape(arrays[0].shape)


def _stack(functions: list[Any], scores: list[xr.Variable], layers: Layers) -> xr.Variable:
    return xr.concat(
        [xr.DataArray(_per_target(each, scores)) for each in functions], layers.dim
    ).variable


def in_precision_of(source: xr.DataArray, values: xr.Variable) -> xr.Variable:
    """Keep a result in float32 if that was asked of its source."""
    return values.astype(np.float32) if source.dtype == np.float32 else values


def _label(
    data: xr.Dataset, found: dict[str, tuple[xr.Variable, Attributes]], layered: list[Layers]
) -> xr.Dataset:
    kriged = data["estimate"]
    shared = lasting_attributes(kriged)
    shared |= {key: value for key, value in kriged.attrs.items() if key == MODEL_ATTRIBUTE}
    for dim, labels, attrs in layered:
        if dim in data.dims:
            raise DataError(f"The result needs the dim {dim!r}: rename the data's.")
        data = data.assign_coords({dim: (dim, labels, attrs)})
    for name, (values, attrs) in found.items():
        data = replaced(data, name, in_precision_of(kriged, values), attrs | shared)
    return data


def _with_errors(data: xr.Dataset, record: Record) -> xr.Dataset:
    """Score a cross-validation anew, in the data's units."""
    if not {"observed", "residual", "z_score"} <= data.keys():
        return data
    observed = record.transform.inverse(data["observed"].variable)
    residual = observed - data["estimate"].variable
    z_score, summary = summarize_errors(residual.values, data["variance"].values)
    for name, values, attrs in (
        ("observed", observed, value_attributes(record, "observed value")),
        ("residual", residual, value_attributes(record, "cross-validation residual")),
    ):
        data = replaced(data, name, values, lasting_attributes(data[name]) | attrs)
    return data.assign(z_score=data["z_score"].copy(data=z_score)).assign_attrs(summary)
