"""Intrinsic random functions of order k."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import both
from tests.support.samples import as_points

GC = xg.GeneralizedCovariance
MODELS = {
    "linear": GC(linear=0.05),
    "linear of order 2": GC(linear=0.05, order=2),
    "cubic": xg.Nugget(0.01) + GC(cubic=1e-4),
    "quintic": xg.Nugget(0.1) + GC(quintic=1e-7),
    "all terms": xg.Nugget(0.1) + GC(linear=0.02, cubic=1e-5, quintic=1e-8),
    "nested": xg.Spherical(range=20) + xg.Power(0.01, exponent=1.5) + GC(cubic=1e-5),
}


def order_of(model):
    return model.structures[-1].order


def compare(model, axes, count, random, block=None):
    places, values = random.uniform(0, 100, (80, axes)), random.normal(size=80)
    targets = np.vstack([random.uniform(40, 46, (20, axes)), random.uniform(-20, 120, (10, axes))])
    options = {"model": model, "neighbors": count, "block": block, "diagnostics": True}
    result = as_points(places, values).geo.krige(target=as_points(targets), **options)
    offsets = block and oracles.subcells([block] * axes)
    expected = oracles.krige(
        model, places, values, targets, count, degree=order_of(model), offsets=offsets
    )
    assert not result.status.any()
    assert_allclose(both(result), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.quick_cases("*-2-None-*", "nested-*")
@pytest.mark.parametrize("count", [24, 80], ids=["moving", "global"])
@pytest.mark.parametrize("block", [None, 15])
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("name", MODELS)
def test_kriging_equals_the_dense_system(name, axes, block, count, random):
    compare(MODELS[name], axes, count, random, block)


@pytest.mark.parametrize(("axes", "bound"), [(1, (40 / 3) ** 0.5), (2, 10 / 3), (3, 10**0.5)])
def test_cubic_term_may_be_negative_down_to_its_bound(axes, bound, random):
    for count in 24, 80:
        compare(GC(linear=1, cubic=-bound * 1e-3, quintic=1e-6), axes, count, random)
    with pytest.raises(xg.ModelError, match=f"{axes}-D: cubic must be at least"):
        compare(GC(linear=1, cubic=-bound * 1.001e-3, quintic=1e-6), axes, 24, random)


def test_cubic_covariance_on_a_line_is_the_natural_spline(random):
    x, values = np.arange(12) + random.uniform(0, 0.5, 12), random.normal(size=12)
    target = xg.points({"x": np.linspace(x[0], x[-1], 50)})
    result = xg.points({"x": x, "value": values}).geo.krige(target=target, model=GC(cubic=1))
    assert_allclose(result.estimate, CubicSpline(x, values, bc_type="natural")(target.x), atol=1e-9)


def test_on_the_sphere(random):
    degrees, values = random.uniform([0, -40], [90, 40], (110, 2)), random.normal(size=100)
    model, places = xg.Nugget(0.1) + GC(linear=1e-6, cubic=1e-19), oracles.on_sphere(degrees)
    obs = as_points(degrees[:100], values).rio.write_crs(4326)
    result = obs.geo.krige(target=as_points(degrees[100:]), model=model)
    expected = oracles.krige(model, places[:100], values, places[100:], 32, degree=1)
    assert_allclose(both(result), expected, atol=1e-9)


def simulate(model, places, random):
    """Draw the increments of the model's order, whose covariance is a plain one."""
    drift = oracles.monomials(places / 100, order_of(model))
    contrasts = np.linalg.svd(drift)[0][:, drift.shape[1] :]
    covariance = contrasts.T @ oracles.covariance(model, places, places) @ contrasts
    return contrasts @ np.linalg.cholesky(covariance) @ random.normal(size=len(covariance))


def fitted(places, values, **options):
    obs = as_points(places, values)
    options = {"target": obs.isel(point=[0]), "model": "generalized_covariance"} | options
    return obs.geo.krige(**options).geo.model


@pytest.mark.quick_cases("truth1-*")
@pytest.mark.parametrize(
    ("truth", "trend", "order"),
    [
        (xg.Nugget(0.2) + GC(linear=0.1), 0, 0),
        (xg.Nugget(0.2) + GC(linear=0.1), 1, 1),
        (xg.Nugget(0.2) + GC(linear=0.1), 2, 2),
        (xg.Nugget(0.2) + GC(cubic=0.01), 0, 1),
        (xg.Nugget(0.2) + GC(quintic=1e-3), 0, 2),
    ],
)
def test_fit_finds_the_order_and_the_coefficients(truth, trend, order, random):
    places = random.uniform(0, 100, (900, 2))
    x, y = places.T - 50
    values = simulate(truth, places, random) + [0, x - y, 0.05 * (x * y + x * x)][trend]
    model = fitted(places, values)
    assert order_of(model) == order
    assert model.nugget == pytest.approx(0.2, rel=0.4)
    strongest = np.argmax(truth.structures[1].coefficients)
    ours, theirs = (part.structures[1].coefficients[strongest] for part in (model, truth))
    assert ours == pytest.approx(theirs, rel=0.3)
    check = as_points(places, values).geo.cross_validate(model=model)
    assert check.z_score_variance == pytest.approx(1, abs=0.15)


def test_fit_does_not_depend_on_units_and_takes_the_order_from_the_drift(obs):
    places, values = np.c_[obs.x, obs.y], obs.value.values
    for order, drift in enumerate(["constant", "linear", "quadratic"]):
        model, scaled = (
            fitted(places, values, drift=drift),
            fitted(1e6 * places, 1e-6 * values, drift=drift),
        )
        assert order_of(model) == order
        assert_allclose(1e12 * scaled([1e6, 2e7]), model([1, 20]), rtol=1e-4)


def test_fit_to_survey_lines(random):
    places = np.array([(x, y) for x in range(0, 800, 200) for y in range(0, 500, 10)], float)
    values = simulate(xg.Nugget(0.2) + GC(linear=0.01), places, random) + places @ [0.1, 0.1]
    obs = as_points(places, values)
    result = obs.geo.krige(target=obs.geo.grid(resolution=20), model="generalized_covariance")
    assert result.estimate.notnull().all()
    for _ in range(4):
        values = simulate(xg.Nugget(0.2) + GC(linear=0.01), places, random) + places @ [3e-3, 3e-3]
        assert (
            len({order_of(fitted(places, k * values, neighbors=60)) for k in (1e-6, 1, 1e6)}) == 1
        )


def test_fit_to_a_field_that_is_mostly_zero(random):
    places = random.uniform(0, 1000, (20_000, 2))
    model = fitted(places, np.maximum(10 - np.hypot(*(places - 300).T), 0))
    assert model.total_sill == np.inf


def test_far_clusters_do_not_blur_each_other(random):
    near = 10 * np.indices((10, 10)).reshape(2, -1).T + random.uniform(0, 5, (100, 2))
    places, values = np.vstack([near, near + 2e5]), np.tile(np.sin(near[:, 0] / 30), 2)
    obs, model, targets = (
        as_points(places, values),
        GC(quintic=1e-7),
        random.uniform(0, 90, (20, 2)),
    )
    result = obs.geo.krige(target=as_points(targets), model=model)
    assert_allclose(
        both(result), oracles.krige(model, places, values, targets, 32, degree=2), atol=1e-8
    )
    with pytest.raises(xg.ModelError, match="Use a moving neighbourhood"):
        obs.geo.krige(target=as_points(targets), model=model, neighbors="all")


def test_fit_allows_for_errors_and_covariates(random):
    places, extra = random.uniform(0, 100, (600, 2)), random.normal(size=600)
    obs = as_points(places, simulate(xg.Nugget(0.5) + GC(linear=0.1), places, random) + 9 * extra)
    obs = obs.assign(extra=("point", extra))
    options = {"model": "generalized_covariance", "drift": "extra", "error_variance": 0.4}
    model = obs.geo.krige("value", target=obs, **options).geo.model
    assert (model.nugget, model.structures[1].linear) == pytest.approx((0.1, 0.1), abs=0.09)


def test_fit_of_degenerate_data(random):
    places = random.uniform(0, 100, (60, 2))
    assert fitted(places, places @ [2, 3]) == GC(order=1)
    along = np.c_[places[:, 0], 2 * places[:, 0]]
    assert order_of(fitted(along, places[:, 0] ** 2 + random.normal(size=60))) == 0
    with pytest.raises(xg.DataError, match=r"5 samples.* too few"):
        fitted(places[:5], places[:5, 0])


@pytest.mark.parametrize("name", MODELS)
def test_storage(name):
    model = MODELS[name]
    assert xg.Model.from_json(model.to_json()) == pickle.loads(pickle.dumps(model)) == model
    assert eval(repr(model.structures[-1]), vars(xg)) == model.structures[-1]
    assert GC(linear=1) != GC(linear=1, order=1)


def test_format_1():
    text = (
        '{"format": "xgeostat.model", "version": 1, "structures": [{"family": '
        '"generalized_covariance", "linear": 2.0, "cubic": 0.5, "quintic": 0.0, "order": 2}]}'
    )
    assert xg.Model.from_json(text) == GC(linear=2, cubic=0.5, order=2)


def test_mistakes(obs):
    for options in (
        {"linear": -1},
        {"cubic": -1},
        {"cubic": 1, "order": 0},
        {"order": 3},
        {"order": 0.5},
    ):
        with pytest.raises(xg.ModelError):
            GC(**options)
    with pytest.raises(xg.OptionError, match="fitted to the samples"):
        obs.geo.variogram().geo.fit("generalized_covariance")
    with pytest.raises(xg.ModelError, match="no way to estimate"):
        obs.geo.krige(target=obs, model=GC(cubic=1), extras="drift")
