"""Transforms as values: tails, Hermite coefficients, change of support, storage."""

import json
import math
import pickle

import numpy as np
import pytest
import scipy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import xgeostat as xg
from tests.support.transforms import KINDS, SCORES, TRANSFORMS, VALUES, lognormal

MODEL = xg.Nugget(0.2) + xg.Spherical(sill=0.8, range=30)


def hermite(degree, y):
    """The paper's (A1)."""
    return scipy.special.eval_hermitenorm(degree, -y) / math.sqrt(math.factorial(degree))


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_far_scores_and_values_are_finite_and_monotone(transform):
    values = transform.inverse(np.linspace(-40, 40, 4001))
    scores = transform.forward(np.geomspace(1e-9, 1e9, 1001))
    for found in values, scores:
        assert np.isfinite(found).all()
        assert (np.diff(found) >= 0).all()
    inside = np.array([0.3, 1, 1.5, 2, 2.5, 29, 30, 45, 99])
    assert_allclose(transform.inverse(transform.forward(inside)), inside, rtol=1e-12)
    assert np.isnan([transform.forward(np.nan), transform.inverse(np.nan)]).all()


def test_each_tail_continues_the_curve_that_it_is_named_for():
    scores, far = np.linspace(-3, 3, 6001), np.array([-6.0, -4, 4, 6])
    for tails, bounds, curve in [
        ("linear", None, lambda y: 3 + 2 * y),
        ("exponential", (5, None), lambda y: 5 + np.exp(0.7 * y)),
        ("exponential", (None, 2), lambda y: 2 - np.exp(-0.7 * y)),
        ("power", None, lambda y: 1 + y**3),
    ]:
        transform = xg.Anamorphosis(scores, curve(scores), tails=tails, bounds=bounds)
        assert_allclose(transform.inverse(far), curve(far), rtol=1e-4)


def test_tails_keep_to_their_bounds():
    def ends(kind):
        return xg.Anamorphosis(SCORES, VALUES, tails=kind, bounds=(0, 100)).inverse([-9, 9])

    assert ends("linear").tolist() == [0, 100]
    assert 0 < ends("exponential")[0] < ends("power")[0] < 1
    assert 30 < ends("power")[1] < ends("exponential")[1] < 100


@given(st.lists(st.integers(0, 6), min_size=2, max_size=12), st.sampled_from([None, *KINDS]))
def test_any_points_are_honoured(values, tails):
    values, scores = np.sort(values), np.linspace(-1, 2, len(values))
    transform = xg.Anamorphosis(scores, values, tails=tails, bounds=(0, None))
    assert (transform.inverse(scores) == values).all()
    assert (transform.inverse(transform.forward(values)) == values).all()
    assert (np.diff(transform.inverse(np.linspace(-9, 9, 99))) >= 0).all()
    assert (np.diff(transform.forward(np.linspace(-2, 9, 111))) >= 0).all()


@pytest.mark.parametrize("transform", TRANSFORMS[:6], ids=repr)
def test_hermite_coefficients_match_quadrature(transform):
    stops = transform.forward(np.array([0, 100])).clip(-11, 11)
    for degree, found in enumerate(transform.hermite(7)):
        expected = scipy.integrate.quad(
            lambda y, p=degree: transform.inverse(y) * hermite(p, y) * math.exp(-y * y / 2),
            -12,
            12,
            points=[*SCORES, *stops],
            epsabs=1e-11,
        )[0]
        assert found == pytest.approx(expected / math.sqrt(2 * math.pi), abs=1e-9)


def test_hermite_coefficients_match_the_papers_appendix():
    """Its (A4) and (A5), with the linear tails as two more segments."""
    transform = xg.Anamorphosis(SCORES, VALUES)
    y = np.r_[-30, SCORES, 30]
    slopes = np.diff(transform.inverse(y)) / np.diff(y)
    intercepts = transform.inverse(y)[1:] - slopes * y[1:]
    a, b, found = np.diff(norm.cdf(y)), -np.diff(norm.pdf(y)), transform.hermite(60)
    for p in range(60):
        assert found[p] == pytest.approx(intercepts @ a + slopes @ b, abs=1e-11)
        ends = hermite(p, y) * norm.pdf(y)
        a, b = np.diff(ends) / math.sqrt(p + 1), (np.diff(y * ends) - a) / math.sqrt(p + 1)


def test_hermite_coefficients_of_the_lognormal():
    sigma, degrees = 0.8, np.arange(20)
    mean, transform = math.exp(sigma**2 / 2), lognormal(sigma)
    expected = mean * (-sigma) ** degrees / np.sqrt(scipy.special.factorial(degrees))
    assert_allclose(transform.hermite(20), expected, atol=1e-6)
    assert transform.mean == pytest.approx(mean, rel=1e-6)
    assert transform.variance == pytest.approx(mean**2 * math.expm1(sigma**2), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "block"),
    [
        (MODEL, 20),
        (MODEL, (25,)),
        (MODEL, (20, 10, 5)),
        (xg.Exponential(range=(60, 15), azimuth=40), (30, 10)),
    ],
)
def test_lognormal_blocks_have_the_variance_of_their_points_mean(model, block, random):
    sides = np.c_[[block] * 2 if np.isscalar(block) else list(block)]
    lags = sides * np.subtract(*random.random((2, len(sides), 10**6)))
    spread = math.log(np.exp(model.covariance(*lags)).mean())
    blocks, scores = lognormal(1).for_blocks(model, block), np.linspace(-3, 3, 7)
    assert blocks.support_coefficient**2 == pytest.approx(spread, abs=1e-3)
    r = blocks.support_coefficient
    assert_allclose(blocks.inverse(scores), np.exp(r * scores + (1 - r**2) / 2), rtol=1e-5)


def test_blocks_have_the_coefficients_of_points_times_powers_of_r():
    points = TRANSFORMS[5]
    blocks = points.for_blocks(MODEL, 10)
    expected = points.hermite(12) * blocks.support_coefficient ** np.arange(12)
    assert_allclose(blocks.hermite(12), expected, atol=1e-4)
    assert points.for_blocks(xg.Nugget(1), 10).variance == pytest.approx(0, abs=1e-20)
    assert xg.Transform.from_json(blocks.to_json()).support_coefficient < 1
    with pytest.raises(xg.OptionError, match="of blocks already"):
        blocks.for_blocks(MODEL, 20)
    with pytest.raises(xg.ModelError, match="total sill of 1"):
        points.for_blocks(xg.Spherical(sill=2, range=5), 10)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_storage_changes_nothing(transform):
    scores = np.linspace(-7, 7, 57)
    for copy in xg.Transform.from_json(transform.to_json()), pickle.loads(pickle.dumps(transform)):
        assert copy == transform
        assert hash(copy) == hash(transform)
        assert (copy.inverse(scores) == transform.inverse(scores)).all()
    with pytest.raises(AttributeError, match="immutable"):
        transform.lmbda = 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer than this xgeostat"),
        ({"kind": "os.system"}, "Unknown kind"),
        ({"format": "xgeostat.model"}, "transform is damaged"),
        ({"scores": [1, 0, 2, 3, 4, 5, 6]}, "damaged: The scores of an anamorphosis must rise"),
        ({"values": "many"}, "damaged"),
        ({"tails": []}, "damaged"),
        ({"tails": [{"kind": "linear", "slope": -1, "rate": 0, "scale": 1}] * 2}, "damaged"),
        ({"kind": "box_cox"}, "damaged: it lacks 'lmbda'"),
    ],
)
def test_damaged_transforms_say_what_is_wrong(change, message):
    with pytest.raises(xg.ModelError, match=message):
        xg.Transform.from_json(json.dumps(json.loads(TRANSFORMS[0].to_json()) | change))


def test_functions_keep_labels_and_laziness(no_compute):
    values = xr.DataArray([1.0, 4.0], {"station": ["a", "b"]}).chunk()
    with no_compute():
        scores = xg.BoxCox(0.5).forward(values)
    assert scores.sel(station="b") == pytest.approx(2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xg.Anamorphosis([0, 1], [1, 2], tails="exponental"), "Did you mean 'exponential'"),
        (lambda: xg.Anamorphosis([0, 1], [1, 2], bounds=(0, 1.5)), "beyond the bounds"),
        (lambda: xg.Anamorphosis([0, 1], [1, 2], bounds=0), "bounds must be"),
        (lambda: xg.Anamorphosis([0, 1], [2, 1]), "never fall"),
        (lambda: xg.Anamorphosis([0], [2]), "2 or more"),
        (lambda: xg.BoxCox(-1), "needs largest="),
        (lambda: xg.BoxCox("log"), "must be a number"),
    ],
)
def test_bad_transforms_are_refused(make, message):
    with pytest.raises(xg.GeostatError, match=message):
        make()


@pytest.mark.parametrize(
    ("fields", "exact"),
    [
        ('"kind": "logit"', scipy.special.expit),
        (
            '"kind": "margin", "name": "lognorm", "parameters": {"s": 2, "loc": 0, "scale": 3}',
            lambda scores: 3 * np.exp(2 * scores),
        ),
    ],
)
def test_the_stored_transforms_of_fits_open(fields, exact):
    text = f'{{"format": "xgeostat.transform", "version": 1, {fields}}}'
    transform, scores = xg.Transform.from_json(text), np.linspace(-3, 3, 7)
    np.testing.assert_allclose(transform.inverse(scores), exact(scores))
    assert json.loads(transform.to_json()) == json.loads(text)
