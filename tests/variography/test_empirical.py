"""Empirical variograms of points, against a table of all pairs."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import rows_of
from tests.support.models import MODELS
from tests.support.samples import as_points, layout, places_of
from xgeostat.variography import iteration
from xgeostat.variography.empirical import cloud, inputs, pairs


def assert_equals_all_pairs(places, values, edges):
    result = as_points(places, values).geo.variogram(bins=edges)
    distances, squares = pdist(places), pdist(values[:, None], "sqeuclidean")
    for index, bin_ in result.to_dataframe().reset_index().iterrows():
        inside = (distances > (edges[index] or -1)) & (distances <= edges[index + 1])
        expected = (
            (distances[inside].mean(), squares[inside].mean() / 2) if inside.any() else np.nan
        )
        assert (bin_.pairs, bin_.lag_lower, bin_.lag_upper) == (inside.sum(), *edges[index:][:2])
        assert_allclose([bin_.distance, bin_.semivariance], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["uniform", "clustered", "lattice", "cubic lattice", "line", "drill holes", "outlier"]
)
@pytest.mark.parametrize(
    "edges", [np.arange(0, 61, 4), [3, 3.001, 12, 500], [0, 5, 1e200], np.arange(0, 30, 0.25)]
)
def test_variogram_equals_a_table_of_pairs(name, edges, random):
    places = layout(name, random)[3:].astype(float)
    assert_equals_all_pairs(places, 1e6 + random.standard_normal(len(places)), edges)


def test_variogram_in_parallel_parts(random, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_PER_PART", 50_000)
    assert_equals_all_pairs(layout("uniform", random), random.normal(size=600), [0, 9, 40])


def test_first_bin_includes_pairs_at_one_location():
    assert_equals_all_pairs(np.array([[0.0], [0], [1], [2]]), np.array([1.0, 3, 4, 9]), [0, 0.5, 1])


def test_default_bins_and_labels():
    obs = xg.datasets.meuse()
    result = obs.geo.variogram("zinc")
    assert result.sizes == {"lag": 15}
    assert result.lag_upper[-1] == pytest.approx(np.hypot(2785, 3897) / 3)
    assert (result.semivariance.units, result.distance.units) == ("(mg/kg)^2", "metre")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": 10}, r"smallest spacing is 43\.93"),
        ({"max_lag": -1}, "positive"),
        ({"bins": 0}, "at least 1"),
        ({"bins": 7.5}, "whole number"),
        ({"bins": [0, 200, 100]}, "rise"),
        ({"bins": [-1, 100]}, "rise"),
        ({"bins": [0, 100], "max_lag": 100}, "leave out max_lag"),
    ],
)
def test_unusable_bins(log_zinc, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        log_zinc.geo.variogram(**options)


DIRECTIONS = {2: [(0, 0), (60, 0), (100, 0), (-45, 0)], 3: [(0, 0), (90, 0), (45, 45), (0, -90)]}


@pytest.mark.parametrize(
    "name", ["uniform", "clustered", "lattice", "cubic lattice", "drill holes"]
)
@pytest.mark.parametrize("estimator", oracles.ESTIMATORS)
@pytest.mark.parametrize(("tolerance", "bandwidth"), [(45, np.inf), (30, 12), (90, 4)])
def test_directions_equal_a_table_of_pairs(name, estimator, tolerance, bandwidth, random):
    places = layout(name, random, 300).astype(float)
    values, edges = random.lognormal(size=len(places)), np.arange(0, 61, 12)
    directions, width = DIRECTIONS[places.shape[1]], bandwidth if bandwidth < np.inf else None
    result = as_points(places, values).geo.variogram(
        bins=edges, directions=directions, tolerance=tolerance, bandwidth=width, estimator=estimator
    )
    lags, differences = oracles.all_pairs(places, values)
    assert result.direction.values.tolist() == [azimuth for azimuth, _ in directions]
    for index, direction in enumerate(directions):
        inside = oracles.in_cone(lags, *direction, tolerance, bandwidth)
        expected = oracles.binned_variogram(
            lags[inside], differences[inside], edges, oracles.ESTIMATORS[estimator]
        )
        assert_allclose(rows_of(result.isel(direction=index)), expected, rtol=1e-9)


@pytest.mark.parametrize("estimator", oracles.ESTIMATORS)
def test_directions_on_the_sphere_are_from_local_north(estimator, random):
    degrees = np.column_stack([random.uniform(-180, 180, 300), random.uniform(-89.9, 89.9, 300)])
    values, edges = random.normal(size=300), np.linspace(0, 6e6, 5)
    obs = xg.points({"lon": degrees[:, 0], "lat": degrees[:, 1], "value": values})
    result = obs.geo.variogram(bins=edges, directions=[30, 90], estimator=estimator)
    lags, differences = oracles.all_pairs_on_sphere(degrees, values)
    for azimuth in 30, 90:
        inside = oracles.in_cone(lags, azimuth, 0, 30)
        expected = oracles.binned_variogram(
            lags[inside], differences[inside], edges, oracles.ESTIMATORS[estimator]
        )
        assert_allclose(rows_of(result.sel(direction=azimuth)), expected, rtol=1e-9)


def test_deviation_is_that_of_the_pairs(obs):
    result = obs.geo.variogram(bins=1, max_lag=30, directions=90, tolerance=40)
    lags = oracles.all_pairs(places_of(obs), obs.value.values)[0]
    lags = lags[oracles.in_cone(lags, 90, 0, 40) & (np.hypot(*lags.T) <= 30)]
    sine = np.sqrt(np.mean(lags[:, 1] ** 2 / (lags**2).sum(axis=1)))
    assert result.deviation.item() == pytest.approx(np.degrees(np.arcsin(sine)))


@pytest.mark.parametrize(
    ("directions", "tolerance"),
    [(30, 22.5), ([0, 90], 45), ([0, 45, 90, 135], 22.5), ([5, 175], 5)],
)
def test_default_tolerance(obs, directions, tolerance):
    assert obs.geo.variogram(directions=directions).tolerance == tolerance


def test_equal_lags_of_a_lattice_share_a_bin_despite_rounding():
    line = xg.points({"x": 5e6 + 0.1 * np.arange(50), "value": np.arange(50)})
    assert line.geo.variogram(bins=5, max_lag=0.5).pairs.values.tolist() == [49, 48, 47, 46, 45]


@pytest.mark.parametrize("trim", [0, 0.02, 0.25, 0.49])
@pytest.mark.parametrize("kind", ["spread", "tied", "outliers"])
def test_trimmed_mean_is_exact_in_many_batches(trim, kind, random, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_PER_PART", 200_000)
    places, values = random.uniform(0, 100, (800, 2)), random.normal(size=800)
    values = {"tied": values.round(), "outliers": values**15}.get(kind, values)
    edges = np.array([0, 5, 150])
    result = as_points(places, values).geo.variogram(bins=edges, estimator="trimmed", trim=trim)
    expected = oracles.binned_variogram(
        *oracles.all_pairs(places, values), edges, lambda d: oracles.trimmed(d, trim)
    )
    assert_allclose(rows_of(result), expected, rtol=1e-9)


def test_robust_estimators_are_unbiased_and_resist_an_outlier(random):
    obs = as_points(random.uniform(0, 1, (3000, 2)), random.normal(size=3000))
    spoilt = obs.copy(deep=True)
    spoilt.value[0] = 300
    for estimator in "cressie", "trimmed":
        for data in obs, spoilt:
            result = data.geo.variogram(bins=1, estimator=estimator)
            assert result.semivariance.item() == pytest.approx(obs.value.var().item(), rel=0.05)
    assert spoilt.geo.variogram(bins=1).semivariance > 10


@pytest.mark.parametrize("options", [{}, {"directions": [0, 90]}, {"drift": "linear"}])
def test_indicators_are_variograms_of_zeros_and_ones(known, options):
    by_threshold = known.geo.variogram("value", indicator=[0, 0.8], **options)
    labels = known.assign(use=known.zone.astype(int).astype(str).astype(object))
    by_category = labels.geo.variogram("use", indicator="categories", **options)
    for result, flags in [
        (by_threshold.sel(threshold=0.8), known.value <= 0.8),
        (by_category.sel(category="11"), known.zone == 11),
    ]:
        assert_allclose(rows_of(result), rows_of(flags.geo.variogram(**options)))
        assert result.semivariance.units == "1"


def test_residuals_are_those_of_least_squares(known):
    known = known.assign(height=known.height.where(known.x > 5))
    result = known.geo.variogram("value", drift=["quadratic", "height", xg.Categorical("zone")])
    kept = known.dropna("point")
    places, classes = places_of(kept), kept.zone.values[:, None] == np.unique(kept.zone)
    design = np.column_stack([oracles.monomials(places, 2), kept.height, classes])
    rest = kept.value.values - design @ np.linalg.lstsq(design, kept.value.values)[0]
    expected = oracles.binned_variogram(
        *oracles.all_pairs(places, rest), np.r_[0, result.lag_upper]
    )
    assert_allclose(rows_of(result), expected, rtol=1e-7)
    assert (result.drift, result.samples) == ("quadratic, height, zone", len(places))


@pytest.mark.parametrize("name", ["spherical", "power", "geometric"])
def test_residuals_under_a_model_are_from_bardossys_drift(obs, name):
    model, places = MODELS[name], places_of(obs)
    terms = oracles.monomials(places, 1)
    system = np.block(
        [[oracles.semivariances(model, places, places), terms], [terms.T, np.zeros((3, 3))]]
    )
    slopes = np.linalg.solve(system, np.r_[obs.value, 0, 0, 0])[-2:]  # (5.11), transposed
    result = obs.geo.variogram(drift="linear", model=model)
    lags, differences = oracles.all_pairs(places, obs.value.values - places @ slopes)
    assert_allclose(
        rows_of(result),
        oracles.binned_variogram(lags, differences, np.r_[0, result.lag_upper]),
        1e-4,
    )
    assert result.geo.model == model


def test_drift_and_model_are_iterated_until_they_agree():
    obs = xg.datasets.meuse().pipe(lambda data: data.assign(zinc=np.log(data.zinc)))
    result = obs.geo.variogram("zinc", drift="dist", model="spherical")
    again = obs.geo.variogram("zinc", drift="dist", model=result.geo.model)
    assert_allclose(again.semivariance, result.semivariance, rtol=1e-3)
    assert not np.allclose(
        obs.geo.variogram("zinc", drift="dist").semivariance, again.semivariance, 1e-2
    )
    assert result.geo.fit("spherical") == result.geo.model
    assert (
        obs.geo.cross_validate("zinc", drift="dist", model="spherical").geo.model
        == result.geo.model
    )


def test_iteration_that_does_not_settle_warns(obs, monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ROUNDS", 1)
    with pytest.warns(xg.GeostatWarning, match="not settled after 1 rounds"):
        obs.geo.variogram(drift="linear", model="linear")


def test_drift_that_explains_all_leaves_zeros(known):
    result = known.assign(value=2 * known.height).geo.variogram("value", drift="height")
    assert (result.semivariance == 0).all()


def test_subsample_is_recorded_and_ignores_the_order_of_rows(obs, random):
    drawn = obs.geo.variogram(max_samples=60)
    assert (drawn.samples, drawn.subsampled_from) == (60, 150)
    assert drawn.lag_upper[-1] == obs.geo.variogram().lag_upper[-1]
    shuffled = obs.isel(point=random.permutation(150))
    assert_allclose(
        rows_of(shuffled.geo.variogram(max_samples=60, seed=drawn.seed)), rows_of(drawn)
    )
    assert (obs.geo.variogram(max_samples=60, seed=drawn.seed + 1).pairs != drawn.pairs).any()
    assert "seed" not in obs.geo.variogram(max_samples=150, seed=1).attrs


def test_many_points_are_subsampled_to_a_budget_of_pairs(random, monkeypatch):
    monkeypatch.setattr(inputs, "MANY_POINTS", 5000)
    monkeypatch.setattr(inputs, "ENOUGH_PAIRS", 1e6)
    obs = as_points(random.uniform(0, 1, (5000, 2)), random.normal(size=5000))
    assert obs.geo.variogram(seed=0).pairs.sum() == pytest.approx(1e6, rel=0.1)
    for options in {"max_lag": 0.05}, {"max_samples": "all"}:
        assert obs.geo.variogram(**options).samples == 5000
    assert obs.isel(point=slice(1, None)).geo.variogram().samples == 4999


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_map_equals_a_histogram_of_lags(axes, random):
    places, values = random.uniform(0, 100, (200, axes)), random.normal(size=200)
    steps = [7, 10, 20][:axes]
    result = as_points(places, values).geo.variogram_map(max_lag=40, resolution=steps)
    lags, differences = oracles.all_pairs(places, values)
    edges = [step * (np.arange(-(40 // step), 40 // step + 2) - 0.5) for step in steps]
    counts, sums = (
        np.histogramdd(np.vstack([lags, -lags]), edges, weights=np.tile(weights, 2))[0]
        for weights in (np.ones(len(lags)), differences**2 / 2)
    )
    result = result.transpose(*["lag_x", "lag_y", "lag_z"][:axes])
    assert_allclose(result.semivariance, sums / np.where(counts, counts, np.nan))
    counts.flat[counts.size // 2] /= 2
    assert_allclose(result.pairs, counts)
    assert_allclose(result.lag_x, edges[0][1:] - 3.5)


def test_map_of_a_lattice_mirrors_its_ties(random):
    places = layout("lattice", random, 100)
    result = as_points(places, np.ones(100)).geo.variogram_map(max_lag=200, resolution=20)
    middle = result.pairs.sel(lag_x=0, lag_y=0)
    assert (middle, result.pairs.sum() + middle) == (2 * 90 + 2 * 81, 100 * 99)


def test_cloud_lists_every_pair(obs):
    obs = obs.assign(value=obs.value.where(obs.x > 10))
    cloud, rows = obs.geo.variogram_cloud(), np.flatnonzero(obs.x > 10)
    lags, differences = oracles.all_pairs(places_of(obs)[rows], obs.value.values[rows])
    assert_allclose(
        [cloud["first"], cloud["second"]], rows[np.array(np.triu_indices(len(rows), 1))]
    )
    assert_allclose(np.transpose([cloud.lag_x, cloud.lag_y]), lags)
    assert_allclose([cloud.distance, cloud.semivariance], [np.hypot(*lags.T), differences**2 / 2])
    near = obs.geo.variogram_cloud(max_lag=9)
    assert near.equals(cloud.isel(pair=cloud.distance.values <= 9))


def test_cloud_on_the_sphere(random):
    degrees, values = random.uniform(-80, 80, (40, 2)), random.normal(size=40)
    cloud = xg.points(
        {"lon": degrees[:, 0], "lat": degrees[:, 1], "v": values}
    ).geo.variogram_cloud()
    expected = oracles.all_pairs_on_sphere(degrees, values)[0]
    assert_allclose(np.transpose([cloud.lag_x, cloud.lag_y]), expected, atol=0.1)


def test_large_cloud_is_subsampled_or_refused(obs, random, monkeypatch):
    monkeypatch.setattr(cloud, "_ENOUGH_PAIRS", 1000)
    with pytest.warns(xg.GeostatWarning, match="a random 45 of the 150 samples"):
        assert obs.geo.variogram_cloud().sizes["pair"] == 45 * 22
    many = as_points(random.uniform(0, 1, (200_000, 2)), np.ones(200_000))
    with pytest.raises(xg.SizeError, match=r"A cloud of about .* pairs needs"):
        many.geo.variogram_cloud(max_samples="all")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("variogram", {"directions": [0, 60, 120], "bandwidth": 20, "indicator": [0, 0.5]}),
        ("variogram", {"pair_weights": "optimal", "model": "linear", "max_samples": 90}),
        ("variogram_map", {}),
        ("variogram_cloud", {"max_lag": 40}),
    ],
)
def test_results_survive_netcdf_and_zarr(obs, method, options):
    seed = {"seed": 1} if "max_samples" in options else {}
    result = getattr(obs.geo, method)(**options, **seed)
    result.to_netcdf("result.nc")
    result.to_zarr("result.zarr", consolidated=False)
    for stored in xr.load_dataset("result.nc"), xr.open_zarr("result.zarr", consolidated=False):
        assert stored.geo.fit("linear") == result.geo.fit("linear")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 10}, "need directions"),
        ({"directions": []}, "must list"),
        ({"directions": "north"}, "must list"),
        ({"directions": [0, np.nan]}, "must list"),
        ({"directions": [10, 190]}, "opposite"),
        ({"directions": [(0, 30)]}, "needs data with x, y and z"),
        ({"directions": [0], "tolerance": 91}, "at most 90"),
        ({"directions": [0], "bandwidth": 0}, "positive"),
        ({"directions": [0], "bandwidth": 1e-9}, "along the directions"),
        ({"estimator": "cresie"}, "Did you mean 'cressie'"),
        ({"trim": 0.1}, "needs estimator"),
        ({"estimator": "trimmed", "trim": 0.5}, "below 0.5"),
        ({"drift": "lineal"}, "Did you mean 'linear'"),
        ({"indicator": [2, 1]}, "rising order"),
        ({"indicator": 1, "estimator": "trimmed"}, "has no outliers"),
        ({"pair_weights": "optimum"}, "Did you mean 'optimal'"),
        ({"pair_weights": "optimal", "estimator": "cressie"}, "for Matheron's"),
        ({"model": MODELS["tilted"]}, "not valid for 'value' in 2-D"),
        ({"max_samples": 1}, "at least 2"),
        ({"max_samples": "every"}, "Or a count"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_unusable_options(obs, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.variogram(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 1e-3}, "too large"),
        ({"resolution": 50, "max_lag": 10}, "at least one cell"),
        ({"max_lag": (1, 2, 3)}, "or 2 with x first"),
        ({"max_lag": 1e-3}, "smallest spacing"),
    ],
)
def test_unusable_maps(obs, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.variogram_map(**options)


def test_vertical_deviation_is_that_of_the_pairs(random):
    places = random.uniform(0, 1, (200, 3)) * [100, 100, 6]
    result = as_points(places, np.ones(200)).geo.variogram(bins=1, max_lag=60, directions=30)
    lags = oracles.all_pairs(places, np.ones(200))[0]
    lags = lags[oracles.in_cone(lags, 30, 0, 22.5) & (np.linalg.norm(lags, axis=1) <= 60)]
    sine = np.sqrt(np.mean(lags[:, 2] ** 2 / (lags**2).sum(axis=1)))
    assert result.vertical_deviation.item() == pytest.approx(np.degrees(np.arcsin(sine)))
