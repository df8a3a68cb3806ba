"""Locally varying anisotropy: against stationary kriging, and on fields that bend."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support import bends
from tests.support.samples import as_points

GRID = bends.square(25)
ALONG = xg.Nugget(0.005) + xg.Matern(sill=1, scale=9, nu=1.5)
BENT = xg.LocalAnisotropy(azimuth="azimuth", ratio=0.2)
ROUND = xg.Nugget(0.1) + xg.Spherical(sill=1, range=50)


@functools.cache
def bent_field(name):
    random = np.random.default_rng(1)
    field = getattr(bends, name)(random, 50)
    return field, bends.sample(field, random, 400)[["value"]]


@pytest.fixture
def obs(random):
    return as_points(random.uniform(0, 100, (400, 2)), random.normal(size=400))


@pytest.fixture
def turning():
    return GRID.assign(azimuth=0 * GRID.y + 1.8 * GRID.x)


def nested(ratio=1.0, **angles):
    ranges = [(length, ratio * length) for length in (12, 60)]
    short, long = (xg.Spherical(sill=0.5, range=each, **angles) for each in ranges)
    return xg.Nugget(0.1) + short + long


def assert_alike(first, second, tolerance=1e-8):
    for name in first.data_vars:
        assert_allclose(first[name], second[name], atol=tolerance, err_msg=name)


@pytest.mark.quick_cases("*-continuous", "ordinary-*", "blocks-12")
@pytest.mark.parametrize("neighbors", ["continuous", 12, "all"])
@pytest.mark.parametrize(
    "options",
    [
        {"extras": ["slope_of_regression", "negative_weight_sum", "nearest_distance"]},
        {"drift": "quadratic", "block": True, "discretization": 2},
        {"mean": 0.2, "error_variance": 0.3},
        {"indicator": [-0.5, 0.5]},
    ],
    ids=["ordinary", "blocks", "simple", "indicators"],
)
def test_a_constant_orientation_gives_the_stationary_result(obs, neighbors, options):
    options = options | {"target": GRID, "neighbors": neighbors}
    local = xg.LocalAnisotropy(azimuth=65 + 0 * (GRID.x + GRID.y), ratio=0.3)
    result = obs.geo.krige(model=nested(), anisotropy=local, **options)
    assert_alike(result, obs.geo.krige(model=nested(0.3, azimuth=65), **options))


@pytest.mark.parametrize("neighbors", ["continuous", 20])
def test_what_is_not_given_is_the_models_in_three_dimensions(random, neighbors):
    obs = as_points(random.uniform(0, 100, (300, 3)), random.normal(size=300))
    options = {"target": as_points(random.uniform(0, 100, (60, 3))), "neighbors": neighbors}
    model = functools.partial(xg.Exponential, range=(80, 40, 10), rake=15)
    local = xg.LocalAnisotropy(azimuth=120, dip=-35 + 0 * (GRID.x + GRID.y))
    result = obs.geo.krige(model=model(azimuth=10, dip=5), anisotropy=local, **options)
    assert_alike(result, obs.geo.krige(model=model(azimuth=120, dip=-35), **options))


def test_a_constant_orientation_holds_in_cokriging_and_for_unbounded_models(obs, random):
    obs["other"] = obs.value + random.normal(size=400)
    local, shape = xg.LocalAnisotropy(azimuth=40, ratio=0.5), {"azimuth": 40, "range": (50, 25)}
    plain, turned = (
        xg.Coregionalization(
            ["value", "other"], {xg.Nugget(): np.eye(2) / 5, xg.Spherical(**each): [[1, 1], [1, 2]]}
        )
        for each in ({"range": 50}, shape)
    )
    krige = functools.partial(obs.geo.krige, target=GRID, neighbors=10)
    both = ["value", "other"]
    assert_alike(krige(both, model=plain, anisotropy=local), krige(both, model=turned))
    linear = xg.Linear(ratio=0.5, azimuth=40)
    expected = krige("value", model=linear, neighbors="all")
    assert_alike(krige("value", model=xg.Linear(), anisotropy=local, neighbors="all"), expected)


def test_an_axis_has_no_sense(obs, random):
    krige = functools.partial(obs.geo.krige, target=GRID, neighbors=16)
    north = 0 * (GRID.x + GRID.y)
    signs = north.copy(data=random.choice([-1, 1], north.shape))
    local = xg.LocalAnisotropy(azimuth=signs % 180, ratio=0.3)
    result = krige(model=nested(), anisotropy=local)
    assert abs(result.estimate - krige(model=nested(0.3)).estimate).mean() < 0.01
    turn = 1.8 * GRID.x + north
    forward, reverse = (
        krige(model=nested(), anisotropy=xg.LocalAnisotropy(azimuth=azimuth, ratio=0.3))
        for azimuth in (turn, turn + 90 + 90 * signs)
    )
    assert_alike(forward, reverse)


@pytest.mark.parametrize("name", ["turning", "rings"])
def test_it_beats_the_best_stationary_model(name):
    field, obs = bent_field(name)

    def rmse(**options):
        estimate = obs.geo.krige(target=field[["azimuth"]], **options).estimate
        return float(np.sqrt(((estimate - field.value) ** 2).mean()))

    shapes = [{"scale": (s, s / 2), "azimuth": a} for s in (3, 6) for a in (0, 45, 90, 135)]
    shapes += [{"scale": scale} for scale in (2, 3, 5)]
    models = [xg.Nugget(0.05) + xg.Matern(nu=nu, **shape) for shape in shapes for nu in (0.5, 1.5)]
    best = min(rmse(model=model) for model in [None, *models])
    assert rmse(model=ALONG, anisotropy=BENT) < 0.9 * best
    assert rmse(model=ALONG, anisotropy=BENT, neighbors=32) < 0.9 * best
    assert rmse(anisotropy=BENT) < 0.9 * best


def test_cross_validation_is_kriging_without_the_sample():
    field, obs = bent_field("rings")
    local = xg.LocalAnisotropy(azimuth=field.azimuth, ratio=0.2)
    check = obs.geo.cross_validate(model=ALONG, anisotropy=local, neighbors=16)
    options = {"model": ALONG, "anisotropy": local, "neighbors": 16}
    for row in 5, 77:
        alone = obs.drop_isel(point=row).geo.krige(target=obs.isel(point=[row]), **options)
        assert check.estimate[row] == pytest.approx(alone.estimate.item(), abs=0.02)
    blended = obs.geo.cross_validate(model=ALONG, anisotropy=local)
    assert blended.rmse < 0.9 * obs.geo.cross_validate().rmse
    assert 0.5 < blended.z_score_variance < 2


def test_it_follows_folded_beds_between_holes(random):
    def grade(x, z):
        return np.sin((z - 15 * np.sin(x / 25)) / 2)

    collars = random.uniform(0, 160, (45, 2)) * [1, 0.4]
    places = np.c_[collars.repeat(30, axis=0), np.tile(np.linspace(-29, 29, 30), 45)]
    holes = as_points(places, grade(places[:, 0], places[:, 2]))
    targets = as_points(random.uniform([10, 10, -12], [150, 54, 12], (400, 3)))
    surface = xg.grid(bounds=(0, 0, 160, 64), resolution=2)
    dip = np.degrees(np.arctan(0.6 * np.cos(surface.x / 25))) + 0 * surface.y
    model = xg.Nugget(0.01) + xg.Spherical(sill=0.5, range=(120, 120, 8), azimuth=90)
    errors = [
        holes.geo.krige(target=targets, model=model, anisotropy=each).estimate
        - grade(targets.x, targets.z)
        for each in (xg.LocalAnisotropy(dip=dip), None)
    ]
    assert errors[0].std() < 0.4 * errors[1].std()


def test_the_map_has_no_seams_even_where_the_axes_jump(obs):
    jumping = xg.LocalAnisotropy(azimuth=xr.where(GRID.x + GRID.y > 97, 20, 100), ratio=0.3)
    steps = []
    for count in 2000, 8000:
        line = as_points(np.linspace([-10, 31.3], [110, 62.1], count))
        result = obs.geo.krige(target=line, model=ROUND, anisotropy=jumping)
        steps.append([abs(result[name].diff("point")).max() for name in ("estimate", "variance")])
    assert (np.divide(*steps) > 3.5).all()


@pytest.mark.parametrize("neighbors", ["continuous", 12])
def test_random_axes_leave_the_variances_valid_and_the_samples_honoured(obs, random, neighbors):
    obs["azimuth"] = "point", random.uniform(0, 180, 400)
    obs["ratio"] = "point", random.uniform(0.05, 1, 400)
    options = {"model": xg.Spherical(range=50), "neighbors": neighbors, "diagnostics": True}
    options["anisotropy"] = xg.LocalAnisotropy(azimuth="azimuth", ratio="ratio")
    result = obs.geo.krige("value", target=GRID, **options)
    assert (result.status == 0).all()
    assert ((result.variance > 0) & (result.variance < 1.2)).all()
    assert_array_equal(obs.geo.krige("value", target=obs, **options).estimate, obs.value)


@pytest.mark.parametrize("neighbors", ["continuous", 12])
def test_a_drift_is_one_of_the_true_coordinates(obs, turning, neighbors):
    def surface(at):
        return 3 + at.x - 0.01 * at.x * at.y

    options = {"model": ROUND, "anisotropy": BENT, "drift": "quadratic", "neighbors": neighbors}
    result = surface(obs).geo.krige(target=turning, **options)
    assert abs(result.estimate - surface(turning)).max() < 1e-7


@pytest.mark.parametrize("neighbors", ["continuous", 12])
def test_chunks_and_the_source_of_the_axes_change_nothing(obs, turning, neighbors):
    krige = functools.partial(obs.geo.krige, model=ROUND, neighbors=neighbors)
    expected = krige(target=turning, anisotropy=BENT, chunks=None)
    local = xg.LocalAnisotropy(azimuth=turning.azimuth[::-1].T.chunk(6), ratio=0.2)
    assert_alike(krige(target=GRID, anisotropy=local, chunks=7), expected, 1e-10)
    of_x_alone = xg.LocalAnisotropy(azimuth=1.8 * GRID.x, ratio=0.2)
    assert_alike(krige(target=GRID, anisotropy=of_x_alone), expected, 1e-10)


def test_a_raster_may_be_huge_and_in_another_crs(obs):
    obs = obs.assign_coords(x=obs.x + 5e5, y=obs.y + 5e6).rio.write_crs(32632)
    wide = xg.grid(bounds=(8.9, 45.1, 9.1, 45.2), resolution=1e-4, crs=4326)
    east = (wide.lon if "lon" in wide.coords else wide.x) > 9.000636  # x = 500,050
    azimuth = xr.where(east, 90.0, 0.0).broadcast_like(wide).rio.write_crs(4326)
    targets = as_points(np.array([[500_010.0, 5_000_050], [500_092, 5_000_050]]))
    krige = functools.partial(obs.geo.krige, target=targets, neighbors=400)
    result = krige(model=nested(), anisotropy=xg.LocalAnisotropy(azimuth=azimuth, ratio=0.4))
    expected = [krige(model=nested(0.4, azimuth=a)).estimate[n] for n, a in enumerate([0, 90])]
    assert_allclose(result.estimate, expected, atol=0.02)


@pytest.mark.parametrize("name", ["turning", "rings"])
def test_realizations_follow_the_turn(name):
    grid = bent_field(name)[0][["azimuth"]]
    model = xg.Gaussian(range=30)
    fields = grid.geo.simulate(model=model, anisotropy=BENT, realizations=12, seed=1).compute()
    east, north = fields.differentiate("x"), fields.differentiate("y")
    angle = np.radians(grid.azimuth)
    along = east * np.sin(angle) + north * np.cos(angle)
    across = east * np.cos(angle) - north * np.sin(angle)
    sectors = (grid.azimuth // 30).rename("sector")
    ratios = np.sqrt(
        (along**2).mean("realization").groupby(sectors).mean()
        / (across**2).mean("realization").groupby(sectors).mean()
    )
    assert ((ratios > 0.15) & (ratios < 0.5)).all()  # 0.2 by the model, and 1 or more if unturned
    assert fields.var() == pytest.approx(1, abs=0.1)


def test_conditional_realizations_are_seamless_and_vary_about_the_kriging():
    field, obs = bent_field("turning")
    grid = field[["azimuth"]].isel(x=slice(0, None, 2))
    options = {"target": grid, "model": ALONG, "anisotropy": BENT}
    fields = obs.geo.simulate(realizations=8, seed=1, **options).compute()
    assert_allclose(obs.geo.simulate(seed=1, chunks=20, **options)[0], fields[0], atol=1e-9)
    kriged = obs.geo.krige(**options)
    errors = fields - kriged.estimate
    assert abs(errors.where(kriged.variance == 0)).max() < 1e-9
    assert 0.9 < (errors**2).mean() / kriged.variance.mean() < 1.5


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({}, {}, "needs an azimuth"),
        ({"ratio": 0}, {}, "must be above 0"),
        ({"ratio": (1, 2, 3)}, {}, "a pair"),
        ({"ratio": 0.5, "dip": 10}, {}, "need data in 3-D"),
        ({"azimuth": 10}, {}, "has no axes"),
        ({"azimuth": 10}, {"model": None}, "no model and no ratio"),
        ({"azimuth": "azimut", "ratio": 0.5}, {}, "Did you mean 'azimuth'"),
        ({"ratio": GRID.x - GRID.y}, {}, "must be above 0"),
        ({"ratio": np.nan * (GRID.x + GRID.y)}, {}, "no value near the data"),
        ({"ratio": 0.5}, {"model": xg.InverseDistance()}, "has no variogram"),
    ],
)
def test_bad_anisotropies_are_refused(obs, turning, given, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.krige(
            target=turning, anisotropy=xg.LocalAnisotropy(**given), **{"model": ROUND} | options
        )


def test_steps_and_several_variables_follow_the_same_axes(obs, turning):
    days = xr.concat([obs.value, obs.value.where(obs.x > 20) ** 2], "day")
    options = {"target": turning, "model": ROUND, "anisotropy": BENT, "neighbors": 12}
    assert_allclose(days.geo.krige(**options).estimate[1], days[1].geo.krige(**options).estimate)
    model = xg.Coregionalization(["a", "b"], {xg.Gaussian(range=60): [[1, 0.8], [0.8, 1]]})
    fields = turning.geo.simulate(["a", "b"], model=model, anisotropy=BENT, realizations=4, seed=1)
    for name in "ab":
        slopes = {dim: fields[name].diff(dim).compute() ** 2 for dim in "xy"}
        edge, middle = (
            {d: slopes[d].sel(x=x).mean() for d in "xy"} for x in (slice(9), slice(44, 56))
        )
        assert edge["x"] > 3 * edge["y"]
        assert middle["y"] > 3 * middle["x"]
