"""The objective function of annealing: misfits of the variogram, the patterns and the borders.

A border cell is in fewer pairs, so a variogram alone would drive the tail of a skewed histogram, or
a rare category, into the borders. Each belt along them may hold little more than its share.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.errors import DataError
from xgeostat.kernels.compilation import check_interrupt, run_stoppable
from xgeostat.kernels.search.tree import AXES
from xgeostat.kernels.simulation.annealing import Borders, Image, Patterns, Variograms, try_swaps

CellLags = NDArray[np.int64]

#: A relative error is a share of at least this much of the largest semivariance.
_LEAST_SCALE = 1e-3

#: The distances in cells between the members of each window.
_SPACINGS = (1, 2, 4)
#: A window has as many members, up to the most, as leave this many cells for each possible pattern.
_MOST_MEMBERS, _CELLS_PER_PATTERN = 9, 4
_MOST_PATTERNS = 2**20
#: The factor by which patterns of weight 1 converge at about the temperature of the variogram.
_BALANCE = 0.01

#: How many times its share of the variance a belt holds for free, unless it starts with more.
_ALLOWANCE = 1.25
_WEIGHT = 0.1


@dataclass(frozen=True)
class PaddedGrid:
    """The flat layout of a grid with margins of NaN, in which a lag is one step in memory.

    One margin per axis is enough, since a step past the start wraps into it.
    """

    shape: tuple[int, ...]
    margins: tuple[int, ...]

    @staticmethod
    def around(shape: tuple[int, ...], lags: CellLags) -> "PaddedGrid":
        """Return the layout with margins for lags, in cells, of shape (3, count)."""
        return PaddedGrid(shape, tuple(np.abs(lags).max(axis=1, initial=0).tolist()))

    @property
    def _outer(self) -> tuple[int, ...]:
        return tuple(np.add(self.shape, self.margins).tolist())

    @property
    def _front(self) -> int:
        return int(self.steps(np.array(self.margins)))

    @property
    def size(self) -> int:
        """The length of a flat grid."""
        return math.prod(self._outer) + self._front

    def steps(self, lags: CellLags) -> CellLags:
        """Return the distance in memory of some lags."""
        _, rows, columns = self._outer
        return (lags[0] * rows + lags[1]) * columns + lags[2]

    def flatten(self, grid: Array) -> Array:
        """Return a flat copy of a grid, with NaN in the margins."""
        flat = np.full(self.size, np.nan)
        self.view(flat)[...] = grid
        return flat

    def view(self, flat: Array) -> Array:
        """Return a view of the grid within a flat array."""
        return flat[self._front :].reshape(self._outer)[*map(slice, self.shape)]


def _squared_differences(flat: Array, steps: CellLags, categories: int) -> tuple[Array, Array]:
    """Return each lag's sum of squared differences, by any category, and twice its pairs."""
    sums, pairs = np.zeros((max(categories, 1), len(steps))), np.zeros(len(steps))
    for lag, step in enumerate(steps):
        check_interrupt()
        squares = (flat[step:] - flat[:-step]) ** 2
        pairs[lag] = 2 * np.count_nonzero(squares >= 0)
        if categories:
            ends = np.append(flat[step:][squares > 0], flat[:-step][squares > 0])
            sums[:, lag] = np.bincount(ends.astype(int), minlength=categories)
        else:
            sums[0, lag] = np.nansum(squares)
    return sums, pairs


def measure(grid: Array, lags: CellLags, categories: int) -> Array:
    """Return the empirical semivariances of a grid, with NaN at a lag without pairs."""
    padded = PaddedGrid.around(grid.shape, lags)
    sums, pairs = _squared_differences(padded.flatten(grid), padded.steps(lags), categories)
    return sums / np.where(pairs, pairs, np.nan)


@dataclass(frozen=True)
class TargetVariogram:
    """The semivariances that annealing is to match, at lags between cells."""

    lags: CellLags
    #: A row of semivariances per category, or one row for continuous values.
    semivariances: Array
    categories: int
    relative: bool
    weight: float

    def compare(self, padded: PaddedGrid, flat: Array) -> tuple[Variograms, Array]:
        """Return a grid's variogram term of the objective, and the factors from excess to error."""
        steps, wanted = padded.steps(self.lags), self.semivariances
        sums, pairs = _squared_differences(flat, steps, self.categories)
        largest = wanted.max(axis=1, keepdims=True, initial=0)
        scales = pairs * (np.maximum(wanted, _LEAST_SCALE * largest) if self.relative else largest)
        factors = np.divide(1, scales, out=np.zeros(scales.shape), where=scales > 0).ravel()
        energy = Variograms(
            lags=len(steps),
            steps=steps,
            categorical=bool(self.categories),
            excess=(sums - pairs * wanted).ravel(),
            weights=self.weight * factors**2 / max(len(factors), 1),
            changes=np.zeros(2 * len(steps)),
        )
        return energy, factors


@dataclass(frozen=True)
class TargetPatterns:
    """The frequencies of multiple-point patterns that annealing is to match."""

    classes: int
    #: The lags from each window's centre to its members, of shape (3, windows, members).
    members: CellLags
    #: Per window, the share of each pattern.
    shares: Array
    weight: float

    def compare(self, padded: PaddedGrid, classes: Array) -> tuple[Patterns, Array]:
        """Return a grid's pattern term of the objective, and the factors from excess to share."""
        steps, patterns = padded.steps(self.members), self.shares.shape[1]
        codes = _encode(classes, steps, self.classes)
        counts = _count(codes, patterns)
        totals = counts.sum(axis=1)
        factors = (totals > 0) / (2 * np.maximum(totals, 1) * len(totals))
        starts = patterns * np.c_[: len(codes)]
        energy = Patterns(
            windows=len(steps),
            size=steps.shape[1],
            steps=steps.ravel(),
            digits=self.classes ** np.arange(steps.shape[1]),
            cells=padded.size,
            codes=np.where(codes < 0, -1, codes + starts).astype(np.int32).ravel(),
            excess=(counts - totals[:, None] * self.shares).ravel(),
            weights=_BALANCE * self.weight * factors,
        )
        return energy, factors.repeat(patterns)


NO_PATTERNS = TargetPatterns(1, np.zeros((AXES, 0, 1), np.int64), np.zeros((0, 1)), 0.0)


def learn_patterns(
    image: Array, classes: int, shape: tuple[int, ...], weight: float
) -> TargetPatterns:
    """Count the patterns in an image of class numbers, for a grid of some shape."""
    cells = min(int((image >= 0).sum()), math.prod(shape))
    around = itertools.product(*(range(-2, 3) if length > 1 else [0] for length in shape))
    nearest = np.array(sorted(around, key=lambda lag: (np.dot(lag, lag), min(lag) < 0)))
    size = int(math.log(max(cells / _CELLS_PER_PATTERN, 1), max(classes, 2)))
    size = min(max(size, 1 + sum(length > 1 for length in shape)), _MOST_MEMBERS)
    if classes**size > _MOST_PATTERNS:
        raise DataError(f"{classes} classes make too many patterns. Merge some of them.")
    members = nearest[:size].T[:, None] * np.c_[[*_SPACINGS]]
    padded = PaddedGrid.around(image.shape, members.reshape(AXES, -1))
    codes = _encode(padded.flatten(image), padded.steps(members), classes)
    counts = _count(codes, classes ** members.shape[2])
    if not (seen := counts.any(axis=1)).any():
        raise DataError(f"The training image, of shape {image.shape} in x, y and z, is too small.")
    return TargetPatterns(
        classes, members[:, seen], counts[seen] / counts[seen].sum(axis=1)[:, None], weight
    )


def _encode(flat: Array, steps: CellLags, classes: int) -> NDArray[np.int64]:
    """Return a row per window of the pattern around each cell, or -1 where it is not whole."""
    codes = np.zeros((len(steps), len(flat)))
    for row, window in zip(codes, steps, strict=True):
        for digit, step in enumerate(window):
            check_interrupt()
            row += np.roll(flat, -step) * classes**digit
    return np.nan_to_num(codes, nan=-1).astype(np.int64)


def _count(codes: NDArray[np.int64], patterns: int) -> Array:
    counts = [np.bincount(row[row >= 0], minlength=patterns) for row in codes]
    return np.reshape(counts, (-1, patterns)).astype(np.float64)


def classify(values: Array, classes: int) -> Array:
    """Sort continuous values into equally frequent classes. NaN stays NaN."""
    limits = np.nanquantile(values, np.arange(1, classes) / classes, method="inverted_cdf")
    return np.where(np.isnan(values), np.nan, np.searchsorted(limits, values))


def _guard_borders(padded: PaddedGrid, flat: Array, cells: Indices, categorical: bool) -> Borders:
    """Return a flat grid's border term of the objective. `cells` are the free ones, by rank."""
    values = flat[cells]
    if categorical:
        loads = 1 / np.bincount(values.astype(int))[values.astype(int)]
    else:
        loads = (values - values.sum() / max(len(values), 1)) ** 2
    loads = loads * (len(loads) / (loads.sum() or 1))
    belts = np.nan_to_num(padded.flatten(_belts(padded.view(flat)))).astype(np.int8)
    sizes = np.bincount(belts[cells]).clip(min=1)
    excess = np.minimum(np.bincount(belts[cells], loads) - _ALLOWANCE * sizes, 0)
    return Borders(belts, loads, excess.astype(np.float64), _WEIGHT / sizes**2)


def _belts(grid: Array) -> Array:
    """Return each cell's belt: the floor of log2 of its distance from the nearest edge or gap."""
    valid = np.pad(~np.isnan(grid), [(int(length > 1),) * 2 for length in grid.shape])
    inner = tuple(slice(1, -1) if length > 1 else slice(None) for length in grid.shape)
    return np.floor(np.log2(scipy.ndimage.distance_transform_cdt(valid)[inner].clip(min=1)))


class Objective:
    """A grid and the terms of its objective function, or energy, which swaps change in place."""

    def __init__(
        self, grid: Array, fixed: Array, variogram: TargetVariogram, patterns: TargetPatterns
    ) -> None:
        lags = np.hstack([variogram.lags, patterns.members.reshape(AXES, -1)])
        padded, categorical = PaddedGrid.around(grid.shape, lags), bool(variogram.categories)
        flat = padded.flatten(grid)
        cells = np.flatnonzero(~np.isnan(flat) & np.isnan(padded.flatten(fixed)))
        cells = cells[np.argsort(flat[cells], kind="stable")]
        classes = classify(flat, patterns.classes) if len(cells) and not categorical else flat
        self.grid = padded.view(flat)
        self.image = Image(flat, len(cells), cells, classes[cells].astype(np.int64))
        self.variograms, self.per_lag = variogram.compare(padded, flat)
        self.patterns, self.per_pattern = patterns.compare(padded, classes)
        self.borders = _guard_borders(padded, flat, cells, categorical)

    def misfits(self) -> tuple[float, float]:
        """Return the misfit of the variogram, and the misfit of the patterns."""
        errors = np.abs(self.variograms.excess) * self.per_lag
        shares = np.abs(self.patterns.excess) * self.per_pattern
        return float(errors.max(initial=0)), float(shares.sum())

    def energy(self) -> float:
        """Return the objective function of the variogram and the patterns, without the borders."""
        windows = np.abs(self.patterns.excess).reshape(self.patterns.windows or 1, -1).sum(axis=1)
        squares = self.variograms.weights * self.variograms.excess**2
        return float(squares.sum() + (windows * self.patterns.weights).sum())

    def swap(
        self, swaps: int, reach: int, temperature: float, random: np.random.Generator
    ) -> tuple[float, float]:
        """Try swaps; return their acceptance rate, and their mean change in energy."""
        parts = self.image, self.variograms, self.patterns, self.borders
        terms = 10 + self.variograms.lags + self.patterns.windows * self.patterns.size
        tried, kept, sizes = run_stoppable(
            50.0 * swaps * terms, try_swaps, *parts, swaps, reach, temperature, random
        )
        return (kept / tried, sizes / tried) if tried else (1.0, 0.0)
