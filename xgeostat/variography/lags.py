"""The classes of lag: bins of distance within cones, or the cells of a map."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError, SizeError
from xgeostat.kernels.drift import ROUNDING
from xgeostat.kernels.lags import SUMS, Classes
from xgeostat.kernels.listing import list_pairs
from xgeostat.spatial.space import EARTH_RADIUS
from xgeostat.spatial.variograms import (
    Array,
    Bins,
    Cones,
    across,
    cone_spread,
    headings,
    unit_headings,
)
from xgeostat.variography.sources import Scattered, Source
from xgeostat.variography.variable import Variable


@dataclass(frozen=True)
class Lags:
    """The classes of lag for some samples."""

    classes: Classes
    #: Of each class, as in `Bins`.
    headings: Array | None
    #: Of all the samples, though a subsample be used.
    extent: Array

    def bins(self, sums: Array, semivariance: Array, source: Source) -> Bins:
        """Put the estimates together with the means of their classes."""
        pairs, distance = sums[:2]
        divisor = np.where(pairs > 0, pairs, np.nan)
        spread = None if self.headings is None else cone_spread(self.headings, *sums[3:] / divisor)
        return Bins(
            pairs,
            distance / divisor,
            semivariance,
            source.count,
            self.extent,
            self.headings,
            spread,
        )

    def empty(self, source: Source) -> Bins:
        """Return bins without pairs."""
        size = self.classes.size
        return self.bins(np.zeros((SUMS, size)), np.full(size, np.nan), source)

    def require_pairs(self, pairs: Array, source: Source) -> None:
        """Refuse a variogram that has none at all."""
        if not pairs.any():
            raise DataError(self._why_empty(source))

    def pairs(self, source: Scattered) -> NDArray[np.intp]:
        """List all the pairs, as rows of their classes and of their two samples."""
        batches = list_pairs(self.classes, source.pairing(Variable()))
        listed = np.hstack([np.array(batch[:3]) for batch in batches])
        if not listed.size:
            raise DataError(self._why_empty(source))
        return listed

    def _why_empty(self, source: Source) -> str:
        ends = self.classes.edges[[0, -1]].clip(0)
        along = " along the directions" if self.classes.cones else ""
        return (
            f"No pair of samples of {source.labels.name!r} is {ends[0]:g} to {ends[1]:g} apart"
            f"{along}; the smallest spacing is {source.spacing():g}. Raise max_lag"
            f"{', tolerance or bandwidth' if along else ', or change bins'}."
        )


def extent_of(source: Source) -> Array:
    """Return the sides of the samples' bounding box."""
    return np.ptp(source.box, axis=0)[: source.labels.cartesian_dimensions]


def check_bins(bins: int, count: int, what: str) -> None:
    """Refuse more bins over all directions, or lags in time, than there is room to sum."""
    if bins * count > 10**6:
        raise SizeError(
            f"{bins:,} bins for each of {count:,} {what} are too many: the limit is 1,000,000 in "
            "all. Give fewer bins."
        )


def binned_lags(source: Source, edges: Array, cones: Cones | None = None) -> Lags:
    """Return bins of distance, within each cone if there are any."""
    classes = _classes(source, edges)
    if cones is None:
        return Lags(classes, None, extent_of(source))
    axes, count = headings(cones.azimuths, cones.dips), len(cones.azimuths)
    check_bins(classes.bins, count, "directions")
    solid = np.pad(axes, [(0, 3 - len(axes)), (0, 0)])
    classes = classes._replace(
        size=count * classes.bins,
        cones=count,
        axes=np.vstack([solid, across(solid)[1]]).T.ravel(),
        sine=math.sin(math.radians(cones.tolerance)) + source.uncertainty.share,
        bandwidth=cones.bandwidth + float(source.uncertainty.at(min(cones.bandwidth, edges[-1]))),
    )
    return Lags(classes, axes.repeat(classes.bins, axis=1), extent_of(source))


def mapped_lags(source: Source, steps: Array, halves: Array) -> Lags:
    """Return a grid of lags with so many cells on each side of the middle, x first."""
    reach, spare = float(np.linalg.norm((halves + 0.5) * steps)), (0, 3 - len(steps))
    cells = np.r_[np.pad(1 / steps, spare, "edge"), np.pad(halves, spare)]
    size = int(np.prod(2 * halves + 1))
    classes = _classes(source, np.r_[0, reach])._replace(size=size, cells=cells, mapped=True)
    return Lags(classes, _cell_headings(steps, halves), extent_of(source))


def _cell_headings(steps: Array, halves: Array) -> Array:
    cells = np.indices((2 * halves[::-1] + 1).astype(int).tolist())[::-1].reshape(len(steps), -1)
    return unit_headings((cells - halves[:, None]) * steps[:, None])


def _classes(source: Source, edges: Array) -> Classes:
    """Allow for rounding, which on a lattice would send equal lags to different bins."""
    magnitude = 2 * EARTH_RADIUS if source.labels.axes.in_degrees else source.magnitude
    diagonal = float(np.linalg.norm(extent_of(source)))
    slack = float(ROUNDING * (magnitude + min(edges[-1], diagonal)))
    limits = edges + ROUNDING * (magnitude + edges) + source.uncertainty.at(edges)
    return Classes(
        size=len(edges) - 1,
        spherical=source.labels.space.spherical,
        reach=float(min(limits[-1], 2 * diagonal) * (1 + 1e-12) + 4 * slack),
        slack=slack,
        bins=len(edges) - 1,
        edges=np.where(edges == 0, -1.0, limits),  # so that the first bin includes 0
        cones=0,
        axes=np.zeros(3),
        sine=1.0,
        bandwidth=math.inf,
        cells=np.ones(6),
        mapped=False,
    )
