"""The public `fit`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import OptionError, as_positive
from xgeostat.models import Model
from xgeostat.spatial.reading_variograms import read_variogram, read_weights, split_layers
from xgeostat.spatial.transformed import has_unit_sill
from xgeostat.variography.fitting.binned import fit_bins
from xgeostat.variography.fitting.doubts import report_doubts
from xgeostat.variography.fitting.further import fit_further, further_dim
from xgeostat.variography.fitting.recipe import Recipe, read_recipe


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
    if dim := further_dim(variogram):
        options.update(fixed=fixed, bounds=bounds, weights=weights, anisotropy=anisotropy)
        found, doubt = fit_further(
            variogram, dim, model, options | families | {"total_sill": total_sill}
        )
        report_doubts({None: doubt})
        return found
    for name, given in families.items():
        if given is not None:
            raise OptionError(f"{name}= is for a variogram in space and time, with time_lags=.")
    layers, recipe = split_layers(variogram), read_recipe(model, fixed, bounds, anisotropy, options)
    recipe = replace(recipe, total_sill=_read_total_sill(total_sill, variogram, recipe))
    models, doubts = {}, {}
    for label, layer in layers.items():
        named = weights is None or isinstance(weights, str)
        own = weights if named else read_weights(weights, layer)
        models[label], doubts[label] = fit_bins(read_variogram(layer), recipe, own)  # type: ignore[arg-type]
    report_doubts(doubts)
    return models if len(models) > 1 else models[label]


def _read_total_sill(given: Any, variogram: xr.Dataset, recipe: Recipe) -> float | None:
    if given is None:
        return 1.0 if has_unit_sill(variogram.attrs) else None
    if isinstance(given, str) and given == "free":
        return None
    if {"power", "linear"} & set(recipe.families):
        raise OptionError("total_sill= needs a model with a sill.")
    return as_positive("total_sill", given)
