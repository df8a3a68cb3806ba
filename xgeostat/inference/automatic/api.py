"""The public `autofit` and `autokrige`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from xgeostat.data.samples import choose_variable, with_checked_samples
from xgeostat.drift.history import HISTORY_TERMS, pixel_history, step_count, with_history
from xgeostat.drift.terms import Categorical, DriftLike
from xgeostat.errors import OptionError, warned_once
from xgeostat.inference.automatic.fitting import fit_offered
from xgeostat.inference.automatic.result import AutoFit
from xgeostat.kriging.api import krige
from xgeostat.kriging.outputs.values import parse_dtype
from xgeostat.kriging.problem import (
    prepare_data,
)
from xgeostat.kriging.spec import KrigingSpec, listed
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import INTERNAL, lazy_floats
from xgeostat.tiling.graph import wanted_flags
from xgeostat.variography.indicators import parse_quantiles, parse_thresholds

#: The attribute in which a result of `autokrige` holds its fit.
FIT_ATTRIBUTE = "autofit"
#: A cube of fewer steps has no history worth the name.
_FEWEST_STEPS = 3


@with_checked_samples
def autofit(
    data: Labelled,
    var: Hashable | None = None,
    *,
    covariates: DriftLike | None = None,
    target: Any = None,
    support: Literal["cells", "polygons"] | None = None,
    secondary: Labelled | None = None,
) -> AutoFit:
    """Choose a transform, a drift, a variogram and a local variance, by how well they predict.

    Samples are held out as far from the others as the targets lie, and the options are judged by
    the CRPS and the RMSE of those samples, in the data's units. The same input gives the same fit.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes, in memory or Dask-backed. A series gets one fit, which
        adapts its variance to each step. For the gaps of a cube, each pixel's history is offered.
    var : str, optional
        The variable. Not needed if there is only one.
    covariates : str, Categorical, xarray.DataArray or list, optional
        What is offered for the drift, as `krige` takes it in ``drift``. What is useless is dropped.
    target : xarray.Dataset, xarray.DataArray or geopandas.GeoDataFrame, optional
        Where the fit is to predict. By default that is the gaps of a raster, or all over the area
        of points. For polygons no transform is tried, since their means cannot be had under one.
    support, secondary : optional
        As for `krige`: the data are means over areas, and point samples beside those. No transform
        is tried.

    Returns
    -------
    AutoFit
        For the ``model`` of `krige`, `cross_validate` and `simulate`. It prints its choices.

    Examples
    --------
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> fit = obs.geo.autofit("zinc", covariates=["dist"], target=cells)
    >>> rmse = fit.scores.rmse["overall"]
    >>> bool(rmse["this fit"] < rmse["inverse distance"] < rmse["the mean"])
    True
    """
    with warned_once():
        spec = _spec(var, target=target, support=support, secondary=secondary)
        return fit_offered(
            data, _with_history(data, replace(spec, drift=covariates)), kriging=False
        )[0]


@with_checked_samples
def autokrige(
    data: Labelled,
    var: Hashable | None = None,
    *,
    target: Any = None,
    covariates: DriftLike | None = None,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    block: bool | float | Sequence[float] | None = None,
    mask: Any = None,
    fill: Any = None,
    support: Literal["cells", "polygons"] | None = None,
    secondary: Labelled | None = None,
    chunks: Any = "auto",
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Make a map and its error bars with no settings: `autofit`, then `krige` without seams.

    The fit is made at the call, and a grid is then lazy.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes, or a series of them.
    var : str, optional
        The variable. Not needed if there is only one.
    target : xarray.Dataset, xarray.DataArray or geopandas.GeoDataFrame, optional
        Any grid, points or polygons, in any CRS. Without it, a raster has its gaps filled.
    covariates : str, Categorical, xarray.DataArray or list, optional
        Named rasters on any grid, or variables of the data and the target, that may help. What is
        useless is dropped. For the gaps of a cube, each pixel's history is offered too.
    quantiles : array_like, optional
        The probabilities whose quantiles are wanted, such as ``[0.05, 0.95]``.
    thresholds : array_like, optional
        The values whose probability of being exceeded is wanted. That of 0 is the chance of rain.
    block, mask, fill, support, secondary, chunks, dtype
        As for `krige`.

    Returns
    -------
    xarray.Dataset
        ``estimate`` and ``variance``, and on request ``quantiles`` and ``exceedance``, all in the
        data's units. The attribute ``autofit`` holds the fit, for `AutoFit.from_json`.

    Examples
    --------
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> result = obs.geo.autokrige("zinc", target=cells, covariates="dist", thresholds=[500])
    >>> list(result), bool(result.estimate.min() > 0)
    (['estimate', 'variance', 'exceedance'], True)
    """
    parse_quantiles(quantiles), parse_thresholds(thresholds), parse_dtype(dtype)  # before the fit
    spec = _spec(
        var, target=target, block=block, mask=mask, fill=fill, support=support, secondary=secondary
    )
    wanted = {"quantiles": quantiles, "thresholds": thresholds, "chunks": chunks, "dtype": dtype}
    with warned_once():
        data, spec = prepare_data(data, spec)
        spec = replace(spec, drift=covariates)
        result, unseen = _fit_and_krige(data, _with_history(data, spec), wanted)
        if unseen is not None:
            result = result.fillna(_fit_and_krige(data, replace(spec, mask=unseen), wanted)[0])
    return result


def _spec(var: Hashable | None, **options: Any) -> KrigingSpec:
    """Return the spec of the kriging that a fit is for."""
    if isinstance(var, list | tuple):
        raise OptionError("An automatic fit is of one variable. Offer others as covariates=.")
    return KrigingSpec(var=var, neighbors="continuous", **options)


def _with_history(data: Labelled, spec: KrigingSpec) -> KrigingSpec:
    """Offer each pixel's history too, if it is the gaps of a cube that are filled."""
    offered = [] if spec.drift is None else listed(spec.drift)
    offered = listed(with_history(data, spec.var, offered))
    named = any(isinstance(item, xr.DataArray) and INTERNAL in item.attrs for item in offered)
    on_itself = spec.target is None and not (spec.support or spec.block)
    if on_itself and not named and step_count(data, spec.var) >= _FEWEST_STEPS:
        history = pixel_history(data, spec.var)
        offered += history if history[0].notnull().any() else []
    return replace(spec, drift=offered or None)


def _fit_and_krige(
    data: Labelled, spec: KrigingSpec, wanted: dict[str, Any]
) -> tuple[xr.Dataset, xr.DataArray | None]:
    """Return the map with its fit in attrs, and a mask of any cells that its history cannot serve.

    Those are cells that no other step shows, and steps with too few samples for the coefficients.
    """
    fit, problem = fit_offered(data, spec, kriging=True)
    rasters = [Categorical(r) if key.categorical else r for key, r in fit._rasters.items()]
    names = "target", "neighbors", "block", "mask", "support", "secondary"
    options = {name: getattr(spec, name) for name in names} | wanted
    result = krige(data, spec.var, model=fit, drift=rasters or None, **options)
    result = result.drop_vars("median", errors="ignore").assign_attrs(
        {FIT_ATTRIBUTE: fit.to_json()}
    )
    history = [raster for key, raster in fit._rasters.items() if key.name in HISTORY_TERMS]
    if not history:
        return result, None
    cube = choose_variable(data, spec.var, problem.samples.axes, categorical=False)
    seen = lazy_floats(cube.variable, cube.name).notnull() & history[0].variable.notnull()
    counts, terms = seen.sum(problem.targets.dims), fit._as_process().terms.names
    unseen = history[0].isnull() | ((counts > 0) & (counts <= len(terms))).compute()
    unseen = unseen & wanted_flags(problem.targets, problem.mask, problem.steps)
    return result, unseen if unseen.any() else None
