"""Spatio-temporal models: metric, separable, sum and product-sum."""

import datetime
import math
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import ModelError, as_positive, as_weight
from xgeostat.models.bounded import Bounded
from xgeostat.models.composite import Composite, restore_part
from xgeostat.models.durations import as_days, describe_days, is_duration, store_days
from xgeostat.models.model import Model, is_oriented
from xgeostat.models.nugget import Nugget
from xgeostat.models.power import Power

#: The range of a nugget alone, in the model's units: short beside any usual step.
_NO_RANGE = 0.01


class SpaceTime(Composite):
    """A spatio-temporal model. Call it with distances or lags in space, and then lags in time."""

    _purpose = (
        "a space-time model, which only krige, cross_validate and simulate take. Give any nugget "
        "to its own parts"
    )

    def __call__(self, *lags: Any) -> Any:
        """Return the semivariance at `h, dt`, or at `dx, dy, dt`."""
        if len(lags) not in (2, 3):
            raise ModelError("Call a space-time model as model(h, dt) or model(dx, dy, dt).")
        return xr.apply_ufunc(self._at_lags, *lags, dask="parallelized", keep_attrs=False)

    @property
    @abstractmethod
    def _dated(self) -> bool | None:
        """Whether the model is for dates rather than numbered times, or None if it suits both."""

    @property
    @abstractmethod
    def _ranges(self) -> tuple[float, float]:
        """A distance and a lag in time across which the variable is about as alike."""


class Metric(SpaceTime):
    """One model of the length ``sqrt(h**2 + (speed * dt)**2)``: time is a further axis.

    Parameters
    ----------
    model : Model
        The variogram in space, with any nugget.
    time_range : duration or float
        The lag in time that counts as much as the model's longest range or, if it has none, as a
        distance of 1. A duration such as "5 days" is for dates, and a number for numbered times.

    Attributes
    ----------
    speed : float
        The distance that a day, or a unit of numbered time, counts as.

    Examples
    --------
    >>> model = xg.Metric(xg.Spherical(sill=2, range=100), time_range="10 days")
    >>> print(model(50, 0), model(0, "5 days"), model(30, "4 days"))
    1.375 1.375 1.375
    """

    kind = "metric"
    model: Model
    speed: float
    _time_range: float
    _in_days: bool

    def __init__(self, model: Model, *, time_range: Any) -> None:
        check_part("model", model, temporal=False)
        dated = is_duration(time_range)
        length = as_days("time_range", time_range, ModelError) if dated else time_range
        self._set(_time_range=as_positive("time_range", length, ModelError), _in_days=dated)
        self._set(model=model, speed=(longest_range(model) or 1.0) / self._time_range)

    @property
    def time_range(self) -> float | datetime.timedelta:
        """The lag in time that counts as much as the longest range."""
        return datetime.timedelta(self._time_range) if self._in_days else self._time_range

    @property
    def nugget(self) -> float:
        """The jump at the origin."""
        return self.model.nugget

    @property
    def total_sill(self) -> float:
        """The plateau, nugget included."""
        return self.model.total_sill

    @property
    def _dated(self) -> bool:
        return self._in_days

    @property
    def _ranges(self) -> tuple[float, float]:
        return self.speed * self._time_range, self._time_range

    def _semivariance(self, *lags: ArrayLike) -> Any:
        components = np.array(np.broadcast_arrays(*lags), dtype=np.float64)
        space, time = components[:-1], components[-1] * self.speed
        return sum(
            part._weight
            * part._shape(np.hypot(part._distance(space), time / part._anisotropy.major))
            for part in self.model.structures
        )

    def _terms(self) -> Hashable:
        return self.kind, self.model, self._time_range, self._in_days

    def _stored(self) -> dict[str, Any]:
        length = store_days(self._time_range) if self._in_days else self._time_range
        return {"kind": self.kind, "model": self.model._document(), "time_range": length}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Model:
        return cls(restore_part(stored["model"]), time_range=stored["time_range"])

    def __repr__(self) -> str:
        length = self._time_range
        shown = repr(describe_days(length)) if self._in_days else f"{length:.6g}"
        return f"Metric({self.model}, time_range={shown})"


def check_part(name: str, model: Model, temporal: bool) -> None:
    """Refuse a model that cannot be the spatial or temporal part of a spatio-temporal one."""
    if not isinstance(model, Model):
        raise ModelError(f"{name} must be a model such as xg.Spherical(range=10), not {model!r}.")
    for part in model.structures:
        if not isinstance(part, Bounded | Nugget | Power):
            raise ModelError(f"The family {part.family!r} cannot be part of a space-time model.")
        if not temporal:
            part._check_dimensions(2, "a space-time model")
    if temporal and is_oriented(model):
        raise ModelError(f"Time has one axis, and {model} has several.")
    if len({part._temporal for part in model.structures if isinstance(part, Bounded)}) > 1:
        raise ModelError(f"{model} mixes durations and numbers as its ranges.")


def longest_range(model: Model) -> float | None:
    """Return a model's longest finite range, if it has any."""
    ranges = (length for part in model.structures for length in part._ranges)
    return max(filter(math.isfinite, ranges), default=None)


class Factors(NamedTuple):
    """The factors in ``space * s + time * t - product * s * t``, for semivariances s and t."""

    space: float
    time: float
    product: float


class Paired(SpaceTime):
    """A model in space and a model in time, combined, and a nugget beside them."""

    space: Model
    time: Model
    _nugget: float
    _needs_sills = True

    def __init__(self, space: Model, time: Model, *, nugget: float = 0.0) -> None:
        for name, part in ("space", space), ("time", time):
            check_part(name, part, temporal=name == "time")
            if self._needs_sills and not 0 < part.total_sill < math.inf:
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
        return _effective_range(self.space, level), _effective_range(self.time, level)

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

    def _terms(self) -> Hashable:
        return self.kind, self.space, self.time, *self._numbers().values()

    def _stored(self) -> dict[str, Any]:
        parts = {"space": self.space._document(), "time": self.time._document()}
        return {"kind": self.kind} | parts | self._numbers()

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Model:
        arguments: dict[str, Any] = {name: restore_part(stored[name]) for name in ("space", "time")}
        names = ["nugget", "k"] if cls is ProductSum else ["nugget"]
        return cls(**arguments, **{name: stored[name] for name in names})

    def __repr__(self) -> str:
        numbers = "".join(f", {k}={v:.6g}" for k, v in self._numbers().items() if v or k == "k")
        return f"{type(self).__name__}(space={self.space}, time={self.time}{numbers})"


class Sum(Paired):
    """``space(h) + time(dt)``: a map that never changes, plus a series that all locations share.

    Parameters
    ----------
    space, time : Model
        The variograms. For dates, the ranges in time are durations and a slope is per day.
    nugget : float, default 0
        The variance that no two samples share. Without it, the samples at two stations and two
        times cannot be independent, and kriging rests on their best additive fit.

    Examples
    --------
    >>> model = xg.Sum(xg.Spherical(2, range=100), xg.Spherical(1, range="10 days"))
    >>> print(model(50, 0), model(50, "10 days"))
    1.375 2.375
    """

    kind = "sum"
    _needs_sills = False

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
        The variance that no two samples share.

    Examples
    --------
    >>> model = xg.Separable(xg.Spherical(2, range=100), xg.Spherical(range="10 days"))
    >>> print(model(50, 0), model(50, "10 days"))
    1.375 2.0
    """

    kind = "separable"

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
        The variance that no two samples share.

    Examples
    --------
    >>> model = xg.ProductSum(xg.Spherical(2, range=100), xg.Spherical(range="10 days"), k=0.5)
    >>> model.total_sill
    4.0
    """

    kind = "product_sum"
    k: float

    def __init__(self, space: Model, time: Model, *, k: float, nugget: float = 0.0) -> None:
        super().__init__(space, time, nugget=nugget)
        self._set(k=as_weight("k", k))

    @property
    def _factors(self) -> Factors:
        k = self.k
        return Factors(1 + k * self.time.total_sill, 1 + k * self.space.total_sill, k)

    def _numbers(self) -> dict[str, float]:
        return {"k": self.k} | super()._numbers()


def _effective_range(model: Model, level: float) -> float:
    """Return the longest range or, failing that, the lag at which a power reaches some level."""
    powers = (part for part in model.structures if isinstance(part, Power) and part.slope)
    lags = ((level / part.slope) ** (1 / part.exponent) for part in powers)
    return longest_range(model) or min(lags, default=_NO_RANGE)
