"""The declustered histogram of indicator kriging: its weights, and its record in results."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.blocks import Blocks, EqualBlocks
from xgeostat.data.covariates import over_data
from xgeostat.data.samples import WEIGHTS, Reducible, Samples
from xgeostat.errors import DataError
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.indicators import Thresholds
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import decoded, lazy_floats
from xgeostat.margins.change_of_support import score_semivariances
from xgeostat.margins.class_histogram import HISTOGRAM_ATTRIBUTE, ClassHistogram
from xgeostat.models.model import drift_order
from xgeostat.variography.quasirandom import even_points

#: The lags that stand for the extent of the samples, and the most points that stand for a block.
_LAGS, _MOST_POINTS = 1024, 128
#: An indicator that is rarer than this says nothing of the scores.
_RAREST = 1e-6


def check_weights(data: Labelled, variable: xr.DataArray, labels: Samples, given: Any) -> None:
    """Refuse ``weights`` that are missing at a sample. The values are read only if any is NaN."""
    steps = tuple(dim for dim in variable.dims if dim not in labels.axes.dims)
    missing = (
        lazy_floats(over_data(data, labels, given, WEIGHTS, steps), WEIGHTS).isnull().squeeze()
    )
    if not missing.any():
        return
    if count := int((missing & decoded(variable.variable).notnull()).sum()):
        raise DataError(
            f"{count} sample(s) of {labels.name!r} have no weight. Give 0 to those that are not to "
            "count in the histogram, as with weights.fillna(0)."
        )


def histogram_attributes(
    method: Method, samples: Samples, whole: Reducible, blocks: Blocks | None
) -> dict[str, str]:
    """Return the attrs from which `grade_tonnage` makes probabilities a distribution of blocks."""
    assert isinstance(method.coding, Thresholds)
    histogram = method.coding.histogram(samples, whole)
    if blocks:
        histogram = replace(histogram, within=_within(histogram, samples, blocks, method))
    return {HISTOGRAM_ATTRIBUTE: histogram.to_json()}


def _within(
    histogram: ClassHistogram, samples: Samples, blocks: Blocks, method: Method
) -> float | None:
    """Return the mean semivariance of normal scores in a block that the indicators' models imply.

    The mean of a model across the samples stands for its sill, so its scale does not matter.
    The thresholds count by the variances of their indicators.
    """
    models = method.given_models
    if not isinstance(blocks, EqualBlocks) or method.weighting or any(map(drift_order, models)):
        return None
    inside, across = _lags_within(blocks, samples.dimensions), _lags_across(samples)
    found, variances = [], []
    for model, probability in zip(models, histogram.cumulative, strict=True):
        if (variance := probability * (1 - probability)) > _RAREST and (
            sill := model(*across).mean()
        ):
            relative = np.maximum(model(*inside), model.nugget) / sill
            found.append(score_semivariances(relative, probability).mean())
            variances.append(variance)
    return float(np.average(found, weights=variances)) if found else None


def _lags_within(blocks: EqualBlocks, dimensions: int) -> Array:
    points = blocks.pattern[:, :dimensions, 0].T
    if (count := points.shape[1]) > _MOST_POINTS:
        first, second = (even_points(_MOST_POINTS**2, 2) * count).astype(int).T
        return points[:, first] - points[:, second]
    return (points[:, None] - points[:, :, None]).reshape(dimensions, -1)


def _lags_across(samples: Samples) -> Array:
    extents = np.ptp(samples.coordinates[: samples.dimensions], axis=1)
    first, second = np.split(even_points(_LAGS, 2 * len(extents)).T, 2)
    return (first - second) * extents[:, None]
