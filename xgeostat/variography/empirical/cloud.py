"""The public `variogram_cloud`."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, with_checked_samples
from xgeostat.data.space import horizontal_axes
from xgeostat.data.variograms import Bins, label_cloud
from xgeostat.drift.rasters import with_drift_rasters
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import as_positive, require_memory, warn
from xgeostat.labels.crs import Labelled
from xgeostat.variography.empirical.columns import parse_columns
from xgeostat.variography.empirical.inputs import (
    count_giving,
    extract_inputs,
    pairs_within,
    parse_max_samples,
    subsampled,
)
from xgeostat.variography.empirical.lags import binned_lags, default_max_lag
from xgeostat.variography.empirical.pairs import in_memory

_ENOUGH_PAIRS = 5e6
_BYTES_PER_PAIR = 200.0


@with_checked_samples
def variogram_cloud(
    data: Labelled,
    var: Hashable | None = None,
    *,
    max_lag: float | None = None,
    downhole: str | None = None,
    drift: DriftLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    max_samples: int | Literal["auto", "all"] = "auto",
    seed: int | None = None,
) -> xr.Dataset:
    """List half the squared difference of every pair, to trace a variogram back to its samples.

    The result is computed at the call, and `fit` takes it.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, as for `variogram`.
    var : str, optional
        The variable. Not needed if there is only one.
    max_lag : float, optional
        Leave out the pairs that are farther apart.
    downhole, drift, indicator : optional
        As for `variogram`.
    max_samples : int, "auto" or "all", default "auto"
        The size of a random subsample. "auto" draws one, with a warning, if there would be over
        about 5 million pairs.
    seed : int, optional
        For the subsample. If it is not given, one is drawn and recorded in attrs.

    Returns
    -------
    xarray.Dataset
        ``semivariance`` and ``distance`` on ``pair``. The coordinates ``first`` and ``second`` are
        the samples' positions in the data, which for a raster is flattened, and ``lag_x``,
        ``lag_y`` and ``lag_z`` lead from the first to the second.

    Examples
    --------
    >>> cloud = xg.datasets.meuse().geo.variogram_cloud("zinc", max_lag=100)
    >>> worst = cloud.isel(pair=int(cloud.semivariance.argmax("pair")))
    >>> cloud.sizes["pair"], int(worst["first"]), int(worst["second"])
    (52, 79, 86)
    """
    data, drift, _ = with_drift_rasters(data, var, drift)
    inputs = extract_inputs(
        data, var, drift, indicator, columns=parse_columns(data, downhole=downhole)
    )
    whole = inputs.source
    reach = 4 * default_max_lag(whole) if max_lag is None else as_positive("max_lag", max_lag)
    lags = binned_lags(whole, np.array([0, reach]))
    most = parse_max_samples(max_samples, seed, whole)
    if most is None:
        most = count_giving(_ENOUGH_PAIRS, whole, reach)
    if max_samples == "auto" and most < whole.count:
        warn(
            f"The cloud is of a random {most:,} of the {whole.count:,} samples of "
            f"{whole.labels.name!r}, lest it be too large. Lower max_lag, or give max_samples."
        )
    inputs = subsampled(inputs, most, seed)
    count = pairs_within(inputs.source, reach)
    size = (_BYTES_PER_PAIR + 24 * len(inputs.variables)) * count
    require_memory(size, f"A cloud of about {count:,.0f} pairs", "Lower max_lag or max_samples.")
    source = in_memory(inputs.source)
    samples = source.labels
    ends, rows = _in_data_order(lags.pairs(source)[1:], samples, data)
    vectors = _lag_vectors(samples, ends)
    ones, distance = np.ones(len(rows.T)), np.linalg.norm(vectors, axis=0)
    halves = (np.diff(variable(samples)[ends], axis=0)[0] ** 2 / 2 for variable in inputs.variables)
    estimates = [Bins(ones, distance, half, source.count, lags.extent) for half in halves]
    cloud = label_cloud(estimates, inputs.layers, vectors, rows, samples)
    return cloud.assign_attrs(inputs.attrs)


def _in_data_order(ends: Indices, samples: Samples, data: Labelled) -> tuple[Indices, Indices]:
    """Return the pairs sorted by their samples' flat positions in the data, and those positions."""
    dims = samples.axes.dims
    indices = np.unravel_index(samples.rows, [data.sizes[dim] for dim in dims])
    ordered = [indices[dims.index(dim)] for dim in samples.dims]
    positions = np.ravel_multi_index(ordered, [data.sizes[dim] for dim in samples.dims])
    ends = np.where(positions[ends[0]] < positions[ends[1]], ends, ends[::-1])
    ends = ends[:, np.lexsort(positions[ends[::-1]])]
    return ends, positions[ends]


def _lag_vectors(samples: Samples, ends: Indices) -> Array:
    first, second = (samples.coordinates[:, side] for side in ends)
    if not samples.space.spherical:
        return (second - first)[: samples.dimensions]
    middle = first + second
    middle[0, ~middle.any(axis=0)] = 1  # antipodes have no midpoint
    axes = horizontal_axes(middle)
    east, north = np.einsum("dap,ap->dp", axes, chords := second - first)
    return np.array([east, np.copysign(np.sqrt(((chords**2).sum(0) - east**2).clip(0)), north)])
