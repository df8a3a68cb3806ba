"""Sums of plane waves, which are exact at every distance.

They make the smooth structures, and rough ones where places are too few or too uneven for lines.
"""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import ModelError
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.simulation.waves import AMPLITUDE, PHASE, sum_waves, tabulate_waves
from xgeostat.models import GeneralizedCovariance, Power, ShapiroBotha, Structure, Wave
from xgeostat.simulation.turning_bands.domain import Domain, Window, spread_directions
from xgeostat.simulation.turning_bands.spectra import (
    density,
    power_density,
    roughness,
    slopes_below,
)

USUAL_WAVES, WAVES_IF_ROUGH = 2048, 8192

_BANDS_PER_OCTAVE = 64
#: Up to this frequency every octave that roughens the slopes gets as many waves as another.
_FINEST_DETAIL = 2.0**11
#: Waves per matrix product, whose factors then stay in the cache.
_AT_ONCE = 128
#: With fewer rows than this, a window gains nothing by that product.
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Waves:
    """One structure, whose spectrum is cut into narrow bands."""

    count: int
    scaling: Array
    frequencies: Array
    variances: Array
    #: The share of the waves that each band gets.
    shares: Array
    #: The dimensions that the directions fill, and those of the data.
    within: int
    axes: int

    def at(self, coordinates: Array, randoms: list[np.random.Generator]) -> Array:
        """Return a row per realization."""
        return np.array([sum_waves(self._draw(random), coordinates) for random in randoms])

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return a grid per realization, by cos(a + b) = cos a cos b - sin a sin b."""
        axis = int(np.argmax(window.shape))
        rows, columns = window.across(axis), np.outer(np.eye(3)[axis], window.axes[axis])
        if rows.shape[1] < _FEWEST_ROWS:
            return self.at(window.coordinates(), randoms).reshape(-1, *window.shape)
        out = np.zeros((len(randoms), rows.shape[1], columns.shape[1]))
        with single_threaded():
            for field, random in zip(out, randoms, strict=True):
                for waves in np.array_split(self._draw(random), -(-self.count // _AT_ONCE)):
                    left, right = _factors(waves)
                    field += tabulate_waves(left, rows).T @ tabulate_waves(right, columns)
        others = np.delete(window.shape, axis)
        return np.moveaxis(out.reshape(len(out), *others, -1), -1, 1 + axis)

    def _draw(self, random: np.random.Generator) -> Array:
        levels = (random.permutation(self.count) + random.random(self.count)) / self.count
        bands = np.searchsorted(self.shares.cumsum(), levels).clip(max=len(self.shares) - 1)
        directions = spread_directions(self.count, self.within, self.axes, random)
        rates = (
            np.einsum("dw,da->aw", directions, self.scaling) * self.frequencies[bands] / math.tau
        )
        amplitudes = np.sqrt(2 * self.variances[bands] / (self.count * self.shares[bands]))
        return np.column_stack([*rates, random.random(self.count), amplitudes])


def _factors(waves: Array) -> tuple[Array, Array]:
    left, right = np.tile(waves, (2, 2, 1))
    right[:, PHASE], right[:, AMPLITUDE] = 0, 1
    left[len(waves) :, PHASE] += 0.25
    right[len(waves) :, PHASE] -= 0.25
    return left, right


def plan_waves(part: Structure, domain: Domain, count: int | None) -> Waves:
    """Share the waves out over a structure's spectrum."""
    within = part.dimensions if isinstance(part, ShapiroBotha) else 3
    if isinstance(part, ShapiroBotha | Wave):
        terms = part._terms_in_use if isinstance(part, ShapiroBotha) else np.ones((1, 2))
        frequencies, variances = terms.T
        importance = [variances, variances * frequencies**2]
    elif isinstance(part, GeneralizedCovariance):
        frequencies, variances = _generalized(part, domain)
        importance = [np.ones(len(frequencies))]
    elif roughness(part) < 2:
        frequencies, variances, importance = _rough(part, domain)
        count = count or WAVES_IF_ROUGH
    else:
        frequencies, widths = _bands(2.0**-16, 2.0**20)
        variances = density(part, frequencies) * widths
        curvatures = np.minimum(variances * frequencies**4 / (variances * frequencies**2).max(), 1)
        detail = curvatures * np.minimum(_FINEST_DETAIL / frequencies, 1)
        importance = [variances, variances * frequencies**2, detail]
    shares = np.mean([each / each.sum() for each in importance], axis=0)
    used = shares > 0
    return Waves(
        count=count or USUAL_WAVES,
        scaling=part._anisotropy.scaling(),
        frequencies=frequencies[used],
        variances=part._weight * variances[used],
        shares=shares[used],
        within=within,
        axes=domain.dimensions,
    )


def _bands(lowest: float, highest: float) -> tuple[Array, Array]:
    frequencies = 2 ** np.arange(math.log2(lowest), math.log2(highest), 1 / _BANDS_PER_OCTAVE)
    return frequencies, frequencies * math.log(2) / _BANDS_PER_OCTAVE


def _rough(part: Structure, domain: Domain) -> tuple[Array, Array, list[Array]]:
    """Let the bands at the ends stand for all that lies beyond them."""
    scaling, exponent = part._anisotropy.scaling(), roughness(part)
    unbounded, usual = isinstance(part, Power), domain.spacing(scaling)
    lowest = 0.1 / domain.extent(scaling) if unbounded else 2.0**-10
    highest = max(_FINEST_DETAIL / min(usual, domain.closest(scaling) * 2**6), 2**12 * lowest)
    frequencies, widths = _bands(lowest, highest if unbounded else max(highest, 2.0**16))
    variances, half = density(part, frequencies) * widths, 2 ** (0.5 / _BANDS_PER_OCTAVE)
    variances[-1] += variances[-1] / (half ** (2 * exponent) - 1)
    if unbounded:
        variances[0] += slopes_below(exponent, lowest / half) / lowest**2
    lags = domain.closest(scaling), usual, domain.extent(scaling)
    shown = [variances * np.minimum(frequencies * lag, 1) ** 2 for lag in lags]
    return frequencies, variances, [*shown, np.ones(len(frequencies))]


def _generalized(part: GeneralizedCovariance, domain: Domain) -> tuple[Array, Array]:
    """Leave out the longest waves, which are nearly the polynomials that the drift absorbs."""
    unit = np.eye(3)
    frequencies, widths = _bands(0.03 / domain.extent(unit), 1e3 / domain.spacing(unit))
    terms = zip((1, 3, 5), (part.linear, -part.cubic, part.quintic), strict=True)
    densities = sum(factor * power_density(exponent, frequencies) for exponent, factor in terms)
    if part.cubic < -math.sqrt(10 * part.linear * part.quintic) * (1 + 1e-9):
        raise ModelError(
            f"Turning bands need a model that is valid in 3-D, unlike {part}. Use "
            "method='cholesky'."
        )
    return frequencies, np.maximum(densities, 0) * widths
