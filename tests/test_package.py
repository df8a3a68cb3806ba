"""The public surface, and compilation in a new process."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import xgeostat as xg
from tests.plain import MODEL, MODELS, assert_same
from xgeostat.kernels import compilation, search, solve

METHODS = [
    "back_transform",
    "boxcox",
    "decluster",
    "nscore",
    "cross_validate",
    "fit",
    "fit_bayes",
    "fit_likelihood",
    "grid",
    "krige",
    "plot",
    "simulate",
    "to_geotiff",
    "to_netcdf",
    "variogram",
    "variogram_cloud",
    "variogram_map",
]


@pytest.mark.parametrize("name", METHODS)
def test_methods_are_the_functions(obs, name):
    function = getattr(xg, name)
    for accessor in obs.geo, obs.xgeo, obs.value.geo, obs.value.xgeo:
        method = getattr(accessor, name)
        assert method.__doc__ == function.__doc__
        assert [*inspect.signature(method).parameters] == [*inspect.signature(function).parameters][
            1:
        ]


def test_accessor_offers_nothing_else(obs):
    assert [name for name in dir(obs.geo) if name[0] != "_"] == sorted(
        [*METHODS, "convergence", "model", "transform"]
    )
    with pytest.raises(xg.ModelError, match="No model is attached"):
        _ = obs.geo.model


@pytest.mark.parametrize("name", sorted(set(xg.__all__) - {"datasets"}))
def test_public_names_have_examples(name):
    public = getattr(xg, name)
    if inspect.isclass(public) and issubclass(public, Exception):
        assert issubclass(public, xg.GeostatError | xg.GeostatWarning)
    else:
        assert ">>> " in public.__doc__


def test_no_model_or_option_compiles_the_engine_again(obs, grid):
    for name in "nugget", "wave", "zonal", "power":
        for neighbors in 5, xg.Neighborhood(radius=9):
            obs.geo.krige(target=grid, model=MODELS[name], neighbors=neighbors, chunks=None)
    assert len(search._search.compiled.signatures) == len(solve._solve.compiled.signatures) == 1


def run(script, **environment):
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def test_stored_model_in_a_new_process_from_the_cache(obs, grid):
    obs.to_netcdf("obs.nc")
    obs.geo.krige(target=grid, model=MODEL + MODELS["zonal"]).to_netcdf("first.nc")
    compilations = run("""if True:
        import xarray as xr, xgeostat as xg
        first = xr.load_dataset("first.nc")
        obs = xr.load_dataset("obs.nc")
        obs.geo.krige(target=first, model=first.geo.model).to_netcdf("second.nc")
        print(len(xg.kernels.solve._solve.compiled.stats.cache_misses))
    """)
    assert compilations == "0"
    assert_same(xr.load_dataset("first.nc"), xr.load_dataset("second.nc"), tolerance=0)


def copy_package():
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(xg.__file__).parent, Path("xgeostat").resolve(), ignore=ignore)


def test_runs_where_no_cache_can_be_written():
    # Files in the folders' places stop even root, which permissions would not.
    (copy_package() / "kernels" / "__pycache__").touch()
    Path("home").touch()
    nowhere = dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(Path("home").resolve())
    )
    script = """if True:
        import xgeostat as xg
        obs = xg.points({"x": [1, -2], "value": [2, 5]})
        result = obs.geo.krige(target=xg.points({"x": [0]}), model=xg.Linear())
        print(round(result.estimate.item(), 9), xg.kernels.solve._solve.compiled.stats.cache_path)
    """
    assert run(script, **nowhere) == "3.0 None"


def test_editing_a_helper_renames_the_cached_kernels():
    with (copy_package() / "kernels" / "elimination.py").open("a") as file:
        file.write("# edited\n")
    name = run(
        "import xgeostat as xg; print(xg.kernels.solve._solve.compiled.py_func.__qualname__)"
    )
    assert name.startswith("_solve_")
    assert name != f"_solve_{compilation._source_digest()}"
