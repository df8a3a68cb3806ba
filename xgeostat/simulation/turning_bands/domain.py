"""Where a field is evaluated: its domain, windows and groups of points, and line directions."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.space import Coordinates, thinned
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError
from xgeostat.kernels.search.tree import AXES, curve_order
from xgeostat.kriging import halo_kriging
from xgeostat.labels.cells import even_step
from xgeostat.labels.crs import Rotation
from xgeostat.simulation.problem import SimulationProblem

#: An axis along which a structure hardly changes must not set its spacing.
_WIDEST_RATIO = 8
#: Near-duplicates must not set the spacing of points that are otherwise so many times as far apart.
_WIDEST_SPREAD = 64
#: Locations that are closer than this share of their extent count as one.
_LEAST_SHARE = 1e-9
_MOST_GAPS = 2000
_FEW_POINTS = 2000
#: The most cells along each side of a window, whose tables then stay in the cache.
_SIDE = 1024

_GOLDEN = (math.sqrt(5) - 1) / 2

#: Up to this many points that lie too far apart are taken singly, without a search for clusters.
_FEW = 128
#: The points that stay in the cache together, and the most entries of a table.
_CACHED, _LONGEST = 2**13, 2**20


@dataclass(frozen=True)
class Domain:
    """The extent and spacing that a field is planned for: of the whole target, not of a chunk."""

    #: The number of Cartesian axes.
    dimensions: int
    center: Array
    sides: Array
    #: Sets of lags between neighbouring locations, each of shape (3, count).
    gaps: tuple[Array, ...]
    #: The sides of the cells, with 0 for an axis that has but one; all 0 unless they are even.
    steps: Array
    #: The lowest coordinates of any cell's centre.
    corner: Array
    #: The lags along each axis between the cells of any grid, or the points of its blocks.
    strides: Array
    #: Whether the target is a few points, among which no texture could show.
    sparse: bool
    #: The frame of a rotated grid, in which `steps` and `corner` are.
    rotation: Rotation | None = None

    @property
    def directions(self) -> Array:
        """The directions of the grid's x, y and z, as columns."""
        return _directions(self.rotation)

    def extent(self, scaling: Array) -> float:
        """Return the domain's diagonal, in a structure's scales."""
        return float(np.linalg.norm(np.abs(scaling) @ self.sides)) or 1.0

    def spacing(self, scaling: Array) -> float:
        """Return the usual distance between targets, in a structure's scales."""
        if len(strides := _lengths(scaling, self.strides)):
            return float(max(strides.min(), strides.max() / _WIDEST_RATIO))
        gaps = [some for gaps in self.gaps if len(some := _lengths(scaling, gaps))]
        ends = [np.quantile(some, [0.25, 0.95]) for some in gaps]
        usual = min((max(near, far / _WIDEST_SPREAD) for near, far in ends), default=1.0)
        return max(float(usual), _LEAST_SHARE * self.extent(scaling))

    def closest(self, scaling: Array) -> float:
        """Return the shortest distance between locations that is no rare exception, in scales."""
        gaps = [some for gaps in self.gaps if len(some := _lengths(scaling, gaps))]
        lengths = [*(np.quantile(some, 0.01) for some in gaps), *_lengths(scaling, self.strides)]
        return float(min([*lengths, self.spacing(scaling)]))


def _directions(rotation: Rotation | None) -> Array:
    return rotation.matrix if rotation else np.eye(AXES)


def _lengths(scaling: Array, lags: Array) -> Array:
    lengths = np.linalg.norm(scaling @ lags, axis=0)
    return lengths[lengths > 1e-12 * lengths.max(initial=0)]


def measure_domain(problem: SimulationProblem) -> Domain:
    """Measure the target and the samples, from a few of their locations."""
    targets, locate = problem.targets, problem.layout.locator
    samples = problem.samples.coordinates if problem.conditional else np.empty((AXES, 0))
    if not all(targets.shape):
        zeros = np.zeros(AXES)
        return Domain(AXES, zeros, zeros, (), zeros, zeros, np.empty((AXES, 0)), sparse=True)
    cells = targets.coordinates if targets.is_points else thinned(targets.coordinates)
    coordinates = np.hstack([locate(cells).reshape(AXES, -1), samples])
    coordinates = coordinates[:, ~np.isnan(coordinates).any(axis=0)]
    low, high = (
        (coordinates.min(axis=1), coordinates.max(axis=1))
        if coordinates.size
        else np.zeros((2, AXES))
    )
    strides = np.empty((AXES, 0)) if targets.is_points else _strides(problem)
    if isinstance(blocks := problem.layout.blocks, EqualBlocks):
        strides = np.hstack([strides, _strides_within(blocks, _directions(targets.turn))])
    elif blocks:
        strides = strides / blocks.points_each ** (1 / len(targets.coordinates))
    gaps = [_gaps(coordinates if targets.is_points else samples)]
    count = problem.scan.count if problem.scan else samples.shape[1]
    if problem.scan or count > halo_kriging.MANY_SAMPLES:  # which must not depend on a pilot
        sides = np.ptp(samples, axis=1)
        points = coordinates[
            :, : coordinates.shape[1] - samples.shape[1] if targets.is_points else 0
        ]
        gaps = [_gaps(points), np.diag(sides / count ** (1 / problem.samples.dimensions))]
    if blocks and targets.polygons is not None:
        gaps.append(gaps[0] / blocks.points_each**0.5)
    corner = np.array([*(np.fmin.reduce(axis, None) for axis in targets.coordinates), 0, 0][:AXES])
    dimensions = problem.samples.cartesian_dimensions
    sparse = targets.is_points and cells[0].size + count <= _FEW_POINTS
    box, steps = ((low + high) / 2, high - low), _own_steps(targets)
    return Domain(dimensions, *box, tuple(gaps), steps, corner, strides, sparse, targets.turn)


def _gaps(coordinates: Array) -> Array:
    gaps = np.diff(coordinates[:, curve_order(coordinates)])
    return gaps[:, :: 1 + gaps.shape[1] // _MOST_GAPS]


def _strides(problem: SimulationProblem) -> Array:
    """Measure a cell in the middle of a raster, whichever way its axes run."""
    shape, strides = problem.targets.shape, [np.empty((AXES, 0))]
    middle = [slice(max(length // 2 - 1, 0), (length + 3) // 2) for length in shape]
    axes = [np.broadcast_to(axis, shape)[tuple(middle)] for axis in problem.targets.coordinates]
    coordinates = problem.layout.locator(axes)
    for dim in np.flatnonzero(np.array(shape) > 1):
        strides.append(
            np.diff(coordinates, axis=1 + dim).reshape(AXES, -1).mean(axis=1, keepdims=True)
        )
    return np.nan_to_num(np.hstack(strides))


def _strides_within(blocks: EqualBlocks, directions: Array) -> Array:
    """Return the lag between a block's points along each of its sides; 0 if there is but one."""
    gaps = np.diff(np.sort(blocks.pattern[:, :AXES, 0] @ directions, axis=0), axis=0)
    distinct = gaps > _LEAST_SHARE * max(blocks.sides)
    return directions * [
        along[kept][:1].sum() for along, kept in zip(gaps.T, distinct.T, strict=True)
    ]


def even_steps(targets: Targets) -> Array:
    """Return the cell's sides along the data's x, y and z; all 0 unless it has such sides."""
    return np.zeros(AXES) if targets.turn else _own_steps(targets)


def _own_steps(targets: Targets) -> Array:
    """Return the cell's sides, with 0 along an axis of one cell; all 0 unless the grid is even."""
    steps = np.zeros(AXES)
    if targets.in_other_crs or targets.in_degrees or not targets.axes.is_grid:
        return steps
    try:
        for axis, role in enumerate(targets.axes.names):
            if targets.coordinates[axis].size > 1:
                steps[axis] = abs(even_step(targets.source, targets.axes, role))
    except DataError:
        return np.zeros(AXES)
    return steps


@dataclass(frozen=True)
class Window:
    """A box of a domain's cells, moved by some offset. Its x, y and z ascend.

    Those of a rotated grid are its own. The methods return coordinates in the samples' space.
    """

    axes: list[Array]
    #: Where cell number 0 lies on each axis, and the number of the box's first cell.
    origin: Array
    first: list[int]
    rotation: Rotation | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The count of cells along x, y and z."""
        return tuple(map(len, self.axes))

    def coordinates(self) -> Array:
        """Return the coordinates of all the cells, of shape (3, count)."""
        return np.array(self._placed(_mesh(self.axes)))

    def spread(self) -> tuple[Array, ...]:
        """Return x, y and z of all the cells, as arrays that broadcast to the window's shape."""
        return tuple(self._placed(np.ix_(*self.axes)))

    def along(self, axis: int) -> Array:
        """Return the lags from an axis's 0 to the cells of any row along it."""
        return np.outer(_directions(self.rotation)[:, axis], self.axes[axis])

    def across(self, axis: int, at: float = 0.0) -> Array:
        """Return the coordinates of the rows along an axis, `at` one place on that axis."""
        axes = [*self.axes[:axis], np.full(1, at), *self.axes[axis + 1 :]]
        return np.array(self._placed(_mesh(axes)))

    def rows(self, axis: int) -> tuple[Array, int]:
        """Return where cell 0 of each row along an axis lies, and the box's first cell number."""
        return self.across(axis, self.origin[axis]), self.first[axis]

    def _placed(self, coordinates: Any) -> Coordinates:
        return self.rotation.apply(coordinates) if self.rotation else coordinates


def _mesh(axes: list[Array]) -> Array:
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (AXES, -1))


def cut_windows(
    domain: Domain, axes: Coordinates, offset: Array
) -> Iterator[tuple[tuple[slice, ...], Window]]:
    """Cut ascending x, y and z into windows, and say where each lies among them."""
    offset = offset @ domain.directions
    cuts = [[slice(at, at + _SIDE) for at in range(0, len(axis), _SIDE)] for axis in axes]
    for box in itertools.product(*cuts):
        inside = [axis[cut] for axis, cut in zip(axes, box, strict=True)]
        away = np.array([axis[0] for axis in inside]) - domain.corner
        first = np.rint(away / np.where(domain.steps, domain.steps, 1)).astype(int).tolist()
        moved = [axis + shift for axis, shift in zip(inside, offset, strict=True)]
        yield box, Window(moved, domain.corner + offset, first, domain.rotation)


def spread_directions(count: int, within: int, axes: int, random: np.random.Generator) -> Array:
    """Return unit vectors of shape (3, count) in so many dimensions, for data with so many axes.

    They lie on a Fibonacci spiral, whose even heights are given to the axis that needs them.
    """
    steps = (np.arange(count) + random.random()) / count
    if within == 1:
        return np.eye(3, 1).repeat(count, axis=1)
    if within == 2:
        return np.array([np.cos(math.pi * steps), np.sin(math.pi * steps), 0 * steps])
    turns, level = math.tau * (_GOLDEN * np.arange(count) + random.random()), np.sqrt(1 - steps**2)
    spiral = np.array([level * np.cos(turns), level * np.sin(turns), steps])
    return spiral[::-1] if axes == 1 else spiral


def group_points(
    coordinates: Array, entries: Callable[[Array], float], alone: float
) -> tuple[Indices, Indices]:
    """Order points in compact groups; return the order, and where each group ends in it.

    A box with some sides needs a table of so many `entries`. A point `alone` costs as much as
    that many.
    """
    pending, groups, sizes = [np.arange(coordinates.shape[1])], [], []
    while pending:
        group = pending.pop()
        points = coordinates.take(group, axis=1)
        sides, count = np.ptp(points, axis=1), len(group)
        needed = entries(sides)
        fits = needed <= min(alone * count, _LONGEST) and not max(_CACHED, 4 * needed) < count
        if fits or count <= _FEW:
            groups.append(group)
            sizes += [count] if fits else [1] * count
        else:
            halves = group[np.argpartition(points[sides.argmax()], count // 2)]
            pending += np.split(halves, [count // 2])
    return np.concatenate(groups), np.cumsum(sizes)
