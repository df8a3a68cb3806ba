"""Gaussian kriging from intervals, each of which is replaced by a measurement with an error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.covariance.likelihood import Covariances, gaussian_likelihood
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.propagation import Bounds, LinearMean, Propagation
from xgeostat.covariance.regularization import RESCUES
from xgeostat.covariance.vecchia import Vecchia
from xgeostat.data.intervals import Interval, apply_interval, bounds_of
from xgeostat.data.samples import ERRORS, Samples
from xgeostat.drift.prior import KnownDrift, name_terms
from xgeostat.errors import DataError, ModelError, require_memory, warned_once
from xgeostat.fitting.separation import is_separated
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.mixture import impossible_values
from xgeostat.kriging.outputs.values import Values
from xgeostat.kriging.plan import Plan, make_plan, make_trend
from xgeostat.kriging.spec import Spec
from xgeostat.labels.crs import Labelled
from xgeostat.margins import Transform
from xgeostat.models import Extended, Model, Nugget
from xgeostat.models.packing import search_scaling

#: Up to so many locations, every cavity is given all the others.
_MOST_EXACT = 1500
#: A combination of the drift's terms with less than this share of their size is rounding.
_REDUNDANT = 1e-13


def with_interval_applied(data: Labelled, spec: Spec) -> tuple[Labelled, Spec]:
    """Turn an `Interval` into limits among the values, with their flags and far ends."""
    assert isinstance(spec.censored, Interval)
    data, name, flags, far_ends = apply_interval(data, spec.var, spec.censored)
    return data, replace(spec, var=name, censored=flags, far_ends=far_ends)


def has_intervals(samples: Samples, method: Method) -> bool:
    """Tell whether any sample is censored, in a kriging of values and not of indicators."""
    return not method.coding.layers and bool(samples.censored.any())


def plan_intervals(
    samples: Samples, method: Method, plan: Callable[[Samples, Method], Plan]
) -> Plan:
    """Plan each row by itself, for its model and transform decide on its pseudo-measurements.

    A moving neighbourhood may hold nothing but limits, which say next to nothing of its mean. So
    there a drift is estimated once from all samples, and then taken for known.
    """
    intervals = _Intervals.of(samples, method)
    if intervals.is_separated():
        raise DataError(
            f"The mean of {samples.name!r} cannot be estimated, because all its samples, or all of "
            "one part of the drift, are censored on one side. Give mean=, or a simpler drift."
        )
    components = method.process.components if method.process else ()
    transforms = [component.transform for component in components] or [None]
    parts, drifts = [], []
    with warned_once():
        for row, (model, transform) in enumerate(zip(method.given_models, transforms, strict=True)):
            alone = replace(method, coding=Values(False), models=(model,))
            if added := intervals.needed_nugget(alone, transform):
                model = _with_nugget(model, added)
            measured, coefficients = intervals.measure(model, transform)
            alone = _knowing(replace(alone, models=(model,)), samples, [coefficients])
            planned = plan(measured, alone)
            part = planned.parts[0]
            parts.append(replace(part, rows=[row], added_nugget=part.added_nugget + added))
            drifts.append(coefficients)
    method = _knowing(method, samples, drifts)
    summary = method.coding.summary(samples, samples)
    return Plan(
        method, tuple(parts), make_trend(samples, method), None, summary, planned.term_names
    )


def _with_nugget(model: Model, added: float) -> Model:
    spatial = model._spatial + Nugget(added)
    return Extended(spatial, model.scales) if isinstance(model, Extended) else spatial


def has_mean(samples: Samples, method: Method) -> bool:
    """Tell whether some samples with intervals determine the mean that a method needs."""
    return not _Intervals.of(samples, method).is_separated()


def _is_global(samples: Samples, method: Method) -> bool:
    return not method.continuous and all(
        search.radius is None and search.max_points >= len(samples) for search in method.searches
    )


def _knowing(method: Method, samples: Samples, coefficients: list[Array]) -> Method:
    """Give a moving neighbourhood the coefficients of an unknown drift, as a row for each model."""
    if method.means or _is_global(samples, method):
        return method
    terms = name_terms(method.drift, samples)
    known = KnownDrift(terms, np.array(coefficients), np.empty((len(terms.names), 0)))
    return replace(method, means=(known,))


@dataclass(frozen=True)
class _Intervals:
    """The bounds and the mean at each distinct location of some samples."""

    samples: Samples
    method: Method
    bounds: Bounds
    #: The known part of the mean, the rest, and the matrix from its weights to coefficients.
    offset: Array
    mean: LinearMean
    conversion: Array

    @classmethod
    def of(cls, samples: Samples, method: Method) -> "_Intervals":
        duplicates = find_duplicates(samples)
        bounds = Bounds(*bounds_of(samples)).averaged(duplicates)
        if method.means:
            rows, means = make_trend(samples, method).at(samples.coordinates, samples.columns, None)
            assert means is not None
            mean = LinearMean(duplicates.average(rows).T, restricted=True, prior=True)
            return cls(
                samples, method, bounds, duplicates.average(means[0]), mean, np.eye(len(rows))
            )
        rows = name_terms(method.drift, samples).at(samples.coordinates, samples.columns)
        design, conversion = _orthonormal(duplicates.average(rows).T)
        mean = LinearMean(design, restricted=True, prior=False)
        return cls(samples, method, bounds, np.zeros(len(design)), mean, conversion)

    def is_separated(self) -> bool:
        """Tell whether the intervals leave an unknown mean free to run off."""
        known = np.isfinite(self.bounds.limits)
        design = self.mean.design[known]
        return not self.mean.prior and (
            not known.any() or is_separated(self.bounds.sides[known], design)
        )

    def needed_nugget(self, method: Method, transform: Transform | None) -> float:
        """Return what the exact samples need added to a model, lest the cavities be wild."""
        (model,), locations = method.given_models, find_duplicates(self.samples).locations
        exact = np.flatnonzero(~self.bounds.censored[locations])
        if model.nugget >= RESCUES[-1] * model.total_sill or len(exact) < 2:
            return 0.0
        scores = replace(self.samples, values=self._scores(transform)[0, locations])
        return make_plan(scores.take(exact), replace(method, process=None)).added_nugget

    def measure(self, model: Model, transform: Transform | None) -> tuple[Samples, Array]:
        """Return the samples as scores with errors, and the coefficients of their drift."""
        samples, duplicates = self.samples, find_duplicates(self.samples)
        bounds = Bounds(*self._scores(transform) - self.offset)
        sites, scaling = samples.take(duplicates.starts), search_scaling(model._spatial)
        covariances: Covariances = (
            Vecchia(sites.coordinates, neighbors, scaling, columns=sites.columns)
            if (neighbors := self._neighbors(len(sites)))
            else Dense(sites.coordinates, False, sites.columns)
        )
        propagate = Propagation.of(covariances, sites, self.bounds.censored, neighbors, scaling)
        found = propagate(model, bounds, self.mean, duplicates.errors)
        if found is None or (factor := covariances.factor(model, found.errors)) is None:
            raise ModelError(
                f"The intervals of {samples.name!r} can hardly occur under {model}. Check its "
                "units, add a nugget, or fit it with fit_likelihood(censored=)."
            )
        fit = gaussian_likelihood(factor, found.values, self.mean.design, prior=self.mean.prior)
        # The samples at a location are merged again later, which divides their errors.
        errors = found.errors * np.bincount(duplicates.locations)
        columns = samples.columns | {ERRORS: errors[duplicates.locations]}
        values = (found.values + self.offset)[duplicates.locations]
        weights = fit.weights if self.mean.design.size else np.empty(0)
        return replace(samples, values=values, columns=columns), self.conversion @ weights

    def _scores(self, transform: Transform | None) -> Array:
        ends = np.array(
            self.bounds if transform is None else transform._forward_intervals(*self.bounds)
        )
        if transform and (outside := np.isnan(ends).any(axis=0)).any():
            raise impossible_values(self.samples.name, self.bounds.limits[outside], transform)
        return ends

    def _neighbors(self, count: int) -> int | None:
        """Return the number of neighbours of a cavity, or None for all."""
        if count > _MOST_EXACT and not _is_global(self.samples, self.method):
            return DEFAULT_NEIGHBORS
        purpose = f"Propagating intervals among {count:,} locations"
        require_memory(40.0 * count**2, purpose, "Give neighbors=32.")
        return None


def _orthonormal(design: Array) -> tuple[Array, Array]:
    """Return columns with a mean square of 1 that span a design, and the matrix that gives them."""
    sizes = np.abs(design).max(axis=0)
    sizes[sizes == 0] = 1
    columns, lengths, directions = np.linalg.svd(design / sizes, full_matrices=False)
    kept, root = lengths > _REDUNDANT * lengths[0], math.sqrt(len(design))
    return root * columns[:, kept], root * directions[kept].T / lengths[kept] / sizes[:, None]
