"""What the fits of the black-box families share: their nugget is settled first."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xgeostat.data.variograms import Bins
from xgeostat.errors import OptionError, unknown
from xgeostat.fitting.options import OPTIONS, FitOptions
from xgeostat.models import Model, ShapiroBotha
from xgeostat.models.model import as_weight
from xgeostat.variography.least_squares.flexible import fit_flexible
from xgeostat.variography.least_squares.parametric import CurveFit, fit_parametric
from xgeostat.variography.least_squares.shapiro_botha import fit_shapiro_botha
from xgeostat.variography.least_squares.weights import Curve, merge, weigh

_FIRST_LAGS = 5
_LEAST_PAIRS = 30
#: A series is perfectly smooth, which no bin can confirm below the first. So it gets at least this
#: share of that bin as its nugget.
_UNRESOLVED = 0.25


def black_box_fit(bins: Bins, recipe: FitOptions, pilot: Model) -> Callable[[Curve], CurveFit]:
    """Return the fit to these bins, under any weights."""
    anisotropic = recipe.families != (ShapiroBotha.family,) and bins.headings is not None
    if recipe.anisotropy not in (None, anisotropic):
        raise OptionError(
            f"anisotropy={recipe.anisotropy} cannot be had of a {recipe.families[0]} model for "
            "this variogram."
        )
    low, high = _nugget_bounds(recipe)
    if recipe.total_sill is not None:
        if low > recipe.total_sill:
            raise OptionError(f"The nugget cannot exceed the total sill of {recipe.total_sill:g}.")
        high = min(high, recipe.total_sill)
    first = _first_lags(bins)
    if recipe.families == (ShapiroBotha.family,):
        if "nugget" not in recipe.bounds:
            low = min(max(_UNRESOLVED * first.semivariance[0], low), high)
        return functools.partial(fit_shapiro_botha, recipe=recipe, nuggets=(low, high), pilot=pilot)
    nugget = low if low == high else min(max(_extrapolate(first), low), high)
    return functools.partial(fit_flexible, recipe=recipe, nugget=nugget, pilot=pilot)


def _nugget_bounds(recipe: FitOptions) -> tuple[float, float]:
    """Return the span of the nugget, which is all that can be said of a black box's parameters."""
    family, known = recipe.families[0], ["nugget"] if recipe.has_nugget else []
    if stray := [name for name in (*recipe.fixed, *recipe.bounds) if name not in known]:
        others = f"Its other settings are arguments of fit: {', '.join(OPTIONS[family])}."
        raise OptionError(f"{unknown(f'{family} parameter', stray[0], known)} {others}")
    if "nugget" in recipe.fixed or not recipe.has_nugget:
        held = recipe.fixed.get("nugget")
        value = as_weight(
            "nugget", recipe.template.nugget if recipe.template and held is None else held
        )
        return value, value
    low, high = recipe.bounds.get("nugget", (0, math.inf))
    return max(low, 0), as_weight("nugget", high) if high < math.inf else high


def _first_lags(bins: Bins) -> Bins:
    """Return the nearest lags, over all directions."""
    rings = bins.distance
    if bins.is_cloud or bins.headings is not None:
        # Pooled into rings a little wider than the distance between neighbours.
        order = np.argsort(rings)
        least = max(_LEAST_PAIRS, np.nan_to_num(bins.samples / 4, posinf=0))
        enough = order[: bins.pairs[order].cumsum().searchsorted(least) + 1][-1]
        rings = np.ceil(rings / (1.5 * rings[enough]) - 1e-9)
    pooled = merge(
        replace(bins, headings=None), np.unique(rings, return_inverse=True)[1], bins.pairs
    )
    return pooled.take(np.arange(len(pooled.pairs)) < _FIRST_LAGS)


def _extrapolate(first: Bins) -> float:
    """Follow the first lags to 0 by the line or curve that fits them best.

    A straight line alone, as in the paper, passes below 0 wherever the field is smooth.
    """
    curve = weigh(first, "pairs/semivariance^2")
    families = ("linear", "exponential", "gaussian")[: 1 if len(first.pairs) < 4 else 3]
    if len(first.pairs) < 2:
        return 0.0
    models = (fit_parametric(curve, FitOptions((family,)), {}).model for family in families)
    return min(models, key=curve.misfit).nugget
