"""Work beyond memory, on two workers of 2 GB. Each case has a client process of its own."""

import contextlib
import functools
import os
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import dask
import distributed
import numpy as np
import psutil
import rasterio
import rioxarray
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.benchmarks.workloads import MODEL, SIDE, Workload, timed

BILLION, PROBES = 32_768, 40
#: float32 holds about seven digits.
AGREEMENT = 1e-6


class Found(NamedTuple):
    call: float
    seconds: float
    cells: int
    client: float
    worker: float
    check: str


@contextlib.contextmanager
def peaks(workers):
    """Yield the peak GB of this process and of any worker, which fill in while the block runs."""
    processes, found, done = (
        [psutil.Process(pid) for pid in (None, *workers)],
        [0, 0],
        threading.Event(),
    )

    def watch():
        while not done.wait(0.1):
            own, *others = (process.memory_info().rss / 1e9 for process in processes)
            found[:] = max(found[0], own), max([found[1], *others])

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    yield found
    done.set()
    watcher.join()


def measure(call, finish, check, workers=2):
    """Time a call and what is done with its result, once the workers have loaded their kernels."""
    limits = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": None}
    with distributed.Client(n_workers=workers, host="127.0.0.1", **limits) as client:
        client.run(warm_up)
        warm_up()
        with peaks((started := client.run(os.getpid)).values()) as memory:
            planned = timed(call)
            finished = timed(lambda: finish(planned.result))
        if client.run(os.getpid) != started:
            raise SystemExit("A worker died, and was replaced.")
    cells = np.prod([*planned.result.sizes.values()])
    seconds = planned.seconds + finished.seconds
    return Found(planned.seconds, seconds, cells, *memory, check(finished.result))


def warm_up():
    small = Workload(points=3000, cells=100)
    with dask.config.set(scheduler="synchronous"):
        for neighbors in CHECKS:
            options = {"target": small.grid(), "model": MODEL, "neighbors": neighbors}
            small.dataset().geo.simulate(**options).compute()


def write(result):
    result.geo.to_geotiff("out.tif")


def _stored_and_solved(samples_near, cells, count):
    with rasterio.open("out.tif") as file:
        centres = np.transpose(file.xy(*cells))
        stored = np.array([*file.sample(centres)])
    solved = [
        oracles.krige_ordinary(MODEL, *samples_near(centre), [centre], count)[:, 0]
        for centre in centres
    ]
    return stored, np.array(solved)


def against_plain_solves(samples_near, cells):
    """Compare some cells of the file with NumPy's kriging from the samples near each."""
    stored, solved = _stored_and_solved(samples_near, cells, 32)
    if not (difference := np.abs(stored - solved).max()) <= AGREEMENT:
        raise SystemExit(f"The file departs from a plain solve by {difference}.")
    return f"{len(stored)} cells within {difference:.0e}"


def against_large_solves(samples_near, cells):
    """Compare some cells with NumPy's kriging from 1,000 samples, in its standard deviations."""
    stored, solved = _stored_and_solved(samples_near, cells, 1000)
    distance = np.sqrt(np.mean((stored - solved)[:, 0] ** 2 / solved[:, 1]))
    if not distance < 0.3:
        raise SystemExit(f"The file lies {distance} deviations from a large solve.")
    return f"{distance:.2f} deviations from 1,000 neighbours"


CHECKS = {32: against_plain_solves, "continuous": against_large_solves}


def points_to_file(points, cells, resolution, workers=2, lazy=False, neighbors=32):
    x, y, values = Workload(points=points).samples()
    obs = xg.points({"x": x, "y": y, "value": values})
    if lazy:
        obs.to_netcdf("obs.nc")
        obs = xr.open_dataset("obs.nc", chunks=10**6)
    grid = xg.grid(bounds=(0, 0, cells * resolution, cells * resolution), resolution=resolution)

    def near(centre):
        close = np.hypot(x - centre[0], y - centre[1]) < 20
        return np.column_stack([x[close], y[close]]), values[close]

    probes = np.random.default_rng(0).integers(cells, size=(2, PROBES))
    options = {"model": MODEL, "dtype": "float32", "neighbors": neighbors}
    call = functools.partial(obs.geo.krige, target=grid, **options)
    return measure(call, write, lambda _: CHECKS[neighbors](near, probes), workers)


def in_memory():
    """Time only the computing of a corner of the billion cells, by this process's threads."""
    obs, side = Workload(points=10**6).dataset(), 6144
    grid = xg.grid(bounds=(0, 0, SIDE, SIDE), resolution=SIDE / BILLION)
    corner = obs.geo.krige(target=grid, model=MODEL, dtype="float32").isel(
        x=slice(side), y=slice(side)
    )
    warm_up()
    with peaks([]) as memory:
        run = timed(corner.compute)
    return Found(0, run.seconds, side**2, *memory, "")


def write_cloudy(side):
    grid = xg.grid(bounds=(0, 0, side, side), resolution=1, crs="EPSG:32631")
    clouds = xg.Exponential(range=600)
    ground, sky = (
        grid.geo.simulate(model=m, seed=n, dtype="float32", method=xg.TurningBands(lines=200))[0]
        for n, m in enumerate([MODEL, clouds])
    )
    ground.where(sky < 1.2816).geo.to_geotiff("in.tif")


def fill_gaps(side=20_000, neighbors=32):
    in_own_process(write_cloudy, side)
    raster = rioxarray.open_rasterio("in.tif", chunks={"x": 1024, "y": 1024}).squeeze(drop=True)

    def near(centre):
        part = raster.sel(
            x=slice(centre[0] - 400, centre[0] + 400), y=slice(centre[1] + 400, centre[1] - 400)
        )
        valid = part.stack(cell=["x", "y"]).compute().dropna("cell")
        return np.column_stack([valid.x, valid.y]), valid.values.astype(float)

    def check(_):
        thin = raster[::50, ::50].isnull().values
        gaps = 50 * np.random.default_rng(0).choice(np.argwhere(thin), PROBES).T
        return f"{thin.mean():.1%} gaps; {CHECKS[neighbors](near, gaps)}"

    options = {"model": MODEL, "dtype": "float32", "neighbors": neighbors}
    return measure(lambda: raster.geo.krige(**options), write, check)


def exceedance():
    workload = Workload(points=10_000, cells=8000)
    obs, options = workload.dataset(), {"target": workload.grid(), "model": MODEL}

    def check(_):
        thin = {"x": slice(None, None, 40), "y": slice(None, None, 40)}
        kriged = obs.geo.krige(target=workload.grid().isel(thin), model=MODEL)
        expected = scipy.special.ndtr((kriged.estimate - 0.5) / kriged.variance**0.5).values
        found = rioxarray.open_rasterio("out.tif")[0].isel(thin).values
        return f"mean {found.mean():.4f}, by kriging {expected.mean():.4f}"

    call = functools.partial(obs.geo.simulate, realizations=20, seed=1, **options)
    return measure(call, lambda fields: write((fields > 0.5).mean("realization")), check)


def _window(cells, workers=2, neighbors=32):
    return functools.partial(
        points_to_file, 10**6, cells, SIDE / BILLION, workers, neighbors=neighbors
    )


CASES = {
    "1 million points, 6,144² cells in memory, by threads": in_memory,
    "The same onto 3,277² cells (10⁷), to a GeoTIFF": _window(3277),
    "10,362² cells (10⁸)": _window(10_362),
    "The same on one worker": _window(10_362, workers=1),
    "Again on two": _window(10_362),
    "Again on one": _window(10_362, workers=1),
    "32,768² cells (1.07 x 10⁹)": _window(BILLION),
    "10 million points onto 4,000² cells": functools.partial(points_to_file, 10**7, 4000, 0.25),
    "The same, Dask-backed from NetCDF": functools.partial(
        points_to_file, 10**7, 4000, 0.25, lazy=True
    ),
    "Filling the gaps of a 20,000² GeoTIFF": fill_gaps,
    "20 realizations of 8,000² cells to a probability": exceedance,
}
CONTINUOUS_CASES = {
    "1 million points onto 3,277² cells (10⁷)": _window(3277, neighbors="continuous"),
    "The same onto 10,362² cells (10⁸)": _window(10_362, neighbors="continuous"),
    "Filling the gaps of the 20,000² GeoTIFF": functools.partial(fill_gaps, neighbors="continuous"),
}


def rows(cases):
    """Yield a description and what was found."""
    for description, case in cases.items():
        yield description, in_own_process(_in_scratch_folder, case)


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _in_scratch_folder(case):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(Path(folder)):
        return case()
