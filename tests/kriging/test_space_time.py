"""Variograms and kriging in space and time, against R gstat and plain NumPy."""

import datetime
import pickle

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.paths import REFERENCE
from xgeostat.kriging import halo_kriging

START = np.datetime64("2020-01-01", "ns")
SPACE = xg.Nugget(0.05) + xg.Spherical(0.3, range=70)
TIME = xg.Nugget(0.04) + xg.Exponential(0.2, scale="3 days")
MODELS = {
    "metric": xg.Metric(xg.Nugget(0.1) + xg.Spherical(0.8, range=60), time_range="8 days"),
    "separable": xg.Separable(
        xg.Nugget(0.07) + xg.Exponential(0.63, scale=25),
        xg.Nugget(0.2) + xg.Spherical(0.8, range="6D"),
    ),
    "product_sum": xg.ProductSum(SPACE, TIME, k=1.5),
    "sum": xg.Sum(SPACE, TIME, nugget=0.1),
}
ODD_MODELS = {
    "turned metric": xg.Metric(
        xg.Exponential(range=(90, 30), azimuth=30) + xg.Cubic(range=20), time_range="4D"
    ),
    "unbounded metric": xg.Metric(xg.Power(0.01, exponent=1.2, ratio=0.5), time_range="3h"),
    "unbounded sum": xg.Sum(xg.Linear(0.01), xg.Power(0.1, exponent=0.7), nugget=0.1),
    "turned product": xg.Separable(
        xg.Matern(range=(90, 30), azimuth=70), xg.Wave(range="5D"), nugget=0.1
    ),
}


def read(name):
    table = pd.read_csv(REFERENCE / f"space_time_{name}.csv")
    return xg.points(table.assign(time=START + pd.to_timedelta(table.day, "D")), time="time")


@pytest.fixture
def table():
    return read("data")


@pytest.fixture
def stations(table):
    values = {
        name: (("time", "station"), table[name].values.reshape(12, 20))
        for name in ("value", "height")
    }
    places = {name: ("station", table[name].values[:20]) for name in "xy"}
    return xr.Dataset(values, places | {"time": table.time.values[::20]})


@pytest.mark.parametrize("case", ["plain", "residual"])
def test_variogram_matches_gstat(table, stations, case):
    expected = pd.read_csv(REFERENCE / "space_time_variogram.csv").query("case == @case")
    for data in table, stations:
        drift = "height" if case == "residual" else None
        result = data.geo.variogram("value", time_lags=3, bins=4, max_lag=60, drift=drift)
        for name in "pairs", "distance", "semivariance":
            assert_allclose(result[name].values.ravel(), expected[name], rtol=0, atol=1e-9)
        assert_array_equal(result.time_lag, pd.to_timedelta(range(4), "D"))


@pytest.mark.parametrize("case", pd.read_csv(REFERENCE / "space_time_kriging.csv").case.unique())
def test_kriging_matches_gstat(table, stations, case):
    expected = pd.read_csv(REFERENCE / "space_time_kriging.csv").query("case == @case")
    name, _, count = case.rpartition("_")
    options = {
        "drift": {"model": MODELS["product_sum"], "drift": "height"},
        "simple": {"model": MODELS["metric"], "mean": 0.5},
    }.get(name, {"model": MODELS.get(name)})
    for data in table, stations:
        neighbors = "all" if count == "all" else int(count)
        result = data.geo.krige("value", target=read("targets"), neighbors=neighbors, **options)
        assert_allclose(both(result), expected[["estimate", "variance"]].T, rtol=0, atol=1e-9)


def rows_of(data, names=("x", "y", "day", "value")):
    return data[list(names)].to_dataframe()[list(names)].dropna().to_numpy(float)


@pytest.mark.parametrize("name", ODD_MODELS)
@pytest.mark.parametrize("count", [50, 240], ids=["moving solver", "global solver"])
def test_other_models_against_plain_numpy(table, name, count):
    table, model, targets = table.isel(point=slice(count)), ODD_MODELS[name], read("targets")
    result = table.geo.krige("value", target=targets, model=model, neighbors="all")
    expected = [
        oracles.solve_space_time(model, rows_of(table), own)
        for own in rows_of(targets, ["x", "y", "day"])
    ]
    assert_allclose(both(result), np.transpose(expected), atol=1e-8)


def test_the_neighbourhood_is_an_ellipsoid(table):
    near, known, targets = (
        xg.Neighborhood(max_points=10, radius=45, time_radius="36h"),
        rows_of(table),
        read("targets"),
    )
    result = table.geo.krige(
        "value", target=targets, model=MODELS["sum"], neighbors=near, diagnostics=True
    )
    for number, own in enumerate(rows_of(targets, ["x", "y", "day"])):
        rows = oracles.nearest(known[:, :3], own, 10, 45, lambda lags: lags * [1, 1, 30])
        assert result.neighbor_count[number] == len(rows)
        expected = (
            oracles.solve_space_time(MODELS["sum"], known[rows], own) if len(rows) else [np.nan] * 2
        )
        assert_allclose(both(result)[:, number], expected, atol=1e-9)


@pytest.mark.parametrize("neighbors", [40, "all"])
def test_a_singular_sum_is_least_squares(stations, table, neighbors):
    model, targets = xg.Sum(SPACE, TIME), read("targets").isel(point=[0, 1, 5, 6, 7, 14])
    few = table.isel(point=np.flatnonzero((table.point % 20 < 8) & (table.day < 5)))
    data = table if neighbors == "all" else few
    result = data.geo.krige("value", target=targets, model=model, neighbors=neighbors)
    expected = [
        oracles.solve_space_time(model, rows_of(data), own)
        for own in rows_of(targets, ["x", "y", "day"])
    ]
    assert_allclose(both(result), np.transpose(expected), atol=1e-5)
    additive = (np.sin(stations.x / 30) + stations.time.dt.day / 5).transpose("time", ...)
    holed = additive.where(stations.value.notnull())
    filled = holed.geo.krige(target=stations.drop_dims("time"), model=model, neighbors="all")
    assert_allclose(filled.estimate, additive, atol=1e-4)


def test_a_grid_gets_the_times_of_the_data_or_keeps_its_own(stations, tmp_path, no_compute):
    grid, model = xg.grid(bounds=(0, 0, 100, 100), resolution=20, crs=32631), MODELS["separable"]
    with no_compute():
        result = stations.geo.krige("value", target=grid, model=model)
    assert result.estimate.dims == ("time", "y", "x")
    assert_array_equal(result.time, stations.time)
    one = stations.geo.krige(
        "value", target=grid.assign_coords(time=stations.time[4].values), model=model
    )
    assert_same(one, result.isel(time=4))
    cells = result.isel(time=[2, 9]).stack(point=["time", "y", "x"]).reset_index("point")
    assert_allclose(
        both(stations.geo.krige("value", target=cells, model=model, chunks=7)),
        both(cells),
        atol=1e-10,
    )
    result.geo.to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc", decode_coords="all")
    assert (stored.geo.model, stored.rio.crs.to_epsg()) == (model, 32631)
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_a_covariate_of_the_target_serves_all_times(stations):
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=20)
    grid = grid.assign(slope=np.sin(grid.y + grid.x))
    options = {"model": MODELS["metric"], "drift": "slope"}
    one = stations.geo.krige("value", target=grid.assign_coords(time=START), **options)
    assert_same(one, stations.geo.krige("value", target=grid, **options).isel(time=0))


def test_times_of_any_kind(stations):
    days, target = np.arange(12), xg.points({"x": [20, 70], "y": [40, 10]})
    joint = xg.Spherical(range=60)
    forms = {
        "dates": (stations.time.values, "8 days"),
        "other unit": (stations.time.values.astype("M8[s]"), np.timedelta64(192, "h")),
        "calendar": (
            [cftime.Datetime360Day(1, 2, 25) + datetime.timedelta(int(day)) for day in days],
            "8D",
        ),
        "lead times": (pd.to_timedelta(days, "D"), datetime.timedelta(8)),
        "hours": (1e6 + 24 * days, 192),
    }
    results, variograms = [], []
    for times, lag in forms.values():
        data = stations.assign_coords(time=times)
        results.append(
            both(data.geo.krige("value", target=target, model=xg.Metric(joint, time_range=lag)))
        )
        variograms.append(data.geo.variogram("value", time_lags=[0, lag]).semivariance.values)
    assert_allclose(results, [results[0]] * 5, atol=1e-10)
    assert_allclose(variograms, [variograms[0]] * 5)


def test_a_raster_has_its_gaps_filled_from_other_times(random):
    values = np.cumsum(random.normal(size=(1, 8, 9)), axis=2) + 0.01 * random.normal(size=(5, 8, 9))
    data = xr.DataArray(values, {"time": range(5), "y": range(8), "x": range(9)})
    result = data.where(data.time != 2).geo.krige(
        model=xg.Metric(xg.Exponential(range=5), time_range=200)
    )
    assert_allclose(result.estimate, data, atol=0.08)
    assert_array_equal(result.estimate[0], data[0])


def test_longitude_and_latitude(stations):
    degrees = stations.assign_coords(x=stations.x / 1e3, y=stations.y / 1e3).rio.write_crs(4326)
    metres = stations.assign_coords(x=stations.x * 111.19508, y=stations.y * 111.19508)
    model = xg.Separable(xg.Nugget(0.1) + xg.Exponential(range=9000), TIME)
    checks = [
        data.geo.cross_validate("value", model=model, neighbors="all") for data in (degrees, metres)
    ]
    assert_allclose(checks[0].estimate, checks[1].estimate, atol=1e-4)
    with pytest.warns(xg.GeostatWarning, match="not degrees"):
        degrees.geo.cross_validate("value", model=xg.Metric(xg.Spherical(range=2), time_range="1D"))


def test_lazy_rasters_are_read_in_pieces(random, monkeypatch):
    values = np.where(random.random((6, 30, 40)) < 0.2, np.nan, random.random((6, 30, 40)))
    days = pd.date_range("2020-01-01", periods=6)
    data = xr.DataArray(values, {"time": days, "y": range(30), "x": range(40)})
    expected = data.geo.krige(model=MODELS["product_sum"]).compute()
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 100)
    assert_same(data.chunk(time=2, x=15).geo.krige(model=MODELS["product_sum"]), expected)


def test_cross_validation(stations, table):
    model, known = MODELS["product_sum"], rows_of(table)
    check = stations.geo.cross_validate("value", model=model, neighbors="all")
    assert_array_equal(check.time, stations.time)
    first = check.estimate.values[stations.value.notnull()][0]
    assert first == pytest.approx(oracles.solve_space_time(model, known[1:], known[0, :3])[0])
    apart = stations.geo.cross_validate(
        "value", model=model, neighbors="all", folds=stations.station
    )
    others = known[known[:, 0] != known[0, 0]]
    assert apart.estimate.values[stations.value.notnull()][0] == pytest.approx(
        oracles.solve_space_time(model, others, known[0, :3])[0]
    )


def test_irregular_times_fall_within_a_tolerance(random):
    x, y, time, value = random.uniform(0, 10, (4, 150))
    data = xg.points({"x": x, "y": y, "t": time, "value": value}, time="t")
    result = data.geo.variogram(time_lags=[0, 2, 4], bins=[0, 3, 6])
    first, second = np.triu_indices(150, 1)
    distances, gaps = (
        np.hypot(x[first] - x[second], y[first] - y[second]),
        abs(time[first] - time[second]),
    )
    for row, column in np.ndindex(3, 2):
        chosen = (np.rint(gaps / 2) == row) & (distances // 3 == column)
        own = result.isel(time_lag=row, lag=column + 1)
        assert own.pairs == chosen.sum()
        assert own.semivariance == pytest.approx(
            np.mean((value[first] - value[second])[chosen] ** 2) / 2
        )
        assert own.time_distance == pytest.approx(np.sqrt(np.mean(gaps[chosen] ** 2)))
    trimmed = data.geo.variogram(time_lags=[0, 2, 4], bins=[0, 3, 6], estimator="trimmed", trim=0)
    assert_allclose(trimmed.semivariance, result.semivariance)


def test_months_are_steps(stations):
    monthly = stations.assign_coords(time=pd.date_range("2020-01-01", periods=12, freq="MS"))
    found, daily = (
        own.drop_isel(time=4).geo.variogram("value", time_lags=5) for own in (monthly, stations)
    )
    assert_array_equal(found.pairs, daily.pairs)


def exact_variogram(model, stations):
    empirical = stations.geo.variogram("value", time_lags=8, max_lag=100)
    return empirical.assign(semivariance=model(empirical.distance, empirical.time_distance))


@pytest.mark.quick_cases("product_sum", "sum")
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_recovers_the_model(stations, name):
    empirical = exact_variogram(MODELS[name], stations)
    lags = np.meshgrid([0, 1, 20, 90], [0, 0.5, 2, 9])
    for found in empirical.geo.fit(name), empirical.geo.fit():
        assert type(found) is type(MODELS[name])
        assert_allclose(found(*lags), MODELS[name](*lags), atol=1e-5)


def test_options_of_a_fit(stations):
    empirical = exact_variogram(MODELS["separable"], stations)
    options = {"space": "cubic", "time": "gaussian", "weights": "cressie"}
    found = empirical.geo.fit(
        "separable",
        fixed={"time_range": "2D", "space_nugget": 0},
        bounds={"range": (10, 300)},
        **options,
    )
    assert found.time.structures[1].range == datetime.timedelta(2)
    assert (found.space.nugget, type(found.space.structures[1])) == (0, xg.Cubic)
    with pytest.warns(xg.GeostatWarning, match="bound of its search: time_range"):
        exact_variogram(xg.Sum(SPACE, xg.Linear(0.1)), stations).geo.fit("sum")
    cases = {
        "Did you mean 'separable'": {"model": "seperable"},
        "Did you mean 'time_range'": {"fixed": {"timerange": 1}},
        "must be a duration": {"fixed": {"time_range": 3}},
        "one family with a range": {"space": "power"},
        "pieces= is of no use": {"pieces": 3},
    }
    for message, options in cases.items():
        with pytest.raises(xg.OptionError, match=message):
            empirical.geo.fit(**options)


@pytest.mark.quick_cases(
    "sum-turning_bands", "*-cholesky", "sum-sequential_gaussian", "metric-sequential_gaussian"
)
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(
            (name, method)
            for name in ("metric", "sum")
            for method in ("turning_bands", "sequential_gaussian")
        ),
        ("unbounded sum", "turning_bands"),
        ("product_sum", "cholesky"),
    ],
)
def test_realizations_follow_the_model(stations, name, method):
    model, grid = (MODELS | ODD_MODELS)[name], xg.grid(bounds=(0, 0, 100, 100), resolution=10)
    cells = grid.assign_coords(time=stations.time)
    fields = cells.geo.simulate(model=model, method=method, realizations=150, seed=1).compute()
    assert fields.dims == ("realization", "time", "y", "x")
    for across, later in (1, 0), (0, 1), (3, 0), (0, 4), (2, 2):
        found = float(((fields - fields.shift(x=across, time=later)) ** 2).mean() / 2)
        assert found == pytest.approx(model(10 * across, later), rel=0.08)


@pytest.mark.quick_cases("Metric*")
@pytest.mark.parametrize("model", [MODELS["metric"], MODELS["sum"], xg.Sum(SPACE, TIME)], ids=repr)
def test_conditional_realizations(table, model):
    options = {"target": read("targets"), "model": model, "neighbors": "all"}
    fields, kriged = (
        table.geo.simulate("value", realizations=500, seed=2, **options).compute(),
        table.geo.krige("value", **options),
    )
    assert_allclose(fields.mean("realization"), kriged.estimate, atol=0.13)
    assert_allclose(fields.var("realization"), kriged.variance, rtol=0.25, atol=1e-6)
    assert fields.geo.model == model


def test_pooled_scores_go_through(stations):
    scores, grid = (
        stations.geo.nscore("value", pooled=True),
        xg.grid(bounds=(0, 0, 100, 100), resolution=50),
    )
    model = xg.Metric(xg.Spherical(range=60), time_range="8D")
    fields = scores.geo.simulate("value", target=stations.drop_dims("time"), model=model, seed=1)
    assert_allclose(fields.geo.back_transform()[0].where(stations.value.notnull()), stations.value)
    kriged = scores.geo.krige("value", target=grid, model=model)
    assert_same(kriged.isel(time=3).geo.back_transform(), kriged.geo.back_transform().isel(time=3))


@pytest.mark.parametrize("model", [*MODELS.values(), *ODD_MODELS.values(), TIME], ids=repr)
def test_models_are_values(model):
    copies = xg.Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model))
    assert {*copies, model} == {model}
    assert sum(model == other for other in [*MODELS.values(), *ODD_MODELS.values(), TIME]) == 1
    with pytest.raises(AttributeError):
        model.space = SPACE


def test_formulas():
    h, days = np.array([0, 0, 30, 30.0]), np.array([0, 2, 0, 2.0])
    space, time = SPACE.covariance(h), TIME.covariance(days)
    assert_allclose(xg.Separable(SPACE, TIME).covariance(h, days), space * time)
    assert_allclose(MODELS["product_sum"].covariance(h, days), space + time + 1.5 * space * time)
    assert_allclose(
        MODELS["sum"](h, pd.to_timedelta(days, "D").values),
        SPACE(h) + TIME(days) + [0, 0.1, 0.1, 0.1],
    )
    assert xg.Spherical(range="1 week") == xg.Spherical(range="168h") != xg.Spherical(range=7)


def test_bad_input_is_refused(stations):
    grid, metric = xg.grid(bounds=(0, 0, 100, 100), resolution=20), MODELS["metric"]
    calendar = grid.assign_coords(time=[cftime.DatetimeNoLeap(2020, 1, 2)])

    def krige(data=stations, **options):
        return data.geo.krige("value", **{"target": grid, "model": metric} | options)

    cases = {
        "must be durations": lambda: krige(model=xg.Metric(SPACE, time_range=8)),
        "must be numbers": lambda: krige(stations.assign_coords(time=range(12))),
        "has no times": lambda: krige(stations.isel(time=0)),
        "drop any z": lambda: krige(stations.assign_coords(z=stations.x)),
        "one form and calendar": lambda: krige(target=calendar),
        "cannot be compared": lambda: krige(target=grid.assign_coords(time="2020-01-02")),
        "block= does not go": lambda: krige(block=True),
        "is a model in time": lambda: krige(model=TIME),
        "needs a space-time model": lambda: krige(
            model=SPACE, neighbors=xg.Neighborhood(radius=9, time_radius="1D")
        ),
        "must be a duration such": lambda: krige(
            neighbors=xg.Neighborhood(radius=9, time_radius=1)
        ),
        "needs radius": lambda: xg.Neighborhood(time_radius="1D"),
        "with time_lags=": lambda: krige(model="separable"),
        "cannot follow the product": lambda: stations.geo.simulate(
            "value", target=grid, model=MODELS["separable"]
        ),
        "only krige": lambda: stations.isel(time=0).geo.fit_likelihood("value", model=metric),
        "to its own parts": lambda: xg.Nugget(1) + metric,
        "a sill above 0": lambda: xg.Separable(xg.Linear(), TIME),
        "mixes durations": lambda: xg.Sum(SPACE, TIME + xg.Cubic(range=3)),
        "must be a duration": lambda: xg.Spherical(range="3 fortnights"),
        "lags that rise": lambda: stations.geo.variogram("value", time_lags=["2D", "1D"]),
        "damaged: it lacks 'k'": lambda: xg.Model.from_json(
            MODELS["product_sum"].to_json().replace('"k"', '"q"')
        ),
        "Unknown kind": lambda: xg.Model.from_json(metric.to_json().replace("metric", "other")),
    }
    for message, call in cases.items():
        with pytest.raises(xg.GeostatError, match=message):
            call()


@pytest.mark.parametrize("layout", ["stations", "table"])
def test_zoned_times_are_the_instants_that_they_name(random, layout):
    zoned = pd.date_range("2021-03-26", periods=4, tz="America/Halifax")
    (x, y), values = random.uniform(0, 100, (2, 12)), random.standard_normal((4, 12))
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=25)

    def results(times, wanted):
        if layout == "stations":
            labels = {"time": times, "x": ("point", x), "y": ("point", y)}
            data = xr.DataArray(values, labels, ("time", "point"), "value")
        else:
            labels = {"time": times.repeat(12), "x": np.tile(x, 4), "y": np.tile(y, 4)}
            labels = {name: ("point", column) for name, column in labels.items()}
            data = xr.DataArray(values.ravel(), labels, "point", "value")
        space, target = xg.Spherical(range=60), cells.assign_coords(time=wanted)
        model = xg.Separable(space, xg.Exponential(range="3 days"))
        maps = [data.geo.krige(target=each, model=model) for each in (cells, target.isel(time=1))]
        maps.append(data.geo.nscore().geo.krige(target=target, model=space).geo.back_transform())
        return [each.estimate.values for each in maps]

    plain = zoned.tz_convert(None)
    found = results(zoned, zoned.tz_convert("Asia/Seoul"))
    for one, other in zip(found, results(plain, plain), strict=True):
        np.testing.assert_array_equal(one, other)
