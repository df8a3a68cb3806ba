"""The covariates of a kriging at its targets, and under those samples that lack them."""

from dataclasses import replace
from typing import Any

from xgeostat.data.covariates import (
    Covariate,
    at_targets,
    made_comparable,
    under_samples,
    warn_if_unusable,
)
from xgeostat.data.series import (
    along_steps,
)
from xgeostat.drift.raster_values import Footprints
from xgeostat.errors import warn
from xgeostat.kriging.problem import KrigingProblem, Problem
from xgeostat.kriging.rasters import (
    raster_at_targets,
)


def with_covariates(problem: Problem) -> Problem:
    """Read the covariates at the targets, and under the samples those that the data lacks."""
    series, samples, targets = problem.series, problem.samples, problem.targets
    covariates, unread = {}, dict(problem.unread)
    for covariate in problem.method.target_covariates:
        if covariate in (problem.spec.rasters or ()):
            covariates[covariate] = at_targets_of(problem, covariate)
            warn_if_unusable(covariate, None, covariates[covariate])
            continue
        along = along_steps(targets, covariate.name, series.steps) if series else targets
        values = covariates[covariate] = at_targets(covariate, along)
        sampled = series.values_of(covariate) if series else samples.columns.get(covariate)
        if sampled is not None:
            covariates[covariate] = made_comparable(
                covariate, sampled, samples, values, problem.data, targets
            )
        elif covariate in problem.method.covariates and len(samples) and not series:
            unread[covariate] = under_samples(covariate, values, targets, samples)
        elif series and covariate in set(problem.method.covariates) - series.columns.keys():
            series = series.with_target(covariate, targets)
        warn_if_unusable(covariate, None if series else sampled, values)
        if series and along is targets and series.varies(covariate):
            warn(
                f"{covariate.name!r} differs between the steps of the data, but the target has one "
                "for all of them."
            )
    return replace(problem, series=series, covariates=covariates, unread=unread)


def at_targets_of(problem: KrigingProblem, covariate: Covariate) -> Any:
    """Return a covariate over the targets: from its raster, or else from their variable."""
    if (raster := (problem.spec.rasters or {}).get(covariate)) is None:
        return at_targets(covariate, problem.targets)
    blocks, axes = problem.blocks, problem.samples.axes
    footprints = Footprints(blocks, problem.geometry, axes) if blocks else None
    arguments = problem.data, problem.targets, footprints, problem.steps
    return raster_at_targets(raster, covariate, *arguments)
