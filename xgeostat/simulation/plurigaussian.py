"""Plurigaussian simulation: categories as the intervals in which independent latent fields lie.

Truncated Gaussian simulation is the case of one field.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.results import Layers, model_attributes
from xgeostat.data.samples import Samples, facing_north, in_curve_order
from xgeostat.errors import OptionError
from xgeostat.kriging.outputs.indicators import Categories
from xgeostat.kriging.outputs.values import Values
from xgeostat.models import Model
from xgeostat.models.model import is_oriented
from xgeostat.simulation.contact_rule import ContactRule, categories_in
from xgeostat.simulation.gaussian import plan_gaussian
from xgeostat.simulation.imputation import plan_sampler
from xgeostat.simulation.latent_models import latent_models
from xgeostat.simulation.problem import (
    VALUES,
    SimulationPlan,
    SimulationProblem,
    with_distinct_samples,
)
from xgeostat.simulation.proportions import Proportions, find_proportions
from xgeostat.simulation.settings import Plurigaussian, TruncatedGaussian
from xgeostat.simulation.turning_bands.field import plan_with_bands
from xgeostat.tiling.graph import Arrays, BatchFunction, Chunk, ChunkFunction, Spans

#: The columns of a latent field's samples: their intervals, as cumulative probabilities.
_INTERVAL = "lower", "upper", "median"


def plan_plurigaussian(problem: SimulationProblem) -> SimulationPlan:
    """Plan turning bands for each field, conditioned on a draw of its values at the samples."""
    coding, settings = problem.method.coding, problem.spec.settings
    assert isinstance(coding, Categories)
    if not problem.conditional and settings.sweeps is not None:
        raise OptionError("sweeps are for conditioning, and this simulation is unconditional.")
    rule, problem = _parse_rule(settings, coding), with_distinct_samples(problem)
    proportions = find_proportions(problem)
    shares = proportions.at_samples(problem.samples)
    models = latent_models(problem, rule, shares)
    plans = [
        _plan_field(problem, _latent_samples(problem.samples, rule, field, shares), model, field)
        for field, model in enumerate(models)
    ]
    truncation = _TruncatedFields(rule, proportions, coding.codes)
    prepare = functools.partial(_LatentFields, [plan.job.prepare for plan in plans], truncation)
    job = replace(plans[0].job, prepare=prepare, covariates=problem.covariates)
    attrs = model_attributes(models, Layers("field", 1 + np.arange(len(models)), {}))
    if added := max(plan.attrs.get("added_nugget", 0) for plan in plans):
        attrs["added_nugget"] = added
    return replace(plans[0], job=job, attrs=attrs)


def _parse_rule(settings: Plurigaussian | TruncatedGaussian, coding: Categories) -> ContactRule:
    labels = coding.labels.tolist()
    if isinstance(settings, Plurigaussian):
        name, nested, named = "rule", settings.rule, categories_in(settings.rule)
    else:
        name, nested = "order", labels if settings.order is None else list(settings.order)
        named = list(nested)
    if len(named) != len(labels) or set(named) != set(labels):
        raise OptionError(f"{name} must list each of the categories {labels} once, not {nested!r}.")
    return ContactRule.of(nested, labels)


def _latent_samples(samples: Samples, rule: ContactRule, field: int, shares: Array) -> Samples:
    """Return the samples that say anything of a field, with their intervals as columns."""
    shares = np.broadcast_to(shares, (len(shares), len(samples)))
    found = np.full((len(_INTERVAL), len(samples)), np.nan)
    for cut in (each for each in rule.walk() if each.field == field):
        ranks = cut.ranks(samples.values.astype(int))
        inside = np.flatnonzero(ranks >= 0)
        levels, widths, ranks = cut.levels(shares), cut.widths(shares), ranks[inside]
        lower, upper = levels[ranks, inside], levels[ranks + 1, inside]
        found[:, inside] = lower, upper, lower + widths[ranks, inside] / 2
    columns = dict[Hashable, Array](zip(_INTERVAL, found, strict=True))
    latent = replace(samples, values=np.zeros(len(samples)), categories=None, columns=columns)
    return latent.take(np.flatnonzero(~np.isnan(found[0])))


def _plan_field(
    problem: SimulationProblem, samples: Samples, model: Model, field: int
) -> SimulationPlan:
    """Plan one latent field, which is unconditional if no sample says anything of it."""
    if len(samples) and samples.space.spherical and is_oriented(model):
        samples = in_curve_order(facing_north(samples))
    name = problem.streams.variable + (f", field {field}" if field else "")
    latent = replace(
        problem,
        samples=samples,
        method=replace(problem.method, coding=Values(False), models=(model,), means=(0.0,)),
        record=None,
        conditional=problem.conditional and len(samples) > 0,
        streams=replace(problem.streams, variable=name),
    )
    gaussian = plan_gaussian(latent)
    if latent.conditional:
        coordinates, sweeps = gaussian.data.coordinates, problem.spec.settings.sweeps
        order = _in_order_of(coordinates, samples)
        lower, upper, start = scipy.special.ndtri([samples.columns[k][order] for k in _INTERVAL])
        sampler = plan_sampler(coordinates, start, (lower, upper), model, sweeps)
        gaussian = replace(gaussian, imputation=sampler)
    return plan_with_bands(gaussian)


def _in_order_of(coordinates: Array, samples: Samples) -> Indices:
    """Return the sample at each of some locations, given that no two share one."""
    order = np.empty(len(samples), np.intp)
    order[np.lexsort(coordinates)] = np.lexsort(samples.coordinates)
    return order


@dataclass(frozen=True)
class _TruncatedFields:
    """Turns some realizations of the latent fields into categories."""

    rule: ContactRule
    proportions: Proportions
    codes: Array
    fields: Sequence[ChunkFunction] = ()

    def predict(self, chunk: Chunk) -> Arrays:
        shares = self.proportions.at(chunk.covariates, chunk.wanted.ndim)
        chunk = replace(chunk, wanted=chunk.wanted & ~np.isnan(shares[0]), covariates={})
        fields = [field.predict(chunk)[VALUES] for field in self.fields]
        return {VALUES: self.rule.truncate(fields, shares, self.codes)}


class _LatentFields:
    """The work that all realizations of each latent field share."""

    def __init__(
        self, preparations: Sequence[Callable[[], BatchFunction]], truncation: _TruncatedFields
    ) -> None:
        self.simulators, self.truncation = [prepare() for prepare in preparations], truncation

    def for_batch(self, spans: Spans, inputs: Any) -> ChunkFunction:
        fields = [simulator.for_batch(spans, inputs) for simulator in self.simulators]
        return replace(self.truncation, fields=fields)
