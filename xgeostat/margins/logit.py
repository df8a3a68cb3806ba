"""The link of a binomial model."""

from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.margins.transform import Transform


class Logit(Transform):
    """``log(p / (1 - p))`` of a probability."""

    kind = "logit"

    def _stored(self) -> dict[str, Any]:
        return {}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> "Logit":
        return cls()

    def _forward(self, values: Array) -> Array:
        return scipy.special.logit(values)

    def _inverse(self, scores: Array) -> Array:
        return scipy.special.expit(scores)

    def _level(self, threshold: float) -> float:
        return float(scipy.special.logit(min(max(threshold, 0), 1)))

    @property
    def _kinks(self) -> Array:
        return np.empty(0)

    @property
    def _limits(self) -> tuple[float, float]:
        return 0.0, 1.0

    def __repr__(self) -> str:
        return "Logit()"
