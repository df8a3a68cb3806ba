"""That kernels are compiled once, and how they are cached."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import MODEL, MODELS
from tests.support.processes import run_python
from xgeostat.kernels import compilation
from xgeostat.kernels.kriging import solve
from xgeostat.kernels.search import nearest


def test_no_model_or_option_compiles_the_engine_again(obs, grid):
    for name in "nugget", "wave", "zonal", "power":
        for neighbors in 5, xg.Neighborhood(radius=9):
            obs.geo.krige(target=grid, model=MODELS[name], neighbors=neighbors, chunks=None)
    assert len(nearest._search.compiled.signatures) == len(solve._solve.compiled.signatures) == 1


@pytest.mark.slow
def test_stored_model_in_a_new_process_from_the_cache(obs, grid):
    obs.to_netcdf("obs.nc")
    obs.geo.krige(target=grid, model=MODEL + MODELS["zonal"]).to_netcdf("first.nc")
    compilations = run_python("""if True:
        import xarray as xr, xgeostat as xg
        first = xr.load_dataset("first.nc")
        obs = xr.load_dataset("obs.nc")
        obs.geo.krige(target=first, model=first.geo.model).to_netcdf("second.nc")
        print(len(xg.kernels.kriging.solve._solve.compiled.stats.cache_misses))
    """)
    assert compilations == "0"
    assert_same(xr.load_dataset("first.nc"), xr.load_dataset("second.nc"), tolerance=0)


def copy_package():
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(xg.__file__).parent, Path("xgeostat").resolve(), ignore=ignore)


@pytest.mark.slow
def test_runs_where_no_cache_can_be_written():
    # Files in the folders' places stop even root, which permissions would not.
    for package in copy_package().glob("kernels/**/__init__.py"):
        package.with_name("__pycache__").touch()
    Path("home").touch()
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(Path("home").resolve())
    )
    script = """if True:
        import xgeostat as xg
        obs = xg.points({"x": [1, -2], "value": [2, 5]})
        result = obs.geo.krige(target=xg.points({"x": [0]}), model=xg.Linear())
        stats = xg.kernels.kriging.solve._solve.compiled.stats
        print(round(result.estimate.item(), 9), stats.cache_path)
    """
    assert run_python(script, **nowhere) == "3.0 None"


@pytest.mark.slow
def test_editing_a_helper_renames_the_cached_kernels():
    with (copy_package() / "kernels/kriging/elimination.py").open("a") as file:
        file.write("# edited\n")
    name = run_python("""if True:
        from xgeostat.kernels.kriging.solve import _solve
        print(_solve.compiled.py_func.__qualname__)
    """)
    assert name.startswith("_solve_")
    assert name != f"_solve_{compilation._source_digest()}"


@pytest.mark.slow
def test_kernels_compile_though_numba_is_told_not_to():
    script = """if True:
        import numba, xgeostat as xg
        obs = xg.points({"x": [1, -2], "value": [2, 5]})
        result = obs.geo.krige(target=xg.points({"x": [0]}), model=xg.Linear())
        print(round(result.estimate.item(), 9), type(numba.njit(lambda: 0)).__name__)
    """
    cache = str(Path("cache").resolve())
    assert run_python(script, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=cache) == "3.0 function"
