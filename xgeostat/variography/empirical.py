"""The empirical variogram of scattered samples."""

import functools
from collections.abc import Hashable

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgeostat.errors import DataError, OptionError, as_count, as_positive
from xgeostat.kernels.ordering import curve_order
from xgeostat.kernels.pairs import sum_pairs
from xgeostat.kernels.tree import build_tree
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.samples import Samples, read_samples
from xgeostat.spatial.variograms import Bins, label_variogram
from xgeostat.tiling.mapping import map_parts

DEFAULT_BINS = 15

_MOST_BINS = 100_000
_PAIRS_PER_PART = 10**8
_MOST_PARTS = 256


def variogram(
    data: Labelled,
    var: Hashable | None = None,
    *,
    bins: int | ArrayLike = DEFAULT_BINS,
    max_lag: float | None = None,
) -> xr.Dataset:
    """Estimate the omnidirectional variogram with Matheron's estimator.

    Every pair is used and none is stored. The result is computed at the call.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes. Samples with a missing value or coordinate are
        left out. Longitude and latitude give distances in metres.
    var : str, optional
        The variable. Not needed if there is only one.
    bins : int or array_like, default 15
        A count of equal bins from 0 to `max_lag`, or their edges. A bin is (lower, upper], and
        one that starts at 0 includes 0.
    max_lag : float, optional
        The end of the last bin. By default a third of the diagonal of the samples' bounding box.

    Returns
    -------
    xarray.Dataset
        ``semivariance``, ``pairs`` and the mean ``distance`` on ``lag``, the bins' centres, with
        ``lag_lower`` and ``lag_upper``. An empty bin has 0 pairs and is otherwise NaN.

    Examples
    --------
    >>> result = xg.datasets.meuse().geo.variogram("zinc", bins=3, max_lag=300)
    >>> result.pairs.values, result.semivariance.values.round()
    (array([ 52, 263, 381]), array([37096., 72733., 79851.]))
    """
    samples = read_samples(data, var, at_least=2)
    edges = bin_edges(samples, bins, max_lag)
    return label_variogram(bin_pairs(samples, edges), edges, samples)


def bin_pairs(samples: Samples, edges: NDArray[np.float64]) -> Bins:
    """Return the empirical variogram as arrays."""
    order = curve_order(samples.coordinates)
    tree = build_tree(samples.coordinates[:, order])
    limits = np.where(edges == 0, -1.0, edges)  # so that the first bin includes 0
    # The parts depend on the data alone, so every machine adds in the same order.
    parts = min(1 + len(samples) ** 2 // _PAIRS_PER_PART, _MOST_PARTS)
    summing = functools.partial(sum_pairs, tree, samples.values[order], limits)
    pairs, distances, squares = np.sum(map_parts("variogram", summing, parts), axis=0)
    if not pairs.any():
        raise DataError(
            f"No pair of samples of {samples.name!r} is {edges[0]:g} to {edges[-1]:g} apart; the "
            f"smallest spacing is {_smallest_spacing(samples):g}. Raise max_lag, or change bins."
        )
    divisor = np.where(pairs > 0, pairs, np.nan)
    return Bins(pairs, distances / divisor, squares / (2 * divisor), len(samples))


def bin_edges(
    samples: Samples, bins: int | ArrayLike = DEFAULT_BINS, max_lag: float | None = None
) -> NDArray[np.float64]:
    """Interpret the ``bins`` and ``max_lag`` arguments."""
    if np.ndim(bins) == 0:
        count = as_count("bins", bins)
        if count > _MOST_BINS:
            raise OptionError(f"bins={count} is too many: the limit is {_MOST_BINS:,}.")
        end = _default_max_lag(samples) if max_lag is None else as_positive("max_lag", max_lag)
        return np.linspace(0, end, count + 1)
    if max_lag is not None:
        raise OptionError("The last edge in bins is already the largest lag: leave out max_lag.")
    edges = np.asarray(bins)
    if edges.ndim == 1 and len(edges) > 1 and edges.dtype.kind in "iuf":
        edges = edges.astype(np.float64)
        if edges[0] >= 0 and (np.diff(edges) > 0).all() and edges[-1] < np.inf:
            return edges
    raise OptionError(f"bins must be a count, or finite edges that rise from 0 or more: {bins!r}.")


def _default_max_lag(samples: Samples) -> float:
    diagonal = float(np.linalg.norm(np.ptp(samples.coordinates, axis=1)))
    if not diagonal:
        raise DataError(f"All {len(samples)} samples of {samples.name!r} are at one location.")
    return diagonal / 3


def _smallest_spacing(samples: Samples) -> float:
    places = samples.coordinates.T
    return float(scipy.spatial.KDTree(places).query(places, k=2)[0][:, 1].min())
