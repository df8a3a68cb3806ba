"""The transforms that are fitted with a variogram: their base class, links and Box-Cox."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags
from xgeostat.data.samples import Samples
from xgeostat.errors import DataError, OptionError, unknown
from xgeostat.fitting.laplace import SHAPE, Family
from xgeostat.margins import BoxCox, Transform

Values = Mapping[str, float]
Bounds = Mapping[str, tuple[float, float]]

_WIDEST_POWER = 3.0
#: The least power that is tried if a limit is 0, which only a positive one gives a score.
_LEAST_POWER = 0.05
#: The least and the largest shape of a family.
_SHAPES = 1e-2, 1e4


@dataclass(frozen=True)
class ParameterScale:
    """A free parameter, and the scale on which it is searched or sampled."""

    name: str
    role: str
    #: "soft" is logarithmic above the unit and linear below, so that it reaches 0.
    kind: Literal["linear", "logarithmic", "soft"]
    unit: float
    #: The least and the largest value, and those of them on which it may lie without a warning.
    ends: tuple[float, float]
    natural: tuple[float, ...] = ()

    def value(self, position: float) -> float:
        """Return the parameter's value at a position on the scale."""
        if self.kind == "linear":
            return self.unit * position
        return self.unit * (math.expm1 if self.kind == "soft" else math.exp)(position)

    def position(self, value: float) -> float:
        """Return the position on the scale of a value, which is first clipped to the ends."""
        value = min(max(value, self.ends[0]), self.ends[1]) / self.unit
        if self.kind == "linear":
            return value
        return (math.log1p if self.kind == "soft" else math.log)(value)


class Scores(NamedTuple):
    """Transformed measurements."""

    #: The scores less their `level`, which could swamp their digits.
    values: Array
    level: float
    log_jacobian: float


class FittedTransform:
    """A transform with parameters to fit. This base class has none: the identity, or a link."""

    #: Whether the scores have a mean of 0 and a variance of 1.
    standard = False

    def __init__(self, values: Array, link: Transform | None = None) -> None:
        self.values, self._link = values, link
        self.coordinates: list[ParameterScale] = []
        #: The starting value of each parameter. One without a coordinate is fixed at it.
        self.start: dict[str, float] = {}

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        return Scores(self.values, 0.0, 0.0)

    def transform(self, parameters: Values) -> Transform | None:
        """Return the transform that some parameters stand for."""
        return self._link

    def variance_ratio(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return 1.0

    def of_only(self, chosen: Flags) -> Self:
        """Return the transform of only some of the measurements, for their Jacobian."""
        part = copy.copy(self)
        part.values = self.values[chosen]
        return part


class FittedLink(FittedTransform):
    """The link of a family, which brings along the family's shape if it has one."""

    def __init__(self, sites: Samples, family: Family, fixed: Values, bounds: Bounds) -> None:
        super().__init__(sites.values, family.link)
        known = [SHAPE] * family.has_shape
        if stray := [name for name in (*fixed, *bounds) if name not in known]:
            raise OptionError(f"family={family.name!r} has no parameter {stray[0]!r}.")
        if not family.has_shape:
            return
        low, high = bounds.get(SHAPE, (-math.inf, math.inf))
        if not (0 < fixed.get(SHAPE, 1) < math.inf and high > 0):
            raise OptionError(f"The shape of family={family.name!r} must be positive and finite.")
        low = low if low > 0 else min(_SHAPES[0], high / 10)
        high = high if high < math.inf else max(_SHAPES[1], 10 * low)
        self.start = {SHAPE: fixed.get(SHAPE, min(max(family.shape, low), high))}
        if SHAPE not in fixed:
            self.coordinates = [ParameterScale(SHAPE, SHAPE, "logarithmic", 1.0, (low, high))]


class FittedBoxCox(FittedTransform):
    """A Box-Cox transform whose power is fitted or fixed."""

    def __init__(self, sites: Samples, fixed: Values, bounds: Bounds) -> None:
        """Start from the best power for independent samples."""
        super().__init__(sites.values)
        check_parameter_names(fixed, ["lmbda", "shift"])
        check_parameter_names(bounds, ["lmbda"])
        shift = fixed.get("shift", 0.0)
        at_zero, rest = sites.censored & (self.values + shift == 0), self.values + shift > 0
        if dry := at_zero.any() and rest.any() and fixed.get("lmbda", 1) > 0:
            # Such a limit has a score but no logarithm, so a small value stands in for the start.
            self.values = np.where(at_zero, (self.values[rest].min() - shift) / 2, self.values)
        if (least := self.values.min()) + shift <= 0:
            raise DataError(
                f"{sites.name!r} goes down to {least:g}, and the likelihood of a Box-Cox transform "
                f"needs values above {0 - shift:g}. Give a larger shift, as in "
                "fixed={'shift': 1}."
            )
        logarithms = np.log(self.values + shift)
        #: The mean logarithm of the shifted values, and each logarithm's deviation from it.
        self.mean_log = float(logarithms.mean())
        self.logarithms = logarithms - self.mean_log
        if (lmbda := fixed.get("lmbda")) is None:
            low, high = bounds.get("lmbda", (-math.inf, math.inf))
            low = max(low, min(_LEAST_POWER, high / 2)) if dry else low
            ends = (
                low if low > -math.inf else min(-_WIDEST_POWER, high - 1),
                high if high < math.inf else max(_WIDEST_POWER, low + 1),
            )
            self.coordinates = [ParameterScale("lmbda", "lmbda", "linear", 1.0, ends)]
            tried, relative = np.linspace(*ends, 25), np.exp(self.logarithms)
            spreads = [np.var(scipy.special.boxcox(relative, power)) for power in tried]
            lmbda = float(tried[np.argmin(spreads)])
        self.start = {"lmbda": lmbda} | ({"shift": shift} if shift else {})

    def scores(self, parameters: Values) -> Scores:
        """Transform the measurements."""
        lmbda, exprel = parameters["lmbda"], scipy.special.exprel
        values = math.exp(lmbda * self.mean_log) * self.logarithms * exprel(lmbda * self.logarithms)
        level = self.mean_log * float(exprel(lmbda * self.mean_log))
        return Scores(values, level, (lmbda - 1) * self.mean_log * len(values))

    def of_only(self, chosen: Flags) -> Self:
        """Return the transform of only some of the measurements, for their Jacobian."""
        part, logarithms = super().of_only(chosen), self.logarithms[chosen] + self.mean_log
        part.mean_log = float(logarithms.sum()) / max(len(logarithms), 1)
        part.logarithms = logarithms - part.mean_log
        return part

    def transform(self, parameters: Values) -> BoxCox:
        """Return the transform that some parameters stand for."""
        lmbda, shift = parameters["lmbda"], self.start.get("shift", 0.0)
        return BoxCox(lmbda, shift=shift, largest=self.values.max() if lmbda < 0 else None)

    def variance_ratio(self, parameters: Values) -> float:
        """Return about how many times the variance of the scores is that at the start."""
        return math.exp(2 * (parameters["lmbda"] - self.start["lmbda"]) * self.mean_log)


def check_parameter_names(given: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a parameter that the transform does not have."""
    if stray := [name for name in given if name not in known]:
        raise OptionError(unknown("parameter of the transform", stray[0], known))
