"""The bins that a model is fitted to, and their weights."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.variograms import Bins, headings
from xgeostat.errors import OptionError, unknown
from xgeostat.models import Model
from xgeostat.models.model import is_oriented

DEFAULT_WEIGHTS, CRESSIE, VARIANCE = "pairs/distance^2", "cressie", "1/variance"

_WEIGHTS: dict[str, Callable[[Bins], Array]] = {
    DEFAULT_WEIGHTS: lambda bins: bins.pairs / (bins.distance / bins.distance.max()) ** 2,
    "pairs": lambda bins: bins.pairs,
    "equal": lambda bins: np.ones_like(bins.pairs),
    "pairs/semivariance^2": lambda bins: bins.pairs * inverse(bins.semivariance) ** 2,
    CRESSIE: lambda bins: _WEIGHTS[DEFAULT_WEIGHTS](bins),  # until there is a model
    VARIANCE: lambda bins: inverse(_variance(bins)),
}
#: Fewer pairs than this per sector make too noisy a ring.
_PAIRS_PER_GROUP = 5


@dataclass(frozen=True)
class Curve:
    """Bins that all have pairs, a distance and a weight."""

    bins: Bins
    weights: Array

    @functools.cached_property
    def lags(self) -> Array:
        """Lags that stand for each bin's pairs, of shape (axes, lags, bins)."""
        return spread_lags(self.bins)

    @property
    def roots(self) -> Array:
        """The factors on the residuals: the roots of the weights, which are made to sum to 1."""
        return np.sqrt(self.weights / self.weights.sum())

    def expected(self, model: Model) -> Array:
        """Return the semivariance that each bin would have under a model."""
        if is_oriented(model):
            return np.asarray(model._semivariance(*self.lags).mean(axis=0))
        return np.asarray(model._semivariance(self.bins.distance))

    def misfit(self, model: Model) -> float:
        """Return a model's weighted sum of squared residuals."""
        return float(self.weights @ (self.expected(model) - self.bins.semivariance) ** 2)

    def merged(self, groups: Indices) -> "Curve":
        """Return a curve with one bin for each group of bins, which has their summed weight."""
        weights = np.bincount(groups, self.weights).astype(float)
        return Curve(merge(self.bins, groups, self.weights), weights)


def weigh(bins: Bins, weights: str | Array) -> Curve:
    """Apply a named weighting, or take one weight per bin and drop the bins with none."""
    if isinstance(weights, str):
        if weights not in _WEIGHTS:
            raise OptionError(unknown("weights", weights, _WEIGHTS))
        return Curve(bins, _WEIGHTS[weights](bins))
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise OptionError("weights must be finite numbers, none negative, not all 0.")
    return Curve(bins.take(weights > 0), weights[weights > 0])


def with_total_sill_row(
    design: Any, observed: Array, total: float, weight: float, row: Array | None = None
) -> tuple[Any, Array]:
    """Extend a dense or sparse system by a heavy row that holds a total sill.

    The `row` gives the total sill from the unknowns, and by default sums them.
    """
    rows = [design, weight * (np.ones((1, design.shape[1])) if row is None else row)]
    stack = scipy.sparse.vstack if scipy.sparse.issparse(design) else np.vstack
    return stack(rows), np.append(observed, weight * total)


def inverse(values: Array) -> Array:
    """Return weights in proportion to 1 / values. A value of 0 counts as the least other one."""
    least = values[values > 0].min(initial=np.inf)
    return least / np.maximum(values, least) if least < np.inf else np.ones_like(values)


def _variance(bins: Bins) -> Array:
    if bins.variance is None:
        raise OptionError(f"weights={VARIANCE!r} needs a variogram with pair_weights='optimal'.")
    return bins.variance


def spread_lags(bins: Bins) -> Array:
    """Fan each bin's direction out to the angles that its pairs have on average.

    Taking the direction alone would make every anisotropy look weaker than it is.
    """
    if bins.headings is None or bins.spread is None or not bins.spread.any():
        along = np.ones((1, 1)) if bins.headings is None else bins.headings
        return (bins.distance * along)[:, None]
    sizes, axes = np.linalg.eigh(np.moveaxis(bins.spread, -1, 0))
    # Near and far, as an even spread would have them; in 3-D near one way and far the other.
    steps = np.sqrt([[0.2, 1.8], [1.8, 0.2]])[:, : len(bins.headings) - 1]
    signs = np.array([*itertools.product((1, -1), repeat=steps.shape[1])])
    steps = (steps[:, None] * signs).reshape(-1, steps.shape[1])
    aside = np.einsum("nia,na,qa->iqn", axes[..., 1:], np.sqrt(sizes[:, 1:].clip(0)), steps)
    fanned = aside + np.sqrt((1 - (aside**2).sum(axis=0)).clip(0)) * bins.headings[:, None]
    return np.asarray(bins.distance * fanned / np.linalg.norm(fanned, axis=0))


def polar_groups(bins: Bins, rings: int, sectors: int) -> tuple[Indices, Indices]:
    """Return each bin's ring, with narrower rings near 0, and a number for its ring and sector."""
    edges = bins.distance.max() * np.linspace(0, 1, rings + 1)[1:-1] ** 2
    ring, sector = np.searchsorted(edges, bins.distance), np.zeros(len(bins.pairs), np.intp)
    if bins.headings is not None:
        axes = _sector_axes(len(bins.headings), sectors)
        if len(bins.headings) == 3 and bins.extent is not None and bins.extent.all():
            # In a flat body nearly all pairs are about level, and need telling apart there.
            axes = axes / [[1], [1], [min(bins.extent[2] / bins.extent[:2].max(), 1)]]
        sector = np.abs(axes.T @ bins.headings).argmax(axis=0)
    enough = np.bincount(ring, bins.pairs).cumsum() >= _PAIRS_PER_GROUP * (sector.max() + 1)
    ring = ring.clip(enough.argmax())
    return ring, np.unique(ring * (sector.max() + 1) + sector, return_inverse=True)[1]


def _sector_axes(dimensions: int, sectors: int) -> Array:
    if dimensions == 2:
        return headings(np.arange(sectors) * 180 / sectors, None)
    reach = 1 + sectors // 12  # the directions in a cube of 3 or 5 nodes a side
    nodes = np.array([*itertools.product(range(-reach, reach + 1), repeat=3)])
    nodes = nodes[(np.abs(nodes).max(axis=1) == reach) & (np.arange(len(nodes)) < len(nodes) // 2)]
    return np.asarray(nodes.T / np.linalg.norm(nodes, axis=1))


def merge(bins: Bins, groups: Indices, shares: Array) -> Bins:
    """Average the bins of each group with some weights."""
    totals = np.bincount(groups, shares)

    def mean(values: Array) -> Array:
        return np.bincount(groups, shares * values) / totals

    pairs = np.bincount(groups, bins.pairs).astype(np.float64)
    merged = Bins(pairs, mean(bins.distance), mean(bins.semivariance), bins.samples, bins.extent)
    if bins.headings is None or bins.spread is None:
        return merged
    products = (1 - np.trace(bins.spread)) * bins.headings[:, None] * bins.headings + bins.spread
    sizes, axes = np.linalg.eigh(np.array([[*map(mean, row)] for row in products]).T)
    spread = np.einsum("nia,na,nja->ijn", axes[..., :-1], sizes[:, :-1].clip(0), axes[..., :-1])
    return replace(merged, headings=axes[..., -1].T, spread=spread)
