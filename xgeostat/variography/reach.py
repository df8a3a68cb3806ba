"""How far a distance can carry along each axis of a raster, in that axis's own units."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat.spatial.space import EARTH_RADIUS
from xgeostat.spatial.windows import Raster

#: Allows for rounding, and for the stretch of a local projection.
_MARGIN = 1.02


class Reach(NamedTuple):
    """A length along an axis."""

    length: float
    #: The length of a full circle, if the axis is a longitude.
    period: float | None = None


def axis_reaches(window: Raster, distance: float) -> list[Reach]:
    """Return, per dim, a bound on the offset of anything within a distance of a window's cells."""
    reaches = [Reach(distance * (1 + 1e-9))] * len(window.shape)
    degrees = window.labels.space.degrees
    if degrees is None:
        return reaches
    angle = 2 * math.asin(min(_MARGIN * distance / (2 * EARTH_RADIUS), 1))
    latitude = math.radians(np.abs(window.centres[-2]).max() * degrees)
    over_pole = latitude + angle >= math.pi / 2
    turn = math.pi if over_pole else math.asin(math.sin(angle) / math.cos(latitude))
    across = Reach(math.degrees(turn) / degrees * (1 + 1e-9), 360 / degrees)
    return [*reaches[:-2], Reach(math.degrees(angle) / degrees * (1 + 1e-9)), across]


def is_within(
    places: NDArray[np.float64], low: float, high: float, reach: Reach
) -> NDArray[np.bool_]:
    """Tell which places along an axis are within reach of an interval."""
    offsets = places - (low + high) / 2
    if reach.period:
        offsets = (offsets + reach.period / 2) % reach.period - reach.period / 2
    return np.abs(offsets) <= (high - low) / 2 + reach.length
