"""The scores of a cross-validation, against integrals and closed forms."""

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.models import MODEL
from tests.support.samples import as_points


def scores_of(distribution, observed, span):
    """Return the mean CRPS by its integral, the coverage and the interval score."""
    steps = np.linspace(*span, 20_001)[:, None]
    crps = np.trapezoid((distribution.cdf(steps) - (steps >= observed)) ** 2, steps, axis=0)
    low, high = distribution.ppf([[0.05], [0.95]])
    outside = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    return crps.mean(), np.mean(outside == 0), np.mean(high - low + 20 * outside)


def figures(check):
    return check.crps, check.coverage, check.interval_score


@pytest.mark.parametrize("error", [None, 0.3])
def test_gaussian_scores(obs, error):
    check = obs.geo.cross_validate(model=MODEL, error_variance=error)
    normal = scipy.stats.norm(check.estimate.values, np.sqrt(check.variance.values + (error or 0)))
    assert_allclose(figures(check), scores_of(normal, obs.value.values, (-12, 12)), rtol=1e-3)
    assert check.mae == pytest.approx(abs(check.residual).mean())
    assert "pit" not in check


@pytest.mark.parametrize("way", ["back_transform", "with errors", "fit"])
def test_lognormal_scores(way):
    obs, error = xg.datasets.meuse(), 0.1 if way == "with errors" else None
    fit = obs.geo.fit_likelihood("zinc", transform="log")
    logs = obs.geo.boxcox("zinc", lmbda=0)
    logs = logs.geo.cross_validate("zinc", model=fit.model, error_variance=error)
    check = obs.geo.cross_validate("zinc", model=fit) if way == "fit" else logs.geo.back_transform()
    spreads = np.sqrt(logs.variance.values + (error or 0))
    lognormal = scipy.stats.lognorm(spreads, scale=np.exp(logs.estimate.values))
    assert_allclose(figures(check), scores_of(lognormal, obs.zinc.values, (0, 2e4)), rtol=3e-3)
    assert_allclose(check.pit, lognormal.cdf(obs.zinc), atol=0.02)
    assert_allclose(check.z_score, check.residual / check.variance**0.5)


def test_thresholds_are_scored_by_their_own_quantiles(obs):
    options = {"indicator": [-0.5, 0, 0.7], "model": MODEL, "quantiles": [0.05, 0.95]}
    check = obs.geo.cross_validate(**options)
    low, high = check["quantiles"].values
    assert check.coverage == pytest.approx(np.mean((low <= obs.value) & (obs.value <= high)))
    series = xr.concat([obs.value, -obs.value], "time").assign_coords(time=[0, 1])
    both, other = series.geo.cross_validate(**options), (-obs.value).geo.cross_validate(**options)
    assert_allclose(figures(both), np.mean([figures(check), figures(other)], axis=0))
    assert_allclose(both["quantiles"].isel(time=1), other["quantiles"])


@pytest.mark.parametrize("way", ["nscore", "autofit"])
def test_dry_gauges_do_not_blow_up_the_z_scores(way, random):
    places = random.uniform(0, 100, (400, 2))
    latent = oracles.gaussian_field(xg.Nugget(0.01) + xg.Matern(range=45, nu=1), places, random)
    rain = as_points(places, (latent - np.quantile(latent, 0.7)).clip(0) ** 2)
    if way == "autofit":
        check = rain.geo.cross_validate(model=rain.geo.autofit())
    else:
        check = rain.geo.nscore(ties="local", seed=1).geo.cross_validate().geo.back_transform()
    assert 0.7 < check.z_score_variance < 1.4
    assert check.coverage > 0.88
    assert abs(check.pit - 0.5).quantile(0.9) == pytest.approx(0.45, abs=0.025)


def test_no_scores_are_made_up_without_the_z_scores():
    logs = xg.datasets.meuse().geo.boxcox("zinc", lmbda=0).geo.cross_validate("zinc")
    check = logs.drop_vars("z_score").geo.back_transform()
    assert figures(check) == figures(logs)


@pytest.mark.parametrize("buffer", [np.array([1.0, 2.0]), False, "wide"])
def test_a_buffer_is_one_number(obs, buffer):
    with pytest.raises(xg.OptionError, match="buffer must be a number"):
        obs.geo.cross_validate(model=MODEL, buffer=buffer)
