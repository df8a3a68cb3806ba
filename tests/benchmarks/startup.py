"""What a new process pays before its first result."""

import os
import statistics
import subprocess
import sys
import tempfile

_IMPORT = """
import time
import dask.array, netCDF4, numba, numpy, pandas, psutil, pyproj, rasterio, rioxarray
import scipy, shapely, threadpoolctl, tqdm, xarray
start = time.perf_counter()
import xgeostat
print(time.perf_counter() - start)
"""

_FIRST_KRIGING = """
import time
import xgeostat as xg
obs = xg.datasets.meuse()
grid = obs.geo.grid(resolution=40)
start = time.perf_counter()
obs.geo.krige("zinc", target=grid, model={model}).compute()
print(time.perf_counter() - start)
"""
_GIVEN = "xg.Nugget(2e4) + xg.Exponential(sill=1.4e5, scale=400)"


def rows():
    """Yield a description and its seconds."""
    imports = [_seconds(_IMPORT) for _ in range(5)]
    yield "Import, after its dependencies", statistics.median(imports)
    for label, model in ("a given model", _GIVEN), ("an automatic fit", None):
        script = _FIRST_KRIGING.format(model=model)
        with tempfile.TemporaryDirectory() as cache:
            yield f"First kriging after an install, with {label}", _seconds(script, cache)
            yield "The same in a later process", _seconds(script, cache)


def _seconds(script, cache=None):
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    return float(subprocess.check_output([sys.executable, "-c", script], env=environment))
