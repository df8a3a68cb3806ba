"""The public `fit`, which chooses the kind of fit from the dims of the variogram."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.data.variograms import (
    COVARIATE_LAG,
    TIME_LAG,
    VARIABLE_DIMS,
    extract_bins,
    extract_cross_bins,
    parse_weights,
    split_layers,
)
from xgeostat.errors import OptionError, as_positive
from xgeostat.fitting.options import BlackBoxOptions, FitOptions, parse_fit_options
from xgeostat.labels.transform_record import has_unit_sill
from xgeostat.models import Metric, Model
from xgeostat.models.embedding import with_third_axis
from xgeostat.variography.least_squares.bins import fit_bins, warn_of_fits
from xgeostat.variography.least_squares.coregionalization import fit_coregionalization
from xgeostat.variography.least_squares.space_time import fit_space_time

#: The dims that call for a fit of their own, and which of the special arguments each can use.
_USED = {TIME_LAG: ("space", "time"), COVARIATE_LAG: (), VARIABLE_DIMS[0]: ("anisotropy",)}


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
    black_box = BlackBoxOptions(
        pieces=pieces,
        support=support,
        free_pieces=free_pieces,
        terms=terms,
        monotone=monotone,
        convex=convex,
        max_slope=max_slope,
    )
    dim = extra_dim(variogram)
    _refuse_unused(
        dim, **black_box, anisotropy=anisotropy, space=space, time=time, total_sill=total_sill
    )
    if dim is None:
        layers = split_layers(variogram)
        options = parse_fit_options(model, fixed, bounds, anisotropy, black_box)
        options = replace(options, total_sill=_parse_total_sill(total_sill, variogram, options))
        return _fit_layers(layers, options, weights)
    if dim == TIME_LAG:
        found, warning = fit_space_time(variogram, weights, model, space, time, fixed, bounds)
    elif dim == COVARIATE_LAG:
        found, warning = _fit_covariate(variogram, weights, model, fixed, bounds)
    else:
        options = parse_fit_options(model, fixed, bounds, anisotropy, {})
        found, warning = fit_coregionalization(*extract_cross_bins(variogram), options, weights)
    warn_of_fits({None: warning})
    return found


def _parse_total_sill(given: Any, variogram: xr.Dataset, options: FitOptions) -> float | None:
    if given is None:
        return 1.0 if has_unit_sill(variogram.attrs) else None
    if isinstance(given, str) and given == "free":
        return None
    if {"power", "linear"} & set(options.families):
        raise OptionError("total_sill= needs a model with a sill.")
    return as_positive("total_sill", given)


def extra_dim(variogram: Any) -> str | None:
    """Return a variogram's dim of time lags, covariate lags or variables, if it has one."""
    return next((dim for dim in _USED if dim in getattr(variogram, "dims", ())), None)


def _refuse_unused(dim: str | None, **arguments: object) -> None:
    """Refuse the arguments that a variogram with this extra dim, or with none, has no use for."""
    for name in (name for name, given in arguments.items() if given is not None):
        if dim and name not in _USED[dim]:
            raise OptionError(f"{name}= is of no use for a variogram on {dim!r}. Leave it out.")
        if not dim and name in _USED[TIME_LAG]:
            raise OptionError(f"{name}= is for a variogram in space and time, with time_lags=.")


def _fit_layers(
    layers: Mapping[Any, xr.Dataset], options: FitOptions, weights: str | ArrayLike | None
) -> Model | dict[Any, Model]:
    """Fit a model to the variogram of the values, or to that of each indicator."""
    models, warnings = {}, {}
    for label, layer in layers.items():
        by_bin = weights if isinstance(weights, str | None) else parse_weights(weights, layer)
        models[label], warnings[label] = fit_bins(extract_bins(layer), options, by_bin)
    warn_of_fits(warnings)
    return models if len(models) > 1 else models[label]


def _fit_covariate(
    variogram: xr.Dataset, weights: object, model: object, fixed: object, bounds: object
) -> tuple[Model, str | None]:
    """Fit a metric model, with the covariate in the place of time."""

    def renamed(given: object) -> object:
        if not isinstance(given, dict):
            return given
        return {key.replace("covariate_range", "time_range"): value for key, value in given.items()}

    fixed, bounds = renamed(fixed), renamed(bounds)
    found, warning = fit_space_time(variogram, weights, "metric", model, None, fixed, bounds)
    assert isinstance(found, Metric)
    solid = with_third_axis(found.model, 1 / found.speed)
    return solid, warning and warning.replace("time_range", "covariate_range")
