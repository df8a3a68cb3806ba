"""Fitting any family to any empirical variogram, and the warnings of a poor fit."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array, Flags
from xgeostat.data.variograms import Bins
from xgeostat.errors import DataError, OptionError, as_weight, unknown, warn
from xgeostat.fitting.options import AUTO, OPTIONS, FitOptions
from xgeostat.fitting.parameters import LENGTHS
from xgeostat.kernels.blas import single_threaded
from xgeostat.models import Flexible, Model, ShapiroBotha
from xgeostat.models.scaling import with_total_sill
from xgeostat.variography.least_squares.flexible import fit_flexible
from xgeostat.variography.least_squares.parametric import CurveFit, fit_parametric, fit_structures
from xgeostat.variography.least_squares.shapiro_botha import fit_shapiro_botha
from xgeostat.variography.least_squares.significance import shows_structure
from xgeostat.variography.least_squares.weights import (
    CRESSIE,
    DEFAULT_WEIGHTS,
    VARIANCE,
    Curve,
    inverse,
    merge,
    polar_groups,
    weigh,
)

#: A cloud, or a map with more cells than this, is merged into rings and sectors.
_MOST_CELLS, _RINGS, _SECTORS = 1000, 20, 12
_MOST_REWEIGHTINGS, _MOST_SCANS = 30, 4
#: The sine of the typical angle off the vertical, up to which pairs run down the holes.
_NARROW = 0.15
_FIRST_LAGS = 5
_LEAST_PAIRS = 30
#: No bin can confirm smoothness below the first lag. So a Shapiro-Botha series, and a smooth model
#: of Gibbs scores, get at least this share of the semivariance there as their nugget.
UNRESOLVED_SHARE = 0.25


def usable_bins(bins: Bins) -> Flags:
    """Tell which bins a fit can use. Pairs that all but coincide would outweigh the rest."""
    filled = (bins.pairs > 0) & (bins.distance > 0) & ~np.isnan(bins.semivariance)
    return filled & (bins.distance > 1e-9 * bins.distance[filled].max(initial=0))


def fit_bins(
    bins: Bins, options: FitOptions, weights: str | Array | None = None
) -> tuple[Model, str | None]:
    """Fit a model to the bins of an empirical variogram; return also the text of any warning."""
    usable = usable_bins(bins)
    if not usable.any():
        raise DataError("The variogram has no bin with pairs at a distance above 0.")
    bins = bins.take(usable)
    weights = weights[usable] if isinstance(weights, np.ndarray) else weights
    if bins.headings is not None and len(bins.headings) == 1:
        bins = replace(bins, headings=None, spread=None)
    if weights is None:
        weights = DEFAULT_WEIGHTS if bins.variance is None else VARIANCE
    flexible = options.families == (Flexible.family,)
    curve = weigh(bins, weights) if flexible else _condensed(bins, weights)
    if not set(options.families) & OPTIONS.keys():
        fitted = _reweighted(curve, weights, lambda curve: fit_structures(curve, options))
        return fitted.model, _fit_warning(fitted, curve) if options.families else None
    # A black box can follow noise too, so it is a parametric fit that tells whether there is more.
    plain = _condensed(bins, DEFAULT_WEIGHTS)
    pilot = fit_structures(plain, FitOptions((AUTO,), anisotropy=False)).model
    with single_threaded():  # on a busy machine, threads make its many small products crawl
        fitted = _reweighted(curve, weights, _black_box_fit(bins, options, pilot))
    nugget, ends = fitted.model.nugget, options.bounds.get("nugget", ())
    on_bound = {"nugget": nugget} if any(math.isclose(nugget, end) for end in ends if end) else {}
    model = fitted.model
    if options.total_sill is not None:
        model = _with_exact_sill(model, options.total_sill)
    return model, _fit_warning(CurveFit(pilot, on_bound), plain)


def _condensed(bins: Bins, weights: str | Array) -> Curve:
    if not bins.is_cloud and (bins.headings is None or len(bins.pairs) <= _MOST_CELLS):
        return weigh(bins, weights)
    if isinstance(weights, str) and weights != VARIANCE:
        groups = polar_groups(bins, _RINGS, _SECTORS)[1]
        merged = merge(bins, groups, bins.pairs)
        return weigh(merged, np.bincount(groups).astype(float) if weights == "equal" else weights)
    curve = weigh(bins, weights)
    return curve.merged(polar_groups(curve.bins, _RINGS, _SECTORS)[1])


def _reweighted(curve: Curve, weights: str | Array, fit: Callable[[Curve], CurveFit]) -> CurveFit:
    """Fit once or, for Cressie's weights, until the model that they come from stays the same.

    A scan of many parameters takes seconds. So the weights are settled from the best fit of one
    scan, and the next only has to show that there is no other under them.
    """
    fitted = fit(curve)
    if not isinstance(weights, str) or weights != CRESSIE:
        return fitted
    if fitted.refit is None:
        return _settled(curve, fitted, fit)
    for scan in range(_MOST_SCANS):
        scanned = fit(_with_cressie_weights(curve, fitted))
        if scan and _are_alike(curve, scanned, fitted, 1e-3):
            break
        fitted = _settled(curve, scanned, fit)
    return fitted


def _settled(curve: Curve, fitted: CurveFit, fit: Callable[[Curve], CurveFit]) -> CurveFit:
    for _ in range(_MOST_REWEIGHTINGS):
        before, fitted = fitted, (fitted.refit or fit)(_with_cressie_weights(curve, fitted))
        if _are_alike(curve, fitted, before, 1e-5):
            break
    return fitted


def _with_cressie_weights(curve: Curve, fitted: CurveFit) -> Curve:
    return replace(curve, weights=curve.bins.pairs * inverse(curve.expected(fitted.model)) ** 2)


def _are_alike(curve: Curve, first: CurveFit, second: CurveFit, tolerance: float) -> bool:
    expected = curve.expected(first.model), curve.expected(second.model)
    return np.allclose(*expected, rtol=tolerance, atol=0)


def _fit_warning(fitted: CurveFit, curve: Curve) -> str | None:
    """Return the text of a warning if a fit found no structure, or ended on a bound."""
    if not shows_structure(fitted.model, curve):
        return (
            f"The fit found no spatial structure in {len(curve.weights)} bins: a pure nugget "
            "explains them about as well. If the structure is shorter than the first bins, lower "
            "max_lag."
        )
    if _rests_on_tilt(fitted.model, curve):
        return (
            "The fit explains the vertical bins by the slight tilt of their pairs, with a level "
            "range far shorter than the vertical one. Erratic level bins do that. Try "
            "estimator='correlogram' or wider level bins, or bound 'ratio' and 'third_ratio'."
        )
    if fitted.on_bound:
        ends = ", ".join(f"{name}={value:g}" for name, value in fitted.on_bound.items())
        hint = "Try another model, or hold parameters with fixed=."
        if any(name.startswith(LENGTHS) for name in fitted.on_bound):
            hint += " If the variogram does not level off, raise max_lag or fit 'power'."
        return f"The fit ended on a bound of its search: {ends}. {hint}"
    return None


def _rests_on_tilt(model: Model, curve: Curve) -> bool:
    """Tell whether a model rises in a narrow vertical cone mostly by the tilt of its pairs."""
    bins = curve.bins
    if bins.headings is None or bins.spread is None or len(bins.headings) < 3:
        return False
    vertical = 1 - bins.headings[2] ** 2 + np.trace(bins.spread) < _NARROW**2
    along = model(*bins.headings * bins.distance) - model.nugget
    return bool(2 * along[vertical].sum() < (curve.expected(model) - model.nugget)[vertical].sum())


def warn_of_fits(warnings: Mapping[Any, str | None]) -> None:
    """Warn once of the fits to some indicators, by their labels, or to the values, under None."""
    poor = {label: warning for label, warning in warnings.items() if warning}
    if None in poor:
        warn(poor[None])
    elif poor:
        warn(
            f"{len(poor)} of the {len(warnings)} indicators have a doubtful fit: "
            f"{list(poor)}. Of the first: {next(iter(poor.values()))}"
        )


def _black_box_fit(bins: Bins, options: FitOptions, pilot: Model) -> Callable[[Curve], CurveFit]:
    """Return a function that fits a black box under any weights, its nugget settled first."""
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


def _with_exact_sill(model: Model, total: float) -> Model:
    """Rescale a black-box structure by what little its fit missed the total sill by."""
    *nugget, part = model.structures
    if not part.total_sill or model.nugget >= total:
        return with_total_sill(model, total) if model.total_sill else model
    return sum([*nugget, with_total_sill(part, total - model.nugget)])  # type: ignore[return-value]
