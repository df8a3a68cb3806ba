"""From labelled data to an automatic fit: its samples, its targets, and the process it chose."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.blocks import EqualBlocks
from xgeostat.data.samples import Samples, choose_variable, concatenate
from xgeostat.data.targets import choose_targets, extract_targets
from xgeostat.drift.prior import NamedTerms, name_terms
from xgeostat.drift.terms import DEGREES, Categorical, Drift
from xgeostat.errors import DataError, warn
from xgeostat.fitting.likeliest import fit_likeliest
from xgeostat.fitting.model_selection import LEAST_LOCATIONS, fullest_steps
from xgeostat.fitting.population import Population
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.automatic.areas import deconvolved
from xgeostat.inference.automatic.result import AutoFit
from xgeostat.inference.automatic.search import Choice, Search, residuals
from xgeostat.kernels.blas import single_threaded
from xgeostat.kernels.search.tree import curve_order
from xgeostat.kriging.automatic import oriented_if_possible, some_steps
from xgeostat.kriging.cokriging import with_points_beside
from xgeostat.kriging.covariates import with_covariates
from xgeostat.kriging.problem import (
    KrigingProblem,
    axes_for,
    extract_inputs,
    make_problem,
    prepare_data,
    with_complete_samples,
)
from xgeostat.kriging.spec import KrigingSpec
from xgeostat.labels.axes import is_named_time
from xgeostat.labels.crs import Labelled
from xgeostat.labels.times import is_dated
from xgeostat.margins import BoxCox
from xgeostat.models import Nugget
from xgeostat.tiling.graph import wanted_targets

#: So many targets show their gaps. Masks and covariates are read of at most so many.
_TARGETS, _MOST_READ = 2**14, 2**24
#: A drift is exact if it leaves less than this share of the values' spread.
_EXACT = 1e-10
#: Fewer samples than this that differ from the rest, as wet gauges on a dry day, show neither a
#: direction nor smoothness.
_FEWEST_ODD = 8


def _read(data: Labelled, spec: KrigingSpec, kriging: bool) -> KrigingProblem:
    """Read the samples and the targets as a kriging would. Only that needs a target for points."""
    data, spec = prepare_data(data, spec)
    axes = axes_for(data, spec)
    variable = choose_variable(data, spec.var, axes, categorical=False)
    inputs = extract_inputs(data, variable, axes, spec, divisible=True)
    if spec.target is None and not kriging:
        targets = extract_targets(data, axes)
    else:
        targets = choose_targets(data, spec.target, axes, "krige")
    problem = make_problem(data, variable, spec, inputs, targets, gaussian=False)
    return with_covariates(problem)


def fit_offered(data: Labelled, spec: KrigingSpec, kriging: bool) -> tuple[AutoFit, KrigingProblem]:
    """Fit, and do so again if samples were left out for lack of a covariate that is dropped."""
    problem = with_complete_samples(offered := _read(data, spec, kriging))
    fit, warning = _fit(with_points_beside(problem) if spec.secondary is not None else problem)
    drift, lost = fit._as_process().drift, len(problem.samples) < len(offered.samples)
    rasters = {c: r for c, r in (problem.spec.rasters or {}).items() if c in drift.covariates}
    if lost and len(drift.covariates) < len(problem.method.drift.covariates):
        given = {each: rasters.get(each, str(each.name)) for each in drift.covariates}
        kept = [Categorical(item) if each.categorical else item for each, item in given.items()]
        degree = [name for name in DEGREES if drift.degree and DEGREES[name] == drift.degree]
        return fit_offered(data, replace(spec, drift=[*degree, *kept] or None), kriging)
    if warning:
        warn(warning)
    return fit._keeping(rasters), problem


def _fit(problem: KrigingProblem) -> tuple[AutoFit, str | None]:
    areal = problem.method.support is not None
    problem, oriented = (problem, False) if areal else oriented_if_possible(problem)
    steps, limits = _steps(problem)
    drift, samples = problem.method.drift, concatenate(steps)
    terms = name_terms(drift, samples)
    population = Population.pooled(
        [Population.of(step, terms.at(step.coordinates, step.columns).T) for step in steps]
    )
    linear = areal or problem.record or not isinstance(problem.blocks, EqualBlocks | None)
    parts = _parts(drift, terms)
    with single_threaded():
        choice = _choose(problem, population, parts, oriented, None if linear else limits)
    covariates = tuple(each for each in drift.covariates if each.name in choice.kept)
    drift = Drift(drift.degree if DEGREES.keys() & choice.kept else 0, covariates)
    if areal:
        columns = [0, *(column for name in choice.kept for column in parts[name])]
        choice = deconvolved(choice, problem, drift, residuals(population, None, columns))
    return AutoFit(_as_process(choice, drift, samples), choice.options), choice.warning


def _steps(problem: KrigingProblem) -> tuple[list[Samples], tuple[float, float]]:
    """Return the samples of some steps, and the least and the greatest value of all of them."""
    if not problem.series:
        values = problem.samples.values
        return [problem.samples], (float(values.min()), float(values.max()))
    limits = [math.inf, -math.inf]

    def noted(samples: Samples) -> Samples:
        limits[:] = min(limits[0], samples.values.min()), max(limits[1], samples.values.max())
        return samples

    if not (steps := some_steps(problem.series, problem.method, noted)):
        raise DataError(f"No step of {problem.samples.name!r} has a valid sample.")
    timed = any(
        is_named_time(dim, labels) or is_dated(labels)
        for dim, labels in problem.series.steps.coordinates.items()
    )
    return steps if timed else _levelled(steps), (float(limits[0]), float(limits[1]))


def _levelled(steps: list[Samples]) -> list[Samples]:
    """Give bands one spread, lest that with the largest numbers make every choice."""
    spreads = np.array([step.values.std() for step in steps])
    factors = np.median(spreads) / spreads if spreads.all() else np.ones(len(steps))
    return [replace(step, values=step.values * n) for step, n in zip(steps, factors, strict=True)]


def _parts(drift: Drift, terms: NamedTerms) -> dict[str, list[int]]:
    """List the columns of the design matrix for any polynomial, and for each covariate."""
    sizes = {
        name: terms.polynomials.size - 1
        for name in DEGREES
        if DEGREES[name] == (drift.degree or -1)
    }
    for covariate, classes in terms.classes.items():
        sizes[str(covariate.name)] = 1 if classes is None else len(classes) - 1
    ends = np.cumsum([1, *sizes.values()])
    return {name: [*range(ends[n], ends[n + 1])] for n, name in enumerate(sizes)}


def _choose(
    problem: KrigingProblem,
    population: Population,
    parts: dict[str, list[int]],
    oriented: bool,
    limits: tuple[float, float] | None,
) -> Choice:
    """Search, or give a plain answer if the samples leave nothing to choose."""
    name, values = problem.samples.name, population.values
    steps = population.steps
    if len(values) > len(steps) and not any(np.ptp(values[rows]) for rows in steps):
        return Choice(None, (), Nugget(0), warning=f"{name!r} is constant, and so is its map.")
    if len(population) < LEAST_LOCATIONS or len(population) == len(steps):
        most = max(rows.stop - rows.start for rows in steps)
        raise DataError(
            f"{name!r} lies at only {most} location(s), too few for a fit. Give krige a model."
        )
    terms = population.drift.shape[1]
    exact = np.ptp(residuals(population, None, [*range(terms)]).values) < _EXACT * np.ptp(values)
    if exact and len(values) > terms + 2:
        warning = f"The covariates give {name!r} exactly."
        return Choice(None, tuple(parts), Nugget(0), warning=warning)
    if not exact and (checked := fullest_steps(population)):
        search = Search.of(checked, _some_targets(problem), parts, oriented)
        if (odd := np.count_nonzero(checked.values != np.median(checked.values))) >= _FEWEST_ODD:
            return search.run(limits)
        warning = (
            f"All but {odd} of the samples of {name!r} are alike, so its map is a rough guess."
        )
        return replace(search, oriented=False, rough=True).run(limits)._replace(warning=warning)
    model = fit_likeliest(residuals(population, None, [0]), oriented, rough=False)[0]
    floor = BoxCox(1) if limits and not limits[0] else None
    warning = (
        f"{name!r} has too few samples to test any choice on. It gets a plain model with no drift, "
        "whose error bars are a rough guess."
    )
    return Choice(floor, (), model, warning=warning)


def _some_targets(problem: KrigingProblem) -> Array:
    """Return some of the wanted targets, in the space of the samples and in curve order."""
    targets, size = problem.targets, math.prod(problem.targets.shape)
    wanted = _wanted(problem) if size <= _MOST_READ else np.empty(0, np.intp)
    count = len(wanted) or size
    random = np.random.default_rng(0)
    drawn = random.integers(count, size=_TARGETS) if count > _TARGETS else np.arange(count)
    cells = np.unravel_index(wanted[drawn] if len(wanted) else drawn, targets.shape)
    given = [np.broadcast_to(axis, targets.shape)[cells] for axis in targets.coordinates]
    points = problem.layout.locator(given)
    points = points[:, ~np.isnan(points).any(axis=0)]
    return points[:, curve_order(points)] if points.size else points


def _wanted(problem: KrigingProblem) -> Indices:
    """List the targets that lie in the mask and have their covariates, at any step."""
    shape, wanted = problem.targets.shape, wanted_targets(problem.targets, problem.mask)
    for values in problem.covariates.values():
        known = xr.Variable(range(values.ndim), values).notnull()
        wanted = wanted & known.any(known.dims[: values.ndim - len(shape)]).values
    return np.flatnonzero(np.broadcast_to(wanted, shape))


def _as_process(choice: Choice, drift: Drift, samples: Samples) -> FittedProcess:
    """Return the process, with the least-squares coefficients for fields that have no samples."""
    terms, transform = name_terms(drift, samples), choice.transform
    some = samples.take(slice(None, None, 1 + len(samples) // 2**16))
    design = terms.at(some.coordinates, some.columns).T
    scores = transform._forward(some.values) if transform else some.values
    sizes = np.linalg.norm(design, axis=0).clip(1e-300)
    coefficients = np.linalg.lstsq(design / sizes, scores, rcond=1e-12)[0] / sizes
    process = FittedProcess(choice.model, drift, terms, None, None, adaptation=choice.adaptation)
    return replace(process, components=(Component(choice.model, transform, coefficients),))
