"""The public `fit`, which chooses the kind of fit from the dims of the variogram."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.data.variograms import (
    COVARIATE_LAG,
    TIME_LAG,
    VARIABLE_DIMS,
    extract_bins,
    extract_cross_bins,
    extract_extra_lags,
    parse_weights,
    split_layers,
)
from xgeostat.errors import OptionError, as_positive
from xgeostat.fitting.options import FitOptions, parse_fit_options
from xgeostat.labels.transform_record import has_unit_sill
from xgeostat.models import Metric, Model
from xgeostat.models.embedding import with_third_axis
from xgeostat.variography.least_squares.bins import fit_bins, warn_of_fits
from xgeostat.variography.least_squares.coregionalization import CrossBins, fit_coregionalization
from xgeostat.variography.least_squares.space_time import (
    SpaceTimeBins,
    fit_space_time,
    parse_space_time_options,
)

Fitted = tuple[Model, str | None]
#: The arguments of `fit` that each of these dims has a use for.
_USED = {
    TIME_LAG: ("fixed", "bounds", "weights", "space", "time"),
    COVARIATE_LAG: ("fixed", "bounds", "weights"),
    VARIABLE_DIMS[0]: ("fixed", "bounds", "weights", "anisotropy"),
}


def fit(
    variogram: xr.Dataset,
    model: str | Sequence[str] | Model = "auto",
    *,
    fixed: Mapping[str, float | Sequence[float]] | Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    weights: str | ArrayLike | None = None,
    anisotropy: bool | None = None,
    total_sill: float | Literal["free"] | None = None,
    pieces: int | Sequence[int] | None = None,
    support: float | Sequence[float] | None = None,
    free_pieces: int | Sequence[int] | None = None,
    terms: int | None = None,
    monotone: bool | None = None,
    convex: bool | None = None,
    max_slope: float | None = None,
    space: str | None = None,
    time: str | None = None,
) -> Any:
    """Fit a model to an empirical variogram by weighted least squares.

    No starting values are needed. It warns if the variogram shows no spatial structure, or if
    a parameter ends on a bound of the search.

    Parameters
    ----------
    variogram : xarray.Dataset
        A result of `variogram`, `variogram_map` or `variogram_cloud`. The steps of a series are
        pooled. Several variables give a `Coregionalization`, with a given model's structures held.
    model : str, list of str or Model, default "auto"
        The family to fit beside a nugget: "spherical", "exponential", "gaussian", "matern",
        "cubic", "wave", "power", "linear", "flexible" or "shapiro_botha"; or "nugget" alone.
        A list, or names joined by "+", nests structures. A model has its own structures fitted,
        and no others. "auto" takes the best of spherical, exponential and Matérn of order 1.5,
        and tries power if no sill is in sight. In space and time it is "metric", "sum",
        "separable", "product_sum" or "auto".
    fixed : dict or list of str, optional
        Values to hold, among nugget, sill, range, scale, nu, slope, exponent, azimuth and ratio,
        and in 3-D third_ratio, dip and rake. "range_2" means the second nested structure's.
        With a model, a list of names holds them as they are.
    bounds : dict, optional
        The lowest and the highest value for any of those names, with None for no bound.
    weights : str or array_like, optional
        The weight of each bin: "pairs/distance^2", "pairs", "equal", "cressie" (pairs over the
        model squared), "pairs/semivariance^2" or "1/variance". The default is the first, which is
        gstat's and favours the short lags that matter most to kriging; or the last, if the
        variogram has optimal pair weights.
    anisotropy : bool, optional
        By default a variogram with directions gives a family its anisotropy, and "auto" takes
        only what is significant.
    total_sill : float or "free", optional
        What the nugget and the sills sum to. It is free by default, but 1 for normal scores without
        a drift. A model without a sill has none.
    pieces, support, free_pieces : optional
        For "flexible", each one number or one per axis: the count of heights; the length that
        they cover; and how many of them are free before the rest are tied to one value.
    terms, monotone, convex, max_slope : optional
        For "shapiro_botha": the count of terms; whether the variogram may only rise, which is the
        default; whether it may only bend down, as a convex covariance does; its steepest slope.
    space, time : str, optional
        In space and time, the family along each. By default the better of spherical and
        exponential.

    Returns
    -------
    Model or dict
        The model. A variogram of several indicators gives a dict by threshold or category, as
        `krige` takes it.

    Examples
    --------
    >>> log_zinc = np.log(xg.datasets.meuse().zinc)
    >>> model = log_zinc.geo.variogram(max_lag=1500).geo.fit("spherical")
    >>> round(model.nugget, 3), round(model.structures[1].range)
    (0.062, 943)
    >>> directional = log_zinc.geo.variogram(max_lag=1000, directions=[0, 45, 90, 135])
    >>> round(directional.geo.fit("spherical").structures[1].azimuth)
    37
    """
    options: dict[str, Any] = {
        "pieces": pieces,
        "support": support,
        "free_pieces": free_pieces,
        "terms": terms,
        "monotone": monotone,
        "convex": convex,
        "max_slope": max_slope,
    }
    families = {"space": space, "time": time}
    if dim := extra_dim(variogram):
        options.update(fixed=fixed, bounds=bounds, weights=weights, anisotropy=anisotropy)
        found, warning = fit_with_extra_dim(
            variogram, dim, model, options | families | {"total_sill": total_sill}
        )
        warn_of_fits({None: warning})
        return found
    for name, given in families.items():
        if given is not None:
            raise OptionError(f"{name}= is for a variogram in space and time, with time_lags=.")
    layers, recipe = (
        split_layers(variogram),
        parse_fit_options(model, fixed, bounds, anisotropy, options),
    )
    recipe = replace(recipe, total_sill=_parse_total_sill(total_sill, variogram, recipe))
    models, warnings = {}, {}
    for label, layer in layers.items():
        named = weights is None or isinstance(weights, str)
        own = weights if named else parse_weights(weights, layer)
        models[label], warnings[label] = fit_bins(extract_bins(layer), recipe, own)  # type: ignore[arg-type]
    warn_of_fits(warnings)
    return models if len(models) > 1 else models[label]


def _parse_total_sill(given: Any, variogram: xr.Dataset, recipe: FitOptions) -> float | None:
    if given is None:
        return 1.0 if has_unit_sill(variogram.attrs) else None
    if isinstance(given, str) and given == "free":
        return None
    if {"power", "linear"} & set(recipe.families):
        raise OptionError("total_sill= needs a model with a sill.")
    return as_positive("total_sill", given)


def extra_dim(variogram: Any) -> str | None:
    """Name the dim of a variogram that needs one of these fits."""
    return next((dim for dim in _USED if dim in getattr(variogram, "dims", ())), None)


def fit_with_extra_dim(
    variogram: xr.Dataset, dim: str, model: Any, options: dict[str, Any]
) -> Fitted:
    """Return the model, and the words of a warning if it deserves one."""
    for name, given in options.items():
        if given is not None and name not in _USED[dim]:
            raise OptionError(f"{name}= is of no use for a variogram on {dim!r}. Leave it out.")
    if dim == TIME_LAG:
        surface, weights = _extract_space_time_bins(variogram, options["weights"])
        arguments = options["space"], options["time"], options["fixed"], options["bounds"]
        return fit_space_time(
            surface, parse_space_time_options(model, *arguments, surface.dated), weights
        )
    if dim == COVARIATE_LAG:
        return _fit_covariate(variogram, model, options)
    recipe = parse_fit_options(
        model, options["fixed"], options["bounds"], options["anisotropy"], {}
    )
    return fit_coregionalization(
        CrossBins(*extract_cross_bins(variogram)), recipe, options["weights"]
    )


def _extract_space_time_bins(variogram: xr.Dataset, weights: Any) -> tuple[SpaceTimeBins, Any]:
    bins, (times, dated) = extract_bins(variogram), extract_extra_lags(variogram)
    usable = (bins.pairs > 0) & ~np.isnan(bins.semivariance) & (bins.distance + times > 0)
    if not isinstance(weights, str | None):
        weights = parse_weights(weights, variogram)[usable]
    return SpaceTimeBins(bins.take(usable), times[usable], dated), weights


def _fit_covariate(variogram: xr.Dataset, model: Any, options: dict[str, Any]) -> Fitted:
    """Fit a metric model, with the covariate in the place of time."""

    def renamed(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key.replace("covariate_range", "time_range"): value for key, value in given.items()}

    surface, weights = _extract_space_time_bins(variogram, options["weights"])
    limits = renamed(options["fixed"]), renamed(options["bounds"])
    found, warning = fit_space_time(
        surface, parse_space_time_options("metric", model, None, *limits, False), weights
    )
    assert isinstance(found, Metric)
    solid = with_third_axis(found.model, 1 / found.speed)
    return solid, warning and warning.replace("time_range", "covariate_range")
