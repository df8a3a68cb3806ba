"""Example data that ships with the package."""

from importlib import resources

import numpy as np
import xarray as xr

from xgeostat.data.grids import grid
from xgeostat.io import read_points

__all__ = ["meuse", "meuse_grid"]

_CRS = "EPSG:28992"
_CELL_SIZE = 40
_CREDIT = {
    "source": "Collected by Ruud van Rijn and Mathieu Rikken; taken from the R package sp",
    "references": "Burrough and McDonnell (1998), Principles of Geographical Information Systems",
    "license": "GPL (>= 2), the licence of the R package sp",
}
_ATTRIBUTES = {
    **{
        metal: {"long_name": metal, "units": "mg/kg"}
        for metal in ("cadmium", "copper", "lead", "zinc")
    },
    "elev": {"long_name": "elevation above the river bed", "units": "m"},
    "dist": {"long_name": "distance to the river, scaled to [0, 1]", "units": "1"},
    "om": {"long_name": "organic matter", "units": "percent"},
    "ffreq": {"long_name": "flooding frequency class"},
    "soil": {"long_name": "soil type"},
    "lime": {"long_name": "lime class"},
}


def meuse() -> xr.Dataset:
    """Return 155 topsoil samples of heavy metals from a flood plain of the river Meuse.

    Collected by Ruud van Rijn and Mathieu Rikken (see Burrough and McDonnell 1998), and taken
    from the R package sp, which is licensed under the GPL, version 2 or later.

    Returns
    -------
    xarray.Dataset
        Points in EPSG:28992, with cadmium, copper, lead and zinc in mg/kg, and covariates.

    Examples
    --------
    >>> int(xg.datasets.meuse().zinc.max())
    1839
    """
    return _read("meuse.csv")


def meuse_grid() -> xr.Dataset:
    """Return the flood plain of `meuse` as a raster of 40 m cells, with the same credit.

    Returns
    -------
    xarray.Dataset
        ``dist``, ``ffreq`` and ``soil``, which are NaN outside the flood plain.

    Examples
    --------
    >>> flood_plain = xg.datasets.meuse_grid().dist.notnull()
    >>> flood_plain.shape, int(flood_plain.sum())
    ((104, 78), 3103)
    """
    cells, half = _read("meuse_grid.csv"), _CELL_SIZE / 2
    x, y = cells.x.values, cells.y.values
    bounds = x.min() - half, y.min() - half, x.max() + half, y.max() + half
    raster = grid(bounds=bounds, resolution=_CELL_SIZE, crs=_CRS).assign_attrs(_CREDIT)
    for name, variable in cells.items():
        values = np.full((raster.sizes["y"], raster.sizes["x"]), np.nan)
        values[raster.indexes["y"].get_indexer(y), raster.indexes["x"].get_indexer(x)] = variable
        raster[name] = ("y", "x"), values, variable.attrs
    return raster


def _read(file: str) -> xr.Dataset:
    with resources.as_file(resources.files(__name__) / file) as path:
        data = read_points(path, crs=_CRS).assign_attrs(_CREDIT)
    for name, variable in data.items():
        variable.attrs.update(_ATTRIBUTES[str(name)])
    return data
