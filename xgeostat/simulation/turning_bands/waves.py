"""Sums of plane waves, which are exact at every distance.

They make the smooth structures, and rough ones where locations are too few or too uneven for lines.
"""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.simulation.waves import AMPLITUDE, PHASE, sum_waves, tabulate_waves
from xgeostat.models import Structure
from xgeostat.models.spectrum import ContinuousSpectrum, DiscreteSpectrum
from xgeostat.simulation.turning_bands.domain import Domain, Window, spread_directions

USUAL_WAVES, WAVES_IF_ROUGH = 2048, 8192

_BANDS_PER_OCTAVE = 64
#: Up to this frequency every octave that roughens the slopes gets as many waves as another.
_FINEST_DETAIL = 2.0**11
#: Waves per matrix product, whose factors then stay in the cache.
_AT_ONCE = 128
#: With fewer rows than this, a window gains nothing by a matrix product.
_FEWEST_ROWS = 8

#: The bands' frequencies and variances, and some measures of how many waves each deserves.
_WeightedBands = tuple[Array, Array, list[Array]]


@dataclass(frozen=True)
class Waves:
    """The generator of a structure as a sum of plane waves, drawn from bands of its spectrum."""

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
        """Return a row per realization, at coordinates of shape (3, count)."""
        return np.array([sum_waves(self._draw(random), coordinates) for random in randoms])

    def over(self, window: Window, randoms: list[np.random.Generator]) -> Array:
        """Return a grid per realization, by cos(a + b) = cos a cos b - sin a sin b."""
        axis = int(np.argmax(window.shape))
        rows, columns = window.across(axis), window.along(axis)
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
    spectrum, within = part._spectrum(), 3
    if isinstance(spectrum, DiscreteSpectrum):
        frequencies, variances = spectrum.frequencies, spectrum.variances
        importance, within = [variances, variances * frequencies**2], spectrum.dimensions
    elif part._drift_order:
        frequencies, variances, importance = _intrinsic_bands(spectrum, domain)
    elif spectrum.roughness < 2:
        frequencies, variances, importance = _rough_bands(part, spectrum, domain)
        count = count or WAVES_IF_ROUGH
    else:
        frequencies, variances, importance = _smooth_bands(spectrum)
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


def _discretize(spectrum: ContinuousSpectrum, lowest: float, highest: float) -> tuple[Array, Array]:
    """Return the frequencies of narrow bands, and the variance in each."""
    frequencies = 2 ** np.arange(math.log2(lowest), math.log2(highest), 1 / _BANDS_PER_OCTAVE)
    variances = spectrum.density(frequencies) * (frequencies * math.log(2) / _BANDS_PER_OCTAVE)
    variances[0] += spectrum.constant
    return frequencies, variances


def _smooth_bands(spectrum: ContinuousSpectrum) -> _WeightedBands:
    """Cut a smooth structure's spectrum into bands, weighted for values, slopes and curvatures."""
    frequencies, variances = _discretize(spectrum, 2.0 ** -max(16, spectrum.octaves[1]), 2.0**20)
    curvatures = np.minimum(variances * frequencies**4 / (variances * frequencies**2).max(), 1)
    detail = curvatures * np.minimum(_FINEST_DETAIL / frequencies, 1)
    return frequencies, variances, [variances, variances * frequencies**2, detail]


def _rough_bands(part: Structure, spectrum: ContinuousSpectrum, domain: Domain) -> _WeightedBands:
    """Cut a rough structure's spectrum into bands. The outermost stand for all beyond them."""
    scaling = part._anisotropy.scaling()
    unbounded, usual = part.total_sill == math.inf, domain.spacing(scaling)
    lowest = 0.1 / domain.extent(scaling) if unbounded else 2.0 ** -max(10, spectrum.octaves[1])
    highest = max(_FINEST_DETAIL / min(usual, domain.closest(scaling) * 2**6), 2**12 * lowest)
    highest = highest if unbounded else max(highest, 2.0**16)
    frequencies, variances = _discretize(spectrum, lowest, highest)
    half = 2 ** (0.5 / _BANDS_PER_OCTAVE)
    variances[-1] += variances[-1] / (half ** (2 * spectrum.tail_exponent(highest)) - 1)
    if unbounded:
        variances[0] += spectrum.slope_variance(lowest / half) / lowest**2
    lags = domain.closest(scaling), usual, domain.extent(scaling)
    shown = [variances * np.minimum(frequencies * lag, 1) ** 2 for lag in lags]
    return frequencies, variances, [*shown, np.ones(len(frequencies))]


def _intrinsic_bands(spectrum: ContinuousSpectrum, domain: Domain) -> _WeightedBands:
    """Cut an IRF-k's spectrum into bands, without the longest waves, which its drift absorbs."""
    lowest, highest = 0.03 / domain.extent(np.eye(3)), 1e3 / domain.spacing(np.eye(3))
    frequencies, variances = _discretize(spectrum, lowest, highest)
    return frequencies, variances, [np.ones(len(frequencies))]
