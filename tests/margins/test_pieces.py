"""Power and exponential pieces of an anamorphosis, against closed forms and quadrature."""

import itertools
import json
import math

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import xgeostat as xg
from tests.stored import STORED

KNOTS = np.array([-2.5, -1, 0.5, 2.5])
MODEL = xg.Nugget(0.2) + xg.Spherical(sill=0.8, range=30)
LOGNORMAL = xg.Anamorphosis(
    KNOTS, np.exp(KNOTS), pieces="exponential", tails="exponential", bounds=(0, None)
)


def test_four_points_give_the_whole_lognormal():
    scores, degrees = np.linspace(-5, 5, 41), np.arange(8)
    assert_allclose(LOGNORMAL.inverse(scores), np.exp(scores), rtol=1e-9)
    assert_allclose(LOGNORMAL.forward(np.exp(scores)), scores, atol=1e-9)
    expected = math.exp(0.5) * (-1.0) ** degrees / np.sqrt(scipy.special.factorial(degrees))
    assert_allclose(LOGNORMAL.hermite(8), expected, rtol=1e-8)
    assert LOGNORMAL.variance == pytest.approx(math.e * (math.e - 1), rel=1e-6)
    r = (blocks := LOGNORMAL.for_blocks(MODEL, 20)).support_coefficient
    assert_allclose(blocks.inverse(scores), np.exp(r * scores + (1 - r**2) / 2), rtol=1e-5)


@pytest.mark.parametrize(("pieces", "exponent"), [("power", 3), (2, 2), (1.5, 1.5)])
def test_a_power_of_the_score_is_followed_from_zero(pieces, exponent):
    transform = xg.Anamorphosis(KNOTS, (KNOTS + 2.5) ** exponent, pieces=pieces)
    scores = np.linspace(-2.5, 2.5, 41)
    assert_allclose(transform.inverse(scores), (scores + 2.5) ** exponent, rtol=1e-12)
    assert_allclose(transform.forward((scores + 2.5) ** exponent), scores, atol=1e-12)
    assert transform.pieces == pieces


@pytest.mark.parametrize("pieces", ["power", "exponential", 1.5])
def test_the_moments_of_steep_pieces_against_quadrature(pieces):
    knots, values = [-1, 0, 0.1, 0.3, 1], [0, 0, 1e-6, 5, 6]
    transform = xg.Anamorphosis(knots, values, pieces=pieces, bounds=(0, 6))
    first, second = (
        sum(
            scipy.integrate.quad(lambda y, k=k: transform.inverse(y) ** k * norm.pdf(y), *ends)[0]
            for ends in itertools.pairwise([*knots, 12])
        )
        for k in (1, 2)
    )
    assert_allclose([transform.mean, transform.variance], [first, second - first**2], rtol=1e-6)


def test_an_exponential_piece_from_zero_is_straight():
    transform = xg.Anamorphosis([-1, 0, 1, 2], [0, 0, 1, 4], pieces="exponential")
    assert_allclose(transform.inverse([-0.5, 0.5, 1.5, np.nan]), [0, 0.5, 2, np.nan])
    assert_allclose(transform.forward([0.5, 2, np.nan]), [0.5, 1.5, np.nan])


@pytest.mark.parametrize("block", [False, True])
def test_kriged_moments_and_curves_are_the_lognormal_ones(block):
    scores = norm.ppf((np.array([2, 0, 4, 1, 3]) + 0.5) / 5)
    obs = xg.points({"x": [3, 12, 21, 33, 38], "y": [7, 31, 18, 4, 36], "v": np.exp(scores)})
    options = {"target": xg.grid(bounds=(0, 0, 40, 40), resolution=10), "block": block}
    found, straight, exact = (
        each.geo.krige("v", model=MODEL, mean=0, **options).compute().geo
        for each in (
            obs.geo.nscore(pieces="exponential", tails="exponential"),
            obs.geo.nscore(tails="exponential"),
            obs.geo.boxcox(lmbda=0),
        )
    )
    xr.testing.assert_allclose(found.back_transform(), exact.back_transform(), rtol=1e-4)
    metal = [each.grade_tonnage([0.7, 2.5]).metal for each in (found, straight, exact)]
    assert_allclose(metal[0], metal[2], rtol=1e-4)
    assert abs(metal[1] / metal[2] - 1).max() > 0.01


@pytest.mark.parametrize("ties", ["average", "local", "gibbs"])
def test_ties_return_to_their_values(ties):
    obs = xg.points({"x": np.arange(8), "v": [0, 0, 3, 0, 1, 8, 3, 40]})
    model = xg.Nugget(1) if ties == "gibbs" else None
    scores = obs.geo.nscore(ties=ties, model=model, pieces="power", seed=0)
    assert scores.geo.transform.pieces == "power"
    assert_allclose(scores.geo.back_transform().v, obs.v, atol=1e-12)


def test_each_step_of_a_series_keeps_its_pieces():
    rain = xr.DataArray([[1.0, 4, 16], [1, 9, 81]], {"time": [0, 1], "x": [0, 1, 2]}, name="v")
    scores = rain.geo.nscore(pieces="exponential")
    halfway = scores.copy(data=scores.values / 2).geo.back_transform(transform=scores.geo.transform)
    assert_allclose(halfway, [[2, 4, 8], [3, 9, 27]])


def test_the_stored_form():
    text = (STORED / "transforms" / "curved_anamorphosis.json").read_text()
    stored = xg.Transform.from_json(text)
    assert_allclose(stored.inverse([-2, -0.5, 0.5, 2]), [0.25, 2, 8, 64])
    assert json.loads(stored.to_json()) == json.loads(text)
    assert stored != xg.Anamorphosis(stored.scores, stored.values)
    with pytest.raises(xg.ModelError, match="damaged"):
        xg.Transform.from_json(text.replace('"inf"', "0.5"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pieces": "power"}, "cannot pass through negative values"),
        ({"pieces": "exponential", "ties": "gibbs"}, "cannot pass through negative values"),
        ({"pieces": "exponentail"}, "'exponential'"),
        ({"pieces": 0.5}, "at least 1"),
        ({"pieces": math.nan}, "pieces"),
        ({"pieces": "power", "transform": LOGNORMAL}, "is for making a transform"),
    ],
)
def test_bad_pieces_are_refused(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.points({"x": [0, 1, 2], "v": [-1, 2, 5]}).geo.nscore(**options)
