"""Choosing the family and the anisotropy for an empirical variogram."""

from dataclasses import replace

from xgeostat.errors import DataError, OptionError
from xgeostat.models.model import is_oriented
from xgeostat.variography.fitting.curve import Curve
from xgeostat.variography.fitting.evidence import is_better
from xgeostat.variography.fitting.least_squares import Fitted, fit_parametric
from xgeostat.variography.fitting.orientation import (
    ANGLES,
    RATIOS,
    STRETCHES,
    Orientation,
    identifiable,
    isotropic,
)
from xgeostat.variography.fitting.recipe import AUTO, Recipe

#: From rough to smooth. The Gaussian family is left out because it extrapolates wildly.
_FAMILIES: tuple[tuple[str, dict[str, float]], ...] = (
    ("spherical", {}),
    ("exponential", {}),
    ("matern", {"nu": 1.5}),
)


def fit_structures(curve: Curve, recipe: Recipe) -> Fitted:
    """Fit parametric structures, with as much anisotropy as is asked for or, if none is, shown."""
    orientation, automatic = _orientation(curve, recipe), recipe.families == (AUTO,)
    if not automatic:
        return fit_parametric(curve, recipe, orientation)
    if not orientation or _asks_for_anisotropy(recipe):
        return _fit_best(curve, recipe, orientation)
    dimensions, best = len(curve.lags), _fit_best(curve, recipe, {})
    taken = isotropic(dimensions)
    for roles, stretches in STRETCHES[dimensions].items():
        freed = taken | {role: orientation[role] for role in roles}
        if orientation[roles[0]] is None and len(curve.weights) > 2 * len(freed):
            wider = _fit_best(curve, recipe, freed)
            if is_better(wider.model, best.model, curve.bins, len(stretches)):
                best, taken = wider, freed
    return best


def _asks_for_anisotropy(recipe: Recipe) -> bool:
    lengths = any(isinstance(value, tuple) and len(value) > 1 for value in recipe.fixed.values())
    template = recipe.template is not None and is_oriented(recipe.template)
    return bool(recipe.anisotropy or recipe.roles & {*RATIOS, *ANGLES} or lengths or template)


def _orientation(curve: Curve, recipe: Recipe) -> Orientation:
    asked, headings = _asks_for_anisotropy(recipe), curve.bins.headings
    if asked and recipe.anisotropy is False:
        raise OptionError("anisotropy=False contradicts an anisotropic model or parameter.")
    if recipe.anisotropy is False or not recipe.families:
        return {}
    orientation = {} if headings is None else identifiable(headings)
    if None in orientation.values():
        return orientation
    if asked:
        raise DataError(
            "Anisotropy needs a variogram with pairs in several directions: use "
            "variogram(directions=[0, 45, 90, 135]) or variogram_map()."
        )
    return {}


def _fit_best(curve: Curve, recipe: Recipe, orientation: Orientation) -> Fitted:
    if specific := recipe.roles & {"nu", "slope", "exponent"}:
        raise OptionError(f"To hold {min(specific)!r}, name the family that has it, not 'auto'.")

    def fit(family: str, shape: dict[str, float]) -> Fitted:
        own = replace(recipe, families=(family,), fixed={**shape, **recipe.fixed})
        return fit_parametric(curve, own, orientation)

    candidates = [fit(family, shape) for family, shape in _FAMILIES]
    best = min(candidates, key=lambda fitted: curve.misfit(fitted.model))
    still_rising = curve.expected(best.model).max() < 0.9 * best.model.total_sill
    if still_rising and recipe.total_sill is None and not recipe.roles & {"sill", "range", "scale"}:
        candidates.append(fit("power", {}))
    return min(candidates, key=lambda fitted: curve.misfit(fitted.model))
