"""Back-transforming a kriging result, which is a Gaussian distribution at each target."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.kriging.scores import summarize_errors
from xgeostat.margins import Transform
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
from xgeostat.transforms.stepwise import Transforms, transforms_for
from xgeostat.variography.indicators import read_quantiles, read_thresholds


def back_transform_estimates(
    data: xr.Dataset, record: Record, quantiles: Any, thresholds: Any
) -> xr.Dataset:
    """Replace the estimate and the variance, and add the median and what else is asked for."""
    laws = _Laws(transforms_for(data["estimate"], record.transform), _within(record))
    scores = [lazy_floats(data[name].variable, name) for name in ("estimate", "variance")]
    if not scores[1].chunks and (scores[1] < 0).any():
        raise DataError(f"'variance' cannot be negative: {float(scores[1].min()):g}.")
    mean, variance = laws.apply(Distribution.moments, scores, outputs=2)
    found = {
        "estimate": (mean, value_attributes(record, "expected value")),
        "variance": (variance, squared_attributes(record, "conditional variance")),
        "median": (
            laws.apply(functools.partial(_quantile, 0.5), scores),
            value_attributes(record, "median"),
        ),
    }
    layered = []
    if len(levels := read_quantiles(quantiles)):
        layered.append(layers := quantile_layers(levels))
        functions = [functools.partial(_quantile, level) for level in levels]
        found["quantiles"] = (
            laws.stack(functions, scores, layers),
            value_attributes(record, "quantiles"),
        )
    if len(limits := read_thresholds(thresholds)):
        layered.append(layers := Layers("threshold", limits, value_attributes(record, "threshold")))
        rounded = data["estimate"].dtype == np.float32
        functions = [functools.partial(_exceedance, limit, rounded) for limit in limits]
        attrs = {"long_name": f"probability of {record.name} > threshold", "units": "1"}
        found["exceedance"] = laws.stack(functions, scores, layers), attrs
    return _with_errors(_label(data, found, layered), record, laws.transforms)


def of_blocks(scores: xr.Variable, transforms: Transforms, record: Record) -> xr.Variable:
    """Return the values of blocks whose mean scores are known, as in a realization."""
    return _Laws(transforms, _within(record)).apply(Distribution.value, [scores])


def _within(record: Record) -> float:
    if record.within is None:
        raise DataError(
            "These blocks differ in size or shape, and the change of support takes one. Use "
            "blocks of one size in the data's planar CRS, or take points and average them after "
            "the back-transform."
        )
    return record.within


class _Laws(NamedTuple):
    """Applies functions that take a `Distribution` and flat arrays."""

    transforms: Transforms
    within: float

    def apply(
        self, function: Callable[..., Any], scores: list[xr.Variable], outputs: int = 1
    ) -> Any:
        return self.transforms.apply(
            functools.partial(_under, function, self.within), scores, outputs
        )

    def stack(self, functions: list[Any], scores: list[xr.Variable], layers: Layers) -> xr.Variable:
        arrays = [xr.DataArray(self.apply(each, scores)) for each in functions]
        return xr.concat(arrays, layers.dim).variable


def _under(function: Callable[..., Any], within: float, transform: Transform, *arrays: Any) -> Any:
    return function(distribution(transform, within), *arrays)


def _quantile(probability: float, law: Distribution, means: Any, variances: Any) -> Any:
    return law.quantile(probability, means, variances)


def _exceedance(limit: float, rounded: bool, law: Distribution, means: Any, variances: Any) -> Any:
    level = law.level(limit)
    if rounded:  # like the scores, so that a sample on a threshold stays on it
        level = float(np.float32(np.clip(level, -1e38, 1e38)))
    return exceedance(level, means, variances)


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


def _with_errors(data: xr.Dataset, record: Record, transforms: Transforms) -> xr.Dataset:
    """Score a cross-validation anew, in the data's units."""
    if not {"observed", "residual", "z_score"} <= data.keys():
        return data
    observed = transforms.inverse(data["observed"].variable)
    residual = observed - data["estimate"].variable
    z_score, summary = summarize_errors(residual.values, data["variance"].values)
    for name, values, attrs in (
        ("observed", observed, value_attributes(record, "observed value")),
        ("residual", residual, value_attributes(record, "cross-validation residual")),
    ):
        data = replaced(data, name, values, lasting_attributes(data[name]) | attrs)
    return data.assign(z_score=data["z_score"].copy(data=z_score)).assign_attrs(summary)
