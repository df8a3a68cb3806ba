"""Which variogram an annealing matches: a model, an empirical one, or the training image's."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.errors import DataError, OptionError, warn
from xgeostat.models import Model, Nugget
from xgeostat.models.generalized import drift_order
from xgeostat.models.scaling import with_total_sill
from xgeostat.simulation.annealing.frame import Array, Lags
from xgeostat.simulation.annealing.histogram import Histogram
from xgeostat.simulation.annealing.lags import Lattice, headings_of, interpolate, until_sill
from xgeostat.simulation.annealing.variograms import VariogramGoal, measure
from xgeostat.simulation.categories import known
from xgeostat.simulation.fitting import require_sill
from xgeostat.simulation.problem import Problem
from xgeostat.spatial.reading_variograms import (
    is_variogram,
    lag_components,
    read_variogram,
    split_layers,
)
from xgeostat.spatial.variograms import Bins, headings
from xgeostat.variography.binning import bin_edges, read_cones
from xgeostat.variography.estimators import Estimator
from xgeostat.variography.fitting.binned import fit_bins
from xgeostat.variography.fitting.recipe import AUTO, Recipe
from xgeostat.variography.lags import binned_lags
from xgeostat.variography.sources import Scattered
from xgeostat.variography.subsample import usual_subsample
from xgeostat.variography.variable import Variable

#: A variogram above so many times the variance takes waves that no one asked for.
_HIGHEST = 1.5


def fit_models(problem: Problem, histogram: Histogram) -> tuple[Model, ...]:
    """Fit the samples' variograms with the histogram's sills, which a likelihood would ignore."""
    samples, categories = problem.samples, known(problem.samples)
    sills = histogram.shares * (1 - histogram.shares) if categories else [histogram.variance]
    rows = problem.method.coding.encode(samples)
    lags = binned_lags(Scattered(samples), bin_edges(Scattered(samples)), None)
    models: list[Model] = []
    for values, sill in zip(rows, sills, strict=True):
        whole = Scattered(replace(samples, values=values))
        source = Scattered(usual_subsample(whole, lags.classes.reach))
        recipe = Recipe(("exponential",) if categories else (AUTO,), total_sill=float(sill))
        if not (sill and np.ptp(values)):
            models.append(Nugget(sill))
            continue
        model, doubt = fit_bins(Estimator()(source, lags, Variable()), recipe)
        if doubt:
            warn(doubt)
        models.append(model)
    return tuple(models)


def of_models(problem: Problem, lattice: Lattice, models: tuple[Model, ...]) -> VariogramGoal:
    """Match a model, or one for each category."""
    for model in filter(drift_order, models):
        require_sill(model, problem)
    lags = _choose_lags(problem, lattice, None)
    if problem.options.settings.max_lag is None:
        lags = lags[:, until_sill(models, lattice.in_space(lags))]
    vectors = lattice.in_space(lags)
    return _goal(problem, lags, np.array([model(*vectors) for model in models]))


def with_indicator_sills(models: tuple[Model, ...], shares: Array) -> tuple[Model, ...]:
    """Give each category's model the only sill that its share allows."""
    return tuple(
        with_total_sill(model, share * (1 - share)) if 0 < model.total_sill < np.inf else model
        for model, share in zip(models, shares.tolist(), strict=True)
    )


def of_variogram(problem: Problem, lattice: Lattice, variogram: xr.Dataset) -> VariogramGoal:
    """Match an empirical variogram."""
    layers = _read_layers(variogram, known(problem.samples))
    lags = _choose_lags(problem, lattice, headings_of(layers[0], lattice.axes))
    return _goal(problem, lags, np.array([interpolate(b, lattice.in_space(lags)) for b in layers]))


def _read_layers(variogram: xr.Dataset, categories: list[object]) -> list[Bins]:
    if not is_variogram(variogram) or lag_components(variogram):
        raise OptionError("variogram must be a result of .geo.variogram(), and not a map or cloud.")
    layers, wanted = split_layers(variogram), categories or [None]
    if not set(wanted) <= layers.keys() or "threshold" in variogram.dims:
        raise DataError(
            f"The variogram must be that of each of {categories}, from indicator='categories'."
            if categories
            else "The variogram is of indicators, and the values are continuous."
        )
    return [read_variogram(layers[label]) for label in wanted]


def of_image(
    problem: Problem, lattice: Lattice, image: Array, histogram: Histogram | None
) -> VariogramGoal:
    """Match a training image, scaled to the variance of the values that the grid has."""
    lags, categories = _choose_lags(problem, lattice, None), len(known(problem.samples))
    lags = lags[:, (2 * np.abs(lags) <= np.c_[[*image.shape]]).all(axis=0)]
    semivariances = measure(image, lags, categories)
    if histogram:
        own = np.array(
            [np.var(image[image >= 0] == k) for k in range(categories)] or [np.nanvar(image)]
        )
        wanted = histogram.shares * (1 - histogram.shares) if categories else histogram.variance
        semivariances *= (wanted / np.where(own, own, 1))[:, None]
    return _goal(problem, lags, semivariances)


def _choose_lags(problem: Problem, lattice: Lattice, usual: Array | None) -> Lags:
    settings = problem.options.settings
    cones = read_cones(settings.directions, None, None, problem.samples)
    spacing = np.abs(lattice.steps[lattice.steps != 0]).min()
    if settings.max_lag is not None and settings.max_lag < spacing:
        raise OptionError(
            f"No lag between cells is within max_lag={settings.max_lag:g}; the smallest spacing "
            f"is {spacing:g}. Raise max_lag."
        )
    return lattice.lags(headings(cones.azimuths, cones.dips) if cones else usual, settings.max_lag)


def _goal(problem: Problem, lags: Lags, semivariances: Array) -> VariogramGoal:
    settings, kept = problem.options.settings, ~np.isnan(semivariances).any(axis=0)
    if not kept.any():
        raise OptionError(
            "No lag between cells is left to match: max_lag, or the end of the variogram, is "
            "shorter than a cell, or no direction lies in the grid."
        )
    goal = VariogramGoal(
        lags=lags[:, kept],
        semivariances=semivariances[:, kept],
        categories=len(known(problem.samples)),
        relative=settings.misfit == "relative",
        weight=settings.variogram_weight,
    )
    return (
        goal if goal.weight else replace(goal, lags=lags[:, :0], semivariances=semivariances[:, :0])
    )


def doubt_variance(goal: VariogramGoal, histogram: Histogram | None) -> None:
    """Warn of a variogram that the values cannot have."""
    highest = goal.semivariances.max(initial=0)
    if histogram and not goal.categories and highest > _HIGHEST * histogram.variance:
        warn(
            f"The variogram rises to {highest:.3g}, but the histogram has a variance of only "
            f"{histogram.variance:.3g}, so both cannot be kept. Are they in the same units?"
        )
