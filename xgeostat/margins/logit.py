"""The link of a binomial model."""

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
        return float(scipy.special.logit(min(max(threshold, 0), 1)))

    def __repr__(self) -> str:
        return "Logit()"
