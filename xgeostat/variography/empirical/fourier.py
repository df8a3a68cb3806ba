"""Matheron's sums over every pair of two blocks of a raster, by the FFT.

With m = 1 where a value z is valid and both 0 elsewhere, the pairs at each offset are the
correlation of m with m, and their squared differences that of z² with m, plus m with z², less
twice z with z. On the sphere a lag depends on the rows that it joins, so only x is transformed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Flags
from xgeostat.data.rasters import Raster
from xgeostat.data.space import EARTH_RADIUS
from xgeostat.kernels.variogram.lags import SUMS, Classes, Offsets, sum_offsets
from xgeostat.variography.empirical.variable import Variable

#: A factor on distances that allows for rounding, and for the stretch of a local projection.
_MARGIN = 1.02

Spectrum = NDArray[np.complex128]

#: Sums below this share of the blocks' own squares are rounding errors of the FFT.
_ROUNDING = 1e-15


class AxisReach(NamedTuple):
    """The largest offset along one axis that can be within a distance."""

    length: float
    #: The length of a full circle, if the axis is a longitude.
    period: float | None = None


def axis_reaches(window: Raster, distance: float) -> list[AxisReach]:
    """Return, per dim, a bound on the offset of anything within a distance of a window's cells."""
    reaches = [AxisReach(distance * (1 + 1e-9))] * len(window.shape)
    degrees = window.labels.space.degrees
    if degrees is None:
        return reaches
    angle = 2 * math.asin(min(_MARGIN * distance / (2 * EARTH_RADIUS), 1))
    latitude = math.radians(np.abs(window.centres[-2]).max() * degrees)
    over_pole = latitude + angle >= math.pi / 2
    turn = math.pi if over_pole else math.asin(math.sin(angle) / math.cos(latitude))
    across = AxisReach(math.degrees(turn) / degrees * (1 + 1e-9), 360 / degrees)
    return [*reaches[:-2], AxisReach(math.degrees(angle) / degrees * (1 + 1e-9)), across]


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


def sum_by_fft(classes: Classes, variable: Variable, *windows: Raster) -> Array:
    """Return each lag class's sums over the pairs between two windows, or within one."""
    blocks, same = [_load(window, variable) for window in windows], len(windows) == 1
    ends = zip(windows[0].centres, windows[-1].centres, strict=True)
    reaches = axis_reaches(windows[0], classes.reach)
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
    meridians = [space.place([np.zeros(1), window.centres[0]]) for window in windows]
    circle = space.place([along.lags, np.zeros(1)])[:2] / space.place([np.zeros(1)] * 2)[0]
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
