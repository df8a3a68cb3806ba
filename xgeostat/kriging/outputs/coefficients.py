"""The coefficients of each target's local drift, on the terms that a fit would name."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.system import Solution
from xgeostat.data.results import Layers, Output
from xgeostat.data.samples import Samples
from xgeostat.data.series import Series, without_gaps
from xgeostat.drift.prior import name_terms
from xgeostat.drift.terms import Drift
from xgeostat.kriging.plan import Plan
from xgeostat.tiling.series import each_step


def describe_coefficients(drift: Drift, samples: Samples, series: Series | None) -> Output:
    """Describe the coefficients, with the classes of complete samples or of a series' steps."""
    keys = [covariate for covariate in drift.covariates if covariate.categorical]
    steps = (without_gaps(step) for _, step in each_step(series)) if series and keys else [samples]
    found = [[np.unique(step.columns[key]) for key in keys] for step in steps if len(step)]
    classes = zip(keys, map(np.concatenate, zip(*found, strict=True)), strict=True)
    names = name_terms(drift, replace(samples, columns=dict(classes))).names
    layers = Layers("term", np.array(names), {"long_name": "term of the drift"})
    # Far from the origin the terms all but cancel, which float32 could not follow.
    return Output("float64", {"long_name": "coefficient of the local drift"}, layers)


def name_coefficients(plan: Plan, solution: Solution, names: Sequence[str]) -> Array:
    """Return a row for each of some names, from the coefficients of a plan's own terms."""
    trend, system, found = plan.trend, plan.parts[0].system, solution.coefficients
    if trend.known:
        steps = zip(trend.known.spread.T, found, strict=True)
        shift = sum((np.c_[spread] * normal for spread, normal in steps), np.zeros(found.shape[1]))
        found = np.c_[trend.known.coefficients[0]] + shift
    elif trend.means:  # that of normal scores, or of a fit
        found = np.full((1, found.shape[1]), trend.means[0])
    else:
        found[0] += system.offsets[0, 0]
        found = np.delete(found, system.terms.size + trend.covariates.last_classes, axis=0)
    rows = dict(zip(plan.term_names, found, strict=True))
    lacking = np.full(found.shape[1], np.nan)
    return np.where(solution.solved, [rows.get(name, lacking) for name in names], np.nan)
