"""Where a field will be read: how far, how finely, and whether on an even grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kernels.ordering import curve_order
from xgeostat.kernels.tree import AXES
from xgeostat.kriging import tiled
from xgeostat.simulation.problem import Problem
from xgeostat.spatial.blocks import EqualBlocks
from xgeostat.spatial.regular import even_step
from xgeostat.spatial.space import thinned
from xgeostat.spatial.targets import Targets

Array = NDArray[np.float64]

#: An axis along which a structure hardly changes must not set its spacing.
_WIDEST_RATIO = 8
#: Nor must twins set it for places that are otherwise over so many times as far apart.
_WIDEST_SPREAD = 64
#: Places that are closer than this share of their extent count as one.
_LEAST_SHARE = 1e-9
_MOST_GAPS = 2000
_FEW_POINTS = 2000


@dataclass(frozen=True)
class Domain:
    """What a field is planned for. It follows from the whole target, and not from chunks."""

    #: Cartesian ones.
    dimensions: int
    center: Array
    sides: Array
    #: Sets of lags between neighbouring places, each of shape (3, count).
    gaps: tuple[Array, ...]
    #: The sides of the cells, with 0 for an axis that has but one; all 0 unless they are even.
    steps: Array
    #: The lowest corner of those cells' centres.
    corner: Array
    #: The lags along each axis between the cells of any grid, or the points of its blocks.
    strides: Array
    #: Whether the target is a few points, among which no texture could show.
    sparse: bool

    def extent(self, scaling: Array) -> float:
        """Return the diagonal, in a structure's own lengths."""
        return float(np.linalg.norm(np.abs(scaling) @ self.sides)) or 1.0

    def spacing(self, scaling: Array) -> float:
        """Return the usual distance between targets, in those lengths."""
        if len(strides := _lengths(scaling, self.strides)):
            return float(max(strides.min(), strides.max() / _WIDEST_RATIO))
        gaps = [some for gaps in self.gaps if len(some := _lengths(scaling, gaps))]
        ends = [np.quantile(some, [0.25, 0.95]) for some in gaps]
        usual = min((max(near, far / _WIDEST_SPREAD) for near, far in ends), default=1.0)
        return max(float(usual), _LEAST_SHARE * self.extent(scaling))

    def closest(self, scaling: Array) -> float:
        """Return the shortest distance between places that is not a rare exception."""
        gaps = [some for gaps in self.gaps if len(some := _lengths(scaling, gaps))]
        lengths = [*(np.quantile(some, 0.01) for some in gaps), *_lengths(scaling, self.strides)]
        return float(min([*lengths, self.spacing(scaling)]))


def _lengths(scaling: Array, lags: Array) -> Array:
    lengths = np.linalg.norm(scaling @ lags, axis=0)
    return lengths[lengths > 1e-12 * lengths.max(initial=0)]


def read_domain(problem: Problem) -> Domain:
    """Measure the target and the samples, from a few of their places."""
    targets, locate = problem.targets, problem.layout.locator
    samples = problem.samples.coordinates if problem.conditional else np.empty((AXES, 0))
    if not all(targets.shape):
        zeros = np.zeros(AXES)
        return Domain(AXES, zeros, zeros, (), zeros, zeros, np.empty((AXES, 0)), sparse=True)
    cells = targets.coordinates if targets.is_points else thinned(targets.coordinates)
    places = np.hstack([locate(cells).reshape(AXES, -1), samples])
    places = places[:, ~np.isnan(places).any(axis=0)]
    low, high = (places.min(axis=1), places.max(axis=1)) if places.size else np.zeros((2, AXES))
    strides = np.empty((AXES, 0)) if targets.is_points else _strides(problem)
    if isinstance(blocks := problem.layout.blocks, EqualBlocks):
        within = [np.diff(np.unique(axis))[:1].sum() for axis in blocks.pattern[:, :AXES, 0].T]
        strides = np.hstack([strides, np.diag(within)])
    elif blocks:
        strides = strides / blocks.points_each ** (1 / len(targets.coordinates))
    gaps = [_gaps(places if targets.is_points else samples)]
    count = problem.survey.count if problem.survey else samples.shape[1]
    if problem.survey or count > tiled.MANY_SAMPLES:  # which must not depend on a pilot
        sides = np.ptp(samples, axis=1)
        own = places[:, : places.shape[1] - samples.shape[1] if targets.is_points else 0]
        gaps = [_gaps(own), np.diag(sides / count ** (1 / problem.samples.dimensions))]
    if blocks and targets.polygons is not None:
        gaps.append(gaps[0] / blocks.points_each**0.5)
    corner = np.array([*(np.fmin.reduce(axis, None) for axis in targets.coordinates), 0, 0][:AXES])
    dimensions = problem.samples.cartesian_dimensions
    sparse = targets.is_points and cells[0].size + count <= _FEW_POINTS
    box, steps = ((low + high) / 2, high - low), even_steps(targets)
    return Domain(dimensions, *box, tuple(gaps), steps, corner, strides, sparse)


def _gaps(places: Array) -> Array:
    gaps = np.diff(places[:, curve_order(places)])
    return gaps[:, :: 1 + gaps.shape[1] // _MOST_GAPS]


def _strides(problem: Problem) -> Array:
    """Measure a cell in the middle of a raster, whichever way its axes run."""
    shape, strides = problem.targets.shape, [np.empty((AXES, 0))]
    middle = [slice(max(length // 2 - 1, 0), (length + 3) // 2) for length in shape]
    axes = [np.broadcast_to(axis, shape)[tuple(middle)] for axis in problem.targets.coordinates]
    places = problem.layout.locator(axes)
    for dim in np.flatnonzero(np.array(shape) > 1):
        strides.append(np.diff(places, axis=1 + dim).reshape(AXES, -1).mean(axis=1, keepdims=True))
    return np.nan_to_num(np.hstack(strides))


def even_steps(targets: Targets) -> Array:
    """Return the steps that `Domain` describes."""
    steps = np.zeros(AXES)
    if targets.projection or targets.in_degrees or not targets.axes.is_grid:
        return steps
    try:
        for axis, role in enumerate(targets.axes.names):
            if targets.coordinates[axis].size > 1:
                steps[axis] = abs(even_step(targets.source, targets.axes, role))
    except DataError:
        return np.zeros(AXES)
    return steps
