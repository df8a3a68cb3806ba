"""Inverse distance weighting, which ``model=`` takes as the baseline for any kriging."""

from dataclasses import dataclass

from xgeostat.errors import as_positive


@dataclass(frozen=True)
class InverseDistance:
    """Inverse distance weighting, for the ``model`` of `krige` and `cross_validate`.

    Each target gets the mean of its neighbours, weighted by their distance to the negative of a
    power. It has no variogram, and gives no ``variance``.

    Parameters
    ----------
    power : float, default 2
        The larger it is, the more the nearest sample rules.

    Examples
    --------
    >>> obs = xg.points({"x": [0, 3], "y": [0, 0], "v": [10, 20]})
    >>> target = xg.points({"x": [1], "y": [0]})
    >>> obs.geo.krige(target=target, model=xg.InverseDistance()).estimate.values
    array([12.])
    """

    power: float = 2.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", as_positive("power", self.power))
