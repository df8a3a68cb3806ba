"""Rough structures, as sums of true processes on lines. Waves would leave them hatched."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.arrays import Array, Indices
from xgeostat.kernels.simulation.turning_bands import (
    HALFWAY,
    REACH,
    Lines,
    Pyramid,
    sum_at_points,
    sum_over_rows,
)
from xgeostat.models import Structure
from xgeostat.models.spectrum import ContinuousSpectrum
from xgeostat.simulation.turning_bands.domain import Domain, Window, group_points, spread_directions

#: The default count of lines, by the number of Cartesian dimensions.
USUAL_LINES = {1: 128, 2: 1024, 3: 1024}

#: In powers of 2 of a bounded structure's scale, the spacing of nodes: the widest on the lowest
#: level, and the narrowest on the top level.
_COARSEST, _TOP = -5, 5
#: Between nodes the variogram is linear. One that is not gets so many nodes between close points.
_NODES = 8
#: The most nodes per cell, or cells per node, of lines that are tied to a grid.
_MOST_STRIDE = 64
#: An isolated point costs each level as much as so many nodes.
_NODES_ALONE = 24

#: The highest frequency of a level, in radians per node, low enough for it to be interpolated.
_HIGHEST = 0.7 * math.pi
_ANGLES = (np.arange(512) + 0.5) * math.pi / 512
_ALIASES = 32


@dataclass(frozen=True)
class LineProcesses:
    """The generator of a rough structure: a sum of independent processes on lines."""

    pyramid: Pyramid
    count: int
    #: The matrix that turns a lag into a count of nodes.
    scaling: Array
    amplitude: float
    #: The deviation, per node, of the slope that stands for all that lies above the top level.
    tilt: float
    domain: Domain
    #: Whether the lines are tied to the cells of the domain's grid.
    tied: bool

    def at(self, coordinates: Array, randoms: list[np.random.Generator]) -> Array:
        """Return a row per realization, at coordinates of shape (3, count)."""
        nodes = self.scaling @ coordinates
        order, ends = group_points(
            nodes, lambda sides: math.hypot(*sides), _NODES_ALONE * self.pyramid.levels
        )
        out, ordered = np.empty((len(randoms), len(order))), coordinates.take(order, axis=1)
        for row, random in zip(out, randoms, strict=True):
            lines, _, slopes = self._draw(random)
            row[order] = self.amplitude * sum_at_points(self.pyramid, lines, ordered, ends)
            row += self._plane(slopes, coordinates)
        return out

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return each realization on a window's cells."""
        if not self.tied:
            return self.at(window.coordinates(), randoms).reshape(-1, *window.shape)
        out = np.zeros((len(randoms), *window.shape))
        for field, random in zip(out, randoms, strict=True):
            lines, axes, slopes = self._draw(random)
            for axis in np.unique(axes):
                tied, (starts, first) = lines.take(np.flatnonzero(axes == axis)), window.rows(axis)
                rows = np.moveaxis(field, axis, -1)
                sums = sum_over_rows(self.pyramid, tied, starts, first, rows.shape[-1])
                rows += sums.reshape(rows.shape)
            field *= self.amplitude
            field += self._plane(slopes, window.spread())
        return out

    def _draw(self, random: np.random.Generator) -> tuple[Lines, Indices, Array]:
        """Return the lines, the axis that each is tied to, and the slopes of the plane."""
        directions = spread_directions(self.count, 3, self.domain.dimensions, random)
        keys = random.integers(2**63, size=self.count)
        origins, phases = random.random((2, self.count))
        slopes = self.tilt * random.standard_normal(3) @ self.scaling
        rates = np.einsum("dl,da->al", directions, self.scaling)
        axes, strides, ratios = np.zeros(self.count, np.intp), *np.ones((2, self.count))
        if self.tied:
            rises = self.domain.directions.T @ rates * self.domain.steps[:, None]
            axes = np.abs(rises).argmax(axis=0)
            rise = rises[axes, np.arange(self.count)]
            strides = np.ceil(np.abs(rise))
            ratios = rise / strides  # a falling line is read from its other end
        east, north, up = rates / ratios
        lines = Lines(keys, east, north, up, origins, np.abs(ratios), phases, strides.astype(int))
        return lines, axes, slopes

    def _plane(self, slopes: Array, coordinates: Array | tuple[Array, ...]) -> Array | float:
        terms = zip(slopes, coordinates, self.domain.center, strict=True)
        return sum(slope * (axis - center) for slope, axis, center in terms) if self.tilt else 0.0


def plan_lines(part: Structure, domain: Domain, count: int | None) -> LineProcesses | None:
    """Plan lines for a rough structure. Return None for a smooth one, or if nodes are too many."""
    spectrum = part._spectrum()
    if not isinstance(spectrum, ContinuousSpectrum) or spectrum.roughness >= 2 or spectrum.constant:
        return None
    scaling, count = part._anisotropy.scaling(), count or USUAL_LINES[domain.dimensions]
    usual, unbounded = domain.spacing(scaling), part.total_sill == math.inf
    wanted = usual if spectrum.roughness == 1 else domain.closest(scaling) / _NODES
    # A little more, so that the rounding of a cell size at a power of 2 cannot tip it.
    finest = math.floor(math.log2(1.001 * wanted))
    finest = finest if unbounded else min(finest, _COARSEST, spectrum.octaves[0] - 3)
    if domain.sparse or usual > _MOST_STRIDE * 2.0**finest:
        return None
    tilt, top = 0.0, max(_TOP, spectrum.octaves[1])
    if unbounded:
        top = max(math.ceil(math.log2(8 * domain.extent(scaling))), finest + 1)
        lowest = _HIGHEST / 2**1.5 / 2.0**top  # the pyramid holds no frequency below it
        tilt = math.sqrt(part._weight * spectrum.slope_variance(lowest) / 3) * 2.0**finest
    scaling = scaling / 2.0**finest
    stride = (np.linalg.norm(scaling @ domain.directions, axis=0) * domain.steps).max()
    return LineProcesses(
        pyramid=make_pyramid(part, finest, top),
        count=count,
        scaling=scaling,
        amplitude=math.sqrt(part._weight / count),
        tilt=tilt,
        domain=domain,
        tied=bool(1 / _MOST_STRIDE <= stride <= _MOST_STRIDE),
    )


@functools.lru_cache(maxsize=16)
def make_pyramid(part: Structure, finest: int, top: int) -> Pyramid:
    """Design the filters of the levels whose nodes are from 2**finest to 2**top scales apart."""
    spectrum, step = part._spectrum(), 2.0**finest
    assert isinstance(spectrum, ContinuousSpectrum)
    powers = [_aliased(spectrum, step) - _power(spectrum, step) * _window(2 * _ANGLES)]
    band = _window(_ANGLES) - _window(2 * _ANGLES)
    powers += [_power(spectrum, 2.0**level) * band for level in range(finest + 1, top + 1)]
    spectra = np.clip(powers, 1e-200, None)  # not 0, for an empty level is normalized too
    filters = np.einsum("la,at->lt", np.sqrt(spectra), _cosines(np.arange(-REACH, REACH + 1)))
    filters *= np.sqrt(spectra.mean(axis=1) / (filters**2).sum(axis=1))[:, None]
    return Pyramid(len(filters), finest, filters.ravel(), _halfway())


def _power(spectrum: ContinuousSpectrum, step: float, angles: Array = _ANGLES) -> Array:
    return spectrum.density(angles / step) * math.pi / step


def _aliased(spectrum: ContinuousSpectrum, step: float) -> Array:
    """Return the power with all aliases added, so that the variogram is exact between nodes."""
    turns = math.tau * np.arange(-_ALIASES, _ALIASES + 1)[:, None]
    edge = np.array([math.tau * (_ALIASES + 0.5)])
    beyond = (
        _power(spectrum, step, edge) * edge / (math.pi * spectrum.tail_exponent(edge[0] / step))
    )
    return _power(spectrum, step, np.abs(turns + _ANGLES)).sum(axis=0) + beyond


def _window(angles: Array) -> Array:
    """Return a taper that falls smoothly from 1 to 0 over the octave below `_HIGHEST`."""
    position = np.log2(2 * angles / _HIGHEST).clip(0, 1)
    return np.cos(math.pi / 2 * np.sin(math.pi / 2 * position) ** 2) ** 2


def _cosines(lags: NDArray[np.floating | np.integer]) -> Array:
    return np.cos(np.outer(_ANGLES, lags))


@functools.cache
def _halfway() -> Array:
    """Fit the weights that interpolate a level, most closely at the low frequencies."""
    lags, weights = np.arange(HALFWAY) + 0.5, np.sqrt(_window(_ANGLES)) / _ANGLES**2
    half = scipy.linalg.lstsq(2 * _cosines(lags) * weights[:, None], weights)[0]
    return np.r_[half[::-1], half] / (2 * half.sum())
