"""The search neighbourhood: which samples a target uses."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import (
    ModelError,
    OptionError,
    as_count,
    as_flag,
    as_number,
    as_positive,
    unknown,
)
from xgeostat.models import Model
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.bounded import Duration
from xgeostat.models.durations import as_days, is_duration
from xgeostat.models.packing import search_scaling


class _DefaultCount(int):
    """A count that can be told from the same one as a caller gives it."""


DEFAULT_NEIGHBORS: int = _DefaultCount(32)

#: More than any data set has.
_ALL = 2**31 - 2


@dataclass(frozen=True, kw_only=True)
class Neighborhood:
    """The limits of a moving neighbourhood.

    A target goes through the samples from near to far, and takes each whose sector and group
    are not yet full. The search is exact. Unless it is given an ellipse, it follows the
    anisotropy of the model's longest structure with finite ranges. Of samples at equal
    distances, it takes those with the lowest coordinates.

    Parameters
    ----------
    max_points : int, default 32
        How many samples to use.
    min_points : int, default 1
        A target with fewer neighbours than this gets NaN.
    radius : float or tuple of float, optional
        Leave out samples farther than this. If the search follows an anisotropic model, it is
        the reach along the major axis. (major, minor[, third]) gives an ellipse of its own.
    time_radius : duration or float, optional
        With a space-time model and a `radius`, the reach in time of the ellipsoid that they span.
    azimuth, dip, rake : float, default 0
        The orientation of that ellipse, as for a model.
    isotropic : bool, default False
        Search a circle or sphere, whatever the model's anisotropy.
    sectors : {1, 2, 4, 8}, default 1
        Spread the neighbours over 4 quadrants, or 8 octants, between the axes of the search.
        Octants are slices of 45 degrees in 2-D. Data along a line has 2 sides.
    max_per_sector : int, optional
        By default `max_points` over `sectors`, rounded up.
    group : str, optional
        A variable of the data that labels groups, such as drill holes.
    max_per_group : int, optional
        How many samples to use from one group. A sample without a label is a group of its own.
    min_groups : int, default 1
        A target whose neighbours come from fewer groups than this gets NaN.
    high_grade, high_grade_radius : float, optional
        A sample with a value above `high_grade` is used only within this radius, which is
        measured as `radius` is. Beyond it, the next sample takes its place.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> far_away = xg.points({"x": [0], "y": [0]})
    >>> near = xg.Neighborhood(max_points=16, min_points=4, radius=300, sectors=4)
    >>> obs.geo.krige("zinc", target=far_away, neighbors=near).estimate.values
    array([nan])
    """

    max_points: int = DEFAULT_NEIGHBORS
    min_points: int = 1
    radius: float | tuple[float, ...] | None = None
    time_radius: Duration | float | None = None
    azimuth: float = 0.0
    dip: float = 0.0
    rake: float = 0.0
    isotropic: bool = False
    sectors: int = 1
    max_per_sector: int | None = None
    group: Hashable | None = None
    max_per_group: int | None = None
    min_groups: int = 1
    high_grade: float | None = None
    high_grade_radius: float | None = None

    def __post_init__(self) -> None:
        optional = [n for n in ("max_per_sector", "max_per_group") if getattr(self, n) is not None]
        for name in "max_points", "min_points", "min_groups", "sectors", *optional:
            object.__setattr__(self, name, as_count(name, getattr(self, name)))
        for name in "min_points", "min_groups":
            if (least := getattr(self, name)) > self.max_points:
                raise OptionError(f"{name}={least} exceeds max_points={self.max_points}.")
        as_flag("isotropic", self.isotropic)
        self._check_reach()
        self._check_time_radius()
        self._check_quotas()
        self._check_high_grade()

    def _check_reach(self) -> None:
        if isinstance(self.radius, tuple | list | np.ndarray) and np.ndim(self.radius) == 1:
            lengths = tuple(as_positive("Each of radius", length) for length in self.radius)
            object.__setattr__(self, "radius", lengths)
            if len(lengths) not in (2, 3):
                raise OptionError(
                    f"radius must be one number, or 2 or 3 for an ellipse: {lengths}."
                )
            if self.isotropic:
                raise OptionError(f"radius={lengths} is an ellipse, but isotropic=True.")
        elif self.radius is not None and not as_number("radius", self.radius) > 0:
            raise OptionError(f"radius must be positive, not {self.radius}.")
        try:
            _ellipse(self)
        except ModelError as error:
            reason = str(error).partition(" Give")[0]
            raise OptionError(f"{reason} An ellipse is radius=(major, minor[, third]).") from None

    def _check_time_radius(self) -> None:
        if (lag := self.time_radius) is None:
            return
        as_positive(
            "time_radius", as_days("time_radius", lag, OptionError) if is_duration(lag) else lag
        )
        if self.radius is None:
            raise OptionError("time_radius needs radius=, for together they span an ellipsoid.")

    def _check_quotas(self) -> None:
        if self.sectors not in (1, 2, 4, 8):
            raise OptionError(f"sectors must be 4 or 8, or 2 along a line, not {self.sectors}.")
        if self.max_per_sector and self.sectors == 1:
            raise OptionError("max_per_sector needs sectors=4 or sectors=8.")
        if self.min_points > (most := self.sectors * per_sector(self)):
            raise OptionError(
                f"min_points={self.min_points} exceeds the {most} that sectors allow."
            )
        if self.group is None and (self.max_per_group or self.min_groups > 1):
            name = "max_per_group" if self.max_per_group else "min_groups"
            raise OptionError(f"Give both group=, which names a variable, and {name}=.")

    def _check_high_grade(self) -> None:
        if (self.high_grade is None) != (self.high_grade_radius is None):
            raise OptionError("Give both high_grade=, which is a value, and high_grade_radius=.")
        if self.high_grade is not None:
            as_number("high_grade", self.high_grade)
            as_positive("high_grade_radius", self.high_grade_radius)


@dataclass(frozen=True, kw_only=True)
class ContinuousNeighborhood:
    """The settings of ``neighbors="continuous"``, which gives maps without seams.

    The samples cut space into overlapping patches. Each patch is kriged from all the samples near
    it and from ever fewer with distance, and smooth weights blend the patches.

    Parameters
    ----------
    max_points : int, default 256
        How many samples a patch takes in a gap, in noisy data and in 3-D; at least 32. Elsewhere
        it takes 3/8 as many, and up to twice as many for a drift of many classes or a spherical
        model in 3-D. More come nearer to global kriging, and the time grows up to their square.
        With no more samples than this, the result is global kriging.

    Examples
    --------
    >>> obs, model = xg.datasets.meuse(), xg.Exponential(sill=1.6e5, range=1200)
    >>> quick = xg.ContinuousNeighborhood(max_points=96)
    >>> well = xg.points({"x": [179500], "y": [331000]})
    >>> near = obs.geo.krige("zinc", target=well, model=model, neighbors=quick)
    >>> exact = obs.geo.krige("zinc", target=well, model=model, neighbors="all")
    >>> bool(abs(near.estimate - exact.estimate) < 0.05 * exact.variance**0.5)
    True
    """

    max_points: int = 256

    def __post_init__(self) -> None:
        count = as_count("max_points", self.max_points, least=DEFAULT_NEIGHBORS)
        object.__setattr__(self, "max_points", count)


SearchPass = int | Literal["all", "continuous"] | Neighborhood | ContinuousNeighborhood
#: What ``neighbors`` may be.
NeighborsLike = SearchPass | Sequence[SearchPass]


def search_passes(neighbors: object) -> list[object]:
    """List the passes in the ``neighbors`` argument, which is one unless it is a list."""
    if not isinstance(neighbors, list | tuple):
        return [neighbors]
    if not 0 < len(neighbors) < 2**7:
        raise OptionError(f"neighbors must list 1 to 127 search passes, not {len(neighbors)}.")
    return list(neighbors)


def parse_searches(neighbors: object) -> list[Neighborhood]:
    """Return the neighbourhood of each pass in the ``neighbors`` argument."""
    return [parse_neighborhood(each) for each in search_passes(neighbors)]


def group_of(searches: Sequence[Neighborhood]) -> Hashable | None:
    """Return the variable that labels the groups of some passes, if any has one."""
    names = list(dict.fromkeys(each.group for each in searches if each.group is not None))
    if len(names) > 1:
        raise OptionError(f"All search passes must have the same group=, not {names}.")
    return names[0] if names else None


def parse_continuous(neighbors: object) -> ContinuousNeighborhood | None:
    """Return the settings if a search pass is a continuous neighbourhood."""
    if isinstance(neighbors, ContinuousNeighborhood):
        return neighbors
    return (
        ContinuousNeighborhood()
        if isinstance(neighbors, str) and neighbors == "continuous"
        else None
    )


def parse_neighborhood(neighbors: object) -> Neighborhood:
    """Interpret one search pass. A continuous one searches as its largest patch."""
    if isinstance(neighbors, Neighborhood):
        return neighbors
    if continuous := parse_continuous(neighbors):
        return Neighborhood(max_points=continuous.max_points)
    if not isinstance(neighbors, str):
        return Neighborhood(max_points=as_count("neighbors", neighbors))
    if neighbors != "all":
        hint = "A count, or an xg.Neighborhood, works too."
        raise OptionError(f"{unknown('neighbors', neighbors, ['all', 'continuous'])} {hint}")
    return Neighborhood(max_points=_ALL)


def check_axes(neighborhood: Neighborhood, dimensions: int) -> None:
    """Refuse an ellipse or sectors that were meant for another number of axes."""
    if neighborhood.time_radius is not None:
        raise OptionError("time_radius needs a space-time model, such as xg.Metric.")
    if len(_ellipse(neighborhood).lengths) not in (1, dimensions):
        raise OptionError(f"radius={neighborhood.radius} does not suit data in {dimensions}-D.")
    if neighborhood.sectors > 1 and (neighborhood.sectors == 2) != (dimensions == 1):
        raise OptionError(
            f"sectors={neighborhood.sectors} does not suit data in {dimensions}-D. Use 2 along a "
            "line, and otherwise 4 or 8."
        )


def has_ellipse(neighborhood: Neighborhood) -> bool:
    """Tell whether the search has an ellipse that does not come from the model."""
    return isinstance(neighborhood.radius, tuple)


def has_quotas(neighborhood: Neighborhood) -> bool:
    """Tell whether the neighbours can be other than the nearest."""
    limits = neighborhood.max_per_group, neighborhood.high_grade
    return neighborhood.sectors > 1 or limits != (None, None)


def per_sector(neighborhood: Neighborhood) -> int:
    """Return the most neighbours from one sector."""
    return neighborhood.max_per_sector or -(-neighborhood.max_points // neighborhood.sectors)


def reach(neighborhood: Neighborhood) -> float:
    """Return the radius along the major axis, infinite if there is none."""
    return _ellipse(neighborhood).lengths[0]


def scaling(neighborhood: Neighborhood, model: Model | Array) -> Array | None:
    """Return the matrix that makes the search isotropic, or None if it already is.

    Without a shape of its own, the search has that of a model, or of such a matrix.
    """
    if has_ellipse(neighborhood):
        return _ellipse(neighborhood).scaling() * reach(neighborhood)
    if neighborhood.isotropic:
        return None
    return search_scaling(model) if isinstance(model, Model) else model


def _ellipse(neighborhood: Neighborhood) -> Anisotropy:
    radius = math.inf if neighborhood.radius is None else neighborhood.radius
    lengths = radius if isinstance(radius, tuple) else (float(radius),)
    return Anisotropy(lengths, neighborhood.azimuth, neighborhood.dip, neighborhood.rake)
