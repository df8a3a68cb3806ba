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
