"""The classical normal scores: the Gaussian quantile at the middle of each sample's weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.errors import DataError
from xgeostat.margins import Anamorphosis
from xgeostat.margins.anamorphosis import read_bounds, read_tails
from xgeostat.spatial.variograms import Array
from xgeostat.transforms.tally import Tally

#: The least step between two points, for weights so unequal that rounding would leave none.
_APART = 1e-12


@dataclass(frozen=True)
class Ends:
    """The ``tails`` and ``bounds`` arguments."""

    tails: Any
    bounds: Any

    def __post_init__(self) -> None:
        read_tails(self.tails)
        read_bounds(self.bounds)

    def limits(self, least: float) -> tuple[float, float]:
        """Return the bounds for data with this least value."""
        return read_bounds((0, None) if self.bounds is None and least >= 0 else self.bounds)


def make_anamorphosis(values: Array, lower: Array, upper: Array, ends: Ends) -> Anamorphosis:
    """Join distinct values, each of which has the scores from `lower` to `upper`."""
    kept = np.column_stack([np.ones(len(values), bool), lower < upper])
    scores = np.column_stack([lower, upper])[kept]
    if len(scores) < 2:
        raise DataError("The samples have only one exact value. Normal scores need more.")
    if (np.diff(scores) <= 0).any():
        steps = _APART * np.arange(len(scores))
        scores = np.maximum.accumulate(scores - steps) + steps
    bounds = ends.limits(values[0])
    return Anamorphosis(scores, values.repeat(kept.sum(axis=1)), tails=ends.tails, bounds=bounds)


def classical_anamorphosis(tally: Tally, ends: Ends) -> Anamorphosis:
    """Stretch equal values over the scores that they could have if they differed slightly."""
    pieces = np.ravel([tally.between, tally.equal], "F")
    below, above = (side[1::2] for side in _on_either_side(pieces))
    near, far = tally.lightest / 2, tally.equal - tally.lightest / 2
    lower, upper = _quantiles(below + near, above + far), _quantiles(below + far, above + near)
    return make_anamorphosis(tally.values, lower, np.where(tally.counts > 1, upper, lower), ends)


def scores_in_order(weights: Array) -> Array:
    """Return the scores of samples that are in rising order, and all differ."""
    below, above = _on_either_side(weights)
    return _quantiles(below + weights / 2, above + weights / 2)


def _on_either_side(weights: Array) -> tuple[Array, Array]:
    return np.r_[0, weights[:-1].cumsum()], np.r_[weights[:0:-1].cumsum()[::-1], 0]


def _quantiles(below: Array, above: Array) -> Array:
    """Work from the nearer tail, whose small probability has all its digits."""
    return np.sign(above - below) * scipy.special.ndtri(np.minimum(below, above) / (below + above))
