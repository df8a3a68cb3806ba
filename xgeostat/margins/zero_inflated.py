"""A power transform for amounts that are often exactly 0, such as rain."""

import math

import numpy as np

from xgeostat.arrays import Array
from xgeostat.errors import as_positive
from xgeostat.margins.box_cox import BoxCox
from xgeostat.margins.transform import Transform


class ZeroInflated(Transform):
    """Box-Cox, except that the score of 0 lies `depth` below those of all positive values.

    Every score below theirs returns to 0, which so has a probability of its own. A dry gauge then
    stands for a latent value some way below the threshold of rain, and not for one on it.
    """

    kind = "zero_inflated"
    _arguments = "lmbda", "depth", "largest"

    lmbda: float
    depth: float
    largest: float
    _positive: BoxCox

    def __init__(self, lmbda: float, depth: float, largest: float) -> None:
        given = zip(self._arguments, (lmbda, depth, largest), strict=True)
        self._set(**{name: as_positive(name, value) for name, value in given})
        self._set(_positive=BoxCox(self.lmbda, largest=self.largest))

    def _forward(self, values: Array) -> Array:
        return self._positive._forward(values) - self.depth * (values == 0)

    def _inverse(self, scores: Array) -> Array:
        return self._positive._inverse(scores)

    def _level(self, threshold: float) -> float:
        return self._positive._level(threshold)

    @property
    def _kinks(self) -> Array:
        return np.asarray(self._positive._kinks)

    @property
    def _limits(self) -> tuple[float, float]:
        return 0.0, math.inf

    def __repr__(self) -> str:
        return f"ZeroInflated({self.lmbda:.6g}, depth={self.depth:.6g}, largest={self.largest:.6g})"
