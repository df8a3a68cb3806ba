"""The power transform of Box and Cox."""

import math
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.errors import OptionError, as_number
from xgeostat.margins.transform import Transform


class BoxCox(Transform):
    """``((z + shift)**lmbda - 1) / lmbda``, which for `lmbda` = 0 is the logarithm.

    With a positive `lmbda`, scores below -1 / lmbda return to the least value, ``-shift``. Values
    that are too low to have a score give NaN.

    Parameters
    ----------
    lmbda : float
        The power.
    shift : float, default 0
        Added to the values first, to make them positive.
    largest : float, optional
        Beyond this value the transform follows its tangent. A negative `lmbda` needs it: the
        formula's inverse is infinite at a finite score, and would leave no mean to be had.

    Examples
    --------
    >>> xg.BoxCox(0, shift=1).forward([0, np.e - 1])
    array([0., 1.])
    """

    kind = "box_cox"
    _arguments = "lmbda", "shift", "largest"

    lmbda: float
    shift: float
    largest: float | None

    def __init__(self, lmbda: float, *, shift: float = 0.0, largest: float | None = None) -> None:
        self._set(lmbda=as_finite("lmbda", lmbda), shift=as_finite("shift", shift))
        self._set(largest=None if largest is None else as_finite("largest", largest))
        if self.largest is None and self.lmbda < 0:
            raise OptionError("A negative lmbda needs largest=, such as the data's largest value.")
        if self.largest is not None and self.largest + self.shift <= 0:
            raise OptionError(f"largest + shift must be positive, not {self.largest + shift:g}.")

    def _formula(self, values: Any) -> Any:
        scores = scipy.special.boxcox(values + self.shift, self.lmbda)
        return np.where(np.isinf(scores), np.nan, scores)

    def _tangent(self, largest: float) -> tuple[float, float]:
        """Return the score of the largest value, and the rise of the value per score there."""
        return float(self._formula(largest)), (largest + self.shift) ** (1 - self.lmbda)

    def _forward(self, values: Array) -> Array:
        if self.largest is None:
            return self._formula(values)
        beyond = (values - self.largest).clip(0) / self._tangent(self.largest)[1]
        return self._formula(np.minimum(values, self.largest)) + beyond

    def _inverse(self, scores: Array) -> Array:
        end, slope = (math.inf, 0.0) if self.largest is None else self._tangent(self.largest)
        lowest = -1 / self.lmbda if self.lmbda > 0 else -math.inf
        values = scipy.special.inv_boxcox(scores.clip(lowest, end), self.lmbda)
        values = np.where(scores <= lowest, 0, values) - self.shift
        return values + slope * (scores - end).clip(0) if slope else values

    def _level(self, threshold: float) -> float:
        score = float(self._forward(np.array([threshold]))[0])
        return -math.inf if math.isnan(score) else score

    @property
    def _kinks(self) -> Array:
        # A root is singular at 0, so its panels narrow towards that.
        above = 2.0 ** np.arange(-30, 30) if self.lmbda > 0.25 else np.empty(0)
        floor = np.r_[0, above] - 1 / self.lmbda if self.lmbda > 0 else []
        if self.largest is None:
            return np.array(floor)
        # On its way to a pole the inverse bends too sharply for panels of the usual width.
        steps = (self.largest + self.shift) * np.geomspace(1e-4, 1, 60)
        return np.union1d(floor, scipy.special.boxcox(steps, self.lmbda))

    @property
    def _limits(self) -> tuple[float, float]:
        return 0 - self.shift, math.inf

    def __repr__(self) -> str:
        shift = f", shift={self.shift:.6g}" if self.shift else ""
        largest = "" if self.largest is None else f", largest={self.largest:.6g}"
        return f"BoxCox({self.lmbda:.6g}{shift}{largest})"


def as_finite(name: str, value: object) -> float:
    """Return an argument as a number. Refuse an infinite one."""
    if math.isinf(number := as_number(name, value)):
        raise OptionError(f"{name} must be finite, not {number}.")
    return number + 0
