"""Dispersion variances, against closed forms, quadrature and all pairs."""

import math

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles

MODEL = xg.Nugget(0.2) + xg.Spherical(sill=0.8, range=(60, 15), azimuth=30)
LOGNORMAL = xg.Anamorphosis(
    [-2, 2], np.exp([-2, 2]), pieces="exponential", tails="exponential", bounds=(0, None)
)


@pytest.mark.parametrize(
    ("within", "mean_distance"),
    [((1,), 1 / 3), ((0, 0, 1), 1 / 3), (1, 0.5214054332), ((1, 1, 1), 0.6617071823)],
)
def test_a_linear_model_gives_the_mean_distance(within, mean_distance):
    found = xg.dispersion_variance(xg.Nugget(0.5) + xg.Linear(slope=2), within=within)
    assert found == pytest.approx(0.5 + 2 * mean_distance, rel=1e-6)


@pytest.mark.parametrize("side", [0.3, 5, 300])
def test_a_gaussian_model_is_a_product_over_its_axes(side):
    sides, scales = np.array([side, 2 * side]), np.array([4, 1])
    u = sides / scales
    expected = np.prod(math.sqrt(math.pi) * scipy.special.erf(u) / u + np.expm1(-(u**2)) / u**2)
    model = xg.Nugget(3) + xg.Gaussian(sill=1, scale=(4, 1), azimuth=90)
    assert xg.dispersion_variance(model, tuple(sides)) == pytest.approx(expected, rel=1e-4)


def test_kriges_relation():
    steps = [(None, (5, 10)), ((5, 10), (50, 40)), ((50, 40), None)]
    parts = [xg.dispersion_variance(MODEL, small, within=large) for small, large in steps]
    assert sum(parts) == pytest.approx(xg.dispersion_variance(MODEL)) == 1
    assert min(parts) > 0.05
    assert xg.dispersion_variance(MODEL, 7, within=7) == 0


def test_the_cells_of_a_mask_are_the_block_that_they_fill():
    cells = xg.grid(bounds=(0, 0, 80, 40), resolution=(5, 10))
    mask = (cells.x < 50) & (cells.y > 0)
    expected = xg.dispersion_variance(MODEL, (5, 10), within=(50, 40))
    assert xg.dispersion_variance(MODEL, (5, 10), within=mask) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("count", "tolerance"), [(12, 1e-12), (1100, 1e-3)])
def test_among_samples_it_is_their_expected_variance(count, tolerance, random):
    places = random.uniform(0, 50, (count, 2))
    obs = xg.points({"x": places[:, 0], "y": places[:, 1], "v": np.r_[np.nan, np.ones(count - 1)]})
    covariances = oracles.covariance(MODEL, places[1:], places[1:])
    found = xg.dispersion_variance(MODEL, within=obs)
    assert found == pytest.approx(1 - covariances.mean(), rel=tolerance)
    raw = math.e * (math.e - np.exp(covariances).mean())
    found = xg.dispersion_variance(MODEL, within=obs, transform=LOGNORMAL)
    assert found == pytest.approx(raw, rel=max(tolerance, 1e-5))


def test_blocks_of_values_have_the_variance_of_their_anamorphosis():
    model = xg.Nugget(0.2) + xg.Exponential(sill=0.8, scale=4)
    mean = scipy.integrate.quad(lambda h: 2 * (1 - h) * math.expm1(0.8 * math.exp(-2.5 * h)), 0, 1)
    found = xg.dispersion_variance(model, (10,), transform=LOGNORMAL)
    assert found == pytest.approx(math.e * mean[0], rel=1e-5)
    assert found == pytest.approx(LOGNORMAL.for_blocks(model, (10,)).variance, rel=1e-4)


IN_DEGREES = xr.DataArray(np.ones((2, 2)), {"lat": [0, 1], "lon": [0, 1]}, name="v")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"support": (5, 20), "within": 10}, "does not fit within"),
        (MODEL, {"support": (5, 5), "within": (9, 9, 9)}, "within must be one number, or 2"),
        (MODEL, {"support": (5, 5, 5)}, "2-D model"),
        (MODEL, {"support": -1}, "not negative"),
        (MODEL, {"support": (1, 1, 1, 1)}, "1 to 3 sides"),
        (MODEL, {"transform": xg.BoxCox(0)}, "anamorphosis of points"),
        (xg.Nugget(2), {"transform": LOGNORMAL}, "total sill of 1"),
        (xg.Nugget(1), {"support": 1, "within": IN_DEGREES}, "no one size"),
        (xg.Linear(), {"support": 1}, "unbounded"),
        (xg.GeneralizedCovariance(cubic=1), {"within": 1}, "needs a variogram model"),
        ("spherical", {}, "needs a variogram model"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.dispersion_variance(model, **options)
