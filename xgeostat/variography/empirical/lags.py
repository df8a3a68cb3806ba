"""Lag classes: bins of distance within cones, or the cells of a map."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.arrays import Array, Indices
from xgeostat.data.lag_classes import Cones
from xgeostat.data.results import Layers
from xgeostat.data.samples import Samples
from xgeostat.data.space import warn_if_mirrored
from xgeostat.data.variograms import Bins, across, cone_spread, headings, unit_headings
from xgeostat.errors import DataError, OptionError, SizeError, as_count, as_positive, require_memory
from xgeostat.kernels.kriging.drift import ROUNDING
from xgeostat.kernels.variogram.lags import SUMS, Classes
from xgeostat.kernels.variogram.pairs import list_pairs
from xgeostat.variography.empirical.columns import HOLE, downhole_spacing
from xgeostat.variography.empirical.directions import PerDirection, holds_edges, per_direction
from xgeostat.variography.empirical.pairs import PairSource, ScatteredPairs
from xgeostat.variography.empirical.variable import Variable

DEFAULT_BINS = 15

_MOST_BINS = 100_000
_MOST_DIRECTIONS = 360
#: Over all the thresholds or categories of an indicator variogram.
_MOST_LAYERED_BINS = 10**7
_BYTES_PER_BIN = 100.0
_LONE_TOLERANCE = 22.5
#: The most samples in which the spacing down the holes is measured.
_MOST_FOR_SPACING = 2**20


@dataclass(frozen=True)
class Lags:
    """The lag classes of an empirical semivariogram."""

    classes: Classes
    #: Each class's unit direction as a column, or None if the classes are omnidirectional.
    headings: Array | None
    #: The sides of the bounding box of all the samples, even if a subsample is used.
    extent: Array

    def bins(self, sums: Array, pairs: Array, semivariance: Array, source: PairSource) -> Bins:
        """Return the semivariances as `Bins`, with each class's mean distance and spread."""
        weights, distance, _, *sines = sums[:SUMS]
        divisor = np.where(weights > 0, weights, np.nan)
        spread = None if self.headings is None else cone_spread(self.headings, *sines / divisor)
        return Bins(
            pairs,
            distance / divisor,
            semivariance,
            source.count,
            self.extent,
            self.headings,
            spread,
        )

    def check_size(self, layers: Layers | None, steps: int = 1) -> None:
        """Refuse too many bins over all the thresholds or categories, and the steps."""
        bins, count = self.classes.size, len(layers.labels) if layers else 1
        if layers and bins * count > _MOST_LAYERED_BINS:
            kind = "thresholds" if layers.dim == "threshold" else "categories"
            raise SizeError(
                f"{bins:,} bins for each of {count:,} {kind} are too many: the limit is "
                f"{_MOST_LAYERED_BINS:,} in all. Give fewer bins or {kind}."
            )
        total = bins * count * steps
        require_memory(_BYTES_PER_BIN * total, f"A variogram of {total:,} bins", "Give fewer bins.")

    def require_pairs(self, pairs: Array, source: PairSource) -> None:
        """Refuse a variogram that has no pairs in any class."""
        if pairs.any():
            return
        ends = max(self.classes.edges.min(), 0), self.classes.edges.max()
        along = " along the directions" if self.classes.cones else ""
        where = " in one hole" if HOLE in source.labels.columns else ""
        raise DataError(
            f"No pair of samples of {source.labels.name!r} is {ends[0]:g} to {ends[1]:g} apart"
            f"{where}{along}; the smallest spacing is {source.spacing():g}. Raise max_lag"
            f"{', tolerance or bandwidth' if along else ', or change bins'}."
        )

    def pairs(self, source: ScatteredPairs) -> Indices:
        """List all the pairs, as rows of their classes and of their two samples."""
        batches = list_pairs(self.classes, source.pairing(Variable()))
        listed = np.hstack([np.array(batch[:3]) for batch in batches])
        self.require_pairs(np.array(listed.size), source)
        return listed


def extent_of(source: PairSource) -> Array:
    """Return the sides of the samples' bounding box."""
    return np.ptp(source.box, axis=0)[: source.labels.cartesian_dimensions]


def check_bins(bins: int, count: int, what: str) -> None:
    """Refuse too many bins in all, over `count` directions or time lags."""
    if bins * count > 10**6:
        raise SizeError(
            f"{bins:,} bins for each of {count:,} {what} are too many: the limit is 1,000,000 in "
            "all. Give fewer bins."
        )


def binned_lags(source: PairSource, edges: Array, cones: Cones | None = None) -> Lags:
    """Return the lag classes of distance bins, within each cone if there are any.

    The edges may be a row per cone, and a short row ends in NaN.
    """
    if cones is None:
        return Lags(_classes(source, edges), None, extent_of(source))
    axes, count = headings(cones.azimuths, cones.dips), len(cones.azimuths)
    check_bins(edges.shape[-1] - 1, count, "directions")
    rows = np.broadcast_to(np.fmax.accumulate(edges, axis=-1), (count, edges.shape[-1]))
    classes, solid = _classes(source, rows), np.pad(axes, [(0, 3 - len(axes)), (0, 0)])
    sines = [
        math.sin(math.radians(angle)) + source.lag_tolerance.share for angle in cones.tolerances
    ]
    widths = cones.bandwidths + source.lag_tolerance.at(np.minimum(cones.bandwidths, rows[:, -1]))
    classes = classes._replace(
        size=count * classes.bins,
        cones=count,
        axes=np.vstack([solid, across(solid)[1], sines, widths]).T.ravel(),
    )
    return Lags(classes, axes.repeat(classes.bins, axis=1), extent_of(source))


def mapped_lags(source: PairSource, steps: Array, halves: Array) -> Lags:
    """Return the lag classes of a map with `halves` cells on each side of the middle, x first."""
    reach, spare = float(np.linalg.norm((halves + 0.5) * steps)), (0, 3 - len(steps))
    cells = np.r_[np.pad(1 / steps, spare, "edge"), np.pad(halves, spare)]
    size = int(np.prod(2 * halves + 1))
    classes = _classes(source, np.r_[0, reach])._replace(size=size, cells=cells, mapped=True)
    indices = np.indices((2 * halves[::-1] + 1).astype(int).tolist())[::-1].reshape(len(steps), -1)
    centres = (indices - halves[:, None]) * steps[:, None]
    return Lags(classes, unit_headings(centres), extent_of(source))


def _classes(source: PairSource, edges: Array) -> Classes:
    """Return distance classes that allow for rounding, lest a grid's equal lags be split."""
    radius = source.labels.space.radius
    magnitude = 2 * radius if radius else source.magnitude
    diagonal = float(np.linalg.norm(extent_of(source)))
    slack = float(ROUNDING * (magnitude + min(edges.max(), diagonal)))
    limits = edges + ROUNDING * (magnitude + edges) + source.lag_tolerance.at(edges)
    return Classes(
        size=edges.shape[-1] - 1,
        spherical=source.labels.space.spherical,
        reach=float(min(limits.max(), 2 * diagonal) * (1 + 1e-12) + 4 * slack),
        slack=slack,
        bins=edges.shape[-1] - 1,
        edges=np.where(edges == 0, -1.0, limits).ravel(),  # so that the first bin includes 0
        cones=0,
        axes=np.zeros(3),
        cells=np.ones(6),
        mapped=False,
    )


@dataclass(frozen=True)
class Binning:
    """The arguments of `variogram` that define its lag classes."""

    #: With directions, any of the others may have an entry for each of them.
    bins: int | ArrayLike | PerDirection = DEFAULT_BINS
    max_lag: float | PerDirection | None = None
    directions: float | ArrayLike | Mapping[str, Any] | None = None
    tolerance: float | PerDirection | None = None
    bandwidth: float | PerDirection | None = None

    def read(self, source: PairSource) -> tuple[Array, Cones | None, Lags]:
        """Return the bin edges, the cones and the lag classes for a source of pairs.

        If the cones differ in their edges, those are a row for each, filled up with NaN.
        """
        cones = parse_cones(self.directions, self.tolerance, self.bandwidth, source.labels)
        bins = per_direction("bins", self.bins, cones, DEFAULT_BINS, listed=holds_edges(self.bins))
        max_lags = per_direction("max_lag", self.max_lag, cones)
        rows = [bin_edges(source, *each) for each in zip(bins, max_lags, strict=True)]
        edges = rows[0]
        if not all(np.array_equal(row, edges) for row in rows):
            edges = np.array([*itertools.zip_longest(*rows, fillvalue=np.nan)]).T
        return edges, cones, binned_lags(source, edges, cones)


def default_max_lag(source: PairSource) -> float:
    """Return a third of the bounding box's diagonal."""
    if not (diagonal := float(np.linalg.norm(extent_of(source)))):
        raise DataError(
            f"All {source.count} samples of {source.labels.name!r} are at one location."
        )
    return diagonal / 3


def bin_edges(
    source: PairSource, bins: int | ArrayLike = DEFAULT_BINS, max_lag: float | None = None
) -> Array:
    """Interpret the ``bins`` and ``max_lag`` arguments."""
    if np.ndim(bins) == 0:
        count = as_count("bins", bins)
        if count > _MOST_BINS:
            raise OptionError(f"bins={count} is too many: the limit is {_MOST_BINS:,}.")
        if max_lag is None and HOLE in source.labels.columns:
            # Centred on multiples of the composites' length, which rounding would else split.
            spacing = downhole_spacing(source.draw(_MOST_FOR_SPACING, seed=0))
            return np.r_[0, spacing * (np.arange(count) + 1.5)]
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


def parse_cones(directions: Any, tolerance: Any, bandwidth: Any, samples: Samples) -> Cones | None:
    """Interpret the ``directions``, ``tolerance`` and ``bandwidth`` arguments."""
    if directions is None:
        if tolerance is not None or bandwidth is not None:
            raise OptionError("tolerance and bandwidth need directions, such as [0, 45, 90, 135].")
        return None
    if samples.dimensions == 1:
        raise OptionError(f"{samples.name!r} lies along one axis, so it has no directions.")
    names = None
    if isinstance(directions, Mapping):
        names, directions = list(directions), list(directions.values())
        if not all(isinstance(name, str) for name in names):
            raise OptionError(f"The names of directions must be text, unlike {names}.")
    azimuths, dips = _parse_angles(directions, samples.dimensions)
    if dips is not None and (dips % 90).any():
        warn_if_mirrored(samples.axes)
    axes = headings(azimuths, dips)
    cosines = np.abs(axes.T @ axes)[np.triu_indices(len(azimuths), 1)]
    if (cosines > 1 - 1e-12).any():
        raise OptionError(f"directions lists one twice, or with its opposite: {directions!r}.")
    between = round(math.degrees(math.acos(cosines.max(initial=0))), 9)
    usual = between / 2 if len(cosines) else _LONE_TOLERANCE
    cones = Cones(azimuths, dips, np.empty(0), np.empty(0), names)
    angles = [
        as_positive("tolerance", each)
        for each in per_direction("tolerance", tolerance, cones, usual)
    ]
    if max(angles) > 90:
        raise OptionError(
            f"tolerance is a half-angle, and so at most 90 degrees, not {max(angles):g}."
        )
    widths = [
        math.inf if each is None else as_positive("bandwidth", each)
        for each in per_direction("bandwidth", bandwidth, cones)
    ]
    return replace(cones, tolerances=np.array(angles), bandwidths=np.array(widths))


def _parse_angles(directions: Any, dimensions: int) -> tuple[Array, Array | None]:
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
