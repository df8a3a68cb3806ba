"""Intervals, copulas and extended spaces, which were each made alone, in one fit."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgeostat as xg

FIXED = {"nugget": 0.1, "range": 900}


@pytest.fixture(scope="module")
def obs():
    return xg.datasets.meuse().isel(point=slice(0, None, 2))


@pytest.mark.parametrize("neighbors", ["all", 30])
def test_an_axis_of_an_extended_space_is_a_z_axis_for_intervals_too(obs, neighbors):
    """Only the searches differ, which Vecchia's approximation and its cavities feel a little."""
    logs = obs.assign(value=np.log(obs.zinc).clip(min=5.4))
    solid = xg.points({"x": obs.x, "y": obs.y, "z": 200 * obs.elev, "value": logs.value}, z="z")
    options = {"censored": xg.Interval(upper=5.4), "neighbors": neighbors}
    fixed = {"nugget": 0.05, "sill": 0.5, "range": 900}
    further = {"extend": "elev", "fixed": fixed | {"scale[elev]": 1.5}}
    extended = logs.geo.fit_likelihood("value", **options, **further)
    plain = solid.geo.fit_likelihood("value", fixed=fixed, **options)
    close = 1e-6 if neighbors == "all" else 0.1
    assert extended.log_likelihood == pytest.approx(plain.log_likelihood, abs=close)
    flat = logs.geo.fit_likelihood("value", fixed=fixed, **options)
    assert abs(flat.log_likelihood - plain.log_likelihood) > 1
    options["neighbors"] = "all"
    found = logs.geo.cross_validate("value", model=extended, **options)
    wanted = solid.geo.cross_validate("value", model=plain, **options)
    np.testing.assert_allclose(found.estimate, wanted.estimate, atol=1e-4)


def test_an_axis_of_an_extended_space_is_a_z_axis_for_students_copula_too(obs):
    solid = xg.points({"x": obs.x, "y": obs.y, "z": 200 * obs.elev, "zinc": obs.zinc}, z="z")
    options, fixed = {"transform": "lognorm", "copula": "student"}, FIXED | {"df": 4}
    further = {"extend": "elev", "fixed": fixed | {"scale[elev]": 1.5}}
    fits = (
        (obs, obs.geo.fit_likelihood("zinc", **options, **further)),
        (solid, solid.geo.fit_likelihood("zinc", fixed=fixed, **options)),
    )
    found, wanted = (each.geo.cross_validate("zinc", model=f, neighbors="all") for each, f in fits)
    np.testing.assert_allclose(found.variance, wanted.variance, rtol=1e-3)


def test_a_lognormal_copula_with_a_drift_is_the_log_transform_for_intervals_too(obs):
    options = {"censored": xg.Interval(upper=250), "drift": "dist"}
    copula, log = (
        obs.geo.fit_likelihood("zinc", transform=each, fixed={"range": 900}, **options)
        for each in (stats.lognorm, "log")
    )
    assert copula.log_likelihood == pytest.approx(log.log_likelihood, abs=1e-3)
    cells = xg.datasets.meuse_grid().isel(x=slice(0, None, 5), y=slice(0, None, 5))
    found, wanted = (obs.geo.krige("zinc", target=cells, model=f, **options) for f in (copula, log))
    xr.testing.assert_allclose(found["median"], wanted["median"], rtol=5e-3)


def test_students_copula_refuses_intervals(obs):
    options, low = {"transform": "lognorm", "copula": "student"}, xg.Interval(upper=250)
    with pytest.raises(xg.OptionError, match="needs a Gaussian field"):
        obs.geo.fit_likelihood("zinc", censored=low, **options)
    fit = obs.geo.fit_likelihood("zinc", fixed=FIXED | {"df": 4}, **options)
    with pytest.raises(xg.OptionError, match="needs a Gaussian field"):
        obs.geo.krige("zinc", target=obs, model=fit, censored=low)


@pytest.mark.parametrize("neighbors", ["all", 16])
def test_the_coefficients_of_a_drift_allow_for_intervals(obs, neighbors):
    logs, low = obs.assign(value=np.log(obs.zinc).clip(min=5.6)), xg.Interval(upper=5.6)
    options = {"censored": low, "drift": "dist"}
    fit = logs.geo.fit_likelihood("value", method="reml", fixed=FIXED | {"sill": 0.2}, **options)
    options |= {"model": fit.model, "neighbors": neighbors, "extras": ["coefficients", "drift"]}
    found = logs.geo.krige("value", target=logs, **options)
    np.testing.assert_allclose(found.coefficients[:, 5], fit.coefficients, rtol=1e-3)
    constant, slope = found.coefficients
    np.testing.assert_allclose(constant + slope * logs.dist, found.drift)


def test_ends_in_the_datas_units_on_scores_give_a_warning(obs):
    scores, model = obs.zinc.geo.boxcox(lmbda=0), xg.Nugget(0.1) + xg.Spherical(0.5, range=900)
    scores.geo.cross_validate(model=model, censored=xg.Interval(lower=np.log(800)))
    with pytest.warns(xg.GeostatWarning, match="Give the ends as scores"):
        scores.geo.cross_validate(model=model, censored=xg.Interval(lower=800))


def test_the_chance_that_a_block_has_any_rain_gives_a_warning(obs):
    rain, dry = (np.log(obs.zinc) - 6).clip(min=0) ** 2, xg.Interval(upper=0)
    fit = rain.geo.fit_likelihood(transform=xg.BoxCox(0.5), censored=dry, fixed=FIXED)
    options = {"target": obs, "model": fit, "censored": dry, "block": 40}
    assert rain.geo.krige(thresholds=0.05, **options).exceedance.min() < 0.1
    with pytest.warns(xg.GeostatWarning, match="Give a threshold above it"):
        rain.geo.krige(thresholds=0, **options)
