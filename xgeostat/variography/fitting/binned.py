"""Fitting any recipe to any empirical variogram."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError
from xgeostat.kernels.blas import single_threaded
from xgeostat.models import Flexible, Model
from xgeostat.models.scaling import with_total_sill
from xgeostat.spatial.variograms import Array, Bins
from xgeostat.variography.fitting.automatic import fit_structures
from xgeostat.variography.fitting.black_box import black_box_fit
from xgeostat.variography.fitting.curve import (
    CRESSIE,
    DEFAULT_WEIGHTS,
    VARIANCE,
    Curve,
    inverse,
    merge,
    polar_groups,
    weigh,
)
from xgeostat.variography.fitting.doubts import doubt_of
from xgeostat.variography.fitting.least_squares import Fitted
from xgeostat.variography.fitting.recipe import AUTO, OPTIONS, Recipe

#: A cloud, or a map with more cells than this, is merged into rings and sectors.
_MOST_CELLS, _RINGS, _SECTORS = 1000, 20, 12
_MOST_REWEIGHTINGS = 30

Weights = str | Array | None


def usable_bins(bins: Bins) -> NDArray[np.bool_]:
    """Tell which bins a fit can use. Pairs all but at one place would outweigh the rest."""
    filled = (bins.pairs > 0) & (bins.distance > 0) & ~np.isnan(bins.semivariance)
    return filled & (bins.distance > 1e-9 * bins.distance[filled].max(initial=0))


def fit_bins(bins: Bins, recipe: Recipe, weights: Weights = None) -> tuple[Model, str | None]:
    """Fit to plain arrays; return also the words of a warning, if the fit deserves one."""
    usable = usable_bins(bins)
    if not usable.any():
        raise DataError("The variogram has no bin with pairs at a distance above 0.")
    bins = bins.take(usable)
    weights = weights[usable] if isinstance(weights, np.ndarray) else weights
    if bins.headings is not None and len(bins.headings) == 1:
        bins = replace(bins, headings=None, spread=None)
    if weights is None:
        weights = DEFAULT_WEIGHTS if bins.variance is None else VARIANCE
    flexible = recipe.families == (Flexible.family,)
    curve = weigh(bins, weights) if flexible else _condensed(bins, weights)
    if not set(recipe.families) & OPTIONS.keys():
        fitted = _reweighted(curve, weights, lambda curve: fit_structures(curve, recipe))
        return fitted.model, doubt_of(fitted, curve) if recipe.families else None
    # A black box can follow noise too, so it is a parametric fit that tells whether there is more.
    plain = _condensed(bins, DEFAULT_WEIGHTS)
    pilot = fit_structures(plain, Recipe((AUTO,), anisotropy=False)).model
    with single_threaded():  # on a busy machine, threads make its many small products crawl
        fitted = _reweighted(curve, weights, black_box_fit(bins, recipe, pilot))
    nugget, ends = fitted.model.nugget, recipe.bounds.get("nugget", ())
    on_bound = {"nugget": nugget} if any(math.isclose(nugget, end) for end in ends if end) else {}
    model = fitted.model
    if recipe.total_sill is not None:
        model = _with_exact_sill(model, recipe.total_sill)
    return model, doubt_of(Fitted(pilot, on_bound), plain)


def _with_exact_sill(model: Model, total: float) -> Model:
    """Close what little a black box's heavy row has left."""
    *nugget, part = model.structures
    if not part.total_sill or model.nugget >= total:
        return with_total_sill(model, total) if model.total_sill else model
    return sum([*nugget, with_total_sill(part, total - model.nugget)])  # type: ignore[return-value]


def _condensed(bins: Bins, weights: str | Array) -> Curve:
    if not bins.is_cloud and (bins.headings is None or len(bins.pairs) <= _MOST_CELLS):
        return weigh(bins, weights)
    if isinstance(weights, str) and weights != VARIANCE:
        groups = polar_groups(bins, _RINGS, _SECTORS)[1]
        merged = merge(bins, groups, bins.pairs)
        return weigh(merged, np.bincount(groups).astype(float) if weights == "equal" else weights)
    curve = weigh(bins, weights)
    groups = polar_groups(curve.bins, _RINGS, _SECTORS)[1]
    return Curve(
        merge(curve.bins, groups, curve.weights), np.bincount(groups, curve.weights).astype(float)
    )


def _reweighted(curve: Curve, weights: str | Array, fit: Callable[[Curve], Fitted]) -> Fitted:
    """Fit once or, for Cressie's weights, until the model that they come from stays the same."""
    fitted = fit(curve)
    if not isinstance(weights, str) or weights != CRESSIE:
        return fitted
    expected = curve.expected(fitted.model)
    for _ in range(_MOST_REWEIGHTINGS):
        fitted = fit(replace(curve, weights=curve.bins.pairs * inverse(expected) ** 2))
        before, expected = expected, curve.expected(fitted.model)
        if np.allclose(expected, before, rtol=1e-5, atol=0):
            break
    return fitted
