"""The declustering weights and the holes of the samples, which decide how their pairs count."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.covariates import Covariate, at_samples, over_data
from xgeostat.data.rasters import Raster
from xgeostat.data.samples import Samples, require_samples
from xgeostat.data.series import without_gaps
from xgeostat.errors import DataError, OptionError
from xgeostat.kernels.variogram.pairs import IndexedPoints, index_points
from xgeostat.labels.coding import with_coding
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, as_labels, find_variable


@dataclass(frozen=True)
class _DeclusteringWeights(Covariate):
    def read(self, variable: xr.Variable) -> Array:
        """Return the weights, with NaN for 0, since such a sample is in no pair."""
        weights = as_floats(variable, self.name)
        if (weights < 0).any():
            raise DataError(f"weights cannot be negative: {np.nanmin(weights):g}.")
        return np.where(weights > 0, weights, np.nan)


@dataclass(frozen=True)
class _HoleNumbers(Covariate):
    """A class of its own, so that it is never equal to a covariate of the drift."""


#: Keys of `Samples.columns`. They are not those of kriging, whose automatic fits ignore both.
WEIGHT, HOLE = _DeclusteringWeights("weights"), _HoleNumbers("downhole")

#: For each column, the name of a variable or its values.
ColumnSources = Mapping[Covariate, Any]


def parse_columns(data: Labelled, weights: Any = None, downhole: Any = None) -> ColumnSources:
    """Interpret the ``weights`` and ``downhole`` arguments."""
    sources: dict[Covariate, Any] = {} if weights is None else {WEIGHT: weights}
    if downhole is None:
        return sources
    if not isinstance(downhole, str):
        raise OptionError(
            "downhole must be the name of the variable that labels the holes, not a "
            f"{type(downhole).__name__}."
        )
    variable = find_variable(data, downhole, "variable in downhole")
    if variable.dtype.kind in "biuf":
        return sources | {HOLE: downhole}
    # Numbered at once, so that all the variables, steps and blocks have the same numbers.
    codes = pd.factorize(as_labels(variable, downhole).ravel(), sort=True)[0]
    numbers = np.where(codes < 0, np.nan, codes).reshape(variable.shape)
    return sources | {HOLE: xr.DataArray(numbers, dims=variable.dims)}


def with_columns(data: Labelled, samples: Samples, sources: ColumnSources) -> Samples:
    """Return the samples with only these columns, and without those that lack any."""
    columns: dict[Hashable, Any] = {
        key: key.read(at_samples(data, samples, source, str(key.name)))
        for key, source in sources.items()
    }
    complete = without_gaps(replace(samples, columns=columns))
    require_samples(samples.name, len(complete), len(samples), at_least=2)
    return complete


def with_raster_columns(data: Labelled, raster: Raster, sources: ColumnSources) -> Raster:
    """Return a raster with these columns attached, still unread."""
    found = {
        key: with_coding(over_data(data, raster.labels, source, str(key.name)).squeeze())
        for key, source in sources.items()
    }
    labels = replace(raster.labels, columns={key: np.empty(0) for key in sources})
    return replace(raster, labels=labels, variables=raster.variables | found)


def pair_weights_of(samples: Samples) -> Array:
    """Return each sample's factor in the weights of its pairs."""
    return samples.columns.get(WEIGHT, np.ones(len(samples)))


def index_samples(samples: Samples, values: Array) -> IndexedPoints:
    """Index samples that are in curve order, with these values and their weights and holes."""
    columns = samples.columns
    return index_points(
        samples.coordinates, values, columns.get(WEIGHT, 1.0), columns.get(HOLE, 0.0)
    )


def pairing_tree(samples: Samples, reach: float) -> "scipy.spatial.KDTree":
    """Return a tree of the samples, in which those of two holes are never within reach."""
    if HOLE not in samples.columns:
        return scipy.spatial.KDTree(samples.coordinates.T)
    ranks = np.unique(samples.columns[HOLE], return_inverse=True)[1]
    gap = 2 * min(reach, 1e100)
    return scipy.spatial.KDTree(np.column_stack([*samples.coordinates, gap * ranks]))


def downhole_spacing(samples: Samples) -> float:
    """Return the median distance from a location to the nearest other one in its hole."""
    reach = 1 + 2 * float(np.linalg.norm(np.ptp(samples.coordinates, axis=1)))
    distinct = np.unique(pairing_tree(samples, reach).data, axis=0)
    nearest = scipy.spatial.KDTree(distinct).query(distinct, [2], distance_upper_bound=reach)[0]
    if np.isinf(nearest).all():
        raise DataError(
            f"No hole has samples of {samples.name!r} at two locations. downhole= names the "
            "variable that labels the holes, and they need z as a coordinate."
        )
    return float(np.median(nearest[np.isfinite(nearest)]))
