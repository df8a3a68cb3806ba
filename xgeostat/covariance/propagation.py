"""Expectation propagation (EP): each interval becomes one measurement with an error.

The *cavity* of a location is its kriging from all the others. Its pseudo-measurement is the one
that changes the cavity's mean and variance just as cutting it to the interval does. That changes
the other cavities, so it is repeated until nothing moves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xgeostat.arrays import Array, Flags, Indices
from xgeostat.covariance.cholesky import Dense, cholesky
from xgeostat.covariance.duplicates import Duplicates
from xgeostat.covariance.extension import further_coordinates
from xgeostat.covariance.likelihood import Covariances, gaussian_likelihood
from xgeostat.covariance.regularization import JITTER, RESCUES
from xgeostat.covariance.truncation import truncated_normal
from xgeostat.covariance.vecchia import OrderedBatch, condition, location_records
from xgeostat.data.samples import Columns, Samples
from xgeostat.drift.terms import polynomial_terms
from xgeostat.kernels.compilation import check_interrupt
from xgeostat.kernels.search.neighbors import NeighborLists, share_lists
from xgeostat.models import Model
from xgeostat.models.packing import pack

#: The iteration ends when moments match to this, in units of the cavity. A given start is kept if
#: it is within ten times that: the likelihood is stationary there, so finite differences are sound.
MATCHED = 1e-5
#: A closer match is given up after so many sweeps without progress, which rounding then prevents.
_MOST_SWEEPS, _MOST_IDLE = 500, 5
#: A pseudo-measurement leaves between these shares of its cavity's variance.
_LEAST_SHARE, _MOST_SHARE = 1e-8, 1 - 1e-6
_LEAST_STEP, _FAR = 0.05, 1e3
_AT_ONCE = 2**14

#: From the values and the error variances of the pseudo-measurements, their cavities' means and
#: variances, or None if the covariances are singular.
_Cavities = Callable[[Array, Array], tuple[Array, Array] | None]


class Bounds(NamedTuple):
    """The ends between which the value at each location lies. They are equal if it is exact."""

    lower: Array
    upper: Array

    @property
    def limits(self) -> Array:
        """The exact values, and a finite end of each interval."""
        return np.where(self.upper < math.inf, self.upper, self.lower)

    @property
    def censored(self) -> Flags:
        """Which locations have an interval."""
        return self.lower < self.upper

    @property
    def sides(self) -> Array:
        """-1 where the lower end is open, 1 where the upper one is, and otherwise 0."""
        return 1.0 * (self.upper == math.inf) - (self.lower == -math.inf)

    def averaged(self, duplicates: Duplicates) -> "Bounds":
        """Return the bounds of the mean at each location, which are the means of the bounds."""

        def average(ends: Array, infinity: float) -> Array:
            is_open = ends == infinity
            finite = duplicates.average(np.where(is_open, 0, ends))
            return np.where(duplicates.average(1.0 * is_open) > 1e-12, infinity, finite)

        return Bounds(average(self.lower, -math.inf), average(self.upper, math.inf))


class LinearMean(NamedTuple):
    """A mean of ``design @ weights``, whose weights are treated as `gaussian_likelihood` says."""

    design: Array
    restricted: bool
    prior: bool


class PseudoMeasurements(NamedTuple):
    """A value and an error variance at each location, which stand for what is known there."""

    values: Array
    errors: Array
    #: The log-likelihood of the intervals, less that of the measurements that stand for them.
    correction: float
    #: Both again at only the intervals, free of units, as a start under other parameters.
    state: Array


@dataclass(frozen=True)
class Propagation:
    """Finds the pseudo-measurements of intervals at fixed locations, under any model."""

    covariances: Covariances
    #: Of shape (3, count), in curve order, and any covariates that are further axes.
    coordinates: Array
    columns: Columns
    #: The locations that have an interval.
    loose: Indices
    #: Unless the covariances are dense, the nearest others of each of those.
    batches: tuple[OrderedBatch, ...]

    @classmethod
    def of(
        cls,
        covariances: Covariances,
        sites: Samples,
        censored: Flags,
        neighbors: int | None,
        scaling: Array | None,
    ) -> "Propagation":
        """Take cavities from all sites, or from so many `neighbors` along an anisotropy."""
        coordinates = sites.coordinates - sites.coordinates.mean(axis=1, keepdims=True)
        scaled = coordinates if scaling is None else scaling @ coordinates
        loose = np.flatnonzero(censored)
        batches = _nearest_others(scaled, loose, neighbors) if neighbors else ()
        return cls(covariances, coordinates, sites.columns, loose, batches)

    def __call__(
        self,
        model: Model,
        bounds: Bounds,
        mean: LinearMean,
        errors: Array | float = 0.0,
        start: Array | None = None,
        tolerance: float = MATCHED,
    ) -> PseudoMeasurements | None:
        """Propagate bounds on values with some `errors`, or return None if that fails."""
        errors, loose = np.broadcast_to(errors, bounds.lower.shape).copy(), self.loose
        unit = math.sqrt(model.total_sill + errors.mean())
        values = bounds.limits
        # An interval that is open on both sides says as little as one that ends far away.
        if (vacant := np.isinf(values)).any():
            values[vacant] = 0 if vacant.all() else values[~vacant].max()
            bounds = Bounds(bounds.lower, np.where(vacant, values + _FAR * unit, bounds.upper))
        kind = _ExactCavities if isinstance(self.covariances, Dense) else _LocalCavities
        cavities = kind(self, model, values, errors, mean)
        lower, upper = bounds.lower[loose], bounds.upper[loose]
        if start is None:
            widths = np.minimum((upper - lower) / unit, 1)
            start = np.array([np.where(widths < 1, -widths / 2, 0), widths**2 + _LEAST_SHARE])
        first = values[loose] + unit * start[0], unit**2 * start[1]
        if not unit or (found := _iterate(cavities, lower, upper, *first, tolerance)) is None:
            return None
        measured, added, correction = found
        state = np.array([(measured - values[loose]) / unit, added / unit**2])
        values[loose], errors[loose] = measured, errors[loose] + added
        return PseudoMeasurements(values, errors, correction, state)


def _iterate(
    cavities: _Cavities, lower: Array, upper: Array, values: Array, errors: Array, tolerance: float
) -> tuple[Array, Array, float] | None:
    """Update all pseudo-measurements at once, by steps that shorten where they overshoot."""
    step, last, history = 1.0, np.zeros((2, len(values))), list[float]()
    for sweep in range(_MOST_SWEEPS):
        check_interrupt()
        if (cavity := cavities(values, errors)) is None:
            return None
        means, variances = cavity
        spreads, totals = np.sqrt(variances), variances + errors
        cut = truncated_normal((lower - means) / spreads, (upper - means) / spreads)
        shares = cut.variance.clip(_LEAST_SHARE, _MOST_SHARE)
        mismatch = np.array(
            [cut.mean - spreads * (values - means) / totals, shares - errors / totals]
        )
        if not np.isfinite(mismatch).all():
            return None
        history.append(np.abs(mismatch).max())
        stalled = sweep - np.argmin(history) >= _MOST_IDLE and history[-1] < MATCHED
        if stalled or history[-1] < tolerance * (1 if sweep else 10):
            deviances = (values - means) ** 2 / totals + np.log(2 * math.pi * totals)
            return values, errors, float((cut.log_probability + deviances / 2).sum())
        overshot = (mismatch * last).sum() < -0.3 * (last**2).sum()
        step, last = max(step * 0.6, _LEAST_STEP) if overshot else min(step * 1.1, 1), mismatch
        kept, added = (1 - step) / errors, step * (1 - shares) / (shares * variances)
        errors = 1 / (kept + added)
        values = values + errors * added * (means + spreads * cut.mean / (1 - shares) - values)
    return None


class _ExactCavities:
    """Cavities given all locations. The exact values are eliminated once."""

    def __init__(
        self, propagation: Propagation, model: Model, values: Array, errors: Array, mean: LinearMean
    ) -> None:
        loose, self._restricted = propagation.loose, mean.restricted
        self._limits, self._precision = values[loose], None
        if (factor := propagation.covariances.factor(model, errors)) is None:
            return
        # The unknowns are how far each loose value lies from its limit, and the drift's weights.
        picks = np.zeros((len(values), len(loose)))
        picks[loose, np.arange(len(loose))] = 1
        whitened = factor.whiten(np.hstack([picks, -mean.design]))
        self._precision, self._pull = whitened.T @ whitened, -factor.whiten(values) @ whitened
        np.einsum("ii->i", self._precision)[len(loose) :] += mean.prior

    def __call__(self, values: Array, errors: Array) -> tuple[Array, Array] | None:
        if self._precision is None:
            return None
        count, excess = len(values), values - self._limits
        precision, pull = self._precision.copy(), self._pull.copy()
        np.einsum("ii->i", precision)[:count] += 1 / errors
        pull[:count] += excess / errors
        if (root := cholesky(precision)) is None:
            return None
        means = root.solve(pull)[:count]
        inverse = scipy.linalg.lapack.dtrtri(root.lower, lower=True, overwrite_c=True)[0]
        # Without the rows of the weights, those count as known.
        inverse = inverse[: None if self._restricted else count, :count]
        marginal = 1 / np.einsum("ij,ij->j", inverse, inverse)
        variances = 1 / np.maximum(marginal - 1 / errors, JITTER * marginal)
        return self._limits + means + variances / errors * (means - excess), variances


@dataclass(frozen=True)
class _LocalCavities:
    """Cavities given the nearest locations, about a drift that is estimated from all."""

    propagation: Propagation
    model: Model
    values: Array
    errors: Array
    mean: LinearMean

    def __call__(self, measured: Array, added: Array) -> tuple[Array, Array] | None:
        loose, model = self.propagation.loose, self.model
        values, errors = self.values.copy(), self.errors.copy()
        values[loose], errors[loose] = measured, errors[loose] + added
        if (drift := self._drift(values, errors)) is None:
            return None
        terms, residuals = polynomial_terms(None, 3, False), values - drift
        further = further_coordinates(model._further_axes, self.propagation.columns, len(values))
        records = location_records(
            np.vstack([self.propagation.coordinates, further]), terms, errors
        )
        nuggets = [model.nugget + share * model.total_sill for share in (JITTER, *RESCUES)]
        packed, means, variances = pack(model._spatial), [], []
        for batch in self.propagation.batches:
            found = condition(packed, nuggets, records, batch)
            means.append((found.weights * residuals[found.neighbors]).sum(axis=1))
            variances.append(np.maximum(found.variances, JITTER * model.total_sill))
        return drift[loose] + np.hstack(means), np.hstack(variances) + self.errors[loose]

    def _drift(self, values: Array, errors: Array) -> Array | None:
        design, _, prior = self.mean
        if not design.size:
            return np.zeros(len(values))
        if (factor := self.propagation.covariances.factor(self.model, errors)) is None:
            return None
        return design @ gaussian_likelihood(factor, values, design, prior=prior).weights


def _nearest_others(coordinates: Array, targets: Indices, width: int) -> tuple[OrderedBatch, ...]:
    tree, batches = scipy.spatial.KDTree(coordinates.T), []
    ranks, everything = range(2, min(width + 1, tree.n) + 1), np.arange(tree.n, dtype=np.int32)
    for some in np.split(targets, range(_AT_ONCE, len(targets), _AT_ONCE)):
        points = np.sort(tree.query(tree.data[some], [*ranks])[1]).astype(np.int32)
        counts, none = (np.full(len(some), number, np.int32) for number in (len(ranks), -1))
        lists = NeighborLists(len(some), len(ranks), points.ravel(), counts, none)
        batches.append(OrderedBatch(some, share_lists(lists, tree.n), everything))
    return tuple(batches)
