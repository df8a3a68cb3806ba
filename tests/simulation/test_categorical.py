"""Truncated Gaussian and sequential indicator simulation."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.models import CASES, MODEL, MODELS
from tests.support.realizations import (
    assert_mean,
    assert_variogram,
    by_xyz,
    lattice,
    mean_squares,
    misfit,
)
from tests.support.samples import as_points
from xgeostat.models.scaling import with_total_sill

METHODS = ["truncated_gaussian", "sequential_indicator"]
WIDE = {1: (5000,), 2: (100, 90), 3: (28, 26, 24)}
SHARES = {0: 0.3, 1: 0.5, 2: 0.2}
BOUNDED = [
    (name, axes) for name, axes in CASES if MODELS[name].nugget < MODELS[name].total_sill < np.inf
]


def truncated(model, share):
    """Return the variogram of an indicator, by integrating the bivariate normal density."""
    level, (nodes, weights) = scipy.special.ndtri(share), scipy.special.roots_sh_legendre(60)

    def semivariance(*lags):
        span = np.arccos(np.clip(1 - model(*lags), -1, 1))[..., None]
        return (span * np.exp(-(level**2) / (1 + np.cos(span * nodes)))) @ weights / (2 * np.pi)

    return semivariance


def assert_shares(fields, shares, bias=0.0):
    for label, share in shares.items():
        assert_mean((fields == label).reshape(len(fields), -1).mean(axis=1), share, bias)


@pytest.mark.quick_cases("spherical-2", "gaussian-2", "flexible-2")
@pytest.mark.parametrize(("name", "axes"), BOUNDED)
def test_truncated_fields_have_their_shares_and_variograms(name, axes):
    model, shares = with_total_sill(MODELS[name], 1), {0: 0.3, 1: 0.2, 2: 0.5}
    options = {
        "model": model,
        "mean": shares,
        "realizations": 200 if name == "rough matern" else 100,
        "seed": 1,
    }
    fields = by_xyz(lattice(axes, WIDE[axes]).geo.simulate(method="truncated_gaussian", **options))
    assert_shares(fields, shares)
    assert misfit(fields == 0, truncated(model, 0.3), bias=0.005) <= 1
    assert_variogram(fields == 2, truncated(model, 0.5), bias=0.005)


#: Only a variogram that is linear at the origin, or rougher, can be that of an indicator.
ROUGH = ["spherical", "exponential", "rough matern", "geometric", "zonal"]


@pytest.mark.quick_cases("spherical-1", "geometric-2")
@pytest.mark.parametrize(("name", "axes"), [case for case in CASES if case[0] in ROUGH])
def test_sequential_indicators_have_their_shares_and_variogram(name, axes):
    model, shares = with_total_sill(MODELS[name], 0.24), {0: 0.4, 1: 0.6}
    options = {"model": model, "mean": shares, "realizations": 200, "seed": 1}
    fields = by_xyz(
        lattice(axes, WIDE[axes]).geo.simulate(method="sequential_indicator", **options)
    )
    assert_shares(fields, shares, 0.005)
    assert_variogram(fields, model, bias=0.01 if name == "rough matern" else 0.06)


def test_each_indicator_has_its_own_model():
    long, short = xg.Exponential(sill=0.21, range=90), xg.Exponential(sill=0.25, range=15)
    options = {
        "model": {0: long, 1: short, 2: short},
        "mean": SHARES,
        "realizations": 40,
        "seed": 1,
    }
    fields = lattice(2).geo.simulate(method="sequential_indicator", **options)
    assert fields.geo.model[0] == long
    assert_shares(fields.values, SHARES, 0.03)
    alike = lattice(2).geo.simulate(method="sequential_indicator", **(options | {"model": short}))
    ours, theirs = (mean_squares(by_xyz(each) == 0, (1, 0)).mean() for each in (fields, alike))
    assert ours < 0.8 * theirs


@pytest.fixture
def facies(random):
    """A raster of three categories, of which a twentieth is known."""
    options = {"model": xg.Exponential(range=40), "mean": SHARES, "method": METHODS[0], "seed": 9}
    truth = lattice(2).geo.simulate(**options).squeeze(drop=True).compute().drop_attrs()
    return truth.where(random.random(truth.shape) < 0.05)


@pytest.mark.parametrize("method", METHODS)
def test_data_are_honoured_and_spread_their_category(facies, method):
    options = {"model": xg.Exponential(range=40), "method": method, "realizations": 20, "seed": 1}
    fields = facies.geo.simulate(**options).compute()
    assert ((fields == facies) == facies.notnull()).all()
    beside = (fields.shift(x=1) == facies).sum() / (20 * facies.count())
    assert 0.65 < beside < 0.95
    assert_shares(
        fields.values, {k: float((facies == k).sum() / facies.count()) for k in SHARES}, 0.04
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODEL, xg.Cubic(range=30)])
def test_truncated_fields_have_the_exact_conditional_law(random, model):
    places, labels = random.uniform(0, 30, (9, 2)), np.array([0, 1, 1, 2, 1])
    places[:5] = places[:5][places[:5, 0].argsort()]
    hidden = random.multivariate_normal(
        np.zeros(9), oracles.covariance(model, places, places), 2_000_000
    )
    classes = np.searchsorted(scipy.special.ndtri([0.3, 0.8]), hidden)
    kept = classes[(classes[:, :5] == labels).all(axis=1), 5:]
    options = {"model": model, "mean": SHARES, "method": METHODS[0], "realizations": 800, "seed": 1}
    fields = as_points(places[:5], labels).geo.simulate(target=as_points(places[5:]), **options)
    assert len(kept) > 2000
    for label in SHARES:
        assert_mean(fields.values == label, (kept == label).mean(axis=0), 0.02)


def test_the_first_indicator_is_drawn_from_simple_kriging(random):
    places, labels = random.uniform(0, 40, (11, 2)), np.tile([0, 1], 5)
    chance = 0.6 + oracles.krige(MODEL, places[:10], labels - 0.6, places[10:], 10, degree=None)[0]
    options = {
        "model": MODEL,
        "mean": [0.4, 0.6],
        "method": METHODS[1],
        "realizations": 3000,
        "seed": 1,
    }
    fields = as_points(places[:10], labels).geo.simulate(target=as_points(places[10:]), **options)
    assert 0.05 < chance < 0.95
    assert_mean(fields.values, chance)


@pytest.mark.parametrize(
    ("true", "directions"),
    [
        (xg.Exponential(range=30), None),
        (xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=25), None),
        (xg.Spherical(range=(40, 15), azimuth=45), [0, 45, 90, 135]),
    ],
)
def test_the_hidden_model_is_inferred(random, true, directions):
    places = as_points(random.uniform(0, 400, (12_000, 2)))
    hidden = places.geo.simulate(model=true, seed=1).squeeze(drop=True)
    obs = places.assign(rock=("point", np.array(["b", "c", "a"])[np.digitize(hidden, [-0.5, 0.8])]))
    method = xg.TruncatedGaussian(order=["b", "c", "a"], max_lag=50, directions=directions)
    options = {"target": lattice(2), "model": true.structures[-1].family, "conditional": False}
    model = obs.geo.simulate(method=method, **options).geo.model
    lags = np.array([(3, 3), (3, -3), (10, 10), (6, -6), (0, 12), (12, 0)]).T
    assert model.total_sill == pytest.approx(1)
    assert model(*lags) == pytest.approx(true(*lags), rel=0.1)


def test_only_neighbours_in_the_order_touch():
    options = {"model": xg.Gaussian(range=150), "mean": SHARES, "realizations": 5, "seed": 1}
    fields = lattice(2).geo.simulate(method=xg.TruncatedGaussian(order=[2, 0, 1]), **options).values
    borders = fields[..., 1:] != fields[..., :-1]
    assert set((fields[..., 1:] + fields[..., :-1])[borders]) == {1, 2}


@pytest.mark.parametrize("method", [*METHODS, xg.Annealing(sweeps=20)])
def test_text_categories_and_one_that_was_not_sampled(method):
    obs = xg.points({"x": [3, 30, 60], "y": [7, 14, 70], "soil": ["sand", "fine clay", "sand"]})
    options = {"target": lattice(2), "model": xg.Exponential(range=9), "method": method, "seed": 1}
    fields = obs.geo.simulate(mean={"sand": 0.5, "fine clay": 0.2, "peat": 0.3}, **options)
    assert (fields.flag_meanings, list(fields.flag_values)) == ("fine_clay peat sand", [0, 1, 2])
    assert fields.sel(x=obs.x, y=obs.y).values.tolist() == [[2, 0, 2]]
    assert float((fields == 1).mean()) == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize("method", METHODS)
def test_the_most_frequent_category_at_a_location_wins(method):
    obs = xg.points({"x": [0, 0, 0, 9, 9, 20], "code": [10, 30, 30, 10, 10, 20]})
    with pytest.warns(xg.GeostatWarning, match="At 1 location"):
        fields = obs.geo.simulate(target=obs, model=MODEL, method=method, seed=1)
    assert fields.values.tolist() == [[30, 30, 30, 10, 10, 20]]


def test_shares_may_vary_in_space(facies):
    east = (facies.x / facies.x.max() * 0.8 + 0.1).broadcast_like(facies)
    cells = xr.Dataset({"east": east, "west": 1 - east, "rock": facies.clip(max=1)})
    options = {
        "model": xg.Exponential(range=12),
        "mean": {0: "west", 1: "east"},
        "method": METHODS[1],
    }
    fields = cells.geo.simulate(conditional=False, realizations=60, seed=1, **options)
    assert_mean(fields.mean("y").values, east.mean("y").values, 0.02)
    assert ((cells.geo.simulate(seed=1, **options) == cells.rock) == facies.notnull()).all()


def test_a_rare_category_stays_rare_beside_a_region_where_it_is_common():
    cells = lattice(2, (120, 40))
    share = xr.where(cells.x < 180, 0.02, 0.5).broadcast_like(cells.y)
    options = {"model": xg.Exponential(range=60), "mean": {0: "a", 1: "b"}, "method": METHODS[1]}
    fields = cells.assign(a=1 - share, b=share).geo.simulate(realizations=300, seed=1, **options)
    assert_mean(fields.isel(x=slice(20)).mean(["x", "y"]).values, 0.02, 0.003)


@pytest.mark.slow
def test_smooth_hidden_fields_are_not_overconfident(random):
    model, places = xg.Gaussian(range=40), as_points(random.uniform(0, 100, (1200, 2)))
    options = {"model": model, "mean": [0.5, 0.5], "method": xg.TruncatedGaussian(sweeps=500)}
    truth = places.geo.simulate(**(options | {"method": METHODS[0]}), seed=1)[0].drop_attrs()
    with pytest.warns(xg.GeostatWarning, match="regularised"):
        fields = truth[:200].geo.simulate(
            target=places.isel(point=slice(200, None)), realizations=20, seed=2, **options
        )
    chances = fields.values.mean(axis=0)
    assert np.mean((chances - truth.values[200:]) ** 2) < 2 * np.mean(chances * (1 - chances))


def test_thresholds_give_values_with_the_histogram_of_the_data(random):
    grid, model = lattice(2), xg.Exponential(sill=0.25, range=25)
    raster = xr.DataArray(random.lognormal(size=(48, 40)), grid.coords, name="lead")
    raster = raster.where(random.random(raster.shape) < 0.1)
    limits = raster.quantile([0.2, 0.5, 0.8]).values
    options = {"model": model, "indicator": limits, "method": METHODS[1], "seed": 1}
    assert ((raster.geo.simulate(**options) == raster) == raster.notnull()).all()
    fields = by_xyz(raster.geo.simulate(conditional=False, realizations=200, **options))
    assert scipy.stats.ks_2samp(fields.ravel(), raster.values[raster.notnull()]).statistic < 0.02
    assert_variogram(fields <= limits[1], model, bias=0.05)


def test_indicator_models_are_fitted(obs, grid):
    rock, options = (obs > 0).astype(int), {"target": grid, "indicator": "categories"}
    expected = rock.geo.krige(**options).geo.model
    assert rock.geo.simulate(method=METHODS[1], **options).geo.model == expected


def test_a_radius_limits_the_path():
    options = {
        "model": MODEL,
        "mean": [0.5, 0.5],
        "method": METHODS[1],
        "realizations": 20,
        "seed": 1,
    }
    fields = lattice(2).geo.simulate(neighbors=xg.Neighborhood(radius=2), **options)
    assert_mean((fields.diff("x") ** 2).mean(["x", "y"]).values, 0.5)


def test_a_model_of_another_sill_is_rescaled():
    options = {"mean": SHARES, "method": METHODS[0], "seed": 1}
    with pytest.warns(xg.GeostatWarning, match="rescaled to 1"):
        fields = lattice(2).geo.simulate(model=xg.Spherical(sill=0.25, range=30), **options)
    xr.testing.assert_identical(
        fields, lattice(2).geo.simulate(model=xg.Spherical(range=30), **options)
    )


def test_a_sampler_that_cannot_mix_says_so(facies):
    with pytest.warns(xg.GeostatWarning, match="Add a small nugget"):
        facies.geo.simulate(
            model=xg.Nugget(1e-5) + xg.Gaussian(sill=1 - 1e-5, range=100), method=METHODS[0]
        )
