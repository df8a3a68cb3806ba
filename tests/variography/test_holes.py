"""Variograms of drill holes: downhole, weighted, standardized, and with bins per direction."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.oracles.pair_loops import STATISTICS, looped_variogram
from tests.support.comparisons import rows_of
from tests.support.drill_holes import make_holes
from tests.support.samples import as_points, places_of
from tests.support.stations import make_series
from xgeostat.variography.empirical import pairs, standardized

EDGES = [0, 7, 15]
NAMED = {"north": 0, "east": 90, "vertical": (0, 90)}


@pytest.fixture
def holes(random):
    return make_holes(random)


def statistics_of(result):
    return np.array([result.pairs, result.distance, result[STATISTICS[result.estimator][1]]])


@pytest.mark.parametrize("estimator", STATISTICS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("pairing", ["all", "downhole", "cone"])
def test_equals_a_plain_loop(holes, estimator, weighted, pairing, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_PER_PART", 4000)
    ours, theirs = {
        "all": ({}, {}),
        "downhole": ({"downhole": "hole"}, {"holes": holes.hole.values}),
        "cone": ({"directions": [(30, -50)], "tolerance": 50}, {"cone": (30, -50, 50)}),
    }[pairing]
    weights = holes.weight.values if weighted else None
    result = holes.geo.variogram("value", bins=EDGES, estimator=estimator, weights=weights, **ours)
    expected = looped_variogram(
        places_of(holes), holes.value.values, EDGES, estimator, weights, **theirs
    )
    assert_allclose(statistics_of(result.squeeze()), expected, rtol=1e-10)


@pytest.mark.parametrize("estimator", ["correlogram", "pairwise_relative"])
def test_map_equals_a_plain_loop(holes, estimator):
    surface = holes.geo.variogram_map(
        "value", max_lag=8, resolution=8, estimator=estimator, weights="weight"
    )
    places, values, weights = places_of(holes), holes.value.values, holes.weight.values
    cells = np.rint((places - places[:, None]) / 8)
    counted = ~np.eye(len(values), dtype=bool)
    counted &= (values + values[:, None] > 0) | (estimator == "correlogram")
    statistic, name = STATISTICS[estimator]
    for cell in (0, 0, 0), (0, 0, 1), (-1, 1, 0):
        tails, heads = np.nonzero((cells == cell).all(axis=-1) & counted)
        expected = statistic(values[tails], values[heads], weights[tails] * weights[heads])
        found = surface[name].sel(lag_x=8 * cell[0], lag_y=8 * cell[1], lag_z=8 * cell[2])
        assert found.item() == pytest.approx(expected, rel=1e-10)


def test_standardized_variograms_are_scaled_to_the_declustered_variance(holes, monkeypatch):
    values, weights = holes.value.values, holes.weight.values
    variance = np.cov(values, aweights=weights, ddof=0)
    options = {"bins": EDGES, "weights": "weight"}
    result = holes.geo.variogram("value", estimator="correlogram", **options)
    assert_allclose(result.semivariance, variance * (1 - result.correlation))
    first, second = np.nonzero(values + values[:, None] > 0)
    sill = STATISTICS["pairwise_relative"][0](
        values[first], values[second], weights[first] * weights[second]
    )
    for most, tolerance in (1000, 1e-10), (40, 0.01):
        monkeypatch.setattr(standardized, "_MOST_VALUES", most)
        result = holes.geo.variogram("value", estimator="pairwise_relative", **options)
        assert_allclose(
            result.semivariance, variance / sill * result.relative_semivariance, tolerance
        )


@pytest.mark.parametrize("estimator", ["correlogram", "pairwise_relative"])
def test_fit_is_in_the_units_of_the_data(estimator, random):
    places = random.uniform(0, 100, (900, 2))
    field = oracles.gaussian_field(xg.Spherical(0.2, range=12), places, random)
    obs = as_points(places, 1000 * np.exp(field))
    model = obs.geo.variogram(estimator=estimator, max_lag=30).geo.fit("spherical")
    assert model.total_sill == pytest.approx(obs.value.var().item(), rel=0.12)
    assert model.structures[1].range == pytest.approx(12, rel=0.25)


def test_correlogram_keeps_its_digits_and_bears_constants(holes):
    options = {"bins": EDGES, "estimator": "correlogram", "directions": [0, 90]}
    near, far = ((holes.value + shift).geo.variogram(**options) for shift in (0, 1e8))
    assert_allclose(far.correlation, near.correlation, atol=1e-7)
    flat = (0 * holes.value + 0.1).geo.variogram(**options)
    assert flat.correlation.isnull().all()
    assert (flat.semivariance == 0).all()


def test_zeros_alone_have_no_relative_variogram(holes):
    with pytest.raises(xg.DataError, match="only zeros"):
        (0 * holes.value).geo.variogram(estimator="pairwise_relative")


def test_default_downhole_bins_are_centred_on_the_spacing(holes):
    twice = xr.concat([holes, holes], "point")
    assert_allclose(twice.geo.variogram("value", downhole="hole", bins=3).lag_upper, [3, 5, 7])
    result = holes.geo.variogram("value", downhole="hole", bins=3)
    assert_allclose([result.pairs, result.distance], [[7 * 12, 7 * 11, 7 * 10], [2, 4, 6]])


def test_downhole_pairs_in_the_cloud_the_trimmed_mean_and_optimal_weights(holes):
    cloud = holes.geo.variogram_cloud("value", downhole="hole")
    first, second = (holes.isel(point=cloud[end].values) for end in ("first", "second"))
    assert (cloud.sizes["pair"], (first.hole == second.hole).all()) == (7 * 13 * 6, True)
    options = {"downhole": "hole", "bins": [0, 99]}
    trimmed = holes.geo.variogram("value", estimator="trimmed", **options)
    assert_allclose(trimmed.semivariance, oracles.trimmed((first.value - second.value).values))
    optimal = holes.geo.variogram("value", pair_weights="optimal", model=xg.Nugget(1), **options)
    assert_allclose(optimal.semivariance, cloud.semivariance.mean(), rtol=1e-6)


def test_samples_without_a_hole_or_a_weight_are_left_out(holes):
    spoilt = holes.copy(deep=True)
    spoilt.hole[0], spoilt.weight[1], spoilt.weight[2] = "", 0, np.nan
    options = {"downhole": "hole", "weights": "weight", "bins": EDGES}
    ours, theirs = (
        data.geo.variogram("value", **options)
        for data in (spoilt, holes.isel(point=slice(3, None)))
    )
    xr.testing.assert_identical(ours, theirs)


def test_holes_along_a_dim_of_their_own(random):
    cores = xr.DataArray(
        random.random((3, 9)),
        {"hole": list("abc"), "x": ("hole", [0, 0.5, 1]), "y": ("hole", [0, 1, 0]), "z": range(9)},
        ("hole", "z"),
    )
    result = cores.geo.variogram(downhole="hole", bins=1)
    assert_allclose(result.semivariance, (cores.diff("z") ** 2).mean() / 2)


def test_cross_variogram_down_weighted_holes(holes):
    data = holes.assign(other=np.cos(holes.z) + holes.value)
    options = {"downhole": "hole", "weights": "weight", "bins": EDGES}
    cross = data.geo.variogram(["value", "other"], **options).semivariance
    plus, minus = (
        data.assign(both=data.value + sign * data.other).geo.variogram("both", **options)
        for sign in (1, -1)
    )
    assert_allclose(cross[0, 1], (plus.semivariance - minus.semivariance) / 4)


@pytest.mark.parametrize("estimator", STATISTICS)
def test_each_step_of_a_series(estimator, random):
    series = make_series(random, steps=3, missing=0.1).assign(line=lambda data: data.x // 40)
    series.rain[1] = np.nan
    options = {"bins": [0, 20, 50], "estimator": estimator, "weights": "height", "downhole": "line"}
    steps = series.geo.variogram("rain", **options)
    last = series.isel(time=2).geo.variogram("rain", **options)
    assert_allclose(statistics_of(steps.isel(time=2)), statistics_of(last))
    # A step and its double are alike once they are scaled.
    series.rain[0] = 2 * series.rain[2].values
    pooled = series.geo.variogram("rain", pooled=True, scaling="variance", **options)
    if estimator != "cressie":
        assert_allclose(pooled.semivariance, last.semivariance / series.rain[2].var(ddof=1))
    assert_allclose(pooled.pairs, 2 * last.pairs)


def test_weights_in_space_and_time(random):
    series, options = make_series(random, steps=3), {"bins": [1, 20, 50], "weights": "height"}
    result = series.geo.variogram("rain", time_lags=1, **options).isel(time_lag=0)
    assert_allclose(rows_of(result), rows_of(series.geo.variogram("rain", pooled=True, **options)))


@pytest.mark.parametrize("estimator", ["matheron", "trimmed", "correlogram"])
def test_each_direction_has_its_own_bins_and_cone(holes, estimator):
    each = {
        "bins": [3, [2, 9, 20], 5],
        "max_lag": [24, None, 11],
        "tolerance": [40, 30, 15],
        "bandwidth": [6, None, 2],
    }
    result = holes.geo.variogram("value", directions=NAMED, estimator=estimator, **each)
    for index, (name, direction) in enumerate(NAMED.items()):
        options = {key: entries[index] for key, entries in each.items()}
        alone = holes.geo.variogram("value", directions=[direction], estimator=estimator, **options)
        ours, count = result.sel(direction=name), alone.sizes["lag"]
        assert_allclose(rows_of(ours)[:, :count], rows_of(alone)[:, 0], rtol=1e-10)
        assert_allclose(ours.lag_upper[:count], alone.lag_upper)
        assert ours.lag_lower[count:].isnull().all()
        assert not ours.pairs[count:].any()
    assert result.tolerance.values.tolist() == each["tolerance"]


def test_directions_are_selected_by_name_or_dip_and_survive_a_file(holes, tmp_path):
    options = {"tolerance": {"vertical": 20}, "bins": {"vertical": 4}, "max_lag": [30, 30, 12]}
    named = holes.geo.variogram("value", directions=NAMED, **options)
    listed = holes.geo.variogram(
        "value",
        directions=list(NAMED.values()),
        tolerance=[45, 45, 20],
        bins=[15, 15, [0, 3, 6, 9, 12]],
        max_lag=[30, 30, None],
    )
    listed = listed.set_xindex("dip")  # which recent versions of xarray do by themselves
    assert_allclose(rows_of(listed.sel(dip=90)), rows_of(named.sel(direction="vertical")))
    assert_allclose(rows_of(listed.sel(dip=0)), rows_of(named.sel(direction=["north", "east"])))
    assert (named - named.sel(direction=["east", "vertical"])).sizes["direction"] == 2
    named.to_netcdf(tmp_path / "variogram.nc")
    with xr.open_dataset(tmp_path / "variogram.nc") as stored:
        assert_allclose(rows_of(stored.sel(direction="east")), rows_of(named.sel(direction="east")))
        assert stored.azimuth.values.tolist() == [0, 90, 0]


def test_fit_of_named_directions_with_their_own_bins(holes):
    true = xg.Nugget(0.1) + xg.Spherical(1, range=(24, 12, 6))
    options = {"max_lag": {"vertical": 10}, "bins": {"vertical": 5}, "tolerance": 30}
    result = holes.geo.variogram("value", directions=NAMED, **options)
    lags = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])[..., None] * result.distance.fillna(1).values
    exact = result.assign(semivariance=(result.distance.dims, true(*lags)))
    found = exact.drop_vars(["deviation", "vertical_deviation"]).geo.fit(
        "spherical", fixed={"nugget": 0.1, "sill": 1}
    )
    assert_allclose(found.structures[1].range, (24, 12, 6), rtol=1e-4)


def test_a_fit_that_rests_on_the_tilt_of_the_holes_warns(random):
    holes = make_holes(random, holes=40)
    options = {"directions": NAMED, "tolerance": {"vertical": 10}, "bins": 8, "max_lag": 16}
    result = holes.z.geo.variogram(**options)
    result.semivariance[:2] = result.semivariance[2].max()
    with pytest.warns(xg.GeostatWarning, match="slight tilt"):
        result.geo.fit("spherical", fixed={"range": (1, 1, 500)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"downhole": "hoel"}, "Did you mean 'hole'"),
        ({"downhole": True}, "name of the variable"),
        ({"downhole": "weight"}, "No hole has samples"),
        ({"downhole": "hole", "max_lag": 1}, "apart in one hole"),
        ({"weights": -np.ones(91)}, "negative"),
        ({"weights": np.zeros(91)}, "0 valid"),
        ({"weights": [1, 2]}, "shape"),
        ({"weights": "weight", "estimator": "trimmed"}, "takes no weights"),
        ({"weights": "weight", "pair_weights": "optimal"}, "leave out weights"),
        ({"var": "z", "estimator": "pairwise_relative"}, "negative values"),
        ({"drift": "linear", "estimator": "pairwise_relative"}, "not of residuals"),
        ({"var": ["value", "weight"], "estimator": "correlogram"}, "of several variables"),
        ({"max_lag": [10, 20]}, "no directions"),
        ({"directions": [0, 90], "tolerance": [10, 20, 30]}, "3 entries for 2"),
        ({"directions": [0, 90], "tolerance": [10, 91]}, "at most 90"),
        ({"directions": [0, 90], "bins": {"east": 3}}, "needs named directions"),
        ({"directions": NAMED, "bandwidth": {"vertcal": 3}}, "Did you mean 'vertical'"),
        ({"directions": {1: 0}}, "must be text"),
    ],
)
def test_unusable_options(holes, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        holes.geo.variogram(**{"var": "value"} | options)
