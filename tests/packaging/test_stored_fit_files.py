"""Fits and posteriors that an earlier release stored, against a plain reading of their files.

The reading here follows docs/storage.md, and kriges with dense algebra.
"""

import json
import re

import numpy as np
import pyproj
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.oracles.latent import censored_log_likelihood
from tests.stored import SAMPLES, STORED, TARGETS, as_data, names_in

RADIUS = 6_371_008.8

#: The terms of the drift, and the kind of the transform.
FITS = {
    "fit_drift": ("constant x y wet soil[peat] soil[sand] zone[7]", None),
    "fit_known_mean": ("constant", None),
    "fit_box_cox": ("constant x y x^2 x*y y^2", "box_cox"),
    "fit_copula": ("constant", "margin"),
    "fit_copula_drift": ("constant wet", "margin"),
    "fit_mixture": ("constant", "margin"),
    "fit_student": ("constant wet", "student_margin"),
    "fit_vecchia": ("constant", "box_cox"),
    "fit_poisson": ("constant wet soil[peat] soil[sand]", "box_cox"),
    "fit_binomial": ("constant", "logit"),
    "fit_probit": ("constant", "probit"),
    "fit_cloglog": ("constant wet", "cloglog"),
    "fit_negative_binomial": ("constant", "box_cox"),
    "fit_gamma": ("constant", "box_cox"),
    "fit_sphere": ("constant X Y Z", "box_cox"),
    "fit_facing_north": ("constant east north", "logit"),
}
POSTERIORS = {
    "posterior_box_cox": (["nugget", "sill", "lmbda", "coefficients"], "box_cox"),
    "posterior_binomial": (["sill", "coefficients", "latent"], "logit"),
    "posterior_poisson": (["sill", "coefficients", "latent"], "box_cox"),
    "posterior_gamma": (["shape", "coefficients", "latent"], "box_cox"),
    "posterior_prior": (["sill", "coefficients"], None),
    "posterior_flexible": (["nugget", "sill", "coefficients", "heights"], None),
}


def places(table, sphere):
    """Return the coordinates by the names that terms have for them."""
    if not sphere:
        return {"x": table.x.values, "y": table.y.values}
    if sphere["center"]:
        longitude, latitude = sphere["center"]
        local = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, R=RADIUS)
        return dict(zip(["east", "north"], local(table.lon.values, table.lat.values), strict=True))
    east, north = np.radians([table.lon, table.lat])
    outward = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return dict(zip("XYZ", RADIUS * np.array(outward), strict=True))


def term(name, table, axes):
    if match := re.fullmatch(r"(\w+)\[(\w+)\]", name):
        return (table[match[1]].astype(str) == match[2]).to_numpy(float)
    factors = [name[0]] * 2 if name.endswith("^2") else name.split("*")
    columns = {"constant": np.ones(len(table)), "wet": table.wet.values} | axes
    return np.prod([columns[factor] for factor in factors], axis=0)


def design(table, drift):
    axes = places(table, drift["sphere"])
    columns = [term(name, table, axes) for name in drift["terms"]]
    return np.column_stack([*axes.values()]), np.column_stack(columns)


def chance(document, field, threshold):
    """Return the probability that each target exceeds a threshold, under one Gaussian field."""
    counts, mean, latent = document["counts"], document["mean"], field.get("latent")
    samples = SAMPLES.iloc[counts["rows"]] if counts else SAMPLES
    (here, terms), (there, target_terms) = (
        design(t, document["drift"]) for t in (samples, TARGETS)
    )
    model = xg.Model.from_json(json.dumps(field["model"]))
    score = np.asarray
    if field["transform"]:
        score = xg.Transform.from_json(json.dumps(field["transform"])).forward
    both, count = np.vstack([here, there]), len(here)
    matrix, every_term = oracles.covariance(model, both, both), np.vstack([terms, target_terms])
    if counts:
        means = every_term @ field["coefficients"]
        values = means[:count] + latent["values"]
        matrix[range(count), range(count)] += latent["error_variances"]
    else:
        values, prior = score(samples.value.values), isinstance(mean, dict)
        means = every_term @ mean["mean"] if prior else np.full(len(both), mean or 0.0)
        matrix += every_term @ mean["covariance"] @ every_term.T if prior else 0
    free = every_term if mean is None and not counts else every_term[:, :0]
    estimates, variances = solve(matrix, free, values - means[:count])
    if df := (field["transform"] or {}).get("df"):
        among = matrix[:count, :count]
        rest = values - terms @ oracles.regression(among, terms, values)[0]
        freedom = df + count - terms.shape[1]
        variances *= (df + rest @ np.linalg.solve(among, rest)) / freedom
        return scipy.stats.t.sf(score(threshold), freedom, estimates, variances**0.5)
    return scipy.stats.norm.sf(score(threshold), means[count:] + estimates, variances**0.5)


def solve(matrix, terms, values):
    """Krige the last places from the first, which have values."""
    count, terms = len(values), terms / np.abs(terms).max(axis=0)
    corner = np.zeros((terms.shape[1],) * 2)
    left = np.block([[matrix[:count, :count], terms[:count]], [terms[:count].T, corner]])
    weights = np.linalg.solve(left, right := np.vstack([matrix[:count, count:], terms[count:].T]))
    return values @ weights[:count], matrix.diagonal()[count:] - (weights * right).sum(axis=0)


def assert_kriges_as(model, document, fields):
    counted = document["counts"] and document["counts"]["family"] != "gamma"
    name, threshold = ("count", 0.5) if counted else ("value", 3.0)
    data, target = (as_data(own, document["drift"]["sphere"]) for own in (SAMPLES, TARGETS))
    found = data.geo.krige(name, target=target, model=model, thresholds=threshold).exceedance
    expected = np.mean([chance(document, field, threshold) for field in fields], axis=0)
    assert ((expected > 0.02) & (expected < 0.98)).any()
    assert found.values.ravel() == pytest.approx(expected, abs=1e-7)


def test_each_file_is_tested():
    others = {"fit_censored", "autofit_rain", "autofit_variants"}
    elsewhere = {"fit_extended"}  # in tests/inference/test_extension.py
    assert names_in("fits") == {*FITS, *POSTERIORS, *others, *elsewhere}


@pytest.mark.parametrize("name", FITS)
def test_fits(name):
    text, (terms, kind) = (STORED / "fits" / f"{name}.json").read_text(), FITS[name]
    fit, document = xg.Fit.from_json(text), json.loads(text)
    assert fit.coefficients.term.values.tolist() == terms.split()
    assert (fit.transform and fit.transform.kind) == kind
    assert fit.method == ("reml" if name == "fit_drift" else "ml")
    assert fit.neighbors == (4 if name == "fit_vecchia" else None)
    assert fit.model.nugget == fit.parameters["nugget"] == 0.05
    for key in "log_likelihood", "aic", "parameters", "standard_errors":
        assert getattr(fit, key) == document[key]
    assert fit.coefficients.values.tolist() == document["coefficients"]
    assert fit.coefficient_errors.values.tolist() == document["coefficient_errors"]
    assert_kriges_as(fit, document, [document])


def test_a_stored_shape_is_the_scatter_in_a_cross_validation():
    text = (STORED / "fits" / "fit_gamma.json").read_text()
    check = as_data(SAMPLES).geo.cross_validate("value", model=xg.Fit.from_json(text))
    scatter = (check.estimate**2 + check.variance) / json.loads(text)["latent"]["shape"]
    np.testing.assert_allclose(check.z_score, check.residual / np.sqrt(check.variance + scatter))


def test_a_fit_to_censored_samples():
    text = (STORED / "fits" / "fit_censored.json").read_text()
    fit, document = xg.Fit.from_json(text), json.loads(text)
    places, logs = SAMPLES[["x", "y"]].values, np.log(SAMPLES.value.values)
    lower, upper = np.where(logs < np.log(2), -np.inf, logs), logs.clip(np.log(2))
    matrix, means = (
        oracles.covariance(fit.model, places, places),
        np.full(14, *document["coefficients"]),
    )
    expected = censored_log_likelihood(matrix, means, lower, upper) - logs[lower == upper].sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=0.01)
    with pytest.warns(xg.GeostatWarning, match="The fit had 4 censored"):
        assert_kriges_as(fit, document, [document])


def read_posterior(name):
    """Return it, its document, and the values of its draws by name."""
    (path,) = (STORED / "fits").glob(f"{name}.*")
    if path.suffix == ".json":
        document = json.loads(path.read_text())
        draws = {key: own["data"] for key, own in document["draws"]["variables"].items()}
        return xg.Posterior.from_json(path.read_text()), document, draws
    stored = xr.load_dataset(path)
    draws = {key: own.values for key, own in stored.items()}
    return xg.Posterior.from_dataset(stored), json.loads(stored.xgeostat_posterior), draws


@pytest.mark.parametrize("name", POSTERIORS)
def test_posteriors(name):
    (posterior, document, draws), (variables, kind) = read_posterior(name), POSTERIORS[name]
    assert list(posterior.draws) == [*variables, "semivariance"]
    assert (posterior.transform and posterior.transform.kind) == kind
    assert posterior.r_hat == document["r_hat"]
    assert posterior.effective_draws == document["effective_draws"]
    assert posterior.model == posterior.plug_in().model
    np.testing.assert_equal({key: own.values for key, own in posterior.draws.items()}, draws)
    fields = document["fields"]
    if document["counts"]:
        pairs = zip(fields, np.concatenate(draws["latent"]), strict=True)
        fields = [own | {"latent": {"values": row, "error_variances": 0}} for own, row in pairs]
    assert_kriges_as(posterior, document, fields)
    assert_kriges_as(posterior.mixture(1), document, fields[:1])
    assert_kriges_as(posterior.plug_in(), document, [document["plug_in"]])


@pytest.mark.parametrize("name", ["autofit_rain", "autofit_variants"])
def test_automatic_fits(name):
    text = (STORED / "fits" / f"{name}.json").read_text()
    fit, document = xg.AutoFit.from_json(text), json.loads(text)
    assert json.loads(fit.to_json()) == document
    assert fit.covariates == (("wet",) if name == "autofit_rain" else ())
    assert fit.scores.rmse.tolist() == [option["rmse"] for option in document["options"]]
    (here, terms), (there, rest) = (design(t, document["drift"]) for t in (SAMPLES, TARGETS))
    both, transform = np.vstack([here, there]), fit.transform
    score = transform.forward if transform else np.asarray
    models = (each["model"] for each in (document, *document["adaptation"]["variants"]))
    matrices = (oracles.covariance(xg.Model.from_json(json.dumps(m)), both, both) for m in models)
    each = [solve(m, np.vstack([terms, rest]), score(SAMPLES.value.values))[0] for m in matrices]
    found = as_data(SAMPLES).geo.krige("value", target=as_data(TARGETS), model=fit, quantiles=0.5)
    medians = score(found["quantiles"].values[0])
    assert len(each) == (1 if name == "autofit_rain" else 6)
    assert np.all((np.min(each, 0) - 1e-7 < medians) & (medians < np.max(each, 0) + 1e-7))
