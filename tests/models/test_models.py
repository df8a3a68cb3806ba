"""Variogram models as values: their formulas, validity and stored form."""

import copy
import json
import math
import pickle

import mpmath
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.models import CASES, MODELS

BOUNDED = [xg.Spherical, xg.Cubic, xg.Exponential, xg.Gaussian, xg.Matern, xg.Wave]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (xg.Spherical(2, range=10), 2 * (0.75 - 0.0625)),
        (xg.Cubic(2, range=10), 2 * (7 / 4 - 35 / 32 + 7 / 64 - 3 / 512)),
        (xg.Exponential(2, scale=10), 2 - 2 * math.exp(-0.5)),
        (xg.Gaussian(2, scale=10), 2 - 2 * math.exp(-0.25)),
        (xg.Matern(2, scale=10, nu=0.5), 2 - 2 * math.exp(-0.5)),
        (xg.Matern(2, scale=10, nu=1.5), 2 - 3 * math.exp(-0.5)),
        (xg.Wave(2, scale=10), 2 - 4 * math.sin(0.5)),
        (xg.Power(2, exponent=0.5), 2 * math.sqrt(5)),
        (xg.Linear(2), 10),
        (xg.Nugget(2), 2),
    ],
)
def test_closed_forms(model, expected):
    assert [model(5), model(-5), model(3, 4), model(0, 3, 4)] == pytest.approx([expected] * 4)
    assert model(0) == 0
    assert np.isnan(model(np.nan))


@pytest.mark.parametrize("nu", [0.01, 0.3, 1, 2.5, 19.9, 20.1, 75, 400])
def test_matern_of_any_order(nu):
    distances = np.array([1e-14, 1e-6, 1e-2, 0.3, 1, 2.1, 4.3, 9.1]) * max(1, nu**0.5)
    with mpmath.workdps(40):
        factor = 2 / mpmath.gamma(nu)
        exact = [
            float(1 - factor * mpmath.mpf(h / 2) ** nu * mpmath.besselk(nu, h)) for h in distances
        ]
    assert_allclose(xg.Matern(scale=1, nu=nu)(distances), exact, rtol=0, atol=1e-13)


def test_matern_tends_to_gaussian():
    distances = np.linspace(0, 30, 20)
    assert_allclose(
        xg.Matern(range=10, nu=1e9)(distances), xg.Gaussian(range=10)(distances), atol=1e-8
    )


@pytest.mark.parametrize("family", BOUNDED)
def test_range_is_where_correlation_ends(family):
    model = family(sill=2, range=70)
    left = 0 if family in (xg.Spherical, xg.Cubic, xg.Wave) else math.exp(-3)
    assert model.covariance(70) == pytest.approx(2 * left, abs=1e-13)
    assert model.covariance(69) > 2 * left
    assert family(sill=2, scale=model.scale) == model
    assert model(np.inf) == pytest.approx(2)


@pytest.mark.parametrize(("name", "axes"), CASES)
def test_every_model_is_conditionally_negative_definite(name, axes, random):
    places = random.uniform(0, 60, (60, axes))
    centering = np.eye(60) - 1 / 60
    matrix = centering @ oracles.semivariances(MODELS[name], places, places) @ centering
    assert np.linalg.eigvalsh(matrix).max() < 1e-10


def test_anisotropy_follows_the_compass():
    model, half = xg.Spherical(range=(100, 20), azimuth=30), xg.Spherical(range=1)(0.5)
    assert model(50) == pytest.approx(half)
    assert model(25, 25 * 3**0.5) == pytest.approx(half)
    assert model(5 * 3**0.5, -5) == pytest.approx(half)
    rising = xg.Spherical(range=(100, 20, 10), azimuth=90, dip=30)
    assert rising(25 * 3**0.5, 0, 25) == pytest.approx(half)
    assert rising(25 * 3**0.5, 0, -25) == 1


def test_zonal_structure_ignores_its_infinite_axis():
    model = xg.Exponential(scale=(np.inf, 10), azimuth=90)
    assert model(1e6, 0) == 0
    assert model(1e6, 10) == pytest.approx(1 - math.exp(-1))


def test_models_are_values():
    first, second = xg.Spherical(0.5, range=9), xg.Exponential(0.25, range=30)
    model = first + xg.Nugget(0.125) + second + xg.Nugget(0.125)
    assert model.structures == (xg.Nugget(0.25), first, second)
    assert (model.nugget, model.total_sill) == (0.25, 1)
    assert len({model, sum([second, first, xg.Nugget(0.25)]), copy.deepcopy(model)}) == 1
    assert len({first, first + first, xg.Cubic(0.5, range=9), xg.Spherical(0.5, range=8)}) == 4
    for change in lambda: setattr(first, "sill", 2), lambda: delattr(first, "_weight"):
        with pytest.raises(AttributeError, match="immutable"):
            change()


def test_unbounded_model_has_no_covariance():
    assert xg.Linear().total_sill == np.inf
    with pytest.raises(xg.ModelError, match="unbounded"):
        xg.Linear().covariance(1)


def test_labels_and_laziness_pass_through_a_model(no_compute):
    distance = xr.DataArray([1.0, 2.0], coords={"lag": [1, 2]}, attrs={"units": "m"}).chunk()
    with no_compute():
        result = xg.Linear(3)(distance)
    xr.testing.assert_identical(result.compute(), xr.DataArray([3.0, 6.0], coords={"lag": [1, 2]}))


@pytest.mark.parametrize("name", MODELS)
def test_json_and_pickle(name):
    model = MODELS[name]
    json.loads(model.to_json(), parse_constant=pytest.fail)
    for restored in xg.Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model)):
        assert restored == model
        assert repr(restored) == repr(model)


@given(
    family=st.sampled_from(BOUNDED),
    sill=st.floats(0, 1e12),
    lengths=st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=3),
    keyword=st.sampled_from(["range", "scale"]),
)
def test_json_keeps_every_bit(family, sill, lengths, keyword):
    model = family(sill, **{keyword: lengths})
    restored = xg.Model.from_json(model.to_json())
    assert (restored.sill, restored.range, restored.scale) == (sill, model.range, model.scale)
    assert np.ravel(getattr(restored, keyword)).tolist() == lengths


def stored(*structures, version=1):
    return json.dumps({"format": "xgeostat.model", "version": version, "structures": structures})


def test_format_version_1_stays_readable():
    angles = {"azimuth": 30, "dip": 10, "rake": 5}
    text = stored(
        {"family": "nugget", "sill": 0.1},
        {"family": "spherical", "sill": 1, "range": [9, "inf", 3], **angles},
        {"family": "exponential", "sill": 2, "scale": 4},
        {"family": "gaussian", "sill": 3, "range": 5},
        {"family": "matern", "sill": 4, "scale": 6, "nu": 0.8},
        {"family": "cubic", "sill": 5, "range": 7},
        {"family": "wave", "sill": 6, "scale": 8},
        {"family": "power", "slope": 7, "exponent": 1.5, "ratio": [0.5, 0.25]},
        {"family": "linear", "slope": 8},
    )
    assert xg.Model.from_json(text).structures == (
        xg.Nugget(0.1),
        xg.Spherical(1, range=(9, np.inf, 3), **angles),
        xg.Exponential(2, scale=4),
        xg.Gaussian(3, range=5),
        xg.Matern(4, scale=6, nu=0.8),
        xg.Cubic(5, range=7),
        xg.Wave(6, scale=8),
        xg.Power(7, exponent=1.5, ratio=(0.5, 0.25)),
        xg.Linear(8),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xg.Nugget(1).to_json()[:-5], "damaged: it is not JSON"),
        (None, "damaged"),
        ("[1]", "damaged"),
        (stored(), "damaged: it lists no structures"),
        (stored(3), "damaged.*names no family"),
        (stored({"family": "nugget", "sill": 1}, version="1"), "damaged: its version"),
        (stored({"family": "nugget", "sill": 1}, version=2), "version 2, which is newer"),
        (stored({"family": "os.system"}), "Unknown family 'os.system'"),
        (stored({"family": "nugget", "sill": "1 + 1"}), "damaged: sill must be a number"),
        (stored({"family": "nugget", "sill": 1, "range": 2}), "damaged.*range"),
        (stored({"family": "matern", "sill": 1, "range": 2}), "damaged.*lacks nu"),
    ],
)
def test_unreadable_models_say_why(text, message):
    with pytest.raises(xg.ModelError, match=message):
        xg.Model.from_json(text)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xg.Spherical(), "exactly one"),
        (lambda: xg.Spherical(range=1, scale=1), "exactly one"),
        (lambda: xg.Spherical(-1, range=1), "sill"),
        (lambda: xg.Nugget(np.nan), "sill"),
        (lambda: xg.Spherical(range=0), "positive"),
        (lambda: xg.Spherical(range="9"), "number"),
        (lambda: xg.Spherical(range=(1, 2, 3, 4)), "1 to 3"),
        (lambda: xg.Spherical(range=(np.inf, np.inf)), "finite"),
        (lambda: xg.Spherical(range=1, azimuth=30), "azimuth=30 means nothing"),
        (lambda: xg.Spherical(range=(2, 1), dip=30), "dip=30 means nothing"),
        (lambda: xg.Matern(range=1, nu=0), "nu"),
        (lambda: xg.Power(exponent=2), "exponent"),
        (lambda: xg.Linear(ratio=-1), "ratio"),
        (lambda: xg.Spherical(range=(2, 1))(1, 1, 1), "2-D model"),
    ],
)
def test_invalid_models_are_refused(make, message):
    with pytest.raises(xg.ModelError, match=message):
        make()


def test_a_numpy_duration_is_no_plain_number():
    assert xg.Spherical(range=np.timedelta64(48, "h")) == xg.Spherical(range="2 days")
