"""The histogram within the classes of indicator kriging, which turns probabilities into values."""

import json
import math
from dataclasses import dataclass

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.margins.change_of_support import DiscreteDistribution
from xgeostat.models import storage

HISTOGRAM_ATTRIBUTE = "xgeostat_histogram"
FORMAT = "xgeostat.class_histogram"
#: What stands for a weight of 0, so that a class in which all are 0 keeps the shape of its samples.
LEAST_WEIGHT = 1e-100
#: No value counts as rarer than this, so that its normal score is finite.
_RAREST = 1e-4


@dataclass(frozen=True, eq=False)
class ClassHistogram:
    """Ascending values that stand for the samples between some thresholds, and beyond them."""

    thresholds: Array
    values: Array
    #: The class of each value, from 0 below the first threshold, and its share of all the samples.
    classes: Indices
    shares: Array
    #: The mean semivariance of normal scores within a block: 0 for points, None if it is unknown.
    within: float | None = 0.0

    @staticmethod
    def of(
        thresholds: Array, edges: Array, classes: Indices, values: Array, weights: Array
    ) -> "ClassHistogram":
        """Gather weighted values. A class that has none is stood for by its two `edges`."""
        empty = np.setdiff1d(np.arange(len(edges) - 1), classes)
        classes, values = (
            np.r_[classes, empty, empty],
            np.r_[values, edges[empty], edges[empty + 1]],
        )
        shares = np.r_[weights / weights.sum(), np.zeros(2 * len(empty))].clip(LEAST_WEIGHT)
        order = np.lexsort((values, classes))
        return ClassHistogram(thresholds, values[order], classes[order], shares[order])

    @property
    def cumulative(self) -> Array:
        """The share of the samples that is at most each threshold."""
        return np.bincount(self.classes, self.shares).cumsum()[:-1]

    def distribution(self, cumulative: Array, variance_ratio: float | None) -> DiscreteDistribution:
        """Return the distribution of blocks whose points have these probabilities by threshold.

        Without a `variance_ratio`, the change of support follows from `within`.
        """
        scales = np.diff(cumulative, prepend=0, append=1) / np.bincount(self.classes, self.shares)
        # Rounding may have carried a value over the edge of its class.
        floors, ceilings = np.r_[-np.inf, self.thresholds], np.r_[self.thresholds, np.inf]
        values = self.values.clip(
            np.nextafter(floors, np.inf)[self.classes], ceilings[self.classes]
        )
        points = DiscreteDistribution(values, self.shares * scales.clip(0)[self.classes])
        if variance_ratio is not None:
            return points.of_blocks(points.coefficient_for(variance_ratio))
        return points.of_blocks(self._coefficient(points.probabilities))

    def _coefficient(self, probabilities: Array) -> float:
        """Return r by Krige's relation, from how the scores of a region vary beside all scores."""
        if not self.within:
            return 1.0
        ranks = (self.shares.cumsum() - self.shares / 2).clip(_RAREST, 1 - _RAREST)
        scores = scipy.special.ndtri(ranks)
        region, whole = (
            DiscreteDistribution(scores, p).variance for p in (probabilities, self.shares)
        )
        within = self.within * whole
        return math.sqrt(1 - within / region) if region > within else 0.0

    def to_json(self) -> str:
        """Return the stored form, rounded so that the order of the sums does not show in it."""
        document = {
            "format": FORMAT,
            "version": storage.VERSION,
            "thresholds": self.thresholds.tolist(),
            "values": [*map(_rounded, self.values)],
            "classes": self.classes.tolist(),
            "shares": [*map(_rounded, self.shares)],
            "within": self.within and _rounded(self.within),
        }
        return json.dumps(document)

    @staticmethod
    def from_json(text: str) -> "ClassHistogram":
        """Read the text that `to_json` gave."""
        document = storage.parse_document(text, FORMAT, "histogram")
        columns = "values", "shares", "classes"
        try:
            thresholds, within = np.array(document["thresholds"], float), document["within"]
            values, shares, classes = np.array([document[key] for key in columns], float)
            if not np.array_equal(np.unique(classes), range(len(thresholds) + 1)):
                raise ValueError("its classes are not those of its thresholds")
            within = None if within is None else float(within)
        except (KeyError, TypeError, ValueError) as error:
            raise storage.damaged(str(error), "histogram") from None
        return ClassHistogram(thresholds, values, classes.astype(np.intp), shares, within)


def _rounded(number: float) -> float:
    return float(f"{number:.10g}")
