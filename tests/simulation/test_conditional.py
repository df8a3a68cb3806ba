"""Conditional Gaussian fields against kriging in plain NumPy."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.models import CASES, MODEL, MODELS
from tests.support.realizations import assert_mean
from tests.support.samples import as_points, height

METHODS = ["turning_bands", "cholesky", "sequential_gaussian"]
COUNT = 600


def assert_like_kriging(fields, estimate, variance):
    """Hold each target's mean and variance to 4.5 standard errors, and all of them to 5 %."""
    fields = np.reshape(fields, (len(fields), -1))
    estimate, variance = np.ravel(estimate), np.ravel(variance)
    assert_mean(fields, estimate)
    ratios = (fields - estimate) ** 2 / variance
    assert_mean(ratios, 1, 0.03)
    assert ratios.mean() == pytest.approx(1, abs=0.05)


KINDS = {
    "unknown mean": ({}, {}),
    "known mean": ({"mean": 0}, {"degree": None}),
    "linear drift": ({"drift": "linear"}, {"degree": 1}),
    "measurement error": ({"error_variance": 0.5}, {"errors": 0.5}),
    "blocks": ({"block": 8}, {"offsets": oracles.subcells([8, 8])}),
    "unbounded": ({"model": MODELS["stretched power"]}, {}),
    "external drift": ({"drift": "height"}, {}),
}


@pytest.mark.quick_cases("12-*-cholesky", "all-*-sequential_gaussian")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("neighbors", [12, "all"])
def test_mean_and_variance_are_those_of_kriging(random, method, kind, neighbors):
    places, targets = random.uniform(0, 100, (70, 2)), random.uniform(-10, 110, (25, 2))
    values = 2 + np.sin(places[:, 0] / 20) + 0.3 * random.standard_normal(70)
    obs, target = (
        p.assign(height=height(p)) for p in (as_points(places, values), as_points(targets))
    )
    ours, theirs = {"model": MODEL} | KINDS[kind][0], KINDS[kind][1]
    if kind == "external drift":
        theirs = {"covariates": (obs.height.values[:, None], target.height.values[:, None])}
    count = 70 if neighbors == "all" else neighbors
    expected = oracles.krige(ours["model"], places, values, targets, count, **theirs)
    ours |= {"method": method, "neighbors": neighbors, "realizations": COUNT, "seed": 1}
    assert_like_kriging(obs.geo.simulate("value", target=target, **ours).values, *expected)


@pytest.mark.quick_cases("cholesky", "sequential_gaussian")
@pytest.mark.parametrize("method", METHODS)
def test_joint_law(random, method):
    places, targets = random.uniform(0, 50, (20, 2)), random.uniform(15, 35, (12, 2))
    values = oracles.gaussian_field(MODEL, places, random)
    weights = np.linalg.solve(
        oracles.covariance(MODEL, places, places), oracles.covariance(MODEL, places, targets)
    )
    expected = (
        oracles.covariance(MODEL, targets, targets)
        - oracles.covariance(MODEL, targets, places) @ weights
    )
    options = {"model": MODEL, "mean": 0, "method": method, "realizations": 1500, "seed": 1}
    fields = as_points(places, values).geo.simulate(target=as_points(targets), **options).values
    errors = fields - values @ weights
    assert_mean(errors[:, :, None] * errors[:, None], expected, 0.005)


@pytest.mark.quick_cases("*-cholesky", "*-sequential_gaussian")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"block": True, "discretization": 2},
        {"mean": "height"},
        {"neighbors": xg.Neighborhood(sectors=4, radius=30)},
    ],
)
def test_on_a_grid(known, method, options):
    grid = xg.grid(bounds=(20, 20, 80, 70), resolution=10, crs="EPSG:32631")
    options = options | {"target": grid.assign(height=height(grid)), "model": MODEL}
    options = {"neighbors": 16} | options
    kriged = known.geo.krige("value", **options)
    fields = known.geo.simulate("value", method=method, realizations=COUNT, seed=1, **options)
    assert_like_kriging(fields.values, kriged.estimate, kriged.variance)


@pytest.mark.quick_cases("*-cholesky", "*-sequential_gaussian")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["polygons", "other CRS", "cells in degrees"])
def test_other_targets(obs, method, kind):
    options = {"model": MODEL, "neighbors": 16, "discretization": 3}
    if kind == "polygons":
        shapes = [shapely.Point(x, y).buffer(6) for x in range(10, 99, 16) for y in (20, 50, 80)]
        options["target"] = geopandas.GeoSeries(shapes, crs="EPSG:32631")
    else:
        cells = xg.grid(bounds=(-1.4887, 1e-4, -1.4879, 9e-4), resolution=2e-4, crs="EPSG:4326")
        blocks = kind == "cells in degrees"
        options |= {"target": cells, "block": blocks, "discretization": 3 if blocks else None}
    kriged = obs.geo.krige(**options)
    fields = obs.geo.simulate(method=method, realizations=COUNT, seed=1, **options)
    assert_like_kriging(fields.values, kriged.estimate, kriged.variance)


@pytest.mark.quick_cases("*-2-turning_bands", "spherical-*", "tilted-*")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "axes"), CASES)
def test_data_are_honoured_exactly(random, method, name, axes):
    side = {1: 60, 2: 9, 3: 5}[axes]
    raster = xr.DataArray(
        random.normal(size=[side] * axes), {n: np.arange(side) * 7.1 for n in "xyz"[:axes]}
    )
    gappy = raster.where(random.random(raster.shape) < 0.3)
    fields = gappy.geo.simulate(model=MODELS[name], method=method, realizations=3, seed=1).compute()
    assert ((fields == gappy) == gappy.notnull()).all()
    assert (fields.std("realization").where(gappy.isnull(), 1) > 1e-4).all()


@pytest.mark.parametrize("method", METHODS)
def test_without_a_nugget_a_field_is_continuous_at_the_data(obs, method):
    beside = obs.assign_coords(x=obs.x + 1e-3)
    model = xg.Exponential(range=50)
    fields = obs.geo.simulate(target=beside, model=model, method=method, realizations=200, seed=1)
    assert float(((fields - obs.value) ** 2).mean()) == pytest.approx(2 * model(1e-3), rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_samples_with_errors_are_not_copied(obs, method):
    options = {"target": obs[["x", "y"]], "model": MODEL, "error_variance": 0.3, "neighbors": 16}
    kriged = obs.geo.krige(**options)
    fields = obs.geo.simulate(method=method, realizations=300, seed=1, **options)
    assert_like_kriging(fields.values, kriged.estimate, kriged.variance)


@pytest.mark.slow
def test_samples_close_to_cells_that_are_far_apart():
    grid = xg.grid(bounds=(0, 0, 5000, 5000), resolution=1000)
    places = np.reshape(np.meshgrid(grid.x + 2, grid.y), (2, -1)).T
    options, obs = (
        {"target": grid, "model": xg.Exponential(range=30)},
        as_points(places, np.ones(25)),
    )
    kriged = obs.geo.krige(**options)
    fields = obs.geo.simulate(realizations=COUNT, seed=1, **options)
    assert_like_kriging(fields.values, kriged.estimate, kriged.variance)


def test_a_nugget_that_kriging_adds_is_simulated_too(random):
    obs = as_points(random.uniform(0, 1, (30, 2)), random.normal(size=30))
    options = {"target": as_points(random.uniform(0, 1, (20, 2))), "model": xg.Gaussian(range=40)}
    with pytest.warns(xg.GeostatWarning, match="regularised"):
        kriged, fields = (
            obs.geo.krige(**options),
            obs.geo.simulate(realizations=COUNT, seed=1, **options),
        )
    assert_like_kriging(fields.values, kriged.estimate, kriged.variance)


def test_a_cell_that_is_a_sample_but_for_rounding():
    raster = xg.grid(bounds=(0, 0, 1, 1), resolution=0.1)
    obs = xg.points({"x": [0.15, 0.35, 0.85], "y": [0.35, 0.65, 0.15], "value": [1, 2, 3]})
    for method in METHODS:
        fields = obs.geo.simulate(target=raster, model=MODEL, method=method, realizations=2, seed=1)
        assert (fields.sel(x=obs.x, y=obs.y, method="nearest").values == [1, 2, 3]).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_simulated_truths(random, method):
    covered = []
    for seed in range(12):
        places = random.uniform(0, 300, (700, 2))
        truth = 3 + oracles.gaussian_field(MODEL, places, random)
        options = {"model": MODEL, "method": method, "realizations": 99, "seed": seed}
        obs = as_points(places[:250], truth[:250])
        fields = np.sort(obs.geo.simulate(target=as_points(places[250:]), **options), axis=0)
        # A hundredth draw falls between the 5th and the 95th of 99 with a probability of 0.9.
        covered.append((fields[4] < truth[250:]) & (truth[250:] < fields[94]))
    assert 0.88 <= np.mean(covered) <= 0.92


def test_the_model_is_that_which_kriging_would_fit(obs, grid):
    for options in {}, {"model": "gaussian"}:
        expected = obs.geo.krige(target=grid, **options).geo.model
        assert obs.geo.simulate(target=grid, **options).geo.model == expected


def test_unconditional_fields_may_take_their_model_from_data(obs, grid):
    fields = (obs + 100).geo.simulate(target=grid, conditional=False, realizations=20, seed=1)
    assert fields.geo.model == (obs + 100).geo.krige(target=grid).geo.model
    assert_mean(fields.mean(["x", "y"]).values, 0)


@pytest.mark.parametrize("method", METHODS)
def test_targets_that_kriging_cannot_solve_are_missing(known, patch, method):
    patch["height"][0, 0] = np.nan
    options = {"target": patch, "model": MODEL, "drift": "height"}
    options["neighbors"] = xg.Neighborhood(radius=9, min_points=4)
    missing = known.geo.krige("value", **options).estimate.isnull()
    assert 1 < missing.sum() < missing.size
    assert (known.geo.simulate("value", method=method, **options).isnull() == missing).all()
