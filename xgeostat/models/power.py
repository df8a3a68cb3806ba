"""Structures that grow without bound."""

import functools
import math
from typing import Any, Self

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_number, as_weight
from xgeostat.models.anisotropy import Anisotropy, as_lengths, unwrap
from xgeostat.models.bounded import Lengths
from xgeostat.models.model import Structure
from xgeostat.models.spectrum import ContinuousSpectrum, power_density


class Power(Structure):
    """``slope * distance**exponent``.

    Parameters
    ----------
    slope : float, default 1
        The semivariance at a distance of 1 along the major axis.
    exponent : float, default 1
        Between 0 and 2, both excluded.
    ratio : float or tuple of float, optional
        The minor axis over the major one; in 3-D (minor, third). At 0.5 the semivariance
        reaches across the major axis in half the distance. Infinity gives zonal anisotropy.
    azimuth : float, default 0
        The major axis's direction, in degrees clockwise from north.
    dip, rake : float, default 0
        In 3-D, the degrees by which the major axis rises, and by which the others turn about it.

    Examples
    --------
    >>> xg.Power(slope=2, exponent=1.5)([1, 4])
    array([ 2., 16.])
    """

    family = "power"
    _most_axes = math.inf
    exponent: float

    def __init__(
        self,
        slope: float = 1.0,
        *,
        exponent: float = 1.0,
        ratio: Lengths | None = None,
        azimuth: float = 0.0,
        dip: float = 0.0,
        rake: float = 0.0,
    ) -> None:
        self._set(_weight=as_weight("slope", slope))
        self._set(exponent=as_number("exponent", exponent, ModelError))
        if not 0 < self.exponent < 2:
            raise ModelError(f"exponent must lie between 0 and 2, both excluded, not {exponent}.")
        ratios = () if ratio is None else as_lengths("ratio", ratio, most=2)
        self._set(_anisotropy=Anisotropy((1.0, *ratios), azimuth, dip, rake))

    @property
    def slope(self) -> float:
        """The semivariance at a distance of 1 along the major axis."""
        return self._weight

    @property
    def ratio(self) -> float | tuple[float, ...] | None:
        """The other axes over the major one, or None if isotropic."""
        ratios = self._anisotropy.lengths[1:]
        return unwrap(ratios) if ratios else None

    @property
    def _plateau(self) -> float:
        return math.inf if self.slope else 0.0

    def _shape_parameters(self) -> dict[str, float]:
        return {"exponent": self.exponent}

    def _shape(self, distance: Array) -> Array:
        return distance**self.exponent

    def _spectrum(self) -> ContinuousSpectrum:
        return ContinuousSpectrum(functools.partial(power_density, self.exponent), self.exponent)

    def _in_space(self, third: float, factor: float) -> Self:
        """Multiply the slope by a factor, and add a third axis of `third` times the major one."""
        ratio, others = (self._anisotropy.planar[1], third), self._shape_parameters()
        return type(self)(factor * self.slope, ratio=ratio, azimuth=self.azimuth, **others)

    def _in_time(self, speed: float, factor: float) -> Self:
        """Multiply the slope by a factor, and vary only along a third axis of time times speed."""
        slope = factor * self.slope / speed**self.exponent
        return type(self)(slope, ratio=(math.inf, math.inf), dip=90, **self._shape_parameters())

    def _arguments(self) -> dict[str, Any]:
        ratio = {} if self.ratio is None else {"ratio": self.ratio}
        return {"slope": self.slope} | self._shape_parameters() | ratio | self._anisotropy.angles


class Linear(Power):
    """``slope * distance``.

    Parameters
    ----------
    slope : float, default 1
        The rise per unit of distance along the major axis.
    ratio, azimuth, dip, rake : optional
        The anisotropy, as for `Power`.

    Examples
    --------
    >>> xg.Linear(slope=2, ratio=0.5, azimuth=90)([1, 0], [0, 1])
    array([2., 4.])
    """

    family = "linear"

    def __init__(
        self,
        slope: float = 1.0,
        *,
        ratio: Lengths | None = None,
        azimuth: float = 0.0,
        dip: float = 0.0,
        rake: float = 0.0,
    ) -> None:
        super().__init__(slope, ratio=ratio, azimuth=azimuth, dip=dip, rake=rake)

    def _shape_parameters(self) -> dict[str, float]:
        return {}
