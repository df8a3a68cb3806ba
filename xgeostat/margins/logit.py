"""The links of a binomial model."""

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.margins.transform import Transform


class Logit(Transform):
    """``log(p / (1 - p))`` of a probability."""

    kind = "logit"
    _kinks = np.empty(0)
    _limits = 0.0, 1.0

    def _forward(self, values: Array) -> Array:
        return scipy.special.logit(values)

    def _inverse(self, scores: Array) -> Array:
        return scipy.special.expit(scores)

    def _level(self, threshold: float) -> float:
        return float(self._forward(np.clip([threshold], 0.0, 1.0))[0])

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Probit(Logit):
    """The normal score of a probability."""

    kind = "probit"

    def _forward(self, values: Array) -> Array:
        return scipy.special.ndtri(values)

    def _inverse(self, scores: Array) -> Array:
        return scipy.special.ndtr(scores)


class CLogLog(Logit):
    """``log(-log(1 - p))`` of a probability."""

    kind = "cloglog"

    def _forward(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(-np.log1p(-values))

    def _inverse(self, scores: Array) -> Array:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(scores))
