"""Fitting the model of the scores to their expected variogram."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xgeostat.models import Model, Nugget
from xgeostat.models.scaling import with_total_sill
from xgeostat.spatial.samples import starts_location
from xgeostat.spatial.variograms import Array, Bins
from xgeostat.transforms.gibbs.design import Design, usable
from xgeostat.variography.fitting.binned import fit_bins
from xgeostat.variography.fitting.curve import Curve
from xgeostat.variography.fitting.orientation import make_structure
from xgeostat.variography.fitting.recipe import OPTIONS, Recipe
from xgeostat.variography.iteration import holding_family

_ROUGH = ("nugget", "spherical", "exponential")
#: No bin can confirm smoothness below the first, and the draws would shrink to suit it. So a smooth
#: model gets at least this share of the lowest bin as its nugget.
_UNRESOLVED = 0.25


class Refit(NamedTuple):
    """A model with a total sill of 1."""

    model: Model
    #: The fit that it was made from, which lacks the anisotropy of a guide.
    free: Model
    doubt: str | None


def refit(design: Design, bins: Bins, recipe: Recipe, draws: Array) -> Refit:
    """Fit freely and then rescale, for ranks say nothing of the sill."""
    parametric = recipe.families and not set(recipe.families) & OPTIONS.keys()
    if parametric:
        # With a longer range the data would be one corner of a law that they cannot show.
        reach = max(float(np.linalg.norm(design.lags.extent)) / 2, design.edges[-1])
        recipe = replace(recipe, bounds={"range": (-math.inf, reach)})
    free, doubt = _fit(bins, recipe, _among_coincident(design, draws))
    smooth = parametric and any(part.family not in _ROUGH for part in free.structures)
    if smooth and free.nugget < (least := _UNRESOLVED * bins.semivariance[usable(bins)].min()):
        free, doubt = _fit(bins, holding_family(recipe, free), least)
    model = with_total_sill(free, 1) if free.total_sill else Nugget(1)
    return Refit(_oriented_like(design.guide, model) if design.guide else model, free, doubt)


def _fit(bins: Bins, recipe: Recipe, least_nugget: float) -> tuple[Model, str | None]:
    nugget = {"nugget": (least_nugget, math.inf)} if least_nugget else {}
    return fit_bins(bins, replace(recipe, bounds={**recipe.bounds, **nugget}))


def _among_coincident(design: Design, draws: Array) -> float:
    """Return the semivariance of samples that share a place, which no bin's distance shows."""
    repeats = ~starts_location(design.samples.coordinates)[1:]
    return float(np.mean(np.diff(draws)[:, repeats] ** 2) / 2) if repeats.any() else 0.0


def _oriented_like(guide: Model, model: Model) -> Model:
    anisotropy, part = guide.structures[-1]._anisotropy, model.structures[-1]
    if isinstance(part, Nugget):
        return model
    ranges = np.divide(anisotropy.lengths, anisotropy.lengths[0]) * part._arguments()["range"]
    others = anisotropy.angles | part._shape_parameters()
    return Nugget(model.nugget) + make_structure(type(part), part._weight, ranges.tolist(), others)


def _curve(bins: Bins) -> Curve:
    return Curve(bins.take(usable(bins)), np.empty(0))


def change_between(before: Model, after: Model, bins: Bins) -> float:
    """Return the largest relative change of a model over the bins."""
    curve = _curve(bins)
    return float(np.abs(curve.expected(after) / curve.expected(before) - 1).max(initial=0))


def level_beside(model: Model, bins: Bins) -> float:
    """Return the usual ratio of a variogram to a model."""
    curve = _curve(bins)
    ratios = curve.bins.semivariance / curve.expected(model)
    return float(np.median(ratios)) if len(ratios) else 1.0
