"""The base class of families with a sill and a range, and the classical families.

In their formulas h is the distance in scales, and k the angular frequency per scale.
"""

import datetime
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_weight
from xgeostat.kernels import covariance
from xgeostat.models import numerical_spectrum
from xgeostat.models.anisotropy import Anisotropy, as_lengths, unwrap
from xgeostat.models.durations import as_days, describe_days, is_duration, store_days
from xgeostat.models.model import Structure
from xgeostat.models.spectrum import ContinuousSpectrum, DiscreteSpectrum, matern_density

Lengths = float | Sequence[float]
Duration = str | datetime.timedelta | np.timedelta64

_PARAMETERS = """\
Parameters
----------
sill : float, default 1
    The partial sill: this structure's contribution to the total sill.
range, scale : float or tuple of float
    Give exactly one. A tuple is (major, minor[, third]), and an infinite length among them
    gives zonal anisotropy. A duration such as "3 days" makes it a model in time.
azimuth : float, default 0
    The major axis's direction, in degrees clockwise from north.
dip, rake : float, default 0
    In 3-D, the degrees by which the major axis rises, and by which the others turn about it."""


class Bounded(Structure):
    """The base class of the families with a sill and a range. Subclass it for one of your own.

    A subclass needs only `family` and `shape`. It takes the arguments of `Spherical`, and can be
    fitted, stored, kriged with and simulated.

    Attributes
    ----------
    family : str
        The name, in lower case, by which the family is fitted and stored.
    compact : bool, default False
        Whether the correlation is exactly 0 beyond the range.
    range_per_scale : float, default 1
        The range, in scales.

    Examples
    --------
    >>> class Cauchy(xg.Bounded):
    ...     family = "cauchy"
    ...
    ...     def shape(self, distance):
    ...         return distance**2 / (1 + distance**2)
    >>> model = Cauchy(sill=2, scale=10)
    >>> model([10, 30]), model.roughness
    (array([1. , 1.8]), 2.0)
    """

    compact: ClassVar[bool] = False
    _compact: ClassVar[bool] = False
    range_per_scale: float = 1.0
    #: Which of "range" and "scale" was given, and so is stored.
    _given: str
    #: Whether the lengths are durations, in days.
    _temporal: bool

    def __init_subclass__(cls) -> None:
        for names in {"shape", "_shape"}, {"compact", "_compact"}:  # a family may give either
            given = next(vars(base) for base in cls.__mro__ if names & vars(base).keys())
            if len(found := names & given.keys()) == 1:
                for name in names:
                    setattr(cls, name, given[min(found)])
        facts = "spectral_density", "roughness", "_spectrum", "_check_definite"
        cls._reset_if_reshaped(Bounded, *facts)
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
        temporal = not isinstance(length, int | float | tuple | list) and is_duration(length)
        lengths = as_lengths(given, as_days(given, length, ModelError) if temporal else length)
        if math.isinf(min(lengths)):
            raise ModelError(f"{given} must be finite along at least one axis.")
        ranges = lengths if scale is None else tuple(length * factor for length in lengths)
        scales = lengths if range is None else tuple(length / factor for length in lengths)
        self._set(_weight=as_weight("sill", sill), _ranges=ranges, _given=given, _temporal=temporal)
        self._set(_anisotropy=Anisotropy(scales, azimuth, dip, rake))

    @property
    def sill(self) -> float:
        """The partial sill: the structure's contribution to the total sill."""
        return self._weight

    @property
    def range(self) -> Any:
        """Where the correlation first reaches 0, or else exp(-3)."""
        return self._as_given(self._ranges)

    @property
    def scale(self) -> Any:
        """The length that divides the distance in the formula."""
        return self._as_given(self._anisotropy.lengths)

    @abstractmethod
    def shape(self, distance: Array) -> Array:
        """Return the semivariance at unit sill, for an array of distances in scales.

        It must rise from 0 without a jump, level off at 1, and be valid in three dimensions.
        """

    def spectral_density(self, frequency: Array) -> Array:
        """Return the radial spectral density in 3-D, for an array of angular frequencies.

        It is the f for which ``1 - shape(h)`` is the integral of ``f(k) * sin(k h) / (k h)`` over
        k > 0. Unless a family gives it, it is derived from `shape`, blurred by 1 % of k.
        """
        return numerical_spectrum.derive_spectrum(self._as_unit()).density(frequency)

    @property
    def roughness(self) -> float:
        """The power of the distance with which `shape` starts, or 2 if the field is smooth.

        Unless a family gives it, it is derived from `shape`.
        """
        return numerical_spectrum.derive_roughness(self._as_unit())

    def _shape(self, distance: Array) -> Array:
        return self.shape(distance)

    @classmethod
    def _unit(cls, **shape_parameters: Any) -> Self:
        return cls(scale=1.0, **shape_parameters)

    def _as_unit(self) -> Self:
        return self._unit(**self._shape_parameters())

    def _spectrum(self) -> ContinuousSpectrum | DiscreteSpectrum:
        derived = numerical_spectrum.derive_spectrum(unit := self._as_unit())
        spectrum = replace(derived, density=unit.spectral_density, roughness=self.roughness)
        numerical_spectrum.check_density(unit, spectrum)
        return spectrum

    def _check_definite(self, dimensions: int) -> None:
        varying = np.isfinite(self._ranges).sum() if len(self._ranges) > 1 else dimensions
        numerical_spectrum.check_shape(self._as_unit(), min(dimensions, int(varying)))

    @property
    def _screens(self) -> bool:
        return not numerical_spectrum.has_hole_effect(self)

    @property
    def _support_radius(self) -> float:
        beyond = self._range_per_scale() * np.array([1.001, 1.5])  # `compact` may be a parent's
        compact = self._compact and np.abs(self._shape(beyond) - 1).max() < 1e-12
        return max(self._ranges) if compact else math.inf

    def _in_space(self, third: float, factor: float) -> Self:
        """Multiply the sill by a factor, and add a third axis of `third` times the major one."""
        scales = (*self._anisotropy.planar, third * self._anisotropy.major)
        others: dict[str, Any] = self._shape_parameters()
        return type(self)(factor * self.sill, scale=scales, azimuth=self.azimuth, **others)

    def _in_time(self, speed: float, factor: float) -> Self:
        """Multiply the sill by a factor, and vary only along a third axis of time times speed."""
        scales = math.inf, math.inf, speed * self._anisotropy.major
        others: dict[str, Any] = self._shape_parameters()
        return type(self)(factor * self.sill, scale=scales, **others)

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
        # With the shape, so that no cache takes a class that was defined anew for the old one.
        return super()._identity(), self._temporal, type(self)._shape

    def _range_per_scale(self) -> float:
        return self.range_per_scale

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


class BuiltIn(Bounded):
    """A family that is proven valid and has its spectrum in closed form, so needs no checks."""

    def _spectrum(self) -> ContinuousSpectrum | DiscreteSpectrum:
        return ContinuousSpectrum(self.spectral_density, self.roughness)

    def _check_definite(self, dimensions: int) -> None:
        pass


class Spherical(BuiltIn):
    """``sill * (1.5 h - 0.5 h**3)`` up to h = distance / range = 1, and `sill` beyond.

    Linear at the origin. Valid in up to three dimensions.

    {parameters}

    Examples
    --------
    >>> xg.Spherical(sill=2, range=100)([50, 100, 200])
    array([1.375, 2.   , 2.   ])
    """

    family = "spherical"
    compact = True
    roughness = 1.0
    _kernel_form = covariance.SPHERICAL

    def shape(self, distance: Array) -> Array:
        """Return ``1.5 h - 0.5 h**3`` up to h = 1, and 1 beyond."""
        h = np.minimum(distance, 1)
        return h * (1.5 - 0.5 * h**2)

    def spectral_density(self, frequency: Array) -> Array:
        """Return ``3 / pi * j1(k / 2)**2``, with the spherical Bessel function j1."""
        return 3 / math.pi * scipy.special.spherical_jn(1, frequency / 2) ** 2

    def _spectrum(self) -> ContinuousSpectrum:
        """Fade out the ripples from the kink at the range, where no short filter follows them."""

        def faded(frequency: Array) -> Array:
            half, fade = frequency / 2, np.exp(-((frequency / 25) ** 4))
            rippled, mean = scipy.special.spherical_jn(1, half) ** 2, (1 + half**2) / (2 * half**4)
            return 3 / math.pi * (fade * rippled + (1 - fade) * mean)

        return ContinuousSpectrum(faded, self.roughness)


class Cubic(BuiltIn):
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
    compact = True
    roughness = 2.0

    def shape(self, distance: Array) -> Array:
        """Return ``7 h**2 - 8.75 h**3 + 3.5 h**5 - 0.75 h**7`` up to h = 1, and 1 beyond."""
        h = np.minimum(distance, 1)
        return h**2 * (7 - h * (8.75 - h**2 * (3.5 - 0.75 * h**2)))

    def spectral_density(self, frequency: Array) -> Array:
        """Return ``210 / pi * (j2(k / 2) / k)**2``, with the spherical Bessel function j2."""
        half = np.maximum(frequency / 2, 1e-100)
        return 105 / (2 * math.pi) * (scipy.special.spherical_jn(2, half) / half) ** 2


class Exponential(BuiltIn):
    """``sill * (1 - exp(-h))`` with h = distance / scale. The range is 3 scales.

    {parameters}

    Examples
    --------
    >>> xg.Exponential(sill=0.3, scale=(500, 200), azimuth=40)
    Exponential(sill=0.3, range=(1500, 600), scale=(500, 200), azimuth=40)
    """

    family = "exponential"
    range_per_scale = 3.0
    _most_axes = math.inf
    roughness = 1.0

    def shape(self, distance: Array) -> Array:
        """Return ``1 - exp(-h)``."""
        return -np.expm1(-distance)

    def spectral_density(self, frequency: Array) -> Array:
        """Return ``4 / pi * k**2 / (1 + k**2)**2``."""
        return matern_density(0.5, frequency)


class Gaussian(BuiltIn):
    """``sill * (1 - exp(-h**2))`` with h = distance / scale. The range is sqrt(3) scales.

    So smooth that it nearly always needs a nugget beside it.

    {parameters}

    Examples
    --------
    >>> xg.Gaussian(scale=100)
    Gaussian(sill=1, range=173.205, scale=100)
    """

    family = "gaussian"
    range_per_scale = math.sqrt(3)
    _most_axes = math.inf
    roughness = 2.0

    def shape(self, distance: Array) -> Array:
        """Return ``1 - exp(-h**2)``."""
        return -np.expm1(-(distance**2))

    def spectral_density(self, frequency: Array) -> Array:
        """Return ``k**2 * exp(-k**2 / 4) / (2 * sqrt(pi))``."""
        return frequency**2 * np.exp(-(frequency**2) / 4) / (2 * math.sqrt(math.pi))


class Wave(BuiltIn):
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
    range_per_scale = math.pi
    roughness = 2.0
    _kernel_form = covariance.WAVE

    def shape(self, distance: Array) -> Array:
        """Return ``1 - sin(h) / h``."""
        return 1 - np.sinc(np.minimum(distance, 1e300) / math.pi)

    def _spectrum(self) -> DiscreteSpectrum:
        return DiscreteSpectrum(frequencies=np.ones(1), variances=np.ones(1))
