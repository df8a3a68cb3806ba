"""The classical normal scores: the Gaussian quantile at the middle of each sample's weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.errors import DataError, warn
from xgeostat.margins import Anamorphosis
from xgeostat.margins.pieces import Pieces
from xgeostat.margins.tails import check_within, parse_bounds, parse_tails
from xgeostat.transforms.histogram import ValueCounts

#: The least step between two scores, for weights so unequal that rounding would leave none.
_APART = 1e-12
#: A least or greatest value with this probability is a limit, such as that of an instrument.
_SPIKE = 0.1
#: A magnitude of score that no set of samples reaches.
FAR_OUT = 8


@dataclass(frozen=True)
class TailOptions:
    """The arguments that shape an anamorphosis beyond its points, and between them."""

    tails: Any
    bounds: Any
    pieces: Any = None

    def __post_init__(self) -> None:
        parse_tails(self.tails)
        parse_bounds(self.bounds)
        Pieces.parse(self.pieces)

    def limits(self, least: float) -> tuple[float, float]:
        """Return the bounds for data with this least value, spikes aside."""
        return parse_bounds((0, None) if self.bounds is None and least >= 0 else self.bounds)


def make_anamorphosis(
    values: Array, lower: Array, upper: Array, ends: TailOptions, others: tuple[float, float]
) -> Anamorphosis:
    """Return the anamorphosis of distinct values, each with the scores from `lower` to `upper`.

    The tails must also reach the least and the greatest of some `others`, which may be none.
    """
    kept = np.column_stack([np.ones(len(values), bool), lower < upper])
    scores = np.column_stack([lower, upper])[kept]
    if len(scores) < 2:
        raise DataError("The samples have only one exact value. Normal scores need more.")
    if (np.diff(scores) <= 0).any():
        steps = _APART * np.arange(len(scores))
        scores = np.maximum.accumulate(scores - steps) + steps
    least, greatest = min(values[0], others[0]), max(values[-1], others[1])
    low, high = ends.limits(least)
    check_within((low, high), least, greatest)
    if ends.bounds is None:
        spikes = scipy.special.ndtr(upper[[0, -1]]) - scipy.special.ndtr(lower[[0, -1]]) >= _SPIKE
        low = values[0] if spikes[0] and others[0] > values[0] else low
        high = values[-1] if spikes[1] and others[1] < values[-1] else high
    points = values.repeat(kept.sum(axis=1))
    return Anamorphosis(scores, points, tails=ends.tails, bounds=(low, high), pieces=ends.pieces)


def classical_anamorphosis(tally: ValueCounts, ends: TailOptions, name: str) -> Anamorphosis:
    """Return the empirical anamorphosis. Tied values span the scores of their ranks."""
    pieces = np.ravel([tally.between, tally.equal], "F")
    below, above = (side[1::2] for side in _on_either_side(pieces))
    near, far = tally.lightest / 2, tally.equal - tally.lightest / 2
    lower, upper = _quantiles(below + near, above + far), _quantiles(below + far, above + near)
    upper = np.where(tally.counts > 1, upper, lower)
    # A sample of weight 0 on an end's own value is no reason to look beyond it.
    low, high = tally.weightless
    others = low if low < tally.values[0] else np.inf, high if high > tally.values[-1] else -np.inf
    transform = make_anamorphosis(tally.values, lower, upper, ends, others)
    if (np.abs(transform.forward(np.compress(np.isfinite(others), others))) > FAR_OUT).any():
        warn(
            f"Samples of {name!r} with a weight of 0 lie far outside the others, and get scores "
            f"beyond ±{FAR_OUT}. Leave them out, or give them some weight."
        )
    return transform


def ordered_scores(order: Indices, weights: Array) -> Array:
    """Return the normal score of each weighted sample, given the order that ranks them."""
    ranked, scores = weights[order], np.empty(len(order))
    below, above = _on_either_side(ranked)
    scores[order] = _quantiles(below + ranked / 2, above + ranked / 2)
    return scores


def _on_either_side(weights: Array) -> tuple[Array, Array]:
    return np.r_[0, weights[:-1].cumsum()], np.r_[weights[:0:-1].cumsum()[::-1], 0]


def _quantiles(below: Array, above: Array) -> Array:
    """Return Gaussian quantiles from the weight below and above, precise in both tails."""
    return np.sign(above - below) * scipy.special.ndtri(np.minimum(below, above) / (below + above))
