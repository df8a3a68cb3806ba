"""Space-time models that combine a model in space with one in time."""

import math
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.errors import ModelError
from xgeostat.models.bounded import Bounded
from xgeostat.models.composite import restore_part, store_part
from xgeostat.models.model import Model, as_weight
from xgeostat.models.power import Power
from xgeostat.models.space_time import SpaceTime, check_part, longest_range

#: The range of a nugget alone, in the model's units: short beside any usual step.
_NO_RANGE = 0.01


class Factors(NamedTuple):
    """A semivariance as ``space * s + time * t - product * s * t``, of those of two models."""

    space: float
    time: float
    product: float


class Paired(SpaceTime):
    """A model in space and a model in time, combined, and a nugget beside them."""

    space: Model
    time: Model
    _nugget: float

    def _set_parts(self, space: Model, time: Model, nugget: float, bounded: bool) -> None:
        for name, part in ("space", space), ("time", time):
            check_part(name, part, temporal=name == "time")
            if bounded and not 0 < part.total_sill < math.inf:
                raise ModelError(f"{type(self).__name__} needs a sill above 0, unlike {part}.")
        self._set(space=space, time=time, _nugget=as_weight("nugget", nugget))

    @property
    @abstractmethod
    def _factors(self) -> Factors: ...

    @property
    def nugget(self) -> float:
        """The variance that a sample shares with neither its station nor its time."""
        return self._nugget

    @property
    def total_sill(self) -> float:
        """The plateau, far away in both space and time."""
        return self._combined(self.space.total_sill, self.time.total_sill) + self._nugget

    @property
    def _dated(self) -> bool | None:
        bounded = (part for part in self.time.structures if isinstance(part, Bounded))
        return next((part._temporal for part in bounded), None)

    @property
    def _ranges(self) -> tuple[float, float]:
        sills = [part.total_sill for part in (self.space, self.time)]
        level = min((sill for sill in sills if 0 < sill < math.inf), default=1.0)
        return _reach(self.space, level), _reach(self.time, level)

    def _combined(self, space: Any, time: Any) -> Any:
        factors = self._factors
        total = factors.space * space + factors.time * time
        return total - factors.product * space * time if factors.product else total

    def _semivariance(self, *lags: ArrayLike) -> Any:
        apart = np.sign(np.abs(np.broadcast_arrays(*lags)).sum(axis=0))
        space, time = self.space._semivariance(*lags[:-1]), self.time._semivariance(lags[-1])
        return self._combined(space, time) + self._nugget * apart

    def _numbers(self) -> dict[str, float]:
        return {"nugget": self._nugget}

    def _identity(self) -> Hashable:
        return self.space, self.time, *self._numbers().values()

    def _stored(self) -> dict[str, Any]:
        return {"space": store_part(self.space), "time": store_part(self.time)} | self._numbers()

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Model:
        arguments: dict[str, Any] = {name: restore_part(stored[name]) for name in ("space", "time")}
        names = ["nugget", "k"] if cls is ProductSum else ["nugget"]
        return cls(**arguments, **{name: stored[name] for name in names})

    def __repr__(self) -> str:
        numbers = "".join(f", {k}={v:.6g}" for k, v in self._numbers().items() if v or k == "k")
        return f"{type(self).__name__}(space={self.space}, time={self.time}{numbers})"


class Sum(Paired):
    """``space(h) + time(dt)``: a map that never changes, plus a series that all places share.

    Parameters
    ----------
    space, time : Model
        The variograms. For dates, the ranges in time are durations and a slope is per day.
    nugget : float, default 0
        The variance of what each sample has of its own. Without it, the samples at two stations
        and two times cannot be independent, and kriging rests on their best additive fit.

    Examples
    --------
    >>> model = xg.Sum(xg.Spherical(2, range=100), xg.Spherical(1, range="10 days"))
    >>> print(model(50, 0), model(50, "10 days"))
    1.375 2.375
    """

    kind = "sum"

    def __init__(self, space: Model, time: Model, *, nugget: float = 0.0) -> None:
        self._set_parts(space, time, nugget, bounded=False)

    @property
    def _factors(self) -> Factors:
        return Factors(1.0, 1.0, 0.0)


class Separable(Paired):
    """The covariance is ``space.covariance(h) * time.covariance(dt)``.

    Parameters
    ----------
    space, time : Model
        Models with sills, whose product is the variance: usually that in time is 1. For dates,
        the ranges in time are durations.
    nugget : float, default 0
        The variance of what each sample has of its own.

    Examples
    --------
    >>> model = xg.Separable(xg.Spherical(2, range=100), xg.Spherical(range="10 days"))
    >>> print(model(50, 0), model(50, "10 days"))
    1.375 2.0
    """

    kind = "separable"

    def __init__(self, space: Model, time: Model, *, nugget: float = 0.0) -> None:
        self._set_parts(space, time, nugget, bounded=True)

    @property
    def _factors(self) -> Factors:
        return Factors(self.time.total_sill, self.space.total_sill, 1.0)


class ProductSum(Paired):
    """The covariance is ``Cs(h) + Ct(dt) + k * Cs(h) * Ct(dt)``, as in gstat.

    Parameters
    ----------
    space, time : Model
        Models with sills. For dates, the ranges in time are durations.
    k : float
        The weight of the product, 0 or more, in the inverse of the data's units squared.
    nugget : float, default 0
        The variance of what each sample has of its own.

    Examples
    --------
    >>> model = xg.ProductSum(xg.Spherical(2, range=100), xg.Spherical(range="10 days"), k=0.5)
    >>> model.total_sill
    4.0
    """

    kind = "product_sum"
    k: float

    def __init__(self, space: Model, time: Model, *, k: float, nugget: float = 0.0) -> None:
        self._set_parts(space, time, nugget, bounded=True)
        self._set(k=as_weight("k", k))

    @property
    def _factors(self) -> Factors:
        k = self.k
        return Factors(1 + k * self.time.total_sill, 1 + k * self.space.total_sill, k)

    def _numbers(self) -> dict[str, float]:
        return {"k": self.k} | super()._numbers()


def _reach(model: Model, level: float) -> float:
    """Return the longest range or, failing that, the lag at which a power reaches some level."""
    powers = (part for part in model.structures if isinstance(part, Power) and part.slope)
    lags = ((level / part.slope) ** (1 / part.exponent) for part in powers)
    return longest_range(model) or min(lags, default=_NO_RANGE)
