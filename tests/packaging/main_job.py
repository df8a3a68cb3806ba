"""The main job, as someone runs it who has installed the package and no extra.

`installs` runs this file in each new environment, from an empty folder that holds samples.xlsx.
"""

import importlib.resources
import importlib.util
import sys
import warnings
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr

import xgeostat as xg

PACKAGE = importlib.resources.files("xgeostat")
CRS, NEIGHBORS = "EPSG:28992", 32


def check_install():
    assert Path(xg.__file__).is_relative_to(sys.prefix), f"{xg.__file__} was not installed here."
    for module in "matplotlib", "distributed", "zarr", "python_calamine", "pytest":
        assert not importlib.util.find_spec(module), f"{module} came without its extra."
    assert (PACKAGE / "py.typed").is_file()
    assert xg.datasets.meuse().sizes["point"] == 155
    assert xg.datasets.meuse_grid().dist.count() == 3103


def run_job():
    obs = xg.read_points(PACKAGE / "datasets" / "meuse.csv", crs=CRS)
    model = obs.geo.variogram("zinc").geo.fit()
    grid = obs.geo.grid(resolution=20)
    obs.geo.krige("zinc", target=grid, model=model).geo.to_geotiff("zinc.tif")
    fields = (
        obs.geo.nscore("zinc", ties="gibbs", seed=1)
        .geo.simulate("zinc", target=grid, realizations=100, seed=1)
        .geo.back_transform()
    )
    (fields > 500).mean("realization").to_netcdf("risk.nc")
    return obs, model


def ordinary_kriging(obs, model, place):
    lags = np.column_stack([obs.x, obs.y]) - place
    rows = np.argsort(np.hypot(*lags.T))[:NEIGHBORS]
    matrix = 1 - np.eye(NEIGHBORS + 1)
    matrix[:-1, :-1] = model(*(lags[rows, None] - lags[rows]).T)
    weights = np.linalg.solve(matrix, right := np.append(model(*lags[rows].T), 1))
    return weights[:-1] @ obs.zinc.values[rows], weights @ right


def check_map(obs, model):
    assert 0.5 < model(1000) / obs.zinc.var() < 2, model
    with rasterio.open("zinc.tif") as file:
        assert (file.crs, file.res) == (CRS, (20, 20))
        bands = file.read()
        for row, column in (10, 120), (100, 60), (180, 15):
            expected = ordinary_kriging(obs, model, file.xy(row, column))
            np.testing.assert_allclose(bands[:, row, column], expected, rtol=1e-5)


def check_risk(obs):
    with rasterio.open("risk.nc") as file:
        assert file.crs == CRS, "GDAL finds no CRS."
    risk = xr.load_dataarray("risk.nc", decode_coords="all")
    assert ((risk >= 0) & (risk <= 1)).all()
    assert ((risk > 0.2) & (risk < 0.8)).mean() > 0.1, "The realizations hardly differ."
    near = risk.sel(x=obs.x, y=obs.y, method="nearest")
    assert near[obs.zinc > 800].mean() > 0.7
    assert near[obs.zinc < 200].mean() < 0.1


def check_diagnostics(obs):
    """Only a posterior imports what gives R-hat."""
    with warnings.catch_warnings(action="ignore", category=xg.GeostatWarning):
        posterior = obs.geo.fit_bayes("zinc", chains=2, draws=20, warmup=20, seed=1)
    assert 0.9 < posterior.r_hat["sill"] < np.inf


def check_extra(name, call):
    try:
        call()
    except ImportError as error:
        message = str(error)
    else:
        message = "It gave no ImportError."
    assert f"[{name}]" in message, f"Without the extra {name!r}: {message}"


def main():
    warnings.simplefilter("error", xg.GeostatWarning)
    warnings.simplefilter("error", FutureWarning)
    check_install()
    obs, model = run_job()
    check_map(obs, model)
    check_risk(obs)
    check_diagnostics(obs)
    check_extra("plot", obs.geo.variogram("zinc").geo.plot)
    check_extra("sklearn", lambda: importlib.import_module("xgeostat.sklearn"))
    check_extra("excel", lambda: xg.read_points("samples.xlsx"))
    check_extra("vtk", lambda: obs.zinc.geo.to_vtk("samples.vtp"))


if __name__ == "__main__":
    main()
