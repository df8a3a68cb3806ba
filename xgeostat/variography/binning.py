"""Interpreting the arguments that say which pairs belong together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.errors import DataError, OptionError, as_count, as_positive
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.variograms import Array, Cones, headings
from xgeostat.variography.lags import Lags, binned_lags, extent_of
from xgeostat.variography.sources import Source

DEFAULT_BINS = 15

_MOST_BINS = 100_000
_MOST_DIRECTIONS = 360
_LONE_TOLERANCE = 22.5


@dataclass(frozen=True)
class Binning:
    """The arguments of `variogram` that say which pairs belong together."""

    bins: Any = DEFAULT_BINS
    max_lag: Any = None
    directions: Any = None
    tolerance: Any = None
    bandwidth: Any = None

    def read(self, source: Source) -> tuple[Array, Cones | None, Lags]:
        """Return the edges, the cones and the classes for some samples."""
        edges = bin_edges(source, self.bins, self.max_lag)
        cones = read_cones(self.directions, self.tolerance, self.bandwidth, source.labels)
        return edges, cones, binned_lags(source, edges, cones)


def default_max_lag(source: Source) -> float:
    """Return a third of the bounding box's diagonal."""
    if not (diagonal := float(np.linalg.norm(extent_of(source)))):
        raise DataError(
            f"All {source.count} samples of {source.labels.name!r} are at one location."
        )
    return diagonal / 3


def bin_edges(
    source: Source, bins: int | ArrayLike = DEFAULT_BINS, max_lag: float | None = None
) -> Array:
    """Interpret the ``bins`` and ``max_lag`` arguments."""
    if np.ndim(bins) == 0:
        count = as_count("bins", bins)
        if count > _MOST_BINS:
            raise OptionError(f"bins={count} is too many: the limit is {_MOST_BINS:,}.")
        end = default_max_lag(source) if max_lag is None else as_positive("max_lag", max_lag)
        return np.linspace(0, end, count + 1)
    if max_lag is not None:
        raise OptionError("The last edge in bins is already the largest lag: leave out max_lag.")
    edges = np.asarray(bins)
    if edges.size - 1 > _MOST_BINS:
        raise OptionError(f"{edges.size - 1:,} bins are too many: the limit is {_MOST_BINS:,}.")
    if edges.ndim == 1 and len(edges) > 1 and edges.dtype.kind in "iuf":
        edges = edges.astype(np.float64)
        if edges[0] >= 0 and (np.diff(edges) > 0).all() and edges[-1] < np.inf:
            return edges
    raise OptionError(f"bins must be a count, or finite edges that rise from 0 or more: {bins!r}.")


def read_cones(directions: Any, tolerance: Any, bandwidth: Any, samples: Samples) -> Cones | None:
    """Interpret the ``directions``, ``tolerance`` and ``bandwidth`` arguments."""
    if directions is None:
        if tolerance is not None or bandwidth is not None:
            raise OptionError("tolerance and bandwidth need directions, such as [0, 45, 90, 135].")
        return None
    if samples.dimensions == 1:
        raise OptionError(f"{samples.name!r} lies along one axis, so it has no directions.")
    azimuths, dips = _read_angles(directions, samples.dimensions)
    axes = headings(azimuths, dips)
    cosines = np.abs(axes.T @ axes)[np.triu_indices(len(azimuths), 1)]
    if (cosines > 1 - 1e-12).any():
        raise OptionError(f"directions lists one twice, or with its opposite: {directions!r}.")
    if tolerance is None:
        between = round(math.degrees(math.acos(cosines.max(initial=0))), 9)
        tolerance = between / 2 if len(cosines) else _LONE_TOLERANCE
    if as_positive("tolerance", tolerance) > 90:
        raise OptionError(f"tolerance is a half-angle, and so at most 90 degrees, not {tolerance}.")
    width = math.inf if bandwidth is None else as_positive("bandwidth", bandwidth)
    return Cones(azimuths, dips, float(tolerance), width)


def _read_angles(directions: Any, dimensions: int) -> tuple[Array, Array | None]:
    try:
        items: list[Any] = [directions] if np.isscalar(directions) else list(directions)
        angles = np.array([(item, 0) if np.ndim(item) == 0 else item for item in items])
    except (TypeError, ValueError):
        angles = np.empty(0)
    usable = angles.dtype.kind in "iuf" and angles.shape[1:] == (2,) and np.isfinite(angles).all()
    if not usable or len(angles) > _MOST_DIRECTIONS or np.abs(angles[:, 1]).max() > 90:
        raise OptionError(
            f"directions must list 1 to {_MOST_DIRECTIONS} azimuths in degrees or, in 3-D, pairs "
            f"of an azimuth and a dip from -90 to 90, not {directions!r}."
        )
    if dimensions == 2 and angles[:, 1].any():
        raise OptionError("A direction with a dip needs data with x, y and z axes.")
    azimuths, dips = np.ascontiguousarray(angles.T, np.float64)
    return azimuths, dips if dimensions == 3 else None
