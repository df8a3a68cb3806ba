"""The lengths and orientation of a structure's axes."""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_number


@dataclass(frozen=True)
class Anisotropy:
    """One length for all directions, or one per axis with gstat's three angles in degrees."""

    lengths: tuple[float, ...]
    azimuth: float = 0.0
    dip: float = 0.0
    rake: float = 0.0

    def __post_init__(self) -> None:
        for name, axes in ("azimuth", 2), ("dip", 3), ("rake", 3):
            angle = as_number(name, getattr(self, name), ModelError)
            if math.isinf(angle):
                raise ModelError(f"{name} must be finite, not {angle}.")
            if angle and len(self.lengths) < axes:
                raise ModelError(
                    f"{name}={angle:g} means nothing without {axes} axes of their own length. "
                    "Give range=(major, minor[, third]), or ratio= for Power and Linear."
                )
            object.__setattr__(self, name, angle)

    @property
    def angles(self) -> dict[str, float]:
        """The angles that are not 0."""
        angles = {"azimuth": self.azimuth, "dip": self.dip, "rake": self.rake}
        return {name: angle for name, angle in angles.items() if angle}

    @property
    def major(self) -> float:
        """The first finite length."""
        return next(length for length in self.lengths if length < math.inf)

    @property
    def planar(self) -> tuple[float, ...]:
        """The lengths of the two horizontal axes."""
        return (*self.lengths, self.lengths[0])[:2]

    def scaling(self) -> Array:
        """Return the matrix that turns a lag (east, north, up) into lengths along the axes."""
        if len(self.lengths) == 1:
            return np.eye(3) / self.lengths[0]
        lengths = np.array([*self.lengths, self.lengths[0]][:3])
        return self._axes() / lengths[:, None]

    def _axes(self) -> Array:
        angles = self.azimuth, self.dip, self.rake
        return _axes(np.array([*map(_sine_cosine, angles)], float).ravel())


def rotations(azimuths: Array, dips: Array, rakes: Array) -> Array:
    """Return for arrays of angles the matrices whose rows are the major, minor and third axes."""
    (east, north), (rise, run), (sine, cosine) = (
        (np.sin(angles), np.cos(angles)) for angles in np.radians([azimuths, dips, rakes])
    )
    return _axes(np.array([east, north, rise, run, sine, cosine]))


def _axes(ratios: Array) -> Array:
    """Return the axes, from the sine and the cosine of the azimuth, the dip and the rake."""
    east, north, rise, run, sine, cosine = ratios[..., None]
    major = np.concatenate([run * east, run * north, rise], axis=-1)
    level = np.concatenate([-north, east, np.zeros_like(east)], axis=-1)
    upward = np.cross(major, level)
    return np.stack([major, cosine * level + sine * upward, cosine * upward - sine * level], -2)


def _sine_cosine(degrees: float) -> tuple[float, float]:
    """Return sine and cosine, exact at right angles so that equal grid distances stay equal."""
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    return (round(sine), round(cosine)) if degrees % 90 == 0 else (sine, cosine)


def as_lengths(name: str, value: object, most: int = 3) -> tuple[float, ...]:
    """Return a positive number, or up to `most` of them, as a tuple. Infinity is allowed."""
    several = isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1
    items = list(value) if several else [value]  # type: ignore[call-overload]
    lengths = tuple(as_number(name, item, ModelError) for item in items)
    if not 1 <= len(lengths) <= most or min(lengths) <= 0:
        raise ModelError(f"{name} must be 1 to {most} positive numbers, not {value!r}.")
    return lengths


def unwrap(lengths: tuple[float, ...]) -> float | tuple[float, ...]:
    """Return a single length as a plain number, the way users write it."""
    return lengths if len(lengths) > 1 else lengths[0]
