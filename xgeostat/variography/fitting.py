"""Choosing, fitting and judging a model for an empirical variogram."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgeostat.errors import DataError, OptionError, as_number, unknown, warn
from xgeostat.models import GeneralizedCovariance, Model
from xgeostat.models.model import FAMILIES
from xgeostat.spatial.variograms import Bins, read_variogram
from xgeostat.variography.least_squares import Curve, Fitted, fit_family

DEFAULT_WEIGHTS = "pairs/distance^2"

_WEIGHTS: dict[str, Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]] = {
    DEFAULT_WEIGHTS: lambda pairs, distance: pairs / (distance / distance.max()) ** 2,
    "pairs": lambda pairs, distance: pairs,
    "equal": lambda pairs, distance: np.ones_like(pairs),
}

#: From rough to smooth. The Gaussian family is left out because it extrapolates wildly.
_AUTOMATIC: tuple[tuple[str, dict[str, float]], ...] = (
    ("spherical", {}),
    ("exponential", {}),
    ("matern", {"nu": 1.5}),
)

#: The drop in chi-squared that two or three further parameters rarely reach on pure noise.
_SIGNIFICANT = 12.0


def fit(
    variogram: xr.Dataset,
    model: str = "auto",
    *,
    fixed: Mapping[str, float] | None = None,
    weights: str | ArrayLike = DEFAULT_WEIGHTS,
) -> Model:
    """Fit a model to an empirical variogram by weighted least squares.

    No starting values are needed. It warns if the variogram shows no spatial structure, or if
    a parameter ends on a bound of the search.

    Parameters
    ----------
    variogram : xarray.Dataset
        A result of `variogram`.
    model : str, default "auto"
        The family to fit beside a nugget: "spherical", "exponential", "gaussian", "matern",
        "cubic", "wave", "power" or "linear"; or "nugget" alone. "auto" takes the best of
        spherical, exponential and Matérn of order 1.5, and tries power if no sill is in sight.
    fixed : dict, optional
        Values to hold, among nugget, sill, range, scale, nu, slope and exponent.
    weights : {"pairs/distance^2", "pairs", "equal"} or array_like
        The weight of each bin. The default, which is gstat's, favours the short lags that
        matter most to kriging.

    Returns
    -------
    Model
        The nugget plus the structure.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> empirical = np.log(obs.zinc).geo.variogram(max_lag=1500)
    >>> model = empirical.geo.fit("spherical")
    >>> round(model.nugget, 3), round(model.structures[1].range)
    (0.062, 943)
    """
    bins = read_variogram(variogram)
    if isinstance(weights, xr.DataArray) and weights.indexes:
        weights = weights.reindex_like(variogram.pairs)
    fitted, doubt = fit_bins(bins, model, fixed, weights)
    if doubt:
        warn(doubt)
    return fitted


def fit_bins(
    bins: Bins,
    model: str,
    fixed: Mapping[str, float] | None = None,
    weights: str | ArrayLike = DEFAULT_WEIGHTS,
    *,
    bounded: bool = False,
) -> tuple[Model, str | None]:
    """Fit to plain arrays; return also the words of a warning, if the fit deserves one."""
    family, held = family_name(model), _as_fixed(fixed)
    if family == GeneralizedCovariance.family:
        raise OptionError(
            f"A generalized covariance is fitted to the samples, not to their variogram: pass "
            f"model={family!r} to krige or cross_validate."
        )
    usable = (bins.pairs > 0) & (bins.distance > 0) & ~np.isnan(bins.semivariance)
    if not usable.any():
        raise DataError("The variogram has no bin with pairs at a distance above 0.")
    curve = _weighted_curve(bins, usable, weights)
    automatic = family == "auto"
    fitted = _fit_best(curve, held, bounded) if automatic else fit_family(curve, family, held)
    return fitted.model, None if family == "nugget" else _doubt(fitted, bins, usable)


def family_name(name: object) -> str:
    """Return "auto" or the name of a family, from any letter case."""
    if not isinstance(name, str):
        raise OptionError(
            f"model must be a name such as 'spherical' or 'auto', not {name!r}. "
            "A fit needs no starting values; hold parameters with fixed=."
        )
    family = name.lower().replace("é", "e")
    if family not in ("auto", *FAMILIES):
        raise OptionError(unknown("model", name, ["auto", *FAMILIES]))
    return family


def _as_fixed(fixed: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(fixed, Mapping | None):
        raise OptionError(f"fixed must be a dict such as {{'nugget': 0}}, not {fixed!r}.")
    return {name: as_number(f"fixed[{name!r}]", value) for name, value in (fixed or {}).items()}


def _weighted_curve(bins: Bins, usable: NDArray[np.bool_], weights: str | ArrayLike) -> Curve:
    distance, semivariance = bins.distance[usable], bins.semivariance[usable]
    if isinstance(weights, str):
        if weights not in _WEIGHTS:
            raise OptionError(unknown("weights", weights, _WEIGHTS))
        return Curve(distance, semivariance, _WEIGHTS[weights](bins.pairs[usable], distance))
    given = np.asarray(weights)
    if given.shape == usable.shape and given.dtype.kind in "biuf":
        given = given[usable].astype(np.float64)
        if np.isfinite(given).all() and given.min() >= 0 and given.max() > 0:
            return Curve(distance[given > 0], semivariance[given > 0], given[given > 0])
    raise OptionError(f"weights must be {len(usable)} finite numbers, none negative, not all 0.")


def _fit_best(curve: Curve, fixed: Mapping[str, float], bounded: bool) -> Fitted:
    if specific := fixed.keys() & {"nu", "slope", "exponent"}:
        raise OptionError(f"To fix {min(specific)!r}, name the family that has it, not 'auto'.")
    candidates = [fit_family(curve, family, {**shape, **fixed}) for family, shape in _AUTOMATIC]
    best = min(candidates, key=lambda fitted: curve.misfit(fitted.model))
    still_rising = best.model(curve.distance.max()) < 0.9 * best.model.total_sill
    if still_rising and not bounded and fixed.keys() <= {"nugget"}:
        candidates.append(fit_family(curve, "power", fixed))
    return min(candidates, key=lambda fitted: curve.misfit(fitted.model))


def _doubt(fitted: Fitted, bins: Bins, usable: NDArray[np.bool_]) -> str | None:
    if not _shows_structure(fitted.model, bins, usable):
        return (
            f"The fit found no spatial structure in {usable.sum()} bins: a pure nugget explains "
            "them about as well. If the structure is shorter than the first bins, lower max_lag."
        )
    if fitted.on_bound:
        ends = ", ".join(f"{name}={value:g}" for name, value in fitted.on_bound.items())
        return (
            f"The fit ended on a bound of its search: {ends}. If the variogram does not level "
            "off, raise max_lag or fit 'power'; otherwise try another family, or use fixed=."
        )
    return None


def _shows_structure(model: Model, bins: Bins, usable: NDArray[np.bool_]) -> bool:
    """Tell whether the model's shape beats a flat line by more than chance would let it."""
    observed, shape = bins.semivariance[usable], model(bins.distance[usable])
    # For independent Gaussian values a bin's relative variance is 2 / pairs. Samples near the
    # edge enter some bins less than others, which adds a little that more pairs do not remove.
    precision = 1 / (2 / bins.pairs[usable] + 0.25 / bins.samples)
    level = np.average(observed, weights=precision)
    rise = shape - np.average(shape, weights=precision)
    if not level or np.ptp(shape) <= 1e-9 * shape.max():
        return False
    score = precision @ (rise * observed) / (level * np.sqrt(precision @ rise**2))
    return bool(score > np.sqrt(_SIGNIFICANT))
