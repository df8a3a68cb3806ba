"""The problems that are timed, and xgeostat's own runs of them."""

import time
from dataclasses import dataclass, field

import dask.array
import numpy as np
import xarray as xr

import xgeostat as xg

SIDE = 1000
NUGGET, SILL, RANGE = 0.1, 0.9, 150
MODEL = xg.Nugget(NUGGET) + xg.Spherical(sill=SILL, range=RANGE)
BINS, MAX_LAG = 15, 300
RASTER_LAGS = 100
REPEATS = 5


@dataclass(frozen=True)
class Run:
    seconds: float
    result: np.ndarray
    #: The columns of the result that can be compared.
    comparable: np.ndarray | slice = field(default_factory=lambda: slice(None))


@dataclass(frozen=True)
class Workload:
    points: int
    cells: int = 0
    neighbors: int | str = 32
    model: xg.Model = MODEL
    clustered: bool = False
    #: Further arguments of `krige`.
    options: dict = field(default_factory=dict)

    def samples(self):
        random = np.random.default_rng(0)
        places = random.uniform(0, SIDE, (self.points, 2))
        if self.clustered:  # 90 % of the points in 1 % of the area
            crowd = places[: self.points * 9 // 10]
            crowd[:] = 0.45 * SIDE + crowd / 10
        x, y = places.T
        return x, y, np.sin(x / 60) * np.cos(y / 45) + 0.3 * random.standard_normal(self.points)

    def dataset(self):
        return xg.points(dict(zip(["x", "y", "value"], self.samples(), strict=True)))

    def grid(self):
        return xg.grid(bounds=(0, 0, SIDE, SIDE), resolution=SIDE / self.cells)

    def raster(self):
        """Return unit cells of which 7 % are missing."""
        random, axis = np.random.default_rng(0), np.arange(float(self.cells))
        values = np.sin(axis / 60) * np.cos(axis[:, None] / 45)
        values += 0.3 * random.standard_normal(values.shape)
        values[random.random(values.shape) < 0.07] = np.nan
        return xr.DataArray(values, {"y": axis, "x": axis})

    def targets(self):
        grid = self.grid()
        return np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x, grid.y)])


def lognormal_raster(side):
    """Return a Dask raster whose cells are drawn anew each time that they are read."""
    cells = dask.array.random.default_rng(0).lognormal(size=(side, side), chunks=2000)
    return xr.DataArray(cells, {"y": np.arange(side), "x": np.arange(side)})


def timed(function):
    start = time.perf_counter()
    result = function()
    return Run(time.perf_counter() - start, result)


def median_run(function, repeats=REPEATS):
    """Call once to compile, then return the median of several calls."""
    function()
    runs = sorted((timed(function) for _ in range(repeats)), key=lambda run: run.seconds)
    return runs[repeats // 2]


def krige(workload):
    obs, grid = (with_covariates(data, workload) for data in (workload.dataset(), workload.grid()))
    options = {"model": workload.model, "neighbors": workload.neighbors} | workload.options
    run = median_run(lambda: obs.geo.krige("value", target=grid, **options).compute())
    return Run(
        run.seconds, run.result[["estimate", "variance"]].to_dataarray().values.reshape(2, -1)
    )


def with_covariates(data, workload):
    if not workload.options:
        return data
    return data.assign(
        height=np.cos(data.y / 30) + np.sin(data.x / 20),
        use=(data.y // 7 + data.x // 9) % 5,
        error=(data.y + data.x) / 1e4,
    )


def krige_scattered(workload):
    """Krige as many random points as there are samples."""
    x, y = np.random.default_rng(1).uniform(0, SIDE, (2, workload.points))
    obs, target = workload.dataset(), xg.points({"x": x, "y": y})
    return median_run(lambda: obs.geo.krige(target=target, model=workload.model))


def leave_one_out(workload):
    obs = workload.dataset()
    return median_run(lambda: obs.geo.cross_validate(model=workload.model))


def variogram(workload):
    obs = workload.dataset()
    run = median_run(lambda: obs.geo.variogram(bins=BINS, max_lag=MAX_LAG, **workload.options))
    columns = run.result[["pairs", "distance", "semivariance"]].to_dataarray()
    return Run(run.seconds, columns.values.reshape(3, -1))


def lazy_raster_variogram(side):
    raster = lognormal_raster(side)
    return timed(lambda: raster.geo.variogram(max_lag=RASTER_LAGS, directions=[0, 90]).compute())


def raster_variogram(workload):
    """Time the map of every lag; return its row along y, which a peer can compute too."""
    raster = workload.raster()
    run = median_run(lambda: raster.geo.variogram_map(max_lag=RASTER_LAGS))
    return Run(run.seconds, run.result.semivariance.sel(lag_x=0).values[None, RASTER_LAGS + 1 :])
