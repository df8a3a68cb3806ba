"""The spectrum, roughness and validity of a family, derived from its shape alone.

The density at the frequency k is the Hankel transform of the correlation times a Gaussian taper
that is 100 / k wide. The taper makes the integral converge for any tail, and only blurs the density
by 1 % of k. So a valid shape keeps a positive density, and by Bochner's theorem only a valid one.
"""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xgeostat.arrays import Array
from xgeostat.errors import ModelError
from xgeostat.models.model import Structure
from xgeostat.models.shapiro_botha import wave
from xgeostat.models.spectrum import ContinuousSpectrum

_BLUR = 0.01
_DISTANCES_PER_OCTAVE, _FREQUENCIES_PER_OCTAVE = 1024, 128
_LOG_STEP = math.log(2) / _FREQUENCIES_PER_OCTAVE
#: In powers of 2: the span of frequency times distance in the integral, and of distance in scales.
_PHASES, _NEAREST, _FARTHEST = (-16, 10), -24, 30
#: The peaks and troughs of a hole effect that are followed, of some 1,400 that the grid resolves.
_MOST_TURNS = 200
#: Below these, rounding may swamp a semivariance and a variance per unit of log frequency.
_LEAST_SEMIVARIANCE, _LEAST_VARIANCE = 1e-7, 1e-9
#: Shares of the sill: by which a shape may miss being valid, and a negligible correlation.
_TOLERANCE, _NEGLIGIBLE = 1e-4, 1e-3
#: The share of the sill that a family's own spectral density may misplace.
_MISMATCH = 0.02


@functools.lru_cache(maxsize=32)
def derive_spectrum(unit: Structure) -> ContinuousSpectrum:
    """Return the spectrum of a structure of unit sill and scale. Refuse one not valid in 3-D."""
    check_shape(unit, 3)
    octaves = np.arange(8 * _NEAREST, 8 * _FARTHEST + 1) / 8
    correlations = 1 - _evaluate(unit, 2**octaves)
    half = octaves[correlations >= 0.5].max(initial=_NEAREST)
    last = octaves[np.abs(correlations) > _NEGLIGIBLE].max(initial=0)
    return ContinuousSpectrum(
        density=functools.partial(_interpolate, *_hankel_transform(unit, 3)),
        roughness=derive_roughness(unit),
        octaves=(math.floor(half), math.ceil(last)),
        constant=float(correlations[-1]) if correlations[-1] > _NEGLIGIBLE else 0.0,
        local_exponent=functools.partial(_local_exponent, unit),
    )


def derive_roughness(unit: Structure) -> float:
    """Return the power of the distance with which a structure's shape starts, up to 2."""
    exponent = min(_local_exponent(unit, 0), 2.0)
    return next((whole for whole in (1.0, 2.0) if abs(exponent - whole) < 0.01), exponent)


def has_hole_effect(part: Structure) -> bool:
    """Tell whether a structure's shape falls anywhere by over 1 % of the sill."""
    values = _evaluate(part, 2 ** np.arange(-10, 10, 1 / 32))
    return bool((np.maximum.accumulate(values) - values).max() > 0.01)


def check_shape(unit: Structure, dimensions: int) -> None:
    """Refuse a shape that is no continuous semivariogram with a unit sill in some dimensions."""
    name, variances = type(unit).__name__, _hankel_transform(unit, dimensions)[1]
    origin, far = _evaluate(unit, np.array([0, 2.0**_FARTHEST]))
    if not np.isfinite([origin, *variances]).all():
        raise ModelError(f"The shape of {name} is not finite at every distance.")
    if abs(origin) > _TOLERANCE or not _local_exponent(unit, 0) > 0.01:
        raise ModelError(
            f"The shape of {name} must rise from 0 at the origin without a jump. For a jump, add "
            "xg.Nugget."
        )
    if dimensions > 1 and not 0.5 < far < 1 + _TOLERANCE:  # on a line it may oscillate for ever
        raise ModelError(f"The shape of {name} must level off at 1, but reaches {far:.6g}.")
    if -variances.clip(max=0).sum() * _LOG_STEP > _TOLERANCE:
        raise ModelError(
            f"The shape of {name} is not valid in {dimensions}-D: its spectral density is negative "
            "in parts, so some variances would be too. Turning bands need a shape that is valid "
            "in 3-D, and method='cholesky' one that is valid in the dimensions of the data."
        )


def check_density(unit: Structure, given: ContinuousSpectrum) -> None:
    """Refuse a spectral density that is not that of a structure's shape, octave by octave."""
    frequencies, variances = _hankel_transform(unit, 3)
    errors = (given.density(frequencies) * frequencies - variances) * _LOG_STEP
    by_octave = np.add.reduceat(errors, np.arange(0, len(errors), _FREQUENCIES_PER_OCTAVE))
    if not np.abs(by_octave).sum() < _MISMATCH:
        raise ModelError(
            f"The spectral_density of {type(unit).__name__} is not that of its shape. It must be "
            "the radial density in 3-D, with an integral of 1. Leave it out to have it derived."
        )


@functools.lru_cache(maxsize=32)
def _hankel_transform(unit: Structure, dimensions: int) -> tuple[Array, Array]:
    """Return rising frequencies, and the variance per unit of their logarithm.

    On a logarithmic grid the trapezoid rule gives all frequencies the same weights, shifted.
    """
    (first, last), nearest, steps = _PHASES, _nearest_octave(unit), _DISTANCES_PER_OCTAVE
    phases = 2 ** np.arange(first, last, 1 / steps)
    weights = phases**dimensions * wave(phases, dimensions) * np.exp(-((_BLUR * phases) ** 2) / 2)
    weights *= (1 if dimensions == 2 else 2 / math.pi) * math.log(2) / steps
    weights[0] -= weights.sum()  # the integral below the first phase, so that the sill drops out
    values = _damped(unit, 2 ** np.arange(first + nearest, last + _FARTHEST, 1 / steps))
    windows = sliding_window_view(values, len(weights))[:: -steps // _FREQUENCIES_PER_OCTAVE]
    octaves = np.arange(len(windows)) / _FREQUENCIES_PER_OCTAVE - _FARTHEST
    return 2**octaves, -np.einsum("fp,p->f", windows, weights)


def _damped(unit: Structure, distances: Array) -> Array:
    """Return the shape, with an endless oscillation tapered off before the distances alias it."""
    values = _evaluate(unit, distances)
    rises = np.diff(values)
    turns = distances[1:-1][(rises[1:] * rises[:-1] < -1e-28) & (values[1:-1] > 0.5)]
    if len(turns) <= _MOST_TURNS:
        return values
    return values - (1 - values) * np.expm1(-((distances / turns[_MOST_TURNS]) ** 2))


def _interpolate(frequencies: Array, variances: Array, frequency: Array) -> Array:
    """Return the density from a Hankel transform, continued as a power law where that ends."""
    end = np.flatnonzero(variances > _LEAST_VARIANCE)[-1] + 1
    frequencies, variances = frequencies[:end], variances[:end].clip(0)
    exponent = math.log2(variances[-1 - _FREQUENCIES_PER_OCTAVE :].max() / variances[-1])
    tail = np.maximum(frequency / frequencies[-1], 1) ** (-1 - exponent)
    return np.interp(frequency, frequencies, variances / frequencies) * tail


def _local_exponent(unit: Structure, distance: float) -> float:
    """Return the shape's log-log slope at a distance, or at the shortest that rounding allows."""
    middle = max(distance, 2.0 ** _nearest_octave(unit))
    near, far = _evaluate(unit, middle * 2 ** np.array([-0.5, 0.5]))
    return math.log2(far / near) if min(near, far) > 0 else math.inf


def _nearest_octave(unit: Structure) -> int:
    """Return the power of 2 of the distance below which the shape is lost in rounding."""
    octaves = np.arange(_NEAREST, -1)
    return int(
        octaves[_evaluate(unit, np.exp2(octaves)) < _LEAST_SEMIVARIANCE].max(initial=_NEAREST)
    )


def _evaluate(part: Structure, distances: Array) -> Array:
    with np.errstate(all="ignore"):  # these distances lie far beyond what a formula is written for
        return part._shape(distances)
