"""What compression does to a NetCDF file, and the memory that a COG's bands take, on Linux.

python -m tests.benchmarks.export
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

import xgeostat as xg

MODEL = xg.Nugget(2e4) + xg.Spherical(sill=1.3e5, range=900)


def write_netcdf(path, compressed, resolution=1, **options):
    """Return the size of a kriged map of the Meuse, and the processor time to make it."""
    obs = xg.datasets.meuse()
    result = obs.geo.krige(
        "zinc", target=obs.geo.grid(resolution=resolution), model=MODEL, **options
    )
    for name in () if compressed else result:
        result[name].encoding["zlib"] = False
    start = time.process_time()
    result.geo.to_netcdf(path)
    return np.array([path.stat().st_size, time.process_time() - start])


def cog_memory(path, bands):
    """Return the megabytes by which a COG of 2 x 2 cells raises the peak of a new process."""
    coords = {"step": range(bands), "y": [1, 0], "x": [0, 1]}
    raster = xr.DataArray(np.random.default_rng(0).random((bands, 2, 2)), coords)
    raster[0].geo.to_geotiff(path)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    raster.geo.to_geotiff(path, cog=True)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


def main():
    cases = {
        "float64": {},
        "float32": {"dtype": "float32"},
        "float32, masked": {"dtype": "float32", "mask": xg.datasets.meuse_grid().dist.notnull()},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out")
        for bands in 2, 60, 1100:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                megabytes = pool.submit(cog_memory, path, bands).result()
            print(f"COG of {bands} bands: {megabytes:.0f} MB")
        write_netcdf(path, True, resolution=100)  # loads the kernels
        for name, options in cases.items():
            runs = [[write_netcdf(path, on, **options) for on in (True, False)] for _ in range(3)]
            size, seconds = np.divide(*np.median(runs, axis=0))
            print(f"NetCDF, {name}: {size:.2f} of the size, {seconds:.1f} times the processor time")


if __name__ == "__main__":
    main()
