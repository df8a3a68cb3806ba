"""Each sampler against quadrature of its posterior, on a problem that is small enough for that."""

import itertools

import numpy as np
import pytest
import scipy
from arviz_stats.base import array_stats

import xgeostat as xg
from tests import oracles
from tests.support.inference import exponential, simulated, sizes
from tests.support.samples import as_points, places_of

CHAINS = {"chains": 2, "draws": 2500, "warmup": 300, "seed": 5}


def nodes(*priors, count):
    """Return equally probable points under some independent priors, as rows."""
    shares = (np.arange(count) + 0.5) / count
    return np.array([*itertools.product(*(prior.ppf(shares) for prior in priors))])


def assert_mean(drawn, values, log_weights):
    """Allow four of the chains' standard errors, which must be too few to hide the data."""
    exact = np.average(values, weights=np.exp(log_weights - np.max(log_weights)))
    error = 4 * float(array_stats.mcse(drawn.values))
    assert abs(drawn.mean().item() - exact) < error < 0.3 * drawn.std().item()


def assert_drift(drawn, moments, log_weights):
    means, variances = np.transpose(moments)
    assert_mean(drawn, means, log_weights)
    centre = drawn.mean().item()
    assert_mean(
        abs(drawn - centre),
        scipy.stats.foldnorm.mean(abs(means - centre) / variances**0.5, scale=variances**0.5),
        log_weights,
    )


def flat_drift(matrix, values):
    """Return the log-likelihood, and the mean and variance of the constant."""
    ones = np.ones((len(values), 1))
    return oracles.integrated_log_density(matrix, ones, values), *(
        a.item() for a in oracles.regression(matrix, ones, values)
    )


@pytest.mark.slow
def test_a_parametric_model(random):
    obs = simulated(random, count=14)
    priors = {"sill": scipy.stats.gamma(3, scale=0.8), "range": scipy.stats.uniform(5, 150)}
    draws = obs.geo.fit_bayes(priors=priors, fixed={"nugget": 0.2}, **CHAINS).draws
    grid = nodes(*priors.values(), count=40)
    models = [exponential(0.2, *row) for row in grid]
    found = np.array(
        [flat_drift(oracles.sample_covariance(model, obs), obs.value.values) for model in models]
    )
    assert_mean(draws.sill, grid[:, 0], found[:, 0])
    assert_mean(draws["range"], grid[:, 1], found[:, 0])
    assert_drift(draws.coefficients[..., 0], found[:, 1:], found[:, 0])


@pytest.mark.slow
def test_the_default_priors_are_the_documented_ones(random):
    obs = simulated(random, count=10)
    draws, values = obs.geo.fit_bayes(mean=3, **CHAINS).draws, obs.value.values
    spread = np.sqrt(np.mean((values - 3) ** 2))
    diameter = np.hypot(*np.ptp(places_of(obs), axis=0))
    roots = [scipy.stats.expon(scale=factor * spread) for factor in (1, 2)]
    grid = nodes(*roots, scipy.stats.lognorm(1.2, scale=diameter / 4), count=40)
    lags = scipy.spatial.distance_matrix(places_of(obs), places_of(obs))
    nugget, sill, length = grid.T[..., None, None]
    matrices = nugget**2 * np.eye(10) + sill**2 * np.exp(-3 * lags / length)
    squares = np.linalg.solve(matrices, values - 3) @ (values - 3)
    weights = -(np.linalg.slogdet(matrices)[1] + squares) / 2
    assert_mean(draws.nugget**0.5, grid[:, 0], weights)
    assert_mean(draws.sill**0.5, grid[:, 1], weights)
    assert_mean(np.log(draws["range"]), np.log(grid[:, 2]), weights)


@pytest.mark.slow
def test_a_box_cox_power(random):
    obs = np.exp(simulated(random, count=14, mean=1))
    priors = {"lmbda": scipy.stats.uniform(-1, 2), "sill": scipy.stats.gamma(3)}
    options = {"transform": "boxcox", "fixed": {"nugget": 0, "range": 30}}
    draws, values = obs.geo.fit_bayes(priors=priors, **options, **CHAINS).draws, obs.value.values
    grid, unit = (
        nodes(*priors.values(), count=50),
        oracles.sample_covariance(xg.Exponential(range=30), obs),
    )
    found = np.array(
        [flat_drift(sill * unit, scipy.special.boxcox(values, own)) for own, sill in grid]
    )
    weights = found[:, 0] + (grid[:, 0] - 1) * np.log(values).sum() * 13 / 14
    assert_mean(draws.lmbda, grid[:, 0], weights)
    assert_mean(draws.sill, grid[:, 1], weights)
    assert_drift(draws.coefficients[..., 0], found[:, 1:], weights)


@pytest.mark.slow
def test_an_azimuth_on_either_side_of_north(random):
    held = {"nugget": 0.1, "sill": 1, "range": 80, "ratio": 0.25}

    def model(azimuth):
        return xg.Nugget(0.1) + xg.Exponential(range=(80, 20), azimuth=azimuth)

    obs = simulated(random, model(2), 30)
    drawn = obs.geo.fit_bayes(fixed=held, mean=3, **CHAINS).draws.azimuth
    azimuths = np.arange(180.0)
    weights = [oracles.log_density(model(own), obs, obs.value.values, 3) for own in azimuths]
    for wave in np.sin, np.cos:
        assert_mean(wave(np.radians(2 * drawn)), wave(np.radians(2 * azimuths)), weights)


@pytest.mark.quick_cases("1")
@pytest.mark.parametrize("axes", [1, 2])
def test_flexible_heights_and_a_nugget(random, axes):
    obs, shape = simulated(random, count=13, axes=axes), (2, 1)[:axes]
    priors = {"heights": scipy.stats.expon(scale=0.2**axes), "nugget": scipy.stats.uniform(0, 2)}
    options = {"model": "flexible", "pieces": shape, "support": 50}
    draws = obs.geo.fit_bayes(priors=priors, **options, **CHAINS).draws
    grid = nodes(priors["heights"], *priors.values(), count=18)
    models = [xg.Nugget(row[2]) + xg.Flexible(row[:2].reshape(shape), 50) for row in grid]
    found = np.array(
        [flat_drift(oracles.sample_covariance(model, obs), obs.value.values) for model in models]
    )
    assert_mean(draws.nugget, grid[:, 2], found[:, 0])
    assert_mean(draws.heights.sum(draws.heights.dims[2:]), grid[:, :2].sum(axis=1), found[:, 0])
    assert_drift(draws.coefficients[..., 0], found[:, 1:], found[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 2), (1, 3)])
def test_flexible_heights_see_direction_under_a_gaussian_drift(random, shape):
    truth = xg.Nugget(0.1) + xg.Flexible(np.eye(2) / 40, 60)
    obs, prior = simulated(random, truth, 30), scipy.stats.expon(scale=0.02)
    options = {"model": "flexible", "pieces": shape, "support": 60, "fixed": {"nugget": 0.1}}
    drift = xg.GaussianPrior(2, 0.25)
    draws = obs.geo.fit_bayes(priors={"heights": prior}, mean=drift, **options, **CHAINS).draws
    grid = prior.ppf(scipy.stats.qmc.Sobol(np.prod(shape), seed=1).random(4096))
    models = [xg.Nugget(0.1) + xg.Flexible(row.reshape(shape), 60) for row in grid]
    normal = scipy.stats.multivariate_normal
    weights = [
        normal(np.full(30, 2), oracles.sample_covariance(own, obs) + 0.25).logpdf(obs.value)
        for own in models
    ]
    for name, sign in ("north-east", 1), ("south-east", -1):
        drawn = draws.semivariance.sel(direction=name).isel(lag=19)
        step = drawn.lag.item() * 0.5**0.5
        assert_mean(drawn, [model(step, sign * step) for model in models], weights)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "counts"), [("poisson", [0, 9, 2]), ("binomial", [0, 6, 1])])
def test_counts(family, counts):
    """So few counts are far from Gaussian. The constant is part of the link's covariance here."""
    obs = as_points(np.array([[0.0, 0], [10, 0], [0, 30]]), counts).assign(
        size=("point", [4, 6, 2])
    )
    prior, unit = scipy.stats.gamma(2), oracles.sample_covariance(xg.Exponential(range=40), obs)
    options = {"fixed": {"nugget": 0, "range": 40}, "mean": xg.GaussianPrior(-0.5, 1)}
    draws = obs.geo.fit_bayes(
        "value", priors={"sill": prior}, **options, **sizes(family), **CHAINS
    ).draws
    links = np.array([*itertools.product(np.linspace(-11, 9, 41), repeat=3)])
    sills = nodes(prior, count=60)[:, 0]
    weights = [
        scipy.stats.multivariate_normal([-0.5] * 3, own * unit + 1).logpdf(links) for own in sills
    ]
    weights = (weights + oracles.count_density(family, obs, links)).ravel()
    assert_mean(draws.sill, np.repeat(sills, len(links)), weights)
    drawn = (draws.latent + draws.coefficients[..., 0]).sortby(["y", "x"])
    for number in range(3):
        exact = np.tile(links[:, number], len(sills))
        assert_mean(drawn[..., number], exact, weights)
        assert_mean(drawn[..., number] ** 2, exact**2, weights)
