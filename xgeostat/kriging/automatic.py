"""Fitting the models that were not given, to suit the kind of kriging."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.covariance.system import SampleRows
from xgeostat.data.samples import Samples, facing_north, in_curve_order
from xgeostat.data.series import Series
from xgeostat.data.variograms import extract_cross_bins
from xgeostat.drift.terms import residuals, terms_of
from xgeostat.errors import DataError
from xgeostat.fitting.generalized import fit_generalized
from xgeostat.fitting.model_selection import LEAST_LOCATIONS, fit_samples, predicts_better
from xgeostat.fitting.options import AUTO, FitOptions, parse_families
from xgeostat.fitting.population import Population
from xgeostat.fitting.unfolded import unfolded
from xgeostat.kriging.deconvolution import fit_point_model
from xgeostat.kriging.method import Method, check_model
from xgeostat.kriging.plan import make_trend, where_known
from xgeostat.kriging.problem import Problem
from xgeostat.kriging.series import usable_samples, with_errors_times
from xgeostat.models import Flexible, GeneralizedCovariance, Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.tiling.series import each_step
from xgeostat.variography.empirical.cross import pooled_cross_variogram
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import usual_subsample
from xgeostat.variography.empirical.lags import Binning, bin_edges, binned_lags, parse_cones
from xgeostat.variography.empirical.pairs import PooledPairs, PooledStep, ScatteredPairs
from xgeostat.variography.empirical.variable import Variable, make_basis
from xgeostat.variography.iteration import Estimation
from xgeostat.variography.least_squares.bins import fit_bins, warn_of_fits
from xgeostat.variography.least_squares.coregionalization import (
    coregionalize,
    fit_coregionalization,
)
from xgeostat.variography.scaling import scale_of

#: The directions of the variogram that a flexible model with two axes is fitted to.
_DIRECTIONS = np.arange(0, 180, 22.5)
#: A pooled fit takes about so many pairs in all, and from each step at least so many samples.
_PAIRS, _FEWEST = 2e9, 2000
#: The automatic fit of a series keeps at most so many steps, and about so many samples.
_MOST_POOLED_STEPS, _MOST_POOLED = 1024, 2**21
#: A coregionalization is fitted to at most so many samples of each variable, at so many steps.
_MOST_FOR_COREGIONALIZATION, _MOST_STEPS = 50_000, 100
#: A fitted model, and any warning about it.
_Outcome = tuple[Model, str | None]


def with_fitted_models(problem: Problem) -> Problem:
    """Replace each name among the models by a fit, and put the samples in the space it needs."""
    samples, series, method = problem.samples, problem.series, problem.method
    # A prior says nothing of the variogram, which is fitted as if the drift were unknown.
    drifting = method.means and not (method.plain_means or method.learned)
    plain = replace(method, means=()) if drifting else method
    if problem.spec.secondary_names:
        coregionalization, warning = _fit_coregionalization(samples, series, plain)
        warn_of_fits({None: warning})
        return replace(problem, method=replace(method, models=(coregionalization,)))
    if method.support:
        of_points, warning = fit_point_model(scaled_steps(problem), plain, str(method.models[0]))
        warn_of_fits({None: warning})
        return replace(problem, method=replace(method, models=(of_points,)))
    layers, models, warnings = method.coding.layers, [], dict[Any, str | None]()
    north, oriented = oriented_if_possible(problem) if AUTO in method.models else (problem, False)
    for row, label in enumerate(layers.labels.tolist() if layers else [None] * len(method.models)):
        model, warnings[label] = method.models[row], None
        if isinstance(model, str):
            source = north if model == AUTO else problem
            model, warnings[label] = _fit_row(source, plain, row, oriented)
            check_model(model, plain, samples)
        models.append(model)
    if method.learned and "no spatial structure" in (warnings[None] or ""):
        warnings = {}  # a regression that leaves only noise has done its work
    warn_of_fits(warnings)
    problem = oriented_if_possible(problem)[0] if any(map(is_oriented, models)) else problem
    return replace(problem, method=replace(method, models=tuple(models)))


def scaled_steps(problem: Problem) -> list[Samples]:
    """Return the samples of a single step, or of some steps in the units of their model."""

    def in_units(samples: Samples, scale: float) -> Samples:
        others = tuple(in_units(each, scale) for each in samples.secondary)
        samples = replace(samples, values=samples.values / scale**0.5, secondary=others)
        return with_errors_times(samples, 1 / scale)

    def scaled(samples: Samples) -> Samples | None:
        scale = scale_of(samples.values, problem.spec.scaling)
        return in_units(samples, scale) if scale > 0 else None

    if not problem.series:
        return [problem.samples]
    if not (steps := some_steps(problem.series, problem.method, scaled)):
        raise DataError(f"No step of {problem.samples.name!r} has values that differ. Give model=.")
    return steps


def _fit_row(problem: Problem, method: Method, row: int, oriented: bool) -> _Outcome:
    """Fit one coded row, of a single step or of a series."""
    series, family, scaling = problem.series, str(method.models[row]), problem.spec.scaling
    if not series:
        return _fit_step(*_row(problem.samples, method, row), family, method, oriented)
    try:
        if family != AUTO:
            return _fit_pooled_variogram(series, method, scaling, row)
        steps = some_steps(series, method, functools.partial(_scaled, method, scaling, row))
        if not steps or len(steps[0]) < 2:
            raise DataError("No step has values that differ.")
        if not np.ptp(steps[0].values):
            return Nugget(0), None
        return _fit_automatically(steps, method, oriented)
    except DataError as failure:
        lone = all(len(samples) < 2 for _, samples in each_step(series))
        raise DataError(
            f"No model could be fitted to the steps of {series.frame.name!r}; give model=. "
            f"{'No step has more than 1 valid sample.' if lone else failure}"
        ) from None


def _row(samples: Samples, method: Method, row: int) -> tuple[Samples, SampleRows]:
    """Return one coded row, and the samples that have it."""
    samples = replace(samples, secondary=())
    return where_known(samples, make_trend(samples, method).encode(samples, method.coding), [row])


def _fit_step(
    samples: Samples, data: SampleRows, family: str, method: Method, oriented: bool
) -> _Outcome:
    """Fit one coded row of a single step, in the way that its family needs."""
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, too few for a fit. Give model=.")
    values = data.less_means()[0]
    terms = terms_of(method.degree_with(family), samples)
    rest = residuals(terms, samples.coordinates, data.covariates, values)
    if not np.ptp(rest) and len(samples) > terms.size + len(data.covariates):
        return Nugget(rest[0] ** 2), None
    try:
        if family == GeneralizedCovariance.family:
            centred = replace(samples, values=values)
            return _fit_generalized(centred, data.covariates, method), None
        if not np.ptp(rest):
            raise DataError("The drift has as many terms as that.")
        if family == AUTO:
            model, warning = _fit_automatically([replace(samples, values=rest)], method, oriented)
        else:
            model, warning = _fit_variogram(replace(samples, values=values), family, method)
        return model, warning and (_errors_warning(replace(samples, values=rest)) or warning)
    except DataError as error:
        raise DataError(
            f"No model could be fitted to the {len(samples)} samples of {samples.name!r}; give "
            f"model=. {error}"
        ) from None


def _fit_automatically(steps: Sequence[Samples], method: Method, oriented: bool) -> _Outcome:
    """Choose the structures, the nugget and any anisotropy, for the residuals of some steps."""
    population = _population(steps, method)
    if len(population) < LEAST_LOCATIONS:
        raise DataError(f"They lie at only {len(population)} location(s).")
    error = np.hstack([samples.errors for samples in steps]).mean()
    population = replace(population, total_sill=_total_sill(error, method))
    if method.orientations:
        population, oriented = unfolded(population, method.orientations), False
    return fit_samples(population, oriented, rough=method.coding.layers is not None)


def _population(steps: Sequence[Samples], method: Method) -> Population:
    def drift(samples: Samples) -> Array:
        if (degree := method.degree_with(AUTO)) is None:
            return np.empty((len(samples), 0))
        return make_basis(method.drift, degree, samples).at(samples)

    return Population.pooled([Population.of(samples, drift(samples)) for samples in steps])


def oriented_if_possible(problem: Problem) -> tuple[Problem, bool]:
    """Put the samples where anisotropy has a meaning, and tell whether there is such a space."""
    samples, series = problem.samples, problem.series
    if not samples.space.spherical:
        return problem, True
    try:
        if series:
            series = replace(series, frame=facing_north(series.frame))
            return replace(problem, samples=series.frame, series=series), True
        return replace(problem, samples=in_curve_order(facing_north(samples))), True
    except DataError:  # too wide for north to be one direction
        return problem, False


def some_steps(
    series: Series, method: Method, prepare: Callable[[Samples], Samples | None]
) -> list[Samples]:
    """Prepare every step that can be kriged, and keep evenly spaced ones, in bounded memory.

    Those whose values are all alike are kept only if there are no others.
    """
    kept, alike, stride, count = list[Samples](), list[Samples](), 1, 0
    for _, given in each_step(series):
        usable = usable_samples(given, method)
        if (samples := prepare(usable) if usable else None) is None:
            continue
        if not np.ptp(samples.values):
            alike = max([samples], alike, key=lambda each: sum(map(len, each)))
            continue
        kept += [samples] * (count % stride == 0)
        count += 1
        if len(kept) > _MOST_POOLED_STEPS or (len(kept) > 2 and sum(map(len, kept)) > _MOST_POOLED):
            kept, stride = kept[::2], 2 * stride
    return kept or alike


def _fit_variogram(samples: Samples, family: str, method: Method) -> _Outcome:
    """Fit a family to the empirical variogram by least squares, allowing for the drift."""
    source, variable, drift_samples = ScatteredPairs(samples), Variable(), None
    if method.drift.degree or method.drift.covariates:
        basis = make_basis(method.drift, method.drift.degree or 0, samples)
        variable, drift_samples = variable.detrended(basis, samples), samples
    directed = family == Flexible.family and samples.dimensions == 2
    cones = parse_cones(_DIRECTIONS if directed else None, None, None, samples)
    lags = binned_lags(source, bin_edges(source), cones)
    source = ScatteredPairs(usual_subsample(source, lags.classes.reach))
    estimation = Estimation(source, lags, Estimator(), variable, drift_samples)
    error = samples.errors.mean()
    options = FitOptions(parse_families(family), total_sill=_total_sill(error, method))
    outcome = estimation.iterate(options, error)
    return outcome.model, outcome.warning


def _total_sill(error: float, method: Method) -> float | None:
    """Return the total sill of normal scores, whose variance of 1 includes any errors."""
    rest = 1 - float(error)
    if method.unit_sill and rest <= 0:
        raise DataError(
            f"The mean error_variance, {1 - rest:g}, leaves nothing of the variance of normal "
            "scores, which is 1. It must be in their units, not the data's."
        )
    return rest if method.unit_sill else None


def _errors_warning(samples: Samples) -> str | None:
    """Name the likelier cause of a poor fit, if the errors are more than the data can hold."""
    error, nearby = samples.errors.mean(), np.mean(np.diff(samples.values) ** 2) / 2
    if error <= 1.5 * nearby:
        return None
    return (
        f"The mean error_variance, {error:g}, exceeds the data's own semivariance of {nearby:g}, "
        "which leaves too little for a fit. Is it a variance, in the data's units squared?"
    )


def _fit_generalized(samples: Samples, covariates: Array, method: Method) -> Model:
    duplicates = find_duplicates(samples)
    distinct = samples.take(np.arange(len(samples))[duplicates.starts])
    return fit_generalized(
        replace(distinct, values=duplicates.average(samples.values)),
        duplicates.errors,
        duplicates.average(covariates),
        orders=[0, 1, 2] if method.drift.degree is None else [method.drift.degree],
        neighbors=method.neighborhood.max_points,
    )


def _fit_pooled_variogram(
    series: Series, method: Method, scaling: str | None, row: int
) -> _Outcome:
    """Fit a family to the pooled variogram of the pairs within each step."""
    errors: list[float] = []
    members = functools.partial(_members, series, method, scaling, row, errors)
    source = PooledPairs(in_curve_order(series.frame), members=members)
    bins = Estimator()(source, binned_lags(source, bin_edges(source)), Variable())
    if not np.nanmax(bins.semivariance):
        return Nugget(0), None
    error = float(np.mean(errors))
    options = FitOptions(parse_families(method.models[row]), total_sill=_total_sill(error, method))
    return fit_bins(replace(bins, semivariance=bins.semivariance - error), options)


def _members(
    series: Series, method: Method, scaling: str | None, row: int, errors: list[float]
) -> Iterator[PooledStep]:
    """Yield the residuals of each step, and note the mean error variance of each."""
    most = max(int((2 * _PAIRS / series.steps.count) ** 0.5), _FEWEST)
    for _, given in each_step(series):
        samples = usable_samples(given, method)
        if rest := samples and _scaled(method, scaling, row, samples):
            errors.append(float(rest.errors.mean()))
            yield PooledStep(
                ScatteredPairs(ScatteredPairs(rest).draw(most, seed=0)), Variable(), 1.0
            )


def _scaled(method: Method, scaling: str | None, row: int, samples: Samples) -> Samples | None:
    """Return a step's residuals in the units of the model, or None if they say nothing of it."""
    scale = scale_of(samples.values, scaling)
    if not (scale > 0 and (np.ptp(samples.values) or not method.unit_sill)):
        return None
    rest = _residuals(samples, method, row)
    return with_errors_times(replace(rest, values=rest.values / scale**0.5), 1 / scale)


def _residuals(samples: Samples, method: Method, row: int) -> Samples:
    """Return the samples of one coded row, less its mean or its least-squares drift."""
    samples, data = _row(samples, method, row)
    terms = terms_of(method.degree_with(method.models[row]), samples)
    rest = residuals(terms, samples.coordinates, data.covariates, data.less_means()[0])
    return replace(samples, values=rest)


def _fit_coregionalization(samples: Samples, series: Series | None, method: Method) -> _Outcome:
    """Fit to the cross-variograms of the residuals, pooled over the steps of any series.

    If the automatic model of the primary variable alone predicts it clearly better, that is kept.
    """
    usable: list[Samples | None] = [samples]
    if series:
        usable = [usable_samples(step, method) for _, step in each_step(series)]
    variables = [(step, *step.secondary) for step in usable if step is not None]
    fewest = max((min(each, key=len) for each in variables), key=len, default=None)
    if fewest is None or len(fewest) < 2:
        name = "No step" if fewest is None else repr(fewest.name)
        raise DataError(
            f"{name} has {len(fewest or ())} valid sample, too few for a fit. Give model=."
        )
    variables = [each for each in variables if min(map(len, each)) > 1]
    some = variables[:: -(-len(variables) // _MOST_STEPS)]
    try:
        detrended = [[_detrended(variable, method) for variable in step] for step in some]
        bins = extract_cross_bins(pooled_cross_variogram(detrended, Binning()))
        options = FitOptions(parse_families(method.models[0]))
        model, warning = fit_coregionalization(*bins, options, None)
    except DataError as error:
        raise DataError(f"No coregionalization could be fitted; give model=. {error}") from None
    if method.models[0] != AUTO:
        return model, warning
    alone = replace(method, unit_sill=False)
    primary = [_residuals(replace(step[0], secondary=()), alone, 0) for step in some]
    population = _population(primary, alone)
    if len(population) < LEAST_LOCATIONS or not np.ptp(population.values):
        return model, warning
    direct, doubt = fit_samples(population, not samples.space.spherical, rough=False)
    if predicts_better(direct, model[model.variables[0]], population):
        return coregionalize(direct, detrended), doubt
    return model, warning


def _detrended(samples: Samples, method: Method) -> Samples:
    pairs = ScatteredPairs(replace(samples, secondary=()))
    samples = pairs.draw(_MOST_FOR_COREGIONALIZATION, seed=0)
    return _residuals(samples, method, 0) if method.drift else samples
