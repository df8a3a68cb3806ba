"""The variograms and cross-variograms of several variables."""

import contextlib
import functools
import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.data.samples import Samples, concatenate, in_curve_order
from xgeostat.data.secondary import shared_locations
from xgeostat.data.variograms import (
    STEPS_ATTRIBUTE,
    VARIABLE_DIMS,
    Bins,
    Leading,
    joined_bins,
    label_variogram,
    pool_steps,
)
from xgeostat.errors import DataError
from xgeostat.kernels.variogram.pairs import IndexedPoints, Pairing
from xgeostat.variography.empirical.columns import HOLE, WEIGHT, index_samples
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.lags import Binning, Lags
from xgeostat.variography.empirical.pairs import CrossPairs, ScatteredPairs
from xgeostat.variography.empirical.variable import Variable

#: Two variables that share fewer locations than this, and than half of either's, count as apart.
_ENOUGH_SHARED = 30


def cross_variogram(
    variables: Sequence[Samples], binning: Binning, estimator: Estimator
) -> xr.Dataset:
    """Estimate for every two of some variables, which lie in one space."""
    variables = [in_curve_order(_without_covariates(samples)) for samples in variables]
    edges, cones, lags = binning.read(ScatteredPairs(in_curve_order(concatenate(variables))))
    count = len(variables)
    found, flags = {}, np.zeros((count, count), np.int8)
    for row, column in itertools.combinations_with_replacement(range(count), 2):
        first, second = variables[row], variables[column]
        if row == column:
            bins, apart = estimator(ScatteredPairs(first), lags, Variable()), False
        else:
            bins, apart = _between(first, second, lags, estimator)
        found[row, column] = found[column, row] = bins
        flags[row, column] = flags[column, row] = apart
    names = [samples.name for samples in variables]
    coordinates = {dim: xr.Variable(dim, names) for dim in VARIABLE_DIMS}
    leading = Leading(dict.fromkeys(VARIABLE_DIMS, count), coordinates)
    labels = replace(variables[0], name=", ".join(names), attrs={})
    bins = joined_bins([found[entry] for entry in np.ndindex(count, count)])
    result = label_variogram([bins], None, edges, cones, labels, leading)
    attrs = {"long_name": "whether the negated covariance stands in for the semivariance"}
    return result.assign(apart=(VARIABLE_DIMS, flags, attrs))


def _without_covariates(samples: Samples) -> Samples:
    kept: list[Hashable] = [key for key in (WEIGHT, HOLE) if key in samples.columns]
    return replace(samples, columns={key: samples.columns[key] for key in kept})


def _between(
    first: Samples, second: Samples, lags: Lags, estimator: Estimator
) -> tuple[Bins, bool]:
    """Return a cross-variogram and False or, for want of shared locations, -C(h) and True."""
    left, right = (_standardized(samples) for samples in (first, second))
    here, there = shared_locations(first, second)
    apart = len(here) < min(_ENOUGH_SHARED, len(first) / 2, len(second) / 2)

    def estimate(sign: int) -> Bins:
        combined = left.values[here] + sign * right.values[there]
        source = ScatteredPairs(replace(left.take(here), values=combined))
        if apart:
            starts = index_samples(left, left.values)
            ends = index_samples(right, sign * right.values)
            source = CrossPairs(first, pairings=functools.partial(_pairings, starts, ends))
        return estimator.or_empty(source, lags, Variable())

    # A product is a quarter of the square of a sum less that of the difference. Semivariances
    # halve the squares, as a cross-variogram does its products, but a covariance does not.
    plus, minus = estimate(1), estimate(-1)
    factor = first.values.std() * second.values.std() / (2 if apart else 4)
    return replace(plus, semivariance=factor * (plus.semivariance - minus.semivariance)), apart


def _standardized(samples: Samples) -> Samples:
    values = samples.values
    mean = np.average(values, weights=samples.columns.get(WEIGHT))
    return replace(samples, values=(values - mean) / (values.std() or 1))


def _pairings(
    left: IndexedPoints, right: IndexedPoints, part: int, parts: int
) -> Iterator[Pairing]:
    yield Pairing(left, right, False, part, parts)


def pooled_cross_variogram(steps: Sequence[Sequence[Samples]], binning: Binning) -> xr.Dataset:
    """Average the cross-variograms of some steps by their pairs, in the bins of the fullest."""
    fullest = max(steps, key=lambda variables: sum(map(len, variables)))
    first = cross_variogram(fullest, binning, Estimator())
    binning, found = Binning(np.append(first.lag_lower, first.lag_upper[-1])), [first]
    for variables in (variables for variables in steps if variables is not fullest):
        with contextlib.suppress(DataError):  # a step without pairs
            found.append(cross_variogram(variables, binning, Estimator()))
    if len(found) == 1:
        return first
    alike = [each.drop_vars("apart") for each in found if each.apart.equals(first.apart)]
    pooled = pool_steps(xr.concat(alike, "step").assign_attrs({STEPS_ATTRIBUTE: "step"}))
    return pooled.assign(apart=first.apart)
