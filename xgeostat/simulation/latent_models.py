"""The models of the latent fields behind categories: checked, or inferred from the samples.

Where the field's semivariance is g, that of the indicator of a threshold t is 2 T(t, a), with
Owen's function T and a² = g / (2 - g). Their sum over the thresholds rises with g, so each bin of
the summed empirical variograms gives one g. Where the thresholds vary in space, each indicator is
taken less its probability, and the sum is averaged over them.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, check_model_axes, facing_north, in_curve_order
from xgeostat.data.variograms import Bins
from xgeostat.errors import DataError, ModelError, OptionError, warn
from xgeostat.fitting.anisotropy import SharedAnisotropy
from xgeostat.fitting.model_selection import LEAST_LOCATIONS, fit_samples
from xgeostat.fitting.options import OPTIONS, FitOptions, parse_families, without_sill
from xgeostat.fitting.population import Population
from xgeostat.kriging.method import parse_model
from xgeostat.kriging.spec import listed
from xgeostat.models import Model, Nugget
from xgeostat.models.scaling import with_total_sill
from xgeostat.simulation.contact_rule import ContactRule
from xgeostat.simulation.problem import (
    SimulationProblem,
    SimulationSpec,
    require_sill,
    require_variable,
)
from xgeostat.simulation.settings import Truncation
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import usual_subsample
from xgeostat.variography.empirical.lags import DEFAULT_BINS, bin_edges, binned_lags, parse_cones
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.least_squares.bins import fit_bins

#: Axes that differ by this factor are too unlike to share their bins.
_STRONG = 3.0

#: The values of a, evenly spread in its angle, at which the sum is tabulated.
_ANGLES = np.linspace(0, np.pi / 2, 2001)[:-1]
#: The quantiles that stand for a threshold that varies.
_QUANTILES = (np.arange(32) + 0.5) / 32


def latent_models(problem: SimulationProblem, rule: ContactRule, shares: Array) -> list[Model]:
    """Return each field's model, with a total sill of 1. `shares` are those at the samples."""
    given, settings = _parse_models(problem.spec, rule.fields), problem.spec.settings
    held = all(isinstance(model, Model) for model in given)
    for name in ("bins", "max_lag", "directions") if held else ():
        if getattr(settings, name) is not None:
            raise OptionError(f"{name} is for a model that is inferred, and model= is held.")
    return [
        _standardized(model, problem)
        if isinstance(model, Model)
        else _infer_field(
            problem, [cut for cut in rule.walk() if cut.field == field], shares, model
        )
        for field, model in enumerate(given)
    ]


def _parse_models(spec: SimulationSpec, count: int) -> list[Model | str]:
    """Return a model or a family per field: from one for all, a list, or a dict by number."""
    given = [*map(parse_model, listed(spec.model))]
    if len(set(given)) == 1:
        return given[:1] * count
    keys = list(spec.model) if isinstance(spec.model, Mapping) else range(1, len(given) + 1)
    if set(keys) != set(range(1, count + 1)):
        raise ModelError(
            f"method={spec.method!r} takes one model, or a list with one for each of its {count} "
            "latent field(s)."
        )
    return [given[keys.index(number)] for number in range(1, count + 1)]


def _standardized(model: Model, problem: SimulationProblem) -> Model:
    check_model_axes(model, problem.samples)
    require_sill(model, problem)
    if not model.total_sill:
        raise ModelError(f"The latent field needs a total sill of 1, and {model} is 0 everywhere.")
    if math.isclose(model.total_sill, 1, rel_tol=1e-6):
        return model
    warn(
        f"The model has a total sill of {model.total_sill:g}, and was rescaled to 1. It is the "
        "model of the latent Gaussian field that is meant, not that of an indicator."
    )
    return with_total_sill(model, 1)


def _infer_field(
    problem: SimulationProblem, cuts: list[ContactRule], shares: Array, family: str
) -> Model:
    """Infer a field's model from that one of its cuts which parts the most samples."""
    require_variable(problem)
    samples, categories = problem.samples, problem.samples.values.astype(int)
    cut = max(cuts, key=lambda cut: _parted(cut.ranks(categories)))
    ranks = cut.ranks(categories)
    if not _parted(ranks):
        if problem.spec.mean is None:
            return Nugget(1)  # One interval fills the map under any model.
        shown = f"of those that latent field {cut.field + 1} parts" if cut.field else "only"
        raise DataError(
            f"{samples.name!r} has one category {shown}, so it shows no model. Give model=."
        )
    columns: dict[Hashable, Array] = {}
    if shares.shape[1] > 1:
        columns = dict(enumerate(cut.levels(shares)[1:-1]))
    ranked = replace(samples, values=ranks.astype(float), categories=None, columns=columns)
    return _infer_model(ranked.take(np.flatnonzero(ranks >= 0)), family, problem.spec.settings)


def _parted(ranks: Indices) -> int:
    """Count the samples that are in an interval other than the most frequent one."""
    counts = np.bincount(ranks[ranks >= 0], minlength=1)
    return int(counts.sum() - counts.max())


def _infer_model(samples: Samples, family: str, settings: Truncation) -> Model:
    """Fit a model with a total sill of 1 to samples that hold the rank of their interval.

    If the proportions vary, a column for each rank has the probability of that or a lower one.
    """
    families = parse_families(family)
    if stray := without_sill(families):
        raise ModelError(f"The latent field needs a model with a sill, which {stray[0]!r} lacks.")
    anisotropy = _strong_anisotropy(samples, families, settings)
    evened = in_curve_order(anisotropy.evened(samples)) if anisotropy else samples
    bins = _summed_indicators(evened, np.unique(samples.values)[:-1].astype(int), settings)
    latent = np.interp(bins.semivariance, _expected_sums(samples), 2 * np.sin(_ANGLES) ** 2)
    model, warning = fit_bins(
        replace(bins, semivariance=latent), FitOptions(families, total_sill=1.0)
    )
    if warning:
        warn(warning)
    return sum(map(anisotropy.restored, model.structures), Nugget(0)) if anisotropy else model


def _expected_sums(samples: Samples) -> Array:
    """Return the sum of the indicators' semivariances at each of the `_ANGLES`."""
    ranks, counts = np.unique(samples.values.astype(int), return_counts=True)
    # The samples' own shares set the sills of their variograms, whatever constant ones are drawn.
    levels = counts.cumsum()[:-1, None] / len(samples)
    if samples.columns:
        levels = np.quantile([samples.columns[rank] for rank in ranks[:-1]], _QUANTILES, axis=1).T
    each = scipy.special.owens_t(scipy.special.ndtri(levels)[..., None], np.tan(_ANGLES))
    return np.asarray(2 * each.mean(axis=1).sum(axis=0))


def _strong_anisotropy(
    samples: Samples, families: tuple[str, ...], settings: Truncation
) -> SharedAnisotropy | None:
    """Return that of the ranks' automatic model, if the variogram is left to us and would blur it.

    In wells, bins of all directions mix the beds' thickness with their far greater extent.
    """
    chosen = settings.directions is not None or settings.max_lag or settings.bins is not None
    if chosen or OPTIONS.keys() & families or samples.space.spherical:
        return None
    detrended = samples.values + sum(samples.columns.values())
    ranks = replace(samples, values=detrended - detrended.mean(), columns={})
    population = Population.of(in_curve_order(ranks), np.ones((len(samples), 1)))
    if len(population) < LEAST_LOCATIONS:
        return None
    anisotropy = SharedAnisotropy.of(fit_samples(population, oriented=True, rough=True)[0])
    return anisotropy if anisotropy.ratio > _STRONG else None


def _summed_indicators(samples: Samples, ranks: Indices, settings: Truncation) -> Bins:
    source = ScatteredPairs(samples if settings.directions is None else facing_north(samples))
    bins = DEFAULT_BINS if settings.bins is None else settings.bins
    cones = parse_cones(settings.directions, None, None, samples)
    lags = binned_lags(source, bin_edges(source, bins, settings.max_lag), cones)
    drawn = usual_subsample(source, lags.classes.reach)
    indicators = (
        replace(drawn, values=(drawn.values <= rank) - drawn.columns.get(rank, 0.0))
        for rank in ranks
    )
    each = [Estimator()(ScatteredPairs(indicator), lags, Variable()) for indicator in indicators]
    return replace(each[0], semivariance=np.sum([bins.semivariance for bins in each], axis=0))
