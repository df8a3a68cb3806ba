"""What diagnostics and a local anisotropy cost, and how much the second gains on bent fields."""

import itertools

import numpy as np
import xarray as xr

import xgeostat as xg
from tests.benchmarks.automatic import quietly
from tests.benchmarks.workloads import median_run
from tests.support import bends
from xgeostat.kriging.spec import DIAGNOSTIC_EXTRAS

FLAT = xg.Nugget(0.1) + xg.Spherical(0.9, range=(150, 40))
SOLID = xg.Nugget(0.1) + xg.Spherical(0.9, range=(200, 150, 25))
UNGROUPED = [name for name in DIAGNOSTIC_EXTRAS if name != "group_count"]


def plane(count=10_000, cells=1000):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, count))
    columns = {"x": x, "y": y, "value": random.normal(size=count), "hole": (x // 20) * 50 + y // 20}
    return xg.points(columns), xg.grid(bounds=(0, 0, 1000, 1000), resolution=1000 / cells)


def deposit(cells=(10, 10, 5)):
    """Return 300 holes of 50 composites, and a grid around them."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, 300)).repeat(50, axis=1)
    columns = {
        "x": x,
        "y": y,
        "z": np.tile(2.0 * np.arange(50), 300),
        "hole": np.arange(15_000) // 50,
    }
    holes = xg.points(columns | {"value": random.normal(size=15_000)}, z="z")
    return holes, holes.geo.grid(resolution=cells)


def time_over(problem, usual, changed):
    obs, grid = problem
    runs = (
        median_run(lambda each=each: obs.geo.krige("value", target=grid, **each).compute(), 3)
        for each in (usual, usual | changed)
    )
    first, second = (run.seconds for run in runs)
    return first, second / first


def costs():
    """Yield a description, the seconds of a kriging, and the time with an option over that."""
    every, some = {"extras": DIAGNOSTIC_EXTRAS}, {"extras": UNGROUPED}
    nearest = {"model": FLAT, "neighbors": xg.Neighborhood(group="hole")}
    holes = {"model": SOLID, "neighbors": xg.Neighborhood(group="hole", max_per_group=8)}
    flat, solid = ({"model": model, "neighbors": "continuous"} for model in (FLAT, SOLID))
    whole = {"model": xg.Exponential(range=150), "neighbors": "all"}
    grid, blocks = plane()[1], deposit()[1]
    around = np.degrees(np.arctan2(grid.x - 500, grid.y - 500)) + 90
    rings = {"anisotropy": xg.LocalAnisotropy(azimuth=around)}
    dip = xr.broadcast(35 * np.cos(blocks.x / 120), blocks.y)[0]
    folds = {"anisotropy": xg.LocalAnisotropy(azimuth=90, dip=dip)}
    cases = {
        "Diagnostics, 32 neighbours": (plane(), nearest, every),
        "Diagnostics, continuous": (plane(), flat, some),
        "Diagnostics, all of 1,000 points, 300² cells": (plane(1000, 300), whole, some),
        "The same with a spherical model": (plane(1000, 300), whole | {"model": FLAT}, some),
        "Diagnostics, blocks among holes": (deposit(), holes | {"block": True}, every),
        "Local anisotropy in rings": (plane(), flat, rings),
        "The same from 300 points": (plane(300), flat, rings),
        "The same from 200,000 points": (plane(200_000), flat, rings),
        "Local anisotropy in folds among holes": (deposit(), solid, folds),
    }
    for description, case in cases.items():
        yield description, *time_over(*case)


def errors(seeds=range(5)):
    """Yield a field, its samples, and means over seeds of what `_errors` gives."""
    for make, count in itertools.product((bends.turning, bends.rings), (150, 600)):
        found = [_errors(make, count, np.random.default_rng(seed)) for seed in seeds]
        yield make.__name__, count, *np.mean(found, axis=0)


def _errors(make, count, random):
    """Return the best stationary RMSE, then the local one over it and its coverage."""
    field = make(random, 60)
    obs, grid = bends.sample(field, random, count)[["value"]], field[["azimuth"]]
    shapes = [{"scale": (s, s / 2), "azimuth": a} for s in (3, 6) for a in (0, 45, 90, 135)]
    shapes += [{"scale": scale} for scale in (2, 3, 5)]
    models = [xg.Nugget(0.05) + xg.Matern(nu=nu, **shape) for shape in shapes for nu in (0.5, 1.5)]
    with quietly():
        results = [obs.geo.krige(target=grid, model=m, neighbors="all") for m in [None, *models]]
        local = xg.LocalAnisotropy(azimuth="azimuth", ratio=0.2)
        bent = obs.geo.krige(target=grid, anisotropy=local).compute()
    misses = abs(bent.estimate - field.value)
    best = min(float(((each.estimate - field.value) ** 2).mean()) for each in results) ** 0.5
    covered = (misses < 1.645 * bent.variance**0.5).where(bent.variance > 0).mean()
    return best, float((misses**2).mean()) ** 0.5 / best, float(covered)
