"""The correlogram and the pairwise relative variogram, and how they are scaled to semivariances.

Both have no units, and a model fitted to them would give kriging variances without any. So each is
also scaled to level off at the variance of the data.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.variograms import Bins
from xgeostat.errors import DataError
from xgeostat.kernels.variogram.moments import DIFFERENCE, PRODUCT, SQUARED_SUM, SUM
from xgeostat.variography.empirical.pairs import PairSource, PooledPairs, PooledStep, histogram
from xgeostat.variography.empirical.variable import Variable

#: A variance below this share of the mean square is taken for rounding.
_ROUNDING = 1e-10
#: The most distinct values that are paired each with each.
_MOST_VALUES = 1000


def as_correlogram(bins: Bins, sums: Array, source: PairSource, variable: Variable) -> Bins:
    """Return the bins with the correlation of their pairs' heads and tails."""
    means = sums / np.where(sums[0] > 0, sums[0], np.nan)
    of_sum, of_difference = means[SQUARED_SUM] - means[SUM] ** 2, means[2] - means[DIFFERENCE] ** 2
    cross = means[PRODUCT] - means[SUM] * means[DIFFERENCE]
    ends = np.array([of_sum + of_difference + sign * 2 * cross for sign in (1, -1)])
    ends[~(ends > _ROUNDING * (means[SQUARED_SUM] + means[2]))] = np.nan
    correlation = ((of_sum - of_difference) / np.sqrt(ends).prod(axis=0)).clip(-1, 1)
    steps = _steps(source, variable)
    variances = [_variance(*histogram(*step[:2])) / step.scale for step in steps]
    variance = sum(variances) / max(len(variances), 1)
    semivariance = variance * (1 - correlation) if variance else bins.semivariance
    return replace(bins, semivariance=semivariance, correlation=correlation)


def as_relative(bins: Bins, source: PairSource, variable: Variable) -> Bins:
    """Return bins of relative semivariances with those kept, and scaled to the data's units."""
    variance = sill = 0.0
    for step in _steps(source, variable):
        if step.source.lowest < 0:
            raise DataError(
                f"A pairwise relative variogram is for amounts, and {source.labels.name!r} has "
                f"negative values, such as {step.source.lowest:g}. Use estimator='correlogram'."
            )
        values, shares = histogram(*step[:2])
        variance += _variance(values, shares) / step.scale
        sill += _relative_sill(values, shares)
    factor = variance / sill if sill else 0.0
    return replace(bins.scaled(factor), relative_semivariance=bins.semivariance)


def _steps(source: PairSource, variable: Variable) -> Iterable[PooledStep]:
    return source.members() if isinstance(source, PooledPairs) else [PooledStep(source, variable)]


def _variance(values: Array, shares: Array) -> float:
    shifted = values - values[0]
    return float(shares @ (shifted - shares @ shifted) ** 2)


def _relative_sill(values: Array, shares: Array) -> float:
    """Return the relative semivariance of two independent draws from a histogram."""
    if len(values) > _MOST_VALUES:
        below = shares.cumsum() - shares
        classes = np.where(values > 0, 1 + (below * _MOST_VALUES).astype(int), 0)
        starts = np.unique(classes, return_index=True)[1]
        totals, shares = np.add.reduceat([values * shares, shares], starts, axis=1)
        values = totals / shares
    both = values[:, None] + values
    terms = 2 * ((values[:, None] - values) / np.where(both > 0, both, 1)) ** 2
    return float(shares @ terms @ shares / (shares @ (both > 0) @ shares or 1))
