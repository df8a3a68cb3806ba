"""Kriging and cross-validating a series, against doing so for each step alone."""

import pickle
import weakref

import cftime
import dask
import numpy as np
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_like_steps, assert_same, both
from tests.support.models import MODEL
from tests.support.processes import run_example
from tests.support.samples import height, places_of
from tests.support.stations import DRY, EMPTY, as_table, make_series, with_odd_days
from xgeostat.kriging import plan
from xgeostat.kriging import series as series_kriging


@pytest.fixture(params=[0, 0.15], ids=["complete", "gaps"])
def series(request, random):
    data = with_odd_days(make_series(random, stations=80, missing=request.param))
    zone = (data.x > 50).astype(int)
    return data.assign(zone=zone, error=0.05 + data.y / 500, low=data.rain < 0.8)


@pytest.fixture
def cells():
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=10, crs="EPSG:32631")
    return grid.assign(height=height(grid), zone=(grid.x > 50) + 0 * grid.y.astype(int))


KINDS = {
    "ordinary": {},
    "global": {"neighbors": "all"},
    "simple": {"mean": 2.0},
    "mean field": {"mean": "height"},
    "drift": {"drift": ["linear", "height"], "extras": "drift"},
    "classes as drift": {"drift": xg.Categorical("zone")},
    "block": {"block": True},
    "errors": {"error_variance": "error"},
    "indicator": {"indicator": [1, 3], "quantiles": [0.5], "extras": "indicator_variance"},
    "models by indicator": {"indicator": [1, 3], "model": [MODEL, xg.Linear(0.1)]},
    "censored": {"indicator": [0.8, 3], "censored": "low"},
    "simple updating": {"classes": "zone"},
    "markov-bayes": {"classes": "zone", "indicator": [1, 3]},
    "prior": {"mean": xg.GaussianPrior(2, 1)},
    "sparse": {"neighbors": xg.Neighborhood(radius=14, min_points=4), "diagnostics": True},
    "groups": {"neighbors": xg.Neighborhood(group="zone", max_per_group=5)},
    "unbounded": {"model": xg.Power(0.1, exponent=1.4), "nonnegative": True},
}


@pytest.mark.quick_cases("gaps-*", "*-ordinary", "*-unbounded")
@pytest.mark.parametrize("kind", KINDS)
def test_kriging_equals_each_step_alone(series, cells, kind):
    options = {"target": cells, "model": MODEL} | KINDS[kind]
    result = series.geo.krige("rain", chunks={"time": 5, "x": 6}, **options).compute()
    assert_like_steps(
        result, oracles.step_by_step(lambda own: own.geo.krige("rain", **options), series)
    )
    assert result.estimate.dims == ("time", "y", "x")
    assert result.estimate[EMPTY].isnull().all()


@pytest.mark.quick_cases("gaps-*-None", "*-ordinary-*")
@pytest.mark.filterwarnings("ignore:.*could not be kriged")
@pytest.mark.parametrize("folds", [None, "zone"])
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"drift", "block", "classes as drift"}))
@pytest.mark.filterwarnings("ignore:.*make only one pool")
def test_cross_validation_equals_each_step_alone(series, kind, folds):
    options = {"model": MODEL, "folds": folds} | KINDS[kind]
    result = series.geo.cross_validate("rain", **options)
    alone = oracles.step_by_step(lambda own: own.geo.cross_validate("rain", **options), series)
    assert_like_steps(result, alone)
    assert result.rmse == pytest.approx(float(np.sqrt((alone.residual**2).mean())), nan_ok=True)


def test_cross_validation_of_blocks_a_mask_and_a_table(series, random):
    options = {"model": MODEL, "block": 5, "mask": series.x > 30, "drift": "wind"}
    result = series.geo.cross_validate("rain", **options)
    assert_like_steps(
        result, oracles.step_by_step(lambda s: s.geo.cross_validate("rain", **options), series)
    )
    table = as_table(
        series.assign(check=series.geo.cross_validate("rain", model=MODEL).estimate), random
    )
    assert_allclose(table.geo.cross_validate("rain", model=MODEL).estimate, table.check, atol=1e-10)


def test_a_station_is_in_one_fold(series):
    folds = series.geo.cross_validate("rain", model=MODEL, folds=4, seed=1).fold
    used = folds.where(folds >= 0)
    assert_array_equal(used.min("time"), used.max("time"))
    assert folds.max() == 3


def test_against_plain_numpy(series, cells):
    step = series.isel(time=6).dropna("station", subset=["rain"])
    result = series.geo.krige("rain", target=cells, model=MODEL, neighbors=12).isel(time=6)
    places = np.column_stack([step.x, step.y])
    expected = oracles.krige_ordinary(MODEL, places, step.rain.values, places_of(result), 12)
    assert_allclose(both(result), expected, atol=1e-10)


def test_empty_and_dry_days(series, cells):
    result = series.geo.krige("rain", target=cells, diagnostics=True, mask=cells.x < 80).compute()
    assert (result.estimate[DRY, :, :8] == 0).all()
    assert_array_equal(result.status[EMPTY, 0], [2] * 8 + [1] * 2)
    assert not result.neighbor_count[EMPTY].any()
    assert result.estimate.units == "mm"
    assert result.rio.crs.to_epsg() == 32631


@pytest.mark.parametrize("indicator", [None, [1, 3]])
def test_steps_with_the_same_stations_share_one_factorisation(
    random, cells, monkeypatch, indicator
):
    data, calls, factorize = make_series(random, stations=80), [], plan.factorize
    data.rain[[1, 6], 0] = np.nan
    monkeypatch.setattr(plan, "factorize", lambda system: calls.append(1) or factorize(system))
    options = {"model": MODEL, "neighbors": "all", "chunks": {"time": -1, "x": 3}}
    data.geo.krige("rain", target=cells, indicator=indicator, **options).compute()
    assert len(calls) == 2


@pytest.mark.parametrize("chunks", ["auto", None, {"time": -1}])
def test_a_shared_variance_is_each_steps_own(random, cells, chunks):
    variance = (
        make_series(random)
        .geo.krige("rain", target=cells, model=MODEL, chunks=chunks)
        .variance.values
    )
    variance[0] = 0
    assert variance[1].all()


@pytest.mark.parametrize("method", ["krige", "simulate"])
def test_a_batch_holds_only_a_few_global_factors(random, cells, monkeypatch, method):
    data, factors, factorize = make_series(random, stations=90, missing=0.1), [], plan.factorize
    options = {"target": cells, "model": MODEL, "neighbors": "all", "chunks": {"time": -1, "x": 5}}
    options |= {"seed": 1} if method == "simulate" else {}
    expected, most = getattr(data.geo, method)("rain", **options).compute(), []

    def noted(system):
        factors.append(weakref.ref((solver := factorize(system)).whitening))
        most.append(sum(factor() is not None for factor in factors))
        return solver

    monkeypatch.setattr(plan, "factorize", noted)
    monkeypatch.setattr(series_kriging, "_HELD_BYTES", 1)
    assert_same(
        getattr(data.geo, method)("rain", **options).compute(scheduler="synchronous"), expected
    )
    assert max(most) == 2


def test_a_long_table_is_the_same(series, cells, random):
    options = {"target": cells, "model": MODEL, "drift": "height"}
    result = as_table(series, random).geo.krige("rain", **options)
    assert_same(result, series.geo.krige("rain", **options).drop_isel(time=EMPTY))


@pytest.mark.parametrize("form", ["given", "read from the target", "table"])
def test_covariates_vary_in_time(series, random, form):
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=10)
    days = np.r_[series.time.values[::-1], np.datetime64("2021-01-01")]
    wind = xr.DataArray(random.normal(size=(9, 10, 10)), {"time": days, "y": cells.y, "x": cells.x})
    cells, data = cells.assign(wind=wind), series if form == "given" else series.drop_vars("wind")

    def alone(step):
        return step.geo.krige("rain", target=cells.sel(time=step.time), model=MODEL, drift="wind")

    given = as_table(data, random) if form == "table" else data
    result = given.geo.krige("rain", target=cells.chunk(time=2), model=MODEL, drift="wind")
    assert_like_steps(result, oracles.step_by_step(alone, data))


def test_one_step_takes_its_own_of_the_targets_covariate(series, cells):
    cells = cells.assign(wind=np.sin(cells.height * series.time.dt.day))

    def krige(data, target):
        return data.geo.krige("rain", target=target, model=MODEL, drift="wind")

    for step in 2, [2]:
        assert_same(krige(series.isel(time=step), cells), krige(series, cells).isel(time=2))
    with pytest.warns(xg.GeostatWarning, match="of 2020-01-03.* but of 2020-01-01"):
        krige(series.isel(time=[2]), cells.isel(time=[0]))
    with pytest.warns(xg.GeostatWarning, match="the target has one for all"):
        krige(series, cells.isel(time=0))


def test_a_raster_series_has_its_gaps_filled(random):
    values = np.where(random.random((3, 12, 9)) < 0.2, np.nan, random.random((3, 12, 9)))
    data = xr.Dataset(
        {"rain": (("time", "y", "x"), values)}, {"time": [1, 2, 3], "y": range(12), "x": range(9)}
    )
    result = data.chunk(time=2, x=5).geo.krige(model=MODEL)
    assert_like_steps(result, oracles.step_by_step(lambda step: step.geo.krige(model=MODEL), data))
    assert_array_equal(result.estimate.where(data.rain.notnull()), values)


def test_several_dims_in_any_order(series, cells):
    members = xr.concat([series.rain, 2 * series.rain], "member").transpose("station", ...)
    result = members.geo.krige(target=cells, model=MODEL).estimate.compute()
    single = series.geo.krige("rain", target=cells, model=MODEL).estimate
    assert result.dims == ("member", "time", "y", "x")
    assert_allclose(result, [single, 2 * single], atol=1e-10)
    stacked = members.stack(step=["member", "time"]).geo.krige(target=cells, model=MODEL)
    assert_allclose(stacked.estimate.unstack("step").transpose(*result.dims), result, atol=1e-10)


def test_no_targets(series):
    nowhere = xg.points({"x": np.empty(0), "y": np.empty(0)})
    assert series.geo.krige("rain", target=nowhere, model=MODEL).estimate.shape == (8, 0)


def test_categories_are_numbered_alike_at_every_step(series, cells):
    kinds = xr.where(series.rain > 2, "wet", "dry").where(series.rain.notnull())
    result = kinds.geo.krige(target=cells, model=MODEL, indicator="categories").compute()
    wet = (series.rain > 2).where(series.rain.notnull()).geo.krige(target=cells, model=MODEL)
    assert_allclose(result.probability.sel(category="wet"), wet.estimate.clip(0, 1), atol=1e-9)


def test_it_is_lazy_along_time(series, cells, no_compute):
    read = []

    def noted(block, block_info):
        read.append(block_info[0]["chunk-location"][0])
        return block

    lazy = series.rain.chunk(time=2).data.map_blocks(noted, meta=np.empty((0, 0)))
    data = series.assign(rain=series.rain.copy(data=lazy))
    with no_compute():
        result = data.geo.krige("rain", target=cells, model=MODEL, drift="height")
        at_points = data.geo.krige("rain", target=series.isel(time=0), model=MODEL)
        fields = data.geo.simulate("rain", target=cells, model=MODEL)
        series.geo.krige("rain", target=cells, model=MODEL)
    assert at_points.chunks
    found = result.isel(time=6).compute(), fields.isel(time=6).compute()
    assert read == [3, 3]
    assert_same(
        found[0],
        series.isel(time=6)
        .geo.krige("rain", target=cells, model=MODEL, drift="height")
        .assign_coords(time=found[0].time),
    )


def test_tasks_can_be_sent_to_other_processes(series, cells):
    result = series.geo.krige("rain", target=cells, model=MODEL, indicator=[1], dtype="float32")
    with dask.config.set(scheduler="synchronous"):
        assert_same(pickle.loads(pickle.dumps(result)).compute(), result.compute(), 0)
    assert result.probability.compute().dtype == np.float32


@pytest.mark.parametrize("scaling", ["mean", "variance"])
def test_scaling_multiplies_the_model_of_each_step(series, cells, scaling):
    def model_of(step):
        factor = float(step.rain.mean() ** 2 if scaling == "mean" else step.rain.var(ddof=1))
        return xg.Nugget(0.1 * factor) + xg.Spherical(0.9 * factor, range=40)

    wet, options = series.drop_isel(time=DRY), {"error_variance": "error"}
    result = series.geo.krige(
        "rain", target=cells, model=MODEL, scaling=scaling, **options
    ).compute()
    alone = oracles.step_by_step(
        lambda s: s.geo.krige("rain", target=cells, model=model_of(s), **options), wet
    )
    assert_like_steps(result, alone)
    assert not result.estimate[DRY].any()
    assert not result.variance[DRY].any()
    lone = series.isel(time=0).geo.krige(
        "rain", target=cells, model=MODEL, scaling=scaling, **options
    )
    assert_same(lone, result.isel(time=0))
    check = wet.geo.cross_validate("rain", model=MODEL, scaling=scaling, **options)
    assert_like_steps(
        check,
        oracles.step_by_step(
            lambda s: s.geo.cross_validate("rain", model=model_of(s), **options), wet
        ),
    )


@pytest.mark.parametrize(
    "options", [{}, {"scaling": "variance"}, {"drift": "height"}, {"indicator": [2]}]
)
@pytest.mark.filterwarnings("ignore:.*The fit ended on a bound")
def test_one_model_is_fitted_to_the_pooled_variogram(series, cells, options):
    found = series.geo.krige("rain", target=cells, model="spherical", **options).geo.model
    expected = series.geo.variogram("rain", pooled=True, **options).geo.fit("spherical")
    assert_allclose(found([5, 20, 50]), expected([5, 20, 50]), rtol=1e-6)


def test_a_fit_brings_its_transform(series, cells):
    wet = series.drop_isel(time=DRY)
    fit = wet.isel(time=0).geo.fit_likelihood("rain", model="exponential", transform=xg.BoxCox(0))
    options = {"target": cells, "model": fit, "thresholds": [2]}
    assert_like_steps(
        wet.geo.krige("rain", **options),
        oracles.step_by_step(lambda s: s.geo.krige("rain", **options), wet),
    )


def test_a_smooth_model_is_regularised_as_for_each_step(random, cells):
    data, options = make_series(random, steps=3), {"target": cells, "model": xg.Gaussian(range=400)}
    with pytest.warns(xg.GeostatWarning, match="too smooth"):
        alone = oracles.step_by_step(lambda step: step.geo.krige("rain", **options), data)
    with pytest.warns(xg.GeostatWarning, match="too smooth") as caught:
        result = data.geo.krige("rain", **options).compute()
    assert_like_steps(result, alone)
    assert len(caught) == 1


def test_the_times_survive_a_file(series, cells, tmp_path):
    days = [cftime.Datetime360Day(2000, 2, 23 + day) for day in range(8)]
    series.assign_coords(time=days).geo.krige("rain", target=cells, model=MODEL).geo.to_netcdf(
        tmp_path / "a.nc"
    )
    stored = xr.load_dataset(tmp_path / "a.nc", decode_coords="all")
    assert stored.time.values.tolist() == days
    assert stored.geo.model == MODEL


def test_bad_input_is_refused_at_the_call(series, cells, random):
    varying = cells.assign(wind=cells.height.expand_dims(time=series.time[:4]))
    cases = {
        "lacks 4 of the data's steps": (series, {"target": varying, "drift": "wind"}),
        "Only a space-time": (series, {"target": cells.assign_coords(time=series.time[:2])}),
        "a 'time' of its own": (series, {"target": as_table(series, random)}),
        "Did you mean 'mean'": (series, {"scaling": "means"}),
        "negative value": (-series[["rain"]], {"scaling": "mean"}),
        "cannot go with indicator": (series, {"scaling": "mean", "indicator": [1]}),
        "0 valid sample": (series.assign(rain=series.rain * np.nan), {}),
        "infinite": (series.assign(rain=series.rain.fillna(np.inf)), {}),
        "cannot be negative": (series, {"error_variance": -series.rain}),
        "Did you mean 'time'": (series, {"chunks": {"tim": 2}}),
        "is 0 everywhere": (series, {"model": xg.Nugget(0)}),
        "fitted to one step": (series, {"model": "generalized_covariance"}),
        "has no steps": (series.isel(time=[]), {}),
        "has a value of 'height'": (
            series.assign(height=series.height * np.nan),
            {"drift": "height"},
        ),
    }
    for message, (data, options) in cases.items():
        with pytest.raises(xg.GeostatError, match=message):
            data.geo.krige("rain", **{"target": cells, "model": MODEL} | options)


@pytest.mark.slow
def test_the_example_maps_each_day(tmp_path):
    run_example("daily_stations.py", tmp_path)
    daily, stations = (
        xr.load_dataset(tmp_path / f"{name}.nc", decode_coords="all")
        for name in ("daily", "stations")
    )
    assert daily.estimate.sizes == {"time": 365, "y": 60, "x": 80}
    assert (daily.rio.crs.to_epsg(), daily.estimate.units) == (32632, "degC")
    assert_array_equal(daily.time, stations.time)
    elevation = rioxarray.open_rasterio(tmp_path / "terrain.tif").values.ravel()
    lapse_rate = np.polyfit(elevation, daily.estimate.mean("time").values.ravel(), 1)[0]
    assert lapse_rate == pytest.approx(-0.0065, rel=0.05)
