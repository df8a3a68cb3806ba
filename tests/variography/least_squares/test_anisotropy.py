"""Fitting anisotropy to directions, maps and clouds."""

import warnings

import numpy as np
import pytest

import xgeostat as xg
from tests import oracles
from tests.support.exact_variograms import assert_same_model, exact_directions, exact_map
from tests.support.samples import as_points

STRETCHED = xg.Nugget(0.2) + xg.Exponential(2, range=(90, 30), azimuth=125)
FOUR = [0, 45, 90, 135]


@pytest.mark.parametrize(
    "truth",
    [
        STRETCHED,
        xg.Nugget(0) + xg.Spherical(range=(70, 55), azimuth=178),
        xg.Nugget(0.1) + xg.Power(0.1, exponent=1.3, ratio=0.3, azimuth=20),
        xg.Nugget(0.1)
        + xg.Cubic(range=(24, 12), azimuth=70)
        + xg.Spherical(range=(90, 45), azimuth=70),
    ],
    ids=["exponential", "spherical", "power", "nested"],
)
def test_anisotropy_is_recovered_from_directions_and_from_a_map(truth):
    names = [part.family for part in truth.structures]
    for exact in exact_directions(truth, [0, 60, 120]), exact_map(truth):
        model = exact.geo.fit(names)
        assert_same_model(model, truth, 2)
        assert model.structures[-1].azimuth == pytest.approx(truth.structures[-1].azimuth)


def test_two_directions_are_taken_for_the_axes():
    model = exact_directions(STRETCHED, [35, 125]).geo.fit("exponential").structures[1]
    assert (*model.range, model.azimuth) == pytest.approx((90, 30, 125))


@pytest.mark.quick_cases("angles0-*")
@pytest.mark.parametrize("model", ["spherical", "auto"])
@pytest.mark.parametrize(
    ("angles", "azimuths", "dips"),
    [
        ({"azimuth": 30}, [*FOUR, 0], [0, 0, 0, 0, 90]),
        (
            {"azimuth": 110, "dip": 25, "rake": -35},
            [*FOUR, *FOUR, 0],
            [0] * 4 + [45, -45] * 2 + [90],
        ),
    ],
)
def test_anisotropy_in_three_dimensions(model, angles, azimuths, dips):
    truth = xg.Nugget(0.1) + xg.Spherical(range=(90, 50, 20), **angles)
    fitted = exact_directions(truth, azimuths, dips).geo.fit(model)
    assert_same_model(fitted, truth, 3)
    part = fitted.structures[1]
    assert {name: getattr(part, name) for name in angles} == pytest.approx(angles)


def test_zonal_anisotropy():
    truth = (
        xg.Nugget(0.1)
        + xg.Exponential(range=40)
        + xg.Spherical(0.6, range=(np.inf, 30), azimuth=70)
    )
    exact = exact_directions(truth, [0, 30, 60, 90, 120, 150])
    start = xg.Nugget() + xg.Exponential(range=10) + xg.Spherical(range=(np.inf, 10), azimuth=50)
    assert_same_model(exact.geo.fit(start), truth, 2)
    named = exact.geo.fit("exponential+spherical", fixed={"ratio_1": 1, "ratio_2": np.inf})
    assert_same_model(named, truth, 2)


def test_anisotropy_can_be_held_or_left_out():
    exact = exact_directions(STRETCHED, FOUR)
    across = exact.geo.fit("exponential", fixed={"azimuth": 35}).structures[1]
    assert (*across.range, across.azimuth) == pytest.approx((30, 90, 35))
    held = exact.geo.fit("exponential", fixed={"range": (90, 30)}).structures[1]
    assert (held.range, held.azimuth) == ((90, 30), pytest.approx(125))
    assert_same_model(exact.geo.fit(fixed={"ratio": 1 / 3}), STRETCHED, 2)
    assert exact.geo.fit("exponential", anisotropy=False).structures[1].range < 90
    assert exact.sel(direction=90).geo.fit().structures[1].azimuth == 0


def test_wide_cones_do_not_weaken_the_anisotropy(random):
    truth = xg.Spherical(range=(60, 15), azimuth=45)
    places = random.uniform(0, 100, (400, 2))
    lags = (places[:, None] - places).reshape(-1, 2)
    bins = as_points(places, np.zeros(400)).geo.variogram(directions=FOUR, bins=10, max_lag=50)
    sector = np.round(np.degrees(np.arctan2(*lags.T)) / 45).astype(int) % 4
    cell = (10 * sector + np.ceil(np.hypot(*lags.T) / 5) - 1).astype(int)
    near = (np.hypot(*lags.T) <= 50) & lags.any(axis=1)
    bins.semivariance[:] = (
        np.bincount(cell[near], truth(*lags[near].T)).reshape(4, 10) / bins.pairs / 2
    )
    assert bins.geo.fit("spherical").structures[1].range == pytest.approx((60, 15), rel=0.05)
    assert bins.drop_vars("deviation").geo.fit("spherical").structures[1].range[0] < 52


@pytest.mark.slow
def test_auto_takes_anisotropy_only_if_the_bins_support_it(random):
    def count(structure):
        found = 0
        for _ in range(8):
            places = random.uniform(0, 100, (500, 2))
            values = oracles.gaussian_field(xg.Nugget(0.1) + structure, places, random)
            bins = as_points(places, values).geo.variogram(directions=FOUR)
            found += bins.geo.fit().structures[1].azimuth != 0
        return found

    assert count(xg.Spherical(range=25)) <= 1
    assert count(xg.Spherical(range=(40, 13), azimuth=60)) >= 7


def test_cloud_and_large_map_are_fitted_like_bins(random):
    truth = xg.Nugget(0.2) + xg.Spherical(range=(50, 25), azimuth=30)
    cloud = as_points(random.uniform(0, 100, (300, 2)), np.zeros(300)).geo.variogram_cloud()
    cloud["semivariance"] = truth(cloud.lag_x, cloud.lag_y)
    for exact in cloud, exact_map(truth, step=1, half=60):
        for weights in None, "equal", np.ones(exact.semivariance.shape):
            assert_same_model(exact.geo.fit("spherical", weights=weights), truth, 2, 0.05)


def test_slope_and_lengths_stay_as_they_were_held(log_zinc):
    bins = log_zinc.geo.variogram(max_lag=1000, directions=FOUR)
    line = bins.geo.fit("linear", fixed={"slope": 3e-4}).structures[1]
    assert (line.slope, line.ratio < 1) == (3e-4, True)
    across = xg.Nugget(0.1) + xg.Spherical(range=(30, 100), azimuth=20)
    assert_same_model(exact_directions(across, FOUR).geo.fit(across, fixed="range"), across, 2)
    assert exact_directions(STRETCHED, FOUR).geo.fit(across, fixed="range").structures[1].range == (
        30,
        100,
    )
    both = across + xg.Spherical(0.5, range=(120, 70), azimuth=20)
    fitted = exact_directions(both, FOUR).geo.fit(
        "spherical+spherical", fixed={"range_2": (120, 70)}
    )
    assert_same_model(fitted, both, 2)


LAYERED = xg.Exponential(range=(300, 300, 15))


def drill_holes(random):
    collars = np.repeat(random.uniform(0, 500, (30, 2)), 20, axis=0)
    places = np.column_stack([collars, -2.0 * (np.arange(600) % 20)])
    return as_points(places, oracles.gaussian_field(LAYERED, places, random))


def test_drill_holes_show_their_layers(random):
    holes, edges = drill_holes(random), np.r_[0, np.geomspace(2, 300, 15)]
    for bins in 15, edges:
        empirical = holes.geo.variogram(bins=bins, directions=[*FOUR, (0, 90)])
        with warnings.catch_warnings():  # 30 holes say little of the level range
            warnings.filterwarnings("ignore", ".*bound of its search")
            model = empirical.geo.fit()
        assert model(0, 0, 10) > 2 * model(10, 0, 0)
    down = holes.geo.variogram(directions=[(0, 90)], max_lag=30).geo.fit("exponential")
    assert down.structures[1].range == pytest.approx(15, rel=0.5)


def test_level_cones_in_a_flat_body_keep_their_ranges(random):
    cloud = drill_holes(random).geo.variogram_cloud()
    cloud["semivariance"] = LAYERED(cloud.lag_x, cloud.lag_y, cloud.lag_z)
    assert cloud.geo.fit("exponential").structures[1].range == pytest.approx(
        (300, 300, 15), rel=0.2
    )


@pytest.mark.parametrize("options", [{"fixed": {"azimuth": 40}}, {"bounds": {"ratio": (0.1, 0.9)}}])
def test_one_direction_says_nothing_of_anisotropy(options):
    with pytest.raises(xg.DataError, match="several directions"):
        exact_directions(STRETCHED, [45]).geo.fit("exponential", **options)
