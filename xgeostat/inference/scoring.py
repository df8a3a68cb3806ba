"""The transforms that are fitted together with a variogram."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.inference.coordinates import Coordinate
from xgeostat.margins import BoxCox, Transform

Array = NDArray[np.float64]
Values = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]

_WIDEST_POWER = 3.0


class Scores(NamedTuple):
    """Transformed measurements."""

    #: Less the `level`, which could swamp their digits.
    values: Array
    level: float
    log_jacobian: float


@dataclass(frozen=True)
class Scoring:
    """No transform, and what the others have in common."""

    values: Array
    coordinates: tuple[Coordinate, ...] = ()
    #: A first value for each parameter, which is the last for one without a coordinate.
    start: Values = field(default_factory=dict)

    #: Whether the scores have a mean of 0 and a variance of 1.
    standard = False

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        return Scores(self.values, 0.0, 0.0)

    def transform(self, parameters: Values) -> Transform | None:
        """Return the transform that some parameters stand for."""
        return None

    def stretch(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return 1.0


@dataclass(frozen=True, kw_only=True)
class PowerScoring(Scoring):
    """Box and Cox's transform."""

    shift: float
    #: The mean logarithm of the shifted values, and each one's less that.
    usual: float
    logarithms: Array

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        lmbda, exprel = parameters["lmbda"], scipy.special.exprel
        values = math.exp(lmbda * self.usual) * self.logarithms * exprel(lmbda * self.logarithms)
        level = self.usual * float(exprel(lmbda * self.usual))
        return Scores(values, level, (lmbda - 1) * self.usual * len(values))

    def transform(self, parameters: Values) -> BoxCox:
        """Return the transform that some parameters stand for."""
        lmbda = parameters["lmbda"]
        return BoxCox(lmbda, shift=self.shift, largest=self.values.max() if lmbda < 0 else None)

    def stretch(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return math.exp(2 * (parameters["lmbda"] - self.start["lmbda"]) * self.usual)


def power_scoring(name: str, values: Array, fixed: Values, bounds: Bounds) -> PowerScoring:
    """Start from the power that suits independent samples."""
    check_names(fixed, ["lmbda", "shift"])
    check_names(bounds, ["lmbda"])
    if values.min() + (shift := fixed.get("shift", 0.0)) <= 0:
        raise DataError(
            f"{name!r} goes down to {values.min():g}, and the likelihood of a Box-Cox transform "
            f"needs values above {0 - shift:g}. Give a larger shift, as in fixed={{'shift': 1}}."
        )
    logarithms = np.log(values + shift)
    usual = float(logarithms.mean())
    named = {"shift": shift} if shift else {}
    shared: dict[str, Any] = {"shift": shift, "usual": usual, "logarithms": logarithms - usual}
    if "lmbda" in fixed:
        return PowerScoring(values, (), {"lmbda": fixed["lmbda"]} | named, **shared)
    low, high = bounds.get("lmbda", (-math.inf, math.inf))
    ends = (
        low if low > -math.inf else min(-_WIDEST_POWER, high - 1),
        high if high < math.inf else max(_WIDEST_POWER, low + 1),
    )
    tried = np.linspace(*ends, 25)
    spreads = [np.var(scipy.special.boxcox(np.exp(logarithms - usual), own)) for own in tried]
    coordinate = Coordinate("lmbda", "lmbda", "linear", 1.0, ends)
    start = {"lmbda": float(tried[np.argmin(spreads)])} | named
    return PowerScoring(values, (coordinate,), start, **shared)


def check_names(given: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a parameter that the transform does not have."""
    if stray := [name for name in given if name not in known]:
        raise OptionError(unknown("parameter of the transform", stray[0], known))
