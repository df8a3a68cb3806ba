"""The public `krige`: labels in, a plan, labels out."""

import reprlib
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat.errors import DataError, ModelError, OptionError, warn
from xgeostat.kernels.status import Status
from xgeostat.kriging.conditioning import needed_nugget
from xgeostat.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood, read_neighborhood
from xgeostat.kriging.predictor import Plan
from xgeostat.kriging.system import assemble
from xgeostat.models import Model, Nugget
from xgeostat.models.model import check_dimensions
from xgeostat.spatial import results
from xgeostat.spatial.compatibility import warn_if_far
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.masks import read_mask
from xgeostat.spatial.samples import Samples, distinct_samples, read_samples
from xgeostat.spatial.targets import read_targets
from xgeostat.tiling.mapping import map_targets
from xgeostat.variography.empirical import bin_edges, bin_pairs
from xgeostat.variography.fitting import family_name, fit_bins


def krige(
    data: Labelled,
    var: Hashable | None = None,
    *,
    target: Labelled | None = None,
    model: Model | str | None = None,
    neighbors: int | Literal["all"] | Neighborhood = DEFAULT_NEIGHBORS,
    mask: Any = None,
    chunks: Any = "auto",
    diagnostics: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Estimate a variable, and the variance of its error, by ordinary kriging.

    The samples are read at the call. Those with a missing value or coordinate are left out, and
    those at one location are averaged, with a warning.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster with 1 to 3 axes, in projected coordinates.
    var : str, optional
        The variable. Not needed if there is only one.
    target : xarray.Dataset or xarray.DataArray, optional
        Any grid or set of points with the data's axes. Without it, a raster has its gaps filled.
    model : Model or str, optional
        The variogram model, or the name of a family to fit beside a nugget. By default it is
        ``data.geo.variogram(var).geo.fit()``. The result's ``.geo.model`` gives it back.
    neighbors : int, "all" or Neighborhood, default 32
        The samples that each target uses.
    mask : xarray.DataArray, str or polygons, optional
        Where to compute: a boolean raster on any grid, the name of one in `target`, or polygons
        from shapely, GeoPandas or GeoJSON. Other targets get NaN.
    chunks : "auto", int, tuple, dict or None, default "auto"
        The result's chunks. With "auto" a grid is lazy, in the target's own chunks if it has
        any, and points are computed at once. None computes any result at once.
    diagnostics : bool, default False
        Add ``status``, which says why a target is NaN, and ``neighbor_count``.
    dtype : {"float64", "float32"}, default "float64"
        The type of the result. The arithmetic is always in float64.

    Returns
    -------
    xarray.Dataset
        ``estimate`` and ``variance`` on the target's coordinates, with its CRS.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=900)
    >>> result = np.log(obs.zinc).geo.krige(target=obs.geo.grid(resolution=40), model=model)
    >>> result.estimate.dims, result.estimate.chunks is not None
    (('y', 'x'), True)
    >>> round(float(result.estimate.sel(x=180100, y=331740)), 2)
    5.41
    """
    samples = read_samples(data, var, at_least=1)
    if target is None and not samples.axes.is_grid:
        raise DataError("Say where to krige, as in target=data.geo.grid(resolution=...).")
    targets = read_targets(data if target is None else target, samples.axes)
    wanted, outputs = read_mask(mask, targets), _outputs(dtype, diagnostics)
    model = model if isinstance(model, Model) else _fit(samples, model)
    plan = _plan(distinct_samples(samples), model, neighbors)
    if plan.system.neighborhood.radius is None:
        warn_if_far(samples.coordinates, targets.coordinates)
    arrays = map_targets("krige", plan, targets, wanted, outputs, chunks)
    described = _describe(samples)
    attrs: dict[str, Any] = {results.MODEL_ATTRIBUTE: model.to_json()}
    if plan.regularized:
        attrs["added_nugget"] = plan.system.model.nugget - model.nugget
    return results.label(
        targets, {name: (arrays[name], described[name]) for name in outputs}, attrs
    )


def _outputs(dtype: DTypeLike, diagnostics: bool) -> dict[str, DTypeLike]:
    if dtype not in ("float64", "float32", float, np.float64, np.float32):
        raise OptionError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")
    outputs: dict[str, DTypeLike] = dict.fromkeys(("estimate", "variance"), np.dtype(dtype).name)
    return outputs | ({"status": "uint8", "neighbor_count": "int32"} if diagnostics else {})


def _fit(samples: Samples, name: object) -> Model:
    if not isinstance(name, str | None):
        raise ModelError(
            f"model must be a model such as xg.Spherical(sill=1, range=100), or the name of a "
            f"family, not {reprlib.repr(name)}. An empirical variogram gives one by .geo.fit()."
        )
    family = family_name("auto" if name is None else name)
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, too few for a fit. Give model=.")
    if not np.ptp(samples.values):
        return Nugget(0)
    try:
        return fit_bins(bin_pairs(samples, bin_edges(samples)), family)
    except DataError as error:
        raise DataError(
            f"No model could be fitted to the {len(samples)} samples of {samples.name!r}; give "
            f"model=. {error}"
        ) from None


def _plan(samples: Samples, model: Model, neighbors: object) -> Plan:
    check_dimensions(model, samples.dimensions, repr(samples.name))
    certain = not model.total_sill
    if certain and np.ptp(samples.values):
        raise ModelError(f"{model} is 0 everywhere, but {samples.name!r} is not constant.")
    neighborhood = read_neighborhood(neighbors, len(samples))
    if neighborhood.min_points > len(samples):
        warn(
            f"min_points={neighborhood.min_points} exceeds the {len(samples)} samples, "
            "so the whole result is NaN."
        )
    system = assemble(samples, Nugget(1) if certain else model, neighborhood)
    share = needed_nugget(system, samples.name)
    return Plan(system.regularized(share), regularized=share > 0, certain=certain)


def _describe(samples: Samples) -> dict[str, results.Attributes]:
    return {
        "estimate": results.value_attributes(samples, "kriging estimate"),
        "variance": results.squared_attributes(samples, "kriging variance"),
        "status": {
            "long_name": "kriging status",
            "flag_values": [status.value for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
        "neighbor_count": {"long_name": "number of samples used"},
    }
