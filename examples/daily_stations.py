"""From a NetCDF file of stations to one of daily maps, with elevation as the drift.

Usage: python examples/daily_stations.py [FOLDER]

It reads stations.nc and terrain.tif in the folder, and writes daily.nc. If they are not there,
it first makes up a year of temperatures in some hills.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray
import xarray as xr

import xgeostat as xg


def make_up_inputs(folder: Path) -> None:
    """Write 80 stations, which each miss a tenth of the days, and the terrain around them."""
    random = np.random.default_rng(0)
    grid = xg.grid(bounds=(400e3, 5200e3, 600e3, 5350e3), resolution=2500, crs="EPSG:32632")
    hills = grid.geo.simulate(model=xg.Matern(range=60e3), seed=0).squeeze(drop=True)
    terrain = (600 * np.exp(hills / 2)).drop_attrs(deep=False).rio.write_crs(32632).compute()
    terrain.rename("elevation").geo.to_geotiff(folder / "terrain.tif")

    x, y = random.uniform([400e3, 5200e3], [600e3, 5350e3], (80, 2)).T
    stations = xr.Dataset(coords={"x": ("station", x), "y": ("station", y)})
    stations = stations.assign_coords(time=pd.date_range("2023-01-01", "2023-12-31"))
    elevation = terrain.sel(x=stations.x, y=stations.y, method="nearest").variable
    weather = xg.Metric(xg.Nugget(0.1) + xg.Spherical(2, range=50e3), time_range="2 days")
    anomalies = stations.geo.simulate(model=weather, seed=1).squeeze(drop=True).variable
    season = 12 - 9 * np.cos(2 * np.pi * stations.time.dt.dayofyear.variable / 365)
    temperature = (season + anomalies - 0.0065 * elevation).where(random.random((365, 80)) > 0.1)
    stations["temperature"] = temperature.dims, temperature.values, {"units": "degC"}
    stations["elevation"] = "station", elevation.values, {"units": "m"}
    stations.rio.write_crs(32632).to_netcdf(folder / "stations.nc")


def main(folder: Path) -> None:
    """Fit one variogram to all days, check it, and map each day."""
    folder.mkdir(parents=True, exist_ok=True)
    if not any((folder / name).exists() for name in ("stations.nc", "terrain.tif")):
        make_up_inputs(folder)
    stations = xr.open_dataset(folder / "stations.nc", decode_coords="all", chunks={"time": 61})
    terrain = rioxarray.open_rasterio(folder / "terrain.tif", masked=True)
    grid = xr.Dataset({"elevation": terrain})

    pooled = stations.geo.variogram("temperature", drift="elevation", pooled=True)
    model = pooled.geo.fit()
    print(f"Model of the residuals: {model}")
    for drift in None, "elevation":
        check = stations.geo.cross_validate("temperature", model=model, drift=drift)
        print(f"Leave-one-out RMSE with drift={drift!r}: {check.rmse:.2f} °C")

    daily = stations.geo.krige(
        "temperature",
        target=grid,
        model=model,
        neighbors="continuous",
        drift="elevation",
        dtype="float32",
    )
    daily.geo.to_netcdf(folder / "daily.nc")
    print(f"Wrote {dict(daily.sizes)} to {folder / 'daily.nc'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
