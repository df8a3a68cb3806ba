"""The variograms and cross-variograms of several variables."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.kernels.pairing import Pairing, Points, index_points
from xgeostat.spatial.samples import Samples, concatenate, in_curve_order
from xgeostat.spatial.several import shared_places
from xgeostat.spatial.variograms import VARIABLE_DIMS, Bins, Leading, joined_bins, label_variogram
from xgeostat.variography.binning import Binning, Lags
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.pooling import Across
from xgeostat.variography.sources import Scattered
from xgeostat.variography.variable import Variable

#: Two variables that share fewer places than this, and than half of either's, count as apart.
_ENOUGH_SHARED = 30


def cross_variogram(
    variables: Sequence[Samples], binning: Binning, estimator: Estimator
) -> xr.Dataset:
    """Estimate for every two of some variables, which lie in one space."""
    variables = [in_curve_order(replace(samples, columns={})) for samples in variables]
    edges, cones, lags = binning.read(Scattered(in_curve_order(concatenate(variables))))
    count = len(variables)
    found, pseudo = {}, np.zeros((count, count), np.int8)
    for row, column in itertools.combinations_with_replacement(range(count), 2):
        first, second = variables[row], variables[column]
        if row == column:
            bins, apart = estimator(Scattered(first), lags, Variable()), False
        else:
            bins, apart = _between(first, second, lags, estimator)
        found[row, column] = found[column, row] = bins
        pseudo[row, column] = pseudo[column, row] = apart
    names = [samples.name for samples in variables]
    coordinates = {dim: xr.Variable(dim, names) for dim in VARIABLE_DIMS}
    leading = Leading(dict.fromkeys(VARIABLE_DIMS, count), coordinates)
    labels = replace(variables[0], name=", ".join(names), attrs={})
    bins = joined_bins([found[place] for place in np.ndindex(count, count)])
    result = label_variogram([bins], None, edges, cones, labels, leading)
    flags = {"long_name": "whether the semivariance is off by an unknown constant"}
    return result.assign(pseudo=(VARIABLE_DIMS, pseudo, flags))


def _between(
    first: Samples, second: Samples, lags: Lags, estimator: Estimator
) -> tuple[Bins, bool]:
    """Return a cross-variogram, and whether it is a pseudo one."""
    ours, theirs = (_standardized(samples) for samples in (first, second))
    product = first.values.std() * second.values.std()
    here, there = shared_places(first, second)
    if len(here) < min(_ENOUGH_SHARED, len(first) / 2, len(second) / 2):
        left, right = (index_points(own.coordinates, own.values) for own in (ours, theirs))
        source = Across(first, pairings=functools.partial(_pairings, left, right))
        bins = estimator.or_empty(source, lags, Variable())
        return replace(bins, semivariance=product * bins.semivariance), True
    shared = ours.take(here)
    # The product of two differences is a quarter of the square of their sum less that of their gap.
    sources = (
        replace(shared, values=shared.values + sign * theirs.values[there]) for sign in (1, -1)
    )
    plus, minus = (estimator.or_empty(Scattered(own), lags, Variable()) for own in sources)
    return replace(plus, semivariance=product * (plus.semivariance - minus.semivariance) / 4), False


def _standardized(samples: Samples) -> Samples:
    values = samples.values
    return replace(samples, values=(values - values.mean()) / (values.std() or 1))


def _pairings(left: Points, right: Points, part: int, parts: int) -> Iterator[Pairing]:
    yield Pairing(left, right, False, part, parts)
