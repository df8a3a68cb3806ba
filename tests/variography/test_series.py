"""The variograms of a series: by step, pooled, and from the correlations of its stations."""

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_like_steps, assert_same
from tests.support.stations import DRY, EMPTY, as_table, make_series, with_odd_days

EDGES = np.linspace(0, 60, 7)


@pytest.fixture
def series(random):
    return with_odd_days(make_series(random, missing=0.15))


def pairs_of(data):
    first, second = np.triu_indices(data.sizes["station"], 1)
    distances = scipy.spatial.distance.pdist(np.column_stack([data.x, data.y]))
    return first, second, distances


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "cressie"},
        {"estimator": "trimmed"},
        {"drift": "wind"},
        {"indicator": [1, 3]},
        {"directions": [0, 90]},
    ],
)
def test_each_step_has_its_own(series, random, options):
    result = series.geo.variogram("rain", bins=EDGES, **options)
    assert_like_steps(
        result,
        oracles.step_by_step(lambda s: s.geo.variogram("rain", bins=EDGES, **options), series),
    )
    assert not result.pairs.isel(time=EMPTY).any()
    assert_same(series.chunk(time=3).geo.variogram("rain", bins=EDGES, **options), result)
    table = as_table(series, random).geo.variogram("rain", bins=EDGES, **options)
    assert_same(table, result.drop_isel(time=EMPTY))


@pytest.mark.parametrize("estimator", ["matheron", "cressie", "trimmed"])
@pytest.mark.parametrize("scaling", [None, "mean", "variance"])
def test_pooled_against_plain_numpy(series, scaling, estimator):
    rain = series.rain.drop_isel(time=[EMPTY, DRY] if scaling else EMPTY)
    spreads = {None: 1, "mean": rain.mean("station"), "variance": rain.std("station", ddof=1)}
    (first, second, distances), values = pairs_of(series), (rain / spreads[scaling]).values
    options = {"estimator": estimator} | ({"trim": 0.0} if estimator == "trimmed" else {})
    result = series.geo.variogram("rain", bins=EDGES, pooled=True, scaling=scaling, **options)
    for number, found in enumerate(result.semivariance.values):
        gaps = (values[:, first] - values[:, second])[
            :, np.digitize(distances, EDGES) == number + 1
        ]
        gaps = gaps[~np.isnan(gaps)]
        robust = np.mean(np.abs(gaps) ** 0.5) ** 4 / (0.457 + 0.494 / len(gaps))
        assert 2 * found == pytest.approx(robust if estimator == "cressie" else np.mean(gaps**2))
        assert result.pairs[number] == len(gaps)
    assert result.semivariance.units == ("1" if scaling else "mm^2")


@pytest.mark.parametrize("directions", [None, [0, 60, 120]])
@pytest.mark.filterwarnings("ignore:The fit ended on a bound")
def test_a_fit_pools_the_steps(series, directions):
    each, pooled = (
        series.geo.variogram("rain", pooled=flag, directions=directions) for flag in (False, True)
    )
    models = [own.geo.fit("spherical") for own in (each, pooled)]
    assert_allclose(*(model([5, 20], [3, -9]) for model in models), rtol=1e-3)


def test_a_raster_series(random):
    values = np.where(random.random((3, 20, 30)) < 0.1, np.nan, random.random((3, 20, 30)))
    data = xr.Dataset(
        {"rain": (("time", "y", "x"), values)}, {"time": [1, 2, 3], "y": range(20), "x": range(30)}
    )
    result = data.geo.variogram(max_lag=6, bins=3)
    assert_like_steps(
        result, oracles.step_by_step(lambda step: step.geo.variogram(max_lag=6, bins=3), data)
    )


def test_a_subsample_is_recorded(series):
    result = series.geo.variogram("rain", max_samples=10, bins=[0, 200])
    assert_array_equal(result.pairs.drop_isel(time=EMPTY), 45)
    assert_same(
        series.geo.variogram("rain", max_samples=10, bins=[0, 200], seed=result.seed), result
    )


def test_correlations_against_pandas(random):
    data = make_series(random, stations=30, steps=300, missing=0.3)
    data.rain[:, 0], data.rain[2:, 1] = 4.0, np.nan
    data["rain"] = data.rain + 1e6
    frame, (first, second, distances) = data.rain.to_pandas() - 1e6, pairs_of(data)
    present = frame.notna().to_numpy(float)
    table = pd.DataFrame(
        {
            "rho": frame.corr(min_periods=3).values[first, second],
            "steps": (present.T @ present)[first, second],
        }
    )
    groups = table.assign(bin=pd.cut(distances, EDGES)).dropna().groupby("bin", observed=False)
    expected = [np.average(own.rho, weights=own.steps) for _, own in groups]
    for given in data, as_table(data, random), data.chunk(time=70):
        result = given.geo.variogram("rain", estimator="correlation", bins=EDGES)
        assert_allclose(result.correlation, expected, atol=1e-9)
        assert_array_equal(result.pairs, groups.steps.sum())
        assert_allclose(
            result.semivariance, frame.drop(columns=1).var().mean() * (1 - result.correlation)
        )


def draws_of(model, random, steps=1500):
    places = random.uniform(0, 100, (70, 3)) * [1, 1, 20]
    lags = np.moveaxis(places[:, None] - places, -1, 0)
    values = random.multivariate_normal(np.zeros(70), model.covariance(*lags), steps)
    coordinates = {
        name: ("station", own) for name, own in zip(["x", "y", "elevation"], places.T, strict=True)
    }
    return xr.DataArray(values + random.normal(0, 9, 70), coordinates, ("time", "station"), "rain")


def test_a_covariate_is_a_scaled_axis(random):
    data = draws_of(xg.Nugget(0.2) + xg.Exponential(1.8, range=(90, 90, 1200)), random)
    empirical = data.geo.variogram(estimator="correlation", covariate="elevation", max_lag=90)
    model = empirical.geo.fit("exponential")
    assert model.structures[1].range == pytest.approx((90, 90, 1200), rel=0.1)
    assert model.total_sill == pytest.approx(2, rel=0.05)
    held = empirical.geo.fit("exponential", fixed={"covariate_range": 700})
    assert held.structures[1].range[2] == pytest.approx(700)
    anomalies = (data - data.mean("time")).isel(time=slice(40))
    flat = data.geo.variogram(estimator="correlation", max_lag=90).geo.fit("exponential")
    solid = anomalies.assign_coords(z=data.elevation).geo.cross_validate(model=model)
    assert solid.rmse < 0.97 * anomalies.geo.cross_validate(model=flat).rmse
    assert solid.z_score_variance == pytest.approx(1, abs=0.1)


def test_correlations_have_directions(random):
    data = draws_of(xg.Spherical(range=(80, 30, np.inf), azimuth=60), random)
    model = data.geo.variogram(
        estimator="correlation", directions=[0, 45, 90, 135], max_lag=60
    ).geo.fit("spherical")
    assert model.structures[1].azimuth == pytest.approx(60, abs=5)


def test_options_of_another_kind_are_refused(series):
    cases = {
        "model= is for": (series, {"model": "spherical"}),
        "pair_weights= is for": (series, {"pair_weights": "optimal"}),
        "covariate= is for": (series, {"covariate": "height"}),
        "drift= is for": (series, {"estimator": "correlation", "drift": "linear"}),
        "needs a series": (series.isel(time=0), {"estimator": "correlation"}),
        "common steps": (series.isel(time=[0, 1]), {"estimator": "correlation"}),
        "time_tolerance= is for": (series, {"time_tolerance": "1h"}),
        "not of indicators": (series, {"scaling": "mean", "indicator": [1]}),
        "needs the name 'lag'": (series.rename(time="lag"), {}),
        "True or False": (series, {"pooled": "yes"}),
        "No pair of samples": (series, {"max_lag": 1e-3}),
    }
    for message, (data, options) in cases.items():
        with pytest.raises(xg.GeostatError, match=message):
            data.geo.variogram("rain", **options)
