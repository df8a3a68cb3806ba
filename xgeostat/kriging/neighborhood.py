"""Which samples a target uses."""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat.errors import OptionError, as_count, as_number, unknown

DEFAULT_NEIGHBORS = 32


@dataclass(frozen=True, kw_only=True)
class Neighborhood:
    """The limits of a moving neighbourhood.

    The search is exact. It follows the anisotropy of the model's longest structure with finite
    ranges. Of samples at equal distances, it takes those with the lowest coordinates.

    Parameters
    ----------
    max_points : int, default 32
        How many of the nearest samples to use.
    min_points : int, default 1
        A target with fewer neighbours than this gets NaN.
    radius : float, optional
        Leave out samples farther than this. In an anisotropic search it is the reach along the
        major axis, and the other axes are in proportion.
    isotropic : bool, default False
        Search a circle or sphere, whatever the model's anisotropy.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> far_away = xg.points({"x": [0], "y": [0]})
    >>> near = xg.Neighborhood(max_points=16, min_points=4, radius=300)
    >>> obs.geo.krige("zinc", target=far_away, neighbors=near).estimate.values
    array([nan])
    """

    max_points: int = DEFAULT_NEIGHBORS
    min_points: int = 1
    radius: float | None = None
    isotropic: bool = False

    def __post_init__(self) -> None:
        for name in "max_points", "min_points":
            object.__setattr__(self, name, as_count(name, getattr(self, name)))
        if self.min_points > self.max_points:
            raise OptionError(f"min_points={self.min_points} exceeds max_points={self.max_points}.")
        if self.radius is not None and not as_number("radius", self.radius) > 0:
            raise OptionError(f"radius must be positive, not {self.radius}.")
        if not isinstance(self.isotropic, bool | np.bool_):
            raise OptionError(f"isotropic must be True or False, not {self.isotropic!r}.")


def reach(neighborhood: Neighborhood) -> float:
    """Return the radius, infinite if there is none."""
    return math.inf if neighborhood.radius is None else float(neighborhood.radius)


def read_neighborhood(neighbors: object, samples: int) -> Neighborhood:
    """Interpret the ``neighbors`` argument."""
    if isinstance(neighbors, Neighborhood):
        return neighbors
    if not isinstance(neighbors, str):
        return Neighborhood(max_points=as_count("neighbors", neighbors))
    if neighbors != "all":
        hint = "A count, or an xg.Neighborhood, works too."
        raise OptionError(f"{unknown('neighbors', neighbors, ['all'])} {hint}")
    return Neighborhood(max_points=samples)
