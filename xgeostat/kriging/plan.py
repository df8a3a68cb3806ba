"""The plan of a kriging: all that its results depend on besides the targets, settled once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.neighborhood import (
    DEFAULT_NEIGHBORS,
    ContinuousNeighborhood,
    Neighborhood,
)
from xgeostat.covariance.patches import PatchLayout
from xgeostat.covariance.regularization import needed_nugget
from xgeostat.covariance.system import Origins, SampleRows, Solver, System, assemble
from xgeostat.covariance.unfolding import Unfolding
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Reducible, Samples, concatenate
from xgeostat.data.supports import Support
from xgeostat.drift.prior import GaussianPrior, KnownDrift, drift_of_prior, name_terms
from xgeostat.drift.regression import LearnedMean
from xgeostat.drift.terms import CovariateTerms, find_classes, residuals, terms_of
from xgeostat.errors import DataError, ModelError, require_memory, warn, warned_once
from xgeostat.kernels.kriging.drift import Terms
from xgeostat.kriging.markov_bayes import (
    Calibration,
    calibrate_sources,
    markov_model,
    soft_rows,
    warn_if_reversed,
)
from xgeostat.kriging.method import Method
from xgeostat.kriging.outputs.class_updating import ClassPrior, learn_classes
from xgeostat.kriging.outputs.values import Coding, Summary, mean_of_rows
from xgeostat.kriging.short_ranges import warn_if_degrees
from xgeostat.kriging.solvers.areas import AreaSolver
from xgeostat.kriging.solvers.continuous import ContinuousSolver
from xgeostat.kriging.solvers.global_ import factorize
from xgeostat.kriging.solvers.moving import MovingSolver, solve_once
from xgeostat.kriging.solvers.passes import PassSolver
from xgeostat.models import Coregionalization, Model, Nugget
from xgeostat.models.model import drift_order
from xgeostat.models.packing import shape_of

#: Up to this many samples the moving solver is the quicker one even when all are neighbours.
FEW_SAMPLES = 64
#: The samples of one variable, and what is kriged of them.
VariableRows = tuple[Samples, SampleRows]
_USE_MOVING = "Use a moving neighbourhood, such as neighbors=32."


@dataclass(frozen=True)
class Trend:
    """Gives the known means and the covariates' terms, alike at the samples and at the targets."""

    means: tuple[float | Covariate, ...]
    covariates: CovariateTerms
    #: If set, it gives both the means and the terms.
    known: KnownDrift | None = None
    #: If set, it gives the mean: at the samples, that of fits without them.
    learned: LearnedMean | None = None

    def at(
        self, coordinates: Array, columns: Columns, blocks: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the covariates' rows of the design matrix, and any known means."""
        if self.known:
            return self.known.at(coordinates, columns, blocks)
        count = coordinates.shape[1]
        if self.learned:
            return np.empty((0, count)), self.learned.at_targets(columns)[None]
        return self.covariates.rows(columns, count), self.means_at(columns, count)

    def means_at(self, columns: Columns, count: int) -> Array | None:
        """Return the means of each row of values, or None if they are unknown."""
        rows = [columns[m] if isinstance(m, Covariate) else np.full(count, m) for m in self.means]
        return np.array(rows) if rows else None

    def encode(self, samples: Samples, coding: Coding) -> SampleRows:
        """Return the coded values of some samples, with their means and covariates."""
        values = coding.encode(samples)
        if self.learned:
            return SampleRows(values, self.learned.out_of_fold(samples)[None], values[:0])
        covariates, means = self.at(samples.coordinates, samples.columns, None)
        means = None if means is None else np.broadcast_to(means, values.shape)
        return SampleRows(values, means, covariates, prior=self.known is not None)


def make_trend(samples: Samples, method: Method, row_means: Array | None = None) -> Trend:
    """Return the trend. Means that are left to the samples are `row_means`, if those are given."""
    if known := known_drift(method, samples):
        return Trend((), CovariateTerms({}), known)
    if method.learned:
        return Trend((), CovariateTerms({}), learned=method.learned.fitted(samples))
    means, covariates = method.plain_means, method.drift.covariates
    if None in means:
        means = tuple(mean_of_rows(samples, method.coding)[1] if row_means is None else row_means)
    if covariates and samples.secondary:  # all variables code the classes alike
        first = replace(samples, columns={key: samples.columns[key] for key in covariates})
        samples = concatenate([first, *samples.secondary])
    terms = find_classes(method.drift, samples, baseline="coefficients" in method.extras)
    return Trend(cast(tuple[float | Covariate, ...], means), terms)


def known_drift(method: Method, samples: Samples) -> KnownDrift | None:
    """Return the drift if its coefficients are known, or have a prior."""
    mean = method.means[0] if method.means else None
    if not isinstance(mean, GaussianPrior):
        return mean if isinstance(mean, KnownDrift) else None
    known = drift_of_prior(mean, method.drift, samples)
    if method.process and known.terms.names != method.process.terms.names:
        raise DataError(
            f"The fit's prior is for the terms {list(method.process.terms.names)}, and these "
            f"samples have {list(known.terms.names)}. Fit it to them."
        )
    return known


def where_known(samples: Samples, data: SampleRows, rows: list[int]) -> VariableRows:
    """Pick some rows that are missing at the same samples, and leave those samples out."""
    if (valid := ~np.isnan(data.values[rows[0]])).all():
        return samples, data.pick(rows)
    return samples.take(np.flatnonzero(valid)), data.pick(rows).apply(lambda rows: rows[:, valid])


@dataclass(frozen=True)
class Part:
    """The rows of values that share a model and their samples, and so one system."""

    #: The positions of these rows among all.
    rows: list[int]
    system: System
    #: Whether every target uses all of many samples, and otherwise any patches that it blends.
    is_global: bool
    patches: PatchLayout | None
    #: Where each sample went in the system, if the weights are wanted.
    origins: Origins | None
    #: Whether the system has all the samples, which censoring can prevent.
    complete: bool
    added_nugget: float
    #: Whether the model is 0 everywhere, and the system's is only a stand-in.
    zero_variogram: bool
    #: If the samples are means over areas, the model of points and those areas.
    areas: tuple[Model, Support] | None = None
    #: If ``neighbors`` lists search passes, the same rows in each after the first.
    later: tuple["Part", ...] | None = None

    @property
    def passes(self) -> tuple["Part", ...]:
        """The part of each search pass."""
        return self, *(self.later or ())

    @property
    def factor_bytes(self) -> float:
        """The size of the factors that its solver keeps, if it makes any."""
        return sum(8.0 * part.system.most**2 for part in self.passes if part.is_global)

    def make_solver(self) -> Solver:
        """Do the work that all chunks share."""
        solvers = [part._solver_of_pass() for part in self.passes]
        return solvers[0] if self.later is None else PassSolver.of(solvers)

    def among(self, variable: VariableRows, searches: list[Neighborhood]) -> "Part":
        """Return the part for other samples, given the neighbourhood of each pass."""
        first, *later = (
            replace(part, system=part.system.among(*variable, search), is_global=False)
            for part, search in zip(self.passes, searches, strict=True)
        )
        return replace(first, later=None if self.later is None else tuple(later))

    def _solver_of_pass(self) -> Solver:
        if self.areas:
            return AreaSolver.of(self.system, *self.areas, self.patches)
        if self.patches:
            return ContinuousSolver.of(self.patches, self.system)
        return factorize(self.system) if self.is_global else MovingSolver(self.system)


@dataclass(frozen=True)
class Plan:
    """Everything that a kriging's results depend on, besides the targets."""

    method: Method
    parts: tuple[Part, ...]
    trend: Trend
    class_prior: ClassPrior | None
    summarize: Summary
    #: The names of the drift's terms, if its coefficients are wanted.
    term_names: tuple[str, ...] = ()
    #: Of any soft data, by source and row.
    calibrations: Sequence[Sequence[Calibration]] = ()

    @property
    def added_nugget(self) -> float:
        """The largest nugget that regularises any of the systems."""
        return max(each.added_nugget for part in self.parts for each in part.passes)

    def among(self, samples: Samples) -> "Plan":
        """Return the plan for some samples in curve order. A part that has none is kept."""
        data, parts = self.trend.encode(samples, self.method.coding), []
        for part in self.parts:
            known = where_known(samples, data, part.rows)
            parts.append(part.among(known, self.method.searches) if len(known[0]) else part)
        return replace(self, parts=tuple(parts))


def make_plan(samples: Samples, method: Method, whole: Reducible | None = None) -> Plan:
    """Plan the kriging of samples in curve order, which may be only the pilot of a `whole`."""
    coding, models, whole = method.coding, method.given_models, whole or samples
    patterns, means = np.zeros((2, len(models)))
    if coding.layers or method.classes:
        patterns, means = mean_of_rows(samples, coding, whole)
    trend = make_trend(samples, method, means)
    data, calibrations = trend.encode(samples, coding), []
    if method.soft:
        calibrations = calibrate_sources(samples, data, means, models, method.soft)
        models = tuple(map(markov_model, models, zip(*calibrations, strict=True)))
        patterns = np.arange(len(models), dtype=float)  # soft data may lack any of the rows
    variables = [(samples, data), *_secondary(samples, method, trend, calibrations)]
    together: dict[tuple[Model, float], list[int]] = {}
    for row, key in enumerate(zip(models, patterns, strict=True)):
        together.setdefault(key, []).append(row)
    with warned_once():
        parts = [
            _make_passes(variables, rows, key[0], method, len(whole))
            for key, rows in together.items()
        ]
    parts = [_with_patches_of(parts[0], part) for part in parts]
    if len(sizes := [part.factor_bytes for part in parts if part.factor_bytes]) > 1:
        purpose = f"Kriging from all samples under {len(sizes)} models"
        require_memory(sum(sizes), purpose, _USE_MOVING)
    prior = None
    if method.classes:
        prior = learn_classes(samples, whole, method.classes, coding, means, method.min_class_size)
    names = name_terms(method.drift, samples).names if "coefficients" in method.extras else ()
    summary = coding.summary(samples, whole)
    return Plan(method, tuple(parts), trend, prior, summary, names, calibrations)


def _with_patches_of(first: Part, part: Part) -> Part:
    """Give a part of many samples the first one's patches, since a halo is thinned for just one."""
    thinned_by_distance = first.patches and first.patches.budget.resolution < math.inf
    if thinned_by_distance and part.system.counts == first.system.counts:
        return replace(part, patches=first.patches)
    return part


def _secondary(
    samples: Samples, method: Method, trend: Trend, calibrations: list[list[Calibration]]
) -> Iterator[VariableRows]:
    """Yield the secondary variables, less their means if those are known."""
    for number, secondary in enumerate(samples.secondary):
        secondary = secondary.take(slice(0)) if method.collocated_only else secondary
        data = trend.encode(secondary, method.coding)
        if calibrations:
            data = soft_rows(secondary, data, calibrations[number])
        elif data.means is not None and not method.support:
            values = data.values - method.secondary_means[number]
            data = data._replace(values=values, means=np.zeros_like(values))
        yield secondary, data


def _make_passes(
    variables: list[VariableRows], rows: list[int], model: Model, method: Method, total: int
) -> Part:
    """Return the part of the first search pass, which holds those of any others."""
    first, *later = (_make_part(variables, rows, model, each, total) for each in method.passes())
    return first if method.later_passes is None else replace(first, later=tuple(later))


def _make_part(
    variables: list[VariableRows], rows: list[int], model: Model, method: Method, total: int
) -> Part:
    """Assemble and regularise the system of some rows that are missing at the same samples.

    The samples may be only a pilot of `total`.
    """
    count = len(variables[0][0])
    if method.soft and not isinstance(model, Coregionalization):  # the indicator is constant
        variables = variables[:1]
    variables = [where_known(*variable, rows) for variable in variables]
    (samples, data), zero_variogram, added = variables[0], False, 0.0
    terms, collocated = terms_of(method.degree_with(model), samples), tuple(method.collocated)
    if isinstance(model, Coregionalization):
        model, added = _regularized_alone(variables, model, method)
    elif zero_variogram := not model.total_sill and not samples.errors.any():
        _check_constant(samples, data, model, terms)
    stand_in = Nugget(1) if zero_variogram else model
    shape, search = shape_of(stand_in), method.neighborhood
    unfolding = Unfolding.of(method.orientations, shape) if method.orientations else None
    system, origins = assemble(variables, terms, stand_in, search, collocated, unfolding)
    system = replace(system, power=method.weighting.power) if method.weighting else system
    is_global, patches = not method.weighting and _is_global(system), None
    if unfolding and _takes_all(system):  # but each patch unfolds them in its own way
        everything = ContinuousNeighborhood(max_points=max(len(system.records), DEFAULT_NEIGHBORS))
        is_global, patches = False, PatchLayout.of(system, shape, everything, total)
    elif method.continuous and len(system.records) > system.most:
        patches = PatchLayout.of(system, shape, method.continuous, total)
    if not system.sill:  # the errors are all there is
        system = replace(system, sill=float(system.errors.max()))
    if len(variables) == 1:
        needed = terms_of(drift_order(model), samples)
        share = needed_nugget(solve_once, system, needed, samples.name)
        system, added = system.regularized(share), share * system.sill
    kept = origins if "weights" in method.extras else None
    areas = (stand_in, method.support) if method.support else None
    return Part(
        rows, system, is_global, patches, kept, len(samples) == count, added, zero_variogram, areas
    )


def _takes_all(system: System) -> bool:
    """Tell whether every target uses every sample, and has enough even if one is left out."""
    searches, groups = system.searches.values(), system.groups
    unlimited = all(search.radius == math.inf and search.quotas is None for search in searches)
    enough = system.min_groups == 1 or (groups is not None and system.min_groups <= groups.max())
    enough &= system.min_points <= system.counts[0]
    return bool(unlimited and enough and len(system.records) == system.most)


def _is_global(system: System) -> bool:
    """Tell whether every target uses every sample, and they are enough to factor them once."""
    is_global = _takes_all(system) and len(system.records) > FEW_SAMPLES
    size = (16.0 if is_global else 128.0) * system.most**2
    require_memory(size, f"Kriging from {system.most:,} neighbours", _USE_MOVING)
    return is_global


def _regularized_alone(
    variables: list[VariableRows], model: Coregionalization, method: Method
) -> tuple[Coregionalization, float]:
    """Give each variable the nugget that it would need alone, and return the primary's too."""
    added, alone = np.zeros(len(variables)), replace(method, collocated={})
    for number, (name, variable) in enumerate(zip(model.variables, variables, strict=True)):
        direct, rows = model[name], [*range(len(variable[1].values))]
        if len(variable[0]) and direct.nugget < 1e-6 * direct.total_sill:
            part = _make_part([variable], rows, direct, alone, len(variable[0]))
            added[number] = part.added_nugget
    if added.any():
        nugget = {Nugget(): model.nugget + np.diag(added)}
        model = Coregionalization(model.variables, {**model.sills, **nugget})
    return model, float(added[0])


def _check_constant(samples: Samples, data: SampleRows, model: Model, terms: Terms) -> None:
    """Refuse a model that is 0 everywhere, unless the drift explains the values exactly."""
    for values in data.less_means():
        if residuals(terms, samples.coordinates, data.covariates, values).any():
            what = "constant" if terms.size + len(data.covariates) == 1 else "equal to its mean"
            raise ModelError(f"{model} is 0 everywhere, but {samples.name!r} is not {what}.")


def checked_plan(samples: Samples, method: Method, whole: Reducible | None = None) -> Plan:
    """Make the plan, and warn if the options leave most of the result empty or have no effect."""
    plan = make_plan(samples, method, whole)
    systems = (part.passes[-1].system for part in plan.parts)
    system = min(systems, key=lambda system: system.index.most)
    terms = system.terms.size + sum(not each.categorical for each in method.drift.covariates)
    if system.min_points > system.counts[0]:
        warn(
            f"min_points={system.min_points} exceeds the {system.counts[0]} samples, "
            "so the whole result is NaN."
        )
    elif system.groups is not None and system.min_groups > system.groups.max() + 1:
        warn(
            f"min_groups={system.min_groups} exceeds the {system.groups.max() + 1} group(s), so "
            "the whole result is NaN."
        )
    elif terms > system.index.most and not method.means:
        warn(
            f"The drift has {terms} terms, but a target has at most {system.index.most} "
            "neighbour(s). The result is NaN wherever they do not determine it."
        )
    if plan.class_prior:
        plan.class_prior.warn_if_one_pool(method.min_class_size)
    if plan.calibrations:
        warn_if_reversed(samples, plan.calibrations)
    for covariate, classes in plan.trend.covariates.classes.items():
        if classes is not None and len(classes) > max(len(samples) / 2, 10):
            warn(
                f"{covariate.name!r} counts as {len(classes)} classes among {len(samples)} "
                "samples. If it is a measurement, give it as numbers."
            )
    if samples.axes.in_degrees:
        warn_if_degrees(samples, method)
    return plan
