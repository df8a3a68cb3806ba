"""The pairs of a raster, taken block with block so that no task holds more than two.

The blocks follow from the raster's shape alone, so its chunks change nothing.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.data.rasters import VALUES, LagTolerance, Raster, Window, split
from xgeostat.data.samples import Samples, concatenate, require_samples
from xgeostat.errors import require_memory, warn
from xgeostat.kernels.search.tree import curve_order
from xgeostat.kernels.variogram.lags import Classes
from xgeostat.kernels.variogram.pairs import Pairing
from xgeostat.tiling.reductions import map_windows
from xgeostat.variography.empirical.columns import index_samples
from xgeostat.variography.empirical.fourier import AxisReach, axis_reaches, is_within, sum_by_fft
from xgeostat.variography.empirical.pairs import Result, centred, choose_ranks
from xgeostat.variography.empirical.rotated import RotatedRaster
from xgeostat.variography.empirical.summands import Summand
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.indicators import category_layers

_CELLS_PER_BLOCK = 2**20
#: Pairs taken one by one are slow enough to need more tasks.
_CELLS_PER_SMALL_BLOCK = 2**16
#: If `_TELLING_PAIRS` pairs have a mean square below `_RESOLUTION` times the squared span, all
#: pairs are taken one by one, provided that they are no more than `_QUICK_PAIRS`.
_TELLING_PAIRS, _RESOLUTION, _QUICK_PAIRS = 100, 1e-11, 1e9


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
    lowest: float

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

    def sums(self, classes: Classes, variable: Variable, summand: Summand) -> Array:
        """Return the sums of every lag class, by the FFT wherever it applies."""
        variable = centred(self, variable, summand)
        if self.allows_fft and summand.allows_fft:
            function = functools.partial(sum_by_fft, classes, summand, variable)
            parts = map_windows(function, self._pairs(_CELLS_PER_BLOCK, classes.reach))
            sums = functools.reduce(np.add, parts)
            if self._resolves(summand.pairs(sums), sums, variable):
                return sums
        shares = self.map(summand.kernel(classes), classes.reach, variable, classes.size)
        return functools.reduce(np.add, shares, summand.zeros(classes))

    def _resolves(self, pairs: Array, sums: Array, variable: Variable) -> bool:
        """Tell whether to trust the FFT, whose rounding is a share of the largest squares."""
        weights, squares = sums[0], sums[2]
        lost = (pairs >= _TELLING_PAIRS) & (squares < _RESOLUTION * self.span**2 * weights)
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
            reaches = axis_reaches(self.raster[block], reach)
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
    return RasterPairs(raster, counts, box, float(np.ptp(values)), float(values[0]))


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
    if block.labels.axes.in_degrees or isinstance(block, RotatedRaster):
        cells = block.labels.space.to_cartesian(np.ix_(*block.centres)[::-1])[:, valid]
        coordinates = list(block.locate(cells) if isinstance(block, RotatedRaster) else cells)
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


def _near_cuts(centres: Array, cut: slice, cuts: list[slice], reach: AxisReach) -> list[Window]:
    """List each cut within reach of `cut`, with the parts of both that reach each other."""
    parts = ((other, _near_part(centres, other, cut, reach)) for other in cuts)
    return [
        (other, _near_part(centres, cut, other, reach) or cut, part)
        for other, part in parts
        if part
    ]


def _near_part(centres: Array, cut: slice, other: slice, reach: AxisReach) -> slice | None:
    ends = centres[other].min(), centres[other].max()
    near = cut.start + np.flatnonzero(is_within(centres[cut], *ends, reach))
    return slice(int(near[0]), int(near[-1]) + 1) if len(near) else None


def _as_points(
    function: Callable[[Pairing], Result], variable: Variable, *windows: Raster
) -> Result | None:
    sides = [_along_curve(window.samples()[0]) for window in windows]
    if not all(map(len, sides)):
        return None
    points = [index_samples(side, variable(side)) for side in sides]
    return function(Pairing(points[0], points[-1], same=len(points) == 1))
