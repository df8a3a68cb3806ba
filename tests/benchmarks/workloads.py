"""The problems that are timed, and xgeostat's own runs of them."""

import time
from dataclasses import dataclass, field

import numpy as np

import xgeostat as xg

SIDE = 1000
NUGGET, SILL, RANGE = 0.1, 0.9, 150
MODEL = xg.Nugget(NUGGET) + xg.Spherical(sill=SILL, range=RANGE)
BINS, MAX_LAG = 15, 300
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

    def targets(self):
        grid = self.grid()
        return np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x, grid.y)])


def timed(function):
    start = time.perf_counter()
    result = function()
    return Run(time.perf_counter() - start, result)


def median_run(function):
    """Call once to compile, then return the median of several calls."""
    function()
    return sorted((timed(function) for _ in range(REPEATS)), key=lambda run: run.seconds)[
        REPEATS // 2
    ]


def krige(workload):
    obs, grid = workload.dataset(), workload.grid()
    options = {"model": workload.model, "neighbors": workload.neighbors}
    run = median_run(lambda: obs.geo.krige(target=grid, **options).compute())
    return Run(run.seconds, run.result.to_dataarray().values.reshape(2, -1))


def variogram(workload):
    obs = workload.dataset()
    run = median_run(lambda: obs.geo.variogram(bins=BINS, max_lag=MAX_LAG))
    return Run(run.seconds, run.result[["pairs", "distance", "semivariance"]].to_dataarray().values)
