"""The public `decluster`."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xgeostat.errors import OptionError, check_choice
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.points import taking_geodataframes
from xgeostat.spatial.replacing import Source, replaced
from xgeostat.spatial.samples import choose_variable, in_curve_order, read_samples
from xgeostat.transforms.cells import cell_weights
from xgeostat.transforms.voronoi import polygon_weights

METHODS = ("cells", "polygons")


@taking_geodataframes
def decluster(
    data: Labelled,
    var: Hashable | None = None,
    *,
    method: Literal["cells", "polygons"] = "cells",
    size: float | Sequence[float] | None = None,
    domain: Any = None,
) -> xr.DataArray:
    """Weight samples by the ground that they stand for, so that clusters count for less.

    The result is computed at the call.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster. Longitude and latitude are taken on the sphere.
    var : str, optional
        The variable, whose valid samples are weighted. Not needed if there is only one.
    method : {"cells", "polygons"}, default "cells"
        The samples in a cell share its weight, on average over shifted lattices. Or, in 1-D and
        2-D, each has the area that is nearer to it than to any other.
    size : float or tuple of float, optional
        The sides of the cells. By default those that correct the mean most.
    domain : polygons, optional
        What the polygons are cut to, from shapely, GeoPandas or GeoJSON. By default the samples'
        convex hull, widened by half their usual spacing.

    Returns
    -------
    xarray.DataArray
        Weights that sum to 1, with 0 for missing samples, for `nscore` or for xarray's
        ``weighted``. The attrs hold the ``declustered_mean``, and any ``cell_size``.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> weights = obs.geo.decluster("zinc")
    >>> round(float(obs.zinc.mean())), round(float(obs.zinc.weighted(weights).mean()))
    (470, 449)
    """
    check_choice("method", method, METHODS)
    if method == "cells" and domain is not None:
        raise OptionError("domain= needs method='polygons'.")
    if method == "polygons" and size is not None:
        raise OptionError("size= needs method='cells'.")
    samples = in_curve_order(read_samples(data, var, at_least=1))
    attrs: dict[str, Any] = {"long_name": f"declustering weight of {samples.name}", "units": "1"}
    if method == "cells":
        weights, sides = cell_weights(samples, size)
        attrs["cell_size"] = sides if np.ptp(sides) else float(sides[0])
    else:
        weights = polygon_weights(samples, domain)
    attrs |= {"method": method, "declustered_mean": float(weights @ samples.values)}
    variable = choose_variable(data, var, samples.axes, categorical=False)
    if mapping := variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping")):
        attrs["grid_mapping"] = mapping
    spread = Source(variable, samples.axes).spread(samples, weights, fill=0.0)
    return replaced(variable, None, spread, attrs).rename("weights")
