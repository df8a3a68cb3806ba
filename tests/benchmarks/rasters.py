"""Rasters as covariates and as means over cells: their errors, and their times on two workers."""

import functools
import os

import numpy as np
import pyproj
import rasterio
import rioxarray
import xarray as xr
from rasterio.enums import Resampling
from sklearn.ensemble import RandomForestRegressor

import xgeostat as xg
from tests.benchmarks.automatic import quietly
from tests.benchmarks.scaling import in_own_process, measure, write
from tests.support.fields import clouds_over
from tests.support.public_data import jacksboro, landsat, public_path

MODELS = [
    xg.Exponential(range=40),
    xg.Spherical(range=30),
    xg.Matern(range=30, nu=1.5),
    xg.Exponential(range=(60, 20), azimuth=40),
]
MODEL = xg.Nugget(0.1) + xg.Spherical(0.9, range=30_000)
UTM, LAEA = "EPSG:32632", "EPSG:3035"


def rmse(estimate, truth, where=True):
    return float(((estimate - truth) ** 2).where(where).mean() ** 0.5)


def coverage(result, truth, where=True):
    return float((abs(result.estimate - truth) < 1.645 * result.variance**0.5).where(where).mean())


def downscaled():
    real = (
        {"Jacksboro": jacksboro} | {"Landsat": landsat}
        if "XGEOSTAT_TEST_DATA" in os.environ
        else {"Jacksboro": jacksboro}
    )
    for name, load in real.items():
        fine = load().rio.write_crs(32617)
        for factor in 4, 8:
            cells = fine.coarsen(x=factor, y=factor).mean()
            result = cells.geo.krige(target=fine, support="cells").compute()
            automatic = cells.geo.autokrige(target=fine, support="cells").compute()
            kinds, error = (Resampling.bilinear, Resampling.cubic), rmse(result.estimate, fine)
            others = (
                rmse(cells.rio.reproject_match(fine, resampling=k).values, fine) for k in kinds
            )
            yield (
                name,
                factor,
                error,
                *(error / each for each in others),
                coverage(result, fine),
                coverage(automatic, fine),
            )


def simulated_coverages():
    """Yield each model with the coverages of ten fields, coarsened 4 times and then 8 times."""
    grid = xg.grid(bounds=(0, 0, 256, 256), resolution=1)

    def covered(fine, factor):
        cells = fine.coarsen(x=factor, y=factor).mean()
        return coverage(cells.geo.krige(target=grid, support="cells").compute(), fine)

    for model in MODELS:
        fields = grid.geo.simulate(model=model, realizations=10, seed=7, chunks=None).drop_attrs()
        yield model, *([covered(fine, factor) for fine in fields] for factor in (4, 8))


def pixel_means(cube):
    """Return the pixels' effects in a least-squares fit of pixel plus month."""
    means = 0
    for _ in range(20):
        means = (cube - (cube - means).mean(cube.dims[1:])).mean("time")
    return means


def filled_months():
    """Yield figures for monthly temperatures, which are means over three draws of the clouds."""
    cube = xr.load_dataset(public_path("bcsd_obs_1999.nc")).tas.astype(float)
    for share in 0.1, 0.3, 0.5:
        found = []
        for seed in 4, 5, 6:
            hidden = clouds_over(cube, seed, share) & cube.notnull()
            taken = 0, pixel_means(cube.where(~hidden)), cube.mean("time")
            with quietly():
                by_hand = [(cube - m).geo.krige(fill=hidden).estimate + m for m in taken]
                result = cube.geo.autokrige(fill=hidden).compute()
            errors = [rmse(each, cube, hidden) for each in (*by_hand, result.estimate)]
            found.append([*errors, coverage(result, cube, hidden)])
        yield share, *np.mean(found, axis=0)


def forests():
    rain, names = xr.load_dataset(public_path("../maps/swiss_rain.nc")), ["altitude", "x", "y"]
    table, train = rain.to_dataframe()[names], rain.train.values
    forest = RandomForestRegressor(random_state=0).fit(table[train], rain.value[train])
    rain["prediction"] = "point", forest.predict(table)
    given, hidden = rain.isel(point=train), rain.isel(point=~train)
    for description, mean in {
        "No covariate": None,
        "A forest's own predictions as `mean=`": "prediction",
        "`xg.Regression` with that forest": xg.Regression(RandomForestRegressor(), names),
    }.items():
        with quietly():
            result = given.geo.krige("value", target=hidden, mean=mean)
            check = given.geo.cross_validate("value", mean=mean, folds=10, seed=0)
        yield (
            description,
            check.rmse,
            rmse(result.estimate, hidden.value),
            coverage(result, hidden.value),
        )


def _ground(x, y):
    return np.sin(x / 3000) * np.cos(y / 4000)


def _write_ground(side, crs, corner):
    """Write a smooth function of the UTM coordinates, on cells of 30 m in some CRS."""
    place = rasterio.Affine(30, 0, corner[0], 0, -30, corner[1])
    layout = {"width": side, "height": side, "count": 1, "dtype": "float32", "tiled": True}
    move = pyproj.Transformer.from_crs(crs, UTM, always_xy=True)
    with rasterio.open("in.tif", "w", crs=crs, transform=place, BIGTIFF="YES", **layout) as file:
        for row in range(0, side, 500):
            # Every 50th column is projected, and the others lie on the line between.
            columns, some = np.arange(side) + 0.5, np.r_[0 : side + 50 : 50]
            x, y = move.transform(*(place * np.meshgrid(some, row + 0.5 + np.arange(500))))
            x, y = ([np.interp(columns, some, line) for line in axis] for axis in (x, y))
            file.write(
                _ground(np.array(x), np.array(y)).astype("float32"),
                1,
                window=((row, row + 500), (0, side)),
            )


def with_covariate(crs, side=20_000):
    """Krige 10,000 points onto 20,000² cells, or as nearly those as lie in the other raster."""
    west, north = 200_000, 5_700_000
    grid = xg.grid(
        bounds=(west, north - 30 * side, west + 30 * side, north), resolution=30, crs=UTM
    )
    middle = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform(
        west + 15 * side, north - 15 * side
    )
    in_own_process(_write_ground, side, crs, (middle[0] - 15 * side, middle[1] + 15 * side))
    raster = rioxarray.open_rasterio("in.tif", chunks={"x": 1024, "y": 1024}).rename("ground")
    x, y = (
        np.random.default_rng(0).uniform(0.02, 0.98, (2, 10_000)) * 30 * side
        + np.c_[[west, north - 30 * side]]
    )
    obs = xg.points({"x": x, "y": y, "value": 2 * _ground(x, y)}, crs=UTM)

    def check(_):
        found = rioxarray.open_rasterio("out.tif")[0, 500:-500:997, 500:-500:997]
        error = float(abs(found - 2 * _ground(found.x, found.y)).max(skipna=False))
        if not error < 1e-3:
            raise SystemExit(f"The map departs from its covariate by {error}.")
        return f"within {error:.0e} of the covariate's map"

    options = {"target": grid, "drift": [raster], "model": MODEL, "dtype": "float32"}
    return measure(functools.partial(obs.geo.krige, **options), write, check)


def downscale(support, side=1000, factor=10, **options):
    coarse = xg.grid(bounds=(0, 0, 1000 * side, 1000 * side), resolution=1000)
    model = xg.Spherical(range=30_000)
    cells = coarse.geo.simulate(model=model, seed=0, chunks=None)[0].drop_attrs()

    def check(_):
        found = rioxarray.open_rasterio("out.tif")[0, : 100 * factor].astype(float)
        error = np.abs(found.coarsen(x=factor, y=factor).mean().values - cells[:100].values).max()
        if support and not error < 1e-6:
            raise SystemExit(f"The map misses the cells by {error}.")
        return f"averages back within {error:.0e}"

    grid = xg.grid(bounds=(0, 0, 1000 * side, 1000 * side), resolution=1000 / factor)
    options |= {"target": grid, "support": support, "dtype": "float32"}
    return measure(functools.partial(cells.geo.krige, **{"model": model} | options), write, check)


CASES = {
    "20,000² cells, with a covariate from a GeoTIFF on their grid": functools.partial(
        with_covariate, UTM
    ),
    "The same from a 20,000² GeoTIFF in another CRS": functools.partial(with_covariate, LAEA),
    "1,000² cells onto 10,000², as points": functools.partial(downscale, None),
    "The same as means over their cells": functools.partial(downscale, "cells"),
    "The same with the model deconvolved": functools.partial(downscale, "cells", model=None),
}
