"""The Matérn family, whose order sets how smooth the field is."""

import functools
import math

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_positive
from xgeostat.models.bounded import BuiltIn, Duration, Lengths
from xgeostat.models.spectrum import matern_density

#: Above this order the Bessel function overflows at distances that matter.
_HIGH_ORDER = 20
#: Below this order the range is too small a fraction of the scale for a float.
_LOWEST_ORDER = 1e-3


class Matern(BuiltIn):
    """``sill * (1 - 2**(1 - nu) / Γ(nu) * h**nu * K_nu(h))`` with h = distance / scale.

    The range is where the correlation falls to exp(-3).

    {parameters}
    nu : float, default 1.5
        The order, from 0.001 up. 0.5 is `Exponential`, and high orders approach `Gaussian`.

    Examples
    --------
    >>> xg.Matern(sill=0.6, scale=200, nu=1.5)
    Matern(sill=0.6, range=949.806, scale=200, nu=1.5)
    """

    family = "matern"
    _most_axes = math.inf
    nu: float

    def __init__(
        self,
        sill: float = 1.0,
        *,
        range: Lengths | Duration | None = None,
        scale: Lengths | Duration | None = None,
        nu: float = 1.5,
        azimuth: float = 0.0,
        dip: float = 0.0,
        rake: float = 0.0,
    ) -> None:
        self._set(nu=as_positive("nu", nu, ModelError))
        if self.nu < _LOWEST_ORDER:
            raise ModelError(f"nu={nu:g} is a nugget in all but name. Use xg.Nugget instead.")
        super().__init__(sill, range=range, scale=scale, azimuth=azimuth, dip=dip, rake=rake)

    @property
    def range_per_scale(self) -> float:  # type: ignore[override]
        """The distance in scales at which the correlation falls to exp(-3)."""
        return _range_per_scale(self.nu)

    @property
    def roughness(self) -> float:
        """The power of the distance with which the shape starts: 2 nu, up to 2."""
        return min(2 * self.nu, 2.0)

    def _shape_parameters(self) -> dict[str, float]:
        return {"nu": self.nu}

    def shape(self, distance: Array) -> Array:
        """Return ``1 - 2**(1 - nu) / Γ(nu) * h**nu * K_nu(h)``."""
        return _semivariance(self.nu, distance)

    def spectral_density(self, frequency: Array) -> Array:
        """Return ``2 * k**2 / (1 + k**2)**(nu + 1.5) / B(1.5, nu)``."""
        return matern_density(self.nu, frequency)


def _semivariance(nu: float, distance: Array) -> Array:
    if nu > _HIGH_ORDER:
        return _gaussian_mixture(nu, distance)
    h = np.minimum(distance, 500)
    if nu == 1.5:  # the usual order, for which the Bessel function is needlessly slow
        return np.maximum(-np.expm1(-h) - h * np.exp(-h), 0)
    with np.errstate(invalid="ignore"):
        correlation = 2 / math.gamma(nu) * (h / 2) ** nu * scipy.special.kv(nu, h)
    at_origin = ~np.isfinite(correlation) & (h < 1)
    return np.where(at_origin, 0.0, np.maximum(1 - correlation, 0))


def _gaussian_mixture(nu: float, distance: Array) -> Array:
    """Average 1 - exp(-h² / 4g) over g ~ Gamma(nu), by the trapezoid rule in log g."""
    logarithms = np.arange(-14, 10, 0.5) / math.sqrt(nu)
    weights = np.exp(nu * (logarithms - np.expm1(logarithms)))
    exponent = -(distance**2) / (4 * nu)
    terms = zip(weights / weights.sum(), np.exp(-logarithms), strict=True)
    return np.asarray(sum(-weight * np.expm1(exponent * rate) for weight, rate in terms))


@functools.lru_cache(maxsize=256)
def _range_per_scale(nu: float) -> float:
    def excess(logarithm: float) -> float:
        return float(1 - _semivariance(nu, np.exp(np.array(logarithm))) - math.exp(-3))

    return math.exp(scipy.optimize.brentq(excess, -60, math.log(4 + 4 * math.sqrt(nu)), xtol=1e-15))
