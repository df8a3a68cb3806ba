"""The public `variogram_map`."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.data.samples import with_checked_samples
from xgeostat.data.space import sample_axes
from xgeostat.data.variograms import label_map
from xgeostat.drift.rasters import with_drift_rasters
from xgeostat.drift.terms import DriftLike
from xgeostat.errors import OptionError, SizeError, as_lengths, check_choice
from xgeostat.labels.crs import Labelled
from xgeostat.variography.empirical.columns import parse_columns
from xgeostat.variography.empirical.estimators import parse_estimator
from xgeostat.variography.empirical.inputs import extract_inputs, limit_samples
from xgeostat.variography.empirical.lags import Lags, default_max_lag, extent_of, mapped_lags
from xgeostat.variography.empirical.pairs import PairSource
from xgeostat.variography.empirical.rasters import RasterPairs
from xgeostat.variography.empirical.rotated import RotatedRaster

#: The number of cells on each side of the middle: the default for points, the most for a raster.
_USUAL_HALF = 10
_MOST_RASTER_HALF = {1: 1000, 2: 100, 3: 20}
_MOST_CELLS = 5_000_000
_ESTIMATORS = ("matheron", "cressie", "correlogram", "pairwise_relative")


@with_checked_samples
def variogram_map(
    data: Labelled,
    var: Hashable | None = None,
    *,
    max_lag: float | Sequence[float] | None = None,
    resolution: float | Sequence[float] | None = None,
    weights: str | ArrayLike | None = None,
    estimator: Literal["matheron", "cressie", "correlogram", "pairwise_relative"] = "matheron",
    drift: DriftLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    max_samples: int | Literal["auto", "all"] = "auto",
    seed: int | None = None,
) -> xr.Dataset:
    """Estimate the variogram on a grid of lag vectors, which shows any anisotropy at a glance.

    The result is computed at the call, and `fit` takes it.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, as for `variogram`.
    var : str, optional
        The variable. Not needed if there is only one.
    max_lag : float or tuple of float, optional
        How far the centres of the cells reach: one length, or one per axis, x first. By default a
        third of the diagonal of the samples' bounding box, within their extent along each axis.
    resolution : float or tuple of float, optional
        The side of a cell. By default a tenth of `max_lag`; for a raster along x and y its own
        cell, or an odd multiple of that if there would be over 100 on each side.
    estimator : {"matheron", "cressie", "correlogram", "pairwise_relative"}, default "matheron"
        As for `variogram`.
    weights, drift, indicator, max_samples, seed : optional
        As for `variogram`.

    Returns
    -------
    xarray.Dataset
        ``semivariance``, ``pairs``, ``distance`` and ``deviation`` on ``lag_y`` and ``lag_x``, and
        in 3-D ``lag_z``. Each pair counts at its lag and at the opposite one.

    Examples
    --------
    >>> log_zinc = np.log(xg.datasets.meuse().zinc)
    >>> surface = log_zinc.geo.variogram_map(max_lag=1000, resolution=200)
    >>> surface.semivariance.sel(lag_x=[-400, 400], lag_y=400).values.round(2)
    array([0.79, 0.3 ])
    """
    solid = any(np.asarray(lengths).shape == (3,) for lengths in (max_lag, resolution))
    axes = sample_axes(data, per_axis=True, flat=not solid)
    data, drift, _ = with_drift_rasters(data, var, drift)
    check_choice("estimator of a map", estimator, _ESTIMATORS)
    columns = parse_columns(data, weights)
    estimate = parse_estimator(estimator, None, columns)
    estimate.check_variable(drift, indicator)
    inputs = extract_inputs(data, var, drift, indicator, axes, columns)
    lags, centres = _map_lags(inputs.source, max_lag, resolution)
    lags.check_size(inputs.layers)
    inputs = limit_samples(inputs, max_samples, seed, lags.classes.reach, estimate.allows_fft)
    estimates = [estimate(inputs.source, lags, variable) for variable in inputs.variables]
    result = label_map(estimates, inputs.layers, centres, inputs.source.labels)
    return result.assign_attrs(inputs.attrs | {"estimator": estimator})


def _has_aligned_cells(source: RasterPairs) -> bool:
    """Tell whether a raster's offsets make a grid along x and y, as the cells of a map do."""
    rotated = isinstance(source.raster, RotatedRaster)
    return source.allows_fft and not rotated and bool(source.cell_sizes().all())


def _map_lags(source: PairSource, max_lag: Any, resolution: Any) -> tuple[Lags, list[Array]]:
    """Return the lag classes and the cell centres that ``max_lag`` and ``resolution`` give."""
    labels = source.labels
    if max_lag is not None:
        reaches = as_lengths("max_lag", max_lag, labels.dimensions)
    else:
        reaches, sides = np.full(labels.dimensions, default_max_lag(source)), extent_of(source)
        if not labels.space.spherical:
            reaches = np.where(sides > 0, np.minimum(reaches, sides), reaches)
    if resolution is not None:
        steps = as_lengths("resolution", resolution, labels.dimensions)
    elif isinstance(source, RasterPairs) and _has_aligned_cells(source):
        # An odd multiple has as many offsets on each side of a cell's centre.
        multiples = reaches / source.cell_sizes() / _MOST_RASTER_HALF[labels.dimensions]
        steps = source.cell_sizes() * (2 * np.ceil((multiples - 1) / 2 - 1e-6) + 1).clip(1)
    else:
        steps = reaches / _USUAL_HALF
    halves = np.floor((reaches + source.lag_tolerance.at(reaches)) / steps * (1 + 1e-9))
    if not halves.any():
        raise OptionError(f"max_lag must reach at least one cell of the map, {steps.min():g}.")
    if (cells := math.prod((2 * halves + 1).tolist())) > _MOST_CELLS:
        raise SizeError(
            f"A map of {cells:,.0f} lags is too large: the limit is {_MOST_CELLS:,}. Lower "
            "max_lag, or raise resolution."
        )
    centres = [step * np.arange(-half, half + 1) for step, half in zip(steps, halves, strict=True)]
    return mapped_lags(source, steps, halves), centres
