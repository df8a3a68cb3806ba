"""Fitting the scales of covariates that extend the space."""

import json
import math

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests.oracles import extended as oracle
from tests.stored import SAMPLES, STORED, TARGETS, as_data

TRUTH = {"x": 40, "y": 40, "height": 400, "slope": 50}
OBS = oracle.terrain(300, 3, TRUTH)
FEW = OBS.isel(point=slice(80))


def gamma_of(parameters):
    lengths = {"x": parameters["scale"], "y": parameters["scale"]}
    lengths |= {name[6:-1]: value for name, value in parameters.items() if "[" in name}
    return oracle.exponential(lengths, parameters["sill"], parameters["nugget"])


def dense_log_likelihood(obs, parameters):
    matrix = parameters["sill"] + parameters["nugget"] - gamma_of(parameters)(obs, obs)
    lower = np.linalg.cholesky(matrix)
    columns = np.column_stack([np.ones(len(matrix)), obs.value])
    ones, values = scipy.linalg.solve_triangular(lower, columns, lower=True).T
    residuals = values - ones * (ones @ values) / (ones @ ones)
    return scipy.stats.norm.logpdf(residuals).sum() - np.log(lower.diagonal()).sum()


@pytest.fixture(scope="module")
def fit():
    return OBS.geo.fit_likelihood("value", extend=["height", "slope", "noise"])


def test_it_finds_the_true_scales_and_lets_a_useless_covariate_fade(fit):
    for name in "height", "slope":
        error = fit.standard_errors[f"scale[{name}]"]
        assert abs(fit.model.scales[name] - TRUTH[name]) < 2.5 * error < 2 * TRUTH[name]
    assert fit.model.scales["noise"] > 20 * OBS.noise.std()
    assert fit.aic < OBS.geo.fit_likelihood("value").aic - 30


def test_it_is_the_maximum_of_the_dense_likelihood_and_has_its_curvature(fit):
    names = ["nugget", "sill", "scale", "scale[height]", "scale[slope]"]

    def at(steps):
        moved = {n: fit.parameters[n] * np.exp(step) for n, step in zip(names, steps, strict=True)}
        return dense_log_likelihood(OBS, fit.parameters | moved)

    steps = 0.02 * np.eye(5)
    assert at(np.zeros(5)) == pytest.approx(fit.log_likelihood, abs=1e-5)
    assert max(map(at, [*steps, *-steps])) < fit.log_likelihood
    hessian = [[at(a + b) + at(-a - b) - at(a - b) - at(b - a) for a in steps] for b in steps]
    shares = np.sqrt(np.linalg.inv(-np.array(hessian) / 0.04**2).diagonal())
    found = [fit.standard_errors[name] / fit.parameters[name] for name in names]
    assert found == pytest.approx(shares, rel=0.05)


def test_a_covariate_that_has_faded_out_is_no_longer_needed():
    # Near samples differ the most in it, and so are made less alike than they are.
    line = np.arange(60.0)
    value = np.sin(line / 6) + np.sin(line / 2.1) / 4
    obs = xr.Dataset({"value": ("x", value), "odd": ("x", line % 2)}, {"x": line})
    fit = obs.geo.fit_likelihood("value", extend="odd")
    assert fit.parameters["scale[odd]"] == math.inf
    assert math.isnan(fit.standard_errors["scale[odd]"])
    assert fit.log_likelihood == pytest.approx(obs.geo.fit_likelihood("value").log_likelihood)
    stored = xg.Fit.from_json(fit.to_json())
    assert obs.geo.krige(
        "value", target=xr.Dataset(coords={"x": [3.5]}), model=stored
    ).estimate.notnull()


def test_vecchia_with_all_earlier_neighbours_is_exact():
    small = FEW.isel(point=slice(35))
    fit = small.geo.fit_likelihood("value", extend=["height", "slope"], neighbors=34)
    assert fit.model.scales["height"] < 5000
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(small, fit.parameters))


@pytest.mark.slow
def test_vecchia_is_near_the_exact_fit(fit):
    found = OBS.geo.fit_likelihood("value", extend=["height", "slope"], neighbors=32)
    for name in "scale[height]", "scale[slope]":
        assert abs(found.parameters[name] - fit.parameters[name]) < fit.standard_errors[name]


def test_a_fit_kriges_and_cross_validates(fit):
    target = oracle.terrain(5, 4)
    result = OBS.geo.krige("value", target=target, model=xg.Fit.from_json(fit.to_json()))
    expected = oracle.krige(gamma_of(fit.parameters), OBS, target, 32)
    np.testing.assert_allclose([result.estimate, result.variance], expected, atol=1e-8)
    plain = OBS.geo.cross_validate("value", model=OBS.geo.fit_likelihood("value"))
    assert OBS.geo.cross_validate("value", model=fit).rmse < 0.9 * plain.rmse


@pytest.mark.parametrize("in_drift", [False, True])
def test_a_raster_is_kept_for_a_lazy_map(in_drift):
    grid = OBS.geo.grid(resolution=2)
    dem = (800 + 200 * np.sin(grid.x / 9) * np.cos(grid.y / 7)).rename("dem")
    obs = np.exp(FEW.value)
    fit = obs.geo.fit_likelihood(
        extend=dem, drift=dem if in_drift else None, transform="log", fixed={"scale[dem]": 300}
    )
    assert (fit.model.scales, fit.standard_errors["scale[dem]"]) == ({"dem": 300}, 0)
    kept = obs.geo.krige(target=grid, model=fit)
    named = obs.geo.krige(target=grid.assign(dem=dem), model=xg.Fit.from_json(fit.to_json()))
    again = obs.geo.krige(target=grid, model=xg.Fit.from_json(fit.to_json()), drift=[dem])
    assert kept.estimate.chunks is not None
    xr.testing.assert_equal(kept["median"], again["median"])
    assert float(abs(np.log(kept["median"] / named["median"])).mean()) < 0.03


def test_a_model_to_start_from_with_fixed_and_bounded_scales():
    start = xg.Extended(xg.Nugget(0.1) + xg.Exponential(scale=30), {"height": 123, "slope": 9})
    options = {"fixed": ["scale[height]"], "bounds": {"scale[slope]": (5, 10)}}
    with pytest.warns(xg.GeostatWarning, match=r"bound of scale\[slope\]"):
        fit = FEW.geo.fit_likelihood("value", model=start, **options)
    assert fit.model.scales == pytest.approx({"height": 123, "slope": 10})


def test_units_and_missing_covariates():
    gappy = FEW.assign(height=FEW.height.where(np.arange(80) >= 5) * 1e-3 + 1e3)
    found = gappy.geo.fit_likelihood("value", extend="height").model.scales["height"]
    whole = FEW.isel(point=slice(5, None)).geo.fit_likelihood("value", extend="height")
    assert found * 1e3 == pytest.approx(whole.model.scales["height"], rel=0.01)


def test_the_stored_fit():
    text = (STORED / "fits" / "fit_extended.json").read_text()
    fit, document = xg.Fit.from_json(text), json.loads(text)
    assert fit.model.scales == {"wet": 6, "zone": fit.parameters["scale[zone]"]}
    obs, target = (xr.Dataset.from_dataframe(t.rename_axis("point")) for t in (SAMPLES, TARGETS))
    result = as_data(SAMPLES).geo.krige("value", target=as_data(TARGETS), model=fit)
    expected = oracle.krige(
        gamma_of({k: float(v) for k, v in document["parameters"].items()}), obs, target, 14
    )
    np.testing.assert_allclose([result.estimate, result.variance], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extend": "hight"}, "'height'"),
        ({"extend": {"height": 3}}, "names of covariates"),
        ({"extend": "level"}, "same at all samples"),
        ({"extend": "soil"}, "holds classes"),
        ({"extend": ["height", "slope"], "model": "spherical"}, "up to 3 axes"),
        ({"extend": "height", "model": "nugget"}, "cannot be extended"),
        ({"extend": "height", "model": "flexible"}, "cannot be extended"),
        ({"extend": "height", "fixed": {"scale[slope]": 1}}, "parameter in fixed"),
        ({"extend": "height", "fixed": {"scale[height]": -1}}, "positive"),
        ({"extend": "height", "family": "poisson"}, "family='gaussian'"),
    ],
)
def test_refusals(options, message):
    obs = FEW.assign(value=np.round(FEW.value**2), level=0 * FEW.x, soil=("point", ["a", "b"] * 40))
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.fit_likelihood("value", **options)
