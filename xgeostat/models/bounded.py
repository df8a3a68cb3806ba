"""Structures that level off at a sill. Below, h is the distance divided by `scale`."""

import datetime
import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import ModelError
from xgeostat.models.anisotropy import Anisotropy, as_lengths, unwrap
from xgeostat.models.durations import as_days, describe_days, is_duration, store_days
from xgeostat.models.model import Structure, as_weight

Lengths = float | Sequence[float]
Duration = str | datetime.timedelta | np.timedelta64

_PARAMETERS = """\
Parameters
----------
sill : float, default 1
    This structure's own contribution to the plateau.
range, scale : float or tuple of float
    Give exactly one. A tuple is (major, minor[, third]), and an infinite length among them
    gives zonal anisotropy. A duration such as "3 days" makes it a model in time.
azimuth : float, default 0
    The major axis's direction, in degrees clockwise from north.
dip, rake : float, default 0
    In 3-D, the degrees by which the major axis rises, and by which the others turn about it."""


class Bounded(Structure):
    """A structure with a sill and a range."""

    #: Whether the correlation is exactly 0 beyond the range.
    _compact: ClassVar[bool] = False
    _ranges: tuple[float, ...]
    _given: str
    #: Whether the lengths are durations, in days.
    _temporal: bool

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").replace("{parameters}", _PARAMETERS)

    def __init__(
        self,
        sill: float = 1.0,
        *,
        range: Lengths | Duration | None = None,
        scale: Lengths | Duration | None = None,
        azimuth: float = 0.0,
        dip: float = 0.0,
        rake: float = 0.0,
    ) -> None:
        if (range is None) == (scale is None):
            raise ModelError(f"{type(self).__name__} needs exactly one of range= and scale=.")
        given, factor = "range" if scale is None else "scale", self._range_per_scale()
        length = range if scale is None else scale
        self._set(_temporal=is_duration(length))
        lengths = as_lengths(
            given, as_days(given, length, ModelError) if self._temporal else length
        )
        if math.isinf(min(lengths)):
            raise ModelError(f"{given} must be finite along at least one axis.")
        ranges = lengths if scale is None else tuple(length * factor for length in lengths)
        scales = lengths if range is None else tuple(length / factor for length in lengths)
        self._set(_weight=as_weight("sill", sill), _ranges=ranges, _given=given)
        self._set(_anisotropy=Anisotropy(scales, azimuth, dip, rake))

    @property
    def sill(self) -> float:
        """The structure's own contribution to the plateau."""
        return self._weight

    @property
    def range(self) -> Any:
        """Where the correlation first reaches 0, or else exp(-3)."""
        return self._as_given(self._ranges)

    @property
    def scale(self) -> Any:
        """The length that divides the distance in the formula."""
        return self._as_given(self._anisotropy.lengths)

    def _as_given(self, lengths: tuple[float, ...]) -> Any:
        return datetime.timedelta(lengths[0]) if self._temporal else unwrap(lengths)

    def _check_dimensions(self, dimensions: int, subject: str) -> None:
        if self._temporal:
            raise ModelError(
                f"{self} is a model in time. Give it as the time= of xg.Sum, xg.Separable or "
                "xg.ProductSum."
            )
        super()._check_dimensions(dimensions, subject)

    def _identity(self) -> Hashable:
        return super()._identity(), self._temporal

    def _range_per_scale(self) -> float:
        return 1.0

    def _arguments(self) -> dict[str, Any]:
        other = "scale" if self._given == "range" else "range"
        return {name: value for name, value in self._shown(store_days).items() if name != other}

    def _shown(self, word: Callable[[float], str] | None = None) -> dict[str, Any]:
        def shown(lengths: tuple[float, ...]) -> Any:
            if not self._temporal:
                return unwrap(lengths)
            return word(lengths[0]) if word else repr(describe_days(lengths[0]))

        lengths = {"range": shown(self._ranges), "scale": shown(self._anisotropy.lengths)}
        return {"sill": self.sill} | lengths | self._shape_parameters() | self._anisotropy.angles


class Spherical(Bounded):
    """``sill * (1.5 h - 0.5 h**3)`` up to h = distance / range = 1, and `sill` beyond.

    Linear at the origin. Valid in up to three dimensions.

    {parameters}

    Examples
    --------
    >>> xg.Spherical(sill=2, range=100)([50, 100, 200])
    array([1.375, 2.   , 2.   ])
    """

    family = "spherical"
    _compact = True

    def _shape(self, distance: Array) -> Array:
        h = np.minimum(distance, 1)
        return h * (1.5 - 0.5 * h**2)


class Cubic(Bounded):
    """``sill * (7 h**2 - 8.75 h**3 + 3.5 h**5 - 0.75 h**7)`` up to h = distance / range = 1.

    Smooth at the origin, yet far better conditioned than `Gaussian`. Valid in up to three
    dimensions.

    {parameters}

    Examples
    --------
    >>> xg.Cubic(range=100)([50, 100]).round(4)
    array([0.7598, 1.    ])
    """

    family = "cubic"
    _compact = True

    def _shape(self, distance: Array) -> Array:
        h = np.minimum(distance, 1)
        return h**2 * (7 - h * (8.75 - h**2 * (3.5 - 0.75 * h**2)))


class Exponential(Bounded):
    """``sill * (1 - exp(-h))`` with h = distance / scale. The range is 3 scales.

    {parameters}

    Examples
    --------
    >>> xg.Exponential(sill=0.3, scale=(500, 200), azimuth=40)
    Exponential(sill=0.3, range=(1500, 600), scale=(500, 200), azimuth=40)
    """

    family = "exponential"

    def _range_per_scale(self) -> float:
        return 3.0

    def _shape(self, distance: Array) -> Array:
        return -np.expm1(-distance)


class Gaussian(Bounded):
    """``sill * (1 - exp(-h**2))`` with h = distance / scale. The range is sqrt(3) scales.

    So smooth that it nearly always needs a nugget beside it.

    {parameters}

    Examples
    --------
    >>> xg.Gaussian(scale=100)
    Gaussian(sill=1, range=173.205, scale=100)
    """

    family = "gaussian"

    def _range_per_scale(self) -> float:
        return math.sqrt(3)

    def _shape(self, distance: Array) -> Array:
        return -np.expm1(-(distance**2))


class Wave(Bounded):
    """``sill * (1 - sin(h) / h)`` with h = distance / scale. The range is pi scales.

    The hole effect: it overshoots the sill and oscillates about it. Valid in up to three
    dimensions.

    {parameters}

    Examples
    --------
    >>> xg.Wave(range=100)([100, 150]).round(4)
    array([1.    , 1.2122])
    """

    family = "wave"

    def _range_per_scale(self) -> float:
        return math.pi

    def _shape(self, distance: Array) -> Array:
        return 1 - np.sinc(np.minimum(distance, 1e300) / math.pi)
