"""Truncated Gaussian simulation: categories as the intervals in which a latent field lies.

Where the field's semivariance is g, that of the indicator of a threshold t is 2 T(t, a), with
Owen's function T and a² = g / (2 - g). Their sum over the thresholds rises with g, so each bin of
the summed empirical variograms gives one g.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.data.samples import Samples, facing_north, in_curve_order
from xgeostat.data.variograms import Bins
from xgeostat.errors import DataError, ModelError, OptionError, warn
from xgeostat.fitting.anisotropy import SharedAnisotropy
from xgeostat.fitting.model_selection import LEAST_LOCATIONS, fit_samples
from xgeostat.fitting.options import OPTIONS, FitOptions, parse_families, without_sill
from xgeostat.fitting.population import Population
from xgeostat.kriging.outputs.indicators import Categories
from xgeostat.kriging.outputs.values import Values
from xgeostat.models import Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.models.scaling import with_total_sill
from xgeostat.simulation.categories import constant_shares, one_per_location
from xgeostat.simulation.gaussian import plan_gaussian
from xgeostat.simulation.imputation import plan_sampler
from xgeostat.simulation.problem import (
    SimulationPlan,
    SimulationProblem,
    require_sill,
    require_variable,
)
from xgeostat.simulation.settings import TruncatedGaussian
from xgeostat.simulation.turning_bands.field import plan_with_bands
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.inputs import usual_subsample
from xgeostat.variography.empirical.lags import DEFAULT_BINS, bin_edges, binned_lags, parse_cones
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.empirical.variable import Variable
from xgeostat.variography.least_squares.bins import fit_bins

_RANKS = "rank"
#: Axes that differ by this factor are too unlike to share their bins.
_STRONG = 3.0

#: The values of a, evenly spread in its angle, at which the sum is tabulated.
_ANGLES = np.linspace(0, np.pi / 2, 2001)[:-1]


def plan_truncated_gaussian(problem: SimulationProblem) -> SimulationPlan:
    """Plan turning bands, conditioned on a draw of the latent values at the samples."""
    coding, settings = problem.method.coding, problem.spec.settings
    assert isinstance(coding, Categories)
    samples, order = one_per_location(problem.samples), _parse_order(settings.order, coding)
    shares = constant_shares(samples, problem.method.means, problem.spec.method)[order]
    levels = np.r_[0, shares.cumsum()[:-1].clip(max=1), 1]
    edges = scipy.special.ndtri(levels)
    ranks = np.argsort(order)[samples.values.astype(int)]
    problem = replace(problem, samples=replace(samples, values=ranks + 0.0, categories=None))
    model = _latent_model(problem)
    samples = replace(problem.samples, values=np.zeros(len(ranks)), columns={_RANKS: ranks})
    if len(samples) and samples.space.spherical and is_oriented(model):
        samples = in_curve_order(facing_north(samples))
    method = replace(problem.method, coding=Values(False), models=(model,), means=(0.0,))
    if not problem.conditional and settings.sweeps is not None:
        raise OptionError("sweeps are for conditioning, and this simulation is unconditional.")
    gaussian = plan_gaussian(replace(problem, samples=samples, method=method, record=None))
    sampler = None
    if problem.conditional:
        coordinates = gaussian.data.coordinates
        ranks = samples.columns[_RANKS][_in_order_of(coordinates, samples)]
        middles = scipy.special.ndtri(levels[ranks] + shares[ranks] / 2)
        intervals = edges[ranks], edges[ranks + 1]
        sampler = plan_sampler(coordinates, middles, intervals, model, settings.sweeps)
    truncation = functools.partial(_truncate, edges, coding.codes[order])
    return plan_with_bands(replace(gaussian, imputation=sampler, finish=truncation))


def _truncate(edges: Array, codes: Array, values: Array) -> Array:
    """Return the code of the interval that each value lies in. NaN, which sorts last, stays NaN."""
    return np.append(codes, np.nan)[np.searchsorted(edges[1:], values)]


def _in_order_of(coordinates: Array, samples: Samples) -> Indices:
    """Return the sample at each of some locations, given that no two share one."""
    order = np.empty(len(samples), np.intp)
    order[np.lexsort(coordinates)] = np.lexsort(samples.coordinates)
    return order


def _parse_order(order: Any, coding: Categories) -> Indices:
    labels = coding.labels.tolist()
    if order is None:
        return np.arange(len(labels))
    if len(order) != len(labels) or set(order) != set(labels):
        raise OptionError(f"order must list each of the categories {labels} once, not {order!r}.")
    return np.array([labels.index(label) for label in order])


def _latent_model(problem: SimulationProblem) -> Model:
    """Return the model with a total sill of 1, given samples that hold their category's rank."""
    (model, *others), settings = set(problem.method.models), problem.spec.settings
    if others:
        raise ModelError("Truncated Gaussian simulation takes one model: that of its latent field.")
    if not isinstance(model, Model):
        require_variable(problem)
        if problem.spec.mean is None and not np.ptp(problem.samples.values):
            return Nugget(1)  # One category fills the map under any model.
        return _infer_latent_model(problem.samples, model, settings)
    for name in "bins", "max_lag", "directions":
        if getattr(settings, name) is not None:
            raise OptionError(f"{name} is for a model that is inferred, and model= is held.")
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


def _infer_latent_model(samples: Samples, family: str, settings: TruncatedGaussian) -> Model:
    """Fit a model with a total sill of 1 to samples that hold the rank of their category."""
    families = parse_families(family)
    if stray := without_sill(families):
        raise ModelError(f"The latent field needs a model with a sill, which {stray[0]!r} lacks.")
    if not np.ptp(samples.values):
        raise DataError(f"{samples.name!r} has one category, so it shows no model. Give model=.")
    ranks, counts = np.unique(samples.values, return_counts=True)
    # The samples' own shares set the sills of their variograms, whatever shares are simulated.
    thresholds = scipy.special.ndtri(counts.cumsum()[:-1] / len(samples))
    anisotropy = _strong_anisotropy(samples, families, settings)
    evened = in_curve_order(anisotropy.evened(samples)) if anisotropy else samples
    bins = _summed_indicators(evened, ranks[:-1], settings)
    sums = 2 * scipy.special.owens_t(thresholds[:, None], np.tan(_ANGLES)).sum(axis=0)
    latent = np.interp(bins.semivariance, sums, 2 * np.sin(_ANGLES) ** 2)
    model, warning = fit_bins(
        replace(bins, semivariance=latent), FitOptions(families, total_sill=1.0)
    )
    if warning:
        warn(warning)
    return sum(map(anisotropy.restored, model.structures), Nugget(0)) if anisotropy else model


def _strong_anisotropy(
    samples: Samples, families: tuple[str, ...], settings: TruncatedGaussian
) -> SharedAnisotropy | None:
    """Return that of the ranks' automatic model, if the variogram is left to us and would blur it.

    In wells, bins of all directions mix the beds' thickness with their far greater extent.
    """
    chosen = settings.directions is not None or settings.max_lag or settings.bins is not None
    if chosen or OPTIONS.keys() & families or samples.space.spherical:
        return None
    ranks = replace(samples, values=samples.values - samples.values.mean(), columns={})
    population = Population.of(in_curve_order(ranks), np.ones((len(samples), 1)))
    if len(population) < LEAST_LOCATIONS:
        return None
    anisotropy = SharedAnisotropy.of(fit_samples(population, oriented=True, rough=True)[0])
    return anisotropy if anisotropy.ratio > _STRONG else None


def _summed_indicators(samples: Samples, ranks: Array, settings: TruncatedGaussian) -> Bins:
    source = ScatteredPairs(samples if settings.directions is None else facing_north(samples))
    bins = DEFAULT_BINS if settings.bins is None else settings.bins
    cones = parse_cones(settings.directions, None, None, samples)
    lags = binned_lags(source, bin_edges(source, bins, settings.max_lag), cones)
    drawn = usual_subsample(source, lags.classes.reach)
    indicators = (replace(drawn, values=(drawn.values <= rank) + 0.0) for rank in ranks)
    each = [Estimator()(ScatteredPairs(indicator), lags, Variable()) for indicator in indicators]
    return replace(each[0], semivariance=np.sum([bins.semivariance for bins in each], axis=0))
