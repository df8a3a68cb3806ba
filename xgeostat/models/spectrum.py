"""Spectra: how a structure's unit sill or slope is spread over angular frequencies, per scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array


@dataclass(frozen=True)
class DiscreteSpectrum:
    """Variances at single frequencies, of waves whose directions fill some dimensions."""

    frequencies: Array
    variances: Array
    dimensions: int = 3


@dataclass(frozen=True)
class ContinuousSpectrum:
    """The radial spectral density in 3-D, which is also that of the process on a turning band."""

    density: Callable[[Array], Array]
    #: The power of the distance with which the semivariogram starts, or 2 if it is smooth.
    roughness: float
    #: The powers of 2 of the scale at which the correlation falls to a half, and is negligible.
    octaves: tuple[int, int] = (-2, 4)
    #: The correlation that is left even at the second of `octaves`.
    constant: float = 0.0
    #: The semivariogram's log-log slope at a distance, if `roughness` may not stand for it.
    local_exponent: Callable[[float], float] | None = None

    def tail_exponent(self, frequency: float) -> float:
        """Return the power of the frequency with which the variance above it falls."""
        return self.local_exponent(1 / frequency) if self.local_exponent else self.roughness

    def slope_variance(self, frequency: float) -> float:
        """Return the variance of a line's slope from a power law's waves below a frequency."""
        return float(self.density(np.array(frequency))) * frequency**3 / (2 - self.roughness)


def power_density(exponent: float, frequency: Array) -> Array:
    """Return the spectral density of distance**exponent. It is negative for an exponent of 3."""
    factor = 2 / math.pi * math.gamma(2 + exponent) * math.sin(math.pi * exponent / 2)
    return factor * frequency ** (-1 - exponent)


def matern_density(nu: float, frequency: Array) -> Array:
    """Return the spectral density of the Matérn family of order `nu`."""
    logarithm = -(nu + 1.5) * np.log1p(frequency**2) - scipy.special.betaln(1.5, nu)
    return 2 * frequency**2 * np.exp(logarithm)
