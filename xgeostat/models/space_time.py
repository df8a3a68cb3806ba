"""What all models in space and time can do, and the metric model."""

import datetime
import math
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import ModelError, as_positive
from xgeostat.models.bounded import Bounded
from xgeostat.models.composite import Composite, restore_part, store_part
from xgeostat.models.durations import as_days, describe_days, is_duration, store_days
from xgeostat.models.model import Model, is_oriented
from xgeostat.models.nugget import Nugget
from xgeostat.models.power import Power


class SpaceTime(Composite):
    """Call it with distances, or the components of lags in space, and then the lags in time."""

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
        """Whether it is for dates rather than numbers, or None if it suits both."""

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
        """The plateau."""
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
            * part._shape(np.hypot(part._distance(space), time / _major_length(part._anisotropy)))
            for part in self.model.structures
        )

    def _identity(self) -> Hashable:
        return self.model, self._time_range, self._in_days

    def _stored(self) -> dict[str, Any]:
        length = store_days(self._time_range) if self._in_days else self._time_range
        return {"model": store_part(self.model), "time_range": length}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Model:
        return cls(restore_part(stored["model"]), time_range=stored["time_range"])

    def __repr__(self) -> str:
        length = self._time_range
        shown = repr(describe_days(length)) if self._in_days else f"{length:.6g}"
        return f"Metric({self.model}, time_range={shown})"


def check_part(name: str, model: Model, temporal: bool) -> None:
    """Refuse what cannot be the part in space, or that in time."""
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


def _major_length(anisotropy: Any) -> float:
    return float(next(length for length in anisotropy.lengths if length < math.inf))


def longest_range(model: Model) -> float | None:
    """Return the longest finite one, if there is any."""
    parts = [part for part in model.structures if isinstance(part, Bounded)]
    return max((own for part in parts for own in part._ranges if own < math.inf), default=None)
