"""The spectra of the families: how a unit sill or slope is spread over angular frequencies.

Each is that of the isotropic field in three dimensions, by the frequency's length, and so that of
the process on a line. Frequencies are per scale.
"""

import math

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.models import Matern, Power, Structure

#: The ripples of the compact families stand for a slight kink at the range. They are faded out
#: around this frequency, beyond which no short filter could follow them.
_RIPPLES = 25


def density(part: Structure, frequencies: Array) -> Array:
    """Return the spectral density of a structure that has a continuous one."""
    if isinstance(part, Power):
        return power_density(part.exponent, frequencies)
    if isinstance(part, Matern):
        return _matern(part.nu, frequencies)
    return _DENSITIES[part.family](frequencies)


def power_density(exponent: float, frequencies: Array) -> Array:
    """Return that of distance**exponent, which is negative for an exponent of 3."""
    factor = 2 / math.pi * math.gamma(2 + exponent) * math.sin(math.pi * exponent / 2)
    return factor * frequencies ** (-1 - exponent)


def slopes_below(exponent: float, frequency: float) -> float:
    """Return the variance of the slope that its waves below a frequency give a line."""
    return float(power_density(exponent, np.array(frequency))) * frequency**3 / (2 - exponent)


def _matern(nu: float, frequencies: Array) -> Array:
    logarithm = -(nu + 1.5) * np.log1p(frequencies**2) - scipy.special.betaln(1.5, nu)
    return 2 * frequencies**2 * np.exp(logarithm)


def _gaussian(frequencies: Array) -> Array:
    return frequencies**2 * np.exp(-(frequencies**2) / 4) / (2 * math.sqrt(math.pi))


def _spherical(frequencies: Array) -> Array:
    half, fade = frequencies / 2, np.exp(-((frequencies / _RIPPLES) ** 4))
    rippled, level = scipy.special.spherical_jn(1, half) ** 2, (1 + half**2) / (2 * half**4)
    return 3 / math.pi * (fade * rippled + (1 - fade) * level)


def _cubic(frequencies: Array) -> Array:
    half = frequencies / 2
    return 105 / (2 * math.pi) * (scipy.special.spherical_jn(2, half) / half) ** 2


_DENSITIES = {
    "exponential": lambda frequencies: _matern(0.5, frequencies),
    "gaussian": _gaussian,
    "spherical": _spherical,
    "cubic": _cubic,
}


def roughness(part: Structure) -> float:
    """Return the power of the distance with which the variogram starts, or 2 if it is smooth."""
    if isinstance(part, Power):
        return part.exponent
    if isinstance(part, Matern):
        return min(2 * part.nu, 2)
    return 1 if part.family in ("exponential", "spherical") else 2
