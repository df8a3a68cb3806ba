"""The pairs of a raster, taken block with block so that no task holds more than two.

The blocks follow from the raster's shape alone, so its chunks change nothing.

On an even grid, Matheron's sums come from the FFT. With m = 1 where a value z is valid and both 0
elsewhere, the pairs at each offset are the correlation of m with m, and their squared differences
that of z² with m, plus m with z², less twice z with z. On the sphere a lag depends on the rows that
it joins, so only x is transformed.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.data.rasters import VALUES, LagTolerance, Raster, Window, split
from xgeostat.data.samples import Samples, concatenate, require_samples
from xgeostat.errors import require_memory, warn
from xgeostat.kernels.search.tree import curve_order
from xgeostat.kernels.variogram.lags import SUMS, Classes, Offsets, sum_offsets
from xgeostat.kernels.variogram.pairs import Pairing, index_points
from xgeostat.tiling.reductions import map_windows
from xgeostat.variography.empirical.pairs import Result, choose_ranks, sum_kernel
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.indicators import category_layers

_CELLS_PER_BLOCK = 2**20
#: Pairs taken one by one are slow enough to need more tasks.
_CELLS_PER_SMALL_BLOCK = 2**16
#: If `_TELLING_PAIRS` pairs have a mean square below `_RESOLUTION` times the squared span, all
#: pairs are taken one by one, provided that they are no more than `_QUICK_PAIRS`.
_TELLING_PAIRS, _RESOLUTION, _QUICK_PAIRS = 100, 1e-11, 1e9
#: A factor on distances that allows for rounding, and for the stretch of a local projection.
_MARGIN = 1.02
#: Sums below this share of the blocks' own squares are rounding errors of the FFT.
_ROUNDING = 1e-15

Spectrum = NDArray[np.complex128]


class _AxisReach(NamedTuple):
    """The largest offset along one axis that can be within a distance."""

    length: float
    #: The length of a full circle, if the axis is a longitude.
    period: float | None = None


class _BlockScan(NamedTuple):
    size: int
    box: Array
    #: The distinct values if they are categories, and otherwise the extremes.
    values: Array


@dataclass(frozen=True)
class RasterPairs:
    """The pairs of a raster's cells, with what one scan of the raster found."""

    raster: Raster
    #: The number of valid cells in each block.
    counts: NDArray[np.int64]
    box: Array
    #: The highest value less the lowest.
    span: float

    @property
    def labels(self) -> Samples:
        """Empty samples whose name, attrs and axes the result inherits."""
        return self.raster.labels

    @property
    def count(self) -> int:
        """The number of valid cells."""
        return int(self.counts.sum())

    @property
    def lag_tolerance(self) -> LagTolerance:
        """How far a lag may be off because the coordinates were rounded."""
        return self.raster.lag_tolerance or LagTolerance()

    @property
    def magnitude(self) -> float:
        """The size of the largest coordinate."""
        return float(np.abs(self.box).max())

    @property
    def allows_fft(self) -> bool:
        """Whether a lag depends on the offset in cells alone or, on the sphere, also on the row."""
        return self.raster.lag_tolerance is not None and self.labels.space.center is None

    def cell_sizes(self) -> Array:
        """Return the distance between neighbours in the middle along each axis, x first."""
        middles = [axis[(len(axis) - 1) // 2 :][:2] for axis in reversed(self.raster.centres)]
        steps = np.eye(len(middles), len(middles) + 1, 1, dtype=int)
        ends = [axis.take(step, mode="clip") for axis, step in zip(middles, steps, strict=True)]
        coordinates = self.labels.space.to_cartesian(ends)
        return np.linalg.norm(coordinates[:, 1:] - coordinates[:, :1], axis=0)

    def spacing(self) -> float:
        """Return the shortest side of a cell."""
        return float(min(filter(None, self.cell_sizes()), default=0))

    def draw(self, most: int, seed: int) -> Samples:
        """Read all the valid cells or, if they are too many, a random choice."""
        most, starts = min(most, self.count), np.r_[0, self.counts.cumsum()]
        purpose = f"Reading {most:,} cells of {self.labels.name!r} as points"
        require_memory(128.0 * most, purpose, "Lower max_samples.")
        ranks = np.arange(most) if most == self.count else choose_ranks(self.count, most, seed)
        shares = np.split(ranks, np.searchsorted(ranks, starts[1:-1]))
        blocks = zip(_blocks(self.raster), shares, starts, strict=False)
        wanted = {block.corner: share - start for block, share, start in blocks if len(share)}
        groups = ((block,) for block in _blocks(self.raster) if block.corner in wanted)
        return _along_curve(concatenate([*map_windows(functools.partial(_pick, wanted), groups)]))

    def sums(self, classes: Classes, variable: Variable, rooted: bool) -> Array:
        """Return the sums of every lag class, by the FFT wherever it applies."""
        if self.allows_fft and not rooted:
            function = functools.partial(_sum_by_fft, classes, variable)
            parts = map_windows(function, self._pairs(_CELLS_PER_BLOCK, classes.reach))
            sums = functools.reduce(np.add, parts)
            if self._resolves(sums, variable):
                return sums
        shares = self.map(sum_kernel(classes, rooted), classes.reach, variable, classes.size)
        return functools.reduce(np.add, shares, np.zeros((SUMS, classes.size)))

    def _resolves(self, sums: Array, variable: Variable) -> bool:
        """Tell whether to trust the FFT, whose rounding is a share of the largest squares."""
        pairs, squares = sums[0], sums[2]
        lost = (pairs >= _TELLING_PAIRS) & (squares < _RESOLUTION * self.span**2 * pairs)
        explained = variable.basis is not None and variable.coefficients is None
        if explained or variable.interval or not lost.any():
            return True
        if slow := pairs.sum() > _QUICK_PAIRS:
            warn(
                f"The values of {self.labels.name!r} span {self.span:g}, and beside that "
                f"{lost.sum()} semivariance(s) are too small to tell from rounding. Is a nodata "
                "value undeclared?"
            )
        return bool(slow)

    def map(
        self, function: Callable[[Pairing], Result], reach: float, variable: Variable, size: int
    ) -> Iterable[Result]:
        """Apply a function to the pairs of every two blocks within reach, as points."""
        task = functools.partial(_as_points, function, variable)
        results = map_windows(task, self._pairs(_CELLS_PER_SMALL_BLOCK, reach))
        return (result for result in results if result is not None)

    def _pairs(self, cells: int, reach: float) -> Iterator[tuple[Raster, ...]]:
        """Yield each block alone, then with each later one, both cut to what the other reaches."""
        cuts = split(self.raster.shape, cells)
        for block in itertools.product(*cuts):
            yield (self.raster[block],)
            reaches = _axis_reaches(self.raster[block], reach)
            along = map(_near_cuts, self.raster.centres, block, cuts, reaches)
            for near in itertools.product(*along):
                others, left, right = zip(*near, strict=True)
                if [cut.start for cut in others] > [cut.start for cut in block]:
                    yield self.raster[left], self.raster[right]


def scan_raster(raster: Raster, categorical: bool) -> RasterPairs:
    """Read a raster once, for its bounding box, its counts of cells and its range of values."""
    task = functools.partial(_scan_block, categorical)
    found = list(map_windows(task, ((block,) for block in _blocks(raster))))
    counts, boxes = np.array([part.size for part in found]), [part.box for part in found]
    require_samples(raster.labels.name, int(counts.sum()), math.prod(raster.shape), at_least=2)
    values = np.unique(np.hstack([part.values for part in found]))
    if categorical:
        stored = raster.variables[VALUES].dtype
        whole = stored.kind != "f" and (values.astype(stored) == values).all()
        labels = replace(raster.labels, categories=values.astype(stored) if whole else values)
        raster = replace(raster, labels=labels)
    box = np.array([np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]])
    return RasterPairs(raster, counts, box, float(np.ptp(values)))


def _blocks(raster: Raster) -> Iterator[Raster]:
    return (raster[block] for block in itertools.product(*split(raster.shape, _CELLS_PER_BLOCK)))


def _scan_block(categorical: bool, block: Raster) -> _BlockScan:
    values = block.read()[0]
    if not (valid := ~np.isnan(values)).any():
        return _BlockScan(0, np.repeat([[np.inf], [-np.inf]], 3, axis=1), np.empty(0))
    if categorical:
        distinct = category_layers(np.unique(values[valid]), block.labels.name).labels
    else:
        distinct = np.array([np.nanmin(values), np.nanmax(values)])
    if block.labels.axes.in_degrees:
        coordinates = list(block.labels.space.to_cartesian(np.ix_(*block.centres)[::-1])[:, valid])
    else:
        others = [tuple(np.delete(range(valid.ndim), dim)) for dim in range(valid.ndim)]
        used = [axis[valid.any(axis=o)] for axis, o in zip(block.centres, others, strict=True)]
        coordinates = [*reversed(used), np.zeros(1), np.zeros(1)][:3]
    box = np.array([[axis.min(), axis.max()] for axis in coordinates]).T
    return _BlockScan(int(np.count_nonzero(valid)), box, distinct)


def _along_curve(samples: Samples) -> Samples:
    """Put the distinct cells of a raster in curve order."""
    return samples.take(curve_order(samples.coordinates))


def _pick(wanted: dict[tuple[int, ...], Indices], block: Raster) -> Samples:
    return block.samples()[0].take(wanted[block.corner])


def _near_cuts(centres: Array, cut: slice, cuts: list[slice], reach: _AxisReach) -> list[Window]:
    """List each cut within reach of `cut`, with the parts of both that reach each other."""
    parts = ((other, _near_part(centres, other, cut, reach)) for other in cuts)
    return [
        (other, _near_part(centres, cut, other, reach) or cut, part)
        for other, part in parts
        if part
    ]


def _near_part(centres: Array, cut: slice, other: slice, reach: _AxisReach) -> slice | None:
    ends = centres[other].min(), centres[other].max()
    near = cut.start + np.flatnonzero(_is_within(centres[cut], *ends, reach))
    return slice(int(near[0]), int(near[-1]) + 1) if len(near) else None


def _as_points(
    function: Callable[[Pairing], Result], variable: Variable, *windows: Raster
) -> Result | None:
    sides = [_along_curve(window.samples()[0]) for window in windows]
    if not all(map(len, sides)):
        return None
    points = [index_points(side.coordinates, variable(side)) for side in sides]
    return function(Pairing(points[0], points[-1], same=len(points) == 1))


def _axis_reaches(window: Raster, distance: float) -> list[_AxisReach]:
    """Return, per dim, a bound on the offset of anything within a distance of a window's cells."""
    reaches = [_AxisReach(distance * (1 + 1e-9))] * len(window.shape)
    radius = window.labels.space.radius
    if radius is None:
        return reaches
    angle = 2 * math.asin(min(_MARGIN * distance / (2 * radius), 1))
    latitude = math.radians(np.abs(window.centres[-2]).max())
    over_pole = latitude + angle >= math.pi / 2
    turn = math.pi if over_pole else math.asin(math.sin(angle) / math.cos(latitude))
    across = _AxisReach(math.degrees(turn) * (1 + 1e-9), 360)
    return [*reaches[:-2], _AxisReach(math.degrees(angle) * (1 + 1e-9)), across]


def _is_within(coordinates: Array, low: float, high: float, reach: _AxisReach) -> Flags:
    """Tell which coordinates along an axis are within reach of an interval."""
    offsets = coordinates - (low + high) / 2
    if reach.period:
        offsets = (offsets + reach.period / 2) % reach.period - reach.period / 2
    return np.abs(offsets) <= (high - low) / 2 + reach.length


class _AxisShifts:
    """The shifts along one dim, from a cell of the left block to one of the right."""

    def __init__(self, left: Array, right: Array, reach: _AxisReach, onward: bool) -> None:
        shifts = np.arange(0 if onward else 1 - len(left), len(right))
        lags = right[shifts.clip(0)] - left[(-shifts).clip(0)]
        near = _is_within(lags, 0, 0, reach)
        self.shifts, self.lags = shifts[near], lags[near]
        # The shortest circle on which no other shift lands on one of these.
        low, high = self.shifts.min(initial=0), self.shifts.max(initial=0)
        self.length = scipy.fft.next_fast_len(max(len(right) - low, len(left) + high), real=True)


def _sum_by_fft(classes: Classes, variable: Variable, *windows: Raster) -> Array:
    """Return each lag class's sums over the pairs between two windows, or within one."""
    blocks, same = [_load(window, variable) for window in windows], len(windows) == 1
    ends = zip(windows[0].centres, windows[-1].centres, strict=True)
    reaches = _axis_reaches(windows[0], classes.reach)
    axes = [_AxisShifts(*pair, reaches[dim], same and not dim) for dim, pair in enumerate(ends)]
    if any(np.isnan(block).all() for block in blocks) or not all(len(a.shifts) for a in axes):
        return np.zeros((SUMS, classes.size))
    center = np.clip(np.nanmean(blocks[0]), np.nanmin(blocks[0]), np.nanmax(blocks[0]))
    powers = [_powers(block - center) for block in blocks]
    if classes.spherical:
        return _sum_on_sphere(classes, windows, powers, axes)
    lengths = [axis.length for axis in axes]
    spectra = [[scipy.fft.rfftn(power, lengths) for power in block] for block in powers]
    pairs, squares = (_invert(product, axes) for product in _products(spectra[0], spectra[-1]))
    pairs = np.rint(pairs) * (_is_onward(axes) if same else 1)
    squares[squares < _ROUNDING * sum(block[2].sum() for block in powers)] = 0
    rows = np.zeros((pairs.size // pairs.shape[-1], 5))
    rows[:, 2] = 1
    for column, lags in enumerate(np.meshgrid(*(a.lags for a in axes[:-1]), indexing="ij")[::-1]):
        rows[:, 3 + column] = lags.ravel()
    offsets = Offsets(rows, np.array([axes[-1].lags, 0 * axes[-1].lags]))
    return sum_offsets(classes, offsets, pairs.reshape(len(rows), -1), squares)


def _load(window: Raster, variable: Variable) -> Array:
    if variable.basis is None:
        return variable.code(window.read()[0])
    (samples, valid), values = window.samples(), np.full(window.shape, np.nan)
    values[valid] = variable(samples)
    return values


def _powers(values: Array) -> list[Array]:
    missing = np.isnan(values)
    values[missing] = 0
    return [1.0 - missing, values, values**2]


def _products(left: list[Spectrum], right: list[Spectrum]) -> tuple[Spectrum, Spectrum]:
    valid, values, squares = map(np.conj, left)
    return valid * right[0], squares * right[0] + valid * right[2] - 2 * values * right[1]


def _invert(spectrum: Spectrum, axes: list[_AxisShifts]) -> Array:
    """Invert the FFT one dim at a time, and drop the unwanted shifts after each."""
    for dim, axis in enumerate(axes[:-1]):
        spectrum = scipy.fft.ifft(spectrum, axis=dim, overwrite_x=True).take(axis.shifts, dim)
    return scipy.fft.irfft(spectrum, axes[-1].length).take(axes[-1].shifts, -1)


def _is_onward(axes: list[_AxisShifts]) -> Flags:
    """Tell which shifts within a block lead to a later cell, so that each pair counts once."""
    signs = np.ix_(*(np.sign(axis.shifts) for axis in axes))
    return np.asarray(sum(sign * 2.0**-dim for dim, sign in enumerate(signs)) > 0)


def _sum_on_sphere(
    classes: Classes,
    windows: tuple[Raster, ...],
    powers: list[list[Array]],
    axes: list[_AxisShifts],
) -> Array:
    space, (down, along) = windows[0].labels.space, axes
    meridians = [space.to_cartesian([np.zeros(1), window.centres[0]]) for window in windows]
    radius = space.to_cartesian([np.zeros(1)] * 2)[0]
    circle = space.to_cartesian([along.lags, np.zeros(1)])[:2] / radius
    spectra = [[scipy.fft.rfft(power, along.length) for power in block] for block in powers]
    sums, floor = np.zeros((SUMS, classes.size)), _ROUNDING * powers[0][2].sum(axis=1)
    for shift in down.shifts:
        left = slice(max(-shift, 0), min(len(powers[0][0]), len(powers[-1][0]) - shift))
        right = slice(left.start + shift, left.stop + shift)
        products = _products([s[left] for s in spectra[0]], [s[right] for s in spectra[-1]])
        pairs, squares = (_invert(product, [along]) for product in products)
        pairs = np.rint(pairs) * (along.shifts > 0 if len(windows) == 1 and not shift else 1)
        squares[squares < floor[left, None]] = 0
        start, end = meridians[0][:, left], meridians[-1][:, right]
        rows = np.column_stack([start[0], start[2], *end])
        sums += sum_offsets(classes, Offsets(rows, circle), pairs, squares)
    return sums
