"""The same workloads in other packages. Each returns None if its package is not installed."""

import importlib.util
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from tests.benchmarks.workloads import BINS, MAX_LAG, NUGGET, RANGE, RASTER_LAGS, SILL, Run, timed


def krigekit(workload):
    if not importlib.util.find_spec("krigekit"):
        return None
    from krigekit import ordinary_kriging

    x, y, values = workload.samples()
    places, targets = np.column_stack([x, y]), workload.targets()
    model = {"vtype": "sph", "nugget": NUGGET, "sill": SILL, "a_major": RANGE}
    run = timed(lambda: ordinary_kriging(places, values, targets, model, nmax=workload.neighbors))
    # krigekit drops the nugget between a target and a sample that is nearly on it.
    apart = KDTree(places).query(targets)[0] > 1e-3
    return Run(run.seconds, np.reshape(run.result, (2, -1)), apart)


def pykrige(workload):
    """Global kriging, which takes PyKrige about 11 GB."""
    if not importlib.util.find_spec("pykrige"):
        return None
    from pykrige import OrdinaryKriging

    samples, grid = workload.samples(), workload.grid()
    structure = workload.model.structures[1]
    parameters = {"psill": structure.sill, "range": structure.range, "nugget": NUGGET}

    def run():
        kriging = OrdinaryKriging(*samples, structure.family, parameters)
        return kriging.execute("grid", grid.x.values, grid.y.values)

    result = timed(run)
    return Run(result.seconds, np.reshape(np.asarray(result.result), (2, -1)))


def gstools_variogram(workload):
    """Every lag along one axis, which is all that GSTools does for a raster."""
    if not importlib.util.find_spec("gstools"):
        return None
    from gstools import vario_estimate_axis

    values = workload.raster().values
    run = timed(lambda: vario_estimate_axis(values, direction=0))
    return Run(run.seconds, run.result[None, 1 : RASTER_LAGS + 1])


def gstat_variogram(workload):
    directions = ", ".join(map(str, workload.options.get("directions", [0])))
    options = f"cutoff = {MAX_LAG}, width = {MAX_LAG / BINS}, alpha = c({directions})"
    call = f"variogram(value ~ 1, obs, {options})"
    return _gstat(workload, call, "c(result$np, result$dist, result$gamma)", rows=3)


def has_gstat():
    check = ["Rscript", "-e", "library(gstat)"]
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def _gstat(workload, call, columns, rows):
    setting = """
        table <- matrix(numbers, ncol = 3)
        obs <- SpatialPointsDataFrame(table[, 1:2], data.frame(value = table[, 3]))
    """
    run = run_r(setting, call, columns, np.ravel(workload.samples()))
    return run and Run(run.seconds, run.result.reshape(rows, -1))


def run_r(setting, call, columns, numbers):
    """Time one call inside R, so that neither starting R nor reading the numbers counts."""
    if not has_gstat():
        return None
    script = f"""
        library(sp); library(gstat)
        numbers <- readBin("numbers", "double", {len(numbers)})
        {setting}
        seconds <- system.time(result <- {call})[["elapsed"]]
        writeBin(c(seconds, {columns}), "result")
    """
    with tempfile.TemporaryDirectory() as folder:
        numbers.tofile(Path(folder, "numbers"))
        subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True)
        found = np.fromfile(Path(folder, "result"))
    return Run(found[0], found[1:])
