"""The Cartesian space in which distances are measured, and the mapping of coordinates to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import DataError
from xgeostat.kernels.search.tree import AXES
from xgeostat.labels.axes import Axes

EARTH_RADIUS = 6_371_008.8

#: A local projection stretches distances by under 1 % within this many metres of its centre.
_WIDEST_REGION = 1.5e6
#: The degrees by which true north at a sample may differ from the projection's.
_MOST_CONVERGENCE = 10.0
#: Half the most cells along each dim of a coarse copy.
_COARSE = 33

Coordinates = Sequence[Array]


@dataclass(frozen=True)
class Space:
    """A plane, a sphere, or a local projection of the sphere."""

    #: Degrees per unit of x and y, or None if they are planar.
    degrees: float | None = None
    #: The longitude and latitude at the centre of a local projection.
    center: tuple[float, float] | None = None

    @property
    def spherical(self) -> bool:
        """Whether locations lie on the sphere, with the origin at its centre."""
        return self.degrees is not None and self.center is None

    def to_cartesian(self, coordinates: Coordinates) -> Array:
        """Return stacked Cartesian x, y and z of coordinates that broadcast. Absent axes are 0."""
        xyz = np.zeros((AXES, *np.broadcast_shapes(*(axis.shape for axis in coordinates))))
        if self.degrees is not None:
            outward = _outward(coordinates[0] * self.degrees, coordinates[1] * self.degrees)
            surface = outward if self.center is None else _project(outward, self.center)
            coordinates = [*(EARTH_RADIUS * axis for axis in surface), *coordinates[2:]]
        for row, axis in zip(xyz, coordinates, strict=False):
            row[...] = axis
        return xyz


def thinned(coordinates: Coordinates) -> Coordinates:
    """Return a coarse copy of a raster, which has the same cells whichever way its axes run."""
    for dim, length in enumerate(np.broadcast_shapes(*(axis.shape for axis in coordinates))):
        kept = np.linspace(0, length - 1, _COARSE).astype(int)
        kept = np.union1d(kept, length - 1 - kept)
        coordinates = [
            axis.take(kept, dim) if axis.shape[dim] > 1 else axis for axis in coordinates
        ]
    return coordinates


def choose_space(axes: Axes, coordinates: Coordinates, oriented: bool) -> Space:
    """Return the space of some samples. An `oriented` model or search needs to know north."""
    if not axes.in_degrees:
        return Space()
    check_latitudes(axes, "data")
    degrees = _degrees_per_unit(axes)
    if not oriented and "z" not in axes.names:
        return Space(degrees)
    longitude, latitude = coordinates[0] * degrees, coordinates[1] * degrees
    outward = _outward(longitude, latitude)
    x, y, z = (axis.min() + axis.max() for axis in outward)
    center = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    reach = EARTH_RADIUS * np.arccos(np.clip(_along_local_axes(outward, center)[2].min(), -1, 1))
    turn = np.abs(((longitude - center[0] + 180) % 360 - 180) * np.sin(np.radians(latitude))).max()
    if reach > _WIDEST_REGION or (oriented and turn > _MOST_CONVERGENCE):
        raise DataError(
            f"The data is too wide for {'anisotropy' if oriented else 'a z axis'} in longitude and "
            f"latitude: it reaches {reach / 1e3:,.0f} km from its centre (the limit is "
            f"{_WIDEST_REGION / 1e3:,.0f}), and north turns by {turn:.0f} degrees across that (the "
            f"limit for anisotropy is {_MOST_CONVERGENCE:.0f}). Project it, or split it up."
        )
    return Space(degrees, center)


def check_latitudes(axes: Axes, what: str) -> None:
    """Refuse angles that cannot be a longitude and a latitude."""
    if not {"x", "y"} <= axes.names.keys():
        raise DataError(
            f"The {what} is in degrees, which needs both longitude and latitude, but has only "
            f"{list(axes.names.values())}."
        )
    latitudes = np.abs(np.nan_to_num(axes.values("y"))) * _degrees_per_unit(axes)
    if (largest := latitudes.max(initial=0)) > 90.001:
        raise DataError(
            f"The {what}'s latitude {axes.names['y']!r} reaches {largest:g}, beyond 90. Either "
            "x and y are swapped, or they are projected and need their own CRS."
        )


def horizontal_axes(coordinates: Array) -> Array:
    """Return the directions east and north at points on the sphere, of shape (2, 3, count)."""
    x, y, z = coordinates / EARTH_RADIUS
    across = np.hypot(x, y)
    angle = np.arctan2(y, x)
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[-sine, cosine, 0 * x], [-z * cosine, -z * sine, across]])


def _degrees_per_unit(axes: Axes) -> float:
    if axes.crs is None or not axes.crs.is_geographic:
        return 1.0
    return round(math.degrees(axes.crs.axis_info[0].unit_conversion_factor), 12)


def _outward(longitude: Array, latitude: Array) -> Coordinates:
    # In degrees the sines are exact at right angles, so a pole is one point, and so is the seam.
    sine, cosine = scipy.special.sindg, scipy.special.cosdg
    longitude = np.where(longitude < 0, longitude + 360, longitude)
    across = cosine(latitude)
    return across * cosine(longitude), across * sine(longitude), sine(latitude)


def _along_local_axes(outward: Coordinates, center: tuple[float, float]) -> Coordinates:
    """Return the components east, north and up at `center`."""
    (x, y, z), (longitude, latitude) = outward, np.radians(center)
    level = math.cos(longitude) * x + math.sin(longitude) * y
    return (
        math.cos(longitude) * y - math.sin(longitude) * x,
        math.cos(latitude) * z - math.sin(latitude) * level,
        math.sin(latitude) * z + math.cos(latitude) * level,
    )


def _project(outward: Coordinates, center: tuple[float, float]) -> Coordinates:
    """Return the azimuthal equidistant projection of the unit sphere."""
    east, north, up = _along_local_axes(outward, center)
    stretch = 1 / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
    return stretch * east, stretch * north
