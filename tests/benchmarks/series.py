"""Series against their single steps, and space-time kriging and cokriging against R's gstat."""

import numpy as np
import pandas as pd
import xarray as xr

import xgeostat as xg
from tests.benchmarks.peers import run_r
from tests.benchmarks.workloads import MODEL, median_run, timed

STEPS, STATIONS = 365, 1000
#: As the R scripts below have them.
PRODUCT_SUM = xg.ProductSum(MODEL, xg.Nugget(0.1) + xg.Exponential(0.5, range="6 days"), k=0.5)
COREGIONALIZATION = xg.Coregionalization(
    ["a", "b"],
    {xg.Nugget(): [[0.1, 0.05], [0.05, 0.1]], xg.Spherical(range=150): [[0.9, 0.6], [0.6, 0.9]]},
)
_AS_SERIES = """
    library(spacetime)
    days <- as.POSIXct("2020-01-01", tz = "UTC") + 86400 * (seq_len({steps}) - 1)
    places <- SpatialPoints(matrix(numbers[1:{0}], ncol = 2))
    obs <- STFDF(places, days, data.frame(value = numbers[-(1:{0})]))
"""
_CELLS = "cells <- SpatialPoints(expand.grid(x = {0}, y = rev({0})))"


def make_series(steps, stations, missing=0.0):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, stations))
    values = random.gamma(2, size=(steps, stations))
    values[random.random(values.shape) < missing] = np.nan
    days = pd.date_range("2020-01-01", periods=steps)
    return xr.DataArray(
        values, {"time": days, "x": ("station", x), "y": ("station", y)}, ("time", "station")
    )


def make_grid(cells):
    return xg.grid(bounds=(0, 0, 1000, 1000), resolution=1000 / cells)


def in_r(data):
    script = _AS_SERIES.format(2 * data.sizes["station"], steps=data.sizes["time"])
    return script, np.concatenate([data.x, data.y, data.values.ravel()])


def cells_in_r(count):
    return _CELLS.format(f"(seq_len({count}) - 0.5) * 1000 / {count}")


def as_rows(result):
    return result[["estimate", "variance"]].to_dataarray().values.reshape(2, -1)


def against_steps():
    grid = make_grid(300)

    def krige(data):
        return data.geo.krige(target=grid, model=MODEL).compute()

    data = make_series(STEPS, STATIONS)
    whole, one = median_run(lambda: krige(data)), median_run(lambda: krige(data[200]))
    difference = np.abs(as_rows(whole.result.isel(time=200)) - as_rows(one.result)).max()
    yield (
        "365 steps of 1,000 stations onto 300² cells",
        whole.seconds,
        "one step",
        one.seconds,
        difference,
    )
    data = make_series(STEPS, STATIONS, missing=0.1)
    whole, loop = timed(lambda: krige(data)), timed(lambda: [krige(step) for step in data])
    difference = np.abs(as_rows(whole.result) - np.hstack([*map(as_rows, loop.result)])).max()
    yield "The same with 10 % missing", whole.seconds, "a loop", loop.seconds, difference


def space_time_variogram():
    data = make_series(100, 500)
    ours = median_run(lambda: data.geo.variogram(time_lags=5, max_lag=300))
    setting, numbers = in_r(data)
    call = "variogramST(value ~ 1, obs, tlags = 0:5, cutoff = 300, width = 20, progress = FALSE)"
    theirs = run_r(setting, call, "result$gamma", numbers)
    return ours.seconds, ours.result.semivariance.values.ravel(), theirs


def space_time_kriging():
    data, grid = make_series(10, 200), make_grid(15)
    grid = grid.assign_coords(time=data.time + np.timedelta64(5, "h"))
    ours = median_run(lambda: data.geo.krige(target=grid, model=PRODUCT_SUM).compute())
    setting, numbers = in_r(data)
    setting += f"""
        {cells_in_r(15)}
        model <- vgmST("productSum", space = vgm(0.9, "Sph", 150, 0.1), k = 0.5,
                       time = vgm(0.5, "Exp", 2, 0.1))
        attr(model, "temporal unit") <- "days"
    """
    call = """krigeST(value ~ 1, obs, STF(cells, days + 5 * 3600), model, nmax = 32, bufferNmax = 1,
                      stAni = 25 / 86400, computeVar = TRUE, progress = FALSE)"""
    theirs = run_r(setting, call, "c(result$var1.pred, result$var1.var)", numbers)
    return ours.seconds, as_rows(ours.result).ravel(), theirs


def cokriging():
    x, y, a, b = np.random.default_rng(0).uniform(0, [[1000], [1000], [1], [1]], (4, 10_000))
    data, grid = (
        xg.points({"x": x, "y": y, "a": np.where(np.arange(10_000) < 2000, a, np.nan), "b": b}),
        make_grid(300),
    )
    ours = median_run(
        lambda: data.geo.krige(["a", "b"], target=grid, model=COREGIONALIZATION).compute()
    )
    setting = f"""
        table <- matrix(numbers, ncol = 4)
        obs <- SpatialPointsDataFrame(table[, 1:2], data.frame(a = table[, 3], b = table[, 4]))
        {cells_in_r(300)}
        own <- vgm(0.9, "Sph", 150, 0.1)
        both <- gstat(NULL, "a", a ~ 1, obs[1:2000, ], model = own, nmax = 32)
        both <- gstat(both, "b", b ~ 1, obs, model = own, nmax = 32)
        both <- gstat(both, c("a", "b"), model = vgm(0.6, "Sph", 150, 0.05))
    """
    call = "predict(both, cells, debug.level = 0)"
    theirs = run_r(setting, call, "c(result$a.pred, result$a.var)", np.concatenate([x, y, a, b]))
    return ours.seconds, as_rows(ours.result).ravel(), theirs


AGAINST_GSTAT = {
    "Space-time variogram: 100 steps of 500 stations, 6 lags in time": space_time_variogram,
    "Product-sum kriging: 10 steps of 200 stations onto 15² cells each": space_time_kriging,
    "Cokriging: 2,000 and 10,000 points, 300² cells": cokriging,
}


def rows():
    """Yield a description, our seconds, what they are held against, its seconds, and the gap."""
    yield from against_steps()
    for description, case in AGAINST_GSTAT.items():
        seconds, found, theirs = case()
        if theirs:
            filled = ~np.isnan(found)
            difference = np.abs(found[filled] - theirs.result[filled]).max()
            yield description, seconds, "gstat", theirs.seconds, difference
