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
#: No bin can confirm smoothness below the first lag. So a Shapiro-Botha series, and a smooth model
#: of Gibbs scores, get at least this share of the semivariance there as their nugget.
UNRESOLVED_SHARE = 0.25


def black_box_fit(bins: Bins, options: FitOptions, pilot: Model) -> Callable[[Curve], CurveFit]:
    """Return a function that fits a black-box model to these bins, under any weights."""
    anisotropic = options.families != (ShapiroBotha.family,) and bins.headings is not None
    if options.anisotropy not in (None, anisotropic):
        raise OptionError(
            f"anisotropy={options.anisotropy} cannot be had of a {options.families[0]} model for "
            "this variogram."
        )
    low, high = _nugget_bounds(options)
    if options.total_sill is not None:
        if low > options.total_sill:
            raise OptionError(f"The nugget cannot exceed the total sill of {options.total_sill:g}.")
        high = min(high, options.total_sill)
    first = _first_lags(bins)
    if options.families == (ShapiroBotha.family,):
        if "nugget" not in options.bounds:
            low = min(max(UNRESOLVED_SHARE * first.semivariance[0], low), high)
        return functools.partial(
            fit_shapiro_botha, options=options, nuggets=(low, high), pilot=pilot
        )
    nugget = low if low == high else min(max(_extrapolate(first), low), high)
    return functools.partial(fit_flexible, options=options, nugget=nugget, pilot=pilot)


def _nugget_bounds(options: FitOptions) -> tuple[float, float]:
    """Return the bounds of the nugget, a black-box model's only parameter to fix or bound."""
    family, known = options.families[0], ["nugget"] if options.has_nugget else []
    if stray := [name for name in (*options.fixed, *options.bounds) if name not in known]:
        others = f"Its other settings are arguments of fit: {', '.join(OPTIONS[family])}."
        raise OptionError(f"{unknown(f'{family} parameter', stray[0], known)} {others}")
    if "nugget" in options.fixed or not options.has_nugget:
        held = options.fixed.get("nugget")
        held = options.template.nugget if options.template and held is None else held
        value = as_weight("nugget", held)
        return value, value
    low, high = options.bounds.get("nugget", (0, math.inf))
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
    groups = np.unique(rings, return_inverse=True)[1]
    pooled = merge(replace(bins, headings=None), groups, bins.pairs)
    return pooled.take(np.arange(len(pooled.pairs)) < _FIRST_LAGS)


def _extrapolate(first: Bins) -> float:
    """Estimate the nugget from the line or curve that fits the first lags best.

    A straight line alone, as Barry and Ver Hoef use, passes below 0 wherever the field is smooth.
    """
    curve = weigh(first, "pairs/semivariance^2")
    families = ("linear", "exponential", "gaussian")[: 1 if len(first.pairs) < 4 else 3]
    if len(first.pairs) < 2:
        return 0.0
    models = (fit_parametric(curve, FitOptions((family,)), {}).model for family in families)
    return min(models, key=curve.misfit).nugget
