"""The sums over the pairs of an even raster's blocks, from the FFT.

With w the weight of a valid value z and both 0 elsewhere, the weight of the pairs at each offset is
the correlation of w with w, and their squared differences that of w z² with w, plus w with w z²,
less twice w z with w z. On the sphere a lag depends on the rows that it joins, so only x is
transformed.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.data.rasters import Raster
from xgeostat.kernels.variogram.lags import SUMS, Classes, Offsets, sum_offsets
from xgeostat.kernels.variogram.moments import DIFFERENCE, ENDS, PAIR_COUNT, SUM
from xgeostat.variography.empirical.columns import WEIGHT, pair_weights_of
from xgeostat.variography.empirical.rotated import rotation_of
from xgeostat.variography.empirical.summands import Summand
from xgeostat.variography.empirical.variable import Variable

#: A factor on distances that allows for rounding, and for the stretch of a local projection.
_MARGIN = 1.02
#: Sums below this share of the blocks' own squares are rounding errors of the FFT.
_ROUNDING = 1e-15

Spectrum = NDArray[np.complex128]


class AxisReach(NamedTuple):
    """The largest offset along one axis that can be within a distance."""

    length: float
    #: The length of a full circle, if the axis is a longitude.
    period: float | None = None


def axis_reaches(window: Raster, distance: float) -> list[AxisReach]:
    """Return, per dim, a bound on the offset of anything within a distance of a window's cells."""
    # Where rows and columns are not at right angles, long steps along both can make a short lag.
    stretches = np.linalg.norm(np.linalg.inv(rotation_of(window)), axis=1)[: len(window.shape)]
    reaches = [AxisReach(distance * stretch * (1 + 1e-9)) for stretch in stretches[::-1]]
    radius = window.labels.space.radius
    if radius is None:
        return reaches
    angle = 2 * math.asin(min(_MARGIN * distance / (2 * radius), 1))
    latitude = math.radians(np.abs(window.centres[-2]).max())
    over_pole = latitude + angle >= math.pi / 2
    turn = math.pi if over_pole else math.asin(math.sin(angle) / math.cos(latitude))
    across = AxisReach(math.degrees(turn) * (1 + 1e-9), 360)
    return [*reaches[:-2], AxisReach(math.degrees(angle) * (1 + 1e-9)), across]


def is_within(coordinates: Array, low: float, high: float, reach: AxisReach) -> Flags:
    """Tell which coordinates along an axis are within reach of an interval."""
    offsets = coordinates - (low + high) / 2
    if reach.period:
        offsets = (offsets + reach.period / 2) % reach.period - reach.period / 2
    return np.abs(offsets) <= (high - low) / 2 + reach.length


class _AxisShifts:
    """The shifts along one dim, from a cell of the left block to one of the right."""

    def __init__(self, left: Array, right: Array, reach: AxisReach, onward: bool) -> None:
        shifts = np.arange(0 if onward else 1 - len(left), len(right))
        lags = right[shifts.clip(0)] - left[(-shifts).clip(0)]
        near = is_within(lags, 0, 0, reach)
        self.shifts, self.lags = shifts[near], lags[near]
        # The shortest circle on which no other shift lands on one of these.
        low, high = self.shifts.min(initial=0), self.shifts.max(initial=0)
        self.length = scipy.fft.next_fast_len(max(len(right) - low, len(left) + high), real=True)


class _OffsetTables(NamedTuple):
    """What the pairs at each offset sum to."""

    pairs: Array
    weights: Array
    squares: Array
    #: For a correlogram, the sums of s, s², d and s d, as the kernel of the points has them.
    ends: list[Array]


def sum_by_fft(classes: Classes, summand: Summand, variable: Variable, *windows: Raster) -> Array:
    """Return each lag class's sums over the pairs between two windows, or within one."""
    blocks, same = [_load(window, variable) for window in windows], len(windows) == 1
    ends = zip(windows[0].centres, windows[-1].centres, strict=True)
    reaches = axis_reaches(windows[0], classes.reach)
    axes = [_AxisShifts(*pair, reaches[dim], same and not dim) for dim, pair in enumerate(ends)]
    if any(np.isnan(values).all() for values, _ in blocks) or not all(len(a.shifts) for a in axes):
        return summand.zeros(classes)
    # A correlogram's values are centred already, and must be so alike in all blocks.
    first = blocks[0][0]
    center = np.clip(np.nanmean(first), np.nanmin(first), np.nanmax(first))
    powers = [
        _powers(values - center * (summand.term != ENDS), weights) for values, weights in blocks
    ]
    if classes.spherical:
        return _sum_on_sphere(classes, summand, windows, powers, axes)
    lengths = [axis.length for axis in axes]
    spectra = [[scipy.fft.rfftn(power, lengths) for power in block] for block in powers]
    tables = _correlate(spectra[0], spectra[-1], summand, functools.partial(_invert, axes=axes))
    tables.squares[tables.squares < _ROUNDING * sum(map(_largest_squares, powers))] = 0
    counted = _is_onward(axes) if same else True
    return _sum_tables(classes, summand, _offsets(axes, rotation_of(windows[0])), tables, counted)


def _load(window: Raster, variable: Variable) -> tuple[Array, Array | None]:
    """Return a window's values or residuals, and any weights."""
    if variable.basis is None:
        values, columns = window.read()
        return variable.code(values), columns.get(WEIGHT)
    (samples, valid), (values, weights) = window.samples(), np.full((2, *window.shape), np.nan)
    values[valid], weights[valid] = variable(samples), pair_weights_of(samples)
    return values, weights if WEIGHT in samples.columns else None


def _powers(values: Array, weights: Array | None) -> list[Array]:
    """Return w, w z and w z² and, if there are weights, 1 for each valid cell."""
    missing = np.isnan(values)
    values[missing] = 0
    powers = [1.0 - missing, values, values**2]
    if weights is None:
        return powers
    weights = np.where(missing, 0, weights)
    return [*(weights * power for power in powers), powers[0]]


def _largest_squares(powers: list[Array], axis: int | None = None) -> Array:
    """Return the size of a block's correlations of squares, which sets their rounding."""
    return np.asarray(powers[2].sum(axis=axis) * powers[0].max())


def _correlate(
    left: list[Spectrum],
    right: list[Spectrum],
    summand: Summand,
    invert: Callable[[Spectrum], Array],
) -> _OffsetTables:
    """Return the sums at each offset, from the spectra of the tails' and the heads' powers."""
    weight, value, square, *valid = map(np.conj, left)
    weights = invert(weight * right[0])
    pairs = np.rint(invert(valid[0] * right[3]) if valid else weights)
    squares = invert(square * right[0] + weight * right[2] - 2 * value * right[1])
    ends = []
    if summand.term == ENDS:
        head, head_square = (invert(weight * power) for power in right[1:3])
        tail, tail_square = (invert(power * right[0]) for power in (value, square))
        both = head_square + tail_square
        ends = [head + tail, 2 * both - squares, head - tail, head_square - tail_square]
    return _OffsetTables(pairs, weights if valid else pairs, squares, ends)


def _sum_tables(
    classes: Classes,
    summand: Summand,
    offsets: Offsets,
    tables: _OffsetTables,
    counted: Flags | bool,
) -> Array:
    """Add up the offsets that are `counted`, by class."""

    def add(weights: Array, terms: Array, signed: bool = False) -> Array:
        return sum_offsets(classes, offsets, weights.reshape(len(offsets.rows), -1), terms, signed)

    pairs = tables.pairs * counted
    if summand.is_plain:
        return add(pairs, tables.squares)
    sums = summand.zeros(classes)
    sums[:SUMS] = add(tables.weights * (pairs > 0), tables.squares)
    sums[PAIR_COUNT] = add(pairs, pairs)[0]
    for row, table in enumerate(tables.ends, start=SUM):
        sums[row] = add(pairs, table, signed=row >= DIFFERENCE)[2]
    return sums


def _offsets(axes: list[_AxisShifts], rotation: Array) -> Offsets:
    """Return the true lags of a table of shifts, whose columns run along the last dim."""
    rows = np.zeros((math.prod(len(axis.lags) for axis in axes[:-1]), 5))
    rows[:, 2] = 1
    along = np.meshgrid(*(axis.lags for axis in axes[:-1]), indexing="ij")[::-1]
    for lags, (east, north, up) in zip(along, rotation.T[1:], strict=False):
        rows += np.outer(lags, [-east, 0, 0, north, up])
    return Offsets(rows, np.outer(rotation[:2, 0], axes[-1].lags))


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
    summand: Summand,
    windows: tuple[Raster, ...],
    powers: list[list[Array]],
    axes: list[_AxisShifts],
) -> Array:
    space, (down, along) = windows[0].labels.space, axes
    meridians = [space.to_cartesian([np.zeros(1), window.centres[0]]) for window in windows]
    radius = space.to_cartesian([np.zeros(1)] * 2)[0]
    circle = space.to_cartesian([along.lags, np.zeros(1)])[:2] / radius
    spectra = [[scipy.fft.rfft(power, along.length) for power in block] for block in powers]
    sums, floor = summand.zeros(classes), _ROUNDING * _largest_squares(powers[0], axis=1)
    invert = functools.partial(_invert, axes=[along])
    for shift in down.shifts:
        left = slice(max(-shift, 0), min(len(powers[0][0]), len(powers[-1][0]) - shift))
        right = slice(left.start + shift, left.stop + shift)
        tails, heads = [s[left] for s in spectra[0]], [s[right] for s in spectra[-1]]
        tables = _correlate(tails, heads, summand, invert)
        tables.squares[tables.squares < floor[left, None]] = 0
        counted = along.shifts > 0 if len(windows) == 1 and not shift else True
        start, end = meridians[0][:, left], meridians[-1][:, right]
        rows = np.column_stack([start[0], start[2], *end])
        sums += _sum_tables(classes, summand, Offsets(rows, circle), tables, counted)
    return sums
