"""Cutting the spectrum of a rough structure into the filters of a pyramid."""

import functools
import math

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.kernels.pyramid import HALFWAY, REACH, Pyramid
from xgeostat.models import Structure
from xgeostat.simulation.bands.spectra import density, roughness

Array = NDArray[np.float64]

#: In radians per node. A level holds nothing above this, so that it can be interpolated.
_HIGHEST = 0.7 * math.pi
_ANGLES = (np.arange(512) + 0.5) * math.pi / 512
_ALIASES = 32


def lowest_frequency(top: int) -> float:
    """Return that below which a pyramid holds nothing, if its top nodes are 2**top apart."""
    return _HIGHEST / 2**1.5 / 2.0**top


@functools.lru_cache(maxsize=16)
def make_pyramid(part: Structure, finest: int, top: int) -> Pyramid:
    """Design the levels whose nodes are from 2**finest to 2**top scales apart."""
    powers = [_folded(part, 2.0**finest) - _power(part, 2.0**finest) * _window(2 * _ANGLES)]
    band = _window(_ANGLES) - _window(2 * _ANGLES)
    powers += [_power(part, 2.0**level) * band for level in range(finest + 1, top + 1)]
    spectra = np.clip(powers, 0, None)
    filters = np.einsum("la,at->lt", np.sqrt(spectra), _cosines(np.arange(-REACH, REACH + 1)))
    filters *= np.sqrt(spectra.mean(axis=1) / (filters**2).sum(axis=1))[:, None]
    return Pyramid(len(filters), finest, filters.ravel(), _halfway())


def _power(part: Structure, step: float, angles: Array = _ANGLES) -> Array:
    return density(part, angles / step) * math.pi / step


def _folded(part: Structure, step: float) -> Array:
    """Add all that the nodes cannot resolve, so that the variogram is exact between them."""
    turns = math.tau * np.arange(-_ALIASES, _ALIASES + 1)[:, None]
    edge = np.array([math.tau * (_ALIASES + 0.5)])
    beyond = _power(part, step, edge) * edge / (math.pi * roughness(part))
    return _power(part, step, np.abs(turns + _ANGLES)).sum(axis=0) + beyond


def _window(angles: Array) -> Array:
    """Fall smoothly from 1 to 0 over the octave below `_HIGHEST`."""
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
