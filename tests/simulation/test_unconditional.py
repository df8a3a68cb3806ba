"""Unconditional Gaussian fields against their model, for every method and family."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same
from tests.support.models import CASES, MODELS
from tests.support.realizations import (
    assert_mean,
    assert_variogram,
    by_xyz,
    lattice,
    mean_squares,
    misfit,
    texture_score,
)
from tests.support.samples import as_points

METHODS = ["turning_bands", "cholesky", "sequential_gaussian"]
#: What each method may miss a semivariance by, beyond the sampling error.
BIAS = {"turning_bands": 0.02, "cholesky": 0.0, "sequential_gaussian": 0.03}
#: Bands take far longer per realization on these small grids, where the others take a product.
COUNT = {"turning_bands": 100, "cholesky": 300, "sequential_gaussian": 300}


@pytest.mark.quick_cases("spherical-2-*", "linear-2-turning_bands", "tilted-3-turning_bands")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "axes"), CASES)
def test_mean_variance_and_variogram(method, name, axes):
    model = MODELS[name]
    options = {"model": model, "method": method, "realizations": COUNT[method], "seed": 1}
    fields = by_xyz(lattice(axes).geo.simulate(**options))
    flat = fields.reshape(len(fields), -1)
    assert_mean(flat.mean(axis=1), 0)
    if model.total_sill < np.inf:
        assert_mean((flat**2).mean(axis=1), model.total_sill, BIAS[method] * model.total_sill)
    if name == "nugget":
        assert misfit(fields, model, bias=0) <= 1
    else:  # second differences, where a few realizations' slopes would swamp the first
        assert_variogram(fields, model, bias=BIAS[method], order=2 if name == "power" else 1)


@pytest.mark.quick_cases("*-2-turning_bands", "model1-2-*")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize(
    "model",
    [
        xg.GeneralizedCovariance(linear=0.1, cubic=0.01),
        xg.GeneralizedCovariance(linear=0.1, cubic=-0.003, quintic=1e-5),
    ],
)
def test_generalized_covariances(method, axes, model):
    grid = lattice(axes, (60,) if axes == 1 else None)
    fields = by_xyz(grid.geo.simulate(model=model, method=method, realizations=60, seed=1))
    assert_variogram(fields, model, bias=0.02, order=model.order + 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [xg.Gaussian(range=30), xg.Cubic(range=40), xg.Wave(range=9)])
def test_smooth_models_without_a_nugget(method, model):
    fields = by_xyz(lattice(2).geo.simulate(model=model, method=method, realizations=100, seed=1))
    assert_variogram(fields, model, bias=BIAS[method])


def assert_covariances(fields, model, places, bias=0.02):
    products = fields[:, :, None] * fields[:, None]
    assert_mean(products, oracles.covariance(model, places, places), bias * model.total_sill)
    for factor in 0.8, 1.2:
        wrong = oracles.covariance(model, places / factor, places / factor)
        near = (wrong > 0.1 * model.total_sill) & ~np.eye(len(places), dtype=bool)
        with pytest.raises(AssertionError):
            assert_mean(
                products[:, near].mean(axis=1) - (fields**2).mean(axis=1),
                wrong[near].mean() - model.total_sill,
            )


@pytest.mark.quick_cases("geometric-*", "flexible-*")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["spherical", "gaussian", "geometric", "flexible"])
def test_scattered_points(random, method, name):
    places = random.uniform(0, 60, (60, 2)) + np.array([4e5, 5e6])
    options = {"model": MODELS[name], "method": method, "realizations": 700, "seed": 1}
    assert_covariances(as_points(places).geo.simulate(**options).values, MODELS[name], places)


@pytest.mark.quick_cases("model1-*")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [xg.Exponential(range=9e6), xg.Matern(range=9e6, nu=1.5)])
def test_on_the_sphere(method, model):
    globe = xr.Dataset(coords={"lat": np.arange(-90, 91, 30.0), "lon": np.arange(0, 361, 30.0)})
    fields = globe.geo.simulate(
        model=model + xg.Nugget(0.1), method=method, realizations=500, seed=1
    ).values
    assert (fields[..., 0] == fields[..., -1]).all()
    assert not np.ptp(fields[:, [0, -1]], axis=2).any()
    longitudes, latitudes = np.meshgrid(globe.lon[:-1], globe.lat[1:-1])
    places = oracles.on_sphere(np.column_stack([longitudes.ravel(), latitudes.ravel()]))
    assert_covariances(fields[:, 1:-1, :-1].reshape(500, -1), model + xg.Nugget(0.1), places)


def test_anisotropy_in_degrees_follows_north():
    region = xg.grid(bounds=(10, 59.5, 12, 60.5), resolution=0.02, crs="EPSG:4326")
    model = xg.Exponential(range=(60e3, 15e3), azimuth=90)
    fields = region.geo.simulate(model=model, realizations=30, seed=1).values
    cell = np.radians(0.02) * oracles.EARTH_RADIUS
    assert_mean(mean_squares(fields, (1, 0)) / model(0, cell), 1, 0.01)
    assert_mean(mean_squares(fields, (0, 1)) / model(cell / 2, 0), 1, 0.01)


@pytest.mark.parametrize("name", ["spherical", "gaussian", "flexible", "bessel series"])
def test_values_and_increments_are_gaussian(name):
    far_apart = xr.Dataset(coords={"x": np.arange(100) * 997.0, "y": [0, 1.0]})
    fields = by_xyz(far_apart.geo.simulate(model=MODELS[name], realizations=30, seed=1))
    values = fields[..., 0].ravel() / np.sqrt(MODELS[name].total_sill)
    steps = np.diff(fields).ravel() / np.sqrt(2 * MODELS[name](0, 1))
    assert min(scipy.stats.kstest(each, "norm").pvalue for each in (values, steps)) > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("model", [xg.Exponential(scale=100), xg.Spherical(range=100)])
def test_no_false_texture(model):
    grid = xg.grid(bounds=(0, 0, 1024, 1024), resolution=1)
    assert texture_score(grid.geo.simulate(model=model, seed=1).values[0]) <= 0.025
    few = grid.geo.simulate(model=model, seed=1, method=xg.TurningBands(lines=20))
    assert texture_score(few.values[0]) > 0.025


@pytest.mark.slow
def test_cells_far_wider_or_narrower_than_the_range():
    for scale in 1e-4, 1.5, 1e5:
        model = xg.Exponential(scale=scale)
        fields = by_xyz(lattice(2).geo.simulate(model=model, realizations=80, seed=1))
        assert misfit(fields, model, bias=0.01) <= 1


@pytest.mark.quick_cases("100-*")
@pytest.mark.parametrize(
    "model", [xg.Exponential(range=30), xg.Power(exponent=1.5), xg.Matern(range=30, nu=0.2)]
)
@pytest.mark.parametrize("others", [100, 2500])
def test_a_fine_transect_among_distant_points(random, model, others):
    transect = np.column_stack([np.arange(40) * 3.0, np.zeros(40)])
    places = np.vstack([transect, random.uniform(0, 1e5, (others, 2))])
    fields = as_points(places).geo.simulate(model=model, realizations=100, seed=1).values
    assert misfit(fields[:, :40], model, bias=0.01) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        xg.Matern(range=(9000, 30), nu=0.9),
        xg.Matern(range=(9000, 30), nu=0.25),
        xg.Exponential(range=(90, 0.1)),
    ],
)
def test_extreme_anisotropy(model):
    fields = by_xyz(lattice(2).geo.simulate(model=model, realizations=100, seed=1))
    assert misfit(fields, model, bias=0.01) <= 1


def test_many_scattered_points_are_the_cells_that_they_lie_on():
    cells = lattice(2, (60, 50)).stack(point=["x", "y"]).reset_index("point")
    fields = cells.geo.simulate(model=MODELS["geometric"], realizations=60, seed=1).values
    assert_variogram(fields.reshape(-1, 60, 50), MODELS["geometric"], bias=0.01)


def test_a_mean_is_added():
    options, trend = {"model": MODELS["spherical"], "seed": 1}, lattice(2).x + 0 * lattice(2).y
    plain = lattice(2).geo.simulate(**options)
    assert_same(lattice(2).geo.simulate(mean=5, **options), plain + 5)
    moved = lattice(2).assign(trend=trend).geo.simulate(mean="trend", **options)
    assert_same(moved.transpose(*plain.dims), plain + trend)


def test_a_path_in_three_dimensions_takes_64_neighbors_by_default():
    solid = xr.Dataset(coords={axis: np.arange(6.0) for axis in "zyx"})
    options = {"model": xg.Spherical(range=5), "method": "sequential_gaussian", "seed": 1}
    usual = solid.geo.simulate(**options)
    assert_same(usual, solid.geo.simulate(neighbors=64, **options))
    assert not np.allclose(usual, solid.geo.simulate(neighbors=32, **options))
