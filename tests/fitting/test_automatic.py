"""The model that kriging chooses from the samples."""

import warnings

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.benchmarks.accuracy import ours, published
from tests.support.comparisons import assert_same
from tests.support.public_data import needs_data
from tests.support.samples import as_points
from xgeostat.fitting.anisotropy import from_metric
from xgeostat.fitting.composite_likelihood import TrialModel
from xgeostat.fitting.population import Population


def field(model, count, random, axes=2):
    places = random.uniform(0, 100, (count, axes))
    return as_points(places, oracles.gaussian_field(model, places, random))


def chosen(data, **options):
    return data.geo.krige("value", target=data.isel(point=[0]), **options).geo.model


@pytest.mark.parametrize("degree", [None, 0, 1])
def test_deviance_and_its_slopes_are_those_of_a_multivariate_normal(degree, random):
    places, values, errors = (
        random.uniform(0, 9, (40, 2)),
        random.normal(size=40),
        random.random(40),
    )
    groups = Population(places, values, errors, oracles.monomials(places, degree)).usual_groups()
    metric = np.array([[0.3, 0.1], [0.1, 0.2]])
    contrasts = (
        scipy.linalg.null_space(oracles.monomials(places, degree).T)
        if degree is not None
        else np.eye(40)
    )

    def deviance(nugget, sill, metric):
        scales, angles = from_metric(metric / groups.length**2)
        model = xg.Nugget(nugget) + xg.Matern(sill, scale=scales, nu=1, **angles)
        matrix = oracles.covariance(model, places, places) + np.diag(errors) / groups.amplitude**2
        normal = scipy.stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts)
        return -2 * normal.logpdf(values @ contrasts / groups.amplitude) - normal.dim * np.log(
            2 * np.pi
        )

    found, step = groups.gradient(TrialModel(xg.Matern(scale=1, nu=1), 0.2, 0.7, metric)), 1e-6
    shear = step * np.array([[1, 2], [2, -1]])
    moved = [(0.2 + step, 0.7, metric), (0.2, 0.7 + step, metric), (0.2, 0.7, metric + shear)]
    assert found.deviance == pytest.approx(deviance(0.2, 0.7, metric))
    slopes = [step * found.nugget, step * found.sill, np.vdot(found.metric, shear)]
    assert_allclose(slopes, [deviance(*trial) - found.deviance for trial in moved], rtol=1e-3)


@pytest.mark.quick_cases("layered")
@pytest.mark.parametrize(
    ("truth", "axes"),
    [
        (xg.Nugget(0.2) + xg.Spherical(range=20), 2),
        (xg.Nugget(0.02) + xg.Matern(range=25, nu=2.5), 2),
        (xg.Nugget(0.1) + xg.Exponential(range=(45, 12), azimuth=130), 2),
        (xg.Nugget(0.05) + xg.Exponential(range=(150, 150, 25)), 3),
        (xg.Nugget(0.02) + xg.Spherical(range=(120, 50, 20), azimuth=40, dip=30), 3),
        (xg.Nugget(0.1) + xg.Exponential(range=3), 1),
    ],
    ids=["spherical", "smooth", "anisotropic", "layered", "tilted", "line"],
)
def test_choice_is_near_the_truth_where_kriging_uses_it(truth, axes, random):
    data = field(truth, 1200, random, axes)
    model = chosen(data)
    lags = random.normal(size=(axes, 200)) * [0.2, 2, 6][axes - 1]
    assert np.abs(np.log(model(*lags) / truth(*lags))).mean() < 0.15
    assert np.size(model.structures[1].range) == np.size(truth.structures[1].range)
    check, best = (data.geo.cross_validate(model=each) for each in (model, truth))
    assert check.rmse < 1.02 * best.rmse
    assert check.z_score_variance == pytest.approx(1, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [np.positive, np.exp])
def test_isotropic_fields_stay_isotropic(transform, random):
    truth = xg.Nugget(0.1) + xg.Spherical(range=35)
    models = [chosen(transform(field(truth, 150, random))) for _ in range(10)]
    assert sum(np.size(model.structures[1].range) > 1 for model in models) <= 1


@pytest.mark.slow
def test_noise_is_recognised(random):
    for count in 30, 200, 3000:
        with pytest.warns(xg.GeostatWarning, match="no spatial structure"):
            chosen(as_points(random.uniform(0, 1, (count, 2)), random.normal(size=count)))


def test_choice_ignores_units_order_and_drift(random):
    data = field(xg.Nugget(0.1) + xg.Exponential(range=(60, 15), azimuth=20), 300, random)
    model, lags = chosen(data, drift="linear"), random.normal(0, 10, (2, 20))
    other = (data + 3 * data.x).isel(point=random.permutation(300)) * 1e-6
    other = chosen(other.assign_coords(x=other.x * 1e6 + 5e9, y=other.y * 1e6), drift="linear")
    assert_allclose(other(*lags * 1e6) * 1e12, model(*lags), rtol=5e-3)


def test_anisotropy_in_longitude_and_latitude(random):
    data = field(xg.Nugget(0.05) + xg.Exponential(range=(70, 15), azimuth=60), 400, random)
    obs = xg.points({"lon": 10 + data.x / 50, "lat": 60 + data.y / 100, "value": data.value})
    grid = obs.geo.grid(resolution=0.2)
    result = obs.geo.krige(target=grid)
    assert result.geo.model.structures[1].azimuth == pytest.approx(60, abs=10)
    assert_same(result, obs.geo.krige(target=grid, model=result.geo.model))
    assert_same(obs.geo.cross_validate(), obs.geo.cross_validate(model=result.geo.model))
    wide = xg.points({"lon": data.x, "lat": data.y - 50, "value": data.value})
    assert np.size(chosen(wide).structures[1].range) == 1


def test_indicators_get_a_linear_start(obs):
    models = chosen(obs, indicator=[-0.5, 0, 0.5]).values()
    assert {model.structures[1].family for model in models} <= {"spherical", "exponential"}


def test_rain_that_falls_in_one_corner(random):
    data = field(xg.Exponential(range=30), 1500, random)
    rain = data.assign(value=(data.value + 2).clip(0) * (data.x + data.y < 40))
    assert rain.geo.cross_validate().rmse < 0.6 * rain.value.std()


def test_nested_names_and_too_few_samples(obs):
    families = [part.family for part in chosen(obs, model="Gaussian + linear").structures]
    assert families == ["nugget", "gaussian", "linear"]
    assert chosen(obs, model=["gaussian", "linear"]) == chosen(obs, model="gaussian+linear")
    with pytest.raises(xg.DataError, match=r"give model=\. They lie at only 3"):
        chosen(obs.isel(point=[0, 1, 2]))


@needs_data
@pytest.mark.parametrize(
    ("name", "gstat"), [("Swiss rainfall, 100 to 367", 64.64896), ("GSLIB's cluster.dat", 4.941307)]
)
def test_published_problems_against_gstat(name, gstat):
    assert ours(published()[name][0]) < 0.98 * gstat


@pytest.mark.parametrize("jitter", [1e-2, 1e-9])
def test_replicates_at_every_site(jitter, random):
    sites = field(xg.Exponential(range=80), 45, random).isel(point=np.arange(225) // 5)
    data = (sites + random.normal(0, 0.3, 225)).assign_coords(
        x=sites.x + random.normal(0, jitter, 225)
    )
    model = chosen(data)
    assert model.nugget == pytest.approx(0.09, rel=0.3)
    assert 25 < np.max(model.structures[1].range) < 400


def test_noiseless_surfaces_are_followed_closely(random, grid):
    obs = as_points(random.uniform(0, 100, (150, 2)), np.zeros(150))
    bowl = obs.assign(value=(obs.x - 50) ** 2 + (obs.y - 50) ** 2).geo.krige(target=grid)
    assert abs(bowl.estimate - (grid.x - 50) ** 2 - (grid.y - 50) ** 2).mean() < 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*follow a trend")
        plane = obs.assign(value=2 * obs.x + obs.y).geo.krige(target=grid)
    assert abs(plane.estimate - 2 * grid.x - grid.y).max() < 0.05


def test_range_on_its_bound_warns(obs):
    with pytest.warns(xg.GeostatWarning, match="bound of its search: a range of 30 times"):
        chosen(obs.assign(value=np.sin(obs.x / 10)))


def test_one_outlier_among_thousands_is_seen(random):
    x, y = random.uniform(0, 100, (2, 5000))
    values = np.sin(x / 20) + np.cos(y / 15) + 10 * (np.arange(5000) == 0)
    check = xg.points({"x": x, "y": y, "value": values}).geo.cross_validate()
    assert 0.5 < check.z_score_variance < 2
    assert check.estimate.min() > -2.2


def test_few_samples_beyond_the_drift_warn(obs):
    with pytest.warns(xg.GeostatWarning, match="only 2 sample"):
        chosen(obs.isel(point=slice(5)), drift="linear")
