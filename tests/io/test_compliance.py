"""Every kind of result passes the IOOS compliance checker, for the CF version that it claims."""

import functools
import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite

import xgeostat as xg
from tests.robustness import methods
from tests.robustness.methods import CRS, MODEL

pytestmark = methods.any_fit

CHEMICAL = {"standard_name": "mass_fraction_of_clay_in_soil", "units": "g/kg", "long_name": "clay"}


@functools.cache
def survey():
    data = methods.survey()
    data.value.attrs |= CHEMICAL
    data["soil"] = data.rock.copy(data=np.where(data.rock > 1, "sandy loam", "clay (wet)"))
    for name in "other", "rock", "events", "height", "soil":
        data[name].attrs["long_name"] = name
    return data


def cells():
    return methods.cells(resolution=20)


def krige(data=None, var="value", **options):
    data = survey() if data is None else data
    return data.geo.krige(var, **{"target": cells(), "model": MODEL} | options)


def simulate(data=None, var="value", **options):
    data = survey() if data is None else data
    usual = {"target": cells(), "model": MODEL, "realizations": 2, "seed": 1}
    return data.geo.simulate(var, **usual | options)


def solid():
    table = survey().to_dataframe()[["x", "y", "value", "height"]]
    return xg.points(table, z="height", crs=CRS)


def bare():
    return xg.points(survey().to_dataframe()[["x", "y", "value"]])


def daily():
    days = pd.date_range("2021-03-01", periods=3)
    data = survey()[["value"]].expand_dims(time=days).copy()
    data["time_bounds"] = ("time", "ends"), np.column_stack([days, days + pd.Timedelta("1D")])
    data.time.attrs["bounds"] = "time_bounds"
    data.value.attrs["cell_methods"] = "time: mean"
    return data


def in_degrees():
    data = survey()
    return xg.points({"lon": data.x.values / 99, "lat": data.y.values / 99, "value": data.value})


def parcels():
    shapes = [shapely.box(5, 5, 30, 40), shapely.box(40, 20, 70, 60)]
    return geopandas.GeoDataFrame(geometry=shapes, crs=CRS)


def flagged():
    data = survey().assign(rock=survey().rock.astype("int8"))
    data.rock.attrs |= {"flag_values": np.int8([1, 3]), "flag_meanings": "shale granite"}
    return data


RESULTS = {
    "grid": krige,
    "float32": lambda: krige(dtype="float32", diagnostics=True, extras="drift"),
    "points": lambda: krige(target=survey().isel(point=[1, 2]), extras="weights"),
    "polygons": lambda: krige(target=parcels()),
    "no_crs": lambda: krige(bare(), target=bare().geo.grid(resolution=20)),
    "feet": lambda: krige(target=survey().geo.grid(resolution=100, crs=2263)),
    "rotated": lambda: krige(target=survey().geo.grid(resolution=20, azimuth=30), block=True),
    "blocks": lambda: krige(block=True),
    "solid": lambda: krige(solid(), target=solid().geo.grid(resolution=30), block=True),
    "levels": lambda: krige(
        solid(), target=xg.grid(bounds=(0, 0, 80, 80), resolution=40, z=[40, 50])
    ),
    "degrees": lambda: krige(
        in_degrees(), target=in_degrees().geo.grid(resolution=0.3), model=xg.Linear(1)
    ),
    "indicators": lambda: krige(
        indicator=[4.5, 5.5],
        quantiles=[0.5],
        block=True,
        extras=["exceedance", "indicator_variance"],
    ),
    "text": lambda: krige(var="soil", indicator="categories"),
    "codes": lambda: krige(var="rock", indicator="categories", dtype="float32"),
    "flags": lambda: krige(flagged(), var="rock", indicator="categories"),
    "series": lambda: krige(daily(), block=True),
    "one_day": lambda: krige(daily().isel(time=1)),
    "space_time": lambda: krige(daily(), model=xg.Metric(MODEL, time_range="2 days")),
    "fit": lambda: krige(model=methods.log_fit(), quantiles=[0.1], thresholds=[5]),
    "scores": lambda: krige(survey().geo.nscore("value")),
    "back": lambda: krige(survey().geo.nscore("value"), block=True).geo.back_transform(
        quantiles=[0.1], thresholds=[5]
    ),
    "validation": lambda: survey().geo.cross_validate("value", model=MODEL, folds=3, seed=1),
    "validated_series": lambda: daily().geo.cross_validate("value", model=MODEL),
    "realizations": simulate,
    "simulated_series": lambda: simulate(daily(), block=True),
    "simulated_back": lambda: simulate(survey().geo.nscore("value")).geo.back_transform(),
    "facies": lambda: simulate(var="soil", method="truncated_gaussian"),
    "annealed": lambda: simulate(method=xg.Annealing(sweeps=5), target=methods.cells()),
    "normal_scores": lambda: survey()[["value"]].geo.nscore(),
    "gibbs_scores": lambda: survey()[["value"]].geo.nscore(ties="gibbs", model=MODEL, seed=1),
    "box_cox": lambda: survey()[["value"]].geo.boxcox(),
    "weights": lambda: survey().geo.decluster("value"),
    "variogram": lambda: survey().geo.variogram("value", directions=[0, 90]),
    "indicator_variogram": lambda: survey().geo.variogram("soil", indicator="categories"),
    "cross_variogram": lambda: survey().geo.variogram(["value", "other"]),
    "series_variogram": lambda: daily().geo.variogram("value"),
    "space_time_variogram": lambda: daily().geo.variogram("value", time_lags=2),
    "variogram_map": lambda: survey().geo.variogram_map("value"),
    "variogram_cloud": lambda: survey().geo.variogram_cloud("value", max_lag=20),
}


@pytest.fixture(scope="module")
def suite():
    suite = CheckSuite()
    suite.load_all_available_checkers()
    return suite


def complaints(suite, path):
    """List the checker's errors and warnings. A file that claims no version gets that of maps."""
    with suite.load_dataset(str(path)) as file:
        claim = getattr(file, "Conventions", None)
        checker = (claim or "CF-1.9").lower().replace("-", ":")
        results, crashes = suite.run_all(file, [checker], skip_checks=[])[checker]
    failed = (each for each in results if each.weight >= BaseCheck.MEDIUM)
    found = [*crashes, *(message for each in failed for message in messages(each))]
    return found if claim else [text for text in found if not text.startswith("§2.6")]


def messages(result):
    passed, possible = result.value
    found = [*result.msgs, *(text for child in result.children for text in messages(child))]
    return (found or [result.name]) if passed < possible else []


#: What the checker says of files that CF allows.
MISTAKEN = {
    # CF 4 lets any coordinate have an axis; the checker takes one without a CRS for degrees.
    "no_crs": "longitude|latitude",
    # CF 7.1 gives bounds one dim more than their coordinate, which here has none.
    "one_day": "should have at least two dimensions",
    # CF 2.4 only recommends an order, and steps come first in every result.
    **dict.fromkeys(["validated_series", "series_variogram"], "not in the recommended order"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_results_comply(kind, suite, tmp_path):
    RESULTS[kind]().geo.to_netcdf(tmp_path / "result.nc")
    found = complaints(suite, tmp_path / "result.nc")
    assert [text for text in found if not re.search(MISTAKEN.get(kind, "$^"), text)] == []


@pytest.mark.parametrize("kind", ["float32", "levels", "codes", "series", "back"])
def test_they_comply_through_xarray_too(kind, suite, tmp_path):
    RESULTS[kind]().to_netcdf(tmp_path / "result.nc")
    assert complaints(suite, tmp_path / "result.nc") == []


@pytest.mark.parametrize("kind", ["grid", "back", "validation", "realizations", "annealed"])
def test_maps_claim_a_version(kind, tmp_path):
    RESULTS[kind]().geo.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").Conventions == "CF-1.9"


def test_the_checker_finds_a_fault(suite, tmp_path):
    result = RESULTS["float32"]()
    result.status.attrs["flag_values"] = np.arange(7.0)
    result.to_netcdf(tmp_path / "result.nc")
    assert "must be the same data type" in complaints(suite, tmp_path / "result.nc")[0]


def test_one_variable_of_a_series_names_no_bounds(suite, tmp_path):
    RESULTS["series"]().estimate.geo.to_netcdf(tmp_path / "result.nc")
    assert complaints(suite, tmp_path / "result.nc") == []


def test_classes_keep_their_words(tmp_path):
    RESULTS["text"]().geo.to_netcdf(tmp_path / "result.nc")
    stored = xr.load_dataset(tmp_path / "result.nc")
    assert list(stored.category.values) == ["clay (wet)", "sandy loam"]
    assert stored.most_likely.flag_meanings == "clay_wet sandy_loam"
    assert stored.most_likely.original_flag_meanings == "clay_(wet) sandy_loam"
