"""A spatio-temporal model as one in three axes, of which the third is time at some speed."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.models.bounded import Bounded
from xgeostat.models.model import Model, Structure
from xgeostat.models.nugget import Jump, Nugget
from xgeostat.models.power import Power
from xgeostat.models.space_time import Metric, Paired, SpaceTime

#: Locations, or times, that are closer than this share of the range count as one.
_COINCIDENCE = 1e-9
#: The share of the semivariance at the ranges that a sum gets as nugget, if it has less. Kriging
#: with it is least squares on the samples' additive part, and keeps half of the digits.
_LEAST_NUGGET = 1e-7


class Embedded(Model):
    """A spatio-temporal model as 3-D structures, for kriging and simulation. Stored as `source`."""

    source: SpaceTime
    speed: float
    #: The model whose anisotropy the search follows.
    guide: Model
    #: The weight of the product of the two groups of structures, which is subtracted.
    product: float
    #: The structures in space and those in time, or all as the first if they are not apart.
    groups: tuple[list[Structure], list[Structure]]
    _nugget: Nugget

    def __init__(self, source: SpaceTime, speed: float) -> None:
        distance, duration = source._ranges
        third = speed * duration / distance
        space = source.model if isinstance(source, Metric) else source.space  # type: ignore[attr-defined]
        self._set(source=source, speed=speed, guide=with_third_axis(space, third))
        self._set(groups=(_correlated(self.guide), []), product=0.0, _nugget=Nugget(source.nugget))
        if isinstance(source, Paired):
            self._set_pair(source, _COINCIDENCE * distance)

    def _set_pair(self, source: Paired, tolerance: float) -> None:
        factors = source._factors
        space = [part._in_space(math.inf, factors.space) for part in _correlated(source.space)]
        time = [part._in_time(self.speed, factors.time) for part in _correlated(source.time)]
        in_space = Jump(factors.space * source.space.nugget, (tolerance, tolerance, math.inf))
        in_time = Jump(factors.time * source.time.nugget, (math.inf, math.inf, tolerance))
        groups = [*space, in_space], [*time, in_time]
        self._set(groups=tuple([part for part in group if part._weight] for group in groups))
        self._set(product=factors.product / (factors.space * factors.time))
        if not self.product:
            least = _LEAST_NUGGET * float(source._semivariance(*source._ranges))
            self._set(_nugget=Nugget(max(source.nugget, least)))

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The nugget, the structures in space, and those in time."""
        return (self._nugget, *self.groups[0], *self.groups[1])

    @property
    def total_sill(self) -> float:
        """The plateau, with any nugget that was added for stability."""
        return self.source.total_sill - self.source.nugget + self.nugget

    def _semivariance(self, *lags: ArrayLike) -> Any:
        return self.source._semivariance(*lags[:2], np.divide(lags[2], self.speed))

    def _stored(self) -> dict[str, Any]:
        return self.source._stored()

    def _terms(self) -> Hashable:
        return self.source, self.speed

    def __reduce__(self) -> tuple[Any, ...]:
        return Embedded, (self.source, self.speed)

    def __repr__(self) -> str:
        return repr(self.source)


def with_third_axis(model: Model, third: float) -> Model:
    """Give each structure a third axis, which is so many times as long as its major one."""
    return sum((part._in_space(third, 1.0) for part in _correlated(model)), Nugget(model.nugget))


def _correlated(model: Model) -> list[Bounded | Power]:
    return [part for part in model.structures if isinstance(part, Bounded | Power)]
