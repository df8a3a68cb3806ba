"""That the manual's table of the methods in the five sources names calls that exist, and run."""

import ast
import functools
import inspect
import re

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests.support.paths import CHECKOUT
from xgeostat.accessor import GeoAccessor

PAGE = (CHECKOUT / "docs" / "agreement.md").read_text(encoding="utf-8")
TABLE = PAGE.partition("## Every method of the five sources")[2].partition("\n## ")[0]
ROWS = re.findall(r"(?m)^\| (.+?) \| (.+?) \| .+? \| (.+) \|$", TABLE)[1:]
CALLS = [
    (source, where, call) for source, where, cell in ROWS for call in re.findall("`(.+?)`", cell)
]
FUNCTIONS = [name for name in xg.__all__ if hasattr(GeoAccessor, name)]
MODEL = xg.Nugget(0.1) + xg.Spherical(0.9, range=12)
GRID = xg.grid(bounds=(0, 0, 30, 30), resolution=2)
#: What the table leaves out, besides the samples and the variable.
DEFAULTS = {
    "krige": {"target": "places"},
    "simulate": {"target": "cells", "seed": 1},
    "nscore": {"seed": 1},
    "fit_bayes": {"chains": 1, "warmup": 50, "draws": 50, "seed": 1},
}


def unknown_names(call):
    """Return the public names and the keywords in a call that the package does not have."""
    unknown = []
    for node in ast.walk(ast.parse(call)):
        match node:
            case ast.Attribute(ast.Name("xg"), name) if name not in xg.__all__:
                unknown.append(name)
            case ast.Attribute(ast.Attribute(_, "geo"), name) if not hasattr(GeoAccessor, name):
                unknown.append(name)
            case ast.Call(ast.Name(name)) if name not in (*FUNCTIONS, "model", "slice"):
                unknown.append(name)
            case ast.Call(ast.Name(name) | ast.Attribute(_, name)) if name in xg.__all__:
                known = inspect.signature(getattr(xg, name)).parameters
                unknown += [keyword.arg for keyword in node.keywords if keyword.arg not in known]
    return unknown


def test_every_name_and_keyword_exists():
    assert len({source for source, _, _ in CALLS}) == 5
    assert all("`" in cell or cell.startswith("None") for *_, cell in ROWS)
    assert len(ROWS) == TABLE.count("\n| ") - 1
    assert {call: names for _, _, call in CALLS if (names := unknown_names(call))} == {}


@pytest.mark.parametrize(
    "call",
    ["wrong()", "krige(wrong=1)", "xg.wrong", "nscore().geo.wrong", "variogram().geo.fit(wrong=1)"],
)
def test_a_wrong_name_is_found(call):
    assert unknown_names(call) == ["wrong"]


def with_covariates(places):
    height = np.sin(places.x / 7) + places.y / 30
    return places.assign(height=height, soil=1 + (height > 0.8), use=places.x > 15)


@pytest.fixture(scope="module")
def obs():
    random = np.random.default_rng(1)
    places = xg.points(dict(zip("xy", random.uniform(0, 30, (2, 70)), strict=True)))
    field = places.geo.simulate(model=MODEL, method="cholesky", seed=1).values[0]
    value = np.maximum(np.exp(field / 2), 0.6)
    counts = random.binomial(10, scipy.special.expit(field))
    columns = {"value": value, "undetected": value == 0.6, "count": counts, "trials": [10] * 70}
    return with_covariates(places).assign({name: ("point", own) for name, own in columns.items()})


@pytest.fixture(scope="module")
def series(obs):
    steps = obs[["value"]].geo.simulate(model=MODEL, conditional=False, realizations=12, seed=1)
    values = np.exp(steps.values / 2)
    return obs.assign(value=(("time", "point"), values)).assign_coords(time=np.arange(12))


@pytest.fixture(scope="module")
def names(obs):
    """The other names that the table uses."""
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    image = GRID.geo.simulate(model=MODEL, seed=1).squeeze(drop=True).compute()
    return {
        "np": np,
        "scipy": scipy,
        "xg": xg,
        "model": MODEL,
        "cells": GRID,
        "places": with_covariates(xg.points({"x": [4, 15, 22], "y": [20, 9, 25]})),
        "image": image,
        "belief": scipy.special.ndtr(image),
        "block_means": image.coarsen(x=3, y=3).mean(),
        "catchments": geopandas.GeoDataFrame(geometry=[shapely.box(3, 5, 14, 12)]),
        "regressor": pytest.importorskip("sklearn.linear_model").LinearRegression(),
        "posterior": on_samples(obs, {}, "fit_bayes", model="flexible", pieces=2),
    }


def on_samples(data, names, function, var="value", **options):
    defaults = {key: names.get(own, own) for key, own in DEFAULTS.get(function, {}).items()}
    return getattr(xg, function)(data, var, **defaults | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")  # of short chains and few samples
@pytest.mark.parametrize(("source", "where", "call"), CALLS, ids=[call for *_, call in CALLS])
def test_the_call_runs(obs, series, names, source, where, call):
    in_time = source == "Bárdossy" and re.match(r"\D*8\.", where)
    bound = functools.partial(on_samples, series if in_time else obs, names)
    result = eval(call, names | {name: functools.partial(bound, name) for name in FUNCTIONS})
    if isinstance(result, xr.DataArray):
        assert np.isfinite(result).any()
    elif isinstance(result, xr.Dataset):
        assert all(own.notnull().any() for own in result.compute().values())
    else:
        assert result is not None
