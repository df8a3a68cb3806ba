"""The public `back_transform`, of scores, of realizations and of kriging results."""

import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.data.results import (
    MODEL_ATTRIBUTE,
    POWER_ATTRIBUTE,
    Attributes,
    Layers,
    estimate_attributes,
    is_validation,
    quantile_layers,
    squared_attributes,
    value_attributes,
    with_cf_labels,
)
from xgeostat.data.samples import choose_variable
from xgeostat.data.scores import check_unreduced
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.kriging.validation.metrics import PIT, summarize_errors
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import (
    ESTIMATES,
    METHOD_ATTRIBUTE,
    TransformRecord,
    attached_record,
    find_record,
    transformed_variables,
)
from xgeostat.labels.variables import lazy_floats
from xgeostat.margins import Transform
from xgeostat.margins.distribution import Distribution, distribution, exceedance
from xgeostat.margins.scoring import LEVELS, score_normal, score_quantiles
from xgeostat.transforms.variable import (
    SCORING_ATTRIBUTES,
    Data,
    StepTransforms,
    lasting_attributes,
    replaced,
)
from xgeostat.variography.indicators import parse_quantiles, parse_thresholds


def back_transform(
    data: Data,
    var: Hashable | None = None,
    *,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    transform: Transform | None = None,
) -> Data:
    """Return scores, or what was kriged from them, to the data's units. Dask arrays stay lazy.

    Scores and realizations are inverted. A kriging result is a Gaussian distribution at each
    target, over which the inverse is integrated. Blocks of either kind go through the discrete
    Gaussian change of support.
    Means or spreads of scores have no inverse, and are refused.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A result of `nscore` or `boxcox`, or of `simulate`, `krige` or `cross_validate` on one.
    var : str, optional
        One variable of scores. By default all that carry a transform.
    quantiles : array_like, optional
        For a kriging result, the probabilities whose quantiles are wanted.
    thresholds : array_like, optional
        For a kriging result, the values whose probability of being exceeded is wanted.
    transform : Transform, optional
        For scores that carry none, or instead of their own.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The data without its transform. A kriging result has the mean as its ``estimate``, the
        ``variance`` and the ``median``, and on request ``quantiles`` on ``quantile`` and
        ``exceedance`` on ``threshold``.

    Examples
    --------
    >>> scores = xg.datasets.meuse().geo.nscore("zinc")
    >>> model = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=900)
    >>> kriged = scores.geo.krige("zinc", target=scores.geo.grid(resolution=40), model=model)
    >>> result = kriged.geo.back_transform(thresholds=[500]).sel(x=180100, y=331740)
    >>> round(float(result.estimate)), round(float(result["median"]))
    (259, 214)
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise DataError(f"back_transform needs a Dataset or DataArray, not {type(data).__name__}.")
    if not isinstance(transform, Transform | None):
        raise OptionError(f"transform must be a .geo.transform, not {type(transform).__name__}.")
    for name, (array, record) in _chosen(data, var, transform).items():
        if array.dtype.kind == "b":
            raise DataError(f"{name!r} holds true and false, not scores. Back-transform first.")
        if record.holds == ESTIMATES:
            data = _back_transform_estimates(
                require_whole(data, name), record, quantiles, thresholds
            )  # type: ignore[assignment]
        elif quantiles is not None or thresholds is not None:
            raise OptionError(
                "quantiles= and thresholds= are for kriging results. Of realizations, take them "
                "after the back-transform, as in (fields > 500).mean('realization')."
            )
        elif name == "estimate" and isinstance(data, xr.Dataset) and POWER_ATTRIBUTE in data.attrs:
            transforms = StepTransforms(array, record.transform)
            data = _with_errors(_invert(data, array, record), data, record, transforms)
        else:
            data = _invert(data, array, record)
    return data


def _chosen(
    data: Labelled, name: Hashable | None, transform: Transform | None
) -> dict[Hashable, tuple[xr.DataArray, TransformRecord]]:
    arrays = transformed_variables(data)
    if transform is not None and (name is not None or not arrays):
        _refuse_plain_estimates(data, name)
        array = choose_variable(data, name, Axes({}, {}, None), categorical=False)
        arrays = {array.name: array}
    elif not arrays:
        attached_record(data)  # says so, unless this is a variogram
        raise DataError("A variogram has no back-transform. Take that of the values instead.")
    elif name is not None:
        if not isinstance(name, Hashable) or name not in arrays:
            raise DataError(unknown("transformed variable", name, arrays))
        arrays = {name: arrays[name]}
    return {key: (array, _record(data, array, transform)) for key, array in arrays.items()}


def _refuse_plain_estimates(data: Labelled, name: Hashable | None) -> None:
    """Refuse a kriging result without a record, which alone tells points from blocks."""
    bands = np.ravel(data.attrs.get("long_name", ())).tolist()  # as rioxarray names them
    kriged = {"estimate", "variance"} <= set(data if isinstance(data, xr.Dataset) else bands)
    if kriged and name in (None, "estimate", "variance") and not transformed_variables(data):
        raise DataError(
            "This kriging result has no record of a transform: it is back-transformed already, was "
            "not made from scores, or comes from a GeoTIFF. Back-transform before such an export."
        )


def _record(data: Labelled, array: xr.DataArray, transform: Transform | None) -> TransformRecord:
    record = find_record(array.attrs)
    if transform is not None:
        return (
            replace(record, transform=transform) if record else TransformRecord(transform, "", {})
        )
    assert record is not None
    if array.dtype.kind != "b":
        check_unreduced(data, array, record)
    return record


def require_whole(data: Labelled, name: Hashable) -> xr.Dataset:
    """Return a result of kriging scores, which must have both its estimate and its variance."""
    if not isinstance(data, xr.Dataset) or name != "estimate" or "variance" not in data:
        raise DataError(
            "A kriged score cannot be back-transformed alone: its inverse is not the mean. Pass "
            "the whole result, with its 'estimate' and 'variance'."
        )
    return data


def _invert(data: Data, array: xr.DataArray, record: TransformRecord) -> Data:
    scores = lazy_floats(array.variable, array.name)
    transforms = StepTransforms(array, record.transform)
    if record.within == 0:
        values = transforms.inverse(scores)
    else:  # the mean scores of blocks, as in a realization
        task = functools.partial(_under, Distribution.value, require_within(record))
        values = transforms.apply(task, scores)
    kept = {"seed"} if METHOD_ATTRIBUTE in array.attrs else set()
    attrs: dict[Hashable, Any] = lasting_attributes(array)
    attrs = {
        key: value for key, value in attrs.items() if key in kept or key not in SCORING_ATTRIBUTES
    }
    return replaced(data, array.name, _in_precision_of(array, values), attrs | record.attrs)


def _back_transform_estimates(
    data: xr.Dataset, record: TransformRecord, quantiles: Any, thresholds: Any
) -> xr.Dataset:
    """Back-transform a kriging result: its mean, variance, median, and what was asked for."""
    transforms, within = StepTransforms(data["estimate"], record.transform), require_within(record)
    scores = [lazy_floats(data[name].variable, name) for name in ("estimate", "variance")]
    if not scores[1].chunks and (scores[1] < 0).any():
        raise DataError(f"'variance' cannot be negative: {float(scores[1].min()):g}.")

    def apply(function: Callable[..., Any], outputs: int = 1) -> Any:
        return transforms.apply(
            functools.partial(_under, function, within), *scores, outputs=outputs
        )

    def stack(function: Callable[..., Any], layers: Layers) -> xr.Variable:
        arrays = [xr.DataArray(apply(functools.partial(function, at))) for at in layers.labels]
        return xr.concat(arrays, layers.dim).variable

    mean, variance = apply(Distribution.moments, outputs=2)
    found = {
        "estimate": (mean, estimate_attributes(record, "expected value")),
        "variance": (variance, squared_attributes(record, "conditional variance")),
        "median": (apply(functools.partial(_quantile, 0.5)), value_attributes(record, "median")),
    }
    layered = []
    if len(levels := parse_quantiles(quantiles)):
        layered.append(layers := quantile_layers(levels))
        found["quantiles"] = stack(_quantile, layers), value_attributes(record, "quantiles")
    if len(limits := parse_thresholds(thresholds)):
        layered.append(layers := Layers("threshold", limits, value_attributes(record, "threshold")))
        rounded = data["estimate"].dtype == np.float32
        attrs = {"long_name": f"probability of {record.name} > threshold", "units": "1"}
        found["exceedance"] = stack(functools.partial(_exceedance, rounded), layers), attrs
    return _with_errors(_label(data, found, layered), data, record, transforms)


def require_within(record: TransformRecord) -> float:
    """Return the mean semivariance within the blocks, which must all be alike."""
    if record.within is None:
        raise DataError(
            "These blocks differ in size or shape, or in the model of their domain, and the change "
            "of support takes one. Use blocks of one size in the data's planar CRS and one domain, "
            "or take points and average them after the back-transform."
        )
    return record.within


def _under(function: Callable[..., Any], within: float, transform: Transform, *arrays: Any) -> Any:
    return function(distribution(transform, within), *arrays)


def _quantile(probability: float, margin: Distribution, means: Any, variances: Any) -> Any:
    return margin.quantile(probability, means, variances)


def _exceedance(
    rounded: bool, limit: float, margin: Distribution, means: Any, variances: Any
) -> Any:
    level = margin.level(limit)
    if rounded:  # like the scores, so that a sample on a threshold stays on it
        level = float(np.float32(np.clip(level, -1e38, 1e38)))
    return exceedance(level, means, variances)


def _in_precision_of(source: xr.DataArray, values: xr.Variable) -> xr.Variable:
    """Keep a result in float32 if that was asked of its source."""
    return values.astype(np.float32) if source.dtype == np.float32 else values


def _label(
    data: xr.Dataset, found: dict[str, tuple[xr.Variable, Attributes]], layered: list[Layers]
) -> xr.Dataset:
    kriged = data["estimate"]
    shared = lasting_attributes(kriged)
    methods = {key: shared.pop(key) for key in shared.keys() & {"cell_methods"}}
    shared |= {key: value for key, value in kriged.attrs.items() if key == MODEL_ATTRIBUTE}
    for dim, labels, attrs in layered:
        if dim in data.dims:
            raise DataError(f"The result needs the dim {dim!r}: rename the data's.")
        data = data.assign_coords(with_cf_labels({dim: xr.Variable(dim, labels, attrs)}))
    for name, (values, attrs) in found.items():
        described = attrs | shared | ({} if name in ("variance", "exceedance") else methods)
        data = replaced(data, name, _in_precision_of(kriged, values), described)
    return data


def _with_errors(
    data: xr.Dataset, scored: xr.Dataset, record: TransformRecord, transforms: StepTransforms
) -> xr.Dataset:
    """Recompute the errors and metrics of the cross-validation of scores, in the data's units."""
    if not (is_validation(data) and "residual" in data):
        return data
    observed = transforms.inverse(scored["observed"].variable)
    residual = observed - data["estimate"].variable
    variance, scores = np.zeros(residual.shape), score_normal(residual.values, np.zeros(1))
    if "z_score" in data:
        variance = data["variance"].values
        scores = score_quantiles(_sample_quantiles(scored, transforms), observed.values)
    places = np.arange(residual.size, dtype=np.float64)[None]
    errors, summary = summarize_errors(observed.values, residual.values, variance, scores, places)
    for name, values, attrs in (
        ("observed", observed, value_attributes(record, "observed value")),
        ("residual", residual, value_attributes(record, "cross-validation residual")),
    ):
        data = replaced(data, name, values, lasting_attributes(data[name]) | attrs)
    if "z_score" not in data:
        return data.assign_attrs({key: summary[key] for key in summary.keys() & data.attrs})
    z_score = data["z_score"].copy(data=errors["z_score"])
    pit = z_score.copy(data=errors["pit"]).assign_attrs(PIT.attrs)
    return data.assign(z_score=z_score, pit=pit).assign_attrs(summary)


def _sample_quantiles(scored: xr.Dataset, transforms: StepTransforms) -> Iterator[Array]:
    """Yield the quantiles of each sample, which is a point and may have an error of its own."""
    estimate, variance, residual, z_score = (
        scored[name].variable for name in ("estimate", "variance", "residual", "z_score")
    )
    spread = (residual / z_score.where(z_score != 0)).fillna(variance**0.5)
    for quantile in scipy.special.ndtri(LEVELS):
        yield transforms.inverse(estimate + quantile * spread).values
