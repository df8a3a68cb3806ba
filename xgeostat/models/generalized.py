"""Polynomial generalized covariances, for intrinsic random functions of order k."""

import math
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_number, as_weight
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.model import Structure
from xgeostat.models.power import Linear
from xgeostat.models.spectrum import ContinuousSpectrum, power_density

#: By dimension: `cubic` may fall this many times sqrt(linear * quintic) below 0.
_CUBIC_BOUNDS = {1: math.sqrt(40 / 3), 2: 10 / 3, 3: math.sqrt(10)}


class GeneralizedCovariance(Structure):
    """``K(h) = -linear * h + cubic * h**3 - quintic * h**5``.

    Kriging with it filters out a polynomial drift of degree `order`. Calling it gives -K(h),
    which is a semivariance only at order 0. Add a `Nugget` for a jump at the origin.

    Parameters
    ----------
    linear : float, default 0
        Not negative.
    cubic : float, default 0
        Needs order 1 or 2. It may be negative, down to -c sqrt(linear * quintic), where c is
        sqrt(40/3), 10/3 and sqrt(10) in 1, 2 and 3 dimensions.
    quintic : float, default 0
        Not negative. Needs order 2.
    order : {0, 1, 2}, optional
        The k of IRF-k. By default the lowest that the coefficients allow.

    Examples
    --------
    >>> xg.Nugget(0.1) + xg.GeneralizedCovariance(linear=2, cubic=0.5)
    Nugget(0.1) + GeneralizedCovariance(linear=2, cubic=0.5, quintic=0, order=1)
    """

    family = "generalized_covariance"
    linear: float
    cubic: float
    quintic: float
    order: int

    def __init__(
        self,
        *,
        linear: float = 0.0,
        cubic: float = 0.0,
        quintic: float = 0.0,
        order: int | None = None,
    ) -> None:
        self._set(linear=as_weight("linear", linear), quintic=as_weight("quintic", quintic))
        self._set(cubic=as_number("cubic", cubic, ModelError), _anisotropy=Anisotropy((1.0,)))
        if math.isinf(self.cubic):
            raise ModelError(f"cubic must be finite, not {cubic}.")
        lowest = 2 if self.quintic else 1 if self.cubic else 0
        chosen = lowest if order is None else as_number("order", order, ModelError)
        if chosen not in range(lowest, 3):
            allowed = " or ".join(map(str, range(lowest, 3)))
            raise ModelError(f"With these coefficients order must be {allowed}, not {order}.")
        self._set(order=int(chosen), _weight=float(any(self.coefficients)))
        self._set(_drift_order=self.order, _polynomial=self.coefficients)
        self._check_dimensions(1, "data")

    @property
    def coefficients(self) -> tuple[float, float, float]:
        """`linear`, `cubic` and `quintic`."""
        return self.linear, self.cubic, self.quintic

    @property
    def _plateau(self) -> float:
        return math.inf if self._weight else 0.0

    def _check_dimensions(self, dimensions: int, subject: str) -> None:
        least = -_CUBIC_BOUNDS[dimensions] * math.sqrt(self.linear * self.quintic)
        if self.cubic < least * (1 + 1e-12):
            raise ModelError(
                f"{self} is not valid for {subject} in {dimensions}-D: cubic must be at least "
                f"{least + 0:g}."
            )

    def _components(self) -> list[Structure]:
        """Part the rough term from the smooth ones, if those are valid alone."""
        if self.cubic < 0:
            return [self]
        return [Linear(self.linear), GeneralizedCovariance(cubic=self.cubic, quintic=self.quintic)]

    def _spectrum(self) -> ContinuousSpectrum:
        if self.cubic < -math.sqrt(10 * self.linear * self.quintic) * (1 + 1e-9):
            raise ModelError(
                f"Turning bands need a model that is valid in 3-D, unlike {self}. Use "
                "method='cholesky'."
            )
        return ContinuousSpectrum(self._density, roughness=2.0)

    def _density(self, frequency: Array) -> Array:
        terms = zip((1, 3, 5), (self.linear, -self.cubic, self.quintic), strict=True)
        return np.maximum(sum(factor * power_density(n, frequency) for n, factor in terms), 0)

    def _shape(self, distance: Array) -> Array:
        return distance * (self.linear - distance**2 * (self.cubic - self.quintic * distance**2))

    def _shape_parameters(self) -> dict[str, float]:
        names = "linear", "cubic", "quintic", "order"
        return {name: getattr(self, name) for name in names}

    def _arguments(self) -> dict[str, Any]:
        return self._shape_parameters()
